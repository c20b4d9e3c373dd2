"""The steps of a fit, as `SDDP` lists them."""

from functools import cache
from typing import Any

import numpy as np

from spgym.arrays import Array
from spgym.errors import InputError
from spgym.model import Model
from spgym.model.extensive import action_of
from spgym.model.tree import ScenarioTree
from spgym.policy.base import Training
from spgym.policy.rolling import paths_for
from spgym.toolkit.benders.lshaped import Optimum
from spgym.toolkit.benders.root import solve_root
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from .acting import decide, solve_once
from .bounds import Bound, certain_bound, statistical_bound, upper_limit
from .claims import Claims
from .diagnosis import explain_long_run, ignored_memory, unconverged
from .lagrangian import iterate_whole, suits_lagrangian_cuts
from .laws import SumLaws
from .long_run import Chains, GrowingRounds, SeasonValues, iterate_seasons
from .loop import Progress, iterate
from .lot_sizing import PERIOD_WORK, LotSizing
from .options import Options
from .outcomes import Discretisation, FreshOutcomes, OutcomeSet
from .sampling import ForwardPasses, alike_periods
from .stopping import FEW_PATHS, affordable_paths, estimate_gap, limit, stopping_rules
from .sunk_costs import SunkCosts, lead_in
from .trust_region import GuidedPasses, best_radius, trial_paths, tuned_rule
from .value_functions import ValueFunctions

MOST_CUTS = 400  # each is a dense row of every program
RELAXED = 0.25  # of the work or the iterations, for the relaxation that Lagrangian cuts start from
UPFRONT_PERIODS = 80_000  # over all paths on which a wholly up-front decision is chosen: seconds of work


