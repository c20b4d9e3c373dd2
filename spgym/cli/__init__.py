"""The `spgym` command. Each command is a module that imports what it needs only when it runs."""

import importlib.util
import sys
from collections.abc import Sequence

import typer

from ..errors import SolveError, SpgymError
from . import catalogue, evaluate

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
for _name in ("fit", "plan", "train", "analyse", "study", "reproduce", "benchmark"):
    if importlib.util.find_spec(f"{__name__}.{_name}"):
        app.command()(getattr(importlib.import_module(f"{__name__}.{_name}"), _name))


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 2 on bad input, and with 1 where a solver fails on good input."""
    try:
        app(args=None if arguments is None else list(arguments), prog_name="spgym")
    except SpgymError as error:
        from ..reports.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolveError) and error.status == "failed" else 2)
