"""One solve and one gradient, against JAX, diffrax, NumPy and SciPy, on one core.

Usage: python -m scripts.benchmarks.kernel [ITALY_DIR]

Each solves 100 plans in 128 scenarios. The hand-vectorised peers take the same RK4 steps, hold
only the compartments that the objective needs, share the days before the first dose and the onset
curve between plans, and get the best of several batch sizes. JAX runs in both precisions. Every
entry is timed equally often, and is compared with raysched at its own precision.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.integrate import odeint

from raysched.data.mobility import from_commuters
from raysched.kernel.simulator import KernelSimulator
from raysched.model.strata import Strata
from raysched.model.variables import Layout, Variable
from raysched.planning.problem import Solver
from raysched.progress import Reporter
from raysched.scenarios.futures import Futures
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from scripts.benchmarks import REFERENCE, best_time, one_core, read_study
from scripts.get_italy import provinces

PRECISIONS = ("float32", "float64")
TIMINGS = 9
# A model that raysched does not ship: two latent stages, waning, and contact that saturates.
OTHER = {
    "compartments": ["S", "E", "F", "I", "R"],
    "parameters": dict.fromkeys(["alpha", "beta", "gamma"], "uniform(0, 2)"),
    "flows": {
        "infection": {
            "from": "S",
            "to": "E",
            "rate": "ramp * alpha * (S - vaccination) * mix(I) / (N + I)",
        },
        "first": {"from": "E", "to": "F", "rate": "2 * beta * E"},
        "second": {"from": "F", "to": "I", "rate": "2 * beta * F"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        "loss": {"from": "R", "to": "S", "rate": "0.005 * R"},
    },
    "vaccination": {"from": "S"},
    "initial": {"E": "0.001 * N", "S": "rest"},
    "objective": "I",
}


# Each takes states, parameters, the force of infection times N, N, and the people vaccinated.
def seir(x, p, force, n, w):
    new, onset = force / n * (x[0] - w), p[1] * x[1]
    return -w - new, new - onset, onset - p[2] * x[2]


def sepihr(x, p, force, n, w):
    s, e, i, isolated, h = x
    new = force / n * (s - w)
    return (
        -w - new,
        new - (p[1] + p[2]) * e,
        p[1] * e - (p[3] + 0.002) * i,
        p[2] * e - (p[4] + 0.002) * isolated,
        0.002 * (i + isolated) - 0.06 * h,
    )


def other(x, p, force, n, w):
    s, e, f, i, r = x
    new = force / (n + i) * (s - w)
    return (
        0.005 * r - w - new,
        new - 2 * p[1] * e,
        2 * p[1] * (e - f),
        2 * p[1] * f - p[2] * i,
        p[2] * i - 0.005 * r,
    )


# The rates, the number of states, and the places of I and of the objective among them.
PEERS = {"seir": (seir, 3, 2, 2), "sepihr": (sepihr, 5, 2, 4), "other": (other, 5, 3, 3)}


def written_out(slopes, x, contact):
    """A day's RK4 step as textbooks give it."""
    k1 = slopes(x, contact[0])
    k2 = slopes([a + b / 2 for a, b in zip(x, k1, strict=True)], contact[1])
    k3 = slopes([a + b / 2 for a, b in zip(x, k2, strict=True)], contact[1])
    k4 = slopes([a + b for a, b in zip(x, k3, strict=True)], contact[2])
    return [a + (b + 2 * (c + d) + e) / 6 for a, b, c, d, e in zip(x, k1, k2, k3, k4, strict=True)]


def scanned(slopes, x, contact):
    """The same as a scan. Written out, XLA computes the early stages again for each state."""
    import jax

    def stage(carry, inputs):
        (y, total), (now, reach, weight) = carry, inputs
        k = slopes(y, now)
        ahead = [a + reach * b for a, b in zip(x, k, strict=True)]
        return (ahead, [a + weight * b for a, b in zip(total, k, strict=True)]), None

    stages = contact[np.array([0, 1, 1, 2])], np.array([0.5, 0.5, 1, 0]), np.array([1, 2, 2, 1]) / 6
    return jax.lax.scan(stage, (x, x), stages)[0][1]


