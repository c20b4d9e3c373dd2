"""Training from several seeds, with checkpoints, set beside the classical policies on the same paths."""

import copy
import hashlib
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..evaluation.rollouts import evaluate
from ..model import Model
from ..parallel import run_tasks
from ..policy.base import Training
from ..policy.catalogue import refusals
from ..policy.saving import load_policy
from ..processes import Paths
from ..reports.terminal import money
from ..simulation.episodes import play
from ..statement.problem import Problem
from .actor import Actor
from .policy import Reinforcement

CHUNK = 1000  # episodes played together for a point of the curve


@dataclass(frozen=True)
class Course:
    """One policy's training on one problem. `seed` and `episodes` fix the paths that it is measured on."""

    problem: Problem
    policy: Reinforcement
    folder: Path
    seed: int
    episodes: int
    paths: Paths | None = None  # to train on
    resume: bool = False

    def file(self, seed: int) -> Path:
        """A seed's checkpoint, which is its saved policy too."""
        return self.folder / f"seed-{seed}.spgym"

    def settings(self) -> dict[str, Any]:
        """What may not change when training is resumed."""
        options = {key: value for key, value in self.policy.options.plain().items() if key != "steps"}
        digest = None if self.paths is None else hashlib.sha256(self.paths.noise.tobytes()).hexdigest()[:12]
        given = {"--policy": self.policy.name, "--seed": self.seed, "--episodes": self.episodes}
        return {**given, "--train": digest, **options}

    def starting_point(self, seed: int) -> Reinforcement:
        """The policy, with what its checkpoint has learnt if that is to be resumed."""
        policy, file = copy.copy(self.policy), self.file(seed)
        policy.attach(self.problem)
        policy.origin = {"seed": seed, "paths": None if self.paths is None else self.paths.noise}
        if self.resume and file.exists():
            saved = load_policy(file, self.problem)
            if not {"run", "watched", "learner", "steps", "curve"} <= saved.learnt.keys():
                raise InputError(f"{file}: cannot be resumed: it was not written by `spgym train`")
            for key, value in self.settings().items():
                if saved.learnt["run"].get(key) != value:
                    was = saved.learnt["run"].get(key)
                    raise InputError(f"{file}: cannot be resumed: {key} was {was}, and is now {value}")
            policy.learnt, policy.notes = saved.learnt, saved.notes
        return policy


def train_and_compare(course: Course, count: int, rivals: Sequence[Any], jobs: int) -> dict[str, Any]:
    """Train from `count` seeds. The summary is an evaluation's, with a key `training` added."""
    seeds, problem = range(course.seed, course.seed + count), course.problem
    trained = list(run_tasks(_train, course, seeds, jobs))
    policies = [policy for policy, _ in trained]
    result = evaluate(
        problem, [*policies, *rivals], course.episodes, course.seed, jobs=jobs, train=course.paths
    )
    ours = [
        replace(run, name=f"{course.policy.name} seed {seed}", fit_seconds=seconds)
        for run, seed, (_, seconds) in zip(result.runs, seeds, trained, strict=False)
    ]
    summary = replace(result, runs=(*ours, *result.runs[count:])).to_dict()
    means = [each["mean"] for each in summary["policies"][:count]]
    classical = [each for each in summary["policies"][count:] if not each["is_bound"]]
    best = max(classical, key=lambda each: result.sign * each["mean"], default=None)
    summary["training"] = {
        "policy": course.policy.spec,
        "median": float(np.median(means)),
        "range": [min(means), max(means)],
        "std": float(np.std(means, ddof=1)) if count > 1 else None,
        "best_rival": best and {"name": best["name"], "mean": best["mean"]},
        "seeds": [
            {"seed": seed, "file": str(course.file(seed)), "mean": mean, "curve": policy.learnt["watched"]}
            for seed, mean, policy in zip(seeds, means, policies, strict=True)
        ],
    }
    return summary


def usual_rivals(model: Model) -> list[str]:
    """Those of the quick classical policies and bounds that fit."""
    staged = any(stage.active.any() for stage in model.stages[1:])
    names = ["expected-value", *(["base-stock", "sddp"] if staged else ["two-stage"]), "hindsight"]
    reasons = refusals(model)
    return [name for name in names if reasons.get(name, "absent") is None]


def _train(course: Course, seed: int) -> tuple[Reinforcement, float]:
    began, policy = time.perf_counter(), course.starting_point(seed)
    model, watched = policy.model, policy.learnt.get("watched", [])
    for steps in policy.train(Training(model, seed, course.paths)):
        # Only for the curve: nothing is chosen by how it does on the evaluation's paths.
        mean = _mean(course, Actor.from_plain(policy.learnt["latest"], model))
        watched = [*watched, [steps, mean]]
        policy.learnt |= {"run": course.settings(), "watched": watched}
        policy.save(course.file(seed))
        share = min(steps / max(policy.options.steps, 1), 1.0)
        line = f"seed {seed}: {share:4.0%}, {steps:>9,} steps, mean {model.sense} {money(mean)}"
        print(line, file=sys.stderr, flush=True)
    policy.settled = True
    return policy, time.perf_counter() - began


def _mean(course: Course, actor: Actor) -> float:
    model, count = course.problem.model, course.episodes
    chunks = (model.noise.episodes(course.seed, at, min(CHUNK, count - at)) for at in range(0, count, CHUNK))
    return model.sign * sum(float(play(model, actor, paths).totals.sum()) for paths in chunks) / count
