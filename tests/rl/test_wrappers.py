"""Foreign models under any wrappers, and our policies inside them."""

import copy
import threading
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium import wrappers

import spgym

pytest.importorskip("stable_baselines3", reason="the rl extra is not installed")

from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecNormalize

from spgym.rl import VecEnv

NAME, EPISODES = "spgym:newsvendor-v0", 6

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class Smoothed(gymnasium.ActionWrapper):
    """It has a state, and leaves the spaces alone."""

    def reset(self, *, seed=None, options=None):
        self.last = 10.0
        return self.env.reset(seed=seed)

    def action(self, action):
        self.last = (self.last + 15 + action) / 2
        return self.last


class Searching(gymnasium.ObservationWrapper):
    """It shows what an order of 5 leads to, on a copy."""

    def observation(self, seen):
        return seen if seen[0] == 3 else copy.deepcopy(self.env).step([5.0])[0]


class Opened(gymnasium.Wrapper):
    """It plays the first period itself, past all other wrappers."""

    def reset(self, **keywords):
        self.env.reset(**keywords)
        return self.unwrapped.step([9.0])[::4]


class Shaky(gymnasium.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.rng = np.random.default_rng(0)

    def action(self, action):
        return self.rng.uniform(5, 15, 1)


class Locked:
    def __init__(self):
        self.lock = threading.Lock()

    def __call__(self, seen):
        return -seen


class Filtered(gymnasium.ObservationWrapper):
    filter = None

    def observation(self, seen):
        return self.filter(seen) if self.filter else seen


def in_percent(env):
    return wrappers.RescaleAction(env, 0.0, 1.0)


def reading_the_env(env):
    return wrappers.TransformObservation(env, lambda seen: seen + env.unwrapped._period, None)


def as_dict(env):
    return wrappers.TransformObservation(
        env, lambda seen: {"all": seen}, gymnasium.spaces.Dict(all=env.observation_space)
    )


def wrapped(*layers, **keywords):
    env = gymnasium.make(NAME, **keywords)
    for layer in layers:
        env = layer(env)
    return env


def untrained(env, algorithm=PPO):
    """Large weights, so that its actions turn on what it sees."""
    kind = "MultiInputPolicy" if isinstance(env.observation_space, gymnasium.spaces.Dict) else "MlpPolicy"
    model = algorithm(kind, env, seed=7, policy_kwargs={"net_arch": [8]})
    if algorithm is PPO:
        model.policy.action_net.weight.data *= 60
    return model


def own_totals(model):
    """Plain stepping of the model's own environment, on the episodes of seed 0."""
    env = model.get_env()
    env.seed(0)
    observation, rewards = env.reset(), []
    for _ in range(3 * EPISODES):
        observation, _, _, infos = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(infos[0]["true_reward"])
    return np.reshape(rewards, (EPISODES, 3)).sum(axis=1)


def our_totals(model):
    return spgym.evaluate("newsvendor", model, EPISODES, jobs=1, baseline=False).totals().to_numpy()[:, 0]


@pytest.mark.parametrize(
    ("layers", "outer", "algorithm"),
    [
        ([wrappers.NormalizeObservation], [], PPO),
        ([in_percent], [], PPO),
        ([partial(wrappers.DiscretizeAction, bins=30)], [], DQN),
        ([Smoothed, reading_the_env, as_dict], [], PPO),
        ([Searching], [], PPO),
        ([partial(wrappers.FrameStackObservation, stack_size=2), in_percent], [VecNormalize], PPO),
        ([wrappers.NormalizeObservation, Smoothed], [partial(VecFrameStack, n_stack=3), VecNormalize], PPO),
    ],
)
def test_a_model_is_scored_as_its_own_environment_scores_it(layers, outer, algorithm):
    env = DummyVecEnv([lambda: wrapped(*layers)] * 2)
    for layer in outer:
        env = layer(env)
    model = untrained(env, algorithm)
    own_totals(model)  # gives the wrappers some statistics
    ours = our_totals(model)
    env.training = False
    env.env_method("set_wrapper_attr", "update_running_mean", False)
    assert ours == pytest.approx(own_totals(model), rel=1e-4, abs=1e-4)


def test_the_users_environment_and_log_are_left_alone(tmp_path):
    env = Monitor(wrapped(wrappers.NormalizeObservation), str(tmp_path))
    model = untrained(env)
    own_totals(model)
    before = (tmp_path / "monitor.csv").read_text(), env.env.obs_rms.count, env.get_episode_rewards()[:]
    assert np.array_equal(our_totals(model), our_totals(model))
    assert before == (
        (tmp_path / "monitor.csv").read_text(),
        env.env.obs_rms.count,
        env.get_episode_rewards(),
    )


def test_a_time_limit_does_not_shorten_the_episodes_that_are_scored():
    cut, whole = (untrained(wrapped(max_episode_steps=steps)) for steps in (2, None))
    assert our_totals(cut) == pytest.approx(own_totals(whole), rel=1e-4)


def run_of(model, problem="newsvendor"):
    return spgym.evaluate(problem, model, EPISODES, seed=99, jobs=1, baseline=False).runs[0]


def test_an_action_that_goes_past_the_wrappers_counts():
    assert run_of(untrained(wrapped(Opened))).outcomes.actions[:, 0] == pytest.approx(9.0)


def test_each_episode_has_its_own_draws_from_a_wrappers_generator():
    model = untrained(wrapped(Shaky))
    first, again = (run_of(model).outcomes.actions for _ in range(2))
    assert len(np.unique(first)) == first.size
    assert np.array_equal(first, again)


def test_a_part_of_a_wrapper_that_cannot_be_copied_is_not_left_out():
    env = wrapped(Filtered)
    env.filter = Locked()
    with pytest.raises(spgym.UnsupportedError, match=r"Filtered.*Locked, which cannot be copied"):
        run_of(untrained(env))


def test_a_copy_reads_the_files_that_a_wrapper_names_and_writes_to_none(tmp_path):
    class Filed(gymnasium.ActionWrapper):
        def action(self, action):
            with Path(self.log).open("a") as log:
                print(action, file=log)
            return [float(Path(f"{self.folder}/order.txt").read_text())]

    env = wrapped(Filed)
    env.folder, env.log = tmp_path, str(tmp_path / "log.txt")
    (tmp_path / "order.txt").write_text("7")
    assert run_of(untrained(env)).outcomes.actions == pytest.approx(7.0)
    assert [each.name for each in tmp_path.iterdir()] == ["order.txt"]


def test_a_start_that_a_wrapper_asks_for_is_said_to_be_ignored():
    class Stocked(gymnasium.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"state": 50})

    assert "the option state, which is ignored" in run_of(untrained(wrapped(Stocked))).notes[0]


