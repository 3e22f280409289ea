from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import raysched
from raysched.planning.compare.differences import paired_differences
from raysched.planning.risk import Risk
from tests.support import REFERENCE, SMALL, reference, summary_of


def test_cvar_worked_by_hand():
    costs = np.array([[30.0, 10, 40, 20]])
    chances = np.array([0.2, 0.4, 0.1, 0.3])
    # The worst quarter is all of the 40 (0.1) and 0.15 of the 30; the mean is 20.
    assert [Risk(0.75, weight).of(costs, chances)[0] for weight in (0, 0.5, 1)] == pytest.approx(
        [20, 27, 34]
    )


def test_the_gradient_of_cvar():
    study, scorer = reference(objective={"cvar": 0.8, "cvar_weight": 0.7})
    plan = study.problem.pro_rata
    change = np.random.default_rng(0).uniform(0, 100, (25, 3))
    low, high = scorer.score(np.array([plan - change, plan + change]))
    assert (scorer.gradient(plan[None])[1] * change).sum() == pytest.approx(
        (high - low) / 2, rel=2e-3
    )


def test_cvar_on_a_set_too_large_to_gather():
    study, scorer = reference(objective={"cvar": 0.9})
    points = (
        np.random.default_rng(0).lognormal(0, 0.05, (60_000, 6)) * study.given_scenarios.points[0]
    )
    large = scorer.on(replace(study.given_scenarios, points=points, weights=np.ones(60_000)))
    plans = study.problem.pro_rata[None]
    assert large.score(plans)[0] == pytest.approx(
        np.sort(large.outcomes(plans)[0])[-6000:].mean(), rel=2e-5
    )


@pytest.mark.parametrize("weight", [0, 1])
def test_intervals_cover_even_when_draws_are_correlated(weight):
    rng, hits = np.random.default_rng(0), 0
    truth = 1 + 0.5 * weight * stats.norm.pdf(stats.norm.ppf(0.8)) / 0.2
    for _ in range(300):
        x = signal.lfilter([0.6], [1, -0.8], rng.normal(size=2000))
        low, high = paired_differences(
            np.array([x, 1 + 1.5 * x]),
            np.full(2000, 1 / 2000),
            np.arange(2000) // 50,
            Risk(0.8, weight),
        )[1].interval
        hits += low <= truth <= high
    assert 270 <= hits <= 296


def test_the_interval_of_a_percentage_covers():
    """The gain is 1 in every scenario, so all the doubt is in what it is a share of."""
    rng, hits = np.random.default_rng(0), 0
    for _ in range(300):
        x = rng.normal(9, 3, 200)
        found = paired_differences(
            np.array([x, x + 1]), np.full(200, 1 / 200), np.arange(200), Risk()
        )[1]
        hits += found.percent_interval[0] <= 10 <= found.percent_interval[1]
    assert 270 <= hits <= 296


def test_one_scenario_that_carries_the_objective_gives_no_interval():
    outcomes = np.outer([1, 3], np.arange(20) == 7)
    found = paired_differences(outcomes, np.full(20, 0.05), np.arange(20), Risk())[1]
    assert (found.percent, found.percent_interval) == (pytest.approx(200 / 3), None)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"days": 42}, "fall on the last day"),
        ({"budget.daily": 1e5, "budget.cap": 3e4}, "more doses than there are people to C."),
    ],
)
def test_a_plan_that_would_mislead_has_a_warning(settings, warning):
    study = raysched.load_study("seir_k3", {"backend": "serial", **settings}, progress=False)
    assert warning in " ".join(study.evaluate(REFERENCE / "seir_k3.csv").summary["warnings"])


def test_a_plan_for_other_settings_is_not_passed_off_as_searched(cli):
    cli("run", *SMALL, "out=o")
    assert "other settings" not in cli("evaluate", "out=o").out
    cli("evaluate", "out=o", "budget.daily=30000")
    assert "made for other settings" in summary_of("o")["warnings"][0]
    assert "The earlier plan sends" in Path("o/report.html").read_text()


def test_what_would_help_most(cli):
    two_onsets = [word.replace("seir_k3.csv", "two_onsets.csv") for word in SMALL]
    two_onsets += ["budget.floor=0.2"]
    cli(
        "run",
        *two_onsets,
        "out=o",
        "analysis={information:true,front:true,prices:true,scenarios:12}",
    )
    summary = summary_of("o")
    assert (
        max(summary["information"]["drivers"], key=lambda row: row["value"])["quantity"]
        == "onset[C]"
    )
    assert summary["information"]["perfect"] > summary["information"]["standard_error"] > 0
    front = sorted(summary["front"]["plans"], key=lambda row: row["mean"])
    assert front[0]["mean"] == pytest.approx(
        summary["policies"]["stochastic"]["objective"], rel=1e-3
    )
    assert front[0]["fairness"] < front[-1]["fairness"] == 1
    # The least fair plan still keeps the study's floor, or it would be refused here.
    cli("evaluate", *two_onsets, "out=p", f"policy.path=o/front/plan_{front[0]['plan']}.csv")
    assert summary_of("p")["policies"]["given"]["objective"] == pytest.approx(front[0]["mean"])


def test_python_makes_the_analyses_and_scores_the_studys_plan_as_a_run_does(cli):
    cli("run", *SMALL, "out=o", "analysis.prices=true")
    settings = dict(word.split("=") for word in SMALL[1:]) | {"policy.path": "o/plan.csv"}
    study = raysched.load_study("seir_k3", settings | {"analysis.prices": True}, progress=False)
    found = study.optimize(REFERENCE / "seir_k3.csv").summary
    assert found["prices"] == summary_of("o")["prices"]
    assert found["policies"]["given"]["objective"] == found["policies"]["stochastic"]["objective"]


def test_doses_that_are_held_back_are_explained():
    """C's outbreak comes first, and doses there would delay its peak into the others'."""
    study = raysched.load_study("seir_k3", {"backend": "serial", "model": "leaky"}, progress=False)
    found = study.optimize({"weight": [1], "alpha": [0.9], "beta": [0.08], "gamma": [0.1]})
    idle = found.plans["pro_rata"].sum() - found.plans["stochastic"].sum()
    assert f"holds back {idle:,.0f} doses" in " ".join(found.summary["warnings"])


def test_the_range_of_the_gain_is_over_single_scenarios_and_does_not_shrink_with_their_number():
    rival = np.full(10_000, 200.0)
    own = rival * (1 - np.linspace(-0.05, 0.15, len(rival)))
    weights, batches = np.full(len(rival), 1e-4), np.arange(len(rival))
    found = paired_differences(np.array([own, rival]), weights, batches, Risk())[1]
    assert found.percent_range == pytest.approx([-4, 14], abs=0.01)
    assert found.wins == pytest.approx(0.75, abs=0.001)
    assert np.ptp(found.percent_interval) < 0.3
