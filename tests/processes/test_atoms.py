"""Exact finite laws, and the laws on the whole numbers, against scipy.stats."""

import numpy as np
import pytest
from scipy import stats

from spgym import InputError
from spgym.processes import AR1, Discrete, Empirical, Geometric, NegativeBinomial, Noise, Normal, Poisson


def bound(process, series=1, horizon=2):
    return Noise({"demand": (process, [str(i) for i in range(series)])}, horizon)


COUNTS = [
    (Poisson(mean=5), stats.poisson(5)),
    (Geometric(mean=5), stats.geom(1 / 6, loc=-1)),
    (NegativeBinomial(mean=6, sd=4), stats.nbinom(3.6, 6 / 16)),
    (stats.nbinom(3, 0.4), stats.nbinom(3, 0.4)),
]


@pytest.mark.parametrize(("process", "law"), COUNTS)
def test_whole_laws_agree_with_scipy(process, law):
    noise, u = bound(process), np.linspace(0.001, 0.999, 101)
    assert noise.shocks(0, u[:, None])[:, 0].tolist() == law.ppf(u).tolist()
    assert (noise.mean()[0, 0], noise.sd()[0, 0]) == pytest.approx((law.mean(), law.std()))
    values = np.arange(8)
    assert noise.marginal(0, 0).partial_mean(-1, 7.5) == pytest.approx(values @ law.pmf(values))


@pytest.mark.parametrize(("process", "law"), COUNTS)
def test_an_unbounded_law_has_atoms_only_when_cut(process, law):
    noise = bound(process)
    assert noise.atoms(0, 1000) is None
    assert noise.atoms(0, 5, tail=1e-9) is None
    shocks, probability = noise.atoms(0, 1000, tail=1e-9)
    assert probability.sum() == pytest.approx(1, abs=1e-14)
    assert probability == pytest.approx(law.pmf(shocks[:, 0]), abs=2e-9)


def test_atoms_of_several_series_multiply():
    noise = bound(Discrete(values=[1, 1, 3, 9], probabilities=[0.25, 0.25, 0.5, 0], season=[1, 2]), series=2)
    shocks, probability = noise.atoms(1, 4)
    assert shocks.tolist() == [[2, 2], [2, 6], [6, 2], [6, 6]]
    assert probability.tolist() == [0.25] * 4
    assert noise.atoms(1, 3) is None


@pytest.mark.parametrize(
    "process", [Normal(mean=5, sd=1), AR1(mean=5, sd=1, rho=0.5), Discrete(values=[0, 1], correlation=0.5)]
)
def test_other_laws_have_no_atoms(process):
    assert bound(process, series=2).atoms(0, 1000, tail=1e-9) is None


def test_no_noise_and_a_constant_have_one_outcome():
    assert Noise({}, 2).atoms(0, 1)[0].shape == (1, 0)
    assert bound(Normal(mean=5, sd=0)).atoms(0, 1)[0].tolist() == [[5]]
    assert bound(NegativeBinomial(mean=6, sd=4, season=[0, 1])).atoms(0, 1)[0].tolist() == [[0]]


def test_empirical_rows_take_probabilities():
    noise = bound(Empirical(values=[[5, 5], [0, 1], [9, 9]], probabilities=[0.75, 0.25, 0]), series=2)
    shocks, probability = noise.atoms(0, 2)
    assert (shocks.tolist(), probability.tolist()) == ([[0, 1], [5, 5]], [0.25, 0.75])
    assert noise.mean()[0].tolist() == [3.75, 4]
    assert noise.episodes(0, 0, 4000).noise.mean(axis=(0, 1)) == pytest.approx([3.75, 4], abs=0.1)
    with pytest.raises(InputError, match="probabilities: expected 3"):
        bound(Empirical(values=[1, 2, 3], probabilities=[0.5, 0.5]))


def test_a_negative_binomial_law_varies_more_than_a_poisson_law():
    with pytest.raises(InputError, match="sd: must be above the square root of the mean, 3, got 3"):
        NegativeBinomial(mean=9, sd=3)
