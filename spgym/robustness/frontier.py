"""What a looser guarantee buys in the mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..evaluation.rollouts import evaluate
from ..policy.catalogue import make_policy
from ..policy.traits import require_finite_horizon
from ..registry import make_problem
from .common import FORMAT, guarantee_of, styled

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

SLACKS = (0.0, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2)  # closer near zero, where the mean gains most


@dataclass(frozen=True, eq=False)
class Frontier:
    """The guarantee and the simulated mean of `aarc`, and then of `paarc` at each slack.

    Attributes:
        env: The problem's name.
        sense: "profit" or "cost", which all figures are in.
        points: For each policy, its `policy`, `slack`, `guarantee`, `mean`, `stderr` and `worst` episode.
        notes: Remarks, such as what the uncertainty set is.
    """

    env: str
    sense: str
    points: tuple[dict[str, Any], ...]
    notes: tuple[str, ...]

    def table(self) -> "pd.DataFrame":
        """The `points`, a row for each policy."""
        import pandas as pd

        return pd.DataFrame(self.points).set_index("policy")

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON values, as `spgym stress --json` prints it."""
        heading = {"format": FORMAT, "env": self.env, "sense": self.sense}
        return heading | {"points": list(self.points), "notes": list(self.notes)}

    def plot(self, axes: "Axes | None" = None) -> "Axes":
        """Draw the mean against the guarantee.

        Args:
            axes: Matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes.
        """
        axes = styled(axes, xlabel=f"guaranteed {self.sense}", ylabel=f"mean {self.sense}")
        plain, *pareto = self.points
        guarantees, means = ([point[key] for point in pareto] for key in ("guarantee", "mean"))
        axes.plot(guarantees, means, "o-", label="paarc, by slack")
        axes.plot(plain["guarantee"], plain["mean"], "s", label="aarc")
        # Slack beyond what the best mean needs gives the same point again.
        places = {
            (float(f"{each['guarantee']:.5g}"), float(f"{each['mean']:.5g}")): each for each in pareto[::-1]
        }
        for place, point in places.items():
            axes.annotate(f"{100 * point['slack']:g}%", place, (4, 4), textcoords="offset points", fontsize=8)
        axes.legend(frameon=False)
        return axes

    def __repr__(self) -> str:
        from ..reports.terminal import money, printable, text_table

        columns = ("guarantee", "mean", "stderr", "worst")
        rows = [
            [point["policy"], *(money(point[key], point["mean"]) for key in columns)] for point in self.points
        ]
        table = text_table(["policy", "guarantee", "mean", "std. error", "worst episode"], rows)
        return printable(
            "\n".join([f"{self.env}: {self.sense}", table, *(f"Note: {note}." for note in self.notes)])
        )


def guarantee_frontier(
    problem: Any,
    slacks: Sequence[float] = SLACKS,
    *,
    episodes: int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **options: Any,
) -> Frontier:
    """Fit `paarc` at each of the `slacks`, and simulate all on common paths.

    Args:
        problem: A problem, or its name.
        slacks: The shares of the best guarantee to give up.
        episodes: The paths to simulate; by default as for `spgym.evaluate`.
        seed: Fixes those paths.
        jobs: The number of processes, as for `spgym.evaluate`.
        **options: Those of `aarc`.

    Returns:
        The guarantee and the mean at each slack.

    Raises:
        UnsupportedError: If `aarc` has no guarantee on the problem.
    """
    problem = make_problem(problem)
    require_finite_horizon(problem.model, "the frontier")
    if not len(slacks):
        raise InputError("slacks: give at least one")
    plain = make_policy("aarc", **options)
    pareto = [make_policy("paarc", **options, slack=slack) for slack in sorted(set(slacks))]
    guarantee_of(plain.fit(problem, seed=seed))
    figures = evaluate(problem, [plain, *pareto], episodes, seed, jobs=jobs).to_dict()["policies"]
    points = tuple(
        {
            "policy": name,
            "slack": slack,
            **{key: each[key] for key in ("guarantee", "mean", "stderr", "worst")},
        }
        for (name, slack), each in zip(
            [("aarc", None), *((f"paarc:slack={p.options.slack:g}", p.options.slack) for p in pareto)],
            figures,
            strict=True,
        )
    )
    return Frontier(problem.model.name, problem.sense, points, tuple(plain.notes))
