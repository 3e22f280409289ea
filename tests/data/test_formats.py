"""Packed files, JSON, line lists, time zones, headers of two rows, ranges and months."""

import bz2
import calendar
import datetime
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from collections import Counter
from contextlib import suppress
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from raysched.data.files import formats
from raysched.data.options import CountOptions
from raysched.data.series.count_files import CountFile
from raysched.data.series.counts import as_counts, as_periods
from raysched.errors import InputError

COLUMNS = ["date=date", "region=region", "value=n"]
CSV = "date,region,n\n2024-01-01,North,5\n2024-01-02,North,7\n"
RECORDS = [{"date": f"2024-01-0{day}", "region": "North", "n": n} for day, n in ((1, 5), (2, 7))]
DAYS = st.dates(datetime.date(2002, 1, 1), datetime.date(2040, 1, 1))
in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def read(cli, content, *options, status=0):
    Path("t").write_bytes(content.encode() if isinstance(content, str) else content)
    return cli("read", "path=t", *options, status=status)


def rows(cli, content, *options):
    return read(cli, content, *options).out.split()[1:]


def series_of(content, **options):
    Path("t").write_bytes(content.encode() if isinstance(content, str) else content)
    options = CountOptions(path="t", **options)
    return as_counts(CountFile(options, lambda _: None, False).as_of(), options, None), options


def entries(content, **options):
    series, _ = series_of(content, **options)
    cells = zip(series.time, series.region, series.value, strict=True)
    return {(datetime.date.fromordinal(int(t)), series.regions[k]): x for t, k, x in cells}


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def tarred(content):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:gz") as archive:
        item = tarfile.TarInfo("t.csv")
        item.size = len(content)
        archive.addfile(item, io.BytesIO(content))
    return packed.getvalue()


PACKINGS = {
    "plain": lambda content: content,
    "gz": lambda content: gzip.compress(content, mtime=0),
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda x: zipped({"a/t.csv": x, "README.txt": "Hello", "__MACOSX/a/._t.csv": "\0"}),
    "zip of gz": lambda content: zipped({"t.csv.gz": gzip.compress(content, mtime=0)}),
}
FORMS = {
    "csv": lambda rows: (
        "date,region,n\n" + "\n".join("{date},{region},{n}".format(**x) for x in rows)
    ),
    "records": json.dumps,
    "lines": lambda rows: "\r\n".join(map(json.dumps, rows)),
    "reply": lambda rows: json.dumps(
        {"links": [{"rel": "self"}], "body": {"data": rows}}, indent=1
    ),
    "features": lambda rows: json.dumps({"features": [{"attributes": x} for x in rows]}),
}


@in_one_folder
@given(
    st.dictionaries(
        st.tuples(DAYS, st.sampled_from(["Forlì", "NA", "01", "1"])),
        st.integers(0, 10**9) | st.integers(0, 10**6).map(lambda n: n / 1000),
        min_size=1,
    ),
    st.sampled_from(list(FORMS)),
    st.sampled_from(list(PACKINGS)),
)
def test_values_come_back_from_every_form_and_packing(values, form, packing):
    records = [{"date": str(day), "region": k, "n": n} for (day, k), n in values.items()]
    content = PACKINGS[packing](FORMS[form](records).encode())
    found = entries(content, date="date", region="region", value="n", period=1, decimal="point")
    assert found == values


@pytest.mark.parametrize("packing", list(PACKINGS)[1:])
def test_the_size_limit_is_on_what_is_unpacked(cli, monkeypatch, packing):
    monkeypatch.setattr(formats, "MAX_BYTES", 2 << 20)
    content = PACKINGS[packing](CSV.encode() + b"\n" * (3 << 20))
    assert len(content) < 10_000
    assert "unpacks to more than the limit of 2 MB" in read(cli, content, *COLUMNS, status=2).err


