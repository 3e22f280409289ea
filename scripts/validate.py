"""The long checks of inference. docs/validation.md has their figures.

Usage: python -m scripts.validate NAME [COUNT]
NAME is coverage, districts, lotka_volterra, fitzhugh_nagumo or least_squares.

Every data set comes from SciPy's solver or a simulation of chance events, never from the kernel under test.
"""

import sys
from typing import Any

import numpy as np

import raysched
from scripts.simulated.outbreaks import (
    METHODS,
    PRIORS,
    SHORT,
    district_outbreak,
    fit,
    lotka_volterra_errors,
    oscillator,
    outbreak,
    seir,
    solve,
)


def covered(data: str, settings: dict[str, Any], seed: int) -> list[bool]:
    study, truth = outbreak(data, seed)
    found = fit(study, settings, seed).summary["parameters"]
    return [found[name]["q05"] <= value <= found[name]["q95"] for name, value in truth.items()]


def coverage(count: int) -> None:
    for data, methods in (("cases", {"ode": METHODS["ode"]}), ("states", METHODS)):
        for method, settings in methods.items():
            hits = np.sum([covered(data, settings, seed) for seed in range(count)], axis=0)
            print(data, method, dict(zip(PRIORS, hits.tolist(), strict=True)), f"of {count}")


def districts(count: int) -> None:
    for kind, travel in (("regional", 1), ("pooled", 1), ("pooled", "lognormal(1, 1)")):
        parameters = {"seed": {"prior": "lognormal(1, 2)", kind: True}, "travel": travel}
        hits, errors = 0, []
        for seed in range(count):
            study, r0 = district_outbreak(seed)
            found = fit(study | {"parameters": parameters}, {}, seed).summary["parameters"]["R0"]
            hits += found["q05"] <= r0 <= found["q95"]
            errors.append(found["mean"] / r0 - 1)
        print(
            f"{kind} seeds, travel {travel}: {hits} of {count} cover; bias {np.mean(errors):+.1%}"
        )


def lotka_volterra(count: int) -> None:
    for method in METHODS:
        errors = [lotka_volterra_errors(method, seed) for seed in range(count)]
        print(method, f"median error {np.median(errors):.1%} over {count} data sets")


def fitzhugh_nagumo(count: int) -> None:
    times = np.linspace(0, 20, 41)

    def path(a: float, b: float, c: float, v0: float, r0: float) -> np.ndarray:
        return solve(lambda v, r: [c * (v - v**3 / 3 + r), -(v - a + b * r) / c], [v0, r0], times)

    exact = path(0.2, 0.2, 3, -1, 1)
    derivatives = {"V": "c * (V - V^3 / 3 + R)", "R": "-(V - a + b * R) / c"}
    priors = {"a": "uniform(0, 2)", "b": "uniform(0, 2)", "c": "uniform(0.5, 10)"}
    for method, chosen in METHODS.items():
        errors, settings = [], chosen | {"inference.starts": 8, "inference.draws": 400}
        for seed in range(count):
            seen = np.random.default_rng([3, seed]).normal(exact, 0.2)
            found = fit(oscillator(derivatives, priors, times, seen), settings, seed).summary
            means = [found["parameters"][name]["mean"] for name in ("a", "b", "c", "V0", "R0")]
            errors.append(np.sqrt(np.mean((path(*means) - exact) ** 2, axis=1)))
        mean, median, worst = (f(errors, axis=0).round(3) for f in (np.mean, np.median, np.max))
        print(f"{method}: mean RMSE {mean}, median {median}, worst {worst} of {count}")


def least_squares(count: int) -> None:
    """Plans from ten days of noisy cases, scored at the true parameters."""
    truth = {"alpha": 0.9, "beta": 0.08, "gamma": 0.1}
    shared = {
        "backend": "serial",
        "data.simulate": None,
        "data.population": 1e5,
        "optimizer": "gradient",
        "optimizer.scenarios": 128,
    }
    shared |= {f"inference.{key}": value for key, value in SHORT.items()} | {
        "inference.allow_unconverged": True,
        "scenarios.k": 100,
    }
    true_set = {"weight": [1.0]} | {name: [value] for name, value in truth.items()}
    judge = raysched.load_study(
        "seir_k3", {"backend": "serial", "optimizer": "gradient"}, progress=False
    )
    known = judge.optimize(true_set).summary["policies"]
    best, regrets = known["stochastic"]["objective"], {"nlls": [], "ode": []}
    _, _, i, r = seir(**truth, days=10)
    for seed in range(count):
        cases = np.random.default_rng([4, seed]).negative_binomial(5, 5 / (5 + np.diff(i + r)))
        data = {
            "data.series.cases": {
                "observes": "progression",
                "times": range(1, 11),
                "values": cases,
            },
            "seed": seed,
        }
        for method, found in regrets.items():
            study = raysched.load_study(
                "seir_k3", shared | data | {"inference": method}, progress=False
            )
            plan = study.optimize(study.reduce(study.infer())).plans["stochastic"]
            given = judge.evaluate(true_set, plan).summary["policies"]["given"]
            found.append(100 * (given["objective"] / best - 1))
    print(
        f"pro rata is {100 * (known['pro_rata']['objective'] / best - 1):.2f}% above the best plan"
    )
    for method, found in regrets.items():
        print(
            method,
            f"mean {np.mean(found):.2f}%, median {np.median(found):.2f}%, worst {np.max(found):.2f}% of {count}",
        )


if __name__ == "__main__":
    checks = {
        check.__name__: check
        for check in (coverage, districts, lotka_volterra, fitzhugh_nagumo, least_squares)
    }
    checks[sys.argv[1]](int(sys.argv[2]) if len(sys.argv) > 2 else 100)
