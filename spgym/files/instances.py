"""Instance files: TOML or JSON, whose values may point to tables."""

import json
import os
import tomllib
from collections.abc import Mapping
from typing import Any

from .reading import Reading
from .text import read_text


def read_instance(path: str | os.PathLike[str], reading: Reading | None = None) -> dict[str, Any]:
    text = read_text(path)
    values = json.loads(text) if text.lstrip().startswith("{") else tomllib.loads(text)
    values.pop("format", None)
    return values


def resolve_tables(values: dict[str, Any], axes: Mapping[str, tuple[str, ...]]) -> dict[str, Any]:
    return dict(values)
