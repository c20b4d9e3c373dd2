"""The net itself: its optima agree with each other, and it catches each kind of false claim."""

import copy
from types import SimpleNamespace

import families
import numpy as np
import pytest
from claims import SCALES, judge, unit_faults
from optima import Tree

import spgym

BOXED = [
    families.Stock,
    families.Lots,
    families.Chain,
    families.Sourcing,
    families.Warehouse,
]  # box cuts states off


def changed(case, **data):
    case = copy.copy(case)
    case.data = case.data | data
    case.given, case.horizon = SimpleNamespace(**case.data), case.data["horizon"]
    return case


class AsTree(Tree):
    """The same dynamics with continuous actions, on the whole tree."""

    def __init__(self, case):
        self.case, self.horizon, self.initial, self.law = case, case.horizon, case.initial, case.law

    def decide(self, program, t, state):
        action = [program.variable(high=self.case.data.get("capacity") or np.inf) for _ in self.case.choices]
        if isinstance(self.case, families.Chain):
            program.at_most(action[0], state[1])
        return action

    def settle(self, program, t, state, action, noise):
        return self.case.step(t, state, action, noise, program)


@pytest.mark.parametrize("family", [families.Stock, families.Chain, families.Sourcing])
def test_whole_units_lose_nothing_against_a_tree_with_fractions(family):
    cases = [case for case in map(family, range(8)) if case.means is None]
    for case in cases[:4]:
        short = changed(case, horizon=int(np.log(130) / np.log(len(case.sizes))))
        assert short.optimum == pytest.approx(AsTree(short).optimum, rel=1e-7), case.name


@pytest.mark.parametrize("numbers", [range(1), pytest.param(range(1, 30), marks=pytest.mark.full)])
@pytest.mark.parametrize("family", [*BOXED, families.Endless])
def test_a_larger_box_changes_nothing(family, numbers):
    class Larger(family):
        def __init__(self, case):
            vars(self).update(vars(case))

        @property
        def box(self):
            return [(2 * low, high + 10) for low, high in super().box[:1]] + list(super().box[1:])

    for case in map(family, numbers):
        assert Larger(case).optimum == pytest.approx(case.optimum, rel=1e-7), case.name


@pytest.mark.parametrize("family", [*BOXED, families.Dairy, families.Smooth, families.Memory])
def test_the_score_has_the_mean_of_the_cost(family):
    for number in range(3):
        case = family(number)
        case = changed(case, horizon=min(case.horizon, 6))
        problem = case.problem(1.0, 1.0)
        noise = problem.model.noise.sample(4000, np.random.default_rng(0)).noise
        actions = np.zeros((*noise.shape[:2], problem.model.action_fields.size))
        actions[:, :, -1] = np.ceil(noise.mean())
        costs, scores = case.replay(actions, noise)
        assert abs((costs - scores).mean()) <= 4 * (costs - scores).std() / 4000**0.5, case.name


@pytest.mark.parametrize("number", [0, 5, 7])
def test_the_long_run_mean_is_what_one_more_season_adds_to_a_long_horizon(number):
    case = families.Endless(number)
    values = [np.zeros_like(case.values[0])]
    for t in reversed(range(300 * case.season)):
        values.append(case.backup(t, values[-1]))
    added = (values[-1] - values[-1 - 60 * case.season]).min() / (60 * case.season)
    assert added * case.horizon == pytest.approx(case.optimum, rel=1e-4)


class Boaster(spgym.Policy):
    """Makes nothing, and claims what it is told to."""

    def __init__(self, **claims):
        super().__init__()
        self.claims = claims

    def learn(self, training):
        vars(self).update(self.claims)

    def act(self, situation):
        return np.zeros(self.model.action_fields.size)

    def covers(self, noise):
        return np.ones(len(noise), dtype=bool)


@pytest.mark.parametrize("name", ["plant-0", "chain-0"])
def test_false_claims_are_caught(name):
    case = families.named(name)
    optimum = case.optimum

    def faults(**claims):
        return " ".join(judge(case, Boaster(**claims), 1.0, 1.0).faults)

    assert faults(bound=optimum) == ""
    assert "certain bound" in faults(bound=1.001 * optimum)
    assert "guarantee" in faults(guarantee=optimum)
    assert "exact value" in faults(exact=True, predicted=optimum)
    assert judge(case, Boaster(bound=1.001 * optimum, bound_confidence=0.95), 1.0, 1.0).missed


def test_a_result_that_depends_on_the_units_is_caught():
    class One(spgym.Policy):
        def act(self, situation):
            return np.ones(self.model.action_fields.size)

    found = unit_faults(families.named("plant-0"), One, SCALES[:4])
    assert len(found) == 2
    assert all("money × 1 and" in fault for fault in found)
