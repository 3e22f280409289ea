from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from raysched.planning.baselines import pro_rata, with_floor
from raysched.planning.limits import Limits
from raysched.planning.projection import project, repair


def random_limits(rng):
    days = rng.integers(1, 10)
    regions = rng.integers(1, 4)
    vial = rng.choice([1, 1, 10])
    low = np.zeros((days, regions))
    high = vial * rng.integers(0, 60, (days, regions)).astype(float)

    def sometimes(values):
        return np.where(rng.random() < 0.6, vial * values, np.inf)

    budget = sometimes(rng.integers(0, 90, days))
    supply = sometimes(rng.integers(0, 70, days).cumsum())
    period = np.arange(days) // rng.choice([1, 3])
    population = rng.uniform(1, 9, regions)
    limits = Limits(
        low,
        high,
        budget,
        supply,
        sometimes(rng.integers(0, 200, regions)),
        period,
        0,
        vial,
        population,
    )
    return with_floor(limits, rng.choice([0, 0.5, 1]))


def slack(limits, plan):
    """Every limit written out again: all of these are at least 0 for a valid plan."""
    daily = plan.sum(axis=1)
    same = np.diff(plan, axis=0)[np.diff(limits.period) == 0]
    parts = [
        plan - limits.low,
        limits.high - plan,
        limits.budget - daily,
        limits.supply - daily.cumsum(),
        limits.uptake - plan.sum(axis=0),
        same,
        -same,
    ]
    return np.minimum(np.concatenate([part.ravel() for part in parts]), 1e6)


@given(st.integers(0, 10**6))
def test_every_way_of_making_a_plan_keeps_every_limit(seed):
    rng = np.random.default_rng(seed)
    limits = random_limits(rng)
    wild = rng.normal(0, 10 ** rng.uniform(1, 5), (2, *limits.low.shape))
    for plan in [pro_rata(limits), *repair(limits, wild), *project(limits, wild)]:
        assert slack(limits, plan).min() > -1e-6
        whole = limits.whole(plan)
        assert slack(limits, whole).min() >= 0
        assert not (whole % limits.vial).any()
        assert np.abs(whole - plan).max() <= limits.vial
        assert limits.breach(whole, str, "ABC") is None


@pytest.mark.parametrize("seed", range(12))
def test_projection_is_the_nearest_valid_plan(seed):
    rng = np.random.default_rng(seed)
    limits = random_limits(rng)
    wanted = rng.uniform(-10, 80, limits.low.shape) * limits.vial

    def distance(flat):
        return ((flat.reshape(wanted.shape) - wanted) ** 2 / limits.scale).sum() / (wanted**2).sum()

    valid = {"type": "ineq", "fun": lambda flat: slack(limits, flat.reshape(wanted.shape))}
    peer = minimize(distance, limits.low.ravel(), constraints=valid, method="SLSQP", tol=1e-12)
    assert distance(project(limits, wanted[None])) <= peer.fun + 1e-5


def test_pro_rata_passes_on_what_a_cap_refuses_and_keeps_stock():
    unlimited = np.full(3, np.inf)
    limits = Limits(
        np.zeros((3, 3)),
        np.full((3, 3), 1e4),
        np.full(3, 24e3),
        unlimited,
        unlimited,
        np.arange(3),
        0,
        1,
        np.array([4, 3, 2.0]),
    )
    assert pro_rata(limits).tolist() == [[10000, 8400, 5600]] * 3
    assert (
        pro_rata(replace(limits, supply=np.array([33e3, 33e3, 42e3])))[1:].tolist()
        == [[4000, 3000, 2000]] * 2
    )
