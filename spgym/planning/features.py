"""Features of the past, of which decision rules are linear functions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Sparse
from ..model import Model, Stage

ONE = 0  # the constant feature


@dataclass(frozen=True)
class Window:
    """Periods `start` to `end - 1`, and their data: [the state at the start | all noise | all memory]."""

    model: Model
    start: int
    end: int

    def noise(self, t: int) -> Indices:
        size = self.model.noise.size
        return self.model.state_fields.size + (t - self.start) * size + np.arange(size)

    def memory(self, t: int) -> Indices:
        size = self.model.noise.memory_size
        return self.noise(self.end)[0] + (t - self.start) * size + np.arange(size)

    def data(self, state: Array, noise: Array, memory: Array) -> Array:
        """A row for each path, from its starting state, and its noise and memory within the window."""
        return np.hstack([state, noise.reshape(len(state), -1), memory.reshape(len(state), -1)])

    def known(self, entered: Array, t: int, history: Array, memory: Array) -> Array:
        """The data as far as they are known in period `t`, for paths that `entered` in these states."""
        data = np.zeros((len(entered), self.noise(self.end)[0] + (self.end - self.start) * memory.shape[1]))
        data[:, : self.noise(t)[0]] = self.data(entered, history[:, self.start :], memory[:, :0])
        data[:, self.memory(t)] = memory
        return data


class Features:
    """Numbers each feature once. A feature is a weighted sum of data, less its value at `centre`.

    Its `side` is 0 for that deviation, +1 for its part above zero, and -1 for its part below, as a positive
    number. Products of two features arise where noise multiplies a decision.
    """

    def __init__(self, window: Window, centre: Array) -> None:
        self.window, self.centre = window, centre
        self.names = ["constant"]
        self.keys: list[Any] = [None]  # (entries, weights, side), or the two factors of a product
        self._numbers: dict[Any, int] = {}

    def __len__(self) -> int:
        return len(self.keys)

    def add(self, name: str, entries: Any, weights: Any, side: int = 0) -> int:
        prefix = {0: "", 1: "rise in ", -1: "fall in "}[side]
        return self._number(prefix + name, (tuple(map(int, entries)), tuple(map(float, weights)), side))

    def noise(self, t: int, series: int, side: int = 0) -> int:
        name = f"{self.window.model.stages[t].names[self.window.model.stages[t].columns.noise][series]} in period {t + 1}"
        return self.add(name, [self.window.noise(t)[series]], [1.0], side)

    def state(self, entry: int) -> int:
        name = self.window.model.stages[0].names[1 + entry]
        return self.add(f"{name} before period {self.window.start + 1}", [entry], [1.0])

    def product(self, a: int, b: int) -> int:
        return max(a, b) if ONE in (a, b) else self._number(f"{self.names[a]} × {self.names[b]}", (a, b))

    def values(self, data: Array) -> Array:
        """Every feature on every path."""
        plain = [i for i, key in enumerate(self.keys) if key is not None and len(key) == 3]
        values = np.ones((len(data), len(self)))
        values[:, plain] = evaluate(self.export(plain), data)
        for i, key in enumerate(self.keys):
            if key is not None and len(key) == 2:
                values[:, i] = values[:, key[0]] * values[:, key[1]]
        return values

    def export(self, numbers: Any) -> dict[str, Any]:
        """Some features, neither the constant nor products, as plain data for `evaluate`."""
        keys = [self.keys[i] for i in numbers]
        return {
            "names": [self.names[i] for i in numbers],
            "starts": np.cumsum([0, *(len(key[0]) for key in keys)]),
            "entries": np.array([entry for key in keys for entry in key[0]], dtype=np.intp),
            "weights": np.array([weight for key in keys for weight in key[1]]),
            "centres": np.array([self.centre[list(key[0])] @ key[1] for key in keys]),
            "sides": np.array([key[2] for key in keys]),
        }

    def _number(self, name: str, key: Any) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.keys)
            self.keys.append(key)
            self.names.append(name)
        return self._numbers[key]


def evaluate(features: dict[str, Any], data: Array) -> Array:
    shape = (len(features["sides"]), data.shape[1])
    matrix = sparse.csr_array((features["weights"], features["entries"], features["starts"]), shape)
    deviations = (matrix @ data.T).T - features["centres"]
    return np.where(features["sides"] == 0, deviations, np.maximum(features["sides"] * deviations, 0.0))


@dataclass(frozen=True)
class Basis:
    """Which features each decision reads, beside the constant.

    An action reads its signals over the last `memory` periods (None for all), and recourse reads every series
    over as many periods, ending with its own. `sides` is (0,) for linear rules and (1, -1) for deflected ones.
    """

    features: Features
    memory: int | None
    sides: tuple[int, ...] = (0,)
    similarity: float | None = None
    varied_start: bool = False  # paths enter the window in different states

    def action(self, t: int, entry: int) -> list[int]:
        features, window = self.features, self.features.window
        stage, noise = window.model.stages[t], window.model.noise
        signals = np.flatnonzero(stage.signal_owner == entry)
        read = []
        for past in self._recent(t):
            for side in self.sides:
                for row in signals:
                    series, weights = _row(stage.signals, row)
                    name = f"signal of {stage.names[stage.columns.action][entry]} in period {past + 1}"
                    known = series > 0
                    entries = window.noise(past)[series[known] - stage.columns.noise.start]
                    read.append(features.add(name, entries, weights[known], side))
                if not len(signals):
                    read += [features.noise(past, series, side) for series in range(noise.size)]
        # Memory that the noise in view does not give away, such as forecasts of later periods.
        hidden = noise.shock_size > noise.size and (t > window.start or self.varied_start)
        if hidden or (self.varied_start and t == window.start):
            read += [
                features.add(f"memory {i + 1} in period {t + 1}", [at], [1.0])
                for i, at in enumerate(window.memory(t))
            ]
        return list(dict.fromkeys(read + self._start(stage, entry if len(signals) else None)))

    def recourse(self, t: int) -> list[list[int]]:
        """The features of each recourse column. A cost maximum follows the state, so it reads everything."""
        features, window = self.features, self.features.window
        stage = window.model.stages[t]
        related = _related(stage, self.similarity)
        costs = stage.maximum_columns(overflow=False)[stage.columns.recourse]
        start = [] if len(stage.signal_owner) else self._start(stage, None)
        by_period = {
            past: np.array(
                [[features.noise(past, j, side) for j in range(related.shape[1])] for side in self.sides]
            )
            for past in (range(window.start, t + 1) if costs.any() else self._recent(t + 1))
        }
        everything = [int(number) for numbers in by_period.values() for number in numbers.flat]
        return [
            everything + self._start(stage, None)
            if cost
            else [int(number) for past in self._recent(t + 1) for number in by_period[past][:, series].flat]
            + start
            for cost, series in zip(costs, related, strict=True)
        ]

    def _recent(self, t: int) -> range:
        start = self.features.window.start
        return range(start if self.memory is None else max(start, t - self.memory), t)

    def _start(self, stage: Stage, entry: int | None) -> list[int]:
        """The starting state: all of it, or for an action with signals only the stock that it refills."""
        if not self.varied_start:
            return []
        states = np.arange(self.features.window.model.state_fields.size)
        if entry is not None and stage.stocks is not None and entry in stage.stocks.refill:
            columns = _row(stage.stocks.position, int(np.argmax(stage.stocks.refill == entry)))[0]
            states = columns[columns > 0] - 1
        return [self.features.state(int(state)) for state in states]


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
