"""Find recourse that earns without limit. That depends on no state, action or noise, so it shows at once."""

import numpy as np

from ..errors import StatementError, listed
from ..model import Stage
from ..solvers import highs
from ..solvers.program import LinearProgram


def check_bounded(stage: Stage) -> None:
    """Raise `StatementError` if some direction keeps every constraint and raises the reward."""
    recourse = stage.columns.recourse
    stated = ~(stage.maximum_columns(overflow=False) | stage.maximum_columns(overflow=True))[recourse]
    reward = stage.reward[recourse]
    if not (stated.any() and reward.any()):
        return
    low, high = -1.0 * np.isinf(stage.recourse_low), 1.0 * np.isinf(stage.recourse_high)
    rows, cost = stage.rows, -reward / np.abs(reward).max()
    ray = highs.solve(
        LinearProgram(cost, rows.matrix[:, recourse], np.zeros(len(rows)), rows.equal, low, high)
    )
    if ray.objective < -1e-6:
        names = listed(np.array(stage.names[recourse])[stated & (np.abs(ray.x) > 1e-9)])
        raise StatementError(f"settling is unbounded: no constraint limits {names}")
