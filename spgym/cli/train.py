"""`spgym train`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from ..errors import InputError
from . import options

if TYPE_CHECKING:
    from ..rl.runs import TrainingRun
    from ..toolkit.trainable import Trainable


def train(
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    policy: Annotated[str, Option(metavar="NAME[:KEY=VALUE,...]", help="ppo or sac.")] = "ppo",
    steps: Annotated[
        int | None, Option(metavar="N", help="Periods to simulate for each seed. [default: the policy's]")
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="Train this many times, from --seed upwards.")] = 1,
    against: Annotated[
        list[str] | None,
        Option(
            metavar="POLICY",
            help="Compare with this, or with none. Repeatable. [default: classical policies and bounds]",
        ),
    ] = None,
    episodes: Annotated[int, Option(metavar="N", help="Of the comparison and the curve.")] = 1000,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    train: options.Train = None,
    read: options.Read = None,
    json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="For the models and the curve. [default: runs/ENV-POLICY]")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoints in that folder.")] = False,
    force: options.Force = False,
) -> None:
    """Train a reinforcement-learning policy, with checkpoints, and draw its learning curve."""
    from ..evaluation.rollouts import checked_jobs, choose, episode_count
    from ..files.folders import claimed
    from ..policy.inputs import as_paths, check_count
    from ..reports.terminal import printable, show
    from ..rl.report import training_text, write_training
    from ..rl.runs import TrainingRun, train_and_compare, usual_rivals

    learner = _learner(policy, steps)
    check_count("seeds", seeds)
    jobs, episodes = checked_jobs(seed, jobs), episode_count(episodes, None)
    reading = options.reading_from(read)
    problem = options.problem_from(env, preset, instance, settings, reading)
    rivals = [name for name in against or usual_rivals(problem.model) if name != "none"]
    if rivals:
        choose(problem.model, rivals)  # a wrong name fails now, not after the training
    folder = out or Path("runs", f"{problem.model.name}-{learner.name}")
    job = TrainingRun(
        problem, learner, folder, seed, episodes, as_paths(problem.model, train, reading), resume
    )
    with claimed(folder):
        _prepare(job, seeds, force)
        try:
            summary = train_and_compare(job, seeds, rivals, jobs)
        except KeyboardInterrupt:
            files = [str(job.file(each)) for each in range(seed, seed + seeds) if job.file(each).exists()]
            advice = f"Use {' or '.join(files)} as --policy, or add --resume to go on."
            print(
                printable(f"Interrupted. {advice if files else 'Training had not begun.'}"), file=sys.stderr
            )
            raise Exit(130) from None
        write_training(summary, folder)
    if json:
        options.print_json(summary)
    else:
        show(training_text(summary, folder))


def _learner(spec: str, steps: int | None) -> "Trainable":
    from ..adapters.rl_extra import require_extra
    from ..policy.catalogue import make_policy
    from ..toolkit.trainable import Trainable

    policy = make_policy(spec)
    if isinstance(policy, Trainable) and policy.source is None and steps is not None:
        policy = make_policy(spec, steps=steps)
    if not isinstance(policy, Trainable):
        raise InputError(f"--policy: train takes ppo or sac; {policy.name} is fitted by `spgym fit`")
    if policy.source is not None:
        raise InputError(
            f"{spec}: is trained already; use --resume, or --policy {policy.name}:imitate={spec}"
        )
    require_extra(policy.name)
    return policy


def _prepare(job: "TrainingRun", seeds: int, force: bool) -> None:
    """Fails now, and not after a long run, if the folder cannot take the output."""
    from ..rl.report import SUMMARY

    folder = job.folder
    saved = list(folder.glob("seed-*.spgym"))
    if job.resume and force:
        raise InputError("--resume keeps the checkpoints and --force overwrites them: choose one")
    if job.resume and not saved:
        raise InputError(f"{folder}: holds no checkpoint to resume")
    if (saved or (folder / SUMMARY).exists()) and not (job.resume or force):
        raise InputError(f"{folder}: already holds a result; pass --resume, --force or another --out")
    if job.resume:
        for seed in range(job.seed, job.seed + seeds):
            job.starting_point(seed)
