"""What a fit may claim of the simulated problem, and how it says so."""

from typing import TYPE_CHECKING

import numpy as np

from spgym.arrays import Array
from spgym.errors import listed
from spgym.model import Model, Stage

from .feasibility import has_complete_recourse
from .multistage import yield_has_memory
from .program import BoundingResult

if TYPE_CHECKING:
    import pandas as pd


def recourse_is_as_planned(model: Model) -> bool:
    """Whether the simulator, which settles each period for its own reward, matches a plan's recourse."""
    return not model.settling_matters_later and not any(map(_discarding_can_pay, model.distinct_stages))


def bounds(found: BoundingResult) -> Array:
    """The history's rows, without the pessimistic bound where the simulator may fall short of it."""
    rows = np.array(found.history.rows, dtype=float)
    return rows if recourse_is_as_planned(found.partition.shocks.model) else one_sided(rows)


def one_sided(rows: Array) -> Array:
    """A history's rows without the pessimistic bound."""
    return np.c_[rows[:, :-1], np.full(len(rows), np.inf)]


def notes(found: BoundingResult, history: "pd.DataFrame") -> list[str]:
    """The last interval of `history` in words, and why an end is missing."""
    last, shocks = history.iloc[-1], found.partition.shocks
    ends = {"at least": last.lower, "at most": last.upper}
    known = [f"{words} {_amount(end, shocks.model)}" for words, end in ends.items() if np.isfinite(end)]
    claim = f"is {' and '.join(known)}" if known else "has no bounds"
    if np.isfinite(last.gap):
        claim += f", a gap of {last.gap:.2%}"
    what = (
        "the optimum" if shocks.exact else "the optimum for the noise that it assumed, not the problem's own,"
    )
    stop = "every cell is exact" if found.partition.exact else found.history.stop
    interval = f"{what} {claim} (iteration {last.iteration:,.0f}; {stop})"
    return [interval] if len(known) == 2 else [interval, f"a bound is missing because {_obstacle(found)}"]


def warnings(found: BoundingResult) -> list[str]:
    """That refinement stopped before its tolerance, if it did."""
    history = found.history
    if history.converged or found.partition.exact:
        return []
    size = f"up to {history.error:.1%}" if history.error < 1 else "very far"
    return [
        f"it stopped unconverged, because {history.stop}: the true optimum may be {size} from the tree's, "
        f"and the tolerance is {100 * history.schedule.tolerance:g}%. Raise iterations, or try sddp, which "
        "converges faster with many periods or series"
    ]


def _obstacle(found: BoundingResult) -> str:
    shocks = found.partition.shocks
    model = shocks.model
    if yield_has_memory(shocks):
        return "a yield depends on earlier yields"
    if model.myopic_recourse:
        return (
            f"the simulator chooses {listed(model.myopic_recourse)} for one period's reward, while the plan "
            "looks ahead; to let the policy choose, state an action with after_noise=True"
        )
    if not recourse_is_as_planned(model):
        return "its plan may keep or discard stock that the simulator would use, so the policy may do worse"
    if not model.shared(has_complete_recourse):
        return "some noise or decision may leave no way to meet the constraints; a penalty would allow one"
    if np.isfinite(found.history.error):
        return "the tree's plan may need fractions of whole units, or actions beyond their limits"
    return "no limit could be derived on what a unit of noise costs; the problem may declare marginal_values"


def _discarding_can_pay(stage: Stage) -> bool:
    """Whether a larger overflow than the simulator's could add to the period's reward."""
    overflow, entries = stage.maximum_columns(overflow=True), stage.rows.matrix.tocoo()
    eases = (entries.data < 0) | stage.rows.equal[entries.row]
    others = overflow[entries.col] & (stage.row_owner[entries.row] != entries.col)
    return bool((stage.reward[overflow] > 0).any() or (eases & others).any())


def _amount(value: float, model: Model) -> str:
    """With two decimals, or as many as show four digits of a typical period's reward."""
    return f"{value:z,.{max(2, 3 - int(np.floor(np.log10(model.units.money))))}f}"
