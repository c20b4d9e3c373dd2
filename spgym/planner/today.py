"""What to do now, and what to expect of it."""

import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, listed
from ..evaluation.audit import audit
from ..evaluation.reuse import own_problem
from ..evaluation.rollouts import checked_jobs, choose, episode_count, run_policy, with_baseline
from ..evaluation.run import Run
from ..evaluation.statistics import interval
from ..files.reading import Reading
from ..model import Layout, Model
from ..policy.base import Oracle, Policy, Training
from ..policy.catalogue import make_policy
from ..policy.dating import History, days
from ..policy.inputs import as_paths
from ..registry import code_files, make_problem
from ..simulation.simulator import Simulator
from ..statement.after_noise import CARRIED
from ..statement.problem import Problem
from .position import countable, current_state, noise_so_far
from .remainder import Remainder, Resumed

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
EPISODES = 200
RANGE = (0.05, 0.95)


@dataclass(frozen=True, eq=False)
class Plan:
    """One period's decisions, and the outcome of following the policy to the end of the horizon."""

    env: str
    sense: str
    policy: str
    period: int  # from 1
    horizon: int
    date: str | None
    refitted: bool
    state: dict[str, Any]  # by field: a number, or a dict by label
    action: dict[str, Any]
    limits: list[dict[str, Any]]
    outcome: dict[str, Any]
    notes: list[str]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """As JSON values: what `--json` prints."""
        return {"format": FORMAT, **copy.deepcopy(vars(self))}

    def table(self) -> "pd.DataFrame":
        """A row for each figure: what `--csv` prints."""
        import pandas as pd

        rows: list[dict[str, Any]] = [
            {"kind": kind, "field": field, "name": name, "value": value}
            for kind, fields in (("action", self.action), ("state", self.state))
            for field, values in fields.items()
            for name, value in (values if isinstance(values, dict) else {None: values}).items()
        ]
        for limit in self.limits:
            rows.append(
                {"kind": "limit", "field": limit["name"], "value": limit["used"], "high": limit["available"]}
            )
        for field in ("period", "total"):
            low, high = self.outcome[field]["range90"]
            mean = self.outcome[field]["mean"]
            rows.append({"kind": self.sense, "field": field, "value": mean, "low": low, "high": high})
        frame = pd.DataFrame(rows, columns=["kind", "field", "name", "value", "low", "high"])
        return frame.assign(period=self.period, date=self.date, format=FORMAT)

    def remarks(self) -> list[str]:
        """The notes and then the warnings, as they are printed."""
        return list(dict.fromkeys([*self.notes, *(f"Warning: {each}" for each in self.warnings)]))

    def __repr__(self) -> str:
        from ..reports.plans import plan_text

        return plan_text(self)


def plan(
    policy: Any,
    problem: Any = None,
    *,
    stock: Any = None,
    demand: Any = None,
    period: int | None = None,
    history: Any = None,
    season: str | None = None,
    date: Any = None,
    train: Any = None,
    episodes: int = EPISODES,
    seed: int | None = None,
    jobs: int | None = None,
    reading: Reading | None = None,
    stock_reading: Reading | None = None,
) -> Plan:
    """Plan from the current `stock`: a dict by name, or a file.

    A new horizon starts now: straight after the `history`, or on `date`. With `period`, or with the `demand`
    seen so far, the horizon is under way. A fitted policy brings its own problem and history. Where it was
    fitted for another stock, period or calendar, a copy is fitted again from here; a `feedback` policy needs
    that only for another calendar.
    """
    policy = make_policy(policy)
    if isinstance(policy, Oracle):
        raise InputError(f"{policy.name} needs the future, so it cannot plan: it is a bound")
    if date is not None and (period is not None or demand is not None):
        raise InputError("--date starts a new horizon, so it excludes --period and --demand")
    origin = policy.origin if policy.prefit else {}
    problem = own_problem(policy, problem) if policy.prefit else make_problem(problem)
    problem, dates, warnings = _in_calendar(problem, origin, history, season, date, train, reading)
    model = problem.model
    past, seen = noise_so_far(problem, demand, period, dates, reading)
    t = len(past)
    state, absent = current_state(model, past, stock, stock_reading)
    notes = []
    if absent:
        notes.append(f"No stock was given for {listed(absent)}: the problem's initial values are used.")
    if not model.stages[t].active.any():
        notes.append("Nothing is decided in this period.")
    if t and CARRIED in list(model.state_fields):
        notes.append(f"The after_noise actions are those of period {t}, and the stock is that at its start.")
    if seen < t and not model.noise.independent_periods:
        notes.append(f"Demand before period {t - seen + 1} was not given, and is taken at its mean.")

    rest = Remainder.of(problem, state, past)
    fits = policy.prefit and policy.problem == problem and train is None
    as_it_is = fits and (
        policy.feedback
        or (model.long_run and policy.stationary)
        or (t == 0 and np.array_equal(state, model.initial))
    )
    if as_it_is:
        acting: Policy = Resumed(policy, rest)
    else:
        for file in code_files("=".join(map(str, policy.options.plain().values()))) if policy.source else ():
            raise InputError(
                f"{policy.source}: it must be fitted again, which would run {file}, and a saved file may not "
                f"run code; pass --policy {policy.spec} yourself if you trust it"
            )
        acting = copy.copy(policy)
        acting.source, acting.prefit = None, False
        choose(rest.model, acting)
    paths = as_paths(model, origin.get("paths") if train is None and history is None else train, reading)
    seed = origin.get("seed", 0) if seed is None else seed
    training = Training(
        rest.model,
        seed,
        None if paths is None else as_paths(rest.model, paths.noise[:, t : t + rest.horizon]),
        checked_jobs(seed, jobs),
    )
    count = episode_count(episodes, None)
    if training.paths is not None:
        count = min(count, len(training.paths))
        notes.append("The outcome comes from the paths fitted on, so it may flatter the policy.")
    run = run_policy(rest, acting, training, count, training.paths)
    runs = with_baseline(
        [run], rest.model, lambda method, few: run_policy(rest, method, training, few, training.paths)
    )
    (run,) = audit(runs, model.sign, training.paths is None)
    refitted = policy.prefit and not as_it_is
    if refitted:
        notes.append("The policy was fitted again, with its options, for this stock and these periods.")
    notes += [f"{policy.name}: {note}" for note in (policy if as_it_is else acting).notes]

    action = run.outcomes.actions[0, 0]
    return Plan(
        env=model.name,
        sense=model.sense,
        policy=policy.spec,
        period=t + 1,
        horizon=t + rest.horizon,
        date=None if dates is None else dates[t],
        refitted=refitted,
        state=_named(model.state_fields, state, countable(model, t)),
        action=_named(model.action_fields, action, model.stages[t].active),
        limits=_limits(rest.model, action),
        outcome=_outcome(rest.model, run),
        notes=notes + [f"Warning: {each}" for each in warnings],  # where format 1 has always had these
        warnings=warnings + [f"{policy.name}: {each}" for each in run.warnings],
    )


