import numpy as np
import pytest

from spgym.policies.sequential_bounding.cells import BoxCell, Interval, SampleCell
from spgym.processes import Noise

LAWS = [
    {"kind": "normal", "mean": 10, "sd": 8},
    {"kind": "truncated-normal", "mean": 10, "sd": 8, "high": 30},
    {"kind": "lognormal", "mean": 10, "sd": 5},
    {"kind": "uniform", "low": 2, "high": 9},
    {"kind": "beta", "a": 2, "b": 4, "low": 1, "high": 5},
    {"kind": "poisson", "mean": 6},
    {"kind": "discrete", "values": [0, 1, 4, 9, 10], "probabilities": [0.1, 0.2, 0.4, 0.25, 0.05]},
]


def law_of(process):
    return Noise({"demand": (process, ["demand"])}, 1).marginal(0, 0)


@pytest.mark.parametrize("process", LAWS, ids=lambda process: process["kind"])
def test_cells_agree_with_quadrature(process):
    law = law_of(process)
    draws = law.ppf((np.arange(40_000) + 0.5) / 40_000)
    cells = [part for half in BoxCell([Interval(law)]).split(0) for part in half.split(0)]
    assert sum(cell.mass for cell in cells) == pytest.approx(1)
    for cell in cells:
        side = cell.sides[0]
        inside = draws[(draws > side.a) & (draws <= side.b)]
        point = 0.9 * inside.mean()
        assert cell.mass == pytest.approx(len(inside) / len(draws), abs=1e-4)
        assert cell.mean[0] == pytest.approx(inside.mean(), abs=2e-3)
        assert cell.spread[0] == pytest.approx((inside - inside.mean()).clip(min=0).mean(), abs=2e-3)
        assert cell.excess(np.array([point]))[0] == pytest.approx(
            (inside - point).clip(min=0).mean(), abs=2e-3
        )
        assert cell.low[0] <= inside.min() <= inside.max() <= cell.high[0]


def test_a_single_atom_cannot_be_split():
    lower, upper = BoxCell([Interval(law_of({"kind": "discrete", "values": [0.1, 0.7]}))]).split(0)
    assert (lower.low, lower.high, lower.spread) == (0.1, 0.1, 0)
    assert (upper.low, upper.high, upper.spread) == (0.7, 0.7, 0)


def test_a_sample_keeps_its_series_together():
    lower, upper = SampleCell(np.array([[0.0, 1.0], [0.0, 3.0], [6.0, 10.0]])).split(0)
    assert (lower.mass, *lower.mean, *lower.spread) == pytest.approx((2 / 3, 0, 2, 0, 0.5))
    assert (upper.mass, *upper.mean) == pytest.approx((1 / 3, 6, 10))
