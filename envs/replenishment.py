"""Items bought from a supplier: lead times, lost sales or backlog, set-ups, packs and shelf lives."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from spgym import InputError, LongRunProblem, Period, Poisson, Process, table
from spgym.arrays import Array
from spgym.limits import check_limit
from spgym.parameters import Limit, check_order, numbers
from spgym.processes.base import Panel
from spgym.statement.problem import ByPeriod

# A gamma law with mean 4 and standard deviation 2, rounded to whole units, in millionths.
ROUNDED_GAMMA = (
    *(1752, 63891, 176781, 220943, 194336, 140597, 89850, 52704, 29036, 15249, 7712),
    *(3783, 1810, 848, 390, 177, 79, 35, 15, 7, 5),
)


class Replenishment(LongRunProblem):
    """Order; the order of `lead_time` periods ago arrives; demand is met from stock; pay.

    Action: `order`, by item.
    Observation: the period; the `stock`, with what arrives in this period (negative for backlog); what is
    `on_order`, by the periods until it arrives; with a shelf life, `aged` stock by its age, and any backlog
    as `owed`; last period's demand, and its memory if any.
    Reward: minus the costs of orders, set-ups, holding, shortage and waste.
    Source: Zipkin (2008) for lost sales; Zheng and Federgruen (1991) for set-ups; De Moor, Gijsbrechts and
    Boute (2022) for perishables.
    """

    sense = "cost"
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "basic": {},
        "lost-sales": {"lead_time": 4},
        "lot-sizing": {
            "long_run": False,
            "horizon": 4,
            "backlog": True,
            "setup_cost": 100,
            "shortage_cost": 10,
            "demand": {"mean": ByPeriod([20, 40, 60, 40])},
        },
        "set-ups": {"backlog": True, "setup_cost": 64, "demand": {"mean": 10}},
        "perishable": {
            "lead_time": 1,
            "shelf_life": 2,
            "max_order": 10,
            "unit_cost": 3,
            "shortage_cost": 5,
            "waste_cost": 7,
            "demand": {
                "kind": "discrete",
                "values": list(range(len(ROUNDED_GAMMA))),
                "probabilities": [each / 1e6 for each in ROUNDED_GAMMA],
            },
        },
    }

    items: list[str] = Field(["item1"], description="names")
    lead_time: Array = table(
        "items", default=0, whole=True, doc="periods until an order arrives; 0 is at once"
    )
    unit_cost: Array = table("items", default=0, doc="per unit ordered")
    holding_cost: Array = table("items", default=1, doc="per unit left after a period, unless it expires")
    shortage_cost: Array = table("items", default=9, doc="per unit lost, or owed after a period")
    setup_cost: Array = table("items", default=0, doc="per order")
    min_order: Array = table("items", default=0, doc="the least order, if there is one at all")
    max_order: Array = table("items", default=np.inf, limit=True, doc="the largest order")
    pack_size: Array = table("items", default=0, doc="orders are multiples of it; 0 for no packs")
    shelf_life: Array = table(
        "items", default=np.inf, low=1, limit=True, whole=True, doc="periods on sale, from arrival"
    )
    waste_cost: Array = table("items", default=0, doc="per unit that expires")
    initial_stock: Array = table(
        "items", default=0, low=None, doc="fresh, at the start; negative for backlog"
    )
    on_order: Any = Field(
        0.0, description="at the start: for each item, what arrives in periods 1, 2 and so on"
    )
    backlog: bool = Field(False, description="unmet demand waits, and is not lost")
    issue: Literal["oldest", "newest"] = Field("oldest", description="which units customers take first")
    whole_units: bool = Field(True, description="orders are whole numbers")
    capacity: Limit = Field(None, description="on the total size of a period's orders")
    size: Array = table("items", default=1, doc="of a unit, against the capacity")
    demand: Process = Field(Poisson(mean=5), description="a series for each item")

    def period(self, m: Period) -> None:
        items, delayed = self.items, self.lead_time > 0
        order = m.action(
            "order", items, high=self.max_order, integer=self.whole_units, multiple=self.pack_size
        )
        demand = m.noise("demand", items)

        # What arrives next period joins the stock as this one closes, which saves an entry of the state.
        open_orders = self._open_orders()
        start = self.initial_stock + open_orders[:, 0]
        netted = self.backlog and np.isinf(self.shelf_life).all()  # backlog is then just negative stock
        stock = m.state("stock", items, initial=start if netted else start - self.initial_stock.clip(max=0))
        pipe = m.pipeline(
            "on_order", order * delayed, self.lead_time - delayed, items, initial=open_orders[:, 1:]
        )
        fresh, position = stock + order * ~delayed, stock + pipe.under_way

        if netted:
            kept, short = fresh - demand, m.maximum(demand - fresh, 0)
            held = kept + short
        else:
            keeps = np.isinf(self.shelf_life)
            aged = m.state("aged", items, slots=np.where(keeps, 0, self.shelf_life - 1))
            owed = m.state("owed", items, initial=-self.initial_stock.clip(max=0)) if self.backlog else 0
            by_age, turn = [fresh, *aged.T], 1 if self.issue == "newest" else -1
            sold = m.serve(demand + owed, by_age[::turn])[::turn]
            left, short = by_age - sold, demand + owed - sold.sum(axis=0)
            kept = left[0] * keeps
            held = kept + m.next("aged", left[:-1].T).sum(axis=1)
            if self.backlog:
                m.next("owed", short)
            if not keeps.all():
                m.pay("waste", self.waste_cost * (left.sum(axis=0) - held))
            position = position + aged.sum(axis=1) - owed
        m.next("stock", kept + pipe.arriving)

        m.pay("orders", self.unit_cost * order)
        m.pay("holding", self.holding_cost * held)
        m.pay("shortage", self.shortage_cost * short)
        lumpy, floored = (self.setup_cost > 0) | (self.min_order > 0), self.min_order > 0
        if lumpy.any():
            placed = m.setup(order[lumpy]).placed(lumpy)
            m.pay("set-ups", self.setup_cost * placed)
            m.require("min_order", self.min_order * placed - order <= np.where(floored, 0, np.inf), items)
        if self.capacity is not None:
            m.require("capacity", self.size @ order <= self.capacity)
        m.record("service_level", short.sum() <= 0)
        m.signal(order, demand)
        m.stock(
            position,
            refill=order,
            usage=demand,
            unit_cost=self.unit_cost,
            holding_cost=self.holding_cost,
            shortage_cost=self.shortage_cost,
            lead_time=self.lead_time,
            lost_sales=not self.backlog,
        )

    def check(self) -> None:
        check_order(self, "min_order", "max_order")
        check_limit("horizon", self.lead_time.max(), "lead_time")
        check_limit("horizon", self.shelf_life.max(where=self.shelf_life < np.inf, initial=0), "shelf_life")
        self._open_orders()
        if not self.backlog:
            numbers("initial_stock", self.initial_stock, low=0)
        numbers("pack_size", self.pack_size, whole=self.whole_units)
        step = np.where(self.pack_size > 0, self.pack_size, 1.0 if self.whole_units else np.nan)
        least = np.fmax(np.maximum(np.ceil(self.min_order / step), 1) * step, self.min_order)
        for i in np.flatnonzero((least > self.max_order) & (self.max_order > 0))[:1]:
            packed = f"pack_size[{i}]: no number of packs of {step[i]:g}"
            raise InputError(
                f"{packed if self.pack_size[i] else f'max_order[{i}]: no order of whole units'} lies between "
                f"min_order, {self.min_order[i]:g}, and max_order, {self.max_order[i]:g}"
            )
        lumpy = (self.min_order > 0) | (self.pack_size > 0)
        for i in np.flatnonzero(lumpy & (self.size * least > (self.capacity or np.inf)))[:1]:
            cause = "min_order" if self.min_order[i] > self.pack_size[i] else "pack_size"
            raise InputError(
                f"{cause}[{i}]: an order of {least[i]:g}, at a size of {self.size[i]:g}, "
                f"never fits the capacity, {self.capacity:g}"
            )

    def _open_orders(self) -> Array:
        """`on_order` as items × periods. One number for an item stands for each of its open orders."""
        given, count = self.on_order, len(self.items)
        if hasattr(given, "to_dict") or isinstance(given, Mapping):
            named = given.T if np.ndim(given) == 2 else given
            given = Panel(1, self.items).ordered("on_order", {str(key): row for key, row in named.items()})
        elif not isinstance(given, list | tuple) and np.ndim(given) == 0:
            given = [given] * count
        elif count == 1 and not any(np.ndim(each) for each in given):
            given = [given]
        if len(given) != count:
            raise InputError(f"on_order: expected an entry for each of the {count} items, got {len(given)}")
        orders = np.zeros((count, max(int(self.lead_time.max()), 1)))
        for i, (item, lead) in enumerate(zip(self.items, self.lead_time.astype(int), strict=True)):
            row = numbers(f"on_order[{item}]", given[i], low=0)
            row = np.full(lead, row) if row.ndim == 0 else row
            if row.ndim > 1 or row[lead:].any():
                raise InputError(
                    f"on_order[{item}]: with a lead time of {lead}, expected at most {lead} open orders, "
                    f"got {row.tolist()}"
                )
            orders[i, : len(row[:lead])] = row[:lead]
        return orders
