"""A response's settings and tables: what is read, what is noted, and what is refused."""

from pathlib import Path

import numpy as np
import pytest

from raysched.errors import InputError
from raysched.planning.response.campaigns import Campaign
from tests.response.studies import PEOPLE, response_study

COUNTS = {"observes": "inf", "times": [7, 14], "values": {name: [1, 2] for name in PEOPLE}}


def with_data(response=None, **series):
    return {
        "response": {"watch": "cases"} | (response or {}),
        "data": {"series": {"cases": COUNTS | series}},
    }


@pytest.mark.parametrize(
    "text",
    [
        "region,ordered\nA,2025-01-09\n",
        "Region;First;Doses\n a ;13.01.2025;16000\n",
        "region,ordered,first,rounds,note\nA,3,,1,x\n",
        "region,ordered,first,last,rounds,doses,from_stock,status\nA,2025-01-09,2025-01-13,2025-01-17,1,16000,16000,ordered\n",
    ],
)
def test_a_table_of_campaigns_may_have_any_of_their_days(text):
    Path("c.csv").write_text(text)
    study = response_study({"ordered": {"path": "c.csv"}}, start="2025-01-06")
    assert study.problem.response.ordered == (Campaign(0, 3, 7, 1, 16_000),)


def test_a_table_without_campaigns_is_none():
    Path("c.csv").write_text("region,ordered\n")
    assert response_study({"ordered": {"path": "c.csv"}}).problem.response.ordered == ()


def test_the_fit_knows_of_the_doses_that_campaigns_have_given():
    ordered = {"regions": {"A": 7, "B": 14, "C": 21}}
    study = response_study(**with_data({"ordered": ordered}))
    assert study.joint.doses_given.earlier.sum(axis=0) == pytest.approx([3 * 3200, 0, 0, 0, 0, 0])
    # Today's order is past, and next week's is not known yet.
    assert study.problem.response.limits.stock[0] == pytest.approx(50_000 - 16_000 - 8000)
    assert any("campaigns in C are ordered after day 14" in note for note in study.notes)


@pytest.mark.parametrize(
    ("first", "lag", "days", "is_today"),
    [
        (7, 0, [14, 21], True),
        (16, 0, [16, 23], True),
        (30, 0, [16, 23], False),
        (16, 7, [23, 30], True),
    ],
)
def test_the_first_decision_follows_the_data(first, lag, days, is_today):
    response = response_study(**with_data({"first": first}), update={"lag": lag}).problem.response
    assert (response.days[:2].tolist(), response.orders_today) == (days, is_today)
    assert response.days[0] - response.lag == 14 and np.array_equal(
        response.reported[:, 0], [2, 1, 3]
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"budget": {}}, "needs a `stock` or a `supply`"),
        ({"response": {"last": 99}}, "must come before the end on day 100"),
        ({"response": {"watch": "I"}}, "must name a flow"),
        ({"response": {"rounds": 2}}, "as many efficacies"),
        ({"response": {"unreachable": ["Z"]}}, "unknown region 'Z'"),
        (
            {"response": {"ordered": {"regions": {"A": {"ordered": 5, "first": 3}}}}},
            "before it was ordered",
        ),
        (
            {"response": {"ordered": {"regions": {"E": {"first": 9, "doses": 9000}}}}},
            "more doses than there are people",
        ),
        (
            {"response": {"ordered": {"path": "twice.csv"}}},
            "line 3: A is listed twice",
        ),
        ({"response": {"ordered": {"path": "vague.csv"}}}, "needs the column `ordered`"),
        ({"baselines": {"fixed": {"threshold": 1}}}, "a name of its own"),
        ({"baselines": {"x": {"priority": [["A"]]}}}, "either `threshold` or `campaigns`"),
        (with_data({"watch": "0.1 * inf"}), "watches one of its series"),
        (with_data({"every": 10}), "must be a multiple"),
        (with_data({"last": 13}), "no decision is left"),
        (with_data(values=[3, 4]), "adds regions up"),
        (with_data(observes="I"), "counts of events"),
        (with_data() | {"inference": {"method": "nlls"}}, "does not infer"),
    ],
)
def test_bad_input_is_refused_before_the_work(settings, words):
    Path("twice.csv").write_text("region,ordered\nA,3\nA,10\n")
    Path("vague.csv").write_text("region,date\nA,3\n")
    with pytest.raises(InputError, match=words):
        _ = response_study(**settings).problem


def test_settings_of_daily_doses_are_noted():
    notes = response_study(budget={"stock": 1, "daily": 5}, optimizer={"starts": 2}).notes
    assert [note.split()[0] for note in notes if "no effect" in note] == [
        "optimizer.starts",
        "budget.daily",
    ]


def test_a_watched_series_that_ends_before_another_is_that_much_later_at_every_decision():
    settings = with_data()
    settings["data"]["series"]["more"] = {
        "observes": "rec",
        "times": [7, 14, 21],
        "values": [1, 2, 3],
    }
    response = response_study(**settings).problem.response
    assert (response.opens, response.lag, response.known_until, response.orders_today) == (
        21,
        7,
        14,
        True,
    )


def test_deliveries_that_no_decision_can_use_are_noted():
    Path("supply.csv").write_text("day,doses\n3,100\n9,200\n71,400\n")
    study = response_study(budget={"stock": 1000, "supply": {"path": "supply.csv"}})
    assert study.problem.response.supply[[1, 2, -1]].tolist() == [1000, 1200, 1200]
    assert all(
        any(text in note for note in study.notes)
        for text in ("before day 7 are not added", "400 doses come after")
    )
