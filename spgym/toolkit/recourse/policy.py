"""What the recourse policies share: plan on a tree, act, and plan again from each episode's own state."""

import contextlib
from collections.abc import Hashable
from typing import Literal

import numpy as np
from pydantic import Field

from ...arrays import Array, Indices
from ...errors import InputError, SolveError
from ...model.extensive import action_of
from ...model.tree import ScenarioTree
from ...policy.base import Policy, Training
from ...simulation.episodes import Episodes, Situation
from ..benders.cut_pool import CutPool
from ..benders.root import Solver, mean_decision, obstacle, solve_root
from ..deterministic import LONG_HORIZON, PathPlanner, default_lookahead
from ..risk import Risk
from ..trees.program import TreeProgram
from .outlook import Outlook

REHEARSALS = 300  # episodes at whose states cuts are made
INTEGER_REHEARSALS = 40  # where each decision is a mixed-integer program
FEW_REHEARSALS = 5  # enough to find a typical state
PATIENCE = 1000  # over all trees: states in a row that must need no new cut
LEAST_PATIENCE, MOST_PATIENCE = 4, 100  # for one tree


class RecoursePolicy(Policy):
    """Subclasses give the tree of each period. Periods whose futures look alike share a tree and its cuts."""

    class Options(Policy.Options, Risk):
        lookahead: int | None = Field(
            None, ge=1, description="periods planned: all, or 12 if the horizon is over 24"
        )
        solver: Solver = Field("auto", description="the extensive form, the L-shaped method, or what suits")
        tolerance: float = Field(
            1e-3, ge=1e-7, lt=1, description="the relative gap allowed when a later period is solved by cuts"
        )
        verify: bool | None = Field(
            None, description="prove that gap for every decision: by default, unless the horizon is over 24"
        )
        later_integers: Literal["planned", "exact"] = Field(
            "planned",
            description="planned: later set-ups follow the plan for the mean, and other integers relax",
        )

    options: Options
    chunk = 100
    feedback = True

    def tree(self, training: Training, now: Situation, end: int) -> ScenarioTree:
        """The outcomes of the periods from `now`, a typical episode, to `end`."""
        raise NotImplementedError

    def worth(self, end: int) -> Array | None:
        """The value of each entry of the state with which period `end` begins."""
        return None

    def lookahead(self) -> int | None:
        return default_lookahead(self.model, self.options.lookahead)

    def learn(self, training: Training) -> None:
        model = self.model
        first = self.outlook(training, Situation.initial(model))
        reason = obstacle(first.model, first.tree, self.options)
        if reason and self.options.solver == "l-shaped":
            raise InputError(f"{self.name}: solver=l-shaped cannot be used where {reason}")
        best = solve_root(first.model, first.tree, self.options, model.initial, self.options.solver)
        self.predicted = model.sign * best.value
        if best.bound - best.value > 1e-5 * max(abs(best.value), 1.0):
            self.notes.append(
                "set-ups were found by local search; the optimum is no better than "
                f"{model.sign * best.bound:,.6g}, and solver=extensive finds it"
            )
        self.learnt |= {"first": best.decision, "plans": [first.plain()], "plan_of": [0] * model.horizon}
        if self.options.lookahead is None and model.horizon > LONG_HORIZON:
            self.notes.append(f"plans {self.lookahead()} periods ahead")
        if first.setups is not None:
            self.notes.append(
                "later set-ups are those of the plan for mean demand; other later integers are relaxed"
            )
        if self.choices():
            self._rehearse(training, by_cuts=not reason and self.options.solver != "extensive")

    def start(self, rng: np.random.Generator) -> None:
        for kept in self.cache.values():
            if isinstance(kept, TreeProgram):
                kept.forget()

    def act(self, situation: Situation) -> Array:
        stage = self.model.stages[situation.period]
        if (stage.low == stage.high).all():
            return action_of(stage, stage.low)
        if situation.period == 0 and (situation.state == self.model.initial).all():
            return action_of(stage, self.learnt["first"])
        # Episodes that are in the same position are solved once.
        _, distinct, twin = np.unique(_position(situation), axis=0, return_index=True, return_inverse=True)
        order = np.argsort(distinct)
        return action_of(stage, self.decide(situation.take(distinct[order]))[np.argsort(order)[twin.ravel()]])

    def decide(self, now: Situation) -> Array:
        """The root's decision for each episode."""
        index = self.learnt["plan_of"][now.period]
        plan, outlook = self.learnt["plans"][index], self._outlook(index)
        if now.period == 0:
            problem = outlook.model, outlook.tree, self.options
            return np.array(
                [solve_root(*problem, state, self.options.solver).decision for state in now.state]
            )
        noise = outlook.noise(now.period, now.memory, now.history)
        if "cuts" in plan:
            with contextlib.suppress(
                SolveError
            ):  # the extensive form avoids an infeasible subtree, or explains it
                return self._by_cuts(index, now, noise)
        if ("program", index) not in self.cache:
            self.cache["program", index] = TreeProgram(outlook.model, outlook.tree, self.options)
        program = self.cache["program", index]
        inputs = (
            program.form.inputs(s[None], own if own.size else None)[0]
            for s, own in zip(now.state, noise, strict=True)
        )
        return np.array([program.solve(each)[0][program.first] for each in inputs])

    def choices(self) -> list[int]:
        """The periods after the first in which there is anything to decide."""
        return [t for t, stage in enumerate(self.model.stages) if t and (stage.low < stage.high).any()]

    def outlook(self, training: Training, now: Situation) -> Outlook:
        model, t = self.model, now.period
        end = model.window_end(t, self.lookahead())
        tree = self.tree(training, now, end)
        centre, setups = np.array(model.noise.forecast(t, now.memory, now.history, end - t)[0]), None
        if self.options.later_integers == "planned" and model.integer_periods[t + 1 : end].any():
            planner = PathPlanner(model, t, centre, now.state[0])
            plan = planner.solve(now.state, centre[None])[0][0]
            setups = np.array([plan[each[0, model.action_fields.size :]] for each in planner.form.decisions])
        return Outlook(model, tree, centre, self.worth(end), setups)

    def _rehearse(self, training: Training, by_cuts: bool) -> None:
        """Play some episodes, growing each period's tree and making cuts at the states that they reach."""
        model = self.model
        count = INTEGER_REHEARSALS if model.integer_periods[1:].any() else REHEARSALS
        count = count if by_cuts else FEW_REHEARSALS
        episodes = Episodes(model, training.scenarios(count, "rehearsal")[:count])
        keys = {t: self._likeness(training, t) for t in self.choices()}
        patience = min(max(PATIENCE // len(set(keys.values())), LEAST_PATIENCE), MOST_PATIENCE)
        plans, known = self.learnt["plans"], dict[Hashable, int]()
        for t in range(max(keys) + 1):
            now = episodes.situation()
            if t not in keys:
                episodes.step(self.act(now))
                continue
            typical, fresh = _typical(now), keys[t] not in known
            if fresh:
                known[keys[t]] = len(plans)
                plans.append(self.outlook(training, typical).plain())
            index = self.learnt["plan_of"][t] = known[keys[t]]
            decision = None
            if by_cuts and (fresh or "cuts" in plans[index]):
                shuffled = training.rng("order", t).permutation(
                    np.unique(_position(now), axis=0, return_index=True)[1]
                )
                decision = self._make_cuts(index, now, shuffled, patience if fresh else LEAST_PATIENCE)
            if t < max(keys):
                episodes.step(self.act(now) if decision is None else action_of(model.stages[t], decision))
        if by_cuts and not self._verifies():
            self.notes.append("later decisions come from cuts, and are verified only in unusual states")

    def _make_cuts(self, index: int, now: Situation, order: Indices, patience: int) -> Array | None:
        """Add to a plan's cuts, and return the decisions that they lead to; None where cuts fail."""
        plan, outlook, position = self.learnt["plans"][index], self._outlook(index), _position(now)
        noise = outlook.noise(now.period, now.memory, now.history)
        if obstacle(outlook.model, outlook.tree, self.options):
            return None
        try:
            if "cuts" not in plan:
                state = _typical(now).state[0]
                typical = np.r_[1.0, state, mean_decision(outlook.model, outlook.tree, state)]
                plan |= {"typical": typical, "cuts": None, "seen": position[[0, 0]]}
            pool = self._pool(index)
            pool.train(now.state[order], noise[order], self.options.tolerance / 20, patience)
            seen = np.vstack([plan["seen"], position])
            plan |= {"cuts": pool.cuts, "seen": np.array([seen.min(axis=0), seen.max(axis=0)])}
            return pool.propose(now.state, noise)[0]
        except SolveError:
            plan.pop("cuts", None)
            return None

    def _by_cuts(self, index: int, now: Situation, noise: Array) -> Array:
        pool, tolerance = self._pool(index), self.options.tolerance
        if self._verifies():
            return pool.solve(now.state, noise, tolerance)[0]
        (low, high), position = self.learnt["plans"][index]["seen"], _position(now)
        margin = 0.25 * (high - low) + 1e-6 * (1 + np.abs(high))
        unusual = ((position < low - margin) | (position > high + margin)).any(axis=1)
        decisions = pool.propose(now.state, noise)[0]
        if unusual.any():
            decisions[unusual] = pool.solve(now.state[unusual], noise[unusual], tolerance)[0]
        return decisions

    def _verifies(self) -> bool:
        return self.model.horizon <= LONG_HORIZON if self.options.verify is None else self.options.verify

    def _likeness(self, training: Training, t: int) -> Hashable:
        """Equal for periods whose plans have the same stages, law of noise and last values."""
        model, end = self.model, self.model.window_end(t, self.lookahead())
        if training.paths is not None:
            return t
        memory, history = np.zeros((1, model.noise.memory_size)), model.noise.mean()[None, :t]
        draws = model.noise.futures(t, memory, history, 32, training.rng("likeness"), end - t)
        arrays = draws, model.noise.forecast(t, memory, history, end - t), self.worth(end)
        return model.stages[t:end], *(None if each is None else each.tobytes() for each in arrays)

    def _outlook(self, index: int) -> Outlook:
        if ("outlook", index) not in self.cache:
            self.cache["outlook", index] = Outlook.restored(self.model, self.learnt["plans"][index])
        return self.cache["outlook", index]

    def _pool(self, index: int) -> CutPool:
        if ("pool", index) not in self.cache:
            plan, outlook = self.learnt["plans"][index], self._outlook(index)
            self.cache["pool", index] = CutPool(
                outlook.model, outlook.tree, self.options, plan["typical"], plan["cuts"]
            )
        return self.cache["pool", index]


def _position(now: Situation) -> Array:
    """All that a decision depends on. The constant keeps it from being empty."""
    return np.c_[np.ones(len(now)), now.state, now.memory]


def _typical(now: Situation) -> Situation:
    """One episode with the mean state, whose noise so far has been as expected."""
    history = now.model.noise.mean()[None, : now.period]
    return Situation(now.model, now.period, now.state.mean(axis=0)[None], history, 0 * now.memory[:1])
