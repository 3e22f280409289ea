"""The study of `init --response` from week to week, and hindsight against the outbreak's own simulator."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

from raysched import pipeline
from raysched.arrays import generator
from raysched.cli.commands import RESPONSE_TEMPLATE
from raysched.data.files.reading import from_arrow
from raysched.data.options import TableOptions
from raysched.forecasting.forecast import predict
from raysched.inference.options import InferenceOptions
from raysched.planning.problem import Solver
from raysched.planning.response.contest import Contest
from raysched.planning.response.hindsight import fit_after_own_campaigns, score_campaigns
from raysched.progress import Reporter, drop
from raysched.scenarios.sets import with_grids
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import read_outlook
from scripts.simulated.individuals import NAMES, Outbreak
from tests.support import CONTEXT, summary_of

pytestmark = pytest.mark.slow
QUICK = ["backend=serial", "inference.draws=100", "inference.particles=64", "scenarios.futures=256"]
QUICK += ["optimizer.scenarios=32", "optimizer.population=8", "optimizer.generations=2", "days=140"]


def rows_of(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def test_an_update_goes_on_from_last_weeks_campaigns(cli):
    cli("init", "--response", "o")
    assert (
        "order 1 campaign"
        in cli(
            "run", "o/study.yaml", "out=r", "response.starts=1", "budget.stock=400000", *QUICK
        ).out
    )
    (first,) = rows_of("r/campaigns.csv")
    printed = cli("update", "out=r", "data.last=2025-02-09", "backend=serial").out
    assert f"{first['region']} are taken to have been ordered" in printed
    assert rows_of("r/campaigns.csv")[-1] == first | {
        "averted_per_1000_doses": "",
        "status": "ordered",
    }
    assert summary_of("r")["response"]["stock"] == 400_000 - int(first["from_stock"])
    assert rows_of("r/weeks/2025-02-03/campaigns.csv") == [first]
    assert first["region"] not in [row["region"] for row in rows_of("r/triggers.csv")]

    refused = cli(
        "update", "out=r", "response.ordered.path=r/campaigns.csv", "backend=serial", status=2
    )
    assert "each run rewrites that file" in refused.err

    Path("real.csv").write_text("region,ordered\nRowan,2025-02-03\n")
    printed = cli("update", "out=r", "response.ordered.path=real.csv", "backend=serial").out
    assert f"campaigns in {first['region']}, but real.csv has no row" in printed
    assert [each["region"] for each in summary_of("r")["response"]["earlier"]] == ["Rowan"]
    assert "What changed since 3 Feb 2025" in Path("r/report.html").read_text()


def test_a_replay_decides_from_what_was_known(cli):
    cli("init", "--response", "o")
    Path("o/cases.csv").write_text(
        "\n".join((lines := Path("o/cases.csv").read_text().splitlines())[:11])
    )
    words = [
        "o/study.yaml",
        "response.every=14",
        "response.starts=1",
        "response.ordered.regions={Rowan:35,Birch:0}",
        "baselines.ours.campaigns.regions={Pine:28,Birch:28}",
        *QUICK,
    ]
    cli("replay", *words, "out=r")
    # Other counts from the second decision on leave both decisions as they were.
    Path("o/cases.csv").write_text(
        "\n".join([*lines[:7], *(line[:10] + ",1" * 12 for line in lines[7:11])])
    )
    cli("replay", *words, "out=r")
    replay, before = summary_of("r")["replay"], summary_of("r/earlier/1")["replay"]
    assert len(replay["weeks"]) == 2 and replay["weeks"] == before["weeks"]
    assert replay["policies"]["none"]["objective"] != before["policies"]["none"]["objective"]
    campaigns = {(x["policy"], x["region"], x["ordered"]) for x in before["campaigns"]}
    # Larch reported 17 cases among 45,600 people in the two weeks before day 28.
    assert {("really_given", "Rowan", 35), ("threshold_10", "Larch", 28)} <= campaigns
    # Birch has had its campaign.
    assert [x for x in campaigns if x[0] == "ours"] == [("ours", "Pine", 28)]


@pytest.fixture(scope="module")
def fitted():
    """The first twelve weeks of the template's outbreak, with their reports late."""
    settings = {"data": {"last": None, "series": {"cases": {"delay": 2}}}}
    study = StudyReader(compose_study(RESPONSE_TEMPLATE / "study.yaml", [settings]), Reporter())
    known = study.as_it_stood(84)
    options = InferenceOptions(method="auto", draws=200, held_out=0, particles=256)
    return (
        study.as_it_stood(28),
        known,
        pipeline.infer(known.joint.counting_from(28), options, CONTEXT),
    )


def test_hindsight_keeps_the_regions_that_were_reached(fitted):
    first, _, fit = fitted
    outbreak, design, choices = (
        Outbreak(7),
        first.problem.response.design,
        ([], ["Larch"], ["Pine", "Willow"], ["Birch"]),
    )
    orders = [dict.fromkeys(map(NAMES.index, names), 28) for names in choices]
    policies = {str(x): [design.campaign(k, 28) for k in x] for x in orders}
    found = score_campaigns(fit, replace(first.problem, days=84), (), policies, 2)
    means = np.array([outcomes.mean() for outcomes in found.values()])
    truth = np.array(
        [
            np.sum(outbreak.infected_at(x, 84) < 84) - np.sum(outbreak.infected_at(x, 28) < 28)
            for x in orders
        ]
    )
    assert means[0] == pytest.approx(truth[0], rel=0.2)
    assert means / means[0] == pytest.approx(truth / truth[0], abs=0.08)
    assert np.ptp(np.quantile(found["{}"], [0.05, 0.95])) < 0.4 * means[0]


def test_a_later_decision_starts_from_what_its_own_campaigns_would_have_left(fitted):
    _, known, fit = fitted
    response = known.problem.response
    own = replace(
        known.problem, response=response.after([response.design.campaign(NAMES.index("Pine"), 28)])
    )
    real, other = (
        fit_after_own_campaigns(fit, problem, ()).table for problem in (known.problem, own)
    )
    assert np.array_equal(real["I@84[Pine]"], fit.table["I@84[Pine]"]) and "I@28[Pine]" not in real
    assert other["I@84[Pine]"].mean() < 0.3 * real["I@84[Pine]"].mean()
    assert other["M@84[Pine]"].mean() == pytest.approx(
        0.85 * 0.8 * fit.table["S@28[Pine]"].mean(), rel=0.1
    )
    people = sum(other[f"{name}@84[Pine]"] for name in "SEIRMU")
    assert people == pytest.approx(Outbreak(7).people[NAMES.index("Pine")], rel=0.01)


def test_the_next_reports_hold_cases_from_before_the_futures_begin(fitted):
    """They are the forecast's, which is worked out another way. The draws go through a table."""
    _, known, fit = fitted
    fit = fit_after_own_campaigns(fit, known.problem, ())
    table = from_arrow(pa.table(fit.table), TableOptions(path="draws"), drop)
    futures = with_grids(known.futures_in(table, weighted=False), known.grids, 0).full
    contest = Contest(replace(known.problem, days=99), Solver("float32", 2), futures.layout)
    reports = contest.followed(
        contest.rulebook.policy(), futures.sample(2000, generator(0, ""))
    ).reports[:, 1]
    (forecast,) = predict(fit, read_outlook(known), generator(0, "")).reports
    assert reports.sum(axis=1).mean() == pytest.approx(
        forecast[..., 0].sum(axis=1).mean(), rel=0.04
    )
