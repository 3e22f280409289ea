"""Outbreaks whose transmission drifts and whose cases are reported late, solved by SciPy.
Their parameters are drawn from the priors of the study that goes with them."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

import raysched

PEOPLE = {"A": 4e6, "B": 2e6, "C": 1e6}
KNOWN_DAYS, DAYS, EFFICACY = 70, 126, 0.8
DELAY = [0.1, 0.2, 0.3, 0.25, 0.1, 0.05]
PRIORS = {
    "alpha": (0.24, 0.1),
    "gamma": (0.2, 0.1),
    "alpha_common_size": (0.12, 0.4),
    "alpha_local_size": (0.1, 0.4),
    "cases_overdispersion": (0.02, 0.5),
}


@dataclass
class Outbreak:
    truth: dict
    transmission: np.ndarray  # (weeks, regions)

    def solve(self, plan=None):
        """Those infected, and those fallen ill, by the start of each day: (2, days + 1, regions).
        A plan has the doses of each day from the end of the data on; they reach the susceptible."""
        n, doses = np.array(list(PEOPLE.values())), np.zeros((DAYS, 3))
        if plan is not None:
            doses[KNOWN_DAYS:][: len(plan)] = plan

        def rates(t, x, alpha, immunised):
            s, e, i, _, _ = x.reshape(5, 3)
            infected, ill = alpha * s * i / n, e / 3
            return np.ravel(
                [
                    -infected - immunised,
                    infected - ill,
                    ill - self.truth["gamma"] * i,
                    infected,
                    ill,
                ]
            )

        states = [np.ravel([0.9998 * n, 1e-4 * n, 1e-4 * n, 0 * n, 0 * n])]
        for day in range(DAYS):
            today = self.transmission[day // 7], EFFICACY * doses[day]
            states.append(solve_ivp(rates, (0, 1), states[-1], args=today, rtol=1e-7).y[:, -1])
        return np.reshape(states, (-1, 5, 3))[:, 3:].swapaxes(0, 1)

    def infections(self, plan):
        infected = self.solve(plan)[0]
        return (infected[-1] - infected[KNOWN_DAYS]).sum()


def drifting_outbreak(seed, drifts=True, period=7):
    """A study of the first ten weeks, the outbreak itself, and its counts for every `period` days."""
    rng = np.random.default_rng([6, seed])
    truth = {name: rng.lognormal(np.log(median), sigma) for name, (median, sigma) in PRIORS.items()}
    logs = np.zeros((DAYS // 7, 3))
    for part, width in (("common", 1), ("local", 3)) if drifts else ():
        size, persistence = truth[f"alpha_{part}_size"], rng.beta(4, 3)
        truth[f"alpha_{part}_persistence"] = persistence
        value = rng.normal(0, size / np.sqrt(1 - persistence**2), width)
        for week in logs:
            week += value
            value = rng.normal(persistence * value, size)
    outbreak = Outbreak(truth, truth["alpha"] * np.exp(logs))
    ill = np.diff(outbreak.solve()[1], axis=0)
    reported = np.column_stack([np.convolve(0.5 * each, DELAY)[:DAYS] for each in ill.T])
    shape = 1 / truth["cases_overdispersion"]
    counts = rng.poisson(rng.gamma(shape, reported.reshape(-1, period, 3).sum(axis=1) / shape))

    priors = {name: "lognormal({}, {})".format(*prior) for name, prior in PRIORS.items()}
    drift = {
        part: {"size": priors[f"alpha_{part}_size"], "persistence": "beta(4, 3)"}
        for part in ("common", "local")
    }
    series = {
        "observes": "falling_ill",
        "share": 0.5,
        "delay": DELAY,
        "overdispersion": priors["cases_overdispersion"],
        "times": list(range(period, KNOWN_DAYS + 1, period)),
        "values": dict(zip(PEOPLE, counts[: KNOWN_DAYS // period].T.tolist(), strict=True)),
    }
    model = {
        "compartments": ["S", "E", "I", "R", "M"],
        "parameters": {
            "alpha": {"prior": priors["alpha"], "drift": drift if drifts else False},
            "gamma": priors["gamma"],
        },
        "flows": {
            "infection": {"from": "S", "to": "E", "rate": "alpha * S * I / N"},
            "falling_ill": {"from": "E", "to": "I", "rate": "E / 3"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        },
        "vaccination": {"from": "S", "to": "M"},
        "initial": {"E": "1e-4 * N", "I": "1e-4 * N", "S": "rest"},
    }
    study = {
        "backend": "serial",
        "seed": seed,
        "model": model,
        "days": DAYS,
        "regions": {"population": PEOPLE},
        "data": {"series": {"cases": series}},
        "vaccine": {"efficacy": EFFICACY, "reach": "susceptible"},
        "budget": {"first": KNOWN_DAYS, "last": KNOWN_DAYS + 13, "daily": 30_000, "weekly": True},
        "objective": {"of": "infection", "measure": "total", "first": KNOWN_DAYS},
    }
    return study, outbreak, counts


FAULTS = ("none", "drift", "a surge in one region", "late reports")


def misfit_warnings(seed, fault, period):
    """What a model of constant transmission says of an outbreak with one of the `FAULTS`. A surge
    doubles one region's last week, and late reports halve that of every region."""
    study = drifting_outbreak(seed, fault == "drift", period)[0]
    factors = {FAULTS[2]: {"B": 2}, FAULTS[3]: dict.fromkeys(PEOPLE, 0.5)}.get(fault, {})
    for region, factor in factors.items():
        values = study["data"]["series"]["cases"]["values"][region]
        values[-7 // period :] = [round(factor * x) for x in values[-7 // period :]]
    study["model"]["parameters"]["alpha"] = {"prior": "lognormal(0.24, 0.1)", "regional": True}
    study["inference"] = {"chains": 1, "draws": 400, "warmup": 200, "extensions": 0, "starts": 2}
    warnings = raysched.load_study(study, progress=False).infer().summary["warnings"]
    return [text for text in warnings if "does not fit" in text or "below the fit" in text]
