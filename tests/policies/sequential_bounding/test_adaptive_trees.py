import numpy as np
import pytest

import spgym
from spgym.errors import InputError, LimitError
from spgym.model.tree import ScenarioTree
from spgym.policies.rolling_recourse import bounding, evpi

PROBLEMS = {
    "yield": ("conwip-yield", {"horizon": 4}),
    "memory": ("clearing-function", {"horizon": 4}),
    "setups": ("life-cycle", {"horizon": 4, "setup_cost": 3}),
    "copula": (
        "ato-multistage",
        {"horizon": 4, "shape": "W", "n_items": 2, "n_components": 3, "demand": {"correlation": 0.6}},
    ),
    "constant": ("newsvendor", {"horizon": 4, "demand": {"sd": 0}}),
}


def grown(module, model, t=0, memory=0.0, seed=0, **options):
    memory = np.full(model.noise.memory_size, memory)
    return module.grow(model, t, model.initial, memory, model.horizon, np.random.default_rng(seed), **options)


@pytest.mark.parametrize("module", [bounding, evpi], ids=["bounding", "evpi"])
@pytest.mark.parametrize("case", PROBLEMS)
@pytest.mark.parametrize(("t", "selection"), [(0, "error"), (1, "random"), (3, "error")])
def test_children_share_out_their_parents_probability(module, case, t, selection):
    env, settings = PROBLEMS[case]
    tree = grown(module, spgym.make_problem(env, **settings).model, t, selection=selection)
    assert (tree.start, tree.depth) == (t, 4 - t)
    for above, parent, probability in zip(
        [[1.0], *tree.probability], tree.parent, tree.probability, strict=False
    ):
        assert np.bincount(parent, probability) == pytest.approx(above)


@pytest.mark.parametrize("options", [{"iterations": 30}, {"branching": 3}, {"selection": "random"}])
def test_cells_keep_the_forecast_from_the_given_memory(options):
    model = spgym.make_problem("clearing-function", horizon=4).model
    tree = grown(bounding, model, 1, memory=9.0, **options)
    assert tree.sizes[-1] > 8
    assert [p @ noise[:, 0] for p, noise in zip(tree.probability, tree.noise, strict=True)] == pytest.approx(
        [109, 109, 100]
    )


def test_the_first_split_is_at_the_mean_of_the_shock_that_matters_most():
    tree = grown(bounding, spgym.make_problem("conwip-yield", horizon=3).model, iterations=2)
    assert tree.sizes == [2, 2, 2]
    assert tree.noise[0] == pytest.approx(np.array([[125.75, 0.975], [375.25, 0.975]]))


def test_local_evpi_is_the_newsvendors_cost_of_not_knowing():
    """The last order meets 10 or 20. It is 10, and half the time 10 more are refunded, at 0.6 over cost."""
    model = spgym.make_problem("newsvendor", horizon=2).model
    noise = np.array([[14.0], [16.0]]), np.array([[10.0], [20.0], [15.0]])
    probability = np.array([0.5, 0.5]), np.array([0.25, 0.25, 0.5])
    tree = ScenarioTree(0, (np.array([0, 0]), np.array([0, 0, 1])), noise, probability)
    assert evpi.local_evpi(model, tree, model.initial, 1) == pytest.approx([3, 0])


def test_evpi_adds_one_to_three_branches_by_rank():
    model = spgym.make_problem("newsvendor").model
    before, after = (grown(evpi, model, branching=[6, 2, 2], iterations=count) for count in (0, 1))
    order = np.argsort(-evpi.local_evpi(model, before, model.initial, 1))
    assert list(np.bincount(after.parent[1])[order]) == [5, 5, 4, 4, 3, 3]


def test_evpi_collapses_what_information_cannot_improve():
    model = spgym.make_problem("newsvendor", demand={"sd": 0}).model
    assert grown(evpi, model, branching=[2, 3, 2]).sizes == [2, 2, 2]


@pytest.mark.parametrize("module", [bounding, evpi], ids=["bounding", "evpi"])
def test_wrong_options_are_refused(module):
    model = spgym.make_problem("conwip-yield").model
    with pytest.raises(InputError, match="unknown selection"):
        grown(module, model, selection="best")
    with pytest.raises(LimitError, match="branching"):
        grown(module, model, branching=16)
