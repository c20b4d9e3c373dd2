"""`spgym stress`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError, unknown
from . import options

KINDS = {
    "corners": "level coverage corners",
    "frontier": "slacks episodes",
    "horizon": "alternative",
}


def stress(
    kind: Annotated[str, Argument(metavar="KIND", help="corners, frontier or horizon.")],
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    policy: Annotated[
        str,
        Option(metavar="NAME[:KEY=VALUE,...]", help="Any for corners; otherwise aarc, with its options."),
    ] = "aarc",
    level: Annotated[
        float | None, Option(metavar="SHARE", help="corners: scales the box about the mean. [default: 1]")
    ] = None,
    coverage: Annotated[
        float | None, Option(metavar="SHARE", help="corners: of an unbounded series. [default: 0.95]")
    ] = None,
    corners: Annotated[
        int | None, Option(metavar="N", help="corners: with more, about N are searched. [default: 65536]")
    ] = None,
    slacks: Annotated[
        str | None, Option(metavar="SHARE,...", help="frontier: shares of the guarantee to give up.")
    ] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="frontier: for the means. [default: 1000]")
    ] = None,
    alternative: Annotated[
        str | None, Option(metavar="PROFIT[,...]", help="horizon: what else could be earned in each period.")
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE.png", help="Write the plot here.")] = None,
    read: options.Read = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
    force: options.Force = False,
) -> None:
    """Find worst cases, and what guarding against them costs.

    \b
    corners    a policy's worst result over the corners of the noise's box
    frontier   the guarantee of paarc against its mean, by slack
    horizon    the horizon with the best guarantee among those that beat an alternative
    """
    import io

    from .. import robustness
    from ..files.writing import atomic_write, check_new
    from ..reports.terminal import show
    from ..settings import parse_settings

    if kind not in KINDS:
        raise InputError(unknown("kind", kind, KINDS))
    offered: dict[str, Any] = {"level": level, "coverage": coverage, "corners": corners, "episodes": episodes}
    offered["slacks"] = options.number_list("--slacks", slacks)
    offered["alternative"] = options.number_list("--alternative", alternative)
    given = {name: value for name, value in offered.items() if value is not None}
    for name in sorted(given.keys() - set(KINDS[kind].split())):
        raise InputError(
            f"--{name} does not apply to {kind}, which takes --{', --'.join(KINDS[kind].split())}"
        )
    if plot is not None:
        if plot.suffix.lower() != ".png":
            raise InputError(f"--plot: {plot} must end in .png")
        check_new(plot, force)

    problem = options.problem_from(env, preset, instance, settings, options.reading_from(read))
    found: Any
    if kind == "corners":
        found = robustness.worst_case(problem, policy, seed=seed, jobs=jobs, **given)
    else:
        name, _, text = policy.partition(":")
        if name.strip() != "aarc":
            raise InputError(f"--policy: {kind} takes aarc and its options, as in aarc:lag=1; got {policy}")
        chosen = _aarc_options(parse_settings(text))
        if kind == "frontier":
            found = robustness.guarantee_frontier(problem, seed=seed, jobs=jobs, **given, **chosen)
        elif "alternative" not in given:
            raise InputError("horizon needs --alternative: the profit of another investment in each period")
        else:
            gains = given["alternative"]
            found = robustness.profitable_horizon(problem, gains if len(gains) > 1 else gains[0], **chosen)
    if json:
        options.print_json(found.to_dict())
    else:
        show(repr(found))
    if plot is not None:
        image = io.BytesIO()
        found.plot().figure.savefig(image, format="png")
        atomic_write(plot, image.getvalue())


def _aarc_options(values: dict[str, Any]) -> dict[str, Any]:
    from ..policy.catalogue import make_policy

    return make_policy("aarc", **values).options.given()
