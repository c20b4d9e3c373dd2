"""Affinely adjustable robust rules (Melamed, Ben-Tal and Golany 2016)."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, NonNegativeInt
from scipy import sparse

from spgym.arrays import Array, Mask
from spgym.errors import InputError, SolveError
from spgym.model import Model
from spgym.policy.base import Training
from spgym.solvers.program import LinearProgram
from spgym.toolkit.rules.features import Basis, Features, Span
from spgym.toolkit.rules.program import RuleModel
from spgym.toolkit.rules.uncertainty import BoxOptions, UncertaintySet
from spgym.toolkit.rules.windowed import SpanRule, WindowedRule
from spgym.toolkit.window import Window

from .program import RobustRules

# A counterpart has a column for each period and earlier value of noise, and its time grows faster than their
# number. Up to this many it takes seconds, which a guarantee is worth.
WHOLE_COLUMNS = 7200
FULL_SLOPES = 3000  # with more in its recourse rules, a counterpart takes minutes


class AffineRobust(WindowedRule):
    """Decisions affine in past noise, with the best worst case over an uncertainty set.

    Model (12) of the paper, or (37) on an ellipsoid. With the noise written as middle + radius * u::

        maximise over the coefficients x    min over u in U of  reward(x, u)
        subject to                          constraint(x, u) <= 0  for all u in U

    `RuleModel` makes each of these g(x) + h(x) @ u. Its largest value is g(x) + |h(x)|, in the 1-norm on a
    box and the 2-norm on an ellipsoid (`Counterpart`), so one linear or conic program gives the rule.
    """

    class Options(WindowedRule.Options, BoxOptions):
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

        def check(self) -> None:
            if not isinstance(self.similarity, str) and not 0 <= self.similarity <= 1:
                raise InputError(f"similarity: must be from 0 to 1, got {self.similarity:g}")

    options: Any
    sampled: ClassVar[bool] = False

    @property
    def aims_at_mean(self) -> bool:
        return self.sampled

    def refusal(self, model: Model) -> str | None:
        # Noise times an affine action is not affine, so no later action can be tied to it.
        for before, stage in pairwise(model.stages[1:]) if model.has_products else ():
            multiplied = abs(before.next_state[:, before.columns.product]).sum(axis=1)
            tied = stage.limits.equal & (abs(stage.limits.matrix[:, stage.columns.state]) @ multiplied > 0)
            if tied.any():
                name = stage.limits.names[tied.argmax()]
                return f"it needs the trait 'additive noise': no affine rule can keep the equality {name}"
        return super().refusal(model)

    def windows(self) -> Iterator[Window]:
        """The whole horizon, where that can give a guarantee in good time."""
        model = self.model
        small = model.horizon**2 * model.noise.size <= WHOLE_COLUMNS
        if small and not self.options.lookahead and not self.sampled and not self._why_no_guarantee():
            return iter([Window(model, model.horizon, model.horizon)])
        return super().windows()

    def learn(self, training: Training) -> None:
        model = self.model
        uncertainty = UncertaintySet.of(model.noise, self.options, self.options.set, training.paths)
        self.learnt["set"] = {name: getattr(uncertainty, name) for name in ("low", "high", "mean", "origin")}
        self.note(f"the uncertainty set is {uncertainty}")
        super().learn(training)
        why = self._why_no_guarantee()
        if len(self.learnt["windows"]) > 1:
            why = why or f"no one fit covers the horizon, as lookahead={model.horizon} would"
        if why and not self.sampled:
            self.guarantee = None
            self.note(f"no guarantee: {why}")

    def covers(self, noise: Array) -> Mask:
        return self.uncertainty().contains(0, noise)

    def uncertainty(self) -> UncertaintySet:
        """The set that the fitted rule withstands."""
        return UncertaintySet(self.options.set, **self.learnt["set"])

    def linear_counterpart(self) -> tuple[LinearProgram, float] | None:
        """The whole horizon's program, and the offset from which its objective is taken for the worst reward.

        None if it has cones or integers.
        """
        span = Span(self.model, 0, self.model.horizon)
        robust = RobustRules(self.rule_model(span, self.model.initial, rounded=False), self.uncertainty())
        linear = robust.part.cones is None and robust.program.integer is None
        return (robust.program, robust.worst_offset) if linear else None

    def fit_span(self, span: Span, state: Array, training: Training) -> tuple[SpanRule, float]:
        # Whole actions are fixed in advance for the sake of a guarantee, which rounding could break.
        fixed = len(span) == self.model.horizon and not self.sampled and not self._why_no_guarantee()
        try:
            return self._fit_rule(span, state, training, rounded=not fixed)
        except SolveError as error:
            whole = any(stage.integer[: len(stage.active)].any() for stage in span.stages[1:])
            if not (error.status == "infeasible" and fixed and whole):
                raise
            self.note("no guarantee: no whole actions that are fixed in advance withstand the set")
            return self._fit_rule(span, state, training, rounded=True)

    def feasibly(self, fit: Callable[[Span], tuple[SpanRule, float]], span: Span) -> tuple[SpanRule, float]:
        """A robust rule breaks no limit, at any price."""
        try:
            return fit(span)
        except SolveError as error:
            if error.status != "infeasible":
                raise
            raise SolveError(f"{error}. Try a smaller level, or ldr or sdr", error.status) from error

    def _why_no_guarantee(self) -> str | None:
        assert self.problem is not None
        return why_no_guarantee(self.problem.model)

    def _fit_rule(
        self, span: Span, state: Array, training: Training, rounded: bool
    ) -> tuple[SpanRule, float]:
        rules = self.rule_model(span, state, rounded)
        if self.sampled:
            robust = RobustRules(rules, self.uncertainty(), rules.on_actions)
            x, value = robust.best_sampled(span.surprises(training.scenarios(self.options.scenarios)).noise)
        else:
            robust = RobustRules(rules, self.uncertainty())
            x, value, worst = self.optimise(robust)
            self.guarantee = None if rounded else self.model.sign * worst
        for text in robust.notes:
            self.note(text)
        for text in robust.warnings:
            self.warn(text)
        return rules.rule(x), value

    def optimise(self, robust: RobustRules) -> tuple[Array, float, float]:
        """The coefficients, the optimum of the method's model, and the worst reward."""
        x, worst = robust.best_worst()
        return x, worst, worst

    def rule_model(self, span: Span, state: Array, rounded: bool) -> RuleModel:
        """The affine rules from `state`. Whole actions read the past only if they may be `rounded`."""
        options = self.options
        memory = None if options.memory == "all" else options.memory
        similarity = None if isinstance(options.similarity, str) else options.similarity
        if options.similarity == "auto" and _recourse_slopes(span, memory) > FULL_SLOPES:
            similarity = 1.0
            self.note("each recourse reads only its own series; similarity=all is slower and may do better")
        features, lean = Features(span, span.mean()), options.set == "box" and not self.sampled
        basis = Basis(
            features,
            memory,
            similarity=similarity,
            lag=options.lag,
            forecasts=False,
            lean=lean,
            rounded=rounded,
        )
        return RuleModel(basis, state, hinges=False, capped=True)


