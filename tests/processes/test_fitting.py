"""Fitting a process to a history."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from spgym.errors import InputError
from spgym.processes import Noise, stream
from spgym.processes.fitting import fit_history

YAZ = Path(__file__).parents[3] / "shared" / "data" / "yaz-daily.csv"


def flat(start, periods, freq="D"):
    return pd.DataFrame({"a": 5.0}, index=pd.date_range(start, periods=periods, freq=freq))


def bound(fit, dates, items):
    return Noise({"demand": (fit.process(dates), items)}, len(dates))


def test_season_and_correlation_are_recovered():
    dates = pd.date_range("2020-01-06", periods=2100)
    factors = np.array([0.5, 0.7, 1, 1, 1.3, 2.5, 0])
    noise = stream(0).multivariate_normal([100, 40], [[100, 24], [24, 16]], len(dates))
    fit = fit_history(pd.DataFrame(noise * factors[dates.day_of_week, None], index=dates, columns=["a", "b"]))
    assert (fit.season_name, fit.warnings) == ("weekday", [])
    assert fit.table().loc["a"].tolist() == pytest.approx([100, 10, *factors], rel=0.04)
    assert fit.correlation().loc["a", "b"] == pytest.approx(0.6, abs=0.04)
    window = dates[4:9]
    assert fit.phase(window) == fit.phase(dates[11:16]) == (4, 5, 6, 0, 1)
    assert bound(fit, window, ["b", "a"]).mean() == pytest.approx(fit.expected(window)[["b", "a"]].to_numpy())


@pytest.mark.filterwarnings("error")
def test_items_that_seldom_or_never_sell():
    history = flat("2024-01-01", 70).assign(never=0.0, roast=0.0)
    history.loc[history.index.day_of_week == 6, "roast"] = [10, 30] * 5
    fit = fit_history(history)
    noise = bound(fit, fit.dates_after(7), ["a", "never", "roast"])
    assert noise.mean() == pytest.approx(np.array([[5, 0, 0]] * 6 + [[5, 0, 20]]))
    assert noise.sd()[6] == pytest.approx([0, 0, 10])
    assert fit.correlation().to_numpy() == pytest.approx(np.eye(3))
    assert fit.warnings == ["no demand at all for never"]
    assert not bound(fit_history(history * 0), history.index[:3], list(history)).mean().any()


@pytest.mark.parametrize(
    ("freq", "periods", "season"),
    [
        ("D", 30, "weekday"),
        ("D", 3, "none"),
        ("B", 30, "weekday"),
        ("W-WED", 110, "month"),
        ("W-WED", 2, "none"),
        ("MS", 24, "month"),
        ("ME", 14, "none"),
    ],
)
def test_calendars_continue(freq, periods, season):
    history = flat("2023-01-01", periods + 9, freq)
    fit = fit_history(history.iloc[:periods])
    assert fit.season_name == season
    assert list(fit.dates_after(9)) == list(history.index[periods:])
    assert fit.expected(fit.dates_after(9)).to_numpy() == pytest.approx(5)
    assert season != "none" or "no season was fitted" in fit.warnings[0]


def test_months_never_seen_are_average():
    fit = fit_history(flat("2024-01-01", 60), "month")
    assert fit.expected(["2024-07-01"]).to_numpy() == pytest.approx(5)
    assert "no data for Mar" in fit.warnings[0]


@pytest.mark.parametrize(
    ("history", "season", "message"),
    [
        (flat("2024-01-01", 30).drop(pd.Timestamp("2024-01-10")), "auto", "no row for 2024-01-10"),
        (flat("2024-01-01", 9, "MS").drop(pd.Timestamp("2024-03-01")), "auto", "no row for 2024-03;"),
        (flat("2024-01-01", 30, "h"), "auto", "more than one row for 2024-01-01"),
        (-flat("2024-01-01", 30), "auto", "a on 2024-01-01 must be a number that is not negative"),
        (flat("2024-01-01", 30).assign(b="x"), "auto", "b on 2024-01-01 must be a number"),
        (flat("2024-01-01", 1), "auto", "at least two dates"),
        (flat("2024-01-01", 30, "W"), "weekday", "needs daily data"),
        (flat("2024-01-01", 30), "weekdays", "did you mean 'weekday'"),
    ],
)
def test_bad_histories(history, season, message):
    with pytest.raises(InputError, match=message):
        fit_history(history, season)


@pytest.mark.skipif(not YAZ.exists(), reason="yaz-daily.csv is not in ../shared/data")
def test_restaurant_history():
    history = pd.read_csv(YAZ, index_col="date", parse_dates=True)
    fit = fit_history(history)
    week = fit.dates_after(7)
    by_weekday = history.groupby(history.index.day_of_week).mean().loc[week.day_of_week]
    assert bound(fit, week, list(history)).mean() == pytest.approx(by_weekday.to_numpy())
    assert fit.warnings == []


def test_a_likely_typo_and_a_long_silence_are_named_but_slow_demand_is_not():
    dates, rng = pd.date_range("2024-01-01", periods=200), np.random.default_rng(0)
    steady = pd.DataFrame({"rice": rng.poisson(30, 200).astype(float)}, dates)
    assert fit_history(steady).warnings == []
    assert fit_history(steady * (rng.random((200, 1)) < 0.1)).warnings == []
    typo, silent = steady.copy(), steady.copy()
    typo.iloc[9], silent.iloc[170:] = 30_000, 0
    assert "rice has 30,000 on 2024-01-10" in fit_history(typo).warnings[0]
    assert "from 2024-06-19 to 2024-07-18" in fit_history(silent).warnings[0]
