"""Move to the first period the later costs that up-front decisions settle alone.

The cost of changing between commitments is one. Stated in the first period it is exact; left where it is,
cuts would have to learn each of its kinks.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Sparse
from spgym.model import Model, Rows, Stage
from spgym.model.stage import Maximum
from spgym.toolkit.rules.program import widened


def with_costs_upfront(model: Model) -> Model:
    """A model with the same decisions and the same total `reward`. Its `terms` are left as they were."""
    if not model.upfront.any():
        return model
    first, size = model.stages[0], len(model.initial)
    kept = np.ones(size, dtype=bool)
    for stage in set(model.stages[1:]):
        kept &= (stage.next_state.toarray() == np.eye(size, stage.columns.width, 1)).all(axis=1)
    from_first = np.vstack([np.eye(1, first.columns.width), first.next_state.toarray()])
    fixed = np.r_[True, kept] & ~from_first[:, first.columns.noise.start :].any(axis=1)
    moved, stages = [], []
    for stage in model.stages[1:]:
        reward, varies = stage.reward.copy(), np.r_[~fixed, np.ones(stage.columns.width - len(fixed), bool)]
        for maximum in stage.maxima:
            pieces = np.stack([piece.toarray() for piece in maximum.pieces], axis=1)
            for column, own in zip(range(len(reward))[maximum.columns], pieces, strict=True):
                if not maximum.overflow and reward[column] < 0 and not own[:, varies].any():
                    moved.append((stage.names[column], reward[column], own[:, : len(fixed)] @ from_first))
                    reward[column] = 0.0
        stages.append(stage if (reward == stage.reward).all() else replace(stage, reward=reward))
    for name, worth, pieces in moved:
        first = _with_maximum(first, name, worth, pieces)
    return replace(model, stages=(first, *stages)) if moved else model


def _with_maximum(stage: Stage, name: str, reward: float, pieces: Array) -> Stage:
    """The stage with a last column, which is the largest of `pieces @ z`."""
    column, count = stage.columns.width, len(pieces)

    def wider(matrix: Sparse) -> Sparse:
        return widened(matrix, column + 1)

    pieces = np.pad(pieces, [(0, 0), (0, column + 1 - pieces.shape[1])])
    bounds = sparse.csr_array(pieces - np.eye(1, column + 1, column))
    rows = sparse.vstack([wider(stage.rows.matrix), bounds], format="csr")
    maxima = [replace(each, pieces=tuple(map(wider, each.pieces))) for each in stage.maxima]
    added = Maximum(slice(column, column + 1), tuple(sparse.csr_array(row[None]) for row in pieces), False)
    return replace(
        stage,
        columns=replace(stage.columns, recourse=slice(stage.columns.recourse.start, column + 1)),
        names=(*stage.names, name),
        limits=replace(stage.limits, matrix=wider(stage.limits.matrix)),
        recourse_low=np.r_[stage.recourse_low, -np.inf],
        recourse_high=np.r_[stage.recourse_high, np.inf],
        rows=Rows(rows, np.r_[stage.rows.equal, np.zeros(count, bool)], stage.rows.names + (name,) * count),
        row_owner=np.r_[stage.row_owner, np.full(count, column)],
        maxima=(*maxima, added),
        tie_break=np.r_[stage.tie_break, 0.0],
        terms=wider(stage.terms),
        reward=np.r_[stage.reward, reward],
        measures=wider(stage.measures),
        next_state=wider(stage.next_state),
    )
