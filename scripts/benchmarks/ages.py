"""A 120-day SEIR solve of 21 regions and 9 ages, against MEmilio and JAX, on one core.

Usage: python -m scripts.benchmarks.ages

The country is made up, and all of its regions are linked. People spend half of the day at home, as
MEmilio's metapopulation model has it, so all three solve the same equations. Each finds the peak of
the infectious in every scenario. JAX takes the same RK4 steps as raysched, and gets the best of
several ways of writing them and of several batch sizes. MEmilio solves one scenario at a time, in
float64: at its default tolerance, and at the loosest one that is as accurate as raysched.
"""

import itertools
from functools import partial

import numpy as np

from raysched.kernel.simulator import KernelSimulator
from raysched.model.variables import Layout, Variable
from raysched.planning.problem import Solver
from raysched.progress import Reporter
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from scripts.benchmarks import best_times, by_names, one_core
from scripts.benchmarks.kernel import PRECISIONS, scanned, written_out

REGIONS, AGES, DAYS, SCENARIOS = 21, 9, 120, 256
_RNG = np.random.default_rng(0)
_SIZES, _SHARES = _RNG.lognormal(14.5, 0.8, REGIONS), _RNG.dirichlet(np.full(AGES, 20))
PEOPLE = np.outer(_SIZES, _SHARES)
_MEETINGS = _RNG.uniform(0.5, 1.5, (AGES, AGES)) + 3 * np.eye(AGES)
CONTACTS = 4 * (_MEETINGS + _MEETINGS.T) * _SHARES  # a row is one person's, in a day
COMMUTING = 0.9 * np.eye(REGIONS) + 0.1 * _RNG.dirichlet(np.ones(REGIONS), REGIONS)
# [k, r]: the weight of the prevalence in r, in what a person of k meets.
MEETS = (np.eye(REGIONS) + COMMUTING / (_SIZES @ COMMUTING) @ COMMUTING.T * _SIZES) / 2
SEEDED = np.repeat(_RNG.uniform(1e-4, 2e-3, (REGIONS, 1)), AGES, axis=1)  # the share exposed
POINTS = _RNG.lognormal(np.log([0.035, 0.3, 0.2]), 0.05, (SCENARIOS, 3))


def ours(precision, steps=1):
    names, ages = [f"r{k}" for k in range(REGIONS)], [f"a{g}" for g in range(AGES)]
    settings = {
        "model": "seir",
        "days": DAYS,
        "regions": {"population": by_names(names, ages, PEOPLE)},
        "contacts": {"matrix": by_names(ages, ages, CONTACTS)},
        "mobility": {"matrix": by_names(names, names, MEETS * _SIZES[:, None] / _SIZES)},
        "parameters": {"seeded": {"value": by_names(names, ages, SEEDED)}},
        "initial": {"E": "seeded * N"},
        "budget": {"first": 0, "last": 0, "daily": 1000},
    }
    problem = StudyReader(compose_study(settings), Reporter()).problem
    layout = Layout(tuple(map(Variable, ["alpha", "beta", "gamma"])))
    simulation = problem.simulation(layout, Solver(precision, steps))
    simulator = KernelSimulator(simulation)
    return lambda: simulator.outcomes(simulator.controls(problem.no_doses[None]), POINTS)[0]


def jax_peaks(jax, step, mixing, points):
    """Arrays are (regions, ages, scenarios)."""
    jnp, (alpha, beta, gamma) = jax.numpy, points.T
    people, meets, contacts = (jnp.asarray(x, points.dtype) for x in (PEOPLE, MEETS, CONTACTS))
    people = people[..., None]

    def mixed(prevalence):
        if mixing == "einsum":
            return jnp.einsum("kr,gh,rhs->kgs", meets, contacts, prevalence)
        by_age = sum(contacts[:, h, None] * prevalence[:, None, h] for h in range(AGES))
        return (meets @ by_age.reshape(REGIONS, -1)).reshape(by_age.shape)

    def slopes(x, _):
        new, onset = alpha * x[0] * mixed(x[2] * (1 / people)), beta * x[1]
        return -new, new - onset, onset - gamma * x[2]

    def day(carry, _):
        x = step(slopes, carry[0], np.zeros(3))
        return (x, jnp.maximum(carry[1], x[2].sum(axis=(0, 1)))), None

    exposed = jnp.asarray(SEEDED, points.dtype)[..., None] * people + 0 * alpha
    start = [people - exposed, exposed, 0 * exposed]
    return jax.lax.scan(day, (start, 0 * alpha), length=DAYS)[0][1]


