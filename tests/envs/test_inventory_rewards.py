"""`replenishment` and `supply-network` against plain loops that follow each unit and each shipment."""

import numpy as np
import pytest

import spgym
from spgym import InputError

PERIODS = 40


def played(problem, choose, seed):
    """The environment's reward, the action and the demand of each period."""
    env, rng = spgym.Env(problem), np.random.default_rng(seed)
    observation, _ = env.reset(seed=seed)
    for t in range(PERIODS):
        action = choose(rng)
        observation, reward, terminated, truncated, info = env.step(action)
        assert not info["repaired"]
        ended = t == PERIODS - 1
        assert (terminated, truncated) == (ended and not problem.long_run, ended and problem.long_run)
        yield reward, action, observation[env.observation_fields["last_demand"]]


class Shelf:
    """One item, as batches of [quantity, periods left on sale], oldest first."""

    def __init__(self, p, i):
        self.p, self.i = p, i
        self.batches = [[max(p.initial_stock[i], 0), p.shelf_life[i]]]
        self.owed = max(-p.initial_stock[i], 0)
        self.coming = [*p.on_order[i]]

    def cost(self, order, demand):
        p, i = self.p, self.i
        self.coming.append(order)
        self.batches.append([self.coming.pop(0), p.shelf_life[i]])
        wanted = demand + self.owed
        for batch in self.batches if p.issue == "oldest" else reversed(self.batches):
            taken = min(batch[0], wanted)
            batch[0], batch[1], wanted = batch[0] - taken, batch[1] - 1, wanted - taken
        self.owed = wanted if p.backlog else 0
        waste = sum(quantity for quantity, life in self.batches if life == 0)
        self.batches = [batch for batch in self.batches if batch[1] > 0]
        return (
            p.unit_cost[i] * order
            + p.setup_cost[i] * (order > 0)
            + p.holding_cost[i] * sum(quantity for quantity, _ in self.batches)
            + p.shortage_cost[i] * wanted
            + p.waste_cost[i] * waste
        )


