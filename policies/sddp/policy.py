"""Stochastic dual dynamic programming (Pereira and Pinto 1991), with a bound on the true problem."""

import numpy as np
from pydantic import Field

from spgym.arrays import Array
from spgym.errors import InputError
from spgym.model import Model
from spgym.model.extensive import action_of
from spgym.model.tree import ScenarioTree
from spgym.policy.base import Policy, Training
from spgym.simulation.episodes import Situation
from spgym.toolkit.benders.lshaped import Optimum
from spgym.toolkit.benders.root import solve_root
from spgym.toolkit.inventory.level_tuning import default_paths, tune
from spgym.toolkit.inventory.order_up_to import OrderUpTo
from spgym.toolkit.risk import Risk

from . import sharing
from .bounds import Bound, jensen_bound, statistical_bound, upper_limit
from .choosing import Chooser, trusted_radii
from .outcomes import Outcomes, below_zero, sampled, suits_grid
from .passes import Nest
from .training import default_iterations, default_outcomes, discretisation, draw, iterate
from .upfront import with_costs_upfront

MANY_STOCKS = 5  # from here on, cuts alone leave too many directions unexplored
SHARED_CUTS = 110
MOST_CUTS = 400
FREQUENT_FLOOR = 0.005
UPFRONT_STEPS = 80_000  # periods, over all paths, on which a wholly up-front decision is chosen