def rk4_peaks(xp, scan, step, peer, problem, scenarios, plans):
    """Peaks (plans, scenarios), with arrays (regions, plans, scenarios), in NumPy or in JAX."""
    rates, count, infectious, target = peer
    mobility, n = (
        problem.dynamics.strata.mixing[0],
        problem.dynamics.strata.population[:, None, None],
    )
    p, onsets = scenarios.T[: -len(n)], scenarios.T[-len(n) :, None]

    def slopes(x, contact, doses):
        mixed = sum(mobility[r][:, None, None] * x[infectious][r] for r in range(len(n)))
        return rates(x, p, contact * mixed, n, 0.0 if doses is None else xp.minimum(doses, x[0]))

    def day(carry, inputs):
        (x, peak), (contact, doses) = carry, inputs
        x = step(partial(slopes, doses=doses), x, contact)
        return (x, xp.maximum(peak, sum(x[target][k] for k in range(len(n))))), None

    times = (np.arange(problem.days)[:, None] + [0, 0.5, 1])[..., None, None, None]
    contact = p[0] / (1 + xp.exp(-0.6 * (times - onsets)))
    x = [share * n + 0 * onsets for share in [0.999, 0.001] + [0.0] * (count - 2)]
    first, end = problem.dose_days.start, problem.dose_days.stop
    (x, peak), _ = scan(day, (x, 0 * onsets[0]), (contact[:first], None))
    wide = xp.zeros((len(plans), 1))
    doses = 0.99 * xp.transpose(plans, (1, 2, 0))[..., None]
    carry, _ = scan(day, ([a + wide for a in x], peak + wide), (contact[first:end], doses))
    return scan(day, carry, (contact[end:], None))[0][1]


def python_scan(step, carry, inputs):
    for index, contact in enumerate(inputs[0]):
        carry, _ = step(carry, (contact, None if inputs[1] is None else inputs[1][index]))
    return carry, None


def continuous(xp, problem, scenario, plan):
    """SEIR's right-hand side and start, for the adaptive solvers."""
    n, days = problem.dynamics.strata.population, problem.dose_days
    doses = 0.99 * xp.concatenate([xp.zeros((days.start, 3)), plan, xp.zeros((problem.days, 3))])

    def rates(t, x, *_):
        x = x.reshape(3, 3)
        force = (
            scenario[0]
            / (1 + xp.exp(-0.6 * (t - scenario[3:])))
            * (x[2] @ problem.dynamics.strata.mixing[0])
        )
        return xp.concatenate(seir(x, scenario, force, n, xp.minimum(doses[xp.int32(t)], x[0])))

    return rates, np.r_[0.999 * n, 0.001 * n, 0 * n]


def adaptive_peers(jax, problem, scenarios, plans):
    import diffrax

    days = np.arange(problem.days + 1.0)

    def with_diffrax(scenario, plan):
        rates, start = continuous(jax.numpy, problem, scenario, plan)
        control = diffrax.PIDController(rtol=1e-5, atol=1e-2, jump_ts=days[16:42])
        term = diffrax.ODETerm(rates)
        at = diffrax.SaveAt(ts=days, fn=lambda t, x, _: x[6:].sum())
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0, days[-1], 1.0, start, saveat=at, stepsize_controller=control
        ).ys.max()

    def with_odeint(scenario):
        rates, start = continuous(np, problem, scenario, plans[0])
        return (
            odeint(rates, start, days, tfirst=True, rtol=1e-6, atol=1e-2, tcrit=days[16:42])[:, 6:]
            .sum(axis=1)
            .max()
        )

    batched = jax.jit(jax.vmap(jax.vmap(with_diffrax, (0, None)), (None, 0)))
    return {
        ("diffrax, Tsit5", "float64"): [
            lambda count=count: np.asarray(batched(scenarios, plans[:count])) for count in (1, 8)
        ],
        ("SciPy odeint", "float64"): [
            lambda: np.array([[with_odeint(scenario) for scenario in scenarios[:4]]])
        ],
    }


def ours(problem, sets, plans, precision, steps=1):
    simulator = KernelSimulator(problem.simulation(sets.layout, Solver(precision, steps)))
    return lambda: simulator.outcomes(simulator.controls(plans), sets.points)


def gradient_cost(problem, sets, plans):
    simulator = KernelSimulator(problem.simulation(sets.layout, Solver("float32", 1)))
    costs = []
    for count in (1, 6, 100):
        controls = simulator.controls(plans[:count])
        weights = np.ones((count, sets.count))
        solve = best_time(partial(simulator.outcomes, controls, sets.points), TIMINGS)
        gradient = best_time(partial(simulator.gradients, controls, sets.points, weights), TIMINGS)
        costs.append(f"{gradient / solve:.1f} at {count} plan(s)")
    print("  a gradient, in solves of the same batch:", ", ".join(costs))


