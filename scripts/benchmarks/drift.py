"""Effective draws a second on italy_drift, against NumPyro and nutpie, on one core.

Usage: python -m scripts.benchmarks.drift ITALY_DIR

The peers get all the help that raysched can give a NUTS sampler: its compiled density and gradient,
which are faster than JAX's, in the coordinates of its guide, with its start and its mass matrix. Each
then tunes its own step and a diagonal mass matrix. Only sampling is
timed, once for each, and the figure is for the unknown with the fewest effective draws.
"""

import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from raysched.context import Context, SerialBackend
from raysched.inference.mcmc import guided_chains
from raysched.inference.mcmc.diagnostics import effective_draws
from raysched.inference.mcmc.effort import Effort
from raysched.inference.options import InferenceOptions
from scripts.benchmarks import one_core, read_study

WARM_UP, DRAWS, ACCEPTANCE = 300, 1000, 0.8


def with_numpyro(density, size):
    import jax
    from numpyro.infer.hmc import hmc

    jax.config.update("jax_enable_x64", True)
    shapes = jax.ShapeDtypeStruct((), float), jax.ShapeDtypeStruct((size,), float)

    def both(z):
        return jax.pure_callback(lambda z: density(np.asarray(z)), shapes, z)

    log_density = jax.custom_vjp(lambda z: both(z)[0])
    log_density.defvjp(both, lambda gradient, g: (g * gradient,))
    start, kernel = hmc(lambda z: -log_density(z))
    state = start(
        np.zeros(size), WARM_UP, target_accept_prob=ACCEPTANCE, rng_key=jax.random.PRNGKey(0)
    )
    advance, draws = jax.jit(kernel), []
    for draw in range(WARM_UP + DRAWS):
        if draw == WARM_UP:
            began = time.perf_counter()
        state = advance(state)
        draws.append(np.asarray(state.z))
    return np.array(draws[WARM_UP:]), time.perf_counter() - began


def with_nutpie(density, size):
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    times = []

    def expand(z):
        times.append(time.perf_counter())
        return {"z": z}

    model = from_pyfunc(
        size,
        lambda: density,
        lambda *_: expand,
        [np.dtype("float64")],
        [(size,)],
        ["z"],
        make_initial_point_fn=lambda _: np.zeros(size),
    )
    trace = nutpie.sample(
        model,
        draws=DRAWS,
        tune=WARM_UP,
        chains=1,
        seed=0,
        target_accept=ACCEPTANCE,
        progress_bar=False,
    )
    return trace.posterior["z"].values[0], times[-1] - times[-1 - DRAWS]


def main(italy):
    one_core()
    joint, options = read_study("italy_drift", data_dir=italy).joint, InferenceOptions()
    threadpool_limits(1)
    posterior, mode = guided_chains.find_start(joint, options.starts, np.random.default_rng(0))
    effort, context = Effort.of(options, joint, posterior.steps), Context(SerialBackend(), 0)
    posterior, sampler, (warm, *_) = guided_chains.warm_up(
        posterior, mode, options, effort, context
    )
    start, size, transform = warm.chain, joint.layout.size, posterior.transform
    began = time.perf_counter()
    positions = sampler.sample(start, DRAWS, DRAWS, size, (0, "draws")).positions
    found = {"raysched": (transform.values(positions), time.perf_counter() - began)}
    compiled, dense = sampler.density.load(), len(start.whitening)

    def whitened(z):
        value, gradient = compiled(start.moved(z[None])[0])
        return np.float64(value), np.r_[
            start.whitening @ gradient[:dense], start.sds * gradient[dense:]
        ]

    for name, peer in {"nutpie": with_nutpie, "NumPyro": with_numpyro}.items():
        draws, seconds = peer(whitened, size)
        found[name] = transform.values(sampler.to_positions(start.moved(draws))), seconds
    own, own_ess = found["raysched"][0], effective_draws(found["raysched"][0][None])
    for name, (values, seconds) in found.items():
        ess = effective_draws(values[None])
        apart = np.abs(values.mean(0) - own.mean(0)) / np.sqrt(
            values.var(0) / ess + own.var(0) / own_ess
        )
        print(
            f"{name}: {ess.min():.0f} effective draws in {seconds:.0f} s, {ess.min() / seconds:.2f} a second "
            f"(the median unknown has {np.median(ess) / seconds:.1f}); means within {apart.max():.1f} standard errors of ours"
        )


if __name__ == "__main__":
    main(sys.argv[1])
