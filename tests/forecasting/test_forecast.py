"""`raysched forecast`, R over time, and the check of a run against later data."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import raysched
from raysched.forecasting.reproduction import _next_generation, _radii
from raysched.model.functions import evaluate
from raysched.tables import where
from tests.support import read_study, sir_cases, sir_study

CASES = sir_cases(0.3, 70)


def weekly_study(later=1.0, **settings):
    """Two regions, A being twice as large as B; from week 6 on, the counts are `later` times too high."""
    weeks = CASES.reshape(10, 7).sum(axis=1) * np.r_[np.ones(5), np.full(5, later)]
    rows = [
        f"{np.datetime64('2024-01-07') + 7 * week},{region},{round(size * x)}"
        for week, x in enumerate(weeks)
        for region, size in (("A", 2), ("B", 1))
    ]
    Path("cases.csv").write_text("\n".join(["date,region,n", *rows]))
    Path("regions.csv").write_text("region,code,population\nA,01,200000\nB,02,100000")
    series = {"path": "cases.csv", "date": "date", "region": "region", "value": "n"}
    usual = {
        "start": "2024-01-01",
        "regions": {"path": "regions.csv"},
        "parameters": {"b": "lognormal(0.3, 0.00001)"},
        "data": {
            "last": "2024-02-04",
            "series": {"c": series | {"observes": "inf", "noise": "poisson"}},
        },
        "inference": {"method": "laplace", "draws": 200},
    }
    return sir_study(**usual | settings)


def table(run, name):
    return {key: np.array(x) for key, x in run.table(name).to_pydict().items()}


def test_with_known_parameters_a_forecast_is_the_noise_around_scipys_solution():
    hub = {"targets": {"c": "wk inc"}, "locations": "code", "total": "US"}
    run = weekly_study(budget={}, forecast={"hub": hub}).forecast("out")
    found = table(run, "forecast")
    assert list(found) == ["series", "region", "date", "quantile", "value"]
    assert sorted({str(x) for x in found["date"]})[::3] == ["2024-02-11", "2024-03-03"]
    for region, size in (("A", 2), ("B", 1), ("(all)", 3)):
        own = where(found, region=region)
        means = size * CASES[35:63].reshape(4, 7).sum(axis=1).repeat(23)
        errors = (own["value"] - stats.poisson(means).ppf(own["quantile"])) / np.sqrt(means)
        assert np.abs(errors).max() < 0.25
    assert not run.summary["warnings"][1:]
    assert run.summary["forecast"]["series"]["c"]["later_inside"] == 1

    rows = list(csv.DictReader(Path("out/forecast_hub.csv").read_text().splitlines()))
    assert {row["location"] for row in rows} == {"01", "02", "US"}
    assert list(rows[-1].values())[:-1] == [
        "2024-02-11",
        "wk inc",
        "3",
        "2024-03-03",
        "US",
        "quantile",
        "0.99",
    ]

    r = where(table(run, "reproduction"), region="B")
    susceptible = 0.999 - np.r_[0, CASES.cumsum()][:63] / 100_000
    np.testing.assert_allclose(r["median"], 0.3 / 0.2 * susceptible, rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "r0"),
    [
        ("seir", 0.5 / 0.2),
        ("waning", 0.5 / 0.2),
        ("sepihr", 0.5 * 0.25 / (0.25 + 0.01) / (0.2 + 0.002)),
        ("leaky", 0.5 * (0.65 + 0.35 * 0.5) / 0.2),
    ],
)
def test_r_of_each_packaged_model_is_the_textbooks(model, r0):
    dynamics = read_study(None, model=model, regions={"population": {"A": 1000}}).dynamics
    values = {name: each.known[0, 0] for name, each in dynamics.inputs.items()}
    values |= dict.fromkeys(dynamics.model.compartments, 0.0)
    values |= {"S": 1000.0, "alpha": 0.5, "beta": 0.25, "gamma": 0.2, "ramp": 1.0}
    values |= {"delta1": 0.01, "gamma1": 0.2, "gamma2": 0.1}
    slopes = _next_generation(dynamics.model)
    parts = {x for each in slopes for x in (each.outer, each.inner) if x is not None}
    found = {x: np.full((1, 1, 1), evaluate(x, values)) for x in parts}
    assert _radii(slopes, found, dynamics.strata, 0) == pytest.approx(r0)


def test_a_run_shows_later_data_warns_if_they_fall_outside_and_says_what_its_gain_assumes():
    budget = {"first": 40, "last": 44, "daily": 900}
    optimizer = {"method": "gradient", "starts": 1}
    study = weekly_study(later=1.5, budget=budget, optimizer=optimizer, scenarios={"k": 8})
    run = study.run("out")
    (warning,) = [text for text in run.summary["warnings"] if "data.last" in text]
    assert "only 0% of the 10 later values" in warning and "2024-02-11" in warning
    page = Path("out/report.html").read_text()
    assert "assumes that transmission stays constant" in page and "Red dots came later" in page
    study.forecast("out")
    assert "policies" in raysched.open_run("out").summary and Path("out/plan.csv").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"inference": "nlls"}, "posterior of the noise"),
        ({"forecast": {"periods": 600}}, "the limit is 3,660"),
        ({"forecast": {"hub": {"targets": {"d": "x"}}}}, "unknown series 'd'"),
        ({"forecast": {"hub": {"locations": "fips"}}}, "unknown column 'fips'"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused_before_any_work(settings, message):
    with pytest.raises(raysched.InputError, match=message):
        weekly_study(**settings).forecast("out")
    assert not Path("out").exists()
