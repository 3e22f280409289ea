"""Last week's run, taken forward."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched import pipeline
from raysched.progress import Reporter
from raysched.runs.commands.coming_week import read_week
from raysched.runs.outputs.tables import read_parquet
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from raysched.tables import where
from scripts.simulated.past_campaigns import DAILY, FIRST, PEOPLE, SIZES, past_campaign
from tests.campaigns import CONTACTS, TWO_DOSES, write_doses
from tests.campaigns import PEOPLE as AGES
from tests.support import SIR, sir_cases, summary_of

SECOND, THIRD = FIRST + 7, FIRST + 14


def doses_of(folder, policy="stochastic"):
    doses = where(read_parquet(Path(folder, "policies.parquet")), policy=policy)["doses"]
    return doses.reshape(-1, len(PEOPLE))


def files_in(folder):
    names = [x for each in summary_of(folder)["stages"].values() for x in each["files"]]
    return {x: Path(folder, x).read_bytes() for x in (*names, "summary.json", "config.yaml")}


def write_given(first, doses):
    rows = [
        f"{first + day},{x},{n}"
        for day, row in enumerate(doses)
        for x, n in zip(PEOPLE, row, strict=True)
    ]
    Path("week.csv").write_text("\n".join(["day,region,doses", *rows]))
    return "update.doses.path=week.csv"


@pytest.fixture(scope="module")
def first_week(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    settings = past_campaign(0, weeks=4, folder=folder).study
    raysched.load_study(settings, {"data.last": FIRST}, progress=False).run(folder / "run")
    return folder / "run"


@pytest.fixture
def update(first_week, cli):
    """Takes a copy of the first week's run, in `run`, forward to a day."""
    shutil.copytree(first_week, "run")
    return lambda day, *words, status=0: cli(
        "update", "out=run", "backend=serial", f"data.last={day}", *words, status=status
    )


@pytest.mark.slow
def test_an_update_agrees_with_a_cold_run_and_keeps_the_earlier_weeks(update, first_week, cli):
    update(SECOND)
    second = files_in("run")
    update(THIRD)
    assert files_in(f"run/weeks/day_{FIRST}") == files_in(first_week)
    assert files_in(f"run/weeks/day_{SECOND}") == second
    assert not Path("run/earlier").exists()

    given = np.loadtxt(first_week.parent / "given.csv", delimiter=",", skiprows=1, usecols=2)
    assert doses_of("run")[:14].ravel().tolist() == given[: 14 * len(PEOPLE)].tolist()
    cli("run", "run/config.yaml", "out=cold", "backend=serial", "policy.path=run/plan.csv")
    warm, cold = summary_of("run"), summary_of("cold")
    for name, own in cold["inference"]["parameters"].items():
        found = warm["inference"]["parameters"][name]
        assert found["mean"] == pytest.approx(own["mean"], abs=0.3 * own["sd"])
    assert cold["policies"]["given"]["test"]["percent"] < 0.2
    assert cold["policies"]["pro_rata"]["test"]["percent"] > 1

    # The folder is a run like any other: this finds its posterior and its search.
    printed = cli("evaluate", "out=run", "backend=serial")
    assert summary_of("run") == warm and printed.out.count("warning") == len(warm["warnings"])


def test_last_weeks_forecast_is_the_one_that_was_published_whatever_has_changed(update, first_week):
    update(SECOND, "data.series.cases.share=0.25", "seed=5")
    published = where(read_parquet(first_week / "forecast.parquet"), day=SECOND)
    review = read_parquet(Path("run/forecast_review.parquet"))
    for name, level in (("q05", 0.05), ("median", 0.5), ("q95", 0.95)):
        assert review[name].tolist() == where(published, quantile=level)["value"].tolist()


@pytest.mark.slow
def test_an_update_has_the_posterior_of_a_run_in_a_new_folder(update, cli):
    update(SECOND)
    weekly = summary_of("run")
    cli("forecast", "out=run", "backend=serial")
    assert summary_of("run")["policies"] == weekly["policies"]
    for out in ("cold", "run"):
        cli("infer", "run/config.yaml", f"out={out}", "backend=serial")
    assert summary_of("run")["inference"] == summary_of("cold")["inference"] == weekly["inference"]


