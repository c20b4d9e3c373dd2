"""Gose (2013), chapter 3: sequential bounding on substitution, and against sample average approximation."""

import time
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from spgym.policies.sequential_bounding import history
from spgym.policies.sequential_bounding.shocks import Shocks
from spgym.policies.sequential_bounding.two_stage import bound_action, bound_two_stage

from ...arrays import Array
from ...evaluation.statistics import p_value
from ...model import Model
from ...policy.catalogue import make_policy
from ...processes import Paths, stream
from ...registry import make_problem
from ...simulation.episodes import play
from ...statement.problem import Problem
from ..cases import always, run_cases
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

LAWS = ("normal", "lognormal", "narrow", "wide")
DUALS = ("global", "lp-relaxation", "complementary-slackness", "disjunctive", "restricted-recourse")
VARIANTS = {name: (name, False) for name in DUALS} | {
    f"{name}, optimised outcomes": (name, True) for name in ("global", "restricted-recourse")
}
SAMPLES = (2, 20, 100)  # a control, and the dissertation's two sizes
TIE = 1 + 1e-4  # gaps in this ratio are equal, given the solver's tolerance on a program with set-ups
COSTS = (
    "The dissertation prints no costs, so these are ours and only its claims carry over. Our high costs "
    "are ten times the low ones and give the same gaps, so only the low ones are run."
)


class Solved(NamedTuple):
    """One method's answer: its gap, certain bounds on its expected cost, and its cost on common paths."""

    gap: float
    bounds: tuple[float, float]
    costs: Array


