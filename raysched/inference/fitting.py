"""Getting each density ready to sample: its peaks, its solver steps, its processes and its λ."""

import itertools
from dataclasses import replace

import numpy as np
import sympy as sp

from raysched.arrays import Floats
from raysched.errors import InputError, RunError
from raysched.inference.evidence import Evidence, Observed
from raysched.inference.exact import Exact
from raysched.inference.gaussian_process import Process, fit_process
from raysched.inference.likelihood import build_likelihood, noise_sd
from raysched.inference.matching import Matching, lanes_for
from raysched.inference.modes import Mode, climb, find_modes, find_summits
from raysched.inference.options import InferenceOptions
from raysched.inference.unknowns import build_unknowns, constrained, unconstrained
from raysched.kernel import paths
from raysched.model.priors import Prior

MAX_LATENT = 1200  # values of states that gradient matching can sample
_STEPS = (1, 2, 4, 8, 16, 32, 64)
_HORIZONS = (0.15, 0.3, 0.55)  # shares of the data
_SOLVER_BIAS = 0.05  # the most that the solver's error may move the posterior, in its sds


def prior_draws(evidence: Evidence, count: int, rng: np.random.Generator) -> Floats:
    """The priors' medians, then draws from the priors."""
    priors = evidence.priors.values()
    shares = np.vstack([np.full(len(priors), 0.5), rng.uniform(0.01, 0.99, (count, len(priors)))])
    return np.column_stack([p.distribution().ppf(u) for p, u in zip(priors, shares.T, strict=True)])


def spreads(evidence: Evidence, values: Floats) -> list[Floats | float]:
    """Each series' spread: fixed, or as a column (draws, 1) of the unknowns' values."""
    names = list(evidence.priors)
    return [
        values[:, [names.index(s.spread_name)]] if isinstance(s.spread, Prior) else s.spread
        for s in evidence.series
    ]


def by_series(evidence: Evidence, columns: Floats) -> list[Floats]:
    """Split (..., observations) by series."""
    return np.split(columns, np.cumsum([len(s.value) for s in evidence.series])[:-1], axis=-1)


