"""Campaigns that are past, from a simulator that shares nothing with the kernel.

People fall ill one by one, by binomial draws. Transmission drifts from week to week, as the study
assumes, and also varies by chance from day to day, which the study knows nothing of.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

PEOPLE = {"A": 900_000, "B": 600_000, "C": 500_000, "D": 300_000}
SIZES = np.array(list(PEOPLE.values()))
FIRST, EFFICACY, DAILY, REPORTED = 56, 0.8, 10_000, 0.5
PRIORS = {"alpha": (0.24, 0.1), "common": (0.08, 0.4), "local": (0.1, 0.4), "noise": (0.01, 0.5)}
_STEPS = 10  # a day
_DAILY_SD = 0.1  # of the chance in transmission


def _simulate(state, transmission, doses, rng):
    """Move people through the days, in place. The state is (kinds, runs, regions): the susceptible
    who have had no dose, those whose dose failed, the exposed, the infectious, and all who have had no
    dose. Returns those infected and those fallen ill: (2, days, runs, regions)."""
    undosed, failed, e, i, waiting = state
    events = np.zeros((2, len(transmission), *e.shape), int)
    for day, (alpha, given) in enumerate(zip(transmission, doses.astype(int), strict=True)):
        for step in range(_STEPS):
            now = np.minimum((given + step) // _STEPS, waiting)
            reached = rng.hypergeometric(undosed, np.maximum(waiting - undosed, 0), now)
            undosed -= reached
            failed += rng.binomial(reached, 1 - EFFICACY)
            waiting -= now
            infected = rng.binomial(state[:2], alpha * i / SIZES / _STEPS)
            ill, well = rng.binomial(e, 1 / 3 / _STEPS), rng.binomial(i, 0.2 / _STEPS)
            state[:2] -= infected
            e += infected.sum(axis=0) - ill
            i += ill - well
            events[:, day] += infected.sum(axis=0), ill
    return events


@dataclass
class Campaign:
    study: dict
    transmission: np.ndarray  # (days, regions)
    at_first: np.ndarray  # the state on the first dose day

    def infections(self, plan, runs=200):
        """What a plan would have led to, on average, with the same transmission."""
        doses = np.zeros((len(self.transmission) - FIRST, len(SIZES)))
        doses[: len(plan)] = plan
        state, rng = self.at_first.repeat(runs, axis=1), np.random.default_rng(0)
        return _simulate(state, self.transmission[FIRST:], doses, rng)[0].sum() / runs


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
    seeded = SIZES // 1000
    state = np.array([SIZES - 2 * seeded, 0 * SIZES, seeded, seeded, SIZES])[:, None]
    before = _simulate(state, transmission[:FIRST], doses[:FIRST], rng)
    at_first = state.copy()
    after = _simulate(state, transmission[FIRST:], doses[FIRST:], rng)
    ill = np.concatenate([before[1], after[1]]).reshape(-1, 7, len(SIZES)).sum(axis=1)
    counts = rng.poisson(rng.gamma(1 / truth["noise"], REPORTED * ill * truth["noise"]))

    rows = [
        f"{day},{x},{n}"
        for day in range(FIRST, days)
        for x, n in zip(PEOPLE, doses[day], strict=True)
    ]
    (folder / "given.csv").write_text("\n".join(["day,region,doses", *rows]))
    return Campaign(_study(seed, weeks, counts, folder), transmission, at_first)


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
