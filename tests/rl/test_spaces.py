"""Models that learn on centred and on discrete actions."""

import numpy as np
import pytest
from gymnasium import wrappers

import spgym

pytest.importorskip("sb3_contrib", reason="the rl extra is not installed")

from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from spgym.rl import VecEnv

BRIEF = {"n_steps": 8, "batch_size": 8, "n_epochs": 1}
ONE = spgym.make_problem("replenishment", lead_time=1, min_order=4, max_order=9, horizon=5, warmup=0)
TWO = ONE.replace(items=["a", "b"], capacity=20)


def own_totals(model, env, episodes):
    costs = np.zeros(episodes)
    for episode in range(episodes):
        observation, _ = env.reset(seed=None if episode else 0)
        for _ in range(5):
            masks = {"action_masks": env.action_masks()} if isinstance(model, MaskablePPO) else {}
            observation, *_, info = env.step(model.predict(observation, deterministic=True, **masks)[0])
            assert not (masks and info["repaired"])
            costs[episode] -= info["true_reward"]
    return costs


@pytest.mark.parametrize(
    ("algorithm", "problem", "scaled", "discrete", "batched"),
    [
        (PPO, ONE, "centred", False, False),
        (PPO, TWO, "centred", False, True),
        (PPO, ONE, True, False, False),
        (DQN, ONE, False, True, False),
        (MaskablePPO, ONE, "centred", True, False),
        (MaskablePPO, TWO, True, True, True),
    ],
)
def test_a_model_scores_as_in_its_environment_even_once_loaded_without(
    algorithm, problem, scaled, discrete, batched, tmp_path
):
    units = {"scaled": scaled, "discrete_actions": discrete}
    env = VecEnv(problem, 2, **units) if batched else spgym.Env(problem, **units)
    model = algorithm("MlpPolicy", env, seed=7, **({} if algorithm is DQN else BRIEF)).learn(8)
    if algorithm is PPO:
        model.policy.action_net.weight.data *= 60  # so that its actions turn on what it sees
    model.save(tmp_path / "model")
    expected = own_totals(model, spgym.Env(problem, **units), 4)
    for each in model, algorithm.load(tmp_path / "model"):
        result = spgym.evaluate(problem, each, 4, jobs=1, baseline=False)
        assert result.totals().to_numpy()[:, 0] == pytest.approx(expected)
        assert not result.runs[0].warnings


@pytest.mark.skipif(not hasattr(wrappers, "DiscretizeAction"), reason="Gymnasium is too old")
def test_another_discrete_space_is_not_taken_for_ours(tmp_path):
    ours = spgym.Env(ONE, discrete_actions=True).action_space
    DQN("MlpPolicy", wrappers.DiscretizeAction(spgym.Env(ONE), int(ours.n))).save(tmp_path / "model")
    with pytest.raises(spgym.UnsupportedError, match="load it with env="):
        spgym.evaluate(ONE, DQN.load(tmp_path / "model"), 2, jobs=1, baseline=False)


def test_every_seed_of_every_member_is_warned_of():
    env = DummyVecEnv([lambda: spgym.Env(ONE)] * 2)
    model = PPO("MlpPolicy", env, **BRIEF)
    for seed in 10, 20:
        env.seed(seed)
        model.learn(8)
    warned = [bool(spgym.make_policy(model).fit(ONE, seed=seed).warnings) for seed in (10, 11, 12, 21)]
    assert warned == [True, True, False, True]
