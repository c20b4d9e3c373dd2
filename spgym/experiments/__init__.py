"""The papers' tables beside ours. A module here adds one by marking a function with `reproduction`.

    @reproduction("author", "table-1")
    def table_1(mode: Mode) -> Findings:
        '''Table 1: mean profit by method.'''
        result = evaluate("newsvendor", "sdr", mode.pick(full=10_000, quick=200), mode.seed, jobs=mode.jobs)
        row = Row.figure("step rules", 15.95, result.to_dict()["policies"][0]["mean"], within(0.01))
        return Findings([Table("Table 1", [row])])

Problems and policies are named by strings, and a rule is chosen before the result is seen.
"""

from .catalogue import Mode, reproduction
from .findings import Findings, Row, Rule, Table, within

__all__ = ["Findings", "Mode", "Row", "Rule", "Table", "reproduction", "within"]
