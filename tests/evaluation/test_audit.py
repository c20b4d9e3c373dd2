"""The audit, on a newsvendor whose true values are known, with policies that claim what they are told to."""

import json
from pathlib import Path

import numpy as np
import pytest

import spgym
from spgym.evaluation.baseline import RoundedPlan

PROBLEMS = Path(__file__).parents[1] / "data" / "problems"
UNITS = [1e-6, 1.0, 1e6]


class Stall(spgym.Problem):
    """Demand is uniform on 10 to 20. An order q in that range earns q - (q - 10)² / 10, at best 12.5."""

    sense = "profit"
    horizon: int = 1
    unit: float = 1.0
    fee: float = 0.0
    demand: spgym.Process = spgym.Uniform(low=10, high=20)

    def period(self, m):
        order, sold = m.action("order", high=40), m.recourse("sold")
        m.require("stock", sold <= order)
        m.require("demand", sold <= m.noise("demand"))
        m.earn("sales", 2 * self.unit * sold)
        m.pay("purchase", self.unit * (order + self.fee))


class Claimant(spgym.Policy):
    class Options(spgym.Policy.Options):
        order: float = 15.0
        claims: dict = {}  # noqa: RUF012
        risk: str = "mean"

    def learn(self, training):
        vars(self).update(self.options.claims)

    def act(self, situation):
        return self.options.order


def audited(*policies, episodes=1000, paths=None, **parameters):
    return spgym.evaluate(Stall(**parameters), list(policies), episodes, jobs=1, paths=paths).to_dict()


def claiming(order=15.0, **claims):
    return Claimant(order=order, claims=claims)


@pytest.mark.parametrize("unit", UNITS)
def test_a_beaten_bound_is_withdrawn_and_a_true_one_is_kept(unit):
    summary = audited(claiming(12, bound=11.7 * unit), claiming(bound=12.5 * unit), unit=unit)
    false, true = summary["policies"]
    assert false["bound"] is None and "withdrawn" in false["warnings"][0]
    assert true["bound"] == summary["best_bound"]["value"] == 12.5 * unit and true["warnings"] == []


def test_a_bound_is_not_withdrawn_by_luck():
    results = [
        spgym.evaluate(Stall(), claiming(bound=12.5), 5, seed, jobs=1, baseline=False) for seed in range(40)
    ]
    figures = [result.to_dict()["policies"][0] for result in results]
    assert max(each["mean"] for each in figures) > 14
    assert all(each["bound"] == 12.5 for each in figures)


def test_a_bound_on_the_process_is_not_judged_on_other_paths():
    (figures,) = audited(claiming(bound=12.5), paths=np.full((1000, 1), 20.0))["policies"]
    assert (figures["mean"], figures["bound"], figures["warnings"]) == (15, 12.5, [])


def test_foresight_that_a_policy_beats_is_withdrawn():
    class Blind(type(spgym.make_policy("hindsight"))):
        def outcomes(self, paths, traced):
            return super().outcomes(self.model.noise.observed(paths.noise / 2), traced)

    summary = audited(claiming(), Blind())
    assert summary["best_bound"] is None and "withdrawn" in summary["policies"][1]["warnings"][0]


@pytest.mark.parametrize("unit", UNITS)
def test_a_guarantee_must_hold_on_the_paths_of_its_set(unit):
    class Narrow(Claimant):
        def covers(self, noise):
            return noise[:, 0, 0] >= 12

    claims = {"guarantee": 9 * unit}
    true, false, narrow = audited(
        claiming(guarantee=5 * unit), claiming(**claims), Narrow(claims=claims), unit=unit
    )["policies"]
    assert (true["guarantee"], narrow["guarantee"]) == (5 * unit, 9 * unit)
    assert true["warnings"] == narrow["warnings"] == []
    assert false["guarantee"] is None and "withdrawn" in false["warnings"][0]


@pytest.mark.parametrize("unit", UNITS)
def test_a_policy_far_below_its_prediction_is_warned_of(unit):
    near, far = claiming(predicted=15 * unit), claiming(predicted=17 * unit)
    by_design = claiming(predicted=17 * unit, predicts_mean=False)
    figures = audited(near, far, by_design, unit=unit)["policies"]
    assert [len(each["warnings"]) for each in figures] == [0, 1, 0]
    assert "predicted" in figures[1]["warnings"][0]


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("asked", [[], ["expected-value"]])
def test_a_policy_far_below_the_mean_value_plan_is_warned_of(unit, asked):
    cautious = Claimant(order=8, risk="cvar")
    summary = audited(claiming(12), claiming(8), cautious, "random", *asked, unit=unit)
    assert [len(each["warnings"]) for each in summary["policies"]] == [0, 1, 0, 0] + [0] * len(asked)
    assert "expected-value" in summary["policies"][1]["warnings"][0]


