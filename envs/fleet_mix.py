"""Hierarchical fleet mix (Riccardi)."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from spgym import Period, Problem, Process, table
from spgym.arrays import Array
from spgym.parameters import check_order
from spgym.statement.problem import Generator

LEVELS = ["level1", "level2", "level3"]
FLEET_3 = {
    "unit_cost": [30, 55, 90],
    "jobs_per_unit": [3, 2, 1],
    "external_cost": [60, 85, 110],
    "penalty": [20, 40, 75],
}
MEAN_JOBS = [1000, 500, 300]
WEEK = [1.5, 1, 1, 1, 1.5]  # the paper names Monday and Friday, but not the height of the peaks
SERVICE = {"low": [0.3, 0.4, 0.6], "medium": [0.5, 0.6, 0.8], "high": [0.7, 0.8, 0.9]}
UNIT_COST = {"low": (20, 100), "high": (120, 240)}
EXTERNAL_COST = {"low": (50, 120), "high": (100, 200)}  # the paper prints no high range
PENALTY = {"low": ([10, 30, 50], [30, 50, 100]), "high": ([100, 150, 200], [150, 200, 250])}
STRUCTURES = {  # of units, externals and penalties: Table 3, and §5.1
    "p1": ("high", "low", "low"),
    "p2": ("low", "high", "low"),
    "p3": ("low", "high", "high"),
    "p4": ("high", "low", "high"),
    "single": ("low", "low", "low"),
}


class FleetGenerator(Generator):
    """The recipe of §5. Each setting changes its own part of the `fleet-3` data."""

    costs: Literal["p1", "p2", "p3", "p4", "single"] | None = Field(
        None, description="draw costs and limits by Table 3, or as for the single instance of §5.1"
    )
    service: Literal["low", "medium", "high"] = Field("high", description="the service levels")
    law: Literal["normal", "uniform", "beta"] = Field("normal", description="of the jobs")
    variation: float = Field(
        0.5,
        gt=0,
        le=0.53,
        description="the jobs' sd over their mean; with more, the beta law would be negative",
    )
    peaks: bool = Field(False, description="half as many jobs again on Mondays and Fridays")
    instance_seed: NonNegativeInt = Field(0, description="another seed draws other costs and limits")

    def processes(self, given: Mapping[str, Any]) -> dict[str, Any]:
        mean = _by_level(MEAN_JOBS, given)
        sd = self.variation * mean
        beta_width = sd * np.sqrt(31.5)  # beta(2, 4) has mean 1/3 and variance 1/31.5
        laws = {
            "normal": {"mean": mean, "sd": sd},
            "uniform": {"low": mean - np.sqrt(3) * sd, "high": mean + np.sqrt(3) * sd},
            "beta": {"a": 2, "b": 4, "low": mean - beta_width / 3, "high": mean + 2 * beta_width / 3},
        }
        return {"demand": {"kind": self.law, **laws[self.law], **({"season": WEEK} if self.peaks else {})}}

    def instance(self, given: Mapping[str, Any]) -> dict[str, Any]:
        fixed = FLEET_3 | {"service_level": SERVICE[self.service]}
        data = {name: _by_level(values, given) for name, values in fixed.items()}
        if self.costs is not None or "instance_seed" in self.given():
            data |= self._drawn(given)
        return {**data, **given}

    def _drawn(self, given: Mapping[str, Any]) -> dict[str, Array]:
        unit, external, penalty = STRUCTURES[self.costs or "single"]
        least, most = (_by_level(ends, given) for ends in PENALTY[penalty])
        count = len(least)
        periods = (given["horizon"], count)
        # A stream for each table by period, so that a longer horizon extends the same instance.
        rng, *streams = np.random.default_rng(self.instance_seed).spawn(4)
        return {
            "unit_cost": np.sort(rng.uniform(*UNIT_COST[unit], count)).round(2),
            "jobs_per_unit": np.sort(rng.integers(1, 4, count, endpoint=True))[::-1].astype(float),
            "min_units": rng.uniform(0, 10, count).round(),
            "max_units": rng.uniform(1000, 3000, count).round(),
            "external_cost": np.sort(streams[0].uniform(*EXTERNAL_COST[external], periods)).round(2),
            "penalty": streams[1].uniform(least, most, periods).round(2),
            "max_external": streams[2].uniform(1000, 2000, periods).round(),
        }


def _by_level(values: Any, given: Mapping[str, Any]) -> Array:
    """The paper's three values, stretched over as many levels as are given."""
    count = np.size(np.asarray(given.get("levels", LEVELS), dtype=object))
    return np.interp(np.linspace(0, len(values) - 1, max(count, 1)), np.arange(len(values)), values)


