"""A statistical bound by Lagrangian duality, with the slopes of any cuts as prices on the state.

Let each period buy whatever state it likes at one price, and sell the next state at another. If the prices
do not look ahead, every policy's trades cancel, so the sum of the periods' own optima bounds them all. Each
optimum is a two-stage program, which a fresh sample overestimates on average. The cuts need not be valid:
poor ones only loosen the bound.
"""

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Indices
from spgym.errors import SolveError
from spgym.model import Model
from spgym.model.extensive import ExtensiveForm
from spgym.model.tree import ScenarioTree
from spgym.processes import Paths
from spgym.solvers import highs
from spgym.solvers.program import LinearProgram
from spgym.toolkit.duality.program import WIDE

from .gap import Decide
from .outcomes import FreshOutcomes
from .split import Split, splits
from .value_functions import ValueFunctions

NODES = 50  # of a first period with integers; the search's own bound is what counts


def dual_sample(
    values: ValueFunctions, decide: Decide, fresh: FreshOutcomes, rng: np.random.Generator
) -> float:
    """One draw whose mean no policy beats, with prices taken along a path of `decide`. It may be infinite."""
    model, count = values.model, fresh.count
    state, memory = model.initial[None], np.zeros((1, model.noise.memory_size))
    total, price = 0.0, np.zeros(len(model.initial))
    for t, backup in sorted(values.backups.items()):
        point = backup.split.points(state, decide(t, state, memory), memory)
        repeated, noise, memories = fresh(t, rng).after(point)
        found = backup.solve(repeated, noise, memories)
        total += _priced_period(model, t, values.cuts(t).sunk, noise, price, found.by_state)
        # What the cuts expect of the later periods: a control variate, since the outcome is drawn evenly.
        states = found.following[:, backup.split.state]
        later = found.following_value - (found.by_state * states).sum(axis=1)
        drawn = rng.integers(count)
        total += later.mean() - later[drawn]
        state, price = states[drawn, None], found.by_state[drawn]
        memory = memories[drawn, None]
    return total


def _priced_period(
    model: Model, t: int, sunk: list[Array], noise: Array, buying: Array, selling: Array
) -> float:
    """The best mean reward of period `t` over these outcomes, when states are traded at these prices."""
    form, size = ExtensiveForm(model, ScenarioTree.fan(t, noise[:, None])), len(buying)
    base, (low, high) = form.program(np.zeros(size)), model.shared(state_boxes)[t]
    cost, upper, decision = base.cost.copy(), base.high.copy(), form.decisions[0][0]
    cost[form.states[0]] -= selling / len(noise)
    upper[decision] = model.shared(splits)[t].high[: len(decision)]
    program = LinearProgram(
        np.r_[cost, buying - (form.probability @ form.reward_map)[1 : 1 + size]],
        sparse.hstack([base.matrix, -form.rhs_map[:, 1 : 1 + size]], format="csr"),
        base.rhs,
        base.equal,
        np.r_[base.low, low],
        np.r_[upper, high],
        None if base.integer is None or t else np.r_[base.integer, np.zeros(size, dtype=bool)],
    )
    for rows in sunk:
        program = _with_part(program, rows, np.r_[len(cost) + np.arange(size), decision])
    solver = "ipm" if program.integer is None and program.matrix.nnz > WIDE else "choose"
    try:
        found = highs.solve(program, mip_max_nodes=NODES, mip_rel_gap=1e-4, solver=solver)
    except SolveError as error:
        if error.status != "unbounded":
            raise
        return np.inf
    return float(form.value(found.bound, form.inputs(np.zeros((1, size))))[0])


def _with_part(program: LinearProgram, rows: Array, columns: Indices) -> LinearProgram:
    """`program` with one more reward: the least of `rows` @ [1 | these columns]."""
    placed = sparse.eye_array(len(program.cost), format="csr")[columns]
    on_columns = -sparse.csr_array(rows[:, 1 : 1 + len(columns)]) @ placed
    return LinearProgram(
        np.r_[program.cost, -1.0],
        sparse.block_array([[program.matrix, None], [on_columns, np.ones((len(rows), 1))]], format="csr"),
        np.r_[program.rhs, rows[:, 0]],
        np.pad(program.equal, (0, len(rows))),
        np.r_[program.low, -np.inf],
        np.r_[program.high, np.inf],
        None if program.integer is None else np.r_[program.integer, False],
    )


def state_boxes(model: Model, paths: Paths | None = None) -> list[tuple[Array, Array]]:
    """For each period, bounds on every state that a policy can reach, on the process or on given `paths`."""
    boxes, (least, most) = [(model.initial, model.initial)], _support(model, paths)
    for t, split in enumerate(model.shared(splits)[:-1]):
        boxes.append(_next_box(split, boxes[-1], (least[t], most[t])))
    return boxes


def lasting_box(model: Model, paths: Paths | None = None) -> tuple[Array, Array]:
    """Bounds on every state that a policy can be in, once a season has been repeated for a lead time."""
    (least, most), unknown = _support(model, paths), np.full(len(model.initial), np.inf)
    box, noise = (-unknown, unknown), (least.min(axis=0), most.max(axis=0))
    for _ in range(max(stage.delay for stage in model.distinct_stages) + 1):
        after = np.array([_next_box(split, box, noise) for split in dict.fromkeys(model.shared(splits))])
        box = after[:, 0].min(axis=0), after[:, 1].max(axis=0)
    return box


def _support(model: Model, paths: Paths | None) -> tuple[Array, Array]:
    """The least and the most noise, by period. A user's paths need not keep to the process's range."""
    least, most = model.noise.support()
    if paths is None:
        return least, most
    return np.minimum(least, paths.noise.min(axis=(0, 1))), np.maximum(most, paths.noise.max(axis=(0, 1)))


def _next_box(split: Split, state: tuple[Array, Array], noise: tuple[Array, Array]) -> tuple[Array, Array]:
    stage, size = split.stage, split.stage.decision_size
    blank = np.zeros(len(stage.product_noise))
    low = np.r_[1.0, state[0], split.low[:size], noise[0], blank, stage.recourse_low]
    high = np.r_[1.0, state[1], split.high[:size], noise[1], blank, stage.recourse_high]
    with np.errstate(invalid="ignore"):
        corners = np.array(
            [a[stage.product_noise] * b[stage.product_factor] for a in (low, high) for b in (low, high)]
        )
    corners[np.isnan(corners)] = 0.0
    low[stage.columns.product], high[stage.columns.product] = corners.min(axis=0), corners.max(axis=0)
    matrix, equal = (
        sparse.vstack([stage.limits.matrix, stage.rows.matrix]),
        np.r_[stage.limits.equal, stage.rows.equal],
    )
    solver = highs.Highs(LinearProgram(np.zeros(len(low)), matrix, np.zeros(len(equal)), equal, low, high))

    def least(row: Array) -> float:
        solver.set_cost(row)
        try:
            return float(solver.solve().objective)
        except SolveError:
            return -np.inf

    rows = split.next_state
    return np.array([least(row) for row in rows]), -np.array([least(-row) for row in rows])
