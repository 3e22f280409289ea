"""The plan for the reference campaign, against CasADi with Ipopt, on one core.

Usage: python -m scripts.benchmarks.campaign

Both start from pro rata, take one RK4 step a day, and are timed until their plan is within 0.1% of
the best known. The peer uses single shooting over the weeks' doses, with the limits as linear rows and
a limited-memory Hessian. It gets the best of several lengths of memory and rules for the barrier, with
a day's step and its adjoint compiled to C. Its best way is also timed in CasADi's own interpreter,
which is the default. Compiling and setting up are counted for neither.
"""

import contextlib
import itertools
import json
import tempfile
import time
from functools import partial

import casadi
import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from raysched.context import Context, SerialBackend
from raysched.planning.feasible.polytope import Polytope
from raysched.planning.problem import Solver
from raysched.planning.scorer import Scorer
from raysched.planning.search.sample_average import refine
from raysched.progress import Reporter
from raysched.scenarios.shard import SerialPool
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from scripts.benchmarks import REFERENCE, one_core

KNOWN = json.loads((REFERENCE / "campaign" / "values.json").read_text())
GOAL = 1.001 * KNOWN["best_known"]
TIMINGS = 3


class Reached(Exception):
    """Ends a search whose plan is good enough."""


def one_day(strata, compiled):
    """The state (S, E, I, deaths) a day later, given the hazards and (beta, gamma, alphas)."""
    regions, ages = len(strata.regions), len(strata.groups)
    people = strata.population.reshape(regions, ages)
    sizes, by_age = people.sum(axis=1), people.sum(axis=0)
    meets = strata.mixing[0].T * sizes / sizes[:, None]
    contacts = strata.mixing[1].T * by_age / by_age[:, None]
    fatality = np.tile(list(KNOWN["facts"]["fatality"].values()), regions)
    count = len(strata)
    x, hazard, p = (casadi.SX.sym("_", n) for n in (3 * count + 1, count, 2 + regions))

    def slopes(x):
        s, e, i = (x[at * count : (at + 1) * count] for at in range(3))
        met = contacts @ casadi.reshape(i * (1 / strata.population), ages, regions) @ meets.T
        new, onset, end = s * casadi.vec(met @ casadi.diag(p[2:])), p[0] * e, p[1] * i
        return casadi.vertcat(
            -new - hazard * s, new - onset, onset - end, casadi.dot(fatality, end)
        )

    k1 = slopes(x)
    k2 = slopes(x + k1 / 2)
    k3 = slopes(x + k2 / 2)
    after = x + (k1 + 2 * (k2 + k3) + slopes(x + k3)) / 6
    day = casadi.Function("day", [x, hazard, p], [after], {"cse": True})
    if not compiled:
        return day
    code = casadi.CodeGenerator("day.c")
    code.add(day)
    code.add(day.reverse(1))
    flags = {"flags": ["-O3", "-march=native", "-ffast-math"]}
    return casadi.external("day", casadi.Importer(code.generate(), "shell", flags))


