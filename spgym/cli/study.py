"""`spgym study`."""

import json as json_module
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from . import options


def study(
    file: Annotated[Path, Argument(help="A TOML grid of problems, parameters, policies and seeds.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Store and results. [default: FILE-results]")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Run a grid of comparisons; run it again to resume."""
    from ..parallel import cluster
    from ..reports.terminal import show
    from ..studies.report import FORMAT, study_text
    from ..studies.study import run_study

    with cluster(scheduler):
        table = run_study(file, out, jobs=jobs)
    if json:
        options.print_json(
            {
                "format": FORMAT,
                "rows": json_module.loads(table.to_json(orient="records", double_precision=15)),
            }
        )
    else:
        show(study_text(table))
    failed = int((table["status"] == "failed").sum())
    counts = f"{len(table)} pieces: {table.attrs['reused']} reused, {failed} failed"
    print(f"{counts}. The table and report are in {table.attrs['folder']}", file=sys.stderr)
    if failed:
        raise Exit(1)
