"""Whole people, against closed forms, an event-by-event simulation, and the equations."""

import json
from fractions import Fraction
from math import comb

import numpy as np
import pytest
import yaml
from numba import njit
from scipy import stats
from scipy.optimize import brentq

from raysched.arrays import generator
from raysched.errors import InputError, RunError
from raysched.kernel.chance import draws
from raysched.kernel.native.lanes import load, store, width, zero
from raysched.model.variables import Layout
from raysched.planning.accuracy import choose_solver
from raysched.planning.problem import EpidemicSolver
from raysched.planning.scorer import Scorer
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import with_grids
from raysched.scenarios.shard import SerialPool
from tests.support import REFERENCE, read_study

SIR = {
    "compartments": ["S", "I", "R", "M"],
    "parameters": {"beta": 0.5, "gamma": 0.2, "seeds": 1},
    "flows": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * mix(I) / N"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
    "vaccination": {"from": "S", "to": "M"},
    "initial": {"I": "seeds", "S": "rest"},
}


def stochastic(people, model=SIR, futures=40_000, **settings):
    usual = {
        "dynamics": "stochastic",
        "days": 150,
        "model": model,
        "regions": {"population": {f"R{k}": int(n) for k, n in enumerate(np.atleast_1d(people))}},
        "budget": {"first": 1, "last": 10, "daily": 10},
        "objective": {"of": "infection", "measure": "total"},
        "scenarios": {"futures": futures},
    }
    return read_study(None, **usual | settings)


def scorer_of(study, points=None):
    """The scorer that a run would use, with the step that it would choose."""
    points = points or Futures(Layout(), np.zeros((1, 0)), np.ones(1))
    futures, problem = with_grids(points, study.grids, 0).full, study.problem
    solver = choose_solver(problem, futures, study.settings.solver, generator(0, "test"))
    return Scorer(
        SerialPool(), problem.simulation(futures.layout, solver), futures, problem.objective.risk
    )


def without_doses(study):
    return scorer_of(study).outcomes(study.problem.no_doses[None])[0]


def states_of(study, plan=None):
    scorer, problem = scorer_of(study), study.problem
    solve, plan = (
        EpidemicSolver(problem, scorer.futures.layout),
        problem.no_doses if plan is None else plan,
    )
    return solve(plan, scorer.futures.written_out.points, scorer.simulation.steps).states


@njit(error_model="numpy")
def _draw(kind, a, b, u, out):
    for j in range(0, len(u), width(u)):
        lanes, own = zero(u) + a, load(u, j)
        if kind == 0:
            store(out, j, draws.binomial(lanes, zero(u) + b, own))
        elif kind == 1:
            store(out, j, draws.poisson(lanes, own))
        elif kind == 2:
            store(out, j, draws.clustered(lanes, b, own))
        else:
            store(out, j, draws.luck(own, lanes, b, kind))


def drawn(kind, a, b, u):
    out = np.empty(len(u), np.float32)
    _draw(kind, float(a), float(b), u.astype(np.float32), out)
    return out.astype(float)


@pytest.mark.parametrize(
    ("kind", "a", "b"),
    [
        *(
            (0, *x)
            for x in [
                (1, 0.1),
                (17, 0.69),
                (20, 1),
                (50, 3),
                (100, 0.08),
                (100, 0.09),
                (1e6, 1e-8),
                (1e7, 0.1),
            ]
        ),
        *((1, mean, 0) for mean in (0.01, 7.9, 8.1, 1e4)),
        *((2, *x) for x in [(0.1, 5), (30, 5), (41, 5), (700, 100)]),
    ],
)
def test_draws_invert_their_distributions(kind, a, b):
    counts = drawn(kind, a, b, (np.arange(1 << 18) + 0.5) / (1 << 18))
    exact = [
        lambda: stats.binom(int(a), -np.expm1(-b)),
        lambda: stats.poisson(a),
        lambda: stats.nbinom(a / (b - 1), 1 / b),
    ][kind]()
    values, times = np.unique(counts, return_counts=True)
    assert np.abs(times.cumsum() / len(counts) - exact.cdf(values)).max() < 0.0015
    assert counts.mean() == pytest.approx(exact.mean(), rel=0.002)
    assert (np.diff(counts) <= 0).mean() > 0.999


