"""PPO and SAC learn, from paths of their own, and what they learn can be kept."""

import re
from pathlib import Path

import numpy as np
import pytest

import spgym
from spgym.registry import PROBLEMS, entries
from spgym.simulation.episodes import Episodes

pytestmark = pytest.mark.usefixtures("sb3")

ROOT = Path(__file__).parents[3]
ATO = ROOT / "tests" / "data" / "ato-10x30.toml"
NEWSVENDOR_OPTIMUM, W12_OPTIMUM = 16.3005, 15_636.8


def means(problem, policies, episodes=2000, **keywords):
    return spgym.evaluate(problem, policies, episodes, jobs=1, **keywords).summary()["mean"].to_numpy()


def test_both_close_most_of_the_gap_to_the_newsvendors_optimum(trained):
    untrained, ppo, sac = means("newsvendor", ["ppo:steps=0", trained, "sac:steps=15000"], 200_000)
    gap = NEWSVENDOR_OPTIMUM - untrained
    assert gap > 0.1
    assert NEWSVENDOR_OPTIMUM - ppo < 0.25 * gap
    assert NEWSVENDOR_OPTIMUM - sac < 0.4 * gap


def test_an_up_front_decision_is_learnt():
    problem = spgym.make_problem("fleet-mix", horizon=4)
    untrained, ppo, best = means(problem, ["ppo:steps=0", "ppo:steps=30000", "two-stage"])
    assert ppo - best < 0.4 * (untrained - best)


@pytest.mark.parametrize("name", entries(PROBLEMS))
def test_shaping_changes_every_policys_total_alike(name):
    from spgym.policies.reinforcement.task import Task

    model = spgym.make_problem(name, horizon=3).model
    rng, task = np.random.default_rng(0), Task.of(spgym.Training(model), "order-up-to")
    paths = model.noise.sample(5, rng)[np.arange(5).repeat(4)]
    shaped, plain, difference = Episodes(model, paths), Episodes(model, paths), 0.0
    for t in range(model.horizon):
        action = task.form.action(model, t, plain.state, rng.normal(size=(20, model.action_fields.size)))
        difference += task.shaping.step(shaped, action, 4) - plain.step(action).reward
    by_path = difference.reshape(5, 4)
    assert by_path == pytest.approx(by_path[:, :1].repeat(4, axis=1))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("newsvendor", {"horizon": 1, "demand.sd": 0}),
        ("newsvendor", {"price": 0, "unit_cost": 0, "holding_cost": 0, "backlog_cost": 0}),
        ("life-cycle", {"setup_cost": 3}),
        ("clearing-function", {"horizon": 25}),
        ("fleet-mix", {"horizon": 3, "resize_cost": 5}),
    ],
)
def test_odd_instances_train_and_need_no_repairs(name, changes):
    problem = spgym.make_problem(name, **changes)
    summary = spgym.evaluate(problem, ["ppo:steps=1,epochs=1", "sac:steps=1"], 20, jobs=1).summary()
    assert np.isfinite(summary["mean"]).all()
    assert not summary["repairs"].any()


@pytest.mark.parametrize("algorithm", ["ppo", "sac"])
def test_numpy_acts_as_the_torch_network_does(algorithm):
    from spgym.policies.reinforcement.learners import LEARNERS
    from spgym.policies.reinforcement.task import Task

    model = spgym.make_problem("newsvendor").model
    task = Task.of(spgym.Training(model), "order-up-to")
    learner = LEARNERS[algorithm](task, spgym.make_policy(algorithm).options)
    for weights in learner.algorithm.policy.parameters():
        weights.data.normal_(0, 0.15)
    episodes = Episodes(model, model.noise.episodes(0, 0, 50))
    episodes.step([15.0])
    output = learner.algorithm.predict(task.features(1, episodes.observation()), deterministic=True)[0]
    expected = task.form.action(model, 1, episodes.state, output).clip(min=0)
    assert learner.actor()(episodes.situation()) == pytest.approx(expected, abs=1e-4)


