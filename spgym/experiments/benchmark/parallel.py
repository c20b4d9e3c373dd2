"""Work that divides: a fit among cores, and a problem into independent items."""

import time
from functools import partial

import numpy as np

from ...evaluation.rollouts import evaluate
from ...parallel import all_cores
from ...policy.catalogue import make_policy
from ...registry import make_problem
from .measure import Comparison, instance, isolated, require_equal, timed

SPEEDUP = 1.5  # of a fit on two cores
GROWTH = 12  # of time and memory, for ten times the items


def fits(quick: bool) -> list[Comparison]:
    """Default fits on two cores and on one. They must give the same policy."""
    specs = (
        {"sddp": "sddp:work=10", "dldr": "dldr:scenarios=100"} if quick else {"sddp": "sddp", "dldr": "dldr"}
    )
    return [
        _on_two_cores(spec, name)
        for spec, name in zip(specs.values(), ("ato-10x30", "ato-35x50"), strict=True)
    ]


def _on_two_cores(spec: str, name: str) -> Comparison:
    work, problem = f"{spec} fit on {name}, 2 cores", instance(name)
    if all_cores() < 2:
        return Comparison(work, "1 core", None, None, SPEEDUP, "this machine has no second core")
    make_policy(spec).fit(
        make_problem("ato-multistage", n_items=2, n_components=4, horizon=2)
    )  # loads kernels
    fitted, seconds = {}, {1: np.inf, 2: np.inf}
    for jobs in 1, 2, 1, 2:  # by turns, and the least of each, since a shared machine's speed drifts
        fitted[jobs], taken = timed(partial(make_policy(spec).fit, instance(name), jobs=jobs))
        seconds[jobs] = min(seconds[jobs], taken)
    totals = evaluate(problem, list(fitted.values()), 20, jobs=1, baseline=False).totals().to_numpy()
    require_equal(f"{spec} on one and two cores", totals[:, 1], totals[:, 0], 0.0)
    return Comparison(work, "1 core", seconds[2], seconds[1], SPEEDUP)


def independent_items(quick: bool) -> list[Comparison]:
    """`auto` on lost-sales items that all differ: compiling, fitting and 1,000 episodes, on one core."""
    few = 3 if quick else 20
    (few_seconds, _), few_bytes = isolated(_catalogue, few)
    (seconds, exact), peak = isolated(_catalogue, 10 * few)
    work, baseline = f"auto on {10 * few} independent items", f"{GROWTH} x its own on {few}"
    note = "every item was solved exactly" if exact else "some items were not solved exactly"
    return [
        Comparison(f"{work}: time", baseline, seconds, GROWTH * few_seconds, 1, note),
        Comparison(f"{work}: peak memory", baseline, peak, GROWTH * few_bytes, 1, unit="B"),
    ]


def _catalogue(count: int) -> tuple[float, bool]:
    """The CPU time, and whether the policy is exact."""
    evaluate(make_problem("replenishment", lead_time=1), "auto", 1, jobs=1)  # loads the kernels
    began = time.process_time()
    problem = make_problem(
        "replenishment",
        items=[f"item{k}" for k in range(count)],
        lead_time=1 + np.arange(count) % 2,
        demand={"mean": np.linspace(2, 8, count)},
    )
    run = evaluate(problem, "auto", jobs=1, baseline=False).runs[0]
    return time.process_time() - began, run.exact
