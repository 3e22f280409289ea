"""The posterior of a model with chance.

`rounds` learns a smooth stand-in for the likelihood of the shared unknowns. The filter then runs at draws from
the posterior under that. Each run gives whole outbreaks that fit the data, with their blocks' own unknowns and their
last states; and its weight corrects for the error of the stand-in.
"""

import math

import numpy as np
from scipy.optimize import brentq
from threadpoolctl import threadpool_limits

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.errors import RunError, listing
from raysched.inference import checks
from raysched.inference.fit import Fit, describe_parameters
from raysched.inference.options import InferenceOptions
from raysched.inference.particles.rounds import UNSETTLED, Progress, Rounds
from raysched.inference.particles.surrogate import Quadratic
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.ode_fit import NO_SOLUTION

_ENOUGH_RUNS = 80  # the effective number that the draws come from
_WIDENING = 0.2
_NOISY = 4.0  # the sd of the log likelihood
_MISFIT = 0.5  # the sd of the stand-in's error, for each unknown and beyond 1


def fit_with_chance(joint: JointModel, options: InferenceOptions, context: Context) -> Fit:
    with threadpool_limits(1):  # or the result would depend on the number of cores
        rounds = Rounds(joint, options, context)
        progress = rounds.learn()
        with context.reporter.progress("Drawing outbreaks", 1):
            return _fit_of(rounds, progress, options, generator(context.seed, "outbreaks"))


def _fit_of(
    rounds: Rounds, progress: Progress, options: InferenceOptions, rng: np.random.Generator
) -> Fit:
    joint, wanted = rounds.rows.joint, options.draws + options.held_out_draws
    particles = rounds.effort.mean(progress.particles)
    count = rounds.effort.last_runs(progress.steps, particles)
    # With many runs, the weights can afford a wider proposal, which reaches tails that the stand-in cuts short.
    flat = Quadratic.flat(rounds.shared.size)
    likelihood = progress.likelihood.toward(flat, _WIDENING * (1 - 2 * _ENOUGH_RUNS / count))
    design = rounds.shared.draw(likelihood, count, rng)
    runs, variances = rounds.run(progress, design, math.ceil(2 * wanted / count), rng)
    is_finite = np.array([np.isfinite(run.draws).all() for run in runs])
    if is_finite.mean() < 0.5:
        raise RunError(NO_SOLUTION)
    errors = np.array([run.terms.sum() for run in runs]) - likelihood(design.points)
    power, weights = _tempered(np.where(is_finite, errors, -np.inf))
    # Runs far below the stand-in only lose their weight. Those above it show what it misses.
    spread = float(np.ptp(np.quantile(errors[is_finite], [0.5, 0.95]))) / 1.645
    noise, misfit = math.sqrt(variances.sum()), math.sqrt(max(spread**2 - variances.sum(), 0))

    # Runs give their outbreaks in turn, so the held-out draws come from runs of their own.
    source = np.searchsorted(
        np.cumsum(weights)[:-1], (np.arange(wanted) + rng.random()) / wanted, "right"
    )
    turn = np.arange(wanted) - np.searchsorted(source, source)
    drawn = np.array(
        [runs[x].draws[y % len(runs[x].draws)] for x, y in zip(source, turn, strict=True)]
    )
    draws, held_out = np.split(drawn, [options.draws])
    unknowns, carried = np.split(draws, [joint.layout.size], axis=1)
    middle = np.r_[np.median(unknowns, axis=0), carried.mean(axis=0)]

    shown = rng.choice(source, checks.REPLICATES)
    factors = joint.observations.reporting(joint.layout, design.values[shown])
    means = factors * np.array([rng.choice(runs[x].amounts) for x in shown])
    check = checks.predictive_check(joint, design.values[shown], means, False, rng)
    doubts = _doubts(progress, noise, misfit if power < 1 else 0.0, rounds.shared.size)
    warnings = (
        check.warnings + checks.data_warnings(joint) + checks.prior_warnings(joint.layout, unknowns)
    )
    warnings += _lost_reports(joint, weights @ np.array([run.is_lost for run in runs]))
    summary = {
        "method": "particles",
        "particles": particles,
        "blocks": rounds.rows.blocks,
        "steps": progress.steps,
        "rounds": progress.rounds,
        "likelihood_sd": noise,
        "misfit_sd": misfit,
        "weight_power": power,
        "rhat_max": None,
        "ess_min": None,
        "converged": not doubts,
        "draws": len(draws),
        "drifting": list(dict.fromkeys(path.parameter for path in joint.dynamics.paths)),
        "inside_bands": check.inside,
        "parameters": describe_parameters(joint.layout, unknowns, middle),
    }
    return Fit(
        layout=joint.layout.without_priors() + rounds.rows.carried,
        draws=draws,
        chain=np.zeros(len(draws), int),
        held_out=held_out,
        mode=middle,
        day=joint.observations.last_day,
        summary=summary,
        bands=check.bands,
        warnings=warnings + doubts,
    )


def _doubts(progress: Progress, noise: float, misfit: float, shared: int) -> list[str]:
    found = []
    if progress.move > UNSETTLED:
        found.append(
            f"The fit with chance has not settled in {progress.rounds} rounds, so its intervals may be far "
            "off. Tighten the priors, or set inference.particles, which lifts the limit of work."
        )
    if noise > _NOISY:
        found.append(
            f"The filter's log likelihood has an sd of {noise:.1f}, so "
            "the fit is rough, and leans toward more noise and more imports. Raise inference.particles."
        )
    elif misfit > 1 + _MISFIT * math.sqrt(shared):
        found.append(
            "The posterior is far from the normal shape that a fit with chance gives it, so the intervals of the "
            f"shared unknowns are rough: the log likelihood differs from that by an sd of {misfit:.1f}. Fix "
            "or tighten unknowns that the data cannot tell apart."
        )
    return found


def _tempered(errors: Floats) -> tuple[float, Floats]:
    """The importance weights of runs whose log likelihoods exceed the stand-in by these errors, and their power.

    The power is 1, which makes the posterior exact, unless too few of the runs would then count.
    """

    def weights(power: float) -> Floats:
        found = np.exp(power * (errors - errors.max()))
        return found / found.sum()

    def spare(power: float) -> float:
        return float(
            1 / (weights(power) ** 2).sum() - min(np.isfinite(errors).sum() / 2, _ENOUGH_RUNS)
        )

    power = 1.0 if spare(1) >= 0 else brentq(spare, 1e-30, 1)
    return power, weights(power)


def _lost_reports(joint: JointModel, is_lost: Floats) -> list[str]:
    named, regions = [], joint.dynamics.strata.regions
    for series, lost in zip(
        joint.observations.series, joint.observations.by_series(is_lost), strict=True
    ):
        labels = [*series.labels(regions), "all regions"]
        for at in np.flatnonzero(lost > 0.5):
            named.append(
                f"{series.value[at]:g} {series.name} in {labels[series.region[at]]} by day {series.end[at]:g}"
            )
    if not named:
        return []
    return [
        f"No particle comes near {len(named):,} of the counts, so the fit passes over them: {listing(named, 3)}. Let "
        "infection reach every region, as by a flow of importations; or allow more noise, drift or clusters."
    ]