def fit_exact(
    evidence: Evidence, guesses: Floats, starts: int, least_squares: bool = False
) -> tuple[Exact, list[Mode]]:
    """The exact density with steps that are fine enough, and its peaks above `guesses`."""
    exact = _stable(Exact.of(evidence), guesses[:16])
    weights = {"prior": not least_squares, "jacobian": not least_squares}
    density = exact.load(**weights)
    candidates = promising = unconstrained(density.target.unknowns, guesses)
    # A long solution has many false peaks, above all if it oscillates. A short one has few, and
    # fits to ever more of the data lead on to the true peak.
    for share in _HORIZONS:
        early = evidence.until(np.quantile(np.concatenate([s.end for s in evidence.series]), share))
        part = replace(Exact.of(early, exact.program), steps=exact.steps).load(**weights)
        promising = find_summits(part, np.vstack([promising, candidates]), -(-starts // 2))
    modes = find_modes(density, np.vstack([promising, candidates]), starts)
    if not modes:
        raise RunError(
            "the model has no finite solution for any parameters tried. Check its rates, its "
            "initial state and its priors."
        )
    for _ in range(3):
        # Two sds out along the widest axes: where the chains will also go.
        best = modes[0]
        widest = best.basis[np.argsort(-np.linalg.norm(best.basis, axis=1))[:3]]
        probes = [best.position, *(best.position + 2 * widest), *(best.position - 2 * widest)]
        plausible = [q for q in probes if density(q)[0] > best.height - 10]
        values = constrained(density.target.unknowns, np.array(plausible))
        if (steps := _accurate_steps(evidence, exact, values)) == exact.steps:
            break
        exact = replace(exact, steps=steps)
        density = exact.load(**weights)
        near = [mode for mode in modes if mode.height > best.height - 20]
        modes = sorted((climb(density, m.position, m.basis) for m in near), key=lambda m: -m.height)
    return exact, modes


def _stable(exact: Exact, guesses: Floats) -> Exact:
    """Steps with which most guesses are solved roughly right, which is enough to search with."""
    coarse = exact.predict(guesses)
    for steps in _STEPS[:4]:
        fine = replace(exact, steps=2 * steps).predict(guesses)
        with np.errstate(all="ignore"):
            close = np.abs(fine - coarse).max(axis=1) <= 0.02 * np.abs(fine).max(axis=1)
        if close.mean() >= 0.7:
            break
        coarse = fine
    return replace(exact, steps=steps)


def _accurate_steps(evidence: Evidence, exact: Exact, values: Floats) -> int:
    coarse = replace(exact, steps=1).predict(values)
    for steps in _STEPS:
        fine = replace(exact, steps=2 * steps).predict(values)
        parts = zip(
            evidence.series, by_series(evidence, fine), spreads(evidence, values), strict=True
        )
        with np.errstate(all="ignore"):
            sd = np.hstack([noise_sd(s.noise, mean, spread) for s, mean, spread in parts])
            errors = np.linalg.norm((fine - coarse) / np.maximum(sd, 1e-7 * np.abs(fine)), axis=1)
        if errors.max() <= _SOLVER_BIAS:
            return steps
        coarse = fine
    worst = values[np.argmax(np.nan_to_num(errors, nan=np.inf))]
    where = ", ".join(f"{name}={x:.4g}" for name, x in zip(evidence.priors, worst, strict=True))
    raise RunError(
        f"the equations cannot be solved accurately in {steps} steps a day at {where}. "
        "Bound the fastest rates with tighter priors."
    )


def matching_times(evidence: Evidence) -> tuple[Floats, bool]:
    """The times at which derivatives are matched, and whether the first is tied to the start.

    The start is used only where the observations alone cannot fix the states or the unknowns.
    """
    states, regions = evidence.program().states, len(evidence.dynamics.regions)
    hidden = any(_direct(evidence, state, k) is None for state in states for k in range(regions))
    starting = sp.Tuple(*evidence.dynamics.model.initial.values())
    anchored = hidden or any(
        starting.has(sp.Symbol(c.partition("[")[0])) for c in evidence.parameters
    )
    seen = np.union1d(evidence.times, [0.0] * anchored)
    if len(evidence.times) < 4:
        problem = (
            f"gradient matching needs observations at 4 times or more, not {len(evidence.times)}."
        )
        raise InputError(f"{problem} Use inference=ode.", ("inference",))
    gap = np.median(np.diff(seen))
    fill = [np.linspace(a, b, round((b - a) / gap) + 1)[1:-1] for a, b in itertools.pairwise(seen)]
    times = np.union1d(seen, np.concatenate(fill))
    if (size := len(times) * len(states) * regions) > MAX_LATENT:
        problem = f"gradient matching would sample {size:,} values of states; its limit is {MAX_LATENT:,}."
        raise InputError(f"{problem} Use inference=ode.", ("inference",))
    return times, anchored


def _direct(evidence: Evidence, state: str, region: int) -> tuple[Observed, Floats, Floats] | None:
    """The series that shows a state itself, with its times and the state's values."""
    for series in evidence.series:
        plain = series.begin is None and series.output.expression == sp.Symbol(state)
        rows = (series.region == region) | (len(evidence.dynamics.regions) == 1)
        if plain and isinstance(series.share, float) and rows.sum() >= 4:
            return series, series.end[rows], series.value[rows] / series.share
    return None


def fit_matching(
    evidence: Evidence, guesses: Floats, options: InferenceOptions
) -> tuple[Evidence, Matching, Mode]:
    """Fit the processes, freeze them and the noise that they found, choose λ, and find the peak."""
    times, anchored = matching_times(evidence)
    program, dynamics = evidence.program(), evidence.dynamics
    blocks = [(row, k) for row in range(len(program.states)) for k in range(len(dynamics.regions))]
    shown = [_direct(evidence, program.states[row], k) for row, k in blocks]
    if None in shown:
        # A state that nobody saw gets its scale and smoothness from a pilot fit.
        exact, modes = fit_exact(evidence, guesses, options.starts)
        guesses = constrained(build_unknowns(exact.priors), modes[0].position)[None]
        path = paths.build_path(program, exact.inputs, dynamics.mobility, times, exact.steps)
        paths.trace(path, guesses)
    processes: list[Process] = []
    latent, noises = [], dict[str, list[float]]()
    for (row, k), direct in zip(blocks, shown, strict=True):
        series, seen, values = direct or (None, times, path.x[path.marks, row, k])
        process = fit_process(options.kernel, seen, values, None if direct else 1e-3)
        processes.append(process)
        latent.append(process.coordinates(times, seen, values))
        if series and series.noise == "normal" and isinstance(series.spread, Prior):
            assert isinstance(series.share, float)
            noises.setdefault(series.name, []).append(process.noise * process.sd * series.share)
    frozen = evidence.with_spreads({name: float(np.mean(sds)) for name, sds in noises.items()})
    guesses = guesses[:, [list(evidence.priors).index(name) for name in frozen.priors]]

    lanes = lanes_for(times)
    likelihood = build_likelihood(frozen, times, (1, lanes * len(dynamics.regions), lanes))
    inputs = dynamics.inputs(program, list(frozen.priors))
    # A standardised state's derivative is about 1 / length, which gives λ its scale.
    scale = float(
        np.mean([1 / min(process.length, float(np.ptp(times))) ** 2 for process in processes])
    )
    ladder = (
        [scale * 10.0**-power for power in range(7)]
        if options.mismatch == "auto"
        else [options.mismatch]
    )
    matching = Matching(
        program,
        inputs,
        dynamics.mobility,
        times,
        frozen.priors,
        likelihood,
        processes,
        anchored,
        ladder[0],
    )
    positions = unconstrained(build_unknowns(frozen.priors), guesses)
    candidates = np.hstack([positions, np.tile(np.concatenate(latent), (len(guesses), 1))])
    modes = find_modes(matching.load(), candidates, min(options.starts, 2))
    if not modes:
        raise RunError(
            "the model's rates are not finite at the observed states. Use inference=ode."
        )
    fits = [(matching, modes[0])]
    for mismatch in ladder[1:]:
        matching, mode = replace(matching, mismatch=mismatch), fits[-1][1]
        fits.append((matching, climb(matching.load(), mode.position, mode.basis, rounds=8)))
    return frozen, *max(fits, key=lambda fit: fit[1].log_mass + fit[0].log_normaliser())
