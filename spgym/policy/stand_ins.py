"""What a copy of a wrapper gets in place of the things that it must not share, or that cannot be copied."""

import os
import random
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

COPIED_BYTES = 8_000_000  # of the files that one copy names

Key = tuple[type, int | str]  # a generator's kind and id, or a path's kind and text


def key_of(value: Any) -> Key | None:
    """For a random generator or a path, what a copy needs to get one of its own."""
    if isinstance(value, Path) or (type(value) is str and _is_path(value)):
        return type(value), str(Path(value).resolve()) + os.sep * str(value).endswith(os.sep)
    return (type(value), id(value)) if type(value) in _generators() else None


class StandIns:
    """Gives each copy generators that `rng` seeds, and for each path one below `folder`."""

    def __init__(self, rng: np.random.Generator, folder: str) -> None:
        self._rng, self._folder = rng, folder

    @classmethod
    @contextmanager
    def temporary(cls, rng: np.random.Generator) -> Iterator["StandIns"]:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            yield cls(rng, folder)

    def seed(self) -> int:
        return int(self._rng.integers(2**31))

    def for_keys(self, keys: list[Key]) -> list[Any]:
        """Those of one copy. Small files that it names, or that lie in a folder that it names, are copied."""
        paths = [Path(text) for _, text in keys if isinstance(text, str)]
        root, room = Path(tempfile.mkdtemp(dir=self._folder) if paths else ""), COPIED_BYTES

        def moved(path: Path) -> Path:
            return root / path.relative_to(path.anchor)

        for path in sorted(paths, key=Path.is_dir):  # the files that it names come first
            with suppress(OSError):  # a wrapper that needs what is missing fails, and is then named
                (moved(path) if path.is_dir() else moved(path).parent).mkdir(parents=True, exist_ok=True)
                for file in sorted(path.iterdir()) if path.is_dir() else [path]:
                    if file.is_file() and not moved(file).exists() and (size := file.stat().st_size) <= room:
                        shutil.copyfile(file, moved(file))
                        room -= size
        return [
            kind(str(moved(Path(text))) + os.sep * text.endswith(os.sep))
            if isinstance(text, str)
            else _generators()[kind](self.seed())
            for kind, text in keys
        ]


class Absent:
    """Stands for what cannot be copied. It takes calls, as a log does, but its answers cannot be used."""

    def __init__(self, kind: str, answer: bool = False) -> None:
        self._kind, self._answer = kind, answer

    def __getattr__(self, name: str) -> "Absent":
        if name.startswith("__"):
            raise AttributeError(name)
        return self()

    def __call__(self, *_: Any, **__: Any) -> "Absent":
        return Absent(self._kind, answer=True)

    def __exit__(self, *_: Any) -> None:
        pass

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise RuntimeError(f"one depends on a {self._kind}, which cannot be copied")

    def __bool__(self) -> bool:
        return self._refuse() if self._answer else True

    __enter__ = __call__
    __array__ = __float__ = _refuse


def _is_path(text: str) -> bool:
    """A bare word is none, even if a folder has that name. Nor is source code, or an end like "/a.csv"."""
    if os.sep not in text and "." not in text:
        return False
    path = Path(text)
    if path.suffix == ".py" or not path.name.strip("."):
        return False
    try:
        return (
            path.is_file() or path.is_dir() or bool(path.suffix and path.parent.name and path.parent.is_dir())
        )
    except OSError:  # too long, for one
        return False


def _generators() -> dict[type, Callable[[int], Any]]:
    """The kinds of random generator, and how to make one from a seed."""
    kinds: dict[type, Callable[[int], Any]] = {
        np.random.Generator: np.random.default_rng,
        np.random.RandomState: np.random.RandomState,
        random.Random: random.Random,
    }
    if (torch := sys.modules.get("torch")) is not None:
        kinds[torch.Generator] = lambda seed: torch.Generator().manual_seed(seed)
    return kinds
