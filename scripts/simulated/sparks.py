"""Young outbreaks in linked districts, which sparks carry from one to the next, with a known truth.

The simulator shares no code with raysched. It takes small binomial steps, as a textbook would.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

LATENT, INFECTIOUS, STEPS, TRAVEL = 6.0, 5.0, 24, 0.02  # days, days, a day, the share of contacts
AT_RISK = 0.1


@dataclass(frozen=True)
class Outbreak:
    study: dict[str, Any]  # which has the counts of the first weeks
    truth: dict[str, float]  # by the label of each unknown but the paths
    cases: NDArray[np.int64]  # (districts, weeks), with those that come later


def make_outbreak(
    seed: int, districts: int = 20, weeks: int = 12, later: int = 4, drift: bool = True
) -> Outbreak:
    """An outbreak whose unknowns are drawn from the priors that its study states."""
    rng, names = np.random.default_rng([seed, 28]), [f"D{k:02}" for k in range(districts)]
    people = np.round(rng.lognormal(np.log(40_000), 0.6, districts))
    places = rng.random((districts, 2))
    pull = (
        people / (0.05 + ((places[:, None] - places) ** 2).sum(axis=-1)) * (1 - np.eye(districts))
    )
    weights = (1 - TRAVEL) * np.eye(districts) + TRAVEL * pull / pull.sum(axis=1, keepdims=True)
    truth = {
        "reproduction_mean": rng.lognormal(np.log(1.6), 0.2),
        "reproduction_spread": abs(rng.normal(0, 0.2)),
        "imports": rng.lognormal(np.log(0.002), 0.7),
        "cases_share": rng.beta(8, 8),
        "cases_overdispersion": rng.exponential(0.1),
    }
    reproduction = rng.lognormal(
        np.log(truth["reproduction_mean"]), truth["reproduction_spread"], districts
    )
    truth |= {f"reproduction[{name}]": x for name, x in zip(names, reproduction, strict=True)}
    factor = np.ones((weeks + later, districts))
    for part, width in (("common", 1), ("local", districts)) if drift else ():
        size, persistence = abs(rng.normal(0, 0.15)), rng.beta(2, 2)
        truth |= {
            f"reproduction_{part}_size": size,
            f"reproduction_{part}_persistence": persistence,
        }
        path = rng.normal(0, size / np.sqrt(1 - persistence**2), width)
        for week in range(weeks + later):
            factor[week] *= np.exp(path)
            path = persistence * path + rng.normal(0, size, width)

    pool = np.round(AT_RISK * people)
    infectious = np.where(np.arange(districts) == 0, 10, 0)
    susceptible, exposed = pool.astype(int) - infectious, 0 * infectious
    onsets = np.zeros((districts, weeks + later), int)
    for week, _ in np.ndindex(weeks + later, 7 * STEPS):
        force = reproduction * factor[week] / INFECTIOUS * (weights @ infectious) + truth["imports"]
        infected = rng.binomial(susceptible, force / pool / STEPS)
        ill = rng.binomial(exposed, 1 / LATENT / STEPS)
        infectious = infectious + ill - rng.binomial(infectious, 1 / INFECTIOUS / STEPS)
        susceptible, exposed = susceptible - infected, exposed + infected - ill
        onsets[:, week] += ill
    shape = 1 / truth["cases_overdispersion"]
    cases = rng.poisson(truth["cases_share"] * onsets * rng.gamma(shape, 1 / shape, onsets.shape))

    def by_name(values: NDArray[Any]) -> dict[str, Any]:
        return dict(zip(names, values.tolist(), strict=True))

    part_of_drift = {"size": "normal(0, 0.15, low=0)"}
    model = {
        "compartments": ["S", "E", "I", "R", "M", "U"],
        "parameters": {
            "reproduction": {
                "prior": "lognormal(median=1.6, sigma=0.2)",
                "pooled": True,
                "drift": drift and {"common": part_of_drift, "local": part_of_drift},
            },
            "imports": "lognormal(median=0.002, sigma=0.7)",
            "pool": {"value": by_name(pool)},
            "seeds": {"value": by_name(np.where(np.arange(districts) == 0, 10, 0))},
        },
        "flows": {
            "infection": {
                "from": "S",
                "to": "E",
                "rate": f"reproduction / {INFECTIOUS} * S * mix(I) / pool",
            },
            "importation": {"from": "S", "to": "E", "rate": "imports * S / pool"},
            "onset_of_illness": {"from": "E", "to": "I", "rate": f"E / {LATENT}"},
            "recovery": {"from": "I", "to": "R", "rate": f"I / {INFECTIOUS}"},
        },
        "infections": ["infection"],
        "vaccination": {"from": "S", "to": "M"},
        "initial": {"S": "pool - seeds", "I": "seeds", "U": "rest"},
    }
    series = {
        "observes": "onset_of_illness",
        "share": "beta(8, 8)",
        "overdispersion": "exponential(10)",
        "times": [7 * (week + 1) for week in range(weeks)],
        "values": by_name(cases[:, :weeks]),
    }
    study = {
        "dynamics": "stochastic",
        "days": 7 * (weeks + later),
        "model": model,
        "regions": {"population": by_name(people)},
        "mobility": {
            "kind": "weights",
            "matrix": {x: by_name(y) for x, y in zip(names, weights, strict=True)},
        },
        "data": {"series": {"cases": series}},
        "inference": {"method": "auto", "draws": 1000, "held_out": 0},
        "forecast": {"periods": later},
    }
    return Outbreak(study, truth, cases)
