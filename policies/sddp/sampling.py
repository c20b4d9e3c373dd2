"""Where to cut: at points that the policy visits, and again where cuts have proved useful.

Whatever a backward pass learns in one period lowers the value of all earlier ones. Over a long horizon that
adds up until every older cut is slack, and only the latest pass's cuts shape the policy. So the longer the
horizon, the more points a pass takes. A period's trial points are of three kinds:

- *Fresh* points, which this pass visited. Most paths *scatter*: they add a random error to each action.
- *Anchors*, the points at which older cuts were made. Those whose cuts matter most now are cut again.
- Where periods are alike, *chains*: paths that advance one step for each period of the backward pass, under
  the cuts just made, so that they need not wait for the next forward pass.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from spgym.arrays import Array, Mask
from spgym.errors import StatementError
from spgym.model import Model, Stage
from spgym.model.extensive import ExtensiveForm, relaxed
from spgym.model.tree import ScenarioTree
from spgym.policy.base import Training
from spgym.processes import Paths
from spgym.simulation.simulator import Simulator
from spgym.solvers import highs
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from .loop import Progress
from .split import splits
from .value_functions import ValueFunctions

FRESH = 6  # the fewest newly visited points of a pass: a third keep to the policy, and those must be several
DOUBLING = 300  # periods, over all passes, in which a pass's points double: about each pass at 250 periods
PATHS_PER_POINT = 4  # visiting a point costs one program and cutting it one for each outcome, so visit many
SCATTER = -2.5, -0.5  # powers of ten of an action's typical size, around the usual spreads of demand
PULL = 0.15  # of the running average of up-front decisions toward the cuts' own choice
RESTART = 0.05  # of the chains, in each period: they reach a steady state, but cannot drift far
ALIKE = 0.01  # a relative difference in the noise that hardly moves the points worth cutting


class ForwardPasses:
    """Runs the cuts' policy along sampled paths, most of which explore by scattering its decisions.

    Args:
        values: The cuts.
        training: The source of paths and of randomness.
        shared: Whether a period takes the anchors of the next one, where the two are alike.
    """

    rule: OrderUpTo | None = None  # that the passes stay near: see `trust_region.GuidedPasses`
    rule_mean = -np.inf  # its mean reward

    def __init__(self, values: ValueFunctions, training: Training, shared: bool) -> None:
        self.values, self.model, self.training = values, values.model, training
        self.rng = training.rng("sddp", "passes")
        self.alike = alike_periods(self.model) & shared
        self.visited: list[Array] = []  # by period; the first rows are cut
        self.count = self.fresh = FRESH  # of trial points in each period, and of those newly visited
        self.centre: Array | None = None  # the running average of first points
        self._chains: Array | None = None

    def forward(self, progress: Progress) -> None:
        values, horizon = self.values, self.model.horizon
        # How many points to cut: more with each pass, up to the cuts that a period keeps.
        doublings = (progress.iterations + 1) * horizon / DOUBLING
        most = max(values.stores[0].most, FRESH)
        self.count = int(min(FRESH * 2 ** min(doublings, 20), most))
        self.fresh = max(FRESH, self.count // 8)
        if not progress.iterations:
            self.visited = self._around_the_mean_plan()
            return
        # Where a backup is cheap beside building its program, more points cost next to nothing.
        self.fresh = max(self.fresh, int(min(values.points_per_build, most / 8)))
        self.count = max(self.count, self.fresh)

        paths = self.draw(PATHS_PER_POINT * self.count)
        scale = self._scatter_scales(len(paths))
        self.visited = [self._firsts(progress.first, scale)]
        for t in range(horizon - 1):
            found = values.backups[t].solve(self.visited[t], paths.noise[:, t], paths.memory[:, t + 1])
            self.visited.append(self._scattered(t + 1, found.following, scale))
        # Points that the last estimate of the gap found overrated go first.
        for t, points in progress.gap.overrated.items() if progress.gap else ():
            self.visited[t] = np.vstack([points, self.visited[t]])

    def trial_points(self, t: int) -> Iterator[Array]:
        """Anchors, then fresh points, with which any chains alternate."""
        store = self.values.stores[t + 1 if self.alike[t] else t]
        if self.alike[t] and t + 2 < self.model.horizon and self.alike[t + 1]:
            chains = self._advance_chains(t)
            mixed = np.vstack([chains, self.visited[t]])
            self.visited[t] = mixed[np.argsort(np.r_[: len(chains), : len(self.visited[t])], kind="stable")]
        else:
            self._chains = None
        anchors = store.most_useful(self.visited[t], self.count - self.fresh)
        yield np.vstack([anchors, self.visited[t][: self.count - len(anchors)]])

    def _advance_chains(self, t: int) -> Array:
        """Move each chain one step under period t + 1's new cuts, as if the problem were stationary."""
        count = PATHS_PER_POINT * self.count
        restarts = self.visited[t][self.rng.integers(len(self.visited[t]), size=count)]
        chains = restarts if self._chains is None else self._chains
        chains = np.where(self.rng.random((count, 1)) < RESTART, restarts, chains)
        own = self.values.outcomes[t + 1]
        drawn = own.drawn(chains, self.rng.choice(len(own), count, p=own.probability))
        following = self.values.backups[t + 1].solve(chains, *drawn).following
        self._chains = self.rng.permutation(self._scattered(t, following, self._scatter_scales(count)))
        return self._chains

    def first_candidates(self, progress: Progress) -> list[Array]:
        """The cuts' best first point and, since cuts favour extreme up-front decisions, their average."""
        if self.centre is None or self.values.splits[0].integer.any():
            return [progress.first]
        return [self.values.first_point(upfront=self.centre)[0], progress.first]

    def draw(self, count: int) -> Paths:
        """Paths from the process, or resampled from the given ones: period by period, if without memory."""
        given, model = self.training.paths, self.model
        if given is None:
            return model.noise.sample(count, self.rng)
        picks = self.rng.integers(len(given), size=(count, 1 if model.noise.memory_size else model.horizon))
        return Paths(given.noise[picks, np.arange(model.horizon)], given.memory[picks[:, 0]])

    def _firsts(self, best: Array, scale: Array) -> Array:
        """The point from which each path starts."""
        if not self.model.upfront.any():
            return self._scattered(0, np.tile(best, (len(scale), 1)), scale)
        # In-out separation (Ben-Ameur and Neto 2007): paths start between the best point and the average.
        centre = self.values.typical[0] if self.centre is None else self.centre
        shares = np.r_[1.0, 0.6 * self.rng.random(len(scale) - 1) ** 2][:, None]
        self.centre = centre + PULL * (best - centre)
        return centre + shares * (best - centre)

    def _scatter_scales(self, paths: int) -> Array:
        """For each path, how far its decisions stray. Every third keeps to the policy."""
        return (10 ** self.rng.uniform(*SCATTER, paths) * (np.arange(paths) % 3 > 0))[:, None]

    def _scattered(self, t: int, points: Array, scale: Array) -> Array:
        """Cuts must also show what a slightly different action would lose."""
        split, sizes = self.values.splits[t], self.model.units.action
        state, action = points[:, split.state], points[:, split.stage.columns.action]
        action = action + scale * sizes * self.rng.normal(size=action.shape)
        try:
            decision = Simulator.of(self.model.shared(_relaxation)).repair(t, state, action)[0]
        except StatementError:  # a state with no feasible action, which a feasibility cut will exclude
            return points
        moved = split.points(state, decision, points[:, split.memory])
        usable = (scale > 0) & (moved @ self.values.feasibility[t].T >= 0).all(axis=1, keepdims=True)
        return np.where(usable, moved, points)

    def _around_the_mean_plan(self) -> list[Array]:
        """Points to begin with, while there are no cuts."""
        model, given = self.model, self.training.paths
        mean = model.noise.mean() if given is None else given.noise.mean(axis=0)
        planned = [np.repeat(point, FRESH, axis=0) for point in mean_plan(model, mean)]
        return [self._scattered(t, points, self._scatter_scales(FRESH)) for t, points in enumerate(planned)]


