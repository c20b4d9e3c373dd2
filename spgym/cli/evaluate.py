"""`spgym evaluate`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from ..errors import InputError
from . import options


def evaluate(
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[:KEY=VALUE,...]",
            help="Also all, a saved policy, or my_file.py:MyPolicy. Repeatable.",
        ),
    ] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="[default: 1000, or all that the data hold]")
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    train: options.Train = None,
    paths: Annotated[Path | None, Option(metavar="FILE", help="Evaluate on exactly these paths.")] = None,
    history: options.History = None,
    split: Annotated[
        float, Option(metavar="SHARE", help="Of the history to fit on; the rest is replayed.")
    ] = 0.7,
    season: options.Season = "auto",
    read: options.Read = None,
    json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the summary, episodes and report here.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Fit policies and compare them on the same paths."""
    from ..harness import backtest, evaluation
    from ..harness.inputs import as_paths
    from ..parallel import cluster
    from ..reports.folder import check_free, write_result
    from ..reports.terminal import show

    if history and (train or paths):
        raise InputError(
            "--history gives both the fitting and the testing data, so it excludes --train and --paths"
        )
    reading = options.reading_from(read)
    problem = options.problem_from(env, preset, instance, settings, reading)
    if out is not None:
        check_free(out, force)
    with cluster(scheduler):
        if history is not None:
            result = backtest.backtest(
                problem,
                policy or [],
                history,
                episodes,
                seed,
                split=split,
                season=season,
                jobs=jobs,
                reading=reading,
            )
        else:
            if instance and not paths and "demand" in problem.default_processes():
                print(
                    f"note: {instance} gives no [demand], so the default is used; see --history",
                    file=sys.stderr,
                )
            fitting, testing = (as_paths(problem.model, file, reading) for file in (train, paths))
            result = evaluation.evaluate(
                problem, policy or [], episodes, seed, jobs=jobs, train=fitting, paths=testing
            )
    if json:
        options.print_json(result.to_dict())
    else:
        show(repr(result))
    if out is not None:
        write_result(result, out)
