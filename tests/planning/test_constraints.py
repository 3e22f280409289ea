from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import minimize

from raysched.planning.baselines.sharing import pro_rata, unrounded_pro_rata, with_floor
from raysched.planning.feasible.constraints import CAP, Constraints
from raysched.planning.feasible.limits import Bound, Limit
from raysched.planning.feasible.projection import project, repair
from raysched.planning.feasible.rounding import in_whole_vials


def limit(rows, most, cumulative=False):
    return Limit("the limit", sparse.csr_array(np.array(rows, float)), np.array(most), cumulative)


def random_constraints(rng):
    """The limits of a study, and others that no study has: weighted, overlapping or partial."""
    days, regions, vial = rng.integers(1, 10), rng.integers(1, 4), rng.choice([1, 1, 10])

    def amounts(most, *shape):
        return vial * rng.integers(0, most, shape).astype(float)

    odd_rows = rng.choice([0, 0.5, 1, 2], (2, regions))
    limits = [
        limit(np.ones((1, regions)), amounts(90, days, 1)),
        limit(np.ones((1, regions)), amounts(70, days, 1).cumsum(axis=0), cumulative=True),
        limit(np.eye(regions), np.tile(amounts(200, regions), (days, 1)), cumulative=True),
        limit(odd_rows, amounts(90, days, 2)),
        limit(odd_rows[::-1], amounts(300, days, 2), cumulative=True),
    ]
    constraints = Constraints(
        bounds=(Bound(CAP, most=amounts(60, days, regions)),),
        limits=tuple(each for each in limits if rng.random() < 0.5),
        period=np.arange(days) // rng.choice([1, 3]),
        vial=vial,
        population=rng.uniform(1, 9, regions),
    )
    return with_floor(constraints, rng.choice([0, 0.5, 1]))


def slack(constraints, plan):
    """Every constraint written out again: all of these are at least 0 for a valid plan."""
    same = np.diff(plan, axis=0)[np.diff(constraints.period) == 0]
    parts = [same, -same, plan]
    for bound in constraints.bounds:
        parts += [plan - bound.least, bound.most - plan]
    for each in constraints.limits:
        doses = plan.cumsum(axis=0) if each.cumulative else plan
        parts.append(each.most - doses @ each.rows.toarray().T)
    return np.minimum(np.concatenate([part.ravel() for part in parts]), 1e6)


@given(st.integers(0, 10**6))
def test_every_way_of_making_a_plan_keeps_every_constraint(seed):
    rng = np.random.default_rng(seed)
    constraints = random_constraints(rng)
    wild = rng.normal(0, 10 ** rng.uniform(1, 5), (2, *constraints.shape))
    for plan in [pro_rata(constraints), *repair(constraints, wild), *project(constraints, wild)]:
        assert slack(constraints, plan).min() > -1e-6
        whole = in_whole_vials(constraints, plan)
        assert slack(constraints, whole).min() >= 0
        assert not (whole % constraints.vial).any()
        assert np.abs(whole - plan).max() <= constraints.vial


@given(st.integers(0, 10**6))
def test_a_plan_gets_a_message_if_and_only_if_it_breaks_a_constraint(seed):
    rng = np.random.default_rng(seed)
    constraints = random_constraints(rng)
    plan = pro_rata(constraints)
    for change in (0, 1, -1, 20):
        plan[constraints.period == rng.choice(constraints.period), 0] += change * constraints.vial
        is_valid = slack(constraints, plan).min() >= 0
        assert (constraints.breach(plan, str, "ABC") is None) == is_valid


@given(st.integers(0, 10**6))
def test_pro_rata_leaves_no_room_for_any_more(seed):
    constraints = random_constraints(np.random.default_rng(seed))
    plan = unrounded_pro_rata(constraints)
    for period in np.unique(constraints.period):
        for column in np.eye(constraints.shape[1]):
            more = plan + 0.01 * np.outer(constraints.period == period, column)
            assert slack(constraints, more).min() < 0


@pytest.mark.parametrize("seed", range(24))
def test_projection_is_the_nearest_valid_plan(seed):
    rng = np.random.default_rng(seed)
    constraints = random_constraints(rng)
    wanted = rng.uniform(-10, 80, constraints.shape) * constraints.vial

    def distance(flat):
        squares = (flat.reshape(wanted.shape) - wanted) ** 2
        return (squares / constraints.scale).sum() / (wanted**2).sum()

    valid = {"type": "ineq", "fun": lambda flat: slack(constraints, flat.reshape(wanted.shape))}
    peer = minimize(distance, constraints.low.ravel(), constraints=valid, method="SLSQP", tol=1e-12)
    assert distance(project(constraints, wanted[None])) <= peer.fun + 1e-5


def test_pro_rata_passes_on_what_a_cap_refuses_and_keeps_stock():
    daily = limit([[1, 1, 1]], [[24e3]] * 3)
    supply = limit([[1, 1, 1]], [[33e3], [33e3], [42e3]], cumulative=True)
    constraints = Constraints(
        (Bound(CAP, most=1e4),), (daily,), np.arange(3), 1, np.array([4, 3, 2.0])
    )
    assert pro_rata(constraints).tolist() == [[10000, 8400, 5600]] * 3
    with_supply = pro_rata(replace(constraints, limits=(daily, supply)))
    assert with_supply[1:].tolist() == [[4000, 3000, 2000]] * 2
