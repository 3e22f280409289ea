from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from raysched.inference.matching.gaussian_process import covariances, fit_process
from raysched.inference.matching.matching_fit import fit_matching
from raysched.inference.posterior.modes import find_mode
from raysched.inference.posterior.ode_fit import OdePosterior, prior_guesses
from raysched.inference.posterior.transform import Transform
from tests.support import read_study

RNG = np.random.default_rng(0)
CASES, N = RNG.poisson(30, (2, 10)), np.array([1e4, 3e4])


def mixed_study():
    """Every prior, noise and kind of series at once, with a parameter that changes."""
    return read_study(
        None,
        model="sir",
        start="2021-03-03",  # a Wednesday
        regions={"population": {"A": N[0].item(), "B": N[1].item()}},
        mobility={"between": 0.1},
        parameters={
            "alpha": {"prior": "lognormal(0.4, 0.2)", "regional": True, "changes": ["2021-03-08"]},
            "gamma": "normal(0.2, 0.05, low=0)",
            "seed": "gamma(20, 0.5)",
        },
        initial={"I": "seed"},
        data={
            "series": {
                "cases": {
                    "observes": "infection",
                    "share": "beta(4, 2)",
                    "weekday": True,
                    "times": list(range(1, 11)),
                    "values": {"A": CASES[0].tolist(), "B": [None, *CASES[1, 1:].tolist()]},
                },
                "weekly": {
                    "observes": "recovery",
                    "noise": "poisson",
                    "times": [7, 14],
                    "values": [150, 400],
                },
                "gone": {
                    "observes": "R",
                    "cumulative": True,
                    "noise": "normal",
                    "sd": "uniform(5, 50)",
                    "times": [2, 4, 6, 8],
                    "values": [30, 80, None, 250],
                },
                "ill": {
                    "observes": "I + 0.1 * R",
                    "noise": "lognormal",
                    "sigma": 0.3,
                    "times": [0, 2.5],
                    "values": [70, 150],
                },
            }
        },
    )


def by_scipy(x):
    def f(t, y):
        alpha = [x[f"alpha{'_from_5' * int(t > 5)}[{k}]"] for k in "AB"]
        new = alpha * y[:2] * (y[2:4] + 0.1 * y[3:1:-1]) / N
        return np.r_[-new, new - x["gamma"] * y[2:4], x["gamma"] * y[2:4]]

    y = solve_ivp(
        f,
        (0, 14),
        np.r_[N - x["seed"], [x["seed"]] * 2, 0, 0],
        dense_output=True,
        rtol=1e-11,
        atol=1e-10,
    ).sol
    week = np.exp([*(x[f"cases_{day}"] for day in ("mon", "tue", "wed", "thu", "fri", "sat")), 0])
    mean = (
        -np.diff(y(np.arange(11))[:2])
        * x["cases_share"]
        * (week / week.mean())[(np.arange(10) + 2) % 7]
    )
    size = 1 / x["cases_overdispersion"]
    counts = stats.nbinom.logpmf(CASES, size, size / (size + mean))
    return (
        counts.sum() - counts[1, 0]
        + stats.poisson.logpmf([150, 400], np.diff(y([0, 7, 14])[4:].sum(axis=0))).sum()
        + stats.norm.logpdf([50, 170], np.diff(y([2, 4, 8])[4:].sum(axis=0)), x["gone_sd"]).sum()
        + stats.lognorm.logpdf([70, 150], 0.3, scale=[0, 0, 1, 1, 0.1, 0.1] @ y([0, 2.5])).sum()
        + sum(stats.lognorm.logpdf(x[name], 0.2, scale=0.4) for name in x if name.startswith("alpha"))
        + stats.norm.logpdf(x["gamma"], 0.2, 0.05) + stats.gamma.logpdf(x["seed"], 20, scale=2)
        + stats.beta.logpdf(x["cases_share"], 4, 2) + stats.expon.logpdf(1 / size, scale=0.2)
        + stats.norm.logpdf(np.log(week), 0, 0.5).sum()
    )  # fmt: skip


