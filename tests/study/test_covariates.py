"""A measured covariate, and the futures that it gets after the data end."""

import datetime
from pathlib import Path

import numpy as np
import pytest

from raysched import InputError
from raysched.runs.store.keys import key_of
from raysched.study.series.outlook import read_outlook
from tests.support import read_origins, sir_study

DAY_0 = datetime.date(2024, 1, 1)
# So the day's new cases are its rain, and nothing else matters.
GAUGE = {
    "compartments": ["S", "I", "M"],
    "parameters": {"b": "lognormal(1, 0.001)"},
    "flows": {"inf": {"from": "S", "to": "I", "rate": "b * rain * S / N"}},
    "vaccination": {"from": "S", "to": "M"},
    "initial": {"S": "N"},
    "objective": "I",
}


def date(day):
    return DAY_0 + datetime.timedelta(day)


def study_of(rain, measured=range(-1200, 200), covariate=None, **settings):
    """The counts cover the days 0 to 27, unless `data.last` is moved."""
    Path("rain.csv").write_text(
        "\n".join(["date,value", *(f"{date(d)},{rain(d)}" for d in measured)])
    )
    series = {"times": list(range(7, 71, 7)), "values": [50] * 10, "observes": "inf"}
    usual = {
        "model": GAUGE,
        "start": str(DAY_0),
        "days": 60,
        "regions": {"population": {"A": 1e12}},
        "parameters": {"rain": {"covariate": {"path": "rain.csv"} | (covariate or {})}},
        "data": {"series": {"c": series}, "last": 28},
        "budget": {"first": 30, "last": 39, "daily": 1},
        "objective": {"of": "inf", "measure": "total", "first": 28},
    }
    return sir_study(settings, **usual)


def weekly_sums(outlook):
    """By future, with their mean first."""
    joint = outlook.joint
    values = np.ones((joint.dynamics.futures + 1, joint.layout.size))
    values[:, -1] = np.arange(len(values))
    return joint.predict(values, 1).round(3)


def by_year_and_day(day):
    return 1000 * (date(day).year - 2020) + date(day).timetuple().tm_yday


def test_season_gives_each_scenario_the_same_days_of_an_earlier_year():
    study = study_of(by_year_and_day, covariate={"future": "season"})
    sums = weekly_sums(read_outlook(study._reader))
    for found, year in zip(sums[1:], (2023, 2022, 2021), strict=True):
        days = 1000 * (year - 2020) + np.arange(29, 57)  # from 29 January
        np.testing.assert_allclose(found, days.reshape(4, 7).sum(axis=1), atol=7.1)
    np.testing.assert_allclose(sums[0], sums[1:].mean(axis=0), atol=0.01)
    assert any("rain is taken as unknown from day 28" in x for x in study._reader.notes)


def test_a_plan_meets_every_future_in_the_vectorised_kernel_too():
    study = study_of(
        lambda day: {2021: 1, 2022: 2, 2023: 6, 2024: 100}[date(day).year], range(-1090, 99)
    )
    summary = study.evaluate({"weight": [1], "b": [1]}).summary
    assert summary["policies"]["none"]["objective"] == pytest.approx(3 * 32, rel=1e-3)


def test_recent_repeats_the_last_weeks_from_starts_of_its_own():
    study = study_of(lambda day: 70 if day == 20 else 0 if day < 28 else 999, range(200))
    sums = weekly_sums(read_outlook(study._reader))[1:]
    assert (sums.sum(axis=1) == 70).all() and set(sums.argmax(axis=1)) == {0, 1, 2, 3}


@pytest.mark.parametrize("future", ["season", "recent"])
def test_no_command_reads_a_value_after_the_data_and_all_see_the_same(future):
    def known(storm_from):
        reader = study_of(
            lambda day: 60 if day >= storm_from else day % 5,
            covariate={"future": future},
            backtest={"first": 28, "last": 28},
        )._reader
        (origin,), outlook = read_origins(reader), read_outlook(reader)
        np.testing.assert_array_equal(weekly_sums(origin.outlook), weekly_sums(outlook))
        return [
            key_of(x) for x in (origin, outlook, reader.problem, reader.as_it_stood(28).dynamics)
        ]

    plain = known(999)
    assert known(28) == plain and not set(known(27)) & set(plain)


