import numpy as np
import pytest

import spgym
from spgym.simulation.simulator import Simulator


class Counter(spgym.Problem):
    """Stock serves demand first. Then up to 3 units of the rest are bought in, by a linear program."""

    unit: float = 1.0
    strict: bool = False
    demand: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        on_hand, demand = m.state("stock") + m.action("order", high=10 * self.unit), m.noise("demand")
        sold, bought = m.serve(demand, on_hand), m.recourse("bought", high=3 * self.unit)
        m.require("wanted", bought <= demand - sold)
        if self.strict:
            m.require("most", demand - sold <= 4 * self.unit)
        m.next("stock", on_hand - sold)
        m.earn("sales", 5 * sold + 2 * bought)
        m.record("served", sold + bought >= demand)


def step(unit, order, demand, **settings):
    model = Counter(unit=unit, demand=spgym.Uniform(low=0, high=10 * unit), **settings).model
    order, demand = (unit * np.array(each, float)[:, None] for each in (order, demand))
    return Simulator.of(model).step(0, 0 * order, order, demand)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_what_is_served_is_known_to_the_program_in_any_units(unit):
    found = step(unit, order=[4, 4, 4, 4], demand=[3.999, 6, 7.001, 9])
    assert found.reward / unit == pytest.approx([19.995, 24, 26, 26])
    assert found.state[:, 0] / unit == pytest.approx([0.001, 0, 0, 0])
    assert found.measures[:, 0].tolist() == [1, 1, 0, 0]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_constraint_that_no_recourse_can_mend_is_checked(unit):
    assert step(unit, [0.3], [4.3], strict=True).reward / unit == pytest.approx(7.5)
    with pytest.raises(spgym.StatementError, match=r"period 1: settling is infeasible.* most"):
        step(unit, [0.3], [4.301], strict=True)
