"""`spgym plan`."""

from json import dumps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ..errors import InputError
from ..settings import parse_settings
from . import options


def plan(
    policy: Annotated[
        str, Option(metavar="FILE|NAME", help="A policy that `spgym fit` saved, or a method to fit now.")
    ] = "auto",
    stock: Annotated[
        list[str] | None,
        Option(metavar="FILE|NAME=VALUE,...", help="What is in stock now. Repeatable; the later wins."),
    ] = None,
    history: Annotated[
        Path | None, Option(metavar="FILE", help="Demand up to now: the plan is for the period after it.")
    ] = None,
    in_stock: options.InStock = None,
    forecast: options.Forecast = None,
    on_order: Annotated[
        Path | None, Option(metavar="FILE", help="Open orders: an item, its due date and a quantity.")
    ] = None,
    date: Annotated[
        str | None, Option(metavar="YYYY-MM-DD", help="Start a new horizon on this date.")
    ] = None,
    demand: Annotated[
        list[str] | None,
        Option(metavar="FILE|NAME=VALUE,...", help="The latest demand in a horizon that is under way."),
    ] = None,
    period: Annotated[
        int | None, Option(metavar="N", help="The period to plan. [default: the one after --demand]")
    ] = None,
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    train: options.Train = None,
    season: Annotated[
        str | None, Option(metavar="KIND", help="Of the history: auto, weekday, month or none.")
    ] = None,
    episodes: Annotated[int, Option(metavar="N", help="To simulate the outcome on.")] = 200,
    seed: Annotated[int | None, Option(metavar="S", help="[default: the saved policy's, or 0]")] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    read: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUE",
            help="How to read tables; stock.KEY or on_order.KEY for those files. Repeatable.",
        ),
    ] = None,
    json: options.Json = False,
    csv: Annotated[bool, Option("--csv", help="Print CSV instead of tables.")] = False,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the plan as .csv, .xlsx or .json.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Say what to make or buy now, from the current stock and the latest demand."""
    from ..files.writing import atomic_write, check_new, csv_text
    from ..parallel import cluster
    from ..planner import today
    from ..reports.plans import plan_workbook
    from ..reports.terminal import show

    if json and csv:
        raise InputError("--json and --csv exclude each other")
    if out is not None:
        if out.suffix.lower() not in (".csv", ".xlsx", ".json"):
            raise InputError(f"--out: the file must end in .csv or .json, or .xlsx, got {out}")
        check_new(out, force)
    reading = options.reading_from(read)
    sales = options.HistoryFiles(history, in_stock, reading)
    problem, (method,) = options.problem_and_policies(
        [policy], env, preset, instance, settings, reading, sales
    )
    if not (history or forecast or train or (not isinstance(method, str) and "history" in method.origin)):
        options.note_default_demand(problem, instance)
    with cluster(scheduler):
        result = today.plan(
            method,
            problem,
            stock=[_file_or_values("--stock", each) for each in stock or []],
            demand=_demand(demand or []),
            period=period,
            history=sales.history,
            season=season,
            date=date,
            train=train,
            episodes=episodes,
            seed=seed,
            jobs=jobs,
            reading=reading,
            forecast=forecast,
            in_stock=sales.in_stock,
            on_order=on_order,
        )

    def text(suffix: str) -> str:
        if suffix == ".json":
            return dumps(result.to_dict(), indent=2, allow_nan=False) + "\n"
        return csv_text(result.purchase_list() if result.is_purchase else result.table())

    try:  # the file first, since a closed pipe would end the run
        if out is not None:
            check_new(out, force)  # another run may have written it meanwhile
            suffix = out.suffix.lower()
            atomic_write(out, plan_workbook(result) if suffix == ".xlsx" else text(suffix))
    finally:
        show(text(".json" if json else ".csv").rstrip("\n") if json or csv else repr(result))
        for note in result.remarks() if csv else []:
            options.note(note)


def _demand(texts: list[str]) -> Any:
    parts = [_file_or_values("--demand", each) for each in texts]
    if len(parts) < 2:
        return parts[0] if parts else None
    if not all(isinstance(part, dict) for part in parts):
        raise InputError("--demand: give one file, or values by name")
    return {name: value for part in parts for name, value in part.items()}


def _file_or_values(option: str, text: str) -> Any:
    if "=" not in text or text.lower().endswith((".csv", ".tsv", ".txt", ".xlsx")):
        return Path(text)
    try:
        return parse_settings(text)
    except InputError as error:
        raise InputError(f"{option}: {error}") from None
