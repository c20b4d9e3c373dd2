"""One product in a network of stocks: serial chains, distribution and dual sourcing."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import ConfigDict, Field

from spgym import InputError, LongRunProblem, Period, Poisson, Process, table
from spgym.arrays import Array
from spgym.errors import unknown
from spgym.limits import check_limit
from spgym.parameters import Limit, Parameters, numbers


class Link(Parameters):
    """A route into the node `target`, from the node `source` or else from an outside supplier."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    target: str
    source: str | None = None
    lead_time: int = Field(0, ge=0)
    unit_cost: float = Field(0.0, ge=0)  # per unit shipped
    transit_cost: float = Field(0.0, ge=0)  # per unit under way after a period
    capacity: Limit = None  # on one period's shipment

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        check_limit(
            "horizon", numbers("lead_time", values.get("lead_time", 0), whole=True).max(), "lead_time"
        )
        return values


class SupplyNetwork(LongRunProblem):
    """Due shipments arrive; each node ships at most what it then has; what has no lead time arrives; demand.

    Action: `ship`, by link.
    Observation: the period; each node's `stock`, with what arrives in this period (negative for backlog);
    what is `in_transit`, by the periods until it arrives; backlog as `owed`, if a customer also ships; last
    period's demand, and its memory if any.
    Reward: minus the costs of shipping, transit, holding and shortage.
    Source: Clark and Scarf (1960) for the chain; Böttcher, Asikis and Fragkos (2023) for dual sourcing.
    """

    sense = "cost"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "serial": {
            "nodes": ["shop", "depot", "hub", "plant"],
            "customers": ["shop"],
            "links": [
                {"source": "depot", "target": "shop", "lead_time": 1},
                {"source": "hub", "target": "depot", "lead_time": 3},
                {"source": "plant", "target": "hub", "lead_time": 4},
                {"target": "plant", "lead_time": 2},
            ],
            "holding_cost": [1, 0.5, 0.2, 0.1],
            "backlog": True,
            "whole_units": False,
            "demand": {"kind": "normal", "mean": 5, "sd": 2},
        },
        "distribution": {
            "nodes": ["north", "south", "west", "depot"],
            "customers": ["north", "south", "west"],
            "links": [
                {"source": "depot", "target": "north", "lead_time": 2},
                {"source": "depot", "target": "south", "lead_time": 3},
                {"source": "depot", "target": "west", "lead_time": 2},
                {"target": "depot", "lead_time": 3},
            ],
            "holding_cost": [1, 1.2, 0.8, 0.3],
            "shortage_cost": [9, 11, 7],
            "whole_units": False,
            "demand": {"kind": "normal", "mean": [4, 7, 5], "sd": [1.5, 2.5, 2], "correlation": 0.5},
        },
        "dual-sourcing": {
            "nodes": ["shop"],
            "customers": ["shop"],
            "links": [{"target": "shop", "lead_time": 2}, {"target": "shop", "unit_cost": 20}],
            "holding_cost": 5,
            "shortage_cost": 495,
            "backlog": True,
            "demand": {"kind": "discrete", "values": [0, 1, 2, 3, 4]},
        },
    }

    nodes: list[str] = Field(description="names of the places that hold stock")
    customers: list[str] = Field(description="the nodes that meet demand")
    links: list[Link] = Field(
        description="a target, and optionally a source, lead_time, unit_cost, transit_cost and capacity",
    )
    holding_cost: Array = table("nodes", default=1, doc="per unit left after a period")
    shortage_cost: Array = table("customers", default=9, doc="per unit lost, or owed after a period")
    initial_stock: Array = table("nodes", default=0, low=None, doc="at the start; negative for backlog")
    backlog: bool = Field(False, description="unmet demand waits, and is not lost")
    whole_units: bool = Field(True, description="shipments are whole numbers")
    demand: Process = Field(Poisson(mean=5), description="a series for each customer")

    def period(self, m: Period) -> None:
        links, names = self.links, self._link_names()
        lead_time = np.array([link.lead_time for link in links])
        unit_cost = np.array([link.unit_cost for link in links])
        enters = self._at([link.target for link in links])
        leaves = self._at([link.source for link in links])
        sells, delayed = self._at(self.customers), lead_time > 0

        capacity = [np.inf if link.capacity is None else link.capacity for link in links]
        ship = m.action("ship", names, high=capacity, integer=self.whole_units)
        demand = m.noise("demand", self.customers)

        # Backlog is just negative stock, unless a customer must know what it has on hand, to ship it.
        netted = self.backlog and not (sells.T @ leaves).any()
        stock = m.state("stock", self.nodes, initial=self.initial_stock.clip(None if netted else 0, np.inf))
        # What arrives next period joins the stock as this one closes, which saves an entry of the state.
        pipe = m.pipeline("in_transit", ship * delayed, lead_time - delayed, names)
        m.require("on hand", leaves @ ship - stock <= np.where(leaves.any(axis=1), 0, np.inf), self.nodes)
        on_hand, net = stock - leaves @ ship + enters @ (ship * ~delayed), stock

        if netted:
            kept, short = on_hand - sells @ demand, m.maximum(demand - on_hand @ sells, 0)
            held = kept + sells @ short
        else:
            wanted = demand
            if self.backlog:
                owed = m.state("owed", self.customers, initial=-self.initial_stock.clip(max=0) @ sells)
                wanted, net = demand + owed, stock - sells @ owed
            sold = m.serve(wanted, on_hand @ sells)
            kept = held = on_hand - sells @ sold
            short = m.next("owed", wanted - sold) if self.backlog else wanted - sold
        m.next("stock", kept + enters @ pipe.arriving)

        m.pay("shipping", unit_cost * ship)
        m.pay("transit", (pipe.under_way + ship * delayed) * [link.transit_cost for link in links])
        m.pay("holding", self.holding_cost * held)
        m.pay("shortage", self.shortage_cost * short)
        m.record("service_level", short.sum() <= 0)

        # A link counts what reaches its target no later than a shipment on it would.
        awaited = enters @ pipe.due
        sooner = np.arange(awaited.shape[1]) < lead_time[:, None]
        m.stock(
            net @ enters + ((enters.T @ awaited) * sooner).sum(axis=1),
            refill=ship,
            usage=(sells @ demand + leaves @ ship) @ enters,
            unit_cost=unit_cost,
            holding_cost=self.holding_cost @ enters,
            shortage_cost=sells @ self.shortage_cost @ enters,
            lead_time=lead_time,
            lost_sales=not self.backlog,
        )

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        if "nodes" in values and not values.get("preset"):  # the first preset describes another network
            fields = {name: cls.model_fields[name] for name in next(iter(cls.presets.values()))}
            for name in sorted(name for name in fields.keys() - values.keys() if fields[name].is_required()):
                raise InputError(f"{name}: a value is required, since the nodes are your own")
            values = cls.overlay({name: field.default for name, field in fields.items()}, values)
        return super().complete(values)

    def check(self) -> None:
        if not self.links:
            raise InputError("links: the list is empty")
        named = {f"customers[{i}]": name for i, name in enumerate(self.customers)}
        for i, link in enumerate(self.links):
            named |= {f"links[{i}].target": link.target, f"links[{i}].source": link.source or link.target}
            if link.source == link.target:
                raise InputError(f"links[{i}]: it leads from {link.source!r} to itself")
        for place, name in named.items():
            if name not in self.nodes:
                raise InputError(f"{place}: " + unknown("node", name, self.nodes))
        may_owe = self._at(self.customers).any(axis=1) & self.backlog
        numbers("initial_stock", np.where(may_owe, 0, self.initial_stock), low=0)

    def _at(self, names: Sequence[str | None]) -> Array:
        """A matrix with a row for each node, and a 1 in the column of each name that is that node's."""
        return np.array([[name == node for name in names] for node in self.nodes], dtype=float)

    def _link_names(self) -> list[str]:
        routes = [f"{link.source or 'outside'} to {link.target}" for link in self.links]
        return [
            f"{route} {routes[: i + 1].count(route)}" if routes.count(route) > 1 else route
            for i, route in enumerate(routes)
        ]
