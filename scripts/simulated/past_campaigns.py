"""Campaigns that are past, from a simulator that shares nothing with the kernel.

People fall ill one by one, by binomial draws. Transmission drifts from week to week, as the study
assumes, and also varies by chance from day to day, which the study knows nothing of.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import binom

PEOPLE = {"A": 900_000, "B": 600_000, "C": 500_000, "D": 300_000}
SIZES = np.array(list(PEOPLE.values()))
FIRST, EFFICACY, DAILY, REPORTED = 56, 0.8, 10_000, 0.5
PRIORS = {"alpha": (0.24, 0.1), "common": (0.08, 0.4), "local": (0.1, 0.4), "noise": (0.01, 0.5)}
_STEPS = 10  # a day
_DAILY_SD = 0.1  # of the chance in transmission


@dataclass
class Outbreak:
    """Each binomial draw is the quantile at one of the uniform numbers in `luck`. So another plan
    meets the same luck, and gives what would have happened in this very outbreak."""

    transmission: np.ndarray  # (days, regions)
    luck: np.ndarray  # (days, steps, draws, regions)

    def events(self, plan):
        """Those infected and those fallen ill (2, days, regions), under doses from the day FIRST on."""
        doses = np.zeros(self.transmission.shape, int)
        doses[FIRST:][: len(plan)] = plan
        e, i, waiting = SIZES // 1000, SIZES // 1000, SIZES.copy()  # the last have had no dose
        undosed, failed = SIZES - e - i, 0 * SIZES  # the susceptible
        events, zero = np.zeros((2, *doses.shape), int), np.zeros(len(SIZES))
        for day, step in np.ndindex(self.luck.shape[:2]):
            now = np.minimum((doses[day] + step) // _STEPS, waiting)
            force = self.transmission[day] * i / SIZES / _STEPS
            share = np.minimum(undosed / np.maximum(waiting, 1), 1)
            people = [now, undosed, failed, e, i]
            chances = [share, force, force, zero + 1 / 3 / _STEPS, zero + 1 / 5 / _STEPS]
            luck = self.luck[day, step]
            reached, first, second, ill, well = binom.ppf(luck[:5], people, chances).astype(int)
            reached = np.minimum(reached, undosed - first)
            failed = failed - second + binom.ppf(luck[5], reached, 1 - EFFICACY).astype(int)
            undosed, waiting = undosed - first - reached, waiting - now
            e, i = e + first + second - ill, i + ill - well
            events[:, day] += first + second, ill
        return events


@dataclass
class Campaign:
    study: dict
    outbreak: Outbreak

    def infections(self, plan):
        return self.outbreak.events(plan)[0, FIRST:].sum()


def past_campaign(seed, weeks=6, folder=Path()):
    """Eight weeks without doses, then `weeks` with uneven ones, and six more. The study's priors are
    those that the truth is drawn from. The doses are written to given.csv in the folder."""
    rng, days = np.random.default_rng([15, seed]), FIRST + 7 * weeks + 42
    truth = {name: rng.lognormal(np.log(median), sigma) for name, (median, sigma) in PRIORS.items()}
    logs = np.zeros((days // 7, len(SIZES)))
    for part, width in (("common", 1), ("local", len(SIZES))):
        size, persistence = truth[part], rng.beta(6, 2)
        value = rng.normal(0, size / np.sqrt(1 - persistence**2), width)
        for week in logs:
            week += value
            value = rng.normal(persistence * value, size)
    chance = rng.gamma(_DAILY_SD**-2, _DAILY_SD**2, (days, len(SIZES)))
    transmission = truth["alpha"] * np.exp(logs).repeat(7, axis=0) * chance

    doses = np.zeros((days, len(SIZES)), int)
    doses[FIRST : FIRST + 7 * weeks] = (DAILY * rng.dirichlet(SIZES / 1e5, weeks)).repeat(7, axis=0)
    outbreak = Outbreak(transmission, rng.random((days, _STEPS, 6, len(SIZES))))
    ill = outbreak.events(doses[FIRST:])[1].reshape(-1, 7, len(SIZES)).sum(axis=1)
    counts = rng.poisson(rng.gamma(1 / truth["noise"], REPORTED * ill * truth["noise"]))

    rows = [
        f"{day},{x},{n}"
        for day in range(FIRST, days)
        for x, n in zip(PEOPLE, doses[day], strict=True)
    ]
    (folder / "given.csv").write_text("\n".join(["day,region,doses", *rows]))
    return Campaign(_study(seed, weeks, counts, folder), outbreak)


def _study(seed, weeks, counts, folder):
    priors = {name: "lognormal({}, {})".format(*prior) for name, prior in PRIORS.items()}
    drift = {x: {"size": priors[x], "persistence": "beta(6, 2)"} for x in ("common", "local")}
    series = {
        "observes": "falling_ill",
        "share": REPORTED,
        "overdispersion": priors["noise"],
        "times": list(range(7, 7 * len(counts) + 1, 7)),
        "values": dict(zip(PEOPLE, counts.T.tolist(), strict=True)),
    }
    model = {
        "compartments": ["S", "E", "I", "R", "M"],
        "parameters": {"alpha": {"prior": priors["alpha"], "drift": drift}},
        "flows": {
            "infection": {"from": "S", "to": "E", "rate": "alpha * S * I / N"},
            "falling_ill": {"from": "E", "to": "I", "rate": "E / 3"},
            "recovery": {"from": "I", "to": "R", "rate": "I / 5"},
        },
        "vaccination": {"from": "S", "to": "M"},
        "initial": {"E": "0.001 * N", "I": "0.001 * N", "S": "rest"},
    }
    budget = {"first": FIRST, "last": FIRST + 7 * weeks - 1, "daily": DAILY, "weekly": True}
    return {
        "backend": "serial",
        "seed": seed,
        "model": model,
        "days": 7 * len(counts),
        "regions": {"population": PEOPLE},
        "data": {"series": {"cases": series}},
        "inference": {"method": "laplace", "draws": 512},
        "optimizer": {"method": "gradient", "starts": 2},
        "vaccine": {"efficacy": EFFICACY},
        "budget": budget | {"cap_share": 0.015},
        "objective": {"of": "infection", "measure": "total", "first": FIRST},
        "update": {"doses": {"path": str(folder / "given.csv")}},
    }
