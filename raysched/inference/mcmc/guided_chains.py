"""Chains for a model with drift, or with very many unknowns: their start and their warm-up.

They begin at the mode of a Laplace approximation, and move by NUTS in the coordinates of its `guide`.
The warm-up has several rounds. After each, the approximation is made anew around the draws of all chains,
so the guide ends up fitting the bulk of the posterior, wherever the first mode was.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.errors import RunError
from raysched.inference.laplace import guide
from raysched.inference.laplace.guide_builder import build_guide
from raysched.inference.laplace.latent import LatentModel, Roles, Summit
from raysched.inference.mcmc.chains import Chain, NoUTurnSampler, Stretch, allowed_start, metric_for
from raysched.inference.mcmc.effort import Effort
from raysched.inference.options import InferenceOptions
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.ode_density import OdeDensity
from raysched.inference.posterior.ode_fit import (
    EARLY_SHARES,
    NO_SOLUTION,
    OdePosterior,
    accurate_steps,
    prior_guesses,
    rough_steps,
)
from raysched.inference.posterior.transform import Transform
from raysched.model.drift import without_paths

_ROUNDS = (0.08, 0.14, 0.24, 0.39, 0.15)  # shares of the warm-up; the last tunes the step alone
_FIRST_DEPTH = 5  # of the trees, in the first round; it grows by one in each
_SAMPLES = 240  # draws from which a guide is made
_CAREFUL = 0.0625  # the share of trajectories with shorter steps
_STUCK = 3  # times shorter than the others' steps
_FAR_FROM_THE_MODE = 0.01  # in log density, for each unknown


def find_start(
    joint: JointModel, starts: int, rng: np.random.Generator
) -> tuple[OdePosterior, Floats]:
    """Find the mode with the scales at their priors' medians, from fits to ever more of the data."""
    lasting, transform = without_paths(joint.layout), Transform(joint.layout, centred=True)
    some = prior_guesses(lasting, rng)
    guesses = np.zeros((len(some), joint.layout.size))
    guesses[:, : lasting.size] = some
    posterior = OdePosterior(joint, transform, rough_steps(joint, guesses[:16]))
    model = LatentModel(joint, posterior.steps, _free_in_a_mode(joint))
    held = np.setdiff1d(np.arange(joint.layout.size), model.blocks.columns)
    guesses[:, held] = guesses[0, held]
    ends = np.concatenate([series.end for series in joint.observations.series])
    positions = list(transform.positions(guesses))
    for until in np.unique(np.quantile(ends, [*EARLY_SHARES, 1], method="lower")):
        model.used, density, summits = ends <= until, posterior.density(until=until).load(), []
        positions.sort(key=lambda position: -density(position)[0])
        for position in positions:
            try:
                summits.append(model.climb(density, position, 0.5, 6))
            except np.linalg.LinAlgError:
                continue
            # Paths can follow the data from almost any start.
            if len(summits) == (1 if joint.dynamics.paths else starts):
                break
        if not summits:
            raise RunError(NO_SOLUTION)
        positions = [each.position for each in summits]
    return posterior, max(summits, key=lambda each: each.log_density).position


def _free_in_a_mode(joint: JointModel) -> list[str]:
    """The variables that the search for a first mode may move.

    The joint density of a size and its path has no useful mode. And in one with paths, the structural
    unknowns would take whatever values make those small.
    """
    roles = Roles.of(joint)
    return roles.latent if joint.dynamics.paths else [*roles.latent, *roles.structural]


def _mode_near(posterior: OdePosterior, centre: Floats) -> Summit:
    """The mode with the scales and the structural unknowns as they are in that position."""
    model = LatentModel(posterior.joint, posterior.steps, Roles.of(posterior.joint).latent)
    return model.climb(posterior.density().load(), centre, tolerance=0.1, jacobians=6)


def reported_mode(posterior: OdePosterior, draws: Floats) -> tuple[Floats, list[str]]:
    """The mode with the scales and the structural unknowns at their posterior medians; and a warning if the
    search for it did not end."""
    transform = posterior.transform
    median = transform.positions(np.median(draws, axis=0))
    try:
        summit = _mode_near(posterior, median)
    except np.linalg.LinAlgError:
        summit = Summit(median, -np.inf, np.inf)
    if summit.rise < max(_FAR_FROM_THE_MODE * len(median), 1):
        return transform.values(summit.position), []
    return transform.values(summit.position), [
        "The search for the posterior's mode has not converged. That bears on the nominal scenario and "
        "its plan, and not on the draws."
    ]


