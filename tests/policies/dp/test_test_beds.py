"""The field's test beds, against optima from separate dynamic programs that agree with the published ones."""

import pytest
from beds import DUAL_SOURCING, LOST_SALES, PERISHABLE

import spgym


def cases(table, first, longest_quick):
    """A case for each lead time. Only the last row's short ones are quick."""
    last = list(table)[-1]
    return [
        pytest.param(
            *row, lead, cost, marks=[] if row == last and lead <= longest_quick else pytest.mark.full
        )
        for row, costs in table.items()
        for lead, cost in enumerate(costs, first)
    ]


def solved(problem, cost):
    policy = spgym.make_policy("dp").fit(problem)
    assert policy.exact and not policy.warnings
    assert policy.predicted / (problem.horizon if problem.long_run else 1) == pytest.approx(cost, rel=5e-4)
    return policy


@pytest.mark.parametrize(("kind", "shortage", "lead", "cost"), cases(LOST_SALES, 1, 2))
def test_lost_sales(kind, shortage, lead, cost):
    demand = {"kind": kind, "mean": 5}
    solved(spgym.make_problem("replenishment", lead_time=lead, shortage_cost=shortage, demand=demand), cost)


@pytest.mark.parametrize(("life", "issue", "lead", "cost"), cases(PERISHABLE, 1, 1))
def test_perishables(life, issue, lead, cost):
    settings = {"shelf_life": life, "issue": issue, "lead_time": lead}
    solved(spgym.make_problem("replenishment", preset="perishable", **settings), cost)


@pytest.mark.parametrize(("backlog", "express", "lead", "cost"), cases(DUAL_SOURCING, 2, 2))
def test_dual_sourcing(backlog, express, lead, cost):
    links = [{"target": "shop", "lead_time": lead}, {"target": "shop", "lead_time": 0, "unit_cost": express}]
    solved(
        spgym.make_problem("supply-network", preset="dual-sourcing", links=links, shortage_cost=backlog), cost
    )


@pytest.mark.parametrize(("limit", "cost"), [({}, 332.177), ({"max_order": 65}, 395.372)])
def test_lot_sizing(limit, cost):
    solved(spgym.make_problem("replenishment", preset="lot-sizing", **limit), cost)


@pytest.mark.parametrize(
    ("mean", "setup", "backlog", "cost", "reorder_point", "level"),
    [(10, 64, 9, 35.022, 6, 40), (6, 5, 4, 8.034, 4, 10)],
    ids=["Zheng and Federgruen", "stockpyl"],
)
def test_set_ups_give_the_published_pairs(mean, setup, backlog, cost, reorder_point, level):
    settings = {"demand": {"mean": mean}, "setup_cost": setup, "shortage_cost": backlog}
    table = solved(spgym.make_problem("replenishment", preset="set-ups", **settings), cost).table()
    met = table[table["probability"] > 1e-6]
    stock, order = met["stock[item1]"], met["order[item1]"]
    assert order.tolist() == ((level - stock) * (stock <= reorder_point)).tolist()
