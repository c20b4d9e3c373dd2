"""KEY=VALUE settings, as typed on the command line."""

from typing import Any

from .errors import InputError
from .limits import DEEPEST

WORDS = {"true": True, "false": False, "none": None, "null": None}


def parse_settings(text: str) -> dict[str, Any]:
    """`a=1,b=[2,3],c=word` as a dict."""
    return dict(map(parse_setting, _split(text)))


def parse_setting(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"expected KEY=VALUE, got {text!r}; write lists as [1,2]")
    return key.strip(), _value(value.strip())


def _value(text: str, depth: int = 0) -> Any:
    if depth > DEEPEST:
        raise InputError(f"a list is nested too deeply: over {DEEPEST} levels")
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    if text.startswith("[") and text.endswith("]"):
        return [_value(part, depth + 1) for part in _split(text[1:-1])]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return WORDS.get(text.lower(), text)


def _split(text: str) -> list[str]:
    """The parts between commas that are outside brackets and quotes."""
    parts, depth, quote = [""], 0, ""
    for letter in text:
        # An apostrophe within a word opens no quotation.
        if quote or letter == '"' or (letter == "'" and parts[-1].rstrip()[-1:] in ("", "=", "[", ",")):
            quote = "" if quote and letter == quote else quote or letter
        else:
            depth += (letter == "[") - (letter == "]")
        if letter == "," and not depth and not quote:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts if part.strip()]
