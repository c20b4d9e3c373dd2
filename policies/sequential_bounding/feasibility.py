"""A proof of relatively complete recourse, which every bound on a slope rests on.

Where some noise or some decision can leave no feasible way on, the cost jumps to infinity there, and the
vertices of the dual polyhedron say nothing of that. The proof carries a box of states through the periods::

    for every state in the box, some decision meets the limits;
    for every such decision and every noise in the support, some recourse meets the constraints;
    the next box holds every state that can follow.

It is sufficient, not necessary: a problem that fails it loses a bound, and never gets a false one.
"""

import numpy as np

from spgym.arrays import Array
from spgym.errors import SolveError
from spgym.model import Model, Rows, Stage

from .cells import times
from .standard import ROUNDING, Range, ScaledStage, box_range, lp_range, polyhedron, scaled_stage

MOVES = 2  # a side of the box that keeps moving is dropped, so that the boxes repeat: a start, then a limit


def has_complete_recourse(model: Model) -> bool:
    """Whether every period is proved feasible, whatever was done and drawn before. Integers are relaxed."""
    states = wide = (model.initial, model.initial)
    moves = np.zeros((2, len(model.initial)))
    proved: set[tuple[Stage, bytes]] = set()
    images: dict[tuple[Stage, bytes], Range] = {}
    try:
        for stage, *noise in zip(model.stages, *model.noise.support(), strict=True):
            scaled = scaled_stage(model, stage)
            key = stage, np.concatenate([*states, *noise]).tobytes()
            if key not in proved and not _always_feasible(scaled.stage, _box(scaled, states, noise)):
                return False
            proved.add(key)

            key = stage, np.concatenate([*wide, *noise]).tobytes()
            if key not in images:
                images[key] = _next_states(scaled, _box(scaled, wide, noise))
            states = images[key]
            moves += [states[0] < wide[0], states[1] > wide[1]]
            wide = (
                np.where(moves[0] > MOVES, -np.inf, np.minimum(wide[0], states[0])),
                np.where(moves[1] > MOVES, np.inf, np.maximum(wide[1], states[1])),
            )
    except SolveError:
        return False
    return True


def _box(scaled: ScaledStage, states: Range, noise: list[Array]) -> Range:
    """The range of every column of the scaled stage's z."""
    stage, columns = scaled.stage, scaled.stage.columns
    ends = np.ones((2, columns.width))
    ends[:, columns.state] = np.array(states) / scaled.size[columns.state]
    ends[:, columns.noise] = np.array(noise) / scaled.size[columns.noise]
    ends[:, columns.decision] = stage.low, stage.high
    ends[:, columns.recourse] = stage.recourse_low, stage.recourse_high
    factor, series = ends[:, None, stage.product_factor], ends[None, :, stage.product_noise]
    corners = times(np.where(factor == 0, 0.0, series), np.where(series == 0, 0.0, factor))
    ends[:, columns.product] = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    return ends[0], ends[1]


def _always_feasible(stage: Stage, box: Range) -> bool:
    columns, limits = stage.columns, _inequalities(stage.limits)
    on_state = _eliminated(limits, columns.decision, box)
    before_recourse = _eliminated(_inequalities(stage.rows), columns.recourse, box)
    return _hold(on_state, limits[:0], box) and _hold(before_recourse, limits, box)


def _next_states(scaled: ScaledStage, box: Range) -> Range:
    stage = scaled.stage
    rows = np.vstack([_inequalities(stage.limits), _inequalities(stage.rows)])
    directions = stage.next_state.T.toarray()
    low, high = lp_range(polyhedron(rows, np.zeros(len(rows)), box), directions, box_range(box, directions))
    size = scaled.size[stage.columns.state]
    return low * size, high * size


def _inequalities(rows: Rows) -> Array:
    matrix = rows.matrix.toarray()
    return np.vstack([matrix, -matrix[rows.equal]])


def _eliminated(table: Array, chosen: slice, box: Range) -> Array:
    """Rows without the `chosen` columns. Where they hold, some choice within `box` meets `table @ z <= 0`.

    This is Fourier-Motzkin elimination. Where that would multiply the rows, the variable is held on its
    sparsest constraint instead, which gives up some choices.
    """
    rows, width = list(table), table.shape[1]
    room = len(table) + width  # exact steps may add this many rows, so that the work stays polynomial
    for j in chosen.start + np.argsort(np.count_nonzero(table[:, chosen], axis=0), kind="stable"):
        touching = [row / abs(row[j]) for row in rows if row[j]]
        rows = [row for row in rows if not row[j]]
        for sign, end in ((-1.0, box[0][j]), (1.0, box[1][j])):
            if np.isfinite(end):
                touching.append(np.zeros(width))
                touching[-1][[0, j]] = -sign * end, sign
        ceilings, floors = ([row for row in touching if sign * row[j] > 0] for sign in (1, -1))
        if len(ceilings) * len(floors) <= max(len(touching), len(table) + room - len(rows)):
            pairs = [(ceiling, floor) for ceiling in ceilings for floor in floors]
        else:
            tight = min(touching, key=np.count_nonzero)
            pairs = [(row, -row[j] * tight[j] * tight) for row in touching]
        for first, second in pairs:
            row = np.where(np.abs(first + second) > ROUNDING * np.abs(first), first + second, 0.0)
            if row[0] > 0 or row[1:].any():
                rows.append(row)
    return np.reshape(rows, (-1, width))


def _hold(rows: Array, given: Array, box: Range) -> bool:
    """Whether `rows @ z <= 0` for every z in the box with `given @ z <= 0`."""
    allowed = ROUNDING * np.abs(rows).max(axis=1, initial=0.0)
    most = box_range(box, rows.T)[1]
    doubtful = most > allowed
    if not doubtful.any():
        return True
    region, outer = polyhedron(given, np.zeros(len(given)), box), (allowed[doubtful], most[doubtful])
    return bool((lp_range(region, rows[doubtful].T, outer, (outer[0], outer[0]))[1] <= outer[0]).all())
