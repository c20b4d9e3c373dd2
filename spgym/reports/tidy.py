"""A result's episodes and periods as tidy tables: a row for each observation, a column for each quantity."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..model import Layout
from ..simulation.episodes import Outcomes
from ..statement.after_noise import CARRIED

if TYPE_CHECKING:
    from ..evaluation.result import Result


def episode_table(result: "Result") -> pd.DataFrame:
    parts = []
    for run in result.runs:
        outcomes = run.outcomes
        columns: dict[str, Any] = {"policy": run.name, "episode": np.arange(result.episodes)}
        if "starts" in result.settings:
            columns["start"] = result.settings["starts"]
        columns[result.sense] = result.sign * outcomes.totals + 0.0
        columns |= _columns("term", list(result.terms), result.sign * outcomes.terms)
        columns |= _columns("measure", list(result.measures), outcomes.measures)
        parts.append(pd.DataFrame(columns | {"repairs": outcomes.repairs.astype(int)}))
    return pd.concat(parts, ignore_index=True)


def period_table(result: "Result") -> pd.DataFrame:
    parts = []
    for run in result.runs:
        outcomes = by_period(result, run.outcomes)
        episode, t = np.divmod(np.arange(outcomes.rewards.size), outcomes.rewards.shape[1])
        columns: dict[str, Any] = {
            "policy": run.name,
            "episode": episode,
            "period": period_numbers(result)[t],
        }
        if result.history is not None:
            days = result.history.index.strftime("%Y-%m-%d")
            columns["date"] = days[days.get_indexer(result.settings["starts"])[episode] + t]
        columns[result.sense] = result.sign * outcomes.rewards.ravel() + 0.0
        columns |= _columns("action", result.action_fields.entries, outcomes.actions)
        columns |= _columns("noise", result.noise_fields.entries, outcomes.noise)
        columns |= _columns("state", stated_state(result).entries, outcomes.states)
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def period_numbers(result: "Result") -> Any:
    """The counted periods are numbered from 1, so those of a warm-up end at 0."""
    return np.arange(-result.settings.get("warmup", 0), result.parameters["horizon"]) + 1


def stated_state(result: "Result") -> Layout:
    """The state without what the compiler added at its end."""
    added = CARRIED if "after_noise" in result.settings else None
    return Layout(field for field in result.state_fields.fields if field.name != added)


def by_period(result: "Result", outcomes: Outcomes) -> Outcomes:
    """Courses by period, as stated. With after-noise actions, a period ends only in the next step."""
    if "after_noise" not in result.settings:
        return outcomes
    actions = outcomes.actions[:, :-1].copy()
    for place in map(result.action_fields.__getitem__, result.settings["after_noise"]):
        actions[..., place] = outcomes.actions[:, 1:, place]
    states, rewards = outcomes.states[:, 1:, : stated_state(result).size], outcomes.rewards[:, 1:]
    return replace(outcomes, states=states, actions=actions, noise=outcomes.noise[:, :-1], rewards=rewards)


def _columns(kind: str, names: list[str], values: Any) -> dict[str, Any]:
    return {f"{kind}:{name}": values[..., i].ravel() + 0.0 for i, name in enumerate(names)}
