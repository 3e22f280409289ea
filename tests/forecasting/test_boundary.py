"""Nothing from the first unknown day on reaches the fit or the forecast of a past day."""

from pathlib import Path

import numpy as np
import pytest

from raysched import InputError
from raysched.runs.store.keys import key_of
from tests.support import SIR, read_origins, sir_study

DAY_0, DAYS = np.datetime64("2024-01-01"), 70
SERIES = {
    "daily": {},
    "versions": {"as_of": "version"},
    "running totals": {"cumulative": True, "value": "total"},
    "prevalence": {"observes": "I"},
    "weeks by their first day": {"where": {"weekday": 0}, "dated": "start"},
    "added up into weeks": {"aggregate": 7},
    "rolling": {"period": 7},
}


def study_of(kind, origin, changed_from, part):
    """One `part` of what is dated on the day `changed_from` or later is far off. In the counts and the
    running totals of doses it is a correction, which a reader would carry back."""

    def is_changed(name, day):
        return part == name and day >= changed_from

    length = 7 if kind.startswith("weeks") else 1
    rows = ["date,weekday,version,n,total"]
    for day in range(DAYS):
        for later in (0, 3) if kind == "versions" else (0,):
            count, total = 100 + day + later, 200 * day
            if is_changed("counts", day + later + length - 1):
                count, total = (7, 1) if kind != "weeks by their first day" else (-50, 1)
            rows.append(f"{DAY_0 + day},{day % 7},{DAY_0 + day + later},{count},{total}")
    Path("cases.csv").write_text("\n".join(rows))
    doses = [f"{DAY_0 + d},A,{5 if is_changed('doses', d) else 10 * d}" for d in range(DAYS)]
    Path("given.csv").write_text("\n".join(["date,region,doses", *doses]))
    rain = [f"{DAY_0 + day},{60 if is_changed('rain', day) else day % 3}" for day in range(DAYS)]
    Path("rain.csv").write_text("\n".join(["date,value", *rain]))
    heat = [f"2024-W{w + 1:02},{9 if is_changed('heat', 7 * w + 6) else w}" for w in range(10)]
    Path("heat.csv").write_text("\n".join(["date,value", *heat]))
    series = {"path": "cases.csv", "date": "date", "value": "n", "observes": "inf"}
    infection = SIR["flows"]["inf"] | {"rate": "(b + rain / 100 + heat / 100) * S * I / N"}
    locked = {"path": "given.csv", "cumulative": True, "last": 59}
    return sir_study(
        model=SIR | {"flows": SIR["flows"] | {"inf": infection}},
        start=str(DAY_0),
        parameters={
            "b": {"changes": [changed_from] * (part == "changes"), "pooled": True},
            "rain": {"schedule": {"path": "rain.csv"}},
            "heat": {"schedule": {"path": "heat.csv"}},
        },
        data={"series": {"c": series | SERIES[kind]}},
        budget={"first": 60, "last": 69, "locked": locked},
        backtest={"first": origin, "last": origin},
    )


def known(*arguments):
    """A digest of all that the forecast of a day is computed from."""
    return key_of(read_origins(study_of(*arguments)._reader))


@pytest.mark.parametrize("origin", [34, 37])
@pytest.mark.parametrize("kind", SERIES)
def test_nothing_dated_after_a_backtests_day_reaches_its_forecast(kind, origin):
    plain = known(kind, origin, 999, None)
    for part in ("counts", "doses", "rain", "heat", "changes"):
        assert known(kind, origin, origin + 1, part) == plain, part


@pytest.mark.parametrize("part", ["counts", "doses", "rain", "heat", "changes"])
def test_what_is_dated_on_the_day_itself_does(part):
    assert known("daily", 34, 34, part) != known("daily", 34, 999, None)


def test_a_value_for_day_0_that_is_dated_later_is_refused():
    with pytest.raises(InputError, match="the `schedule` of heat has no value yet"):
        known("daily", 5, 999, None)


def test_a_replays_week_sees_no_version_of_its_first_day():
    rows = [f"{t},{DAY_0 + t + later},{n}" for t in range(1, 40) for later, n in ((0, 50), (2, 90))]
    Path("cases.csv").write_text("\n".join(["day,version,n", *rows]))
    series = {"path": "cases.csv", "time": "day", "value": "n", "as_of": "version"}
    study = sir_study(start=str(DAY_0), data={"series": {"c": series | {"observes": "inf"}}})
    (reports,) = study._reader.as_it_stood(30).reports
    assert reports.series.value[-3:].tolist() == [90, 50, 50] and reports.series.end[-1] == 29