def _relaxation(model: Model) -> Model:
    """Cuts made at whole points alone would overrate the fractions between them."""
    stages = {
        stage: _without_minimums(relaxed(stage))
        for stage in model.distinct_stages
        if stage.multiple.any() or len(stage.setup_of)
    }
    return model.with_stages({t: stages[stage] for t, stage in enumerate(model.stages) if stage in stages})


def _without_minimums(stage: Stage) -> Stage:
    """Set-ups leave the limits, where they would make a repair an integer program. Any point can be cut."""
    limits, setup = stage.limits, stage.columns.setup
    stated = np.arange(len(limits)) < len(limits) - len(stage.setup_of)  # the rest tie set-ups to actions
    return replace(stage, limits=limits.where(~stated | (abs(limits.matrix[:, setup]).sum(axis=1) == 0)))


def mean_plan(model: Model, mean: Array) -> list[Array]:
    """Each period's point, as a row, in the best plan for the path `mean`. Fractions are allowed."""
    form = ExtensiveForm(model, ScenarioTree.fan(0, mean[None]))
    with form.explained():
        x = highs.solve(replace(form.program(model.initial), integer=None)).x
    states, no_memory = (
        [model.initial[None], *(x[each] for each in form.states)],
        np.zeros((1, model.noise.memory_size)),
    )
    return [
        split.points(states[t], x[form.decisions[t]], no_memory)
        for t, split in enumerate(model.shared(splits))
    ]


def alike_periods(model: Model) -> Mask:
    """Which periods differ from the next in nothing but their rewards, as under discounting."""
    moments, each = np.hstack([model.noise.mean(), model.noise.sd()]), model.shared(splits)
    alike = np.asarray(np.isclose(moments[:-1], moments[1:], rtol=ALIKE, atol=0).all(axis=1))
    names = "known", "limits", "rows", "next_state", "low", "high"
    for t, (this, following) in enumerate(pairwise(each)):
        if this is not following:
            alike[t] &= all(np.array_equal(getattr(this, name), getattr(following, name)) for name in names)
    return np.r_[alike, False]
