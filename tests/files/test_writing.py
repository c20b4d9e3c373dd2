import csv
import io
import os

import pandas as pd
import pytest

from spgym.errors import InputError
from spgym.files.history import read_history
from spgym.files.writing import atomic_write, csv_text

NAMES = ["=1+1", "+x", "-y", "@z", "'=quoted", "<script>", "Größe", 'a,"b"']


def test_a_write_replaces_the_file_and_keeps_its_mode(tmp_path):
    path = tmp_path / "out.txt"
    atomic_write(path, b"old")
    path.chmod(0o600)
    mode = path.stat().st_mode
    atomic_write(path, "Größe\n")
    assert path.read_bytes() == "Größe\n".encode()
    assert path.stat().st_mode == mode
    assert list(tmp_path.iterdir()) == [path]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.txt"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"out\.txt: cannot write: No space"):
        atomic_write(path, "new")
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_wrong_place_is_named(tmp_path):
    with pytest.raises(InputError, match="absent does not exist"):
        atomic_write(tmp_path / "absent" / "out.txt", "")
    with pytest.raises(InputError, match="a folder"):
        atomic_write(tmp_path, "")


def test_formulas_stay_text_and_numbers_stay_numbers():
    frame = pd.DataFrame({"=name": ["=1+1", "\t=2", "a\r=3"], "value": [-1.5, 2, 3]})
    rows = list(csv.reader(io.StringIO(csv_text(frame))))
    assert rows == [["'=name", "value"], ["'=1+1", "-1.5"], ["'\t=2", "2.0"], ["a\n=3", "3.0"]]
    assert frame.iloc[0, 0] == "=1+1"


def test_our_files_read_back_to_the_same_names(write):
    index = pd.date_range("2024-01-01", periods=2, name="date")
    wide = pd.DataFrame([range(8), range(8, 16)], index=index, columns=NAMES, dtype=float)
    long = wide.melt(ignore_index=False, var_name="item", value_name="quantity")
    for frame in (wide, long):
        assert read_history(write(csv_text(frame)), NAMES).equals(wide)
