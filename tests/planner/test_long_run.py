"""Results, plans and saved policies on long-run problems, with after-noise actions, and with no noise."""

import json

import numpy as np
import pandas as pd
import pytest

import spgym

SHORT = {"horizon": 6, "warmup": 4}


class Overtime(spgym.Problem):
    """Make ahead at 1 a unit. Once demand is seen, make up any lack at 3."""

    sense = "cost"
    horizon: int = 3
    long_run: bool = False
    warmup: int = 2
    demand: spgym.Process = spgym.Discrete(values=[2, 6])

    def period(self, m):
        stock, make = m.state("stock"), m.action("make", high=10)
        extra = m.action("extra", high=20, after_noise=True)
        left = m.next("stock", stock + make + extra - m.noise("demand"))
        m.require("served", left >= 0)
        m.pay("making", make + 3 * extra)
        m.pay("holding", 0.5 * left)


CERTAIN = """
import spgym

class Certain(spgym.Problem):
    sense = "cost"
    horizon: int = 3

    def period(self, m):
        left = m.next("stock", m.state("stock") + m.action("make", high=10) - 4)
        m.require("served", left >= 0)
        m.pay("holding", left)
"""


@pytest.mark.parametrize("long_run", [False, True])
def test_the_period_table_follows_the_stated_order_of_events(long_run, tmp_path):
    result = spgym.evaluate(Overtime(long_run=long_run), "expected-value", 8, jobs=1)
    result.save(tmp_path)
    table = pd.read_csv(tmp_path / "periods.csv")
    make, extra, left = (table[name] for name in ("action:make", "action:extra", "state:stock"))
    assert table["period"].tolist() == ([-1, 0] * long_run + [1, 2, 3]) * 8
    assert extra.any() and table["cost"].tolist() == pytest.approx(make + 3 * extra + 0.5 * left)
    change = left.groupby(table["episode"]).diff().dropna()
    assert change.tolist() == pytest.approx((make + extra - table["noise:demand"])[change.index])
    counted = table[table["period"] > 0].groupby("episode")["cost"].sum()
    assert counted.tolist() == pytest.approx(result.totals().iloc[:, 0].tolist())
    assert spgym.load_result(tmp_path).to_dict() == result.to_dict()


def test_a_plan_asks_for_demand_before_it_gives_an_after_noise_action():
    first = spgym.plan("expected-value", Overtime(), jobs=1)
    assert (first.action, first.horizon) == ({"make": 4}, 3) and "--demand" in repr(first)
    assert first.outcome["period"]["range90"] == pytest.approx([4 + 0.5 * 2, 4 + 3 * 2])
    last = spgym.plan(
        "expected-value",
        Overtime(),
        stock={"stock": 1, "so_far[make]": 3},
        demand={"demand": [2, 2, 6]},
        jobs=1,
    )
    assert last.action == {"extra": 2} and "the end of period 3" in repr(last)


def test_the_long_run_is_reported_by_period_too(tmp_path, run):
    problem = spgym.make_problem("replenishment", lead_time=2, **SHORT)
    policy = spgym.make_policy("expected-value").fit(problem)
    policy.save(tmp_path / "p.spgym")
    status, text, _ = run("evaluate --episodes 5 --jobs 1 --policy", tmp_path / "p.spgym")
    title, _, header, _, row = text.splitlines()[:5]
    assert (
        status == 0 and "warm-up of 4" in title and header.split()[:4] == ["policy", "per", "period", "mean"]
    )
    assert float(row.split()[1]) == pytest.approx(float(row.split()[2]) / 6, abs=0.01)
    plan = spgym.plan(policy, stock={"stock": 0, "on_order": 0}, episodes=5, jobs=1)
    assert "of the long run" in repr(plan) and plan.warnings == []
    assert plan.outcome["per_period"] == pytest.approx(plan.outcome["total"]["mean"] / 6)


def test_a_plan_names_the_part_of_a_pipeline_that_was_not_given():
    problem = spgym.make_problem("replenishment", lead_time=3, **SHORT)
    for stock, absent in [({}, "on_order"), ({"on_order[item1, 1]": 2}, "on_order[item1, 2]")]:
        plan = spgym.plan(lambda now: 5, problem, stock={"stock": 3} | stock, episodes=1, jobs=1)
        assert f"No stock was given for {absent}:" in plan.notes[0]


@pytest.mark.parametrize("problem", [Overtime(), Overtime(long_run=True)], ids=["finite", "long-run"])
def test_a_backtest_dates_each_period(problem):
    days = pd.date_range("2024-01-01", periods=80)
    history = pd.Series(np.random.default_rng(0).integers(1, 8, 80), days.strftime("%Y-%m-%d"))
    result = spgym.backtest(problem, "expected-value", history.set_axis(days), season="none", jobs=1)
    table = result.period_table()
    assert table["noise:demand"].tolist() == history[table["date"]].tolist()


def test_the_optimum_and_a_rules_gap_are_printed_and_studied(tmp_path, run):
    # With no lead time this is a newsvendor: 8 on hand costs 4.221 a period, and 10 costs 5.222.
    (tmp_path / "ten.py").write_text("def ten(now):\n    return 10 - now['stock']")
    text = run("evaluate --env replenishment --jobs 1 --policy dp --policy", f"{tmp_path}/ten.py:ten")[1]
    assert "(4.221 a period), from dp" in text
    row = next(line for line in text.splitlines() if line.startswith("ten"))
    assert float(row.split()[-1].rstrip("%")) == pytest.approx(100 * (5.222 / 4.221 - 1), abs=1)
    study = 'policies = ["dp", "ten.py:ten"]\nepisodes = 200\n[[problems]]\nenv = "replenishment"'
    (tmp_path / "s.toml").write_text(study)
    assert "per period" in run("study --jobs 1", tmp_path / "s.toml")[1]
    table = pd.read_csv(tmp_path / "s-results" / "table.csv")
    assert table["per_period"].tolist() == pytest.approx([4.221, 5.222], abs=0.1)


def test_a_gross_loss_in_the_long_run_is_warned_of():
    problem = spgym.make_problem("replenishment", lead_time=1, horizon=20, warmup=5)
    figures = spgym.evaluate(problem, lambda now: 1, 30, jobs=1).to_dict()["policies"][0]
    assert "far worse" in figures["warnings"][0]


def test_a_problem_with_no_noise_is_fitted_and_planned(tmp_path, run):
    (tmp_path / "certain.py").write_text(CERTAIN)
    env = f"{tmp_path}/certain.py:Certain"
    assert run("fit --policy expected-value --env", env, "--out", tmp_path / "p.spgym")[0] == 0
    plan = run("plan --json --jobs 1 --stock stock=1 --env", env, "--policy", tmp_path / "p.spgym")[1]
    assert json.loads(plan)["action"] == {"make": 3}
    assert run("describe", env, "--template", tmp_path)[0] == 0
    assert "no random process" in run("evaluate --policy random --history a.csv --env", env)[2]
