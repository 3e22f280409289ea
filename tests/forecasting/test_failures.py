"""Futures without a solution, and days whose fit fails, are counted and end nothing."""

from dataclasses import replace

import numpy as np
import pytest

import raysched
from raysched import pipeline
from raysched.forecasting.forecast import predict
from raysched.runs.outputs.fit_warnings import of_many_fits
from raysched.study.series.outlook import read_outlook
from tests.support import sir_cases, sir_study


def study_of(**settings):
    weeks = np.random.default_rng(0).poisson(sir_cases(0.3, 70).reshape(10, 7).sum(axis=1))
    series = {"times": list(range(7, 71, 7)), "values": weeks.tolist(), "observes": "inf"}
    return sir_study(
        parameters={"b": {"prior": "lognormal(0.3, 0.2)", "drift": True}},
        data={"series": {"c": series}, "last": 35},
        inference={"method": "auto", "draws": 200, "held_out": 100},
        budget={"first": 40, "last": 49, "daily": 100},
        scenarios={"k": 200},
        **settings,
    )


@pytest.fixture(scope="module")
def posterior():
    return study_of().infer()


def exploding(posterior, count):
    """The first draws get a transmission rate that no solver can follow."""
    fit = replace(posterior._fit, draws=posterior._fit.draws.copy())
    fit.draws[:count, fit.layout.columns("b")] = 1e30
    return fit


def test_a_forecast_drops_and_counts_rare_futures_without_a_solution(posterior):
    outlook, rng = read_outlook(study_of()._reader), np.random.default_rng(0)
    assert not predict(posterior._fit, outlook, rng).warnings
    predicted = predict(exploding(posterior, 2), outlook, rng)
    assert np.isfinite(predicted.reports[0]).all() and len(predicted.values) == 3960
    assert "left out of the forecast: 40 of 4,000" in predicted.warnings[0]
    with pytest.raises(raysched.RunError, match=r"no finite solution in 20\.0% of the futures"):
        predict(exploding(posterior, 40), outlook, rng)


def test_so_does_a_plan(posterior, monkeypatch):
    for count in (2, 40):
        fit = exploding(posterior, count)
        monkeypatch.setattr(pipeline, "sample_posterior", lambda *_, fit=fit: fit)
        study = study_of(optimizer={"method": "gradient", "starts": 1, "iterations": 3})
        if count == 40:
            with pytest.raises(raysched.RunError, match="is not finite"):
                study.run("many")
            continue
        summary = study.run("few").summary
        assert summary["scenarios"]["count"] == 198
        assert any("left out of the plan: 2 of 300" in text for text in summary["warnings"])


def test_a_day_that_fails_in_any_way_is_named_and_the_others_are_scored_with_their_warnings(
    monkeypatch,
):
    sample = pipeline.sample_posterior

    def fragile(joint, *arguments):
        if joint.observations.last_day == 35:
            raise ValueError("lam value too large")
        return replace(sample(joint, *arguments), warnings=["The model does not fit c."])

    monkeypatch.setattr(pipeline, "sample_posterior", fragile)
    summary = study_of(backtest={"first": 28, "last": 42}).backtest("out").summary
    assert summary["backtest"]["origins"] == 2 and summary["backtest"]["failed"] == ["day 35"]
    assert any("day 35" in x and "ValueError: lam value" in x for x in summary["warnings"])
    assert "In all 2 fits; the first says: The model does not fit c." in summary["warnings"]


def test_warnings_of_one_kind_are_said_once():
    diverged = "{}% of the sampler's moves diverged."
    warnings = {
        "A": [diverged.format(1.5)],
        "B": ["Use inference=ode."],
        "C": [diverged.format(12)],
    }
    found = of_many_fits(warnings, "backtest")
    assert found == [
        f"In the fits for A, C; the first says: {diverged.format(1.5)}",
        "In the fit for B: Use backtest.inference=ode.",
    ]


def test_a_rare_draw_with_more_infected_than_people_reaches_no_plan():
    study = sir_study(parameters={"seed": "lognormal(0.001, 3)"}, initial={"I": "seed * N"})
    seeds = np.r_[7.13, np.linspace(0.001, 0.002, 99)]
    scenarios = study.reduce({"b": np.full(100, 0.3), "seed": seeds})
    assert scenarios.points.num_rows == 99 and np.max(scenarios.points["seed"]) < 1
