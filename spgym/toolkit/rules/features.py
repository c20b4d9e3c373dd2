"""Features of the past, of which decision rules are linear functions."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ...arrays import Array, Indices, Sparse
from ...model import Model, Stage
from ...processes import Paths
from ..window import Window

ONE = 0  # the constant feature


@dataclass(frozen=True)
class Span:
    """The periods that one decision rule covers.

    Attributes:
        model: The problem, with any value on the state that the last period leaves.
        start: The first period, from 0.
        end: The period before which it stops.
    """

    model: Model
    start: int
    end: int

    @classmethod
    def of(cls, window: Window, t: int) -> Self:
        """The periods that `window` plans from period `t`, of which the last earns any end value."""
        model, end = window.model_at(t), window.end(t)
        if model is not window.model and not model.has_products:
            model = model.with_stages({end - 1: _without_cap(model.stages[end - 1])})
        return cls(model, t, end)

    def __len__(self) -> int:
        return self.end - self.start

    @property
    def stages(self) -> tuple[Stage, ...]:
        return self.model.stages[self.start : self.end]

    def noise(self, t: int) -> Indices:
        """The columns of `data` that hold the noise of period `t`."""
        size = self.model.noise.size
        return (t - self.start) * size + np.arange(size)

    def memory(self, t: int) -> Indices:
        """The columns of `data` that hold the memory of period `t`."""
        noise = self.model.noise
        return len(self) * noise.size + (t - self.start) * noise.memory_size + np.arange(noise.memory_size)

    def mean(self) -> Array:
        return self.model.noise.mean()[self.start : self.end]

    def data(self, noise: Array, memory: Array | None = None) -> Array:
        """What a rule reads: a row [all noise | all memory] for each path, with zeros for what is not given.

        Args:
            noise: Paths × periods from `start` × series.
            memory: The process's memory, laid out alike.
        """
        count, size = len(noise), self.model.noise.size
        data = np.zeros((count, len(self) * (size + self.model.noise.memory_size)))
        data[:, : noise.shape[1] * size] = noise.reshape(count, noise.shape[1] * size)
        if memory is not None:
            data[:, len(self) * size :][:, : memory[0].size] = memory.reshape(count, -1)
        return data

    def foreseen(self, memory: Array) -> tuple[Array, Array]:
        """How far the `memory` at the start moves the expected noise and memory of each period."""
        noise = self.model.noise
        shift = np.zeros((len(memory), len(self), noise.size))
        held = np.zeros((len(memory), len(self), noise.memory_size))
        for k in range(len(self) if memory.any() else 0):
            step = noise.transition(self.start + k)
            held[:, k], shift[:, k] = memory, np.einsum("em,sm->es", memory, step.noise_from_memory)
            memory = np.einsum("em,sm->es", memory, step.memory_from_memory)
        return shift, held

    def surprises(self, paths: Paths) -> Paths:
        """The span's part of whole `paths`, less what could be foreseen at its start."""
        shift, held = self.foreseen(paths.memory[:, self.start])
        periods = slice(self.start, self.end)
        noise = paths.noise[:, periods]
        return Paths(np.maximum(noise - shift, np.minimum(noise, 0.0)), paths.memory[:, periods] - held)


