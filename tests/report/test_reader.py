"""What the page and the terminal tell a person who has not seen the study."""

import datetime
import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import raysched
from raysched.phrases import date_of, rounded
from raysched.report.figures.time_axis import TimeAxis
from raysched.runs.outputs import assumptions
from raysched.runs.outputs.tables import read_parquet
from raysched.tables import where
from tests.support import SIR, sir_study

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
needs_browser = pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")


def text_of(path):
    page = re.sub(r"<(script|style).*?</\1>", "", Path(path).read_text(), flags=re.S)
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", page)).split())


def table(run, name):
    return read_parquet(run.folder / f"{name}.parquet")


def test_the_headline_is_plain_and_rounded_and_has_its_range(run):
    found = re.search(
        r"Expect about ([\d,]+) people in bed at the peak \(([\d,]+) to ([\d,]+) in nine",
        text_of(run.folder / "report.html"),
    )
    mean, low, high = (int(x.replace(",", "")) for x in found.groups())
    outcomes = where(table(run, "outcomes"), policy="stochastic")["outcome"]
    assert mean == pytest.approx(run.summary["policies"]["stochastic"]["objective"], rel=0.005)
    assert [low, high] == pytest.approx(np.quantile(outcomes, [0.05, 0.95]), rel=0.01)
    assert [rounded(x) for x in (10_910_140, 999_700, 13_449, 0.04321)] == [
        "10.9 million",
        "1 million",
        "13,400",
        "0.0432",
    ]


def test_the_assumptions_are_written_out(run):
    page = text_of(run.folder / "report.html")
    for sentence in (
        "cases counts 40% of infections",
        "Nothing changes over time",
        "fully protects 85% of those who get it",
        "from 2 Dec to 15 Dec 2024. At most 1,500 doses can be given a day",
        "a dose to at most 2% of its people a day",
        "cases in cases.csv: 1 missing value(s) or absent date(s) in Hills,60+",
    ):
        assert sentence in page


@pytest.mark.parametrize(
    ("settings", "said", "unsaid"),
    [
        ({"model": "leaky"}, "protection is partial or wanes", "fully protects"),
        ({"budget.cap": {"B": 50}, "budget.uptake": {}}, "doses a day is 50 in B.", "first dose"),
        ({"parameters.g": {"value": 0.2, "schedule": {10: 0.6}}}, "new value (0.6)", "g is 0.2"),
        (
            {"model.flows.rec.rate": "g * I * (1 + sin(t))"},
            "fixed course in time",
            "Nothing changes",
        ),
        ({"parameters.e": 0.7, "vaccine.efficacy": "e"}, "fully protects 70%", "uncertain"),
    ],
)
def test_an_assumption_is_true_of_its_study(settings, said, unsaid):
    model = settings.pop("model", SIR)
    study = sir_study(settings, model=model, regions={"population": {"A": 1000, "B": 1000}})._reader
    text = " ".join((assumptions.of_fit(study, {}) | assumptions.of_plan(study)).values())
    assert said in text and unsaid not in text


def test_who_gets_nothing_is_named_with_the_reason_and_the_cost_of_a_floor(run, study):
    page, fairness = text_of(run.folder / "report.html"), run.summary["fairness"]
    assert (
        "2 of the 3 regions, with 67% of the people, get nothing: </script><b>Coast and Hills. A dose"
        in page
    )
    assert f"people in bed at the peak by up to about {rounded(fairness['test']['gain'])}," in page

    scenarios, own = run.table("scenarios"), run.summary["policies"]
    floored = raysched.load_study(study, {"budget.floor": 0.5}, progress=False).optimize(scenarios)
    cost = floored.summary["policies"]["stochastic"]["objective"] - own["stochastic"]["objective"]
    assert cost > 0 and fairness["test"]["gain"] == pytest.approx(cost, rel=0.1)

    roomy = raysched.load_study(study, {"budget.daily": 2000}, progress=False)
    fair = where(table(run, "policies"), policy="pro_rata")
    for region in ("North", "Hills"):
        more = fair["doses"] * np.where(fair["region"] == region, 1.2, 1)
        plan = more.round().reshape(14, -1)
        fall = (
            own["pro_rata"]["objective"]
            - roomy.evaluate(scenarios, plan).summary["policies"]["given"]["objective"]
        )
        by_dose = fall / (plan.sum() - fair["doses"].sum())
        assert fairness["dose_values"]["region"][region] == pytest.approx(
            by_dose, rel=0.1, abs=0.003
        )


def test_sums_count_each_report_once_and_priors_are_the_studys(run):
    parts, sums = (where(table(run, name), series="cases") for name in ("fit", "fit_sums"))
    for region, group in (("(all)", "(all)"), ("Hills", "(all)"), ("(all)", "60+")):
        kept = {key: x for key, x in {"region": region, "group": group}.items() if x != "(all)"}
        own, total = where(parts, series="cases", **kept), where(sums, region=region, group=group)
        assert total["observed"] == pytest.approx(
            np.bincount(own["day"].astype(int), own["observed"])
        )
        assert (
            np.mean((total["low"] <= total["observed"]) & (total["observed"] <= total["high"]))
            > 0.7
        )
    strata, north = (
        where(table(run, x), series="deaths", region="North", quantile=0.5)
        for x in ("forecast", "forecast_sums")
    )
    assert north["value"] == pytest.approx(strata["value"].reshape(2, -1).sum(axis=0), rel=0.05)
    prior = where(table(run, "prior"), parameter="b[North]")
    assert prior["value"] == pytest.approx(
        stats.lognorm(0.4, scale=0.3).ppf(prior["quantile"]), rel=0.01
    )


