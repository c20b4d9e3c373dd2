"""What an evaluation found."""

import contextlib
import functools
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from ..errors import InputError
from ..model import Layout
from ..statement.problem import Problem
from .diary import Diary
from .run import Run
from .summary import Summary

if TYPE_CHECKING:
    import pandas as pd

    from ..processes.fitting import HistoryFit
    from ..reports.figures import Figure

FORMAT = 1
SERVICE = ("fill_rate", "lost_demand", "ran_out", "gain", "gain_share")  # of a backtest
PACKAGES = ("spgym", "numpy", "scipy", "highspy", "numba", "clarabel", "pandas", "stable-baselines3", "torch")


@functools.cache
def _versions() -> dict[str, str]:
    import importlib.metadata
    import platform

    versions = {"python": platform.python_version()}
    for name in PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions


@dataclass(frozen=True, eq=False)
class Result:
    """Policies' results on common paths, from `evaluate`, `backtest` or `load_result`.

    Figures are totals over an episode, in the problem's own sense. A result prints as tables.

    Attributes:
        env: The problem's name.
        sense: "profit" or "cost".
        seed: The seed of the paths and the fitting.
        parameters: The problem's parameters, as JSON values.
        runs: Each policy's episodes, and its claims before the audit. `summary` gives the audited figures.
        state_fields, action_fields, noise_fields: The names of the entries of states, actions and noise.
        terms: For each revenue and cost, whether it is paid.
        measures: The names of the recorded quantities that are not money.
        skipped: Why each policy that "all" left out does not fit.
        settings: Where the paths came from, and a long-run problem's warm-up.
        history: The demand that a backtest was given; otherwise None.
        provenance: The package versions, and any command and input files, that gave the result.
        diary: A backtest's demand, forecasts, orders and stock, by date and item; otherwise None.
    """

    env: str
    sense: str
    seed: int
    runs: tuple[Run, ...]
    parameters: dict[str, Any]
    state_fields: Layout
    action_fields: Layout
    noise_fields: Layout
    terms: dict[str, bool]  # whether each is a cost
    measures: tuple[str, ...]
    skipped: dict[str, str] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    history: "pd.DataFrame | None" = None  # of a backtest
    provenance: dict[str, Any] = field(default_factory=lambda: {"versions": dict(_versions())})
    diary: Diary | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        seed: int,
        runs: list[Run],
        skipped: dict[str, str],
        settings: dict[str, Any],
        history: "pd.DataFrame | None" = None,
    ) -> Self:
        """Gather runs on common paths.

        :meta private:
        """
        model = problem.model
        layouts = model.state_fields, model.action_fields, model.noise_fields
        terms = dict(zip(model.terms, model.paid.tolist(), strict=True))
        named = _distinctly_named(runs)
        if model.long_run:
            settings = settings | {"warmup": model.warmup - bool(model.after_noise)}
        if model.after_noise:
            settings = settings | {"after_noise": list(model.after_noise)}
        return cls(
            model.name,
            model.sense,
            int(seed),
            named,
            problem.plain(),
            *layouts,
            terms,
            model.measures,
            skipped,
            settings,
            history,
        )

    @property
    def episodes(self) -> int:
        return len(self.runs[0].outcomes.totals)

    @property
    def sign(self) -> float:
        return 1.0 if self.sense == "profit" else -1.0

    def summary(self) -> "pd.DataFrame":
        """A DataFrame with a row for each policy: its mean, spread, gap, claims, terms and measures."""
        import pandas as pd

        rows = []
        for figures in self._summary.policies():
            low, high = figures["ci95"] or (None, None)
            numbers = {key: value for key, value in figures.items() if isinstance(value, int | float | None)}
            del numbers["is_bound"]
            row = {"mean": None, "ci95_low": low, "ci95_high": high, **numbers}
            for key in ("ci95", "gain_ci95", "first_action", *(() if self.diary else SERVICE)):
                row.pop(key, None)
            row |= {f"term:{name}": value for name, value in figures["terms"].items()}
            rows.append(row | {f"measure:{name}": value for name, value in figures["measures"].items()})
        return pd.DataFrame(rows, pd.Index([run.name for run in self.runs], name="policy"), dtype=float)

    def totals(self) -> "pd.DataFrame":
        """A DataFrame of totals, with a row for each episode and a column for each policy."""
        import pandas as pd

        return pd.DataFrame({run.name: self.sign * run.outcomes.totals for run in self.runs}).rename_axis(
            "episode"
        )

    def pairs(self) -> "pd.DataFrame":
        """A DataFrame of the paired difference a − b of every two policies, with its interval and p-value."""
        import pandas as pd

        return pd.DataFrame(self._summary.pairs(), columns=["a", "b", "difference", "ci95", "p_value"])

    def episode_table(self) -> "pd.DataFrame":
        """A row for each policy and episode: the total, its terms, the measures and the repairs."""
        from ..reports.tidy import episode_table

        return episode_table(self)

    def period_table(self) -> "pd.DataFrame":
        """A row for each policy, episode and period. Only the first 1,000 episodes, at most, are kept."""
        from ..reports.tidy import period_table

        return period_table(self)

    def plot(
        self,
        kind: str = "ranking",
        *,
        policies: Sequence[str] | None = None,
        entries: Sequence[str] | None = None,
    ) -> "Figure":
        """Draw the result.

        Args:
            kind: "ranking", "distribution", "breakdown", "stock", "action" or, after a backtest, "dates"
                and "process".
            policies: The names of those to show: by default all, the three best in a fan chart, or the best
                in "dates".
            entries: For "stock" and "action", those to show, such as "stock[Rice]": by default the largest.
                For "dates" and "process", items: by default those that most need attention.

        Returns:
            A Matplotlib figure.
        """
        from ..reports.charts import chart

        return chart(self, kind, *([each] if isinstance(each, str) else each for each in (policies, entries)))

    def fitted_history(self) -> "HistoryFit":
        """The `static` fit to the first part of a backtest's history. `diary` has the forecasts used."""
        from ..processes.fitting import fit_history

        if self.history is None:
            raise InputError("only the result of a backtest has a fitted process")
        return fit_history(self.history.loc[: self.settings["fitted_on"][1]], self.settings["season"])

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the tables, the settings and the report, as `--out` does. `spgym.load_result` reads them.

        Args:
            folder: Where to write. It is made if need be.
            force: Whether to replace a result that is there.

        Raises:
            InputError: If the folder holds a result, is in use or cannot be written. It is then unchanged.
        """
        from ..reports.folder import result_folder, write_result

        with result_folder(Path(folder), force):
            write_result(self, Path(folder))

    def to_dict(self) -> dict[str, Any]:
        """The summary as JSON values: what `--json` prints."""
        policies = self._summary.policies()
        replay, settings = self._summary.replay(policies), self.settings
        if replay and replay["poor_fit"]:
            settings = settings | {"warnings": [replay["poor_fit"], *settings.get("warnings", [])]}
        return {
            "format": FORMAT,
            "title": settings.get("instance") or self.env,
            "env": self.env,
            "sense": self.sense,
            "episodes": self.episodes,
            "horizon": self.parameters["horizon"],
            "seed": self.seed,
            "best_bound": self._summary.best_bound(),
            "gaps_to": self._summary.gaps_to(),
            "policies": policies,
            "pairs": self._summary.pairs(),
            "skipped": self.skipped,
            "settings": settings,
            "backtest": replay,
        }

    def __repr__(self) -> str:
        from ..reports.terminal import result_text

        return result_text(self.to_dict())

    def _repr_html_(self) -> str:
        from ..reports.html import fragment

        return fragment(self)

    @functools.cached_property
    def _summary(self) -> Summary:
        return Summary(
            runs=self.runs,
            sign=self.sign,
            episodes=self.episodes,
            horizon=self.parameters["horizon"],
            action_fields=self.action_fields,
            terms=self.terms,
            measures=self.measures,
            settings=self.settings,
            diary=self.diary,
        )


def _distinctly_named(runs: list[Run]) -> tuple[Run, ...]:
    """Runs of one method are told apart by their options, and failing that by a number."""
    methods = Counter(run.name for run in runs)
    seen: Counter[str] = Counter()
    named = []
    for run in runs:
        name = run.name if methods[run.name] == 1 else run.spec
        seen[name] += 1
        named.append(replace(run, name=name if seen[name] == 1 else f"{name} #{seen[name]}"))
    return tuple(named)
