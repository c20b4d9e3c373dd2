"""All of a problem's processes, bound to its horizon: the one view of uncertainty that methods have."""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..limits import check_limit
from ..parameters import numbers
from .base import Panel, Process, as_process
from .laws import Law, inside
from .sources import Source, Transition, joint_atoms
from .streams import evaluation_stream, whole

CHUNK = 2**15  # values transformed at a time, so that temporaries stay in the cache


@dataclass(frozen=True, eq=False)
class Paths:
    """Outcomes of the noise, over time. Indexing picks paths.

    Attributes:
        noise: Paths × periods × series.
        memory: Paths × (periods + 1) × memory size. `memory[:, t]` is known before acting in period t.
    """

    noise: Array
    memory: Array

    def __len__(self) -> int:
        return len(self.noise)

    def __getitem__(self, index: Any) -> "Paths":
        index = [index] if isinstance(index, int | np.integer) else index
        return Paths(self.noise[index], self.memory[index])


class _Part(NamedTuple):
    """A bound process, and its place in each vector."""

    source: Source
    noise: slice
    memory: slice
    shocks: slice


class Noise:
    """Mutually independent processes, each with the labels of its series, over periods counted from 0.

    Shocks e are independent across periods. The noise is w[t] = c + C m[t] + D e[t], and the memory is
    m[t + 1] = A m[t] + B e[t] with m[0] = 0; `transition` gives the matrices. An independent law is its own
    shock. Noise with memory is floored at zero, while the memory stays linear. A ball has no such form
    (`linear` is false): its shocks are its values, and `marginal` and `shocks` ignore the history.

    Args:
        processes: By name, a process and the labels of its series. There may be none.
        horizon: The number of periods.
        repeating: In the long run, how many values a parameter by period lists. They must repeat.
        idle: How many last periods have no noise.
    """

    def __init__(
        self,
        processes: Mapping[str, tuple[Process, Sequence[str]]],
        horizon: int,
        repeating: int | None = None,
        idle: int = 0,
    ) -> None:
        self._processes, self.repeating, self.idle = dict(processes), repeating, idle
        self._cycles: set[int] = set()
        self.horizon = whole("horizon", horizon)
        if horizon < 1:
            raise InputError("horizon: must be at least 1, got 0")
        check_limit("horizon", horizon, "horizon")
        self.labels = {name: [str(label) for label in labels] for name, (_, labels) in processes.items()}
        sources = [self._bind(name, process) for name, (process, _) in processes.items()]
        sizes = [[getattr(each, name) for each in sources] for name in ("size", "memory_size", "shock_size")]
        self.size: int = sum(sizes[0])
        self.memory_size: int = sum(sizes[1])
        self.shock_size: int = sum(sizes[2])
        places = ([slice(*ends) for ends in pairwise(accumulate(each, initial=0))] for each in sizes)
        self._parts = [_Part(*part) for part in zip(sources, *places, strict=True)]
        self.slices = {name: part.noise for name, part in zip(processes, self._parts, strict=True)}
        self.ellipsoid = any(source.ellipsoid for source in sources)
        self.linear = not self.ellipsoid
        self.independent_periods = self.linear and self.memory_size == 0
        self.independent_shocks = all(source.independent_shocks for source in sources)
        self.season = math.lcm(*self._cycles)  # in the long run, the periods after which the laws repeat
        self.bounded = bool(np.isfinite(self.support()).all())
        self._mean = self._by_period(source.law.mean for source in sources)

    def _bind(self, name: str, process: Process) -> Source:
        labels = self.labels[name]
        if not labels:
            raise InputError(f"{name}: a process needs at least one series")
        check_limit("array_cells", float(self.horizon) * len(labels), name)
        process = as_process(process)
        try:
            return process.bind(Panel(self.horizon, labels, self.repeating, self.idle, self._cycles))
        except InputError as error:
            raise type(error)(f"{name}.{error}") from None

    def over(self, horizon: int) -> "Noise":
        """The same long-run processes over `horizon` periods."""
        return Noise(self._processes, horizon, self.repeating)

    def episodes(self, seed: int, start: int, count: int) -> Paths:
        """Draw evaluation episodes. Each depends on the seed and its number alone.

        Args:
            seed: The seed.
            start: The number of the first episode.
            count: How many.

        Returns:
            Their paths.
        """
        return self.sample(
            count, evaluation_stream(seed, whole("start", start) * self.horizon * self.shock_size)
        )

    def sample(self, count: int, rng: np.random.Generator) -> Paths:
        """`count` paths to fit on, drawn with the generator `rng`."""
        paths = self._blank(whole("count", count))
        for rows in self._chunks(count):
            self._fill(paths[rows], rng.random((rows.stop - rows.start, self.horizon, self.shock_size)))
        return paths

    def from_uniforms(self, u: ArrayLike) -> Paths:
        """The paths that the uniforms `u`, of shape (paths, horizon, shock size), map to."""
        u = _shaped("uniforms", u, (None, self.horizon, self.shock_size))
        paths = self._blank(len(u))
        for rows in self._chunks(len(u)):
            self._fill(paths[rows], u[rows])
        return paths

    def _blank(self, count: int) -> Paths:
        cells = float(count) * (self.horizon + 1) * max(self.size, self.memory_size)
        check_limit("array_cells", cells, f"{count:,} paths of {self.horizon:,} periods")
        return Paths(
            np.empty((count, self.horizon, self.size)), np.empty((count, self.horizon + 1, self.memory_size))
        )

    def _chunks(self, count: int) -> list[slice]:
        step = max(CHUNK // max(self.horizon * self.shock_size, 1), 256 if self.memory_size else 1)
        return [slice(first, min(first + step, count)) for first in range(0, count, step)]

    def _fill(self, paths: Paths, u: Array) -> None:
        for source, noise, memory, shocks in self._parts:
            drawn = source.shocks(0, inside(u[..., shocks]))
            nothing = np.zeros((len(u), source.memory_size))
            paths.noise[..., noise], paths.memory[..., memory] = source.run(0, nothing, drawn)

    def observed(self, noise: ArrayLike) -> Paths:
        """Given `noise`, of shape (paths, up to the horizon, size), with the memory that it implies."""
        noise = _shaped("noise", numbers("noise", noise), (None, None, self.size))
        count, periods, _ = noise.shape
        if periods > self.horizon:
            raise InputError(f"noise: {periods} periods are more than the horizon, {self.horizon}")
        memory = (part.source.remembered(noise[..., part.noise]) for part in self._parts)
        return Paths(noise, _joined(memory, (count, periods + 1)))

    def padded(self, noise: Array) -> Array:
        """`noise` (paths × periods × size), with the idle periods added if it lacks just those."""
        if noise.ndim != 3 or noise.shape[1:] != (self.horizon - self.idle, self.size):
            return noise
        idle = np.broadcast_to(self._mean[noise.shape[1] :], (len(noise), self.idle, self.size))
        return np.concatenate([noise, idle], axis=1)

    def shocks(self, t: int, u: ArrayLike) -> Array:
        """The shocks of period `t` for the uniforms `u`, of shape (..., shock size), with any copula."""
        self._check_span(t, 1)
        u = np.asarray(u, dtype=float)
        batch = u.shape[:-1]
        flat = _flat("uniforms", inside(u), batch, self.shock_size)[:, None]
        drawn = (part.source.shocks(t, flat[..., part.shocks]) for part in self._parts)
        return _joined(drawn, flat.shape[:2]).reshape(u.shape)

    def advance(self, t: int, memory: ArrayLike, shocks: ArrayLike) -> tuple[Array, Array]:
        """The noise of period `t` and the next memory. Leading axes of `memory` and `shocks` broadcast."""
        self._check_span(t, 1)
        batch = np.broadcast_shapes(np.shape(memory)[:-1], np.shape(shocks)[:-1])
        held = _flat("memory", memory, batch, self.memory_size)
        drawn = _flat("shocks", shocks, batch, self.shock_size)[:, None]
        runs = [part.source.run(t, held[:, part.memory], drawn[..., part.shocks]) for part in self._parts]
        noise = _joined((run[0][:, 0] for run in runs), (len(held),))
        following = _joined((run[1][:, 1] for run in runs), (len(held),))
        return noise.reshape(*batch, self.size), following.reshape(*batch, self.memory_size)

    def transition(self, t: int) -> Transition:
        """Period `t` in linear form."""
        self._check_span(t, 1)
        size, held, drawn = self.size, self.memory_size, self.shock_size
        shapes = [(size,), (size, held), (size, drawn), (held, held), (held, drawn)]
        total = Transition(*(np.zeros(shape) for shape in shapes))
        for source, noise, memory, shocks in self._parts:
            step = source.transition(t)
            places = [noise, (noise, memory), (noise, shocks), (memory, memory), (memory, shocks)]
            for field, place in zip(dataclasses.fields(Transition), places, strict=True):
                getattr(total, field.name)[place] = getattr(step, field.name)
        return total

    def marginal(self, t: int, j: int) -> Law:
        """The law of shock `j` in period `t`."""
        self._check_span(t, 1)
        for source, _, _, shocks in self._parts:
            if shocks.start <= j < shocks.stop:
                return source.shock_law[t, j - shocks.start]
        raise InputError(f"there is no shock {j}: a period has {self.shock_size}")

    def atoms(self, t: int, most: int, tail: float = 0.0) -> tuple[Array, Array] | None:
        """The exact law of a period's shocks, if it is finite.

        Args:
            t: The period, from 0.
            most: The most outcomes that are of use.
            tail: If positive, an unbounded law of whole numbers is cut where at most this much probability
                lies beyond, which then goes to the last value kept.

        Returns:
            The distinct shocks (outcomes × shock size) and their probabilities, all positive. None if there
            are more than `most`, or if a copula joins the series.
        """
        self._check_span(t, 1)
        return joint_atoms((part.source.atoms(t, most, tail) for part in self._parts), most)

    def mean(self) -> Array:
        """The unconditional mean, (periods, size)."""
        return self._mean.copy()

    def sd(self) -> Array:
        """The unconditional standard deviation, (periods, size)."""
        return self._by_period(part.source.law.sd for part in self._parts)

    def quantile(self, q: ArrayLike) -> Array:
        """The unconditional quantile of each period and series; `q` is one level, or broadcasts to them."""
        levels = np.broadcast_to(numbers("quantile", q, 0, 1), (self.horizon, self.size))
        return self._by_period(part.source.law.ppf(levels[:, part.noise]) for part in self._parts)

    def support(self) -> tuple[Array, Array]:
        """The least and greatest values, each (periods, size); infinite where there is no bound."""
        laws = [part.source.law for part in self._parts]
        return self._by_period(law.low for law in laws), self._by_period(law.high for law in laws)

    def memory_sd(self) -> Array:
        """The unconditional standard deviation of the memory, (periods + 1, memory size)."""
        return _joined((part.source.memory_sd() for part in self._parts), (self.horizon + 1,))

    def forecast(
        self, t: int, memory: Array, history: Array, periods: int, quantile: float | None = None
    ) -> Array:
        """Forecast the coming periods, given the past.

        Args:
            t: The first period, from 0.
            memory: Batch × memory size, before that period.
            history: The noise so far, batch × t × size.
            periods: How many to forecast.
            quantile: A level, for each entry's quantile in place of its mean.

        Returns:
            A read-only array, batch × periods × size.
        """
        self._check_span(t, periods)
        shape = (len(memory), periods, self.size)
        if quantile is None and self.memory_size == 0:
            return np.broadcast_to(self._mean[t : t + periods], shape)
        level = None if quantile is None else numbers("quantile", quantile, 0, 1)
        laws = [
            part.source.conditional_law(t, memory[:, part.memory], history[..., part.noise], periods)
            for part in self._parts
        ]
        figures = (law.mean if level is None else law.ppf(level) for law in laws)
        return np.broadcast_to(_joined(figures, shape[1:2] if self.independent_periods else shape[:2]), shape)

    def futures(
        self, t: int, memory: Array, history: Array, count: int, rng: np.random.Generator, periods: int
    ) -> Array:
        """Sample the coming periods, given the past.

        Every member of the batch uses the same uniforms, so its samples do not depend on the others.

        Args:
            t: The first period, from 0.
            memory: Batch × memory size, before that period.
            history: The noise so far, batch × t × size.
            count: Samples for each member.
            rng: The generator.
            periods: Their length.

        Returns:
            A read-only array, batch × count × periods × size.
        """
        self._check_span(t, periods)
        batch = (1 if self.independent_periods else len(memory), whole("count", count), periods)
        reach = self.horizon - t if self.ellipsoid else periods
        cells = float(count) * max(batch[0] * periods, reach) * self.shock_size
        check_limit("array_cells", cells, f"{count:,} futures of {periods:,} periods")
        samples = (
            part.source.futures(t, memory[:, part.memory], history[..., part.noise], count, rng, periods)
            for part in self._parts
        )
        return np.broadcast_to(_joined(samples, batch), (len(memory), count, periods, self.size))

    def _by_period(self, arrays: Iterable[Array]) -> Array:
        return _joined(arrays, (self.horizon,))

    def _check_span(self, t: int, periods: int) -> None:
        if not 0 <= t <= t + periods <= self.horizon:
            raise InputError(f"periods {t} to {t + periods - 1} are not all within 0 to {self.horizon - 1}")


def _joined(arrays: Iterable[Array], leading: tuple[int, ...]) -> Array:
    """Arrays side by side along the last axis, broadcast along the others."""
    spread = [np.broadcast_to(array, (*leading, array.shape[-1])) for array in arrays]
    return np.concatenate(spread, axis=-1) if spread else np.zeros((*leading, 0))


def _shaped(name: str, value: ArrayLike, shape: tuple[int | None, ...]) -> Array:
    array = np.asarray(value, dtype=float)
    if array.ndim != len(shape) or any(n not in (None, m) for n, m in zip(shape, array.shape, strict=True)):
        expected = ", ".join("any" if n is None else str(n) for n in shape)
        raise InputError(f"{name}: expected shape ({expected}), got {array.shape}")
    return array


def _flat(name: str, value: ArrayLike, batch: tuple[int, ...], size: int) -> Array:
    """Vectors of this size, broadcast over the batch, as the rows of a matrix."""
    array = _shaped(name, value, (*[None] * (np.ndim(value) - 1), size))
    return np.broadcast_to(array, (*batch, size)).reshape(int(np.prod(batch)), size)
