"""Compile actions that follow the noise into ordinary ones, so that no method needs to know of them.

As stated, period t runs: early actions, noise, late actions, settling. Nothing is revealed between its late
actions and the early ones of period t + 1, so one step can choose both::

    step t:   late actions and settling of period t - 1  |  early actions and noise of period t

Step t earns the reward of period t - 1. Its state is that at the start of period t - 1, followed by what that
period has chosen and seen so far. A finite episode has one step more than it has periods.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array, Indices, Mask, Sparse
from ..errors import StatementError, listed
from ..model import Columns, Field, Maximum, Rows, Stage
from ..processes import Noise

CARRIED = "so_far"  # the field of the state that holds a period's early actions and noise


class StepBuilder:
    """Joins the end of one stated period to the start of the next.

    Args:
        stages: The distinct periods, as stated.
        late: The entries of the action that follow the noise.
        shares: The measures that count a share of periods.
    """

    def __init__(self, stages: Sequence[Stage], late: Mask, shares: Mask) -> None:
        self.late, self.shares = late, shares
        needed = (stage.names[i] for stage in stages for i in self._needed_later(stage))
        self.carried = {name: k for k, name in enumerate(dict.fromkeys(needed))}

    @property
    def fields(self) -> list[Field]:
        """What the state gains."""
        return [Field(CARRIED, tuple(self.carried))] if self.carried else []

    def carried_at_first(self, before: Stage | None, state: Array, noise: Noise) -> Array:
        """What is carried into the first step.

        In the long run that step is like any other, so it ends an uncounted period, `before`, which had
        the least actions and median noise.
        """
        if before is None:
            return np.zeros(len(self.carried))
        least = np.where(before.integer, np.ceil(before.low), before.low)
        median = noise.over(noise.season).quantile(0.5)[-1:]
        return self._carry(before) @ before.lift(state[None], least[None], median)[0]

    def steps(self, periods: Sequence[Stage | None]) -> list[Stage]:
        """The step between each two neighbours. None stands before a first period, and after a last."""
        pairs = list(pairwise(periods))
        joined = {pair: self._join(*pair) for pair in dict.fromkeys(pairs)}
        return [joined[pair] for pair in pairs]

    def _carry(self, stage: Stage) -> Sparse:
        """The map from a stated period's z to what is carried."""
        column = {stage.names[i]: i for i in self._early_columns(stage) if stage.names[i] in self.carried}
        shape = (len(self.carried), stage.columns.width)
        return _placing([self.carried[name] for name in column], list(column.values()), shape)

    def _join(self, ending: Stage | None, starting: Stage | None) -> Stage:
        either = starting or ending
        assert either is not None
        ending, starting = ending or self._blank(either), starting or self._blank(either)
        old, new = ending.columns, starting.columns
        late_setups, early_setups = self.late[ending.setup_of], ~self.late[starting.setup_of]
        setup_of = np.r_[ending.setup_of[late_setups], starting.setup_of[early_setups]]
        sizes = (_size(old.state) + len(self.carried), len(self.late), len(setup_of), _size(old.noise))
        columns = Columns.of_sizes(*sizes, 0, ending.recourse_size)
        pairs = self._products(ending, starting, columns)
        columns = Columns.of_sizes(*sizes, len(pairs), ending.recourse_size)
        to_ending = self._ending_map(ending, columns)
        to_starting = self._starting_map(ending, starting, columns, pairs)

        late_limits = ending.limits.where(self._late_limits(ending))
        early_limits = starting.limits.where(~self._late_limits(starting))
        limits = sparse.vstack([late_limits.matrix @ to_ending, early_limits.matrix @ to_starting], "csr")
        limit_names = late_limits.names + early_limits.names
        for row in limits[:, columns.recourse].nonzero()[0][:1]:
            raise _too_early(
                f"the constraint {limit_names[row]!r}", ending, limits[[row]][:, columns.recourse]
            )

        names = [*either.names[: old.state.stop], *(f"{CARRIED}[{name}]" for name in self.carried)]
        names += either.names[old.action]
        names += [f"setup of {names[columns.action.start + i]}" for i in setup_of]
        names += either.names[either.columns.noise]
        names += [f"{names[noise]} × {names[factor]}" for noise, factor in pairs]
        shift, count = columns.recourse.start - old.recourse.start, len(setup_of)
        terms = ending.terms @ to_ending

        def chosen(attribute: str) -> Any:
            return np.where(
                self.late, *(getattr(each, attribute)[: len(self.late)] for each in (ending, starting))
            )

        return Stage(
            columns=columns,
            names=(*names, *ending.names[old.recourse]),
            low=np.r_[chosen("low"), np.zeros(count)],
            high=np.r_[chosen("high"), np.ones(count)],
            integer=np.r_[chosen("integer"), np.ones(count, dtype=bool)],
            active=chosen("active"),
            multiple=chosen("multiple"),
            setup_of=setup_of,
            limits=Rows(limits, np.r_[late_limits.equal, early_limits.equal], limit_names),
            product_noise=np.array([noise for noise, _ in pairs], dtype=np.intp),
            product_factor=np.array([factor for _, factor in pairs], dtype=np.intp),
            recourse_low=ending.recourse_low,
            recourse_high=ending.recourse_high,
            rows=Rows(ending.rows.matrix @ to_ending, ending.rows.equal, ending.rows.names),
            row_owner=np.where(ending.row_owner < 0, -1, ending.row_owner + shift),
            maxima=tuple(
                Maximum(
                    slice(each.columns.start + shift, each.columns.stop + shift),
                    tuple(piece @ to_ending for piece in each.pieces),
                    each.overflow,
                )
                for each in ending.maxima
            ),
            tie_break=ending.tie_break @ to_ending,
            terms=terms,
            reward=terms.sum(axis=0),
            measures=ending.measures @ to_ending,
            next_state=sparse.vstack([to_starting[new.state], self._carry(starting) @ to_starting], "csr"),
            signals=starting.signals @ to_starting,
            signal_owner=starting.signal_owner,
            stocks=None,  # a position would depend on the late actions of the same step
        )

    def _ending_map(self, ending: Stage, columns: Columns) -> Sparse:
        """The map from a step's z to that of the period which ends in it."""
        old = ending.columns
        late_setups = _span(old.setup)[self.late[ending.setup_of]]
        early = [i for i in self._early_columns(ending) if ending.names[i] in self.carried]
        stated: list[Any] = [
            np.arange(old.state.stop),
            early,
            _span(old.action)[self.late],
            late_setups,
            _span(old.recourse),
        ]
        joined: list[Any] = [
            np.arange(old.state.stop),
            [old.state.stop + self.carried[ending.names[i]] for i in early],
            _span(columns.action)[self.late],
            _span(columns.setup)[: len(late_setups)],
            _span(columns.recourse),
        ]
        return _placing(np.concatenate(stated), np.concatenate(joined), (old.width, columns.width))

    def _starting_map(
        self, ending: Stage, starting: Stage, columns: Columns, pairs: Sequence[tuple[int, int]] = ()
    ) -> Sparse:
        """The map from a step's z to that of the period which starts in it, as far as its noise."""
        new = starting.columns
        early_setups = _span(new.setup)[~self.late[starting.setup_of]]
        stated: list[Any] = [[0], _span(new.action)[~self.late], early_setups, _span(new.noise)]
        setups = np.arange(columns.setup.stop - len(early_setups), columns.setup.stop)
        joined: list[Any] = [[0], _span(columns.action)[~self.late], setups, _span(columns.noise)]
        matrix = _placing(np.concatenate(stated), np.concatenate(joined), (new.width, columns.width))
        states = _placing(_span(new.state), np.arange(_size(new.state)), (new.width, _size(new.state)))
        matrix = matrix + states @ ending.next_state @ self._ending_map(ending, columns)
        column = {pair: columns.product.start + k for k, pair in enumerate(pairs)}
        entries = [
            (new.product.start + k, column.get((noise, factor), noise), weight)  # a constant leaves the noise
            for k, noise, factor, weight in _expanded(starting, matrix, columns)
        ]
        rows, places, weights = np.reshape(entries, (-1, 3)).T
        return sparse.csr_array(matrix + _placing(rows, places, matrix.shape, weights))

    def _products(self, ending: Stage, starting: Stage, columns: Columns) -> list[tuple[int, int]]:
        """The step's columns of noise and other factor, for each product that it needs."""
        stated = starting.columns
        for k, factor in enumerate(starting.product_factor):
            if factor >= stated.action.start and self.late[factor - stated.action.start]:
                raise StatementError(
                    f"nonlinear term: {starting.names[stated.product.start + k]}; noise cannot multiply an "
                    "action that is chosen after it"
                )
        matrix = self._starting_map(ending, starting, columns)
        for k, factor in enumerate(starting.product_factor):
            if matrix[[factor]][:, columns.recourse].nnz:
                what = f"the product {starting.names[stated.product.start + k]}"
                raise _too_early(what, ending, matrix[[factor]][:, columns.recourse])
        pairs = ((noise, factor) for _, noise, factor, _ in _expanded(starting, matrix, columns) if factor)
        return list(dict.fromkeys(pairs))

    def _blank(self, like: Stage) -> Stage:
        """A period in which nothing happens, for before the first and after the last."""
        sizes = (_size(like.columns.state), len(self.late), 0, _size(like.columns.noise), 0, 0)
        columns = Columns.of_sizes(*sizes)
        width, size, none = columns.width, len(self.late), np.zeros(0, dtype=np.intp)
        no_rows = Rows(sparse.csr_array((0, width)), np.zeros(0, dtype=bool), ())
        missed = np.flatnonzero(self.shares)  # so that this step does not count as one in which they held
        return Stage(
            columns=columns,
            names=like.names[: like.columns.action.stop] + like.names[like.columns.noise],
            low=np.zeros(size),
            high=np.zeros(size),
            integer=like.integer[:size],
            active=np.zeros(size, dtype=bool),
            multiple=like.multiple,
            setup_of=none,
            limits=no_rows,
            product_noise=none,
            product_factor=none,
            recourse_low=np.zeros(0),
            recourse_high=np.zeros(0),
            rows=no_rows,
            row_owner=none,
            maxima=(),
            tie_break=np.zeros(width),
            terms=sparse.csr_array((like.terms.shape[0], width)),
            reward=np.zeros(width),
            measures=_placing(missed, 0 * missed, (len(self.shares), width)),
            next_state=_placing(np.arange(sizes[0]), _span(columns.state), (sizes[0], width)),
            signals=no_rows.matrix,
            signal_owner=none,
            stocks=None,
        )

    def _early_columns(self, stage: Stage) -> list[int]:
        """The columns of z, beyond the state, that are known before the late actions."""
        columns = stage.columns
        decided = _span(columns.decision)[~np.r_[self.late, self.late[stage.setup_of]]]
        return [*decided.tolist(), *range(columns.noise.start, columns.product.stop)]

    def _late_limits(self, stage: Stage) -> Mask:
        late = _span(stage.columns.decision)[np.r_[self.late, self.late[stage.setup_of]]]
        return np.diff(stage.limits.matrix[:, late].indptr) > 0

    def _needed_later(self, stage: Stage) -> list[int]:
        late_limits = stage.limits.where(self._late_limits(stage)).matrix
        uses = (late_limits, stage.rows.matrix, stage.terms, stage.measures, stage.next_state)
        used = set(np.concatenate([each.indices for each in uses]).tolist())
        return [i for i in self._early_columns(stage) if i in used]


