"""Priors that name other parameters, and pooled parameters."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

import raysched
from raysched.inference.posterior.ode_fit import OdePosterior, prior_guesses
from raysched.inference.posterior.transform import Transform
from scripts.simulated.outbreaks import district_outbreak
from tests.support import read_study

# The eight schools of Rubin (1981), whose posterior has a funnel.
EFFECTS, SDS = (
    np.array([28, 8, -3, 7, -1, 1, 18, 12.0]),
    np.array([15, 10, 16, 11, 9, 11, 10, 18.0]),
)


def measured_once(parameters, values, sds):
    """Settings in which the parameter x of each region is observed once, with a known sd."""
    regions = [f"r{k}" for k in range(len(values))]
    model = {"compartments": ["X"], "derivatives": {"X": 0}, "initial": {"X": "x / sd"}}
    model["parameters"] = parameters | {
        "sd": {"value": dict(zip(regions, sds.tolist(), strict=True))}
    }
    scaled = {name: [x] for name, x in zip(regions, (values / sds).tolist(), strict=True)}
    series = {"observes": "X", "noise": "normal", "sd": 1, "times": [1], "values": scaled}
    return {
        "model": model,
        "backend": "serial",
        "regions": {"population": dict.fromkeys(regions, 1)},
        "data": {"series": {"seen": series}},
    }


@pytest.mark.parametrize("sharpness", [1, 100], ids=["weak data", "strong data"])
@pytest.mark.parametrize(
    "parameters",
    [
        {"x": {"prior": "normal(0, 10)", "pooled": True}},
        {
            "x": {"prior": "normal(x_mean, x_spread)", "regional": True},
            "x_mean": "normal(0, 10)",
            "x_spread": "normal(0, 10, low=0)",
        },
    ],
    ids=["pooled", "named"],
)
def test_the_posterior_is_the_one_that_quadrature_finds(parameters, sharpness):
    sds = SDS / sharpness
    mean, spread = np.meshgrid(np.linspace(-30, 40, 500), np.linspace(0.02, 50, 500))
    each = stats.norm.logpdf(EFFECTS, mean[..., None], np.hypot(spread[..., None], sds))
    weights = np.exp(each.sum(axis=-1) - (mean**2 + spread**2) / 200)
    first = (EFFECTS[0] * spread**2 + mean * sds[0] ** 2) / (spread**2 + sds[0] ** 2)
    summary = (
        raysched.load_study(measured_once(parameters, EFFECTS, sds), progress=False).infer().summary
    )
    assert summary["converged"] and summary["divergences"] < 10
    for name, values in (("x_mean", mean), ("x_spread", spread), ("x[r0]", first)):
        found = summary["parameters"][name]
        error = found["sd"] / np.sqrt(found["ess"])
        assert found["mean"] == pytest.approx(np.average(values, weights=weights), abs=4 * error)
        assert found["q05"] < found["mode"] < found["q95"]


def test_every_family_may_name_other_parameters():
    """The log prior against SciPy's, the Jacobian against a determinant, and the gradient."""
    parameters = {
        "x": {"prior": "normal(a * sd, max(b, 0.1)^1.5)", "regional": True},
        "a": "uniform(-b, 2 * b + c)",
        "b": "gamma(1 + c, sqrt(d))",
        "c": "beta(2 + sin(e), 3 + cos(e))",
        "d": "lognormal(e, min(f, 1))",
        "e": "normal(f, 1, low=0.5, high=2 + f)",
        "f": "exponential(logistic(g))",
        "g": "normal(h, 2, high=1)",
        "h": {"prior": "normal(exp(-1), log(3))"},
        "p": {"prior": "uniform(1, 3)", "pooled": "lognormal(0.5, 0.1)"},
    }
    sds = np.array([1.0, 2.0])

    def by_scipy(v):
        a, b, c, d, e, f, g, h = (v[name] for name in "abcdefgh")
        x, p = (np.array([v[f"{name}[r0]"], v[f"{name}[r1]"]]) for name in "xp")
        share = (p - 1) / 2
        return (
            stats.norm.logpdf(0, x / sds).sum()
            + stats.norm.logpdf(x, a * sds, max(b, 0.1) ** 1.5).sum()
            + stats.uniform.logpdf(a, -b, 3 * b + c)
            + stats.gamma.logpdf(b, 1 + c, scale=d**-0.5)
            + stats.beta.logpdf(c, 2 + np.sin(e), 3 + np.cos(e))
            + stats.lognorm.logpdf(d, min(f, 1), scale=e)
            + stats.truncnorm.logpdf(e, 0.5 - f, 2, f)
            + stats.expon.logpdf(f, scale=1 / expit(g))
            + stats.truncnorm.logpdf(g, -np.inf, (1 - h) / 2, h, 2)
            + stats.norm.logpdf(h, np.exp(-1), np.log(3))
            + stats.norm.logpdf(logit(share), logit((v["p_mean"] - 1) / 2), v["p_spread"]).sum()
            - np.log(share * (1 - share)).sum()
            + stats.lognorm.logpdf(v["p_spread"], 0.1, scale=0.5)
        )

    joint = read_study(None, **measured_once(parameters, np.zeros(2), sds)).joint
    rng = np.random.default_rng(0)
    likelihoods = {name: (rng.uniform(0, 3, 2), rng.normal(size=2)) for name in "xp"}
    transform = Transform(joint.layout, likelihoods)
    density, offsets = OdePosterior(joint, transform, 1).density().load(), []
    for values in prior_guesses(joint.layout, rng)[:6]:
        position = transform.positions(values)
        np.testing.assert_allclose(transform.values(position), values)
        steps = 1e-6 * np.eye(len(position))
        jacobian = (transform.values(position + steps) - transform.values(position - steps)) / 2e-6
        expected = by_scipy(dict(zip(joint.layout.labels, values, strict=True)))
        value, gradient = density(position)
        offsets.append(value - expected - np.linalg.slogdet(jacobian)[1])
        slopes = [(density(position + h)[0] - density(position - h)[0]) / 2e-6 for h in steps]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)
    assert np.ptp(offsets) < 1e-5


