"""Several doses and levers in the kernel: whom they move, and their gradients."""

from dataclasses import replace

import numpy as np
import pytest

from raysched.kernel.simulator import KernelSimulator
from raysched.planning.problem import EpidemicSolver, Solver
from tests.campaigns import TWO_DOSES, campaign
from tests.support import SIR, layout_of

STAGED = SIR | {
    "compartments": ["S", "V1", "V2", "I", "R"],
    "flows": SIR["flows"]
    | {"leak": {"from": "V1", "to": "I", "rate": "0.4 * b * V1 * mix(I) / N"}},
    "vaccination": [{"from": "S", "to": "V1"}, {"dose": 2, "from": "V1", "to": "V2"}],
}
WANING = SIR | {
    "flows": SIR["flows"]
    | {"loss": {"from": "M", "to": "S", "rate": "M / 50"}, "death": {"from": "I", "rate": "I / 20"}}
}
TWO_VACCINES = {"a": TWO_DOSES, "b": {"efficacy": {"young": 0.7, "old": 0.6}, "delay": 9}}
UNCERTAIN = {"a": TWO_DOSES | {"efficacy": ["beta(5, 5)", 0.9]}, "b": {"efficacy": 0.7, "delay": 9}}
BETWEEN = {"a": {"interval": [14, 28], "delay": 5}, "b": {"doses": 1, "delay": 9}}
KINDS = {
    "two vaccines": {"vaccines": TWO_VACCINES},
    "to the susceptible": {"vaccines": TWO_VACCINES, "vaccine": {"reach": "susceptible"}},
    "an uncertain efficacy": {"vaccines": UNCERTAIN},
    "compartments": {"vaccines": BETWEEN, "model": STAGED},
    "waning": {"vaccines": TWO_VACCINES, "model": WANING},
    "levers, and peaks by region": {
        "overrides": {"model.flows.inf.rate": "(1 - masks) * b * S * mix(contact * I) / N"},
        "parameters": {"contact": 1},
        "levers": {
            "masks": {"high": 0.3, "by": []},
            "contact": {"low": 0.5, "high": 1, "by": ["region", "group"]},
        },
        "objective": {"regional": True},
    },
}


def small_plan(problem, rng):
    """A first dose of `a`, its second two weeks later, and the dose of `b`, in each stratum."""
    plan = rng.uniform(20, 120, problem.constraints.shape)
    if len(problem.dosing.shots) == 3:
        plan[:, 1::3] = (
            0.8 * np.roll(plan[:, ::3], 14, axis=0) * (np.arange(len(plan)) >= 14)[:, None]
        )
    return plan


