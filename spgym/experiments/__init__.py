"""The papers' tables beside ours. A module here adds one by marking a function with `reproduction`.

    @reproduction("author", "table-1")
    def table_1(mode: Mode) -> Findings:
        '''Table 1: mean profit by method.'''
        def mean(policy: str, seed: int) -> float:
            result = evaluate("newsvendor", policy, mode.pick(full=10_000, quick=200), seed, jobs=mode.jobs)
            return result.to_dict()["policies"][0]["mean"]

        ours, margin = replicated([mean("sdr", seed) for seed in mode.seeds(5)])
        wrong = mean("expected-value", mode.seed)
        row = Row.figure("step rules", 15.95, ours, within(0.01), margin=margin, control=wrong)
        return Findings([PaperTable("Table 1", [row], control="the mean-value plan")])

Problems and policies are named by strings, and a rule is chosen before the result is seen.
"""

from .cases import replicated
from .catalogue import Mode, reproduction
from .findings import Findings, PaperTable, Row, Rule, within

__all__ = ["Findings", "Mode", "PaperTable", "Row", "Rule", "replicated", "reproduction", "within"]
