import datetime
from contextlib import suppress
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from raysched.data.options import CountOptions
from raysched.data.series.count_files import CountFile
from raysched.data.series.counts import as_periods
from raysched.errors import InputError
from tests.support import SHARED, needs_shared

COLUMNS = ["date=date", "region=region", "value=value"]
CLEAN = "date,region,value\n2021-03-13,Forlì,1234.5\n2021-03-13,NA,7\n2021-03-14,Forlì,\n2021-03-14,NA,0\n"
FORMS = {
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "bom and crlf": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "code page and cr": CLEAN.replace("\n", "\r").encode("cp1252"),
    "a stray byte": CLEAN.encode() + "\nSource: Santé publique\n".encode("cp1252"),
    "german": "sep=;\nDate;Region;Value\n14.03.2021;NA;0\n14.03.2021;Forlì;-\n13.03.2021;Forlì;1.234,5\n13.03.2021;NA;7\n".encode(),
    "dressed": 'Cases, by region\n\n DATE ,region,value\n3/13/21,Forlì,"1,234.5"\n,,\n13 Mar 2021, NA ,7\n"March 14th, 2021",Forlì,n/a\n44269,NA,0\nTotal,,1241.5\n\nSource: us, 2021\n'.encode(),
}


def read(cli, content, *options, status=0):
    Path("a b,é=[1].csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return cli("read", "path=a b,é=[1].csv", *options, status=status)


@pytest.mark.parametrize("form", FORMS)
def test_text_as_people_save_it(cli, form):
    assert read(cli, FORMS[form], *COLUMNS).out == CLEAN


def test_workbooks_parquet_and_wide_tables(cli):
    days = [datetime.date(2021, 3, 13), datetime.date(2021, 3, 14)]
    book = openpyxl.Workbook()
    sheet = book.create_sheet("data")
    for row in (["A title"], [], ["date", "Forlì", "NA"], [days[0], 1234.5, 7], [days[1], None, 0]):
        sheet.append(row)
    book.save("t.xlsx")
    pq.write_table(pa.table({"date": days, "Forlì": [1234.5, None], "NA": [7, 0]}), "t.parquet")
    assert (
        cli("read", "path=t.xlsx", "date=date").out
        == cli("read", "path=t.parquet", "date=date").out
        == CLEAN
    )
    assert (
        read(cli, "region,lat,3/13/21,3/14/21\nNA,1,7,0\nForlì,2,1234.5,\n", "region=region").out
        == CLEAN
    )


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        (
            "01/02/2021,A,1\n02/02/2021,A,2\n03/02/2021,A,3",
            [],
            "2021-02-01,A,1\n2021-02-02,A,2\n2021-02-03,A,3",
        ),
        ("01/02/2021,A,1", ["day_first=false"], "2021-01-02,A,1"),
        (
            "2020-W53,01,1\n2020-W53,1,2\n2020-W53,2A,3",
            [],
            "2021-01-03,01,1\n2021-01-03,1,2\n2021-01-03,2A,3",
        ),
        (
            "24-03-01,A,1\n24-03-02,A,2\n24-03-03,A,3",
            [],
            "2024-03-01,A,1\n2024-03-02,A,2\n2024-03-03,A,3",
        ),
        ("2024年3月1日,A,1\n2024-03-01/2024-03-07,B,2", [], "2024-03-01,A,1\n2024-03-07,B,2"),
        ("1,2021-01-01,A,7\n2,2021-01-02,A,8", [], "2021-01-01,A,7\n2021-01-02,A,8"),
        ("2021-01-01,A,1\n,B,2", ["fill=date"], "2021-01-01,A,1\n2021-01-01,B,2"),
        ("2021-01-01,A,1\n,B,2\n,C,3", ["skip_unlabelled=true"], "2021-01-01,A,1"),
        (
            "2021-01-01,0,1\n2021-01-02,0.0,2",
            ["where.region=0", "period=1"],
            "2021-01-01,0,1\n2021-01-02,0.0,2",
        ),
        ("201453,A,1", [], "2015-01-03,A,1"),
        (
            "2021-01-01,A,5\n2021-01-02,A,\n2021-01-03,A,9",
            ["cumulative=true"],
            "2021-01-01,A,\n2021-01-02,A,\n2021-01-03,A,4",
        ),
        ("2021-01-01,A,2.5", ["per=100000", "population=2e6"], "2021-01-01,A,50"),
        ("2021-01-01,=1+1,1\n2021-01-02,'=1+1,2", [], "2021-01-01,'=1+1,1\n2021-01-02,'=1+1,2"),
    ],
)
def test_meanings(cli, rows, options, expected):
    assert (
        read(cli, f"date,region,value\n{rows}\n", *COLUMNS, *options).out
        == f"date,region,value\n{expected}\n"
    )