def check_gradient(density, position, basis):
    slopes = [
        (density(position + 1e-4 * b)[0] - density(position - 1e-4 * b)[0]) / 2e-4 for b in basis
    ]
    np.testing.assert_allclose(basis @ density(position)[1], slopes, rtol=1e-4, atol=1e-3)


def test_the_exact_density_is_scipys_and_its_gradient_is_right():
    joint = mixed_study().joint
    posterior = OdePosterior(joint, Transform(joint.layout), steps=16)
    values = prior_guesses(joint.layout, np.random.default_rng(1))[:4]
    positions = posterior.transform.positions(values)
    ours = [posterior.density(jacobian=False).load()(position)[0] for position in positions]
    theirs = [by_scipy(dict(zip(joint.layout.labels, row, strict=True))) for row in values]
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), rtol=1e-5)
    check_gradient(posterior.density().load(), positions[1], np.eye(joint.layout.size))


def test_the_checks_predict_the_means_that_the_likelihood_scores():
    """With normal noise of sd 1 and no priors, the log density is minus half the squared error."""
    joint = mixed_study().joint
    series = [replace(each, noise="normal", dispersion=1.0) for each in joint.observations.series]
    joint = replace(joint, observations=replace(joint.observations, series=tuple(series)))
    posterior = OdePosterior(joint, Transform(joint.layout), steps=2, least_squares=True)
    values = prior_guesses(joint.layout, np.random.default_rng(1))[:4]
    errors = joint.predict(values, 2) - np.concatenate([each.value for each in series])
    found = [posterior.density().load()(q)[0] for q in posterior.transform.positions(values)]
    np.testing.assert_allclose(found, -0.5 * (errors**2).sum(axis=1))


def test_gradient_matching_with_hidden_states_has_the_right_gradient():
    study = mixed_study()
    guesses = prior_guesses(study.joint.layout, np.random.default_rng(1))[:6]
    options = study.settings.inference.model_copy(update={"mismatch": 0.01, "starts": 1})
    matching, mode = fit_matching(study.joint, guesses, options)
    position = mode.draw(1, np.random.default_rng(2))[0]
    check_gradient(matching.density().load(), position, mode.whitening)


@pytest.mark.parametrize("kernel", ["rbf", "matern"])
def test_derivative_covariances(kernel):
    lag, h = np.linspace(-3, 3, 8), 1e-4
    before, (_, cross, slopes), after = (
        covariances(kernel, lag + shift, 1.3) for shift in (-h, 0, h)
    )
    np.testing.assert_allclose(cross, (after[0] - before[0]) / (2 * h), atol=1e-7)
    np.testing.assert_allclose(slopes, (before[1] - after[1]) / (2 * h), atol=1e-7)


@pytest.mark.parametrize("kernel", ["rbf", "matern"])
@pytest.mark.parametrize("seed", range(3))
def test_a_process_tells_noise_from_an_oscillation(kernel, seed):
    times = np.linspace(0, 20, 41)
    values = np.random.default_rng(seed).normal(np.sin(0.7 * times), 0.2)
    process = fit_process(kernel, times, values)
    assert process.noise * process.sd == pytest.approx(0.2, rel=0.4)


def test_the_mismatch_sets_the_width_as_an_independent_laplace_approximation_found():
    study = read_study("seir_k3", inference={"mismatch": 0.003})
    rng = np.random.default_rng(0)
    guesses = prior_guesses(study.joint.layout, rng)
    matching, mode = fit_matching(study.joint, guesses, study.settings.inference)
    mode = find_mode(matching.density(jacobian=False).load(), mode.position, mode.whitening)
    draws = matching.transform.values(mode.draw(5000, rng))
    np.testing.assert_allclose(draws.mean(axis=0), [0.899, 0.08, 0.1], rtol=0.01)
    np.testing.assert_allclose(draws.std(axis=0), [0.024, 0.003, 0.005], rtol=0.15)