def test_a_profit_near_zero_does_not_make_every_loss_large():
    assert audited(claiming(14, predicted=0.2), fee=12.4)["policies"][0]["warnings"] == []


def test_a_gap_is_shown_only_to_a_bound_that_some_policy_comes_near():
    assert audited(claiming(bound=24))["policies"][0]["gap"] == pytest.approx(1 - 12.5 / 24, abs=0.02)
    loose = audited(claiming(bound=27))
    assert loose["policies"][0]["gap"] is loose["gaps_to"] is None and loose["best_bound"]["value"] == 27
    tight = audited(claiming(bound=12.5), claiming(40))
    assert tight["policies"][1]["gap"] == pytest.approx(22.5 / 12.5, abs=0.05)


def test_hindsight_is_no_useful_bound_on_lost_sales_with_a_lead_time(run):
    status, text, _ = run(
        f"evaluate --env {PROBLEMS}/lead_time.py:Lead --set lead=3 --episodes 50 --jobs 1 "
        "--policy base-stock --policy hindsight"
    )
    assert status == 0 and "no useful bound is known" in text and " gap " not in text.split("\n")[2] + " "


def test_gaps_are_to_an_exact_optimum_however_far():
    result = spgym.evaluate(Stall(), [claiming(1, predicted=12.5, exact=True), "hindsight"], 50, jobs=1)
    assert result.to_dict()["policies"][0]["gap"] == pytest.approx(11.5 / 12.5)
    assert "The optimum is 12.500" in repr(result)
    assert audited(claiming(predicted=11, exact=True))["best_bound"] is None


@pytest.mark.parametrize("method", ["sddp", "hindsight"])
def test_myopic_settling_that_loses_is_named(method, tmp_path):
    spgym.evaluate(f"{PROBLEMS}/hydro.py:Hydro", method, 200, jobs=1).save(tmp_path)
    assert "after_noise" in " ".join(spgym.load_result(tmp_path).to_dict()["policies"][0]["warnings"])


def test_myopic_settling_that_loses_little_is_not_warned_of(small_ato):
    assert small_ato.model.myopic_recourse
    assert spgym.evaluate(small_ato, "hindsight", 50, jobs=1).to_dict()["policies"][0]["warnings"] == []


def test_a_short_sighted_window_is_warned_of_and_the_remedy_works():
    specs = ["expected-value:lookahead=3", "expected-value:lookahead=3,end_value=true"]
    problem = spgym.make_problem("newsvendor", horizon=12)
    short, valued = spgym.evaluate(problem, specs, 30, jobs=1).to_dict()["policies"]
    assert short["mean"] < 0 and "end_value=true" in short["warnings"][-1]
    assert valued["mean"] > 60 and valued["warnings"] == []


def test_warnings_reach_the_table_the_report_the_stored_result_and_a_plan(tmp_path):
    policy = claiming(warnings=["it stopped early; raise iterations"]).fit(Stall())
    result = spgym.evaluate(policy.problem, [policy, claiming(8)], 60, jobs=1)
    result.save(tmp_path)
    plan = spgym.plan(policy, jobs=1)
    for text in (
        repr(result),
        result._repr_html_(),
        (tmp_path / "report.html").read_text("utf-8"),
        repr(plan),
    ):
        assert "it stopped early" in text
    assert spgym.load_result(tmp_path).to_dict() == result.to_dict()
    assert plan.to_dict()["warnings"] == ["Claimant: it stopped early; raise iterations"]
    assert "far worse" in spgym.plan(claiming(8), Stall(), jobs=1).warnings[0]
    assert spgym.plan(claiming(), Stall(), jobs=1).warnings == []


def test_a_backtest_is_audited():
    import pandas as pd

    history = pd.Series(
        np.random.default_rng(0).uniform(10, 20, 300), pd.date_range("2024-01-01", periods=300)
    )
    figures = spgym.backtest(Stall(), [claiming(), claiming(5)], history, jobs=1).to_dict()["policies"]
    assert figures[0]["warnings"] == [] and "far worse" in figures[1]["warnings"][0]


