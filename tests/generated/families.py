"""Families of small random problems. Each draws its data, and states its dynamics again for `optima`."""

import itertools
import zlib
from functools import cached_property
from types import SimpleNamespace

import numpy as np
import statements
from optima import AverageCost, Lattice, Recursion, Tree
from scipy import signal, stats

import spgym


class Case:
    """One problem. `data` are its statement's parameters, and `given` the same as attributes."""

    convex = True
    long_run = False
    dead_ends = False  # whether a rule of a simple form, or a careless action, may leave no feasible action
    counts = (False,) * 4  # by entry of the action: whether it is a count, which `quantity` leaves alone

    def __init__(self, number):
        self.name = f"{type(self).__name__.lower()}-{number}"
        self.rng = np.random.default_rng([zlib.crc32(type(self).__name__.encode()), number])
        self.money, self.quantity = (self.pick(1.0, 10 ** self.rng.uniform(-6, 6)) for _ in range(2))
        self.data = self.draw() | {"hint": self.chance(0.7)}
        self.given, self.horizon = SimpleNamespace(**self.data), self.data["horizon"]

    def problem(self, money, quantity):
        return self.statement(money=money, quantity=quantity, **self.data, **self.processes(quantity))

    def noise_unit(self, quantity):
        """What the statement's noise is multiplied by, for each series or for all."""
        return quantity

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def chance(self, probability):
        return bool(self.rng.random() < probability)

    def whole(self, low, high, size=None):
        return np.asarray(self.rng.integers(low, high + 1, size)).tolist()

    def real(self, low, high, size=None):
        return np.round(self.rng.uniform(low, high, size), 2).tolist()

    def chances(self, count):
        weights = self.rng.uniform(0.2, 1, count)
        return weights / weights.sum()

    def any_horizon(self):
        return self.pick(self.whole(1, 5), self.whole(6, 20), self.whole(6, 20), self.whole(21, 60))


class WholeDemand(Case, Lattice):
    """Demand in whole units. The costs are L♮-convex, so that no fraction of a unit does better."""

    def draw_demand(self, most, poisson=False):
        self.means = None
        if poisson:
            self.means = self.real(0.25 * most, 0.5 * most, self.pick(1, 1, 3))
        else:
            self.sizes = np.sort(self.rng.choice(most + 1, self.whole(2, min(5, most + 1)), replace=False))
            self.weights = self.chances(len(self.sizes))
        self.peak = int(stats.poisson.ppf(0.9999, max(self.means))) if poisson else int(self.sizes[-1])
        self.mean = float(np.mean(self.means) if poisson else self.sizes @ self.weights)

    def law(self, t):
        if self.means is None:
            return self.sizes, self.weights
        law = stats.poisson(self.means[t % len(self.means)])
        sizes = np.arange(int(law.isf(1e-11)) + 1)
        return sizes, law.pmf(sizes) / law.cdf(sizes[-1])

    def phase(self, t):
        return t % len(self.means) if self.means else 0

    def processes(self, quantity):
        if self.means is None:
            return {"demand": spgym.Discrete(values=quantity * self.sizes, probabilities=self.weights)}
        return {"demand": spgym.Poisson(mean=1, season=self.means), "counted": True}

    def noise_unit(self, quantity):
        return quantity if self.means is None else 1.0

    @property
    def steepest(self):
        return np.max(self.given.holding) + self.given.shortage


class OneItem:
    """The dynamics of `statements.Stock`."""

    statement = statements.Stock

    @property
    def initial(self):
        start = self.given.start
        return [sum(start[:2]), *start[2:]]  # what arrives now is counted as there

    def step(self, t, state, action, demand, ops=np):
        given = SimpleNamespace(**{"lost": False, "unit": 0, "setup": 0, "batch": None} | self.data)
        order = action[0] * (given.batch or 1)
        there, coming = (state[0], [*state[1:], order]) if given.lead else (state[0] + order, [0])
        cost = given.unit * order + (given.setup * (order > 0) if given.setup else 0)
        if given.lost:
            sold = ops.minimum(there, demand)
            end, missed = there - sold, (0 if self.statement is statements.Shop else demand) - sold
            cost = cost + given.holding * end + given.shortage * missed
        else:
            end = there - demand
            cost = cost + ops.maximum(given.holding * end, -given.shortage * end)
        return cost, [end + coming[0], *coming[1:]]


