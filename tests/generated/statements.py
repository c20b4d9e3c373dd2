"""The generated problems, as a user would state them.

Prices are multiplied by `money` and amounts by `quantity`, so every total is multiplied by both.
"""

import numpy as np

import spgym


class Scaled(spgym.Problem):
    sense = "cost"
    money: float = 1.0
    quantity: float = 1.0
    hint: bool = True  # whether stocks are declared

    def limit(self, amount):
        return None if amount is None else self.quantity * np.asarray(amount, dtype=float)


class Stock(Scaled):
    """One item: order, receive, sell. Perhaps a set-up cost, a least order, or whole batches."""

    demand: spgym.Process
    counted: bool = False  # the process counts lots of `quantity`
    start: list[float]  # on hand, and then what arrives in each period of the lead time
    lead: int = 0
    lost: bool = False
    capacity: float | None = None
    unit: float = 0.0
    holding: float
    shortage: float
    setup: float = 0.0
    least: float = 0.0
    batch: int | None = None

    def period(self, m):
        money, lot = self.money, self.quantity
        stock = m.state("stock", initial=lot * self.start[0])
        if self.batch is None:
            order = chosen = m.action("order", high=self.limit(self.capacity))
        else:
            most = None if self.capacity is None else self.capacity // self.batch
            chosen = m.action("batches", high=most, integer=True)
            order = lot * self.batch * chosen
        demand = m.noise("demand") * (lot if self.counted else 1)
        position, there = stock, stock + order
        if self.lead:
            coming = m.state("coming", self.lead, initial=self.limit(self.start[1:]))
            m.next("coming", [*coming, order][1:])
            position, there = stock + coming.sum(), stock + coming[0]
        if self.lost:
            sold = m.recourse("sold")
            m.require("wanted", sold <= demand)
            m.require("there", sold <= there)
            m.pay("holding", money * self.holding * m.next("stock", there - sold))
            self.pay_for_lost_sales(m, demand, sold)
        else:
            end = m.next("stock", there - demand)
            m.pay("stock", money * m.maximum(self.holding * end, -self.shortage * end))
        m.pay("purchase", money * self.unit * order)
        if self.setup or self.least:
            taken = m.setup(chosen)
            m.pay("set-up", money * lot * self.setup * taken)
            if self.least:
                m.require("least order", order >= lot * self.least * taken)
        if self.hint and (self.batch is None or self.batch * lot == 1):
            m.stock(
                position,
                refill=chosen,
                usage=demand,
                unit_cost=money * self.unit,
                holding_cost=money * self.holding,
                shortage_cost=money * self.shortage,
                lead_time=self.lead,
                lost_sales=self.lost,
            )

    def pay_for_lost_sales(self, m, demand, sold):
        m.pay("lost sales", self.money * self.shortage * (demand - sold))


class Shop(Stock):
    """The same with lost sales, stated as a profit: `shortage` is the price."""

    sense = "profit"

    def pay_for_lost_sales(self, m, demand, sold):
        m.earn("sales", self.money * self.shortage * sold)


class Chain(Scaled):
    """A depot feeds a shop, at once or in a period. What the depot buys can be shipped a period later."""

    demand: spgym.Process
    start: list[float]  # at the shop, at the depot, and on the road if there is one
    holding: list[float]
    shortage: float

    def period(self, m):
        money, start = self.money, self.limit(self.start)
        shop, depot = m.state("shop", initial=start[0]), m.state("depot", initial=start[1])
        ship, buy, demand = m.action("ship"), m.action("buy"), m.noise("demand")
        m.require("in the depot", ship <= depot)
        lead, arrives, position = len(start) - 2, ship, shop
        if lead:
            arrives = m.state("road", initial=start[2])
            m.next("road", ship)
            position = shop + arrives
        end = m.next("shop", shop + arrives - demand)
        m.pay("depot", money * self.holding[1] * m.next("depot", depot - ship + buy))
        m.pay("shop", money * m.maximum(self.holding[0] * end, -self.shortage * end))
        for i, (echelon, refill) in enumerate([(position, ship), (position + depot, buy)] * self.hint):
            costs = {"holding_cost": money * self.holding[i], "shortage_cost": money * self.shortage}
            m.stock(echelon, refill=refill, usage=demand, lead_time=lead + i, **costs)