def test_a_table_of_forecasts_is_taken_as_issued_by_the_day_and_as_far_as_it_reaches():
    rows = [
        f"{date(issued)},{member},{date(day)},{issued + member}"
        for issued in (20, 27, 29)
        for member in (100, 200)
        for day in range(issued, issued + 8)
    ]
    Path("ahead.csv").write_text("\n".join(["issued,run,date,value", *rows]))
    future = {"path": "ahead.csv", "as_of": "issued", "scenario": "run"}
    sums = weekly_sums(read_outlook(study_of(lambda _: 3, range(99), {"future": future})._reader))
    assert set(sums[1:, 0]) == {7 * 127, 7 * 227} and (sums[:, 1:] == 21).all()
    undated = {"future": {"path": "ahead.csv", "where": {"issued": str(date(27)), "run": "100"}}}
    study = study_of(lambda _: 3, range(99), undated, backtest={"first": 28, "last": 28})
    assert set(weekly_sums(read_outlook(study._reader))[:, 0]) == {7 * 127}
    with pytest.raises(InputError, match="must know when each forecast was issued"):
        read_origins(study._reader)


def test_a_table_that_ends_early_does_not_hold_its_last_value():
    reader = study_of(lambda day: 210 if day == 20 else 0, range(21))._reader
    assert reader.joint.dynamics.inputs["rain"].known[21:].mean() == pytest.approx(10, abs=3)
    assert any("not known from day 21" in text for text in reader.notes)


@pytest.mark.parametrize(
    ("days", "settings", "message"),
    [
        (
            range(99),
            {"parameters.rain.covariate.future": "season"},
            "needs the same days of an earlier",
        ),
        (range(5, 99), {}, "has nothing for A on day 0.*Give the parameter a `value`"),
        (range(99), {"parameters.rain.prior": "gamma(1, 1)"}, "is measured, so it has no prior"),
        (range(99), {"parameters.rain.covariate.future": "seasons"}, "'season' or 'recent'"),
    ],
)
def test_what_cannot_be_known_is_named(days, settings, message):
    with pytest.raises(InputError, match=message):
        _ = study_of(lambda _: 1, days, **settings)._reader.joint


def test_a_schedule_from_a_table_that_outlasts_the_data_gets_a_note():
    own = {"parameters.rain": {"covariate": None, "schedule": {"path": "rain.csv"}}}
    for days, is_noted in ((range(28), False), (range(29), True)):
        reader = study_of(lambda day: day, days, **own)._reader
        assert (
            reader.joint and any("give it as a `covariate`" in x for x in reader.notes) == is_noted
        )


def test_an_update_and_a_replay_plan_with_the_rain_that_was_known_in_their_week():
    """It rains 7 a day up to day 34, and 70 from then on. So those are the cases of a day."""

    def study(last):
        counts = {"times": list(range(7, 57, 7)), "values": [49] * 5 + [490] * 3, "observes": "inf"}
        return study_of(
            lambda day: 7 if day < 35 else 70,
            range(200),
            **{"data.series.c": counts, "data.last": last, "days": 56, "budget.first": 28},
            inference={"method": "auto", "draws": 100, "held_out": 0},
            optimizer={"method": "gradient", "starts": 1},
        )

    study(28).run("out")
    expected = study(35).update("out").summary["policies"]["none"]["objective"]
    assert expected == pytest.approx(7 * 28, rel=0.01)
    in_hindsight = study(None).replay("replay").summary["replay"]["policies"]["none"]["objective"]
    assert in_hindsight == pytest.approx(7 * 7 + 70 * 21, rel=0.01)