class Stock(OneItem, WholeDemand):
    """A lead time, lost sales or backlog, and perhaps a capacity."""

    def draw(self):
        lead, lost = self.whole(0, 3), self.chance(0.5)
        self.draw_demand(4 if lead == 3 else 7, poisson=lead < 3 and self.chance(0.35))
        if lost and self.chance(0.4):
            self.statement = statements.Shop
        capacity = self.pick(None, int(self.mean) + self.whole(1, 3))
        self.most = capacity or (self.peak if lost else (lead + 1) * self.peak)
        return {
            "horizon": self.any_horizon(),
            "start": self.whole(0, int(self.mean) + 1, lead + 1),
            "lead": lead,
            "lost": lost,
            "capacity": capacity,
            "unit": self.pick(0.0, self.real(0.5, 2)),
            "holding": self.real(0.2, 1.5),
            "shortage": self.real(4, 20),
        }

    @property
    def choices(self):
        return [range(self.most + 1)]

    @property
    def box(self):
        given = self.given
        top = (given.lead + 2) * self.peak + (8 * self.peak if given.capacity else 0)
        owed = 0 if given.lost else (given.lead + 2 + (16 if given.capacity else 0)) * self.peak
        return [(-owed, top)] + [(0, max(self.most, *given.start))] * (given.lead - 1)


