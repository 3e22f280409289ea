"""Last week's posterior and plan as places to start from."""

from pathlib import Path

import numpy as np
import pytest

from raysched.planning.search.revision import nearest_valid_plan
from tests.support import sir_study


def test_doses_whose_delivery_is_late_keep_their_turn():
    Path("supply.csv").write_text("day,doses\n14,1400")
    study = sir_study(
        regions={"population": {"A": 50_000, "B": 50_000}},
        budget={"first": 10, "last": 23, "daily": 200, "supply": {"path": "supply.csv"}},
    )
    # A was to have 100 a day for a week, and then B. Nothing comes for four days.
    planned = np.repeat([[100.0, 0], [0, 100]], 7, axis=0)
    plan = nearest_valid_plan(study._reader.problem, planned)
    assert not plan[:4].any() and plan[4:7, 1].sum() == 0
    assert plan.sum(axis=0) == pytest.approx([700, 700], abs=2)
