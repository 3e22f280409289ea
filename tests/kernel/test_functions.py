"""Every function of the language, of every kind of argument, in every use of a kernel."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import expit

from raysched.inference.matching.matching_fit import fit_matching
from raysched.inference.posterior.ode_fit import OdePosterior
from raysched.inference.posterior.transform import Transform
from raysched.kernel.simulator import KernelSimulator
from raysched.model.functions import CALLABLE
from raysched.planning.problem import Solver
from tests.support import layout_of, objective_of, read_study, sir_study

FUNCTIONS = {
    "exp(-{})": lambda x: np.exp(-x),
    "log(1 + {})": np.log1p,
    "sqrt(1 + {})": lambda x: np.sqrt(1 + x),
    "sin({})": np.sin,
    "cos({})": np.cos,
    "logistic({} - 1)": lambda x: expit(x - 1),
    "min({}, 2)": lambda x: np.minimum(x, 2),
    "max(1, {})": lambda x: np.maximum(1, x),
    "(1 + {})^0.7": lambda x: (1 + x) ** 0.7,
    "0.8^{}": lambda x: 0.8**x,
}
# A state, an unknown and a known parameter, time, a number, and one that only the kernel sees.
ARGUMENTS = ("X", "a", "known", "t", "0.4", "ramp")
WEIGHTS = np.random.default_rng(0).uniform(-0.02, 0.02, (len(FUNCTIONS), len(ARGUMENTS))).round(4)
TIMES = np.arange(1, 9) / 2


def slope(t, x, a):
    arguments = (x, a, 0.3, t, 0.4, 1)
    terms = [[function(each) for each in arguments] for function in FUNCTIONS.values()]
    return 0.1 + (WEIGHTS * terms).sum()


def by_scipy(a, doses=(0, 0, 0, 0)):
    """X at TIMES. A dose takes a hundredth from it."""
    x = [0.3]
    for end in TIMES:
        dose = doses[int(end - 0.5)] / 100
        piece = solve_ivp(
            lambda t, y, dose=dose: slope(t, y[0], a) - dose, (end - 0.5, end), x[-1:], rtol=1e-11, atol=1e-12
        )  # fmt: skip
        x.append(piece.y[0, -1])
    return np.array(x[1:])


@pytest.fixture(scope="module")
def study():
    terms = [
        f"{weight} * {function.format(argument)}"
        for function, row in zip(FUNCTIONS, WEIGHTS, strict=True)
        for argument, weight in zip(ARGUMENTS, row, strict=True)
    ]
    model = {
        "compartments": ["X"],
        "parameters": {"a": "uniform(0, 3)", "known": 0.3},
        "derivatives": {"X": f"0.1 + {' + '.join(terms)} - vaccination"},
        "vaccination": {"from": "X"},
        "initial": {"X": 0.3},
        "objective": "X",
    }
    seen = {
        "times": TIMES.tolist(),
        "values": by_scipy(1.5).tolist(),
        "noise": "normal",
        "sd": 0.01,
    }
    return read_study(
        None,
        model=model,
        days=4,
        regions={"population": {"A": 1}},
        data={"series": {"x": {"observes": "X", **seen}}},
        inference={"mismatch": 0.1, "starts": 1},
        vaccine={"efficacy": 0.01, "reach": "susceptible"},
        budget={"first": 0, "last": 3, "daily": 5},
        objective={"first": 3, "measure": "excess", "capacity": 0},
    )


def test_no_function_is_left_out():
    assert {text.partition("(")[0] for text in FUNCTIONS} >= CALLABLE.keys() - {"mix"}


@pytest.mark.parametrize(("precision", "tolerance"), [("float64", 1e-6), ("float32", 1e-4)])
def test_simulation_and_adjoint(study, precision, tolerance):
    rng = np.random.default_rng(1)
    simulator = KernelSimulator(study.problem.simulation(layout_of("a"), Solver(precision, 16)))
    plan, change = rng.uniform(0, 5, (1, 4, 1)), rng.normal(0, 1e-3, 4)
    for count in (1, 5):  # the general path, and the unrolled one
        scenarios = rng.uniform(0, 3, (count, 1))
        expected = np.array(
            [
                [by_scipy(a, plan.ravel() + sign * change)[[5, 7]].sum() for (a,) in scenarios]
                for sign in (0, 1, -1)
            ]
        )
        controls = simulator.controls(plan)
        assert simulator.outcomes(controls, scenarios)[0] == pytest.approx(expected[0], tolerance)
        gradient = simulator.gradients(controls, scenarios, np.ones((1, count)))[1]
        found = simulator.simulation.dosing.pull_back(plan, gradient).ravel() @ change
        assert found == pytest.approx((expected[1] - expected[2]).sum() / 2, 10 * tolerance)


def test_the_exact_density(study):
    joint, transform = study.joint, Transform(study.joint.layout)
    density = OdePosterior(joint, transform, steps=16).density(jacobian=False).load()

    def expected(position):
        return stats.norm.logpdf(
            joint.observations.series[0].value, by_scipy(3 * expit(position)), 0.01
        ).sum()

    values = np.random.default_rng(2).uniform(0, 3, (4, 1))
    positions = transform.positions(values)
    offsets = []
    for position in positions:
        value, gradient = density(position)
        offsets.append(value - expected(position[0]))
        rise = (expected(position[0] + 1e-4) - expected(position[0] - 1e-4)) / 2e-4
        assert gradient[0] == pytest.approx(rise, rel=1e-3)
    assert np.ptp(offsets) < 1e-3


def test_the_gradient_matching_density(study):
    rng, seen = np.random.default_rng(3), study.joint.observations.series[0].value
    matching = fit_matching(study.joint, np.array([[1.0]]), study.settings.inference)[0]
    (process,) = matching.processes
    root, to_slope, residual = process.whitened(TIMES)

    def expected(position):
        a, z = 3 * expit(position[0]), position[1:]
        x = process.mean + process.sd * root @ z
        slopes = np.array([slope(t, each, a) for t, each in zip(TIMES, x, strict=True)])
        matched = stats.multivariate_normal(to_slope @ z, residual + 0.1 * np.eye(len(z)))
        fitted = stats.norm.logpdf(seen, x, 0.01).sum()
        return stats.norm.logpdf(z).sum() + fitted + matched.logpdf(slopes / process.sd)

    density, offsets = matching.density(jacobian=False).load(), []
    for position in rng.normal(0, 0.02, (4, 1 + len(TIMES))) + 0.1 * np.eye(1, 1 + len(TIMES)):
        value, gradient = density(position)
        offsets.append(value - expected(position))
        change = 1e-6 * rng.normal(size=len(position))
        rise = (expected(position + change) - expected(position - change)) / 2
        assert gradient @ change == pytest.approx(rise, rel=1e-5)
    assert np.ptp(offsets) < 1e-6


@pytest.mark.parametrize(
    ("contact", "peak"), [("1 - 0.5 * logistic(t - 20)", 16_624), ("exp(-t / 100)", 15_749)]
)
def test_contact_that_falls_with_time_gives_the_peak_that_scipy_finds(contact, peak):
    study = sir_study({"model.flows.inf.rate": f"b * ({contact}) * S * I / N"})
    assert objective_of(study, b=0.5) == pytest.approx(peak, abs=2)
