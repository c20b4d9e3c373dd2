import itertools

import numpy as np
import pulp
import pytest

import spgym
from spgym.adapters.rl_extra import missing_extra
from spgym.cli import main


@pytest.fixture
def run(capsys):
    """Run a command, given as one text or as words; return its status, output and errors."""

    def command(text, *more):
        with pytest.raises(SystemExit) as ending:
            main([*text.split(), *map(str, more)])
        return ending.value.code, *capsys.readouterr()

    return command


@pytest.fixture(scope="session")
def sb3():
    if missing_extra():
        pytest.skip("the rl extra is not installed")
    import stable_baselines3

    return stable_baselines3


@pytest.fixture(scope="session")
def trained(sb3):
    return spgym.make_policy("ppo", steps=40_000).fit(spgym.make_problem("newsvendor"))


class Plain:
    """A PuLP model of inventory that maximises, written from the papers and not from the compiled form."""

    def __init__(self):
        self.lp, self._names = pulp.LpProblem("plain", pulp.LpMaximize), itertools.count()

    def variable(self, low=None, high=None, cat="Continuous"):
        return self.lp.add_variable(f"v{next(self._names)}", low, high, cat)

    def rule(self, features):
        """An affine rule's value on each path, from their features (paths × any)."""
        constant, slopes = self.variable(), [self.variable() for _ in range(features.shape[1])]
        return [constant + pulp.lpDot(slopes, row.tolist()) for row in features]

    def require(self, constraints):
        for constraint in constraints:
            self.lp += constraint

    def profits(self, problem, paths, orders, bounds=None, start=0, stock=0.0):
        """Each path's profit on newsvendor or life-cycle. `bounds` are rules for the inventory cost."""
        totals = []
        for s, path in enumerate(paths.reshape(len(paths), -1).tolist()):
            left, total = stock, 0
            for k, demand in enumerate(path):
                t = start + k
                last = t == problem.horizon - 1
                left = left + orders[k][s] - demand
                cost = self.variable() if bounds is None else bounds[k][s]
                holding = float(problem.holding_cost[t] - last * getattr(problem, "salvage", 0))
                shortage = float(problem.backlog_cost[t] + last * problem.price[t])
                self.require([orders[k][s] >= 0, cost >= holding * left, cost >= -shortage * left])
                total += float(problem.price[t]) * demand - float(problem.unit_cost[t]) * orders[k][s] - cost
            totals.append(total)
        return totals

    def best(self, totals, risk="mean", tail=0.05, weight=0.5):
        mean, level = pulp.lpSum(totals) / len(totals), self.variable()
        shortfalls = [self.variable(0, 0 if risk == "worst" else None) for _ in totals]
        self.require(short >= level - total for short, total in zip(shortfalls, totals, strict=True))
        share = {"mean": 0, "mean-cvar": weight}.get(risk, 1)
        cvar = level - pulp.lpSum(shortfalls) / (tail * len(totals))
        self.lp.setObjective((1 - share) * mean + share * cvar)
        assert self.lp.solve(pulp.HiGHS(msg=False, gapRel=1e-9)) is not None
        return pulp.value(self.lp.objective)


@pytest.fixture(scope="session")
def plain():
    return Plain


@pytest.fixture(scope="session")
def corners():
    def every(low, high):
        return np.array(list(itertools.product(*zip(np.ravel(low), np.ravel(high), strict=True))))

    return every


@pytest.fixture(scope="session")
def small_ato():
    """Items a and b have all their components in common, and c has its own."""
    return spgym.make_problem(
        "ato-multistage",
        horizon=2,
        items=["a", "b", "c"],
        components=["x", "y", "z"],
        machines=["m"],
        price=[9, 12, 5],
        component_cost=[1, 2, 2],
        holding_cost=0.3,
        bom=[[1, 2, 0], [1, 1, 0], [0, 0, 1]],
        processing_time=[[1, 1, 1]],
        capacity=[150],
        demand={"kind": "uniform", "low": 10, "high": 40},
    )
