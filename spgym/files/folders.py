"""An output folder holds the files of one run: it is claimed first, and they are replaced together."""

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from ..errors import InputError
from .writing import atomic_write, make_folder


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. What was made and stays empty is removed again."""
    new = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
    above = new[-1].parent if new else folder
    if not above.is_dir():
        raise InputError(f"{above}: is a file, not a folder")
    if not os.access(above, os.W_OK):
        raise InputError(f"{above}: cannot write: permission denied")
    make_folder(folder)
    with _locked(folder):
        try:
            yield
        finally:
            with contextlib.suppress(OSError):
                for each in new:
                    each.rmdir()


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system's own lock, which ends with the process however that ends. Windows has none for folders."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            try:
                descriptor = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, descriptor)
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another run is writing to it; choose another folder") from None
            except OSError:  # nor have some network file systems
                pass
        yield


def replace_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """Write all of `files`, by name, or leave the folder as it was. Its other files are kept."""
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: cannot write: it is a folder, not a file")
    try:
        staging = Path(tempfile.mkdtemp(prefix=".spgym-", dir=folder))
        try:
            for name, data in files.items():
                atomic_write(staging / name, data)
            old = [name for name in files if (folder / name).exists()]
            for name in old:
                shutil.copymode(folder / name, staging / name)
            # All the old go before any new comes, so that not even a crash mixes two runs.
            leaving = [(folder / name, staging / f"{name}.old") for name in old]
            _move_all([*leaving, *((staging / name, folder / name) for name in files)])
            for _, left in leaving:
                left.unlink()
        finally:
            if not any(staging.glob("*.old")):  # else they could not be put back, and are the only copy
                shutil.rmtree(staging, ignore_errors=True)
    except (OSError, InputError) as error:
        cause = error.strerror if isinstance(error, OSError) else str(error).rpartition("cannot write: ")[2]
        raise InputError(f"{folder}: cannot write: {cause}") from None


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    with contextlib.ExitStack() as undo:
        for source, target in moves:
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
