"""Outbreaks among single people, into which campaigns can be ordered day by day.

The simulator shares no code with raysched, and differs from the model of `raysched init --response`. Stays are
gamma-distributed, some people infect far more than others, and transmission follows a season. A fifth of all trips ignore distance,
districts report different shares of their cases with a delay, and campaigns miss their coverage.

Each person's resistance, times and reporting are drawn once (Sellke 1983). So two policies in one outbreak differ
only by what their campaigns change.
"""

import csv
import datetime
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

START, DAYS = datetime.date(2025, 1, 6), 252
NAMES = (
    *("Alder", "Birch", "Cedar", "Elm", "Fir", "Hazel"),
    *("Larch", "Maple", "Oak", "Pine", "Rowan", "Willow"),
)
LEAD, DURATION, EFFICACY = 14, 7, 0.8
_STEP = 0.5  # days


class Outbreak:
    def __init__(self, seed: int) -> None:
        rng, count = np.random.default_rng([seed, 29]), len(NAMES)
        self.people = np.round(rng.lognormal(np.log(30_000), 0.5, count), -2)
        self.places = np.round(1.5 * rng.random((count, 2)), 3)
        distances = np.linalg.norm(self.places[:, None] - self.places, axis=-1) + np.eye(count)
        pulls = [
            self.people * (1 - np.eye(count)) * x
            for x in (distances**-2, rng.exponential(1, (count, count)))
        ]
        trips = sum(
            share * x / x.sum(axis=1, keepdims=True)
            for share, x in zip((0.8, 0.2), pulls, strict=True)
        )
        travel = rng.lognormal(np.log(0.01), 0.5)
        self._meets = (1 - travel) * np.eye(count) + travel * trips  # [from, to]
        self._pool = np.round(self.people * rng.beta(5, 45, count)).astype(int)
        self._reproduction = rng.lognormal(np.log(1.6), 0.1) * rng.lognormal(0, 0.2, count)
        self._phase, self._coverage = rng.uniform(0, 2 * np.pi), rng.uniform(0.65, 0.9, count)
        home = self._home = np.arange(count).repeat(self._pool)
        self._resistance = rng.exponential(1, len(home))
        self._latent, self._infectious = (rng.gamma(3, mean / 3, len(home)) for mean in (4.5, 5))
        self._vigour = rng.gamma(1, 1, len(home))
        is_reported = rng.random(len(home)) < rng.beta(6, 14, count)[home]
        self._delay = np.where(is_reported, rng.gamma(2, 1, len(home)), np.inf)
        self._turn, self._responds = rng.random(len(home)), rng.random(len(home)) < EFFICACY
        self._seeds = rng.choice(
            np.flatnonzero(home == np.argsort(self._reproduction)[rng.integers(6, count)]),
            10,
            replace=False,
        )

    def infected_at(self, orders: dict[int, int], days: int = DAYS) -> NDArray[np.float64]:
        """Each person's time of infection, or infinity, if these districts are ordered on these days."""
        home, count = self._home, len(NAMES)
        first = np.array([orders.get(k, np.inf) + LEAD for k in range(count)])
        share = self._turn / self._coverage[home]
        protected = np.where(self._responds & (share < 1), first[home] + DURATION * share, np.inf)
        times, pressure = np.full(len(home), np.inf), np.zeros(count)
        times[self._seeds] = -self._latent[self._seeds]
        for t in np.arange(0, days, _STEP):
            ill = np.flatnonzero(times < np.inf)
            since = t + _STEP / 2 - times[ill] - self._latent[ill]
            active = ill[(since >= 0) & (since < self._infectious[ill])]
            season = np.exp(0.15 * np.sin(2 * np.pi * t / 180 + self._phase))
            force = np.bincount(home[active], self._vigour[active], count) @ self._meets
            pressure += _STEP * (self._reproduction * season / 5 * force + 0.001) / self._pool
            is_hit = (self._resistance < pressure[home]) & (times == np.inf) & (protected > t)
            times[is_hit] = t + _STEP / 2
        return times

    def reports(self, orders: dict[int, int], weeks: int) -> NDArray[np.int64]:
        """The reported cases (weeks, districts)."""
        reported = self.infected_at(orders, 7 * weeks) + self._latent + self._delay
        edges = 7 * np.arange(weeks + 1), np.arange(len(NAMES) + 1)
        return np.histogram2d(np.minimum(reported, 1e9), self._home, edges)[0].astype(np.int64)

    def infections(self, orders: dict[int, int], since: int) -> int:
        times = self.infected_at(orders)
        return int(((times >= since) & (times < DAYS)).sum())

    def write(self, folder: Path, orders: dict[int, int], weeks: int) -> None:
        """Write districts.csv, and cases.csv with so many weeks, each dated by its Sunday."""
        districts = [
            [name, int(x), *y] for name, x, y in zip(NAMES, self.people, self.places, strict=True)
        ]
        cases = [
            [START + datetime.timedelta(7 * week + 6), *counts]
            for week, counts in enumerate(self.reports(orders, weeks))
        ]
        tables = {
            "districts.csv": [["region", "population", "latitude", "longitude"], *districts],
            "cases.csv": [["date", *NAMES], *cases],
        }
        for name, rows in tables.items():
            with (folder / name).open("w", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)
