"""Sampling a posterior: find its modes, run chains from them, and check the result."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.errors import listing
from raysched.inference import checks
from raysched.inference.fit import Fit, describe_parameters
from raysched.inference.matching.matching_fit import MatchingPosterior, fit_matching
from raysched.inference.mcmc import guided_chains
from raysched.inference.mcmc.chains import NoUTurnSampler, Stretch, chains_near
from raysched.inference.mcmc.effort import Effort
from raysched.inference.mcmc.sampling import Samples, run_chains, tune_chains
from raysched.inference.options import InferenceOptions
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.modes import Mode, conditional_mode
from raysched.inference.posterior.ode_fit import (
    OdePosterior,
    fit_ode,
    prior_guesses,
    refuse_negative_fit,
)
from raysched.tables import Summary

_MOST_UNGUIDED = 200  # unknowns, in a model without drift
_MATCHED_GUESSES = 100
_STEPS_AFTER_MATCHING = 8  # a day, for the predictive check of a fit that solved no equations
_MOST_DIVERGENT = 0.005  # the share of transitions
_BOUNDED = (
    " They were stopped at their limit of work, so the intervals of those unknowns are rough. With "
    "inference=ode they run longer."
)


@dataclass(frozen=True)
class _Ready:
    """Chains after their warm-up, and what turns their positions into a fit."""

    posterior: OdePosterior | MatchingPosterior
    steps: int
    effort: Effort
    sampler: NoUTurnSampler
    warm: list[Stretch]
    mode_given: Callable[[Floats], tuple[Floats, list[str]]]  # the draws; with any warning
    summary: Summary


def sample_posterior(joint: JointModel, options: InferenceOptions, context: Context) -> Fit:
    rng = generator(context.seed, "inference")
    is_large = bool(joint.dynamics.paths) or joint.layout.size > _MOST_UNGUIDED
    with threadpool_limits(1):  # or the result would depend on the number of cores
        prepare = _guided if is_large and options.method != "fgpgm" else _from_modes
        ready = prepare(joint, options, rng, context)
        layout = ready.posterior.joint.layout
        samples = run_chains(ready.sampler, ready.warm, layout, ready.effort, context)
        return _fit_of(ready, samples, options, rng)


def _from_modes(
    joint: JointModel, options: InferenceOptions, rng: np.random.Generator, context: Context
) -> _Ready:
    """Start chains at the modes, which suits few unknowns, whose posterior may have several modes."""
    with context.reporter.progress("Finding the mode", 1):
        posterior, modes, summary = _find_modes(joint, options, rng)
    joint, transform, density = posterior.joint, posterior.transform, posterior.density()
    steps = posterior.steps if isinstance(posterior, OdePosterior) else _STEPS_AFTER_MATCHING
    refuse_negative_fit(joint, transform.values(modes[0].position), steps)
    effort = Effort.of(options, joint, steps)
    sampler = NoUTurnSampler(density, effort.depth)
    starts = chains_near(modes, density.load(), options.chains, context.seed)
    warm = tune_chains(sampler, starts, effort.warmup, options.acceptance, context)
    mode_given = partial(_reported_mode, posterior, modes[0])
    return _Ready(posterior, steps, effort, sampler, warm, mode_given, summary)


def _guided(
    joint: JointModel, options: InferenceOptions, rng: np.random.Generator, context: Context
) -> _Ready:
    """Start chains in a guide's coordinates, which is needed for drift, and for many unknowns."""
    with context.reporter.progress("Finding the mode", 1):
        posterior, mode = guided_chains.find_start(joint, options.starts, rng)
    refuse_negative_fit(joint, posterior.transform.values(mode), posterior.steps)
    effort = Effort.of(options, joint, posterior.steps)
    posterior, sampler, warm = guided_chains.warm_up(posterior, mode, options, effort, context)
    effort = Effort.of(options, joint, posterior.steps)
    mode_given = partial(guided_chains.reported_mode, posterior)
    summary = {"method": options.method, "density": "ode"}
    return _Ready(posterior, posterior.steps, effort, sampler, warm, mode_given, summary)


