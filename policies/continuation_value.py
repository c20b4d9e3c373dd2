"""Two-stage planning with a value on what is left (Gennaro 2020, §8)."""

import dataclasses
from typing import Literal

from spgym.model import Model

from .two_stage import TwoStage


class ContinuationValue(TwoStage):
    """Plan one period on sampled demand, with a value on each unit of stock that is left."""

    class Options(TwoStage.Options):
        values: Literal["perturbation", "replacement"] = "perturbation"

    options: Options
    needs = ("declared stocks",)

    def lookahead(self) -> int:
        return self.options.lookahead or 1

    def planned(self, end: int) -> Model:
        stages = list(self.model.stages)
        if end < len(stages) and self.options.values == "replacement":
            last, stocks = stages[end - 1], stages[end].stocks
            worth = stocks.unit_cost @ stocks.position[:, stages[end].columns.state]
            stages[end - 1] = dataclasses.replace(last, reward=last.reward + worth @ last.next_state)
        return dataclasses.replace(self.model, stages=tuple(stages))
