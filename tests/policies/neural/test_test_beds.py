"""`neural` with default options on the field's test beds. `pytest -m full -s` prints each case."""

import time

import numpy as np
import pytest
from beds import dual_sourcing, lost_sales, perishable, serial
from scipy import sparse

import spgym
from spgym.simulation.episodes import Situation
from spgym.simulation.simulator import Simulator

pytestmark = pytest.mark.full

HORIZON = 2000  # of an episode, which changes no network and wastes less on warm-ups


def chain_cost(policy):
    """The exact long-run cost of a policy in whole units, from the Markov chain of the states it reaches."""
    model = policy.model
    noise, chances = model.noise.atoms(0, 1000, 1e-9)
    numbers, frontier, rewards, following = {tuple(model.initial): 0}, model.initial[None], [], []
    while count := len(frontier):
        action = policy.act(Situation(model, 0, frontier, np.zeros((count, 0, 1)), np.zeros((count, 0))))
        pairs = frontier.repeat(len(noise), axis=0), action.repeat(len(noise), axis=0)
        step = Simulator.of(model).step(0, *pairs, np.tile(noise, (count, 1)))
        keys = step.state @ 1000.0 ** np.arange(len(model.initial))
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        known, reached = len(numbers), step.state[first]
        places = np.array([numbers.setdefault(tuple(state), len(numbers)) for state in reached.tolist()])
        rewards.append(step.reward.reshape(count, -1) @ chances)
        following.append(places[inverse])
        frontier = reached[places >= known]
    size = len(numbers)
    moves = (np.tile(chances, size), np.concatenate(following), len(noise) * np.arange(size + 1))
    moves, shares = sparse.csr_array(moves, shape=(size, size)).T, np.eye(1, size)[0]
    for _ in range(500):
        shares = moves @ shares
    return -shares @ np.concatenate(rewards)


def gaps(cases, episodes=None):
    """How far above its reference each case's cost is: exactly, or on so many `episodes`."""
    found = []
    for number, (env, values, reference) in enumerate(cases):
        problem, began = spgym.make_problem(env, horizon=HORIZON, **values), time.process_time()
        policy = spgym.make_policy("neural").fit(problem)
        seconds, error = time.process_time() - began, 0.0
        if episodes is None:
            cost = chain_cost(policy)
        else:  # each case has its own seed, so that the errors average out
            result = spgym.evaluate(problem, policy, episodes=episodes, seed=number, jobs=1)
            costs = result.totals().to_numpy() / HORIZON
            cost, error = costs.mean(), costs.std() / np.sqrt(episodes)
        found.append(cost / reference - 1)
        print(f"{reference}: {cost:.4f} ± {error:.4f}, {found[-1]:+.3%}, {seconds:.0f} s", *policy.warnings)
        assert policy.warnings == []
    print(f"mean {np.mean(found):+.3%}, worst {max(found):+.3%}")
    return np.array(found)


def test_lost_sales_is_near_the_exact_optima():
    found = gaps(lost_sales((2, 3, 4)))
    assert found.min() > -1e-4  # the optima's own rounding
    assert found.mean() < 0.0015
    assert found.max() < 0.004


def test_lost_sales_at_long_lead_times_costs_less_than_deep_controlled_learning():
    assert gaps(lost_sales((6, 8, 10)), episodes=8000).mean() < 0


@pytest.mark.parametrize(("cases", "episodes"), [(perishable, None), (dual_sourcing, None), (serial, 4000)])
def test_the_other_beds_are_near_their_exact_values(cases, episodes):
    assert -0.002 < gaps(cases(), episodes).mean() < 0.006


@pytest.mark.parametrize(
    ("env", "preset"),
    [("supply-network", "distribution"), ("clearing-function", "case1"), ("flexible-commitment", "w12")],
)
def test_it_beats_base_stock_on_common_paths(env, preset):
    result = spgym.evaluate(spgym.make_problem(env, preset=preset), ["neural", "base-stock"], 2000, jobs=1)
    ours, theirs = result.totals().to_numpy().T
    saved, error = (theirs - ours).mean(), (theirs - ours).std() / np.sqrt(len(ours))
    print(f"{env}: {ours.mean():,.1f} against {theirs.mean():,.1f}, saving {saved:,.1f} ± {error:.1f}")
    assert saved > 4 * error
