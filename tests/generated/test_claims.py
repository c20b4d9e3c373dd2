"""Every policy's claims, held against the exact optima of generated problems.

`run.py` repeats any one of them, and can run every policy on every problem.
"""

from functools import cache
from itertools import product

import families
import numpy as np
import pytest
from claims import Verdict, judge, suits, summary
from scipy import stats

from spgym.registry import POLICIES, entries

PROBLEMS = 18 * len(families.FAMILIES)
ON_ALL = {"sddp": 200, "dp": 50, "hindsight": 30}  # episodes; they claim the optimum, or a bound
# In these two groups the policies take turns, which keeps the whole run under half an hour.
PROVING = ["aarc", "sequential-bounding", "paarc", "mcl-ro", "aarc:set=ellipsoid"]
# A network makes no claims, however well trained.
BRIEF = {
    "auto": "auto:effort=0.02",
    "ppo": "ppo:steps=1000",
    "sac": "sac:steps=500",
    "neural": "neural:effort=0.02",
}
OTHERS = [BRIEF.get(name, name) for name in entries(POLICIES) if name not in [*ON_ALL, *PROVING]]
FEW_EPISODES = 10  # for them, since many solve a program in each period of each episode

# Short problems of each family, in units far from 1.
QUICK = [
    "stock-2", "plant-1", "chain-2", "memory-0", "kitchen-0", "fund-0", "store-1",
    "warehouse-3", "classes-2", "depot-0", "dairy-1", "schedule-0",
]  # fmt: skip


@pytest.mark.parametrize(("spec", "name"), [pair for pair in product(ON_ALL, QUICK) if suits(*pair)])
def test_the_claims_of_optimality(spec, name):
    case = families.named(name)
    verdict = judge(case, spec)
    assert verdict.faults == []
    if spec == "sddp" and case.convex:
        assert verdict.close, verdict


@pytest.mark.parametrize("spec", PROVING + OTHERS)
def test_the_claims_of_the_others(spec):
    verdicts = [judge(families.named(name), spec, episodes=FEW_EPISODES) for name in ("stock-2", "classes-2")]
    assert [fault for each in verdicts for fault in each.faults] == []
    assert not verdicts[0].refusal or "pip install" in verdicts[0].refusal


@pytest.mark.parametrize("name", ["endless-0", "endless-5"])
@pytest.mark.parametrize("spec", ["dp", "base-stock", "hindsight"])
def test_the_claims_in_the_long_run(spec, name):
    verdict = judge(families.named(name), spec, episodes=FEW_EPISODES)
    assert verdict.faults == []
    assert spec != "dp" or verdict.gap < 1e-6


def judged(case, spec, **options):
    """A crash is one more fault, so that it hides no other policy's verdict."""
    try:
        return judge(case, spec, **options)
    except Exception as error:
        return Verdict(case.name, spec, faults=[f"it crashed: {error!r}"])


def turns(case, seed):
    """The groups that run on a problem. Rolling plans take seconds on a long one, and more with integers."""
    if case.horizon <= 12 and not case.long_run:
        return [PROVING, OTHERS]
    return [[PROVING, OTHERS][seed % 2]] if case.convex else [["base-stock", "random"]]


@cache
def verdicts(seed):
    """By policy. One that refuses the problem passes its turn on."""
    case = families.case(seed)
    found = {spec: judged(case, spec, episodes=ON_ALL[spec]) for spec in ON_ALL if suits(spec, case.name)}
    for group in turns(case, seed):
        for spec in np.roll(group, -seed).tolist():
            found[spec] = judged(case, spec, episodes=FEW_EPISODES)
            if not found[spec].refusal:
                break
    return found


def of_policy(spec):
    return [found[spec] for found in map(verdicts, range(PROBLEMS)) if spec in found]


@pytest.mark.full
@pytest.mark.parametrize("seed", range(PROBLEMS), ids=families.name_of)
def test_no_claim_is_false(seed):
    assert {spec: each.faults for spec, each in verdicts(seed).items() if each.faults} == {}


@pytest.mark.full
def test_every_policy_ran_and_statistical_bounds_miss_no_more_often_than_they_state(capsys):
    found = {spec: of_policy(spec) for spec in [*ON_ALL, *PROVING, *OTHERS]}
    with capsys.disabled():
        print(f"\n{PROBLEMS} generated problems", *(summary(*each) for each in found.items()), sep="\n")
    for spec, own in found.items():
        assert any(not each.refusal or "pip install" in each.refusal for each in own), spec
        if stated := [1 - each.confidence for each in own if each.confidence]:
            misses = sum(each.missed for each in own if each.confidence)
            assert misses <= stats.binom.ppf(0.95, len(stated), np.mean(stated)), spec


@pytest.mark.full
def test_sddp_is_within_one_percent_on_convex_problems_or_warns(capsys):
    """In the long run its bound is looser, or absent, so those problems are counted apart."""
    cases = [(families.case(seed), each) for seed, each in enumerate(of_policy("sddp"))]
    convex = [each for case, each in cases if case.convex and not case.long_run]
    endless = [each.gap for case, each in cases if case.convex and case.long_run and each.gap is not None]
    rest = [each for each in convex if not each.close]
    with capsys.disabled():
        print(
            f"\nsddp is within 1%, with a bound within 1%, on {len(convex) - len(rest)} of {len(convex)} "
            f"convex problems; it warns on {sum(bool(each.warnings) for each in rest)} of the rest: "
            f"{', '.join(each.case for each in rest) or 'none'}. "
            f"In the long run it is within 1% on {sum(gap <= 0.01 for gap in endless)} of {len(endless)}."
        )
    assert len(rest) <= 0.05 * len(convex)
    assert [each.case for each in rest if not each.warnings] == []


def test_continuation_values_that_would_pay_for_endless_orders_are_dropped():
    verdict = judge(families.named("chain-0"), "continuation-value", episodes=FEW_EPISODES)
    assert not verdict.faults
    assert any("without end" in warning for warning in verdict.warnings)
