"""`raysched forecast`, R over time, and the check of a run against later data."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import raysched
from raysched.forecasting.calibration import intervals_held
from raysched.tables import where
from tests.support import sir_cases, sir_study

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


@pytest.mark.figures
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


@pytest.mark.parametrize(
    ("last", "reference", "horizons"),
    [("2024-02-04", "2024-02-11", range(4)), ("2024-02-11", "2024-02-11", range(4))]
    + [(last, "2024-02-18", range(-1, 4)) for last in ("2024-02-14", "2024-02-18")],
)
def test_the_hubs_file_has_the_horizons_that_a_hub_takes(last, reference, horizons):
    """The counts end on 4 February, so after that some are overdue."""
    data = {"last": last, "series": {"c": {"observes": "inf", "noise": "poisson"}}}
    data["series"]["c"]["times"] = [str(np.datetime64("2024-01-07") + 7 * x) for x in range(5)]
    data["series"]["c"]["values"] = (3 * CASES[:35].reshape(5, 7).sum(axis=1)).round().tolist()
    weekly_study(data=data).forecast("out")
    rows = list(csv.DictReader(Path("out/forecast_hub.csv").read_text().splitlines()))
    assert {row["reference_date"] for row in rows} == {reference}
    assert {(int(row["horizon"]), row["target_end_date"]) for row in rows} == {
        (h, str(np.datetime64(reference) + 7 * h)) for h in horizons
    }


def held(low, high, observed, total):
    """One period of many regions, and six of a total with the interval 10 to 20."""
    return intervals_held(
        {
            "region": np.array(["A"] * len(observed) + ["(all)"] * 6),
            "q05": np.r_[low, [10] * 6],
            "q95": np.r_[high, [20] * 6],
            "observed": np.r_[observed, [total] * 6] * 1.0,
        }
    )


def test_zeros_hide_no_miss_and_rare_cases_raise_no_alarm():
    quiet = [0] * 200
    missed = held([50] * 6 + quiet, [90] * 6 + quiet, [3] * 6 + quiet, 15)
    assert missed.is_too_few and (missed.inside, missed.zeros) == (0, 200)
    assert held(quiet, [4] * 200, quiet, 1).is_too_few  # only the total shows it
    assert not held([5, *quiet], [9, *quiet], [7, *quiet[6:], *[1] * 6], 15).is_too_few


@pytest.mark.figures
def test_an_outbreak_that_ends_among_quiet_regions_is_warned_of():
    values = {"A": [10, 14, 20, 29, 41, 20, 9, 4, 1]} | {x: [0] * 9 for x in "BCDEFGHIJ"}
    series = {
        "observes": "inf",
        "noise": "poisson",
        "times": list(range(7, 64, 7)),
        "values": values,
    }
    run = sir_study(
        regions={"population": dict.fromkeys(values, 1e5)},
        parameters={"seed": {"value": dict.fromkeys(values, 0) | {"A": 5}}},
        initial={"I": "seed"},
        data={"last": 35, "series": {"c": series}},
        inference={"method": "laplace", "draws": 200},
    ).forecast("out")
    assert run.summary["forecast"]["series"]["c"]["later_inside"] == 0
    assert "only 0% of the 4 later values" in " ".join(run.summary["warnings"])
    assert "besides 36 zeros" in Path("out/report.html").read_text()


def test_a_misfit_among_quiet_regions_is_warned_of():
    values = {"A": [10, 300] * 5} | {x: [0] * 10 for x in "BCDEFGHIJ"}
    times = list(range(7, 71, 7))
    series = {"observes": "inf", "noise": "poisson", "times": times, "values": values}
    run = sir_study(
        regions={"population": dict.fromkeys(values, 1e5)},
        parameters={"seed": {"value": dict.fromkeys(values, 0) | {"A": 5}}},
        initial={"I": "seed"},
        data={"series": {"c": series}},
        inference={"method": "laplace", "draws": 200},
    ).forecast("out")
    assert run.summary["inference"]["inside_bands"]["c"] <= 0.2
    assert "The model does not fit c: only" in " ".join(run.summary["warnings"])
