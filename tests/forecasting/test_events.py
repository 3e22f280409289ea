"""The chances of a first case, of a total and of an end."""

import numpy as np
import pytest

from raysched.forecasting.events import score_events
from raysched.study.series.outlook import read_outlook, read_questions
from raysched.tables import stacked, where
from tests.support import SIR, read_study

KNOWN = {"A": [4, 4, 0], "B": [0, 0, 0], "C": [1, 0, 0]}
# (futures, regions, weeks)
FUTURES = np.array(
    [
        [[0, 0], [0, 0], [0, 0]],
        [[1, 1], [0, 3], [0, 0]],
        [[2, 0], [10, 0], [0, 1]],
        [[0, 1], [0, 0], [0, 0]],
    ]
)


def outlook_of(**changes):
    series = {"observes": "inf", "times": [7, 14, 21], "values": KNOWN} | changes
    study = read_study(
        None,
        model=SIR,
        regions={"population": dict.fromkeys(KNOWN, 1000)},
        data={"series": {"cases": series}},
        forecast={"periods": 2, "thresholds": 10, "quiet_days": 21},
    )
    return read_outlook(study, None, read_questions(study))


@pytest.mark.parametrize(
    "delay", [None, [0.5] + [0] * 8 + [0.5]]
)  # with which the fit leaves two weeks out
def test_chances_are_shares_of_the_futures_counted_by_hand(delay):
    table = outlook_of(delay=delay).chances([1.0 * FUTURES])

    def of(event):
        rows = where(table, event=event)
        return {
            x: rows["chance"][rows["region"] == x].tolist() for x in set(rows["region"].tolist())
        }

    assert of("first_case") == {"B": [0.25, 0.5]}
    assert of("reaches") == {"A": [0.25, 0.5], "B": [0.25, 0.25], "C": [0, 0], "(all)": [0.5, 0.75]}
    assert of("over") == {"A": [0, 0.25], "C": [1, 0.75], "(all)": [0, 0.25]}


def test_scores_leave_out_what_a_missing_report_could_change():
    outlook = outlook_of()
    rows = [("A", 28, 5), ("B", 28, 0), ("C", 28, 0), ("C", 35, 0)]  # A and B lack their last week
    region, day, observed = map(np.array, zip(*rows, strict=True))
    reported = {
        "series": np.full(4, "cases"),
        "region": region,
        "day": 1.0 * day,
        "observed": 1.0 * observed,
    }
    table = outlook.chances([1.0 * FUTURES])
    table["happened"] = outlook.questions.outcomes(outlook.coming, reported, tuple(KNOWN))
    scores = {each["event"]: each for each in score_events(stacked({21: table}, "origin"))[0]}
    assert "first_case" not in scores
    assert (scores["reaches"]["tasks"], scores["reaches"]["happened"]) == (2, 1)
    assert scores["reaches"]["brier"] == pytest.approx((0.5**2 + 0) / 2)
    assert scores["over"]["brier"] == pytest.approx((0.25**2 + 0.25**2) / 2)


def test_a_region_that_has_stopped_reporting_is_not_called_over():
    table = outlook_of(values=KNOWN | {"C": [1, 0, None]}).chances([1.0 * FUTURES])
    assert "C" not in where(table, event="over")["region"]