@pytest.mark.parametrize(
    ("content", "message", "option"),
    [
        (
            zipped({"a.csv": "x,y\n1,2", "b.csv": CSV}),
            "holds a.csv, b.csv. Set `member`",
            "member=b.csv",
        ),
        (json.dumps({"a": RECORDS[:1], "b": RECORDS}), "under a, b. Set `records`", "records=b"),
        (zipped({}), "archive is empty", None),
        (zipped({"t.csv": CSV}, zipfile.ZIP_BZIP2), "Unpack it", None),
        (tarred(CSV.encode()), "tar archive", None),
        (gzip.compress(CSV.encode())[:-9], "cut short", None),
        (json.dumps(RECORDS)[:-9], "not valid JSON", None),
        ('{"date": {"0": "2024-01-01"}, "n": {"0": 5}}', "orient='records'", None),
        (
            f"// exported\n{json.dumps(RECORDS)}",
            "line 1, character 1: this is not valid JSON",
            None,
        ),
        ('{"data": []}', "no records", None),
        ("[" * 100_000, "nested too deeply", None),
    ],
    ids=range(11),
)
def test_a_refusal_names_its_cause_and_its_advice_works(cli, content, message, option):
    assert message in read(cli, content, *COLUMNS, status=2).err
    if option:
        assert rows(cli, content, *COLUMNS, option) == CSV.split()[1:]


def test_json_has_gaps_and_decimals_and_may_be_one_page(cli):
    reply = {
        "data": [RECORDS[0] | {"n": 1.234}, {"date": "2024-01-02", "region": "North"}],
        "pagination": {"next": "/2"},
    }
    printed = read(cli, json.dumps(reply).encode("utf-16"), *COLUMNS)
    assert printed.out.split()[1:] == ["2024-01-01,North,1.234", "2024-01-02,North,"]
    assert "only one page" in printed.err


@in_one_folder
@given(st.lists(st.tuples(st.integers(0, 70), st.sampled_from("AB")), min_size=1), DAYS)
def test_a_line_list_counts_each_row_once_and_other_days_as_zero(cases, start):
    cases = [(start + datetime.timedelta(day), k) for day, k in [*cases, (71, "A"), (72, "A")]]
    content = "id,date,region\n" + "".join(f"{n}x,{day},{k}\n" for n, (day, k) in enumerate(cases))
    found = entries(content, date="date", region="region", count=True)
    days = {day for day, _ in found}
    assert Counter(found) == Counter(cases)
    assert len(days) == (max(days) - min(days)).days + 1
    assert len(found) == len(days) * len({k for _, k in cases})


@pytest.mark.parametrize(
    ("days", "options", "expected"),
    [
        ("01-01 01-02 01-08 01-09", ["period=7"], ["01-01,,1", "01-08,,2"]),
        ("01-01 01-02 01-08 01-14", ["period=7", "dated=start"], ["01-01,,2", "01-08,,2"]),
        (
            "01-07 01-14 01-28 02-04",
            [],
            ["01-07,,1", "01-14,,1", "01-21,,0", "01-28,,1", "02-04,,1"],
        ),
        ("01-05 01-31 03-02 04-09", ["period=month"], ["01-31,,2", "02-29,,0", "03-31,,1"]),
        ("01 01 03", [], ["01-31,,2", "02-29,,0", "03-31,,1"]),
    ],
)
def test_a_line_list_by_week_or_month_has_only_whole_periods(cli, days, options, expected):
    content = "date\n" + "".join(f"2024-{day}\n" for day in days.split())
    assert rows(cli, content, "date=date", "count=true", *options) == [
        f"2024-{x}" for x in expected
    ]


def test_cases_in_words_are_no_footnotes_and_firsts_of_months_are_months(cli):
    content = "status,date\n" + "".join(
        f"Confirmed by the national laboratory,1-{x}-2024\n" for x in ("Jan", "Feb", "Feb", "Mar")
    )
    assert rows(cli, content, "date=date", "count=true") == [
        "2024-01-31,,1",
        "2024-02-29,,2",
        "2024-03-31,,1",
    ]


def test_a_wide_table_has_all_of_its_months_or_none_among_days(cli):
    names = [calendar.month_abbr[month] for month in (11, 12, *range(1, 12))]
    content = f",2023,,2024{',' * 10}\nregion,{','.join(names)}\nA{',1' * 13}"
    assert len(rows(cli, content, "region=region")) == 13
    printed = read(cli, "region,2024-01-30,2024-01-31,Jan 2024\nA,1,2,3", "region=region")
    assert len(printed.out.split()) == 3 and "without Jan 2024" in printed.err


