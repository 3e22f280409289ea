"""Parallel chains, run until they agree.

After its warm-up, a long chain forks into branches, which keep its tuning and begin at places that
it has passed. Laid end to end, they stand for the chain. Branches that mix slowly stay near their
chain's places, so R-hat between the chains still finds that out (Margossian et al. 2024, "Nested R-hat").
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.context import Context
from raysched.inference.mcmc.chains import Chain, NoUTurnSampler, Stretch
from raysched.inference.mcmc.diagnostics import effective_draws, split_rhat
from raysched.inference.mcmc.effort import Effort
from raysched.model.drift import without_paths
from raysched.model.variables import Layout

_MOST_BRANCHES = 96  # of all chains together
_SHORTEST_BRANCH = 100  # trajectories
_WATCHED_IN_PATHS = 300  # values, whose convergence is checked
_DIAGNOSED_AT_ONCE = 100_000  # values


@dataclass(frozen=True)
class Samples:
    """Positions (chains, draws, unknowns). `held_out` follows `kept` in every chain."""

    kept: Floats
    held_out: Floats
    watched: Ints  # columns: every unknown outside the paths, and then an even sample of those
    rhat: Floats  # of each of those, over the kept draws
    ess: Floats
    made: int  # trajectories over all chains
    leapfrogs: int
    divergences: int


def tune_chains(
    sampler: NoUTurnSampler,
    starts: Sequence[Chain],
    length: int,
    acceptance: float,
    context: Context,
) -> list[Stretch]:
    """The warm-up of chains that each learn a dense mass matrix of their own."""
    calls = [
        (sampler, chain, length, acceptance, (context.seed, "warm-up", index))
        for index, chain in enumerate(starts)
    ]
    return _stretches(NoUTurnSampler.warm_up, calls, "Warming up", context.within("tuning"))


def run_chains(
    sampler: NoUTurnSampler,
    warm: Sequence[Stretch],
    layout: Layout,
    effort: Effort,
    context: Context,
) -> Samples:
    """Sample from chains that have been warmed up.

    Chains that have not converged are doubled in length, and thinned to the draws asked for.
    """
    kept, held_out, chains = effort.kept, effort.held_out, len(warm)
    forks = max(min(effort.length // _SHORTEST_BRANCH, _MOST_BRANCHES // chains), 1)
    branches = [_fork(each, branch / forks) for each in warm for branch in range(forks)]
    count, length = math.ceil((kept + held_out) / forks), math.ceil(effort.length / forks)
    watched, made, positions = _watched(layout), 0, np.zeros(0)
    for extension in range(effort.extensions + 1):
        title = f"Extending the chains ×{2**extension}" if extension else "Sampling"
        of_pass = context.within(f"pass{extension}")
        more, seed = made or length, (context.seed, f"{context.prefix}branch", extension)
        calls = [
            (sampler, x, more, count, layout.size, (*seed, at)) for at, x in enumerate(branches)
        ]
        run = _stretches(NoUTurnSampler.sample, calls, title, of_pass)
        branches, new = [each.chain for each in run], np.array([each.positions for each in run])
        positions = np.concatenate([positions, new], axis=1)[:, 1::2] if made else new
        made, leapfrogs = made + more, sum(chain.leapfrogs for chain in branches)
        by_chain = positions.reshape(chains, -1, layout.size)
        rhat, ess = diagnose(by_chain[:, :kept, watched], of_pass)
        if not effort.falls_short(rhat, ess).any() or 2 * leapfrogs > effort.most_leapfrogs:
            break
    return Samples(
        kept=by_chain[:, :kept],
        held_out=by_chain[:, kept : kept + held_out],
        watched=watched,
        rhat=rhat,
        ess=ess,
        made=len(branches) * made,
        leapfrogs=leapfrogs,
        divergences=sum(chain.divergences for chain in branches),
    )


def _fork(warm: Stretch, back: float) -> Chain:
    """A branch of a chain, which starts from the place that lies this share of the way back."""
    position = warm.positions[-1 - int(back * len(warm.positions))]
    return replace(warm.chain, position=position, leapfrogs=0, divergences=0)


def _watched(layout: Layout) -> Ints:
    lasting = without_paths(layout).size
    count = min(layout.size - lasting, _WATCHED_IN_PATHS)
    return np.r_[:lasting, np.linspace(lasting, layout.size - 1, count).round().astype(int)]


def diagnose(draws: Floats, context: Context) -> tuple[Floats, Floats]:
    """R-hat and the ESS of draws (chains, draws, unknowns), for some unknowns at a time."""
    parts = min(math.ceil(draws.size / _DIAGNOSED_AT_ONCE), draws.shape[2])
    calls = [(np.ascontiguousarray(part),) for part in np.array_split(draws, parts, axis=2)]
    rhat, ess = np.hstack(context.map(_diagnosed, calls))
    return rhat, ess


def _diagnosed(draws: Floats) -> Floats:
    return np.array([split_rhat(draws), effective_draws(draws)])


def _stretches(
    function: Callable[..., Stretch], calls: list[tuple], title: str, context: Context
) -> list[Stretch]:
    with context.reporter.progress(title, len(calls)) as advance:
        return context.map(function, calls, advance)
