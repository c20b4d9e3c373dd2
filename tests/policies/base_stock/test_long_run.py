"""base-stock in the long run, against published values and the textbook's recursions."""

import itertools

import numpy as np
import pytest
from beds import SERIAL
from scipy import stats

import spgym
from spgym.policies.base_stock import search
from spgym.simulation.episodes import play
from spgym.toolkit.inventory.order_up_to import OrderUpTo

FULL = pytest.mark.full


def fitted(env="replenishment", options=None, **settings):
    policy = spgym.make_policy("base-stock", **options or {}).fit(spgym.make_problem(env, **settings))
    assert not policy.warnings
    return policy


def played(policy, episodes=2000):
    model = policy.problem.model
    return play(model, policy.act, model.noise.episodes(0, 0, episodes), traced=20)


def cost_of(policy, episodes=2000):
    """The cost of a period, in each episode."""
    return -played(policy, episodes).totals / policy.model.counted


def assert_costs(policy, value, rounding=0.005):
    costs = cost_of(policy)
    error = 3 * costs.std() / len(costs) ** 0.5 + rounding
    assert costs.mean() == pytest.approx(value, abs=error)
    assert policy.predicted / policy.model.counted == pytest.approx(value, abs=error)


@pytest.mark.parametrize(("lead_time", "zipkin"), [(1, 5.55), (2, 6.32), (3, 6.86), (4, 7.27)])
def test_lost_sales_cost_what_zipkins_best_level_does(lead_time, zipkin):
    policy = fitted(lead_time=lead_time)
    assert policy.learnt["level"].shape == (1, 1)
    assert_costs(policy, zipkin)


def test_a_cap_comes_near_the_optimum_of_lost_sales(tmp_path):
    fitted(options={"cap": True}, lead_time=4).save(tmp_path / "capped.spgym")
    policy = spgym.load_policy(tmp_path / "capped.spgym")
    assert 6.8359 < cost_of(policy).mean() < 1.02 * 6.8359
    assert played(policy).actions.max() == policy.learnt["cap"][0, 0]


def test_a_cap_is_dropped_where_it_cannot_gain():
    assert fitted(options={"cap": True}, backlog=True, lead_time=1).learnt["cap"].tolist() == [[np.inf]]


def test_independent_items_each_get_their_published_pair_or_their_fractile():
    policy = fitted(
        items=["Zheng and Federgruen", "stockpyl", "no set-up"],
        backlog=True,
        setup_cost=[64, 5, 0],
        shortage_cost=[9, 4, 19],
        lead_time=[0, 0, 3],
        demand={"kind": "poisson", "mean": [10, 6, 2]},
    )
    assert policy.learnt["level"].tolist() == [[40, 10, stats.poisson(8).ppf(0.95)]]
    assert policy.learnt["reorder"][0, :2].tolist() == [6.5, 4.5]


@pytest.mark.full
def test_the_rule_does_not_depend_on_the_length_of_an_episode():
    policy = fitted(preset="set-ups", horizon=2, warmup=0)
    assert policy.notes == ["the rule: order[item1] up to 40 when the position is below 6.5"]
    assert policy.predicted == pytest.approx(2 * 35.022, rel=0.002)


def test_levels_repeat_with_the_season():
    means = np.array([5, 6, 8, 6])
    policy = fitted(
        backlog=True, lead_time=1, demand={"kind": "poisson", "mean": 1, "season": means.tolist()}
    )
    assert (
        policy.learnt["level"][:, 0].tolist() == stats.poisson(means + np.roll(means, -1)).ppf(0.9).tolist()
    )


def test_packs_follow_the_best_rule_of_whole_packs():
    """Under (R, nQ) the position after ordering is uniform on R + 1 to R + Q."""
    demand = np.arange(60)
    left = np.arange(40)[:, None] - demand
    by_position = np.maximum(left, -9 * left) @ stats.poisson(10).pmf(demand)
    policy = fitted(backlog=True, lead_time=1, pack_size=6)
    assert_costs(policy, np.convolve(by_position, np.ones(6) / 6, "valid").min())
    outcomes = played(policy)
    assert not (outcomes.actions % 6).any() and not outcomes.repairs.any()


@pytest.mark.full
def test_a_minimum_order_is_kept_and_comes_near_the_optimum():
    x, demand = np.arange(-40, 80), np.arange(30)
    mass, left, value = stats.poisson(5).pmf(demand), x[:, None] - demand, np.zeros(len(x))
    for _ in range(300):  # value iteration
        kept = (np.maximum(left, -9 * left) + np.interp(left, x, value)) @ mass
        ordered = np.r_[np.minimum.accumulate(kept[::-1])[::-1][12:], [np.inf] * 12]
        value, before = np.minimum(kept, ordered), value
    policy = fitted(backlog=True, min_order=12)
    assert cost_of(policy).mean() == pytest.approx((value - before)[40], rel=0.006)
    outcomes = played(policy)
    assert outcomes.actions[outcomes.actions > 0].min() == 12 and not outcomes.repairs.any()


@pytest.mark.parametrize(("issue", "optimum"), [("oldest", 14.954), ("newest", 15.921)])
def test_perishables_get_the_best_level_which_is_near_the_optimum(issue, optimum):
    policy = fitted(preset="perishable", issue=issue)
    cost = cost_of(policy).mean()
    assert optimum * 0.997 < cost < optimum * 1.03
    for step in (-1, 2):
        policy.learnt["level"] += step
        assert cost_of(policy).mean() > cost


