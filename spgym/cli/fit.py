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
    from ..planner.coming import ComingDemand
    from ..policy.base import Policy
    from ..processes import Paths

FORMAT = 1
SAMPLED_CELLS = 1_000_000  # to show a process that is given by its parameters
SHOWN_PERIODS = 14  # of a long-run problem's forecast
DESCRIBED_ITEMS = 200  # with more, their correlations would outweigh all else in the JSON
PICTURES = (".png", ".svg", ".pdf")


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
    scheduler: options.Scheduler = None,
    train: options.Train = None,
    history: options.History = None,
    season: options.Season = "auto",
    forecast: options.Forecast = None,
    in_stock: options.InStock = None,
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
    from ..parallel import cluster
    from ..planner.coming import ComingDemand
    from ..policy.base import Policy
    from ..policy.inputs import as_paths
    from ..progress import progress_bar
    from ..reports.terminal import printable, show

    if train and (history or forecast):
        raise InputError(
            f"--{'history' if history else 'forecast'} gives the data to fit on, so it excludes --train"
        )
    if (policy is None) != (out is None):
        raise InputError("--policy and --out go together: the method to fit, and the file to save it in")
    if plot is None and out is not None and history is not None:
        plot = out.with_name(f"{out.stem}-demand.png")
    if plot is not None and plot.suffix.lower() not in PICTURES:
        raise InputError(f"--plot: the file must end in {', '.join(PICTURES)}, got {plot}")
    for file in filter(None, [out, plot]):
        check_new(file, force)
    reading, workers = options.reading_from(read), checked_jobs(seed, jobs)
    sales = options.HistoryFiles(history, in_stock, reading)
    problem = options.problem_from(env, preset, instance, settings, reading, sales.items, sales.period)
    method = None if policy is None else _method(policy)
    coming = ComingDemand.of(
        Policy(), problem, sales.history, sales.in_stock, season, forecast, None, reading
    )
    problem = problem if coming is None else coming.problem
    paths = as_paths(problem.model, train, reading)
    if not (coming or train):
        options.note_default_demand(problem, instance)

    if not problem.model.noise.size and (plot or method is None):
        raise InputError(f"{problem.model.name} has no random process to show; give --policy and --out alone")
    demand: dict[str, Any] | None = None
    figure: Callable[[], Any]
    if coming is not None:
        demand, figure = _forecast(coming)
    elif problem.model.noise.size:
        demand, figure = _sampled(problem.model, paths, seed)
    if demand and not json:
        show(_demand_text(demand))
    fitted = None
    if method is not None and out is not None:
        with cluster(scheduler), progress_bar(f"{method.name}: fitting"):
            if coming is None:
                method.fit(problem, seed=seed, paths=paths, jobs=workers)
            else:
                method.fit(problem, seed=seed, jobs=workers, history=coming.history)
        check_new(out, force)  # another run may have written it meanwhile
        method.save(out)
        fitted = _fitted(
            method, out, f"{coming.dates(1)[0]:%Y-%m-%d}" if coming and coming.history.has_calendar else None
        )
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


def _forecast(coming: "ComingDemand") -> tuple[dict[str, Any], Callable[[], Any]]:
    from ..evaluation.replanning import forecast_up_to
    from ..reports.forecasts import forecast_figure, forecast_summary
    from ..reports.process import history_figure, history_summary

    real, forecaster = coming.history if coming.sales else None, coming.forecaster
    remarks = {"notes": coming.notes, "warnings": coming.warnings}
    if real is not None and not coming.moving:
        return history_summary(real.fit) | remarks, partial(history_figure, real.fit, real.frame)
    count = SHOWN_PERIODS if coming.problem.model.long_run else coming.problem.horizon
    ahead = forecast_up_to(forecaster, coming.dates(count), 1)
    summary: dict[str, Any] = {"source": "forecast" if real is None else "history", "items": ahead.items}
    if real is not None and len(ahead.items) <= DESCRIBED_ITEMS:
        summary = history_summary(real.fit)
    summary |= remarks | {"forecast": forecast_summary(forecaster, ahead)}
    return summary, partial(forecast_figure, ahead, None if real is None else real.frame)


def _demand_text(demand: dict[str, Any]) -> str:
    from ..reports.process import process_sheets, process_title
    from ..reports.terminal import printable, sheet_text

    if "forecast" in demand:
        from ..reports.forecasts import forecast_sheet, forecast_title

        title, sheets = forecast_title(demand["forecast"]), [forecast_sheet(demand["forecast"])]
    else:
        title, sheets = process_title(demand), process_sheets(demand)
    remarks = [*demand.get("notes", ()), *(f"Warning: {warning}" for warning in demand["warnings"])]
    return "\n\n".join(
        filter(None, [printable(title), *map(sheet_text, sheets), printable("\n".join(remarks))])
    )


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