def compare(jax, name, experiment, **settings):
    study = read_study(
        experiment, scenarios={"path": str(REFERENCE / f"{experiment}.csv")}, **settings
    )
    problem, sets = study.problem, study.given_scenarios
    plans = np.random.default_rng(0).uniform(0, 10000, (100, *problem.constraints.shape))
    exact = ours(problem, sets, plans, "float64", 16)()
    entries = {("raysched", p): [ours(problem, sets, plans, p)] for p in PRECISIONS}

    def batch(peaks, count, precision):
        with jax.enable_x64(precision == "float64"):
            return np.asarray(peaks(sets.points, plans[:count]))

    for step in (written_out, scanned):
        peaks = jax.jit(partial(rk4_peaks, jax.numpy, jax.lax.scan, step, PEERS[name], problem))
        for p in PRECISIONS:
            entries[f"JAX, {step.__name__}", p] = [
                partial(batch, peaks, n, p) for n in (4, 10, 100)
            ]
    peaks = partial(rk4_peaks, np, python_scan, written_out, PEERS[name], problem)
    entries["NumPy", "float64"] = [partial(batch, peaks, n, "float64") for n in (20, 100)]
    if name == "seir":
        entries |= adaptive_peers(jax, problem, sets.points, plans)
    print(f"{name}, K = {len(problem.dynamics.strata.regions)}, {problem.days} days")
    costs = {}
    for (title, precision), variants in entries.items():
        results = [work() for work in variants]
        cost = costs[title, precision] = min(
            best_time(work, TIMINGS) / result.size
            for work, result in zip(variants, results, strict=True)
        )
        error = np.abs(results[-1] / exact[: len(results[-1]), : results[-1].shape[1]] - 1).max()
        ratio = cost / costs["raysched", precision]
        print(f"  {title:18} {precision} {1e6 * cost:10.2f} µs   error {error:.0e}   {ratio:,.1f}×")
    gradient_cost(problem, sets, plans)
    return costs["raysched", "float32"] / len(problem.dynamics.strata.regions)


def many_regions(italy: Path, cost_at_three: float) -> None:
    """seir_k3's scenarios, with Italy's real commuting."""
    _, codes, people, flows = provinces(italy / "published")
    member = (codes == np.unique(codes)[:, None]).astype(float)
    points = np.loadtxt(REFERENCE / "seir_k3.csv", delimiter=",", skiprows=1)[:, 1:5].copy()
    sets = Futures(
        Layout(tuple(map(Variable, ["alpha", "beta", "gamma", "onset"]))),
        points,
        np.ones(len(points)),
    )
    for sizes, commuters in (
        (member @ people, (member @ flows @ member.T).round()),
        (people, flows),
    ):
        regions = {"population": {f"r{k}": size for k, size in enumerate(sizes.tolist())}}
        settings = {"model": "seir", "regions": regions, "vaccine": {"reach": "susceptible"}}
        settings["budget"] = {"first": 16, "last": 40, "daily": 1e5}
        problem = StudyReader(compose_study(settings), Reporter()).problem
        strata = Strata.of_regions(regions["population"], sizes, from_commuters(commuters, sizes))
        problem = replace(problem, dynamics=replace(problem.dynamics, strata=strata))
        plans = np.random.default_rng(0).uniform(0, 0.01, (100, 25, len(sizes))) * sizes
        cost = best_time(ours(problem, sets, plans, "float32"), 3) / (
            100 * len(points) * len(sizes)
        )
        links = np.count_nonzero(problem.dynamics.strata.mixing[0]) / len(sizes)
        print(
            f"K = {len(sizes)}, {links:.0f} links a region: {1e6 * cost:.2f} µs a region, {cost / cost_at_three:.1f}× K = 3"
        )


if __name__ == "__main__":
    one_core()
    import jax

    jax.config.update("jax_enable_x64", True)
    per_region = compare(jax, "seir", "seir_k3")
    if len(sys.argv) > 1:
        many_regions(Path(sys.argv[1]), per_region)
    compare(jax, "sepihr", "sepihr_k4")
    compare(jax, "other", "seir_k3", model=OTHER)
