"""The long run: value iteration on the cuts of one season, and a bound on the mean reward per period.

Let T take a value h of the state to the best mean of a season's reward plus h after it. Each pass replaces
the cuts by new ones, made by backups on the old. So n passes from h leave a value h_n >= Tⁿh.

**The bound.** Let c be the greatest h_n(x) - h(x) over all states x. Under any policy, the reward of n
seasons from x, plus h at their end, is on average at most Tⁿh(x) <= h(x) + c. Summed over k such stretches,
the terms in h cancel but for the first and the last, so the total reward is at most k c + h(x_0) - E h(x_kn).
Hence no policy under which the mean size of the state stays bounded earns more than c / n a season.

That holds for any h, and is tight if h is the true relative value. Here h is the least of some tangents to
the cuts so far. Then c is the greatest of h_n less one tangent, and each is a linear program.
"""

from collections.abc import Callable, Iterator

import numpy as np

from spgym.arrays import Array
from spgym.errors import SolveError
from spgym.model import Model
from spgym.policy.base import Training
from spgym.progress import progress_bar
from spgym.solvers import highs
from spgym.toolkit.inventory.order_up_to import OrderUpTo

from .duality import lasting_box
from .gap import share_of
from .lagrangian import PATHS, Envelope
from .options import Options
from .sampling import ForwardPasses, mean_plan
from .split import Cuts
from .stopping import tolerance
from .value_functions import ValueFunctions

FEWEST_POINTS, MOST_POINTS = 64, 4000  # in a period; a pass costs their square
TANGENTS = 96  # of h: their error is paid once in a round, and that of the cuts in every period
PERIODS = 48  # of a round after h is set, over which that error is spread
NEAR, FAR = (-1, 0.7), (0.7, 2)  # a fence's distances, as powers of ten of typical sizes. Lots go far
RENEWED = 0.03  # of the trial points in a pass; if more follow the policy, both swing from side to side


class SeasonValues(ValueFunctions):
    """Cuts on a season whose first period follows its last. Each backup replaces a period's cuts.

    Attributes:
        end: The rows of h, if the next pass starts from it.
    """

    end: Array | None = None

    def ahead(self, t: int) -> Cuts:
        if t + 1 < self.model.horizon or (self.end is None and len(self.stores[0].cuts)):
            return self.all_cuts((t + 1) % self.model.horizon)
        rows, self.end = np.zeros((1, self.splits[0].width)) if self.end is None else self.end, None
        return Cuts(rows, self.feasibility[0], [])

    def keep(self, t: int, cuts: Array, points: Array) -> None:
        self.stores[t].cuts = np.unique(cuts, axis=0)
        self.lagrangian.pop(t, None)  # they were above the value that is replaced

    def most_above(self, tangents: Array) -> tuple[float, Array]:
        """c: the most by which the first period's value exceeds the least of `tangents`, in any state.

        Also returns the points at which it exceeds each tangent most.
        """
        split, priced = self.splits[0], np.arange(len(self.model.initial))
        solver = highs.Highs(split.program_in_box(self.all_cuts(0), self.model.shared(lasting_box)))
        greatest, points = -np.inf, [np.zeros((0, split.width))]
        for tangent in tangents:
            solver.set_cost(tangent[split.state], priced)
            try:
                found = solver.solve()
            except SolveError as error:
                if error.status != "unbounded":
                    raise
                greatest = np.inf
                continue
            greatest = max(greatest, -float(found.objective) - tangent[0])
            points.append(np.r_[1.0, found.x[: split.width - 1]])
        return greatest, np.vstack(points)


