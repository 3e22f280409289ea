from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from raysched.planning.analysis.prices import Pricer
from raysched.planning.feasible.constraints import CAP, Constraints
from raysched.planning.feasible.limits import Bound, Limit
from raysched.planning.options import OptimizerOptions
from raysched.planning.search.sample_average import refine
from tests.support import CONTEXT, reference


def prices(constraints, plan, gradient, floor=0):
    pricer = Pricer(constraints, plan, gradient, floor)
    return pricer.of_doses(), pricer.of_caps(plan.shape[1])


def limits_of(cap, budget, supply, uptake):
    days, regions = cap.shape
    everywhere, each = sparse.csr_array(np.ones((1, regions))), sparse.eye_array(regions).tocsr()
    limits = (
        Limit("budget", everywhere, budget[:, None], is_supply=True),
        Limit("supply", everywhere, supply[:, None], cumulative=True, is_supply=True),
        Limit("uptake", each, np.tile(uptake, (days, 1)), cumulative=True),
    )
    return Constraints((Bound(CAP, most=cap),), limits, np.arange(days), 1, np.ones(regions))


def best_plan(gradient, cap, budget, supply, uptake):
    """The plan and the least value of a linear objective, with every limit written out."""
    days, regions = gradient.shape
    daily = np.kron(np.eye(days), np.ones(regions))
    rows = np.vstack([daily, daily.cumsum(axis=0), np.tile(np.eye(regions), days)])
    most = np.minimum(np.r_[budget, supply, uptake], 1e7)
    found = linprog(gradient.ravel(), rows, most, bounds=[(0, x) for x in cap.ravel()])
    return found.x.reshape(days, regions), found.fun


@pytest.mark.parametrize(("gradient", "price"), [([-1.0], 1), ([-5.0, -1.0], 5)])
def test_without_a_cap_a_dose_is_worth_its_best_use(gradient, price):
    free = np.full((1, len(gradient)), np.inf)
    limits = limits_of(free, np.array([100.0]), free[:, 0], free[0])
    by_day, by_region = prices(limits, 100 * np.eye(1, len(gradient)), np.array([gradient]))
    assert by_day == pytest.approx([price])
    assert by_region == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_prices_are_what_solving_again_gains_under_random_limits(seed):
    rng = np.random.default_rng(seed)
    days, regions = rng.integers(1, 6), rng.integers(1, 4)

    def sometimes(values):
        return np.where(rng.random() < 0.5, 10.0 * values, np.inf)

    given = {
        "cap": sometimes(rng.integers(0, 6, (days, regions))),
        "budget": sometimes(rng.integers(0, 9, days)),
        "supply": sometimes(rng.integers(0, 7, days).cumsum()),
        "uptake": sometimes(rng.integers(0, 20, regions)),
    }
    if np.isinf(given["supply"]).all():
        given["budget"] = 10.0 * rng.integers(0, 9, days)
    gradient = rng.uniform(-5, 1, (days, regions))
    plan, value = best_plan(gradient, **given)
    by_day, by_region = prices(limits_of(**given), plan, gradient)
    for price, more in zip(by_day, np.eye(days), strict=True):
        raised = {"budget": given["budget"] + more, "supply": given["supply"] + more.cumsum()}
        assert price == pytest.approx(value - best_plan(gradient, **given | raised)[1], abs=1e-5)
    for price, more in zip(by_region, np.eye(regions), strict=True):
        raised = {"cap": given["cap"] + more}
        assert price == pytest.approx(value - best_plan(gradient, **given | raised)[1], abs=1e-5)


def test_prices_allow_for_a_floor_that_moves_with_the_limits():
    def solved(**budget):
        study, scorer = reference(budget={"floor": 0.9} | budget)
        problem = study.problem
        options = OptimizerOptions(tolerance=1e-6)
        plan = refine(scorer, problem.constraints, problem.pro_rata[None], options, CONTEXT)[0]
        (value,), (gradient,) = scorer.gradient(plan[None])
        return value, *prices(problem.constraints, plan, gradient, 0.9)

    value, by_day, by_region = solved()
    assert 50 * by_day.sum() == pytest.approx(value - solved(daily=24050)[0], rel=0.03)
    caps = {"A": 10050, "B": 10000, "C": 10000}
    assert 50 * by_region[0] == pytest.approx(value - solved(cap=caps)[0], abs=1e-5 * value)


def test_prices_are_what_solving_again_gains():
    study, scorer = reference()
    limits = study.problem.constraints
    (daily,) = limits.limits
    options = OptimizerOptions(tolerance=1e-6)
    plan = refine(scorer, limits, study.problem.pro_rata[None], options, CONTEXT)[0]
    by_day, by_region = prices(limits, plan, scorer.gradient(plan[None])[1][0])
    for price, raised in [
        (
            by_day[3],
            replace(limits, limits=(replace(daily, most=daily.most + 200 * np.eye(25, 1, -3)),)),
        ),
        (by_region[1], limits.with_bound(Bound(CAP, most=limits.cap + np.array([0, 200, 0])))),
    ]:
        again = refine(scorer, raised, plan[None], options, CONTEXT)[0]
        assert 200 * price == pytest.approx(
            -np.diff(scorer.score(np.array([plan, again])))[0], rel=0.05
        )
        assert price > 0