def clark_scarf(shortage, lead_time, levels=None):
    """The long-run cost of these echelon levels, or of the best, on the preset `serial`."""
    step, local, leads = 0.05, np.array([1, 0.5, 0.2, 0.1]), [lead_time, 3, 4, 2]
    x, cuts = step * np.arange(-3000, 4000), step * (np.arange(400) + 0.5)
    mass = np.diff(np.r_[0, stats.norm(5, 2).cdf(cuts)])  # demand is floored at zero
    echelon, cost = local - np.r_[local[1:], 0], (shortage + local[0]) * np.maximum(-x, 0)
    for j, lead in enumerate(leads):
        cost = cost + echelon[j] * x
        for _ in range(lead + (j == 0)):
            cost = np.convolve(np.r_[[cost[0]] * (len(mass) - 1), cost], mass, "valid")
        level = x[cost.argmin()] if levels is None else levels[j]
        cost = np.interp(np.minimum(x, level), x, cost)
    # Stock in transit is free here, and upstream echelons pay after the period's demand.
    return cost[-1] - mass @ (cuts - step / 2) * (local[1:] @ leads[:-1] + echelon[1:].sum())


@FULL
@pytest.mark.parametrize(("shortage", "lead_time"), list(itertools.product(SERIAL, range(1, 5))))
def test_echelon_levels_meet_clark_and_scarfs_optimum(shortage, lead_time):
    links = spgym.make_problem("supply-network", preset="serial").plain()["links"]
    links[0]["lead_time"] = lead_time
    policy = fitted("supply-network", preset="serial", links=links, shortage_cost=shortage)
    optimum = SERIAL[shortage][lead_time - 1]
    assert clark_scarf(shortage, lead_time) == pytest.approx(optimum, rel=1e-3)
    assert clark_scarf(shortage, lead_time, policy.learnt["level"][0]) < 1.003 * optimum
    assert_costs(policy, optimum, rounding=0.003 * optimum)


def dual_index(express, regular, demand):
    """The cost of each episode of the preset `dual-sourcing`, in which a regular order takes two periods."""
    stock, next_due, total = np.zeros((3, len(demand)))
    for t, sold in enumerate(demand.T):
        rushed = np.maximum(express - stock, 0)
        ordered = np.maximum(regular - stock - next_due - rushed, 0)
        left = stock + rushed - sold
        total += (20 * rushed + np.maximum(5 * left, -495 * left)) * (t >= 100)
        stock, next_due = left + next_due, ordered
    return total / 100


def test_two_suppliers_get_the_best_dual_index():
    policy = fitted("supply-network", preset="dual-sourcing")
    demand = policy.model.noise.episodes(0, 0, 1000).noise[..., 0]
    costs = {pair: dual_index(*pair, demand) for pair in itertools.product(range(2, 7), range(6, 13))}
    best = min(costs, key=lambda pair: costs[pair].mean())
    assert tuple(policy.learnt["level"][0, ::-1]) == best
    assert cost_of(policy, 1000) == pytest.approx(costs[best])


@FULL
def test_a_capped_dual_index_comes_near_the_optimum():
    assert_costs(fitted("supply-network", {"cap": True}, preset="dual-sourcing"), 23.071, rounding=0.03)


@FULL
def test_a_short_warehouse_is_shared_and_no_level_can_gain():
    policy = fitted("supply-network", preset="distribution")
    outcomes, levels = played(policy), policy.learnt["level"].copy()
    assert not outcomes.repairs.any()
    shipped, held = outcomes.actions[:, 1:, :3], outcomes.states[:, :-1, 3]
    short = np.isclose(shipped.sum(axis=2), held) & (held > 0)
    assert short.mean() > 0.1 and (shipped[short] > 0).mean() > 0.95
    for move in (*np.eye(4), *-np.eye(4)):
        policy.learnt["level"] = levels + move
        assert played(policy).totals.mean() < outcomes.totals.mean() * 0.999


def test_a_search_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(search, "MOST_ROUNDS", 1)
    policy = spgym.make_policy("base-stock").fit(
        spgym.make_problem("replenishment", lead_time=8, shortage_cost=1)
    )
    assert "still improving" in policy.warnings[0]


def test_whole_orders_use_up_a_shared_capacity():
    problem = spgym.make_problem(
        "replenishment", items=list("abc"), capacity=8, size=[1, 1, 2], min_order=[0, 4, 0]
    )
    rule = OrderUpTo(problem.model, np.full((1, 3), 6.0), np.full((1, 3), 5.5))
    stock = np.array([[0, 6, 3], [5, 6, 2], [0, 2, 0], [5, 6, 5]], dtype=float)
    orders = rule.decision(0, stock, np.zeros((4, 0)))[:, :3]
    # Scaled and rounded down, the second is (0, 0, 3), and the third (2, 0, 2) without b's minimum.
    assert orders.tolist() == [[4, 0, 2], [1, 0, 3], [3, 0, 2], [1, 0, 1]]


def test_shops_that_lend_to_each_other_keep_their_own_positions():
    links = [{"target": "a"}, {"target": "b"}, {"source": "a", "target": "b"}, {"source": "b", "target": "a"}]
    problem = spgym.make_problem("supply-network", nodes=["a", "b"], customers=["a", "b"], links=links)
    rule = OrderUpTo(problem.model, *np.zeros((2, 1, 4)))
    assert rule.position(0, np.array([[3.0, 10.0]]), np.zeros((1, 0))).tolist() == [[3, 10, 10, 3]]
