from dataclasses import replace

import numpy as np
import pytest

from raysched.errors import RunError
from raysched.kernel.simulator import KernelSimulator
from raysched.planning.accuracy import choose_solver
from raysched.planning.problem import EpidemicSolver, Solver
from tests.support import (
    KNOWN,
    layout_of,
    objective_of,
    read_study,
    reference,
    scipy_states,
    sir_study,
)

MODELS = ["sir", "seir", "sepihr", "waning", "leaky", "ages"]
LAYOUT = layout_of("alpha", "beta", "gamma", "gamma1", "delta1", "gamma2")
SCENARIO = np.array([[0.7, 0.3, 0.15, 0.15, 0.01, 0.1]])


def small_problem(model, reach, regions=7, **settings):
    """Seven regions are too many to unroll, so this takes the path with sparse mixing."""
    rng = np.random.default_rng(0)
    names = [f"r{k}" for k in range(regions)]
    weights = np.eye(regions) + 0.05 * rng.random((regions, regions)) * (
        rng.random((regions, regions)) < 0.5
    )
    return read_study(
        None,
        model=model,
        days=45,
        regions={
            "population": dict(zip(names, rng.uniform(5e4, 2e5, regions).tolist(), strict=True))
        },
        mobility={
            "matrix": {
                a: dict(zip(names, row, strict=True))
                for a, row in zip(names, weights.tolist(), strict=True)
            }
        },
        vaccine={"efficacy": 0.9, "reach": reach},
        budget={"first": 4, "last": 13, "daily": 1e6},
        **settings,
    ).problem


def check_gradient(simulator, plan, scenarios, softness=0.0):
    weights = np.full((3, len(scenarios)), 1 / len(scenarios))
    direction = np.random.default_rng(1).normal(size=plan.shape)
    plans = np.array([plan, plan + 0.01 * direction, plan - 0.01 * direction])
    outcomes, gradients = simulator.gradients(
        simulator.controls(plans), scenarios, weights, softness
    )
    slope = (simulator.simulation.dosing.pull_back(plans, gradients)[0] * direction).sum()
    assert slope != 0
    assert slope == pytest.approx((outcomes[1] - outcomes[2]).mean() / 0.02, rel=1e-5)
    return outcomes[0]


@pytest.mark.parametrize("reach", ["susceptible", "everyone"])
@pytest.mark.parametrize("model", MODELS)
def test_outcomes_agree_with_scipy_and_gradients_with_finite_differences(model, reach):
    problem = small_problem(model, reach)
    plan = np.random.default_rng(0).uniform(0, 1500, (10, 7))
    simulator = KernelSimulator(problem.simulation(LAYOUT, Solver("float64", 8)))
    states = scipy_states(model, problem, SCENARIO[0, :3], plan)
    peak = (
        states[:, problem.dynamics.model.compartments.index(str(problem.objective.expression))]
        .sum(axis=1)
        .max()
    )
    for count in (1, 21):  # regions as lanes; then scenarios as lanes, with a tile left part empty
        scenarios = SCENARIO * np.linspace(1, 1.2, count)[:, None]
        outcomes = simulator.outcomes(simulator.controls(plan[None]), scenarios)[0]
        # SciPy's version knows no pools, which matter little so soon; test_pools.py checks those.
        assert outcomes[0] == pytest.approx(peak, rel=1e-4 if problem.dosing.has_pools else 1e-6)
        assert check_gradient(simulator, plan, scenarios) == pytest.approx(outcomes, rel=1e-12)


@pytest.mark.parametrize(
    ("objective", "by_hand"),
    [
        ({"first": 35}, lambda x: x[35:, 2].sum(axis=1).max()),
        ({"regional": True}, lambda x: x[:, 2].max(axis=0).sum()),
        (
            {"measure": "excess", "capacity": 5e4},
            lambda x: np.maximum(x[:, 2].sum(axis=1) - 5e4, 0).sum(),
        ),
        (
            {"measure": "excess", "capacity": 9e3, "regional": True},
            lambda x: np.maximum(x[:, 2] - 9e3, 0).sum(),
        ),
        ({"measure": "total", "of": "R", "first": 9}, lambda x: (x[-1, 3] - x[9, 3]).sum()),
        ({"measure": "total", "of": "infection"}, lambda x: (x[-1, 1:4] - x[0, 1:4]).sum()),
    ],
)
def test_every_measure(objective, by_hand):
    problem = small_problem("seir", "everyone", objective=objective)
    plan = np.full((10, 7), 900.0)
    simulator = KernelSimulator(problem.simulation(LAYOUT, Solver("float64", 8)))
    expected = by_hand(scipy_states("seir", problem, SCENARIO[0, :3], plan))
    for count in (1, 5):
        scenarios = SCENARIO.repeat(count, axis=0)
        assert check_gradient(simulator, plan, scenarios) == pytest.approx(expected, rel=1e-6)
    check_gradient(simulator, plan, SCENARIO, softness=500)


