import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spgym
from spgym.policies.step_rules import program as step_program
from spgym.policies.step_rules.decision_sets import distances, p_median


def test_the_norms():
    past, median = np.array([[[3.0, 1], [0, 0], [4, 0]]]), np.zeros((1, 3, 2))
    weighted = 0.35 * (0.35 * 4 + 0.65 * 0) + 0.65 * 4  # the paper's recurrence (6)
    for norm, expected in {"l1": 8, "l2": 26**0.5, "max": 4, "weighted": weighted}.items():
        assert distances(past, median, norm, 0.65).item() == pytest.approx(expected)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from(["l1", "l2", "max", "weighted"]))
def test_no_swap_improves_the_medians(seed, count, norm):
    points = np.random.default_rng(seed).integers(0, 4, (14, 2, 1)).astype(float)
    apart = distances(points, points, norm, 0.65)
    medians = set(p_median(apart, count).tolist())
    assert len(medians) == min(count, len(np.unique(points, axis=0)))
    total = apart[:, list(medians)].min(axis=1).sum()
    for leaves, joins in itertools.product(medians, range(14)):
        assert apart[:, [*(medians - {leaves}), joins]].min(axis=1).sum() >= total - 1e-9


@pytest.mark.parametrize("compact", [True, False])
@pytest.mark.parametrize(
    "risk", [{}, {"risk": "cvar", "tail": 0.2}, {"risk": "mean-cvar", "tail": 0.1}, {"risk": "worst"}]
)
def test_an_expert_is_the_optimum_of_a_plain_model(plain, monkeypatch, compact, risk):
    monkeypatch.setattr(step_program, "_only_hinges", lambda model: compact)
    problem = spgym.make_problem("newsvendor", preset="correlated")
    paths = problem.model.noise.sample(40, np.random.default_rng(2)).noise
    policy = spgym.make_policy("sdr", experts=1, sets=[3, 5], norm="l1", **risk).fit(problem, paths=paths)
    m, orders = plain(), []
    for t, count in enumerate([1, 3, 5]):
        sets = policy.table().loc[t + 1, 1]
        medians = sets[[f"demand in period {k + 1}" for k in range(t)]].to_numpy()
        member = np.abs(paths[:, None, :t, 0] - medians).sum(axis=2).argmin(axis=1)
        assert sets["share of paths"].tolist() == pytest.approx(np.bincount(member, minlength=count) / 40)
        values = [m.variable() for _ in range(count)]
        orders.append([values[i] for i in member])
    assert policy.predicted == pytest.approx(m.best(m.profits(problem, paths[..., 0], orders), **risk))


@pytest.mark.parametrize("nonzeros", [0, 10**9])
def test_with_one_period_it_is_the_sample_problem(small_ato, monkeypatch, nonzeros):
    monkeypatch.setattr(step_program, "SIMPLEX_NONZEROS", nonzeros)
    problem = small_ato.replace(horizon=1)
    paths = problem.model.noise.sample(30, np.random.default_rng(0)).noise
    step, sample = (spgym.make_policy(name).fit(problem, paths=paths) for name in ("sdr", "two-stage"))
    assert step.predicted == pytest.approx(sample.predicted)


@settings(derandomize=True, deadline=None, max_examples=9)
@given(
    st.sampled_from(["newsvendor", "life-cycle", "flexible-commitment"]),
    st.sampled_from(["mean", "worst"]),
    st.floats(0.1, 5),
    st.integers(0, 1000),
)
def test_on_every_path_the_pool_is_no_worse_than_the_average_expert(name, risk, backlog_cost, seed):
    problem = spgym.make_problem(name, horizon=4, backlog_cost=backlog_cost)
    pool = spgym.make_policy("sdr", experts=3, scenarios=20, sets=4, risk=risk).fit(problem, seed=seed)
    experts = [copy.deepcopy(pool) for _ in range(3)]
    for i, expert in enumerate(experts):
        for period in expert.learnt["fits"][0]["rule"]:
            period["experts"] = [period["experts"][i]]
    pooled, *alone = (
        run.outcomes.totals for run in spgym.evaluate(problem, [pool, *experts], 200, jobs=1).runs
    )
    assert (pooled >= np.mean(alone, axis=0) - 1e-6).all()
    assert not np.array_equal(alone[0], alone[1])


def test_the_prediction_is_the_pool_on_all_training_paths():
    problem = spgym.make_problem("newsvendor")
    paths = problem.model.noise.sample(100, np.random.default_rng(0)).noise
    result = spgym.evaluate(problem, "sdr:scenarios=30", train=paths, paths=paths, jobs=1)
    figures = result.to_dict()["policies"][0]
    assert figures["predicted"] == pytest.approx(figures["mean"])
    assert "dealt to 3 of the experts" in figures["notes"][0]


@pytest.mark.parametrize(
    ("name", "preset", "mean"),
    [
        ("newsvendor", "independent", 16.3005),
        ("newsvendor", "correlated", 16.3005),
        ("flexible-commitment", "a12", 1084.4),
        pytest.param("flexible-commitment", "w12", 15_994, marks=pytest.mark.full),
    ],
)
def test_checked_means(name, preset, mean):
    result = spgym.evaluate(spgym.make_problem(name, preset=preset), "sdr", 100_000, jobs=1)
    assert result.totals().to_numpy().mean() == pytest.approx(mean, rel=0.005)


def test_a_wrong_number_of_counts_is_refused():
    with pytest.raises(spgym.InputError, match="sets: expected one count, or 2"):
        spgym.make_policy("sdr", sets=[3, 4, 5]).fit(spgym.make_problem("newsvendor"))
