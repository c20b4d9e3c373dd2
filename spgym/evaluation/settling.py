"""What a plan loses because the simulator settles each period's recourse for that period alone."""

import numpy as np

from ..arrays import Array
from ..errors import SpgymError
from ..model import Model
from ..simulation.episodes import Outcomes
from ..simulation.simulator import Simulator

EPISODES = 200  # enough to show a loss of 5%, in paired differences


def planned_and_settled(model: Model, plans: Outcomes) -> Array | None:
    """Carry out the actions of plans that chose their recourse with the future in view.

    Returns:
        Two rows: the first episodes' counted rewards as planned, and as the simulator settles them. None if
        no recourse changes a later period, or the actions cannot be carried out.
    """
    count, start = min(len(plans.rewards), EPISODES), model.warmup
    if not model.myopic_recourse or count < 2:
        return None
    simulator, settled = Simulator.of(model), np.zeros(count)
    state = plans.states[:count, start - 1].copy() if start else model.initial[None].repeat(count, axis=0)
    try:
        for t in range(start, model.horizon):
            step = simulator.step(t, state, plans.actions[:count, t].copy(), plans.noise[:count, t])
            state, settled = step.state, settled + step.reward
    except SpgymError:
        return None
    return np.array([plans.rewards[:count, start:].sum(axis=1), settled])