def test_luck_is_uniform_and_unrelated_between_futures_strata_times_and_draws():
    futures = np.arange(1.0, (1 << 18) + 1)
    streams = [
        drawn(*x, futures) for x in [(3, 0, 0), (4, 0, 0), (3, 1, 0), (3, 0, 0.25), (3, 0, 4096)]
    ]
    streams.append(np.roll(streams[0], 1))
    assert np.abs(np.corrcoef(streams) - np.eye(6)).max() < 4 / 512
    assert min(stats.kstest(each, "uniform").pvalue for each in streams) > 0.001


@pytest.mark.parametrize(("beta", "gamma"), [(0.5, 0.2), (1.5, 1.0), (0.8, 0.1)])
def test_a_major_outbreak_has_the_chance_and_the_size_of_theory(beta, gamma):
    sizes = without_doses(stochastic(20_000, parameters={"beta": beta, "gamma": gamma}))
    share = brentq(lambda z: 1 - np.exp(-beta / gamma * z) - z, 0.01, 1)
    assert np.mean(sizes > 2000) == pytest.approx(1 - gamma / beta, abs=0.01)
    assert sizes[sizes > 2000].mean() == pytest.approx(20_000 * share, rel=0.005)


@pytest.mark.parametrize(("beta", "gamma"), [(0.5, 0.2), (0.6, 0.5), (0.1, 0.2)])
def test_final_sizes_of_fifty_people_are_those_of_balls_equations(beta, gamma):
    n, ratio, exact = 49, Fraction(beta / gamma).limit_denominator(100) / 50, []
    for size in range(n + 1):
        escape = 1 / (1 + ratio * (n - size))
        smaller = sum(comb(n - k, size - k) * p / escape ** (k + 1) for k, p in enumerate(exact))
        exact.append((comb(n, size) - smaller) * escape ** (size + 1))
    sizes = without_doses(stochastic(50, parameters={"beta": beta, "gamma": gamma}))
    assert not (sizes % 1).any()
    found = np.bincount(sizes.astype(int), minlength=n + 1) / len(sizes)
    assert np.abs((found - np.array(exact, float)).cumsum()).max() < 0.01


def test_clusters_make_an_outbreak_rarer_as_a_branching_process_says():
    flows = SIR["flows"] | {"infection": SIR["flows"]["infection"] | {"cluster": "size"}}
    sizes = without_doses(stochastic(50_000, SIR | {"flows": flows}, parameters={"size": 6}))
    # Over an exponential stay, the generating function of a case's offspring is this.
    extinct = brentq(lambda s: 1 / (1 + 2.5 / 5 * np.log(6 - 5 * s)) - s, 0, 0.99)
    assert np.mean(sizes > 5000) == pytest.approx(1 - extinct, abs=0.01)
    assert 1 - extinct < 0.4


def random_model(rng):
    """Four compartments with random flows, as a study's model and as functions of the states and the weights."""
    flows = [("S", "I", "{c} * S * mix(I) / N"), ("I", "R", "{c} * I / 2")]
    others = [
        ("R", "S", "{c} * R / 4"),
        ("I", "M", "{c} * I * I / (2 + I)"),
        (None, "S", "{c}"),
        ("S", None, "{c} * S / 20"),
        ("R", "I", "{c} * R * mix(I) / N"),
        ("M", "R", "{c} * M * (1 + sin(t)) / 2"),
        (None, "I", "{c} / 10"),
    ]
    flows += [others[at] for at in rng.choice(len(others), 4, replace=False)]
    return [
        (source, target, rate.format(c=round(rng.uniform(0.3, 1), 2)))
        for source, target, rate in flows
    ]