def _expanded(starting: Stage, matrix: Sparse, columns: Columns) -> list[tuple[int, int, int, float]]:
    """Each stated product as a sum: its number, and each term's noise, factor and weight in the step's z."""
    factors, shift = (
        matrix[starting.product_factor].tocoo(),
        columns.noise.start - starting.columns.noise.start,
    )
    terms = zip(factors.row.tolist(), factors.col.tolist(), factors.data.tolist(), strict=True)
    return [(k, int(starting.product_noise[k]) + shift, factor, weight) for k, factor, weight in terms]


def _too_early(what: str, ending: Stage, on_recourse: Sparse) -> StatementError:
    names = listed(ending.names[ending.columns.recourse.start + i] for i in on_recourse.indices)
    return StatementError(
        f"{what} reads a state that depends on {names}. With after_noise actions, that is settled only after "
        "the next period's actions are chosen; make it an after_noise action too"
    )


def _placing(rows: Any, columns: Any, shape: tuple[int, int], weights: Array | None = None) -> Sparse:
    places = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
    return sparse.csr_array((np.ones(len(rows)) if weights is None else weights, places), shape=shape)


def _span(part: slice) -> Indices:
    return np.arange(part.start, part.stop)


def _size(part: slice) -> int:
    return part.stop - part.start