def test_least_squares_has_no_use_for_a_mean_and_a_spread():
    settings = measured_once({"x": {"prior": "normal(0, 10)", "pooled": True}}, EFFECTS, SDS)
    draws = raysched.load_study(settings, {"inference": "nlls"}, progress=False).infer().draws
    assert [*draws.to_pylist()[0].values()][1:] == pytest.approx(EFFECTS, abs=1e-3)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"x": "normal(y, 1)", "y": "normal(x, 1)"}, "in a circle: "),
        ({"x": "normal(sd, 1)"}, "names sd, which differs by region"),
        (
            {"x": "normal(y, 1)", "y": {"prior": "normal(0, 1)", "regional": True}},
            "names y, which differs",
        ),
        ({"x": "normal(0, y)", "y": "normal(-1, 1)"}, "parameters.x: .*sd must be above 0"),
        ({"x": "normal(why, 1)"}, "unknown name 'why'"),
        ({"x": {"value": 1, "pooled": True}}, "needs a prior"),
        ({"x": {"prior": "normal(0, 1)", "pooled": "normal(0, 1)"}}, "above 0"),
        ({"x": {"prior": "normal(0, 1)", "pooled": True}, "x_mean": 1}, "needs the name 'x_mean'"),
    ],
)
def test_a_wrong_hierarchy_is_named(parameters, message):
    with pytest.raises(raysched.InputError, match=message):
        raysched.load_study(measured_once(parameters, EFFECTS, SDS), progress=False)


def test_districts_without_cases_do_not_drag_r0_down():
    def errors(kind, travel):
        parameters = {"seed": {"prior": "lognormal(1, 2)", kind: True}, "travel": travel}
        inference = {"chains": 1, "draws": 150, "warmup": 150, "starts": 2, "extensions": 0}
        for seed in range(4):
            study, r0 = district_outbreak(seed)
            study |= {"parameters": parameters, "backend": "serial", "inference": inference}
            found = raysched.load_study(study, progress=False).infer().summary["parameters"]
            yield found["R0"]["mean"] / r0 - 1

    assert np.mean(list(errors("regional", 1))) < -0.1
    assert abs(np.mean(list(errors("pooled", "lognormal(1, 1)")))) < 0.06