def test_figures_have_every_series_dates_and_marks_and_their_rows_line_up(run):
    def svg(name):
        return (run.folder / "figures" / f"{name}.svg").read_text()

    assert "Cases, in all" in svg("fit_total_1") and "reported a day" in svg("fit_total_1")
    assert "Deaths, in all" in svg("fit_total_2") and "reported a week" in svg("fit_total_2")
    assert "R over time" in svg("r_total")
    assert all(
        text in svg("curve_objective") for text in ("data end, doses begin", ">1 Jan<", ">2025<")
    )
    assert not any("days since" in path.read_text() for path in run.folder.glob("figures/*"))
    heights = [
        re.findall(r'y="([\d.]+)"[^>]*>(North|Hills)<', svg(x)) for x in ("plan", "plan_totals")
    ]
    assert len(heights[0]) == 2 and heights[0] == heights[1]


@given(
    st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)),
    st.integers(0, 3660),
    st.integers(2, 6),
)
def test_ticks_name_their_own_days(start, days, most):
    ticks, year = TimeAxis(str(start)).ticks(0, days, most), None
    assert len(ticks) <= most and (ticks or most < 4)
    for day, text in ticks:
        date, _, named = text.partition("\n")
        year = named or year
        assert f"{date} {year}".zfill(11) == f"{date_of(str(start), day):%d %b %Y}"


def test_the_terminal_says_who_gets_what_and_new_labels_compute_nothing(cli, run, monkeypatch):
    shutil.copytree(run.folder, "o")
    monkeypatch.setattr("raysched.runs.store.files._save", None)
    printed = cli(
        "run", "o/config.yaml", "out=o", "backend=serial", "labels.I=patients", "labels.J=x"
    )
    assert "labels.J has no effect" in printed.err and not Path("o/earlier").exists()
    for text in (
        "patients at the peak",
        "get nothing: </script><b>Coast and Hills",
        "stochastic solution (VSS)",
        "transmission rate: from",
    ):
        assert text in printed.out
    assert re.search(r"North +[\d,]+ +[\d.]+ +[\d,]+ +\d+ Dec", printed.out)
    assert "patients at the peak" in text_of("o/report.html")


def chromium(*words):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync allow-file-access-from-files"
    flags += " no-sandbox" * (os.geteuid() == 0)
    own = ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={Path('profile').resolve()}"]
    command = [BROWSER, *(f"--{flag}" for flag in flags.split()), *own, *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=90).stdout


# Picks each place in turn, and puts what the page then shows into the probe's own title.
PROBE = """<iframe src="page.html" style="width: %dpx" onload="const page = contentDocument;
const shown = each => each.getClientRects().length > 0, choice = page.getElementById('place');
const places = {};
for (const option of choice.options) {
  choice.value = option.value;
  choice.dispatchEvent(new Event('change'));
  const charts = [...page.querySelectorAll('#place-charts figure > svg')];
  places[page.getElementById('place-name').textContent] = {
    text: page.getElementById('place-text').textContent,
    titles: charts.map(svg => svg.getAttribute('aria-label')),
    dots: charts.map(svg => svg.querySelectorAll('circle').length),
    sound: charts.every(svg => shown(svg) && !/NaN|undefined|Infinity/.test(svg.innerHTML))};
}
document.title = JSON.stringify({places, choice: shown(choice),
  fits: page.documentElement.scrollWidth <= contentWindow.innerWidth,
  when: [...page.querySelectorAll('th')].filter(th => th.textContent == 'When').map(shown),
  images: [...page.images].map(image => image.naturalWidth > 0)})"></iframe>"""


@needs_browser
@pytest.mark.parametrize(("width", "on_paper"), [(360, False), (1200, False), (700, True)])
def test_a_reader_picks_any_place_on_a_phone_a_desktop_or_paper(run, width, on_paper):
    page = (run.folder / "report.html").read_text()
    if on_paper:
        page = page.replace("@media screen", "@media speech").replace("@media print", "@media all")
    Path("page.html").write_text(page)
    Path("probe.html").write_text(PROBE % width)
    dom = chromium("--dump-dom", Path("probe.html").resolve().as_uri())
    seen = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert seen["fits"] and seen["when"] == [True, True] and seen["choice"] != on_paper
    assert len(seen["images"]) > 10 and all(seen["images"])
    assert set(seen["places"]) == {*run.summary["study"]["regions"], "0-59", "60+"}
    for name, place in seen["places"].items():
        assert place["sound"] and place["dots"][:2] == [28, 4]
        assert place["titles"] == [
            "Cases: data and forecast",
            "Deaths: data and forecast",
            *["R over time"] * (name not in ("0-59", "60+")),
            "People in bed",
            "Doses",
        ]
    doses = where(table(run, "policies"), policy="stochastic", region="North")["doses"].sum()
    assert f"It gets {doses:,} doses" in seen["places"]["North"]["text"]


@needs_browser
def test_the_page_prints(run):
    chromium("--print-to-pdf=page.pdf", (run.folder / "report.html").as_uri())
    assert 4 <= len(re.findall(rb"/Type /Page\b", Path("page.pdf").read_bytes())) <= 12