@pytest.mark.parametrize("scenarios", [1, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_the_gradient_is_that_of_finite_differences(kind, scenarios):
    rng, problem = np.random.default_rng(0), campaign(**KINDS[kind])._reader.problem
    names = ["b", *(["a_efficacy_1"] if "uncertain" in kind else [])]
    points = rng.uniform([0.1, 0.4], [0.13, 0.6], (scenarios, 2))[:, : len(names)]
    simulator = KernelSimulator(problem.simulation(layout_of(*names), Solver("float64", 1)))
    plan = small_plan(problem, rng)
    _, gradient = simulator.gradients(
        simulator.controls(plan[None]), points, np.ones((1, scenarios))
    )
    gradient = problem.dosing.pull_back(plan[None], gradient)[0]
    for column in range(plan.shape[1]):
        change = np.zeros(plan.shape)
        change[:, column] = 1e-4 * rng.random(len(plan)) * plan[:, column]
        up, down = simulator.outcomes(simulator.controls(plan + [change, -change]), points).sum(
            axis=1
        )
        assert up < down and (gradient * change).sum() == pytest.approx((up - down) / 2, rel=1e-4)


def so_far(doses, delay):
    """By the start of each of the study's 91 days, for doses from day 5 on."""
    return np.pad(doses, [(6 + delay, 90), (0, 0)]).cumsum(axis=0)[:91]


def solved(kind, b=0.0, **others):
    problem = campaign(**KINDS[kind])._reader.problem
    plan = small_plan(problem, np.random.default_rng(1))
    solve = EpidemicSolver(problem, layout_of("b", *others))
    return plan, solve(plan, np.array([[b, *others.values()]]), 2).states[0]


def test_without_infection_just_those_whom_each_dose_protects_become_immune():
    for kind, others, of_b in [
        ("two vaccines", {}, np.array([0.7, 0.6, 0.7, 0.6])),
        ("an uncertain efficacy", {"a_efficacy_1": 0.5}, 0.7),
    ]:
        plan, states = solved(kind, **others)
        first, second, other = (so_far(plan[:, at::3], delay) for at, delay in enumerate([5, 5, 9]))
        protected = 0.5 * first + 0.4 * second + of_b * other
        np.testing.assert_allclose(states[:, 3], 0.999 * protected, rtol=1e-6, atol=1e-6)


def test_without_infection_each_compartment_holds_those_with_that_many_doses():
    plan, states = solved("compartments")
    first, second, other = (so_far(plan[:, at::3], delay) for at, delay in enumerate([5, 5, 9]))
    np.testing.assert_allclose(states[:, 1], 0.999 * (first + other - second), rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(states[:, 2], 0.999 * second, rtol=1e-6, atol=1e-6)


def test_doses_in_compartments_reach_the_infected_too():
    """Person by person: doses go to people at random, and infection is a constant hazard."""
    rng, people, hazard = np.random.default_rng(0), 400_000, 0.02
    flows = {
        "inf": {"from": "S", "to": "I", "rate": f"{hazard} * S + 0 * b"},
        "leak": {"from": "V1", "to": "I", "rate": f"0.4 * {hazard} * V1"},
    }
    study = campaign(
        model=STAGED | {"flows": flows, "initial": {"S": "rest"}},
        regions={"population": {"A": {"all ages": people}}},
        contacts={},
        vaccine={"interval": [10, 10]},
    )
    plan = np.zeros((42, 2))
    plan[:30, 0] = plan[10:40, 1] = 8000
    first = np.r_[rng.uniform(5, 35, 240_000), np.full(160_000, np.inf)]
    second = np.full(people, np.inf)
    for day in np.arange(15, 45, 0.25):  # to any who have had just one
        waiting = np.flatnonzero((first < day) & (second == np.inf))
        second[rng.choice(waiting, 2000, replace=False)] = day + 0.125
    exposure = np.minimum(first, 90) + 0.4 * (np.minimum(second, 90) - np.minimum(first, 90))
    infected = np.sum(rng.exponential(1 / hazard, people) < exposure)
    problem = study._reader.problem
    states = EpidemicSolver(problem, layout_of("b"))(plan, np.ones((1, 1)), 2).states[0, -1, :, 0]
    assert states[3] == pytest.approx(infected, rel=0.004)
    assert states.sum() == pytest.approx(people) and states.min() > -1e-6


def test_a_peak_by_region_is_that_of_the_sum_of_its_groups():
    problem = campaign(objective={"regional": True})._reader.problem
    points, plan = np.linspace(0.1, 0.2, 5)[:, None], problem.pro_rata
    ill = EpidemicSolver(problem, layout_of("b"))(plan, points, 1).objective
    by_region = ill.reshape(5, -1, 2, 2).sum(axis=-1).max(axis=1).sum(axis=1)
    summed = replace(problem, objective=replace(problem.objective, regional=False))
    for own, expected in ((problem, by_region), (summed, ill.sum(axis=-1).max(axis=1))):
        simulator = KernelSimulator(own.simulation(layout_of("b"), Solver("float64", 1)))
        for count in (1, 5):
            found = simulator.outcomes(simulator.controls(plan[None]), points[:count])[0]
            np.testing.assert_allclose(found, expected[:count], rtol=1e-10)
