"""A result's episodes and periods as tidy tables: a row for each observation, a column for each quantity."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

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
        outcomes = run.outcomes
        episode, period = np.divmod(np.arange(outcomes.rewards.size), outcomes.rewards.shape[1])
        columns: dict[str, Any] = {"policy": run.name, "episode": episode, "period": period + 1}
        if result.history is not None:
            replayed = result.history.loc[result.settings["tested_on"][0] :].index
            columns["date"] = replayed[: len(episode)].strftime("%Y-%m-%d")
        columns[result.sense] = result.sign * outcomes.rewards.ravel() + 0.0
        columns |= _columns("action", result.action_fields.entries, outcomes.actions)
        columns |= _columns("noise", result.noise_fields.entries, outcomes.noise)
        columns |= _columns("state", result.state_fields.entries, outcomes.states)
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts, ignore_index=True)


def _columns(kind: str, names: list[str], values: Any) -> dict[str, Any]:
    return {f"{kind}:{name}": values[..., i].ravel() + 0.0 for i, name in enumerate(names)}
