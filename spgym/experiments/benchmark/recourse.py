"""The L-shaped method and re-solving from cuts, against HiGHS on the extensive form."""

import tracemalloc
from functools import partial

import numpy as np

from ...arrays import Array
from ...model import Model
from ...model.extensive import ExtensiveForm
from ...model.tree import ScenarioTree
from ...policy.catalogue import make_policy
from ...simulation.episodes import Episodes
from ...solvers import highs
from ...toolkit.benders.sample_problem import SampleProblem
from ...toolkit.benders.subtrees import Subtrees
from ...toolkit.recourse.lookahead import LookaheadModel
from .measure import Comparison, instance, require_equal, timed

EPISODES = 1000  # of the rollout over which the time of fitting is spread


def two_stage(quick: bool) -> list[Comparison]:
    """Each baseline is HiGHS's faster method: interior point for the LP, branch and bound for the fleet."""
    comparisons = []
    for name, solver, label, target in [("ato-35x50", "ipm", "IPM", 5), ("fleet-3", "choose", "MIP", 20)]:
        model, count = instance(name).model, 300 if quick else 500
        paths = _paths(model, count)
        ours, our_seconds = timed(partial(_by_cuts, model, paths), 2)
        theirs, seconds = timed(partial(_by_highs, model, ScenarioTree.fan(0, paths), model.initial, solver))
        require_equal(f"the optimum of {name}", ours, theirs)
        work, baseline = f"two-stage on {name}, {count} scenarios", f"HiGHS {label}, extensive form"
        comparisons.append(Comparison(work, baseline, our_seconds, seconds, target))
    return comparisons


def scenario_scaling(quick: bool) -> list[Comparison]:
    """Ten times the scenarios should cost at most fifteen times the time and the memory."""
    model, count = instance("ato-35x50").model, 200 if quick else 500
    work = f"two-stage on ato-35x50, {10 * count:,} scenarios"
    small, large = (partial(_by_cuts, model, _paths(model, size)) for size in (count, 10 * count))
    seconds, peaks = (timed(small, 2)[1], timed(large)[1]), []
    for solve in small, large:
        tracemalloc.start()
        solve()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    baseline, note = (
        f"ten times {count} scenarios",
        "what Python and NumPy allocate; the master does not grow",
    )
    return [
        Comparison(f"{work}: time", baseline, seconds[1], 10 * seconds[0], 10 / 15),
        Comparison(f"{work}: memory", baseline, peaks[1], 10 * peaks[0], 10 / 15, note, unit="B"),
    ]


def resolving(quick: bool) -> list[Comparison]:
    """Both sides solve the same sample problems, at the states that the policy reaches."""
    problem, count, rebuilt = instance("ato-10x30"), 40 if quick else 200, 2 if quick else 8
    model = problem.model
    policy, fitting = timed(lambda: make_policy("two-stage").fit(problem))
    episodes, ours, theirs = Episodes(model, model.noise.episodes(0, 0, count)), fitting / EPISODES, 0.0
    episodes.step(policy.act(episodes.situation()))
    while not episodes.done:
        now = episodes.situation()
        actions, seconds = timed(partial(policy.act, now))
        tree = LookaheadModel.restored(
            model, policy.learnt["plans"][policy.learnt["plan_of"][now.period]]
        ).tree
        optima = [timed(partial(_by_highs, model, tree, state, "choose")) for state in now.state[:rebuilt]]
        points = np.c_[np.ones(count), now.state, actions][:rebuilt]
        values = Subtrees(model, tree, points[0]).values(points).mean(axis=1)
        require_equal(
            "a later decision's value", values, [each[0] for each in optima], policy.options.tolerance
        )
        ours, theirs = ours + seconds / count, theirs + sum(each[1] for each in optima) / rebuilt
        episodes.step(actions)
    note = f"to a gap of {policy.options.tolerance:.1%}; fitting included, spread over {EPISODES:,} episodes"
    return [
        Comparison("two-stage on ato-10x30, one episode", "HiGHS, rebuilt each step", ours, theirs, 10, note)
    ]


def _paths(model: Model, count: int) -> Array:
    return model.noise.episodes(0, 0, count).noise


def _by_cuts(model: Model, paths: Array) -> float:
    return SampleProblem(model, paths).solve()[0]


def _by_highs(model: Model, tree: ScenarioTree, state: Array, solver: str) -> float:
    form = ExtensiveForm(model, tree)
    objective = highs.solve(form.program(state), solver=solver).objective
    return float(form.value(objective, form.inputs(state[None]))[0])
