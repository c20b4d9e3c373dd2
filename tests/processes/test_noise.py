"""Noise: its streams, its linear form, and its conditional laws."""

import pickle

import numpy as np
import pytest
from scipy import stats

from spgym.errors import InputError, LimitError
from spgym.processes import (
    AR1,
    Ball,
    Beta,
    Discrete,
    Empirical,
    ForecastEvolution,
    LogNormal,
    Noise,
    Normal,
    Poisson,
    TruncatedNormal,
    Uniform,
    stream,
)

COVARIANCE = np.array([[324, 90, -30], [90, 196, 40], [-30, 40, 105]])
LINEAR = [
    Normal(mean=[100, 50], sd=40, correlation=0.6, season=[1, 2, 0]),
    TruncatedNormal(mean=10, sd=8, high=20),
    LogNormal(mean=20, sd=6),
    Uniform(low=1, high=[2, 3]),
    Beta(a=2, b=[4, 3], low=100, high=500, correlation=-0.4),
    Poisson(mean=[3, 40]),
    Discrete(values={"a": [1, 2], "b": [9, 5]}, probabilities=[0.3, 0.7]),
    Empirical(values=[[1, 2], [4, 9], [0, 3]], season=[1, 2]),
    AR1(mean=50, sd=[2, 3], rho=[0.5, -0.7]),
    ForecastEvolution(mean=300, covariance=COVARIANCE),
]
ALL = [*LINEAR, Ball(mean=10, radius=[2, 5]), AR1(mean=1, sd=3, rho=0.6)]


def pair(process, horizon=5):
    return Noise({"demand": (process, ["a", "b"])}, horizon)


def single(process, horizon):
    return Noise({"demand": (process, ["a"])}, horizon)


@pytest.mark.parametrize("horizon", [1, 7])
@pytest.mark.parametrize("process", ALL)
def test_an_episode_depends_on_its_seed_and_number_alone(process, horizon):
    noise = pair(process, horizon)
    many, copy = noise.episodes(3, 0, 3000), pickle.loads(pickle.dumps(noise))
    for start, count in [(0, 1), (17, 3), (2340, 1), (2900, 100), (5, 0)]:
        few = copy.episodes(3, start, count)
        assert np.array_equal(few.noise, many[start : start + count].noise)
        assert np.array_equal(few.memory, many[start : start + count].memory)
    assert not np.array_equal(noise.episodes(4, 0, 50).noise, many.noise[:50])


def test_streams_are_separate_and_repeatable():
    noise = single(Uniform(low=0, high=1), 4)
    keys = [(0,), (1,), (0, 0), (0, "0"), (0, "fit"), (0, "episodes"), (0, 2**32), (0, 0, 1)]
    draws = [noise.sample(20, stream(*key)).noise for key in keys]
    draws += [noise.episodes(seed, start, 20).noise for seed in (0, 1) for start in (0, 10**15)]
    assert np.unique(draws).size == np.size(draws)
    assert stream(np.int64(5), "a", np.int32(2)).random() == stream(5, "a", 2).random()


@pytest.mark.parametrize("process", ALL)
def test_statistics_agree_with_samples(process):
    noise = pair(process)
    sample = noise.sample(20_000, stream(0)).noise
    assert np.all(np.abs(sample.mean(axis=0) - noise.mean()) <= 4 * noise.sd() / 20_000**0.5)
    assert sample.std(axis=0) == pytest.approx(noise.sd(), rel=0.03)
    assert np.all((sample <= noise.quantile(0.8)).mean(axis=0) > 0.79)
    assert np.all((sample < noise.quantile(0.8)).mean(axis=0) < 0.81)
    low, high = noise.support()
    assert np.all((low <= sample) & (sample <= high))


