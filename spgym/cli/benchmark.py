"""`spgym benchmark`."""

from typing import Annotated

from typer import Argument, Exit, Option

from . import options


def benchmark(
    cases: Annotated[
        list[str] | None,
        Argument(help="Cases to run, by default all. `scale [POLICY...]` measures growth instead."),
    ] = None,
    quick: Annotated[
        bool, Option("--quick", help="Smaller sizes, at which the targets need not hold.")
    ] = False,
    json: options.Json = False,
) -> None:
    """Measure speed and memory against baselines in the same run."""
    from ..experiments.benchmark import scale, suite
    from ..reports.terminal import show

    growth = bool(cases and cases[0] == "scale")
    rows = scale.measure_growth((cases or [])[1:], quick) if growth else suite.run_cases(cases or [], quick)
    if json:
        options.print_json({"format": 1, "rows": rows})
    else:
        show(scale.growth_text(rows) if growth else suite.cases_text(rows))
    if any(row.get("verdict") == "FAILED" for row in rows):
        raise Exit(1)