@reproduction("gose", "figure-3-3")
def convergence(mode: Mode) -> Findings:
    """Figures 3.2 and 3.3: the partition and the bounds of two products, by the LP relaxation."""
    problem = make_problem("substitution", n_products=2, demand={"kind": "uniform", "low": 0, "high": 100})
    shocks, iterations = Shocks(problem.model), mode.pick(full=100, quick=20)
    early, found = (
        bound_two_stage(shocks, history.Schedule(count), "lp-relaxation", False) for count in (11, iterations)
    )
    bounds = history.frame(np.array(found.history.rows), problem.model.sign)
    gaps = bounds["gap"].to_numpy()
    rows = [
        Row.figure(f"gap at iteration {k}", None, gaps[k - 1], form=".1%") for k in (1, 2, 3, 11, len(gaps))
    ]
    ours, rule = f"from {gaps[0]:.0%} to {gaps[-1]:.1%}", "it falls to under a quarter of the first"
    unrefined = f"{gaps[0]:.0%}", gaps[0] < gaps[0] / 4
    rows.append(Row.claim("gap", "closes", ours, gaps[-1] < gaps[0] / 4, rule, control=unrefined))

    def draw(figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        for cell in early.partition.levels[0].cells:
            left.bar(cell.low[0], *(cell.high - cell.low)[::-1], cell.low[1], align="edge", fill=False)
            left.plot(*cell.mean, "k.")
        left.set(title="Cells and their means at iteration 11", xlabel="demand 1", ylabel="demand 2")
        left.set(xlim=(0, 100), ylim=(0, 100))
        history.draw(right, bounds, "cost")

    return Findings(
        [PaperTable("Figure 3.3: the gap between the bounds", rows, control="no refinement")], draw
    )


@reproduction("gose", "dual-bounds")
def dual_bounds(mode: Mode) -> Findings:
    """Figures 3.4 to 3.8: the gap and the time of each way to bound duals, and of optimised outcomes."""
    iterations, cases = mode.pick(full=128, quick=8), _cases(mode)
    tables, panels = [], {}
    for variant, title in (
        ("capacity", "3.4 and 3.5: with a capacity"),
        ("substitution", "3.6 and 3.7: substitution"),
    ):
        tasks = [case | {"variant": variant} for case in cases]
        gaps, seconds = np.array(run_cases(f"{variant}: cases", _gaps, iterations, tasks, mode)).T
        note = f"Each has {_counts(iterations, cases)} iterations, not the same time as published. {COSTS}"
        rows = [*_rows(cases, VARIANTS, gaps, ".2%"), *_dual_claims(dict(zip(VARIANTS, gaps, strict=True)))]
        tables.append(
            PaperTable(f"Figures {title}, gap", rows, [note], "global bounds in the method's place")
        )
        panels[f"Figures {title}, gap in %"] = dict(zip(VARIANTS, 100 * gaps, strict=True))
    tables.append(
        PaperTable("Figure 3.8: CPU seconds on substitution", _rows(cases, VARIANTS, seconds, ".1f"))
    )
    panels["Figure 3.8: CPU seconds on substitution"] = dict(zip(VARIANTS, seconds, strict=True))
    return Findings(tables, partial(_draw_panels, cases=cases, panels=panels))


@reproduction("gose", "saa")
def against_sampling(mode: Mode) -> Findings:
    """Figures 3.9 to 3.11: sample average approximation (SAA) against sequential bounding."""
    sizes, cases = mode.pick(full=(256, 30, 10_000), quick=(8, 4, 2000)), _cases(mode)
    found = run_cases("substitution: cases", _solved, (*sizes, mode.seed), cases, mode)
    names, compared = list(found[0]), ["SAA, 100 scenarios", "bounding"]
    gaps = np.array([[each[name].gap for each in found] for name in names])
    bounds = np.array([[each[name].bounds for each in found] for name in compared])
    costs = np.array([[each[name].costs for each in found] for name in compared])
    means, halves = costs.mean(axis=2), _half_width(costs)

    certain = [
        Row(f"{_label(case)}: {name}", None, "{:,.1f} to {:,.1f}".format(*bounds[k, i]))
        for (i, case), (k, name) in product(enumerate(cases), enumerate(compared))
    ]
    paired = [
        Row(f"{_label(case)}: bounding less SAA", None, f"{more.mean():+,.2f} (p = {p_value(more):.2g})")
        for case, more in zip(cases, costs[1] - costs[0], strict=True)
    ]
    enclosed, unwidened = (
        list(((bounds[..., 0] <= means + halves) & (means - halves <= bounds[..., end])).ravel())
        for end in (1, 0)
    )
    smaller = always(
        "SAA's error",
        "is smaller with 100 scenarios",
        list(gaps[2] < gaps[1]),
        control=list(gaps[0] < gaps[1]),
    )
    note = (
        f"SAA's error is the width of a 99% interval on its gap, from {_counts(sizes[1], cases, 3)} samples "
        "and 1,000 paths. Bounding has restricted recourse, optimised outcomes and "
        f"{_counts(sizes[0], cases)} iterations, and its gap is certain. {COSTS}"
    )
    tables = [
        PaperTable(
            "Figure 3.9: relative error", [*_rows(cases, names, gaps, ".2%"), smaller], [note], "2 scenarios"
        ),
        PaperTable(
            "Figure 3.10: certain bounds on each solution's expected cost",
            [*certain, always("bounds", "hold", enclosed, "simulations", control=unwidened)],
            control="bounds without their error terms",
        ),
        PaperTable(
            f"Figure 3.11: mean cost on {sizes[2]:,} common paths, with a paired t-test",
            [*_rows(cases, compared, means, ",.1f"), *paired],
        ),
    ]

    def draw(figure: "Figure") -> None:
        figure.set_size_inches(10, 7)
        top, bottom = figure.subplots(2, sharex=True)
        _draw_bars(
            top, "Figure 3.9: relative error in %", cases, dict(zip(names[1:], 100 * gaps[1:], strict=True))
        )
        top.legend(frameon=False)
        for k, name in enumerate(compared):
            places, colour = np.arange(len(cases)) + 0.3 * k - 0.15, f"C{k + 1}"
            bottom.vlines(places, *(bounds[k].T / means[0]), colour, linewidth=7, alpha=0.35)
            bottom.errorbar(
                places, means[k] / means[0], halves[k] / means[0], fmt="x", color=colour, label=name
            )
        title = "Figures 3.10 and 3.11: certain bounds (bars) and 99% intervals, relative to SAA's mean cost"
        bottom.set_title(title, fontsize=10, loc="left")

    return Findings(tables, draw)


def _dual_claims(gaps: Mapping[str, Array]) -> list[Row]:
    """The claims of §3.6.3, from each variant's gap in each case."""

    def claim(label: str, paper: str, ours: Array, wrong: Array, rival: Array) -> Row:
        return always(label, paper, list(ours < rival), control=list(wrong < rival))

    least, loose = np.min([gaps[name] for name in DUALS], axis=0), gaps["global"]
    both, alone = (gaps[f"{name}, optimised outcomes"] for name in ("restricted-recourse", "global"))
    return [
        claim("restricted recourse", "has the least gap", gaps["restricted-recourse"], loose, TIE * least),
        claim("optimised outcomes", "beat all five", np.maximum(both, alone), loose, least),
        claim(
            "optimised outcomes",
            "are best with restricted recourse",
            both,
            alone,
            TIE * np.minimum(both, alone),
        ),
    ]


def _cases(mode: Mode) -> list[dict[str, Any]]:
    counts, laws = mode.pick(full=(5, 10, 25), quick=(3,)), mode.pick(full=LAWS, quick=LAWS[::3])
    return [{"n_products": count, "law": law} for count, law in product(counts, laws)]


def _scaled(count: int, case: Mapping[str, Any], least: int = 8) -> int:
    """Less than `count` beyond five products, whose set-ups make each program far harder."""
    return max(min(count, count * 25 // case["n_products"] ** 2), least)


def _counts(count: int, cases: Sequence[Mapping[str, Any]], least: int = 8) -> str:
    return " / ".join(dict.fromkeys(str(_scaled(count, case, least)) for case in cases))


def _gaps(iterations: int, case: Mapping[str, Any]) -> list[tuple[float, float]]:
    """For each variant, the gap and the CPU time."""
    shocks, found = Shocks(make_problem("substitution", **case).model), []
    iterations = _scaled(iterations, case)
    for method, optimized in VARIANTS.values():
        began = time.process_time()
        bounds = bound_two_stage(shocks, history.Schedule(iterations, growth=1), method, optimized).history
        found.append((history.gap(bounds.upper - bounds.lower, bounds.lower), time.process_time() - began))
    return found


def _solved(shared: tuple[int, int, int, int], case: Mapping[str, Any]) -> dict[str, Solved]:
    iterations, samples, episodes, seed = shared
    iterations, samples = _scaled(iterations, case), _scaled(samples, case, 3)
    problem = make_problem("substitution", **case)
    model, paths = problem.model, problem.model.noise.episodes(seed, 0, episodes)
    found = bound_two_stage(Shocks(model), history.Schedule(iterations, growth=1))
    answers = {f"SAA, {count} scenarios": _sampled(problem, count, samples, seed) for count in SAMPLES}
    answers["bounding"] = found.action, found.history.upper / found.history.lower - 1
    return {
        name: Solved(gap, bound_action(found.partition, action), _costs(model, action, paths))
        for name, (action, gap) in answers.items()
    }


def _sampled(problem: Problem, scenarios: int, samples: int, seed: int) -> tuple[Array, float]:
    """The action of the sample with the least optimum, as in §3.6.3, and its estimated error."""
    model, rng = problem.model, stream(seed, "saa", scenarios)
    fitted = [
        make_policy("two-stage").fit(problem, paths=model.noise.sample(scenarios, rng).noise)
        for _ in range(samples)
    ]
    optima = np.array([policy.predicted for policy in fitted], dtype=float)
    action = play(model, fitted[optima.argmin()].act, model.noise.sample(1, rng), 1).actions[0, 0]
    costs = _costs(model, action, model.noise.sample(1000, rng))
    width = max(costs.mean() - optima.mean(), 0.0) + _half_width(costs) + _half_width(optima)
    return action, float(width / optima.mean())


def _costs(model: Model, action: Array, paths: Paths) -> Array:
    return -play(model, lambda _: action, paths).totals


def _half_width(values: Array) -> Array:
    """Of a 99% interval on the mean along the last axis."""
    count = values.shape[-1]
    return special.stdtrit(count - 1, 0.995) * values.std(axis=-1, ddof=1) / np.sqrt(count)


def _label(case: Mapping[str, Any]) -> str:
    return f"{case['n_products']} {case['law']}"


def _rows(cases: Sequence[Mapping[str, Any]], names: Any, figures: Array, form: str) -> list[Row]:
    return [
        Row.figure(f"{_label(case)}: {name}", None, figures[k, i], form=form)
        for (i, case), (k, name) in product(enumerate(cases), enumerate(names))
    ]


def _draw_panels(
    figure: "Figure", cases: Sequence[Mapping[str, Any]], panels: dict[str, dict[str, Array]]
) -> None:
    figure.set_size_inches(10, 9)
    grid = figure.subplots(len(panels), sharex=True)
    for axes, (title, bars) in zip(grid, panels.items(), strict=True):
        _draw_bars(axes, title, cases, bars)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)


def _draw_bars(axes: "Axes", title: str, cases: Sequence[Mapping[str, Any]], bars: dict[str, Array]) -> None:
    places, width = np.arange(len(cases)), 0.85 / len(bars)
    for k, (name, heights) in enumerate(bars.items()):
        axes.bar(places + (k + 0.5) * width - 0.425, heights, width, label=name)
    axes.set_xticks(places, [_label(case).replace(" ", "\n") for case in cases], fontsize=9)
    axes.set_title(title, fontsize=10, loc="left")
