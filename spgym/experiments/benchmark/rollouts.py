"""Collecting PPO rollouts: our VecEnv against Stable-Baselines3's DummyVecEnv of single environments."""

from typing import Any

import numpy as np

from ...adapters.env import Env
from ...adapters.rl_extra import missing_extra
from ...registry import make_problem
from .measure import Comparison, require_equal, timed

MEMBERS = 256
PROBLEMS = ("newsvendor", "ato-multistage")


def ppo_rollouts(quick: bool) -> list[Comparison]:
    """The same network fills the same buffer through either. It needs the `rl` extra."""
    if reason := missing_extra():
        return [Comparison("PPO rollouts", "DummyVecEnv", None, None, 5, reason)]
    import torch

    torch.set_num_threads(1)
    return [_compare(name, 15 if quick else 120) for name in PROBLEMS]


def _compare(name: str, steps: int) -> Comparison:
    from stable_baselines3.common.vec_env import DummyVecEnv

    from ...rl.vec_env import VecEnv

    problem = make_problem(name)
    ours, theirs = VecEnv(problem, MEMBERS), DummyVecEnv([lambda: Env(problem, scaled=True)] * MEMBERS)
    rng = np.random.default_rng(0)
    paths = problem.model.noise.sample(MEMBERS, rng).noise
    actions = rng.uniform(-1, 1, (problem.model.horizon, MEMBERS, problem.model.action_fields.size))
    ours.set_options({"paths": paths})
    theirs.set_options([{"paths": path} for path in paths])
    require_equal(f"{name}: rewards", _rewards(ours, actions), _rewards(theirs, actions), 1e-5)
    work = f"{MEMBERS * steps:,} steps of PPO rollouts, {MEMBERS} × {name}"
    return Comparison(work, "DummyVecEnv", _seconds(ours, steps), _seconds(theirs, steps), target=5)


def _rewards(env: Any, actions: Any) -> Any:
    env.reset()
    return np.array([env.step(action)[1] for action in actions])


def _seconds(env: Any, steps: int) -> float:
    from stable_baselines3 import PPO
    from stable_baselines3.common.logger import Logger

    model = PPO("MlpPolicy", env, n_steps=steps, batch_size=MEMBERS, seed=0, device="cpu")
    model.set_logger(Logger(None, []))
    model.learn(0)  # resets the environments
    callback = model._init_callback(None)
    return timed(lambda: model.collect_rollouts(env, callback, model.rollout_buffer, steps), repeats=2)[1]
