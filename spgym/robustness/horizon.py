"""For how long a plan is sure to beat an alternative (Melamed, Ben-Tal and Golany 2016, §6)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from ..arrays import Array
from ..errors import InputError, SolveError, UnsupportedError
from ..parameters import numbers
from ..policy.base import Policy
from ..policy.catalogue import make_policy
from ..policy.traits import require_finite_horizon
from ..processes import Process
from ..processes.base import Panel
from ..registry import make_problem
from ..solvers import highs
from ..solvers.program import LinearProgram
from ..statement.problem import Problem
from .common import FORMAT, guarantee_of, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOLERANCE = 1e-6  # of the largest total: ten times the solver's, so that a tie counts as profitable
NOT_BY_PERIOD = {"season", "correlation", "values", "probabilities", "variances", "covariance"}


@dataclass(frozen=True, eq=False)
class ProfitableHorizon:
    """The result of `profitable_horizon`.

    Attributes:
        env: The problem's name.
        best: The horizon with the best guarantee among those that beat the alternative; 0 if none does.
        guarantee: That horizon's guarantee.
        guarantees: The guarantee of horizons 1, 2, ….
        alternative: The alternative's total over the same horizons.
        policy: The rule for the best horizon, fitted to `policy.problem`; None if there is none.
        notes: Remarks, such as what the uncertainty set is.
    """

    env: str
    best: int
    guarantee: float
    guarantees: Array
    alternative: Array
    policy: Policy | None
    notes: tuple[str, ...]

    @property
    def profitable(self) -> list[int]:
        """Every horizon whose guarantee is at least the alternative's total."""
        return (1 + np.flatnonzero(_beats(self.guarantees, self.alternative))).tolist()

    @property
    def longest(self) -> int:
        """The last horizon that beats the alternative; 0 if none does."""
        return max(self.profitable, default=0)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values, as `spgym stress --json` prints it."""
        names = "env", "best", "guarantee", "longest", "profitable"
        curves = {"guarantees": self.guarantees.tolist(), "alternative": self.alternative.tolist()}
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in names},
            **curves,
            "notes": list(self.notes),
        }

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the guarantee and the alternative by horizon: the paper's Figure 2.

        Args:
            axes: Matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes.
        """
        axes = styled(axes, xlabel="horizon", ylabel="cumulative profit")
        horizons = np.arange(len(self.guarantees)) + 1
        axes.plot(horizons, self.guarantees, "o-", label="guaranteed by the plan")
        axes.plot(horizons, self.alternative, "--", color="0.35", label="the alternative")
        ahead = _beats(self.guarantees, self.alternative).tolist()
        axes.fill_between(horizons, self.alternative, self.guarantees, ahead, True, alpha=0.15)
        if self.best:
            axes.axvline(self.best, color="C1", label=f"best horizon: {self.best}")
            axes.axvline(self.longest, color="C2", linestyle=":", label=f"longest profitable: {self.longest}")
        axes.legend(frameon=False)
        return axes

    def __repr__(self) -> str:
        from ..reports.terminal import money, printable, text_table

        like, profitable = float(np.abs(self.guarantees).max()), self.profitable
        rows = [
            [str(t), money(ours, like), money(theirs, like), "yes" * (t in profitable)]
            for t, (ours, theirs) in enumerate(zip(self.guarantees, self.alternative, strict=True), 1)
        ]
        verdict = (
            f"the best horizon is {self.best}, which guarantees {money(self.guarantee, like)}; "
            f"the longest profitable one is {self.longest}"
            if self.best
            else "no horizon is sure to beat the alternative"
        )
        table = text_table(["horizon", "guarantee", "alternative", "profitable"], rows)
        return printable(
            "\n".join([f"{self.env}: {verdict}.", table, *(f"Note: {note}." for note in self.notes)])
        )


