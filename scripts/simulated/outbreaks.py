"""Simulated outbreaks with known truths. None of them uses the kernel."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import raysched

MATCHING = "gradient matching"
# The default fgpgm samples the same density as ode, so it is no separate evidence.
METHODS = {
    "ode": {"inference": "ode"},
    MATCHING: {"inference": "fgpgm", "inference.correct": False},
}
SHORT = {
    "chains": 2,
    "draws": 1000,
    "warmup": 300,
    "starts": 3,
    "held_out": 0,
    "extensions": 1,
    "max_rhat": 1.03,
}


def fit(study: dict[str, Any], overrides: dict[str, Any], seed: int) -> raysched.Posterior:
    settings = {"backend": "serial", "seed": seed, "inference": SHORT, **study}
    return raysched.load_study(settings, overrides, progress=False).infer()


MEDIANS, SIGMA = {"alpha": 0.6, "beta": 0.25, "gamma": 0.15}, 0.25
PRIORS = {name: f"lognormal({median}, {SIGMA})" for name, median in MEDIANS.items()}


def solve(rates: Any, start: Any, times: Any) -> np.ndarray:
    return solve_ivp(
        lambda t, x: rates(*x), (0, times[-1]), start, "DOP853", times, rtol=1e-9, atol=1e-9
    ).y


def seir(alpha: float, beta: float, gamma: float, days: int) -> np.ndarray:
    def rates(s: float, e: float, i: float, r: float) -> list[float]:
        return [
            -alpha * s * i / 1e5,
            alpha * s * i / 1e5 - beta * e,
            beta * e - gamma * i,
            gamma * i,
        ]

    return solve(rates, [99900, 100, 0, 0], np.arange(days + 1))


def outbreak(data: str, seed: int) -> tuple[dict[str, Any], dict[str, float]]:
    """A study of an outbreak whose parameters are drawn from its priors, and those parameters."""
    rng = np.random.default_rng([1, seed])
    truth = {
        name: median * np.exp(SIGMA * rng.standard_normal()) for name, median in MEDIANS.items()
    }
    _, _, i, r = seir(**truth, days=60)
    if data == "cases":
        cases = rng.negative_binomial(20, 20 / (20 + np.diff(i + r)))
        series = {"cases": {"observes": "progression", "times": range(1, 61), "values": cases}}
    else:
        times = np.arange(3, 61, 3)
        series = {
            name: {
                "observes": name,
                "noise": "lognormal",
                "times": times,
                "values": rng.lognormal(np.log(x[times]), 0.05),
            }
            for name, x in (("I", i), ("R", r))
        }
    return {
        "model": "seir",
        "regions": {"population": {"all": 1e5}},
        "parameters": PRIORS,
        "data": {"series": series},
    }, truth


def district_outbreak(seed: int) -> tuple[dict[str, Any], float]:
    """Ten weeks of measles, by chance events, from one of ten districts in a ring. Returns a study
    that lacks the parameters `seed` and `travel`, and the true R0."""
    rng = np.random.default_rng([5, seed])
    people, susceptible = rng.integers(30_000, 250_000, 10), rng.uniform(0.14, 0.28, 10)
    ring = np.roll(np.eye(10), 1, axis=1)
    away = 0.006 * (ring + ring.T)
    away[1:, 0] += 0.001
    visits = away + np.diag(1 - away.sum(axis=1))
    cases, dt = np.zeros((10, 10), int), 1 / 8
    while cases.sum() < 30:
        r0 = rng.lognormal(np.log(13), 0.3)
        s, (e, i) = (susceptible * people).astype(int), np.zeros((2, 10), int)
        cases[:], e[0], i[0] = 0, 10, 6
        for step in range(560):
            infected = rng.binomial(s, 1 - np.exp(-dt * r0 / 7 * visits @ (i / people)))
            ill, recovered = rng.binomial(e, dt / 10), rng.binomial(i, dt / 7)
            s, e, i = s - infected, e + infected - ill, i + ill - recovered
            cases[step // 56] += rng.binomial(ill, 0.4)

    def by_district(values: Any) -> dict[str, Any]:
        return {f"d{k}": value for k, value in enumerate(values)}

    rate = "R0 / 7 * S * (I + travel * (mix(I) - I)) / N"
    model = {
        "compartments": list("SEIR"),
        "parameters": {"R0": "lognormal(13, 0.3)", "sus": {"value": by_district(susceptible)}},
        "flows": {
            "infection": {"from": "S", "to": "E", "rate": rate},
            "rash": {"from": "E", "to": "I", "rate": "E / 10"},
            "recovery": {"from": "I", "to": "R", "rate": "I / 7"},
        },
        "initial": {"S": "sus * N", "E": "seed", "I": "0.6 * seed", "R": "rest"},
    }
    series = {"observes": "rash", "share": 0.4, "times": range(7, 71, 7)}
    return {
        "model": model,
        "regions": {"population": by_district(people)},
        "mobility": {"matrix": by_district(map(by_district, visits * people[:, None] / people))},
        "data": {"series": {"cases": series | {"values": by_district(cases.T)}}},
    }, r0


def oscillator(
    derivatives: dict[str, str], priors: dict[str, str], times: Any, seen: np.ndarray
) -> dict[str, Any]:
    """A study of plain derivatives, in which the start is unknown too."""
    starts = {f"{name}0": "normal(0, 10)" for name in derivatives}
    model = {
        "compartments": list(derivatives),
        "derivatives": derivatives,
        "parameters": priors | starts,
    }
    series = {
        name: {"observes": name, "noise": "normal", "times": times, "values": values}
        for name, values in zip(derivatives, seen, strict=True)
    }
    model["initial"] = {name: f"{name}0" for name in derivatives}
    return {"model": model, "regions": {"population": {"all": 1}}, "data": {"series": series}}


def lotka_volterra_errors(method: str, seed: int) -> np.ndarray:
    times, truth = np.arange(21) / 10, np.array([2, 1, 4, 1])
    exact = solve(lambda x, y: [2 * x - x * y, x * y - 4 * y], [5, 3], times)
    seen = np.random.default_rng([2, seed]).normal(exact, 0.1)
    study = oscillator(
        {"x": "a * x - b * x * y", "y": "d * x * y - c * y"},
        dict.fromkeys("abcd", "uniform(0, 10)"),
        times,
        seen,
    )
    found = fit(study, METHODS[method], seed).summary["parameters"]
    return np.abs([found[name]["mean"] for name in "abcd"] / truth - 1)
