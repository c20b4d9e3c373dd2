"""Melamed, Ben-Tal and Golany (2016): robust and sampled affine rules over a product's life cycle."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...arrays import Array
from ...evaluation.rollouts import evaluate
from ...policy.base import Policy
from ...policy.catalogue import make_policy
from ...processes import Ball, Beta, Noise, Process, stream
from ...registry import make_problem
from ...robustness import guarantee_frontier, profitable_horizon, worst_case
from ...statement.problem import Problem
from ..catalogue import Mode, reproduction
from ..findings import Findings, PaperTable, Row, within

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LAWS = {"D1": (2, 5), "D2": (1, 1), "D3": (5, 2)}
BOX_HINDSIGHT = (92.98, 98.53, 104.43)
BALL_HINDSIGHT = (95.37, 98.73, 100.28)  # the last is printed as 0.28
NOMINAL_PROFIT = 98.6  # about what the paper's unrounded demand curve earns with hindsight
SHARES = within(absolute=0.015)  # the paper's demand curve is rounded, and its means are of 100 paths
CONTROL = "the mean-value plan"
NOTE = (
    "The printed demand curve is rounded, and earns 91.53 with hindsight where the paper's earns about 98.6. "
    "So means are shares of the hindsight mean under the same law, and worst cases of that under D2. Rules "
    "have lag=1, as in (11), and are fitted on uniform demand. Means are over {episodes:,} paths, not 100."
)

Figures = Sequence[float | None]  # the mean under each law, and the worst case


@reproduction("melamed", "table-1")
def table_1(mode: Mode) -> Findings:
    """Table 1: Pareto robust and sampled affine rules on a box, and the guarantee against the mean."""
    paper = {
        "c1": ((91.33, 97.32, 103.80, 82.37), (91.47, 97.18, 103.46, 82.63)),
        "c2": ((88.61, 94.92, 102.16, 77.56), (88.87, 94.80, 101.53, 77.84)),
        "c3": ((86.80, 90.82, 96.09, 68.97), (86.27, 90.66, 95.78, 67.05)),
    }
    study, rows = _Study(mode, ball=False), []
    for preset, figures in paper.items():
        problem = _problem(preset=preset)
        control = study.figures(problem, make_policy("expected-value"))
        for name, theirs in zip(("paarc", "mcl-ro"), figures, strict=True):
            ours = study.figures(problem, make_policy(name, lag=1))
            rows += study.rows(f"{preset.upper()} {name}", theirs, ours, control)
    frontier = guarantee_frontier(_problem(), episodes=study.episodes, seed=mode.seed, jobs=mode.jobs)

    def plot(figure: "Figure") -> None:
        frontier.plot(figure.subplots()).set_title("C2 with lag=0: the guarantee against the mean")

    return Findings([PaperTable("Table 1: a box of ±14%", rows, [study.note], CONTROL)], plot)


@reproduction("melamed", "table-2")
def table_2(mode: Mode) -> Findings:
    """Table 2: robust and sampled affine rules on an ellipsoid."""
    paper = {
        "c1": ((93.94, 95.56, 97.72, 92.34), (94.46, 98.04, 99.66, None)),
        "c2": ((92.24, 95.69, 97.17, 88.56), (92.93, 96.95, 98.81, None)),
        "c3": ((93.38, 94.65, 95.67, 80.81), (91.65, 94.86, 95.74, None)),
    }
    study, rows = _Study(mode, ball=True), []
    for preset, figures in paper.items():
        problem = _problem(preset=preset, demand=study.ball)
        static = make_policy("aarc", memory=0, set="ellipsoid").fit(problem)
        control = [*study.figures(problem, make_policy("expected-value"))[:-1], static.guarantee]
        for name, theirs in zip(("aarc", "mcl-ro"), figures, strict=True):
            ours = study.figures(problem, make_policy(name, lag=1, set="ellipsoid"))
            judged = ["worst"] if name == "aarc" else ["D2"]
            rows += study.rows(f"{preset.upper()} {name}", theirs, ours, control, judged)
    notes = [
        study.note,
        "The worst case is the guarantee. Many rules share it, so aarc's means get no verdict. Nor do D1 and "
        "D3: the paper does not give its skewed laws on a ball in full. Here each period in turn takes a "
        "beta share of the range that the earlier ones leave.",
    ]
    wrong = f"{CONTROL}, and for a guarantee the robust plan that cannot adjust (memory=0)"
    return Findings([PaperTable("Table 2: an ellipsoid of ±14%", rows, notes, wrong)])


@reproduction("melamed", "table-3")
def table_3(mode: Mode) -> Findings:
    """Table 3: Pareto robust and sampled affine rules with set-up costs."""
    paper = {"paarc": (59.19, 64.52, 70.32, 47.51), "mcl-ro": (58.62, 64.73, 71.53, 45.09)}
    study, rows = _Study(mode, ball=False), []
    problem = _problem(setup_cost=3 * _scale())
    # Planning again in each period would take an integer program for every period of every path.
    control = study.figures(problem, make_policy("aarc", level=0, memory=0))
    for name, theirs in paper.items():
        options: dict[str, Any] = mode.pick(full={}, quick={"scenarios": 20}) if name == "mcl-ro" else {}
        rows += study.rows(
            f"C2 {name}", theirs, study.figures(problem, make_policy(name, lag=1, **options)), control
        )
    note = f"The set-up cost of 3 is scaled like the profits, to {3 * _scale():.3f}. Hindsight pays none."
    title = "Table 3: a box of ±14%, with set-up costs"
    return Findings([PaperTable(title, rows, [study.note, note], f"{CONTROL}, made once")])


@reproduction("melamed", "figure-2")
def figure_2(mode: Mode) -> Findings:
    """Figure 2: the horizons over which the plan is sure to beat an alternative investment."""
    paper, gain = {14: "3 to 12", 20: "5 to 11"}, 6 * _scale()
    found = {spread: profitable_horizon(_problem(), gain, lag=1, level=spread / 14) for spread in paper}
    nominal, rows = profitable_horizon(_problem(), gain, lag=1, level=0), []
    for spread, each in found.items():
        ours, wrong = (
            f"{min(result.profitable, default=0)} to {result.longest}" for result in (each, nominal)
        )
        label, theirs = f"±{spread}%: profitable horizons", paper[spread]
        rows.append(Row.claim(label, theirs, ours, ours == theirs, "equal", control=(wrong, wrong == theirs)))
        rows.append(Row.figure(f"±{spread}%: horizon with the best guarantee", None, each.best, form=".0f"))

    def plot(figure: "Figure") -> None:
        for axes, (spread, each) in zip(figure.subplots(1, 2, sharey=True), found.items(), strict=True):
            each.plot(axes).set_title(f"Figure 2: demand within ±{spread}%")

    note = f"The alternative of 6 a period is scaled like the rounded demand curve's profits, to {gain:.3f}."
    return Findings(
        [PaperTable("Figure 2: C2 against an alternative investment", rows, [note], CONTROL)], plot
    )


class _Study:
    """Paths under the three laws, and the mean that hindsight earns on each."""

    def __init__(self, mode: Mode, ball: bool) -> None:
        self.mode, self.on_ball, self.episodes = mode, ball, mode.pick(full=10_000, quick=200)
        self.note = NOTE.format(episodes=self.episodes)
        problem = _problem()
        low, high = (each[:, 0] for each in problem.model.noise.support())
        self.ball = Ball(mean=(low + high) / 2, radius=(high - low) / 2)
        self.paper = BALL_HINDSIGHT if ball else BOX_HINDSIGHT
        if ball:
            self.paths = [self._skewed(a, b) if a != b else self._drawn(self.ball) for a, b in LAWS.values()]
        else:
            self.paths = [self._drawn(Beta(a=a, b=b, low=low, high=high)) for a, b in LAWS.values()]
        self.hindsight = [self._totals(problem, "hindsight", paths).mean() for paths in self.paths]

    def figures(self, problem: Problem, policy: Policy) -> Figures:
        """The worst case is that of the box's corners, or on the ellipsoid the policy's guarantee."""
        policy.fit(problem, seed=self.mode.seed)
        means = [float(self._totals(problem, policy, paths).mean()) for paths in self.paths]
        worst = policy.guarantee if self.on_ball else worst_case(problem, policy, jobs=self.mode.jobs).value
        return [*means, worst]

    def rows(
        self,
        label: str,
        paper: Figures,
        ours: Figures,
        control: Figures,
        judged: Sequence[str] = (*LAWS, "worst"),
    ) -> list[Row]:
        """Each figure as a share of the hindsight mean: under its own law, or D2 for a worst case."""
        return [
            Row.figure(
                f"{label}: {name}",
                theirs / self.paper[law],
                value / self.hindsight[law],
                SHARES if name in judged else None,
                form=".1%",
                control=wrong and wrong / self.hindsight[law],
            )
            for name, law, theirs, value, wrong in zip(
                (*LAWS, "worst"), (0, 1, 2, 1), paper, ours, control, strict=True
            )
            if theirs is not None and value is not None
        ]

    def _totals(self, problem: Problem, policy: Any, paths: Array) -> Array:
        return (
            evaluate(problem, policy, jobs=self.mode.jobs, paths=paths, baseline=False)
            .runs[0]
            .outcomes.totals
        )

    def _drawn(self, law: Process) -> Array:
        noise = Noise({"demand": (law, ["demand"])}, len(self.ball.mean))
        return noise.episodes(self.mode.seed, 0, self.episodes).noise

    def _skewed(self, a: float, b: float) -> Array:
        shares = 2 * stream(self.mode.seed, "ball").beta(a, b, (self.episodes, len(self.ball.mean))) - 1
        room = np.cumprod(np.c_[np.ones(len(shares)), 1 - shares[:, :-1] ** 2], axis=1)
        return (self.ball.mean + self.ball.radius * np.sqrt(room) * shares)[..., None]


def _problem(**parameters: Any) -> Problem:
    return make_problem("life-cycle", **parameters)


def _scale() -> float:
    """Our profits against the paper's, from the plan for nominal demand."""
    return float(make_policy("expected-value").fit(_problem()).predicted or 0.0) / NOMINAL_PROFIT
