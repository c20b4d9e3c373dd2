"""Each problem's rewards against a plain loop written from its paper's equations.

A loop draws a path and feasible actions, and yields (action, noise, reward) for each period.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import spgym

APPENDIX = Path(__file__).parents[2] / "examples" / "gose-appendix-a.txt"


def plus(x):
    return np.maximum(x, 0)


def assemble_to_order(p, rng):
    stock = p.initial_stock
    for t in range(p.horizon):
        produce = rng.uniform(0, 500, len(p.components)) * p.bom.sum(axis=1)
        produce /= max(1, (p.processing_time @ produce / p.capacity).max())
        demand = rng.uniform(0, 500, len(p.items))
        holding = p.holding_cost * (t < p.horizon - 1)
        gain = p.price + p.lost_sale_penalty + holding @ p.bom
        sold = linprog(-gain, p.bom, stock + produce, bounds=[(0, d) for d in demand]).x
        stock = stock + produce - p.bom @ sold
        if p.stock_limit is not None:
            stock = np.minimum(stock, p.stock_limit)
        costs = p.component_cost @ produce + holding @ stock + p.lost_sale_penalty @ (demand - sold)
        yield produce, demand, p.price @ sold - costs


def newsvendor(p, rng):
    x = p.initial_stock
    for t in range(p.horizon):
        u, d = rng.uniform(0, 30, 2)
        x += u - d
        refund = p.price[t] * plus(-x) if t == p.horizon - 1 else 0
        costs = p.unit_cost[t] * u + p.holding_cost[t] * plus(x) + p.backlog_cost[t] * plus(-x)
        yield [u], [d], p.price[t] * d - refund - costs


def flexible_commitment(p, rng):
    x, w = p.initial_stock, rng.uniform(0, 200, p.horizon)
    for t in range(p.horizon):
        q, d = rng.uniform(p.min_order[t], p.max_order[t]), rng.uniform(20, 130)
        x += q - d
        before = w[t - 1] if t else p.last_commitment
        cost = p.unit_cost[t] * q + p.holding_cost[t] * plus(x) + p.backlog_cost[t] * plus(-x)
        cost += p.order_above_penalty[t] * plus(q - w[t]) + p.order_below_penalty[t] * plus(w[t] - q)
        cost += p.commitment_up_penalty[t] * plus(w[t] - before)
        cost += p.commitment_down_penalty[t] * plus(before - w[t])
        cost -= p.salvage * plus(x) if t == p.horizon - 1 else 0
        ignored = rng.uniform(0, 200, p.horizon)
        yield [*(ignored if t else w), q], [d], -cost


def life_cycle(p, rng):
    stock = p.initial_stock
    for t in range(p.horizon):
        q, d = rng.uniform(0, 25) * (rng.random() < 0.7), rng.uniform(0, 17)
        stock += q - d
        last = t == p.horizon - 1
        shortage, holding = p.backlog_cost[t] + last * p.price[t], p.holding_cost[t] - last * p.salvage
        costs = p.unit_cost[t] * q + shortage * plus(-stock) + holding * plus(stock)
        yield [q], [d], p.price[t] * d - costs - p.setup_cost[t] * (q > 0)


def fleet_mix(p, rng):
    count = len(p.levels)
    pairs = [(j, k) for j in range(count) for k in range(j + 1)]
    by_unit, by_job = (
        np.array([[pair[i] == n for pair in pairs] for n in range(count)], float) for i in (0, 1)
    )
    none, eye, zero = np.zeros_like(by_unit), np.eye(count), np.zeros((count, count))
    # Columns: own jobs, hired jobs, unmet jobs, jobs short of the service level.
    rows = np.block(
        [
            [-by_job, -by_job, zero, -eye],
            [-by_job, -by_job, -eye, zero],
            [none, by_unit, zero, zero],
            [none, -by_unit, zero, zero],
        ]
    )
    fleet = None
    for t in range(p.horizon):
        asked, jobs = rng.integers(10, 400, count), rng.uniform(0, 1500, count)
        before, fleet = fleet, asked if t == 0 or p.resize_cost is not None else fleet
        cost = np.r_[none[0], p.external_cost[t] @ by_unit, p.penalty[t], [p.breach_cost] * count]
        limits = np.r_[-p.service_level * jobs, -jobs, p.max_external[t], -p.min_external[t]]
        second = linprog(cost, rows, limits, np.hstack([by_unit, none, zero, zero]), p.jobs_per_unit * fleet)
        resizing = p.resize_cost @ abs(fleet - before) if t and p.resize_cost is not None else 0
        yield asked, jobs, -(p.unit_cost @ fleet + second.fun + resizing)


def substitution(p, rng):
    count = len(p.products)
    pairs = [(i, j) for i in range(count) for j in range(i, count if p.substitute else i + 1)]
    supply, use = (np.array([[pair[i] == n for pair in pairs] for n in range(count)], float) for i in (0, 1))
    eye, zero = np.eye(count), np.zeros((count, count))
    cost = np.r_[[p.substitution_cost[pair] for pair in pairs], p.holding_cost, p.shortage_cost]
    for _ in range(p.horizon):
        x, demand = rng.uniform(0, 140, count) * (rng.random(count) < 0.7), rng.uniform(0, 140, count)
        x /= 1 if p.capacity is None else max(1, x.sum() / p.capacity)
        second = linprog(cost, A_eq=np.block([[use, zero, eye], [supply, eye, zero]]), b_eq=np.r_[demand, x])
        yield x, demand, -(p.unit_cost @ x + p.setup_cost @ (x > 0) + second.fun)


def conwip_yield(p, rng):
    started, stock, waiting = 0.0, [0.0] * p.shelf_life, [0.0] * p.patience
    for t in range(p.horizon):
        start = rng.uniform(0, min(p.capacity - started, 1000))
        demand, rate = rng.uniform(0, 800), rng.uniform(0.9, 1)
        stock, waiting = [rate * started, *stock], [demand, *waiting]
        shipped = min(sum(stock), sum(waiting))
        for queue, oldest_first in ((stock, True), (waiting, p.serve == "oldest")):
            rest = shipped
            for age in sorted(range(len(queue)), reverse=oldest_first):
                taken = min(rest, queue[age])
                queue[age], rest = queue[age] - taken, rest - taken
        profit = p.gross_profit * shipped - p.penalty * sum(waiting) - p.scrap_cost * stock[-1]
        started, stock, waiting = start, stock[:-1], waiting[:-1]
        yield [start], [demand, rate], p.discount ** (t + 1) * profit


def clearing_function(p, rng):
    wip, stock, mean = p.initial_wip, p.initial_stock, p.model.noise.mean().mean()
    for t in range(p.horizon):
        release, demand = rng.uniform(0, 2 * mean, 2)
        wip += release
        most = min(wip, p.capacity or np.inf, *(intercept + slope * wip for intercept, slope in p.segments))
        output = most * min(1, rng.uniform(0.5, 1.5))
        stock += output - demand
        later = p.holding_cost * plus(stock) + p.backlog_cost * plus(-stock)
        yield [release, output], [demand], -(p.discount**t) * (p.wip_cost * wip + p.discount * later)
        wip -= output


SMALL = {"n_items": 4, "n_components": 6, "n_machines": 2, "components_per_item": [2, 4]}
CASES = [
    (assemble_to_order, "ato-two-stage", {}),
    (
        assemble_to_order,
        "ato-two-stage",
        {**SMALL, "lost_sale_penalty": [1, 20, 3, 40], "initial_stock": 300},
    ),
    (assemble_to_order, "ato-multistage", {}),
    (assemble_to_order, "ato-multistage", {**SMALL, "stock_limit": 200, "lost_sale_penalty": 7}),
    (assemble_to_order, "ato-multistage", {**SMALL, "stock_limit": [0, np.inf, 50, 400, np.inf, 9]}),
    (newsvendor, "newsvendor", {}),
    (newsvendor, "newsvendor", {"preset": "correlated", "price": [2, 1.5, 3], "initial_stock": -4}),
    (flexible_commitment, "flexible-commitment", {}),
    (flexible_commitment, "flexible-commitment", {"preset": "a12"}),
    (life_cycle, "life-cycle", {"preset": "c1"}),
    (life_cycle, "life-cycle", {"preset": "c3", "setup_cost": 3, "initial_stock": 5}),
    (fleet_mix, "fleet-mix", {"horizon": 4}),
    (fleet_mix, "fleet-mix", {"horizon": 4, "min_external": [30, 0, 10], "max_external": 100}),
    (fleet_mix, "fleet-mix", {"horizon": 4, "preset": "p3-medium-beta-peaks", "resize_cost": [5, 8, 13]}),
    (fleet_mix, "fleet-mix", {"horizon": 2, "levels": list("abcde"), "costs": "p4"}),
    (substitution, "substitution", {}),
    (substitution, "substitution", {"preset": "10-wide-high", "horizon": 2}),
    (substitution, "substitution", {"preset": "5-normal-low-capacity"}),
    (conwip_yield, "conwip-yield", {}),
    (conwip_yield, "conwip-yield", {"preset": "15p1000n500"}),
    (conwip_yield, "conwip-yield", {"preset": "15p1000n500", "serve": "oldest"}),
    (conwip_yield, "conwip-yield", {"serve": "oldest", "patience": 4, "shelf_life": 1}),
    (clearing_function, "clearing-function", {"horizon": 12}),
    (clearing_function, "clearing-function", {"horizon": 12, "preset": "case16", "discount": 0.9}),
    (clearing_function, "clearing-function", {"instance": APPENDIX}),
]


@pytest.mark.parametrize(("loop", "name", "parameters"), CASES, ids=[case[1] for case in CASES])
def test_rewards_equal_a_plain_loop(loop, name, parameters):
    problem, rng, count = spgym.make_problem(name, **parameters), np.random.default_rng(1), 5
    episodes = [list(loop(problem, rng)) for _ in range(count)]
    actions, paths, rewards = (
        np.array([[period[i] for period in episode] for episode in episodes], dtype=float) for i in range(3)
    )
    envs = spgym.VectorEnv(problem, count)
    envs.reset(options={"paths": paths})
    for t in range(problem.horizon):
        _, reward, terminated, _, info = envs.step(actions[:, t])
        assert not info["repaired"].any()
        np.testing.assert_allclose(reward, rewards[:, t], rtol=1e-7, atol=1e-6)
        np.testing.assert_allclose(
            sum(info["terms"][term] for term in problem.model.terms), reward, atol=1e-6
        )
    assert terminated.all()
