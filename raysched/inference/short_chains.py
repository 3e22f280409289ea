"""A large model's posterior from last week's, by many short Markov chains.

A week of data moves the outer unknowns little, and the Laplace approximation tells how far. So each
chain starts at one of last week's draws of them, shifted by that much, and has only a short way to
go. Its moves are those of `path_chains`, which leave the exact posterior as it is. Last week's draws
also make so good a proposal that all scales can jump at once, which soon ends any trace of the start.
This is the move step of Gilks and Berzuini (2001), with a shift in place of their weights.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.inference.chains import Chain, Seed
from raysched.inference.diagnostics import effective_draws, split_rhat
from raysched.inference.fit import Fit
from raysched.inference.laplace import Laplace, marginal_of
from raysched.inference.laplace_draws import Candidates
from raysched.inference.options import InferenceOptions
from raysched.inference.path_chains import PathSampler, Walk, settled_step
from raysched.inference.sampling import Samples, unconverged

_STARTS = 1000  # of last week's draws
# Last week's draws are no guide if an outer unknown's mode has moved by so many sds, or if their sd
# and that of the new approximation differ by such a factor.
_FARTHEST, _UNLIKE = 4.0, 1.7
_TRIAL = 40  # iterations, in which the step is tuned and the jumps are tried
_FEWEST_ACCEPTED = 0.25  # of the jumps
_UNMOVED = 0.25  # the most of the chains that may keep the scales that they started with
_SPARE = 2  # short chains for each effective draw that is asked for
_LONGEST = 8  # draws that are kept of one
_PIECE = 25  # short chains in one task
_SETTLING = 2  # moves
_ATTEMPTS = 3
_STILL_MOVING = 5.0  # standard errors by which the chains' mean may not move along their length


@dataclass(frozen=True)
class _ShortChains:
    """Plain data for a worker."""

    sampler: PathSampler
    starts: Floats  # positions, of which only the outer unknowns count
    step: float
    jumps: int  # before the first draw that is kept

    def sample(self, count: int, length: int, seed: Seed) -> tuple[Floats, int, int]:
        """Positions (count, 1 + length, unknowns), of which the first is each chain's start; and
        the numbers of leapfrogs and divergences."""
        rng = generator(*seed)
        walk = Walk(self.sampler, Chain(self.sampler.ridges.mode, np.zeros(0)), rng)
        positions = np.empty((count, 1 + length, self.starts.shape[1]))
        for chain in positions:
            _restart(walk, self.starts, self.step, rng)
            chain[0] = walk.position
            for jump in range(self.jumps):
                if jump:
                    walk.glide(self.step)
                walk.jump_jointly()
            for draw in chain[1:]:
                walk.glide(self.step)
                draw[:] = walk.position
        return positions, walk.leapfrogs, walk.divergences


def _restart(walk: Walk, starts: Floats, step: float, rng: np.random.Generator) -> None:
    """At a start where the model has a solution. The latent unknowns first settle by themselves, or
    they would push the outer ones toward values at which their Gaussian is less wrong."""
    for index in rng.permutation(len(starts)):
        with suppress(np.linalg.LinAlgError):
            walk.restart(starts[index])
            if walk.is_possible:
                break
    for _ in range(_SETTLING):
        walk.glide(step, only_latent=True)


def run_short_chains(
    laplace: Laplace, last: Fit, options: InferenceOptions, context: Context
) -> Samples | None:
    """None if short chains will not do, so that long ones must be run. Chains that are still on their
    way start again from where they ended."""
    chains = _tuned(laplace, last, options.acceptance, generator(context.seed, "trial"))
    if chains is None:
        return None
    for attempt in range(_ATTEMPTS):
        samples, paths = _run(chains, options, context.within(f"short{attempt}"))
        outer = paths[..., laplace.outer]
        if not (_have_moved(outer[:, 0], outer[:, -1]) or _have_moved(paths[:, 1], paths[:, -1])):
            draws = samples.kept.shape[0] * samples.kept.shape[1]
            return None if unconverged(samples.rhat, samples.ess, options, draws).any() else samples
        chains = replace(chains, starts=paths[:, -1])
    return None


def _run(
    chains: _ShortChains, options: InferenceOptions, context: Context
) -> tuple[Samples, Floats]:
    """The samples, in which each of `options.chains` rows holds many short chains; and the paths of
    those whose draws are kept."""
    length = int(np.clip(options.draws / max(_SPARE * options.min_ess, 1), 2, _LONGEST))
    kept = max(math.ceil(options.draws / options.chains), 8)
    held_out = math.ceil(options.held_out_draws / options.chains)

    def calls_for(name: str, draws: int, length: int) -> list[tuple]:
        count = math.ceil(options.chains * draws / length)
        return [
            (
                chains,
                min(_PIECE, count - first),
                length,
                (context.seed, context.prefix + name, first),
            )
            for first in range(0, count, _PIECE)
        ]

    def in_rows(pieces: Sequence[Floats], draws: int) -> Floats:
        size = chains.starts.shape[1]
        flat = np.vstack([np.zeros((0, size)), *(x[:, 1:].reshape(-1, size) for x in pieces)])
        return flat[: options.chains * draws].reshape(options.chains, draws, size)

    # No short chain has draws on both sides, so that the held-out ones are independent.
    own = calls_for("kept", kept, length)
    calls = own + calls_for("held out", held_out, _LONGEST)
    with context.reporter.progress("Moving last week's draws", len(calls)) as advance:
        results = context.backend.map(_ShortChains.sample, calls, lambda *_: advance(1))
    pieces, leapfrogs, divergences = zip(*results, strict=True)
    positions, spare = in_rows(pieces[: len(own)], kept), in_rows(pieces[len(own) :], held_out)
    made = sum(count * (length + chains.jumps) for _, count, length, _ in calls)
    # Rows of independent chains agree by construction. What may differ is the chains' first draws,
    # their second, and so on.
    paths = np.concatenate(pieces[: len(own)])
    rhat, ess = split_rhat(paths[:, 1:].swapaxes(0, 1)), effective_draws(positions)
    return Samples(positions, spare, rhat, ess, made, sum(leapfrogs), sum(divergences)), paths


def _tuned(
    laplace: Laplace, last: Fit, acceptance: float, rng: np.random.Generator
) -> _ShortChains | None:
    marginal = marginal_of(laplace)
    values = np.vstack([last.mode, last.draws[:: math.ceil(len(last.draws) / _STARTS)]])
    scores = marginal.scores.of(laplace.model.transform.positions(values)[:, laplace.outer])
    shift = marginal.point - scores[0]
    points, sds = scores[1:] + shift, np.sqrt(laplace.covariance.diagonal())
    widths = np.abs(np.log(points.std(axis=0) / sds))
    if (np.abs(shift) > _FARTHEST * sds).any() or (widths > math.log(_UNLIKE)).any():
        return None
    starts = np.tile(laplace.at_mode.mean, (len(points), 1))
    starts[:, laplace.outer] = marginal.scores.to_line(points)[0]
    candidates = Candidates(points, np.full(len(points), 1 / len(points)))
    sampler = PathSampler.from_laplace(laplace, candidates, laplace.at_mode.mean[None])

    chain = Chain(laplace.at_mode.mean, np.zeros(0))
    walk, steps, accepted = Walk(sampler, chain, rng), [chain.step], 0.0
    for _ in range(_TRIAL):
        _restart(walk, starts, steps[-1], rng)
        accepted += walk.jump_jointly() / _TRIAL
        steps.append(walk.tuned_step(steps, acceptance))
    if accepted < _FEWEST_ACCEPTED:
        return None
    jumps = math.ceil(math.log(_UNMOVED) / math.log1p(-min(accepted, 0.9)))
    return _ShortChains(sampler, starts, settled_step(steps), jumps)


def _have_moved(before: Floats, after: Floats) -> bool:
    """Whether chains (count, unknowns) have moved one way in any unknown. As the moves are paired,
    this finds a smaller shift than R-hat can."""
    moves = after - before
    errors = moves.std(axis=0) / math.sqrt(len(moves))
    return bool((np.abs(moves.mean(axis=0)) > _STILL_MOVING * errors + 1e-9).any())
