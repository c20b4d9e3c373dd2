"""Plan on a partition of the noise that is refined until the optimum is bracketed (Gose 2013, ch. 3 to 5)."""

import dataclasses
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field, PositiveInt

from spgym.arrays import Array, Indices
from spgym.errors import InputError
from spgym.model import Model
from spgym.model.extensive import ExtensiveForm, stage_nonzeros
from spgym.policy.base import Policy, Training
from spgym.simulation.episodes import Situation
from spgym.solvers.batch import BatchLP
from spgym.toolkit.deterministic import LONG_HORIZON, PathPlanner

from . import history
from .multistage import bound_multistage, first_integers, grow_partition
from .partition import Partition
from .shocks import Shocks
from .two_stage import DEFAULT_METHOD, BoundingResult, bound_two_stage, is_triangular

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

LOOKAHEAD = 4  # the dissertation's window
ITERATIONS = 256
INTEGER_WORK = 10_000  # by default, the most cells times the square of the number of integer decisions
# Default sizes, in nonzeros: of the program that gives the bounds, and of all that one episode solves later.
FIRST_SIZE, LATER_SIZE, LEAST_SIZE = 120_000, 50_000, 800


class SequentialBounding(Policy):
    """Split the noise into cells where the error is largest, and plan on their means, with certain bounds.

    `history()` gives the bounds on the optimum after each solve, and `plot()` draws them.
    """

    class Options(Policy.Options):
        duals: (
            Literal[
                "global",
                "lp-relaxation",
                "complementary-slackness",
                "disjunctive",
                "restricted-recourse",
                "triangular",
            ]
            | None
        ) = Field(None, description="how duals are bounded: restricted-recourse for one period, else global")
        optimized_outcomes: bool = Field(True, description="for one period, also choose each cell's point")
        tolerance: float = Field(0.01, ge=0, description="stop at this gap between the bounds")
        iterations: int | None = Field(
            None, ge=1, description="the most splits, plus one: 256, or fewer if large"
        )
        time_limit: float | None = Field(
            None, gt=0, description="seconds after which no further solve begins"
        )
        growth: float = Field(
            1.0, ge=0, description="solve again once the iterations have grown by this share"
        )
        selection: Literal["error", "random"] = Field(
            "error", description="split at the largest error term, or at one drawn in proportion"
        )
        branching: PositiveInt | list[PositiveInt] | None = Field(
            None, description="a fixed number of branches for every node, or for those of each period"
        )
        independent: bool = Field(False, description="plan as if periods were independent")
        lookahead: int | None = Field(
            None, ge=1, description="periods planned: all, or 4 if the horizon is over 24"
        )
        later_iterations: int | None = Field(
            None, ge=1, description="for the trees that are solved in every episode; by default, by size"
        )

    options: Options
    needs = ("independent shocks", "linear memory")

    def refusal(self, model: Model) -> str | None:
        method = self.options.duals
        if model.horizon > 1 and method not in (None, "global"):
            return f"duals={method} needs a single period, but it has {model.horizon}; use duals=global"
        if method == "triangular" and not is_triangular(model):
            return "duals=triangular needs triangular recourse, with a shortage and a surplus for each row"
        return super().refusal(model)

    def learn(self, training: Training) -> None:
        model, options = self.model, self.options
        shocks = Shocks(model, options.independent or model.horizon == 1, training.paths)
        found = self._bound(shocks, training)
        self.learnt = {"history": np.array(found.history.rows, dtype=float), "remembers": shocks.remembers}
        self.predicted = -model.sign * found.cost
        if shocks.exact and np.isfinite(found.history.lower):
            self.bound = 0.0 - model.sign * found.history.lower
        self.notes.append(self._interval(found.history.stop, shocks.exact))
        self.learnt["action"] = found.action
        if model.horizon == 1:
            return

        self._grow_trees(shocks, training)
        if self._end(0) < model.horizon:
            self.notes.append(f"plans {self._end(0)} periods ahead")
        else:
            self.learnt["trees"][0] = _packed(found.partition)
        if self._end(0) < model.horizon or model.integer_periods[1:].any():
            action, reward = self._plan(Situation.initial(model))
            self.learnt["action"], self.predicted = action[0], model.sign * float(reward[0])

    def act(self, situation: Situation) -> Array:
        model, t = self.model, situation.period
        if model.horizon == 1 or (t == 0 and (situation.state == model.initial).all()):
            return self.learnt["action"]
        if not model.stages[t].active.any():
            return np.zeros(model.action_fields.size)
        known = np.hstack([situation.state, situation.memory, np.zeros((len(situation), 1))])
        _, first, alike = np.unique(known, axis=0, return_index=True, return_inverse=True)
        return self._plan(situation.take(first))[0][alike.ravel()]

    def history(self) -> "pd.DataFrame":
        """The `lower` and `upper` bound on the optimum, in the problem's own sense, after each solve."""
        if "history" not in self.learnt:
            raise InputError(f"the policy {self.name} is not fitted: call fit(problem) first")
        return history.frame(self.learnt["history"], self.model.sign)

    def plot(self) -> "Figure":
        """The history as a figure, to be saved with its `savefig`."""
        from matplotlib.figure import Figure

        bounds, figure = self.history(), Figure(figsize=(7, 4), layout="constrained")
        history.draw(figure.subplots(), bounds, self.model.sense)
        return figure

    def _bound(self, shocks: Shocks, training: Training) -> BoundingResult:
        model, options = self.model, self.options
        most = self._nodes(FIRST_SIZE) if options.iterations is None else np.inf
        iterations, rng = options.iterations or ITERATIONS, self._rng(training, "bounds")
        schedule = history.Schedule(iterations, options.tolerance, options.growth, options.time_limit)
        if model.horizon > 1:
            branching = options.branching if self._end(0) == model.horizon else None
            return bound_multistage(shocks, schedule, rng, branching, np.inf if branching else most)
        if options.iterations is None:  # branching on set-ups is what takes the time
            most = min(most, max(INTEGER_WORK // max(int(model.stages[0].integer.sum()), 1) ** 2, 2))
        cells = int(np.ravel(options.branching or min(iterations, most))[0])
        schedule = dataclasses.replace(schedule, iterations=cells)
        method = options.duals or DEFAULT_METHOD
        return bound_two_stage(shocks, schedule, method, options.optimized_outcomes, rng)

    def _grow_trees(self, shocks: Shocks, training: Training) -> None:
        """A tree for each period, grown along the mean-value plan, whose set-ups are kept too."""
        model, options = self.model, self.options
        mean = model.noise.mean()
        planner = PathPlanner(model, 0, mean, model.initial)
        x = planner.solve(model.initial[None], mean[None])[0][0]
        states = [model.initial, *(x[level[0]] for level in planner.form.states)]
        self.learnt["setups"] = [x[level[0, model.action_fields.size :]] for level in planner.form.decisions]
        size = max(LATER_SIZE / model.horizon, LEAST_SIZE)
        most = self._nodes(size) if options.later_iterations is None else np.inf
        iterations, memory = options.later_iterations or ITERATIONS, np.zeros(model.noise.memory_size)
        self.learnt["trees"] = []
        for t, stage in enumerate(model.stages):
            end, rng = self._end(t) if stage.active.any() else t + 1, self._rng(training, t)
            partition = grow_partition(
                shocks, t, end, states[t], memory, iterations, rng, options.branching, most
            )
            self.learnt["trees"].append(_packed(partition))

    def _plan(self, now: Situation) -> tuple[Array, Array]:
        """Each episode's action, and the expected reward of its tree."""
        t, model = now.period, self.model
        parent, means, probability = _unpacked(self.learnt["trees"][t])
        shocks = Shocks(model, independent=not self.learnt["remembers"])
        if t not in self.cache:
            tree = shocks.tree(t, parent, means, probability, np.zeros(model.noise.memory_size))
            self.cache[t] = self._program(ExtensiveForm(model, tree))
        form, batch = self.cache[t]
        inputs = form.inputs(now.state, np.concatenate(shocks.noise(t, parent, means, now.memory), axis=1))
        with form.explained():
            solution = batch.solve(form.rhs(inputs))
        return form.first_action(solution.x), form.value(solution.objective, inputs)

    def _program(self, form: ExtensiveForm) -> tuple[ExtensiveForm, BatchLP]:
        """Later set-ups are the mean-value plan's, and other later integers are relaxed."""
        low, high, integer = form.low.copy(), form.high.copy(), first_integers(form)
        for level, setups in zip(
            form.decisions[1:], self.learnt["setups"][form.tree.start + 1 :], strict=False
        ):
            columns = level[:, self.model.action_fields.size :]
            low[columns] = high[columns] = setups
        program = dataclasses.replace(
            form.program(self.model.initial), low=low, high=high, integer=integer if integer.any() else None
        )
        with form.explained():
            return form, BatchLP(program)

    def _interval(self, stop: str, exact: bool) -> str:
        last = self.history().iloc[-1]
        sides = [f"{words} {end:z,.2f}" for words, end in (("at least", last.lower), ("at most", last.upper))]
        known = [side for side, end in zip(sides, (last.lower, last.upper), strict=True) if np.isfinite(end)]
        claim = f"is {' and '.join(known)}" if known else "has no bounds"
        if np.isfinite(last.gap):
            claim += f", a gap of {last.gap:.2%}"
        what = "the optimum" if exact else "the optimum of the fitted model, not of the problem,"
        return f"{what} {claim} (iteration {last.iteration:,.0f}; {stop})"

    def _nodes(self, nonzeros: float) -> int:
        return max(int(nonzeros / max(map(stage_nonzeros, self.model.distinct_stages))), 2)

    def _rng(self, training: Training, key: int | str) -> np.random.Generator | None:
        return training.rng("selection", key) if self.options.selection == "random" else None

    def _end(self, t: int) -> int:
        default = LOOKAHEAD if self.model.horizon > LONG_HORIZON else None
        return self.model.window_end(t, self.options.lookahead or default)


def _packed(partition: Partition) -> Array:
    """A row for each node: its level, its parent, its probability and its mean shocks."""
    return np.vstack(
        [
            np.column_stack([np.full(len(level.cells), k), level.parent, level.probability, level.means])
            for k, level in enumerate(partition.levels)
        ]
    )


def _unpacked(table: Array) -> tuple[list[Indices], list[Array], list[Array]]:
    levels = np.split(table, np.flatnonzero(np.diff(table[:, 0])) + 1)
    return (
        [each[:, 1].astype(np.intp) for each in levels],
        [each[:, 3:] for each in levels],
        [each[:, 2] for each in levels],
    )