class ParetoRobust(AffineRobust):
    """Among the affine rules with the best worst case, the one that does best at mean noise.

    Model (15): after `aarc` has found the best worst case W, a second program maximises the reward at mean
    noise, subject to the same constraints and to a worst reward of at least W - slack * |W|.
    """

    class Options(AffineRobust.Options):
        slack: float = Field(0.0, ge=0, description="the share of the guarantee to trade for the mean")

    options: Options

    def optimise(self, robust: RobustRules) -> tuple[Array, float, float]:
        best = robust.best_worst()[1]
        return robust.best_nominal(best - self.options.slack * abs(best))


class SampledRobust(AffineRobust):
    """Affine rules with the best mean on sampled paths, whose actions are feasible on a whole set.

    Model (17), or (40) on an ellipsoid: limits on actions hold on the set, as in `aarc`, and all other
    constraints hold on the paths.
    """

    class Options(AffineRobust.Options):
        scenarios: int = Field(100, ge=1, description="paths to fit on")

    options: Options
    sampled = True


def why_no_guarantee(model: Model) -> str | None:
    """Why the simulator might do worse than the counterpart, which chooses recourse and set-ups itself."""
    if model.long_run:
        return "the long run has no worst total"
    if model.settling_matters_later:
        return "the simulator's settling can change later rewards"
    for stage in model.distinct_stages:
        columns = stage.columns
        if not np.isin(stage.multiple, (0, 1)).all():
            return "actions are rounded to packs"
        # A program may overstate an overflow, or take a set-up and make nothing. Neither must ever help.
        loose = stage.maximum_columns(overflow=True)
        loose[columns.setup] = True
        if not loose.any():
            continue
        limits = stage.limits.matrix[: len(stage.limits) - len(stage.setup_of)]
        rows = sparse.vstack([stage.rows.matrix, limits], format="coo")
        owner = np.r_[stage.row_owner, np.full(limits.shape[0], -1)][rows.row]
        equal = np.r_[stage.rows.equal, stage.limits.equal][rows.row]
        eases = loose[rows.col] & (owner != rows.col) & ((rows.data < 0) | (equal & (rows.data != 0)))
        if eases.any() or (stage.reward[loose] > 0).any() or stage.next_state[:, columns.setup].nnz:
            return (
                "the program could gain by an idle set-up, or by discarding stock, and the simulator cannot"
            )
    return None


def _recourse_slopes(span: Span, memory: int | None) -> int:
    """About how many slopes the recourse has if it reads every series."""
    noise, later = span.model.noise, span.stages[1:]
    adjusts = any((~stage.integer & (stage.low < stage.high)).any() for stage in later)
    depth = (len(span) if adjusts else 1) if memory is None else memory
    free = [
        np.count_nonzero(
            (stage.recourse_low < stage.recourse_high)
            & ~stage.maximum_columns(overflow=False)[stage.columns.recourse]
        )
        for stage in span.stages
    ]
    return int(free @ np.minimum(np.arange(len(span)) + 1, depth)) * noise.size