@pytest.mark.figures
@pytest.mark.slow
def test_the_page_and_the_shipments_follow_a_delivery_that_failed(update, first_week):
    planned = doses_of(first_week)
    given, failed = planned[:7].copy(), planned[:7].sum(axis=0).argmax()
    given[3:, failed] = 0
    update(SECOND, write_given(FIRST, given))
    changes, plan = summary_of("run")["update"], doses_of("run")
    assert (changes["planned"], changes["given"]) == (planned[:7].sum(), given.sum())
    assert changes["moved"] == np.maximum((planned - plan)[7:14].sum(axis=0), 0).sum()
    counts = past_campaign(0, weeks=4).study["data"]["series"]["cases"]["values"]
    cases = changes["forecast"]["cases"]
    assert cases["observed"] == sum(own[FIRST // 7] for own in counts.values())
    assert cases["q05"] < cases["observed"] < cases["q95"] < 2 * cases["q05"]
    page = Path("run/report.html").read_text()
    assert page.split("<h2>")[1].startswith("What changed since day 56")
    assert f"{(planned[:7] - given).sum():,} fewer doses given than planned" in page

    with Path("run/shipments.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [int(x["doses"]) for x in rows] == plan[7:].reshape(3, 7, -1).sum(
        axis=1
    ).ravel().tolist()
    assert {(x["first_day"], x["last_day"]) for x in rows if x["status"] == "firm"} == {
        ("63", "69")
    }
    assert {x["status"] for x in rows[len(PEOPLE) :]} == {"provisional"}

    # The next table has its own week alone, and the week before stays as it was given.
    update(THIRD, write_given(SECOND, plan[7:14]))
    assert (doses_of("run")[:14] == np.vstack([given, plan[7:14]])).all()


@pytest.mark.parametrize("share", [0, 0.1])
def test_a_limit_holds_the_plan_near_the_last_and_its_cost_is_given(update, first_week, share):
    update(SECOND, f"update.max_move={share}")
    before, after, free = (
        doses_of(first_week)[7:],
        doses_of("run")[7:],
        doses_of("run", "unlimited")[7:],
    )
    allowed = share * np.maximum(before, DAILY * SIZES / SIZES.sum() + 1)
    assert (np.abs(after - before) <= allowed).all() and (np.abs(free - before) > allowed).any()
    assert (after != before).any() == bool(share)
    outcomes, limit = (
        read_parquet(Path("run/outcomes.parquet")),
        summary_of("run")["update"]["limit"],
    )
    own, other = (where(outcomes, policy=x)["outcome"].mean() for x in ("stochastic", "unlimited"))
    assert limit["cost"] == pytest.approx(own - other) and own > other
    assert f"or {limit['percent']:.2f}%" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    "cut", ["raysched.pipeline.revise_plan", "raysched.runs.outputs.publishing.search"]
)
@pytest.mark.slow
def test_an_interrupted_update_loses_nothing(update, first_week, monkeypatch, cut):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(cut, interrupt)
        update(SECOND, status=130)
    kept = "run" if cut.endswith("revise_plan") else f"run/weeks/day_{FIRST}"
    assert files_in(kept) == files_in(first_week)
    monkeypatch.setattr(pipeline, "sample_posterior", interrupt)
    update(SECOND)
    assert summary_of("run")["update"]["since"] == FIRST
    assert files_in(f"run/weeks/day_{FIRST}") == files_in(first_week)


def test_without_a_table_of_doses_the_last_plan_counts_and_a_warning_says_so(
    update, first_week, cli
):
    assert "carried out to the dose" in update(SECOND, "update.doses=null").out
    assert (doses_of("run")[:7] == doses_of(first_week)[:7]).all()
    # The same data again are the same week again, and no further one.
    assert "planned again" in update(SECOND).err
    assert "default experiment" in cli("run", "out=run", status=2).err
    assert [x.name for x in Path("run/weeks").iterdir()] == [f"day_{FIRST}"]


def test_what_cannot_be_taken_forward_is_refused_and_changes_nothing(update, first_week, cli):
    assert "data.last=63" in update(FIRST, status=2).err
    assert "no dose days are left" in update(FIRST + 28, status=2).err
    assert "no row from day 56" in update(SECOND, write_given(40, [[1] * 4]), status=2).err
    assert "Begin with `raysched run`" in cli("update", "run/config.yaml", "out=new", status=2).err
    assert files_in("run") == files_in(first_week) and not Path("new").exists()


@pytest.mark.slow
def test_a_correction_changes_its_own_row_and_days_without_rows_are_named(update):
    update(SECOND, write_given(FIRST, [[10, 20, 30, 40]] * 7))
    Path("week.csv").write_text(f"day,region,doses\n{FIRST},B,25\n{SECOND},A,7")
    printed = update(THIRD, "update.max_move=0")
    expected = np.vstack(
        [[[10, 25, 30, 40]], [[10, 20, 30, 40]] * 6, [[7, 0, 0, 0]], np.zeros((6, 4))]
    )
    assert (doses_of("run")[:14] == expected).all()
    assert "changes earlier weeks by 5 doses" in printed.err
    assert "no row for day 64, day 65" in printed.out


def given_in(first_week, day, **overrides):
    """What an update takes as given since the first dose day, without its work."""
    layer = {"data": {"last": day}, "update": overrides}
    study = StudyReader(compose_study(first_week / "config.yaml", [layer]), Reporter())
    return read_week(study, Path("run")).given[FIRST:]


@pytest.mark.slow
def test_a_running_total_that_begins_late_counts_no_dose_twice(update, first_week):
    update(SECOND, write_given(FIRST, [[10, 20, 30, 40]] * 7))
    write_given(SECOND, [[71 + day, 140, 210, 280] for day in range(7)])
    given = given_in(first_week, THIRD, doses={"path": "week.csv", "cumulative": True})
    assert given.sum(axis=0).tolist() == [77, 140, 210, 280]


@pytest.mark.slow
def test_doses_that_were_only_assumed_give_way_to_the_next_table(update, first_week):
    printed = update(SECOND, "update.lag=5", write_given(FIRST, [[1, 2, 3, 4]] * 9))
    assert f"{doses_of(first_week)[9:14].sum():,} are only assumed" in printed.out
    assert (doses_of("run")[:9] == [1, 2, 3, 4]).all()
    write_given(THIRD, [[5, 5, 5, 5]])
    assert given_in(Path("run"), THIRD, lag=5)[:15].sum() == 9 * 10 + 20


@pytest.mark.slow
def test_a_forecast_from_the_newer_files_does_not_lose_the_week(update, first_week, cli):
    cli("infer", "out=run", "backend=serial", f"data.last={SECOND}")
    assert "policies" not in summary_of("run")
    cli("update", "run", "backend=serial")
    assert files_in(f"run/weeks/day_{FIRST}") == files_in(first_week)


@pytest.mark.figures
@pytest.mark.slow
def test_second_doses_come_late_if_the_supply_for_them_fails():
    counts = np.round(0.6 * sir_cases(0.3, 28)).tolist()
    Path("supply.csv").write_text("day,doses\n7,7000\n21,7000\n35,7000")
    settings = {
        "backend": "serial",
        "model": SIR,
        "regions": {"population": AGES},
        "contacts": {"matrix": CONTACTS},
        "data": {
            "last": 7,
            "series": {"cases": {"observes": "inf", "times": list(range(1, 29)), "values": counts}},
        },
        "inference": {"method": "laplace", "draws": 128},
        "vaccine": TWO_DOSES | {"interval": [14, 21]},
        "budget": {"first": 7, "last": 48, "supply": {"path": "supply.csv"}, "weekly": True},
    }
    raysched.load_study(settings, progress=False).run("run")
    # More were given than had come, and the second delivery is lost.
    write_doses("given.csv", [(day, "A", "old", "vaccine", 1, 1010) for day in range(7, 14)])
    Path("supply.csv").write_text("day,doses\n7,7000\n35,9000")
    later = {"data.last": 14, "update": {"doses": {"path": "given.csv"}, "max_move": 0.5}}
    run = raysched.load_study(settings, later, progress=False).update("run")
    notes = " ".join(run.summary["notes"])
    assert "70 doses were given beyond the supply" in notes
    assert "up to 7 days late" in " ".join(run.summary["warnings"])
    assert "above the supply" in run.summary["update"]["breach"]
    plan = where(read_parquet(Path("run/policies.parquet")), policy="stochastic")
    assert plan["doses"][(plan["day"] >= 14) & (plan["day"] < 35)].sum() == 0
    assert where(plan, region="A", group="old", dose_number=2)["doses"].sum() == 7070
    assert plan["doses"].sum() <= 16_000
