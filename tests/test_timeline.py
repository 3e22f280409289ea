"""Projections of runs that are worked out by hand."""

import pytest

from raysched import timeline
from raysched.timeline import Timeline


@pytest.fixture
def record(monkeypatch):
    def of(*steps, **starts):
        """A number is the driver's own work, and a list a batch."""
        clock = [0.0]
        monkeypatch.setattr(timeline.time, "thread_time", lambda: clock[0])
        own = Timeline(**starts)
        own.from_the_first()
        for step in steps:
            if isinstance(step, list):
                with own.batch() as pieces:
                    pieces += step
                    clock[0] += 99  # spent in waiting
            else:
                clock[0] += step
        return own.summary()

    return of


def test_equal_pieces_follow_amdahls_law(record):
    found = record(10, [5.0] * 96, 2)
    assert (found["work"], found["critical_path"], found["driver"]) == (492, 17, 12)
    for cores, seconds in found["projected"].items():
        assert seconds == pytest.approx(12 + 480 / int(cores), abs=0.1)


def test_no_number_of_cores_shortens_the_longest_piece_or_the_start(record):
    found = record(1, [30.0, 10.0, 10.0, 10.0], ray_start=4, worker_start=3)["projected"]
    assert found == {"1": 68, "2": 38, "8": 38, "32": 38, "96": 38}