def memilio_solver(tolerance):
    """A solve of the first scenario, and the peak in what it returns."""
    import memilio.simulation as mio
    from memilio.simulation import oseir_metapop as seir

    mio.set_log_level(mio.LogLevel.Off)
    model, (alpha, beta, gamma) = seir.Model(REGIONS, AGES), POINTS[0]
    for k, g in itertools.product(range(REGIONS), range(AGES)):
        place, exposed = (mio.Region(k), mio.AgeGroup(g)), SEEDED[k, g] * PEOPLE[k, g]
        model.populations[*place, seir.InfectionState.Exposed] = exposed
        model.populations[*place, seir.InfectionState.Susceptible] = PEOPLE[k, g] - exposed
        model.parameters.TransmissionProbabilityOnContact[place] = alpha
        model.parameters.TimeExposed[place] = 1 / beta
        model.parameters.TimeInfected[place] = 1 / gamma
    model.parameters.ContactPatterns.cont_freq_mat[0].baseline = CONTACTS
    model.set_commuting_strengths(COMMUTING)

    def solve():
        core = mio.RungeKuttaCashKarp54IntegratorCore()
        if tolerance:
            core.set_rel_tolerance(tolerance)
        return seir.simulate(0, DAYS, 0.1, model, core)

    def peak(series):
        """MEmilio interpolates along straight lines, so a spline does it more justice."""
        from scipy.interpolate import CubicSpline

        times, *states = series.as_ndarray()
        return CubicSpline(times, sum(states[2::4]))(np.arange(DAYS + 1)).max()

    return solve, peak


def main():
    one_core()
    import jax

    jax.config.update("jax_enable_x64", True)
    exact = ours("float64", 16)()
    entries = {("raysched", p): [ours(p)] for p in PRECISIONS}

    def batch(peaks, count, precision):
        with jax.enable_x64(precision == "float64"):
            return np.asarray(peaks(POINTS[:count].astype(precision)))

    for step, mixing, p in itertools.product((written_out, scanned), ("einsum", "sum"), PRECISIONS):
        peaks = jax.jit(partial(jax_peaks, jax, step, mixing))
        entries.setdefault(("JAX", p), []).extend(partial(batch, peaks, n, p) for n in (16, 64))
    errors, counts = {}, {}
    for name, variants in entries.items():
        results = [work() for work in variants]
        errors[name] = max(np.abs(x / exact[: len(x)] - 1).max() for x in results)
        counts[name] = np.array([len(x) for x in results])
    for tolerance in (None, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6, 3e-7, 1e-7, 1e-8):
        solve, peak = memilio_solver(tolerance)
        name = "MEmilio, " + ("as accurate" if tolerance else "default"), "float64"
        entries[name], counts[name] = [solve], 1
        errors[name] = abs(peak(solve()) / exact[0] - 1)
        if tolerance and errors[name] <= errors["raysched", "float64"]:
            break
    times = iter(best_times([work for variants in entries.values() for work in variants]))
    costs = {
        name: min([next(times) for _ in x] / np.array(counts[name])) for name, x in entries.items()
    }
    for (title, precision), cost in costs.items():
        ratios = ", ".join(f"{cost / costs['raysched', p]:.1f}× our {p}" for p in PRECISIONS)
        print(
            f"{title:22} {precision} {1e6 * cost:8.0f} µs   error {errors[title, precision]:.0e}   {ratios}"
        )


if __name__ == "__main__":
    main()