class Chains(ForwardPasses):
    """Paths that run on from season to season. Trial points are a slowly renewed sample of where they went.

    Old cuts are not kept, so some points stay fixed around the plan for mean noise. Their cuts fence off the
    states that the policy should avoid. A quarter of the paths follow the `rule`, once there is one.
    """

    def __init__(self, values: SeasonValues, training: Training) -> None:
        super().__init__(values, training, shared=False)
        whole, season = training.model, self.model.horizon
        margin = season * -(-(2 * max(stage.delay for stage in whole.distinct_stages) + 2) // season)
        window = whole.finite(2 * margin + season)
        mean = window.noise.mean()
        if training.paths is not None:
            mean = np.array(
                [training.paths.noise[:, t % season :: season].mean(axis=(0, 1)) for t in range(len(mean))]
            )
        self.home = mean_plan(window, mean)[margin : margin + season]
        given = training.paths
        self.box = self.model.shared(lasting_box) if given is None else lasting_box(self.model, given)
        self.fences = [self._fence(t, NEAR) for t in range(season)]
        self.points = [np.zeros((0, split.width)) for split in values.splits]
        self.ends = np.repeat(self.home[0], 8 * FEWEST_POINTS, axis=0)  # where the paths now are
        self.passes = 0
        self.envelopes: dict[int, Envelope] = {}
        self.whole = [each[:0] for each in self.points]  # the latest that Lagrangian cuts rested on

    def advance(self, count: int) -> None:
        """Run the paths through a season, and renew the trial points on the way to `count` of them."""
        values, paths, season = self.values, len(self.ends), self.model.horizon
        scale, points = np.sqrt(0.3 * self._scatter_scales(paths)), self.ends  # wider, as no old cut helps
        # At first the cuts know too little to be followed far.
        reach = min((self.passes * season / 20) ** 2, 2.0) * self.model.units.action
        restarted = self.rng.random((paths, 1)) < 1 / (1 + self.passes * season / 5) ** 2
        points = np.where(restarted, self.home[0], points)
        points[0, values.splits[0].state] = self.model.initial
        for t, split in enumerate(values.splits):
            action, planned = (
                points[:, split.stage.columns.action],
                self.home[t][:, split.stage.columns.action],
            )
            action[:] = np.clip(action, planned - reach, planned + reach)
            if t in self.envelopes:
                points[:] = self.envelopes[t].made_whole(points)
            if self.rule is not None:
                action[1::4] = self.rule.wanted(t, points[1::4, split.state], points[1::4, split.memory])
            points = self._scattered(t, points, np.maximum(scale, 1e-12))
            kept = int(len(self.points[t]) * (1 - max(min(RENEWED * season, 0.25), 2 / (2 + self.passes))))
            old = self.rng.permutation(self.points[t])[: max(min(kept, count - 1), 0)]
            self.points[t] = np.vstack([old, points[:1], self.rng.permutation(points[1:])])[:count]
            if t in values.backups:
                own = values.outcomes[t]
                drawn = own.drawn(points, self.rng.choice(len(own), paths, p=own.probability))
                points = values.backups[t].solve(points, *drawn).following
            else:
                points = np.repeat(self.home[(t + 1) % season], paths, axis=0)
        self.ends, self.passes = points, self.passes + 1

    def charge_setups(self, work: float) -> None:
        """From now on, decide in whole set-ups and make Lagrangian cuts, for about this `work` in a pass."""
        periods = [t for t, split in enumerate(self.values.splits) if len(split.stage.setup_of)]
        self.envelopes = {t: Envelope(self.values, t, self.box, work / len(periods)) for t in periods}
        self.fences = [np.vstack([fence, self._fence(t, FAR)]) for t, fence in enumerate(self.fences)]

    def trial_points(self, t: int) -> Iterator[Array]:
        yield np.vstack([self.fences[t], self.points[t], self.whole[t]])
        if envelope := self.envelopes.get(t):
            found = envelope.tighten(self.points[t][-PATHS:])
            self.whole[t] = np.vstack([found, envelope.support, self.whole[t]])[: 4 * FEWEST_POINTS]

    def tangents(self) -> Array:
        """Of the first period's value, near the middle of the paths: later cuts must surround each slope."""
        split = self.values.splits[0]
        states = self.ends[1 : 1 + TANGENTS, split.state]
        program, middle = self.values.decision_program(0), states.mean(axis=0)
        if not self.envelopes:
            return program.tangents(0.7 * states + 0.3 * middle)
        # With set-ups the value still rises where the paths are, so h must be seen to fall beyond them.
        states = np.clip(middle + 2 * (states - middle), *self.box)
        rows, whole = program.tangents(states), self.values.all_cuts(0).lagrangian
        rows = rows if whole is None else np.vstack([rows, whole])
        return rows[np.unique((rows[:, :1] + rows[:, split.state] @ states.T).argmin(axis=0))]

    def _fence(self, t: int, powers: tuple[float, float]) -> Array:
        split, count = self.values.splits[t], min(8 * len(self.model.initial) + 8, 2 * FEWEST_POINTS)
        points, scale = np.repeat(self.home[t], count, axis=0), 10 ** self.rng.uniform(*powers, (count, 1))
        moved = points[:, split.state] + scale * self.model.units.state * self.rng.normal(
            size=(count, len(self.model.initial))
        )
        points[:, split.state] = np.clip(moved, *self.box)
        return self._scattered(t, points, scale)


class GrowingRounds:
    """Rounds of passes, each with more trial points than the last.

    Attributes:
        gain: The latest round's mean reward per period under the cuts, as the paths saw it.
        bound: The least bound on that mean of any round; infinite if none was found or `bounded` is false.
    """

    def __init__(
        self, chains: Chains, values: SeasonValues, options: Options, bounded: bool, lagrangian: bool
    ) -> None:
        self.lagrangian = lagrangian
        self.chains, self.values, self.options, self.bounded = chains, values, options, bounded
        self.passes = max(-(-PERIODS // values.model.horizon), 4)  # after h is set
        self.count, self.gain, self.bound = 0, np.inf, np.inf

    def run(self, count: int) -> None:
        """One round, with `count` trial points in each period."""
        values, chains, season = self.values, self.chains, self.values.model.horizon
        warming = self.passes // (3 if self.count else 1) + 1
        if self.options.iterations is not None:
            left = max(self.options.iterations - chains.passes, 1)
            warming, self.passes = min(warming, left // 2), min(self.passes, left - min(warming, left // 2))
        for each in np.geomspace(self.count or count, count, warming + 1)[1:]:
            self._pass(round(each))
            if self.lagrangian and not chains.envelopes and 2 * chains.passes >= warming:
                chains.charge_setups(self.options.allowed_work / (2 * self.passes))
        if warming and self.bounded:
            values.end = chains.tangents()
        tangents = np.zeros((1, values.splits[0].width)) if values.end is None else values.end
        starts_from_h = self.bounded and (warming > 0 or not self.count)
        rises, fence = [], chains.fences[0]
        for done in range(1, self.passes + 1):
            rises.append(self._pass(count))
            # The last passes each give a bound, and the next is also cut where that one was loosest.
            if starts_from_h and self.passes - done in (0, 1, 3, 6):
                most, loosest = values.most_above(tangents)
                self.bound = min(self.bound, most / (done * season))
                chains.fences[0] = np.vstack([chains.fences[0], loosest])
        self.count, self.gain, chains.fences[0] = count, float(np.median(rises)) / season, fence

    def _pass(self, count: int) -> float:
        """Returns the rise in the value of the first period's trial points."""
        values, chains = self.values, self.chains
        chains.advance(count)
        sample = chains.points[0][:FEWEST_POINTS]
        before = values.at(0, sample) if len(values.stores[0].cuts) else 0.0
        for t in reversed(range(values.model.horizon)):
            for points in chains.trial_points(t):
                values.add_cuts(t, points)
        return float(np.median(values.at(0, sample) - before))


def iterate_seasons(rounds: GrowingRounds, model: Model, guide: Callable[[], OrderUpTo | None]) -> str:
    """Run rounds until the gain has settled or the work is spent, and say which.

    If two rounds have not settled it, `guide` is asked for a rule.
    """
    options, values, most = rounds.options, rounds.values, rounds.options.cuts or MOST_POINTS
    count = min(FEWEST_POINTS, most)
    with progress_bar("sddp"):
        while True:
            began, gain = values.work, rounds.gain
            rounds.run(count)
            fall = share_of(abs(gain - rounds.gain) * model.horizon, rounds.gain * model.horizon, model)
            if options.iterations is not None and rounds.chains.passes >= options.iterations:
                return "the iteration limit"
            if fall <= max(tolerance(options, values.work), 5 * options.tolerance):
                return "a settled mean per period"
            # The work of a round grows with at most the square of its points.
            room = np.inf if options.iterations else (options.most_work - values.work) / (values.work - began)
            growth = np.sqrt(room) if 1 < room < 36 else 3.0
            if room < 1.5 or (count == most and options.iterations is None):
                return "the limit on work" if room < 1.5 else "the limit on cuts"
            count = min(int(growth * count), most)
            if np.isfinite(fall) and rounds.chains.rule is None:
                rounds.chains.rule = guide()
