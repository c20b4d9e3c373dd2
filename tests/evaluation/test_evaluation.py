import gymnasium
import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.evaluation.statistics import cvar

SMALL_ATO = {"n_items": 3, "n_components": 5, "n_machines": 2, "horizon": 3}


def order_up_to_15(now):
    return (15 - now["stock"]).clip(min=0)


def test_figures_match_scipy_and_a_closed_form():
    result = spgym.evaluate("newsvendor", [order_up_to_15, "hindsight"], episodes=4000, seed=3)
    totals = result.totals().to_numpy()
    rule, hindsight = result.to_dict()["policies"]
    assert rule["ci95"] == pytest.approx(
        stats.t.interval(0.95, 3999, totals[:, 0].mean(), stats.sem(totals[:, 0]))
    )
    assert rule["cvar95"] == pytest.approx(np.sort(totals[:, 0])[:200].mean())
    assert rule["worst"] == totals[:, 0].min()
    assert sum(rule["terms"].values()) == pytest.approx(rule["mean"])
    assert rule["share_of_hindsight"] == pytest.approx(rule["mean"] / hindsight["mean"])
    assert hindsight["mean"] == pytest.approx(0.4 * 45, abs=3 * hindsight["stderr"])
    assert hindsight["roi"] == pytest.approx(0.4)
    assert hindsight["bound"] == pytest.approx(hindsight["mean"] + 1.645 * hindsight["stderr"], rel=1e-5)
    assert rule["gap"] == pytest.approx(1 - rule["mean"] / hindsight["bound"])


def test_paired_test_matches_scipy():
    result = spgym.evaluate("newsvendor", [order_up_to_15, lambda now: 15.2 - now["stock"]], episodes=30)
    (pair,), expected = result.to_dict()["pairs"], stats.ttest_rel(*result.totals().to_numpy().T)
    assert pair["p_value"] == pytest.approx(expected.pvalue)
    assert pair["ci95"] == pytest.approx(tuple(expected.confidence_interval()))


def test_a_cost_problem_reports_costs_with_the_worst_highest():
    figures = spgym.evaluate("flexible-commitment", ["expected-value"], episodes=40).to_dict()["policies"][0]
    assert 0 < figures["mean"] < figures["cvar95"] <= figures["worst"]
    assert figures["roi"] is None


def test_cvar_counts_the_edge_in_part():
    assert cvar(np.arange(30.0), 0.05) == pytest.approx((0 + 0.5 * 1) / 1.5)


def test_one_episode_has_no_interval():
    figures = spgym.evaluate("newsvendor", ["random", "hindsight"], episodes=1).to_dict()
    assert figures["policies"][0]["ci95"] is figures["pairs"][0]["p_value"] is None


@pytest.mark.parametrize("policy", ["random", "expected-value", "dldr:scenarios=40", "hindsight"])
def test_an_episode_does_not_depend_on_how_many_are_run(policy):
    problem = spgym.make_problem("ato-multistage", **SMALL_ATO)
    few, many = (spgym.evaluate(problem, policy, episodes=count, seed=5).totals() for count in (7, 1100))
    np.testing.assert_allclose(few, many[:7], rtol=1e-12)


def test_fitting_paths_are_not_evaluation_paths():
    model = spgym.make_problem("newsvendor").model
    fitting = spgym.Training(model, seed=0).scenarios(200).noise
    assert not np.isin(fitting, model.noise.episodes(0, 0, 2000).noise).any()


def reachable_arrays(thing, seen):
    """Every array that a policy could get at from what it is handed."""
    if id(thing) in seen or isinstance(thing, type | str):
        return
    seen[id(thing)] = thing
    if isinstance(thing, np.ndarray):
        yield thing
        children = [thing.base]
    elif isinstance(thing, dict):
        children = thing.values()
    else:
        children = thing if isinstance(thing, list | tuple) else getattr(thing, "__dict__", {}).values()
    for child in list(children):
        yield from reachable_arrays(child, seen)


@pytest.mark.parametrize("preset", ["independent", "correlated"])
def test_nothing_handed_to_a_policy_holds_the_future(preset):
    problem = spgym.make_problem("newsvendor", preset=preset)
    paths = problem.model.noise.episodes(0, 0, 5)
    periods = []

    def spy(now):
        future = np.r_[paths.noise[:, now.period :].ravel(), paths.memory[:, now.period + 1 :].ravel()]
        arrays = [array for array in reachable_arrays(now, {}) if array.dtype == float]
        assert not any(np.isin(array, future).any() for array in arrays)
        np.testing.assert_array_equal(now.history, paths.noise[:, : now.period])
        periods.append(now.period)
        return 15.0

    spgym.evaluate(problem, [spy], episodes=5, jobs=1)
    assert periods == [0, 1, 2]


def test_a_users_class_is_fitted_and_may_answer_by_field():
    class MeanOrder:
        def fit(self, problem):
            self.level = problem.model.noise.mean()[0, 0]

        def act(self, now):
            return {"order": (self.level - now["stock"]).clip(min=0)}

    totals = spgym.evaluate("newsvendor", [MeanOrder, order_up_to_15], episodes=20).totals()
    assert list(totals) == ["MeanOrder", "order_up_to_15"]
    np.testing.assert_allclose(totals["MeanOrder"], totals["order_up_to_15"], rtol=1e-9)


@pytest.mark.parametrize("spec", ["dldr:scenarios=60,memory=all", "expected-value"])
def test_a_fitted_policy_drives_a_gymnasium_loop(spec):
    env = gymnasium.make("spgym:ato-multistage-v0", **SMALL_ATO)
    policy = spgym.make_policy(spec).fit(env.unwrapped.problem)
    totals = []
    for episode in range(3):
        (observation, _), total, ended = env.reset(seed=None if episode else 4), 0.0, False
        while not ended:
            observation, reward, ended, _, _ = env.step(policy(observation))
            total += reward
        totals.append(total)
    expected = spgym.evaluate(env.unwrapped.problem, [policy], episodes=3, seed=4).totals()
    assert totals == pytest.approx(expected.iloc[:, 0].tolist(), rel=1e-9)


def test_runs_of_one_method_get_distinct_names():
    result = spgym.evaluate(
        "newsvendor", ["ldr:scenarios=20", "ldr:scenarios=30", "random", "random"], episodes=2
    )
    assert list(result.summary().index) == ["ldr:scenarios=20", "ldr:scenarios=30", "random", "random #2"]


def test_more_episodes_than_paths_are_refused():
    with pytest.raises(spgym.InputError, match="only 2"):
        spgym.evaluate("newsvendor", ["random"], episodes=3, paths=np.ones((2, 3, 1)))


def test_a_function_may_read_fields_or_columns_but_not_one_episode():
    by_field, by_column = (lambda now: 16 - now["stock"]), (lambda now: 16 - now[:, 1])
    totals = spgym.evaluate("newsvendor", [by_field, by_column], 20).totals().to_numpy()
    assert (totals[:, 0] == totals[:, 1]).all()
    with pytest.raises(spgym.InputError, match=r"batch of episodes.*period, stock"):
        spgym.evaluate("newsvendor", lambda now: 16 - now[1], 20)
