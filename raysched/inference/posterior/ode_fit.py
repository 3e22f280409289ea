"""Getting the ODE posterior ready to sample: its solver steps, its transform and its modes."""

from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats
from raysched.errors import RunError, listing
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.modes import Mode, find_mode, find_modes, local_maxima
from raysched.inference.posterior.ode_density import OdeDensity
from raysched.inference.posterior.transform import Transform
from raysched.kernel.native.rows import padded
from raysched.kernel.negatives import is_negative, refuse_negative
from raysched.kernel.pulses import steps_that_see_pulses
from raysched.model.dynamics import luck_free
from raysched.model.variables import Layout

NO_SOLUTION = (
    "the model has no finite solution for any parameters tried. Check its rates, its initial state "
    "and its priors."
)
_GUESSES = 200
EARLY_SHARES = (0.15, 0.3, 0.55)  # of the observations, that are fitted before all of them
_SOLVER_BIAS = 0.05  # the most that the solver's error may move the posterior, in its sds
_FAR_BELOW = 20  # in log density; a mode this far below the best is dropped
_REFITS = 3  # of the transform, where priors name other unknowns


@dataclass(frozen=True)
class OdePosterior:
    """The posterior of the equations' own solution, with its transform and the solver's steps a day.

    With `least_squares`, the density has neither the priors nor the Jacobian.
    """

    joint: JointModel
    transform: Transform
    steps: int
    least_squares: bool = False

    def density(self, jacobian: bool = True, until: float = np.inf) -> OdeDensity:
        joint, strata = self.joint, self.joint.dynamics.strata
        observations, n = joint.observations.until(until), padded(len(strata))
        prior = not self.least_squares
        graph, likelihood, inputs = joint.compile_parts(
            self.transform,
            observations,
            observations.times,
            strides=(joint.program.outputs * n, n, 1),
            prior=prior,
            jacobian=prior and jacobian,
        )
        solver = joint.program, strata.factors(), joint.controls, observations.times, self.steps
        return OdeDensity(graph, likelihood, inputs, *solver)


def prior_guesses(layout: Layout, rng: np.random.Generator) -> Floats:
    """Values (guesses, layout.size) to search from: the priors' medians, then draws from them."""
    shares = rng.uniform(0.01, 0.99, (_GUESSES, layout.size))
    return np.vstack([layout.medians(), layout.quantiles(shares)])


def fit_ode(
    joint: JointModel, guesses: Floats, starts: int, least_squares: bool = False
) -> tuple[OdePosterior, list[Mode]]:
    """The posterior with steps that are fine enough, and its modes, the highest first.

    Where priors name other unknowns, those are first held at their medians. The curvature at that
    mode gives the transform in which the whole posterior has a sound mode.
    """
    independent = Transform(joint.layout.with_parents_fixed())
    posterior = OdePosterior(joint, independent, rough_steps(joint, guesses[:16]), least_squares)
    modes = _search(posterior, independent.positions(guesses), starts)
    if any(variable.parents for variable in joint.layout):
        for _ in range(_REFITS):
            refitted = posterior.transform.refitted(joint.layout, modes[0])
            posterior, modes = _moved(posterior, replace(posterior, transform=refitted), modes)
    for _ in range(3):
        steps = accurate_steps(joint, _plausible_values(posterior, modes[0]))
        if steps == posterior.steps:
            break
        posterior, modes = _moved(posterior, replace(posterior, steps=steps), modes)
    return posterior, modes


