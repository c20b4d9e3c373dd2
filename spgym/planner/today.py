"""What to do now, and what to expect of it."""

import copy
import dataclasses
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, Mask
from ..errors import InputError, listed
from ..evaluation.audit import audit
from ..evaluation.baseline import with_baseline
from ..evaluation.reuse import own_problem
from ..evaluation.rollouts import checked_jobs, choose, episode_count, run_policy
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
from ..statement.problem import Problem
from .position import countable, current_state, noise_so_far
from .remainder import Remainder, Resumed

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
EPISODES = 200  # ten then lie beyond each end of RANGE
RANGE = (0.05, 0.95)  # shown as "9 times in 10"


@dataclass(frozen=True, eq=False)
class Plan:
    """One period's decisions, and the outcome of following the policy to the end of the horizon.

    Attributes:
        env: The problem's name.
        sense: "profit" or "cost".
        policy: The method, with its options.
        period: The period planned, from 1.
        horizon: The last period that the outcome covers.
        date: The period's date, if there is a history.
        refitted: Whether a fitted policy had to be fitted again.
        state: The state planned from, by field: a number, or a dict by label.
        action: What to do, in the same form.
        limits: Each limit on the action, with what is used and what is available.
        outcome: The simulated profit or cost of this period, and of all to the horizon.
        notes: What was assumed.
        warnings: What went wrong, and what to try. It is empty when all is well.
        long_run: Whether the policy sees no end coming, so that the horizon only limits the outcome.
    """

    env: str
    sense: str
    policy: str
    period: int
    horizon: int
    date: str | None
    refitted: bool
    state: dict[str, Any]
    action: dict[str, Any]
    limits: list[dict[str, Any]]
    outcome: dict[str, Any]
    notes: list[str]
    warnings: list[str] = dataclasses.field(default_factory=list)
    long_run: bool = False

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
    """Say what to do now.

    A new horizon starts now: straight after the `history`, or on `date`. With `period`, or with the `demand`
    seen so far, the horizon is under way. Where a policy was fitted for another stock, period or calendar, a
    copy is fitted again from here; a `feedback` policy needs that only for another calendar.

    Args:
        policy: Anything that `make_policy` takes. A fitted one brings its own problem and history.
        problem: Anything that `make_problem` takes; needed for a policy that is not fitted.
        stock: The state now: a dict by name, a file, or a list of these, in which the later wins.
        demand: The latest demand in this horizon: a table by date, or a number or a list for each item.
        period: The period to plan, from 1: by default, the one after `demand`.
        history: Demand up to now, to fit the process to: a file, or a DataFrame by date.
        season: The season to fit to it: "auto", "weekday", "month" or "none".
        date: A later date on which the new horizon starts, as YYYY-MM-DD.
        train: Paths to fit on instead: a file, or an array of paths × periods × series.
        episodes: How many paths to simulate the outcome on.
        seed: Fixes the fitting and those paths: by default the fitted policy's, or 0.
        jobs: How many processes to use: by default all cores. It changes no result.
        reading: How to read the files of demand, if they could be read in two ways.
        stock_reading: The same for the stock's file.

    Returns:
        The decisions, their expected outcome, and any warnings.

    Raises:
        InputError: If the data are wrong or incomplete, or the policy was fitted on another problem.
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
    notes = _assumptions(model, t, seen, absent)

    rest = Remainder.of(problem, state, past)
    fits = policy.prefit and policy.problem == problem and train is None
    as_it_is = fits and policy.acts_from(t, state)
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
        horizon=t + rest.horizon - model.noise.idle,
        date=dates[t] if dates and t < len(dates) else None,
        refitted=refitted,
        state=_named(model.state_fields, state, countable(model, t), model.units.state),
        action=_named(model.action_fields, action, _decided(model, t), model.units.action),
        limits=_limits(rest.model, action),
        outcome=_outcome(rest.model, run),
        notes=notes + [f"Warning: {each}" for each in warnings],  # where format 1 has always had these
        warnings=warnings + [f"{policy.name}: {each}" for each in _warnings(rest, run, training)],
        long_run=model.long_run,
    )


def _assumptions(model: Model, t: int, seen: int, absent: list[str]) -> list[str]:
    notes, late = [], listed(model.after_noise)
    if absent:
        notes.append(f"No stock was given for {listed(absent)}: the problem's initial values are used.")
    if late and t:
        notes.append(
            f"Chosen for period {t}, now that its demand is known: {late}. The stock is read as that at the "
            f"start of period {t}, and the outcome includes that period."
        )
    elif late:
        notes.append(f"Chosen only once demand is known: {late}. Then plan again, with --demand.")
    elif not model.stages[t].active.any():
        notes.append("Nothing is decided in this period.")
    if seen < t and (not model.noise.independent_periods or (late and not seen)):
        notes.append(f"Demand before period {t - seen + 1} was not given, and is taken at its mean.")
    return notes


def _warnings(rest: Remainder, run: Run, training: Training) -> tuple[str, ...]:
    model, paths = rest.model, training.paths
    if model.long_run:  # a claim on the long run says nothing of the periods that follow today's stock
        run = replace(run, predicted=None, bound=None, exact=False)
    runs = with_baseline([run], model, lambda method, few: run_policy(rest, method, training, few, paths))
    return audit(runs, model.sign, paths is None)[0].warnings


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


def _decided(model: Model, t: int) -> Mask:
    """The entries of the action to show. Before period 1 there is no demand for any to follow."""
    active = model.stages[t].active.copy()
    for name in model.after_noise if t == 0 else ():
        active[model.action_fields[name]] = False
    return active


def _rounded(value: float, size: float) -> float:
    """Without a solver's dust, such as 1e-13 loaves: to six decimals, or more for a small typical `size`."""
    return round(value, 6 - min(0, math.ceil(math.log10(size)))) + 0.0


def _named(layout: Layout, vector: Array, shown: Mask, sizes: Array) -> dict[str, Any]:
    parts = layout.split(np.array(list(map(_rounded, vector.tolist(), sizes))))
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
    available, size = used - matrix @ z, model.units.action.min()
    return [
        {
            "name": name,
            "used": _rounded(use, size),
            "available": _rounded(room, size),
            "share": use / room if room > 0 else None,
        }
        for name, use, room in zip(rows.names, used.tolist(), available.tolist(), strict=True)
    ]


def _outcome(model: Model, run: Run) -> dict[str, Any]:
    def figures(rewards: Array) -> dict[str, Any]:
        mean, _, ci95 = interval(model.sign * rewards)
        return {"mean": mean, "ci95": ci95, "range90": np.quantile(model.sign * rewards, RANGE).tolist()}

    outcomes = run.outcomes
    # With after-noise actions, a period is paid in the next step.
    paid_in = 1 if model.after_noise and model.horizon > 1 else 0
    return {
        "episodes": len(outcomes.totals),
        "period": figures(outcomes.rewards[:, paid_in]),
        "total": figures(outcomes.totals),
        "per_period": model.sign * run.mean / outcomes.rewards.shape[1] if model.long_run else None,
        "terms": dict(
            zip(model.terms, (model.sign * outcomes.terms.mean(axis=0) + 0.0).tolist(), strict=True)
        ),
        "measures": dict(zip(model.measures, outcomes.measures.mean(axis=0).tolist(), strict=True)),
    }
