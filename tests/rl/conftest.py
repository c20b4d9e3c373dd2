import pytest

import spgym
from spgym.rl import missing_extra


@pytest.fixture(scope="session")
def sb3():
    if missing_extra():
        pytest.skip("the rl extra is not installed")
    import stable_baselines3

    return stable_baselines3


@pytest.fixture(scope="session")
def trained(sb3):
    return spgym.make_policy("ppo", steps=40_000).fit(spgym.make_problem("newsvendor"))
