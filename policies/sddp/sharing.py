"""Long steady horizons: one backward sweep, in which the periods share their trial points.

A steady period's cuts are nearly those of the next, so the points that are worth cutting at are found a few
times, by running the latest cuts as a stationary policy, and not in every period. Each period still gets
cuts of its own, so the bound holds for the finite horizon.
"""

import numpy as np

from spgym.arrays import Array
from spgym.model import Model
from spgym.simulation.simulator import Simulator
from spgym.toolkit.inventory.level_tuning import Usage
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from .cuts import tangents
from .passes import Discretisation, Nest, visited
from .programs import splits

WORTH_SHARING = 30  # periods
CHAINS = 300
STEPS = 25  # of each chain, between two choices of points
SCATTER = 0.5  # of candidate actions, in standard deviations of usage
RESELECTED = (0, 3, 8, 20, 45, 100)  # periods from the end


def is_steady(model: Model) -> bool:
    """Whether the later periods differ in nothing but their rewards, as under discounting."""
    if model.horizon < 4 or model.upfront.any():
        return False
    later, last = model.shared(splits)[1:], model.shared(splits)[-2]
    names = "limits", "rows", "next_state", "low", "high"
    settled = slice(model.horizon // 2, None)
    return (
        all(np.array_equal(split.known, last.known) for split in later)
        and all(
            np.array_equal(getattr(split, n), getattr(last, n)) for split in set(later[:-1]) for n in names
        )
        and np.allclose(model.noise.mean()[1:], model.noise.mean()[-1], rtol=0.01)
        and np.allclose(model.noise.sd()[settled], model.noise.sd()[-1], rtol=0.01)
    )


def sweep(
    nest: Nest, rule: OrderUpTo, outcomes: Discretisation, count: int, rng: np.random.Generator
) -> None:
    """Give every period but the first `count` cuts."""
    model = nest.model
    paths = model.noise.sample(CHAINS, rng)
    chains = points = visited(rule, paths, rng, 0.0)[model.horizon // 2]
    for t in reversed(range(1, model.horizon)):
        nest.prepare(t, points)
        if (left := model.horizon - 1 - t) in RESELECTED:
            seen = [chains]
            for k in rng.integers(model.horizon // 2, model.horizon, STEPS if left > 3 else 0):
                shocks = model.noise.shocks(k, rng.random((CHAINS, model.noise.shock_size)))
                chains = (
                    nest.backups[t]
                    .solve(chains, *model.noise.advance(k, chains[:, nest.splits[t].memory], shocks))
                    .following
                )
                seen.append(chains)
            candidates = _scattered(nest, t, np.vstack(seen[::-5]), rng)
            cuts = tangents(nest.backups[t], candidates, outcomes(t, nest.curvature), nest.risk).cuts
            points = candidates[_most_telling(cuts, candidates, count)]
        nest.cut(t, points, outcomes)


def _scattered(nest: Nest, t: int, points: Array, rng: np.random.Generator) -> Array:
    """Cuts must also show what a slightly different action would lose."""
    split, directions = nest.splits[t], Usage(nest.model, t).directions
    moves = SCATTER * rng.random((len(points), 1)) * rng.normal(size=(len(points), len(directions)))
    state, action = points[:, split.state], split.decisions(points) + moves @ directions
    return split.points(state, Simulator.of(nest.model).repair(t, state, action)[0], points[:, split.memory])


def _most_telling(cuts: Array, points: Array, count: int) -> list[int]:
    """Cut selection: greedily, the `count` cuts that overrate the points least in all."""
    excess = cuts @ points.T
    excess -= excess.min(axis=0)
    chosen = [int(excess.sum(axis=1).argmin())]
    left = excess[chosen[0]]
    while len(chosen) < count and left.any():
        worst = np.argsort(left)[-30:]
        chosen.append(int(worst[np.minimum(excess[worst], left).sum(axis=1).argmin()]))
        left = np.minimum(left, excess[chosen[-1]])
    return list(dict.fromkeys(chosen))