def peer_program(problem, futures, compiled):
    """Expected deaths and the limits, over raysched's variables: rates, and then running totals."""
    strata, polytope = problem.dynamics.strata, Polytope(problem.constraints)
    count, days, (dose_days, columns) = len(strata), problem.days, problem.constraints.shape
    in_period = np.eye(len(problem.constraints.starts))[problem.constraints.period]
    by_shot, shots = (
        [],
        [
            (gain, vaccine["delay"])
            for vaccine in KNOWN["facts"]["vaccines"].values()
            for gain in np.diff(vaccine["efficacy"], prepend=0)
        ],
    )
    v = casadi.MX.sym("v", polytope.rows.shape[1])
    rates = casadi.reshape(v[: len(polytope.low)], columns, -1) * polytope.unit
    for at, (gain, delay) in enumerate(shots):
        has_acted = (
            np.arange(days + 1) > problem.dose_days.start + delay + np.arange(dose_days)[:, None]
        )
        by_shot.append(rates[at :: len(shots), :] @ (gain * in_period.T @ has_acted))
    protected = sum(by_shot) / np.tile(strata.population[:, None], days + 1)
    hazards = casadi.diff(-casadi.log(casadi.fmax(1 - protected, 1e-3)), 1, 1)
    season = one_day(strata, compiled).fold(days)
    start = np.r_[np.outer([0.996, 0.002, 0.002], strata.population).ravel(), 0]
    names = ["beta", "gamma", *(f"alpha[{name}]" for name in strata.regions)]
    points = np.column_stack([futures.table[name] for name in names])
    deaths = sum(
        w * season(start, hazards, p)[3 * count]
        for w, p in zip(futures.probabilities, points, strict=True)
    )
    rows = casadi.DM(sparse.csc_matrix(sparse.vstack([polytope.equalities, polytope.rows])))
    totals = polytope.equalities.shape[0]
    bounds = {
        "x0": polytope.with_totals(polytope.flatten(problem.pro_rata)),
        "lbx": np.r_[polytope.low, np.full(totals, -np.inf)],
        "ubx": np.r_[polytope.high, np.full(totals, np.inf)],
        "lbg": np.r_[np.zeros(totals), np.full(len(polytope.most), -np.inf)],
        "ubg": np.r_[np.zeros(totals), polytope.most],
    }
    return {"x": v, "f": deaths, "g": rows @ v}, bounds


def peer_seconds(program, bounds, memory, barrier):
    """The iterations that Ipopt needs are found first, and then it is timed for just that many."""

    def solver(iterations):
        own = {"print_level": 0, "sb": "yes", "max_iter": iterations, "mu_strategy": barrier}
        own |= {"hessian_approximation": "limited-memory", "limited_memory_max_history": memory}
        own |= {"jac_c_constant": "yes", "jac_d_constant": "yes", "mu_init": 1e-2}
        options = {"ipopt": own, "print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
        return casadi.nlpsol("plan", "ipopt", program, options)

    trial = solver(60)
    trial(**bounds)
    path = trial.stats()["iterations"]
    good = np.flatnonzero((np.array(path["obj"]) <= GOAL) & (np.array(path["inf_pr"]) < 1e-4))
    if not len(good):
        return np.inf, None
    timed, times = solver(int(good[0])), []
    for _ in range(TIMINGS):
        began = time.perf_counter()
        timed(**bounds)
        times.append(time.perf_counter() - began)
    return min(times), good[0]


def own_seconds(study, precision):
    problem, futures = study.problem, study.given_scenarios
    simulation = problem.simulation(futures.layout, Solver(precision, 1))

    class Watched(Scorer):
        def gradient(self, plans, softness=0.0):
            values, gradients = super().gradient(plans, softness)
            if values.min() <= GOAL:
                raise Reached
            return values, gradients

    scorer, times = Watched(SerialPool(), simulation, futures, problem.objective.risk), []
    for _ in range(1 + TIMINGS):
        began = time.perf_counter()
        try:
            refine(
                scorer,
                problem.constraints,
                problem.pro_rata[None],
                study.settings.optimizer,
                Context(SerialBackend(), 0),
                (0.0,),
            )
        except Reached:
            times.append(time.perf_counter() - began)
    return min(times[1:], default=np.inf)


def main():
    one_core()
    threadpool_limits(1)
    study = StudyReader(compose_study(REFERENCE / "campaign" / "study.yaml"), Reporter())
    ours = {precision: own_seconds(study, precision) for precision in ("float32", "float64")}
    print(f"raysched: {ours['float32']:.3f} s in float32, {ours['float64']:.3f} s in float64")

    def timed(title, program, way):
        seconds, iterations = peer_seconds(*program, *way)
        ratios = ", ".join(f"{seconds / own:.0f}× our {name}" for name, own in ours.items())
        print(f"CasADi, {title}, {way}: {seconds:.2f} s in {iterations} iterations; {ratios}")
        return seconds

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        program = peer_program(study.problem, study.given_scenarios, compiled=True)
        ways = itertools.product((6, 20), ("adaptive", "monotone"))
        best = min(ways, key=partial(timed, "compiled", program))
        del program  # which removes its files
    timed("interpreted", peer_program(study.problem, study.given_scenarios, compiled=False), best)


if __name__ == "__main__":
    main()
