"""Compile a problem: state each period once, and keep only sparse matrices."""

import contextlib
import dataclasses
import math
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ..errors import LimitError, SpgymError, StatementError, listed, unknown
from ..model import Field, Layout, Model, Stage
from ..model.reach import with_action_limits
from ..processes import Noise, Process
from ..processes.base import cycle_length
from .after_noise import StepBuilder
from .assembly import Assembly
from .boundedness import check_bounded
from .draft import Draft
from .period import Period


def compile_model(
    name: str,
    sense: Literal["profit", "cost"],
    horizon: int,
    processes: Mapping[str, Process],
    statement: Callable[[Period], None],
    *,
    warmup: int | None = None,
    once: bool = False,
) -> Model:
    """Compile a statement.

    Args:
        name: The problem's name, for messages.
        sense: Whether results are reported as profits or as costs.
        horizon: The counted periods.
        processes: The processes that the statement may read, by name.
        statement: States one period.
        warmup: The uncounted periods of a long-run problem; None for a finite one.
        once: State only one period, if the statement does not ask which it is.

    Returns:
        The compiled problem.

    Raises:
        StatementError: If the statement is not a linear program, or does not repeat in the long run.
    """
    if sense not in ("profit", "cost"):
        raise StatementError(f"{name}: " + unknown("sense", sense, ["profit", "cost"]))
    long_run = warmup is not None
    drafts = _drafts(name, horizon, warmup, processes, statement, once)
    noise_fields = _noise_fields(name, drafts)
    terms = {term: paid for draft in drafts for term, (_, paid) in draft.terms.items()}
    measures = {measure: share for draft in drafts for measure, (_, share) in draft.measures.items()}
    distinct: dict[Any, Stage] = {}
    stages = []
    for t, draft in enumerate(drafts):
        stage = Assembly(draft, noise_fields).stage(t == 0, list(terms), list(measures))
        stages.append(distinct.setdefault(_content(stage), stage))
        if stages[-1] is stage:
            with _reported(name, t, statement):
                check_bounded(stage)
    cycle = cycle_length(stages) if long_run else len(stages)
    if cycle is None:
        raise StatementError(
            f"{name}: long_run needs periods that repeat, but no pattern occurs twice in its first "
            f"{len(stages)}; let what depends on m.t repeat, as m.t % 7 does, raise horizon if its season "
            "is long, or set long_run to false"
        )

    states, actions = (drafts[0].declared[kind].values() for kind in ("state", "action"))
    late = np.concatenate([np.full(action.field.size, action.after_noise) for action in actions])
    extra = int(late.any())
    series = {
        field.name: (processes[field.name], field.labels or (field.name,)) for field in noise_fields.fields
    }
    steps = (warmup or 0) + horizon + extra
    noise = Noise(series, steps, repeating=horizon) if long_run else Noise(series, steps, idle=extra)
    stages = [stages[t % cycle] for t in range(steps - extra * (not long_run))]
    state_fields = [state.field for state in states]
    initial = np.concatenate([np.zeros(0), *(state.initial for state in states)])
    shares = np.array(list(measures.values()), dtype=bool)
    if extra:
        builder = StepBuilder(list(distinct.values()), late, shares)
        before = stages[cycle - 1] if long_run else None
        state_fields += builder.fields
        initial = np.r_[initial, builder.carried_at_first(before, initial, noise)]
        with _reported(name, None, statement):
            stages = builder.steps([before, *stages, None][: steps + 1])

    size, active = len(late), np.array([stage.active for stage in stages])
    model = Model(
        name=name,
        sense=sense,
        stages=tuple(stages),
        noise=noise,
        initial=initial,
        state_fields=Layout(state_fields),
        action_fields=Layout(action.field for action in actions),
        noise_fields=noise_fields,
        upfront=np.concatenate([np.full(action.field.size, action.upfront) for action in actions]),
        action_low=np.where(active, [each.low[:size] for each in stages], np.inf).min(axis=0),
        action_high=np.where(active, [each.high[:size] for each in stages], -np.inf).max(axis=0),
        terms=tuple(terms),
        paid=np.array(list(terms.values()), dtype=bool),
        measures=tuple(measures),
        shares=shares,
        after_noise=tuple(action.field.name for action in actions if action.after_noise),
        long_run=long_run,
        warmup=steps - horizon if long_run else 0,
        season=math.lcm(cycle, noise.season) if long_run else 1,
    )
    return with_action_limits(model)


