import json

import numpy as np
import pulp
import pytest

import spgym
from spgym.experiments.benchmark import robust
from spgym.robustness import guarantee_frontier, profitable_horizon, worst_case


def test_the_worst_corner_of_a_plain_function(corners):
    problem = spgym.make_problem("flexible-commitment", horizon=5)
    found = worst_case(problem, lambda now: {"commit": 100, "order": 100}, level=0.5, jobs=1)
    left = np.cumsum(100 - corners([65] * 5, [135] * 5), axis=1)
    assert found.value == pytest.approx(5000 + np.maximum(2 * left, -10 * left).sum(axis=1).max())
    assert (found.exact, found.tried, found.path.tolist()) == (True, 32, [[135.0]] * 5)


@pytest.mark.parametrize("name", ["paarc:lag=1", "sdr:experts=2,scenarios=40"])
def test_a_search_is_labelled_and_comes_close(name):
    problem = spgym.make_problem("life-cycle")
    policy = spgym.make_policy(name).fit(problem)
    exact, searched = (worst_case(problem, policy, corners=count, jobs=1) for count in (4096, 400))
    assert not searched.exact
    assert "search" in repr(searched)
    assert searched.tried < 420
    assert exact.value <= searched.value <= 1.01 * exact.value


def paper_horizon(m, problem, paths, gain):
    """The guarantee and horizon of the paper's model (21) to (35), with its big M, over the box's corners."""
    periods, big = problem.horizon, 500
    on = [m.variable(0, 1, "Integer") for _ in range(periods)] + [0]
    made = [m.rule(paths[:, :t]) for t in range(periods)]
    cost, end = ([m.rule(paths[:, : t + 1]) for t in range(periods)] for _ in range(2))
    totals = []
    for s, path in enumerate(paths.tolist()):
        left = total = 0
        for t, demand in enumerate(path):
            q, y, c, stops = made[t][s], cost[t][s], end[t][s], on[t] - on[t + 1]
            price, left = float(problem.price[t]), left + q - demand
            m.require([q >= 0, q <= big * on[t], y >= 0, stops >= 0, c <= big * stops])
            slopes = float(problem.holding_cost[t]), -float(problem.backlog_cost[t])
            m.require(y >= slope * left - big * (1 - on[t]) for slope in slopes)
            m.require(c <= value * left + big * (1 - stops) for value in (problem.salvage, price))
            total += price * demand * on[t] - q - y + c
        m.require([total >= gain * pulp.lpSum(on)])
        totals.append(total)
    return m.best(totals, "worst"), round(pulp.value(pulp.lpSum(on)))


def test_the_horizon_is_that_of_the_papers_model(plain, corners):
    demand = {"kind": "uniform", "low": [4, 8, 6, 3], "high": [6, 11, 9, 5]}
    problem = spgym.make_problem("life-cycle", horizon=4, price=[3, 2, 1.6, 0.8], demand=demand)
    found = profitable_horizon(problem, 2)
    guarantee, horizon = paper_horizon(plain(), problem, corners(*problem.model.noise.support()), 2)
    assert (found.best, found.longest, found.policy.model.horizon) == (horizon, 4, 3)
    assert found.guarantee == pytest.approx(guarantee)


@pytest.mark.parametrize("gain", [0, 8.1, [0] * 8 + [80, -80, 0, 0], 9])
def test_the_best_horizon_has_the_best_guarantee_of_those_that_beat_the_alternative(gain):
    found = profitable_horizon("life-cycle", gain, lag=1)
    totals = np.cumsum(np.broadcast_to(gain, 12))
    shorter = (spgym.make_problem("life-cycle", horizon=t + 1) for t in range(12))
    guarantees = np.array([spgym.make_policy("aarc", lag=1).fit(each).guarantee for each in shorter])
    beats = np.flatnonzero(guarantees >= totals)
    assert found.guarantees == pytest.approx(guarantees)
    assert found.best == (beats[guarantees[beats].argmax()] + 1 if len(beats) else 0)
    assert found.longest == beats.max(initial=-1) + 1


def test_horizons_and_frontiers_need_a_guarantee(small_ato):
    with pytest.raises(spgym.UnsupportedError, match="settling can change later rewards"):
        profitable_horizon(small_ato, 1)
    with pytest.raises(spgym.UnsupportedError, match="settling can change later rewards"):
        guarantee_frontier(small_ato)
    with pytest.raises(spgym.UnsupportedError, match="only costs"):
        profitable_horizon("flexible-commitment", 1)


@pytest.mark.parametrize(
    ("arguments", "key", "value"),
    [
        (["corners", "--policy", "paarc"], "label", "exact over all 16 corners"),
        (["frontier", "--slacks", "0,0.1", "--episodes", 20], "sense", "profit"),
        (["horizon", "--alternative", 6, "--policy", "aarc:lag=1"], "profitable", [3, 4]),
    ],
)
def test_the_command(tmp_path, arguments, key, value, run):
    arguments = [*arguments, "--env", "life-cycle", "--set", "horizon=4", "--jobs", 1]
    assert json.loads(run("stress", *arguments, "--json", "--plot", tmp_path / "plot.png")[1])[key] == value
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "life-cycle" in run("stress", *arguments)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["corner"], "did you mean 'corners'"),
        (["horizon"], "needs --alternative"),
        (["horizon", "--alternative", "1,2"], "one number or 12"),
        (["horizon", "--alternative", "nan"], "alternative"),
        (["horizon", "--alternative", 1, "--policy", "sdr"], "takes aarc"),
        (["frontier", "--level", 1], "--level does not apply"),
        (["frontier", "--slacks", "-1"], "slack"),
        (["frontier", "--slacks", "0;1"], "numbers joined by commas"),
        (["corners", "--corners", 0], "corners"),
    ],
)
def test_bad_input_is_named(arguments, message, run):
    code, _, errors = run("stress", *arguments, "--env", "life-cycle")
    assert code == 2
    assert message in errors


def test_the_benchmark_reports_a_missing_peer(monkeypatch):
    monkeypatch.setattr(robust.importlib.util, "find_spec", lambda name: None)
    (comparison,) = robust.affine_counterpart(quick=True)
    assert comparison.theirs is None
    assert "missing" in comparison.note
