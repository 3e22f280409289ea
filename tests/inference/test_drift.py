"""Parameters that drift: in the equations, in the prior, in each sampler, and into the future."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import raysched
from raysched import pipeline
from raysched.inference import bayesian
from raysched.inference.arrowhead import Arrowhead
from raysched.inference.laplace import Roles
from raysched.inference.latent import LatentModel
from raysched.inference.ode_fit import OdePosterior
from raysched.inference.options import InferenceOptions
from raysched.model.functions import evaluate
from tests.drifting import DAYS, PEOPLE, drifting_outbreak
from tests.support import CONTEXT, objective_of, read_study, sir_study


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


def test_an_arrowhead_is_the_cholesky_factor_of_its_dense_matrix():
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((3, 9, 6))
    parts, dense = roots.swapaxes(1, 2) @ roots, np.zeros((14, 14))
    for block, part in enumerate(parts):
        at = [*range(4 * block, 4 * block + 4), 12, 13]
        dense[np.ix_(at, at)] += part
    factor, lower, x = Arrowhead(parts, 4), np.linalg.cholesky(dense), rng.standard_normal((5, 14))
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1] / 2)
    for own in (x, x[0]):
        np.testing.assert_allclose(factor.solve(own), np.linalg.solve(lower, own.T).T)
        np.testing.assert_allclose(factor.solve_transposed(own), np.linalg.solve(lower.T, own.T).T)
        np.testing.assert_allclose(factor.times_transposed(own), own @ lower)


def test_the_prior_of_the_paths_is_that_of_stationary_autoregressions():
    joint = read_study(None, **drifting_outbreak(0)[0]).joint
    layout, model = joint.layout, LatentModel(joint, 1, Roles.of(joint).latent)
    model.used[:] = False

    def by_scipy(position):
        values, total = model.transform.values(position), 0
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
    ours, theirs = (np.diff(list(map(f, positions))) for f in (model.log_density, by_scipy))
    assert ours == pytest.approx(theirs)


def test_the_gaussian_by_blocks_has_the_mode_and_the_curvature_of_the_compiled_density():
    joint = read_study(None, **drifting_outbreak(0)[0]).joint
    model = LatentModel(joint, 1, Roles.of(joint).latent)
    assert model.blocks.own.shape == (3, 10)
    lasting = joint.dynamics.unknowns + joint.observations.unknowns
    start = np.r_[lasting.medians(), np.zeros(joint.layout.size - lasting.size)]
    found = model.climb(model.transform.positions(start), 1e-8)
    density = OdePosterior(joint, model.transform, 1).density().load()
    assert np.abs(found.factor.solve(density(found.mean)[1][model.columns])).max() < 0.01
    for z in np.eye(len(model.columns))[::7]:
        step = np.zeros(len(start))
        step[model.columns] = found.factor.solve_transposed(z)
        bend = sum(density(found.mean + x * step)[0] * w for x, w in ((-1, 1), (0, -2), (1, 1)))
        assert bend == pytest.approx(-1, abs=0.15)


@pytest.fixture(scope="module")
def by_nuts():
    study = raysched.load_study(drifting_outbreak(3)[0], POOLED | CHAINS, progress=False)
    return study, study.infer()


POOLED = {"parameters.alpha.pooled": True, "parameters.gamma": "lognormal(0.2, 0.2)"}
CHAINS = {
    "inference": {
        "chains": 2,
        "draws": 3000,
        "held_out": 0,
        "extensions": 0,
        "warmup": 400,
        "allow_unconverged": True,
    }
}


@pytest.mark.parametrize(
    "inference",
    [{"method": "laplace", "draws": 1000}, {"chains": 1, "draws": 1200, "extensions": 0}],
    ids=["laplace", "the sampler of large models"],
)
def test_each_method_finds_the_posterior_that_nuts_does(by_nuts, monkeypatch, inference):
    monkeypatch.setattr(bayesian, "_MOST_FOR_NUTS", 0)
    settings = POOLED | {"inference": inference | {"held_out": 0}}
    own = raysched.load_study(drifting_outbreak(3)[0], settings, progress=False).infer()._fit.draws
    exact = by_nuts[1]._fit.draws
    assert np.abs((own.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)).max() < 0.35
    assert np.abs(np.log(own.std(axis=0) / exact.std(axis=0))).max() < 0.3


def test_short_chains_carry_last_weeks_posterior_to_that_of_nuts(by_nuts, monkeypatch):
    monkeypatch.setattr(bayesian, "_MOST_FOR_NUTS", 0)
    study, exact = by_nuts[0]._reader, by_nuts[1]._fit.draws
    earlier = POOLED | {"data.last": 63, "inference": {"method": "laplace", "draws": 1000}}
    last = raysched.load_study(drifting_outbreak(3)[0], earlier, progress=False).infer()._fit
    last = pipeline.extend(last, study.dynamics, 70, seed=0)
    options = InferenceOptions(chains=2, draws=1200, held_out=0, min_ess=180, extensions=0)
    fit = pipeline.infer_again(study.joint, options, last, CONTEXT)
    assert fit.summary["short_chains"]

    def errors(draws):
        shift = (draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
        return np.abs([shift, np.log(draws.std(axis=0) / exact.std(axis=0))]).max()

    assert errors(fit.draws) < 0.25 < 0.5 < errors(last.draws)
    # Draws that are far too narrow are no guide, so long chains are run.
    narrow = replace(last, draws=last.mode + 0.3 * (last.draws - last.mode))
    few = options.model_copy(update={"draws": 40, "warmup": 0})
    assert "short_chains" not in pipeline.infer_again(study.joint, few, narrow, CONTEXT).summary


def test_each_draws_paths_go_on_with_its_own_size_and_persistence(by_nuts):
    study, posterior = by_nuts
    fit = pipeline.extend(posterior._fit, study._reader.dynamics, DAYS, seed=0)

    def values(name):
        return fit.draws[:, fit.layout.columns(name)]

    paths = values("alpha_local").reshape(-1, DAYS // 7, 3)
    np.testing.assert_array_equal(paths[:, 9, 2], posterior.draws["alpha_local[63,C]"])
    size, rho = (values(f"alpha_local_{x}")[:, :, None] for x in ("size", "persistence"))
    steps = ((paths[:, 10:] - rho * paths[:, 9:-1]) / size).reshape(len(paths), -1)
    np.testing.assert_allclose(np.cov(steps.T), np.eye(24), atol=0.1)
    nominal = np.abs(fit.mode[fit.layout.columns("alpha_common")][9:])
    assert (np.diff(nominal) < 0).all()


def test_a_posterior_with_paths_goes_back_in_as_a_table(by_nuts):
    study, posterior = by_nuts
    own, again = (study.reduce(each).points for each in (posterior, posterior.draws))
    assert set(own.column_names) == set(again.column_names) >= {"alpha_local[119,C]"}
    assert np.std(again["alpha_common[119]"]) == pytest.approx(
        np.std(own["alpha_common[119]"]), rel=0.15
    )
