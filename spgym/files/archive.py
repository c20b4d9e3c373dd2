"""JSON values and arrays in one zip file. Reading it runs no code."""

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, LimitError
from ..limits import check_limit
from .writing import atomic_write

INDEX = "index.json"
MARK = "$array"  # {"$array": "3.npy"} stands for that member of the archive
DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, ValueError, TypeError, RuntimeError)


def write_archive(
    path: str | os.PathLike[str], content: str, version: int, values: Mapping[str, Any]
) -> None:
    """Write `values`, stamped with what they are and the version of that format."""
    atomic_write(path, archive_bytes(content, version, values))


def archive_bytes(content: str, version: int, values: Mapping[str, Any]) -> bytes:
    arrays: list[Any] = []
    index = {"content": content, "format": version, **_packed(values, arrays, content)}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        # A ZipInfo has a fixed date, so equal values give equal files.
        archive.writestr(zipfile.ZipInfo(INDEX), json.dumps(index), zipfile.ZIP_DEFLATED)
        for i, array in enumerate(arrays):
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{i}.npy"), member.getvalue(), zipfile.ZIP_DEFLATED, 1)
    return buffer.getvalue()


def read_archive(path: str | os.PathLike[str], content: str, version: int) -> dict[str, Any]:
    """The values in an archive of this content, in a format no newer than `version`."""
    try:
        check_limit("file_bytes", Path(path).stat().st_size, str(path))
        if not Path(path).is_file() or not zipfile.is_zipfile(path):
            raise InputError(f"{path}: is not a saved {content}, or is cut short")
        with zipfile.ZipFile(path) as archive:
            check_limit("file_bytes", sum(each.file_size for each in archive.infolist()), f"{path}, unpacked")
            index = json.loads(archive.read(INDEX)) if INDEX in archive.namelist() else {}
            if not isinstance(index, dict) or index.get("content") != content:
                raise InputError(f"{path}: is not a saved {content}")
            if index["format"] not in range(1, version + 1):
                raise InputError(
                    f"{path}: has format {index['format']}, but this spgym reads up to {version}; upgrade it"
                )
            return _unpacked(index, archive, set(archive.namelist()))
    except (InputError, LimitError):
        raise
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
    except DAMAGE as error:
        raise InputError(f"{path}: the file is damaged: {error}") from None


def _packed(value: Any, arrays: list[Any], place: str) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        arrays.append(value)
        return {MARK: f"{len(arrays) - 1}.npy"}
    if isinstance(value, Mapping):
        for key in value:
            if not isinstance(key, str) or key == MARK:
                raise InputError(f"{place}: cannot be saved: the key {key!r} must be ordinary text")
        return {key: _packed(entry, arrays, f"{place}.{key}") for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_packed(entry, arrays, f"{place}[{i}]") for i, entry in enumerate(value)]
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str | int | float | None):
        raise InputError(
            f"{place}: cannot be saved: it is a {type(value).__name__}, not an array or a JSON value"
        )
    return value


def _unpacked(value: Any, archive: zipfile.ZipFile, unread: set[str]) -> Any:
    if isinstance(value, list):
        return [_unpacked(entry, archive, unread) for entry in value]
    if not isinstance(value, dict):
        return value
    if MARK not in value:
        return {key: _unpacked(entry, archive, unread) for key, entry in value.items()}
    unread.remove(value[MARK])  # once each, or a small file could fill the memory
    member = io.BytesIO(archive.read(value[MARK]))
    np.lib.format.read_magic(member)
    shape, _, dtype = np.lib.format.read_array_header_1_0(member)
    if dtype.kind not in "biufU" or math.prod(shape) * dtype.itemsize != len(member.read()):
        raise ValueError(f"{value[MARK]} is not an array of numbers of the size that it states")
    member.seek(0)
    return np.load(member, allow_pickle=False)
