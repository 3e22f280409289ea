"""`raysched backtest`: what each forecast may know, its scores, and going on after a stop."""

import functools
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import raysched
from raysched import pipeline
from raysched.forecasting.forecast import QUANTILES
from raysched.forecasting.scores import chance_covered, is_covered, weighted_interval_score
from raysched.study.series.outlook import read_outlook
from raysched.tables import where
from tests.support import sir_cases, sir_study

DAY_0 = np.datetime64("2024-01-01")


def backtest(out, changed_after=999, **settings):
    """Weekly counts, each published two days after its week and revised a week later. Whatever is
    dated after the day `changed_after` differs: counts, revisions, doses and the schedule."""
    weeks = np.random.default_rng(0).poisson(sir_cases(0.3, 70).reshape(10, 7).sum(axis=1))
    rows = ["date,version,n"]
    for week, count in enumerate(weeks):
        for later, share in ((2, 0.8), (9, 1)):
            day = 7 * week + 6
            factor = 3 if day + later > changed_after else 1
            rows.append(f"{DAY_0 + day},{DAY_0 + day + later},{round(factor * share * count)}")
    Path("cases.csv").write_text("\n".join(rows))
    doses = [f"{day},A,{900 if day > changed_after else 10}" for day in range(60)]
    Path("given.csv").write_text("\n".join(["day,region,doses", *doses]))
    series = {
        "path": "cases.csv",
        "date": "date",
        "value": "n",
        "as_of": "version",
        "observes": "inf",
    }
    usual = {
        "start": "2024-01-01",
        "parameters": {
            "b": {"prior": "lognormal(0.3, 0.2)", "drift": True},
            "g": {"schedule": {40: 0.5 if changed_after < 40 else 0.2}},
        },
        "data": {"series": {"c": series}},
        "budget": {"first": 60, "last": 69, "locked": {"path": "given.csv", "last": 59}},
        "inference": {"draws": 100},
    }
    overrides = {"backtest": {"first": 36, "last": 43} | settings, "forecast.periods": 2}
    return sir_study(overrides, **usual).backtest(out)


def table(run, name="backtest"):
    return {key: np.array(x) for key, x in run.table(name).to_pydict().items()}


@pytest.mark.figures
def test_nothing_after_an_origin_changes_its_forecast():
    plain, changed = table(backtest("plain")), table(backtest("changed", changed_after=36))
    first = plain["origin"] == plain["origin"].min()
    np.testing.assert_array_equal(plain["value"][first], changed["value"][first])
    assert (plain["value"][~first] != changed["value"][~first]).mean() > 0.9
    assert (plain["observed"] != changed["observed"]).all()


def test_a_backtest_goes_on_where_it_stopped_and_scores_a_rival(monkeypatch):
    made, forecast_from = [], pipeline.forecast_from

    @functools.wraps(forecast_from)
    def stops_at_the_second(origin, *arguments):
        made.append(origin.day)
        if len(made) == 2:
            raise KeyboardInterrupt
        return forecast_from(origin, *arguments)

    monkeypatch.setattr(pipeline, "forecast_from", stops_at_the_second)
    with pytest.raises(KeyboardInterrupt):
        backtest("out")
    own = table(backtest("out"))
    assert made == [43, 36, 36]

    # One rival is ourselves, at the first horizon alone; the other knows the truth.
    rows = ["model,reference_date,target_end_date,location,quantile,value"]
    for model, part, key in (("twin", where(own, horizon=1), "value"), ("seer", own, "observed")):
        columns = zip(
            *(part[x] for x in ("origin", "date", "region", "quantile", key)), strict=True
        )
        rows += [",".join(map(str, [model, *row])) for row in columns]
    Path("others.csv").write_text("\n".join(rows))
    summary = backtest("out", others={"path": "others.csv"}).summary["backtest"]
    assert made == [43, 36, 36]
    assert (summary["tasks"], list(summary["by_horizon"])) == (4, ["1", "2"])
    assert (summary["others"]["twin"]["tasks"], summary["others"]["twin"]["relative_wis"]) == (2, 1)
    assert summary["others"]["seer"]["their_wis"] == 0
    assert summary["relative_wis"] < 1
    assert "against twin" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"first": None}, "give `first` and `last`"), ({"first": 1}, r"from day 1 .*every version")],
)
def test_days_that_cannot_be_forecast_from_are_refused(settings, message):
    with pytest.raises(raysched.InputError, match=message):
        backtest("out", **settings)