def warm_up(
    posterior: OdePosterior,
    mode: Floats,
    options: InferenceOptions,
    effort: Effort,
    context: Context,
) -> tuple[OdePosterior, NoUTurnSampler, list[Stretch]]:
    """Tune the chains and their guide, in several rounds."""
    guides, chains, step = _Guides(posterior), options.chains, 0.25
    positions, ends = mode[None], np.tile(mode, (chains, 1))
    # What is left of the funnels needs short steps.
    acceptance = 1 - 0.75 * (1 - options.acceptance)
    with context.reporter.progress("Warming up", len(_ROUNDS) * chains) as advance:
        for number, share in enumerate(_ROUNDS):
            density = guides.density_for(positions, ends)
            sampler = NoUTurnSampler(density, min(_FIRST_DEPTH + number, effort.depth), _CAREFUL)
            length = max(round(share * effort.warmup), 6)
            early = length // 3
            repeats = math.ceil(_SAMPLES / chains / (length - early))
            seeds = [(context.seed, "round", number, index) for index in range(chains)]
            starts = _chains_at(density, ends, positions, step, generator(context.seed, "start"))
            calls = [
                (sampler, x, length, repeats, acceptance, y)
                for x, y in zip(starts, seeds, strict=True)
            ]
            stretches = context.within(f"round{number}").map(NoUTurnSampler.tune, calls, advance)
            stretches = _restart_stuck(
                [replace(x, positions=x.positions[early * repeats :]) for x in stretches]
            )
            positions = sampler.to_positions(np.vstack([each.positions for each in stretches]))
            ends = sampler.to_positions(np.array([each.chain.position for each in stretches]))
            step = float(np.median([each.chain.step for each in stretches]))
    stretches = [replace(x, chain=replace(x.chain, step=step)) for x in stretches]
    return guides.posterior, replace(sampler, depth=effort.depth), stretches


def _spaced(rows: Floats, count: int) -> Floats:
    return rows[np.linspace(0, len(rows) - 1, count).astype(int)]


def _restart_stuck(stretches: list[Stretch]) -> list[Stretch]:
    """Restart the chains that are stuck.

    A chain that needed far shorter steps than most is caught where the guide does not fit. It starts again
    from a draw of the chain with the longest.
    """
    steps = np.array([each.chain.step for each in stretches])
    best = stretches[steps.argmax()]
    again = replace(best, chain=replace(best.chain, position=best.positions[0]))
    is_stuck = steps < np.median(steps) / _STUCK
    return [again if stuck else stretch for stretch, stuck in zip(stretches, is_stuck, strict=True)]


class _Guides:
    """Makes guided densities, with as many of the solver's steps as their centres need."""

    def __init__(self, posterior: OdePosterior) -> None:
        self._roles = Roles.of(posterior.joint)
        self._enter(posterior)

    def _enter(self, posterior: OdePosterior) -> None:
        self.posterior, self._density = posterior, posterior.density()
        names = [*self._roles.latent, *self._roles.structural]
        self._model = LatentModel(posterior.joint, posterior.steps, names)

    def density_for(self, positions: Floats, others: Floats) -> OdeDensity:
        """The density in the coordinates of a new guide.

        The equations are linearised at the mean of the `positions` or, failing that, at `others`.
        """
        joint, centre = self.posterior.joint, positions.mean(axis=0)
        steps = accurate_steps(joint, self.posterior.transform.values(centre[None]))
        if steps > self.posterior.steps or (steps < self.posterior.steps and len(positions) == 1):
            self._enter(replace(self.posterior, steps=steps))
        singles = len(self._roles.scales) + len(self._roles.structural)
        for around in (centre, *others):
            with suppress(np.linalg.LinAlgError):
                factor = self._model.factor(centre, self._model.of_data(around))
                built = build_guide(joint.layout, self._model.blocks, factor, centre, singles)
                return replace(self._density, guide=built)
        raise RunError(NO_SOLUTION)


def _chains_at(
    guided: OdeDensity, ends: Floats, positions: Floats, step: float, rng: np.random.Generator
) -> list[Chain]:
    """Chains that go on from their `ends`, with a mass matrix that fits the `positions`.

    If those are only the mode, the chains start at draws of the approximation that the exact density
    allows.
    """
    density, singles = guided.load(), guided.guide.singles
    origin, starts = np.zeros(ends.shape[1]), guide.to_coordinates(guided.guide, ends)
    if len(positions) == 1:
        starts[:, singles:] = rng.standard_normal(starts[:, singles:].shape)
    starts[:] = [allowed_start(density, start, origin) for start in starts]
    if len(positions) == 1:
        # The guide leaves the scales as they are, so their sds come from the curvature.
        moves = 1e-4 * np.eye(singles, len(origin))
        bends = [(density(starts[0] - x)[1] - density(starts[0] + x)[1]) @ x / 2e-8 for x in moves]
        whitening: Floats = np.diag(np.maximum(np.abs(bends), 1) ** -0.5)
        sds: Floats = np.ones(len(origin) - singles)
    else:
        points = guide.to_coordinates(guided.guide, _spaced(positions, _SAMPLES))
        whitening, sds = metric_for(points, np.array([density(x)[1] for x in points]), singles)
    return [Chain(start, whitening, step, sds=sds) for start in starts]