def by_events(flows, people, weights, days, count, rng):
    """The states after so many days, by Gillespie's method with thinning, for the rates that change with time."""
    names, t = ["S", "I", "R", "M"], np.zeros(count)
    x = np.zeros((count, 4, len(people)))
    x[:, 0], x[:, 1] = people - 2, 2

    def rates(sine):
        known = dict(zip(names, x.swapaxes(0, 1), strict=True)) | {"N": people, "t": 0}
        known |= {"mix": lambda values: values @ weights.T, "sin": lambda _: sine}
        return np.hstack([eval(rate, known) + 0 * x[:, 0] for *_, rate in flows])

    while (t < days).any():
        most = rates(1.0).sum(axis=1) + 1e-9
        t += rng.exponential(1 / most)
        event = (
            rates(np.sin(t)[:, None]).cumsum(axis=1) < (most * rng.random(count))[:, None]
        ).sum(axis=1)
        for index, (source, target, _) in enumerate(flows):
            (rows,) = np.nonzero((event // len(people) == index) & (t < days))
            for name, sign in ((source, -1), (target, 1)):
                if name:
                    x[rows, names.index(name), event[rows] % len(people)] += sign
    return x


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_random_small_models_agree_with_a_simulation_of_each_event(seed):
    rng = np.random.default_rng(seed)
    flows, people, weights = (
        random_model(rng),
        np.array([12, 7]),
        np.array([[0.9, 0.2], [0.05, 1.0]]),
    )
    declared = {
        f"flow{at}": dict(zip(("from", "to", "rate"), x, strict=True)) for at, x in enumerate(flows)
    }
    matrix = {f"R{k}": {f"R{r}": weights[k, r].item() for r in range(2)} for k in range(2)}
    model = SIR | {"flows": declared, "parameters": {"seeds": 2}, "infections": ["flow0"]}
    study = stochastic(
        people, model, 30_000, days=11, mobility={"matrix": matrix}, objective={"of": "I"}
    )
    ours, exact = states_of(study)[:, -1], by_events(flows, people, weights, 11, 30_000, rng)
    for index in np.ndindex(
        4, 2
    ):  # two samples of this size differ by up to 0.016, one time in a thousand
        assert stats.ks_2samp(ours[:, *index], exact[:, *index], method="asymp").statistic < 0.016


def test_people_stay_whole_and_are_all_accounted_for():
    study = stochastic(
        [30, 1000, 55], futures=4000, days=30, parameters={"seeds": 0.3}, mobility={"between": 0.1}
    )
    states = states_of(study, study.problem.pro_rata)
    assert not (states % 1).any() and states.min() == 0
    assert (states.sum(axis=2) == [30, 1000, 55]).all()
    assert states[:, 0, 1].mean() == pytest.approx(0.3, abs=0.015)
    assert states[:, -1, 3].sum(axis=1).mean() == pytest.approx(100, rel=0.1)


def test_the_same_luck_meets_every_plan_in_every_block():
    study = stochastic(
        [3000, 2000], futures=2048, parameters={"seeds": 5}, mobility={"between": 0.01}
    )
    scorer, plan = scorer_of(study), study.problem.pro_rata
    first, second, again = scorer.outcomes(np.array([plan, 0.9 * plan, plan]))
    assert (first == again).all()
    assert np.median(np.abs(second - first)) < np.median(np.abs(np.roll(second, 1) - first)) / 2
    for indices in (
        np.arange(5, 1000, 7),
        np.array([1234]),
    ):  # in other lanes; and with the strata as lanes
        assert (
            scorer.on(scorer.futures.take(indices)).outcomes(plan[None])[0] == first[indices]
        ).all()


WATER = {"parameters": {"reproduction": 2.0, "at_risk": 0.5, "level": 0.001, "imports": 0.1}}
WATER["parameters"] |= {
    "response": 0.3,
    "alarm": 0.02,
    "runoff": 0.03,
    "rain": {"schedule": {"0": 0, "20": 9}},
}
COURSE = {"vaccine": {"efficacy": [0.5, 0.9], "interval": [14, 21], "delay": 3}}
LEVER = {"levers": {"alpha": {"low": 0.2, "high": 0.5, "budget": 2e7}}}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("cholera", WATER),
        *(pytest.param(*x, marks=pytest.mark.slow) for x in [("waning", COURSE), ("seir", LEVER)]),
    ],
)
def test_large_populations_follow_the_equations(name, settings):
    model = yaml.safe_load((REFERENCE.parents[1] / "conf" / "model" / f"{name}.yaml").read_text())
    known = {} if name == "cholera" else {"parameters": {"alpha": 0.5, "beta": 0.3, "gamma": 0.2}}
    budget = {"first": 5, "last": 60, "daily": 300_000}
    study = stochastic(
        [3e7, 1e7],
        model,
        64,
        budget=budget,
        objective={},
        mobility={"between": 0.01},
        **known | settings,
    )
    scorer, plans = (
        scorer_of(study),
        np.array([study.problem.no_doses, study.problem.constraints.high / 4]),
    )
    exact = scorer.without_luck.simulation.with_steps(16)
    expected = Scorer(SerialPool(), exact, scorer.futures, scorer.risk).score(plans)
    assert scorer.score(plans) == pytest.approx(expected, rel=0.01)
    assert expected[1] < 0.9 * expected[0]


