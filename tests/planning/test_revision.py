"""Last week's posterior and plan as places to start from."""

from pathlib import Path

import numpy as np
import pytest

from raysched import pipeline
from raysched.inference.options import InferenceOptions
from raysched.planning.search.revision import nearest_valid_plan
from tests.support import CONTEXT, sir_cases, sir_study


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


def test_chains_that_start_from_an_earlier_fit_find_the_posterior_of_the_new_data():
    counts = np.random.default_rng(0).poisson(sir_cases(0.3, 21)).tolist()
    series = {"observes": "inf", "noise": "poisson", "times": list(range(1, 22)), "values": counts}
    options = {"chains": 2, "draws": 1000, "warmup": 400, "held_out": 0}

    def study(last):
        return sir_study(data={"last": last, "series": {"cases": series}}, inference=options)

    last, cold = study(7).infer()._fit, study(21).infer()._fit.draws
    warm = pipeline.infer_again(study(21)._reader.joint, InferenceOptions(**options), last, CONTEXT)
    assert warm.draws.mean() == pytest.approx(cold.mean(), abs=0.3 * cold.std())
    assert warm.draws.std() == pytest.approx(cold.std(), rel=0.2)
    assert last.draws.std() > 3 * cold.std()
