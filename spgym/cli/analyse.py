"""`spgym analyse`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError, unknown
from . import options

# The function behind each kind, and the options that it reads.
KINDS = {
    "value": ("value_of_information", "scenarios episodes train paths"),
    "stability": ("stability", "sizes replications episodes"),
    "gap": ("optimality_gap", "scenarios replications confidence train"),
    "prediction": ("prediction_error", "episodes train paths"),
}


def analyse(
    kind: Annotated[str, Argument(metavar="KIND", help="value, stability, gap or prediction.")],
    env: options.Env = None,
    preset: options.Preset = None,
    instance: options.Instance = None,
    settings: options.Settings = None,
    policy: Annotated[
        list[str] | None,
        Option(metavar="NAME[:KEY=VALUE,...]", help="Repeatable for prediction. [default: two-stage]"),
    ] = None,
    episodes: Annotated[
        int | None, Option(metavar="N", help="Fresh paths to run on. [default: 1000]")
    ] = None,
    scenarios: Annotated[
        int | None, Option(metavar="N", help="value, gap: paths in a sample problem. [default: 100]")
    ] = None,
    sizes: Annotated[
        str | None, Option(metavar="N,N,...", help="stability: scenario counts. [default: 10,30,100,300]")
    ] = None,
    replications: Annotated[
        int | None, Option(metavar="N", help="stability, gap: independent samples. [default: 10, 30]")
    ] = None,
    confidence: Annotated[
        float | None, Option(metavar="LEVEL", help="gap: of the one-sided limit. [default: 0.95]")
    ] = None,
    train: options.Train = None,
    paths: Annotated[Path | None, Option(metavar="FILE", help="Run on exactly these paths.")] = None,
    read: options.Read = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> None:
    """Measure what uncertainty costs, and how far a sample's solution can be trusted.

    \b
    value       the value of the stochastic solution (VSS) and of perfect information (EVPI)
    stability   in-sample and out-of-sample results against the number of scenarios
    gap         a confidence limit on a policy's distance from the optimum
    prediction  the error of each policy's predicted profit or cost
    """
    from .. import analysis
    from ..policy.inputs import as_paths
    from ..reports.terminal import show

    if kind not in KINDS:
        raise InputError(unknown("analysis", kind, KINDS))
    function, takes = KINDS[kind]
    offered: dict[str, Any] = {"episodes": episodes, "scenarios": scenarios}
    offered["sizes"] = options.number_list("--sizes", sizes, int)
    offered |= {"replications": replications, "confidence": confidence, "train": train, "paths": paths}
    given = {name: value for name, value in offered.items() if value is not None}
    for name in given:
        if name not in takes.split():
            raise InputError(f"--{name} does not apply to {kind}, which takes --{', --'.join(takes.split())}")
    if policy and kind != "prediction" and len(policy) > 1:
        raise InputError(f"--policy: {kind} takes one policy, got {len(policy)}")
    if policy:
        given |= {"policies": policy} if kind == "prediction" else {"policy": policy[0]}

    reading = options.reading_from(read)
    problem = options.problem_from(env, preset, instance, settings, reading)
    for name in given.keys() & {"train", "paths"}:
        given[name] = as_paths(problem.model, given[name], reading)
    found = getattr(analysis, function)(problem, seed=seed, jobs=jobs, **given)
    if json:
        options.print_json(found.to_dict())
    else:
        show(repr(found))
