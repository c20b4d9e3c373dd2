"""What the recourse policies share: plan on a tree, act, and plan again from each episode's own state."""

import contextlib
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ...arrays import Array, Indices
from ...errors import InputError, SolveError
from ...model.extensive import action_of
from ...model.tree import ScenarioTree
from ...policy.base import Policy, Training
from ...processes import stream
from ...simulation.episodes import Episodes, Situation
from ..benders.lshaped import SEARCH_TOLERANCE
from ..benders.root import Solver, decomposes, mean_decision, obstacle, solve_root
from ..benders.shared_cuts import MOST_CUTS, SharedCuts
from ..benders.subtrees import signature
from ..deterministic import PathPlanner
from ..risk import Risk
from ..trees.program import TreeProgram
from ..window import Window, WindowOptions
from .lookahead import LookaheadModel

TRAINING_EPISODES = 300  # at whose states cuts are made: about what fills a store
INTEGER_EPISODES = 40  # fewer where each decision is a mixed-integer program
TYPICAL_EPISODES = 5  # without cuts, enough to find a typical state
PATIENCE = 1000  # over all trees: states in a row that must need no new cut, so that few in 1,000 would
LEAST_PATIENCE, MOST_PATIENCE = 4, 100  # for one tree; the most leaves 200 episodes to learn from
TRAINING_MARGIN = 20  # cuts are made to this share of the tolerance, so that they meet it at other states
USUAL_MARGIN = 0.25  # of the range of the training states: how far beyond it cuts are still trusted