class SDDP(Policy):
    """Nested cuts on the value of each period, with a bound that no policy beats in expectation."""

    class Options(Risk):
        outcomes: int | None = Field(None, ge=1, description="per period: 64 to 4,000, by the problem's size")
        iterations: int | None = Field(None, ge=1, description="the most passes: 12 to 200, by its size")
        tolerance: float = Field(
            2e-4, ge=0, description="stop at this relative gap, or when the bound stalls"
        )
        cuts: int | None = Field(None, ge=2, description="the most kept per period: 400, or 110 if shared")
        shared: bool | None = Field(
            None, description="periods share their trial points: by default, if over 30 are steady"
        )
        trust_region: bool | None = Field(
            None, description="stay near a tuned base-stock rule: by default, with 5 stocks or more"
        )
        replications: int = Field(12, ge=0, description="draws for a statistical bound; under 2 skips it")

    options: Options
    needs = ("continuous later decisions", "linear memory", "finite variance")

    def refusal(self, model: Model) -> str | None:
        if model.has_products and model.noise.linear and _remembered_yield(model):
            return (
                "it needs the trait 'additive noise', but noise with memory multiplies a state or an action"
            )
        if self.options.trust_region and not model.has_stocks:
            return "trust_region needs the trait 'declared stocks', but it declares no stocks with m.stock"
        return super().refusal(model)

    def learn(self, training: Training) -> None:
        model, options = self.model, self.options
        count = (
            len(training.paths) if training.paths is not None else options.outcomes or default_outcomes(model)
        )
        value, bound = (self._one_period if model.horizon == 1 else self._nested)(training, count)
        self.predicted = model.sign * value
        if bound is not None and np.isfinite(bound.value):
            self.bound, self.bound_confidence = model.sign * bound.value, bound.confidence
            self.notes.append(f"bound from {bound.method}")
        elif bound is not None:
            self.notes.append(f"no finite bound from {bound.method}; hindsight gives one")
        elif training.paths is not None:
            self.notes.append("no bound: fitted to the given paths, not to the process")

    def act(self, situation: Situation) -> Array:
        t, learnt, state, model = situation.period, self.learnt, situation.state, self.model
        if t == 0 and (state == model.initial).all() and not situation.memory.any():
            return np.tile(learnt["first"], (len(state), 1))
        if model.horizon == 1:
            states, inverse = np.unique(state, axis=0, return_inverse=True)
            decisions = np.array(
                [self._solve(learnt["noise"], learnt["probability"], s).decision for s in states]
            )
            return action_of(model.stages[0], decisions[inverse.ravel()])
        return action_of(model.stages[t], self._decide(t, state, situation.memory))

    def _decide(self, t: int, state: Array, memory: Array) -> Array:
        learnt, model = self.learnt, self.model.shared(with_costs_upfront)
        if t not in self.cache:
            self.cache[t] = Chooser(model, t, learnt["cuts"][t], learnt["typical"][t])
        if "radius" not in learnt:
            return self.cache[t].decision(None, np.inf, state, memory)
        rule = OrderUpTo(model, learnt["level"], learnt["reorder"])
        return self.cache[t].decision(rule, learnt["radius"][t], state, memory)

    def _nested(self, training: Training, count: int) -> tuple[float, Bound | None]:
        model, options = self.model.shared(with_costs_upfront), self.options
        guided, shared = self._forms(model, training)
        rng, outcomes = training.rng("sddp"), discretisation(model, training, count)
        doubts = _doubts(model)
        self.notes += doubts
        checked = guided or (bool(doubts) and model.has_stocks and options.trust_region is None)
        paths = training.scenarios(default_paths(model) if checked else 200)
        rule = tune(model, paths, 100 if checked else 0, training.rng("base-stock"))[0]

        nest = Nest(model, options, options.cuts or MOST_CUTS)
        if shared:
            sharing.sweep(nest, rule, outcomes, options.cuts or SHARED_CUTS, rng)
        periods = min(8, model.horizon) if shared else model.horizon
        limit = options.iterations or (12 if shared else default_iterations(model, count, guided))
        course = iterate(
            nest,
            training,
            outcomes,
            rule,
            guided=guided,
            periods=periods,
            limit=limit,
            tolerance=options.tolerance,
        )
        self.notes.append(f"{course.iterations} iterations, ended by {course.reason}")
        typical = [nest.typical[t] for t in range(model.horizon)]
        self.learnt = {"cuts": [pool.cuts for pool in nest.pools], "typical": typical}

        first = nest.splits[0].decisions(course.first[None])
        if checked:
            choosers = [nest.chooser(t) for t in range(model.horizon)]
            trial = draw(model, training, int(np.clip(5000 // model.horizon, 100, 1000)), rng)
            radius, start = trusted_radii(rule, choosers, trial, options), Situation.initial(model)
            self.learnt |= {"level": rule.level, "reorder": rule.reorder, "radius": radius}
            first = self._decide(0, start.state, start.memory)
            self.notes.append(
                f"acts near a base-stock rule in {np.isfinite(radius).sum()} of {len(radius)} periods"
            )
        elif model.upfront.all() and training.paths is None and not options.share:
            # Nothing is decided later, and a sample keeps the tails that conditional means cut short.
            fan = ScenarioTree.fan(0, training.scenarios(max(UPFRONT_STEPS // model.horizon, 100)).noise)
            first = solve_root(self.model, fan, options, model.initial).decision[None]
        self.learnt["first"] = action_of(model.stages[0], first[0])

        if training.paths is not None or options.share:
            return course.value, None
        if suits_grid(model):
            return course.value, jensen_bound(nest, course.value)
        rngs = self._replications(training)
        return course.value, statistical_bound(nest, course, self._decide, rngs) if rngs else None

    def _forms(self, model: Model, training: Training) -> tuple[bool, bool]:
        """Whether to keep a trust region, and whether to share trial points."""
        guided, shared, stocks = self.options.trust_region, self.options.shared, model.stages[0].stocks
        if guided is None:
            guided = (
                not shared and model.has_stocks and stocks is not None and len(stocks.names) >= MANY_STOCKS
            )
        if not (shared or (shared is None and model.horizon > sharing.WORTH_SHARING)):
            return guided, False
        possible = not guided and training.paths is None and sharing.is_steady(model)
        if shared and not possible:
            raise InputError(
                "sddp: shared needs at least 4 periods with the same constraints and noise, and no up-front "
                "decisions, training paths or trust_region"
            )
        return guided, possible

    def _one_period(self, training: Training, count: int) -> tuple[float, Bound | None]:
        """With nothing to nest, this is the L-shaped method."""
        model = self.model

        def solved(outcomes: Outcomes) -> Optimum:
            return self._solve(np.maximum(outcomes.noise, 0.0), outcomes.probability, model.initial)

        outcomes = discretisation(model, training, count)(0, None)
        best = solved(outcomes)
        self.learnt = {
            "first": action_of(model.stages[0], best.decision),
            "noise": np.maximum(outcomes.noise, 0.0),
            "probability": outcomes.probability,
        }
        if training.paths is not None or self.options.share:
            return best.value, None
        if suits_grid(model) and not model.noise.memory_size:
            return best.value, Bound(best.bound, None, "conditional means")
        rngs = self._replications(training)
        draws = (solved(sampled(model.noise, 0, max(count // 4, 1), rng)).bound for rng in rngs)
        return best.value, upper_limit(draws, "sample problems") if rngs else None

    def _solve(self, noise: Array, probability: Array, state: Array) -> Optimum:
        return solve_root(self.model, ScenarioTree.fan(0, noise[:, None], probability), self.options, state)

    def _replications(self, training: Training) -> list[np.random.Generator]:
        count = self.options.replications
        return [training.rng("sddp", "bound", k) for k in range(count if count > 1 else 0)]


def _doubts(model: Model) -> list[str]:
    """Where the cuts' model departs from the simulator, which then has the last word."""
    doubts, floored = [], model.shared(below_zero)[0].max()
    if model.settling_matters_later:
        doubts.append("its cuts may hold stock back for later, which the simulator's settling does not")
    if floored > FREQUENT_FLOOR:
        doubts.append(
            f"noise with memory stops at zero in up to {floored:.0%} of periods, which cuts model poorly"
        )
    return doubts


def _remembered_yield(model: Model) -> bool:
    """Whether memory moves a series that multiplies a variable, so that the value is not concave."""
    return any(
        model.noise.transition(t).noise_from_memory[stage.product_noise - stage.columns.noise.start].any()
        for t, stage in enumerate(model.stages)
    )