def test_training_reads_no_evaluation_path_and_leaves_global_generators_alone(monkeypatch):
    import torch

    monkeypatch.setattr("spgym.processes.noise.evaluation_stream", None)
    problem = spgym.make_problem("newsvendor")
    before = torch.get_rng_state(), np.random.get_state()[1].copy()  # noqa: NPY002
    fits = [spgym.make_policy("ppo", steps=1).fit(problem, seed=seed) for seed in (0, 0, 1)]
    first, again, other = (each.learnt["latest"]["layers"][-1][0] for each in fits)
    assert (first == again).all() and (first != other).any()
    assert torch.equal(before[0], torch.get_rng_state())
    assert (before[1] == np.random.get_state()[1]).all()  # noqa: NPY002


def test_given_paths_are_all_that_it_learns_from(monkeypatch):
    problem = spgym.make_problem("newsvendor")
    monkeypatch.setattr(type(problem.model.noise), "sample", None)
    policy = spgym.make_policy("ppo", steps=1).fit(problem, paths=np.full((4, 3), 22.0))
    assert policy(np.zeros(3)) == pytest.approx([22], abs=1)


def test_imitation_starts_at_the_teacher_and_training_keeps_it(tmp_path):
    problem = spgym.make_problem("flexible-commitment")
    teacher = spgym.make_policy("dldr", scenarios=100).fit(problem)
    pupil = spgym.make_policy("ppo", imitate=teacher, steps=8000)
    untrained, taught, learnt = means(problem, ["ppo:steps=0", teacher, pupil], 500)
    assert learnt - taught < 0.1 * (untrained - taught)
    (_, imitated), *_, (_, latest) = pupil.learnt["curve"]
    assert imitated - latest < 0.1 * (untrained - taught)
    pupil.save(tmp_path / "pupil.spgym")
    assert means(problem, [tmp_path / "pupil.spgym"], 500) == [learnt]


def test_a_bound_cannot_be_imitated():
    with pytest.raises(spgym.InputError, match="hindsight needs the future"):
        means("newsvendor", ["ppo:imitate=hindsight"])


def test_a_huge_network_is_refused_before_it_is_built():
    with pytest.raises(spgym.LimitError, match="the networks"):
        means("newsvendor", ["ppo:width=1000000"])


def test_a_network_that_does_not_fit_is_named(trained, tmp_path):
    trained.save(tmp_path / "ppo.spgym")
    loaded = spgym.make_policy(tmp_path / "ppo.spgym")
    loaded.learnt["actor"]["layers"].pop(0)
    with pytest.raises(spgym.InputError, match="saved network does not fit newsvendor"):
        means("newsvendor", [loaded])


def test_the_tutorial_runs_and_says_what_happens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "tutorial-rl.md").read_text("utf-8"), re.S)
    names = {}
    for block in blocks:
        exec(block, names)
    ours, yours, untrained, planned, hindsight = names["result"].summary()["mean"]
    assert hindsight < ours < 0.93 * untrained < untrained < yours
    assert -names["mean"] == pytest.approx(planned, rel=0.05)


@pytest.mark.full
@pytest.mark.parametrize(
    ("keywords", "least"),
    [
        ({"env": "newsvendor"}, 0.99 * NEWSVENDOR_OPTIMUM),
        ({"env": "flexible-commitment"}, -1.05 * W12_OPTIMUM),
        ({"instance": ATO}, 206_800),
    ],
    ids=["newsvendor", "w12", "ato-10x30"],
)
def test_ppo_reaches_its_targets_with_default_options(keywords, least):
    problem = spgym.make_problem(keywords.get("env"), instance=keywords.get("instance"))
    policies = [spgym.make_policy("ppo").fit(problem, seed=seed) for seed in range(3)]
    untrained, *rewards = problem.model.sign * means(problem, ["ppo:steps=0", *policies], 20_000)
    assert np.median(rewards) > least
    assert min(rewards) > untrained + 0.005 * abs(untrained)
