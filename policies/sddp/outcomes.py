"""A finite set of outcomes for one period: its atoms, conditional means, a sample, or given paths.

*Shocks* are what is new in a period: the noise and the next memory are linear in them and in the memory (see
`Transition`). *Atoms* are the values of a law that has finitely many.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from spgym.arrays import Array, Indices, Mask
from spgym.errors import LimitError
from spgym.limits import check_limit
from spgym.model import Model
from spgym.policy.base import Training
from spgym.processes import Noise, Paths
from spgym.processes.laws import special
from spgym.processes.sources import Transition
from spgym.toolkit.risk import Risk

from .laws import cells

GRID_CELLS = 64, 64, 128, 1000  # by the number of shocks, from 0: at least ten cells a side
MOST_GRID_SHOCKS = 3  # with more, a grid has too few cells a side
TOUR = 256  # outcomes that are put in order together, which takes their square
RARE_FLOOR = 1e-3  # a chance of negative demand for which the bound's allowance stays negligible


@dataclass(frozen=True)
class OutcomeSet:
    """What each outcome adds to the `noise` and the next `memory`, beyond what the memory foretells."""

    step: Transition
    noise: Array
    memory: Array
    probability: Array
    floored: bool  # noise stops at zero, as a process with memory does
    shocks: Array | None = None

    @classmethod
    def of_shocks(cls, step: Transition, shocks: Array, probability: Array, floored: bool) -> "OutcomeSet":
        noise, memory = step.constant + shocks @ step.noise_from_shock.T, shocks @ step.memory_from_shock.T
        return cls(step, noise, memory, probability, floored, shocks)

    def __len__(self) -> int:
        return len(self.probability)

    def after(self, points: Array) -> tuple[Array, Array, Array]:
        """The point, the noise and the next memory, with a row for each point and outcome."""
        repeated = np.repeat(points, len(self), axis=0)
        return repeated, *self.drawn(repeated, np.tile(np.arange(len(self)), len(points)))

    def drawn(self, points: Array, which: Indices) -> tuple[Array, Array]:
        """The noise and the next memory after each point, in the outcome that `which` gives it."""
        memory = points[:, points.shape[1] - self.memory.shape[1] :]
        noise = self.noise[which] + memory @ self.step.noise_from_memory.T
        following = self.memory[which] + memory @ self.step.memory_from_memory.T
        return np.maximum(noise, 0.0) if self.floored else noise, following

    def weights(self, values: Array, risk: Risk) -> Array:
        """For each row of `values`, one for each outcome: the weights whose mean is its risk measure."""
        if risk.share:
            return np.array([risk.weights(row, self.probability) for row in values])
        return np.broadcast_to(self.probability, values.shape)


class Discretisation:
    """Chooses each period's outcomes.

    Attributes:
        count: The most outcomes of a period.
        kind: "given" for the user's paths; "atoms" where the law has no more than `count` values;
            "conditional means" on a grid, for few independent shocks; else a "sample".
    """

    def __init__(self, model: Model, training: Training, count: int | None) -> None:
        self.noise, self.training = model.noise, training
        self.count = (
            len(training.paths)
            if training.paths is not None
            else count or default_outcomes(model, model.horizon == 1)
        )
        if training.model.long_run and not count:  # many passes, and many periods of any given path
            self.count = max(len(training.paths or ()), default_outcomes(model) // 2)
        check_limit("scenarios", self.count, "outcomes")
        self._fixed: Callable[[int], OutcomeSet] = cache(self._draw)
        if training.paths is not None:
            self.kind = "given"
        elif not self.noise.memory_size and all(
            self.noise.atoms(t, self.count) is not None for t in range(model.horizon)
        ):
            self.kind = "atoms"
        else:
            self.kind = "conditional means" if suits_grid(model) else "sample"

    def __call__(self, t: int, curvature: Array | None = None) -> OutcomeSet:
        """Period `t`'s outcomes. A grid is finest where the value's `curvature` in the shocks is most."""
        if self.kind == "conditional means" and self.noise.shock_size > 1:
            return conditional_means(self.noise, t, self.count, curvature)
        return self._fixed(t)

    @property
    def bounds_the_process(self) -> bool:
        """Whether cuts on these outcomes hold for the true process."""
        return self.kind in ("atoms", "conditional means")

    def _draw(self, t: int) -> OutcomeSet:
        whole, paths = self.training.model, self.training.paths
        if paths is not None and whole.long_run:
            return pooled(whole, t, paths, self.count)
        if paths is not None:
            return observed(self.noise, t, paths)
        if self.kind == "conditional means":
            return conditional_means(self.noise, t, self.count)
        atoms = self.noise.atoms(t, self.count) if self.kind == "atoms" else None
        if atoms is None:
            return sampled(self.noise, t, self.count, self.training.rng("sddp", t), toured=True)
        return OutcomeSet.of_shocks(self.noise.transition(t), *atoms, floored=False)


def default_outcomes(model: Model, once: bool = False) -> int:
    """Enough for about a thousandth of a period's risk to go unseen, while a pass stays affordable.

    A single period is solved `once`.
    """
    if once:
        return 4 * GRID_CELLS[varying_shocks(model.noise)] if suits_grid(model) else 1024
    if not suits_grid(model):
        return 128 if model.action_fields.size <= 16 else 64  # a program costs the square of its actions
    return min(GRID_CELLS[varying_shocks(model.noise)], max(30_000 // model.horizon, 200))


def with_corners(noise: Noise, t: int, outcomes: OutcomeSet) -> OutcomeSet:
    """For a grid, the corners of the shocks' range: what is feasible at all of them is so between."""
    if outcomes.floored or outcomes.shocks is None or noise.memory_size or noise.atoms(t, len(outcomes)):
        return outcomes
    ends = []
    for j, means in enumerate(outcomes.shocks.T):
        law = noise.marginal(t, j)
        low, high = float(law.low), float(law.high)
        ends.append({low if np.isfinite(low) else means.min(), high if np.isfinite(high) else means.max()})
    corners = np.array(list(product(*map(sorted, ends))))
    return OutcomeSet.of_shocks(
        outcomes.step, corners, np.full(len(corners), 1 / len(corners)), floored=False
    )


