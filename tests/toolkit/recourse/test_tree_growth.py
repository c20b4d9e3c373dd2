"""Tree generators, against textbook rules and brute force."""

import numpy as np
import pytest
from scipy import stats

import spgym
from spgym.policies.rolling_recourse.clustering import clustered
from spgym.processes import AR1, Beta, Discrete, Noise, Normal, Poisson, Uniform
from spgym.toolkit.trees import growth as trees
from spgym.toolkit.trees import paths
from spgym.toolkit.trees.points import gaussian_points, quantized_points
from spgym.toolkit.trees.reduction import fast_forward


def noise_of(process, series=1, horizon=3):
    return Noise({"demand": (process, [f"s{j}" for j in range(series)])}, horizon)


def law_of(process):
    return noise_of(process).marginal(0, 0)


@pytest.mark.parametrize(
    ("process", "rule"),
    [
        (AR1(mean=50, sd=1), np.polynomial.hermite_e.hermegauss),
        (Uniform(low=0, high=2), np.polynomial.legendre.leggauss),
    ],
)
def test_quadrature_is_hermite_and_legendre(process, rule):
    law, (nodes, weights) = law_of(process), rule(5)
    values, chances = gaussian_points(law, 5)
    assert values - law.mean == pytest.approx(nodes, abs=1e-6)
    assert chances == pytest.approx(weights / weights.sum(), abs=1e-6)


@pytest.mark.parametrize(
    ("process", "law"), [(Beta(a=2, b=4), stats.beta(2, 4)), (Poisson(mean=4), stats.poisson(4))]
)
def test_three_points_match_five_moments(process, law):
    values, chances = gaussian_points(law_of(process), 3)
    assert [chances @ values**k for k in range(6)] == pytest.approx(
        [law.moment(k) for k in range(6)], rel=1e-6
    )


@pytest.mark.parametrize("points", [gaussian_points, quantized_points])
def test_a_law_with_few_atoms_gives_them(points):
    values, chances = points(law_of(Discrete(values=[1, 5], probabilities=[0.3, 0.7])), 4)
    assert (values, chances) == (pytest.approx([1, 5]), pytest.approx([0.3, 0.7]))
    assert np.concatenate(points(law_of(Normal(mean=7, sd=0)), 3)) == pytest.approx([7, 1])


def test_quantized_points_are_medians_of_their_cells():
    assert quantized_points(law_of(Uniform(low=0, high=8)), 4)[0] == pytest.approx([1, 3, 5, 7])
    values, chances = quantized_points(law_of(AR1(mean=50, sd=1, rho=0.5)), 5)
    edges = stats.norm.cdf(np.r_[-np.inf, (values[1:] + values[:-1]) / 2, np.inf])
    assert chances == pytest.approx(np.diff(edges))
    assert stats.norm.cdf(values) == pytest.approx((edges[1:] + edges[:-1]) / 2)


def test_fast_forward_selection_is_greedy():
    points = np.random.default_rng(0).random((25, 2))

    def distance(kept):
        return sum(min(np.linalg.norm(point - points[k]) for k in kept) for point in points)

    expected = []
    for _ in range(4):
        expected.append(min(range(25), key=lambda k: distance([*expected, k])))
    kept, nearest = fast_forward(points, 4)
    assert kept.tolist() == expected
    assert np.linalg.norm(points - points[kept][nearest], axis=1).sum() == pytest.approx(distance(expected))


def test_variance_reduction():
    def errors(sampling):
        return trees.uniforms(np.random.default_rng(0), sampling, 200, 16, 3).mean(axis=1) - 0.5

    assert np.abs(errors("antithetic")).max() < 1e-12
    assert errors("quasi-random").std() < errors("plain").std() / 2


@pytest.mark.parametrize("kind", ["monte-carlo", "moment-matching", "quantized", "reduced"])
def test_children_follow_their_parents_memory(kind):
    noise, rng = noise_of(AR1(mean=50, sd=4, rho=0.5)), np.random.default_rng(0)
    branch = {
        "monte-carlo": trees.monte_carlo(noise, rng, "antithetic"),
        "moment-matching": trees.moment_matching(noise),
        "quantized": trees.quantized(noise),
        "reduced": trees.reduced(noise, rng),
    }[kind]
    tree = trees.grow(noise, 0, np.zeros(1), [4, 6], branch)
    assert tree.sizes == [4, 24]
    assert np.bincount(tree.parent[1], tree.probability[1]) == pytest.approx(tree.probability[0])
    means = np.bincount(tree.parent[1], tree.probability[1] * tree.noise[1][:, 0]) / tree.probability[0]
    assert means == pytest.approx(
        50 + 0.5 / np.sqrt(0.75) * (tree.noise[0][:, 0] - 50), abs=0.4 if kind == "reduced" else 1e-6
    )


def test_clustering_keeps_the_mean_and_at_its_finest_the_paths():
    sample = noise_of(Uniform(low=0, high=9), series=2).episodes(0, 0, 40).noise
    coarse, finest = clustered(0, sample, [4, 2, 1]), clustered(0, sample, [40, 1, 1])
    assert coarse.sizes == [4, 8, 8]
    for t in range(3):
        assert coarse.probability[t] @ coarse.noise[t] == pytest.approx(sample[:, t].mean(axis=0))
        assert finest.noise[t] == pytest.approx(sample[:, t])


def test_recentred_paths_lose_what_their_past_foretold():
    noise = noise_of(AR1(mean=50, sd=4, rho=0.8))
    sample = noise.episodes(0, 0, 20)
    expected = sample.noise[:, 2] - 0.8 * (sample.noise[:, 1] - 50)
    assert paths.recentred(noise, sample, 2, 3)[:, 0] == pytest.approx(expected)


class Wide(spgym.Problem):
    demand: spgym.Process = Normal(mean=5, sd=1)

    def period(self, m):
        order = m.action("order", high=10)
        m.pay("cost", m.maximum(order - m.noise("demand", 21_202)[0], 0) - 0.5 * order)


@pytest.mark.parametrize("policy", ["rolling-recourse", "sddp"])
def test_too_many_series_for_sobol_points_get_one_message(policy):
    with pytest.raises(spgym.LimitError, match="at most 21,201 series, and there are 21,202"):
        spgym.make_policy(policy).fit(Wide())