def test_a_flow_is_measured_with_the_parameters_and_the_doses_of_its_own_day():
    changing = {"b": {"prior": "uniform(0, 2)", "changes": [20]}}
    study = sir_study(parameters=changing, objective={"of": "inf", "first": 20})
    assert objective_of(study, b=0.5, b_from_20=0.1) == pytest.approx(1164, abs=1)  # by SciPy
    doses = np.arange(100.0, 0, -10)[:, None]
    study = sir_study(
        vaccine={"reach": "susceptible"}, objective={"of": "vaccination", "first": 12}
    )
    assert objective_of(study, "given", doses, b=0.3) == pytest.approx(doses[2, 0])


@pytest.mark.parametrize("first", [0, 13])
def test_the_gradient_of_a_flow_that_the_days_doses_enter(first):
    objective = {
        "of": "infection + vaccination",
        "first": first,
        "measure": "excess",
        "capacity": 1,
    }
    problem = small_problem("seir", "everyone", objective=objective)
    simulator = KernelSimulator(problem.simulation(LAYOUT, Solver("float64", 2)))
    plan = np.random.default_rng(0).uniform(0, 1500, (10, 7))
    daily = EpidemicSolver(problem, LAYOUT)(plan, SCENARIO, 2).objective[0, first:].sum(axis=1)
    assert check_gradient(simulator, plan, SCENARIO) == pytest.approx(
        np.maximum(daily - 1, 0).sum()
    )


def test_unrolled_regions_give_the_same_outcomes_and_exact_gradients():
    model = {
        "compartments": ["S", "E", "I"],
        "parameters": dict.fromkeys(["alpha", "beta", "gamma"], "uniform(0, 2)"),
        "flows": {
            "infection": {
                "from": "S",
                "to": "E",
                "rate": "alpha * (1 + sin(t) / 3) * S * (mix(I * S / N) + mix(beta * E)) / N",
            },
            "progression": {"from": "E", "to": "I", "rate": "beta * E"},
            "recovery": {"from": "I", "rate": "gamma * I"},
        },
        "vaccination": {"from": "S"},
        "initial": {"E": "0.001 * N", "S": "rest"},
        "objective": "I",
    }
    simulator = KernelSimulator(
        small_problem(model, "everyone", 3).simulation(LAYOUT, Solver("float64", 2))
    )
    mobility = simulator.simulation.factors[0].toarray()
    assert simulator.simulation.program.unrolled and (mobility != mobility.T).any()
    plan = np.random.default_rng(0).uniform(0, 1500, (10, 3))
    scenarios = SCENARIO * np.linspace(1, 1.2, 5)[:, None]
    # A single scenario takes the general path.
    singly = [simulator.outcomes(simulator.controls(plan[None]), x[None]) for x in scenarios]
    assert check_gradient(simulator, plan, scenarios) == pytest.approx(np.ravel(singly), rel=1e-12)


def test_the_solver_is_of_fourth_order():
    problem = small_problem("seir", "everyone")
    plan = np.full((1, 10, 7), 900.0)
    solvers = [
        KernelSimulator(problem.simulation(LAYOUT, Solver("float64", steps)))
        for steps in (2, 4, 64)
    ]
    coarse, fine, exact = (each.outcomes(each.controls(plan), SCENARIO)[0, 0] for each in solvers)
    assert (coarse - exact) / (fine - exact) == pytest.approx(16, rel=0.2)


@pytest.mark.parametrize("name", KNOWN)
def test_reference_values(name):
    study, scorer = reference(name)
    plans = np.array([study.problem.no_doses, study.problem.no_doses + 8000])
    assert scorer.score(plans) == pytest.approx(
        [KNOWN[name]["no_doses"], KNOWN[name]["equal_doses"]], rel=2e-5
    )


@pytest.mark.parametrize("reach", ["susceptible", "everyone"])
def test_people_are_conserved_and_never_negative_whatever_the_doses(reach):
    problem = small_problem("seir", reach)
    rng = np.random.default_rng(0)
    solve = EpidemicSolver(problem, LAYOUT)
    for most in (1e3, 3e4, 1e7):
        states = solve(rng.uniform(0, most, (10, 7)), rng.uniform(0.05, 1, (20, 6)), 2).states
        assert states.min() >= 0
        assert np.allclose(states.sum(axis=2), problem.dynamics.strata.population, rtol=1e-12)


def test_read_only_arrays_work():
    study, scorer = reference()
    points = study.given_scenarios.points.copy()
    plans = study.problem.pro_rata[None].copy()
    expected = scorer.outcomes(plans)
    simulator = KernelSimulator(scorer.simulation)
    points.flags.writeable = plans.flags.writeable = False
    assert (simulator.outcomes(simulator.controls(plans), points) == expected).all()


def test_a_fast_scenario_gets_smaller_steps_and_a_hopeless_one_is_named():
    study, scorer = reference()
    sets, rng = study.given_scenarios, np.random.default_rng(0)
    fast = replace(sets, points=sets.points.copy())
    fast.points[77, :3] = 6, 2, 1
    arguments = study.problem, fast, study.settings.solver, rng
    assert choose_solver(*arguments).steps > scorer.simulation.horizon.steps
    fast.points[77, 0] = 1e9
    with pytest.raises(RunError, match=r"scenario 78 \(alpha=1e\+09"):
        choose_solver(*arguments)
    fast = replace(fast, points=np.where(fast.points == 1e9, 1e30, fast.points))
    with pytest.raises(RunError, match=r"scenario 78 .* is not finite"):
        scorer.on(fast).score(study.problem.pro_rata[None])
