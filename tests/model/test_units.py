import numpy as np
import pytest

import spgym


class Mill(spgym.Problem):
    """Flour in grams, loaves, and cash: three units. Limits and a penalty are stand-ins for none."""

    price: float = 1.0
    loaves: float = 1.0
    stand_in: float = 1e9
    demand: spgym.Process = spgym.Uniform(low=0, high=10)

    def period(self, m):
        flour, cash = m.state("flour"), m.state("cash")
        grams, baked = m.action("grams", high=self.stand_in * self.loaves), m.recourse("baked")
        m.require("store", flour + grams <= self.stand_in * self.loaves)
        m.require("demand", baked <= m.noise("demand"))
        m.require("flour", 500 * baked <= flour + grams)
        m.next("flour", flour + grams - 500 * baked)
        m.next("cash", cash + 3 * self.price * baked)
        m.earn("sales", 3 * self.price * baked)
        m.pay("buying", 0.002 * self.price * grams)
        m.pay("forbidden", self.stand_in * self.price * m.maximum(-flour, 0))


def mill(price=1.0, loaves=1.0, **settings):
    return Mill(
        price=price, loaves=loaves, demand=spgym.Uniform(low=0, high=10 * loaves), **settings
    ).model.units


@pytest.mark.parametrize("stand_in", [1e5, 1e9, 1e14])
def test_sizes_are_those_of_a_period_whatever_the_stand_ins(stand_in):
    units = mill(stand_in=stand_in)
    found = np.r_[units.noise, units.action, units.state, units.money]
    assert np.abs(np.log2(found / [5, 2500, 2500, 15, 15])).max() < 1


@pytest.mark.parametrize(("price", "loaves"), [(1e-6, 1), (1e6, 1), (1, 1e-6), (1e-6, 1e6)])
def test_sizes_are_proportional_to_the_units(price, loaves):
    plain, scaled = mill(), mill(price, loaves)
    assert scaled.money / plain.money == pytest.approx(price * loaves, rel=1e-9, abs=0)
    assert scaled.state / plain.state == pytest.approx([loaves, price * loaves], rel=1e-9, abs=0)
    assert scaled.action / plain.action == pytest.approx(loaves, rel=1e-9, abs=0)


@pytest.mark.parametrize("size", [1e-6, 1e6])
@pytest.mark.parametrize("source", ["constant", "initial", "capacity", "bound"])
def test_without_noise_sizes_come_from_the_statement(source, size):
    class Steady(spgym.Problem):
        horizon: int = 2

        def period(self, m):
            stock = m.state("stock", initial=size * (source == "initial"))
            order = m.action("order", high=size * (1 if source == "bound" else 1e6))
            if source == "capacity":
                m.require("capacity", order <= size)
            m.next("stock", stock + order - size * (source == "constant"))
            m.pay("buying", 2 * order)

    units = Steady().model.units
    assert np.r_[units.state, units.action, units.money] / size == pytest.approx([1, 1, 2], rel=0.5)