def sampled(noise: Noise, t: int, count: int, rng: np.random.Generator, toured: bool = False) -> OutcomeSet:
    """Scrambled Sobol points. Each has the period's own law, so averages over them are unbiased.

    A sample that is solved at many points is worth having `toured`: put in the order of `_tour`.
    """
    shocks = noise.shocks(t, sobol_points(count, noise.shock_size, rng))
    shocks = shocks[_tour(shocks)] if toured else shocks
    return OutcomeSet.of_shocks(noise.transition(t), shocks, np.full(count, 1 / count), True)


def _tour(shocks: Array) -> Indices:
    """An order in which each row is near the one before, from whose optimum its program is solved."""
    from scipy.spatial.distance import cdist  # slow to load

    spread, order = shocks.std(axis=0), []
    scaled = shocks / np.where(spread > 0, spread, 1.0)
    for start in range(0, len(shocks), TOUR):
        some, at = scaled[start : start + TOUR], 0
        distance = cdist(some, some, "cityblock")
        for _ in some:
            order.append(start + at)
            distance[:, at] = np.inf
            at = int(distance[at].argmin())
    return np.array(order)


class FreshOutcomes:
    """Samples of `count` outcomes for the draws of a statistical bound, and what they have shown in all."""

    def __init__(self, model: Model, count: int) -> None:
        self.model, self.count, self._mean = model, count, model.noise.mean()
        self._squares: list[list[Array]] = [[] for _ in self._mean]

    def __call__(self, t: int, rng: np.random.Generator) -> OutcomeSet:
        some = sampled(self.model.noise, t, self.count, rng)
        squares = ((some.noise - self._mean[t]) ** 2).mean(axis=0)
        # Of a series with memory, an outcome holds only what is new.
        self._squares[t].append(np.where(some.step.noise_from_memory.any(axis=1), np.inf, squares))
        return some

    def missed(self) -> tuple[str, ...]:
        """The noises whose rare, large values no sample has held. The draws' spread cannot show those."""
        variances = zip(self._squares, self.model.noise.sd() ** 2, strict=True)
        seen = [np.mean(squares, axis=0) if squares else variance for squares, variance in variances]
        return self.model.missed_noises(np.sum(seen, axis=0))