def dated(days, values):
    rows = [f"2021-03-{day + 1:02},A,{value}\n" for day, value in zip(days, values, strict=True)]
    return "".join(["date,region,value\n", *rows])


WORKDAYS = [day for day in range(28) if day % 7 < 5]
BY_SEX = "date,region,sex,value\n2021-01-01,A,0,9\n2021-01-01,A,1,4\n2021-01-01,A,2,5\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("date,region,value\n01/02/2021,A,1\n05/07/2021,A,2\n", [], "Set `day_first`"),
        ("date,region,value\n13/02/2021,A,1\n02/14/2021,A,2\n", [], "line 3"),
        ("date;region;value\n2021-01-01;A;1.234\n", [], "Set `decimal`"),
        ("date,region,value\n2021-01-01,A,1,234\n", [], "line 2 has 4 cells"),
        ("date,region,value\n2021-01-01,A,few\n", [], "`missing`"),
        ('date,region,value,note\n2021-01-01,A,1,"oops\n2021-01-02,A,2,\n', [], "not closed"),
        ("date,region,valeu\n2021-01-01,A,1\n", [], "Did you mean 'valeu'"),
        ("date,region,value\n202105,A,1\n", [], "Set `weeks`"),
        ("date,region,value\n2021-01-01,A,1\n,B,2\n2021-01-02,A,3\n", [], "under `fill`"),
        ("date;region;value\n2021-01-01;A;1.020\n2021-01-02;A;1100\n", [], "Set `decimal`"),
        (dated(range(30), [5, 9] * 15), ["cumulative=true"], "no running totals"),
        (BY_SEX, [], "The column 'sex'"),
        (BY_SEX, ["sum=sex"], "'0' in column 'sex' is the total"),
        (BY_SEX, ["cumulativ=true"], "Did you mean 'cumulative'"),
    ],
)
def test_ambiguity_is_refused_with_its_cause(cli, content, options, message):
    assert message in read(cli, content, *COLUMNS, *options, status=2).err


def test_filters_and_sums(cli):
    assert read(cli, BY_SEX, *COLUMNS, "where.sex=[1,2]", "sum=sex").out.endswith("A,9\n")


def test_a_sum_with_an_absent_part_is_missing_and_a_likely_total_is_noted(cli):
    rows = ["1,a,10", "1,b,20", "1,unknown,1", "2,a,11", "3,a,12", "3,b,22"]
    options = "\n".join(["day,age,n", *rows]), "time=day", "value=n", "sum=age"
    assert read(cli, *options).out.split()[1:] == ["1,,31", "2,,", "3,,34"]
    assert read(cli, *options, "absent=zero").out.split()[1:] == ["1,,31", "2,,11", "3,,34"]
    with_total = "day,age,n\n1,a,100\n1,b,110\n1,any,222"
    assert "Is it their total?" in read(cli, with_total, *options[1:]).err


def test_merged_labels_stand_in_each_of_their_rows(cli):
    book = openpyxl.Workbook()
    for row in ([], [None, "date", "age", "n"], [None, "2021-03-13", "a", 1], [None, None, "b", 2]):
        book.active.append(row)
    book.active.merge_cells("B3:B4")
    book.save("t.xlsx")
    assert cli("read", "path=t.xlsx", "date=date", "value=n", "sum=age").out.endswith("13,,3\n")


def periods_of(days, values, **options):
    Path("t.csv").write_text(dated(days, values))
    options = CountOptions(path="t.csv", date="date", value="value", **options)
    found = as_periods(CountFile(options, lambda note: None, False).as_of(), options)
    return list(zip(found.end - found.begin, found.value, strict=True))


@pytest.mark.parametrize(
    ("days", "values", "message"),
    [
        ([0, 3, 7, 10, 14, 17], [9] * 6, "a multiple of 3 days"),
        ([0, 7, 14, 17], [9] * 4, "less than 7 days"),
        ([0, 1, 2, 9, 16, 23], [9] * 6, "weekly counts among daily ones"),
        (WORKDAYS, [60, 20, 20, 20, 20] * 4, "include the days before it"),
    ],
)
def test_periods_in_doubt_stop_a_fit_but_are_still_printed(cli, days, values, message):
    with pytest.raises(InputError, match=message):
        periods_of(days, values)
    printed = cli("read", "path=t.csv", *COLUMNS)
    assert printed.out == dated(days, values) and message in printed.err


def test_counts_may_cover_the_time_since_the_last():
    assert periods_of([0, 3, 7, 8], [5, 30, 40, 10], period="gaps") == [(3, 30), (4, 40), (1, 10)]


