"""`spgym evaluate`."""

import hashlib
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import InputError
from . import options

if TYPE_CHECKING:
    from ..evaluation.result import Result


def evaluate(
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    policy: Annotated[
        list[str] | None,
        Option(
            metavar="NAME[:KEY=VALUE,...]",
            help="Also all, a saved policy, or my_file.py:MyPolicy. Repeatable. [default: auto]",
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
    forecast: options.Forecast = None,
    in_stock: options.InStock = None,
    read: options.Read = None,
    json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the summary, episodes and report here.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Fit policies and compare them on the same paths."""
    from ..evaluation import rollouts as evaluation
    from ..evaluation.reuse import own_problem
    from ..parallel import cluster
    from ..policy.inputs import as_paths

    if history and (train or paths):
        raise InputError(
            "--history gives both the fitting and the testing data, so it excludes --train and --paths"
        )
    if forecast is not None and history is None:
        raise InputError("--forecast is tested on real demand, so it needs --history")
    reading, policy = options.reading_from(read), policy or ["auto"]
    sales = options.HistoryFiles(history, in_stock, reading)
    problem, policies = options.problem_and_policies(policy, env, preset, instance, settings, reading, sales)
    with ExitStack() as stack:
        if out is not None:
            from ..reports import folder  # it loads pandas

            stack.enter_context(folder.result_folder(out, force))
        stack.enter_context(cluster(scheduler))
        if history is not None:
            from ..evaluation.backtest import backtest  # it loads pandas

            result = backtest(
                problem,
                policies,
                sales.history,
                episodes,
                seed,
                split=split,
                season=season,
                jobs=jobs,
                reading=reading,
                forecast=forecast,
                in_stock=sales.in_stock,
            )
        else:
            for saved in (each for each in policies if not isinstance(each, str)):
                problem = own_problem(saved, problem)
            if not paths:
                options.note_default_demand(problem, instance)
            fitting, testing = (as_paths(problem.model, file, reading) for file in (train, paths))
            result = evaluation.evaluate(
                problem, policies, episodes, seed, jobs=jobs, train=fitting, paths=testing
            )
        if instance is not None:
            result.settings["instance"] = instance.stem
        if out is not None:
            given = {"env": env, "preset": preset, "instance": instance, "set": settings, "policy": policy}
            data = {"train": train, "paths": paths, "history": history, "read": read}
            backtested = (
                {"split": split, "season": season, "forecast": forecast, "in-stock": in_stock}
                if history
                else {}
            )
            result.provenance["command"] = _command(
                given | data | backtested | {"episodes": episodes, "seed": seed}
            )
            files = [
                instance,
                train,
                paths,
                history,
                in_stock,
                forecast,
                *(run.source for run in result.runs),
            ]
            result.provenance["inputs"] = {
                str(file): _digest(Path(file)) for file in files if file and Path(file).is_file()
            }
            try:  # first, since a closed pipe would end the run; but a failed write must not lose the figures
                folder.write_result(result, out)
            except BaseException:
                _show(result, json)
                raise
    _show(result, json)
    if out is not None:
        options.note(f"Report: {out / 'report.html'}")


def _show(result: "Result", json: bool) -> None:
    from ..reports.terminal import show

    if json:
        options.print_json(result.to_dict())
    else:
        show(repr(result))


def _command(values: dict[str, Any]) -> list[str]:
    """The options that decide the figures."""
    words = ["spgym", "evaluate"]
    for name, value in values.items():
        for each in value if isinstance(value, list) else [] if value is None else [value]:
            words += [f"--{name}", str(each)]
    return words


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return "sha256:" + hashlib.file_digest(file, "sha256").hexdigest()
