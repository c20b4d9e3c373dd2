"""Global bounds on what a unit of noise can cost, by backward recursion (Gose 2013, §3.5.1 and §4.3.4)."""

from dataclasses import dataclass

import numpy as np

from spgym.arrays import Array
from spgym.model import Model, Stage

from .cells import times
from .standard import (
    Range,
    ScaledStage,
    StandardForm,
    box_range,
    intersect,
    lp_range,
    polyhedron,
    scaled_stage,
    vertex_bounds,
)


@dataclass(frozen=True)
class MarginalCosts:
    """Ranges of the slope of the least expected cost from one period on, whatever the state and decision.

    `direct` is by series. `product` is per unit of each product of a series with a state or an action. They
    hold where the recourse is relatively complete, and integers are relaxed.
    """

    stage: Stage
    state: Range
    direct: Range
    product: Range

    def by_noise(self, factors: Array) -> Range:
        """The slope in each series, where the products' other factors are (..., products)."""
        stage = self.stage
        low, high = (np.broadcast_to(end, (*factors.shape[:-1], len(end))).copy() for end in self.direct)
        for k, series in enumerate(stage.product_noise - stage.columns.noise.start):
            ends = [times(end[k], factors[..., k]) for end in self.product]
            low[..., series] += np.minimum(*ends)
            high[..., series] += np.maximum(*ends)
        return low, high


def marginal_costs(model: Model, start: int, end: int) -> list[MarginalCosts]:
    """For each period of a plan from `start` to `end`. A range that cannot be derived is infinite."""
    known, found = model.shared(_known), []
    nothing = np.zeros(model.state_fields.size)
    later: Range = nothing, nothing
    means = model.noise.mean()
    for t in reversed(range(start, end)):
        stage = model.stages[t]
        declared = _declared(model, t)
        yields = means[t, stage.product_noise - stage.columns.noise.start]
        key = stage, np.concatenate([*later, *declared, yields]).tobytes()
        if key not in known:
            known[key] = _in_units(scaled_stage(model, stage), later, declared, yields)
        found.append(known[key])
        later = found[-1].state
    return found[::-1]


def _known(model: Model) -> dict[tuple[Stage, bytes], MarginalCosts]:
    return {}


def _declared(model: Model, t: int) -> Range:
    """The problem's own bounds, as costs, over the columns of z before the recourse."""
    stage = model.stages[t]
    columns = stage.columns
    ends = np.tile([[-np.inf], [np.inf]], columns.recourse.start)
    for name, (least, most) in model.marginal_values.items():
        is_state = name in model.state_fields
        place = columns.state if is_state else columns.noise
        entries = (model.state_fields if is_state else model.noise_fields)[name]
        ends[:, place][:, entries] = -most[t], -least[t]
    ends[:, columns.product] = ends[:, stage.product_noise]
    ends[:, stage.product_noise] = [[-np.inf], [np.inf]]
    return ends[0], ends[1]


def _in_units(scaled: ScaledStage, later: Range, declared: Range, yields: Array) -> MarginalCosts:
    """One step of the recursion, taken on the scaled stage, from and to the user's units."""
    stage, columns, price = scaled.stage, scaled.stage.columns, scaled.money / scaled.size

    def scale(ends: Range, factor: Array) -> Range:
        return ends[0] * factor, ends[1] * factor

    state, direct, product = _step(
        stage,
        scale(later, 1 / price[columns.state]),
        scale(declared, 1 / price[: columns.recourse.start]),
        yields / scaled.size[stage.product_noise],
    )
    return MarginalCosts(
        stage,
        scale(state, price[columns.state]),
        scale(direct, price[columns.noise]),
        scale(product, price[columns.product]),
    )


def _step(stage: Stage, later: Range, declared: Range, yields: Array) -> tuple[Range, Range, Range]:
    """The slopes in the state, the noise and the products, where those in the next state are `later`."""
    columns, form = stage.columns, StandardForm.settling(stage, carry=True)
    box = vertex_bounds(form.matrix, form.cost, later)
    low, high = (end + form.direct for end in box_range(box, form.rhs))
    random = slice(columns.noise.start, columns.product.stop)
    direct = form.direct[random]
    outer = intersect((low[random], high[random]), (declared[0][random], declared[1][random]))
    duals = polyhedron(form.matrix.T, form.cost, box)
    least, most = lp_range(duals, form.rhs[:, random], (outer[0] - direct, outer[1] - direct))
    low[random], high[random] = least + direct, most + direct

    product = low[columns.product], high[columns.product]
    state = declared[0][columns.state], declared[1][columns.state]
    if len(later[0]):
        state = intersect(state, _state_slopes(stage, form, box, (low, high), yields))
    return state, (low[columns.noise], high[columns.noise]), product


def _state_slopes(stage: Stage, form: StandardForm, box: Range, slopes: Range, yields: Array) -> Range:
    """The range of the slope in the state once the action is chosen at its best.

    The expected multipliers of the recourse lie in the same set as each outcome's. To them come one unknown
    for each product's share of its factor's slope, and the multipliers of the limits on the action.
    """
    columns, rows = stage.columns, len(form.rhs)
    before = columns.noise.start
    shares = np.eye(before)[stage.product_factor]
    share_ends = [times(end[columns.product], yields) for end in slopes]
    outcome = np.vstack([form.rhs[:, :before], shares])  # the expected slope in [1 | state | decision]
    ends = np.r_[box[0], share_ends[0]], np.r_[box[1], share_ends[1]]

    # Choosing is a program too, whose columns cost what `outcome` makes of them.
    limits, bounds = stage.limits.matrix[:, :before].toarray(), (stage.low, stage.high)
    choice = StandardForm.of(
        limits, stage.limits.equal, form.direct[:before], columns.decision.start, bounds, outcome
    )
    joint = vertex_bounds(choice.matrix, choice.cost, ends)
    settling = np.zeros((len(form.cost), len(choice.matrix)))
    first = len(choice.matrix) - len(outcome)
    settling[:, first : first + rows] = form.matrix.T
    duals = polyhedron(np.vstack([choice.matrix.T, settling]), np.r_[choice.cost, form.cost], joint)
    directions = choice.rhs[:, columns.state]
    low, high = lp_range(duals, directions, box_range(joint, directions))
    return low + choice.direct[columns.state], high + choice.direct[columns.state]
