"""What the single and the vector environments share: spaces, units, and the options of `reset`."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from ..arrays import Array, Mask
from ..errors import InputError, unknown
from ..limits import check_limit
from ..model import Model, Stage
from ..parameters import numbers
from ..processes import Noise, Paths, stream
from ..simulation.episodes import Episodes
from ..simulation.simulator import Simulator, Step, checked_action
from .choices import Numbering, StageMask
from .scaling import Scaling, scaling_for

RENDER_MODES = ["ansi", "rgb_array"]


class Interface:
    """A model as an agent meets it: in natural units or scaled, and with actions in a box or to choose from.

    A model that learnt on another instance brings that one's `Scaling` and `Numbering` for the flags.
    """

    def __init__(self, model: Model, scaled: Any, discrete_actions: Any = False) -> None:
        self.model, self.scaling = model, scaling_for(model, scaled)
        self.choices = _choices_for(model, self.scaling, discrete_actions)
        self.natural = self.scaling is None and self.choices is None
        self._masks: dict[Stage, StageMask] = {}
        size, low, high = model.observation_fields.size, model.action_low, model.action_high
        self.observation_space: Any
        self.action_space: Any
        if self.scaling is not None:
            self.observation_space = Box(-self.scaling.limit, self.scaling.limit, (size,), np.float32)
            # A saved model keeps its spaces, and this shows which instance's units it learnt in.
            vars(self.observation_space)["spgym_sizes"] = self.scaling.sizes
            self.action_space = Box(-1.0, 1.0, low.shape, np.float32)
        else:
            unbounded = np.full(size - 1, np.inf)
            self.observation_space = Box(
                np.r_[0, -unbounded], np.r_[model.horizon, unbounded], dtype=np.float64
            )
            # Gymnasium rejects an entry with no range; the simulator clips it back.
            self.action_space = Box(low.copy(), np.where(high > low, high, low + 1), dtype=np.float64)
        if self.choices is not None:
            self.action_space = self.choices.space()

    def observation(self, episodes: Episodes) -> Array:
        natural = episodes.observation()
        return natural if self.scaling is None else self.scaling.observation(natural)

    def natural_action(self, action: Array, t: int, state: Array) -> Array:
        """What an agent's checked `action` stands for in period `t`, for one state or a batch."""
        if self.choices is not None:
            return self.choices.natural_action(action)
        return action if self.scaling is None else self.scaling.natural_action(action, t, state)

    def step(self, episodes: Episodes, action: Any) -> tuple[Step, Array]:
        """The step, and the reward that the agent gets."""
        if not self.natural:
            action = checked_action(self.model, action, len(episodes.state))
            action = self.natural_action(action, episodes.period, episodes.state)
        step = episodes.step(action)
        return step, step.reward if self.scaling is None else step.reward / self.scaling.reward_size

    def action_masks(self, t: int, state: Array) -> Mask:
        """Which choices are allowed, a row for each state. After the last period, as in that period."""
        if self.choices is None:
            raise InputError("only an environment with discrete_actions=True has an action mask")
        model = self.model
        stage = model.stages[min(model.phase(t), model.horizon - 1)]
        if stage not in self._masks:
            self._masks[stage] = StageMask(model, stage, self.choices)
        return self._masks[stage](state)

    def given(
        self, options: Mapping[str, Any] | None, count: int, *known: str
    ) -> tuple[Paths | None, Array | None]:
        """The paths and the states that the `options` of `reset` ask for. The caller reads `known` keys."""
        options, known = options or {}, ("paths", "state", *known)
        for key in options:
            if key not in known:
                warnings.warn(f"reset ignores the {unknown('option', key, known)}", stacklevel=3)
        return (
            self._paths(options["paths"], count) if "paths" in options else None,
            self._states(options["state"], count) if "state" in options else None,
        )

    def check_batch(self, count: int) -> None:
        check_batch(self.model, count)
        if self.choices is not None:
            check_limit("array_cells", count * int(self.choices.count.sum()), f"{count:,} action masks")

    def _paths(self, given: Any, count: int) -> Paths:
        noise = self.model.noise
        if isinstance(given, Paths) and given.noise.shape == (count, noise.horizon, noise.size):
            return given  # ours, with memory that the noise may not give away
        shape = (count, noise.horizon - noise.idle, noise.size)
        values = numbers("paths", given.noise if isinstance(given, Paths) else given)
        if [n for n in values.shape if n != 1] != [n for n in shape if n != 1]:
            raise InputError(
                f"paths: expected shape {shape} (episodes × periods × series), got {values.shape}"
            )
        return noise.observed(noise.padded(values.reshape(shape)))

    def _states(self, given: Any, count: int) -> Array:
        model, fields = self.model, self.model.state_fields
        if isinstance(given, Mapping):
            parts = {name: numbers(f"state.{name}", part) for name, part in given.items()}
            states = fields.join(fields.split(model.initial) | parts, count)
        else:
            values, size = numbers("state", given), fields.size
            values = values[..., None] if size == 1 and values.shape in ((), (count,)) else values
            if values.shape not in ((size,), (count, size)):
                raise InputError(
                    f"state: expected a dict of fields, or {size} numbers for {fields!r}, "
                    f"got shape {values.shape}"
                )
            states = np.broadcast_to(values, (count, size)).copy()
        if (Simulator.of(model).breach(0, states) > 0).any():
            raise InputError("state: it breaks a limit of the problem, whatever the action")
        return states


def _choices_for(model: Model, scaling: Scaling | None, discrete_actions: Any) -> Numbering | None:
    if isinstance(discrete_actions, Numbering):
        return discrete_actions
    if not isinstance(discrete_actions, bool | np.bool_ | None):
        raise InputError(f"discrete_actions: must be True or False, got {discrete_actions!r}")
    if not discrete_actions:
        return None
    return Numbering.of(model, model.action_high if scaling is None else scaling.most_action())


def redrawing_stream(seed: int | None) -> np.random.Generator:
    """Without a seed it is fresh, since copies of an environment share the state of its generators."""
    return np.random.default_rng() if seed is None else stream(seed, "redraw")


def redrawn(noise: Noise, paths: Paths, t: int, rng: np.random.Generator) -> Paths:
    """`paths` as they are before period `t`, and from there on drawn again, given that past."""
    values, memory, left = paths.noise.copy(), paths.memory.copy(), noise.horizon - t
    if left and noise.independent_periods:
        values[:, t:] = noise.futures(t, memory[:1, t], values[:1, :t], len(paths), rng, left)[0]
    elif left and noise.linear:  # the memory follows the shocks, which floored noise does not give away
        for k in range(t, noise.horizon):
            shocks = noise.shocks(k, rng.random((len(paths), noise.shock_size)))
            values[:, k], memory[:, k + 1] = noise.advance(k, memory[:, k], shocks)
    elif left:
        for i in range(len(paths)):
            values[i, t:] = noise.futures(t, memory[[i], t], values[[i], :t], 1, rng, left)[0, 0]
        memory[:, t + 1 :] = noise.observed(values).memory[:, t + 1 :]
    return Paths(values, memory)


def check_render_mode(mode: str | None) -> None:
    if mode is not None and mode not in RENDER_MODES:
        raise InputError(unknown("render mode", mode, RENDER_MODES))


def check_batch(model: Model, count: int) -> None:
    cells = count * max(model.horizon * model.noise.size, model.stages[0].columns.width)
    check_limit("array_cells", cells, f"{count:,} environments")
