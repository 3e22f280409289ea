"""The search for rules, against the best that can be done; and what is then recommended."""

import json

import numpy as np
import pytest

import raysched
from scripts.simulated.three_towns import Towns
from tests.response.studies import SETTINGS, decide
from tests.support import REFERENCE


@pytest.mark.slow
def test_the_rule_is_near_the_best_policy_and_no_better():
    towns = Towns(1)
    best, found = towns.best(), towns.searched()
    assert (
        0.98 * best
        < found["adaptive"]
        < 1.05 * best
        < min(found["threshold"], found["fixed"]) / 1.1
    )


@pytest.mark.slow
def test_the_search_matches_the_best_known_policies():
    folder = REFERENCE / "response_slow"
    settings = {"backend": "serial", "optimizer.scenarios": 192, "optimizer.generations": 6}
    study = raysched.load_study(folder / "study.yaml", settings, progress=False)
    summary, known = (
        study.optimize(folder / "scenarios.csv").summary,
        json.loads((folder / "values.json").read_text()),
    )
    for ours, theirs in (
        ("fixed", "fixed"),
        ("adaptive", "best_known_rule"),
        ("threshold", "best_threshold"),
    ):
        assert (
            summary["policies"][ours]["objective"]
            < known[theirs]["infections"] + 2.5 * known[theirs]["standard_error"]
        )
    assert summary["comparison"]["reference"] == "adaptive"


def test_the_threshold_is_offered_where_a_rule_gains_nothing():
    """There is stock for all, and the first reports come before any dose could."""
    summary = decide({}, budget={"stock": 1e6}, initial={"I": "0.01 * N"}).summary
    assert summary["comparison"]["reference"] == "threshold"
    assert summary["policies"]["threshold"]["doses"] == 80_000
    assert summary["policies"]["adaptive"]["objective"] == pytest.approx(
        summary["policies"]["threshold"]["objective"]
    )


def test_todays_campaign_goes_where_the_futures_say_before_any_report_does():
    """Only C has an epidemic."""
    table = {"weight": [1]} | {f"b[{name}]": [0.4 if name == "C" else 0.1] for name in "ABCDEF"}
    found = decide({"first": 0, "lead": 10}, table, budget={"stock": 8000}, mobility={}, days=200)
    (order,), alone = found.tables["campaigns"].to_pylist(), outbreak_in_one_town
    assert order == {
        **{
            "region": "C",
            "ordered": 0,
            "first": 10,
            "last": 14,
            "rounds": 1,
            "doses": 8000,
            "from_stock": 8000,
        },
        **{
            "averted_per_1000_doses": pytest.approx((alone(0) - alone(0.72)) / 8, rel=2e-3),
            "status": "order now",
        },
    }
    assert found.summary["response"]["held_back"] == 0
    assert set(found.tables["triggers"]["why_none"].to_pylist()) == {"the stock cannot cover it"}


def test_what_a_campaign_averts_is_a_mean_whatever_the_objective():
    """C has an epidemic in one future of two."""
    table = {"weight": [1] * 16} | {f"b[{name}]": np.linspace(0, 0.01, 16) for name in "ABDEF"}
    table["b[C]"] = [0.4, 0.0] * 8
    settings = {"budget": {"stock": 8000}, "mobility": {}, "days": 200}
    objective = SETTINGS["objective"] | {"cvar": 0.5}
    found = decide({"first": 0, "lead": 10}, table, objective=objective, **settings)
    averted = outbreak_in_one_town(0) - outbreak_in_one_town(0.72)
    assert found.tables["campaigns"]["averted_per_1000_doses"].to_pylist() == [
        pytest.approx(averted / 2 / 8, rel=2e-3)
    ]


def outbreak_in_one_town(protected):
    """Its infections, by Euler's method, if that share is protected from day 10 to day 14."""
    s, i, total, h = 9990.0, 10.0, 0.0, 0.005
    for t in np.arange(0, 200, h):
        new = 0.4 * s * i / 10_000 * h
        dosed = s * h * protected / (5 - protected * (t - 10)) if 10 <= t < 15 else 0
        s, i, total = s - new - dosed, i + new - 0.2 * i * h, total + new
    return total


@pytest.mark.parametrize(
    ("efficacy", "better"), [([0.8, 0.82], "one_round"), ([0.05, 0.9], "adaptive")]
)
def test_one_round_is_compared_with_two(efficacy, better):
    policies = decide({"first": 0}, vaccine={"efficacy": efficacy, "interval": 7}).summary[
        "policies"
    ]
    assert min(("one_round", "adaptive"), key=lambda name: policies[name]["objective"]) == better


def test_a_stock_that_is_worth_more_later_is_kept():
    summary = decide({"first": 0, "stock_value": 5000}).summary
    assert summary["response"]["left_at_the_end"] == 50_000 and not summary["response"]["orders"]
    assert summary["policies"]["no_reserve"]["doses"] > 40_000


def test_a_stock_that_covers_no_region_gives_a_warning():
    summary = decide({}, budget={"stock": 100}).summary
    assert summary["warnings"][0].startswith("No campaign can be ordered")
    assert len({each["objective"] for each in summary["policies"].values()}) == 1


def test_one_rule_serves_the_members_of_an_ensemble():
    members = {
        "weak": {"vaccine": {"efficacy": 0}, "response": {"watch": "0.5 * inf"}},
        "usual": {"weight": 3},
    }
    summary = decide({"first": 0}, ensemble=members).summary
    weak, usual = summary["response"]["members"].values()
    assert (
        weak["adaptive"] == pytest.approx(weak["none"]) and usual["adaptive"] < 0.6 * usual["none"]
    )
    assert summary["policies"]["adaptive"]["objective"] == pytest.approx(
        (weak["adaptive"] + 3 * usual["adaptive"]) / 4
    )
