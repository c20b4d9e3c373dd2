"""Step decision rules, pooled over experts (Thénié and Vial 2006, §4)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import Field, PositiveInt

from spgym.arrays import Array
from spgym.errors import InputError
from spgym.limits import check_limit
from spgym.model import Model, Stage
from spgym.parallel import run_tasks
from spgym.policy.base import Training
from spgym.processes import Paths
from spgym.progress import progress_bar
from spgym.toolkit.risk import Risk
from spgym.toolkit.rules import rounding
from spgym.toolkit.rules.features import Span
from spgym.toolkit.rules.windowed import SpanRule, WindowedRule
from spgym.toolkit.window import Window

from .decision_sets import Norm, distances, p_median
from .program import step_actions

if TYPE_CHECKING:
    import pandas as pd


class StepRule(WindowedRule):
    """Experts group sampled paths by their past, and act alike within a group. They are averaged.

    Each expert draws its own paths, and then:

    1. For each period t, picks medians among the paths' pasts (`p_median`), in the distance (6)::

           sum over the n past periods k of  w[k] * (1 - alpha)^(n - k) * |p[k] - q[k]|,
           where w[1] = 1, and w[k] = alpha for later k

    2. Puts each path in the decision set of its nearest median.
    3. Solves model (7): the best mean reward, or `risk` measure, with one action for each set.

    On a new path each expert takes the action of the nearest median, and the policy takes their mean.
    """

    class Options(WindowedRule.Options, Risk):
        experts: int = Field(10, ge=1, le=1000, description="rules that are fitted apart, and averaged")
        scenarios: int = Field(200, ge=1, description="paths for each expert")
        sets: PositiveInt | list[PositiveInt] | None = Field(
            None,
            description="decision sets in each period from the second on, or one count for all; "
            "by default 10, and 2 more every third period, up to 16",
        )
        norm: Norm = Field("weighted", description="the distance between two pasts; weighted is an l1 norm")
        alpha: float = Field(
            0.65, gt=0, le=1, description="the weight of the last period in the weighted norm"
        )

    options: Options

    def windows(self) -> Iterator[Window]:
        """A list of `sets` fixes the length of a fit."""
        sets, windows = self.options.sets, list(super().windows())
        if isinstance(sets, list):
            if len(windows) > 1:
                windows = [replace(windows[0], periods=len(sets) + 1, first=len(sets) + 1)]
            if len(sets) != (later := windows[0].end(0) - 1):
                raise InputError(
                    f"{self.name}: sets: expected one count, or {later}, one for each period of a fit from "
                    f"the second on; got {len(sets)}"
                )
        yield from windows

    def learn(self, training: Training) -> None:
        model = self.model
        self.learnt["scale"] = _scale(model)
        if model.integer_periods.any():
            self.note(rounding.NOTE)
        samples = self._samples(training)
        if training.paths is not None:
            self.note(
                f"the {len(training.paths):,} training paths are dealt to {len(samples)} of the experts"
            )
        super().learn(training)
        # The pooled prediction: the pool on all of its experts' paths.
        noise, memory = (
            np.concatenate(each) for each in zip(*((p.noise, p.memory) for p in samples), strict=True)
        )
        self.predicted, self.learnt["predicted_mean"] = self.simulated(Paths(noise, memory))

    def migrate(self, learnt: dict[str, Any], version: int) -> dict[str, Any]:
        return super().migrate(learnt, version) | {"scale": np.ones(self.model.noise.size)}

    def fit_span(self, span: Span, state: Array, training: Training) -> tuple[SpanRule, float]:
        samples = [span.surprises(paths).noise for paths in self._samples(training)]
        setups = rounding.planned_setups(span, state, span.mean())
        shared = span, state, setups, self.options, self.learnt["scale"]
        experts, values = [], []
        with progress_bar("experts", len(samples)) as advance:
            for expert, value in run_tasks(_fit_expert, shared, samples, training.jobs):
                experts.append(expert)
                values.append(value)
                advance(1)
        return [{"experts": list(period)} for period in zip(*experts, strict=True)], float(np.mean(values))

    def decide(self, stage: Stage, rule: dict[str, Any], data: Array) -> Array:
        experts = rule["experts"]
        medians = np.concatenate([each["medians"] for each in experts])
        pasts = data[:, : medians[0].size].reshape(len(data), *medians.shape[1:])
        scale = self.learnt["scale"]
        apart = distances(pasts * scale, medians * scale, self.options.norm, self.options.alpha)
        parts = np.split(apart, np.cumsum([len(each["medians"]) for each in experts])[:-1], axis=1)
        action = np.mean(
            [each["actions"][part.argmin(axis=1)] for each, part in zip(experts, parts, strict=True)], axis=0
        )
        return np.where(stage.integer[: action.shape[1]], np.round(action), action)

    def table(self) -> "pd.DataFrame":
        """The decision sets, by period, expert and set: the share of paths, the action, and the median past.

        Of a long horizon, it shows each distinct window once.
        """
        import pandas as pd

        rows = {}
        for t, rule in self.periods():
            entries, series = self.model.action_fields.entries, self.model.noise_fields.entries
            for number, expert in enumerate(rule["experts"], 1):
                first = t - expert["medians"].shape[1]
                past = [f"{name} in period {k + 1}" for k in range(first, t) for name in series]
                for i, median in enumerate(expert["medians"]):
                    action = zip(entries, expert["actions"][i], self.model.stages[t].active, strict=True)
                    rows[t + 1, number, i + 1] = {
                        "share of paths": expert["shares"][i],
                        **{name: value for name, value, active in action if active},
                        **dict(zip(past, median.ravel(), strict=True)),
                    }
        index = pd.MultiIndex.from_tuples(list(rows), names=["period", "expert", "set"])
        return pd.DataFrame(list(rows.values()), index)

    def _samples(self, training: Training) -> list[Paths]:
        """Each expert's paths. The user's are dealt out, to fewer experts by default if they are few."""
        options, given = self.options, training.paths
        if given is None:
            check_limit("scenarios", options.experts * options.scenarios, "the experts' scenarios")
            return [training.scenarios(options.scenarios, "expert", i) for i in range(options.experts)]
        enough = len(given) if "experts" in options.given() else max(len(given) // options.scenarios, 1)
        experts = min(options.experts, enough)
        return [given[i::experts] for i in range(experts)]


def _fit_expert(
    shared: tuple[Span, Array, Array, StepRule.Options, Array], paths: Array
) -> tuple[SpanRule, float]:
    span, state, setups, options, scale = shared
    members, medians = [], []
    for k, stage in enumerate(span.stages):
        count = _count(options.sets, k) if k and (stage.low < stage.high).any() else 1
        chosen, sets = np.zeros(1, dtype=np.intp), np.zeros(len(paths), dtype=np.intp)
        if count > 1:
            check_limit("array_cells", 4 * len(paths) ** 2, f"the distances between {len(paths):,} paths")
            pasts = paths[:, :k] * scale
            apart = distances(pasts, pasts, options.norm, options.alpha)
            chosen = p_median(apart, count)
            used, sets = np.unique(apart[:, chosen].argmin(axis=1), return_inverse=True)
            chosen = chosen[used]
        members.append(sets)
        medians.append(paths[chosen, :k])
    actions, value = step_actions(span, state, paths, members, options, setups)
    return [
        {"medians": median, "actions": action, "shares": np.bincount(sets) / len(paths)}
        for median, action, sets in zip(medians, actions, members, strict=True)
    ], value


def _scale(model: Model) -> Array:
    """The weight of each series in a distance. A noise's series share a unit, but demand and yield do not."""
    spread, weights = model.noise.sd().mean(axis=0), np.ones(model.noise.size)
    for series in model.noise_fields.values():
        size = spread[series].mean()
        weights[series] /= size if 0 < size < np.inf else model.units.noise[series].mean()
    return weights


def _count(sets: int | list[int] | None, k: int) -> int:
    """The sets in a window's period k, from 0. The default is the paper's choice for twelve periods."""
    if sets is None:
        return min(10 + 2 * ((k - 1) // 3), 16)
    return sets[k - 1] if isinstance(sets, list) else sets