def _search(posterior: OdePosterior, candidates: Floats, starts: int) -> list[Mode]:
    """Find the modes from some candidates.

    A long solution has many false modes, above all if it oscillates. A short one has few, and fits to ever
    more of the data lead on to the true mode.
    """
    ends = np.concatenate([series.end for series in posterior.joint.observations.series])
    promising = candidates[:0]
    for until in np.quantile(ends, EARLY_SHARES):
        early = posterior.density(until=until).load()
        promising = local_maxima(early, np.vstack([promising, candidates]), (starts + 1) // 2)
    if modes := find_modes(posterior.density().load(), np.vstack([promising, candidates]), starts):
        return modes
    raise RunError(NO_SOLUTION)


def _moved(
    old: OdePosterior, new: OdePosterior, modes: list[Mode]
) -> tuple[OdePosterior, list[Mode]]:
    """The modes of `new` that lie near the better ones of `old`."""
    density, moved = new.density().load(), []
    for mode in modes:
        if mode.log_density > modes[0].log_density - _FAR_BELOW:
            start = new.transform.positions(old.transform.values(mode.position))
            moved.append(find_mode(density, start, mode.whitening))
    return new, sorted(moved, key=lambda mode: -mode.log_density)


def _plausible_values(posterior: OdePosterior, mode: Mode) -> Floats:
    """The mode, and points two sds out along its widest axes: where the chains will also go."""
    density = posterior.density().load()
    widest = mode.whitening[np.argsort(-np.linalg.norm(mode.whitening, axis=1))[:3]]
    probes = [*(mode.position + 2 * widest), *(mode.position - 2 * widest)]
    plausible = [probe for probe in probes if density(probe)[0] > mode.log_density - 10]
    return posterior.transform.values(np.array([mode.position, *plausible]))


def _steps_to_try(joint: JointModel, values: Floats) -> tuple[int, ...]:
    outputs, days = joint.observations.outputs, max(joint.observations.last_day, 1)
    return steps_that_see_pulses(joint.dynamics, outputs, joint.layout, values, days)


def rough_steps(joint: JointModel, guesses: Floats) -> int:
    """Steps with which most guesses are solved roughly right, which is enough to search with."""
    choices, guesses = _steps_to_try(joint, guesses[:1])[:4], luck_free(joint.layout, guesses)
    coarse = joint.predict(guesses, choices[0])
    for steps in choices:
        fine = joint.predict(guesses, 2 * steps)
        with np.errstate(all="ignore"):
            close = np.abs(fine - coarse).max(axis=1) <= 0.02 * np.abs(fine).max(axis=1)
        if close.mean() >= 0.7:
            break
        coarse = fine
    return steps


def accurate_steps(joint: JointModel, values: Floats) -> int:
    choices = _steps_to_try(joint, values)
    coarse = joint.predict(values, choices[0])
    for steps in choices:
        fine = joint.predict(values, 2 * steps)
        with np.errstate(all="ignore"):
            sd = joint.observations.noise_sd(joint.layout, values, fine)
            errors = np.linalg.norm((fine - coarse) / np.maximum(sd, 1e-7 * np.abs(fine)), axis=1)
        if errors.max() <= _SOLVER_BIAS:
            return steps
        coarse = fine
    worst = values[np.argmax(np.nan_to_num(errors, nan=np.inf))]
    raise RunError(
        f"the equations cannot be solved accurately in {steps} steps a day at "
        f"{_listed(joint, worst)}. Bound the fastest rates with tighter priors."
    )


def refuse_negative_fit(joint: JointModel, values: Floats, steps: int) -> None:
    """Stop if a compartment that the observations depend on is negative at the best fit."""
    dynamics, states = joint.dynamics, joint.program.states
    rows = [row for row, name in enumerate(states) if name in dynamics.model.compartments]
    days = np.arange(joint.observations.last_day + 1.0)

    def solve(steps: int) -> Floats:
        return joint.states(values, days, steps)[:, rows]

    if is_negative(solve(steps), dynamics).any():
        where = f"at the best fit ({_listed(joint, values)})"
        refuse_negative(solve, [states[row] for row in rows], dynamics, where)


def _listed(joint: JointModel, values: Floats) -> str:
    return listing(f"{name}={x:.4g}" for name, x in zip(joint.layout.labels, values, strict=True))
