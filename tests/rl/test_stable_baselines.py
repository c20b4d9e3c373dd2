"""Our environments and policies in Stable-Baselines3, and its models in our harness."""

import warnings

import gymnasium
import numpy as np
import pytest

import spgym
from spgym.registry import PROBLEMS, entries

pytest.importorskip("stable_baselines3", reason="the rl extra is not installed")

from stable_baselines3 import A2C, PPO, TD3
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from spgym.experiments.benchmark.rollouts import ppo_rollouts
from spgym.rl import VecEnv

NAME = "spgym:newsvendor-v0"


@pytest.mark.parametrize("name", entries(PROBLEMS))
def test_check_env_passes_without_warnings(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gymnasium.make(f"spgym:{name}-v0", scaled=True))


@pytest.mark.parametrize("scaled", [True, False])
def test_the_vec_env_steps_as_single_environments_do(scaled):
    problem, rng = spgym.make_problem("conwip-yield", horizon=4), np.random.default_rng(0)
    ours = VecEnv(problem, 3, scaled=scaled)
    theirs = DummyVecEnv([lambda: spgym.Env(problem, scaled=scaled)] * 3)
    paths = problem.model.noise.sample(3, rng).noise
    ours.set_options({"paths": paths})
    theirs.set_options([{"paths": path} for path in paths])
    assert ours.reset() == pytest.approx(theirs.reset())
    totals = np.zeros(3)
    for _ in range(4):
        actions = rng.uniform(ours.action_space.low, ours.action_space.high, (3, 1))
        (*mine, infos), (*expected, their_infos) = ours.step(actions), theirs.step(actions)
        assert all(a == pytest.approx(b, rel=1e-5) for a, b in zip(mine, expected, strict=True))
        totals += [info["true_reward"] for info in their_infos]
    for info, their_info, total in zip(infos, their_infos, totals, strict=True):
        assert info["terminal_observation"] == pytest.approx(their_info["terminal_observation"])
        assert info["episode"] == {"r": pytest.approx(total), "l": 4}


def test_each_member_of_the_vec_env_can_have_its_own_options():
    envs = VecEnv("newsvendor", 3, scaled=False)
    envs.set_options([{"state": 1}, {}, {"state": 3, "paths": [2, 4, 6]}])
    assert envs.reset()[:, 1] == pytest.approx([1, 0, 3])
    assert envs.step(np.zeros((3, 1)))[0][2] == pytest.approx([1, 1, 2])


def test_the_vec_envs_paths_follow_its_seed_and_are_no_evaluations():
    def first_demands(seed):
        env = VecEnv("newsvendor", 50, scaled=False)
        env.seed(seed)
        env.reset()
        return env.step(np.zeros((50, 1)))[0][:, env.observation_fields["last_demand"]]

    noise = spgym.make_problem("newsvendor").model.noise
    evaluated = [noise.episodes(seed, 0, 200).noise for seed in range(50)]
    assert (first_demands(0) == first_demands(0)).all()
    assert not np.isin(first_demands(0), first_demands(1)).any()
    assert not np.isin(first_demands(0), evaluated).any()


def test_the_vec_env_names_misuse():
    with pytest.raises(spgym.InputError, match="num_envs"):
        VecEnv("newsvendor", 0)
    with pytest.raises(gymnasium.error.ResetNeeded):
        VecEnv("newsvendor", 2).step(np.zeros((2, 1)))
    with pytest.raises(spgym.InputError, match="one batch"):
        VecEnv("newsvendor", 2).set_attr("note", 1, indices=0)


def rescaled():
    return gymnasium.wrappers.RescaleAction(gymnasium.make(NAME), -1, 1)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("algorithm", "make", "normalized"),
    [
        (PPO, lambda: gymnasium.make(NAME, scaled=True), False),
        (TD3, lambda: gymnasium.make(NAME), False),
        (A2C, rescaled, True),
    ],
    ids=["scaled", "natural", "wrapped"],
)
def test_a_users_model_earns_in_the_harness_what_it_earns_in_its_environment(algorithm, make, normalized):
    env = DummyVecEnv([make])
    env = VecNormalize(env) if normalized else env
    extra = {"n_steps": 64} if algorithm is PPO else {}
    model = algorithm("MlpPolicy", env, seed=7, **extra).learn(64)
    env.training = False
    env.seed(0)
    observation, total = env.reset(), 0.0
    for _ in range(30):
        observation, _, _, infos = env.step(model.predict(observation, deterministic=True)[0])
        total += infos[0]["true_reward"]
    result = spgym.evaluate("newsvendor", model, 10, jobs=1)
    assert result.totals().to_numpy().sum() == pytest.approx(total, rel=1e-5)
    assert not result.runs[0].notes


def test_a_model_keeps_the_scaling_that_it_learnt_with():
    model = PPO("MlpPolicy", gymnasium.make(NAME, scaled=True))
    results = [spgym.evaluate(spgym.make_problem("newsvendor", horizon=n), model, 1) for n in (3, 9)]
    first, second = (each.to_dict()["policies"][0]["first_action"] for each in results)
    assert first == second


def test_a_model_that_may_have_seen_the_paths_is_flagged():
    seen, apart = (PPO("MlpPolicy", env, seed=0) for env in (gymnasium.make(NAME), VecEnv("newsvendor", 2)))
    runs = spgym.evaluate("newsvendor", [seen, apart], 2, jobs=1).runs
    assert "evaluate with seed 1 or above" in runs[0].notes[0]
    assert not runs[1].notes


def test_a_model_of_another_problem_is_refused():
    with pytest.raises(spgym.UnsupportedError, match="trained on observations of shape"):
        spgym.evaluate("fleet-mix", PPO("MlpPolicy", gymnasium.make(NAME)))


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("name", ["expected-value", "dldr:scenarios=30,memory=all", "ppo"])
def test_evaluate_policy_agrees_with_the_harness(name, scaled, trained):
    policy = trained if name == "ppo" else spgym.make_policy(name).fit(trained.problem)
    expected = spgym.evaluate("newsvendor", policy, 8, jobs=1).totals().to_numpy()[:, 0]
    env = DummyVecEnv([lambda: Monitor(gymnasium.make(NAME, scaled=scaled))])
    size = env.get_attr("scaling")[0].reward_size if scaled else 1.0
    for agent in (policy, policy.agent(env)):
        env.seed(0)
        totals, _ = evaluate_policy(agent, env, 8, return_episode_rewards=True)
        assert size * np.array(totals) == pytest.approx(expected, abs=1e-3)


def test_natural_units_in_float32_need_the_environment(trained):
    observation = np.array([1, 2, 13], dtype=np.float32)
    with pytest.raises(spgym.InputError, match=r"policy\.agent\(env\)"):
        trained(observation)
    assert trained.agent(gymnasium.make(NAME))(observation) == pytest.approx(trained([1.0, 2.0, 13.0]))


@pytest.mark.full
def test_the_benchmark_times_both_vector_environments():
    assert [each.theirs is not None for each in ppo_rollouts(quick=True)] == [True, True]
