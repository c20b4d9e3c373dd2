"""The worst case of any policy over the corners of a box (Melamed, Ben-Tal and Golany 2016, §5.1)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Mask
from ..evaluation.rollouts import checked_jobs, run_policy
from ..limits import check_limit
from ..policy.base import Training
from ..policy.catalogue import make_policy
from ..policy.inputs import check_count
from ..processes import stream
from ..registry import make_problem
from ..toolkit.rules.uncertainty import BoxOptions, UncertaintySet
from .common import FORMAT, styled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CORNERS = 2**16  # seconds of simulation for a rule
BATCH_CELLS = 2_000_000  # values of noise simulated together: 16 MB


@dataclass(frozen=True, eq=False)
class WorstCase:
    """The result of `worst_case`.

    Attributes:
        env: The problem's name.
        sense: "profit" or "cost", which `value` and `guarantee` are in.
        policy: The policy's name and options.
        value: The worst total at a corner.
        path: That corner, periods × series.
        exact: Whether every corner was tried. If not, the true worst may be worse.
        dimensions: The box has 2 ** dimensions corners.
        tried: The corners simulated.
        repairs: The actions repaired, over all of them.
        guarantee: The policy's own, on its own set, if it has one.
        box: The box, with its `low` and `high` ends.
        series: The name of each series.
    """

    env: str
    sense: str
    policy: str
    value: float
    path: Array
    exact: bool
    dimensions: int
    tried: int
    repairs: int
    guarantee: float | None
    box: UncertaintySet
    series: tuple[str, ...]

    @property
    def label(self) -> str:
        """In words, whether `value` is exact or comes from a search."""
        if self.exact:
            return f"exact over all {self.tried:,} corners"
        return (
            f"found by a search of {self.tried:,} of the 2^{self.dimensions} corners, so there may be worse"
        )

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values, as `spgym stress --json` prints it."""
        names = "env", "sense", "policy", "value", "exact", "label", "tried", "repairs", "guarantee"
        path = dict(zip(self.series, self.path.T.tolist(), strict=True))
        return {
            "format": FORMAT,
            **{name: getattr(self, name) for name in names},
            "set": str(self.box),
            "path": path,
        }

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the worst path within the box, summed over the series.

        Args:
            axes: Matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes.
        """
        axes = styled(axes, xlabel="period", ylabel="noise", title=f"The worst corner: {self.value:,.6g}")
        periods = np.arange(len(self.path)) + 1
        axes.fill_between(
            periods, self.box.low.sum(axis=1), self.box.high.sum(axis=1), color="0.88", label="box"
        )
        axes.plot(periods, self.path.sum(axis=1), "o-", label=self.label)
        axes.legend(frameon=False)
        return axes

    def __repr__(self) -> str:
        from ..reports.terminal import money, printable

        lines = [
            f"{self.policy} on {self.env}: the worst {self.sense} is {money(self.value)}, {self.label}.",
            f"The set is {self.box}.",
            f"Actions repaired: {self.repairs:,}.",
        ]
        if self.guarantee is not None:
            lines.append(f"The policy guarantees {money(self.guarantee)} on its own set.")
        return printable("\n".join(lines))


def worst_case(
    problem: Any,
    policy: Any,
    *,
    level: float = 1.0,
    coverage: float = 0.95,
    corners: int = CORNERS,
    seed: int = 0,
    jobs: int | None = None,
) -> WorstCase:
    """Simulate a policy at the corners of the noise's box: all of them, or a search of about `corners`.

    For an affine rule whose settling does not matter later, the worst corner is the worst path of the whole
    box. Other policies can do worse inside it.

    Args:
        problem: A problem, or its name.
        policy: Anything that `spgym.evaluate` takes as one. It is fitted unless you fitted it beforehand.
        level: Scales the box about the mean.
        coverage: The probability within the range taken for an unbounded series, in each period.
        corners: The most corners to simulate.
        seed: For the fit and the search.
        jobs: The number of processes, as for `spgym.evaluate`.

    Returns:
        The worst total found, and its path.
    """
    problem, policy = make_problem(problem), make_policy(policy)
    model = problem.model
    check_count("corners", corners)
    check_limit("episodes", corners, "corners")
    box = UncertaintySet.of(model.noise, BoxOptions(level=level, coverage=coverage))
    training = Training(model, seed, None, checked_jobs(seed, jobs))
    if not (policy.prefit and policy.problem == problem):
        policy.fit(problem, seed=seed, jobs=training.jobs)
    free = box.low < box.high
    dimensions, repairs = int(free.sum()), list[Array]()

    def paths_at(high: Mask) -> Array:
        paths = np.repeat(box.low[None], len(high), axis=0)
        paths[:, free] = np.where(high, box.high[free], box.low[free])
        return paths

    def rewards(high: Mask) -> Array:
        totals, step = [], max(BATCH_CELLS // max(box.low.size, 1), 1)
        for first in range(0, len(high), step):
            paths = model.noise.observed(paths_at(high[first : first + step]))
            outcomes = run_policy(problem, policy, training, len(paths), paths).outcomes
            totals.append(outcomes.totals)
            repairs.append(outcomes.repairs)
        return np.concatenate(totals)

    exact = 2**dimensions <= corners
    if exact:
        every = (np.arange(2**dimensions)[:, None] >> np.arange(dimensions)) & 1 > 0
        totals = rewards(every)
        corner, reward = every[totals.argmin()], float(totals.min())
    else:
        corner, reward = _search(rewards, dimensions, corners, stream(seed, "corners"))
    counts = np.concatenate(repairs)
    found = model.sign * reward, paths_at(corner[None])[0], exact, dimensions, len(counts), int(counts.sum())
    series = tuple(model.noise_fields.entries)
    return WorstCase(model.name, model.sense, policy.spec, *found, policy.guarantee, box, series)


def _search(
    rewards: Callable[[Mask], Array], dimensions: int, budget: int, rng: np.random.Generator
) -> tuple[Mask, float]:
    """Descents by flipping coordinates, from the worst of some starts: one switch of level, or random."""
    count = max(min(budget // 8, 256), 1)
    switches = np.arange(dimensions) < np.linspace(0, dimensions, min(count, dimensions + 1)).round()[:, None]
    starts = np.vstack([switches, ~switches, rng.random((count, dimensions)) < 0.5])
    values = rewards(starts)
    budget -= len(starts)
    for i in np.argsort(values, kind="stable"):
        while budget > 0:
            tried = rng.permutation(dimensions)[:budget]
            single = rewards(starts[i] ^ (tried[:, None] == np.arange(dimensions)))
            order = np.argsort(single, kind="stable")[: np.count_nonzero(single < values[i])]
            # The best flip, the best two, the best four, and so on: large boxes need few steps.
            rank = np.full(dimensions, dimensions)
            rank[tried[order]] = np.arange(len(order))
            sizes = np.minimum(2 ** np.arange(len(order).bit_length() + 1), len(order))
            moves = starts[i] ^ (rank < sizes[:, None])
            together = rewards(moves)
            budget -= len(tried) + len(moves)
            if together.min() >= values[i]:
                break
            starts[i], values[i] = moves[together.argmin()], together.min()
    return starts[values.argmin()], float(values.min())
