"""Studies whose files are line lists, monthly, in thousands, or name one region in several ways."""

import calendar
import datetime
from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched.errors import InputError
from tests.support import SIR, read_study, sir_cases, sir_study

START = datetime.date(2024, 1, 1)


def study_of(**settings):
    budget = {"first": 1, "last": 2, "daily": 9}
    return read_study(None, **{"model": SIR, "start": str(START), "budget": budget} | settings)


def test_populations_in_thousands_are_noted_and_scaled():
    Path("p.csv").write_text("region,population\nNorth,2324.694\nSouth,53.84\nSea,0\n")
    with pytest.raises(InputError, match=r"Sea is missing or not above 0.*`exclude`"):
        study_of(regions={"path": "p.csv"})
    regions = {"path": "p.csv", "exclude": "Sea"}
    assert "set regions.scale to 1000" in study_of(regions=regions).notes[0]
    scaled = study_of(regions=regions | {"scale": 1000})
    assert scaled.dynamics.strata.population.tolist() == [2_324_694, 53_840]
    assert scaled.notes == ["p.csv: the populations, times 1,000, add up to 2,378,534"]


ALIASES = [
    {"California": ["06", "06000"], "41": ["Oregon", "41000"]},
    {"06": "California", "06000": "California", "41": "Oregon", "41000": "41"},
    {"path": "names.csv"},
    {"path": "long.csv"},
    {"columns": ["fips", "long"]},
]


@pytest.fixture
def files():
    for name, text in {
        "names.csv": "fips,name,long\n06,California,06000\n41,Oregon,41000\n02,Alaska,NA\n72,Puerto Rico,NA",
        "long.csv": "alias,name\n06,California\n06000,California\n41,Oregon\n41000,Oregon",
        "p.csv": "region,fips,long,population,rank\nCalifornia,06,06000,9000,1\nOregon,41,41000,4000,1",
        "cases.csv": "date,region,n\n2024-01-02,41,1\n2024-01-02,06,5\n2024-01-02,02,7",
        "travel.csv": "home,41000,06000\n06000,900,0\n41000,0,1000",
        "caps.csv": "region,cap\n41,3\n06000,7",
        "g.csv": "region,value\n41,0.3\n06,0.1",
        "plan.csv": "day,region,doses\n1,41000,2\n1,California,6",
    }.items():
        Path(name).write_text(text)


@pytest.mark.parametrize("aliases", ALIASES)
def test_one_table_of_aliases_serves_every_file(files, aliases):
    cases = {
        "path": "cases.csv",
        "date": "date",
        "region": "region",
        "value": "n",
        "observes": "inf",
    }
    study = study_of(
        regions={"path": "p.csv", "aliases": aliases},
        data={"series": {"cases": cases}},
        mobility={"path": "travel.csv"},
        parameters={"g": {"table": {"path": "g.csv", "region": "region", "value": "value"}}},
        budget={"first": 1, "last": 2, "daily": 9, "cap_table": {"path": "caps.csv"}},
        policy={"path": "plan.csv"},
    )
    series = study.reports[0].series
    assert study.dynamics.strata.regions == ("California", "Oregon")
    assert dict(zip(series.region, series.value, strict=True)) == {0: 5, 1: 1}
    assert np.diag(study.dynamics.strata.mixing[0]) == pytest.approx([0.9, 0.75])
    assert study.given_plan.tolist() == [[6, 2], [0, 0]]
    assert "Oregon" in study.breach(np.array([[0, 4.0], [0, 0]]))


def test_aliases_may_name_the_regions_and_may_not_be_ambiguous(files):
    by_code = {"path": "p.csv", "region": "fips", "exclude": "Oregon"}
    named = study_of(regions=by_code | {"aliases": {"path": "names.csv", "region": "name"}})
    assert named.dynamics.strata.regions == ("California",)
    with pytest.raises(InputError, match=r"'1' stands for both.*Set `columns`"):
        study_of(regions={"path": "p.csv", "aliases": {"path": "p.csv"}})
    with pytest.raises(InputError, match="California, Oregon are regions of their own"):
        study_of(regions={"path": "p.csv", "aliases": {"California": "06", "Oregon": "06"}})