def _drafts(
    name: str,
    horizon: int,
    warmup: int | None,
    processes: Mapping[str, Process],
    statement: Callable[[Period], None],
    once: bool,
) -> list[Draft]:
    """The statement of each period, or of the first alone if the others must be the same."""
    drafts: list[Draft] = []
    for t in range(horizon + (warmup or 0)):
        draft = Draft(processes)
        with _reported(name, t, statement):
            try:
                statement(Period(t, horizon if warmup is None else None, draft))
            except IndexError:
                if t != horizon:
                    raise
                break  # its tables by period end here, and must have repeated by now
            drafts.append(draft)
            draft.check()
            _check_same_fields(draft, drafts[0])
        if once and not drafts[0].reads_time:
            break
    return drafts


@contextlib.contextmanager
def _reported(name: str, t: int | None, statement: Callable[[Period], None]) -> Iterator[None]:
    """Give any error the problem's name, the period, and the line of the statement."""
    try:
        yield
    except (LimitError, MemoryError):
        raise
    except Exception as error:
        where = name if t is None else f"{name}, period {t + 1}"
        raise StatementError(f"{where}: {_cause(error)}{_place(error, statement)}") from error


def _cause(error: Exception) -> str:
    if isinstance(error, SpgymError):
        return str(error)
    if "non-constant" in str(error).lower():  # PuLP's own refusal, after pulp.lpSum
        return "nonlinear term: a sum of variables is multiplied or divided by another"
    if "does not support ufuncs" in str(error) or "has no attribute 'minimum'" in str(error):
        return "nonlinear term: use m.maximum for max and abs, and m.recourse for a minimum"
    return f"{type(error).__name__}: {error}"


def _place(error: Exception, statement: Callable[[Period], None]) -> str:
    """The last line that ran in the statement's own file, if the error came from there."""
    file = getattr(getattr(statement, "__code__", None), "co_filename", None)
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if frame.filename == file:
            return f" ({file}, line {frame.lineno}" + (f": {frame.line})" if frame.line else ")")
    return ""


def _noise_fields(name: str, drafts: Sequence[Draft]) -> Layout:
    fields: dict[str, Field] = {}
    for t, draft in enumerate(drafts):
        for declared in draft.declared["noise"].values():
            if fields.setdefault(declared.field.name, declared.field) != declared.field:
                raise StatementError(
                    f"{name}, period {t + 1}: the noise {declared.field.name!r} changes its labels"
                )
    return Layout(fields.values())


def _check_same_fields(draft: Draft, first: Draft) -> None:
    for kind in ("state", "action"):
        here, there = ([each.field for each in one.declared[kind].values()] for one in (draft, first))
        if here != there:
            odd = sorted({field.name for field in set(here) ^ set(there)}) or [field.name for field in here]
            raise StatementError(
                f"every period must declare the same {kind}s in the same order, "
                f"but this one differs from the first in {listed(odd)}"
            )
    for name, action in draft.declared["action"].items():
        if action.after_noise != first.declared["action"][name].after_noise:
            raise StatementError(f"the action {name!r} must be after_noise in every period or in none")


def _content(value: Any) -> Any:
    """A hashable key that is equal for stages with equal contents."""
    if sparse.issparse(value):
        return value.shape, value.data.tobytes(), value.indices.tobytes(), value.indptr.tobytes()
    if isinstance(value, np.ndarray):
        return value.tobytes()
    if isinstance(value, slice):
        return value.start, value.stop
    if dataclasses.is_dataclass(value):
        value = tuple(vars(value).values())
    return tuple(map(_content, value)) if isinstance(value, tuple) else value
