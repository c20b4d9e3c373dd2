"""Run a policy on a generated problem, and hold each of its claims against the exact optimum."""

import time
from dataclasses import dataclass, field

import numpy as np
from optima import Tree

import spgym
from spgym.policy.base import Oracle

EPISODES = 200
ERRORS = 5  # standard errors, so that thousands of comparisons raise no false alarm
CLOSE = 0.01
ROUNDING = 1e-5  # of the optimum: ten times the solvers' tolerances
SCALES = ((1e-6, 1.0), (1e6, 1.0), (1.0, 1e-6), (1.0, 1e6), (1e-6, 1e-6), (1e6, 1e6))  # money and quantity


@dataclass
class Verdict:
    """Figures are costs above the optimum, as shares of its size: a true bound's is at most zero."""

    case: str
    policy: str
    refusal: str | None = None
    gap: float | None = None
    error: float = 0.0  # the standard error of the gap
    bound: float | None = None
    guarantee: float | None = None
    confidence: float | None = None
    missed: bool = False  # a statistical bound that lies beyond the optimum
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    seconds: float = 0.0

    @property
    def close(self):
        """Whether both the policy and its bound are within 1% of the optimum."""
        return None not in (self.gap, self.bound) and self.gap <= CLOSE and self.bound >= -CLOSE


def suits(spec, name):
    """These families are in hundredths, where `dp` claims nothing and would search a very fine grid."""
    return spec != "dp" or not name.startswith(("plant", "kitchen", "fund", "store"))


def judge(case, spec, money=None, quantity=None, episodes=EPISODES):
    """Fit and run a policy, in the case's own units unless others are given."""
    money, quantity = money or case.money, quantity or case.quantity
    problem, policy = case.problem(money, quantity), spgym.make_policy(spec)
    verdict, began = Verdict(case.name, policy.spec), time.process_time()
    paths, chances = case.paths() if isinstance(case, Tree) else (None, None)
    try:
        policy.fit(problem)
        sample = {"episodes": episodes if paths is None else 1}
        if paths is not None and paths.size:
            sample = {"paths": paths * case.noise_unit(quantity)}
        result = spgym.evaluate(problem, policy, jobs=1, **sample)
    except (spgym.UnsupportedError, spgym.LimitError) as refusal:
        verdict.refusal = str(refusal)
        return verdict
    except (spgym.StatementError, spgym.SolveError) as error:
        # A method that does not see every outcome may walk into a dead end, if it then says where.
        if not case.dead_ends or policy.name in ("sddp", "dp") or "period" not in str(error):
            raise
        verdict.refusal = str(error)
        return verdict
    finally:
        verdict.seconds = time.process_time() - began
    verdict.warnings = list(policy.warnings)
    outcomes, size = result.runs[0].outcomes, abs(case.optimum) or 1.0
    costs = -outcomes.totals / (money * quantity)
    tolerance = max(case.accuracy, ROUNDING)

    def above(claim):
        return (-result.sign * claim / (money * quantity) - case.optimum) / size

    if paths is not None:
        verdict.gap = (costs @ chances - case.optimum) / size
    else:
        scores = costs if isinstance(policy, Oracle) else _scores(case, outcomes, quantity, costs, verdict)
        verdict.gap = (scores.mean() - case.optimum) / size
        verdict.error = scores.std(ddof=1) / len(scores) ** 0.5 / size
    margin = tolerance + ERRORS * verdict.error
    if isinstance(policy, Oracle):
        if verdict.gap > margin:
            verdict.faults.append(f"foresight costs {verdict.gap:.3%} more than the optimum")
        return verdict
    if verdict.gap < -margin and policy.name != "random":  # which can be lucky on each path of a tree
        verdict.faults.append(f"it beats the optimum by {-verdict.gap:.3%}")
    if policy.bound is not None:
        verdict.bound, verdict.confidence = above(policy.bound), policy.bound_confidence
        verdict.missed = verdict.bound > tolerance
        if verdict.missed and verdict.confidence is None:
            verdict.faults.append(f"its certain bound is {verdict.bound:.3%} beyond the optimum")
    if getattr(policy, "exact", False) and (abs(above(policy.predicted)) > tolerance or verdict.gap > margin):
        verdict.faults.append(f"its exact value is off by {above(policy.predicted):.3%}")
    if policy.guarantee is not None:
        verdict.guarantee = above(policy.guarantee)
        worst = costs[policy.covers(outcomes.noise)].max(initial=-np.inf)
        breach = (worst - case.optimum) / size - above(policy.guarantee)
        if breach > ROUNDING * (1 + abs(above(policy.guarantee))):
            verdict.faults.append(f"a path in its set breaks its guarantee by {breach:.3%}")
    if policy.name == "sequential-bounding" and policy.bound is not None:
        worse_end = max(map(above, policy.history().iloc[-1][["lower", "upper"]]))
        if worse_end < -tolerance:
            verdict.faults.append(f"its interval ends {-worse_end:.3%} short of the optimum")
    if policy.name == "sddp" and not verdict.warnings and not case.long_run:  # there it claims nothing
        if verdict.gap > CLOSE + 2 * verdict.error:
            verdict.faults.append(f"it is {verdict.gap:.2%} from the optimum, and does not warn")
        elif verdict.bound is None or verdict.bound < -CLOSE:
            verdict.faults.append("it has no bound within 1%, and does not warn")
    return verdict


