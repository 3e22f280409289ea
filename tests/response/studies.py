"""Small studies with a response, and their policies' courses."""

import numpy as np

import raysched
from raysched.arrays import generator
from raysched.model.variables import Layout
from raysched.planning.problem import Solver
from raysched.planning.response.contest import Contest
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import with_grids
from raysched.scenarios.shard import SerialPool
from tests.support import SIR, layout_of, read_study

PEOPLE = {"A": 20_000, "B": 10_000, "C": 10_000, "D": 40_000, "E": 5_000, "F": 15_000}
RESPONSE = {"first": 7, "last": 70, "watch": "0.2 * inf", "lead": 4, "duration": 5, "coverage": 0.8}
SETTINGS = {
    "backend": "serial",
    "days": 100,
    "model": SIR,
    "regions": {"population": PEOPLE},
    "mobility": {"between": 0.02},
    "vaccine": {"efficacy": 0.9},
    "budget": {"stock": 50_000},
    "objective": {"of": "inf", "measure": "total"},
}
QUICK = {
    "optimizer": {"scenarios": 32, "population": 8, "generations": 3},
    "scenarios": {"futures": 256},
}
RATES = {"weight": [1] * 8, "b": np.linspace(0.25, 0.45, 8)}


def decide(response, table=RATES, **settings):
    study = SETTINGS | QUICK | {"response": RESPONSE | response} | settings
    return raysched.load_study(study, progress=False).optimize(table)


def response_study(response=None, **settings):
    return read_study(None, **SETTINGS | {"response": RESPONSE | (response or {})} | settings)


def contest_of(study, count=64, steps=2, **values):
    """The contest, and so many futures: each with its own luck, and with the `values` in turn."""
    if values:
        points = np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, values.values()))) * 1.0
        given = Futures(layout_of(*values), points, np.ones(len(points)))
    else:
        given = (
            study.given_scenarios
            if study.settings.scenarios.path
            else Futures(Layout(), np.zeros((1, 0)), np.ones(1))
        )
    futures = with_grids(given, study.grids, 0).full.sample(count, generator(0, "test"))
    return Contest(study.problem, Solver("float32", steps), futures.layout), futures


def mean_outcomes(contest, futures, *policies):
    return contest.scorer(SerialPool(), futures).score(np.array(policies))
