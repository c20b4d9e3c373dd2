"""Each marginal law against scipy.stats and numerical integration."""

import numpy as np
import pytest
from scipy import integrate, special, stats

from spgym.processes import (
    Beta,
    Discrete,
    Empirical,
    LogNormal,
    Noise,
    Normal,
    Poisson,
    ScipyLaw,
    TruncatedNormal,
    Uniform,
    as_process,
    stream,
)

LEVELS = np.array([0.001, 0.12, 0.45, 0.77, 0.999])
SIGMA = np.sqrt(np.log(1.25))
CONTINUOUS = [
    (Normal(mean=100, sd=80), stats.norm(100, 80)),
    (TruncatedNormal(mean=10, sd=8), stats.truncnorm(-1.25, np.inf, 10, 8)),
    (TruncatedNormal(mean=10, sd=2, low=30, high=31), stats.truncnorm(10, 10.5, 10, 2)),
    (LogNormal(mean=20, sd=10), stats.lognorm(SIGMA, scale=20 * np.exp(-(SIGMA**2) / 2))),
    (Uniform(low=3, high=9, season=[2, 1]), stats.uniform(6, 12)),
    (Beta(a=2, b=4, low=100, high=500), stats.beta(2, 4, 100, 400)),
    (ScipyLaw(name="gamma", arguments={"a": 2, "scale": 5}, season=[3]), stats.gamma(2, scale=15)),
    (as_process(stats.logistic(2, 3)), stats.logistic(2, 3)),
]
COUNTING = [
    (Poisson(mean=3, season=[1.5]), stats.poisson(4.5)),
    (Poisson(mean=900), stats.poisson(900)),
    (
        Discrete(values=[7, 99, 0, 3], probabilities=[0.5, 0, 0.2, 0.3]),
        stats.rv_discrete(values=([0, 3, 7], [0.2, 0.3, 0.5])),
    ),
    (Empirical(values=[4, 1, 1, 2], season=[2]), stats.rv_discrete(values=([2, 4, 8], [0.5, 0.25, 0.25]))),
    (as_process(stats.nbinom(3, 0.2)), stats.nbinom(3, 0.2)),
    (as_process(stats.randint(-3, 6)), stats.randint(-3, 6)),
    (
        as_process(stats.rv_discrete(values=([1, 5], [0.4, 0.6]))),
        stats.rv_discrete(values=([1, 5], [0.4, 0.6])),
    ),
]


def bound(process):
    return Noise({"demand": (process, ["x"])}, 2)


@pytest.mark.parametrize(("process", "peer"), CONTINUOUS)
def test_continuous_law_matches_scipy(process, peer):
    law = bound(process).marginal(0, 0)
    x = np.maximum(peer.ppf(LEVELS), 0)
    assert law.ppf(LEVELS) == pytest.approx(x, rel=1e-9)
    assert law.cdf(x) == pytest.approx(peer.cdf(x), rel=1e-9)
    assert [law.low, law.high] == pytest.approx(np.maximum(peer.support(), 0))
    assert law.cdf([-1, np.inf]).tolist() == [0, 1]
    assert not law.discrete

    def moment(power, start, end):
        return integrate.fixed_quad(lambda v: v**power * peer.pdf(v), start, end, n=400)[0]

    mean, square = (moment(power, law.low, peer.isf(1e-15)) for power in (1, 2))
    assert law.mean == pytest.approx(mean, rel=1e-8)
    assert law.sd == pytest.approx(np.sqrt(square - mean**2), rel=1e-6)
    cells = law.partial_mean([-np.inf, x[1], x[3]], [x[1], x[3], np.inf])
    assert cells[:2] == pytest.approx([moment(1, law.low, x[1]), moment(1, x[1], x[3])], rel=1e-8, abs=1e-12)
    assert cells.sum() == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize(("process", "peer"), COUNTING)
def test_discrete_law_matches_scipy(process, peer):
    law = bound(process).marginal(0, 0)
    atoms = np.arange(-5, 1300)
    weights, values = peer.pmf(atoms), np.maximum(atoms, 0)
    x = np.maximum(peer.ppf(LEVELS), 0)
    assert law.ppf(LEVELS).tolist() == x.tolist()
    assert law.cdf(x) == pytest.approx(peer.cdf(x))
    assert law.mean == pytest.approx(weights @ values)
    assert law.sd == pytest.approx(np.sqrt(weights @ (values - weights @ values) ** 2))
    assert law.high == peer.support()[1]
    assert law.discrete
    for a, b in [(-np.inf, x[1]), (x[1], x[3]), (x[2] - 0.5, np.inf), (x[3], x[1])]:
        assert law.partial_mean(a, b) == pytest.approx(weights @ (values * (values > a) * (values <= b)))


@pytest.mark.parametrize(("process", "peer"), CONTINUOUS + COUNTING)
def test_sampling_is_the_inverse_transform(process, peer):
    u = stream(0, "u").random((200, 2, 1))
    drawn = bound(process).from_uniforms(u).noise[:, 0, 0]
    assert drawn == pytest.approx(np.maximum(peer.ppf(u[:, 0, 0]), 0), rel=1e-8)


@pytest.mark.parametrize(("a", "b"), [(2, 4), (0.5, 0.5), (1, 1), (0.02, 0.03), (300, 2)])
def test_tabulated_beta_is_accurate_to_its_ends(a, b):
    u = np.concatenate([stream(1).random(2000), [2.0**-53, 1e-9, 1 - 1e-9, 1 - 2.0**-53]])
    drawn = bound(Beta(a=[a, 3], b=[b, 3])).from_uniforms(np.stack([u, u], axis=1)[..., None]).noise[..., 0]
    assert drawn == pytest.approx(special.betaincinv([a, 3], [b, 3], u[:, None]), abs=1e-8)


def test_poisson_means_that_differ_share_one_table():
    means = [0, 0.01, 7, 2500]
    u = stream(2).random((500, 1, 4))
    drawn = Noise({"demand": (Poisson(mean=means), list("abcd"))}, 1).from_uniforms(u).noise
    assert np.array_equal(drawn, stats.poisson.ppf(u, means))


@pytest.mark.parametrize(
    ("process", "value"),
    [
        (Normal(mean=5, sd=0), 5),
        (TruncatedNormal(mean=9, sd=0, high=5), 5),
        (TruncatedNormal(mean=9, sd=2, low=5, high=5), 5),
        (TruncatedNormal(mean=9, sd=2, season=[0]), 0),
        (LogNormal(mean=5, sd=0), 5),
        (LogNormal(mean=5, sd=2, season=[0]), 0),
        (Uniform(low=5, high=5), 5),
        (Beta(a=2, b=4, low=5, high=5), 5),
        (Poisson(mean=0), 0),
        (Discrete(values=[5]), 5),
        (ScipyLaw(law=stats.expon(), season=[0]), 0),
    ],
)
@pytest.mark.filterwarnings("error")
def test_constants(process, value):
    noise = bound(process)
    law = noise.marginal(1, 0)
    assert noise.bounded
    assert law.discrete
    assert np.all(noise.episodes(0, 0, 5).noise == value)
    assert (law.mean, law.sd, law.low, law.high) == (value, 0, value, value)
    assert law.ppf([0, 0.3, 1]).tolist() == [value] * 3
    assert law.cdf([value - 1e-9, value]).tolist() == [0, 1]
    assert law.partial_mean([-np.inf, value], [value, np.inf]).tolist() == [value, 0]