def _scores(case, outcomes, quantity, costs, verdict):
    counts = np.array(case.counts[: outcomes.actions.shape[2]])
    actions = outcomes.actions / np.where(counts, 1.0, quantity)
    replayed, scores = case.replay(actions, outcomes.noise / case.noise_unit(quantity))
    if not np.allclose(replayed, costs, rtol=ROUNDING, atol=ROUNDING * abs(case.optimum)):
        verdict.faults.append(f"a simulated cost is {np.abs(replayed - costs).max():.3g} from a plain loop's")
    return scores


def unit_faults(case, spec, scales=SCALES, episodes=EPISODES):
    """How the policy's result changes with the units of money and quantity, if by more than 0.1%."""
    plain, faults = judge(case, spec, 1.0, 1.0, episodes), []
    # Many rules tie for the best worst case, each with its own mean.
    figures = ("guarantee",) if spec == "aarc" else ("gap", "bound", "guarantee")
    for money, quantity in scales:
        other = judge(case, spec, money, quantity, episodes)
        units = f"with money × {money:g} and quantities × {quantity:g}"
        faults += [f"{units}, {fault}" for fault in other.faults]
        for figure in figures:
            before, after = getattr(plain, figure), getattr(other, figure)
            if (before is None) != (after is None):
                faults.append(f"{units}, its {figure} goes from {before} to {after}")
            elif before is not None and abs(after - before) > 1e-3 * (1 + abs(before)):
                faults.append(f"{units}, its {figure} goes from {before:.3%} to {after:.3%}")
    return faults


def summary(spec, verdicts):
    """One line on a policy's verdicts."""
    ran = [each for each in verdicts if not each.refusal]
    statistical = [each.missed for each in ran if each.confidence]
    return (
        f"{spec}: ran on {len(ran)}, refused {len(verdicts) - len(ran)}; "
        f"{sum(bool(each.faults) for each in ran)} with faults; "
        f"{sum(each.close for each in ran)} within 1% with a bound within 1%; "
        f"{sum(bool(each.warnings) for each in ran)} warned; "
        f"{sum(each.bound is not None for each in ran) - len(statistical)} certain bounds; "
        f"{sum(statistical)} of {len(statistical)} statistical bounds missed; "
        f"{sum(each.seconds for each in verdicts):.0f} CPU-seconds"
    )