def test_a_study_is_audited_when_run_and_when_resumed(tmp_path, run):
    file = tmp_path / "study.toml"
    file.write_text(
        'episodes = 50\npolicies = ["expected-value:lookahead=3", "dldr"]\n'
        '[[problems]]\nenv = "newsvendor"\nset = {horizon = 12}\n'
    )
    assert "Warning: expected-value:lookahead=3: it does far worse" in run("study --jobs 1", file)[1]
    myopic, rule = json.loads(run("study --json --jobs 1", file)[1])["rows"]
    assert "lookahead" in myopic["warnings"][-1] and rule["warnings"] == []


class Orders(spgym.Policy):
    """Order a fixed quantity in every `cycle`-th period."""

    class Options(spgym.Policy.Options):
        quantity: float
        cycle: int = 1

    stationary = True

    def act(self, situation):
        return self.options.quantity * (situation.period % self.options.cycle == 0)


@pytest.mark.parametrize(
    ("parameters", "policy", "steady"),
    [
        ({"backlog": True}, Orders(quantity=4), False),
        ({"initial_stock": 180}, Orders(quantity=4), False),
        ({}, Orders(quantity=4), True),
        ({"horizon": 90, "demand": {"season": [1] * 15 + [4] * 15}}, Orders(quantity=4), True),
        ({"horizon": 110, "demand": {"season": [1] * 15 + [4] * 15}}, Orders(quantity=4), False),
        ({"horizon": 20, "demand": {"season": [1] * 15 + [4] * 15}}, Orders(quantity=4), False),
        ({"demand": {"season": [1, 1, 1, 1, 1, 1.2, 1.2]}}, Orders(quantity=4), True),
        ({"setup_cost": 2000, "demand": spgym.Discrete(values=[5])}, Orders(quantity=150, cycle=30), True),
    ],
    ids=[
        "growing backlog",
        "short warm-up",
        "steady",
        "seasons",
        "part season",
        "no season",
        "weeks",
        "cycle",
    ],
)
def test_a_long_run_that_has_not_settled_is_reported(parameters, policy, steady):
    problem = spgym.make_problem("replenishment", **parameters)
    warnings = spgym.evaluate(problem, policy, 200, jobs=1, baseline=False).to_dict()["policies"][0][
        "warnings"
    ]
    assert ["not that of the long run" in each for each in warnings] == ([] if steady else [True])


def test_an_optimum_of_zero_is_not_withdrawn_for_rounding():
    problem = spgym.make_problem("replenishment", holding_cost=0, lead_time=1, demand={"mean": 3})
    (figures,) = spgym.evaluate(problem, "dp", 100, jobs=1).to_dict()["policies"]
    assert figures["mean"] == 0 and figures["predicted"] > 0 and figures["warnings"] == []


@pytest.mark.parametrize("periods", [{}, {"warmup": 5, "horizon": 10, "holding_cost": 0.001}])
def test_no_unasked_plan_solves_hundreds_of_integer_programs(periods):
    problem = spgym.make_problem("replenishment", setup_cost=64, **periods)
    assert not RoundedPlan().fit(problem).plan.model.integer_periods.any()
    short = problem.replace(long_run=False, warmup=0, horizon=12)
    assert RoundedPlan().fit(short).plan.model.integer_periods.all()


def test_rounding_around_a_cost_of_zero_is_no_loss():
    """Known demand is met exactly, so all totals are rounding errors, of which some are many times others."""

    class Known(spgym.Problem):
        sense = "cost"
        horizon: int = 5
        demand: spgym.Process = spgym.Normal(mean=100, sd=0)

        def period(self, m):
            left = m.next("stock", m.state("stock") + m.action("order") - m.noise("demand"))
            m.pay("mismatch", m.maximum(left, -9 * left))

    for each in spgym.evaluate(Known(), ["ldr", "sddp"], 20, jobs=1).to_dict()["policies"]:
        assert abs(each["mean"]) < 1e-6 and each["warnings"] == []


class Spare(spgym.Problem):
    """A rare rush order pays for keeping 1,000 ready: that earns 1,998.5, and one alone earns 1,499."""

    demand: spgym.Process = spgym.Discrete(values=[1, 1000], probabilities=[0.999, 0.001])

    def period(self, m):
        order = m.action("order")
        m.earn("sales", 1500 * m.serve(m.noise("demand"), order))
        m.pay("purchase", order)


