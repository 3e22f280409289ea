"""Forecasts of several members: their pool, their weights, the statistical ones, and earlier seasons."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import raysched
from raysched.forecasting.forecast import QUANTILES
from raysched.forecasting.peaks import SeasonSoFar, peak_in
from raysched.forecasting.pooling import learn_weights, pooled_futures, pooled_quantiles
from raysched.forecasting.scores import interval_of_ratio
from raysched.study.series.outlook import extrapolations, read_outlook
from tests.support import SIR, sir_cases, sir_study

DAY_0 = np.datetime64("2024-01-01")
QUICK = {"method": "auto", "chains": 1, "draws": 200, "held_out": 0, "starts": 1}


def normal_quantiles(mean, sd, tasks=1):
    return np.tile(stats.norm.ppf(QUANTILES, mean, sd), (tasks, 1))


def test_pooled_quantiles_are_those_of_the_mixture_and_not_the_mean_of_the_members():
    def mixture(level):
        return optimize.brentq(
            lambda x: 0.75 * stats.norm.cdf(x, 100, 5) + 0.25 * stats.norm.cdf(x, 120, 10) - level,
            0,
            300,
        )

    found = pooled_quantiles(
        {"a": normal_quantiles(100, 5), "b": normal_quantiles(120, 10)}, {"a": 3, "b": 1}
    )
    assert found[0] == pytest.approx(list(map(mixture, QUANTILES)), abs=0.3)


@given(st.integers(0, 10**6), st.floats(0.01, 100))
def test_pooled_counts_are_whole_ordered_and_not_negative(seed, weight):
    rng = np.random.default_rng(seed)
    members = {
        x: np.sort(rng.poisson(rng.exponential(3, (5, 1)), (5, 23)), axis=1) * 1.0 for x in "ab"
    }
    found = pooled_quantiles(members, {"a": weight, "b": 1})
    assert (found >= 0).all() and (np.diff(found) >= 0).all() and not (found % 1).any()


def test_a_pooled_future_is_one_members_in_every_series_and_place():
    futures = {
        name: [np.full((400, 2, 3), value), np.full((400, 1, 5), value)]
        for name, value in (("a", 1), ("b", 2))
    }
    first, second = pooled_futures(futures, {"a": 1, "b": 4, "failed": 9}, np.random.default_rng(0))
    assert (first == first[:, :1, :1]).all() and (first[:, 0, 0] == second[:, 0, 0]).all()
    assert np.mean(first == 2) == 0.8 and 0.6 < np.mean(first[:50] == 2) < 0.95


@pytest.mark.parametrize(("days", "expected"), [(10_000, 0.8), (8, 0.65), (0, 0.5)])
def test_learned_weights_find_the_mixture_that_made_the_counts_as_far_as_the_days_allow(
    days, expected
):
    rng = np.random.default_rng(0)
    observed = rng.normal(np.where(rng.random(4000) < 0.8, 100, 130), 5)
    members = {"a": normal_quantiles(100, 5, 4000), "b": normal_quantiles(130, 5, 4000)}
    found = learn_weights(members, observed, days, {"a": 1, "b": 1}, "linear")
    assert found == pytest.approx({"a": expected, "b": 1 - expected}, abs=0.02)


def test_the_interval_of_a_ratio_holds_though_overlapping_forecasts_err_together():
    rng, held = np.random.default_rng(0), []
    tasks = {"origin": np.arange(0, 210, 7).repeat(4)}
    tasks["day"] = tasks["origin"] + np.tile([7, 14, 21, 28], 30)
    for _ in range(400):
        ours, theirs = rng.gamma(4, size=(2, 40))[
            :, tasks["day"] // 7
        ]  # each week has its own luck
        low, high = interval_of_ratio(0.9 * ours, theirs, tasks)
        held.append(low < 0.9 < high)
    assert 0.88 < np.mean(held) < 0.99
    assert (
        interval_of_ratio(ours[:8], theirs[:8], {name: x[:8] for name, x in tasks.items()}) is None
    )


def test_a_peak_counts_what_was_reported_and_shares_ties():
    so_far = SeasonSoFar("c", np.array([0.0, 7, 14, 21]), np.array([[5, 50, np.nan, np.nan]]))
    futures = np.repeat([[[10, 20, 999]], [[50, 0, 999]], [[60, 70, 999]]], [500, 200, 300], axis=0)
    peak = peak_in(so_far, np.array([14.0, 21, 28]), futures)  # whose last day is beyond the season
    assert peak.chances[0] == pytest.approx([0, 0.6, 0.1, 0.3], abs=1e-3)
    assert peak.chances.sum() == pytest.approx(1) and peak.chances.min() > 0
    assert peak.sizes[0].tolist() == np.where(QUANTILES <= 0.7, 50, 70).tolist()


def counts_study(counts, first, period=7, ensemble=None, **settings):
    """A study of counts (periods, regions), whose period `first` is the one that begins on day 0."""
    rows = [
        f"{DAY_0 + period * (at - first + 1) - 1},R{region},{count}"
        for at, row in enumerate(counts)
        for region, count in enumerate(row)
    ]
    Path("cases.csv").write_text("\n".join(["date,region,n", *rows]))
    series = {
        "path": "cases.csv",
        "date": "date",
        "region": "region",
        "value": "n",
        "observes": "inf",
    }
    usual = {
        "start": str(DAY_0),
        "days": 200,
        "regions": {"population": {f"R{x}": 1e7 for x in range(len(counts[0]))}},
        "data": {"series": {"c": series}},
        "inference": QUICK,
        "ensemble": ensemble or {},
    }
    return sir_study(settings.pop("overrides", None), **usual | settings)


def extrapolated(method, counts, first, period=7, periods=4):
    ensemble = {"model": {}, "it": {"method": method}}
    reader = counts_study(counts, first, period, ensemble, forecast={"periods": periods})._reader
    return extrapolations(reader, read_outlook(reader))["it"].futures(np.random.default_rng(0))[0]


def test_the_trend_goes_on_and_fades():
    counts = np.outer(1000 * 1.3 ** np.arange(10), [1, 5]).round()
    growth = np.diff(
        np.log([counts[-1], *np.median(extrapolated("trend", counts, 0), axis=0).T]), axis=0
    )
    assert (growth[0] > 0.5 * np.log(1.3)).all() and (growth[0] < np.log(1.3)).all()
    assert (np.diff(growth, axis=0) < 0).all() and (growth > 0).all()


def test_the_trend_of_daily_counts_keeps_their_weekdays():
    week = np.array([1.4, 1.3, 1.2, 1.1, 1, 0.7, 0.3])
    counts = np.random.default_rng(0).poisson(2000 * np.resize(week, 45)[:, None])
    medians = np.median(extrapolated("trend", counts, 0, period=1, periods=10), axis=0)[0]
    assert medians == pytest.approx(2000 * np.resize(week, 55)[45:], rel=0.06)


@pytest.mark.parametrize("step", [0.05, 0.4])
def test_the_trends_intervals_widen_with_its_past_errors(step):
    rng = np.random.default_rng(0)
    counts = rng.poisson(3000 * np.exp(rng.normal(0, step, (24, 60)).cumsum(axis=0)))
    low, high = np.quantile(extrapolated("trend", counts[:20], 0), [0.05, 0.95], axis=0)
    assert 0.8 < np.mean((low <= counts[20:].T) & (high >= counts[20:].T)) <= 0.995


def yearly(weeks, regions, shift=0):
    """Counts with a sharp peak 20 weeks into each year, and their means."""
    phase = 2 * np.pi * (np.asarray(weeks) - 20 - shift) / 52.18
    means = np.outer(
        np.exp(2.5 * np.cos(phase) + 1.2 * np.cos(2 * phase)), np.linspace(1000, 3000, regions)
    )
    return np.random.default_rng(0).poisson(means), means


def test_boosted_trees_learn_from_before_the_start_that_a_peak_is_coming():
    counts, means = yearly(range(-157, 24), 6)
    boosted, trend = (
        np.median(extrapolated(x, counts[:-4], 157), axis=0)[:, -1] for x in ("boosted", "trend")
    )
    assert boosted == pytest.approx(means[-1], rel=0.3) and (trend > 1.6 * means[-1]).all()


@pytest.mark.parametrize("shift", [0, 3])
def test_a_drift_that_follows_earlier_seasons_sees_the_peak_coming_even_if_it_is_late(shift):
    counts, means = yearly(range(26 + shift), 1, shift)
    history = np.vstack([yearly(range(-110, 0), 1)[0], counts[:-8]])

    def study(seasons):
        b = {
            "prior": "lognormal(0.22, 0.1)",
            "drift": {"seasons": seasons, "common": {"persistence": "beta(40, 5)"}},
        }
        model = SIR | {"parameters": {"b": b, "g": 0.2, "level": "lognormal(1e-7, 2)"}}
        model["initial"] = {"I": "level * N", "S": "rest"}
        budget = {"first": 150, "last": 151, "daily": 1}
        objective = {"of": "inf", "measure": "total", "first": 7 * len(counts) - 7}
        changes = {
            "days": 7 * len(counts),
            "forecast.periods": 8,
            "budget": budget,
            "objective": objective,
        }
        return counts_study(
            history, 110, model=model, overrides=changes | {"regions.population.R0": 1e9}
        )

    def last_week(seasons):
        values = study(seasons).forecast("o").table("forecast")["value"].to_pylist()[-23:]
        return dict(zip(QUANTILES.tolist(), values, strict=True))

    blind, guided, true = last_week(False), last_week(True), means[-1, 0]
    assert len(list(Path("o/.raysched").glob("infer-*.npz"))) == 1  # seasons do not touch the fit
    assert guided[0.1] < true < min(guided[0.4], blind[0.025]) and guided[0.5] < blind[0.5] / 5
    assert guided[0.95] > 2 * blind[0.5]  # some futures follow no earlier year
    run = study(True).run("o")
    assert "may follow 2 earlier years" in " ".join(run.summary["notes"])
    assert (
        guided[0.4] < np.median(run.table("outcomes")["outcome"]) < guided[0.6]
    )  # plans see the same


def test_seasons_without_an_earlier_year_are_noted():
    parameters = {"b": {"drift": {"seasons": True}}}
    reader = counts_study(yearly(range(-20, 8), 1)[0], 20, parameters=parameters)._reader
    assert reader.seasons is None and "seasons has no effect" in " ".join(reader.notes)


def backtest(out, changed_from=99, learn=True):
    """The member `right` has the model that made the counts, and `stalled` expects them to fall."""
    counts = np.random.default_rng(0).poisson(sir_cases(0.25, 84, 1e7).reshape(-1, 7).sum(axis=1))
    counts[changed_from:] //= 3
    stalled = {"model": {"flows": {"inf": {"rate": "b * S * I / N * exp(-t / 60)"}}}}
    ensemble = {
        "right": {},
        "stalled": stalled,
        "trend": {"method": "trend"},
        "boosted": {"method": "boosted"},
    }
    days = {"first": 27, "last": 69, "learn_weights": learn}
    return counts_study(
        counts[:, None], 0, ensemble=ensemble, backtest=days, forecast={"periods": 2}
    ).backtest(out)


@pytest.mark.figures
@pytest.mark.slow
def test_weights_are_learned_from_what_was_known_on_each_day_and_a_forecast_takes_them_up():
    run, changed = backtest("o"), backtest("changed", changed_from=7)
    weights, others = (list(x.summary["backtest"]["weights"].values()) for x in (run, changed))
    assert weights[0] == pytest.approx(dict.fromkeys(["right", "stalled", "trend"], 1 / 3))
    assert (np.diff([x["right"] for x in weights]) > 0).all() and weights[-1]["right"] > 0.55
    assert (
        others[:4] == weights[:4] and others[5] != weights[5]
    )  # the eighth week ends on the fifth day
    ours, theirs = (np.reshape(x.table("backtest")["value"], (7, -1)) for x in (run, changed))
    assert (ours[:4] == theirs[:4]).all() and (ours[4] != theirs[4]).any()

    scales = run.summary["backtest"]["scales"]
    assert (
        scales["log"]["members"]["stalled"]["relative_wis"]
        < 1
        < scales["log"]["members"]["right"]["relative_wis"]
    )
    assert all(x["interval"][0] < x["relative_wis"] < x["interval"][1] for x in scales.values())
    assert any("The member boosted is left out" in x for x in run.summary["warnings"])
    assert "its member trend" in Path("o/report.html").read_text()
    equal = backtest("o", learn=False).summary["backtest"]
    assert equal["scales"]["log"]["relative_wis"] > scales["log"]["relative_wis"]

    stored = set(Path("o/.raysched").glob("origin-*"))
    changes = {"backend": "serial", "backtest.learn_weights": True, "data.last": 69}
    forecast = (
        raysched.load_study("o/config.yaml", changes, progress=False)
        .forecast("o")
        .summary["forecast"]
    )
    assert {name: x["weight"] for name, x in forecast["members"].items()} == pytest.approx(
        weights[-1]
    )
    assert set(Path("o/.raysched").glob("origin-*")) == stored


def test_values_that_are_no_counts_may_exceed_the_population():
    values = np.random.default_rng(0).lognormal(np.log(5e7), 0.1, (12, 2))
    ensemble, noise = {"model": {}, "it": {"method": "trend"}}, {"data.series.c.noise": "lognormal"}
    reader = counts_study(values, 0, ensemble=ensemble, overrides=noise)._reader
    futures = extrapolations(reader, read_outlook(reader))["it"].futures(np.random.default_rng(0))[
        0
    ]
    assert np.median(futures) == pytest.approx(5e7, rel=0.2)


def test_members_must_agree_on_whether_a_series_counts_events():
    study = counts_study(
        [[5], [9], [14]], 0, ensemble={"a": {}, "b": {"data.series.c.observes": "I"}}
    )
    with pytest.raises(
        raysched.InputError, match=r"ensemble\.b\.data\.series\.c\.observes: a series counts"
    ):
        study.forecast("o")


def test_a_growing_total_does_not_spread_the_trend_to_places_without_cases():
    counts = np.zeros((8, 30), int)
    counts[:, 0] = 5 * 1.7 ** np.arange(8)
    futures = extrapolated("trend", counts, 0)
    assert np.median(futures[:, 0, -1]) > counts[-1, 0] and np.mean(futures[:, 1:] > 0) < 0.05