def test_the_scaling_of_another_instance_is_spoken_of(tmp_path):
    model, other = untrained(wrapped(scaled="centred")), spgym.make_problem("newsvendor", horizon=5)
    model.save(tmp_path / "model")
    assert "keeps the scaling of that one" in run_of(model, other).notes[0]
    assert "scaling of another instance" in run_of(PPO.load(tmp_path / "model"), other).warnings[0]


def test_a_bare_network_and_a_subclass_of_the_environment_are_doubted():
    assert "not those of spgym's" in run_of(untrained(wrapped(in_percent, scaled=True)).policy).warnings[0]
    mine = type("Mine", (spgym.Env,), {})("newsvendor")
    assert "is no spgym.Env" in run_of(untrained(mine)).warnings[0]


@pytest.mark.full
def test_a_model_in_other_processes_is_scored_while_they_run_and_after():
    for layers in [lambda env: wrappers.TransformAction(env, lambda order: order + 12, None)], []:
        model = untrained(SubprocVecEnv([partial(wrapped, *layers, scaled=not layers)] * 2))
        ours = our_totals(model)
        assert ours == pytest.approx(own_totals(model), rel=1e-4)
        model.get_env().close()
    assert our_totals(model) == pytest.approx(ours, rel=1e-4)


def test_a_model_without_its_wrappers_is_refused_or_doubted(tmp_path):
    def reloaded(env, into=None):
        PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(8).save(tmp_path / "model")
        return run_of(PPO.load(tmp_path / "model", into))

    with pytest.raises(spgym.UnsupportedError, match="load it with env="):
        reloaded(wrapped(wrappers.NormalizeObservation))
    assert (
        "learnt under a wrapper"
        in reloaded(VecNormalize(DummyVecEnv([partial(wrapped, scaled=True)]))).warnings[0]
    )
    assert "taken as they are" in reloaded(wrapped(in_percent)).warnings[0]
    assert "rescaled linearly" in reloaded(wrappers.RescaleAction(wrapped(), -1.0, 1.0)).warnings[0]
    assert "VecNormalize" in reloaded(VecNormalize(DummyVecEnv([wrapped])), wrapped()).warnings[0]
    with pytest.raises(spgym.UnsupportedError, match="its actions"):
        reloaded(wrapped(in_percent, scaled="centred"))
    assert not reloaded(wrapped(scaled=True)).warnings


