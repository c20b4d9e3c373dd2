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

    def wanted(self, m):
        """This period's demand, from a process that gives amounts or, if `counted`, lots of `quantity`."""
        return m.noise("demand") * (self.quantity if self.counted else 1)

    def ordered(self, m, name, most, whole):
        """An action, which may count whole lots of `quantity`, and the amount that it stands for."""
        chosen = m.action(name, high=most if whole else self.limit(most), integer=whole)
        return chosen, chosen * (self.quantity if whole else 1)


class Stock(Scaled):
    """One item: order, receive, sell. Perhaps a set-up cost, a least order, or whole batches."""

    demand: spgym.Process
    counted: bool = False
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
        demand = self.wanted(m)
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


class Warehouse(Scaled):
    """One item with a pipeline, to the horizon or in the long run. Orders may be counts of `quantity`."""

    long_run: bool = False
    warmup: int = 0
    demand: spgym.Process
    counted: bool = False
    start: list[float]
    lead: int
    lost: bool
    capacity: float | None
    unit: float
    holding: float
    shortage: float
    setup: float = 0.0
    batch: int | None = None

    def period(self, m):
        money, lot = self.money, self.quantity
        stock, demand = m.state("stock", initial=lot * self.start[0]), self.wanted(m)
        chosen, order = self.ordered(m, "order", self.capacity, whole=bool(self.batch))
        coming = m.pipeline("coming", order, self.lead, initial=self.limit(self.start[1:] or 0))
        there = stock + coming.arriving
        if self.lost:
            sold = m.serve(demand, there)
            m.pay("holding", money * self.holding * m.next("stock", there - sold))
            m.pay("lost sales", money * self.shortage * (demand - sold))
        else:
            end = m.next("stock", there - demand)
            m.pay("stock", money * m.maximum(self.holding * end, -self.shortage * end))
        m.pay("purchase", money * self.unit * order)
        if self.setup:
            m.pay("set-up", money * lot * self.setup * m.setup(chosen))
        if self.hint and (not self.batch or lot == 1):
            costs = {"unit_cost": self.unit, "holding_cost": self.holding, "shortage_cost": self.shortage}
            costs = {name: money * cost for name, cost in costs.items()}
            position = stock + coming.under_way
            m.stock(position, refill=chosen, usage=demand, lead_time=self.lead, lost_sales=self.lost, **costs)


class Depot(Chain):
    """The same chain with a pipeline, and a depot that is declared as a stock which shipments draw on."""

    def period(self, m):
        money, start, lead = self.money, self.limit(self.start), len(self.start) - 2
        shop, depot = m.state("shop", initial=start[0]), m.state("depot", initial=start[1])
        ship, buy, demand = m.action("ship"), m.action("buy"), m.noise("demand")
        road = m.pipeline("road", ship, lead, initial=start[2:].sum())
        m.require("in the depot", ship <= depot)
        end, holding = m.next("shop", shop + road.arriving - demand), money * np.array(self.holding)
        m.pay("depot", holding[1] * m.next("depot", depot - ship + buy))
        m.pay("shop", m.maximum(holding[0] * end, -money * self.shortage * end))
        if self.hint:
            costs = {"holding_cost": holding[0], "shortage_cost": money * self.shortage}
            m.stock(shop + road.under_way, refill=ship, usage=demand, lead_time=lead, **costs)
            m.stock(depot, refill=buy, usage=ship, lead_time=1, holding_cost=holding[1])


class Dairy(Scaled):
    """What is bought keeps for a few periods. Customers take the oldest first, or the newest."""

    demand: spgym.Process
    counted: bool = False
    start: list[float]  # by age, from the newest
    newest_first: bool
    capacity: int
    whole: bool
    unit: float
    holding: float
    shortage: float
    waste: float

    def period(self, m):
        kept, demand = m.state("kept", len(self.start), initial=self.limit(self.start)), self.wanted(m)
        order, way = self.ordered(m, "order", self.capacity, self.whole)[1], 1 if self.newest_first else -1
        shelf = [order, *kept]
        sold = list(m.serve(demand, shelf[::way]))[::way]
        *left, expired = (there - taken for there, taken in zip(shelf, sold, strict=True))
        m.pay("purchase", self.money * self.unit * order)
        m.pay("holding", self.money * self.holding * m.next("kept", left))
        m.pay("waste", self.money * self.waste * expired)
        m.pay("lost sales", self.money * self.shortage * (demand - sum(sold)))


class Classes(Scaled):
    """Order; see the demand of each class of customer; then choose whom to serve, and what to rush in."""

    demand: spgym.Process
    start: float
    capacity: float
    unit: float
    holding: float
    penalty: list[float]
    rush: float | None  # the price of a unit that is bought after demand is known
    setup: float

    def period(self, m):
        money, classes = self.money, len(self.penalty)
        stock = m.state("stock", initial=self.limit(self.start))
        order, demand = m.action("order", high=self.limit(self.capacity)), m.noise("demand", classes)
        served = m.action("serve", classes, after_noise=True)
        rushed = 0.0
        if self.rush is not None:
            rushed = m.action("rush", high=self.quantity, after_noise=True)
            m.pay("rushing", money * self.rush * rushed)
        left = m.next("stock", stock + order + rushed - served.sum())
        m.require("asked for", served <= demand)
        m.require("on hand", left >= 0)
        m.pay("stock", money * (self.unit * order + self.holding * left))
        m.pay("refusals", money * np.array(self.penalty) * (demand - served))
        if self.setup:
            m.pay("set-up", money * self.quantity * self.setup * m.setup(order))


class Reservoir(Scaled):
    """Only an after-noise action: see the inflow, then release water. Fuel makes up the rest of the load."""

    demand: spgym.Process  # the inflow
    counted: bool = False
    start: int
    room: int
    load: int
    price: list[float]  # of fuel, through the season

    def period(self, m):
        water = m.state("volume", initial=self.limit(self.start)) + self.wanted(m)
        release = m.action("release", high=self.limit(self.load), after_noise=True)
        m.require("water", release <= water)
        m.next("volume", water - release, limit=self.limit(self.room))
        m.pay("fuel", self.money * self.price[m.t % len(self.price)] * (self.limit(self.load) - release))


class Schedule(Scaled):
    """No noise: known demand, changing prices, a capacity and perhaps a set-up cost."""

    needed: list[float]
    unit: list[float]
    lead: int
    capacity: float
    holding: float
    shortage: float
    setup: float

    def period(self, m):
        money, needed = self.money, self.quantity * self.needed[m.t]
        stock, make = m.state("stock"), m.action("make", high=self.limit(self.capacity))
        coming = m.pipeline("coming", make, self.lead)
        end = m.next("stock", stock + coming.arriving - needed)
        m.pay("making", money * self.unit[m.t] * make)
        m.pay("stock", money * m.maximum(self.holding * end, -self.shortage * end))
        if self.setup:
            m.pay("set-up", money * self.quantity * self.setup * m.setup(make))
        if self.hint:
            costs = {"holding_cost": money * self.holding, "shortage_cost": money * self.shortage}
            m.stock(stock + coming.under_way, refill=make, usage=needed, lead_time=self.lead, **costs)
