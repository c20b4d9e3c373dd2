"""Limits on the state as penalties, for rules that cannot follow the state closely enough to keep them."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ...arrays import Mask
from ...model import Stage
from ...model.end_values import with_cost_maximum
from .features import Span

PRICE = 100  # of wholly breaking a limit, in typical rewards of a span: far more than that could earn
WARNING = (
    "no such rule keeps within the limits on every path, so this one breaks them least, and the simulator "
    "repairs its actions. Try sddp or rolling-recourse, which read the state"
)


def reads_state(stage: Stage) -> Mask:
    """Which of a stage's limits depend on the state."""
    return abs(stage.limits.matrix[:, stage.columns.state]).sum(axis=1) > 0


def softened(span: Span) -> Span:
    """The span in which each limit g <= 0 on the state costs max(g, 0) at a high price; an equality, |g|."""
    model, stages = span.model, {}
    for stage in set(span.stages):
        soft = stage.limits.where(reads_state(stage))
        typical = np.r_[1.0, model.units.state, model.units.action, np.ones(len(stage.setup_of))]
        sizes = abs(soft.matrix[:, : len(typical)]) @ typical
        breach = sparse.diags_array(PRICE * len(span) * model.units.money / sizes) @ soft.matrix
        pieces = [sparse.diags_array(-1.0 * soft.equal) @ breach, breach]
        hard = replace(stage, limits=stage.limits.where(~reads_state(stage)))
        stages[stage] = with_cost_maximum(hard, pieces, soft.names)
    changed = {t: stages[stage] for t, stage in enumerate(span.stages, span.start)}
    return replace(span, model=model.with_stages(changed))
