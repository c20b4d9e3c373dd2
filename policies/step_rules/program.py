"""One expert's step rule: the best decision for each set, on a sample (Thénié and Vial 2006, model (7))."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from spgym.arrays import Array, Indices, Sparse
from spgym.errors import SolveError
from spgym.limits import check_limit
from spgym.model.extensive import ExtensiveForm, action_of
from spgym.model.tree import ScenarioTree
from spgym.solvers import highs
from spgym.solvers.conic import solve_linear
from spgym.solvers.program import LinearProgram, Solution
from spgym.toolkit.risk import Risk
from spgym.toolkit.rules.features import Basis, Features, Span
from spgym.toolkit.rules.program import RuleModel, hinged_columns
from spgym.toolkit.rules.rounding import solve_rounded

SIMPLEX_NONZEROS = 30_000  # beyond these, a fan is several times quicker by an interior-point method


class _Fan:
    """The extensive form of the paths, in which those of one set share their decision's columns.

    `decisions[k]` holds period k's columns, a row for each set. A path earns `rewards @ x + constants`.
    """

    def __init__(self, span: Span, state: Array, paths: Array, members: list[Indices]) -> None:
        self._form = form = ExtensiveForm(span.model, ScenarioTree.fan(span.start, paths))
        base = form.program(state)
        leader, shared = np.arange(len(base.cost)), []
        for level, sets in zip(form.decisions, members, strict=True):
            shared.append(level[np.unique(sets, return_index=True)[1]])
            leader[level] = shared[-1][sets[: len(level)]]
        self._kept, column = np.unique(leader, return_inverse=True)
        self.decisions = [column[each] for each in shared]
        merge, sums = _picks(column, len(self._kept)), form.scenario_sums()
        low, high = base.low[self._kept], base.high[self._kept]
        self.program = replace(base, matrix=base.matrix @ merge, low=low, high=high, integer=None)
        self.rewards = sums @ form.rewards @ merge
        self.constants = sums @ (form.reward_map @ form.inputs(state[None])[0])

    @contextmanager
    def explained(self) -> Iterator[None]:
        with self._form.explained():
            try:
                yield
            except SolveError as error:
                error.columns = [int(self._kept[each]) for each in error.columns if each < len(self._kept)]
                raise


class _Hinges:
    """The same, many times smaller, where all recourse is two-piece costs: the states are substituted out."""

    def __init__(self, span: Span, state: Array, paths: Array, members: list[Indices]) -> None:
        self._rules = rules = RuleModel(Basis(Features(span, span.mean()), memory=0), state)
        values, count = rules.features.values(span.data(paths)), len(paths)
        self.decisions, size = [], 0
        for stage, sets in zip(span.stages, members, strict=True):
            self.decisions.append(
                size + np.arange((sets.max() + 1) * stage.decision_size).reshape(sets.max() + 1, -1)
            )
            size += self.decisions[-1].size
        # Each path has its own copy of the static rule's constants, which are columns of its sets.
        copies = np.hstack([columns[sets] for columns, sets in zip(self.decisions, members, strict=True)])

        def on_paths(coefficients: Sparse, offsets: Array) -> tuple[Sparse, Array]:
            static = coefficients[:: offsets.shape[1]]
            check_limit("nonzeros", count * static.nnz, f"a step rule on {count:,} paths")
            rows = sparse.kron(sparse.eye_array(count), static, format="csr") @ _picks(copies.ravel(), size)
            return rows, (values @ offsets.T).ravel()

        matrix, levels = on_paths(*rules.constraints())
        slopes, self.constants = on_paths(*rules.reward())
        # Many paths share a row. Equal rows have equal values at an arbitrary point.
        constraint = np.tile(np.arange(len(rules.names)), count)
        keys = np.c_[constraint, levels, matrix @ np.random.default_rng(0).random(size)]
        _, first, same = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._constraint = constraint[first]
        soft = np.flatnonzero(np.isfinite(rules.penalty[self._constraint]))
        excess = sparse.eye_array(len(first), format="csc")[:, soft]
        paid = sparse.csr_array(
            (np.ones(same.size), same.ravel(), np.arange(count + 1) * len(rules.names)), (count, len(first))
        )
        self.rewards = sparse.hstack(
            [slopes, -paid[:, soft] * rules.penalty[self._constraint[soft]]], format="csr"
        )
        low, high = np.zeros(size + len(soft)), np.full(size + len(soft), np.inf)
        low[copies], high[copies] = rules.low, rules.high
        rows = sparse.hstack([matrix[first], -excess], format="csr")
        self.program = LinearProgram(0 * low, rows, -levels[first], rules.equal[self._constraint], low, high)

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except SolveError as error:
            rows = [self._constraint[row] for row in error.rows if row < len(self._constraint)]
            raise self._rules.explained(error, rows, "on every path") from error


def step_actions(
    span: Span, state: Array, paths: Array, members: list[Indices], risk: Risk, taken: Array
) -> tuple[list[Array], float]:
    """Each period's action by set, and the sample's risk measure. `members` is each path's set, by period.

    The set-ups `taken` are common to all sets and experts, since an average of different ones pays for all.
    """
    model, size = span.model, span.model.action_fields.size
    form = (_Hinges if _only_hinges(span) else _Fan)(span, state, paths, members)
    probability = np.full(len(paths), 1 / len(paths))
    program, offset = risk.program(form.program, form.rewards, form.constants, probability)
    low, high, integer = program.low.copy(), program.high.copy(), np.zeros(len(program.low), dtype=bool)
    for stage, columns in zip(span.stages, form.decisions, strict=True):
        high[columns[:, :size]] = np.maximum(
            np.minimum(stage.high[:size], model.action_high), stage.low[:size]
        )
        integer[columns] = stage.integer
        low[columns[:, size:]] = high[columns[:, size:]] = taken[: len(stage.setup_of)]
        taken = taken[len(stage.setup_of) :]

    def relaxed(low: Array, high: Array) -> tuple[Array, float]:
        found = _solve(replace(program, low=low, high=high), isinstance(form, _Fan))
        return found.x, float(offset - found.objective)

    with form.explained():
        x, value = solve_rounded(relaxed, low, high, integer)
    return [
        action_of(stage, x[columns]) for stage, columns in zip(span.stages, form.decisions, strict=True)
    ], value


def _solve(program: LinearProgram, fan: bool) -> Solution:
    if fan and program.matrix.nnz > SIMPLEX_NONZEROS:
        with suppress(SolveError):  # HiGHS tries again, and names the cause
            return solve_linear(program)
    return highs.solve(program)


def _only_hinges(span: Span) -> bool:
    hinged = (hinged_columns(stage)[stage.columns.recourse].all() for stage in set(span.stages))
    return not span.model.has_products and all(hinged)


def _picks(columns: Indices, width: int) -> Sparse:
    """The matrix whose row i picks entry `columns[i]`."""
    return sparse.csr_array(
        (np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), width)
    )
