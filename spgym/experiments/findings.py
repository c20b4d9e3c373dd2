"""What a reproduction finds: a paper's figures and claims beside ours, with verdicts by stated rules.

A rule that a plainly wrong method would pass shows nothing. So a judged row carries a control: the same
figure from such a method, like the mean-value plan. If the rule accepts both, the row has no verdict.
A row that fails its rule always `differs`.
"""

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
    """Agreement to a `share` of the paper's figure, or to an `absolute` amount, whichever is wider.

    Args:
        share: The allowed difference, as a share of the paper's figure.
        absolute: The allowed difference, in the figure's unit.

    Returns:
        The rule.
    """
    widths = [f"{100 * share:g}% of the paper's figure"] * (share > 0) + [f"{absolute:g}"] * (absolute > 0)
    return Rule(
        "within " + " or ".join(widths) if widths else "equal",
        lambda paper, ours, _: abs(ours - paper) <= max(share * abs(paper), absolute),
    )


@dataclass(frozen=True)
class Row:
    """A figure or a claim. `agrees` is None where there is no rule, or the control passes it too."""

    label: str
    paper: float | str | None
    ours: float | str | None
    agrees: bool | None = None
    rule: str = ""
    margin: float | None = None  # half the width of our 95% interval
    form: str = ""  # a format specification for the numbers, such as ".1%"; money by default
    control: float | str | None = None  # what a plainly wrong method gives in place of `ours`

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
        control: float | None = None,
    ) -> Self:
        """A number of the paper's beside ours. A verdict needs both numbers and a rule.

        The `control` is judged by the same rule and with our margin, as if our method had given it.
        """
        paper, ours, margin, control = (_finite(value) for value in (paper, ours, margin, control))
        if rule is None or paper is None or ours is None:
            return cls(label, paper, ours, margin=margin, form=form, control=control)
        passes = control is not None and rule.test(paper, control, margin or 0.0)
        agrees = _judged(rule.test(paper, ours, margin or 0.0), passes)
        return cls(label, paper, ours, agrees, rule.text, margin, form, control)

    @classmethod
    def claim(
        cls,
        label: str,
        paper: str,
        ours: str,
        holds: bool,
        rule: str,
        *,
        control: tuple[str, bool] | None = None,
    ) -> Self:
        """A statement of the paper's, in a few words, beside our evidence; `rule` says when it `holds`.

        The `control` is the evidence with a wrong method in place of ours, and whether the claim then holds.
        """
        evidence, passes = control or (None, False)
        return cls(label, paper, ours, _judged(holds, passes), rule, control=evidence)

    @property
    def verdict(self) -> str | None:
        return None if self.agrees is None else "agrees" if self.agrees else "differs"


@dataclass(frozen=True)
class PaperTable:
    """Rows under a title that cites the paper's table. Notes give sizes, and departures from the paper."""

    title: str
    rows: Sequence[Row]
    notes: Sequence[str] = ()
    control: str = ""  # names the wrong method behind the rows' controls, such as "the mean-value plan"


@dataclass(frozen=True)
class Findings:
    """The tables of one reproduction. `plot` draws on an empty figure; by default the rows are drawn."""

    tables: Sequence[PaperTable]
    plot: "Callable[[Figure], None] | None" = None


def _judged(holds: bool, control_passes: bool) -> bool | None:
    return None if holds and control_passes else bool(holds)


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
