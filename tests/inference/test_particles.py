"""The particle filter against exact likelihoods, and the fit against a posterior on a grid."""

from itertools import product

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from raysched import pipeline
from raysched.forecasting.forecast import predict
from raysched.inference.particles.copies import Particles
from raysched.inference.particles.filter import Filter, Filtering
from raysched.inference.particles.proposals import Normal
from raysched.inference.particles.surrogate import fit_quadratic
from raysched.inference.particles.swarm import Rows
from raysched.study.series.outlook import read_outlook
from scripts.validate_chance import check
from tests.support import CONTEXT, SIR, read_study

PEOPLE, GAMMA, SHARE, PERIOD = 14, 0.25, 0.7, 3
CASES = {"A": [1, 3, 0, 2], "B": [0, 0, 1, 0]}
STATES = [(s, i) for s, i in product(range(PEOPLE + 1), repeat=2) if s + i <= PEOPLE]
SUSCEPTIBLE, INFECTIOUS = np.array(STATES).T


def study_of(cases, b, people=PEOPLE, **series):
    times = [PERIOD * (1 + at) for at in range(len(next(iter(cases.values()))))]
    usual = {"observes": "inf", "share": SHARE, "noise": "poisson", "times": times, "values": cases}
    return read_study(
        None,
        dynamics="stochastic",
        model=SIR | {"initial": {"I": "seeds", "S": "rest"}},
        parameters={"b": b, "g": GAMMA, "seeds": 1 if people == PEOPLE else people / 1000},
        regions={"population": dict.fromkeys(cases, people)},
        data={"series": {"cases": usual | series}},
        inference={"draws": 4000, "held_out": 0},
    )


def exact(b, cases):
    """The joint chance of the counts and of each last state, by the Markov chain's own matrix."""
    rates = np.zeros((len(STATES),) * 2)
    for row, (s, i) in enumerate(STATES):
        for target, rate in (((s - 1, i + 1), b * s * i / PEOPLE), ((s, i - 1), GAMMA * i)):
            if rate:
                rates[row, STATES.index(target)], rates[row, row] = rate, rates[row, row] - rate
    chances, step = np.eye(len(STATES))[STATES.index((PEOPLE - 1, 1))], expm(PERIOD * rates)
    infected = np.maximum(SUSCEPTIBLE[:, None] - SUSCEPTIBLE, 0)
    for count in cases:
        chances = chances @ (step * stats.poisson.pmf(count, SHARE * infected))
    return chances


def runs_of(study, particles, count, steps=4, proposals=()):
    rows, rng = Rows(study.joint), np.random.default_rng(0)
    loaded, values = Filter(Filtering(rows, steps, particles)), study.joint.layout.medians()
    return rows, [loaded.run(values, rng, 1, proposals) for _ in range(count)]


def assert_mean(samples, expected):
    error = samples.std() / np.sqrt(len(samples))
    assert abs(samples.mean() - expected) < 3.5 * error < 0.08 * expected


def test_the_mean_of_the_likelihood_is_the_exact_one_and_so_is_the_last_state():
    rows, runs = runs_of(study_of({"A": CASES["A"]}, 0.6), Particles(32, np.array([1])), 3000)
    likelihoods, chances = np.exp([run.terms.sum() for run in runs]), exact(0.6, CASES["A"])
    assert likelihoods.std() > 0.3 * likelihoods.mean()  # so that the mean of the logs would miss
    assert_mean(likelihoods, chances.sum())
    infectious = np.array([run.draws[0, rows.carried.labels.index("I@12[A]")] for run in runs])
    assert_mean(likelihoods * infectious, chances @ INFECTIOUS)


@pytest.mark.parametrize(
    "proposals", [[], [Normal(0, np.array([0]), np.array([0.2]), np.array([[0.4]]))]]
)
def test_each_block_integrates_its_own_unknown_out_whatever_its_copies_and_its_proposal(proposals):
    study = study_of(CASES, {"prior": "lognormal(0.5, 0.6)", "regional": True})
    rows, runs = runs_of(study, Particles(32, np.array([3, 2])), 1500, proposals=proposals)
    by_block = np.exp([np.bincount(rows.term_blocks, run.terms) for run in runs])
    scores, weights = np.polynomial.hermite_e.hermegauss(15)
    rates = 0.5 * np.exp(0.6 * scores)
    for block, cases in enumerate(CASES.values()):
        posterior = weights / weights.sum() * [exact(b, cases).sum() for b in rates]
        assert_mean(by_block[:, block], posterior.sum())
        assert_mean(by_block[:, block] * [run.draws[0, block] for run in runs], posterior @ rates)


