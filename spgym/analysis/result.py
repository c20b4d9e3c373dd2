"""What an analysis found."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ..arrays import Array
from ..evaluation.statistics import interval

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
Figures = dict[str, float | None]


@dataclass(frozen=True, eq=False)
class Analysis:
    """A table of figures in the problem's own sense: `analysis["vss"]["mean"]`.

    Attributes:
        kind: "value", "stability", "gap" or "prediction".
        env: The problem's name.
        sense: "profit" or "cost".
        settings: The options that produced it.
        rows: Figures by row and column; None where one does not exist.
        notes: How to read them.
        shares: The columns that are ratios, not money.
    """

    kind: str
    env: str
    sense: str
    settings: dict[str, Any]
    rows: dict[str, Figures]
    notes: Sequence[str] = ()
    shares: Sequence[str] = ()

    def __getitem__(self, row: str) -> Figures:
        return self.rows[row]

    def summary(self) -> "pd.DataFrame":
        """The rows as a DataFrame."""
        import pandas as pd

        return pd.DataFrame(list(self.rows.values()), pd.Index(list(self.rows), name="name"), dtype=float)

    def to_dict(self) -> dict[str, Any]:
        """As JSON values: what `--json` prints."""
        heading = {"format": FORMAT, "analysis": self.kind, "env": self.env, "sense": self.sense}
        return heading | {"settings": self.settings, "rows": self.rows, "notes": list(self.notes)}

    def __repr__(self) -> str:
        from ..reports.terminal import money, percent, printable, text_table

        columns = list(next(iter(self.rows.values())))
        amounts = [row[key] or 0.0 for row in self.rows.values() for key in row if key not in self.shares]
        like = max(map(abs, amounts), default=0.0)
        cells = [
            [name, *(percent(row[key]) if key in self.shares else money(row[key], like) for key in columns)]
            for name, row in self.rows.items()
        ]
        settings = ", ".join(f"{key} {value}" for key, value in self.settings.items())
        table = text_table(["", *(key.replace("_", " ") for key in columns)], cells)
        notes = "\n".join(textwrap.fill(note, 110) for note in self.notes)
        return printable("\n\n".join([f"{self.env} ({self.sense}): {settings}", table, notes]))


def estimate(values: Array) -> Figures:
    """The mean of independent values, with its 95% interval."""
    mean, error, ends = interval(values)
    low, high = ends or (None, None)
    return {"mean": mean, "stderr": error, "ci95_low": low, "ci95_high": high}
