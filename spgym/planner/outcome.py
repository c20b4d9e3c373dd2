"""What to expect of a plan: the policy, simulated from today."""

from dataclasses import replace
from typing import Any

from ..evaluation.audit import audit
from ..evaluation.baseline import with_baseline
from ..evaluation.replanning import lead_time
from ..evaluation.rollouts import CHUNK_CELLS, run_policy
from ..model import Model
from ..policy.base import Policy, Training
from ..processes import Paths, stream
from ..simulation.episodes import Outcomes, Situation, play
from ..simulation.simulator import checked_action
from ..statement.problem import Problem
from ..threads import one_blas_thread

CATALOGUE, OUTCOME_SECONDS = 100, 10  # actions, and reckoned work, beyond which an outcome is kept brief


def to_the_end(rest: Problem, policy: Policy, training: Training, count: int) -> tuple[Outcomes, list[str]]:
    """The outcome over the horizon, and the warnings of its audit."""
    model, paths = rest.model, training.paths
    run = run_policy(rest, policy, training, count, paths)
    if model.long_run:  # a claim on the long run says nothing of the periods that follow today's stock
        run = replace(run, predicted=None, bound=None, exact=False)
    runs = with_baseline([run], model, lambda method, few: run_policy(rest, method, training, few, paths))
    return run.outcomes, list(audit(runs, model.sign, paths is None)[0].warnings)


def brief_periods(model: Model, rest: Problem, policy: Policy, count: int, windowed: bool) -> int | None:
    """The periods of a long-run plan's outcome, where it does not cover the horizon.

    A forecast's window is followed until today's orders arrive. A catalogue, or a policy that is slow to
    simulate, is followed for this period alone.
    """
    if not model.long_run:
        return None
    periods = min(lead_time(model) + 1, rest.horizon) if windowed else rest.horizon
    slow = _acting(policy, rest.model) * count * (periods - 1) > OUTCOME_SECONDS
    if slow or model.action_fields.size > CATALOGUE:
        periods = 1
    elif not windowed:
        return None
    return min(periods + bool(model.after_noise), rest.model.horizon)


def _acting(policy: Any, model: Model) -> float:
    """The seconds that a policy reckons for one decision, through a race's winner; or 0."""
    policy = getattr(policy, "inner", policy)
    policy = getattr(policy, "winner", policy)
    acting = getattr(policy, "acting", None)
    return float(acting(model)) if callable(acting) else 0.0


def first_periods(model: Model, policy: Policy, seed: int, count: int, periods: int) -> Outcomes:
    """The outcome of the first `periods`. Today's decision is the same on every path, so it is made once."""
    brief, parts = replace(model, stages=model.stages[:periods]), []

    def act(now: Situation) -> Any:
        return policy.act(replace(now, model=model)) if now.period else today

    policy.start(stream(seed, "act", 0))
    with one_blas_thread():
        today = checked_action(model, policy.act(Situation.initial(model)), 1)[0]
        size = max(CHUNK_CELLS // (model.horizon * model.observation_fields.size), 1)
        for first in range(0, count, size):
            paths = model.noise.episodes(seed, first, min(size, count - first))
            paths = Paths(paths.noise[:, :periods].copy(), paths.memory[:, : periods + 1].copy())
            policy.start(stream(seed, "act", first))
            parts.append(play(brief, act, paths, len(paths)))
    return Outcomes.join(parts)
