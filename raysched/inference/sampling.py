"""Parallel chains, run until they agree.

After its warm-up, each chain forks into short branches, which keep its tuning and begin at places that
it has passed. Laid end to end, they stand for the chain. Branches that mix slowly stay near their
chain's places, so R-hat between the chains still finds that out (Margossian et al. 2024, "Nested R-hat").
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.context import Context
from raysched.inference.chains import Chain, Sampler
from raysched.inference.diagnostics import effective_draws, split_rhat
from raysched.inference.options import InferenceOptions

_MOST_BRANCHES = 96  # of all chains together
_DIAGNOSED_AT_ONCE = 100_000  # values
_PIECES = 4  # in which a run of a branch is made, so that a crash loses little
_SHORTEST_PIECE, _LONGEST_PIECE = 2000, 50_000  # draws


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
    """A checkpoint: the branches after some pieces, and their positions (branches, draws, unknowns)."""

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
    forks = branches_of_each(sampler.shortest, options)
    group = _warmed_up(sampler, starts, forks, options, context)
    positions = np.empty((len(group), 0, unknowns))
    for extension in range(options.extensions + 1):
        thinning = 2**extension
        more = math.ceil((length + held_out) / forks) * thinning - positions.shape[1]
        title = f"Extending the chains ×{thinning}" if extension else "Sampling"
        run = _extend(sampler, group, more, unknowns, title, context.within(f"branches{extension}"))
        group, positions = run.chains, np.concatenate([positions, run.positions], axis=1)
        thinned = positions[:, thinning - 1 :: thinning].reshape(options.chains, -1, unknowns)
        rhat, ess = diagnose(thinned[:, :length], context)
        if not unconverged(rhat, ess, options, length * options.chains).any():
            break
    return Samples(
        kept=thinned[:, :length],
        held_out=thinned[:, length : length + held_out],
        rhat=rhat,
        ess=ess,
        made=positions.shape[0] * positions.shape[1],
        leapfrogs=sum(chain.leapfrogs for chain in group),
        divergences=sum(chain.divergences for chain in group),
    )


def branches_of_each(shortest: int, options: InferenceOptions) -> int:
    """They never depend on the number of cores."""
    each = (options.draws + options.held_out_draws) // options.chains
    return max(min(each // shortest, _MOST_BRANCHES // options.chains), 1)


def diagnose(draws: Floats, context: Context) -> tuple[Floats, Floats]:
    """R-hat and the ESS of draws (chains, draws, unknowns), for some unknowns at a time."""
    parts = min(math.ceil(draws.size / _DIAGNOSED_AT_ONCE), draws.shape[2])
    calls = [(np.ascontiguousarray(part),) for part in np.array_split(draws, parts, axis=2)]
    rhat, ess = np.hstack(context.backend.map(_diagnosed, calls))
    return rhat, ess


def _diagnosed(draws: Floats) -> Floats:
    return np.array([split_rhat(draws), effective_draws(draws)])


def unconverged(rhat: Floats, ess: Floats, options: InferenceOptions, draws: int) -> Bools:
    """Which unknowns fall short. Few draws are held to what as many independent ones achieve."""
    by_chance = 1 + 4 * max(options.chains, 4) / draws
    return ~((rhat <= max(options.max_rhat, by_chance)) & (ess >= min(options.min_ess, draws / 5)))


def _warmed_up(
    sampler: Sampler,
    starts: Sequence[Chain],
    forks: int,
    options: InferenceOptions,
    context: Context,
) -> list[Chain]:
    """The branches of one chain after another."""

    def warm_up() -> _Progress:
        calls = [
            (sampler, chain, options.warmup, options.acceptance, (context.seed, "warm-up", index))
            for index, chain in enumerate(starts)
        ]
        with context.reporter.progress("Warming up", len(calls)) as advance:
            tuned = context.backend.map(type(sampler).warm_up, calls, lambda *_: advance(1))
        branches = [
            replace(chain, position=passed[-1 - branch * len(passed) // forks])
            for chain, passed in tuned
            for branch in range(forks)
        ]
        return _Progress(branches, 0, np.zeros(0))

    return context.iterate("branches", _Progress, warm_up, lambda finished: None).chains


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