def test_water_stays_continuous():
    model = yaml.safe_load((REFERENCE.parents[1] / "conf" / "model" / "cholera.yaml").read_text())
    study = stochastic([5000], model, 16, objective={}, **WATER)
    is_whole = ~(states_of(study) % 1).any(axis=(0, 1, 3))
    assert np.array(model["compartments"])[~is_whole].tolist() == ["W"]
    assert any("leaves that continuous" in note for note in study.notes)


@pytest.mark.parametrize("name", ["response_fast", "response_slow"])
def test_the_equations_of_the_reference_outbreaks_match(name):
    folder = REFERENCE / name
    text = (folder / "study.yaml").read_text().replace("path: ", f"path: {folder}/")
    settings = {
        key: x for key, x in yaml.safe_load(text).items() if key not in ("response", "baselines")
    }
    study = read_study(None, **settings | {"budget": {"first": 7, "last": 8, "stock": 1000}})
    scorer, values = (
        scorer_of(study, study.given_scenarios),
        json.loads((folder / "values.json").read_text()),
    )
    none = study.problem.no_doses[None]
    assert scorer.without_luck.score(none)[0] == pytest.approx(
        values["none_by_ode"]["infections"], rel=0.005
    )


def test_a_step_that_is_too_long_or_a_negative_rate_is_refused():
    with pytest.raises(RunError, match=r"1 step.* misses the model's equations"):
        scorer_of(stochastic(1e5, parameters={"beta": 3, "gamma": 1}, solver={"steps": 1}))
    with pytest.raises(RunError, match="no flow's rate can be negative"):
        scorer_of(
            stochastic(1e5, parameters={"gamma": {"schedule": {"0": 0.2, "40": -0.01}}}, days=45)
        )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {
                "flows": {},
                "derivatives": {"S": "-vaccination", "I": "0", "R": "0", "M": "vaccination"},
            },
            "of `flows`",
        ),
        ({"continuous": ["S", "I", "R", "M"]}, "nothing is left to chance"),
        ({"continuous": ["X"]}, "compartment"),
        (
            {"flows": {"infection": SIR["flows"]["infection"] | {"cluster": 0.5}}},
            "at least 1 person",
        ),
        (
            {"flows": {"infection": SIR["flows"]["infection"] | {"cluster": "I"}}},
            "expression of parameters",
        ),
    ],
)
def test_a_model_that_cannot_have_chance_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        stochastic(100, SIR | changes)