def test_paths_that_it_trained_on_are_warned_of():
    model = PPO("MlpPolicy", make_vec_env(NAME, 2, seed=0), n_steps=4, batch_size=8, n_epochs=1).learn(8)
    seen, fresh = (spgym.evaluate("newsvendor", model, 2, seed, jobs=1, baseline=False) for seed in (1, 2))
    assert "these very paths" in seen.runs[0].warnings[0]
    assert not fresh.runs[0].warnings


def test_outside_its_environment_a_model_acts_rightly_or_names_its_wrappers():
    plain, smoothed = (
        spgym.make_policy(untrained(wrapped(*each))).fit("newsvendor") for each in ([], [Smoothed])
    )
    observation = np.array([1.0, 2.0, 13.0])
    assert plain(observation) == pytest.approx(plain.inner.predict(observation, deterministic=True)[0])
    with pytest.raises(spgym.UnsupportedError, match="Smoothed"):
        smoothed(observation)


@pytest.fixture(scope="module")
def policy():
    return spgym.make_policy("expected-value").fit("newsvendor")


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrapped(partial(wrappers.RescaleAction, min_action=-1.0, max_action=1.0)),
        lambda: wrapped(in_percent, wrappers.NormalizeReward, wrappers.ClipAction, scaled=True),
        lambda: wrappers.vector.RescaleAction(gymnasium.make_vec(NAME, 2), 2.0, 3.0),
        lambda: gymnasium.make_vec(NAME, 2, "sync", wrappers=[in_percent]),
        lambda: VecNormalize(DummyVecEnv([partial(wrapped, in_percent)]), norm_obs=False),
        lambda: wrappers.vector.RecordEpisodeStatistics(gymnasium.make_vec(NAME, 500, scaled="centred")),
    ],
)
def test_our_policy_earns_the_same_inside_wrappers(policy, make):
    env = make()
    agent, total = policy.agent(env), 0.0
    if isinstance(env, VecNormalize):
        env.seed(0)
        observation = env.reset()
    else:
        observation = env.reset(seed=0)[0]
    for _ in range(3):
        observation, *_, info = env.step(agent(observation))
        total += np.ravel((info[0] if isinstance(info, list) else info)["true_reward"])[0]
    assert total == pytest.approx(our_totals(policy)[0], abs=1e-3)


@pytest.mark.parametrize(
    ("make", "culprit"),
    [
        (lambda: wrapped(in_percent, wrappers.NormalizeObservation, Monitor), "NormalizeObservation"),
        (lambda: wrapped(Smoothed, wrappers.ClipAction), "Smoothed"),
        (lambda: wrapped(partial(wrappers.DiscretizeAction, bins=5)), "DiscretizeAction"),
        (lambda: VecNormalize(DummyVecEnv([wrapped])), "VecNormalize"),
        (lambda: VecFrameStack(VecEnv("newsvendor", 500), 2), "VecFrameStack"),
    ],
)
def test_a_wrapper_that_cannot_be_undone_is_named(policy, make, culprit):
    with pytest.raises(spgym.UnsupportedError, match=f"the wrapper {culprit} "):
        policy.agent(make())


def test_guessed_units_are_warned_of():
    policy = spgym.make_policy("expected-value").fit("substitution")
    observation = gymnasium.make("spgym:substitution-v0").reset(seed=0)[0]
    with pytest.warns(UserWarning, match=r"policy\.agent\(env\)"):
        policy(observation.astype(np.float32))
