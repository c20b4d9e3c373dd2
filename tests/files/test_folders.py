"""An output folder never mixes two runs."""

import os
import sys
from pathlib import Path

import pytest

from spgym.errors import InputError
from spgym.files.folders import claimed, replace_files

COMMAND = "evaluate --env newsvendor --policy random --episodes 3 --jobs 1 --out"


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def fail_once(monkeypatch, owner, name, call):
    real, calls = getattr(owner, name), []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == call:
            raise OSError(28, "No space left on device")
        return real(*arguments)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("call", range(1, 9))  # three files are staged, two leave and three arrive
def test_a_failure_at_any_step_leaves_the_folder_as_it_was(call, tmp_path, monkeypatch):
    replace_files(tmp_path, {"a": "old", "b": "old", "mine": "kept"})
    before, new = contents(tmp_path), dict.fromkeys("abc", b"new")
    fail_once(monkeypatch, Path, "replace", call)
    with pytest.raises(InputError, match="cannot write: No space"):
        replace_files(tmp_path, new)
    assert contents(tmp_path) == before
    replace_files(tmp_path, new)
    assert contents(tmp_path) == new | {"mine": b"kept"}


def test_a_forced_result_that_cannot_be_written_keeps_the_old_one(tmp_path, monkeypatch, run):
    assert run(COMMAND, tmp_path)[0] == 0
    before = contents(tmp_path)
    fail_once(monkeypatch, os, "fsync", 4)
    assert run(COMMAND, tmp_path, "--force", "--seed", 1)[0] == 2
    assert contents(tmp_path) == before


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot lock a folder")
def test_a_second_run_into_one_folder_is_refused_before_it_starts(tmp_path, run):
    study = tmp_path / "s.toml"
    study.write_text('policies = ["random"]\n[[problems]]\nenv = "newsvendor"')
    with claimed(tmp_path / "new" / "out"):
        for command in ([COMMAND], ["study", study, "--out"]):
            status, output, error = run(*command, tmp_path / "new" / "out")
            assert (status, output) == (2, "") and "another run" in error
    assert list(tmp_path.iterdir()) == [study]
