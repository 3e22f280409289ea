"""Sampling a posterior: find its modes, run chains from them, and check the result."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from raysched.arrays import Floats, Ints, generator
from raysched.context import Context
from raysched.errors import listing
from raysched.inference import checks
from raysched.inference.chains import NoUTurnSampler, Sampler, chains_near
from raysched.inference.fit import Fit, describe_parameters
from raysched.inference.joint import JointModel
from raysched.inference.laplace import Laplace, fit_laplace
from raysched.inference.laplace_draws import draw_positions, weigh_candidates
from raysched.inference.laplace_starts import nuts_from_laplace, paths_from_laplace
from raysched.inference.matching_fit import MatchingPosterior, fit_matching
from raysched.inference.modes import Mode, conditional_mode
from raysched.inference.ode_fit import OdePosterior, fit_ode, prior_guesses, refuse_negative_fit
from raysched.inference.options import InferenceOptions
from raysched.inference.path_chains import PathSampler
from raysched.inference.sampling import Samples, branches_of_each, run_chains, unconverged
from raysched.inference.short_chains import run_short_chains
from raysched.inference.transform import Transform
from raysched.tables import Summary

_MOST_FOR_NUTS, _MANY = 200, 1000  # unknowns, in a model with drift
_FEWEST_CANDIDATES = 10  # the effective number below which the Laplace approximation is in doubt
_MATCHED_GUESSES = 100
_STEPS_AFTER_MATCHING = 8  # a day, for the predictive check of a fit that solved no equations
_FEWEST_TO_START_FROM = 100  # draws of an earlier fit
_SHORT_WARM_UP = 300  # draws of NUTS, after an earlier fit
_MOST_DIVERGENT = 0.005  # the share of transitions


@dataclass(frozen=True)
class _Draws:
    """What a method gives: values (draws, layout.size), and its part of the summary."""

    joint: JointModel
    steps: int
    kept: Floats
    chain: Ints
    held_out: Floats
    mode: Floats
    summary: Summary
    diagnostics: dict[str, Floats] = field(default_factory=dict)  # by unknown
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None


def sample_posterior(
    joint: JointModel, options: InferenceOptions, context: Context, last: Fit | None = None
) -> Fit:
    """A `last` fit, to fewer data but in this model's layout, only shortens the way."""
    rng = generator(context.seed, "inference")
    if last and not _is_start(last, joint):
        last = None
    if options.method == "laplace" or joint.dynamics.paths:
        with threadpool_limits(1):  # or the result would depend on the number of cores
            draws = _by_laplace(joint, options, last, rng, context)
    else:
        draws = _by_nuts(joint, options, None if options.method == "fgpgm" else last, rng, context)
    joint, layout = draws.joint, draws.joint.layout
    some = draws.kept[rng.choice(len(draws.kept), checks.REPLICATES)]
    is_ode = draws.summary["density"] != "gradient_matching"
    check = checks.predictive_check(joint, some, joint.predict(some, draws.steps), is_ode, rng)
    warnings = check.warnings + checks.data_warnings(joint)
    warnings += checks.prior_warnings(layout, draws.kept) + draws.warnings
    summary = draws.summary | {
        "draws": len(draws.kept),
        "drifting": list(dict.fromkeys(path.parameter for path in joint.dynamics.paths)),
        "inside_bands": check.inside,
        "parameters": describe_parameters(layout, draws.kept, draws.mode, **draws.diagnostics),
    }
    return Fit(
        layout=layout.without_priors(),
        draws=draws.kept,
        chain=draws.chain,
        held_out=draws.held_out,
        mode=draws.mode,
        day=joint.observations.last_day,
        summary=summary,
        bands=check.bands,
        warnings=warnings,
        failure=draws.failure,
    )


def _is_start(last: Fit, joint: JointModel) -> bool:
    """It is not if it has too few draws, or if a prior has changed so as to rule some out."""
    transform = Transform(joint.layout, centred=True)
    is_allowed = np.allclose(transform.values(transform.positions(last.draws)), last.draws)
    return is_allowed and len(last.draws) >= _FEWEST_TO_START_FROM


def _by_nuts(
    joint: JointModel,
    options: InferenceOptions,
    last: Fit | None,
    rng: np.random.Generator,
    context: Context,
) -> _Draws:
    with context.reporter.progress("Finding the mode", 1):
        posterior, modes, summary = _find_modes(joint, options, last, rng)
    joint, transform, density = posterior.joint, posterior.transform, posterior.density()
    steps = posterior.steps if isinstance(posterior, OdePosterior) else _STEPS_AFTER_MATCHING
    refuse_negative_fit(joint, transform.values(modes[0].position), steps)
    starts = chains_near(modes, density.load(), options.chains, context.seed)
    if last:
        options = _with_short_warm_up(options)
    samples = run_chains(NoUTurnSampler(density), starts, joint.layout.size, options, context)
    mode_given = partial(_reported_mode, posterior, modes[0])
    return _of_chains(joint, steps, transform, samples, options, summary, mode_given)


