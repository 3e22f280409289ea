"""What several test files share, and the SciPy versions of the models."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import raysched
from raysched.arrays import generator
from raysched.context import Context, SerialBackend
from raysched.model.variables import Layout, Variable
from raysched.planning.accuracy import choose_solver
from raysched.planning.scorer import Scorer
from raysched.progress import Reporter
from raysched.scenarios.shard import SerialPool
from raysched.study.config.composition import compose_study
from raysched.study.config.sources import packaged
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import origin_days, read_past_days

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
SHARED = ROOT.parent / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the public data are absent")
KNOWN = json.loads((REFERENCE / "values.json").read_text())
CONTEXT = Context(SerialBackend(), seed=0)
# Arguments for a run that needs no inference.
SMALL = [
    "experiment=seir_k3",
    f"scenarios.path={REFERENCE / 'seir_k3.csv'}",
    "backend=serial",
    "optimizer=gradient",
    "optimizer.starts=2",
]


def read_study(experiment, **settings):
    """A packaged experiment with other settings or, given None, a study of those alone."""
    base = packaged("experiment", experiment) if experiment else {}
    return StudyReader(compose_study(base, [settings]), Reporter())


def read_origins(study):
    """What its model knew on each day of a study's backtest."""
    return [day.origin for day in read_past_days(study, origin_days(study))]


def layout_of(*names):
    """Of variables that are shared by all regions."""
    return Layout(tuple(map(Variable, names)))


def reference(name="seir_k3", **settings):
    """A reference set's study, and a scorer for it."""
    path = str(REFERENCE / f"{name}.csv")
    study = read_study(KNOWN[name]["experiment"], scenarios={"path": path}, **settings)
    problem, futures = study.problem, study.given_scenarios
    solver = choose_solver(problem, futures, study.settings.solver, generator(0, "test"))
    simulation = problem.simulation(futures.layout, solver)
    return study, Scorer(SerialPool(), simulation, futures, problem.objective.risk)


