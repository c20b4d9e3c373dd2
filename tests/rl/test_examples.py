"""The examples for RL users run, and do what they say."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import spgym

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_plain_torch_loop_beats_the_plan_that_it_starts_at():
    pytest.importorskip("torch")
    example = runpy.run_path(str(EXAMPLES / "torch_loop.py"))
    learnt, planned = example["compare"](*example["train"]("replenishment", 6, 64), 20).summary()["mean"]
    assert learnt < 0.8 * planned


@pytest.mark.filterwarnings("ignore:.*is (set to )?None")
def test_an_agent_for_a_collector_adds_nothing_to_its_data_set(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    collector = minari.DataCollector(spgym.Env("newsvendor", horizon=40))
    agent = spgym.make_policy("random").fit(collector.unwrapped.problem).agent(collector)
    observation, _ = collector.reset(seed=1)
    for _ in range(40):
        observation, *_ = collector.step(agent(observation))
    assert collector.create_dataset("random-v0").total_steps == 40


@pytest.mark.filterwarnings("ignore:.*is set to None")  # Minari asks for an author and the like
def test_a_policy_is_recorded_as_a_minari_data_set(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    recorded = runpy.run_path(str(EXAMPLES / "minari_dataset.py"))["record"](
        "newsvendor", "expected-value", 3
    )
    dataset = minari.load_dataset(recorded.id)
    assert (dataset.total_episodes, dataset.total_steps) == (3, 9)
    episode = dataset[1]
    totals = spgym.evaluate("newsvendor", "expected-value", 1, seed=2, jobs=1).totals()
    assert episode.rewards.sum() == pytest.approx(totals["expected-value"].item())
    assert episode.infos["action"][1:] == pytest.approx(episode.actions)
    assert np.sum(list(episode.infos["terms"].values()), axis=0)[1:] == pytest.approx(episode.rewards)
    assert dataset.recover_environment().reset(seed=2)[0] == pytest.approx(episode.observations[0])


@pytest.mark.full
@pytest.mark.parametrize("name", ["newsvendor", "life-cycle", "replenishment"])
def test_ppo_with_its_defaults_matches_the_mean_value_plan(name):
    pytest.importorskip("stable_baselines3")
    result = runpy.run_path(str(EXAMPLES / "ppo_defaults.py"))["compare"](name)
    *learnt, planned = spgym.make_problem(name).model.sign * result.summary()["mean"]
    assert len(learnt) == 3
    assert np.median(learnt) >= planned - 0.01 * abs(planned)