def _by_laplace(
    joint: JointModel,
    options: InferenceOptions,
    last: Fit | None,
    rng: np.random.Generator,
    context: Context,
) -> _Draws:
    """The approximation itself or, unless that is the method, chains that start from it."""
    if options.method != "laplace":
        context.backend.prepare(
            PathSampler.sample, options.chains * branches_of_each(PathSampler.shortest, options)
        )
    with context.reporter.progress("Laplace approximation", 1):
        laplace = _laplace_after(last, joint, options.starts, rng)
        transform, steps = laplace.model.transform, laplace.steps
        mode = transform.values(laplace.at_mode.mean)
        refuse_negative_fit(joint, mode, steps)
        if options.method == "laplace":
            return _approximate(laplace, options, rng, context)
    is_large = joint.layout.size > _MOST_FOR_NUTS
    # What is left of the funnels needs short steps of NUTS. And among thousands of unknowns, a step
    # at the edge of stability is somewhere beyond it.
    caution = 4 if joint.layout.size > _MANY else 1 if is_large else 2
    if caution > 1:
        options = options.model_copy(update={"acceptance": 1 - (1 - options.acceptance) / caution})
    summary: Summary = {"method": options.method, "density": "ode"}
    if last and is_large and (samples := run_short_chains(laplace, last, options, context)):
        summary["short_chains"] = True
    else:
        sampler: Sampler
        if is_large:
            sampler, starts = paths_from_laplace(laplace, options.chains, rng, context)
        else:
            transform, sampler, starts = nuts_from_laplace(laplace, options.chains, rng, context)
            options = _with_short_warm_up(options) if last else options
        samples = run_chains(sampler, starts, joint.layout.size, options, context)
    return _of_chains(joint, steps, transform, samples, options, summary, lambda _: mode)


def _laplace_after(
    last: Fit | None, joint: JointModel, starts: int, rng: np.random.Generator
) -> Laplace:
    if last:
        with suppress(np.linalg.LinAlgError):  # the new data may be too far from the last fit
            return fit_laplace(joint, starts, rng, last.mode)
    return fit_laplace(joint, starts, rng)


def _with_short_warm_up(options: InferenceOptions) -> InferenceOptions:
    return options.model_copy(update={"warmup": min(options.warmup, _SHORT_WARM_UP)})


def _approximate(
    laplace: Laplace, options: InferenceOptions, rng: np.random.Generator, context: Context
) -> _Draws:
    candidates, transform = weigh_candidates(laplace, rng, context), laplace.model.transform
    count = options.draws + options.held_out_draws
    positions = draw_positions(laplace, candidates, count, rng, context)
    kept, held_out = np.split(transform.values(positions), [options.draws])
    warnings = []
    if candidates.effective < _FEWEST_CANDIDATES:
        warnings.append(
            "The Laplace approximation fits this posterior badly, so its intervals may be too "
            "narrow. Use inference=ode."
        )
    return _Draws(
        joint=laplace.model.joint,
        steps=laplace.steps,
        kept=kept,
        chain=np.zeros(len(kept), int),
        held_out=held_out,
        mode=transform.values(laplace.at_mode.mean),
        summary={"method": "laplace", "density": "laplace", "rhat_max": None, "ess_min": None},
        warnings=warnings,
    )


def _of_chains(
    joint: JointModel,
    steps: int,
    transform: Transform,
    samples: Samples,
    options: InferenceOptions,
    summary: Summary,
    mode_given: Callable[[Floats], Floats],
) -> _Draws:
    # Draws that do not divide evenly come off the ends of the last chains.
    chains, length = samples.kept.shape[:2]
    wanted = np.arange(length) * chains + np.arange(chains)[:, None] < options.draws
    kept, rhat, ess = transform.values(samples.kept[wanted]), samples.rhat, samples.ess
    warnings, failure = [], None
    if samples.divergences > _MOST_DIVERGENT * samples.made:
        warnings.append(
            f"{samples.divergences / samples.made:.1%} of the sampler's moves diverged, so it may "
            "miss a part of the posterior. Raise inference.acceptance, or tighten the priors."
        )
    if len(short := np.flatnonzero(unconverged(rhat, ess, options, chains * length))):
        labels = joint.layout.labels
        named = [f"{labels[j]} (R-hat {rhat[j]:.3f}, ESS {ess[j]:,.0f})" for j in short]
        failure = f"The chains have not converged in {samples.made:,} draws: {listing(named, 5)}."
        warnings.append(failure)
    summary = summary | {
        "chains": chains,
        "draws_made": samples.made,
        "divergences": samples.divergences,
        "gradients_per_draw": samples.leapfrogs / samples.made,
        "rhat_max": float(rhat.max()),
        "ess_min": float(ess.min()),
        "converged": failure is None,
    }
    return _Draws(
        joint=joint,
        steps=steps,
        kept=kept,
        chain=np.nonzero(wanted)[0],
        held_out=transform.values(samples.held_out).reshape(-1, joint.layout.size),
        mode=mode_given(kept),
        summary=summary,
        diagnostics={"rhat": rhat, "ess": ess},
        warnings=warnings,
        failure=failure,
    )


def _find_modes(
    joint: JointModel, options: InferenceOptions, last: Fit | None, rng: np.random.Generator
) -> tuple[OdePosterior | MatchingPosterior, list[Mode], Summary]:
    """The density to sample, its modes, and what the summary says of it."""
    summary: Summary = {"method": options.method, "density": "ode"}
    if last:
        # One of each chain, since chains may have found modes of their own.
        guesses = np.vstack([last.mode, last.draws[np.unique(last.chain, return_index=True)[1]]])
        return *fit_ode(joint, guesses, min(len(guesses), options.starts), near=True), summary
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
) -> Floats:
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
    return transform.values(conditional_mode(density, start, mode.whitening, parents))
