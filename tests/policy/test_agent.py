"""A policy in a Gymnasium loop does what it does in an evaluation."""

from functools import partial

import gymnasium
import numpy as np
import pytest

import spgym

PROBLEM = spgym.make_problem("replenishment", lead_time=1, horizon=16, warmup=0)


class Smoothing:
    """It remembers something of each episode, as a recurrent network or a windowed rule does."""

    def start(self, rng):
        self.level = 5.0

    def act(self, now):
        self.level = (self.level + now["last_demand"]) / 2
        return self.level + 1


def costs(policy, seed, episodes=1):
    result = spgym.evaluate(PROBLEM, policy, episodes, seed=seed, jobs=1, baseline=False)
    return result.totals().to_numpy()[:, 0]


def test_members_that_begin_apart_do_not_share_what_the_policy_remembers():
    policy, envs = spgym.make_policy(Smoothing()).fit(PROBLEM), spgym.VectorEnv(PROBLEM, 3)
    agent, seeds = policy.agent(envs), [0, 1, 2]
    observations, totals, finished = envs.reset(seed=seeds)[0], np.zeros(3), [[], [], []]
    for step in range(38):
        if step in (1, 2):
            observations = envs.reset(seed=seeds, options={"reset_mask": np.arange(3) == step})[0]
            totals[step] = 0.0
        observations, rewards, _, cut, _ = envs.step(agent(observations))
        totals -= rewards
        for member in np.flatnonzero(cut):
            finished[member].append(totals[member])
        totals[cut] = 0.0
    assert np.array(finished) == pytest.approx(np.array([costs(policy, seed, 2) for seed in seeds]))


def test_agents_of_one_policy_can_take_turns():
    policy, envs = spgym.make_policy(Smoothing()).fit(PROBLEM), [spgym.Env(PROBLEM) for _ in range(2)]
    agents, totals = list(map(policy.agent, envs)), np.zeros(2)
    observations = [env.reset(seed=seed)[0] for seed, env in enumerate(envs)]
    for _ in range(16):
        for i, env in enumerate(envs):
            observations[i], reward, *_ = env.step(agents[i](observations[i]))
            totals[i] -= reward
    assert totals == pytest.approx(np.r_[costs(policy, 0), costs(policy, 1)])


def test_an_agent_answers_observations_in_any_order():
    policy = spgym.make_policy(lambda now: now["stock"] + now.period).fit(PROBLEM)
    for periods in [0, 0, 0], [1, 0, 1], [7, 3, 7], [0, 4, 2]:
        rows = np.c_[periods, [1.0, 2.0, 3.0], np.zeros(3)]
        assert policy(rows)[:, 0] == pytest.approx(rows[:, 0] + rows[:, 1])


@pytest.mark.parametrize("scaled", [True, "centred"])
def test_a_whole_stock_stays_on_its_side_of_a_threshold(scaled):
    policy = spgym.make_policy(lambda now: 1.0 * (now["stock"] % 1 == 0)).fit(PROBLEM)
    envs = spgym.VectorEnv(PROBLEM, 12, scaled=scaled)
    observations = envs.reset(seed=0, options={"state": np.arange(12)})[0]
    assert envs.step(policy.agent(envs)(observations))[4]["action"] == pytest.approx(np.ones((12, 1)))


def test_an_agent_is_evaluated_as_its_policy():
    policy = spgym.make_policy(Smoothing()).fit(PROBLEM)
    assert costs(policy.agent(spgym.Env(PROBLEM, scaled="centred")), 0) == pytest.approx(costs(policy, 0))


class Twice(gymnasium.Wrapper):
    def step(self, action):
        result = self.env.step(action)
        return result if result[3] else self.env.step(action)


def seeing(change):
    return partial(gymnasium.wrappers.TransformObservation, func=change, observation_space=None)


@pytest.mark.parametrize(
    "wrapper",
    [
        Twice,
        seeing(lambda row: row * [1, 1, row[0] < 15]),  # late
        seeing(lambda row: row + np.array([0, row[0] == 0, 0])),  # at reset
        seeing(lambda row: row * [1, 1, row[1] > 0]),  # demand is hidden when the shelf is empty
    ],
)
def test_a_wrapper_that_changes_little_is_named(wrapper):
    policy, env = spgym.make_policy(Smoothing()).fit(PROBLEM), wrapper(spgym.Env(PROBLEM))
    with pytest.raises(spgym.UnsupportedError, match=f"the wrapper {type(env).__name__} "):
        policy.agent(env)


def test_a_rescaling_is_undone_on_another_instance_too():
    policy = spgym.make_policy(lambda now: [6.0]).fit(PROBLEM)
    env = gymnasium.wrappers.RescaleAction(spgym.Env(PROBLEM.replace(max_order=8)), -1.0, 1.0)
    assert policy.agent(env)(env.reset(seed=0)[0]) == pytest.approx([0.5])
