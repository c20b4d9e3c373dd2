import shutil
from pathlib import Path

import pytest

from spgym.cli import main

KITCHEN = Path(__file__).parents[2] / "examples" / "kitchen"


@pytest.fixture
def run(capsys):
    """Run a command, given as one text or as words; return its status, output and errors."""

    def command(text, *more):
        with pytest.raises(SystemExit) as ending:
            main([*text.split(), *map(str, more)])
        return ending.value.code, *capsys.readouterr()

    return command


@pytest.fixture
def kitchen(tmp_path, monkeypatch):
    """Work in a copy of the example."""
    monkeypatch.chdir(shutil.copytree(KITCHEN, tmp_path / "kitchen"))
    return Path.cwd()
