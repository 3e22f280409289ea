"""Efficacy by region, and with a prior."""

from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched.kernel.simulator import KernelSimulator
from raysched.planning.problem import Solver
from tests.support import SIR, layout_of, objective_of, read_study, sir_study

TWO = {"population": {"A": 10_000, "B": 30_000}}
CAMPAIGN = {"regions": TWO, "budget": {"first": 1, "last": 10, "daily": 2000}, "initial": {"I": 0}}


@pytest.mark.parametrize("reach", ["everyone", "susceptible"])
@pytest.mark.parametrize(
    ("efficacy", "scenario"),
    [
        ({"A": 0.9, "B": 0.5}, {}),
        ("tabled", {}),
        ("beta(8, 2)", {"efficacy[A]": 0.9, "efficacy[B]": 0.5}),
    ],
)
def test_each_region_gains_its_efficacy_times_its_doses(reach, efficacy, scenario):
    parameters = {"tabled": {"value": {"A": 0.9, "B": 0.5}}} if efficacy == "tabled" else {}
    vaccine = {"efficacy": efficacy, "reach": reach}
    study = sir_study(vaccine=vaccine, parameters=parameters, objective={"of": "M"}, **CAMPAIGN)
    immune = objective_of(study, "pro_rata", b=0, **scenario)
    assert immune == pytest.approx(0.9 * 5000 + 0.5 * 15_000, rel=1e-5)


@pytest.mark.parametrize("efficacy", [0, 0.6, 1])
def test_an_uncertain_efficacy_is_right_also_when_everybody_is_dosed_at_once(efficacy):
    settings = CAMPAIGN | {"budget": {"first": 1, "last": 1, "daily": 40_000}}
    study = sir_study(vaccine={"efficacy": "uniform(0, 1)"}, objective={"of": "M"}, **settings)
    immune = objective_of(study, "pro_rata", b=0, efficacy=efficacy)
    assert immune == pytest.approx(40_000 * efficacy, abs=1)


@pytest.mark.parametrize("reach", ["everyone", "susceptible"])
def test_each_scenario_has_the_outcome_and_the_gradient_of_its_own_efficacy(reach):
    def solve(efficacy, layout, scenarios):
        settings = {"model": SIR, "regions": TWO, "budget": CAMPAIGN["budget"]}
        problem = read_study(
            None, vaccine={"efficacy": efficacy, "reach": reach}, **settings
        ).problem
        simulator = KernelSimulator(problem.simulation(layout, Solver("float64", 1)))
        weights = np.ones((1, len(scenarios)))
        outcomes, gradient = simulator.gradients(simulator.controls(plan), scenarios, weights)
        return outcomes[0], problem.dosing.pull_back(plan, gradient)

    plan, efficacies = np.random.default_rng(0).uniform(0, 700, (1, 10, 2)), [0.1, 0.5, 0.7, 0.95]
    outcomes, gradient = solve(
        "beta(2, 2)", layout_of("b", "efficacy"), np.c_[[0.6] * 4, efficacies]
    )
    singly = [solve(each, layout_of("b"), np.array([[0.6]])) for each in efficacies]
    np.testing.assert_allclose(outcomes, [each[0][0] for each in singly], rtol=1e-7)
    np.testing.assert_allclose(gradient, sum(each[1] for each in singly), rtol=1e-6)


def test_a_prior_reaches_the_scenarios_and_a_finished_set_gets_its_quantiles():
    settings = {"backend": "serial", "inference.draws": 2000, "vaccine.efficacy": "beta(6, 2)"}
    study = raysched.load_study("boarding_school", settings | {"scenarios.k": 200}, progress=False)
    posterior = study.infer()
    assert not posterior.summary["warnings"]
    points = study.reduce(posterior).points.to_pydict()
    assert np.average(points["efficacy"], weights=points["weight"]) == pytest.approx(
        0.75, abs=0.015
    )
    variance = np.cov(points["efficacy"], aweights=points["weight"])
    assert np.sqrt(variance) == pytest.approx(0.144, rel=0.1)
    study = sir_study(vaccine={"efficacy": "beta(6, 2)"}, objective={"of": "M"}, **CAMPAIGN)
    assert objective_of(study, "pro_rata", b=0) == pytest.approx(0.75 * 20_000, rel=0.005)


def test_doses_already_given_tell_about_the_efficacy():
    Path("given.csv").write_text("day,region,doses\n2,A,30000\n")
    series = {
        "observes": "S",
        "noise": "normal",
        "sd": 50,
        "times": [1, 5],
        "values": [1e5, 79_000],
    }
    study = sir_study(
        parameters={"b": 0},
        initial={"I": 0},
        vaccine={"efficacy": "uniform(0, 1)"},
        budget={"first": 10, "last": 19, "daily": 9, "locked": {"path": "given.csv", "last": 9}},
        data={"series": {"s": series}},
    )
    found = study.infer().summary["parameters"]["efficacy"]
    assert (found["mean"], found["sd"]) == pytest.approx((0.7, 50 / 30_000), rel=0.05)


@pytest.mark.parametrize(
    ("efficacy", "message"),
    [
        (1.5, "less than or equal to 1"),
        ({"A": 0.5}, "'B' is missing"),
        ("normal(0.8, 0.1)", "from 0 to 1"),
        ("b", "from 0 to 1"),
        ("gg", "Did you mean 'g'"),
    ],
)
def test_an_impossible_efficacy_is_refused(efficacy, message):
    with pytest.raises(raysched.InputError, match=f"vaccine.efficacy: .*{message}"):
        sir_study(regions=TWO, vaccine={"efficacy": efficacy})


def test_a_scenario_with_an_impossible_efficacy_is_refused():
    with pytest.raises(raysched.InputError, match="has the value 80"):
        objective_of(sir_study(vaccine={"efficacy": "beta(8, 2)"}), b=0.3, efficacy=80)