def test_the_posterior_and_the_forecast_are_the_exact_ones():
    study = study_of({"A": CASES["A"]}, "lognormal(0.3, 0.7)")
    fit = pipeline.infer(study.joint, study.settings.inference.for_a_fit(), CONTEXT)
    rates = stats.lognorm(0.7, scale=0.3).ppf((np.arange(80) + 0.5) / 80)
    posterior = np.array([exact(b, CASES["A"]).sum() for b in rates])
    found = fit.summary["parameters"]["b"]
    assert found["mean"] == pytest.approx(np.average(rates, weights=posterior), rel=0.05)
    ends = np.interp([0.05, 0.95], (posterior.cumsum() - posterior / 2) / posterior.sum(), rates)
    assert [found["q05"], found["q95"]] == pytest.approx(ends, rel=0.12)
    assert not (fit.draws[:, fit.layout.columns("I@12")] % 1).any() and fit.summary["converged"]
    (futures,) = predict(fit, read_outlook(study), np.random.default_rng(0)).reports
    quiet = sum(exact(b, [*CASES["A"], 0]).sum() for b in rates) / posterior.sum()
    assert np.mean(futures[:, 0, 0] == 0) == pytest.approx(quiet, abs=0.03)


def test_in_a_large_population_late_reports_count_as_for_the_equations():
    late = {
        "delay": [0.1, 0.2, 0.3, 0.2, 0.1, 0.1],
        "complete": [0.6],
        "noise": "negative_binomial",
    }
    cases = {"A": [9000, 40_000, 70_000, 75_000], "B": [12_000, 30_000, 80_000, 90_000]}
    study = study_of(cases, 0.5, 8e6, overdispersion=0.1, **late)
    smooth = study_of(cases, "uniform(0, 1)", 8e6, overdispersion=0.1, **late)
    joint = smooth.joint
    (means,) = joint.predict(np.array([[0.5]]), 16)
    expected = stats.nbinom(10, 10 / (10 + means)).logpmf(joint.observations.series[0].value).sum()
    _, runs = runs_of(study, Particles(96, np.array([1, 2])), 20, steps=16)
    # These counts are so far from their means that an error of 1% in those would show.
    assert np.mean([run.terms.sum() for run in runs]) == pytest.approx(expected, abs=0.3)
    # A forecast's first report counts infections from before the data end.
    fit = pipeline.infer(study.joint, study.settings.inference.for_a_fit(), CONTEXT)
    (futures,) = predict(fit, read_outlook(study), np.random.default_rng(0)).reports
    (coming,) = read_outlook(smooth).joint.predict(np.array([[0.5]]), 16)
    assert futures.mean(axis=0).ravel() == pytest.approx(coming, rel=0.025)


def test_a_count_that_nothing_can_cause_is_named():
    study = study_of({"A": [1, 3, 0, 2], "B": [0, 0, 40, 0]}, 0.6)
    study.joint.dynamics.inputs["seeds"].known[0, 1] = 0
    fit = pipeline.infer(study.joint, study.settings.inference.for_a_fit(), CONTEXT)
    assert any(
        "No particle comes near 1 of the counts" in x and "40 cases in B" in x for x in fit.warnings
    )


def test_a_curvature_is_learned_from_fewer_runs_than_it_has_entries():
    rng = np.random.default_rng(0)
    effects, points = rng.normal(0, 0.04, (20, 600)), rng.normal(0, 1, (90, 20))
    observed = rng.normal(0, 1, 600)
    terms = -((observed - points @ effects) ** 2) / 2 + rng.normal(0, 0.05, (90, 600))
    found, true = fit_quadratic(points, terms, 4), effects @ effects.T
    assert np.linalg.norm(found.curvature - true) < 0.4 * np.linalg.norm(true)
    assert np.abs(found.slope - effects @ observed).mean() < 0.25


@pytest.mark.slow
def test_an_outbreak_with_sparks_and_both_kinds_of_drift_is_recovered():
    found = check(1, districts=4, weeks=6)
    assert found.converged and np.mean(list(found.is_covered.values())) > 0.7
