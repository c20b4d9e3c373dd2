"""The training loop: stages of rounds, each ending in a state from which training can go on."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from spgym.errors import InputError, SolveError
from spgym.policy.base import Policy, Training
from spgym.simulation.episodes import play

from .imitation import imitate
from .learners import LEARNERS, Learner
from .task import Task

STAGES, MOST_STAGE_STEPS = 20, 100_000  # points on the curve; a checkpoint at least every few seconds
VALIDATION_STEPS = 12_000  # about a quarter of the steps of one default stage
CAUTION = 0.15  # the share of the exploration that is left after imitating


def stages(
    algorithm: str,
    options: Any,
    training: Training,
    teacher: Callable[[], Policy | None],
    learnt: dict[str, Any],
) -> Iterator[dict[str, Any]]:
    """Go on from `learnt`, empty at first, and yield what is learnt at the start and after each stage.

    `actor` is the best so far on the validation paths, `latest` the current one, and `curve` has the steps
    and validation mean of each. A stage has its own random stream, so a resumed run draws the same numbers.
    """
    model, task = training.model, Task.of(training, options.form)
    validation = training.scenarios(int(np.clip(VALIDATION_STEPS // model.horizon, 64, 2000)), "validation")

    def advanced(learnt: dict[str, Any], steps: int) -> dict[str, Any]:
        actor = learner.actor()
        if not all(np.isfinite(part).all() for layer in actor.layers for part in layer):
            raise SolveError(f"{algorithm} diverged after {steps:,} steps: lower its learning_rate")
        mean, curve = float(play(model, actor, validation).totals.mean()), learnt.get("curve", [])
        best = actor.plain() if all(mean > earlier for _, earlier in curve) else learnt["actor"]
        progress = {"steps": steps, "curve": [*curve, [steps, mean]], "learner": learner.state()}
        return {**learnt, "actor": best, "latest": actor.plain(), **progress}

    with _isolated(training.rng("network")):
        learner = LEARNERS[algorithm](task, options)
        if learnt:
            _restore(learner, learnt)
        else:
            shown = teacher()
            learner.explore(options.exploration * (1.0 if shown is None else CAUTION))
            if shown is not None:
                imitate(learner, shown)
    if not learnt:
        learnt = advanced(learnt, 0)
        yield learnt

    steps, size = learnt["steps"], learner.round_steps
    rounds = math.ceil(min(options.steps / STAGES, MOST_STAGE_STEPS) / size)
    while steps < options.steps:
        rng = training.rng("stage", steps)
        with _isolated(rng):
            learner.begin(rng)
            for _ in range(min(rounds, math.ceil((options.steps - steps) / size))):
                learner.play_round(steps / options.steps)
                steps += size
        learnt = advanced(learnt, steps)
        yield learnt


def _restore(learner: Learner, learnt: dict[str, Any]) -> None:
    try:
        learner.restore(learnt["learner"])
    except (LookupError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"the checkpoint does not fit the networks: {error}") from None


@contextmanager
def _isolated(rng: np.random.Generator) -> Iterator[None]:
    """Seed the global generators that Stable-Baselines3 draws from, and then give the caller's back.

    One thread is the quickest for networks this small, and makes results the same on any number of cores.
    """
    seed, threads = int(rng.integers(2**32)), torch.get_num_threads()
    state = np.random.get_state()  # noqa: NPY002
    try:
        with torch.random.fork_rng(devices=[]):
            torch.set_num_threads(1)
            torch.default_generator.manual_seed(seed)
            np.random.seed(seed)  # noqa: NPY002
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        torch.set_num_threads(threads)
