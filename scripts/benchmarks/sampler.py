"""Our NUTS against NumPyro's on the same densities, on one core.

Usage: python -m scripts.benchmarks.sampler [ITALY_DIR]

NumPyro gets the same start and the same whitening by the Hessian at the mode, and adapts a dense
mass matrix, as we do. Both run in float64. Only sampling is timed, after warm-up and compilation,
once for each.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from raysched.inference.matching.matching_fit import fit_matching
from raysched.inference.mcmc import chains
from raysched.inference.mcmc.diagnostics import effective_draws
from raysched.inference.posterior.ode_fit import fit_ode, prior_guesses
from scripts.benchmarks import one_core, read_study


def paper_density(jnp, matching):
    joint = matching.joint
    parts = [process.whitened(matching.times) for process in matching.processes]
    root, slope, residual = map(np.array, zip(*parts, strict=True))
    precision = np.linalg.inv(residual + matching.mismatch * np.eye(15))
    mean, sd = (
        np.array([[getattr(p, name)] for p in matching.processes]) for name in ("mean", "sd")
    )
    seen = np.array([s.value for s in joint.observations.series])
    noise = np.array([[s.dispersion] for s in joint.observations.series])

    def log_density(q):
        share, z = 1 / (1 + jnp.exp(-q[:3])), q[3:].reshape(4, 1, 15)
        x = mean + sd * (root * z).sum(-1)
        new, onset, recovery = 2 * share[0] * x[0] * x[2] / 1e6, share[1] * x[1], share[2] * x[2]
        miss = jnp.stack([-new, new - onset, onset - recovery, recovery]) / sd - (slope * z).sum(-1)
        squares = (
            (z**2).sum()
            + (((seen - x) / noise) ** 2).sum()
            + (miss[:, None] * precision * miss[..., None]).sum()
        )
        return jnp.log(share * (1 - share)).sum() - squares / 2

    return log_density


def italy_density(jax, joint, steps):
    from numpyro.distributions import NegativeBinomial2

    jnp, dynamics, (series,) = jax.numpy, joint.dynamics, joint.observations.series
    n, h, seen = dynamics.strata.population, 1 / steps, np.zeros((28, 21))
    seen[series.begin.astype(int), series.region] = series.value
    priors = [each.prior for each in dynamics.unknowns for _ in range(each.size)]
    medians, sigmas = np.array([(prior.median, prior.sigma) for prior in priors], float).T

    def log_density(q):
        values = jnp.exp(q[:45])
        alpha = values[:21]
        beta = values[21]
        gamma = values[22]
        level = values[23:44]
        overdispersion = values[44]

        def rates(x):
            new, onset = alpha * x[0] * (x[2] @ dynamics.strata.mixing[0]) / n, beta * x[1]
            return jnp.stack([-new, new - onset, onset - gamma * x[2], onset])

        def step(x, _):
            k1 = rates(x)
            k2 = rates(x + h / 2 * k1)
            k3 = rates(x + h / 2 * k2)
            x = x + h / 6 * (k1 + 2 * (k2 + k3) + rates(x + h * k3))
            return x, x[3]

        e, i = level * n * gamma / beta, level * n
        start = jnp.stack([n - e - i - dynamics.inputs["cases_before"].known[0] / 0.4, e, i, 0 * n])
        totals = jax.lax.scan(step, start, length=28 * steps)[1][steps - 1 :: steps]
        week = jnp.tile(7 * jax.nn.softmax(jnp.append(0.5 * q[45:], 0)), 4)[:, None]
        means = 0.4 * week * jnp.diff(totals, axis=0, prepend=0)
        prior = (
            -0.5 * (((q[:44] - np.log(medians)) / sigmas) ** 2).sum() - 0.5 * (q[45:] ** 2).sum()
        )
        return (
            prior
            + q[44]
            - 5 * overdispersion
            + NegativeBinomial2(means, 1 / overdispersion).log_prob(seen).sum()
        )

    return log_density


def race(jax, title, posterior, mode, peer_density, draws):
    from numpyro.infer.hmc import hmc

    count, density = posterior.joint.layout.size, posterior.density()
    probes = mode.draw(2, np.random.default_rng(0))
    gap = np.diff([density.load()(q)[0] - float(peer_density(q)) for q in probes])[0]
    sampler = chains.NoUTurnSampler(density)
    chain, _ = sampler.warm_up(chains.Chain(mode.position, mode.whitening), 1000, 0.8, (0, "a"))
    began = time.perf_counter()
    own = sampler.sample(chain, draws, count, (0, "b"))[1]
    own_seconds = time.perf_counter() - began

    start, kernel = hmc(lambda v: -peer_density(mode.position + v @ mode.whitening))
    state = start(
        np.zeros(len(mode.position)), 1000, dense_mass=True, rng_key=jax.random.PRNGKey(0)
    )
    advance = jax.jit(
        lambda state: jax.lax.scan(lambda s, _: (s := kernel(s), s.z), state, length=1000)
    )
    state, parts = jax.block_until_ready(advance(state))[0], []
    began = time.perf_counter()
    for _ in range(draws // 1000):
        state, part = advance(state)
        parts.append(np.asarray(part))
    peer_seconds = time.perf_counter() - began
    peer = (mode.position + np.concatenate(parts) @ mode.whitening)[:, :count]

    own_ess, peer_ess = (effective_draws(x[None]) for x in (own, peer))
    own, peer = posterior.transform.values(own), posterior.transform.values(peer)
    apart = np.abs(own.mean(0) - peer.mean(0)) / np.sqrt(
        own.var(0) / own_ess + peer.var(0) / peer_ess
    )
    rates = own_ess.min() / own_seconds, peer_ess.min() / peer_seconds
    print(
        f"{title}: {rates[0]:,.0f} against {rates[1]:,.0f} effective draws a second, {rates[0] / rates[1]:.1f}×"
    )
    print(
        f"  densities differ by {abs(gap):.0e}; means by at most {apart.max():.1f} standard errors"
    )
    print(f"  sds by at most {np.abs(own.std(0) / peer.std(0) - 1).max():.1%}")


if __name__ == "__main__":
    one_core()
    import jax

    jax.config.update("jax_enable_x64", True)
    threadpool_limits(1)
    rng, study = np.random.default_rng(0), read_study("seir_k3")
    guesses = prior_guesses(study.joint.layout, rng)
    matching, mode = fit_matching(study.joint, guesses, study.settings.inference)
    race(jax, "SEIR", matching, mode, paper_density(jax.numpy, matching), 20000)
    if len(sys.argv) > 1:
        independent = {name: {"pooled": False, "regional": True} for name in ("alpha", "level")}
        joint = read_study("italy", data_dir=sys.argv[1], parameters=independent).joint
        ode, modes = fit_ode(joint, prior_guesses(joint.layout, rng), 2)
        race(jax, "Italy", ode, modes[0], italy_density(jax, joint, ode.steps), 2000)