class FleetMix(Problem):
    """Choose a fleet up front. Each period, units and hired externals serve jobs of their level or lower.

    Action: `fleet`, whole units by level: read in the first period only, unless `resize_cost` is set.
    Observation: the period, the fleet, and last period's jobs.
    Reward: minus the cost of units, externals, unmet jobs, and jobs short of the service level.
    Source: Riccardi, (1) to (8). The generator follows §5.
    """

    sense = "cost"
    generator = FleetGenerator
    presets: ClassVar[dict[str, dict[str, Any]]] = {
        "fleet-3": {},
        "single": {"costs": "single", "peaks": True},
        **{
            f"{costs}-{service}-{law}{ending}": {
                "costs": costs,
                "service": service,
                "law": law,
                "peaks": peaks,
            }
            for costs in ("p1", "p2", "p3", "p4")
            for service in SERVICE
            for law in ("normal", "uniform", "beta")
            for ending, peaks in (("", False), ("-peaks", True))
        },
    }

    horizon: int = Field(20, description="periods")
    levels: list[str] = Field(LEVELS, description="from the least qualified up")
    unit_cost: Array = table("levels", doc="per own unit and period")
    jobs_per_unit: Array = table("levels", doc="in a period")
    external_cost: Array = table("periods", "levels", doc="per job done by an external")
    penalty: Array = table("periods", "levels", doc="per unmet job")
    service_level: Array = table("levels", high=1, doc="the share of jobs to be met")
    breach_cost: float = Field(10_000.0, ge=0, description="per job short of the service level")
    min_units: Array = table("levels", default=0.0, doc="the smallest fleet")
    max_units: Array = table("levels", default=3000.0, limit=True, doc="the largest fleet")
    min_external: Array = table("periods", "levels", default=0.0, doc="the fewest jobs hired out")
    max_external: Array = table(
        "periods", "levels", default=2000.0, limit=True, doc="the most jobs hired out"
    )
    resize_cost: Array | None = table(
        "levels", default=None, doc="per unit added or removed; none fixes the fleet"
    )
    demand: Process = Field(description="jobs by level")

    def check(self) -> None:
        check_order(self, "min_units", "max_units")
        check_order(self, "min_external", "max_external")

    def period(self, m: Period) -> None:
        t, levels = m.t, self.levels
        if self.resize_cost is None:
            fleet = m.upfront("fleet", levels, low=self.min_units, high=self.max_units, integer=True)
        else:
            before = m.state("units", levels)
            fleet = m.next(
                "units", m.action("fleet", levels, low=self.min_units, high=self.max_units, integer=True)
            )
            m.pay("resizing", 0 if m.first else self.resize_cost @ m.maximum(fleet - before, before - fleet))

        jobs = m.noise("demand", levels)
        qualified = np.where(np.tri(len(levels)), np.inf, 0)
        own = m.recourse("own", levels, by=levels, high=qualified)
        hired = m.recourse("hired", levels, by=levels, high=qualified)
        served = (own + hired).sum(axis=0)
        m.require("capacity", own.sum(axis=1) <= self.jobs_per_unit * fleet, levels)
        m.require("most externals", hired.sum(axis=1) <= self.max_external[t], levels)
        m.require("fewest externals", hired.sum(axis=1) >= self.min_external[t], levels)
        unmet = m.maximum(jobs - served, 0)

        m.pay("units", self.unit_cost @ fleet)
        m.pay("externals", self.external_cost[t] @ hired.sum(axis=1))
        m.pay("unmet", self.penalty[t] @ unmet)
        m.require("service_breach", served >= self.service_level * jobs, penalty=self.breach_cost)
        m.record("unmet_jobs", unmet)
