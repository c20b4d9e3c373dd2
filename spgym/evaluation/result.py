"""What an evaluation found."""

import contextlib
import functools
import itertools
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ..errors import InputError
from ..model import Layout
from ..statement.problem import Problem
from .audit import audit, is_loose, is_near_zero
from .run import Run
from .statistics import cvar, interval, p_value, upper_limit

if TYPE_CHECKING:
    import pandas as pd

    from ..processes.fitting import HistoryFit
    from ..reports.figures import Figure

FORMAT = 1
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
        for figures in self._policies():
            low, high = figures["ci95"] or (None, None)
            numbers = {key: value for key, value in figures.items() if isinstance(value, int | float | None)}
            del numbers["is_bound"]
            row = {"mean": None, "ci95_low": low, "ci95_high": high, **numbers}
            row.pop("ci95", None), row.pop("first_action", None)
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

        return pd.DataFrame(self._pairs(), columns=["a", "b", "difference", "ci95", "p_value"])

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
            kind: "ranking", "distribution", "breakdown", "stock", "action" or, after a backtest, "process".
            policies: The names of those to show: by default all, or the three best in a fan chart.
            entries: For "stock" and "action", those to show, such as "stock[Rice]": by default the largest.

        Returns:
            A Matplotlib figure.
        """
        from ..reports.charts import chart

        return chart(self, kind, *([each] if isinstance(each, str) else each for each in (policies, entries)))

    def fitted_history(self) -> "HistoryFit":
        """The process that a backtest fitted to the first part of its history."""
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
        return {
            "format": FORMAT,
            "env": self.env,
            "sense": self.sense,
            "episodes": self.episodes,
            "horizon": self.parameters["horizon"],
            "seed": self.seed,
            "best_bound": self._best_bound(),
            "gaps_to": self._gaps_to(),
            "policies": self._policies(),
            "pairs": self._pairs(),
            "skipped": self.skipped,
            "settings": self.settings,
        }

    def __repr__(self) -> str:
        from ..reports.terminal import result_text

        return result_text(self.to_dict())

    def _repr_html_(self) -> str:
        from ..reports.html import fragment

        return fragment(self)

    @functools.cached_property
    def _audited(self) -> tuple[Run, ...]:
        """The runs, with only those claims that stand. An oracle's bound is a limit on its mean."""
        runs = []
        for run in self.runs:
            limit = upper_limit(run.outcomes.totals) if run.oracle else None
            runs.append(
                run if limit is None else replace(run, bound=self.sign * limit, bound_confidence=0.95)
            )
        return audit(runs, self.sign, self._on_process)

    @property
    def _on_process(self) -> bool:
        return self.settings.get("paths") == "process"

    def _best_bound(self) -> dict[str, Any] | None:
        """The optimum, or else the tightest bound. One on the process says nothing about other paths."""
        runs, sign = self._audited, self.sign
        bounds: list[tuple[Any, str, float | None]]
        if self._on_process:
            bounds = [(run.predicted, run.name, None) for run in runs if run.exact] or [
                (run.bound, run.name, run.bound_confidence) for run in runs if run.bound is not None
            ]
        else:  # on these very paths, hindsight is exact
            oracles = (run for run in runs if run.oracle and (run.bound is not None or self.episodes == 1))
            bounds = [(sign * run.mean, run.name, None) for run in oracles]
        if not bounds:
            return None
        value, name, confidence = min(bounds, key=lambda bound: (sign * bound[0], bound[1]))
        return {"value": value, "policy": name, "confidence": confidence}

    def _gaps_to(self) -> str | None:
        """What the best bound is, if a gap to it says something about a policy."""
        if self._on_process and any(run.exact for run in self._audited):
            return "optimum"
        best = self._best_bound()
        return None if best is None or is_loose(self.sign * best["value"], self.runs) else "bound"

    def _policies(self) -> list[dict[str, Any]]:
        best = self._best_bound() if self._gaps_to() else None
        if best is not None and is_near_zero(best["value"], self.runs):
            best = None
        hindsight = next((run.mean for run in self.runs if run.oracle), None)
        return [
            self._figures(run, None if best is None else best["value"], hindsight) for run in self._audited
        ]

    def _figures(self, run: Run, best_bound: float | None, hindsight: float | None) -> dict[str, Any]:
        outcomes, sign = run.outcomes, self.sign
        mean, error, ci95 = interval(sign * outcomes.totals)
        terms = outcomes.terms.mean(axis=0)
        spent = -float(terms[np.array(list(self.terms.values()), dtype=bool)].sum())
        first = self.action_fields.split(outcomes.actions[0, 0])
        for name in self.settings.get("after_noise", ()):  # they depend on the episode
            del first[name]
        return {
            "name": run.name,
            "spec": run.spec,
            "mean": mean,
            "std": None if error is None else error * self.episodes**0.5,
            "stderr": error,
            "ci95": ci95,
            "worst": sign * float(outcomes.totals.min()),
            "cvar95": sign * cvar(outcomes.totals),
            "per_period": mean / self.parameters["horizon"],
            "roi": _ratio(mean, spent) if self.sense == "profit" else None,
            "share_of_hindsight": None if hindsight is None else _ratio(mean, sign * hindsight),
            "gap": None
            if best_bound is None or run.oracle
            else _ratio(sign * (best_bound - mean), abs(best_bound)),
            "predicted": run.predicted,
            "guarantee": run.guarantee,
            "bound": run.bound,
            "bound_confidence": run.bound_confidence,
            "is_bound": run.oracle,
            "first_action": None if run.oracle else {name: part.tolist() for name, part in first.items()},
            "terms": dict(zip(self.terms, (sign * terms + 0.0).tolist(), strict=True)),
            "measures": dict(zip(self.measures, outcomes.measures.mean(axis=0).tolist(), strict=True)),
            "repairs": int(outcomes.repairs.sum()),
            "fit_seconds": run.fit_seconds,
            "run_seconds": run.run_seconds,
            "notes": list(run.notes),
            "warnings": list(run.warnings),
        }

    def _pairs(self) -> list[dict[str, Any]]:
        pairs = []
        for a, b in itertools.combinations(self.runs, 2):
            differences = self.sign * (a.outcomes.totals - b.outcomes.totals)
            mean, _, ci95 = interval(differences)
            pairs.append(
                {"a": a.name, "b": b.name, "difference": mean, "ci95": ci95, "p_value": p_value(differences)}
            )
        return pairs


def _ratio(top: float, bottom: float) -> float | None:
    return top / bottom if bottom > 1e-9 * abs(top) else None  # a smaller one is a rounded zero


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
