"""The extensive form of a scenario tree, in compact form: one decision for each node."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask, Sparse
from ..errors import SolveError, listed
from ..limits import check_limit
from ..solvers.program import LinearProgram
from . import Model, Stage
from .tree import ScenarioTree


class ExtensiveForm:
    """The linear program of a tree, built once for any starting state.

    Its data are linear in the inputs u = [1 | root state | the noise of every outcome]. Noise that multiplies
    a variable stays as the tree has it.

    Args:
        model: A compiled problem.
        tree: The outcomes of some of its periods.

    Attributes:
        decisions: For each level, the columns of the decision before it, with a row for each parent.
        recourse: For each level, the columns of each outcome's recourse.
        states: For each level, the columns of each outcome's next state.
        balances: For each level, the rows that define that state.
        rewards: With `reward_map`, every outcome's reward, level after level: `rewards @ x + reward_map @ u`.

    Raises:
        LimitError: If the program would be too large.
    """

    def __init__(self, model: Model, tree: ScenarioTree) -> None:
        self.model, self.tree = model, tree
        self.stages = model.stages[tree.start : tree.start + tree.depth]
        nonzeros = sum(
            size * stage_nonzeros(stage) for size, stage in zip(tree.sizes, self.stages, strict=True)
        )
        check_limit("nonzeros", nonzeros, f"a tree with {sum(tree.sizes):,} nodes")
        self.decisions: list[Indices] = []
        self.recourse: list[Indices] = []
        self.states: list[Indices] = []
        self.balances: list[Indices] = []
        self._bounds: list[tuple[Array, Array, Array]] = []
        self._column_names: list[tuple[int, int, tuple[str, ...]]] = []
        self._row_names: list[tuple[int, int, tuple[str, ...]]] = []
        self._input_size = 1 + model.state_fields.size + sum(tree.sizes) * model.noise.size
        self._size = 0

        blocks, rewards, equal = self._levels()
        whole, reward = (_assemble(each, self._input_size + self._size) for each in (blocks, rewards))
        self.matrix, self.rhs_map = whole[:, self._input_size :], -whole[:, : self._input_size]
        self.rewards, self.reward_map = reward[:, self._input_size :], reward[:, : self._input_size]
        self.equal = np.concatenate(equal)
        self.low, self.high, integer = (np.concatenate(each) for each in zip(*self._bounds, strict=True))
        self.integer = (integer > 0) & (self.low < self.high)
        self.probability = np.concatenate(tree.probability)
        self.cost = -(self.probability @ self.rewards)
        self._constant = self.probability @ self.reward_map
        self._noise = np.concatenate(tree.noise).ravel()

    def inputs(self, states: Array, noise: Array | None = None) -> Array:
        """The inputs u for a batch of `states`, with the tree's `noise` or one's own for each member."""
        u = np.ones((len(states), self._input_size))
        edge = 1 + states.shape[1]
        u[:, 1:edge] = states
        u[:, edge:] = self._noise if noise is None else noise.reshape(len(states), -1)
        return u

    def rhs(self, inputs: Array) -> Array:
        """The right-hand sides for a batch of `inputs`."""
        return np.ascontiguousarray((self.rhs_map @ inputs.T).T)

    def value(self, objective: Array, inputs: Array) -> Array:
        """The expected reward, from the program's `objective` at these `inputs`."""
        return inputs @ self._constant - objective

    def program(self, state: Array) -> LinearProgram:
        """The `LinearProgram` that minimises the negative expected reward from `state`."""
        rhs = self.rhs(self.inputs(state[None]))[0]
        integer = self.integer if self.integer.any() else None
        return LinearProgram(self.cost, self.matrix, rhs, self.equal, self.low, self.high, integer)

    def first_action(self, x: Array) -> Array:
        """The root's action in a solution `x`, or in a batch of them."""
        return action_of(self.stages[0], x[..., self.decisions[0][0]])

    def scenario_sums(self) -> Sparse:
        """The matrix that adds outcomes' rewards into a total for each leaf."""
        nodes = self.tree.ancestors + np.cumsum([0, *self.tree.sizes[:-1]])
        starts = np.arange(0, nodes.size + 1, self.tree.depth)
        return sparse.csr_array(
            (np.ones(nodes.size), nodes.ravel(), starts), (len(nodes), len(self.probability))
        )

    @contextmanager
    def explained(self) -> Iterator[None]:
        """A context in which a failed solve gets the statement's names of rows and columns."""
        try:
            yield
        except SolveError as error:
            rows, columns = _named(self._row_names, error.rows), _named(self._column_names, error.columns)
            cause = f"these constraints conflict: {listed(rows)}" if rows else str(error)
            cause = f"nothing bounds {listed(columns)}" if columns else cause
            message = (
                f"{self.model.name}: the plan from period {self.tree.start + 1} {error.verdict}; {cause}"
            )
            if self.model.after_noise:
                message += ". With after_noise actions, these are steps: step k closes period k - 1"
            if error.status == "infeasible" and self.tree.start:
                message += (
                    ". Earlier plans did not foresee this state. Give the constraint a penalty, or use a "
                    "method that prepares for every outcome, such as sddp or aarc"
                )
            raise SolveError(message, error.status, index=error.index) from error

    def _levels(self) -> tuple[list["_Block"], list["_Block"], list[Mask]]:
        """Every level's rows, as each stage's matrices with z renumbered for each node."""
        model, tree, shift = self.model, self.tree, self._input_size
        size, series = model.state_fields.size, model.noise.size
        before = np.arange(1, 1 + size)[None]
        first_noise, height = 1 + size, 0
        blocks, rewards, equal = [], [], []
        for k, stage in enumerate(self.stages):
            t, columns, count, parent = tree.start + k, stage.columns, tree.sizes[k], tree.parent[k]
            names, free = stage.names, np.full(size, np.inf)
            decision = self._add(
                t, len(before), names[columns.decision], stage.low, stage.high, stage.integer
            )
            recourse = self._add(t, count, names[columns.recourse], stage.recourse_low, stage.recourse_high)
            after = self._add(t, count, names[columns.state], -free, free)
            self.decisions.append(decision)
            self.recourse.append(recourse)
            self.states.append(after)

            known = np.hstack([np.zeros((len(before), 1), dtype=np.intp), before, decision + shift])
            noise = first_noise + np.arange(count * series).reshape(count, series)
            place = np.hstack(
                [known[parent], noise, known[parent][:, stage.product_factor], recourse + shift]
            )
            weight = np.ones(place.shape)
            weight[:, columns.product] = tree.noise[k][:, stage.product_noise - columns.noise.start]
            balance = _Block(stage.next_state, place, weight, minus=after + shift)
            blocks += [_Block(stage.limits.matrix, known), _Block(stage.rows.matrix, place, weight), balance]
            rewards.append(_Block(sparse.csr_array(stage.reward[None]), place, weight))
            equal += [np.tile(stage.limits.equal, len(before)), np.tile(stage.rows.equal, count)]
            equal.append(np.ones(count * size, dtype=bool))
            height += len(before) * len(stage.limits) + count * (len(stage.rows) + size)
            self.balances.append(np.arange(height - count * size, height).reshape(count, size))
            self._row_names += [(t, len(before), stage.limits.names), (t, count, stage.rows.names)]
            self._row_names.append((t, count, tuple(f"next {name}" for name in names[columns.state])))
            before, first_noise = after + shift, first_noise + noise.size
        for t, (stage, decision) in enumerate(zip(self.stages, self.decisions, strict=True), tree.start):
            if (packed := np.flatnonzero(in_packs(stage))).size:  # action = pack size × a whole number
                pack, names = (
                    stage.multiple[packed],
                    tuple(f"packs of {stage.names[1 + size + i]}" for i in packed),
                )
                packs = self._add(
                    t, len(decision), names, stage.low[packed] / pack, stage.high[packed] / pack, True
                )
                sizes = sparse.diags_array(pack, format="csr")
                blocks.append(_Block(sizes, packs + shift, minus=decision[:, packed] + shift))
                equal.append(np.ones(packs.size, dtype=bool))
                self._row_names.append((t, len(decision), names))
        return blocks, rewards, equal

    def _add(
        self,
        t: int,
        count: int,
        names: tuple[str, ...],
        low: Array,
        high: Array,
        integer: Mask | bool = False,
    ) -> Indices:
        columns = self._size + np.arange(count * len(low)).reshape(count, len(low))
        self._size += columns.size
        self._bounds.append(
            (np.tile(low, count), np.tile(high, count), (np.ones(columns.shape) * integer).ravel())
        )
        self._column_names.append((t, count, names))
        return columns


