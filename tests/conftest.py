import pytest

from spgym.cli import main


@pytest.fixture
def run(capsys):
    """Run a command, given as one text or as words; return its status, output and errors."""

    def command(text, *more):
        with pytest.raises(SystemExit) as ending:
            main([*text.split(), *map(str, more)])
        return ending.value.code, *capsys.readouterr()

    return command
