"""Two policies of your own, for the bakery: a function, and a class that is fitted.

spgym evaluate --env examples/bakery.py:Bakery --policy examples/top_up.py:TopUp:quantile=0.9
"""

import numpy as np
from pydantic import Field

import spgym


def top_up_to_120(now: spgym.Situation) -> np.ndarray:
    """Bake what is missing of 120 loaves."""
    return np.maximum(120 - now["stock"], 0)


class TopUp(spgym.Policy):
    """Top the stock up to a quantile of each period's demand."""

    class Options(spgym.Policy.Options):
        quantile: float = Field(0.8, gt=0, lt=1, description="of the period's demand")

    def learn(self, training: spgym.Training) -> None:
        demand = training.scenarios(500).noise  # paths × periods × series
        self.learnt["levels"] = np.quantile(demand, self.options.quantile, axis=0)

    def act(self, situation: spgym.Situation) -> np.ndarray:
        return np.maximum(self.learnt["levels"][situation.period] - situation["stock"], 0)
