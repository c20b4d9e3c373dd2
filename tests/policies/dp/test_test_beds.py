"""The field's test beds, against optima from separate dynamic programs that agree with the published ones."""

import pytest

import spgym

# Zipkin (2008): by demand and shortage cost, for lead times 1 to 4.
LOST_SALES = {
    ("poisson", 4): (4.0407, 4.3953, 4.5987, 4.7285),
    ("poisson", 9): (5.4382, 6.0936, 6.5314, 6.8359),
    ("poisson", 19): (6.6757, 7.6644, 8.3625, 8.8872),
    ("poisson", 39): (7.8359, 9.1064, 10.0385, 10.7944),
    ("geometric", 4): (9.8175, 10.2402, 10.4667, 10.6065),
    ("geometric", 9): (14.5082, 15.5029, 16.1367, 16.5774),
    ("geometric", 19): (19.2179, 20.8906, 22.0645, 22.9530),
    ("geometric", 39): (23.8657, 26.2138, 27.9635, 29.3559),
}
# After De Moor, Gijsbrechts and Boute (2022): by shelf life and issue, for lead times 1 and 2.
PERISHABLE = {
    (2, "oldest"): (14.954, 14.996),
    (2, "newest"): (15.921, 15.921),
    (3, "oldest"): (14.617, 14.733),
    (3, "newest"): (15.290, 15.520),
}
# After Böttcher, Asikis and Fragkos: by backlog and express costs, for regular lead times 2 to 4.
DUAL_SOURCING = {
    (95, 5): (16.770, 16.877, 16.893),
    (95, 10): (19.733, 20.341, 20.612),
    (95, 20): (22.824, 24.295, 25.022),
    (495, 5): (16.770, 16.877, 16.893),
    (495, 10): (19.733, 20.341, 20.612),
    (495, 20): (23.071, 24.336, 25.040),
}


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
