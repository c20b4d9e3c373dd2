"""The options that settle what a file leaves open."""

import codecs
from typing import Any, Literal

import pydantic

from ..errors import InputError
from ..parameters import Parameters

_SPELLED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "pipe": "|", "space": " ", "point": "."}


class Reading(Parameters):
    """How to read a file where it is ambiguous. On the command line: `--read KEY=VALUE`."""

    encoding: str | None = pydantic.Field(default=None, description="of a text file, such as cp1252")
    delimiter: str | None = pydantic.Field(default=None, description="between cells: one character, or tab")
    decimal: Literal[".", ","] | None = pydantic.Field(default=None, description="the decimal mark")
    dates: Literal["dmy", "mdy", "ymd"] | None = pydantic.Field(
        default=None, description="the order in a date"
    )
    sheet: str | None = pydantic.Field(default=None, description="the sheet of a workbook")
    every: Literal["day", "week", "month"] | None = pydantic.Field(
        default=None, description="sum by this period"
    )
    missing: Literal["error", "zero"] = pydantic.Field(
        default="error", description="periods or cells with no value"
    )
    unknown: Literal["error", "ignore"] = pydantic.Field(
        default="error", description="names the problem lacks"
    )
    negative: Literal["error", "zero", "net"] = pydantic.Field(
        default="error", description="negative quantities"
    )
    date_column: str | None = pydantic.Field(default=None, description="the column of dates")
    item_column: str | None = pydantic.Field(default=None, description="the column of items")
    quantity_column: str | None = pydantic.Field(default=None, description="the column of quantities")

    @classmethod
    def complete(cls, values: dict[str, Any]) -> dict[str, Any]:
        for name, value in values.items():
            if isinstance(value, int):  # a sheet called 2024, an encoding called 1252
                values[name] = str(value)
            elif name in ("delimiter", "decimal") and isinstance(value, str):
                values[name] = _SPELLED.get(value.lower(), value)
        return values

    def check(self) -> None:
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise InputError(f"delimiter: expected one character such as ; or tab, got {self.delimiter!r}")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"encoding: unknown encoding {self.encoding!r}; try cp1252 or utf-16") from None