def test_weekends_without_a_catch_up_are_gaps_and_last_zeros_are_not_fitted():
    assert periods_of(WORKDAYS, [20] * 20) == [(1, 20)] * 20
    assert periods_of(range(4), [50, 60, 0, 0]) == [(1, 50), (1, 60)]
    assert periods_of(range(3), [5, 2, 0]) == [(1, 5), (1, 2), (1, 0)]


def test_corrections_and_catch_ups_are_pooled_and_reported():
    values = [50, 0, 0, 140, 60, -70, "", 3, 0, 2]
    Path("t.csv").write_text(
        "day,n\n" + "".join(f"{day},{value}\n" for day, value in enumerate(values, 1))
    )
    options = CountOptions(path="t.csv", time="day", value="n")
    notes = []
    periods = as_periods(CountFile(options, notes.append, False).as_of(), options)
    assert list(zip(periods.begin, periods.end, periods.value, strict=True)) == [
        (0, 1, 50),
        (1, 6, 130),
        (7, 8, 3),
        (8, 9, 0),
        (9, 10, 2),
    ]
    assert [note.split()[1:3] for note in notes] == [
        ["1", "missing"],
        ["1", "negative"],
        ["2", "zero(s)"],
    ]


PIECES = [
    *',;\t"\n\r.-/# é\0',
    "date",
    "region",
    "value",
    "2021",
    "01",
    "13",
    "W5",
    "1e999",
    "PK\3\4",
    "PAR1",
    "Total",
    "\ufeff",
    "²",
]


@settings(max_examples=500, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 60),
    st.lists(st.sampled_from(PIECES), max_size=6),
    st.binary(max_size=2),
)
def test_any_damage_gives_a_result_or_our_error(at, lost, pieces, noise):
    Path("t.csv").write_bytes(
        (CLEAN[:at] + "".join(pieces)).encode() + noise + CLEAN[at + lost :].encode()
    )
    options = CountOptions(path="t.csv", date="date", region="region", value="value")
    with suppress(InputError):
        series = CountFile(options, lambda note: None, False).as_of()
        assert len({*zip(series.time, series.region, strict=True)}) == len(series.value) > 0
        assert (as_periods(series, options).value >= 0).all()


@needs_shared
@pytest.mark.parametrize(
    ("file", "options", "row"),
    [
        (
            "italy/dpc-covid19-ita-regioni.csv",
            "date=data region=denominazione_regione value=nuovi_positivi",
            "2020-03-21,Lombardia,3251",
        ),
        (
            "italy/dpc-covid19-ita-regioni.csv",
            "date=data value=deceduti sum=codice_regione",
            "2021-06-30,,127566",
        ),
        (
            "italy/published/popolazione-istat-regione-range.csv",
            "region=denominazione_regione value=totale_generale sum=range_eta",
            ",Lombardia,10027602",
        ),
        (
            "italy/published/consegne-vaccini-latest.csv",
            "date=data_consegna value=numero_dosi sum=true",
            "2020-12-27,,9751",
        ),
        (
            "italy/published/somministrazioni-vaccini-summary-latest.csv",
            "date=data region=area value=totale",
            "2021-06-01,LOM,94067",
        ),
        ("agencies/influenza_england_1978_school.csv", "date=date value=in_bed", "1978-01-27,,298"),
        (
            "agencies/time_series_covid19_confirmed_global.csv",
            "region=Country/Region sum=Province/State",
            "2023-03-09,Italy,25603510",
        ),
        (
            "agencies/covid_hospit.csv",
            "date=jour region=dep value=hosp where.sexe=0",
            "2020-06-29,75,574",
        ),
        ("agencies/ecdc_daily.csv", "date=dateRep region=geoId value=cases", "2020-08-28,LU,-1385"),
        (
            "agencies/ILIARIRates.csv",
            "date=yearweek region=countryname value=value where.age=total where.indicator=ILIconsultationrate",
            "2024-01-07,Italy,1693.5",
        ),
        ("agencies/ILINet_national.csv", "date=[YEAR,WEEK] value=ILITOTAL", "2018-02-03,,86095"),
        (
            "agencies/target-hospital-admissions.csv",
            "date=date region=location value=value",
            "2025-02-08,US,55757",
        ),
        ("agencies/locations.csv", "region=location value=population", ",01,5157699"),
        (
            "agencies/IfSG_Influenzafaelle.tsv",
            "date=Meldewoche region=Region value=Fallzahl where.Altersgruppe=00+",
            "2022-12-18,Deutschland,57482",
        ),
    ],
)
def test_published_files(cli, file, options, row):
    printed = cli("read", f"path={SHARED / file}", *options.split())
    assert row in printed.out.splitlines()
    assert ("is the total" in printed.err) == (
        ",US," in printed.out or ",Deutschland," in printed.out
    ) or "time_series" in file
