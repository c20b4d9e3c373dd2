"""One race: fit the entrants in heats, from the cheapest up, until the proven gap is small."""

import math
from dataclasses import replace

import numpy as np

from spgym.parallel import run_tasks
from spgym.policy.base import Policy, Training, warnings_of
from spgym.policy.foreign import call_fit
from spgym.policy.roles import Chooser
from spgym.processes import Paths
from spgym.statement.problem import Problem

from .account import Account, results
from .entrants import Entrant
from .proof import CANDIDATES, WORTH_A_BOUND, Proof
from .rules import BOUND, SIMPLER, VALIDATION, Rules, Verdict
from .stand_ins import detached, reattached
from .standings import Finisher, Standings
from .validation import Estimate, Scorecard, Validation, portable

WORTH_A_PROCESS = 15.0  # a smaller fit goes alone, since its result may make the next one needless
HEAT = 2.5  # candidates whose work is within this factor are fitted side by side
FAR = 0.01  # behind the leader: more work seldom makes that up
HELD_OUT = 4  # one in so many of the user's paths validates


class Race:
    """The race on one problem or block. `run` gives its verdict.

    Args:
        problem: What is raced on.
        training: What the candidates learn from.
        entrants: In the order of their turns.
        rules: The budget and the stopping rule.
        remarks: Notes on how the entrants were found.
    """

    def __init__(
        self, problem: Problem, training: Training, entrants: list[Entrant], rules: Rules, remarks: list[str]
    ) -> None:
        self.problem, self.rules, self.account = problem, rules, Account(remarks)
        self.waiting = _sharing_risk(
            [each for each in entrants if not each.foresees], CANDIDATES * rules.risk
        )
        self.all_training, (self.training, held_out) = training, self._divided(training)
        self.standings = Standings(Validation(training, held_out, VALIDATION * rules.budget))
        self.bounding = rules.bound and training.paths is None
        oracles = [each for each in entrants if each.foresees and self.bounding]
        self.proof = Proof(problem, self.standings, oracles, rules, self.account)
        fits = 1 if self.training is training else 2  # of the winner
        self.left = rules.budget * (1 - BOUND * self.bounding) / fits
        self.end = ""  # why it stopped, if entrants were still waiting

    def run(self) -> Verdict:
        standings = self.standings
        if (
            standings.validation.chances is not None and standings.validation.most == 1
        ):  # foresight is then worth nothing, so its bound is tight
            self.proof.consult_oracles()
        while heat := self._next_heat():
            self._fit(heat)
            if self._needs_validation():
                self._validate()
        if not standings.running:
            raise self.account.no_winner(self.problem.model.name)
        if self.bounding:
            self.proof.tighten(max(self.left, 0.0))
        return self._verdict()

    def _divided(self, training: Training) -> tuple[Training, Paths | None]:
        """What the candidates are fitted on, and the user's paths on which they are compared."""
        paths = training.paths
        if paths is None or sum(not each.last_resort for each in self.waiting) < 2:
            return training, paths
        if len(paths) < 2 * HELD_OUT:
            self.account.warnings.append(
                f"{len(paths)} paths are too few to keep some apart, so the candidates were compared on the "
                f"paths that they were fitted on, which rewards memorising. Give at least {2 * HELD_OUT}"
            )
            return training, paths
        order, cut = training.rng("auto", "held out").permutation(len(paths)), len(paths) // HELD_OUT
        return replace(training, paths=paths[np.sort(order[cut:])]), paths[order[:cut]]

    def _affordable(self, entrant: Entrant) -> bool:
        return entrant.work <= self.left

    def _contenders(self) -> list[Entrant]:
        """The waiting entrants that can still matter."""
        rules, affordable = self.rules, list(filter(self._affordable, self.waiting))
        if not self.standings.running:  # some policy is needed, whatever it takes
            return affordable or self.waiting[:1]
        if rules.late:
            self.end = "the time limit was reached, so another run may choose otherwise"
            return []
        if not self.proof.within(rules.tolerance):
            self.end = "the budget allowed no more; raise `effort`"
            return [each for each in affordable if not self._outrun(each)] or self._shrunk()
        self.end = "too little was left to gain"
        simplest, cheap = self.standings.winner().complexity, SIMPLER * rules.budget
        return [each for each in affordable if each.candidate.complexity < simplest and each.work <= cheap]

    def _outrun(self, entrant: Entrant) -> bool:
        """Whether a smaller fit of its method fell further behind than all that is left to gain."""
        standings = self.standings
        earlier = [each for each in standings.running if each.entrant.kind is entrant.kind]
        if not earlier or entrant.candidate.bounds or self.rules.methods is not None:
            return False
        loss = min(standings.loss(each, standings.leader()).mean for each in earlier)
        return loss > FAR and self.proof.within(loss)

    def _shrunk(self) -> list[Entrant]:
        """The leading method's next entry, cut down to the work that is left, if that is still much more."""
        leader = self.standings.leader().entrant
        for each in self.waiting if self.rules.methods is None else ():
            smaller = each.within(self.left) if each.kind is leader.kind and not each.last_resort else None
            if smaller is not None and smaller.work > HEAT * leader.work:
                self.waiting[self.waiting.index(each)] = smaller
                return [smaller]
        if all(self._affordable(each) or each.last_resort for each in self.waiting):
            self.end = "a smaller fit was too far behind"
        return []

    def _next_heat(self) -> list[Entrant]:
        """The first contender, and other methods of its size if they are worth workers."""
        heat: list[Entrant] = []
        for each in self._contenders():
            if heat and not (_side_by_side(heat[0], each) and self._affordable(each)):
                break
            if all(each.kind is not other.kind for other in heat):
                heat.append(each)
                self.waiting.remove(each)
                self.left -= each.work
        return heat

    def _fit(self, heat: list[Entrant]) -> None:
        jobs = self.training.jobs
        shared = self.problem, replace(self.training, jobs=max(jobs // len(heat), 1))
        # A lone fit stays here, from where its own tasks, such as blocks, can reach a cluster.
        fitted = run_tasks(_fitted, shared, heat, jobs) if heat[1:] else [_fitted(shared, heat[0])]
        for entrant, policy in zip(heat, fitted, strict=True):
            if isinstance(policy, Exception):
                self.account.failed(entrant, policy)
                continue
            trial = Scorecard(reattached(policy, self.problem), entrant.candidate.acting)
            self.standings.runners.append(Finisher(entrant, trial))
            self.proof.take_from(policy)

    def _needs_validation(self) -> bool:
        """A lone policy needs none if it is exact, or if neither a rival nor a bound can follow."""
        runners = self.standings.runners
        if len(runners) != 1:
            return bool(runners)
        bounded = self.bounding or (
            runners[0].policy.bound is not None and runners[0].entrant.candidate.bounds
        )
        return not runners[0].exact and (bounded or any(map(self._affordable, self.waiting)))

    def _validate(self) -> None:
        standings = self.standings
        standings.settle()
        for runner in standings.runners:
            if runner.trial.failure is not None:
                self.account.failed(runner.entrant, runner.trial.failure)
        standings.runners = standings.running
        self.proof.check()

    def _verdict(self) -> Verdict:
        standings, account = self.standings, self.account
        # Where the policy is proven to be all but optimal, its own doubts are answered.
        answered = self.proof.within(WORTH_A_BOUND) and not standings.winner().exact
        leader, winner = standings.leader(), standings.winner()
        policy, notes = winner.policy, results(standings, self.waiting, self.end) + account.notes
        mean = standings.validation.mean(winner.trial) if len(winner.trial.totals) else own_mean(policy)
        optimum = leader.policy.predicted if leader.exact else None
        if not winner.exact and (doubts := standings.validation.doubts(winner.trial)):
            mean, answered = None, False
            account.warnings += doubts
        if self.training is not self.all_training:
            policy = again(policy)
            call_fit(policy, self.problem, self.all_training)
            notes.append(
                "the validation paths were a quarter of those given; the winner was then fitted on all"
            )
        return Verdict(
            policy,
            mean,
            None if optimum is None else self.problem.model.sign * optimum,
            self.proof.ceilings.best,
            notes + [f"{policy.name}: {each}" for each in policy.notes],
            account.warnings + [f"{policy.name}: {each}" for each in warnings_of(policy) if not answered],
        )


def again(policy: Policy) -> Policy:
    """An unfitted policy that repeats the fit of `policy`, without any race."""
    return policy.chosen() if isinstance(policy, Chooser) else type(policy)(**policy.options.given())


def own_mean(policy: Policy) -> Estimate | None:
    """The mean reward that a policy predicts for itself, if it does."""
    if policy.predicted is None or not policy.predicts_mean:
        return None
    return Estimate(policy.model.sign * policy.predicted, getattr(policy, "predicted_error", 0.0))


def _side_by_side(first: Entrant, other: Entrant) -> bool:
    exact = first.candidate.exact or other.candidate.exact
    smaller, larger = sorted([first.work, other.work])
    return not exact and smaller >= WORTH_A_PROCESS and larger <= HEAT * smaller


def _sharing_risk(entrants: list[Entrant], risk: float) -> list[Entrant]:
    """The entrants, of which those with a bound and an option `confidence` share the `risk`."""
    sharing = [
        each for each in entrants if each.candidate.bounds and "confidence" in each.kind.Options.names()
    ]
    confidence = math.ceil(1e4 * (1 - risk / max(len(sharing), 1))) / 1e4
    return [each.with_options(confidence=confidence) if each in sharing else each for each in entrants]


def _fitted(shared: tuple[Problem, Training], entrant: Entrant) -> Policy | Exception:
    problem, training = shared
    try:
        policy = entrant.policy()
        call_fit(policy, problem, training)
    except Exception as error:  # a plug-in can fail in any way
        return portable(error)
    return detached(policy)
