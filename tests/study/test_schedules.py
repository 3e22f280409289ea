from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import raysched
from raysched.kernel.simulator import KernelSimulator
from raysched.planning.problem import Solver
from tests.support import SIR, layout_of, objective_of, read_study, sir_study

TWO = {"population": {"A": 100_000, "B": 100_000}}


def by_scipy(b, g, seeds=lambda day: 0, start=100):
    """S and I by day, for functions of the day."""
    x = [np.array([1e5 - start, start])]
    for day in range(100):

        def rates(t, y, day=day):
            new = b(day) * y[0] * y[1] / 1e5 + seeds(day) * y[0] / 1e5
            return -new, new - g(day) * y[1]

        x.append(solve_ivp(rates, (0, 1), x[-1], rtol=1e-10, atol=1e-10).y[:, -1])
    return np.array(x).T


@pytest.mark.parametrize(
    "g",
    [
        {"value": 0.2, "schedule": {20: 0.3}},
        {"value": 0.2, "changes": {20: 0.3}},
        {"schedule": {"2025-01-21": "0.6 / 2"}},
        {"value": 9, "schedule": {-8: 1, -3: 0.2, 20: {"A": 0.3}, 5000: 7}},
        {"schedule": {"path": "by_day.csv"}},
        {"schedule": {"path": "by_date.csv", "value": "rate"}},
        {"schedule": {"path": "wide.csv"}},
    ],
)
def test_a_parameter_takes_known_values_from_given_days_on(g):
    Path("by_day.csv").write_text("day,value\n20,0.3\n")
    Path("by_date.csv").write_text(
        "date,region,rate\n2024-12-01,A,0.2\n2025-01-21,a,0.3\n2025-01-22,A,\n"
    )
    Path("wide.csv").write_text("date,A,Elsewhere\n2025-01-21,0.3,5\n")
    study = sir_study(start="2025-01-01", parameters={"g": g})
    peak = by_scipy(lambda day: 0.5, lambda day: 0.2 if day < 20 else 0.3)[1].max()
    assert objective_of(study, b=0.5) == pytest.approx(peak, rel=1e-4)


def test_a_weeks_value_holds_from_its_first_day():
    Path("weeks.csv").write_text("date,value\n2025-W04,0.3\n")
    study = read_study(
        "quick", start="2025-01-06", parameters={"gamma": {"schedule": {"path": "weeks.csv"}}}
    )
    assert study.dynamics.inputs["gamma"].days.tolist() == [0, 14]


def test_cases_are_seeded_on_a_date_in_one_region():
    study = sir_study(
        {"model.flows.arrive": {"from": "S", "to": "I", "rate": "imports * S / N"}},
        regions=TWO,
        initial={"I": 0},
        parameters={"imports": {"value": 0, "schedule": {30: {"B": 5}, 31: 0}}},
    )
    peak = by_scipy(lambda day: 0.5, lambda day: 0.2, lambda day: 5 * (day == 30), start=0)[1].max()
    assert objective_of(study, b=0.5) == pytest.approx(peak, rel=1e-4)


@pytest.mark.parametrize("method", ["ode", "fgpgm"])
def test_a_fit_allows_for_a_known_lockdown_and_infers_what_follows(method):
    susceptible = by_scipy(
        lambda day: 0.5 if day < 10 else 0.1 if day < 20 else 0.4, lambda day: 0.2
    )[0]
    cases = {"observes": "inf", "times": range(1, 31), "values": -np.diff(susceptible[:31]).round()}
    study = sir_study(
        parameters={"b": {"schedule": {10: 0.1}, "changes": [20]}},
        data={"series": {"cases": cases}},
        inference={"method": method, "draws": 400, "warmup": 200},
    )
    found = study.infer().summary["parameters"]
    assert [found[name]["mean"] for name in ("b", "b_from_20")] == pytest.approx(
        [0.5, 0.4], abs=0.005
    )


@pytest.mark.parametrize("count", [1, 5], ids=["general", "unrolled"])
def test_the_gradient_goes_back_through_a_schedule(count):
    schedule = {day: 0.15 + day % 3 / 20 for day in range(2, 40)}
    settings = {"days": 50, "budget": {"first": 5, "last": 14, "daily": 900}}
    problem = read_study(
        None, model=SIR, regions=TWO, parameters={"g": {"schedule": schedule}}, **settings
    ).problem
    simulator = KernelSimulator(problem.simulation(layout_of("b"), Solver("float64", 2)))
    rng, scenarios = np.random.default_rng(0), np.linspace(0.4, 0.6, count)[:, None]
    plan, change = rng.uniform(0, 400, (10, 2)), rng.normal(0, 0.01, (10, 2))
    plans = np.array([plan + change, plan, plan - change])
    outcomes, gradients = simulator.gradients(
        simulator.controls(plans), scenarios, np.ones((3, count))
    )
    np.testing.assert_allclose(outcomes, simulator.outcomes(simulator.controls(plans), scenarios))
    slope = (problem.dosing.pull_back(plans, gradients)[1] * change).sum()
    assert slope == pytest.approx((outcomes[0] - outcomes[2]).sum() / 2, rel=1e-5)


def test_a_schedule_after_the_data_reuses_the_posterior(cli):
    words = ["infer", "experiment=boarding_school", "backend=serial", "inference=nlls", "out=o"]
    for value in (0.5, 1):
        cli(*words, f"parameters.alpha={{prior:'normal(2,1,low=0)',schedule:{{20:{value}}}}}")
    assert len(list(Path("o/.raysched").glob("infer-*.npz"))) == 1


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"g": {"schedule": {"2025-03-01": 1}}}, "set `start`"),
        ({"g": {"schedule": {5: "uniform(0, 1)"}}}, "unknown function"),
        ({"g": {"schedule": {5: {"C": 1}}}}, "unknown region 'C'"),
        ({"g": {"schedule": {5: [1]}}}, "schedule.5: expected"),
        ({"g": {"schedule": {"path": "none.csv", "vaule": "x"}}}, "Did you mean 'value'"),
        ({"g": {"changes": [5]}}, "give a `schedule`"),
        ({"b": {"schedule": {5: 1}, "changes": [5]}}, "on day 5 this both"),
        ({"new": {"schedule": {0: {"A": 1}}}}, "nothing for B on day 0"),
    ],
)
def test_a_wrong_schedule_is_named(parameters, message):
    with pytest.raises(raysched.InputError, match=message):
        sir_study(regions=TWO, parameters=parameters)
