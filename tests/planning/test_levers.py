"""Levers, against an optimum that is known in closed form.

Tests take the infectious out at the rate K·u, so after T days region k has I_k·exp(-K·T·u_k). With the
budget Σ N_k·u_k·T = B, the least sum leaves every tested region with the same prevalence.
"""

from pathlib import Path

import numpy as np
import pytest

import raysched
from tests.support import sir_study

PEOPLE, ILL = np.array([1e5, 2e5, 4e5]), np.array([2000, 1500, 1600.0])
K, T, BUDGET = 5, 7, 140_000
ONE = {"weight": [1]}


def study(overrides=None):
    settings = {
        "backend": "serial",
        "model": {
            "compartments": ["I", "Q"],
            "parameters": {"ill": {"value": dict(zip("ABC", ILL, strict=True))}},
            "flows": {"found": {"from": "I", "to": "Q", "rate": f"{K} * tests * I"}},
            "initial": {"I": "ill", "Q": "rest"},
        },
        "days": T + 1,
        "regions": {"population": dict(zip("ABC", PEOPLE, strict=True))},
        "levers": {"tests": {"high": 0.1, "budget": BUDGET}},
        "budget": {"first": 0, "last": T - 1, "weekly": True},
        "objective": {"of": "I", "first": T},
        "optimizer": {"method": "gradient"},
    }
    return raysched.load_study(settings, overrides, progress=False)


def least(budget):
    """The prevalence that is left everywhere."""
    return np.exp((PEOPLE @ np.log(ILL / PEOPLE) - K * budget) / PEOPLE.sum())


def test_tests_are_shared_out_as_the_closed_form_says_and_priced_so():
    result = study({"analysis.prices": True}).optimize(ONE)
    policies = result.summary["policies"]
    assert policies["stochastic"]["objective"] == pytest.approx(
        least(BUDGET) * PEOPLE.sum(), rel=2e-3
    )
    values = np.reshape(result.levers["stochastic"]["value"], (T, 3))
    np.testing.assert_allclose(values[0], np.log(ILL / PEOPLE / least(BUDGET)) / (K * T), atol=5e-4)
    assert (
        0.998 * BUDGET
        < policies["stochastic"]["cost"]["tests"]
        == pytest.approx((values @ PEOPLE).sum())
    )
    assert (values @ PEOPLE).sum() <= BUDGET + 1e-6
    assert result.summary["prices"]["levers"]["tests"] == pytest.approx(K * least(BUDGET), rel=0.02)
    even = ILL.sum() * np.exp(-K * BUDGET / PEOPLE.sum())
    assert policies["pro_rata"]["objective"] == pytest.approx(even, rel=3e-3)
    assert policies["none"]["objective"] == pytest.approx(ILL.sum())


def test_the_front_gives_the_best_outcome_at_each_cost_and_its_files_can_be_scored(cli):
    Path("one.csv").write_text("weight\n1\n")
    run = study({"analysis.front": True, "scenarios.path": "one.csv"}).run("o")
    front = run.summary["front"]["plans"]
    assert len(front) == 9 and front[-1]["cost"] == 0
    for plan in front[:4]:  # with less, region C gets no tests
        assert plan["mean"] == pytest.approx(least(plan["cost"]) * PEOPLE.sum(), rel=1e-3)
    assert not Path("o/plan.csv").exists()
    cli("evaluate", "out=o", "backend=serial", "policy.levers.path=o/front/levers_3.csv", "days=9")
    policies = raysched.open_run("o").summary["policies"]
    assert policies["given"]["objective"] == pytest.approx(front[2]["mean"], rel=1e-5)
    assert policies["stochastic"]["cost"] == run.summary["policies"]["stochastic"]["cost"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"levers.test.high": 1}, "no rate of the model names test"),
        ({"parameters.tests": "uniform(0, 1)"}, "must have one known value"),
        ({"parameters.tests": 0.05}, "moves its parameter one way"),
        ({"levers.tests.low": 0.2}, "`low` is above `high`"),
        ({"levers.tests.low": 0.05, "parameters.tests": 0}, "cost at least 245,000"),
        ({"levers.tests.by": "group"}, "the study has no groups"),
        ({"levers.tests": {"by": [], "high": {"A": 1, "B": 1, "C": 2}}}, "`high` differs"),
    ],
)
def test_a_lever_that_cannot_work_is_refused(settings, message):
    with pytest.raises(raysched.InputError, match=message):
        study(settings).run("o")


@pytest.mark.parametrize(("value", "message"), [(0.2, "not from 0 to 0.1"), (0.1, "costs 280,000")])
def test_given_levers_must_keep_their_limits(value, message):
    given = {"lever": ["tests"] * T, "day": range(T), "region": ["C"] * T, "value": [value] * T}
    with pytest.raises(raysched.InputError, match=message):
        study().evaluate(ONE, levers=given)


@pytest.mark.parametrize(
    ("columns", "message"),
    [({"region": ["C", "C"]}, "an earlier row gives 0.01"), ({}, "name its `region`")],
)
def test_given_levers_must_have_one_value_for_a_day_and_place(columns, message):
    given = {"lever": ["tests"] * 2, "day": [0, 0], "value": [0.01, 0.02]} | columns
    with pytest.raises(raysched.InputError, match=message):
        study().evaluate(ONE, levers=given)


@pytest.mark.parametrize(("days", "warns"), [(45, True), (250, False)])
def test_a_gain_that_is_only_put_off_is_warned_of(days, warns):
    """All of the budget, spent early, delays the outbreak by more than it does when spread out."""
    own = sir_study(
        {"model.flows.inf.rate": "(1 - masks) * b * S * mix(I) / N"},
        days=days,
        levers={"masks": {"high": 0.9, "budget": 1.8e6}},
        budget={"first": 0, "last": 44},
        objective={"of": "inf", "measure": "total"},
    )
    early = {"lever": ["masks"] * 20, "day": range(20), "region": ["A"] * 20, "value": [0.9] * 20}
    warnings = own.evaluate({"weight": [1], "b": [0.7]}, levers=early).summary["warnings"]
    assert any("only put off" in text for text in warnings) == warns
