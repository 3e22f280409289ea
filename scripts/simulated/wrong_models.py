"""Campaigns whose true model is none of an ensemble's members, solved by SciPy.

The members differ in the vaccine's efficacy in the old, in its waning and in the contacts. All of them have
one latent stage, and a vaccine that protects fully or not at all. The truth has two latent stages and a leaky
vaccine, and its efficacy, waning and contacts are drawn at random from around the members' values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

GROUPS = ("young", "adult", "old")
PEOPLE, FATALITY = np.array([250e3, 550e3, 200e3]), np.array([1e-4, 2e-3, 0.02])
KNOWN_DAYS, LAST_DOSE, DAYS, DAILY, SEED_SHARE = 35, 90, 300, 3500, 5e-5


def reciprocal(contacts):
    """A person's daily contacts with each group, changed so that both sides report the same meetings."""
    meetings = PEOPLE[:, None] * np.array(contacts)
    return (meetings + meetings.T) / 2 / PEOPLE[:, None]


APART = reciprocal([[11, 4, 0.4], [1.8, 7, 0.6], [0.5, 1.6, 2.5]])
TOGETHER = reciprocal([[6, 5, 1.5], [2.3, 7, 1.8], [1.9, 5, 4]])


def by_group(values):
    return dict(zip(GROUPS, values, strict=True))


def as_matrix(contacts):
    return {"matrix": by_group(map(by_group, contacts.tolist()))}


MEMBERS = {
    "usual": {},
    "frail": {"vaccine": {"efficacy": by_group([0.85, 0.85, 0.35])}},
    "waning": {"parameters": {"waning": 1 / 75}},
    "together": {"contacts": as_matrix(TOGETHER)},
}


@dataclass
class Truth:
    contacts: np.ndarray
    transmission: float
    efficacy: np.ndarray
    waning: float

    def solve(self, plan=None):
        """Those who have fallen ill by the start of each day: (days + 1, groups)."""
        doses = np.zeros((DAYS, 3))
        if plan is not None:
            doses[KNOWN_DAYS:][: len(plan)] = plan

        def rates(t, x):
            s, v, early, late, i, _ = x.reshape(6, 3)
            force, dosed = (
                self.transmission * self.contacts @ (i / PEOPLE),
                np.minimum(doses[int(t)], s),
            )
            new, through = force * (s - dosed), force * (1 - self.efficacy) * v
            waned = self.waning * v
            changes = [waned - new - dosed, dosed - through - waned, new + through - early / 2]
            return np.ravel([*changes, (early - late) / 2, late / 2 - i / 5, late / 2])

        seeded, none = SEED_SHARE * PEOPLE, np.zeros(3)
        start = np.ravel([PEOPLE - 3 * seeded, none, seeded, seeded, seeded, none])
        days = np.arange(DAYS + 1) * (1 - 1e-12)
        found = solve_ivp(
            rates, (0, days[-1]), start, t_eval=days, rtol=1e-7, atol=1e-4, max_step=1
        )
        return found.y[-3:].T

    def deaths(self, plan):
        ill = self.solve(plan)
        return float(FATALITY @ (ill[-1] - ill[KNOWN_DAYS]))

    def as_study(self, study):
        """The study of one who knows this truth, whose only scenario has `transmission`."""
        force = "transmission * mix(I) / N"
        flows = {
            "infection": {"from": "S", "to": "E", "rate": f"{force} * (S - vaccination)"},
            "breakthrough": {"from": "M", "to": "E", "rate": f"{force} * (1 - protection) * M"},
            "later": {"from": "E", "to": "L", "rate": "E / 2"},
            "falling_ill": {"from": "L", "to": "I", "rate": "L / 2"},
        }
        model = study["model"] | {
            "compartments": ["S", "E", "L", "I", "R", "M"],
            "flows": study["model"]["flows"] | flows,
            "initial": dict.fromkeys("ELI", "level * N") | {"S": "rest"},
        }
        known = {
            "level": SEED_SHARE,
            "waning": self.waning,
            "protection": {"value": by_group(self.efficacy.tolist())},
        }
        changes = {"model": model, "parameters": known, "contacts": as_matrix(self.contacts)}
        return study | changes | {"vaccine": {"efficacy": 1, "reach": "susceptible"}}


def wrong_model_campaign(seed):
    """A study of the first five weeks' cases, without its ensemble; and the truth."""
    rng = np.random.default_rng([27, seed])
    blend = rng.uniform()
    contacts = reciprocal((blend * APART + (1 - blend) * TOGETHER) * rng.lognormal(0, 0.2, (3, 3)))
    transmission = rng.uniform(1.3, 1.9) / 5 / np.abs(np.linalg.eigvals(contacts)).max()
    efficacy = np.r_[[rng.uniform(0.7, 0.95)] * 2, rng.uniform(0.3, 0.9)]
    truth = Truth(
        contacts, transmission, efficacy, 1 / np.exp(rng.uniform(np.log(60), np.log(1000)))
    )
    weekly = np.diff(truth.solve()[: KNOWN_DAYS + 1 : 7].sum(axis=1))
    counts = rng.poisson(rng.gamma(50, 0.5 * weekly / 50))
    model = {
        "compartments": ["S", "E", "I", "R", "M"],
        "parameters": {
            "transmission": "lognormal(0.025, 0.3)",
            "level": "lognormal(5e-5, 1)",
            "waning": 0,
            "fatality": {"value": by_group(FATALITY.tolist())},
        },
        "flows": {
            "infection": {
                "from": "S",
                "to": "E",
                "rate": "transmission * mix(I) / N * (S - vaccination)",
            },
            "falling_ill": {"from": "E", "to": "I", "rate": "E / 4"},
            "recovery": {"from": "I", "to": "R", "rate": "I / 5"},
            "waned": {"from": "M", "to": "S", "rate": "waning * M"},
        },
        "infections": ["infection"],
        "vaccination": {"from": "S", "to": "M"},
        "initial": {"E": "2 * level * N", "I": "level * N", "S": "rest"},
    }
    cases = {"observes": "falling_ill", "share": 0.5, "overdispersion": 0.02}
    cases |= {"times": list(range(7, KNOWN_DAYS + 1, 7)), "values": counts.tolist()}
    study = {
        "backend": "serial",
        "seed": seed,
        "model": model,
        "days": DAYS,
        "regions": {"population": {"land": by_group(PEOPLE.tolist())}},
        "contacts": as_matrix(APART),
        "data": {"series": {"cases": cases}},
        "inference": {"method": "auto", "chains": 1, "draws": 400, "held_out": 200, "starts": 2},
        "scenarios": {"k": 64},
        "optimizer": {"method": "gradient", "starts": 3},
        "vaccine": {"efficacy": 0.85, "reach": "susceptible"},
        "budget": {
            "first": KNOWN_DAYS,
            "last": LAST_DOSE,
            "daily": DAILY,
            "weekly": True,
            "uptake": 0.7,
        },
        "objective": {"of": "fatality * falling_ill", "measure": "total", "first": KNOWN_DAYS},
    }
    return study, truth
