"""What a reproduction finds: a paper's figures and claims beside ours, with verdicts by stated rules."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Rule:
    """When our figure agrees with the paper's: in words, and as a test of (paper, ours, our margin)."""

    text: str
    test: Callable[[float, float, float], bool]


def within(share: float = 0.0, *, absolute: float = 0.0) -> Rule:
    """Agreement to a `share` of the paper's figure, or to an `absolute` amount, whichever is wider."""
    widths = [f"{100 * share:g}% of the paper's figure"] * (share > 0) + [f"{absolute:g}"] * (absolute > 0)
    return Rule(
        "within " + " or ".join(widths) if widths else "equal",
        lambda paper, ours, _: abs(ours - paper) <= max(share * abs(paper), absolute),
    )


@dataclass(frozen=True)
class Row:
    """A figure or a claim. `agrees` is None where the two are only shown side by side."""

    label: str
    paper: float | str | None
    ours: float | str | None
    agrees: bool | None = None
    rule: str = ""
    margin: float | None = None  # half the width of our 95% interval
    form: str = ""  # a format specification for the numbers, such as ".1%"; money by default

    @classmethod
    def figure(
        cls,
        label: str,
        paper: float | None,
        ours: float | None,
        rule: Rule | None = None,
        *,
        margin: float | None = None,
        form: str = "",
    ) -> Self:
        """A number of the paper's beside ours. A verdict needs both numbers and a rule."""
        paper, ours, margin = (_finite(value) for value in (paper, ours, margin))
        if rule is None or paper is None or ours is None:
            return cls(label, paper, ours, margin=margin, form=form)
        return cls(label, paper, ours, bool(rule.test(paper, ours, margin or 0.0)), rule.text, margin, form)

    @classmethod
    def claim(cls, label: str, paper: str, ours: str, holds: bool, rule: str) -> Self:
        """A statement of the paper's, in a few words, beside our evidence; `rule` says when it `holds`."""
        return cls(label, paper, ours, bool(holds), rule)

    @property
    def verdict(self) -> str | None:
        return None if self.agrees is None else "agrees" if self.agrees else "differs"


@dataclass(frozen=True)
class Table:
    """Rows under a title that cites the paper's table. Notes give sizes, and departures from the paper."""

    title: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Findings:
    """The tables of one reproduction. `plot` draws on an empty figure; by default the rows are drawn."""

    tables: Sequence[Table]
    plot: "Callable[[Figure], None] | None" = None


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
