"""A response that is small enough to solve exactly, by dynamic programming over all that can be reported.

Each of three linked towns has a high or a low rate of transmission, and nobody knows which. There are three
decisions, of one campaign each at most, and stock for one or two. No dose is given before the last decision, so
reports do not depend on the orders. The outcomes are by SciPy.

Usage: python -m scripts.simulated.three_towns [COUNT]
"""

import functools
import itertools
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.stats import poisson

import raysched

TOWNS, EVERY, LEAD, DURATION, DAYS = ("A", "B", "C"), 10, 20, 5, 200
RECOVERY, SEEDS, COVERAGE, EFFICACY, MOST = (
    0.2,
    10,
    0.8,
    0.9,
    11,
)  # the last is of the counts that are told apart


class Towns:
    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([seed, 3])
        self.people = np.round(rng.uniform(20_000, 30_000, 3), -2)
        self.stock = COVERAGE * np.sort(self.people)[-1 - seed % 2 :].sum()
        chances, high = rng.uniform(0.2, 0.5, 3) + 0.15 * (seed % 2), rng.uniform(0.29, 0.35, 3)
        is_high = np.array(list(itertools.product([False, True], repeat=3)))
        self.rates = np.where(is_high, high, 0.17)
        self.weights = np.where(is_high, chances, 1 - chances).prod(axis=1)
        self.share, self.mixing = (
            rng.uniform(0.01, 0.025),
            np.full((3, 3), 0.001) + 0.997 * np.eye(3),
        )

    def infected(
        self, orders: tuple[tuple[int, int], ...], times: list[int]
    ) -> NDArray[np.float64]:
        """The infections so far (times, scenarios, towns), with each (decision, town) of the `orders`."""
        first = np.full(3, np.inf)
        for decision, town in orders:
            first[town] = decision * EVERY + LEAD

        def change(t: float, flat: NDArray[np.float64]) -> NDArray[np.float64]:
            s, i, _ = flat.reshape(3, -1, 3)
            new, done = self.rates * s * (i @ self.mixing) / self.people, (t - first) / DURATION
            protected = COVERAGE * EFFICACY * np.clip(done, 0, 1)
            hazard = ((done >= 0) & (done < 1)) * COVERAGE * EFFICACY / DURATION / (1 - protected)
            return np.ravel([-new - hazard * s, new - RECOVERY * i, new])

        start = np.array([self.people - SEEDS, [SEEDS] * 3, [0] * 3])[:, None].repeat(
            len(self.rates), axis=1
        )
        solved = solve_ivp(
            change, (0, times[-1]), start.ravel(), t_eval=times, rtol=1e-6, max_step=DURATION / 2
        )
        return np.asarray(solved.y.T.reshape(len(times), 3, -1, 3)[:, 2])

    def best(self) -> float:
        """The least expected infections of any policy that sees only the reports."""
        means = self.share * np.diff(self.infected((), [0, EVERY, 2 * EVERY]), axis=0)[..., None]
        by_count = np.concatenate(
            [poisson.pmf(np.arange(MOST), means), poisson.sf(MOST - 1, means)], axis=-1
        )
        first, second = (
            np.einsum("sa,sb,sc->sabc", *x.swapaxes(0, 1)).reshape(len(x), -1) for x in by_count
        )

        @functools.cache
        def outcome(orders: tuple[tuple[int, int], ...]) -> NDArray[np.float64]:
            """In all, times its probability, for each pair of reports."""
            weighted = self.weights * self.infected(orders, [DAYS])[0].sum(axis=1)
            return np.asarray((first.T * weighted) @ second)

        def value(decision: int, orders: tuple[tuple[int, int], ...]) -> Any:
            """Likewise, under the best choices from now on, for each history that this decision can see."""
            served = [town for _, town in orders]
            can_order = [
                k
                for k in range(3)
                if k not in served and COVERAGE * self.people[[*served, k]].sum() <= self.stock
            ]
            choices = [orders, *((*orders, (decision, town)) for town in can_order)]
            later = (
                outcome(x) if decision == 2 else value(decision + 1, x).sum(axis=-1)
                for x in choices
            )
            return functools.reduce(np.minimum, later)

        return float(value(0, ()))

    def searched(self, **settings: Any) -> dict[str, float]:
        """The objective of each of raysched's policies."""
        flows = {
            "infection": {"from": "S", "to": "I", "rate": "rate * S * mix(I) / N"},
            "recovery": {"from": "I", "to": "R", "rate": f"{RECOVERY} * I"},
        }
        model = {
            "compartments": ["S", "I", "R", "M"],
            "flows": flows,
            "vaccination": {"from": "S", "to": "M"},
        }
        model |= {
            "parameters": {
                "rate": {"prior": "uniform(0, 1)", "regional": True},
                "share": self.share,
            }
        }
        matrix = {
            x: dict(zip(TOWNS, row, strict=True)) for x, row in zip(TOWNS, self.mixing, strict=True)
        }
        response = {
            "first": 0,
            "last": 2 * EVERY,
            "every": EVERY,
            "lead": LEAD,
            "duration": DURATION,
        }
        study = {
            "backend": "serial",
            "days": DAYS,
            "model": model | {"initial": {"I": SEEDS, "S": "rest"}},
            "regions": {"population": dict(zip(TOWNS, self.people, strict=True))},
            "mobility": {"kind": "weights", "matrix": matrix},
            "objective": {"of": "infection", "measure": "total"},
            "vaccine": {"efficacy": EFFICACY},
            "budget": {"stock": self.stock},
            "response": response
            | {"watch": "share * infection", "coverage": COVERAGE, "starts": 1},
        }
        table = {"weight": self.weights} | {
            f"rate[{x}]": y for x, y in zip(TOWNS, self.rates.T, strict=True)
        }
        policies = (
            raysched.load_study(study, settings, progress=False).optimize(table).summary["policies"]
        )
        return {name: each["objective"] for name, each in policies.items()}


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 10):
        best, found = (towns := Towns(seed)).best(), towns.searched()
        above = ", ".join(
            f"{x} {found[x] / best - 1:+.1%}" for x in ("adaptive", "threshold", "fixed", "none")
        )
        print(f"{seed}: the best policy has {best:,.0f} infections; {above}")