def _fit_of(
    ready: _Ready, samples: Samples, options: InferenceOptions, rng: np.random.Generator
) -> Fit:
    joint, transform = ready.posterior.joint, ready.posterior.transform
    # Draws that do not divide evenly come off the ends of the last chains.
    (chains, length), layout = samples.kept.shape[:2], joint.layout
    wanted = np.arange(length) * chains + np.arange(chains)[:, None] < options.draws
    kept = transform.values(samples.kept[wanted])
    mode, of_mode = ready.mode_given(kept)
    some = kept[rng.choice(len(kept), checks.REPLICATES)]
    is_ode = ready.summary["density"] != "gradient_matching"
    check = checks.predictive_check(joint, some, joint.predict(some, ready.steps), is_ode, rng)
    warnings = check.warnings + checks.data_warnings(joint) + checks.prior_warnings(layout, kept)
    if samples.divergences > _MOST_DIVERGENT * samples.made:
        warnings.append(
            f"{samples.divergences / samples.made:.1%} of the sampler's moves diverged, so it may "
            "miss a part of the posterior. Raise inference.acceptance, or tighten the priors."
        )
    shortfall = _shortfall(samples, ready.effort, layout.labels)
    if shortfall:
        warnings.append(shortfall + (_BOUNDED if options.is_bounded else ""))
    summary = ready.summary | {
        "chains": chains,
        "draws_made": samples.made,
        "divergences": samples.divergences,
        "gradients_per_draw": samples.leapfrogs / samples.made,
        "rhat_max": float(samples.rhat.max()),
        "ess_min": float(samples.ess.min()),
        "converged": shortfall is None,
        "draws": len(kept),
        "drifting": list(dict.fromkeys(path.parameter for path in joint.dynamics.paths)),
        "inside_bands": check.inside,
        "parameters": describe_parameters(layout, kept, mode, rhat=samples.rhat, ess=samples.ess),
    }
    return Fit(
        layout=layout.without_priors(),
        draws=kept,
        chain=np.nonzero(wanted)[0],
        held_out=transform.values(samples.held_out).reshape(-1, layout.size),
        mode=mode,
        day=joint.observations.last_day,
        summary=summary,
        bands=check.bands,
        warnings=warnings + of_mode,
        failure=None if options.is_bounded else shortfall,
    )


def _shortfall(samples: Samples, effort: Effort, labels: list[str]) -> str | None:
    """Names the unknowns that have not converged, the worst first."""
    rhat, ess = samples.rhat, samples.ess
    short = sorted(np.flatnonzero(effort.falls_short(rhat, ess)), key=lambda at: ess[at])
    named = [
        f"{labels[samples.watched[j]]} (R-hat {rhat[j]:.3f}, ESS {ess[j]:,.0f})" for j in short
    ]
    if not named:
        return None
    return f"The chains have not converged in {samples.made:,} draws: {listing(named, 5)}."


def _find_modes(
    joint: JointModel, options: InferenceOptions, rng: np.random.Generator
) -> tuple[OdePosterior | MatchingPosterior, list[Mode], Summary]:
    """The density to sample, its modes, and what the summary says of it."""
    summary: Summary = {"method": options.method, "density": "ode"}
    guesses = prior_guesses(joint.layout, rng)
    if options.method == "fgpgm":
        matching, mode = fit_matching(joint, guesses, options)
        summary |= {"mismatch": matching.mismatch, "corrected": options.correct}
        if not options.correct:
            return matching, [mode], summary | {"density": "gradient_matching"}
        columns = joint.layout.columns_of(matching.joint.layout)
        guesses[-_MATCHED_GUESSES:, columns] = matching.transform.values(
            mode.draw(_MATCHED_GUESSES, rng)
        )
    posterior, modes = fit_ode(joint, guesses, options.starts)
    return posterior, modes, summary


def _reported_mode(
    posterior: OdePosterior | MatchingPosterior, mode: Mode, draws: Floats
) -> tuple[Floats, list[str]]:
    """The mode of the density of the values themselves, so without the transform's Jacobian.

    Unknowns that other priors name stand at their posterior medians, since the joint density of
    a spread and what it spreads has no useful mode.
    """
    layout, transform = posterior.joint.layout, posterior.transform
    parents = layout.columns_of(layout.select({name for each in layout for name in each.parents}))
    start = mode.position.copy()
    if len(parents):
        start[: layout.size] = transform.positions(np.median(draws, axis=0))
    density = posterior.density(jacobian=False).load()
    return transform.values(conditional_mode(density, start, mode.whitening, parents)), []