def line_list(rows, last=None, **options):
    Path("l.csv").write_text("\n".join(["date,region,age", *rows]))
    cases = {"path": "l.csv", "date": "date", "region": "region", "group": "age", "count": True}
    people = {"0-19": 100, "20-64": 300, "65+": 50}
    study = study_of(
        regions={"population": {"North": people, "South": people}},
        data={"series": {"cases": cases | {"observes": "inf"} | options}, "last": last},
    )
    series = study.reports[0].series
    labels = np.array(series.labels(("North", "South")))[series.region]
    return {
        (x, int(end) - 1): n for x, end, n in zip(labels, series.end, series.value, strict=True)
    }


def test_a_line_list_has_zeros_where_and_when_it_has_no_row():
    rows = ["2024-01-02,North,37", "2024-01-02,North,64", "2024-01-03,North,65"]
    found = line_list(rows, last="2024-01-05")
    assert len(found) == 2 * 3 * 4
    assert {key: n for key, n in found.items() if n} == {("North,20-64", 1): 2, ("North,65+", 2): 1}
    assert line_list([*rows, "2024-01-09,South,3"], last="2024-01-05") == found
    assert line_list([f"{row}.0" for row in rows], last="2024-01-05") == found
    with pytest.raises(InputError, match="no rows for South, but some for Sooth"):
        line_list([*rows, "2024-01-03,Sooth,3"])
    with pytest.raises(InputError, match="leaves no row for South"):
        line_list([*rows, "2024-01-03,South,3"], exclude="South")
    with pytest.raises(InputError, match="ages or the numbers of classes"):
        line_list(["2024-01-02,North,1", "2024-01-02,North,3"])


def test_a_region_without_rows_has_zeros_if_absent_rows_do():
    Path("c.csv").write_text("date,region,n\n2024-01-02,North,3\n2024-01-03,North,4")
    cases = {"path": "c.csv", "date": "date", "region": "region", "value": "n", "observes": "inf"}
    regions = {"population": {"North": 900, "South": 900}}
    study = study_of(regions=regions, data={"series": {"cases": cases | {"absent": "zero"}}})
    assert study.reports[0].series.value.tolist() == [3, 4, 0, 0]
    with pytest.raises(InputError, match="no rows for South"):
        _ = study_of(regions=regions, data={"series": {"cases": cases}}).reports


@pytest.mark.figures
def test_monthly_counts_are_fitted_forecast_and_scored_by_calendar_month():
    lengths = [calendar.monthrange(2024, month)[1] for month in range(1, 8)]
    counts = np.add.reduceat(sir_cases(0.25, sum(lengths)), np.cumsum([0, *lengths[:-1]])).round()
    Path("m.csv").write_text(
        "date,n\n" + "".join(f"2024-0{m},{n}\n" for m, n in enumerate(counts, 1))
    )
    cases = {"path": "m.csv", "date": "date", "value": "n", "observes": "inf", "noise": "poisson"}
    study = sir_study(
        {"model.parameters.b": "uniform(0.2, 0.3)"},
        start=str(START),
        data={"series": {"cases": cases}, "last": "2024-03-31"},
        inference={"method": "laplace", "draws": 200},
        forecast={"periods": 3},
        backtest={"first": "2024-04-30", "last": "2024-04-30", "inference": "laplace"},
    )
    hub = [
        x.split(",") for x in (study.forecast("f").folder / "forecast_hub.csv").read_text().split()
    ]
    medians = [row for row in hub if row[-2] == "0.5"]
    assert [row[2:4] for row in medians] == [
        ["0", "2024-04-30"],
        ["1", "2024-05-31"],
        ["2", "2024-06-30"],
    ]
    assert [float(row[-1]) for row in medians] == pytest.approx(counts[3:6], rel=0.01)
    scored = study.backtest("f").summary["backtest"]
    assert list(scored["by_horizon"]) == ["1", "2", "3"] and scored["coverage90"] == 1
    assert raysched.open_run("f").table("reported")["observed"].to_pylist()[:3] == list(counts[:3])
