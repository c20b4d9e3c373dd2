"""The two-stage sample average approximation (Gennaro 2020, §3.2 and §7.3)."""

from pydantic import Field

from spgym.harness.policy import Training
from spgym.planning.tree import ScenarioTree

from .recourse import RecoursePolicy


class TwoStage(RecoursePolicy):
    """Choose one action for all sampled futures, in which later decisions see their whole path."""

    class Options(RecoursePolicy.Options):
        scenarios: int = Field(100, ge=1, description="sampled futures")

    options: Options

    def tree(self, training: Training, t: int, end: int) -> ScenarioTree:
        return ScenarioTree.fan(t, training.scenarios(self.options.scenarios).noise[:, t:end])
