"""Action forms, which need no extra."""

import numpy as np
import pytest

import spgym
from spgym.policies.reinforcement.forms import REACH, ActionForm


def form_of(kind, name, paths=None, **parameters):
    model = spgym.make_problem(name, **parameters).model
    given = None if paths is None else model.noise.observed(paths)
    return model, ActionForm.of(kind, spgym.Training(model, paths=given))


def test_levels_are_measured_in_the_mean_and_sd_of_demand():
    model, form = form_of("order-up-to", "newsvendor")
    orders = form.action(model, 1, np.array([[4.0], [-2.0]]), np.arcsinh([[0.0], [1.0]]))
    assert orders[:, 0] == pytest.approx([15 - 4, 15 + 2 + 2], abs=0.1)


def test_a_level_covers_the_lead_time_and_a_quantity_one_period():
    state = np.array([[30.0, 5.0]])  # wip and stock
    model, levels = form_of("order-up-to", "clearing-function", horizon=6)
    assert levels.action(model, 2, state, np.zeros(2))[0] == pytest.approx([200 - 35, 100 - 5], abs=0.01)
    model, quantities = form_of("quantity", "clearing-function", horizon=6)
    assert quantities.action(model, 2, state, np.zeros(2))[0] == pytest.approx([100, 100], abs=0.01)


def test_given_paths_alone_set_the_levels():
    _, form = form_of("order-up-to", "newsvendor", np.array([[40.0, 50, 60], [60, 70, 80]])[..., None])
    assert form.centre[:, 0] == pytest.approx([50, 60, 70])
    assert form.spread[:, 0] == pytest.approx([10, 10, 10])


def test_the_raw_form_spans_the_action_space():
    model, form = form_of("raw", "flexible-commitment")
    ends = form.action(model, 0, np.tile(model.initial, (2, 1)), np.array([[-REACH], [REACH]]))
    assert ends == pytest.approx(np.array([model.action_low, model.action_high]))


@pytest.mark.parametrize("kind", ["order-up-to", "quantity", "raw"])
def test_output_inverts_action(kind):
    model, form = form_of(kind, "flexible-commitment")
    rng = np.random.default_rng(0)
    state, output = rng.normal(50, 50, (20, 13)), rng.uniform(-REACH, REACH, (20, 13))
    assert form.output(model, 0, state, form.action(model, 0, state, output)) == pytest.approx(output)
