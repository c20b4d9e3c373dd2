"""Default `auto` on every test bed with an exact value. `pytest -m full -s` prints each case."""

import time

import beds
import pytest

import spgym

pytestmark = pytest.mark.full

CASES = [*beds.lost_sales(), *beds.perishable(), *beds.dual_sourcing(), *beds.serial()]
PERIODS = 4_000_000  # simulated, which leaves an error of about 0.1%


@pytest.mark.parametrize(("env", "values", "optimum"), CASES, ids=[str(case[2]) for case in CASES])
def test_it_is_within_half_a_percent(env, values, optimum):
    problem, began = spgym.make_problem(env, **values), time.process_time()
    policy = spgym.make_policy("auto").fit(problem)
    seconds = time.process_time() - began
    result = spgym.evaluate(problem, policy, PERIODS // problem.horizon, jobs=1, baseline=False)
    costs = result.totals().to_numpy() / problem.horizon
    gap, error = costs.mean() / optimum - 1, costs.std() / len(costs) ** 0.5 / optimum
    print(f"{optimum}: {policy.winner.name}, {gap:+.2%} ± {2 * error:.2%}, {seconds:.0f} s", *policy.warnings)
    assert gap < 0.005
    assert policy.bound is None or policy.bound / problem.horizon < optimum * (1 + 5e-4)