class Lots(OneItem, WholeDemand):
    """Set-up costs, least orders and whole batches."""

    convex = False

    def draw(self):
        self.draw_demand(7, poisson=self.chance(0.4))
        batch, lead = self.pick(None, 1, 1, self.whole(2, 4)), self.whole(0, 1)
        self.counts = (batch is not None,)
        self.quantity = self.pick(1.0, self.quantity)
        return {
            "horizon": self.any_horizon(),
            "start": self.whole(0, 5, lead + 1),
            "lead": lead,
            "lost": self.chance(0.4),
            "capacity": self.pick(None, self.whole(12, 20)),
            "holding": self.real(0.5, 1.5),
            "shortage": self.real(4, 15),
            "setup": self.real(3, 30) if batch in (None, 1) or self.chance(0.5) else 0.0,
            "least": self.pick(0, 0, self.whole(3, 8)),
            "batch": batch,
        }

    box = ((-70, 90),)

    @property
    def choices(self):
        batch = self.given.batch or 1
        counts = range((self.given.capacity or 60) // batch + 1)
        return [[count for count in counts if count == 0 or count * batch >= self.given.least]]


class Chain(WholeDemand):
    """Two echelons in series."""

    statement = statements.Chain

    def draw(self):
        lead = self.whole(0, 1)
        self.draw_demand(4)
        depot = self.real(0.2, 1)
        return {
            "horizon": self.any_horizon(),
            "start": self.whole(0, self.peak, 2 + lead),
            "holding": [depot + self.real(0.2, 1.5), depot],
            "shortage": self.real(5, 30),
        }

    @property
    def initial(self):
        shop, depot, *road = self.given.start
        return [shop + sum(road), depot]

    @property
    def box(self):
        return [(-4 * self.peak, 4 * self.peak), (0, 4 * self.peak)]

    @property
    def choices(self):
        return [range(3 * self.peak + 1)] * 2

    def allowed(self, state, action):
        return action[0] <= state[1]

    def step(self, t, state, action, demand, ops=np):
        (shop, depot), (ship, buy), given = state, action, self.given
        end, left = shop - demand + (ship if len(given.start) == 2 else 0), depot - ship + buy
        cost = given.holding[1] * left + ops.maximum(given.holding[0] * end, -given.shortage * end)
        return cost, [shop - demand + ship, left]


class Sourcing(WholeDemand):
    """A slow supplier and a fast one."""

    statement = statements.TwoSuppliers
    initial = OneItem.initial

    def draw(self):
        self.draw_demand(4)
        return {
            "horizon": self.any_horizon(),
            "start": self.whole(0, self.peak, self.whole(2, 3)),
            "premium": self.real(1, 8),
            "holding": self.real(0.5, 2),
            "shortage": self.real(10, 40),
        }

    @property
    def box(self):
        return [(-2 * self.peak, 5 * self.peak)] + [(0, 2 * self.peak)] * (len(self.given.start) - 2)

    @property
    def choices(self):
        return [range(2 * self.peak + 1)] * 2

    def step(self, t, state, action, demand, ops=np):
        (slow, fast), given = action, self.given
        end, coming = state[0] + fast - demand, [*state[1:], slow]
        cost = given.premium * fast + ops.maximum(given.holding * end, -given.shortage * end)
        return cost, [end + coming[0], *coming[1:]]


class Smooth(OneItem, Case, Recursion):
    """A continuous law and perhaps a capacity, solved on a grid of a hundredth of a standard deviation."""

    accuracy = 2e-4

    def draw(self):
        self.kind, self.mean = self.pick("normal", "uniform", "lognormal"), self.real(5, 50)
        self.sd = self.mean * self.real(0.15, 0.5)
        return {
            "horizon": self.any_horizon(),
            "start": [self.real(0, 2 * self.mean)],
            "lead": 0,
            "lost": self.chance(0.5),
            "capacity": self.pick(None, self.mean + self.sd * self.real(0.4, 1.5)),
            "unit": self.pick(0.0, self.real(0.5, 2)),
            "holding": self.real(0.2, 1.5),
            "shortage": self.real(4, 20),
        }

    def processes(self, quantity):
        mean, sd = quantity * self.mean, quantity * self.sd
        if self.kind == "uniform":
            return {"demand": spgym.Uniform(low=mean - 3**0.5 * sd, high=mean + 3**0.5 * sd)}
        return {"demand": (spgym.Normal if self.kind == "normal" else spgym.LogNormal)(mean=mean, sd=sd)}

    @cached_property
    def recursion(self):
        """The grid, and for each period the expected cost from then on of ordering up to each level."""
        given, width, shape = self.given, self.sd / 100, np.log1p((self.sd / self.mean) ** 2) ** 0.5
        law = {
            "normal": stats.norm(self.mean, self.sd),
            "uniform": stats.uniform(self.mean - 3**0.5 * self.sd, 12**0.5 * self.sd),
            "lognormal": stats.lognorm(shape, scale=self.mean * np.exp(-(shape**2) / 2)),
        }[self.kind]
        count = int(law.isf(1e-9) / width) + 2
        chances = np.diff(law.cdf(width * (np.arange(count) + 0.5)), prepend=0.0)  # below zero counts as zero
        ends = width * np.arange(-6000 - count + 1, 6001)
        levels, costs = ends[count - 1 :], []
        for t in reversed(range(self.horizon)):
            kept = np.maximum(ends, 0) if given.lost else ends
            later = self._value(levels, costs[0], kept) if t < self.horizon - 1 else 0.0
            closing = np.maximum(given.holding * ends, -given.shortage * ends) + later
            costs.insert(0, given.unit * levels + signal.fftconvolve(closing, chances, mode="valid"))
        return levels, costs

    def _value(self, levels, costs, stock):
        possible = costs if not self.given.lost else np.where(levels >= 0, costs, np.inf)
        best = np.clip(levels[possible.argmin()], stock, stock + (self.given.capacity or np.inf))
        return np.interp(best, levels, costs) - self.given.unit * stock

    @cached_property
    def optimum(self):
        levels, costs = self.recursion
        return float(self._value(levels, costs[0], self.initial[0]))

    def regret(self, t, state, action, past):
        levels, costs = self.recursion
        level = state[0] + action[0]
        beyond = np.maximum(level - levels[-1], 0) * self.given.holding * (self.horizon - t)
        taken = np.interp(level, levels, costs[t]) + beyond - self.given.unit * state[0]
        return taken - self._value(levels, costs[t], state[0])


class Memory(OneItem, Case, Recursion):
    """Autoregressive demand with a lead time and backlog, in closed form.

    Demand lies so far above zero that the best level can always be reached. The stock that an order is the
    last to add to is then normal, and each period is a newsvendor's.
    """

    accuracy = 1e-6

    def draw(self):
        horizon, lead = self.any_horizon(), self.whole(0, 4)
        self.rho, self.sd = self.pick(0.0, self.real(-0.6, 0.7), self.real(0.3, 0.7)), self.real(0.5, 2)
        self.means = np.resize(self.real(50, 70, self.pick(1, 4)), horizon)
        return {
            "horizon": horizon,
            "start": [self.real(0, 3), *np.resize(self.means, lead).tolist()],
            "lead": lead,
            "holding": self.real(0.2, 1.5),
            "shortage": self.real(4, 20),
        }

    def processes(self, quantity):
        return {"demand": spgym.AR1(mean=quantity * self.means, sd=quantity * self.sd, rho=self.rho)}

    def _total(self, first, last, previous):
        """The mean and deviation of demand from period `first` to `last`, given the one before."""
        carry = np.full(self.horizon + 1, self.rho)
        carry[:2] = 0.0, self.rho / (1 - self.rho**2) ** 0.5  # the first period has the smaller variance
        echoes = [1 + np.cumprod(carry[k + 1 : last + 1]).sum() for k in range(first, last + 1)]
        surprise = carry[first] * (previous - self.means[first - 1])
        return self.means[first : last + 1].sum() + echoes[0] * surprise, self.sd * np.linalg.norm(echoes)

    def _cost(self, safety, sd):
        z, given = safety / sd, self.given
        short = sd * (stats.norm.pdf(z) - z * stats.norm.sf(z))
        return given.holding * safety + (given.holding + given.shortage) * short

    def _least(self, sd):
        given = self.given
        return self._cost(sd * stats.norm.ppf(given.shortage / (given.shortage + given.holding)), sd)

    @cached_property
    def optimum(self):
        lead, total = self.given.lead, 0.0
        for t in range(self.horizon):
            mean, sd = self._total(max(t - lead, 0), t, 0.0)
            total += self._least(sd) if t >= lead else self._cost(sum(self.given.start[: t + 2]) - mean, sd)
        return float(total)

    def regret(self, t, state, action, past):
        if t + self.given.lead >= self.horizon:
            return np.zeros(len(past))
        mean, sd = self._total(t, t + self.given.lead, past[:, -1] if t else 0.0)
        return self._cost(sum(state) + action[0] - mean, sd) - self._least(sd)


class Branching(Case, Tree):
    """A few equally likely rows of noise."""

    def draw_rows(self, low, high, series, paths=250, branches=1):
        """Draw the rows, and return a horizon at which the tree has at most so many paths."""
        self.rows = np.array(self.real(low, high, (self.whole(2, 4), series)))
        longest = int(np.log(paths) / np.log(len(self.rows) * branches))
        return self.pick(self.whole(1, longest), longest)

    def law(self, t):
        return self.rows, np.full(len(self.rows), 1 / len(self.rows))


class Plant(Branching):
    """Several items on one machine, with yield, overtime or set-ups."""

    statement = statements.Plant

    def draw(self):
        items, setup = self.whole(1, 4), self.pick(0.0, 0.0, 0.0, self.real(3, 15))
        self.yields = self.pick(None, [self.real(0.5, 0.8), self.real(0.85, 1)])
        self.convex, hours = not setup, self.real(0.5, 2, items)
        return {
            "horizon": self.draw_rows(0, 10, items, 30 if setup else 250, 2 if self.yields else 1),
            "start": self.real(0, 4, items),
            "capacity": sum(hours) * self.real(4, 9),
            "overtime": None if setup else self.pick(None, self.real(1, 5)),
            "hours": hours,
            "unit": self.real(0.5, 2, items),
            "holding": self.real(0.2, 1.5, items),
            "shortage": self.real(5, 20, items),
            "setup": setup,
        }

    @property
    def initial(self):
        return self.given.start

    def processes(self, quantity):
        good = {"good": spgym.Discrete(values=self.yields, probabilities=[0.3, 0.7])} if self.yields else {}
        return {"demand": spgym.Empirical(values=quantity * self.rows), **good}

    def noise_unit(self, quantity):
        return np.array([quantity] * self.rows.shape[1] + [1.0] * bool(self.yields))

    def law(self, t):
        rows, chances = super().law(t)
        if not self.yields:
            return rows, chances
        joined = [[*row, good] for row, good in itertools.product(rows, self.yields)]
        return joined, np.outer(chances, [0.3, 0.7]).ravel()

    def decide(self, program, t, state):
        given = self.given
        make = [program.variable() for _ in state]
        extra = 0.0 if given.overtime is None else program.variable()
        program.at_most(dot(given.hours, make), given.capacity + extra)
        cost = dot(given.unit, make) + (given.overtime or 0.0) * extra
        for amount, hours in zip(make, given.hours, strict=True):
            if given.setup:
                taken = program.variable(high=1, integer=True)
                program.at_most(hours * amount, given.capacity * taken)
                cost += given.setup * taken
        return make, cost

    def settle(self, program, t, state, action, noise):
        (make, cost), good = action, noise[-1] if self.yields else 1.0
        ends = [stock + good * make[i] - noise[i] for i, stock in enumerate(state)]
        for end, holding, shortage in zip(ends, self.given.holding, self.given.shortage, strict=True):
            cost += program.maximum(holding * end, -shortage * end)
        return cost, ends


class Kitchen(Branching):
    """An up-front decision, perhaps whole, and a recourse that needs a linear program."""

    statement = statements.Kitchen
    initial = None

    def draw(self):
        parts, dishes = self.whole(2, 4), self.whole(2, 3)
        recipe, unit = np.array(self.whole(0, 2, (parts, dishes)), dtype=float), self.real(0.5, 2, parts)
        recipe[0] = np.maximum(recipe[0], 1)
        return {
            "horizon": self.draw_rows(2, 12, dishes, 70),
            "recipe": recipe.tolist(),
            "price": ((np.array(unit) + 0.5) @ recipe * self.real(1.5, 3, dishes)).tolist(),
            "unit": unit,
            "rent": self.real(0.1, 0.6),
            "shelf": self.pick(None, self.real(5, 15)),
        }

    def processes(self, quantity):
        return {"demand": spgym.Empirical(values=quantity * self.rows)}

    def decide(self, program, t, room):
        shelf = self.given.shelf
        if t == 0:
            room = program.variable() if shelf is None else shelf * program.variable(high=40, integer=True)
        buy = [program.variable() for _ in self.given.unit]
        program.at_most(sum(buy), room)
        return room, buy

    def settle(self, program, t, state, action, noise):
        (room, buy), given = action, self.given
        serve = [program.variable(high=wanted) for wanted in noise]
        for uses, bought in zip(given.recipe, buy, strict=True):
            program.at_most(dot(uses, serve), bought)
        return given.rent * room + dot(given.unit, buy) - dot(given.price, serve), room


class Fund(Branching):
    """Noise that multiplies the action, an equality, and a reward in the last period alone."""

    statement = statements.Fund
    dead_ends = True  # the budget is an equality, and wealth is not affine in the noise

    def draw(self):
        assets, self.initial = self.whole(2, 3), self.real(20, 80)
        horizon = self.draw_rows(0.85, 1.3, assets)
        goal = self.initial * self.real(1.03, 1.12) ** horizon
        aversion = self.real(1, 4)
        return {
            "horizon": horizon,
            "assets": assets,
            "start": self.initial,
            "goal": goal,
            "aversion": aversion,
        }

    def processes(self, quantity):
        return {"growth": spgym.Empirical(values=self.rows)}

    def noise_unit(self, quantity):
        return 1.0

    def decide(self, program, t, wealth):
        hold = [program.variable(high=10 * self.initial) for _ in range(self.given.assets)]
        program.equal(sum(hold), wealth)
        return hold

    def settle(self, program, t, state, hold, noise):
        end = dot(noise, hold)
        if t < self.horizon - 1:
            return 0.0, end
        return self.given.aversion * program.maximum(self.given.goal - end, 0.0) - end, end


class Store(Branching):
    """A hard limit at the end, which a careless early action makes impossible to meet."""

    statement = statements.Store
    dead_ends = True

    def draw(self):
        horizon, rate = self.draw_rows(0, 3, 1), self.real(4, 8)
        self.initial = self.real(0, rate + (horizon - 1) * (rate - 3))
        return {
            "horizon": horizon,
            "start": self.initial,
            "price": np.sort(self.real(2, 9, horizon)).tolist()
            if self.chance(0.5)
            else self.real(2, 9, horizon),
            "fee": self.real(0.1, 1),
            "rate": rate,
            "rest": self.real(0, 2),
        }

    def processes(self, quantity):
        return {"inflow": spgym.Discrete(values=quantity * self.rows[:, 0])}

    def decide(self, program, t, level):
        buy, sell = (program.variable(high=self.given.rate) for _ in range(2))
        program.at_most(sell, level)
        if t == self.horizon - 1:
            program.at_most(level + buy - sell, self.given.rest)
        return buy, sell

    def settle(self, program, t, level, action, noise):
        (buy, sell), price = action, self.given.price[t]
        return (price + self.given.fee) * buy - price * sell, level + buy - sell + noise[0]


class LongTail(WholeDemand):
    """Also geometric and negative-binomial demand, and rows with their own probabilities."""

    counting = None  # the law, and the process that is said to have it

    def draw_demand(self, most, poisson=False):
        super().draw_demand(most, poisson)
        if poisson and len(self.means) == 1:
            mean = self.mean = self.real(0.15 * most, 0.3 * most)
            variance = mean * self.real(1.1, 1.6)
            law = stats.nbinom(mean**2 / (variance - mean), mean / variance)
            self.counting = self.pick(
                (stats.geom(1 / (1 + mean), loc=-1), spgym.Geometric(mean=mean)),
                (law, spgym.NegativeBinomial(mean=mean, sd=variance**0.5)),
            )
            self.peak = int(self.counting[0].ppf(0.999))

    def law(self, t):
        if self.counting is None:
            return super().law(t)
        sizes = np.arange(int(self.counting[0].isf(1e-11)) + 1)
        return sizes, self.counting[0].pmf(sizes) / self.counting[0].cdf(sizes[-1])

    def processes(self, quantity):
        if self.means is None:
            return {"demand": spgym.Empirical(values=quantity * self.sizes, probabilities=self.weights)}
        return super().processes(quantity) | ({"demand": self.counting[1]} if self.counting else {})


class Warehouse(LongTail, Stock):
    """`Stock`, stated with `m.pipeline` and `m.serve`."""

    def draw(self):
        data = super().draw()
        self.statement = statements.Warehouse
        return data


class Endless(AverageCost, Warehouse):
    """The long run, perhaps with a season, whole units or a set-up cost."""

    long_run = True

    def draw(self):
        data = super().draw()
        self.season, self.warmup = len(self.means or [0]), self.whole(5, 15)
        batch = self.pick(None, 1)
        setup = self.real(3, 12) if batch and data["lead"] < 2 and self.chance(0.6) else 0.0
        self.convex, self.counts, self.quantity = not batch, (bool(batch),), self.pick(1.0, self.quantity)
        if setup:
            data["capacity"], self.most = None, 30
        elif data["capacity"] and not data["lost"]:
            data["capacity"] = self.most = data["capacity"] + 1  # or the queue of orders outgrows the box
        horizon = self.season * self.whole(2, 5)
        return data | {
            "long_run": True,
            "warmup": self.warmup,
            "horizon": horizon,
            "batch": batch,
            "setup": setup,
        }

    @property
    def box(self):
        return [(0 if self.given.lost else -70, 90)] if self.given.setup else super().box


class Depot(Chain):
    """`Chain`, with a stock that an action draws on."""

    statement = statements.Depot


class Dairy(LongTail):
    """Perishable goods, sold in an order that is not ours to choose."""

    statement = statements.Dairy

    def draw(self):
        self.draw_demand(6, poisson=self.chance(0.4))
        newest_first, whole = self.chance(0.5), self.chance(0.4)
        self.convex, self.counts = not (newest_first or whole), (whole,)
        capacity = int(self.mean) + self.whole(2, 5)
        self.initial = self.whole(0, 2, self.whole(1, 2))
        self.box, self.choices = [(0, capacity)] * len(self.initial), [range(capacity + 1)]
        return {
            "horizon": self.any_horizon(),
            "start": self.initial,
            "newest_first": newest_first,
            "capacity": capacity,
            "whole": whole,
            "unit": self.pick(0.0, self.real(0.5, 2)),
            "holding": self.real(0.1, 1),
            "shortage": self.real(4, 15),
            "waste": self.real(1, 8),
        }

    def step(self, t, state, action, demand, ops=np):
        given, left = self.given, [action[0], *state]
        for age in sorted(range(len(left)), reverse=not given.newest_first):
            sold = ops.minimum(left[age], demand)
            left[age], demand = left[age] - sold, demand - sold
        cost = given.unit * action[0] + given.holding * sum(left[:-1]) + given.waste * left[-1]
        return cost + given.shortage * demand, left[:-1]


class Reservoir(LongTail):
    """An after-noise action alone. A step here releases what has come, and then sees the next inflow."""

    statement = statements.Reservoir
    steepest = 0.0  # no state lies outside the box

    def __init__(self, number):
        super().__init__(number)
        self.horizon += 1
        self.initial, self.choices = [self.given.start], [range(self.given.load + 1)]
        self.box = [(0, self.given.room + self.given.load)]

    def draw(self):
        self.draw_demand(7, poisson=self.chance(0.4))
        room = self.whole(3, 15)
        return {
            "horizon": self.any_horizon(),
            "start": self.whole(0, room // 2),
            "room": room,
            "load": int(self.mean) + self.whole(3, 5),
            "price": self.real(1, 9, self.whole(2, 5)),
        }

    def phase(self, t):
        return t

    def step(self, t, state, action, inflow, ops=np):
        given, release = self.given, np.minimum(action[0], state[0]) * (t > 0)
        cost = given.price[(t - 1) % len(given.price)] * (given.load - release) * (t > 0) + 0 * inflow
        # More water than can be both released and kept is worth nothing.
        return cost, [np.minimum(np.minimum(state[0] - release, given.room) + inflow, self.box[0][1])]


class Classes(Branching):
    """Actions before the noise and after it, perhaps with a set-up cost."""

    statement = statements.Classes

    def draw(self):
        classes, setup = self.whole(2, 3), self.pick(0.0, 0.0, 0.0, self.real(2, 10))
        horizon, digits = self.draw_rows(0, 5, classes, 30 if setup else 130), self.pick(0, 2)
        self.convex, self.initial, self.rows = not setup, self.whole(0, 6), self.rows.round(digits)
        return {
            "horizon": horizon,
            "start": self.initial,
            "capacity": round(classes * self.real(1, 3), digits),
            "unit": self.real(0.5, 2),
            "holding": self.real(0.1, 1),
            "penalty": [self.real(15, 40), *self.real(2.5, 8, classes - 1)],
            "rush": self.pick(None, self.real(4, 12)),
            "setup": setup,
        }

    def processes(self, quantity):
        return {"demand": spgym.Empirical(values=quantity * self.rows)}

    def decide(self, program, t, stock):
        given = self.given
        order = program.variable(high=given.capacity)
        taken = program.variable(high=1, integer=bool(given.setup))
        program.at_most(order, given.capacity * taken)
        return order, given.unit * order + given.setup * taken

    def settle(self, program, t, stock, action, noise):
        (order, cost), given = action, self.given
        served = [program.variable(high=wanted) for wanted in noise]
        rushed = program.variable(high=0 if given.rush is None else 1)
        left = stock + order + rushed - sum(served)
        program.at_most(0, left)
        refusals = dot(given.penalty, noise) - dot(given.penalty, served)
        return cost + (given.rush or 0.0) * rushed + given.holding * left + refusals, left


class Schedule(Case, Tree):
    """No noise, so the tree is one path."""

    statement = statements.Schedule

    def draw(self):
        setup, lead = self.pick(0.0, 0.0, self.real(5, 30)), self.whole(0, 2)
        horizon = self.whole(1, 12) if setup else self.any_horizon()
        self.convex, self.initial = not setup, [0.0] * (lead + 1)
        return {
            "horizon": horizon,
            "needed": self.pick(self.whole(1, 9, horizon), self.real(1, 9, horizon)),
            "unit": self.real(0.5, 3, horizon),
            "lead": lead,
            "capacity": self.whole(6, 20),
            "holding": self.real(0.2, 1.5),
            "shortage": self.real(4, 20),
            "setup": setup,
        }

    def processes(self, quantity):
        return {}

    def law(self, t):
        return [[]], [1.0]

    def decide(self, program, t, state):
        make, taken = program.variable(), program.variable(high=1, integer=bool(self.given.setup))
        program.at_most(make, self.given.capacity * taken)
        return make, self.given.unit[t] * make + self.given.setup * taken

    def settle(self, program, t, state, action, noise):
        (make, cost), given = action, self.given
        arriving, *coming = *state[1:], make
        end = state[0] + arriving - given.needed[t]
        return cost + program.maximum(given.holding * end, -given.shortage * end), [end, *coming]


def dot(weights, amounts):
    return sum(weight * amount for weight, amount in zip(weights, amounts, strict=True))


FAMILIES = [Stock, Plant, Smooth, Chain, Memory, Lots, Kitchen, Sourcing, Fund, Store]
FAMILIES += [Warehouse, Classes, Depot, Dairy, Endless, Reservoir, Schedule]


def name_of(seed):
    """The families take turns."""
    return f"{FAMILIES[seed % len(FAMILIES)].__name__.lower()}-{seed // len(FAMILIES)}"


def case(seed):
    return named(name_of(seed))


def named(name):
    """The case that calls itself so, such as `stock-3`."""
    family, _, number = name.rpartition("-")
    return next(each for each in FAMILIES if each.__name__.lower() == family)(int(number))
