"""Hierarchical fleet mix (Riccardi)."""

import numpy as np
from pydantic import Field

from spgym import Normal, Period, Problem, Process, table
from spgym.arrays import Array


class FleetMix(Problem):
    """Choose a fleet up front. Each period, units and hired externals serve jobs of their level or lower.

    Action: `fleet`, whole units by level: read in the first period only, unless `resize_cost` is set.
    Observation: the period, the fleet, and last period's jobs.
    Reward: minus the cost of units, externals, unmet jobs, and jobs short of the service level.
    Source: Riccardi, (1) to (8).
    """

    sense = "cost"

    horizon: int = Field(20, description="periods")
    levels: list[str] = Field(["level1", "level2", "level3"], description="from the least qualified up")
    unit_cost: Array = table("levels", default=[30, 55, 90], doc="per own unit and period")
    jobs_per_unit: Array = table("levels", default=[3, 2, 1], doc="in a period")
    external_cost: Array = table(
        "periods", "levels", default=[60, 85, 110], doc="per job done by an external"
    )
    penalty: Array = table("periods", "levels", default=[20, 40, 75], doc="per unmet job")
    service_level: Array = table("levels", default=[0.7, 0.8, 0.9], high=1, doc="the share of jobs to be met")
    breach_cost: float = Field(10_000.0, ge=0, description="per job short of the service level")
    min_units: Array = table("levels", default=0.0, doc="the smallest fleet")
    max_units: Array = table("levels", default=3000.0, doc="the largest fleet")
    min_external: Array = table("periods", "levels", default=0.0, doc="the fewest jobs hired out")
    max_external: Array = table("periods", "levels", default=2000.0, doc="the most jobs hired out")
    resize_cost: Array | None = table(
        "levels", default=None, doc="per unit added or removed; none fixes the fleet"
    )
    demand: Process = Field(Normal(mean=[1000, 500, 300], sd=[500, 250, 150]), description="jobs by level")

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
