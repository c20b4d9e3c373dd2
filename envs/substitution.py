"""Inventory planning with downward substitution (Gose 2013, §3.6.1)."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveInt

from spgym import Period, Problem, Process, table
from spgym.arrays import Array
from spgym.limits import check_limit
from spgym.parameters import Limit, numbers
from spgym.processes import Noise
from spgym.statement.problem import Generator

LAWS = {
    "normal": {"kind": "normal", "mean": 100, "sd": 10},
    "lognormal": {"kind": "lognormal", "mean": 100, "sd": 10},
    "narrow": {"kind": "uniform", "low": 10, "high": 100},
    "wide": {"kind": "uniform", "low": 10, "high": 1000},
}


class SubstitutionGenerator(Generator):
    """The dissertation prints no costs, so these are ours: each product is dearer than the one below it."""

    n_products: PositiveInt = Field(5, description="products")
    law: Literal["normal", "lognormal", "narrow", "wide"] = Field("normal", description="of demand")
    cost_level: Literal["low", "high"] = Field("low", description="cheap or dear products")
    variant: Literal["substitution", "capacity"] = Field(
        "substitution",
        description="capacity: no substitution or set-ups, and total output at most mean demand",
    )

    def processes(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"demand": LAWS[self.law]}

    def instance(self, given: Mapping[str, Any]) -> dict[str, Any]:
        products = self._products(given)
        cost = {"low": 1.0, "high": 10.0}[self.cost_level] * np.linspace(2.0, 1.0, len(products))
        downward = np.triu(np.ones((len(products), len(products))), 1)
        drawn = {
            "products": products,
            "unit_cost": cost,
            "setup_cost": 10 * cost,
            "holding_cost": 0.2 * cost,
            "shortage_cost": 2 * cost,
            "substitution_cost": 0.05 * cost.min() * downward,
        }
        if self.variant == "capacity":
            mean = Noise({"demand": (given["demand"], products)}, given["horizon"]).mean().mean(axis=0).sum()
            drawn |= {"setup_cost": 0.0, "substitute": False, "capacity": float(mean)}
        values = {**drawn, **given}
        if isinstance(values["substitution_cost"], Real):  # a product that meets its own demand pays none
            values["substitution_cost"] = (
                numbers("substitution_cost", values["substitution_cost"], 0) * downward
            )
        return values

    def _products(self, given: Mapping[str, Any]) -> list[str]:
        listed = np.asarray(given.get("products", []), dtype=object)
        count = listed.size if listed.ndim == 1 and listed.size else self.n_products
        check_limit("nonzeros", 2 * count**2, f"{count:,} products")
        return (
            [str(name) for name in listed]
            if listed.shape == (count,)
            else [f"product{i + 1}" for i in range(count)]
        )


class Substitution(Problem):
    """Produce before demand is known; then better products may stand in for worse ones.

    Action: `produce`, by product, the best first.
    Observation: the period, and the demand once it is seen.
    Reward: minus the cost of production, set-ups, substitutions, leftovers and shortages.
    Source: Gose (2013), (3.17) to (3.19).
    """

    sense = "cost"
    generator = SubstitutionGenerator
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        f"{count}-{law}-{level}{ending}": {
            "n_products": count,
            "law": law,
            "cost_level": level,
            "variant": variant,
        }
        for variant, ending in (("substitution", ""), ("capacity", "-capacity"))
        for count in (5, 10, 25)
        for law in LAWS
        for level in ("low", "high")
    }

    horizon: int = Field(1, description="periods; nothing is carried between them")
    products: list[str] = Field(description="from the best down")
    unit_cost: Array = table("products", doc="per unit produced")
    setup_cost: Array = table("products", doc="for producing any")
    holding_cost: Array = table("products", doc="per unit left over")
    shortage_cost: Array = table("products", doc="per unit of unmet demand")
    substitution_cost: Array = table(
        "products", "products", doc="per unit of the row's product used for the column's"
    )
    substitute: bool = Field(True, description="whether substitution is allowed")
    capacity: Limit = Field(None, description="the most that is produced in all")
    demand: Process = Field(description="by product")

    @cached_property
    def _peak_demand(self) -> Array:
        noise = Noise({"demand": (self.demand, self.products)}, self.horizon)
        return noise.support()[1] if noise.bounded else noise.quantile(1 - 1e-6)

    def period(self, m: Period) -> None:
        products = self.products
        allowed = np.tri(len(products)).T if self.substitute else np.eye(len(products))
        # The paper's M: a product is never worth more than all the demand that it may serve.
        most = np.ceil(allowed @ self._peak_demand[m.t]) if self.substitute else None
        produce = m.action("produce", products, high=most)
        if self.capacity is not None:
            m.require("capacity", produce.sum() <= self.capacity)

        demand = m.noise("demand", products)
        used = m.recourse("used", products, by=products, high=np.where(allowed, np.inf, 0))
        left, short = produce - used.sum(axis=1), demand - used.sum(axis=0)
        m.require("supply", left >= 0, products)
        m.require("demand", short >= 0, products)

        m.pay("production", self.unit_cost @ produce)
        if self.setup_cost.any():
            m.pay("setups", self.setup_cost @ m.setup(produce))
        m.pay("substitution", self.substitution_cost * used)
        m.pay("holding", self.holding_cost @ left)
        m.pay("shortage", self.shortage_cost @ short)
        m.record("lost_sales", short)
        m.stock(
            0,
            refill=produce,
            usage=demand,
            unit_cost=self.unit_cost,
            holding_cost=self.holding_cost,
            shortage_cost=self.shortage_cost,
            lost_sales=True,
        )
