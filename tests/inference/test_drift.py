"""Parameters that drift: in the equations, in the prior, in each sampler, and into the future."""

import numpy as np
import pytest
from scipy import linalg, stats

import raysched
from raysched import pipeline
from raysched.inference.mcmc.chains import Chain, NoUTurnSampler
from raysched.inference.posterior import graph
from raysched.inference.posterior.graph_builder import GraphBuilder
from raysched.inference.posterior.ode_fit import OdePosterior
from raysched.inference.posterior.transform import Transform
from raysched.model.functions import evaluate
from scripts.simulated.drifting import DAYS, PEOPLE, drifting_outbreak
from tests.support import objective_of, read_study, sir_study


def scenario_of(outbreak):
    """The true paths, split at will into a common and a local part."""
    logs = np.log(outbreak.transmission / outbreak.truth["alpha"])
    scenario = {name: outbreak.truth[name] for name in ("alpha", "gamma")}
    for week, row in enumerate(logs):
        scenario[f"alpha_common[{7 * week}]"] = row[0]
        for region, value in zip(PEOPLE, row, strict=True):
            scenario[f"alpha_local[{7 * week},{region}]"] = value - row[0]
    return scenario


def test_a_scenario_with_paths_is_solved_as_scipy_solves_it():
    settings, outbreak, _ = drifting_outbreak(0)
    study, scenario = raysched.load_study(settings, progress=False), scenario_of(outbreak)
    plan = np.tile([0, 20_000, 10_000], (14, 1))
    found = objective_of(study, "given", plan, **scenario)
    assert found == pytest.approx(outbreak.infections(plan), rel=2e-4)
    del scenario["alpha_local[119,B]"]
    with pytest.raises(raysched.InputError, match=r"alpha drifts.*alpha_local\[119,B\]"):
        objective_of(study, **scenario)


@pytest.mark.parametrize(
    ("parameter", "drifted"),
    [({"prior": "uniform(0, 2)"}, 2 * 9 / (9 + 3)), ({"value": 0.5}, 4.5)],
)
def test_drift_is_on_the_logit_scale_between_two_bounds_and_else_on_the_log_scale(
    parameter, drifted
):
    model = sir_study(parameters={"b": parameter | {"drift": True}})._reader.dynamics.model
    value = model.expression("b").subs({"b": 0.5, "b_common": np.log(9)})
    assert evaluate(value, {}) == pytest.approx(drifted)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"parameters.alpha.drift": {"common": False, "local": False}},
            "at least one of its parts",
        ),
        ({"parameters.alpha.drift": {"common": {"size": "normal(0, 1)"}}}, "prior above 0"),
        ({"parameters.alpha.drift": {"local": {"persistence": "gamma(1, 1)"}}}, "within -1 to 1"),
        ({"parameters.alpha.drift": {"steps": 3}}, "unknown key 'steps'"),
        ({"parameters.alpha_local": 1}, "needs the name 'alpha_local'"),
    ],
)
def test_wrong_drift_is_named(settings, message):
    with pytest.raises(raysched.InputError, match=message):
        raysched.load_study(drifting_outbreak(0)[0], settings, progress=False).infer()


def test_a_method_that_cannot_fit_drift_says_that_it_leaves_it_out():
    study = read_study(None, **drifting_outbreak(0)[0], inference="nlls")
    assert not study.dynamics.paths
    assert any("alpha.drift has no effect" in text for text in study.notes)


