"""Optima on the shipped ATO instances and their paths, computed with separate code."""

from pathlib import Path

import pytest

import spgym

DATA = Path(__file__).parents[1] / "data"
CHECKED = {
    "ato-10x30": {
        "hindsight": 263_490.363,
        "expected-value": 266_338.169,
        "ldr": 163_233.125,
        "dldr": 193_115.872,
    },
    "ato-35x50": {
        "hindsight": 167_198.392,
        "expected-value": 167_385.098,
        "ldr": 89_159.398,
        "dldr": 108_903.119,
    },
}


@pytest.mark.parametrize("name", CHECKED)
def test_checked_values(name):
    problem, paths = spgym.make_problem(instance=DATA / f"{name}.toml"), DATA / f"{name}-paths.csv"
    summary = spgym.evaluate(problem, list(CHECKED[name]), train=paths, paths=paths, jobs=1).summary()
    assert summary["predicted"].fillna(summary["mean"]).to_dict() == pytest.approx(CHECKED[name], rel=1e-6)


def test_dldr_on_fresh_paths():
    problem = spgym.make_problem(instance=DATA / "ato-10x30.toml")
    assert spgym.evaluate(problem, "dldr", episodes=20_000, jobs=1).summary()["mean"].item() == pytest.approx(
        209_700, rel=0.005
    )