def test_a_case_is_known_from_its_report_on():
    Path("t").write_text(
        "onset,report\n2024-01-01,2024-01-02\n2024-01-01,2024-01-05\nNA,2024-01-02\n"
    )
    file = CountFile(CountOptions(path="t", date="onset", as_of="report", count=True), print, True)
    assert file.as_of(datetime.date(2024, 1, 3).toordinal()).value.tolist() == [1, 0, 0]
    assert file.as_of().value.tolist() == [2, 0, 0, 0, 0]


STAMPS = {
    "z": lambda moment: f"{moment:%Y-%m-%dT%H:%M:%S}Z",
    "offset": lambda moment: moment.isoformat(" "),
    "seconds": lambda moment: int(moment.timestamp()),
    "milliseconds": lambda moment: 1000 * int(moment.timestamp()),
}


@in_one_folder
@given(
    DAYS,
    st.sampled_from(
        ["Europe/Berlin", "Europe/London", "Asia/Kolkata", "Pacific/Auckland", "America/Denver"]
    ),
    st.sampled_from(list(STAMPS)),
)
def test_local_midnights_in_utc_are_right_or_doubted(cli, start, zone, form):
    days = [start + datetime.timedelta(n) for n in range(200)]
    moments = [datetime.datetime.combine(x, datetime.time(), ZoneInfo(zone)) for x in days]
    stamps = [STAMPS[form](moment.astimezone(datetime.UTC)) for moment in moments]
    content = "date,n\n" + "".join(f"{x},{n}\n" for n, x in enumerate(stamps))
    right = {(day, ""): n for n, day in enumerate(days)}
    assert entries(content, date="date", value="n", timezone=zone) == right
    notes = []
    try:
        series = CountFile(
            CountOptions(path="t", date="date", value="n", sum=True), notes.append, False
        ).as_of()
    except InputError as error:
        assert "`timezone`" in str(error) and "sum" not in str(error)
    else:
        is_right = series.time.tolist() == [day.toordinal() for day in days]
        assert is_right != any("`timezone`" in note for note in notes)


def test_local_hours_of_reports_stay_and_a_wrong_zone_is_noted(cli):
    local = "date,n\n2020-03-24T18:00:00,1\n2020-03-25T17:00:00,2\n2020-03-26T00:00:00+01:00,3"
    printed = read(cli, local, "date=date", "value=n")
    assert printed.out.split()[1:] == ["2020-03-24,,1", "2020-03-25,,2", "2020-03-26,,3"]
    assert printed.err == ""
    tokyo = "date,n\n2020-03-24T15:00:00Z,1", "date=date", "value=n"
    assert "the wrong zone" in read(cli, *tokyo, "timezone=Europe/Berlin").err
    assert "such as Asia/Tokyo" in read(cli, *tokyo, "timezone=tokio", status=2).err


@pytest.mark.parametrize("word", ["NA", "NaT", "n/a", "unknown"])
def test_a_missing_date_is_an_empty_one(cli, word):
    options = [*COLUMNS, "missing=unknown"]
    with_word, empty = (read(cli, f"{CSV}{x},North,2\n", *options) for x in (word, ""))
    assert with_word == empty and "1 row(s) with no date" in empty.err
    merged = f"date,region,n\n2024-01-01,NA,1\n{word},B,2\n"
    assert rows(cli, merged, *options, "fill=date") == ["2024-01-01,B,2", "2024-01-01,NA,1"]


@pytest.mark.parametrize(
    "content",
    [
        ",North,,South,\ndate,cases,deaths,cases,deaths\n{a},10,1,20,2\n{b},11,1,22,2",
        "Our title\ndate,North,North,South,South\n,deaths,cases,deaths,cases\n{a},1,10,2,20\n{b},1,11,2,22",
        "date,cases,,deaths,\n,North,South,North,South\n{a},10,20,1,2\n{b},11,22,1,2",
        ",North,South\n,cases,cases\ndate,,\n{a},10,20\n{b},11,22",
        ",{a},,{b},\nregion,cases,deaths,cases,deaths\nNorth,10,1,11,1\nSouth,20,2,22,2",
    ],
)
def test_headers_of_two_rows(cli, content):
    content = content.format(a="2024-01-01", b="2024-01-02")
    expected = [
        "2024-01-01,North,10",
        "2024-01-01,South,20",
        "2024-01-02,North,11",
        "2024-01-02,South,22",
    ]
    by_region = ["region=region"] * ("region" in content)
    assert rows(cli, content, "date=date", "value=cases", *by_region) == expected
    book = openpyxl.Workbook()
    for line in content.splitlines():
        book.active.append([int(x) if x.isdigit() else x or None for x in line.split(",")])
    book.save("t.xlsx")
    assert (
        cli("read", "path=t.xlsx", "date=date", "value=cases", *by_region).out.split()[1:]
        == expected
    )