def test_the_prior_of_the_paths_is_that_of_stationary_autoregressions():
    joint = read_study(None, **drifting_outbreak(0)[0]).joint
    layout, transform = joint.layout, Transform(joint.layout, centred=True)
    builder = GraphBuilder(layout.size)
    prior = builder.finish(transform.add_to(builder, prior=True, jacobian=True)[1])

    def by_graph(position):
        return graph.differentiate(prior, position, np.zeros(layout.size))

    def by_scipy(position):
        values, total = transform.values(position), 0
        for part in ("alpha_common", "alpha_local"):
            size, rho = (values[layout.columns(f"{part}_{x}")][0] for x in ("size", "persistence"))
            covariance = linalg.toeplitz(rho ** np.arange(10)) * size**2 / (1 - rho**2)
            paths = values[layout.columns(part)].reshape(10, -1).T
            total += np.sum(stats.multivariate_normal(cov=covariance).logpdf(paths))
            total += stats.beta(4, 3).logpdf(rho) + np.log(rho * (1 - rho))
        return total

    positions = np.zeros((2, layout.size))
    varied = layout.select([x.name for x in layout if x.axes or "persistence" in x.name])
    positions[:, layout.columns_of(varied)] = np.random.default_rng(0).normal(
        0, 0.3, (2, varied.size)
    )
    ours, theirs = (np.diff(list(map(f, positions))) for f in (by_graph, by_scipy))
    assert ours == pytest.approx(theirs)


POOLED = {"parameters.alpha.pooled": True, "parameters.gamma": "lognormal(0.2, 0.2)"}


def fitted(method, **settings):
    own = {"inference": {"method": method, "draws": 2000, "held_out": 0}}
    study = raysched.load_study(drifting_outbreak(3)[0], POOLED | own | settings, progress=False)
    return study, study.infer()


@pytest.fixture(scope="module")
def by_auto():
    return fitted("auto")


@pytest.fixture(scope="module")
def exact(by_auto):
    """A long chain of plain NUTS, with a dense mass matrix and no guide."""
    joint = by_auto[0]._reader.joint
    transform = Transform(joint.layout)
    sampler = NoUTurnSampler(OdePosterior(joint, transform, 1).density())
    start = Chain(transform.positions(by_auto[1]._fit.mode), 0.01 * np.eye(joint.layout.size))
    chain = sampler.warm_up(start, 1000, 0.9, (0, "a")).chain
    return transform.values(
        sampler.sample(chain, 5000, 5000, joint.layout.size, (0, "b")).positions
    )


def error_of(draws, exact):
    """The largest difference of a mean, in sds, or of the log of an sd."""
    shift = (draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
    return np.abs([shift, np.log(draws.std(axis=0) / exact.std(axis=0))]).max()


def test_guided_chains_find_the_posterior_that_plain_nuts_does(by_auto, exact):
    for _, own in (by_auto, fitted("ode")):
        assert own.summary["converged"] and error_of(own._fit.draws, exact) < 0.2


def test_each_draws_paths_go_on_with_its_own_size_and_persistence(by_auto):
    study, posterior = by_auto
    fit = pipeline.extend(posterior._fit, study._reader.dynamics, DAYS, seed=0)

    def values(name):
        return fit.draws[:, fit.layout.columns(name)]

    paths = values("alpha_local").reshape(-1, DAYS // 7, 3)
    np.testing.assert_array_equal(paths[:, 9, 2], posterior.draws["alpha_local[63,C]"])
    size, rho = (values(f"alpha_local_{x}")[:, :, None] for x in ("size", "persistence"))
    steps = ((paths[:, 10:] - rho * paths[:, 9:-1]) / size).reshape(len(paths), -1)
    np.testing.assert_allclose(np.cov(steps.T), np.eye(24), atol=0.12)
    nominal = np.abs(fit.mode[fit.layout.columns("alpha_common")][9:])
    assert (np.diff(nominal) < 0).all()


def test_a_posterior_with_paths_goes_back_in_as_a_table(by_auto):
    study, posterior = by_auto
    own, again = (study.reduce(each).points for each in (posterior, posterior.draws))
    assert set(own.column_names) == set(again.column_names) >= {"alpha_local[119,C]"}
    assert np.std(again["alpha_common[119]"]) == pytest.approx(
        np.std(own["alpha_common[119]"]), rel=0.15
    )
