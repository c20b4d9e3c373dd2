"""Instance files: TOML or JSON, whose values may point to tables."""

import json
import os
import re
import tomllib
import unicodedata
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..limits import DEEPEST
from .pointers import TableRef, map_leaves, resolve_tables
from .reading import Reading
from .text import read_text, unfenced

__all__ = ["TableRef", "read_document", "read_instance", "resolve_tables"]

FORMAT = 1
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# tomllib's time and memory grow with the square of a dotted key's length, so one is sought beforehand.
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}\.){{{DEEPEST}}}", re.MULTILINE)


def read_instance(path: str | os.PathLike[str], reading: Reading | None = None) -> dict[str, Any]:
    """The values in an instance file, with a `TableRef` for each pointer; see `resolve_tables`.

    Of `reading`, the tables inherit the encoding, the delimiter and the decimal mark.
    """
    options = reading or Reading()

    def pointer(value: Any, key: str) -> TableRef | None:
        try:
            return None if key == "env" else TableRef.parse(value, Path(path).parent, options)
        except InputError as error:
            raise InputError(f"{path}, {key}: {error}") from None

    values = read_document(path, options.encoding)
    return {key: map_leaves(value, key, pointer) for key, value in values.items()}


def read_document(path: str | os.PathLike[str], encoding: str | None = None) -> dict[str, Any]:
    """The values in a TOML or JSON file, without its `format`, which is checked."""
    text = unicodedata.normalize("NFC", unfenced(read_text(path, encoding)))
    text = text.replace("\xa0", " ")  # web pages indent with no-break spaces
    try:
        values = None if _DEEP_KEY.search(text) else _parse(text, Path(path))
    except RecursionError:
        values = None
    if values is None or _depth(values) > DEEPEST:
        raise InputError(f"{path}: the values are nested too deeply: over {DEEPEST} levels")
    version = values.pop("format", FORMAT)
    if isinstance(version, int | float) and version > FORMAT:
        raise InputError(f"{path}: format {version} is newer than this spgym reads ({FORMAT}); upgrade spgym")
    if version != FORMAT:
        raise InputError(f"{path}: format must be the number {FORMAT}, got {version!r}")
    return values


def _depth(values: dict[str, Any]) -> int:
    depth, level = 0, list[Any]([values])
    while level:
        inner = (value for each in level for value in (each.values() if isinstance(each, dict) else each))
        depth, level = depth + 1, [value for value in inner if isinstance(value, dict | list)]
    return depth


def _parse(text: str, path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                spelled = re.finditer(re.escape(json.dumps(key, ensure_ascii=False)) + r"\s*:", text)
                lines = [
                    str(text.count("\n", 0, each.start()) + 1)
                    for each, _ in zip(spelled, range(8), strict=False)
                ]
                place = f", lines {', '.join(lines)}" if lines else ""
                raise InputError(f"{path}{place}: the key {key!r} appears twice")
            entries[key] = value
        return entries

    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        values = json.loads(text, object_pairs_hook=without_repeats) if is_json else tomllib.loads(text)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{path}: not valid {'JSON' if is_json else 'TOML'}: {_with_line(error, text)}"
        ) from None
    if not isinstance(values, dict):
        raise InputError(f'{path}: expected an object of parameters, such as {{"horizon": 5}}')
    return values


def _with_line(error: ValueError, text: str) -> str:
    """The parser's message, the line that it means, and the likely cause if a word processor was at work."""
    found = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    hints = {
        "[“”„‘’]": "; use straight quotes",
        r"[=:] *-?[\d.]+,\d": "; write numbers like 1234.5",
        r'"[^"]*\\': "; write paths with /",
    }
    hint = next((hint for pattern, hint in hints.items() if re.search(pattern, line)), "")
    return f"{error}, in {line[:80]!r}{hint}" if line else str(error)
