import pytest

import spgym


@pytest.fixture
def stated():
    """Makes a problem called Shop, with the process `demand`, of a function of the period."""

    def problem(statement, horizon=2, demand=None):
        class Shop(spgym.Problem):
            demand: spgym.Process = spgym.Uniform(low=0, high=10)

            def period(self, m):
                statement(m)

        return Shop(horizon=horizon, **({} if demand is None else {"demand": demand}))

    return problem
