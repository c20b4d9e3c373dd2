"""From a user's file to its text, whatever the encoding."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from ..errors import InputError
from ..limits import check_limit

_MARKS = {  # UTF-32 first, since its mark begins like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WITHOUT_TEXT = re.compile("[\x00-\x08\x0e-\x19]")
# What other code pages turn into when they are read as cp1252.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7fÀ-ÿŒœ€£¥°²³µ½¼¾ºª¿¡·©®™«»„“”‘’–—…´\xa0]|[À-ÿ]{4}|\w[„“”‘…£¥³¾¿]+[a-zß-ÿ]"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u202a\u202c\u2060\ufeff"))


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, with "\\n" for every line end.

    A byte-order mark decides the encoding, then UTF-16 or UTF-8 if the bytes fit, then `encoding`, then
    cp1252 if the result reads as a Western European language.
    """
    return decode(read_bytes(path), str(path), encoding)


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    """The content of a file that is neither empty nor over the size limit."""
    file, data = Path(path), bytearray()
    try:
        if file.is_dir():
            raise InputError(f"{path}: this is a folder, not a file")
        check_limit("file_bytes", file.stat().st_size, str(path))
        with file.open("rb") as stream:
            while block := stream.read(1 << 18):
                data += block
                check_limit("file_bytes", len(data), str(path))  # a pipe does not tell its size
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    if not data:
        raise InputError(f"{path}: the file is empty")
    return bytes(data)


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """The text in `data`, which messages call `name`."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    evident = marked or _wide_codec(data[:4096])
    # UTF-8 comes before `encoding`: other text is hardly ever valid UTF-8, and one option serves many files.
    codec = evident or ("utf-8" if not encoding or _is_utf8(data) else encoding)
    try:
        text = data.decode(codec)
    except LookupError:
        raise InputError(f"{name}: unknown encoding {codec!r}; try utf-8, cp1252 or utf-16") from None
    except UnicodeError as error:
        text = data.decode("cp1252", "replace")
        if not evident:
            _refuse_binary(text, name)
        if evident or encoding or _NOT_WESTERN.search(text):
            line = data[: getattr(error, "start", 0)].decode(codec, "replace").count("\n") + 1
            raise InputError(
                f"{name}, line {line}: the text is not {codec}; save it as UTF-8, "
                "or name its encoding, as in --read encoding=cp1250"
            ) from None
    _refuse_binary(text, name)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n")
    if not text or text.isspace():
        raise InputError(f"{name}: the file is empty")
    return text.replace("\r", "\n")


def tidy(text: str) -> str:
    """`text` without stray spaces and invisible characters."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
    return " ".join(text.split())


def folded(name: str) -> str:
    """What is left of a name when letter case, stray spaces and the style of apostrophes are ignored."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold().replace("\u2019", "'")


def unfenced(text: str) -> str:
    """`text` without the code fence that comes along when it is copied from a web page."""
    if not text.lstrip().startswith("```"):
        return text
    return re.sub(r"(?m)^ *```\w* *$", "", text)


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode("utf-8")
    except UnicodeError:
        return False
    return True


def _wide_codec(head: bytes) -> str | None:
    """UTF-16 without a mark: digits and delimiters make every other byte zero."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not max(even, odd) or max(even, odd) < len(head) / 8 or min(even, odd) > max(even, odd) / 8:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _refuse_binary(text: str, name: str) -> None:
    if found := _WITHOUT_TEXT.search(text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(f"{name}, line {line}: binary data, not text (the character {found[0]!r})")
