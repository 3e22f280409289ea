"""Parallel chains, run until they agree.

After its warm-up, each chain forks into short branches, which keep its tuning and begin at places that
it has passed. Laid end to end, they stand for the chain. Branches that mix slowly stay near their
chain's places, so R-hat between the chains still finds that out (Margossian et al. 2024, "Nested R-hat").
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.context import Context
from raysched.inference.chains import Chain, Sampler
from raysched.inference.diagnostics import effective_draws, split_rhat
from raysched.inference.options import InferenceOptions

_MOST_BRANCHES = 96  # of all chains together
_DIAGNOSED_AT_ONCE = 100_000  # values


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
class _Stretch:
    """A chain after some draws, and its positions (draws, unknowns) on the way."""

    chain: Chain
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
        calls = [
            (
                sampler,
                branch,
                more,
                unknowns,
                (context.seed, f"{context.prefix}branch", extension, index),
            )
            for index, branch in enumerate(group)
        ]
        run = _stretches(_sampled, calls, title, context.within(f"sampling{extension}"))
        group = [each.chain for each in run]
        positions = np.concatenate([positions, [each.positions for each in run]], axis=1)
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
    calls = [
        (sampler, chain, options.warmup, options.acceptance, (context.seed, "warm-up", index))
        for index, chain in enumerate(starts)
    ]
    return [
        replace(each.chain, position=each.positions[-1 - branch * len(each.positions) // forks])
        for each in _stretches(_tuned, calls, "Warming up", context.within("warm-up"))
        for branch in range(forks)
    ]


def _stretches(
    function: Callable[..., _Stretch], calls: list[tuple], title: str, context: Context
) -> list[_Stretch]:
    with context.reporter.progress(title, len(calls)) as advance:
        return context.map("chain", function, calls, _Stretch, lambda *_: advance(1))


def _tuned(sampler: Sampler, *arguments: Any) -> _Stretch:
    return _Stretch(*sampler.warm_up(*arguments))


def _sampled(sampler: Sampler, *arguments: Any) -> _Stretch:
    return _Stretch(*sampler.sample(*arguments))