def _in_calendar(
    problem: Problem,
    origin: dict[str, Any],
    history: Any,
    season: str | None,
    date: Any,
    train: Any,
    reading: Reading | None,
) -> tuple[Problem, list[str] | None, list[str]]:
    """The problem with the demand of the horizon's dates, those dates, and the fit's warnings."""
    known = origin.get("history")
    if history is not None and train is not None:
        raise InputError("--history gives the data to fit on, so it excludes --train")
    if history is not None:
        real = History.read(problem, history, season or (known or {}).get("season", "auto"), reading)
    elif known is not None:
        real = History.restore(known | {"season": season or known["season"]})
    elif date is not None:
        raise InputError("--date needs a calendar: give --history, or a policy that was fitted on one")
    else:
        return problem, None, []
    dates = real.dates(problem.horizon, date)
    warnings = list(real.fit.warnings)
    if (
        history is not None
        and known is not None
        and real.fit.dates[-1] < History.restore(known).fit.dates[-1]
    ):
        warnings.append("this history ends before the one that the policy was fitted on")
    return real.dated(problem, dates), days(dates), warnings


def _named(layout: Layout, vector: Array, shown: Any) -> dict[str, Any]:
    # Rounding drops a solver's dust, such as 1e-13 loaves.
    parts = layout.split(np.round(vector, 6) + 0.0)
    return {
        field.name: parts[field.name].item()
        if field.labels is None
        else dict(zip(field.labels, parts[field.name].tolist(), strict=True))
        for field in layout.fields
        if shown[layout[field.name]].any()
    }


def _limits(model: Model, action: Array) -> list[dict[str, Any]]:
    """Each limit on the decision, such as a machine's time, as what is used against what is available."""
    stage, state = model.stages[0], model.initial[None]
    decision = Simulator.of(model).repair(0, state, action[None])[0]
    z = stage.lift(state, decision, np.zeros((1, model.noise.size)))[0]
    setups = stage.names[stage.columns.setup]
    rows = stage.limits.where(np.array([name not in setups for name in stage.limits.names], dtype=bool))
    matrix = rows.matrix.toarray()
    used = matrix[:, 1:].clip(min=0) @ z[1:]
    available = used - matrix @ z
    return [
        {
            "name": name,
            "used": round(use, 6),
            "available": round(room, 6),
            "share": use / room if room > 0 else None,
        }
        for name, use, room in zip(rows.names, used.tolist(), available.tolist(), strict=True)
    ]


def _outcome(model: Model, run: Run) -> dict[str, Any]:
    def figures(rewards: Array) -> dict[str, Any]:
        mean, _, ci95 = interval(model.sign * rewards)
        return {"mean": mean, "ci95": ci95, "range90": np.quantile(model.sign * rewards, RANGE).tolist()}

    outcomes = run.outcomes
    return {
        "episodes": len(outcomes.totals),
        "period": figures(outcomes.rewards[:, 0]),
        "total": figures(outcomes.totals),
        "terms": dict(
            zip(model.terms, (model.sign * outcomes.terms.mean(axis=0) + 0.0).tolist(), strict=True)
        ),
        "measures": dict(zip(model.measures, outcomes.measures.mean(axis=0).tolist(), strict=True)),
    }