def test_wis_is_the_weighted_sum_of_interval_scores():
    values, observed = stats.norm(10, 3).ppf(QUANTILES), np.array([2.0, 10.5, 14.5])
    total = np.abs(observed - values[11]) / 2
    for low, high, alpha in zip(values[:11], values[:11:-1], 2 * QUANTILES, strict=False):
        outside = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
        total += alpha / 2 * (high - low + 2 / alpha * outside)
    tasks = np.tile(values, (3, 1))
    np.testing.assert_allclose(weighted_interval_score(tasks, observed, "linear"), total / 11.5)
    assert [is_covered(tasks, observed, x).tolist() for x in (50, 90)] == [[0, 1, 0], [0, 1, 1]]


def versioned(rows, regions, weeks=range(4, 11), overrides=None, **series):
    """A study of weekly counts of 1,000, of which each row has a share in while it is the latest."""
    lines = ["date,version,region,age,n"]
    for known in weeks:
        for week in range(1, known + 1):
            date, version = (np.datetime64("2024-01-06") + 7 * x for x in (week, known))
            for region, age, share in rows:
                name = region.lower() if known % 2 else region
                lines.append(
                    f"{date},{version + 3},{name},{age},{1000 * (share if week == known else 1)}"
                )
    Path("v.csv").write_text("\n".join(lines))
    own = {"path": "v.csv", "date": "date", "as_of": "version", "region": "region", "value": "n"}
    data = {"series": {"c": own | {"observes": "inf"} | series}}
    return sir_study(
        overrides, start="2024-01-07", regions={"population": regions}, data=data
    )._reader


def test_completeness_is_learned_whatever_a_file_calls_its_regions_and_ages():
    rows = [("A", "0 to 29", 0.9), ("A", "30 to 59", 0.9), ("A", "60 and over", 0.3)]
    study = versioned(rows, {"A": {"0-59": 8e5, "60+": 2e5}}, group="age")
    (series,) = study.joint.observations.series
    young, old = series.complete[series.end == series.end.max()]
    assert young > 0.75 and old < 0.55
    assert study.series_readers[0].final(np.inf).series.value.min() == 1000


def test_too_few_versions_and_swapped_columns_are_named():
    study = versioned([("A", "", 0.5)], {"A": 1e6}, weeks=[10])
    assert study.joint and "cannot learn" in " ".join(study.notes)
    swapped = versioned([("A", "", 0.5)], {"A": 1e6}, date="version", as_of="date")
    with pytest.raises(raysched.InputError, match="swapped"):
        assert swapped.joint


def test_a_region_without_counts_is_still_forecast_and_in_the_total():
    values = {"A": [30, 60, 120, 240], "B": [None] * 4}
    data = {"series": {"c": {"observes": "inf", "times": [7, 14, 21, 28], "values": values}}}
    study = sir_study(regions={"population": {"A": 1e5, "B": 1e5}}, data=data)
    assert set(read_outlook(study._reader).coming[0].series.region) == {0, 1}


@pytest.mark.parametrize("mean", [0.02, 0.5, 3, 200])
def test_with_ties_broken_a_right_forecast_covers_its_share_however_small_the_counts(mean):
    counts = np.random.default_rng(0).poisson(mean, 20_000)
    right, low = (np.tile(stats.poisson(x).ppf(QUANTILES), (20_000, 1)) for x in (mean, mean / 50))
    assert chance_covered(right, counts, 90).mean() == pytest.approx(0.9, abs=0.025)
    assert mean < 0.1 or chance_covered(low, counts, 90).mean() < 0.7
