"""Parallel chains, run until they agree."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context, State
from raysched.inference import chains
from raysched.inference.chains import Chain
from raysched.inference.density import Density
from raysched.inference.diagnostics import diagnose
from raysched.inference.modes import Mode
from raysched.inference.options import InferenceOptions

_RIVAL = 4.0  # a peak this close to the highest, in log mass, gets a chain of its own
_PIECES = 4  # in which a run of a chain is made, so that a crash loses little


@dataclass(frozen=True)
class Samples:
    """Positions (chains, draws, unknowns). `held_out` follows `kept` in every chain."""

    kept: Floats
    held_out: Floats
    made: int  # draws over all chains, before thinning
    leapfrogs: int
    divergences: int


def run_chains(
    density: Density,
    modes: Sequence[Mode],
    unknowns: int,
    options: InferenceOptions,
    context: Context,
) -> Samples:
    """Chains that have not converged are doubled in length, and thinned to the draws asked for."""
    length, spare = (-(-count // options.chains) for count in (options.draws, options.spare))
    length = max(length, 8)
    group = _warmed_up(density, modes, options, context)
    positions = np.empty((options.chains, 0, unknowns))
    for extension in range(options.extensions + 1):
        thinning = 2**extension
        more = (length + spare) * thinning - positions.shape[1]
        title = f"Extending the chains ×{thinning}" if extension else "Sampling"
        group, added = _extend(
            density, group, more, unknowns, title, context.within(f"run{extension}")
        )
        positions = np.concatenate([positions, added], axis=1)
        thinned = positions[:, thinning - 1 :: thinning]
        if not unconverged(*diagnose(thinned[:, :length]), options, length * options.chains).any():
            break
    return Samples(
        kept=thinned[:, :length],
        held_out=thinned[:, length:],
        made=positions.shape[0] * positions.shape[1],
        leapfrogs=sum(chain.leapfrogs for chain in group),
        divergences=sum(chain.divergences for chain in group),
    )


def unconverged(rhat: Floats, ess: Floats, options: InferenceOptions, draws: int) -> np.ndarray:
    """Which unknowns fall short. Few draws are held to what as many independent ones achieve."""
    chance = 1 + 4 * max(options.chains, 4) / draws
    return ~((rhat <= max(options.max_rhat, chance)) & (ess >= min(options.min_ess, draws / 5)))


def _pack(group: Sequence[Chain]) -> dict[str, Floats]:
    return {name: np.array([getattr(chain, name) for chain in group]) for name in asdict(group[0])}


def _unpack(state: State) -> list[Chain]:
    fields = (state[name] for name in ("position", "basis", "step", "leapfrogs", "divergences"))
    return [
        Chain(position, basis, float(step), int(leapfrogs), int(divergences))
        for position, basis, step, leapfrogs, divergences in zip(*fields, strict=True)
    ]


def _warmed_up(
    density: Density, modes: Sequence[Mode], options: InferenceOptions, context: Context
) -> list[Chain]:
    def start() -> State:
        rivals = [mode for mode in modes if mode.log_mass > modes[0].log_mass - _RIVAL]
        function, calls = density.load(), []
        for index in range(options.chains):
            mode = rivals[index % len(rivals)]
            position = mode.draw(1, generator(context.seed, "start", index))[0]
            # Where the Gaussian fits badly, a draw from it can be hopelessly far out.
            for _ in range(30):
                if function(position)[0] < mode.height - 2 * len(position) - 10:
                    position = (position + mode.position) / 2
            seed = context.seed, "warm-up", index
            calls.append(
                (density, Chain(position, mode.basis), options.warmup, options.acceptance, seed)
            )
        with context.audience.progress("Warming up", len(calls)) as advance:
            return _pack(context.backend.map(chains.warm_up, calls, advance))

    return _unpack(context.iterate("warm-up", start, lambda state: None))


def _extend(
    density: Density, group: list[Chain], draws: int, unknowns: int, title: str, context: Context
) -> tuple[list[Chain], Floats]:
    pieces = max(min(_PIECES, draws // 250), -(-draws // 50_000))
    sizes = np.diff(np.linspace(0, draws, pieces + 1).astype(int))

    def step(state: State) -> State | None:
        piece = state["piece"]
        if piece == pieces:
            return None
        calls = [
            (
                density,
                chain,
                int(sizes[piece]),
                unknowns,
                (context.seed, context.prefix, index, piece),
            )
            for index, chain in enumerate(_unpack(state))
        ]
        after, added = zip(*context.backend.map(chains.sample, calls, advance), strict=True)
        positions = np.concatenate([state["draws"], np.array(added)], axis=1)
        return {**_pack(after), "draws": positions, "piece": piece + 1}

    with context.audience.progress(title, pieces * len(group)) as advance:
        first = {**_pack(group), "draws": np.empty((len(group), 0, unknowns)), "piece": 0}
        state = context.iterate("draws", lambda: first, step)
    return _unpack(state), state["draws"]