class Features:
    """Numbers each feature once. A feature is a weighted sum of data, less its value at the `mean` noise.

    Its `side` is 0 for that deviation, +1 for its part above zero, and -1 for its part below, as a positive
    number. Products of two features arise where noise multiplies a decision.
    """

    def __init__(self, span: Span, mean: Array) -> None:
        self.span, self.mean = span, mean
        self.centre = span.data(mean[None])[0]
        self.names = ["constant"]
        self.keys: list[Any] = [None]  # (entries, weights, side), or the two factors of a product
        self._numbers: dict[Any, int] = {}

    def __len__(self) -> int:
        return len(self.keys)

    def add(self, name: str, entries: Any, weights: Any, side: int = 0) -> int:
        """The number of the feature that sums these `entries` of the data with these `weights`."""
        return self._number(name, (tuple(map(int, entries)), tuple(map(float, weights)), side))

    def noise(self, t: int, series: int, side: int = 0) -> int:
        """The number of the feature that is one series in one period."""
        key = ((t - self.span.start) * self.mean.shape[1] + series,), (1.0,), side
        if key in self._numbers:
            return self._numbers[key]
        stage = self.span.model.stages[t]
        return self._number(f"{stage.names[stage.columns.noise][series]} in period {t + 1}", key)

    def product(self, a: int, b: int) -> int:
        return max(a, b) if ONE in (a, b) else self._number(f"{self.names[a]} × {self.names[b]}", (a, b))

    def values(self, data: Array) -> Array:
        """Every feature on every path."""
        values = np.ones((len(data), len(self)))
        values[:, self.plain()] = evaluate(self.export(self.plain()), data)
        for i, (a, b) in self.products().items():
            values[:, i] = values[:, a] * values[:, b]
        return values

    def plain(self) -> list[int]:
        """The features that are neither the constant nor a product."""
        return [i for i, key in enumerate(self.keys) if i and len(key) == 3]

    def products(self) -> dict[int, tuple[int, int]]:
        """The factors of each product, which are numbered before it."""
        return {i: key for i, key in enumerate(self.keys) if i and len(key) == 2}

    def export(self, numbers: Any) -> dict[str, Any]:
        """Some features, neither the constant nor products, as plain data for `evaluate`."""
        keys = [self.keys[i] for i in numbers]
        return {
            "names": [self.names[i] for i in numbers],
            "starts": np.cumsum([0, *(len(key[0]) for key in keys)]),
            "entries": np.array([entry for key in keys for entry in key[0]], dtype=np.intp),
            "weights": np.array([weight for key in keys for weight in key[1]]),
            "centres": np.array(
                [sum(self.centre[i] * w for i, w in zip(*key[:2], strict=True)) for key in keys], dtype=float
            ),
            "sides": np.array([key[2] for key in keys], dtype=np.intp),
        }

    def _number(self, name: str, key: Any) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.keys)
            self.keys.append(key)
            self.names.append(name)
        return self._numbers[key]


def weights_of(features: dict[str, Any], width: int) -> Sparse:
    """The weight of each datum in each exported feature."""
    shape = (len(features["sides"]), width)
    return sparse.csr_array((features["weights"], features["entries"], features["starts"]), shape)


def evaluate(features: dict[str, Any], data: Array) -> Array:
    """Exported features on each row of `data`: the deviation from the mean, or its part above or below."""
    deviations = (weights_of(features, data.shape[1]) @ data.T).T - features["centres"]
    return np.where(features["sides"] == 0, deviations, np.maximum(features["sides"] * deviations, 0.0))


