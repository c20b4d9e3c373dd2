"""What holds for every registered problem. A new one is tested by being registered."""

import functools
import json
import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import spgym
from spgym.registry import PROBLEMS, entries

pytestmark = pytest.mark.parametrize("name", list(entries(PROBLEMS)))


@functools.cache
def short(name):
    """The problem with at most four periods, and with few items where it draws them."""
    kind = spgym.registry.problem_class(name)
    sizes = (
        {"n_items": 3, "n_components": 5, "components_per_item": [2, 3]} if "n_items" in kind.names() else {}
    )
    sizes |= {"warmup": 2} if "warmup" in kind.names() else {}
    return kind(horizon=min(kind.model_fields["horizon"].default, 4), **sizes)


def test_check_env_passes_in_natural_units(name):
    env = gymnasium.make(f"spgym:{name}-v0").unwrapped
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*(symmetric and normalized|infinity).*")
        check_env(env, skip_render_check=True)


def test_check_env_has_no_warning_when_scaled(name):
    env = gymnasium.make(f"spgym:{name}-v0", scaled=True, horizon=short(name).horizon)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(env.unwrapped, skip_render_check=True)


def test_env_vector_env_and_harness_agree(name):
    problem, count = short(name), 3
    env, envs = spgym.Env(problem), spgym.VectorEnv(problem, count)
    high = env.action_space.high

    def act(observation):
        return high * 0.3 * np.abs(np.sin(np.asarray(observation).sum(axis=-1, keepdims=True) / 1000 + 1))

    model = problem.model
    single = np.zeros((count, model.horizon))
    for episode in range(count):
        observation, _ = env.reset(seed=None if episode else 7)
        for t in range(model.horizon):
            observation, single[episode, t], terminated, truncated, _ = env.step(act(observation))
            ended = t == model.horizon - 1
            assert (terminated, truncated) == ((False, ended) if model.long_run else (ended, False))
    observations, _ = envs.reset(seed=7)
    for t in range(model.horizon):
        observations, rewards, *_ = envs.step(act(observations))
        np.testing.assert_allclose(rewards, single[:, t], rtol=1e-8, atol=1e-6)
    totals = spgym.evaluate(problem, [act], episodes=count, seed=7, jobs=1).totals()["act"]
    np.testing.assert_allclose(
        model.sign * totals, single[:, model.warmup :].sum(axis=1), rtol=1e-8, atol=1e-6
    )


@pytest.mark.parametrize("scaled", [False, True])
def test_any_action_in_the_space_is_answered(name, scaled):
    envs, rng = gymnasium.make_vec(f"spgym:{name}-v0", num_envs=24, scaled=scaled), np.random.default_rng(0)
    space = envs.single_action_space
    envs.action_space.seed(0)
    observations, _ = envs.reset(seed=0)
    for _ in range(envs.problem.model.horizon + 2):
        actions = envs.action_space.sample()
        actions[0], actions[1] = space.low, space.high
        actions[2:12] = np.where(rng.random(actions[2:12].shape) < 0.5, space.low, space.high)
        assert observations in envs.observation_space
        observations, rewards, *_ = envs.step(actions)
        assert np.isfinite(rewards).all()


def test_rendering(name):
    for mode in ("ansi", "rgb_array"):
        env = spgym.Env(short(name), render_mode=mode)
        env.reset(seed=0)
        before = env.render()
        env.step(env.action_space.high / 4)
        after = env.render()
        assert not np.array_equal(before, after)
    assert after.dtype == np.uint8 and after.shape == before.shape and after.shape[2] == 3


def test_no_policy_beats_hindsight_on_any_path(name):
    problem = short(name)
    policies = ["hindsight", "expected-value", "random", "ldr:scenarios=30", "dldr:scenarios=30"]
    if problem.model.long_run:  # there the rules are fitted to dozens of periods, which is slow
        check_against_hindsight(problem, policies[:3])
        problem = problem.replace(long_run=False, horizon=8)  # long enough for choices to matter
    check_against_hindsight(problem, policies)


def check_against_hindsight(problem, policies):
    rewards = problem.model.sign * spgym.evaluate(problem, policies, episodes=10, jobs=1).totals()
    best = rewards.pop("hindsight")
    assert rewards.le(best + 1e-6 * (1 + best.abs()), axis=0).all(axis=None)
    assert (rewards["random"] < best).all()


def test_a_problem_is_rebuilt_from_its_json(name):
    problem = spgym.make_problem(name)
    assert spgym.make_problem(name, **json.loads(json.dumps(problem.plain(), allow_nan=False))) == problem


def test_every_preset_is_valid_and_differs_from_the_others(name):
    presets = spgym.registry.problem_class(name).presets
    problems = [spgym.make_problem(name, preset=preset) for preset in presets]
    assert len(set(problems)) == len(presets)
    assert problems[:1] in ([], [spgym.make_problem(name)])


def test_every_parameter_is_documented(name, pytestconfig):
    kind = spgym.registry.problem_class(name)
    page = (pytestconfig.rootpath / "docs" / "problems" / f"{name}.md").read_text(encoding="utf-8")
    assert [each for each in kind.model_fields if f"`{each}`" not in page] == []
    assert [each for each, field in kind.model_fields.items() if not field.description] == []
