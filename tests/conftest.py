import pytest

import spgym
from spgym.adapters.rl_extra import missing_extra
from spgym.cli import main


@pytest.fixture
def run(capsys):
    """Run a command, given as one text or as words; return its status, output and errors."""

    def command(text, *more):
        with pytest.raises(SystemExit) as ending:
            main([*text.split(), *map(str, more)])
        return ending.value.code, *capsys.readouterr()

    return command


@pytest.fixture(scope="session")
def sb3():
    if missing_extra():
        pytest.skip("the rl extra is not installed")
    import stable_baselines3

    return stable_baselines3


@pytest.fixture(scope="session")
def trained(sb3):
    return spgym.make_policy("ppo", steps=40_000).fit(spgym.make_problem("newsvendor"))