@dataclass(frozen=True)
class Basis:
    """Which features each decision reads, beside the constant.

    An action reads its signals over the last `memory` periods (None for all), and recourse reads every
    series over as many periods, ending with its own. `sides` is (0,) for linear rules, (1, -1) for deflected.
    """

    features: Features
    memory: int | None
    sides: tuple[int, ...] = (0,)
    similarity: float | None = None  # see `_related`
    lag: int = 0  # the latest periods that the bound on a cost maximum does not read
    forecasts: bool = True  # actions read memory that the noise does not give away
    lean: bool = False  # a cost's bound reads no period that its pieces do not: on a box, that loses nothing
    rounded: bool = True  # integer actions read features too, and are rounded when they are taken

    def action(self, t: int, entry: int) -> list[int]:
        """The features of one entry of the action: its declared signals, or else every series."""
        features, span = self.features, self.features.span
        stage, noise = span.model.stages[t], span.model.noise
        if stage.low[entry] == stage.high[entry] or (stage.integer[entry] and not self.rounded):
            return []
        signals = np.flatnonzero(stage.signal_owner == entry)
        read = []
        for past in self._recent(t):
            for side in self.sides:
                for count, row in enumerate(signals.tolist(), 1):
                    series, weights = _row(stage.signals, row)
                    which = f"signal {count}" if len(signals) > 1 else "signal"
                    name = f"{which} of {stage.names[stage.columns.action][entry]} in period {past + 1}"
                    known = series > 0
                    entries = span.noise(past)[series[known] - stage.columns.noise.start]
                    read.append(features.add(name, entries, weights[known], side))
                if not len(signals):
                    read += [features.noise(past, series, side) for series in range(noise.size)]
        if self.forecasts and noise.shock_size > noise.size and self._recent(t):
            read += [
                features.add(f"memory {i + 1} in period {t + 1}", [at], [1.0])
                for i, at in enumerate(span.memory(t))
            ]
        return list(dict.fromkeys(read))

    def recourse(self, t: int, varying: list[bool]) -> list[list[int]]:
        """The features of each recourse column, given which of the state and the decision vary with the past.

        A cost maximum follows the state, so unless the rules are static it reads further than `memory`.
        """
        features, span = self.features, self.features.span
        stage, first = span.model.stages[t], span.start if any(varying) else t
        costs = stage.maximum_columns(overflow=False)[stage.columns.recourse]
        recent = range(max(first, self._recent(t + 1).start), t + 1)
        ends = np.full(stage.columns.width, t + 1)  # of the periods that each column can depend on
        if self.lean:
            ends[: stage.columns.noise.start] = np.where([False, *varying], t, first)
            for maximum in stage.maxima:
                used = np.concatenate([piece.indices for piece in maximum.pieces])
                ends[maximum.columns] = ends[used].max(initial=first)
        ends = np.minimum(ends[stage.columns.recourse], first if self.memory == 0 else t + 1 - self.lag)
        reads: dict[Any, list[int]] = {}
        columns = []
        for cost, end, related, least, most in zip(
            costs,
            ends,
            _related(stage, self.similarity),
            stage.recourse_low,
            stage.recourse_high,
            strict=True,
        ):
            key = (cost, end, related.tobytes())
            if key not in reads:
                series = range(len(related)) if cost else np.flatnonzero(related).tolist()
                periods = range(first, end) if cost else recent
                reads[key] = [
                    features.noise(k, j, side) for k in periods for side in self.sides for j in series
                ]
            columns.append(reads[key] if least < most else [])
        return columns

    def _recent(self, t: int) -> range:
        start = self.features.span.start
        return range(start if self.memory is None else max(start, t - self.memory), t)


def _without_cap(stage: Stage) -> Stage:
    """An end value without its last piece, which only yields need. With two pieces it needs no rule."""
    *others, value = stage.maxima
    kept = np.arange(len(stage.rows)) < len(stage.rows) - value.pieces[-1].shape[0]
    maxima = *others, replace(value, pieces=value.pieces[:-1])
    return replace(stage, rows=stage.rows.where(kept), row_owner=stage.row_owner[kept], maxima=maxima)


def _row(matrix: Sparse, row: int) -> tuple[Indices, Array]:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[span], matrix.data[span]


def _related(stage: Stage, threshold: float | None) -> Any:
    """Which series each recourse reads: its own, and those of recourse that is similar enough.

    Similarity is the share of noise-free constraints that two have in common: for items, of their components.
    """
    series = stage.columns.noise.stop - stage.columns.noise.start
    if threshold is None:
        return np.ones((stage.recourse_size, series), dtype=bool)
    matrix = stage.rows.matrix[np.flatnonzero(stage.row_owner < 0)].toarray() != 0
    recourse, noise = matrix[:, stage.columns.recourse].astype(float), matrix[:, stage.columns.noise]
    own, resources = recourse.T @ noise > 0, recourse[~noise.any(axis=1)]
    common = resources.T @ resources
    either = np.add.outer(common.diagonal(), common.diagonal()) - common
    return own | ((common > threshold * either) @ own) | ~own.any(axis=1, keepdims=True)
