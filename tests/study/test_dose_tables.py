"""Tables of the doses given: weeks, running totals that are revised, and rows of totals."""

import functools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raysched import InputError
from raysched.study.campaign.doses_given import DoseRecord
from raysched.study.config.schema import DoseTable
from tests.support import sir_study


def locked(text, last=27, **options):
    """The doses of region A on each day from 6 January, a Monday; and the notes."""
    Path("given.csv").write_text(text)
    budget = {
        "first": 60,
        "last": 61,
        "daily": 1,
        "locked": {"path": "given.csv", "last": last} | options,
    }
    study = sir_study(start="2025-01-06", budget=budget)._reader
    return np.nan_to_num(study._doses_given[:, 0]).tolist(), " ".join(study.notes)


@pytest.mark.parametrize(
    ("dates", "values", "options"),
    [
        (
            ["2025-01-05", "2025-01-12", "2025-01-19", "2025-01-26"],
            [0, 700, 2100, 2800],
            {"cumulative": True},
        ),
        (["2025-01-12", "2025-01-19", "2025-01-26"], [700, 2100, 2800], {"cumulative": True}),
        (["2025-W02", "2025-W03", "2025-W04"], [700, 2100, 2800], {"cumulative": True}),
        (["2025-W02", "2025-W03", "2025-W04"], [700, 1400, 700], {}),
        (["2025-01-12", "2025-01-19", "2025-01-26"], [700, 1400, 700], {"period": 7}),
        (
            ["2025-01-06", "2025-01-13", "2025-01-20"],
            [700, 1400, 700],
            {"period": 7, "dated": "start"},
        ),
    ],
)
def test_a_weeks_doses_are_spread_over_its_days_once_it_has_ended(dates, values, options):
    text = "date,region,doses\n" + "".join(
        f"{x},A,{n}\n" for x, n in zip(dates, values, strict=True)
    )
    doses, notes = locked(text, **options)
    assert doses == [100] * 7 + [200] * 7 + [100] * 7 + [0] * 7 and "spread evenly" in notes
    assert locked(text, last=16, **options)[0] == [100] * 7 + [200] * 7 + [0] * 3


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("01-31,A,2600 02-28,A,5400", {"cumulative": True, "period": 26}),
        ("01-12,A,700 01-19,A,1400 02-02,A,2800", {"cumulative": True, "period": 7}),
        ("01-31,A,3100 02-28,A,5900", {"cumulative": True}),
        ("01-01,A,3100 02-01,A,2800", {"period": "month"}),
        ("01-12,A,700 01-19,A,1400 01-26,A,0 02-02,A,2800 02-09,A,0", {"cumulative": True}),
    ],
)
def test_months_and_weeks_without_a_total_are_spread_too(rows, options):
    text = "\n".join(["date,region,doses", *(f"2025-{row}" for row in rows.split())])
    assert locked(text, last=55, **options)[0][:26] == [100] * 26


def test_single_days_a_week_apart_stay_as_they_are_with_a_note():
    doses, notes = locked("date,region,doses\n2025-01-12,A,700\n2025-01-19,A,900")
    assert (doses[6], doses[13], sum(doses)) == (700, 900, 1600) and "set `period`" in notes


def test_rows_of_totals_are_left_out():
    rows = ["2025-01-07,A,a,300", "2025-01-07,A,b,200", "2025-01-07,A,Total,500", "Total,,,500"]
    Path("given.csv").write_text("\n".join(["date,region,vaccine,doses", *rows]))
    budget = {"first": 5, "last": 9, "daily": 1, "locked": {"path": "given.csv", "last": 4}}
    study = sir_study(start="2025-01-06", vaccines={"a": {}, "b": {}}, budget=budget)._reader
    assert study.problem.dosing.earlier.sum(axis=0).tolist() == [300, 200]
    Path("given.csv").write_text(
        "\n".join(["date,region,vaccine,doses", rows[0], "2025-01-08,A,c,1"])
    )
    with pytest.raises(InputError, match="line 3: unknown vaccine 'c'"):
        _ = sir_study(start="2025-01-06", vaccines={"a": {}, "b": {}}, budget=budget).dose_days


@functools.cache
def two_regions():
    return sir_study(regions={"population": {"A": 1e6, "B": 1e6}})._reader


def continued(totals, since=7):
    """After 500 doses a day in two regions, a table with these totals by day. Returns all doses."""
    rows = [f"{day},{x},{n}" for day, own in totals.items() for x, n in zip("AB", own, strict=True)]
    Path("week.csv").write_text("\n".join(["day,region,doses", *rows]))
    study = two_regions()
    study.notes.clear()
    record = DoseRecord(study, DoseTable(path="week.csv", cumulative=True), ("update", "doses"))
    doses = np.repeat([[500.0, 500.0], [0, 0]], 7, axis=0)
    record.lay_over(doses, record.before(14, study.note), study.note, since)
    return doses, " ".join(study.notes)


@given(st.integers(0, 10**6))
def test_the_doses_given_add_up_to_the_last_running_total_however_it_was_revised(seed):
    rng = np.random.default_rng(seed)
    days = np.sort(rng.choice(np.arange(5, 14), rng.integers(1, 8), replace=False))
    totals = 500 * (days[:, None] + 1) + rng.integers(-480, 200, (len(days), 2))
    doses, _ = continued(dict(zip(days, totals, strict=True)))
    assert doses.min() >= 0 and doses[: days[-1] + 1].sum(axis=0).tolist() == totals[-1].tolist()
    assert (doses.cumsum(axis=0)[days] <= totals).all() and doses.max() < 1300


def test_a_total_that_dips_is_no_fresh_start():
    totals = {7: 4000, 8: 4500, 9: 450, 10: 5500, 13: 7000}
    assert continued({day: [x, x] for day, x in totals.items()})[0].sum() == 2 * 7000


def test_one_total_for_the_week_is_spread_over_it():
    assert continued({13: [4200, 7000]})[0][7:].tolist() == [[100, 500]] * 7


def test_totals_that_begin_afresh_are_added_and_doubtful_ones_are_refused():
    doses, notes = continued({7 + day: [400 * (day + 1)] * 2 for day in range(7)})
    assert doses.sum(axis=0).tolist() == [3500 + 2800] * 2 and "their own start" in notes
    with pytest.raises(InputError, match="may count from their own start, or correct those"):
        continued({7 + day: [2000 + 400 * day] * 2 for day in range(7)})
