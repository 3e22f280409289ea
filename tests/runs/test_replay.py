"""A past campaign, planned again each week and scored in hindsight."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched import pipeline
from raysched.runs.outputs.tables import read_parquet
from raysched.runs.store.keys import key_of
from raysched.study.campaign.past_campaign import read_past_campaign
from raysched.tables import where
from scripts.simulated.past_campaigns import DAILY, FIRST, PEOPLE, past_campaign
from tests.campaigns import CONTACTS, TWO_DOSES, broken_limits, write_doses
from tests.campaigns import PEOPLE as AGES
from tests.support import SIR, sir_cases


def replay(settings, out="replay", overrides=None):
    return raysched.load_study(settings, overrides, progress=False).replay(out)


def doses_of(run, policy):
    doses = where(read_parquet(run.folder / "policies.parquet"), policy=policy)["doses"]
    return doses.reshape(-1, len(PEOPLE))


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    campaign = past_campaign(0, weeks=3, folder=folder)
    return campaign, replay(campaign.study, folder / "replay")


def test_hindsight_is_close_to_what_a_simulator_of_single_people_gives(replayed):
    campaign, run = replayed
    policies = run.summary["replay"]["policies"]
    true = {name: campaign.infections(doses_of(run, name)) for name in policies}
    for name, own in policies.items():
        assert own["objective"] == pytest.approx(true[name], rel=0.1)
        gain = 100 * (1 - true[name] / true["pro_rata"])
        assert own["percent"] == pytest.approx(gain, rel=0.15, abs=1)
    assert true["foresight"] < min(1.002 * true["weekly"], 0.98 * true["once"])
    assert (
        policies["foresight"]["objective"] < policies["weekly"]["objective"]
    )  # so it was searched for
    assert "contacts would have been the same" in (run.folder / "report.html").read_text()


def test_the_weekly_plan_begins_as_the_plan_made_once_and_keeps_the_limits(replayed):
    run = replayed[1]
    weekly, once = doses_of(run, "weekly"), doses_of(run, "once")
    assert (weekly[:7] == once[:7]).all() and (weekly[7:] != once[7:]).any()
    assert weekly.sum(axis=1).max() <= DAILY
    assert (
        np.loadtxt(run.folder / "plan.csv", delimiter=",", skiprows=1, usecols=2).tolist()
        == weekly.ravel().tolist()
    )
    # The last week's fit has seen much of what followed, so it expects about what hindsight finds.
    last, found = run.summary["replay"]["weeks"][-1], run.summary["replay"]["policies"]["weekly"]
    assert last["q05"] < found["percent"] < last["q95"]


@pytest.mark.slow
def test_later_counts_and_later_doses_change_no_earlier_dose(replayed):
    campaign, run = replayed
    settings, day = copy.deepcopy(campaign.study), FIRST + 7
    values = settings["data"]["series"]["cases"]["values"]["D"]
    values[day // 7 :] = [3 * x for x in values[day // 7 :]]
    rows = [x.split(",") for x in Path(settings["update"]["doses"]["path"]).read_text().split()[1:]]
    rows = [f"{when},{region},{doses if int(when) < day else 0}" for when, region, doses in rows]
    Path("other.csv").write_text("\n".join(["day,region,doses", *rows]))
    other = replay(settings, overrides={"update.doses.path": "other.csv"})
    for policy in ("weekly", "by_incidence"):
        own, changed = doses_of(run, policy), doses_of(other, policy)
        assert (own[:14] == changed[:14]).all() and (own[14:] != changed[14:]).any()


@pytest.mark.parametrize("lag", [0, 7])
def test_a_week_sees_no_schedule_from_the_end_of_its_data_on(replayed, lag):
    settings, day = replayed[0].study, FIRST + 7
    rate = f"rain * {settings['model']['flows']['infection']['rate']}"

    def known(schedule):
        rain = {"value": 1, "schedule": schedule}
        overrides = {"model.flows.infection.rate": rate, "parameters.rain": rain, "update.lag": lag}
        study = raysched.load_study(settings, overrides, progress=False)._reader
        week = read_past_campaign(study).weeks[day]
        return key_of(week.joint, week.dynamics)

    assert known({day - lag: 3}) == known({}) != known({day - lag - 1: 3})
    assert "knew the supply" in replayed[1].summary["replay"]["assumes"]


def test_a_replay_that_is_cut_off_goes_on_to_the_same_result(replayed, monkeypatch):
    campaign, run = replayed
    shutil.copytree(run.folder / ".raysched", "again/.raysched")
    # As a kill would leave it: without the last fit to finish, or any plan.
    lost = max(Path("again/.raysched").glob("week-*"), key=lambda path: path.stat().st_mtime)
    for path in [
        lost,
        *Path("again/.raysched").glob("optimize-*"),
        *Path("again/.raysched").glob("replay-*"),
    ]:
        path.unlink()
    fits, infer = [], pipeline.infer
    monkeypatch.setattr(pipeline, "infer", lambda *x: fits.append(x) or infer(*x))
    assert replay(campaign.study, "again").summary["replay"] == run.summary["replay"]
    assert len(fits) == 1


def test_each_week_keeps_the_intervals_that_its_own_first_doses_began():
    counts = np.round(0.6 * sir_cases(0.3, 70)).tolist()
    write_doses("given.csv", [(day, "A", "old", "vaccine", 1, 300) for day in range(14, 42)])
    settings = {
        "backend": "serial",
        "model": SIR,
        "days": 70,
        "regions": {"population": AGES},
        "contacts": {"matrix": CONTACTS},
        "data": {
            "series": {
                "cases": {"observes": "inf", "times": list(range(1, 64)), "values": counts[:63]}
            }
        },
        "parameters": {"b": {"changes": [69]}},  # which no week's plan knows of
        "inference": {"draws": 64},
        "vaccine": TWO_DOSES | {"interval": [14, 21]},
        "budget": {"first": 14, "last": 48, "daily": 1500, "cap": 1200, "weekly": True},
        "replay": {"doses": {"path": "given.csv"}, "every": 14},
    }
    run = replay(settings)
    own = where(read_parquet(run.folder / "policies.parquet"), policy="weekly")
    rows = list(
        zip(
            *(own[x] for x in ("day", "region", "group", "vaccine", "dose_number", "doses")),
            strict=True,
        )
    )
    limits = (
        {"vaccine": settings["vaccine"]},
        {"vaccine": np.full(49, 1500)},
        dict.fromkeys(AGES, 1200),
    )
    assert broken_limits(rows, range(14, 49), AGES, *limits, {"young": 1, "old": 1}) == []
    assert where(own, dose_number=2)["doses"].sum() > 0
    assert run.summary["replay"]["policies"]["really_given"]["doses"] == 28 * 300


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"replay.every": 3}, "multiple of 7"),
        ({"update.lag": FIRST}, "for the week from day 56"),
        ({"days": 200, "budget.first": 150, "budget.last": 160}, "campaign that is past"),
        ({"baselines.once.priority": [["A"]]}, "plan of that name"),
        ({"replay.doses.path": "absent.csv"}, "replay.doses"),
    ],
)
def test_what_cannot_be_replayed_is_refused_before_any_work(overrides, message):
    with pytest.raises(raysched.InputError, match=message):
        replay(past_campaign(0, weeks=3).study, overrides=overrides)
    assert not Path("replay").exists()