class TwoSuppliers(Scaled):
    """A dear supplier delivers at once, and a free one after a lead time."""

    demand: spgym.Process
    start: list[float]
    premium: float
    holding: float
    shortage: float

    def period(self, m):
        start = self.limit(self.start)
        stock, coming = (
            m.state("stock", initial=start[0]),
            m.state("coming", len(start) - 1, initial=start[1:]),
        )
        slow, fast = m.action("slow"), m.action("fast")
        end = m.next("stock", stock + coming[0] + fast - m.noise("demand"))
        m.next("coming", [*coming, slow][1:])
        m.pay("premium", self.money * self.premium * fast)
        m.pay("stock", self.money * m.maximum(self.holding * end, -self.shortage * end))


class Plant(Scaled):
    """Items share a machine. Perhaps a random share of them is good, or making one needs a set-up."""

    demand: spgym.Process
    good: spgym.Process | None = None
    start: list[float]
    capacity: float
    overtime: float | None = None
    hours: list[float]
    unit: list[float]
    holding: list[float]
    shortage: list[float]
    setup: float = 0.0

    def period(self, m):
        items, lot = len(self.start), self.quantity
        unit, holding, shortage = (self.money * np.array(x) for x in (self.unit, self.holding, self.shortage))
        stock, make = m.state("stock", items, initial=self.limit(self.start)), m.action("make", items)
        demand = m.noise("demand", items)
        penalty = None if self.overtime is None else self.money * self.overtime
        m.require("machine", (np.array(self.hours) * make).sum() <= lot * self.capacity, penalty=penalty)
        end = m.next("stock", stock + (make if self.good is None else m.noise("good") * make) - demand)
        m.pay("making", unit * make)
        m.pay("stock", m.maximum(holding * end, -shortage * end))
        if self.setup:
            m.pay("set-ups", self.money * lot * self.setup * m.setup(make))
        if self.hint:
            m.stock(
                stock, refill=make, usage=demand, unit_cost=unit, holding_cost=holding, shortage_cost=shortage
            )


class Kitchen(Scaled):
    """Rent room up front. Each period, fill it with fresh parts, see demand, and assemble."""

    sense = "profit"
    demand: spgym.Process
    recipe: list[list[float]]  # parts × dishes
    price: list[float]
    unit: list[float]
    rent: float
    shelf: float | None = None  # room comes in whole shelves of this size

    def period(self, m):
        recipe, money = np.array(self.recipe), self.money
        parts, dishes = recipe.shape
        if self.shelf is None:
            room = m.upfront("room")
        else:
            room = self.quantity * self.shelf * m.upfront("shelves", high=40, integer=True)
        buy, serve = m.action("buy", parts), m.recourse("serve", dishes)
        m.require("fits", buy.sum() <= room)
        m.require("ordered", serve <= m.noise("demand", dishes))
        m.require("bought", recipe @ serve <= buy)
        m.earn("sales", money * np.array(self.price) * serve)
        m.pay("parts", money * np.array(self.unit) * buy)
        m.pay("rent", money * self.rent * room)


class Fund(Scaled):
    """Spread wealth over assets. A shortfall from the goal at the end weighs more than a surplus."""

    sense = "profit"
    growth: spgym.Process
    assets: int
    start: float
    goal: float
    aversion: float

    def period(self, m):
        wealth = m.state("wealth", initial=self.quantity * self.start)
        hold = m.action("hold", self.assets, high=10 * self.quantity * self.start)
        m.require("budget", hold.sum() == wealth)
        end = m.next("wealth", (m.noise("growth", self.assets) * hold).sum())
        if m.last:
            m.earn("wealth", self.money * end)
            m.pay("shortfall", self.money * self.aversion * m.maximum(self.quantity * self.goal - end, 0))


class Store(Scaled):
    """Buy and sell at known prices, with a random inflow. The store must be nearly empty at the end."""

    sense = "profit"
    inflow: spgym.Process
    start: float
    price: list[float]
    fee: float
    rate: float
    rest: float

    def period(self, m):
        lot, price = self.quantity, self.money * self.price[m.t]
        level = m.state("level", initial=lot * self.start)
        buy, sell = m.action("buy", high=lot * self.rate), m.action("sell", high=lot * self.rate)
        m.require("held", sell <= level)
        m.next("level", level + buy - sell + m.noise("inflow"))
        m.earn("sales", price * sell)
        m.pay("purchases", (price + self.money * self.fee) * buy)
        if m.last:
            m.require("cleared", level + buy - sell <= lot * self.rest)
