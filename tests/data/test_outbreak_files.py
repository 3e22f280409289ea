"""Files as outbreaks come in them: rolling sums, bulletins, triangles, and tables of agencies."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from raysched import InputError
from tests.support import SHARED, needs_shared, read_study, sir_study

DAY_0 = np.datetime64("2024-01-07")  # a Sunday


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def study_of(regions="A", last=None, **series):
    own = {"path": "t.csv", "date": "date", "value": "n", "observes": "inf"} | series
    people = regions if isinstance(regions, dict) else {"population": dict.fromkeys(regions, 1e6)}
    data = {"series": {"c": own}, "last": last}
    return sir_study(start=str(DAY_0), regions=people, data=data)._reader


def periods(study, region=0):
    """(first day, the day after the last, count)."""
    (series,) = (each.series for each in study.reports)
    own = series.rows((series.region == region) | (series.region < 0))
    return list(zip(own.begin.tolist(), own.end.tolist(), own.value.tolist(), strict=True))


def rows_read(cli, *words, path="t.csv"):
    printed = cli("read", f"path={path}", *words)
    return printed.out.split("\n")[1:-1], printed.err


@pytest.mark.parametrize("seed", range(7))
def test_rolling_sums_and_days_that_are_added_up_give_the_same_weeks(seed):
    rng = np.random.default_rng(seed)
    daily, first = rng.poisson(40, rng.integers(30, 60)), int(rng.integers(-9, 0))
    rows = [
        (DAY_0 + first + at, n, daily[max(at - 6, 0) : at + 1].sum()) for at, n in enumerate(daily)
    ]
    write("t.csv", "date,n,week", rows)
    weeks = [
        (7 * w, 7 * w + 7, daily[7 * w - first :][:7].sum())
        for w in range((len(daily) + first) // 7)
    ]
    assert periods(study_of(value="week", period=7)) == periods(study_of(aggregate=7)) == weeks


def test_rolling_sums_are_known_by_their_title_or_their_shape(cli):
    daily = np.random.default_rng(0).poisson(50 * np.exp(np.sin(np.arange(250) / 30)))
    summed = np.convolve(daily, np.ones(7, int), "valid")
    rows = [(DAY_0 + at, daily[at], n, n, n / 7) for at, n in enumerate(summed)]
    write("t.csv", "date,n,cases,7T_Faelle,7-day average", rows)
    with pytest.raises(InputError, match="seems to be a sum over several"):
        periods(study_of(value="7T_Faelle"))
    assert len(periods(study_of(value="7T_Faelle", period=1))) == len(summed)
    for value, is_noted in (("n", False), ("cases", True), ("7-day average", True)):
        assert ("over 7 days" in rows_read(cli, "date=date", f"value={value}")[1]) == is_noted
    kept, notes = rows_read(cli, "date=date", "value=cases", "period=7")
    assert kept[-2:] == [f"{DAY_0 + at},,{summed[at]}" for at in (len(summed) - 8, len(summed) - 1)]
    assert "one in 7 is kept" in notes
    assert len(study_of(value="cases", period=7, observes="I").reports[0].series.value) == len(
        summed
    )


BULLETINS = [
    (2, "A", 6),
    (5, "A", 9),
    (9, "A", 12),
    (9, "B", 1),
    (12, "Far", 7),
    (19, "A", 20),
    (23, "Far", 2),
]


def test_bulletins_have_zeros_on_their_own_days_and_add_up_into_weeks():
    write("t.csv", "date,region,n", [(DAY_0 + day, *rest) for day, *rest in BULLETINS])
    options = {"region": "region", "absent": "zero", "only": "study"}
    by_gaps = periods(study_of("ABC", period="gaps", **options))
    assert by_gaps == [(3, 6, 9), (6, 10, 12), (10, 13, 0), (13, 20, 20), (20, 24, 0)]
    weekly = study_of("ABC", aggregate=7, **options)
    assert periods(weekly) == [(0, 7, 15), (7, 14, 12), (14, 21, 20)]
    assert [[x[2] for x in periods(weekly, k)] for k in (1, 2)] == [[0, 1, 0], [0, 0, 0]]
    assert periods(study_of("ABC", last=27, aggregate=7, **options))[-1] == (21, 28, 0)
    assert periods(study_of("ABC", last=60, aggregate=7, **options))[-1] == (21, 28, 0)
    # Where no row does not mean zero, a week without a bulletin is missing.
    assert periods(study_of("AB", region="region", aggregate=7, period="gaps"), 1) == [(7, 14, 1)]


def test_running_totals_and_weeks_are_added_up_too():
    write("t.csv", "date,n", [(DAY_0 + day, day * day) for day in range(-1, 22)])
    assert periods(study_of(cumulative=True, aggregate=7)) == [
        (0, 7, 35),
        (7, 14, 133),
        (14, 21, 231),
    ]
    write("t.csv", "date,n", [(DAY_0 + 7 * week + 8, week) for week in range(5)])
    assert periods(study_of(aggregate=14)) == [(2, 16, 1), (16, 30, 5)]
    with pytest.raises(InputError, match="cannot make into 10"):
        periods(study_of(aggregate=10))


def test_a_running_total_that_lacks_a_weeks_last_days_is_not_moved_to_its_end():
    write(
        "t.csv", "date,n", [(DAY_0 + day, 30 * day) for day in range(-1, 31) if day not in (12, 13)]
    )
    found = periods(study_of(cumulative=True, aggregate=7, last=34))
    assert found == [(0, 7, 210), (7, 21, 420), (21, 28, 210)]


def test_rolling_sums_with_days_off_and_weeks_that_differ_by_region():
    write(
        "t.csv", "date,n", [(DAY_0 + day, 70) for day in range(45) if 0 < day % 7 < 6 and day != 22]
    )
    found = periods(study_of(period=7, absent="zero"))
    assert found == [(2 + 7 * week, 9 + 7 * week, 70) for week in (0, 1, 3, 4, 5)]
    rows = [(DAY_0 + 7 * week + k, "ABCDEFG"[k], 9) for week in range(1, 5) for k in range(7)]
    write("t.csv", "date,region,n", rows)
    assert len(study_of("ABCDEFG", region="region", period=7).reports[0].series.value) == 28


def test_a_version_may_change_one_part_of_any_sum(cli):
    rows = [
        (DAY_0, "0-64", DAY_0 + 1, 5),
        (DAY_0, "65+", DAY_0 + 1, 4),
        (DAY_0, "0-64", DAY_0 + 2, 6),
    ]
    write("t.csv", "date,age,v,n", rows)
    assert rows_read(cli, "date=date", "value=n", "as_of=v", "sum=true")[0] == [f"{DAY_0},,10"]


def test_some_regions_of_a_national_file():
    write("t.csv", "date,id,n", [(DAY_0 + 6, 8001, 5), (DAY_0 + 13, 8003, 2), (DAY_0 + 20, 48, 1)])
    regions = {"population": dict.fromkeys(["08001", "08003", "08005"], 1e4)}
    options = {"region": "id", "absent": "zero"}
    for only in ("study", ["08001", "08003", "08005"], ["08001", "08003"]):
        study = study_of(regions, only=only, **options)
        assert [[x[2] for x in periods(study, k)] for k in range(3)] == [
            [5, 0, 0],
            [0, 2, 0],
            [0] * 3,
        ]
    with pytest.raises(InputError, match="leaves no row for 08003"):
        periods(study_of(regions, only="08001", **options))
    with pytest.raises(InputError, match="set `only` to study"):
        periods(study_of(regions, **options))


def late_counts(delay, versions, length, last):
    """Counts of `length` days that grow by 3% a day, in every version up to the day `last`. Returns the
    share of each that is in by then, the latest last."""
    ends = np.arange(length - 1, last + 1, length)
    rows = [
        (DAY_0 + end, DAY_0 + day, round(1e4 * 1.03**end * delay.cdf(day - end + 1)))
        for day in versions
        for end in ends[ends <= day]
    ]
    write("t.csv", "date,version,n", rows)
    known = max(versions)
    return delay.cdf(known - ends[ends <= known] + 1)


@pytest.mark.parametrize(
    ("mean", "versions", "length"),
    [
        (3, range(70), 7),
        (3, range(73), 7),
        (3, [day for day in range(73) if day % 7 in (2, 5)], 7),
        (20, range(6, 140, 7), 7),
        (12, range(110), 1),
        (5, [day for day in range(72) if 0 < day % 7 < 6], 1),
        (12, range(3, 110, 7), 1),
    ],
)
def test_completeness_is_that_of_the_delay_at_each_counts_age(mean, versions, length):
    true = late_counts(stats.gamma(2, scale=mean / 2), versions, length, max(versions))
    study = study_of(as_of="version", last=max(versions))
    np.testing.assert_allclose(study.reports[0].series.complete, true, rtol=0.012)
    assert "still growing" not in " ".join(study.notes)


def test_versions_that_end_before_the_counts_settle_are_named():
    late_counts(stats.gamma(2, scale=15), range(6, 35, 7), 7, 34)
    study = study_of(as_of="version")
    assert study.reports and "still growing" in " ".join(study.notes)


@pytest.mark.parametrize(
    "shares", [[0.5, 0.3, 0.15, 0.05], [0.05, 0.3, 0.4, 0.2, 0.05], [0, 0.6, 0.4]]
)
def test_a_triangle_of_increments_is_refused_or_added_up(shares):
    rows = [
        (DAY_0 + day, DAY_0 + day + lag, round(1000 * share))
        for day in range(40)
        for lag, share in enumerate(shares)
        if day + lag < 40 and share
    ]
    write("t.csv", "date,reported,n", rows)
    with pytest.raises(InputError, match="set `increments` to true"):
        periods(study_of(as_of="reported"))
    series = study_of(as_of="reported", increments=True, last=30, zeros="keep").reports[0].series
    so_far = np.cumsum(shares)[::-1]
    assert series.value[-len(shares) :].tolist() == (1000 * so_far).round().tolist()
    assert series.complete[-len(shares) :] == pytest.approx(so_far, abs=0.011)
    assert periods(study_of(as_of="reported", increments=False))[0][2] == 1000 * shares[-1]


def test_an_empty_increment_adds_nothing_and_is_noted(cli):
    write("t.csv", "date,reported,n", [(DAY_0, DAY_0 + at, n) for at, n in enumerate([5, "", 2])])
    found, notes = rows_read(cli, "date=date", "value=n", "as_of=reported", "increments=true")
    assert found == [f"{DAY_0},,7"] and "1 increment(s) have no value" in notes


@pytest.mark.parametrize(
    ("first", "second", "options", "right"),
    [
        ("2025-03-04 09:00", "2025-03-04 17:30", [], 6),
        ("2025-03-04 11:00 am", "2025-03-04 1:00 pm", [], 6),
        ("2025-03-03T23:30Z", "2025-03-04T08:00Z", ["timezone=Europe/Berlin"], 6),
        ("2025-03-04 09:00", "2025-03-04 17:30", ["increments=true"], 11),
    ],
)
def test_the_later_of_two_versions_on_one_day_counts(cli, first, second, options, right):
    write("t.csv", "published,date,n", [(second, "2025-03-01", 6), (first, "2025-03-01", 5)])
    found, _ = rows_read(cli, "date=date", "value=n", "as_of=published", *options)
    assert found == [f"2025-03-01,,{right}"]


def versions_read(cli, first, second, absent="zero"):
    """Each version is given as {(day, region): count}."""
    rows = [
        (DAY_0 + 9 + at, DAY_0 + day, region, n)
        for at, version in enumerate([first, second])
        for (day, region), n in version.items()
    ]
    write("t.csv", "published,date,region,n", rows)
    found, notes = rows_read(
        cli, "date=date", "region=region", "value=n", "as_of=published", f"absent={absent}"
    )
    return sum(float(row.split(",")[2] or 0) for row in found), notes


def test_a_row_that_a_whole_version_lacks_is_dropped_and_one_of_changes_drops_none(cli):
    whole = {(day, region): 10 + day for day in range(4) for region in "AB"} | {(2, "C"): 5}
    total = sum(whole.values())
    for moved in [(1, "B"), (3, "B"), (2, "C")]:
        later = {
            key: n + whole[moved] * (key == (1, "A")) for key, n in whole.items() if key != moved
        }
        for absent in ("zero", "missing"):
            found, notes = versions_read(cli, whole, later, absent)
            assert found == total and f"now {absent}" in notes
    assert versions_read(cli, whole, {(1, "A"): 12, (3, "B"): 14})[0] == total + 2
    for kept in (
        lambda key: key[0] > 1,
        lambda key: key[1] == "A",
    ):  # a window; one region's own day
        found, notes = versions_read(cli, whole, {key: n for key, n in whole.items() if kept(key)})
        assert found == total and "keep their last value" in notes


def test_hxl_tags_and_columns_of_text(cli):
    for tags in (
        "#date,#adm2+name,#affected +infected",
        ",#adm2,#affected",
        "#date,,",
        "#date,place,#affected",
    ):
        Path("t.csv").write_text(f"Day,District,Cases\n{tags}\n2024-05-01,Upper,4")
        found, notes = rows_read(cli, "date=Day", "region=District", "value=Cases")
        assert found == ["2024-05-01,Upper,4"] and "HXL" in notes
    write(
        "t.csv",
        "week,source,A,B",
        [("2030-01-05", "bulletin", 1, "NA"), ("2030-01-12", "phone", 3, "NA")],
    )
    assert "list it under `exclude`" in cli("read", "path=t.csv", "date=week", status=2).err
    assert rows_read(cli, "date=week", "exclude=[source,B]")[0] == [
        "2030-01-05,A,1",
        "2030-01-12,A,3",
    ]
    assert "'sauce'" in cli("read", "path=t.csv", "date=week", "exclude=sauce", status=2).err


def test_replies_with_titles_and_rows_apart(cli):
    rows = [["O6uv", "2024W5", "12"], ["fdc6", "2024W5", "3.0"]]
    items = {"O6uv": {"name": "Bo"}, "fdc6": {"name": "Bombali"}}
    dhis2 = {
        "headers": [{"name": x} for x in ("ou", "pe", "value")],
        "metaData": {"items": items},
        "rows": rows,
    }
    split = {
        "columns": ["ouname", "pe", "value"],
        "index": [0, 1],
        "data": [["Bo", *rows[0][1:]], ["Bombali", *rows[1][1:]]],
    }
    for reply in (dhis2, split):
        Path("t.json").write_text(json.dumps(reply))
        found = rows_read(cli, "date=pe", "region=ouname", "value=value", path="t.json")[0]
        assert found == ["2024-02-04,Bo,12", "2024-02-04,Bombali,3"]


def people_in(header, rows, **regions):
    write("p.csv", header, rows)
    strata = read_study(None, model="sir", regions={"path": "p.csv"} | regions).dynamics.strata
    return strata.groups, strata.population.tolist()


def test_ages_across_the_columns(cli):
    rows, wanted = [("Upper", 1000, 2600, 1900, 5500)], (("0-17", "18+"), [3600, 1900])
    for group in ({}, {"group": "age"}):
        assert (
            people_in("region,0-4,5-17,18+,Total", rows, groups=["0-17", "18+"], **group) == wanted
        )
    assert people_in("region,0-4,5-17,18+,population", rows) == ((), [5500])
    rows = [("Upper", 10, 20, 11, 22, 21, 42, 63)]
    by_sex = "region,F_00_04,F_05Plus,M_00_04,M_05Plus"
    assert people_in(f"{by_sex},T_00_04,T_05Plus,T_TL", rows)[1] == [21, 42]
    assert people_in(by_sex, [rows[0][:5]])[1] == [21, 42]
    assert people_in("region,<5 M,<5 F,5+ M,5+ F", [("Upper", 1, 2, 3, 4)])[1] == [3, 7]
    assert people_in("region,0-4,May-14,15y+", [("Upper", 1, 2, 3)])[1] == [1, 2, 3]
    with pytest.raises(InputError, match="'15 ja yli' cannot be read"):
        people_in("region,0-4,5-14,15 ja yli", [("Upper", 1, 2, 3)])
    write("t.csv", "date,district,<5,5+", [("2024-01-07", "Upper", 3, 4)])
    found = rows_read(cli, "date=date", "region=district")[0]
    assert found == ["2024-01-07,Upper,<5,3", "2024-01-07,Upper,5+,4"]


def test_infants_are_counted_and_an_age_that_cannot_be_read_is_refused():
    bands = ["0-5 months", "6-11 months", "12-23 months", "2-4 years", "5+", "999"]
    rows = [("A", *each) for each in zip(bands, [400, 600, 1000, 3000, 9000, 14_000], strict=True)]
    header = "region,age,population"
    assert people_in(header, rows, group="age")[1] == [400, 600, 1000, 3000, 9000]
    assert people_in(header, rows, group="age", groups=["0-4", "5+"])[1] == [5000, 9000]
    infants = {"group": "age", "groups": ["<9 months", "9-59 months", "5+"]}
    assert people_in(header, rows, **infants)[1] == [700, 4300, 9000]
    ages = [0.25, 0.75, 1.5, "9 months", "3 weeks", 3, 30, "unknown"]
    write("t.csv", "date,age", [(DAY_0, age) for age in ages])
    cases = study_of({"path": "p.csv"} | infants, value=None, group="age", count=True)
    assert cases.reports[0].series.value.tolist() == [2, 4, 1]
    write("t.csv", "date,age,n", [(DAY_0, "0-11 months", 2), (DAY_0, "1-4", 3), (DAY_0, "5+", 4)])
    regions = {"path": "p.csv", "group": "age", "groups": ["0-4", "5+"]}
    assert study_of(regions, group="age").reports[0].series.value.tolist() == [5, 4]
    write("t.csv", "date,age,n", [(DAY_0, "0-4 vuotta", 2), (DAY_0, "5+", 4)])
    with pytest.raises(InputError, match="'0-4 vuotta' cannot be read as an age"):
        periods(study_of(regions, group="age"))
    with pytest.raises(InputError, match="its 400 people would be left out"):
        people_in(header, [("A", "0-5 kk", 400), *rows[1:-1]], group="age", groups=["0-4", "5+"])


def published(start, regions, series, **settings):
    data = {"series": {"c": series | {"observes": "infection"}}}
    return read_study(
        None, model="sir", start=start, days=3000, regions=regions, data=data, **settings
    )


@needs_shared
def test_haitis_cholera_and_rainfall_as_published():
    aliases = {
        "Grande_Anse": "Grand'Anse",
        "Nord-Est": "Nord Est",
        "Nord-Ouest": "Nord Ouest",
        "Sud-Est": "Sud Est",
    }
    rain = {"value": 0, "schedule": {"path": str(SHARED / "haiti/rainfall.csv")}}
    study = published(
        "2010-10-17",
        {"path": str(SHARED / "haiti/departments.csv"), "aliases": aliases},
        {
            "path": str(next(SHARED.glob("haiti/haiti-*"))),
            "date": "date_saturday",
            "exclude": "report",
        },
        parameters={"gamma": rain},
    )
    assert study.reports[0].series.value.sum() == 793_482
    assert study.dynamics.inputs["gamma"].known.shape == (2358, 10)


@needs_shared
@pytest.mark.parametrize(
    ("state", "counties", "county", "cases"), [("TX", 254, "48165", 414), ("CO", 64, "08001", 4)]
)
def test_measles_by_county_as_published(state, counties, county, cases):
    series = {
        "path": str(SHARED / "us_measles/measles_county_all_updates.csv"),
        "date": "date",
        "value": "value",
    }
    study = published(
        "2025-01-12",
        {
            "path": str(SHARED / "us_measles/counties.csv"),
            "region": "fips",
            "where": {"state": state},
        },
        series | {"region": "location_id", "only": "study", "absent": "zero", "aggregate": 7},
    )
    regions = study.dynamics.strata.regions
    own = periods(study, regions.index(county))
    assert len(regions) == counties and sum(x[2] for x in own) == cases
    assert [x[:2] for x in own] == [(7 * week, 7 * week + 7) for week in range(50)]


@needs_shared
def test_germanys_admissions_and_doses_as_published():
    files = {
        x: str(next(SHARED.glob(f"germany/*{x}*"))) for x in ("population", "Hospital", "Impfungen")
    }
    doses = {
        "date": "Impfdatum",
        "region": "BundeslandId_Impfort",
        "value": "Anzahl",
        "exclude": "17",
    }
    doses |= {
        "path": files["Impfungen"],
        "dose_number": "Impfserie",
        "sum": "Impfstoff",
        "last": "2021-07-30",
    }
    series = {
        "path": files["Hospital"],
        "date": "Datum",
        "region": "Bundesland",
        "group": "Altersgruppe",
    }
    study = published(
        "2020-12-21",
        {"path": files["population"], "group": "age", "aliases": {"columns": "id"}},
        series | {"value": "7T_Hospitalisierung_Faelle", "period": 7},
        vaccine={"efficacy": [0.6, 0.9], "interval": [21, None]},
        budget={"first": "2021-07-31", "last": "2021-08-31", "daily": 1e5, "locked": doses},
    )
    table = np.loadtxt(files["Hospital"], str, delimiter=",", skiprows=1, encoding="utf-8")
    own = table[(table[:, 0] == "2020-12-27") & (table[:, 2] != "00") & (table[:, 3] != "00+")]
    series = study.reports[0].series
    assert series.value[series.end == 7].sum() == own[:, 4].astype(int).sum()
    given = np.loadtxt(files["Impfungen"], str, delimiter=",", skiprows=1, encoding="utf-8")
    total = given[given[:, 1] != "17", 4].astype(int).sum()
    assert study.problem.dosing.earlier.sum() == pytest.approx(total, rel=1e-6)