def summary_of(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def rates(model, x, a, b, g, u, w, mix, n):
    """Each model's derivatives, written out from its description. The last is the vaccinated."""
    s = x[0]
    if model == "sir":
        new = u * a * (s - w) * mix(x[1]) / n
        return [-new - w, new - g * x[1], g * x[1], w]
    if model == "sepihr":
        _, e, p, i, h, *_ = x
        new = u * a * (s - w) * mix(i) / n
        ward = 0.002 * (p + i) - 0.06 * h
        return [
            -new - w,
            new - (b + 0.01) * e,
            0.01 * e - 0.102 * p,
            b * e - (g + 0.002) * i,
            ward,
            0.1 * p + g * i + 0.06 * h,
            w,
        ]
    if model == "leaky":
        _, v, e, silent, i, _ = x
        force = u * a * mix(i + 0.5 * silent) / n
        new, through = force * (s - w), 0.3 * force * v
        return [
            -new - w,
            w - through,
            new + through - b * e,
            0.35 * b * e - g * silent,
            0.65 * b * e - g * i,
            g * (i + silent),
        ]
    e, i = x[1:3]
    if model == "waning":
        new = u * a * (s - w) * mix(i) / (n - x[4])
        lost = (x[3] / 180, x[5] / 240)
        return [
            sum(lost) - new - w,
            new - b * e,
            b * e - g * i,
            0.995 * g * i - lost[0],
            0.005 * g * i,
            w - lost[1],
        ]
    if model == "ages":
        new = u * a * (s - w) * mix(i / n)
        return [
            -new - w,
            new - b * e,
            b * e - g * i,
            0.02 * g * i - x[3] / 8,
            0.98 * g * i + x[3] / 8,
            w,
        ]
    new = u * a * (s - w) * mix(i) / n
    return [-new - w, new - b * e, b * e - g * i, g * i, w]


def scipy_states(model, problem, parameters, plan, onsets=None):
    """(days + 1, compartments, regions), solved day by day to 1e-9."""
    n = problem.dynamics.strata.population
    mobility = problem.dynamics.strata.mixing[0]
    names = problem.dynamics.model.compartments
    states = np.zeros((problem.days + 1, len(names), len(n)))
    states[0, 0], states[0, names.index("E" if "E" in names else "I")] = 0.999 * n, 0.001 * n
    doses = np.zeros((problem.days, len(n)))
    doses[problem.dose_days.start :][: len(plan)] = plan
    for day in range(problem.days):
        given = problem.dosing.shots[0].efficacy * doses[day]
        unprotected = n - problem.dosing.shots[0].efficacy * doses[:day].sum(axis=0)

        def f(t, flat, given=given, unprotected=unprotected):
            x = flat.reshape(len(names), -1)
            if problem.dosing.reach == "susceptible":
                w = np.minimum(given, x[0])
            else:  # tests/kernel/test_dosing.py checks this rate by counting people
                w = x[0] * np.log(unprotected / (unprotected - given))
            u = 1 if onsets is None else 1 / (1 + np.exp(-0.6 * (t - onsets)))
            return np.ravel(rates(model, x, *parameters, u, w, lambda y: y @ mobility, n))

        states[day + 1].flat = solve_ivp(
            f, (day, day + 1), states[day].ravel(), "DOP853", rtol=1e-9, atol=1e-7
        ).y[:, -1]
    return states


SIR = {
    "compartments": ["S", "I", "R", "M"],
    "parameters": {"b": "uniform(0, 2)", "g": 0.2},
    "flows": {
        "inf": {"from": "S", "to": "I", "rate": "b * S * mix(I) / N"},
        "rec": {"from": "I", "to": "R", "rate": "g * I"},
    },
    "vaccination": {"from": "S", "to": "M"},
    "initial": {"I": "0.001 * N", "S": "rest"},
    "objective": "I",
}


def sir_study(overrides=None, **settings):
    """A study of SIR in one region of 100,000, with a few doses."""
    usual = {
        "backend": "serial",
        "model": SIR,
        "days": 100,
        "regions": {"population": {"A": 100_000}},
        "budget": {"first": 10, "last": 19, "daily": 100},
    }
    return raysched.load_study(usual | settings, overrides, progress=False)


def sparks_study(**settings):
    """A small study with chance, in which the second of three towns has just had its first case."""
    cases = {"A": [3, 6, 11, 14, 20], "B": [0, 0, 0, 1, 0], "C": [0, 0, 0, 0, 0]}
    return sir_study(
        dynamics="stochastic",
        model=SIR | {"initial": {"I": "seeds", "S": "rest"}},
        parameters={"b": "lognormal(0.3, 0.3)", "seeds": {"value": {"A": 5, "B": 0, "C": 0}}},
        regions={"population": dict.fromkeys(cases, 3000)},
        mobility={"between": 0.02},
        data={
            "series": {"cases": {"observes": "inf", "times": [4, 8, 12, 16, 20], "values": cases}}
        },
        inference={"draws": 200, "particles": 96},
        scenarios={"futures": 512},
        budget={"first": 20, "last": 24, "daily": 200},
        **settings,
    )


def objective_of(study, policy="none", plan=None, **scenario):
    """A policy's objective in one scenario."""
    table = {name: [value] for name, value in {"weight": 1, **scenario}.items()}
    return study.evaluate(table, plan).summary["policies"][policy]["objective"]


def sir_cases(b, days, people=100_000):
    """The daily infections of `SIR`, by SciPy."""

    def change(t, x):
        return [-b * x[0] * x[1] / people, b * x[0] * x[1] / people - 0.2 * x[1]]

    start = [0.999 * people, 0.001 * people]
    return -np.diff(solve_ivp(change, (0, days), start, t_eval=range(days + 1), rtol=1e-9).y[0])