@pytest.mark.parametrize("seed", range(24))
def test_replenishment_equals_a_plain_loop(seed):
    rng = np.random.default_rng(seed)
    count, backlog = 1 + seed % 3, bool(seed % 2)
    lead, pack = rng.integers(0, 4, count), rng.choice([1, 1, 3], count)
    problem = spgym.make_problem(
        "replenishment",
        items=list("abc"[:count]),
        long_run=seed % 5 > 0,
        horizon=PERIODS,
        warmup=0,
        backlog=backlog,
        issue=["oldest", "newest"][seed // 2 % 2],
        lead_time=lead,
        shelf_life=rng.choice([1, 2, 3, 4, np.inf], count) if seed < 18 else np.inf,
        pack_size=pack,
        setup_cost=rng.choice([0, 20], count),
        initial_stock=rng.integers(-5 * backlog, 9, count),
        on_order=[rng.integers(0, 9, each).tolist() for each in lead],
        **{f"{name}_cost": rng.uniform(0, 5, count) for name in ("unit", "holding", "shortage", "waste")},
    )
    shelves = [Shelf(problem, i) for i in range(count)]
    for reward, order, demand in played(problem, lambda rng: rng.integers(0, 13, count) // pack * pack, seed):
        costs = [shelf.cost(*each) for shelf, *each in zip(shelves, order, demand, strict=True)]
        assert -reward == pytest.approx(sum(costs))


class Network:
    """Stock by node, and a list of shipments as (period due, link, quantity)."""

    def __init__(self, p):
        self.p, self.t, self.shipments = p, 0, []
        self.stock = dict(zip(p.nodes, p.initial_stock, strict=True))

    def arrive(self):
        for due, link, quantity in self.shipments:
            self.stock[link.target] += quantity * (due == self.t)
        self.shipments = [each for each in self.shipments if each[0] > self.t]

    def ship(self, rng):
        self.arrive()
        action = []
        for link in self.p.links:
            most = 12 if link.source is None else max(self.stock[link.source], 0)
            action.append(rng.uniform(0, min(most, link.capacity or 12)))
            if link.source is not None:
                self.stock[link.source] -= action[-1]
            self.shipments.append((self.t + link.lead_time, link, action[-1]))
        self.arrive()
        return np.array(action)

    def cost(self, action, demand):
        p, stock = self.p, self.stock
        cost = sum(link.unit_cost * quantity for link, quantity in zip(p.links, action, strict=True))
        cost += sum(link.transit_cost * quantity for _, link, quantity in self.shipments)
        for node, wanted, penalty in zip(p.customers, demand, p.shortage_cost, strict=True):
            stock[node] -= wanted
            cost += penalty * max(-stock[node], 0)
            stock[node] = stock[node] if p.backlog else max(stock[node], 0)
        self.t += 1
        return cost + sum(h * max(stock[node], 0) for node, h in zip(p.nodes, p.holding_cost, strict=True))


def random_network(seed):
    rng, nodes = np.random.default_rng(seed), list("abcd")
    routes = [(None, "a"), (None, "a"), ("a", "b"), ("a", "c"), ("b", "d"), ("c", "d"), ("d", "b")]
    customers = [["d"], ["c", "a"], ["b", "c", "d"]][seed % 3]
    links = [
        {"source": source, "target": target, "lead_time": int(rng.integers(4)), "capacity": 7 + 9 * i % 2}
        | {"unit_cost": rng.uniform(), "transit_cost": rng.uniform()}
        for i, (source, target) in enumerate(routes[: 5 + seed % 3])
    ]
    costs = {"holding_cost": rng.uniform(0, 2, 4), "shortage_cost": rng.uniform(2, 9, len(customers))}
    start = {"initial_stock": rng.integers(9, size=4), "backlog": bool(seed % 2), "demand": {"mean": 2}}
    return {"nodes": nodes, "customers": customers, "links": links, **costs, **start}


@pytest.mark.parametrize(
    "values",
    [{"preset": name} for name in ("serial", "distribution", "dual-sourcing")]
    + [random_network(seed) for seed in range(12)],
)
def test_supply_network_equals_a_plain_loop(values):
    problem = spgym.make_problem("supply-network", horizon=PERIODS, warmup=0, whole_units=False, **values)
    network = Network(problem)
    for reward, action, demand in played(problem, network.ship, seed=0):
        assert -reward == pytest.approx(network.cost(action, demand))


@pytest.mark.parametrize(
    ("name", "values", "size"),
    [
        ("replenishment", {"lead_time": 4}, 4),
        ("replenishment", {"lead_time": 2, "shelf_life": 3}, 4),
        ("replenishment", {"backlog": True}, 1),
        ("supply-network", {"preset": "dual-sourcing"}, 2),
    ],
)
def test_the_state_is_as_small_as_in_the_literature(name, values, size):
    model = spgym.make_problem(name, **values).model
    assert (model.state_fields.size, len(model.distinct_stages)) == (size, 1)


@pytest.mark.parametrize(
    ("on_order", "first"), [(3, [3, 3, 3]), ([3, 4], [3, 4, 3]), ({"b": [1], "a": [2, 5]}, [2, 1, 5])]
)
def test_open_orders_are_given_for_all_by_item_or_by_period(on_order, first):
    problem = spgym.make_problem("replenishment", items=["a", "b"], lead_time=[2, 1], on_order=on_order)
    assert problem.model.initial.tolist() == first


@pytest.mark.parametrize(("lead_time", "season"), [(0, [1]), (30, [1]), (2, [1, 2, 3])])
def test_the_action_space_covers_the_lead_time_at_peak_demand_and_little_more(lead_time, season):
    demand = {"kind": "discrete", "values": [0, 10], "season": season}
    model = spgym.make_problem("replenishment", lead_time=lead_time, backlog=True, demand=demand).model
    periods = model.action_high[0] / (10 * np.mean(season))
    assert lead_time + 1 <= periods <= 2 * (lead_time + 1) + 12 + 2 * len(season)


def link(**values):
    return {"nodes": ["shop"], "customers": ["shop"], "links": [{"target": "shop", **values}]}


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("replenishment", {"lead_time": -1}, "lead_time: must not be negative, got -1"),
        ("replenishment", {"lead_time": 1.5}, "lead_time: must be a whole number, got 1.5"),
        ("replenishment", {"lead_time": 1e9}, "lead_time: 1,000,000,000 is over the limit"),
        ("replenishment", {"shelf_life": 0}, "shelf_life: must be at least 1"),
        ("replenishment", {"min_order": 9, "max_order": 5}, "must be at most max_order, 5, got 9"),
        ("replenishment", {"min_order": 7, "max_order": 9, "pack_size": 6}, "no number of packs of 6"),
        ("replenishment", {"min_order": 2.2, "max_order": 2.8}, "no order of whole units lies between"),
        ("replenishment", {"min_order": 5, "capacity": 3}, "never fits the capacity, 3"),
        ("replenishment", {"pack_size": 6, "capacity": 3}, r"pack_size\[0\]: an order of 6.* never fits"),
        ("replenishment", {"shelf_life": 1e7}, "shelf_life: 10,000,000 is over the limit"),
        ("replenishment", {"lead_time": 1, "on_order": [1, 2]}, "expected at most 1 open orders"),
        ("replenishment", {"initial_stock": -1}, r"initial_stock\[0\]: must not be negative"),
        ("replenishment", {"preset": "lot-sizing", "long_run": True}, "demand.mean: long_run needs periods"),
        ("supply-network", link(lead_time=-1), r"links\[0\]: lead_time: must not be negative"),
        ("supply-network", link(lead_time=0.5), r"links\[0\]: lead_time: must be a whole number"),
        ("supply-network", link(source="shoq"), r"links\[0\].source: unknown node 'shoq'"),
        ("supply-network", link(source="shop"), "to itself"),
        ("supply-network", link(leadtime=1), "unknown parameter 'leadtime'"),
        ("supply-network", link() | {"links": []}, "links: the list is empty"),
        ("supply-network", {"nodes": ["shop"]}, "customers: a value is required"),
    ],
)
def test_a_wrong_parameter_is_named(name, values, message):
    with pytest.raises((InputError, spgym.LimitError), match=message):
        spgym.make_problem(name, **values).model  # noqa: B018
