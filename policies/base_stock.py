"""Order-up-to levels, tuned by simulation."""

from pydantic import Field

from spgym.arrays import Array
from spgym.policy.base import Policy, Training
from spgym.simulation.episodes import Situation
from spgym.toolkit.inventory.level_tuning import default_paths, tune
from spgym.toolkit.inventory.order_up_to import OrderUpTo


class BaseStock(Policy):
    """Order up to a level for each stock and period, or by (s, S) with set-ups; tuned on the simulator."""

    class Options(Policy.Options):
        scenarios: int | None = Field(
            None, ge=1, description="paths tuned on: 8,000, or fewer if the horizon is over 50"
        )
        iterations: int = Field(100, ge=0, description="gradient steps")

    options: Options
    needs = ("declared stocks", "finite variance")
    feedback = True

    def learn(self, training: Training) -> None:
        paths = training.scenarios(self.options.scenarios or default_paths(self.model))
        rule, mean = tune(self.model, paths, self.options.iterations, training.rng("base-stock"))
        self.learnt = {"level": rule.level, "reorder": rule.reorder}
        self.predicted = self.model.sign * mean

    def act(self, situation: Situation) -> Array:
        rule = OrderUpTo(self.model, self.learnt["level"], self.learnt["reorder"])
        decision = rule.decision(situation.period, situation.state, situation.memory)
        return decision[:, : self.model.action_fields.size]