def stage_nonzeros(stage: Stage) -> int:
    """About how much one node adds to an extensive form."""
    return stage.limits.matrix.nnz + stage.rows.matrix.nnz + stage.next_state.nnz + stage.columns.width


def in_packs(stage: Stage) -> Mask:
    """The entries of the action that move in steps other than 1. Relaxing `integer` relaxes whole packs."""
    size, step = len(stage.active), stage.multiple
    return (stage.low < stage.high)[:size] & ((stage.integer[:size] & (step > 1)) | (step % 1 > 0))


def relaxed(stage: Stage) -> Stage:
    """`stage` with fractions allowed for its whole actions, packs and set-ups."""
    return dataclasses.replace(stage, integer=stage.integer & False, multiple=0 * stage.multiple)


def action_of(stage: Stage, decision: Array) -> Array:
    """The action in a solver's decision, without the dust that integer tolerances leave."""
    size = len(stage.active)
    decision = np.where(stage.integer, np.round(decision), decision)
    action = decision[..., :size].copy()
    action[..., stage.setup_of] *= decision[..., size:]
    return action


class _Block:
    """A stage matrix repeated for nodes: node n's z is `weight[n] * columns place[n]`."""

    def __init__(
        self, matrix: Sparse, place: Indices, weight: Array | None = None, minus: Indices | None = None
    ) -> None:
        height, count = matrix.shape[0], len(place)
        rows = np.repeat(np.arange(height), np.diff(matrix.indptr))
        self.height = height * count
        self.rows = (np.arange(count)[:, None] * height + rows).ravel()
        self.columns = place[:, matrix.indices].ravel()
        self.values = (
            np.tile(matrix.data, count)
            if weight is None
            else (matrix.data * weight[:, matrix.indices]).ravel()
        )
        if minus is not None:
            self.rows = np.concatenate([self.rows, np.arange(self.height)])
            self.columns = np.concatenate([self.columns, minus.ravel()])
            self.values = np.concatenate([self.values, -np.ones(self.height)])


def _assemble(blocks: list[_Block], width: int) -> Sparse:
    tops = np.cumsum([0, *(block.height for block in blocks)])
    rows = np.concatenate([block.rows + top for block, top in zip(blocks, tops, strict=False)])
    columns = np.concatenate([block.columns for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    return sparse.csr_array((values, (rows, columns)), shape=(tops[-1], width))


def _named(groups: list[tuple[int, int, tuple[str, ...]]], numbers: list[int]) -> list[str]:
    starts = np.cumsum([0, *(count * len(names) for _, count, names in groups)])
    found = []
    for number in numbers:
        if number < starts[-1]:
            group = int(np.searchsorted(starts, number, side="right")) - 1
            t, _, names = groups[group]
            found.append(f"{names[(number - starts[group]) % len(names)]} in period {t + 1}")
    return list(dict.fromkeys(found))
