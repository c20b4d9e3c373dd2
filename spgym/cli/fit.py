"""`spgym fit`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import InputError
from . import options

if TYPE_CHECKING:
    from ..model import Model
    from ..policy.base import Policy
    from ..processes import Paths

FORMAT = 1
SAMPLED_CELLS = 1_000_000  # to show a process that is given by its parameters
PICTURES = (".png", ".svg", ".pdf")


@options.plain_warnings()
def fit(
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    policy: Annotated[
        str | None, Option(metavar="NAME[:KEY=VALUE,...]", help="Without one, only the demand is shown.")
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    train: options.Train = None,
    history: options.History = None,
    season: options.Season = "auto",
    read: options.Read = None,
    json: options.Json = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Save the policy here, as in week.spgym.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Plot the demand: PNG, SVG or PDF. [default: beside --out, for a history]"
        ),
    ] = None,
    force: options.Force = False,
) -> None:
    """Show the demand that is fitted to your data, and fit and save a policy."""
    from ..evaluation.rollouts import checked_jobs
    from ..files.writing import atomic_write, check_new
    from ..policy.dating import History
    from ..policy.inputs import as_paths
    from ..progress import progress_bar
    from ..reports.process import history_figure, history_summary, process_sheets, process_title
    from ..reports.terminal import printable, sheet_text, show

    if history and train:
        raise InputError("--history gives the data to fit on, so it excludes --train")
    if (policy is None) != (out is None):
        raise InputError("--policy and --out go together: the method to fit, and the file to save it in")
    if plot is None and out is not None and history is not None:
        plot = out.with_name(f"{out.stem}-demand.png")
    if plot is not None and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot: the file must end in {', '.join(PICTURES)}, got {plot}")
    for file in filter(None, [out, plot]):
        check_new(file, force)
    reading, workers = options.reading_from(read), checked_jobs(seed, jobs)
    problem = options.problem_from(env, preset, instance, settings, reading)
    method = None if policy is None else _method(policy)
    real = None if history is None else History.read(problem, history, season, reading)
    paths = as_paths(problem.model, train, reading)
    if not (history or train):
        options.note_default_demand(problem, instance)

    if not problem.model.noise.size and (plot or method is None):
        raise InputError(f"{problem.model.name} has no random process to show; give --policy and --out alone")
    demand: dict[str, Any] | None = None
    figure: Callable[[], Any]
    if real is not None:
        demand, figure = history_summary(real.fit), partial(history_figure, real.fit, real.frame)
    elif problem.model.noise.size:
        demand, figure = _sampled(problem.model, paths, seed)
    if demand and not json:
        parts = [printable(process_title(demand)), *map(sheet_text, process_sheets(demand))]
        warned = printable("\n".join(f"Warning: {warning}" for warning in demand["warnings"]))
        show("\n\n".join(filter(None, [*parts, warned])))
    fitted = None
    if method is not None and out is not None:
        with progress_bar(f"{method.name}: fitting"):
            data = {} if real is None else {"history": real.frame, "season": season}
            method.fit(problem, seed=seed, paths=paths, jobs=workers, **data)
        check_new(out, force)  # another run may have written it meanwhile
        method.save(out)
        fitted = _fitted(method, out, None if real is None else f"{real.dates(1)[0]:%Y-%m-%d}")
    if plot is not None:
        from ..reports.figures import picture

        atomic_write(plot, picture(figure(), plot.suffix[1:].lower()))
    if json:
        title = {"format": FORMAT, "env": problem.model.name, "sense": problem.sense}
        options.print_json(title | {"demand": demand, "policy": fitted, "plot": plot and str(plot)})
    elif plot or fitted:
        lines = [f"Plot: {plot}"] if plot else []
        show(printable("\n".join(["", *lines, *(_fitted_text(fitted, problem.model) if fitted else [])])))


def _method(name: str) -> "Policy":
    from ..policy.catalogue import make_policy
    from ..policy.saving import check_savable

    method = make_policy(name)
    check_savable(method)
    return method


def _sampled(model: "Model", paths: "Paths | None", seed: int) -> tuple[dict[str, Any], Callable[[], Any]]:
    from ..policy.inputs import series_names
    from ..processes import stream
    from ..reports.process import paths_figure, paths_summary

    source, names = "process" if paths is None else "paths", series_names(model)
    if paths is None:
        count = min(max(SAMPLED_CELLS // (model.horizon * model.noise.size or 1), 100), 10_000)
        paths = model.noise.sample(count, stream(seed, "shown"))
    noise = paths.noise[:, : model.horizon - model.noise.idle]
    return paths_summary(source, names, noise), partial(paths_figure, names, noise)


def _fitted(method: "Policy", file: Path, start: str | None) -> dict[str, Any]:
    from ..policy.base import warnings_of
    from ..policy.saving import CLAIMS

    claims = {name: None if (each := getattr(method, name)) is None else float(each) for name in CLAIMS}
    remarks = {"notes": method.notes, "warnings": warnings_of(method)}
    return {"spec": method.spec, "file": str(file), "start": start, **claims, **remarks}


def _fitted_text(fitted: dict[str, Any], model: "Model") -> list[str]:
    from ..reports.terminal import money

    start = f" from {fitted['start']}" if fitted["start"] else ""
    periods = f"{model.counted} period{'s' * (model.counted != 1)}"
    span = "the long run" if model.long_run else periods
    lines = [f"Saved {fitted['spec']} in {fitted['file']}, fitted for {span}{start}."]
    claims = [
        f"{name} {money(fitted[name])}"
        for name in ("predicted", "guarantee", "bound")
        if fitted[name] is not None
    ]
    if claims:
        lines.append(f"{model.sense.capitalize()} over {periods}: {', '.join(claims)}.")
    lines += [f"Note: {note}" for note in fitted["notes"]]
    return lines + [f"Warning: {warning}" for warning in fitted["warnings"]]
