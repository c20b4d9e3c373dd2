"""The `spgym` command. Each command is a module that imports what it needs only when it runs."""

import sys
from collections.abc import Sequence

import typer

from ..errors import SolveError, SpgymError
from . import analyse, benchmark, catalogue, evaluate, fit, plan, reproduce, stress, study, train
from .options import plain_warnings

app = typer.Typer(
    help="Compare ways to plan under uncertain demand.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(evaluate.evaluate)
app.command("list")(catalogue.list_all)
app.command()(catalogue.describe)
app.command()(fit.fit)
app.command()(plan.plan)
app.command()(train.train)
app.command()(analyse.analyse)
app.command()(stress.stress)
app.command()(study.study)
app.command()(reproduce.reproduce)
app.command()(benchmark.benchmark)


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 2 on bad input, and with 1 where a solver fails on good input."""
    try:
        with plain_warnings():
            app(args=None if arguments is None else list(arguments), prog_name="spgym")
    except SpgymError as error:
        from ..reports.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolveError) and error.status == "failed" else 2)