class Fit:
    """One fit, by `periods` or `one_period`. It leaves what it found in `learnt` and `claims`."""

    def __init__(self, model: Model, options: Options, training: Training) -> None:
        self.model, self.options, self.training = model, options, training
        self.claims = Claims(model, options, training)
        self.learnt: dict[str, Any] = {}
        self.cache: dict[Any, Any] = {}

    def decide(self, t: int, state: Array, memory: Array) -> Array:
        """By what has been learnt so far."""
        return decide(self.model, self.options, self.learnt, self.cache, t, state, memory)

    def periods(self) -> None:
        """Steps 1 and 2. `options.share` is the risk measure's weight on the tail: 0 for the mean."""
        model, options = self.model, self.options
        season = model.season if model.long_run else 0
        outcomes = Discretisation(model.finite(season) if season else model, self.training, options.outcomes)
        traced = lead_in(model) if season else model
        paths = paths_for(traced, model, self.training.paths)
        laws = SumLaws(traced.noise, paths, linear=outcomes.kind == "conditional means")
        # An expected cost stands for the real one only where the aim is the mean.
        sunk = SunkCosts.of(traced, None if options.share else laws, season)
        if not (options.share or options.trust_region) and (lots := LotSizing.of(sunk, laws, not season)):
            self._lots(outcomes, lots)
        elif season:
            self._season(outcomes, sunk)
        else:
            self._cuts(outcomes, sunk)

    def _lots(self, outcomes: Discretisation, lots: LotSizing) -> None:
        model, options = self.model, self.options
        claims = self.claims
        if model.long_run:
            periods_allowed = (options.iterations or 0) * model.season or options.most_work / PERIOD_WORK
            bound = lots.gain(5 * options.tolerance, periods_allowed) * model.counted
        else:
            bound = lots.total()
        periods = [lots.orders[t] for t in range(lots.model.horizon)]
        self.learnt = {
            "position": lots.position,
            "orders": [[list(curve), ranges, step] for curve, ranges, step in periods],
        }
        claims.predicted = model.sign * bound if np.isfinite(bound) else None
        claims.notes.append(
            "one position sums up the state, so curves that need not be concave replace the cuts"
        )
        if claims.from_process():
            claims.add_bound(Bound(bound, None, "curves above the value"))
        if claims.bound is not None:
            claims.report(claims.shortfall(self.decide, lots, self.training.rng("sddp", "gap")), outcomes)

    def _season(self, outcomes: Discretisation, sunk: SunkCosts) -> None:
        """Steps 3 to 7 in the long run."""
        model, options, rng = self.model, self.options, self.training.rng("sddp", "gap")
        claims = self.claims
        values = SeasonValues(sunk, outcomes, options, MOST_CUTS)
        chains = Chains(values, self.training)
        guided = model.has_stocks and options.trust_region is not False
        guide = cache(lambda: tuned_rule(self.training)[0] if guided else None)
        chains.rule = guide() if options.trust_region else None
        aims_at_mean = claims.from_process() and not options.share
        bounded = aims_at_mean and outcomes.bounds_the_process and not model.noise.memory_size
        rounds = GrowingRounds(chains, values, options, bounded, suits_lagrangian_cuts(model, outcomes))
        reason = iterate_seasons(rounds, sunk.model, guide)
        claims.notes.append(f"{chains.passes} iterations, ended by {reason}")
        claims.predicted = model.sign * rounds.gain * model.counted
        self.learnt = _learnt(values)
        if chains.rule is not None:
            self._stay_near(chains.rule, chains)
        if bounded:
            claims.add_bound(Bound(rounds.bound * model.counted, None, outcomes.kind))
        elif aims_at_mean:
            claims.notes.append(
                "no bound: in the long run it needs noise without memory, that a grid can stand for"
            )
        if aims_at_mean:
            shortfall = claims.shortfall(self.decide, values, rng)
            if chains.rule is None and shortfall.too_large and (rule := guide()):
                self._stay_near(rule, chains)
                shortfall = claims.shortfall(self.decide, values, rng)
            claims.notes.extend(shortfall.notes() if claims.bound is not None else [])
            claims.warnings.extend(
                explain_long_run(shortfall, model, outcomes, reason, claims.bound is not None)
            )

    def _cuts(self, outcomes: Discretisation, sunk: SunkCosts) -> None:
        """Steps 3 to 7."""
        model, options, rng = self.model, self.options, self.training.rng("sddp", "gap")
        claims = self.claims
        values = ValueFunctions(sunk, outcomes, options, options.cuts or MOST_CUTS)
        progress, sampling = Progress(values), self._sampling(values)
        lagrangian = suits_lagrangian_cuts(model, outcomes)
        relaxed = _relaxations_share(options) if lagrangian else options
        reason = iterate(progress, sampling, stopping_rules(relaxed, sampling, outcomes, rng))
        only_prices = sampling.rule is not None and not outcomes.bounds_the_process
        paths = FEW_PATHS if only_prices else affordable_paths(progress)
        gap = progress.gap or estimate_gap(progress, sampling, paths, rng)
        point = gap.first
        if lagrangian and not limit(options)(progress):
            reason, point = iterate_whole(progress, options, sampling), progress.first
        claims.notes.append(f"{progress.iterations} iterations, ended by {reason}")
        claims.predicted = model.sign * progress.bound

        first = values.splits[0].decisions(point[None])[0]
        self.learnt = _learnt(values) | {"first": self._first_action(first, outcomes)}
        if sampling.rule is not None:
            self._stay_near(sampling.rule, sampling)

        rngs = claims.replications()
        if not claims.can_bound(outcomes):
            claims.warnings.extend(unconverged(progress, gap) + ignored_memory(model, self.training.paths))
            return
        if outcomes.bounds_the_process:
            claims.add_bound(certain_bound(values, progress.bound, outcomes.kind))
        else:
            claims.add_bound(statistical_bound(values, self.decide, rngs, options))

        shortfall = claims.shortfall(self.decide, values, rng)
        # Cuts that do badly on the simulator get a second chance, near a base-stock rule.
        if isinstance(sampling, GuidedPasses) and sampling.rule is None and shortfall.beyond(progress, gap):
            self._stay_near(tuned_rule(self.training)[0], sampling)
            shortfall = claims.shortfall(self.decide, values, rng)
        claims.report(shortfall, outcomes, progress, gap)

    def _sampling(self, values: ValueFunctions) -> ForwardPasses:
        shared, guided = self.options.shared, self.options.trust_region
        if shared and not alike_periods(values.model).any():
            raise InputError("sddp: shared needs neighbouring periods with the same constraints and noise")
        if values.model.has_stocks and guided is not False:
            return GuidedPasses(values, self.training, shared is not False, forced=bool(guided))
        return ForwardPasses(values, self.training, shared is not False)

    def _first_action(self, decision: Array, outcomes: Discretisation) -> Array:
        model = self.model
        # Where nothing is decided later, a sample of paths keeps the tails that a grid cuts short.
        two_stage = model.upfront.all() and not model.settling_matters_later and not self.options.share
        if two_stage and outcomes.kind in ("conditional means", "sample"):
            paths = self.training.scenarios(max(UPFRONT_PERIODS // model.horizon, 100))
            fan = ScenarioTree.fan(0, paths.noise)
            decision = solve_root(model, fan, self.options, model.initial).decision
        return action_of(model.stages[0], decision)

    def _stay_near(self, rule: OrderUpTo, sampling: ForwardPasses) -> None:
        """Keep within a radius of `rule`, unless the cuts alone do best."""
        radius = best_radius(sampling.values, rule, trial_paths(sampling))
        if radius == np.inf and not self.options.trust_region:
            return
        self.learnt |= rule.arrays() | {"radius": np.full(sampling.model.horizon, radius)}
        self.cache.clear()
        if self.learnt.pop("first", None) is not None:
            model = self.model
            first = self.decide(0, model.initial[None], np.zeros((1, model.noise.memory_size)))
            self.learnt["first"] = action_of(model.stages[0], first)[0]
        self.claims.notes.append(f"it stays within {radius:g} standard deviations of a tuned base-stock rule")

    def one_period(self) -> None:
        """With one period, this is the L-shaped method."""
        model, outcomes = self.model, Discretisation(self.model, self.training, self.options.outcomes)
        claims = self.claims

        def solved(some: OutcomeSet) -> Optimum:
            noise = np.maximum(some.noise, 0.0)
            return solve_once(model, self.options, noise, some.probability, model.initial)

        first, best = outcomes(0), solved(outcomes(0))
        claims.predicted = model.sign * best.value
        self.learnt = {
            "first": action_of(model.stages[0], best.decision),
            "noise": np.maximum(first.noise, 0.0),
            "probability": first.probability,
        }
        certain = outcomes.bounds_the_process and not model.noise.memory_size
        rngs = claims.replications()
        if not claims.can_bound(outcomes) or not (certain or rngs):
            return
        if certain:
            claims.add_bound(Bound(best.bound, None, outcomes.kind))
        else:
            fresh = FreshOutcomes(model, max(outcomes.count // 4, 1))
            draws = (solved(fresh(0, rng)).bound for rng in rngs)
            bound = upper_limit(draws, self.options.confidence, "sample problems")
            claims.add_bound(bound._replace(missed=fresh.missed()))
        claims.report(claims.shortfall(self.decide, None, self.training.rng("sddp", "gap")), outcomes)


def _relaxations_share(options: Options) -> Options:
    if options.iterations is None:
        return options.replace(work=RELAXED * options.most_work)
    return options.replace(iterations=max(int(RELAXED * options.iterations), 1))


def _learnt(values: ValueFunctions) -> dict[str, Any]:
    periods = range(values.model.horizon)
    return {
        "cuts": [store.cuts for store in values.stores],
        "feasibility": values.feasibility,
        "sunk": [values.sunk.for_programs(t) for t in periods],
        "typical": [values.typical[t] for t in periods],
    }