def profitable_horizon(problem: Any, alternative: ArrayLike, **options: Any) -> ProfitableHorizon:
    """Choose when to stop, and an affine rule, for the best guarantee that beats the alternative's total.

    Stopping early ends the problem as its last period would, with any salvage and refunds.

    Args:
        problem: A problem with profits, or its name.
        alternative: The alternative's profit in each period, or one number for all.
        **options: Those of `aarc`.

    Returns:
        The best and the longest profitable horizon, and every horizon's guarantee.

    Raises:
        UnsupportedError: If the problem has only costs, or `aarc` has no guarantee on it.
    """
    problem = make_problem(problem)
    require_finite_horizon(problem.model, "the profitable horizon")
    if problem.sense != "profit":
        raise UnsupportedError(f"{problem.model.name} has only costs, so no horizon of it is profitable")
    gains = numbers("alternative", alternative)
    if gains.shape not in ((), (problem.horizon,)):
        raise InputError(f"alternative: expected one number or {problem.horizon}, got shape {gains.shape}")
    totals = np.cumsum(np.broadcast_to(gains, problem.horizon))
    policies: list[Any] = []
    for horizon in range(problem.horizon, 0, -1):  # the longest is the first to have no guarantee
        policies.insert(0, make_policy("aarc", **options).fit(_shortened(problem, horizon)))
        guarantee_of(policies[0])
    guarantees = np.array([policy.guarantee for policy in policies])

    counterparts = [policy.linear_counterpart() for policy in policies]
    notes, eligible = list(policies[-1].notes), np.flatnonzero(_beats(guarantees, totals))
    best = int(eligible[guarantees[eligible].argmax()]) + 1 if len(eligible) else 0
    guarantee = float(guarantees[best - 1]) if best else 0.0
    if any(each is None for each in counterparts):
        notes.append("with an ellipsoid or integer decisions, each horizon is solved by itself")
    else:
        margin = _margin(guarantees, totals)
        chosen, value = _choose(counterparts, totals - margin)
        if bool(chosen) != bool(best) or abs(value - guarantee) > 10 * margin:
            raise SolveError(
                f"the mixed-integer model chose horizon {chosen}, which guarantees {value:.8g}, but solving "
                f"each by itself gives {best} and {guarantee:.8g}"
            )
        best, guarantee = chosen, value
    policy = policies[best - 1] if best else None
    return ProfitableHorizon(problem.model.name, best, guarantee, guarantees, totals, policy, tuple(notes))


def _choose(counterparts: list[tuple[LinearProgram, float]], totals: Array) -> tuple[int, float]:
    """The paper's model (21) to (35), with a binary for each last period and no big M.

    Each horizon's counterpart has its data multiplied by its binary, so it adds nothing unless it is chosen.
    """
    blocks, costs, equal, lows, tops = [], [], [], [], []
    for (lp, offset), total in zip(counterparts, totals, strict=True):
        eye = sparse.eye_array(len(lp.cost), format="csr")
        floor, ceiling = (np.isfinite(bound) & (bound != 0) for bound in (lp.low, lp.high))
        beats = sparse.csr_array(lp.cost[None])  # (22)
        rhs = np.r_[lp.rhs, -lp.low[floor], lp.high[ceiling], offset - total]
        blocks.append(
            sparse.hstack([sparse.vstack([lp.matrix, -eye[floor], eye[ceiling], beats]), -rhs[:, None]])
        )
        equal.append(np.pad(lp.equal, (0, len(rhs) - len(lp.equal))))
        costs.append(np.r_[lp.cost, -offset])
        lows.append(np.r_[np.where(floor, -np.inf, lp.low), 0.0])
        tops.append(np.r_[np.where(ceiling, np.inf, lp.high), 1.0])
    last = np.zeros(sum(map(len, costs)), dtype=bool)
    last[np.cumsum(list(map(len, costs))) - 1] = True
    matrix = sparse.vstack([sparse.block_diag(blocks), sparse.csr_array(last[None] * 1.0)], format="csr")
    rhs = np.r_[np.zeros(matrix.shape[0] - 1), 1.0]
    cost, low, high = map(np.concatenate, (costs, lows, tops))
    try:
        found = highs.solve(
            LinearProgram(cost, matrix, rhs, np.r_[np.concatenate(equal), True], low, high, last)
        )
    except SolveError as error:
        if error.status != "infeasible":
            raise
        return 0, 0.0
    return int(found.x[last].argmax()) + 1, -float(found.objective)


def _margin(guarantees: Array, totals: Array) -> float:
    return TOLERANCE * float(np.abs(np.r_[guarantees, totals]).max())


def _beats(guarantees: Array, totals: Array) -> Any:
    return guarantees >= totals - _margin(guarantees, totals)


def _shortened(problem: Problem, horizon: int) -> Problem:
    """The problem's first periods, with every parameter that varies by period cut to match."""
    if horizon == problem.horizon:
        return problem
    values = problem.plain() | {"horizon": horizon}
    for name, axes in problem.axes().items():
        if "periods" in axes and values[name] is not None:
            values[name] = np.take(getattr(problem, name), range(horizon), axes.index("periods"))
    for name, process in problem.processes().items():
        labels = problem.model.noise.labels.get(name)
        values[name] = (
            process if labels is None else _first_periods(process, labels, problem.horizon, horizon)
        )
    return type(problem)(**values)


def _first_periods(process: Process, labels: list[str], whole: int, horizon: int) -> Process:
    panel, cut = Panel(whole, labels), {}
    for name in process.ranges.keys() - NOT_BY_PERIOD:
        if not isinstance(getattr(process, name), float | None):
            cut[name] = panel.spread(name, getattr(process, name))[:horizon]
    return process.replace(**cut) if cut else process
