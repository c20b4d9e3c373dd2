"""The figures of an evaluation, as JSON values: means, audited claims, gaps and paired differences."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model import Layout
from .audit import audit, is_loose, is_near_zero
from .diary import Diary
from .run import Run
from .service import BASELINE, attention, by_date, forecast_fit, period_word, poor_fit, service
from .statistics import cvar, interval, p_value, upper_limit


@dataclass(frozen=True, eq=False)
class Summary:
    """What the figures are computed from. The fields are those of a `Result`."""

    runs: tuple[Run, ...]
    sign: float
    episodes: int
    horizon: int
    action_fields: Layout
    terms: dict[str, bool]
    measures: tuple[str, ...]
    settings: dict[str, Any]
    diary: Diary | None

    @cached_property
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

    def best_bound(self) -> dict[str, Any] | None:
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

    def gaps_to(self) -> str | None:
        """What the best bound is, if a gap to it says something about a policy."""
        if self._on_process and any(run.exact for run in self._audited):
            return "optimum"
        best = self.best_bound()
        return None if best is None or is_loose(self.sign * best["value"], self.runs) else "bound"

    def policies(self) -> list[dict[str, Any]]:
        """Each run's figures and audited claims."""
        best = self.best_bound() if self.gaps_to() else None
        if best is not None and is_near_zero(best["value"], self.runs):
            best = None
        hindsight = next((run.mean for run in self.runs if run.oracle), None)
        ledgers = self.diary.ledgers if self.diary else [None] * len(self.runs)
        return [
            self._figures(run, None if best is None else best["value"], hindsight)
            | service(self.diary, ledger, self.episodes)
            | self._gain(run)
            for run, ledger in zip(self._audited, ledgers, strict=True)
        ]

    def _gain(self, run: Run) -> dict[str, Any]:
        """Over the spreadsheet, on the same paths. More profit and less cost are both a gain."""
        baseline = next((each for each in self.runs if each.name == BASELINE), None)
        if baseline is None or run.name == BASELINE:
            return dict.fromkeys(("gain", "gain_ci95", "gain_share"))
        gain, _, ci95 = interval(run.outcomes.totals - baseline.outcomes.totals)
        return {"gain": gain, "gain_ci95": ci95, "gain_share": _ratio(gain, abs(baseline.mean))}

    @cached_property
    def _best(self) -> int:
        """The place of the best run that can be followed."""
        return max(range(len(self.runs)), key=lambda i: (not self.runs[i].oracle, self.runs[i].mean))

    @cached_property
    def _attention(self) -> list[dict[str, Any]]:
        return attention(self.diary, self.diary.ledgers[self._best]) if self.diary else []

    def replay(self, policies: list[dict[str, Any]]) -> dict[str, Any] | None:
        """What a backtest found by item and date, given the figures of its `policies`."""
        if self.diary is None:
            return None
        fit, best = forecast_fit(self.diary), policies[self._best]
        ranked = sorted(policies, key=lambda each: -self.sign * each["mean"])
        return {
            "policy": best["name"],
            "period": period_word(self.diary.dates),
            "poor_fit": poor_fit(self.diary, fit, ranked, self.settings.get("forecast", "static")),
            "forecast": fit,
            "attention": [dict(row) for row in self._attention],
            "by_date": by_date(self.diary, [run.name for run in self.runs]),
        }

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
            "per_period": mean / self.horizon,
            "roi": _ratio(mean, spent) if sign > 0 else None,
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

    def pairs(self) -> list[dict[str, Any]]:
        """The paired difference of every two runs."""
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
