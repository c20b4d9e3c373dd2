"""The analyses against a one-period newsvendor, whose every figure has a closed form."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import spgym
from spgym.analysis import optimality_gap, prediction_error, stability, value_of_information
from spgym.cli import main

DATA = Path(__file__).parents[1] / "data"
MEAN, SD, MARGIN, OVER, UNDER = 15, 2, 0.4, 1.1, 0.6
FRACTILE = UNDER / (UNDER + OVER)


def profit(order, demand):
    return MARGIN * demand - OVER * np.maximum(order - demand, 0) - UNDER * np.maximum(demand - order, 0)


def expected_profit(order):
    z = (order - MEAN) / SD
    return MARGIN * MEAN - OVER * SD * z - (OVER + UNDER) * SD * (norm.pdf(z) - z * norm.sf(z))


OPTIMUM = expected_profit(norm.ppf(FRACTILE, MEAN, SD))


class Mismatch(spgym.Problem):
    """The same newsvendor as a cost: what is lost against hindsight, plus 1."""

    sense = "cost"
    horizon: int = 1
    demand: spgym.Process = spgym.Normal(mean=MEAN, sd=SD)

    def period(self, m):
        left = m.action("order") - m.noise("demand")
        m.pay("mismatch", 1 + m.maximum(OVER * left, -UNDER * left))


@pytest.fixture(scope="module")
def newsvendor():
    return spgym.make_problem("newsvendor", horizon=1)


def test_in_sample_values_are_those_of_the_sample_quantile(newsvendor):
    demand = np.random.default_rng(0).normal(MEAN, SD, 41)
    paths = demand[:, None]
    found = value_of_information(newsvendor, train=paths, paths=paths, jobs=1)
    ws, eev = MARGIN * demand.mean(), profit(MEAN, demand).mean()
    rp = profit(np.quantile(demand, FRACTILE, method="inverted_cdf"), demand).mean()
    expected = {"ws": ws, "rp": rp, "eev": eev, "vss": rp - eev, "evpi": ws - rp}
    for column in ("in_sample", "mean"):
        assert found.summary()[column].to_dict() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("sense", ["profit", "cost"])
def test_vss_and_evpi_approach_their_closed_forms_in_either_sense(newsvendor, sense):
    problem = newsvendor if sense == "profit" else Mismatch()
    found = value_of_information(problem, scenarios=1000, episodes=20_000, jobs=1)
    evpi = MARGIN * MEAN - OPTIMUM
    expected = {"vss": OPTIMUM - expected_profit(MEAN), "evpi": evpi}
    expected["rp"] = OPTIMUM if sense == "profit" else 1 + evpi
    for name, value in expected.items():
        assert found[name]["mean"] == pytest.approx(value, abs=4 * found[name]["stderr"])
        assert found[name]["stderr"] < 0.01


def test_fixing_the_first_action_orders_the_values_of_a_multistage_problem():
    found = value_of_information("newsvendor", scenarios=20, episodes=20, jobs=1).summary()
    assert found.in_sample.ws > found.in_sample.rp > found.in_sample.eev
    assert found["mean"].evpi > found.in_sample.evpi  # the policy lacks the sample problem's foresight


@pytest.mark.full
def test_values_of_a_multistage_instance_match_the_checked_ones():
    problem, paths = spgym.make_problem(instance=DATA / "ato-10x30.toml"), DATA / "ato-10x30-paths.csv"
    found = value_of_information(problem, "expected-value", episodes=5, train=paths, jobs=1)
    assert found["ws"]["in_sample"] == pytest.approx(263_490.363, rel=1e-5)
    assert found["rp"]["in_sample"] == pytest.approx(258_211.968, rel=1e-5)
    assert found["vss"]["in_sample"] > 0
    assert "more than two stages" in found.notes[-1]


def test_stability_follows_the_sampling_law_of_the_optimum(newsvendor):
    found = stability(newsvendor, sizes=[200, 5], replications=40, episodes=4000, jobs=1)
    assert list(found.rows) == ["5", "200"]
    small, large = found["5"], found["200"]
    best = profit(norm.ppf(FRACTILE, MEAN, SD), norm.ppf((np.arange(9999) + 0.5) / 9999, MEAN, SD))
    assert large["in_sample_std"] == pytest.approx(best.std() / 200**0.5, rel=0.35)
    assert large["in_sample"] == pytest.approx(OPTIMUM, abs=0.05)
    assert large["out_of_sample"] == pytest.approx(OPTIMUM, abs=0.08)
    assert small["out_of_sample"] < large["out_of_sample"] - 0.05
    assert small["out_of_sample_std"] > 5 * large["out_of_sample_std"]


@pytest.mark.parametrize("sense", ["profit", "cost"])
def test_the_gap_limit_covers_a_known_gap_closely(newsvendor, sense):
    problem, true_gap = newsvendor if sense == "profit" else Mismatch(), OPTIMUM - expected_profit(17.0)
    found = optimality_gap(problem, lambda _: [17.0], scenarios=200, confidence=0.99, jobs=1)
    assert true_gap < found["gap"]["limit"] < 1.1 * true_gap
    if sense == "profit":
        assert found["policy"]["limit"] < expected_profit(17.0) < OPTIMUM < found["optimum"]["limit"]
    else:
        assert found["optimum"]["limit"] < 1 + MARGIN * MEAN - OPTIMUM < found["policy"]["limit"]


def test_the_gap_of_a_sample_solution_is_small_and_not_measured_on_its_own_sample(newsvendor):
    found = optimality_gap(newsvendor, scenarios=100, replications=10, jobs=1)
    policy = spgym.make_policy("two-stage").fit(newsvendor)
    order = policy(np.zeros(newsvendor.model.observation_fields.size))[0]
    assert 0 < OPTIMUM - expected_profit(order) < found["gap"]["limit"] < 0.01 * OPTIMUM


def test_prediction_errors_are_relative_to_the_prediction(newsvendor):
    demand = np.array([12.0, 15.0, 16.0, 19.0])
    found = prediction_error(newsvendor, ["expected-value", "random"], paths=demand[:, None], jobs=1)
    errors = profit(MEAN, demand) / (MARGIN * MEAN) - 1
    expected = [6, 6 + 6 * errors.mean(), errors.mean(), errors.std(ddof=1), errors.min(), errors.max()]
    expected += [abs(errors).mean(), abs(errors).std(ddof=1)]
    assert list(found["expected-value"].values()) == pytest.approx(expected, abs=1e-6)
    assert "No prediction comes from random." in found.notes


@pytest.mark.parametrize(
    "arguments",
    [
        "value --episodes 1",
        "stability --sizes 2,4 --replications 2 --episodes 3",
        "gap --replications 2 --scenarios 3",
        "prediction --episodes 1",
    ],
)
def test_a_problem_without_money_gives_valid_json_and_text(arguments, capsys):
    zeros = [f"--set={name}=0" for name in ("price", "unit_cost", "holding_cost", "backlog_cost")]
    command = ["analyse", *arguments.split(), "--env", "newsvendor", "--jobs", "1", *zeros]
    printed = []
    for ending in (["--json"], []):
        with pytest.raises(SystemExit) as stop:
            main(command + ending)
        assert stop.value.code == 0
        printed.append(capsys.readouterr().out)
    report = json.loads(printed[0])
    assert (report["format"], report["analysis"]) == (1, arguments.split()[0])
    assert {value for row in report["rows"].values() for value in row.values()} <= {0, None}
    assert all(name in printed[1] for name in report["rows"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("stabilty", "did you mean 'stability'"),
        ("gap --sizes 5", "--sizes does not apply to gap"),
        ("gap --confidence 95", "confidence: must be"),
        ("gap --replications 1", "replications: must be a whole number, at least 2"),
        ("gap --policy hindsight", "hindsight is a bound"),
        ("gap --replications 10000000", "over the limit"),
        ("value --scenarios 0", "scenarios: must be"),
        ("value --policy ldr --policy dldr", "takes one policy"),
        ("stability --sizes 5,x", "--sizes: expected whole numbers"),
        ("stability --policy expected-value", "no `scenarios` option"),
        ("prediction --policy random --episodes 2", "no prediction comes from random"),
    ],
)
def test_bad_input_is_named(arguments, message, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["analyse", *arguments.split(), "--env", "newsvendor", "--jobs", "1"])
    assert stop.value.code == 2
    assert message in capsys.readouterr().err
