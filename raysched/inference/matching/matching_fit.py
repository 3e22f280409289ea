"""Getting the gradient-matching density ready to sample: its times, its processes and its λ."""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.errors import InputError, RunError
from raysched.inference.matching.gaussian_process import Process, fit_process
from raysched.inference.matching.matching_density import MatchingDensity, lanes_for
from raysched.inference.options import InferenceOptions
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.modes import Mode, find_mode, find_modes
from raysched.inference.posterior.observations import ObservedSeries
from raysched.inference.posterior.ode_fit import fit_ode
from raysched.inference.posterior.transform import Transform
from raysched.model.variables import Variable

MAX_LATENT = 1200  # values of states that gradient matching can sample
_PILOT_NOISE = 1e-3  # the standardised noise of a state that is taken from a pilot fit


@dataclass(frozen=True)
class MatchingPosterior:
    """The gradient-matching posterior, with its processes and its λ frozen.

    In `joint`, the noise of each observed state is fixed at what its process found.
    """

    joint: JointModel
    transform: Transform
    times: Floats
    processes: list[Process]
    anchored: bool
    mismatch: float

    def density(self, jacobian: bool = True) -> MatchingDensity:
        joint, strata, lanes = self.joint, self.joint.dynamics.strata, lanes_for(self.times)
        graph, likelihood, inputs = joint.compile_parts(
            self.transform,
            joint.observations,
            self.times,
            strides=(1, lanes * len(strata), lanes),
            prior=True,
            jacobian=jacobian,
        )
        equations = inputs, joint.program, strata.factors(), joint.controls
        matching = self.times, self.processes, self.anchored, self.mismatch
        return MatchingDensity(graph, likelihood, *equations, *matching)


class _SeenState(NamedTuple):
    series: ObservedSeries
    share: float
    times: Floats
    values: Floats  # of the state itself


def _seen_states(joint: JointModel) -> list[_SeenState | None]:
    """For each state in each stratum, the observations of that state alone, if there are any."""
    strata = joint.dynamics.strata

    def find(state: str, stratum: int) -> _SeenState | None:
        for series in joint.observations.series:
            is_plain = series.begin is None and series.output.expression == sp.Symbol(state)
            is_plain &= series.delay is None and series.complete is None and series.slack is None
            rows = (series.region == stratum) | (len(strata) == 1)
            if is_plain and isinstance(series.share, float) and rows.sum() >= 4:
                values = series.value[rows] / series.share
                return _SeenState(series, series.share, series.end[rows], values)
        return None

    by_region = len(strata) == len(strata.regions)
    blocks = itertools.product(joint.program.states, range(len(strata)))
    return [find(*block) if by_region else None for block in blocks]


def matching_times(joint: JointModel) -> tuple[Floats, bool]:
    """The times at which derivatives are matched, and whether the first is tied to the start.

    The start is used only where the observations alone cannot fix the states or the unknowns.
    """
    observed, seen = joint.observations.times, _seen_states(joint)
    if len(observed) < 4:
        problem = f"gradient matching needs observations at 4 times or more, not {len(observed)}."
        raise InputError(f"{problem} Use inference=ode.", ("inference",))
    initial = sp.Tuple(*joint.dynamics.model.initial.values())
    has_unknown_start = any(symbol.name in joint.layout for symbol in initial.free_symbols)
    anchored = has_unknown_start or any(state is None for state in seen)
    knots = np.union1d(observed, [0.0]) if anchored else observed
    gap = np.median(np.diff(knots))
    between = [
        np.linspace(a, b, round((b - a) / gap) + 1)[1:-1] for a, b in itertools.pairwise(knots)
    ]
    times = np.union1d(knots, np.concatenate(between))
    if (size := len(times) * len(seen)) > MAX_LATENT:
        problem = f"gradient matching would sample {size:,} values of states; its limit is {MAX_LATENT:,}."
        raise InputError(f"{problem} Use inference=ode.", ("inference",))
    return times, anchored


def fit_matching(
    joint: JointModel, guesses: Floats, options: InferenceOptions
) -> tuple[MatchingPosterior, Mode]:
    """Fit the processes, freeze them and the noise that they found, choose λ, and find the mode."""
    (times, anchored), seen = matching_times(joint), _seen_states(joint)
    if any(state is None for state in seen):
        # A state that nobody saw gets its scale and smoothness from a pilot fit of the equations.
        pilot, modes = fit_ode(joint, guesses, options.starts)
        guesses = pilot.transform.values(modes[0].position)[None]
        solution = joint.states(guesses[0], times, pilot.steps).reshape(len(times), -1)
    processes, latent, noises = [], [], dict[str, list[float]]()
    for block, state in enumerate(seen):
        if state is None:
            process = fit_process(options.kernel, times, solution[:, block], _PILOT_NOISE)
            latent.append(process.coordinates(times, times, solution[:, block]))
        else:
            process = fit_process(options.kernel, state.times, state.values)
            latent.append(process.coordinates(times, state.times, state.values))
            if state.series.is_additive and isinstance(state.series.dispersion, Variable):
                sd = process.noise * process.sd * state.share
                noises.setdefault(state.series.name, []).append(sd)
        processes.append(process)
    sds = {name: float(np.mean(each)) for name, each in noises.items()}
    frozen = replace(joint, observations=joint.observations.with_dispersions(sds))
    transform = Transform(frozen.layout)
    positions = transform.positions(guesses[:, joint.layout.columns_of(frozen.layout)])
    candidates = np.hstack([positions, np.tile(np.concatenate(latent), (len(guesses), 1))])
    mismatches = _mismatches(processes, times) if options.mismatch == "auto" else [options.mismatch]
    posterior = MatchingPosterior(frozen, transform, times, processes, anchored, mismatches[0])

    density = posterior.density()
    modes = find_modes(density.load(), candidates, min(options.starts, 2))
    if not modes:
        raise RunError(
            "the model's rates are not finite at the observed states. Use inference=ode."
        )
    # Each mode is the start for the next smaller λ. The λ of the highest marginal likelihood wins.
    mode = modes[0]
    fits = [(mode.log_mass + density.log_normaliser(), mismatches[0], mode)]
    for mismatch in mismatches[1:]:
        density = replace(density, mismatch=mismatch)
        mode = find_mode(density.load(), mode.position, mode.whitening, rounds=8)
        fits.append((mode.log_mass + density.log_normaliser(), mismatch, mode))
    _, mismatch, mode = max(fits, key=lambda fit: fit[0])
    return replace(posterior, mismatch=mismatch), mode


def _mismatches(processes: list[Process], times: Floats) -> list[float]:
    """Values of λ to try. A standardised state's derivative is about 1 / its length scale."""
    span = float(np.ptp(times))
    scale = float(np.mean([1 / min(process.length, span) ** 2 for process in processes]))
    return [scale * 10.0**-power for power in range(7)]