def sobol_points(count: int, size: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc  # slow to load

    if size > qmc.Sobol.MAXDIM:
        raise LimitError(
            f"sddp samples at most {qmc.Sobol.MAXDIM:,} series, and there are {size:,}; try two-stage"
        )
    sobol = qmc.Sobol(max(size, 1), seed=int(rng.integers(2**63)))
    return sobol.random_base2(int(count - 1).bit_length())[:count, :size]


def observed(noise: Noise, t: int, paths: Paths) -> OutcomeSet:
    """What each path's period `t` added to its own memory."""
    step, memory = noise.transition(t), paths.memory[:, t]
    added = paths.noise[:, t] - memory @ step.noise_from_memory.T
    remembered = paths.memory[:, t + 1] - memory @ step.memory_from_memory.T
    return OutcomeSet(step, added, remembered, np.full(len(paths), 1 / len(paths)), True)


def pooled(model: Model, t: int, paths: Paths, count: int) -> OutcomeSet:
    """In the long run: `observed` in all periods like `t`. At most `count` are kept, evenly by their size."""
    each = [
        observed(model.noise, k, paths) for k in range(t, model.horizon, model.season) or [-1 % model.horizon]
    ]
    noise, memory = np.vstack([one.noise for one in each]), np.vstack([one.memory for one in each])
    count = min(count, len(noise))
    kept = np.argsort(noise.sum(axis=1), kind="stable")[
        ((np.arange(count) + 0.5) * len(noise) / count).astype(int)
    ]
    return OutcomeSet(each[0].step, noise[kept], memory[kept], np.full(count, 1 / count), True)


def conditional_means(noise: Noise, t: int, count: int, curvature: Array | None = None) -> OutcomeSet:
    """The mean and probability of each cell of a grid on independent shocks, with at most `count` cells.

    Any grid bounds a concave value (Jensen). The value's `curvature` in the shocks only says where cells gain
    most; standard normal shocks stay independent when turned, so their grid follows its axes.
    """
    laws = [noise.marginal(t, j) for j in range(noise.shock_size)]
    variance, axes = np.array([float(law.sd) ** 2 for law in laws]), np.eye(len(laws))
    loss = (variance > 0).astype(float)
    if curvature is not None and curvature.any():
        loss = np.abs(np.diag(curvature)) * variance
        if all(law.low == -np.inf for law in laws):
            loss, axes = np.linalg.eigh(curvature)
    shocks, probability = np.zeros((1, 0)), np.ones(1)
    for means, masses in map(cells, laws, _allocate(np.abs(loss), variance > 0, count)):
        shocks = np.column_stack([np.repeat(shocks, len(means), axis=0), np.tile(means, len(shocks))])
        probability = np.outer(probability, masses).ravel()
    return OutcomeSet.of_shocks(noise.transition(t), shocks @ axes.T, probability, floored=False)


def _allocate(loss: Array, varies: Mask, count: int) -> list[int]:
    """Cells a side, where n cells leave about loss / n² of a shock's effect unseen."""
    if varies.sum() == 1:
        return np.where(varies, count, 1).tolist()
    sizes = np.where(varies & (count >= 2 ** varies.sum()), 2, 1)
    while True:
        gain = (loss + 1e-300) * (sizes**-2.0 - (sizes + 1) ** -2.0) / np.log1p(1 / sizes)
        fits = varies & (sizes.prod() // sizes * (sizes + 1) <= count)
        if not fits.any():
            return sizes.tolist()
        sizes[np.where(fits, gain, -1.0).argmax()] += 1


def varying_shocks(noise: Noise) -> int:
    """About the most shocks that vary in one period."""
    return noise.shock_size - int((noise.sd() == 0).sum(axis=1).min())


def suits_grid(model: Model) -> bool:
    """Whether conditional means on a grid are a good model of the noise, as well as a bound."""
    noise = model.noise
    if not noise.independent_shocks or varying_shocks(noise) > MOST_GRID_SHOCKS:
        return False
    if not noise.memory_size:
        return True
    # The linear form of noise with memory can be negative, which only maxima are sure to settle.
    only_maxima = all((stage.row_owner >= 0).all() for stage in model.distinct_stages)
    return only_maxima and float(model.shared(below_zero)[0].max()) < RARE_FLOOR


def below_zero(model: Model) -> tuple[Array, Array]:
    """How likely the linear form of each period and series is to be negative, and its mean negative part."""
    noise = model.noise
    chance, depth = np.zeros((2, noise.horizon, noise.size))
    box = np.zeros((2, noise.memory_size))  # the least and most that shocks other than normal ones leave
    covariance = np.zeros((noise.memory_size,) * 2)
    for t in range(noise.horizon if noise.memory_size else 0):
        step = noise.transition(t)
        normal = np.array([noise.marginal(t, j).low == -np.inf for j in range(noise.shock_size)])
        spread, carry = step.noise_from_shock[:, normal], step.noise_from_memory
        sd = np.sqrt(np.diag(carry @ covariance @ carry.T + spread @ spread.T))
        z = np.divide(step.constant, sd, out=np.full(len(sd), 40.0), where=sd > 0)
        chance[t] = special().ndtr(-z)
        depth[t] = sd * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * chance[t])
        laws = [noise.marginal(t, j) for j in range(noise.shock_size)]
        ends = np.hstack([box, np.array([[law.low for law in laws], [law.high for law in laws]])[:, ~normal]])
        least = _least(np.hstack([carry, step.noise_from_shock[:, ~normal]]), ends)
        # No allowance is worked out for those shocks: where they can reach zero, the chance is taken as 1.
        reaches = (least < 0) & (step.constant + least < np.where(sd > 0, np.inf, 0.0))
        chance[t, reaches], onward = (
            1.0,
            np.hstack([step.memory_from_memory, step.memory_from_shock[:, ~normal]]),
        )
        box = np.array([_least(onward, ends), -_least(-onward, ends)])
        carry, spread = step.memory_from_memory, step.memory_from_shock
        covariance = carry @ covariance @ carry.T + spread @ spread.T
    return chance, depth


def _least(rows: Array, ends: Array) -> Array:
    """The least of each row times a vector that lies between the two rows of `ends`."""
    return (rows * np.where(rows > 0, ends[0], np.where(rows < 0, ends[1], 0.0))).sum(axis=1)
