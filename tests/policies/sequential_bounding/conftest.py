import itertools

import numpy as np
import pytest

from spgym.model.extensive import ExtensiveForm
from spgym.model.tree import ScenarioTree
from spgym.solvers import highs


@pytest.fixture(scope="session")
def exact_optimum():
    """The optimum, in the problem's sense, over every path of equally likely independent values."""

    def solve(model, values):
        outcomes = np.array(list(itertools.product(*values)), dtype=float)
        count, levels = len(outcomes), range(model.horizon)
        tree = ScenarioTree(
            0,
            tuple(np.arange(count ** (k + 1)) // count for k in levels),
            tuple(np.tile(outcomes, (count**k, 1)) for k in levels),
            tuple(np.full(count ** (k + 1), count ** -(k + 1.0)) for k in levels),
        )
        form = ExtensiveForm(model, tree)
        solution = highs.solve(form.program(model.initial))
        return model.sign * float(form.value(solution.objective, form.inputs(model.initial[None]))[0])

    return solve