@pytest.mark.parametrize("process", LINEAR)
def test_steps_matrices_and_paths_agree(process):
    noise = Noise({"yield": (AR1(mean=90, sd=1, rho=0.3), ["y"]), "demand": (process, ["a", "b"])}, 4)
    assert noise.slices == {"yield": slice(0, 1), "demand": slice(1, 3)}
    u = stream(1).random((6, 4, noise.shock_size))
    paths = noise.from_uniforms(u)
    assert not paths.memory[:, 0].any()
    for t in range(4):
        shocks, memory, step = noise.shocks(t, u[:, t]), paths.memory[:, t], noise.transition(t)
        linear = (
            step.constant + memory @ step.noise_from_memory.T + shocks @ step.noise_from_shock.T,
            memory @ step.memory_from_memory.T + shocks @ step.memory_from_shock.T,
        )
        for value, following in (noise.advance(t, memory, shocks), linear):
            assert value == pytest.approx(paths.noise[:, t])
            assert following == pytest.approx(paths.memory[:, t + 1])
        if noise.independent_shocks:
            last = noise.shock_size - 1
            assert shocks[:, last] == pytest.approx(noise.marginal(t, last).ppf(u[:, t, last]))
    assert noise.advance(1, memory[:, None], shocks[None, :2])[0].shape == (6, 2, 3)


@pytest.mark.parametrize("process", ALL)
def test_futures_agree_with_forecasts_and_ignore_the_batch(process):
    noise = pair(process)
    paths = noise.episodes(0, 0, 3)
    memory, history = paths.memory[:, 2], paths.noise[:, :2]
    futures = noise.futures(2, memory, history, 10_000, stream(0), 2)
    error = futures.mean(axis=1) - noise.forecast(2, memory, history, 2)
    assert np.all(np.abs(error) <= 4 * futures.std(axis=1) / 100)
    quantile = noise.forecast(2, memory, history, 2, quantile=0.9)[:, None]
    assert np.all((futures <= quantile).mean(axis=1) > 0.888)
    assert np.all((futures < quantile).mean(axis=1) < 0.912)
    assert np.array_equal(noise.futures(2, memory[2:], history[2:], 10_000, stream(0), 2), futures[2:])
    assert noise.forecast(5, paths.memory[:, 5], paths.noise, 0, 0.5).shape == (3, 0, 2)


def test_ar1_is_the_transition_of_thenie_and_vial():
    noise = single(AR1(mean=15, sd=2, rho=0.5), 3)
    u = stream(2).random((50, 3, 1))
    xi, sigma = stats.norm.ppf(u[..., 0]), [2, 2 / 0.75**0.5, 2 / 0.75**0.5]
    demand = [15 + 2 * xi[:, 0]]
    for t in (1, 2):
        demand.append(
            15 + 0.5 * sigma[t] / sigma[t - 1] * (demand[-1] - 15) + sigma[t] * 0.75**0.5 * xi[:, t]
        )
    paths = noise.from_uniforms(u)
    assert paths.noise[..., 0] == pytest.approx(np.transpose(demand))
    assert noise.sd()[:, 0] == pytest.approx(sigma)
    assert noise.memory_sd()[:, 0] == pytest.approx([0, *sigma])
    assert noise.observed(paths.noise[:, :2]).memory == pytest.approx(paths.memory[:, :3])


def test_demand_is_floored_but_memory_is_not():
    paths = single(AR1(mean=1, sd=3, rho=0.6), 4).episodes(0, 0, 50)
    assert paths.memory.min() < -1
    assert paths.noise == pytest.approx(np.maximum(1 + paths.memory[:, 1:], 0))


def test_forecast_evolution_accumulates_revisions():
    noise = single(ForecastEvolution(mean=300), 5)
    assert noise.sd()[:, 0] ** 2 == pytest.approx([324, 520, 625, 625, 625])
    assert noise.memory_sd()[:3] ** 2 == pytest.approx(np.array([[0, 0], [196, 105], [301, 105]]))
    ahead = noise.forecast(1, np.array([[7.0, -4.0]]), np.zeros((1, 1, 1)), 3)
    assert ahead[0, :, 0] == pytest.approx([307, 296, 300])


def test_observed_memory_is_the_conditional_expectation():
    noise = single(ForecastEvolution(mean=300, covariance=COVARIANCE), 3)
    # Two demands and the memory after them, as sums of the two periods' revisions.
    seen = np.array([[1, 0, 0, 0, 0, 0], [0, 1, 0, 1, 0, 0]])
    memory = np.array([[0, 0, 1, 0, 1, 0], [0, 0, 0, 0, 0, 1]])
    joint = np.kron(np.eye(2), COVARIANCE)
    expected = memory @ joint @ seen.T @ np.linalg.solve(seen @ joint @ seen.T, [20, -10])
    assert noise.observed([[[320], [290]]]).memory[0, 2] == pytest.approx(expected)