def test_the_upper_row_may_be_summed_and_one_column_picked_and_data_are_no_header(cli):
    content = ",,men,,women,\ndate,state,cases,tests,cases,deaths\n2024-01-01,A,1,50,2,7"
    options = "date=date", "region=state"
    assert (
        "'header' (men, women) tells" in read(cli, content, *options, "value=cases", status=2).err
    )
    by_sex = rows(cli, content, *options, "value=cases", "group=header")
    assert by_sex == ["2024-01-01,A,men,1", "2024-01-01,A,women,2"]
    assert rows(cli, content, *options, "value=cases", "sum=header") == ["2024-01-01,A,3"]
    titled = ",Cases,,Deaths,\ndate,cases,rate,deaths,rate\n2024-01-02,5,1.5,1,0.3"
    assert rows(cli, titled, "date=date", "value=cases") == ["2024-01-02,,5"]
    assert rows(cli, content, *options, "value=women cases") == ["2024-01-01,A,2"]
    assert rows(cli, content, *options, "value=tests") == ["2024-01-01,A,50"]
    assert rows(cli, "region,n,,a,\nA,5,y,y,y\nB,6,n,n,y", "region=region", "value=n") == [
        ",A,5",
        ",B,6",
    ]


RANGES = [
    "{a:%Y/%m/%d}~{b:%Y/%m/%d}",
    "{a}/{b}",
    "{a} to {b}",
    "{a} – {b}",
    "{a:%d.%m.}-{b:%d.%m.%Y}",
    "{a:%m/%d/%Y} - {b:%m/%d/%Y}",
    "{a:%b %d} - {b:%b %d %Y}",
    "{a:%d}-{b:%d %B %Y}",
]


@in_one_folder
@given(DAYS, st.sampled_from(RANGES), st.sampled_from(["start", "end"]))
def test_a_week_written_as_a_range_covers_just_those_days(start, form, dated):
    weeks = [
        (start + datetime.timedelta(7 * n), start + datetime.timedelta(7 * n + 6)) for n in range(6)
    ]
    content = "week,n\n" + "".join(form.format(a=a, b=b) + ",3\n" for a, b in weeks)
    found = as_periods(*series_of(content, date="week", value="n", dated=dated))
    assert found.begin.tolist() == [a.toordinal() for a, _ in weeks]
    assert found.end.tolist() == [b.toordinal() + 1 for _, b in weeks]


MONTHS = {
    "{:%Y-%m}": {},
    "{:%YM%m}": {},
    "{:%m/%Y}": {},
    "{:%B %Y}": {},
    "{:%b-%y}": {},
    "{:%Y%m}": {"period": "month"},
    "{:%Y-%m-%d}": {"period": "month"},
}