class RecoursePolicy(Policy):
    """A policy that solves a scenario tree in each period. A subclass gives `tree`.

    It has the options of `two-stage`, but for `scenarios`. Fitting solves the first tree. It then plays some
    training episodes, grows each later period's tree, and makes cuts at the states reached. Periods whose
    futures look alike share a tree and its cuts. To act is to maximise over those cuts, and to go on with the
    L-shaped method where they may not be enough. Trees that cuts cannot describe are solved whole.

    Args:
        **options: Values for the fields of `Options`.
    """

    class Options(Policy.Options, WindowOptions, Risk):
        fresh: bool = Field(False, description="sample a new tree for every decision of every episode; slow")
        solver: Solver = Field("auto", description="the extensive form, the L-shaped method, or what suits")
        tolerance: float = Field(
            1e-3, ge=1e-7, lt=1, description="the relative gap allowed when a later period is solved by cuts"
        )
        verify: bool | None = Field(
            None, description="prove that gap for every decision: by default, unless training showed no need"
        )
        later_integers: Literal["planned", "exact"] = Field(
            "planned",
            description="planned: later set-ups follow the plan for the mean, and other integers relax",
        )

    options: Options
    chunk = 100
    feedback = True
    version = 2

    def tree(self, training: Training, now: Situation, end: int) -> ScenarioTree:
        """The tree to plan on.

        Args:
            training: The source of scenarios and random numbers.
            now: One episode, typical of its period.
            end: The period before which the tree stops.

        Returns:
            A `ScenarioTree` of the periods from `now.period` to `end - 1`.
        """
        raise NotImplementedError

    def worth(self, end: int) -> Array | None:
        """The method's own value of each entry of the state with which period `end` begins."""
        return None

    def choose_window(self) -> Window:
        """The `Window` that plans cover. By default, that of the options `lookahead` and `end_value`."""
        window = Window.choose(self.model, self.options.lookahead, self.options.end_value)
        self.warnings += window.warnings()
        return window

    @property
    def window(self) -> Window:
        if "window" not in self.cache:
            self.cache["window"] = Window.restored(self.model, self.learnt["window"])
        return self.cache["window"]

    @property
    def own_trees(self) -> bool:
        """Whether each episode gets trees of its own, so that there is nothing to prepare.

        :meta private:
        """
        return self.options.fresh

    @property
    def predicts_mean(self) -> bool:  # type: ignore[override]
        """Later decisions see more of the future in a tree than they will in fact.

        :meta private:
        """
        return self.aims_at_mean and not self._choices()

    def learn(self, training: Training) -> None:
        model = self.model
        if self.options.fresh and training.paths is not None:
            raise InputError(f"{self.name}: fresh=true samples its own trees, so it takes no training paths")
        self.learnt |= {"window": self.choose_window().plain(), "seed": training.seed}
        self.notes += self.window.notes()
        first = self.lookahead_model(training, Situation.initial(model))
        reason = obstacle(first.model, first.tree, self.options)
        if reason and self.options.solver == "l-shaped":
            raise InputError(f"{self.name}: solver=l-shaped cannot be used where {reason}")
        best = solve_root(first.model, first.tree, self.options, model.initial, self.options.solver)
        self.predicted = model.sign * best.value if self.window.whole else None
        if best.bound - best.value > SEARCH_TOLERANCE * max(abs(best.value), model.units.money):
            bound = f"the optimum is no better than {model.sign * best.bound:,.6g}, and " * self.window.whole
            self.notes.append(f"set-ups were found by local search; {bound}solver=extensive is exact")
        self.learnt |= {"first": best.decision, "plans": [first.plain()], "plan_of": [0] * model.horizon}
        if first.setups is not None:
            self.notes.append(
                "later set-ups are those of the plan for mean demand; other later integers are relaxed"
            )
        if self._choices() and not self.own_trees:
            self._prepare(training, by_cuts=not reason and self.options.solver != "extensive")

    def migrate(self, learnt: dict[str, Any], version: int) -> dict[str, Any]:
        window = Window.of_version_1(self.model, self.options.lookahead)
        # That version trusted its cuts just where it chose a window.
        trusted = Window.of_version_1(self.model, None).periods < self.model.horizon
        plans = [plan | {"converged": trusted} for plan in learnt.get("plans", [])]
        return learnt | {"window": window.plain(), "plans": plans}

    def start(self, rng: np.random.Generator) -> None:
        self.cache["rng"] = rng
        self.cache.pop("last program", None)
        for kept in self.cache.values():
            if isinstance(kept, TreeProgram):
                kept.forget()

    def act(self, situation: Situation) -> Array:
        stage = self.model.stages[situation.period]
        if (stage.low == stage.high).all():
            return action_of(stage, stage.low)
        if self.options.fresh:
            return action_of(stage, self._decide(situation))
        if situation.period == 0 and (situation.state == self.model.initial).all():
            return action_of(stage, self.learnt["first"])
        # Episodes that are in the same position are solved once.
        _, distinct, twin = np.unique(_position(situation), axis=0, return_index=True, return_inverse=True)
        order = np.argsort(distinct)
        return action_of(
            stage, self._decide(situation.take(distinct[order]))[np.argsort(order)[twin.ravel()]]
        )

    def _decide(self, now: Situation) -> Array:
        """The root's decision for each episode."""
        if self.own_trees:
            return np.array([self._on_own_tree(now.take(slice(i, i + 1))) for i in range(len(now))])
        index = self.learnt["plan_of"][now.period]
        plan, ahead = self.learnt["plans"][index], self._plan(index)
        if now.period == 0:
            problem = ahead.model, ahead.tree, self.options
            return np.array(
                [solve_root(*problem, state, self.options.solver).decision for state in now.state]
            )
        noise = ahead.noise(now.period, now.memory, now.history)
        if "cuts" in plan:
            with contextlib.suppress(SolveError):  # the extensive form avoids it, or explains it
                return self._by_cuts(index, now, noise)
        if ("program", index) not in self.cache:
            self.cache["program", index] = TreeProgram(ahead.model, ahead.tree, self.options)
        program = self.cache["program", index]
        return np.array(
            [program.decide(s, own if own.size else None) for s, own in zip(now.state, noise, strict=True)]
        )

    def lookahead_model(self, training: Training, now: Situation) -> LookaheadModel:
        """Grow the tree for `now`, a single episode, and settle what it assumes.

        :meta private:
        """
        t, end = now.period, self.window.end(now.period)
        model, tree = self.window.model_at(t), self.tree(training, now, end)
        centre, setups = np.array(model.noise.forecast(t, now.memory, now.history, end - t)[0]), None
        if self.options.later_integers == "planned" and model.integer_periods[t + 1 : end].any():
            planner = PathPlanner(model, t, centre, now.state[0])
            plan = planner.solve(now.state, centre[None])[0][0]
            setups = [plan[each[0, model.action_fields.size :]] for each in planner.form.decisions]
        return LookaheadModel(model, tree, centre, self.worth(end), setups)

    def _plan(self, index: int) -> LookaheadModel:
        """One of the lookahead models that fitting prepared."""
        if ("plan", index) not in self.cache:
            plain = self.learnt["plans"][index]
            self.cache["plan", index] = LookaheadModel.restored(self.window.model_at(plain["start"]), plain)
        return self.cache["plan", index]

    def _choices(self) -> list[int]:
        """The periods after the first in which there is anything to decide."""
        return [t for t, stage in enumerate(self.model.stages) if t and (stage.low < stage.high).any()]

    def _on_own_tree(self, now: Situation) -> Array:
        seed, options, t = self.learnt["seed"], self.options, now.period
        if options.fresh:
            seed = int(self.cache.setdefault("rng", stream(seed, "fresh")).integers(2**63))
        ahead = self.lookahead_model(Training(self.model, seed), now)
        model, tree = ahead.model, ahead.tree
        if not options.fresh or decomposes(model, tree, options, options.solver):
            return solve_root(model, tree, options, now.state[0], options.solver).decision
        # Successive samples mostly differ in their right-hand sides alone.
        shape = model.stages[t : t + tree.depth], signature(model, tree)
        if self.cache.get("last program", [None])[0] != shape:
            self.cache["last program"] = shape, TreeProgram(model, tree, options)
        return self.cache["last program"][1].decide(now.state[0], np.concatenate(tree.noise))

    def _prepare(self, training: Training, by_cuts: bool) -> None:
        """Play some episodes, growing each period's tree and making cuts at the states that they reach."""
        model = self.model
        count = INTEGER_EPISODES if model.integer_periods[1:].any() else TRAINING_EPISODES
        count = count if by_cuts else TYPICAL_EPISODES
        episodes = Episodes(model, training.scenarios(count, "rehearsal")[:count])
        keys = {t: self._likeness(training, t) for t in self._choices()}
        patience = min(max(PATIENCE // len(set(keys.values())), LEAST_PATIENCE), MOST_PATIENCE)
        plans, known = self.learnt["plans"], dict[Hashable, int]()
        for t in range(max(keys) + 1):
            now = episodes.situation()
            if t not in keys:
                episodes.step(self.act(now))
                continue
            new = keys[t] not in known
            if new:
                known[keys[t]] = len(plans)
                plans.append(self.lookahead_model(training, _typical(now)).plain())
            index = self.learnt["plan_of"][t] = known[keys[t]]
            decision = None
            if by_cuts and (new or "cuts" in plans[index]):
                shuffled = training.rng("order", t).permutation(
                    np.unique(_position(now), axis=0, return_index=True)[1]
                )
                needed = LEAST_PATIENCE if plans[index].get("converged") else patience
                decision = self._make_cuts(index, now, shuffled, needed)
            if t < max(keys):
                episodes.step(self.act(now) if decision is None else action_of(model.stages[t], decision))
        if self.options.verify is False and any(len(plan.get("cuts", ())) >= MOST_CUTS for plan in plans):
            self.warnings.append(
                f"later decisions come from {MOST_CUTS} cuts that had not converged. Try without verify=false"
            )

    def _make_cuts(self, index: int, now: Situation, order: Indices, patience: int) -> Array | None:
        """Add to a plan's cuts, and return the decisions that they lead to; None where cuts fail."""
        plan, ahead, position = self.learnt["plans"][index], self._plan(index), _position(now)
        noise = ahead.noise(now.period, now.memory, now.history)
        if obstacle(ahead.model, ahead.tree, self.options):
            return None
        try:
            if "cuts" not in plan:
                state = _typical(now).state[0]
                typical = np.r_[1.0, state, mean_decision(ahead.model, ahead.tree, state)]
                plan |= {"typical": typical, "cuts": None, "seen": position[[0, 0]], "converged": False}
            shared, tolerance = self._shared_cuts(index), self.options.tolerance / TRAINING_MARGIN
            plan["converged"] |= shared.train(now.state[order], noise[order], tolerance, patience)
            seen = np.vstack([plan["seen"], position])
            plan |= {"cuts": shared.store.cuts, "seen": np.array([seen.min(axis=0), seen.max(axis=0)])}
            return shared.propose(now.state, noise)[0]
        except SolveError:
            plan.pop("cuts", None)
            return None

    def _by_cuts(self, index: int, now: Situation, noise: Array) -> Array:
        plan, shared, options = self.learnt["plans"][index], self._shared_cuts(index), self.options
        if not plan["converged"] if options.verify is None else options.verify:
            return shared.solve(now.state, noise, options.tolerance)[0]
        (low, high), position = plan["seen"], _position(now)
        margin = USUAL_MARGIN * (high - low)
        unusual = ((position < low - margin) | (position > high + margin)).any(axis=1)
        decisions = shared.propose(now.state, noise)[0]
        if unusual.any():
            decisions[unusual] = shared.solve(now.state[unusual], noise[unusual], options.tolerance)[0]
        return decisions

    def _likeness(self, training: Training, t: int) -> Hashable:
        """Equal for periods whose plans have the same stages, law of noise and last values."""
        model, end = self.model, self.window.end(t)
        if training.paths is not None:
            return t
        memory, history = np.zeros((1, model.noise.memory_size)), model.noise.mean()[None, :t]
        draws = model.noise.futures(t, memory, history, 32, training.rng("likeness"), end - t)
        arrays = draws, model.noise.forecast(t, memory, history, end - t), self.worth(end)
        return self.window.stages(t), *(None if each is None else each.tobytes() for each in arrays)

    def _shared_cuts(self, index: int) -> SharedCuts:
        if ("cuts", index) not in self.cache:
            plan, ahead = self.learnt["plans"][index], self._plan(index)
            self.cache["cuts", index] = SharedCuts(
                ahead.model, ahead.tree, self.options, plan["typical"], plan["cuts"]
            )
        return self.cache["cuts", index]


def _position(now: Situation) -> Array:
    """All that a decision depends on. The constant keeps it from being empty."""
    return np.c_[np.ones(len(now)), now.state, now.memory]


def _typical(now: Situation) -> Situation:
    """One episode with the mean state, whose noise so far has been as expected."""
    history = now.model.noise.mean()[None, : now.period]
    return Situation(now.model, now.period, now.state.mean(axis=0)[None], history, 0 * now.memory[:1])
