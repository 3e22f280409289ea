"""The speed of a trajectory with chance, on one core, against batched NumPy and JAX.

SEIR in 100 densely linked regions, for 180 steps of a day. The peers take the usual binomial step, with three
draws. Ours has five, since it is of the second order; NumPy is also timed with those.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from raysched.model.variables import Layout
from raysched.planning.problem import Solver
from raysched.progress import Reporter
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import with_grids
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from scripts.benchmarks import best_times, by_names, one_core

REGIONS, DAYS, FUTURES, SEEDS = 100, 180, 256, 10
BETA, LATENT, INFECTIOUS = 0.4, 3.0, 5.0
_rng = np.random.default_rng(0)
PEOPLE = np.round(_rng.lognormal(np.log(100_000), 0.5, REGIONS))
WEIGHTS = np.eye(REGIONS) + 0.0004 * _rng.random((REGIONS, REGIONS))
START = np.where(np.arange(REGIONS) == 0, SEEDS, 0)

Work = Callable[[], Any]  # gives each future's infections


def ours() -> Work:
    names = [f"R{k}" for k in range(REGIONS)]
    model = {
        "compartments": ["S", "E", "I", "R", "M"],
        "parameters": {"seeds": {"value": dict(zip(names, START.tolist(), strict=True))}},
        "flows": {
            "infection": {"from": "S", "to": "E", "rate": f"{BETA} * S * mix(I) / N"},
            "illness": {"from": "E", "to": "I", "rate": f"E / {LATENT}"},
            "recovery": {"from": "I", "to": "R", "rate": f"I / {INFECTIOUS}"},
        },
        "vaccination": {"from": "S", "to": "M"},
        "initial": {"I": "seeds", "S": "rest"},
    }
    settings = {
        "dynamics": "stochastic",
        "days": DAYS,
        "model": model,
        "regions": {"population": dict(zip(names, PEOPLE.tolist(), strict=True))},
        "mobility": {"matrix": by_names(names, names, WEIGHTS)},
        "scenarios": {"futures": FUTURES},
        "budget": {"first": 0, "last": 1, "daily": 1},
        "objective": {"of": "infection", "measure": "total"},
    }
    study = StudyReader(compose_study({}, [settings]), Reporter())
    futures = with_grids(Futures(Layout(), np.zeros((1, 0)), np.ones(1)), study.grids, 0).full
    simulator = study.problem.simulation(futures.layout, Solver("float32", 1)).load()
    controls, points = simulator.controls(study.problem.no_doses[None]), futures.written_out.points
    return lambda: simulator.outcomes(controls, points)[0]


def with_numpy(is_split: bool) -> Work:
    def work() -> Any:
        rng, infectious = np.random.default_rng(0), np.tile(START, (FUTURES, 1))
        susceptible, exposed = PEOPLE.astype(int) - infectious, 0 * infectious
        for _ in range(DAYS):
            if is_split:
                infectious = infectious - rng.binomial(infectious, -np.expm1(-0.5 / INFECTIOUS))
                ill = rng.binomial(exposed, -np.expm1(-0.5 / LATENT))
                exposed, infectious = exposed - ill, infectious + ill
            force = BETA * (infectious @ WEIGHTS.T) / PEOPLE
            infected = rng.binomial(susceptible, -np.expm1(-force) if is_split else force)
            if is_split:
                ill = rng.binomial(exposed + infected, -np.expm1(-0.5 / LATENT))
                recovered = rng.binomial(infectious + ill, -np.expm1(-0.5 / INFECTIOUS))
            else:
                ill = rng.binomial(exposed, 1 / LATENT)
                recovered = rng.binomial(infectious, 1 / INFECTIOUS)
            susceptible, exposed = susceptible - infected, exposed + infected - ill
            infectious = infectious + ill - recovered
        return (PEOPLE - START - susceptible).sum(axis=1)

    return work


def with_jax() -> Work:
    import jax
    import jax.numpy as jnp

    def step(state: Any, key: Any) -> Any:
        susceptible, exposed, infectious = state
        force = BETA * (infectious @ WEIGHTS.T) / PEOPLE
        chances = jnp.stack([force, 0 * force + 1 / LATENT, 0 * force + 1 / INFECTIOUS])
        infected, ill, recovered = jax.random.binomial(key, state, chances)
        return jnp.stack(
            [susceptible - infected, exposed + infected - ill, infectious + ill - recovered]
        ), None

    start = jnp.array(
        [np.tile(x, (FUTURES, 1)) for x in (PEOPLE - START, 0 * START, START)], "float32"
    )
    solve = jax.jit(lambda key: jax.lax.scan(step, start, jax.random.split(key, DAYS))[0][0])
    return lambda: (PEOPLE - START - np.asarray(solve(jax.random.key(0)))).sum(axis=1)


def main() -> None:
    one_core()
    works = {"raysched": ours(), "NumPy": with_numpy(False), "NumPy, our step": with_numpy(True)}
    works["JAX"] = with_jax()
    seconds = best_times(list(works.values()), 3)
    print("| | ms a trajectory | times as long | mean infections |\n|---|--:|--:|--:|")
    for (name, work), taken in zip(works.items(), seconds, strict=True):
        figures = f"{1e3 * taken / FUTURES:.3f} | {taken / seconds[0]:.1f} | {work().mean():,.0f}"
        print(f"| {name} | {figures} |")


if __name__ == "__main__":
    main()