def test_episodes_that_miss_a_rare_outcome_refute_nothing_and_bound_nothing():
    best, hindsight = spgym.evaluate(Spare(), ["sddp", "hindsight"], 100, jobs=1).to_dict()["policies"]
    assert best["bound"] == pytest.approx(1998.5) and hindsight["mean"] == pytest.approx(1499)
    assert hindsight["bound"] is None
    for each in best, hindsight:
        (warning,) = each["warnings"]
        assert "rare, large values of demand" in warning


def test_a_rare_outcome_that_only_the_baseline_misses_gives_no_warning():
    assert spgym.evaluate(Spare(), "sddp", 10_000, jobs=1).to_dict()["policies"][0]["warnings"] == []


def test_a_plan_that_runs_into_a_hard_constraint_names_a_remedy_and_does_not_stop_the_others(monkeypatch):
    class NeverShort(spgym.Problem):
        sense = "cost"
        horizon: int = 2
        demand: spgym.Process = spgym.Discrete(values=[0, 10])

        def period(self, m):
            supply = m.action("order", high=12) + m.action("rush", high=2, after_noise=True)
            left = m.next("stock", m.state("stock") + supply - m.noise("demand"))
            m.require("never short", left >= 0)
            m.pay("holding", left)

    with pytest.raises(spgym.SolveError, match=r"never short.*Give the constraint a penalty"):
        spgym.evaluate(NeverShort(), "expected-value", 20, jobs=1)
    monkeypatch.setattr(
        "spgym.evaluation.rollouts.refusals", lambda _: {"expected-value": None, "aarc": None}
    )
    summary = spgym.evaluate(NeverShort(), "all", 20, jobs=1).to_dict()
    assert [each["name"] for each in summary["policies"]] == ["aarc"]
    assert "never short" in summary["skipped"]["expected-value"]


class DryYear(spgym.Problem):
    """Water and energy have different units, and fuel is burnt only if `inflow` less `loss` is under 3."""

    sense = "cost"
    inflow: spgym.Process = spgym.Discrete(values=[0, 10])
    loss: spgym.Process = spgym.Discrete(values=[0])

    def period(self, m):
        lacking = 1e6 * (3 - m.noise("inflow") + m.noise("loss"))
        fuel = m.action("fuel", after_noise=True)
        m.pay("fuel", fuel)
        m.pay("blackout", 10 * m.maximum(lacking - fuel, 0))


def test_an_estimated_limit_allows_for_the_least_noise():
    (sddp,) = spgym.evaluate(DryYear(), "sddp", 50, jobs=1).to_dict()["policies"]
    assert sddp["bound"] == pytest.approx(1.5e6) and sddp["warnings"] == []


def test_an_estimated_limit_that_binds_is_named_and_voids_the_bound():
    problem = DryYear(inflow=spgym.Discrete(values=[4, 10]), loss=spgym.Discrete(values=[0, 3]))
    (sddp,) = spgym.evaluate(problem, "sddp", 50, jobs=1).to_dict()["policies"]
    assert sddp["bound"] is None and "fuel reached an upper limit" in sddp["warnings"][0]


def test_a_faulty_action_names_its_policy():
    def careless(now):
        return np.nan

    with pytest.raises(spgym.InputError, match=r"^careless: the action's order is NaN"):
        spgym.evaluate(Stall(), careless, 2, jobs=1)


def test_a_problem_without_an_optimum_has_no_bound():
    class Windfall(Stall):
        def period(self, m):
            order = m.action("order")
            m.earn("sales", 2 * order - m.maximum(order - m.noise("demand"), 0))

    class Greedy(spgym.Policy):
        def learn(self, training):
            self.bound = 1e6

        def act(self, now):
            return self.model.action_high

    (run,) = spgym.evaluate(Windfall(), Greedy(), 20, jobs=1).to_dict()["policies"]
    assert run["bound"] is None and "order reached an upper limit" in run["warnings"][0]


def test_paths_far_above_the_process_meet_the_estimated_limit():
    paths = np.full((3, 1, 1), 5000.0)
    problem = spgym.make_problem("newsvendor", horizon=1)
    (run,) = spgym.evaluate(problem, "two-stage", jobs=1, train=paths, paths=paths).to_dict()["policies"]
    assert "order reached an upper limit" in run["warnings"][0]


def test_no_gap_is_a_share_of_a_bound_near_zero():
    result = spgym.evaluate(Stall(fee=12.5), claiming(bound=1e-4), 100, jobs=1)
    assert result.to_dict()["policies"][0]["gap"] is None and "is about zero" in repr(result)