@in_one_folder
@given(st.integers(2001, 2060), st.integers(0, 11), st.sampled_from(list(MONTHS)), st.booleans())
def test_a_month_covers_its_own_days(year, first, form, cumulative):
    firsts = [datetime.date(year + m // 12, m % 12 + 1, 1) for m in range(first, first + 5)]
    content = "date,n\n" + "".join(f"{form.format(x)},{n}\n" for n, x in enumerate(firsts))
    found = as_periods(
        *series_of(content, date="date", value="n", cumulative=cumulative, **MONTHS[form])
    )
    firsts = firsts[cumulative:]
    assert found.begin.tolist() == [x.toordinal() for x in firsts]
    assert (found.end - found.begin).tolist() == [
        calendar.monthrange(x.year, x.month)[1] for x in firsts
    ]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("d,n\n2024-01,1", ["weeks=iso"], "2024-01-07,,1"),
        ("d,n\n2024-12,1\n2024-13,2", [], "Set `weeks`"),
        ("week,n\n2024-01,1", ["date=week"], "Set `weeks`"),
        ("d,n\n202401,1", [], "set `period` to month"),
        ("d,n\n202412,1\n202501,2", [], "2025-01-31,,2"),
        ("year,month,n\n2024,2,1", ["date=[year,month]"], "2024-02-29,,1"),
        ("d,n\n2024-01-01,1\n2024-02-01,1\n2024-03-01,1", [], "set `period` to month"),
        ("d,n\nJan-24,1\nJan-25,1\nJan-26,1", [], "is not a date"),
        ("d,n\nJan-07,1\nJan-14,1\nFeb-04,1\nMar-03,1", [], "is not a date"),
        ("d,n\ndéc.-99,1\njanv.-00,1", [], "1999-12-31,,1"),
        ("episode,n\n2024-01,1", ["date=episode"], "2024-01-31,,1"),
        ("y,m,n\n2024,2,1", ["date=[y,m]"], "Set `weeks` to iso or mmwr if it is a week. If"),
        ("d,n\n2024-01-01 to 2024-01-14,9\n2024-01-08 to 2024-01-21,9", [], "Rolling totals"),
        ("d,n\n2024-01-01,1\n2024-01-02,2\n2024-01-03,3", ["period=month"], "leave out `period`"),
        ("d,n\n21-27 Sep,1", [], "is not a date"),
        ("d,n\n2022/9/21~9/27,1", [], "is not a date"),
        ("d,n\n2024-01-01,2324.694", ["scale=1000"], "2024-01-01,,2324694\n"),
    ],
)
def test_what_may_be_a_month_a_week_or_a_day(cli, content, options, expected):
    status = (
        2
        if expected.startswith(("Set", "is not", "Rolling", "leave")) or "202401" in content
        else 0
    )
    assert expected in "".join(read(cli, content, "date=d", "value=n", *options, status=status))


def test_an_exponent_rules_out_a_thousands_mark_and_wide_digits_are_digits(cli):
    content = "date;n\n2024-01-01;1.500E+03\n2024-01-02;１２００"
    assert rows(cli, content, "date=date", "value=n") == ["2024-01-01,,1500", "2024-01-02,,1200"]


SAMPLES = [
    *(pack(CSV.encode()) for pack in PACKINGS.values()),
    *(form(RECORDS).encode() for form in FORMS.values()),
    b",A,,B,\ndate,n,m,n,m\n2024/1/1~2024/1/7,1,2,3,4\n2024/1/8~2024/1/14,1,2,3,4\n",
    b"date,region,n\n2021-03-27T23:00:00Z,A,1\n2021-03-28T22:00:00+00:00,A,2\n",
    b"date,region,n\n1616713200000,A,1\n1616799600000,A,2\n",
    b"date,region,n\n2024-01,A,1\nFeb 2024,A,2\n",
]
PIECES = [
    *'{}[]":,\n\\~-+TZ9 ²',
    "\\ud800",
    "null",
    "1e999",
    "9999",
    "0000",
    "date",
    "n",
    "NA",
    "Jan",
]
OPTIONS = [
    {"value": "n"},
    {"value": "n", "timezone": "Asia/Tokyo"},
    {"value": "n", "period": "month"},
    {"count": True},
    {"count": True, "period": 7},
]


@settings(in_one_folder, max_examples=1500)
@given(
    st.sampled_from(SAMPLES),
    st.floats(0, 1),
    st.integers(0, 12),
    st.lists(st.sampled_from(PIECES), max_size=4).map(lambda x: "".join(x).encode())
    | st.binary(max_size=3),
    st.sampled_from(OPTIONS),
)
def test_any_damage_gives_a_result_or_our_error(sample, where, lost, pieces, options):
    at = int(where * len(sample))
    with suppress(InputError):
        content = sample[:at] + pieces + sample[at + lost :]
        series, options = series_of(content, date="date", region="region", **options)
        assert len({*zip(series.time, series.line, strict=True)}) == len(series.value) > 0
        periods = as_periods(series, options)
        assert (periods.value >= 0).all() and (periods.end > periods.begin).all()
