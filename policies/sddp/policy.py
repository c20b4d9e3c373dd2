"""Stochastic dual dynamic programming, with a bound on the true problem."""

from collections.abc import Sequence
from typing import Any

from spgym.arrays import Array
from spgym.model import Model
from spgym.model.extensive import action_of
from spgym.policy.base import Policy, Training
from spgym.policy.candidate import Candidate
from spgym.simulation.episodes import Situation
from spgym.threads import on_threads

from .acting import decide
from .fitting import Fit
from .migration import from_version_1, from_version_2
from .options import Options as SddpOptions


class SDDP(Policy):
    """Nested cuts on the value of each period, with a bound that no policy beats in expectation.

    Let p be all that is fixed before period t's noise w: the state, the decision and the process's memory.
    Its expected reward from then on is concave in p, and satisfies::

        Q_t(p) = E[ max over the recourse and the next decision of  reward(p, w, recourse) + Q_{t+1}(next p) ]

    Each Q_t is approximated from above by the least of some linear cuts. The steps, in `fitting.py`, are:

    1. Replace each period's noise by a finite set of outcomes (`outcomes.py`).
    2. Charge each cost in the period that makes it unavoidable (`sunk_costs.py`).
    3. Forward pass: run the policy to find trial points (`sampling.py`). Steps 3 to 5 are `loop.iterate`.
    4. Backward pass: from the last period to the first, solve the right-hand side at each trial point
       (`backup.py`), and add its tangent as a cut (`cuts.py`).
    5. Go back to 3, unless a stopping rule says stop (`stopping.py`, `gap.py`).
    6. Turn the cuts' value into a bound on the true problem (`bounds.py`).
    7. Simulate the policy, and warn if it is over 1% from that bound (`diagnosis.py`).

    The policy takes the decision that the cuts rate best. Later integers are relaxed in the cuts, and whole
    when it acts. `lagrangian.py` charges the set-ups among them. `long_run.py` has steps 3 to 6 for the long
    run, and `lot_sizing.py` for set-ups on one stock. Source: Pereira and Pinto (1991).
    """

    Options = SddpOptions  # type: ignore[assignment]
    options: SddpOptions
    needs = ("linear memory", "finite variance")
    version = 3
    stationary = True

    @classmethod
    def auto_candidates(cls, model: Model, work: float) -> Sequence[Candidate]:
        """A quick fit and a full one. Tuning a rule, the bound and the check take about a third."""
        size = max(stage.columns.width for stage in model.distinct_stages)
        acting = 2e-6 + 3e-8 * size**2
        # A few passes; and the check and the bound, which `work` does not cap, solve thousands of programs.
        least = max(2e-3 * size * min(model.horizon, 50), 5000 * acting)
        return [
            Candidate(each, {"work": 2 * each / 3}, acting, complexity=2, bounds=True)
            for each in (work / 10, work)
            if each >= least
        ]

    def refusal(self, model: Model) -> str | None:
        if model.has_products and model.noise.linear and _remembered_yield(model):
            return (
                "it needs the trait 'additive noise', but noise with memory multiplies a state or an action"
            )
        if self.options.trust_region and not model.has_stocks:
            return "trust_region needs the trait 'declared stocks', but it declares no stocks with m.stock"
        return super().refusal(model)

    def learn(self, training: Training) -> None:
        fit = Fit(self.model, self.options, training)
        with on_threads(training.jobs):
            if self.model.horizon == 1 and not self.model.long_run:
                fit.one_period()
            else:
                fit.periods()
        self.learnt, self.cache, claims = fit.learnt, fit.cache, fit.claims
        self.predicted, self.bound, self.bound_confidence = (
            claims.predicted,
            claims.bound,
            claims.bound_confidence,
        )
        self.notes += claims.notes
        self.warnings += claims.warnings

    def act(self, situation: Situation) -> Array:
        model, t = self.model, self.model.phase(situation.period)
        decision = decide(model, self.options, self.learnt, self.cache, t, situation.state, situation.memory)
        return action_of(model.stages[t], decision)

    def migrate(self, learnt: dict[str, Any], version: int) -> dict[str, Any]:
        return from_version_2(self.model, from_version_1(self.model, learnt) if version == 1 else learnt)


def _remembered_yield(model: Model) -> bool:
    """Whether memory moves a series that multiplies a variable, so that the value is not concave."""
    return any(
        model.noise.transition(t).noise_from_memory[stage.product_noise - stage.columns.noise.start].any()
        for t, stage in enumerate(model.stages)
    )
