"""`spgym reproduce`."""

from json import dumps
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError
from . import options

FOLDER = Path("reproductions")


def reproduce(
    name: Annotated[
        str | None, Argument(metavar="[NAME]", help="A reproduction, a paper, or all. Omit it for the list.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Small sizes: seconds, and rough verdicts.")] = False,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write the plots and tables here. [default: reproductions, overwritten]"),
    ] = None,
    force: options.Force = False,
) -> None:
    """Print a paper's table beside ours, with a verdict for each row, and plot it."""
    from ..evaluation.rollouts import checked_jobs
    from ..experiments.catalogue import Mode, select
    from ..experiments.report import FORMAT, findings_dict, findings_text
    from ..files.folders import replace_files
    from ..progress import progress_bar
    from ..reports.terminal import printable, show

    if name is None:
        _list(json)
        return
    from ..experiments.plots import picture

    chosen, mode = select(name), Mode(quick, seed, checked_jobs(seed, jobs))
    folder = out or FOLDER
    stems = [each.name + "-quick" * quick for each in chosen]
    _prepare(folder, [] if force or out is None else stems)
    reports = []
    for each, stem in zip(chosen, stems, strict=True):
        with progress_bar(each.name):
            findings = each.run(mode)
        plot = folder / f"{stem}.png"
        reports.append(findings_dict(each, mode, findings) | {"plot": str(plot)})
        if not json:
            show(findings_text(each, mode, findings) + f"\nPlot: {printable(str(plot))}\n")
        summary = dumps(reports[-1], indent=2, allow_nan=False)
        replace_files(folder, {f"{stem}.json": summary, plot.name: picture(findings)})
    if json:
        options.print_json({"format": FORMAT, "reproductions": reports})


def _list(json: bool) -> None:
    from ..experiments.catalogue import reproductions
    from ..experiments.report import FORMAT
    from ..reports.terminal import show, text_table

    known = reproductions()
    if json:
        entries = [{"name": each.name, "paper": each.paper, "summary": each.summary} for each in known]
        options.print_json({"format": FORMAT, "reproductions": entries})
        return
    show(text_table(["reproduction", ""], [[each.name, each.summary] for each in known], left=2, wrap=True))
    show("\nA paper's name runs all of its own: " + ", ".join(dict.fromkeys(each.paper for each in known)))


def _prepare(folder: Path, protected: list[str]) -> None:
    """Fails now, and not after a long run, if the folder cannot take the output."""
    from ..files.writing import make_folder

    for file in (folder / f"{stem}.{ending}" for stem in protected for ending in ("json", "png")):
        if file.exists():
            raise InputError(f"{file}: already exists; choose another folder, or pass --force")
    make_folder(folder)