def test_ball_is_uniform_and_futures_stay_inside():
    noise = pair(Ball(mean=10, radius=[2, 5]), 3)

    def length(paths):
        return np.sqrt((((paths - 10) / [2, 5]) ** 2).sum(axis=(-1, -2)))

    paths = noise.episodes(0, 0, 4000)
    assert stats.kstest(length(paths.noise) ** 6, "uniform").pvalue > 0.01
    assert stats.kstest(paths.noise[:, 1, 0], stats.beta(3.5, 3.5, 8, 4).cdf).pvalue > 0.01
    futures = noise.futures(1, paths.memory[:1, 1], paths.noise[:1, :1], 4000, stream(0), 2)[0]
    room = np.sqrt(1 - length(paths.noise[0, :1]) ** 2)
    assert stats.kstest((length(futures) / room) ** 4, "uniform").pvalue > 0.01
    one_period = noise.shocks(1, stream(1).random((4000, 2)))
    assert stats.ks_2samp(length(one_period[:, None]), length(paths.noise[:, :1])).pvalue > 0.01


def test_copula_sets_the_rank_correlation():
    sample = pair(Beta(a=2, b=4, correlation=0.7), 1).episodes(0, 0, 20_000).noise[:, 0]
    assert stats.spearmanr(sample).statistic == pytest.approx(6 / np.pi * np.arcsin(0.35), abs=0.01)
    twins = pair(Poisson(mean=9, correlation=1)).episodes(0, 0, 20).noise
    assert np.array_equal(twins[..., 0], twins[..., 1])


def test_empirical_rows_stay_whole():
    sample = pair(Empirical(values=[[1, 20], [4, 9]], season=[1, 2]), 2).episodes(0, 0, 40).noise
    assert np.unique(sample[:, 1], axis=0).tolist() == [[2, 40], [8, 18]]


@pytest.mark.parametrize(
    ("process", "traits"),
    [
        (Uniform(low=0, high=1, correlation=0), "independent_periods independent_shocks bounded linear"),
        (Normal(mean=1, sd=1, correlation=0.2), "independent_periods linear"),
        (Empirical(values=[[1, 2], [3, 4]]), "independent_periods bounded linear"),
        (AR1(mean=9, sd=1, rho=0), "independent_periods independent_shocks linear"),
        (ForecastEvolution(mean=9, variances=[4]), "independent_periods independent_shocks linear"),
        (ForecastEvolution(mean=9, covariance=COVARIANCE), "independent_shocks linear"),
        (Ball(mean=9, radius=1), "bounded ellipsoid"),
    ],
)
def test_traits(process, traits):
    names = ["independent_periods", "independent_shocks", "bounded", "linear", "ellipsoid"]
    assert [name for name in names if getattr(pair(process), name)] == traits.split()


def test_no_process_at_all():
    noise = Noise({}, 3)
    paths = noise.episodes(0, 0, 2)
    assert (
        paths.noise.shape == noise.forecast(0, paths.memory[:, 0], paths.noise[:, :0], 3).shape == (2, 3, 0)
    )
    assert noise.advance(0, paths.memory[:, 0], noise.shocks(0, np.zeros((2, 0))))[0].shape == (2, 0)


def test_wrong_calls_are_refused():
    noise = pair(Poisson(mean=1))
    with pytest.raises(LimitError, match="SPGYM_MAX_ARRAY_CELLS"):
        noise.episodes(0, 0, 10**9)
    with pytest.raises(InputError, match="seed"):
        noise.episodes(-1, 0, 1)
    with pytest.raises(InputError, match="more than the horizon"):
        noise.observed(np.ones((1, 6, 2)))
    with pytest.raises(InputError, match="within 0 to 4"):
        noise.forecast(4, np.zeros((1, 0)), np.ones((1, 4, 2)), 2)
