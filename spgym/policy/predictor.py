"""A model with `predict`, such as Stable-Baselines3's, as a policy."""

import inspect
import itertools
from functools import cached_property
from typing import Any

import numpy as np

from ..adapters.choices import Numbering
from ..adapters.interface import Interface
from ..adapters.scaling import Centring, Scaling
from ..errors import UnsupportedError, listed
from ..model import Model
from ..processes import Paths, stream
from ..simulation.episodes import Outcomes, Situation, play
from ..simulation.simulator import checked_action
from .base import Training
from .foreign import Foreign
from .own_environment import OwnEnvironment
from .wrappers import Member, Stack, is_ours, layers_of

CHECKED_EPISODES = 8
ADVICE = "load it with env=, the environment that it was trained in, with all its wrappers"


class Predictor(Foreign):
    """A model is scored through copies of its own environment's wrappers, where it has any.

    Without its environment, and to `act` on a situation that no environment led to, its observations and
    actions are translated directly. Its spaces then tell which units it learnt in.
    """

    _state: Any = None  # a recurrent network's

    def refusal(self, model: Model) -> str | None:
        spaces = self._found[2]
        sizes = model.observation_fields.size, model.action_fields.size
        for name, space, size in zip(("observation", "action"), spaces, sizes, strict=True):
            choices = Numbering.of_space(space)
            shape = getattr(space, "shape", (size,)) if choices is None else choices.count.shape
            if shape != (size,):
                unseen = f". If wrappers changed them, {ADVICE}" if self._unseen else ""
                return f"it was trained on {name}s of shape {shape}, not ({size},){unseen}"
        if hasattr(spaces[1], "nvec") and Numbering.of_space(spaces[1]) is None:
            return f"its actions, {spaces[1]}, are not those of spgym's environments: {ADVICE}"
        return self._foreign_space() if self._unseen and hasattr(self.inner, "get_env") else None

    def _foreign_space(self) -> str | None:
        """A space of its own that only a wrapper can have given it."""
        observations, actions = self._found[2]
        scaled = _scaling_kind(observations) is not None
        if not (scaled or _natural(observations)):
            return f"its observations, {observations}, are not those of spgym's environments: {ADVICE}"
        if scaled and not _spans(actions, 1.0) and Numbering.of_space(actions) is None:
            return f"its actions, {actions}, are not those of spgym's scaled environments: {ADVICE}"
        return None

    @property
    def _env(self) -> Any:
        return self.inner.get_env() if hasattr(self.inner, "get_env") else None

    @cached_property
    def _found(self) -> tuple[Member | None, bool, tuple[Any, Any]]:
        """A member of its environment; whether all its wrappers are known; and the spaces inside those."""
        base = self.inner if self._env is None else layers_of(self._env)[-1]
        member = None if self._env is None else Member.of(base)
        spaces = getattr(base, "observation_space", None), getattr(base, "action_space", None)
        return member, member is not None or is_ours(base), spaces if member is None else member.spaces

    @property
    def _unseen(self) -> bool:
        """Whether it learnt in an environment whose wrappers cannot be seen."""
        return not self._found[1] and all(space is not None for space in self._found[2])

    def learn(self, training: Training) -> None:
        vars(self).pop("_found", None)  # its wrappers' statistics may have moved since
        (member, _, spaces), layers = self._found, [] if self._env is None else layers_of(self._env)
        trained_on = member and member.name
        if member is not None:
            self._scaling = member.scaling
        elif layers and is_ours(layers[-1]):
            self._scaling, trained_on = layers[-1].scaling, layers[-1].problem.model.name
        else:
            kind = _scaling_kind(spaces[0])
            self._scaling = kind and self.model.shared(kind.of)
        self._interface = Interface(self.model, self._scaling, Numbering.of_space(spaces[1]))
        self._unit_actions = _spans(getattr(self.inner, "action_space", None), 1.0)
        self._own, self._checked = None, False
        if member is not None or len(layers) > 1:
            assert self.problem is not None
            member = member or Member.plain(
                self.problem, self._scaling, self._interface.choices, _spans(spaces[1], 1.0)
            )
            self._own = OwnEnvironment(member, Stack(layers), layers[-1].num_envs)
            if ignored := self._own.ignored_options(self.problem):
                self.notes.append(
                    f"its wrappers give reset the option {listed(ignored)}, which is ignored: all policies "
                    "have the same start and paths"
                )
        if trained_on not in (None, self.model.name):
            self.notes.append(f"it was trained on another problem, {trained_on}")
        if self._unseen:
            self._doubt(spaces[1])
        self._check_units()
        if not (layers and getattr(type(layers[-1]), "training_paths_only", False)):
            self._check_seed(training.seed, layers[-1] if layers else None)

    def _check_seed(self, seed: int, base: Any) -> None:
        """Warn if it may have played the evaluation episodes of `seed`."""
        member, own = self._found[0], getattr(self.inner, "seed", None)
        seeds = set(getattr(base, "_seeds_used", ()) if member is None else member.seeds)
        if isinstance(own, int):  # member i of a vector of single environments gets its seed + i
            past = own + (getattr(self.inner, "n_envs", None) or 1)
            seeds.update(range(own, past))
            if own <= seed < past:
                self.notes.append(f"its seed is {own}: evaluate with seed {past} or above")
        if seed in seeds:
            new = next(each for each in itertools.count(seed) if each not in seeds)
            self.warnings.append(
                f"its environment had the seed {seed}, so it may have trained on these very paths: "
                f"use another, such as {new}"
            )

    def _check_units(self) -> None:
        """Say where what the model itself keeps of its training differs from how it is played."""
        inner, scaling = self.inner, self._scaling
        # An on-policy model of Stable-Baselines3 has this only if it learnt under that wrapper.
        normalized = hasattr(inner, "rollout_buffer") and vars(inner).get("_last_original_obs") is not None
        if normalized and inner.get_vec_normalize_env() is None:
            self.warnings.append(
                "it learnt under a wrapper that is missing, VecNormalize. If that changed its observations, "
                f"this score is wrong: {ADVICE}"
            )
        if scaling is None:
            return
        learnt_in = getattr(getattr(inner, "observation_space", None), "spgym_sizes", scaling.sizes)
        if not _same(learnt_in, scaling.sizes):
            self.warnings.append(
                "it learnt in the scaling of another instance, and is played in one where its observations "
                f"and actions mean other amounts. To keep their meaning, {ADVICE}"
            )
        elif not _same(scaling.sizes, self.model.shared(type(scaling).of).sizes):
            self.notes.append("it learnt on another instance, and keeps the scaling of that one")

    def _doubt(self, actions: Any) -> None:
        """Say what cannot be known of a model without its environment."""
        missing = "so any wrapper that it trained with, such as VecNormalize, may be missing"
        if not hasattr(self.inner, "get_env"):
            self.notes.append(f"it has no environment, {missing}")
        elif self._env is None:
            self.notes.append(f"it was loaded without env=, {missing}")
        elif getattr(layers_of(self._env)[-1], "closed", False):
            self.notes.append(f"its environment is closed, {missing}")
        else:
            self.warnings.append(
                "its environment is out of reach, or is no spgym.Env inside wrappers, so it is played as if "
                "that changed nothing, and this score may be wrong"
            )
        if (foreign := self._foreign_space()) is not None:
            self.warnings.append(foreign)
        last = getattr(self.inner, "_last_obs", None)  # Stable-Baselines3 saves it with the model
        if last is not None and self._own is None:
            periods = (last if self._scaling is None else self._scaling.natural_observation(last))[:, 0]
            if not np.allclose(periods, np.abs(periods).round(), atol=1e-3):
                self.warnings.append(
                    "its last observation in training is none that this environment gives, so it learnt "
                    f"under a wrapper or on another instance, and this score may be wrong: {ADVICE}"
                )
        ours = self._interface.action_space
        if hasattr(actions, "low") and not _same([actions.low, actions.high], [ours.low, ours.high]):
            how = "to be rescaled linearly" if self._unit_actions else "as they are"
            self.warnings.append(
                f"its actions, {actions}, are taken {how}, though this problem's are {ours}: it "
                "learnt on another instance, or under a wrapper"
            )

    def outcomes(self, paths: Paths, traced: int) -> Outcomes:
        """What it earns on `paths`, in its own environment if that is known."""
        if self._own is None:
            return play(self.model, self._translated, paths, traced)
        assert self.problem is not None
        return self._own.outcomes(self.inner, self.problem, paths, traced, self._rng)

    def start(self, rng: np.random.Generator) -> None:
        self._state, self._rng = None, rng

    def act(self, situation: Situation) -> Any:
        if self._own is not None and not self._checked:
            self._check(self._own)
        return self._translated(situation)

    def _check(self, own: OwnEnvironment) -> None:
        """Refuse, unless the direct translation does on a few episodes what its own environment does."""
        assert self.problem is not None
        rng, count = stream(0, "check"), CHECKED_EPISODES
        paths = self.model.noise.sample(count, rng)
        expected = own.outcomes(self.inner, self.problem, paths, count, rng).actions
        try:
            found = play(self.model, self._translated, paths, count).actions
        except Exception:  # a model fails in its own way on observations of another form
            found = np.full(expected.shape, np.nan)
        if not np.allclose(found, expected, rtol=1e-3, atol=1e-3 * self.model.units.action):
            raise UnsupportedError(
                f"{self.name} can be evaluated, but cannot act outside its own environment, whose wrappers "
                f"change what it sees or does: {own.names}"
            )
        self._checked, self._state = True, None

    def _translated(self, situation: Situation) -> Any:
        inner, observation, scaling = self.inner, situation.observation, self._scaling
        observation = observation if scaling is None else scaling.observation(observation)
        normalizer = inner.get_vec_normalize_env() if hasattr(inner, "get_vec_normalize_env") else None
        if normalizer is not None:
            observation = normalizer.normalize_obs(observation)
        starts = np.full(len(situation), situation.period == 0)
        taken, interface = inspect.signature(inner.predict).parameters, self._interface
        given = {"state": self._state, "episode_start": starts} if "episode_start" in taken else {}
        if "action_masks" in taken and interface.choices is not None:
            given["action_masks"] = interface.action_masks(situation.period, situation.state)
        action, self._state = inner.predict(observation, deterministic=True, **given)
        if interface.natural and not self._unit_actions:
            return action
        action = checked_action(self.model, action, len(situation))
        if interface.natural:
            return self.model.shared(Scaling.of).natural_action(action)
        return interface.natural_action(action, situation.period, situation.state)


def _scaling_kind(space: Any) -> type[Scaling] | None:
    """The scaling whose observations lie in `space`."""
    return next((kind for kind in (Scaling, Centring) if _spans(space, kind.limit)), None)


def _same(first: Any, second: Any) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-5, atol=0.0)


def _spans(space: Any, limit: float) -> bool:
    """Whether `space` is a box from −limit to limit."""
    return hasattr(space, "low") and bool((space.low == -limit).all() and (space.high == limit).all())


def _natural(space: Any) -> bool:
    """Whether `space` has the form of unscaled observations: the period, and then entries without bounds."""
    return hasattr(space, "low") and space.low[0] == 0 and bool(np.isinf(space.high[1:]).all())
