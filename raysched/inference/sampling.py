"""Parallel chains, run until they agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.context import Context
from raysched.inference.chains import Chain, Sampler
from raysched.inference.diagnostics import effective_draws, split_rhat
from raysched.inference.options import InferenceOptions

_PIECES = 4  # in which a run of a chain is made, so that a crash loses little
_SHORTEST_PIECE, _LONGEST_PIECE = 250, 50_000  # draws


@dataclass(frozen=True)
class Samples:
    """Positions (chains, draws, unknowns). `held_out` follows `kept` in every chain."""

    kept: Floats
    held_out: Floats
    rhat: Floats  # of each unknown, over the kept draws
    ess: Floats
    made: int  # draws over all chains, before thinning
    leapfrogs: int
    divergences: int


@dataclass(frozen=True)
class _Progress:
    """A checkpoint: the chains after some pieces, and their positions (chains, draws, unknowns)."""

    chains: list[Chain]
    pieces: int
    positions: Floats


def run_chains(
    sampler: Sampler,
    starts: Sequence[Chain],
    unknowns: int,
    options: InferenceOptions,
    context: Context,
) -> Samples:
    """Chains that have not converged are doubled in length, and thinned to the draws asked for."""
    length = max(math.ceil(options.draws / options.chains), 8)
    held_out = math.ceil(options.held_out_draws / options.chains)
    group = _warmed_up(sampler, starts, options, context)
    positions = np.empty((options.chains, 0, unknowns))
    for extension in range(options.extensions + 1):
        thinning = 2**extension
        more = (length + held_out) * thinning - positions.shape[1]
        title = f"Extending the chains ×{thinning}" if extension else "Sampling"
        run = _extend(sampler, group, more, unknowns, title, context.within(f"run{extension}"))
        group, positions = run.chains, np.concatenate([positions, run.positions], axis=1)
        thinned = positions[:, thinning - 1 :: thinning]
        rhat, ess = split_rhat(thinned[:, :length]), effective_draws(thinned[:, :length])
        if not unconverged(rhat, ess, options, length * options.chains).any():
            break
    return Samples(
        kept=thinned[:, :length],
        held_out=thinned[:, length:],
        rhat=rhat,
        ess=ess,
        made=positions.shape[0] * positions.shape[1],
        leapfrogs=sum(chain.leapfrogs for chain in group),
        divergences=sum(chain.divergences for chain in group),
    )


def unconverged(rhat: Floats, ess: Floats, options: InferenceOptions, draws: int) -> Bools:
    """Which unknowns fall short. Few draws are held to what as many independent ones achieve."""
    by_chance = 1 + 4 * max(options.chains, 4) / draws
    return ~((rhat <= max(options.max_rhat, by_chance)) & (ess >= min(options.min_ess, draws / 5)))


def _warmed_up(
    sampler: Sampler, starts: Sequence[Chain], options: InferenceOptions, context: Context
) -> list[Chain]:
    def warm_up() -> _Progress:
        calls = [
            (sampler, chain, options.warmup, options.acceptance, (context.seed, "warm-up", index))
            for index, chain in enumerate(starts)
        ]
        with context.reporter.progress("Warming up", len(calls)) as advance:
            chains = context.backend.map(type(sampler).warm_up, calls, lambda *_: advance(1))
        return _Progress(chains, 0, np.zeros(0))

    return context.iterate("warm-up", _Progress, warm_up, lambda finished: None).chains


def _extend(
    sampler: Sampler, group: list[Chain], draws: int, unknowns: int, title: str, context: Context
) -> _Progress:
    pieces = max(min(_PIECES, draws // _SHORTEST_PIECE), math.ceil(draws / _LONGEST_PIECE))
    sizes = np.diff(np.linspace(0, draws, pieces + 1).astype(int)).tolist()

    def step(done: _Progress) -> _Progress | None:
        if done.pieces == pieces:
            return None
        calls = []
        for index, chain in enumerate(done.chains):
            seed = context.seed, context.prefix, index, done.pieces
            calls.append((sampler, chain, sizes[done.pieces], unknowns, seed))
        results = context.backend.map(type(sampler).sample, calls, lambda *_: advance(1))
        after, added = zip(*results, strict=True)
        positions = np.concatenate([done.positions, np.array(added)], axis=1)
        return _Progress(list(after), done.pieces + 1, positions)

    with context.reporter.progress(title, pieces * len(group)) as advance:
        first = _Progress(group, 0, np.empty((len(group), 0, unknowns)))
        return context.iterate("draws", _Progress, lambda: first, step)
