"""The guide of a large posterior: an exact change of coordinates, under which it is nearly normal."""

from dataclasses import replace

import numpy as np
import pytest

from raysched.inference.laplace import blocks, guide
from raysched.inference.laplace.arrowhead import Arrowhead
from raysched.inference.laplace.guide_builder import build_guide
from raysched.inference.laplace.latent import LatentModel, Roles
from raysched.inference.mcmc import guided_chains
from scripts.simulated.drifting import drifting_outbreak
from tests.support import read_study


def guided(linked=0.0, pooled=True):
    """The posterior, its mode, and its density under the guide at that mode."""
    settings = drifting_outbreak(0)[0]
    settings["model"]["parameters"]["alpha"]["pooled"] = pooled
    if linked:
        settings["model"]["flows"]["infection"]["rate"] = "alpha * S * mix(I) / N"
        settings["mobility"] = {"between": linked}
    joint = read_study(None, **settings).joint
    posterior, mode = guided_chains.find_start(joint, 1, np.random.default_rng(0))
    roles = Roles.of(joint)
    model = LatentModel(joint, posterior.steps, roles.latent + roles.structural)
    factor, singles = model.factor(mode, model.of_data(mode)), len(roles.scales + roles.structural)
    own = build_guide(joint.layout, model.blocks, factor, mode, singles)
    return posterior, mode, replace(posterior.density(), guide=own), model.blocks


def slopes(function, point, step=1e-5):
    """Central differences, with a row for each entry of the point."""
    moves = step * np.eye(len(point))
    return np.array([function(point + x) - function(point - x) for x in moves]) / (2 * step)


@pytest.mark.parametrize("linked", [0, 0.01])
def test_the_guided_density_is_the_posterior_times_the_maps_jacobian(linked):
    posterior, _, density, _ = guided(linked)
    plain, own, rng = posterior.density().load(), density.load(), np.random.default_rng(1)

    def position(z):
        return guide.to_positions(density.guide, z[None])[0]

    for z in rng.normal(0, 0.7, (3, posterior.joint.layout.size)):
        value, gradient = own(z)
        volume = np.linalg.slogdet(slopes(position, z))[1]
        assert value == pytest.approx(plain(position(z))[0] + volume, abs=1e-5)
        np.testing.assert_allclose(gradient, slopes(lambda x: own(x)[0], z), rtol=1e-4, atol=1e-3)
        np.testing.assert_allclose(guide.to_coordinates(density.guide, position(z)[None])[0], z)


@pytest.mark.parametrize(("largest", "count"), [(900, 1), (5, 3)])
def test_around_the_mode_it_is_a_standard_normal_also_if_weak_links_are_neglected(
    monkeypatch, largest, count
):
    monkeypatch.setattr(blocks, "_LARGEST", largest)
    _, mode, density, own_blocks = guided(linked=0.001)
    own, latent = density.load(), slice(density.guide.singles, None)
    assert len(own_blocks.own) == count
    np.testing.assert_allclose(guide.to_coordinates(density.guide, mode[None]), 0, atol=1e-6)
    curvature = -slopes(lambda z: own(z)[1], np.zeros(len(mode)))[latent, latent]
    assert np.abs(np.log(np.linalg.eigvalsh(curvature))).max() < 0.7


def test_a_path_shrinks_with_its_size_where_that_leaves_the_data_no_say():
    posterior, mode, density, _ = guided(pooled=False)
    layout, z = posterior.joint.layout, np.random.default_rng(0).normal(size=(500, len(mode)))
    z[:, : density.guide.singles] = 0
    z[:, density.guide.columns == layout.columns("alpha_local_size")] = -12
    values = posterior.transform.values(guide.to_positions(density.guide, z))
    size, rho = (values[0, layout.columns(f"alpha_local_{x}")] for x in ("size", "persistence"))
    paths = values[:, layout.columns("alpha_local")].reshape(500, -1, 3)
    steps = ((paths[:, 1:] - rho * paths[:, :-1]) / size).reshape(500, -1)
    np.testing.assert_allclose(np.cov(steps.T), np.eye(27), atol=0.2)


def test_an_arrowhead_is_the_cholesky_factor_of_its_dense_matrix():
    rng = np.random.default_rng(0)
    roots = rng.standard_normal((3, 9, 6))
    parts, dense = roots.swapaxes(1, 2) @ roots, np.zeros((14, 14))
    for block, part in enumerate(parts):
        at = [*range(4 * block, 4 * block + 4), 12, 13]
        dense[np.ix_(at, at)] += part
    factor, lower, x = Arrowhead(parts, 4), np.linalg.cholesky(dense), rng.standard_normal((5, 14))
    for own in (x, x[0]):
        np.testing.assert_allclose(factor.solve(own), np.linalg.solve(lower, own.T).T)
        np.testing.assert_allclose(factor.solve_transposed(own), np.linalg.solve(lower.T, own.T).T)
    covariance = np.linalg.inv(dense)
    given_later = [np.linalg.inv(covariance[i:, i:])[0, 0] for i in range(14)]
    np.testing.assert_allclose(factor.conditionals()[0], given_later[::-1])
