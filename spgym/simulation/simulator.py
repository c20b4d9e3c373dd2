"""One period for a batch of episodes: repair the action, reveal the noise, settle, and move on."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, Mask
from ..errors import InputError, StatementError
from ..model import Model, Stage
from .repair import Repair
from .settlement import Settlement, applier

# Both are relative to typical sizes.
ZERO_STATE = 1e-9  # a smaller state is the batch kernel's rounding
SATISFIED = 1e-7  # the excess up to which a recorded inequality holds: HiGHS's own tolerance


class Step(NamedTuple):
    """What happened in one period, a row for each episode. Costs are negative."""

    action: Array  # as carried out
    repaired: Mask
    reward: Array
    terms: Array
    measures: Array  # an inequality is 1 where it holds
    state: Array  # the next one


class Simulator:
    """A model's dynamics. It holds no episode, so methods can use it to try actions out."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._parts: dict[Stage, tuple[Repair, Settlement, Any, Array]] = {}
        self._zero = ZERO_STATE * model.units.state
        self._terms = slice(1, 1 + len(model.terms))
        self._measures = slice(self._terms.stop, self._terms.stop + len(model.measures))
        self._shares = np.flatnonzero(model.shares).tolist()

    @classmethod
    def of(cls, model: Model) -> "Simulator":
        """The model's shared simulator."""
        return model.shared(cls)

    def step(self, t: int, state: Array, action: Array, noise: Array) -> Step:
        """Play one period for a batch. Each array has a row for each episode.

        Args:
            t: The period, from 0.
            state: The state at its start.
            action: Any finite action; it is repaired if it is not feasible.
            noise: The period's noise.

        Returns:
            The action carried out, the reward and the next state.

        Raises:
            StatementError: No action or no recourse is feasible.
        """
        stage = self.model.stages[t]
        repair, settle, outputs, held = self._of_period(t)
        try:
            decision, repaired = repair(state, action)
            z = stage.lift(state, decision, noise)
            settle(z)
        except StatementError as error:
            raise StatementError(f"{self.model.name}, period {t + 1}: {error}") from error
        out = outputs(z)
        measures, after = out[:, self._measures], out[:, self._measures.stop :]
        if settle.program is not None:
            # A stock that is empty but for rounding could make the next period infeasible.
            after[np.abs(after) < self._zero] = 0.0
        for i in self._shares:
            excess = measures[:, i]
            excess[...] = excess <= held[i]
        return Step(z[:, stage.columns.action], repaired, out[:, 0], out[:, self._terms], measures, after)

    def repair(self, t: int, state: Array, action: Array) -> tuple[Array, Mask]:
        """The feasible decision that `step` would make of each action, and which were changed."""
        return self._of_period(t)[0](state, action)

    def rationed(self, t: int, state: Array, wanted: Array) -> Array:
        """The actions `wanted`, with whole amounts that share a limit cut so that they still use it up."""
        return self._of_period(t)[0].rationed(state, wanted)

    def breach(self, t: int, state: Array) -> Array:
        """How far each state, perhaps made up by a method, is beyond a limit that no action can then meet."""
        return self._of_period(t)[0].breach(state)

    def _of_period(self, t: int) -> tuple[Repair, Settlement, Any, Array]:
        stage = self.model.stages[t]
        if stage in self._parts:
            return self._parts[stage]
        rows = [sparse.csr_array(stage.reward[None]), stage.terms, stage.measures, stage.next_state]
        outputs = applier(sparse.vstack(rows, format="csr"))
        held = allowed_excess(self.model, stage)
        self._parts[stage] = Repair(self.model, stage), Settlement(self.model, stage, t), outputs, held
        return self._parts[stage]


def allowed_excess(model: Model, stage: Stage) -> Array:
    """For each measure, the excess up to which it holds, if it is an inequality."""
    return SATISFIED * (abs(stage.measures) @ model.units.columns[stage])


def episode_measures(model: Model, sums: Array) -> Array:
    """From sums over periods: an inequality counts as the share of periods in which it held."""
    return np.where(model.shares, sums / model.counted, sums)


def checked_action(model: Model, action: Any, count: int) -> Array:
    """A batch of actions from an array or a dict of fields. One action stands for the whole batch."""
    fields = model.action_fields
    try:
        array = fields.join(action, count) if isinstance(action, dict) else np.asarray(action, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"the action must be an array of numbers or a dict of fields: {error}") from None
    if array.shape != (count, fields.size):
        if array.shape == (fields.size,):
            array = array[None] if count == 1 else array[None].repeat(count, axis=0)
        elif fields.size == 1 and array.shape in ((), (count,)):
            array = np.broadcast_to(array, count)[:, None]
        else:
            wanted = f"({fields.size},)" if count == 1 else f"({count}, {fields.size})"
            raise InputError(f"the action has shape {array.shape}, where {wanted} is needed for {fields!r}")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        entry = fields.entries[int(np.argwhere(~np.isfinite(array))[0, 1])]
        raise InputError(f"the action's {entry} is NaN or infinite")
    return array
