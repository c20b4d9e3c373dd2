"""A finite set of outcomes for one period: conditional means, a quasi-random sample, or given paths."""

from dataclasses import dataclass

import numpy as np

from spgym.arrays import Array, Mask
from spgym.model import Model
from spgym.processes import Noise, Paths
from spgym.processes.laws import Law, special
from spgym.processes.sources import Transition

RANKS = (np.arange(2048) + 0.5) / 2048
MOST_GRID_SHOCKS = 3  # with more, a grid has too few cells a side
RARE_FLOOR = 1e-3


@dataclass(frozen=True)
class Outcomes:
    """What each outcome adds to the `noise` and the next `memory`, beyond what the memory foretells."""

    step: Transition
    noise: Array
    memory: Array
    probability: Array
    floored: bool  # noise stops at zero, as the process's does
    shocks: Array | None = None

    @classmethod
    def of_shocks(cls, step: Transition, shocks: Array, probability: Array, floored: bool) -> "Outcomes":
        noise, memory = step.constant + shocks @ step.noise_from_shock.T, shocks @ step.memory_from_shock.T
        return cls(step, noise, memory, probability, floored, shocks)

    def __len__(self) -> int:
        return len(self.probability)

    def after(self, memory: Array) -> tuple[Array, Array]:
        """The noise and the next memory, each (memories, outcomes, size)."""
        noise = self.noise + (memory @ self.step.noise_from_memory.T)[:, None]
        following = self.memory + (memory @ self.step.memory_from_memory.T)[:, None]
        return np.maximum(noise, 0.0) if self.floored else noise, following


def sampled(noise: Noise, t: int, count: int, rng: np.random.Generator) -> Outcomes:
    """Scrambled Sobol points. Each has the period's own law, so averages over them are unbiased."""
    from scipy.stats import qmc

    sobol = qmc.Sobol(max(noise.shock_size, 1), seed=int(rng.integers(2**63)))
    uniforms = sobol.random_base2(int(count - 1).bit_length())[:count, : noise.shock_size]
    return Outcomes.of_shocks(noise.transition(t), noise.shocks(t, uniforms), np.full(count, 1 / count), True)


def observed(noise: Noise, t: int, paths: Paths) -> Outcomes:
    """What each path's period `t` added to its own memory."""
    step, memory = noise.transition(t), paths.memory[:, t]
    added = paths.noise[:, t] - memory @ step.noise_from_memory.T
    remembered = paths.memory[:, t + 1] - memory @ step.memory_from_memory.T
    return Outcomes(step, added, remembered, np.full(len(paths), 1 / len(paths)), True)


def conditional_means(noise: Noise, t: int, count: int, curvature: Array | None = None) -> Outcomes:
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
    cells = [
        _cells(law, size)
        for law, size in zip(laws, _allocate(np.abs(loss), variance > 0, count), strict=True)
    ]
    shocks, probability = np.zeros((1, 0)), np.ones(1)
    for means, masses in cells:
        shocks = np.column_stack([np.repeat(shocks, len(means), axis=0), np.tile(means, len(shocks))])
        probability = np.outer(probability, masses).ravel()
    return Outcomes.of_shocks(noise.transition(t), shocks @ axes.T, probability, floored=False)


def _allocate(loss: Array, varies: Mask, count: int) -> list[int]:
    """Cells a side, where n cells leave about loss / n² of a shock's effect unseen."""
    sizes = np.where(varies & (count >= 2 ** varies.sum()), 2, 1)
    while True:
        gain = (loss + 1e-300) * (sizes**-2.0 - (sizes + 1) ** -2.0) / np.log1p(1 / sizes)
        fits = varies & (sizes.prod() // sizes * (sizes + 1) <= count)
        if not fits.any():
            return sizes.tolist()
        sizes[np.where(fits, gain, -1.0).argmax()] += 1


def _cells(law: Law, count: int) -> tuple[Array, Array]:
    """Conditional means and masses. Cells follow the cube root of the density, which loses least variance."""
    values = law.ppf(RANKS)
    reach = np.cumsum(np.diff(values) ** (2 / 3))
    inner = values[np.searchsorted(reach, reach[-1] * np.arange(1, count) / count)]
    edges = np.r_[-np.inf, np.unique(inner), np.inf]
    masses, moments = np.diff(law.cdf(edges)), law.partial_mean(edges[:-1], edges[1:])
    return moments[masses > 0] / masses[masses > 0], masses[masses > 0]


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
    covariance = np.zeros((noise.memory_size,) * 2)
    for t in range(noise.horizon if noise.memory_size else 0):
        step = noise.transition(t)
        normal = np.array([noise.marginal(t, j).low == -np.inf for j in range(noise.shock_size)])
        spread, carry = step.noise_from_shock[:, normal], step.noise_from_memory
        sd = np.sqrt(np.diag(carry @ covariance @ carry.T + spread @ spread.T))
        z = np.divide(step.constant, sd, out=np.full(len(sd), 40.0), where=sd > 0)
        chance[t] = special().ndtr(-z)
        depth[t] = sd * (np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * chance[t])
        carry, spread = step.memory_from_memory, step.memory_from_shock
        covariance = carry @ covariance @ carry.T + spread @ spread.T
    return chance, depth
