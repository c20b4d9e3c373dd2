"""Affinely adjustable robust rules (Melamed, Ben-Tal and Golany 2016)."""

from typing import ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeInt

from spgym.arrays import Array
from spgym.errors import InputError
from spgym.policy.base import Training
from spgym.solvers.program import LinearProgram
from spgym.toolkit.rules.features import Basis, Features, Window
from spgym.toolkit.rules.program import RuleModel
from spgym.toolkit.rules.uncertainty import Box, UncertaintySet
from spgym.toolkit.rules.windowed import Rule, WindowedRule

from .program import RobustRules

WHOLE_PERIODS, WHOLE_VALUES = 60, 120  # up to so many periods, and values of noise, one counterpart is quick
FULL_SLOPES = 3000  # with more in its recourse rules, a counterpart takes minutes


class AffineRobust(WindowedRule):
    """Decisions affine in past noise, with the best worst case over an uncertainty set."""

    class Options(WindowedRule.Options, Box):
        set: Literal["box", "ellipsoid"] = Field("box", description="the shape of the uncertainty set")
        lag: NonNegativeInt = Field(
            0, description="the latest periods that a cost's bound does not read; 1 is Melamed's rule (11)"
        )
        memory: NonNegativeInt | Literal["all"] = Field(
            "all", description="periods of noise that a rule reads; 0 is the static counterpart"
        )
        similarity: float | Literal["auto", "all"] = Field(
            "auto",
            description="recourse reads series whose share of common resources is above this, from 0 to 1; "
            "auto is all, or 1 for a large problem",
        )
        lookahead: int | None = Field(
            None,
            ge=1,
            description="periods in one fit: all, or 6 if the horizon is over 60 (24 with many series)",
        )

        def check(self) -> None:
            if not isinstance(self.similarity, str) and not 0 <= self.similarity <= 1:
                raise InputError(f"similarity: must be from 0 to 1, got {self.similarity:g}")

    options: Options
    sampled: ClassVar[bool] = False

    def lookahead(self) -> int | None:
        horizon = self.model.horizon
        whole = horizon <= WHOLE_PERIODS and horizon * self.model.noise.size <= WHOLE_VALUES
        return self.options.lookahead if whole else super().lookahead()

    def learn(self, training: Training) -> None:
        uncertainty = UncertaintySet.of(self.model.noise, self.options, self.options.set, training.paths)
        self.learnt["set"] = {name: getattr(uncertainty, name) for name in ("low", "high", "mean", "origin")}
        self.note(f"the uncertainty set is {uncertainty}")
        super().learn(training)

    def uncertainty(self) -> UncertaintySet:
        """The set that the fitted rule withstands."""
        return UncertaintySet(self.options.set, **self.learnt["set"])

    def linear_counterpart(self) -> tuple[LinearProgram, float] | None:
        """The whole horizon's program, and the offset from which its objective is taken for the worst reward.

        None if it has cones or integers.
        """
        window = Window(self.model, 0, self.model.horizon)
        robust = RobustRules(self.rule_model(window, self.model.initial), self.uncertainty())
        linear = robust.part.cones is None and robust.program.integer is None
        return (robust.program, robust.worst_offset) if linear else None

    def fit_window(self, window: Window, state: Array, training: Training) -> tuple[Rule, float]:
        robust = RobustRules(self.rule_model(window, state), self.uncertainty())
        x, value, worst = self.optimise(robust)
        if len(window) < self.model.horizon:
            self.note("no guarantee: no one fit covers the horizon")
        elif self.model.settling_matters_later:
            self.note("no guarantee: the simulator's settling can change later rewards")
        else:
            self.guarantee = self.model.sign * worst
        return self.exported(robust, x), value

    def optimise(self, robust: RobustRules) -> tuple[Array, float, float]:
        """The coefficients, the optimum of the method's model, and the worst reward."""
        x, worst = robust.best_worst()
        return x, worst, worst

    def exported(self, robust: RobustRules, x: Array) -> Rule:
        for text in robust.notes:
            self.note(text)
        return robust.rules.rule(x)

    def rule_model(self, window: Window, state: Array) -> RuleModel:
        options = self.options
        memory = None if options.memory == "all" else options.memory
        similarity = None if isinstance(options.similarity, str) else options.similarity
        if options.similarity == "auto" and _recourse_slopes(window, memory) > FULL_SLOPES:
            similarity = 1.0
            self.note("each recourse reads only its own series; similarity=all is slower and may do better")
        features, lean = Features(window, window.mean()), options.set == "box" and not self.sampled
        basis = Basis(
            features,
            memory,
            similarity=similarity,
            lag=options.lag,
            forecasts=False,
            lean=lean,
            rounded=False,
        )
        return RuleModel(basis, state, hinges=False, capped=True)


class ParetoRobust(AffineRobust):
    """Among the affine rules with the best worst case, the one that does best at mean noise."""

    class Options(AffineRobust.Options):
        slack: float = Field(0.0, ge=0, description="the share of the guarantee to trade for the mean")

    options: Options

    def optimise(self, robust: RobustRules) -> tuple[Array, float, float]:
        best = robust.best_worst()[1]
        return robust.best_nominal(best - self.options.slack * abs(best))


class SampledRobust(AffineRobust):
    """Affine rules with the best mean on sampled paths, whose actions are feasible on a whole set."""

    class Options(AffineRobust.Options):
        scenarios: int = Field(100, ge=1, description="paths to fit on")
        lookahead: int | None = WindowedRule.Options.model_fields["lookahead"]  # type: ignore[assignment]

    options: Options
    sampled = True

    def lookahead(self) -> int | None:
        return WindowedRule.lookahead(self)

    def fit_window(self, window: Window, state: Array, training: Training) -> tuple[Rule, float]:
        rules, paths = self.rule_model(window, state), training.scenarios(self.options.scenarios)
        robust = RobustRules(rules, self.uncertainty(), rules.on_actions)
        x, value = robust.best_sampled(window.surprises(paths).noise)
        return self.exported(robust, x), value


def _recourse_slopes(window: Window, memory: int | None) -> int:
    """About how many slopes the recourse has if it reads every series."""
    noise, later = window.model.noise, window.stages[1:]
    adjusts = any((~stage.integer & (stage.low < stage.high)).any() for stage in later)
    depth = (len(window) if adjusts else 1) if memory is None else memory
    free = [
        np.count_nonzero(
            (stage.recourse_low < stage.recourse_high)
            & ~stage.maximum_columns(overflow=False)[stage.columns.recourse]
        )
        for stage in window.stages
    ]
    return int(free @ np.minimum(np.arange(len(window)) + 1, depth)) * noise.size
