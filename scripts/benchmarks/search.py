"""Plan quality on the reference sets, the reduction against scikit-learn, and 107 provinces.

Usage: python -m scripts.benchmarks.search quality | reduction | provinces ITALY_DIR OUT
"""

import json
import sys
from functools import partial
from pathlib import Path

import numpy as np

import raysched
from raysched.runs.outputs.tables import csv_bytes
from raysched.scenarios.reduction import kmeans_by_splitting, kmeans_plus_plus
from raysched.study.config import documents
from raysched.tables import long_table
from scripts import get_italy
from scripts.benchmarks import REFERENCE, best_time, by_names, one_core


def quality() -> None:
    for name, known in json.loads((REFERENCE / "values.json").read_text()).items():
        for method in ("hybrid", "gradient"):
            gaps, vss = [], []
            for seed in range(5):
                study = raysched.load_study(
                    known["experiment"],
                    {"backend": "serial", "seed": seed, "optimizer": method},
                    progress=False,
                )
                summary = study.optimize(REFERENCE / f"{name}.csv").summary
                gaps.append(
                    100 * (summary["comparison"]["search_objective"] / known["best_known"] - 1)
                )
                vss.append(summary["vss"]["percent"])
            print(
                f"{name}, {method}: {min(gaps):+.4f}% to {max(gaps):+.4f}% of the best known; VSS {np.mean(vss):.2f}%"
            )


def reduction() -> None:
    one_core()

    def inertia(x: np.ndarray, labels: np.ndarray) -> float:
        sums = np.column_stack([np.bincount(labels, column) for column in x.T])
        return ((x - (sums / np.bincount(labels)[:, None])[labels]) ** 2).sum()

    rng = np.random.default_rng(0)
    for draws, k, columns in ((4000, 250, 3), (8000, 1000, 44), (30_000, 3000, 3)):
        x = rng.standard_normal((draws, columns))
        ways = [partial(kmeans_plus_plus, x, k, rng), partial(kmeans_by_splitting, x, k)]
        theirs, ours = (best_time(way, 2) for way in ways)
        ratio = inertia(x, ways[1]()) / inertia(x, ways[0]())
        print(
            f"{draws:,} to {k:,} in {columns} columns: scikit-learn {theirs:.2f} s, splitting {ours:.2f} s at {ratio:.3f} of its inertia"
        )
    x = rng.standard_normal((300_000, 3))
    seconds = best_time(partial(kmeans_by_splitting, x, 30_000), 1)
    # Both its seeding and its iterations cost draws × clusters.
    print(f"300,000 to 30,000: {seconds:.1f} s against {100 * theirs:,.0f} s (extrapolated)")


def provinces(italy: str, out: str) -> None:
    """Write a study of 107 provinces, 9 ages, two doses, 12 weeks and 256 scenarios, to be timed.
    The provinces' sizes and commuters are real, and all else is made up."""
    names, _, people, flows = get_italy.provinces(Path(italy, "published"))
    rng, folder = np.random.default_rng(0), Path(out)
    ages = [*(f"{age}-{age + 9}" for age in range(0, 80, 10)), "80+"]
    shares = np.array([8, 10, 10, 11, 15, 16, 13, 10, 7]) / 100
    activity = np.array([1, 1.5, 1.3, 1.2, 1.1, 1, 0.7, 0.5, 0.4])
    contacts = 8 * np.outer(activity, activity * shares) + 3 * np.diag(activity)
    scenarios = {
        "weight": np.ones(256),
        "beta": rng.lognormal(np.log(0.29), 0.1, 256),
        "gamma": rng.lognormal(np.log(0.2), 0.05, 256),
    }
    scenarios |= {
        f"alpha[{name}]": rng.lognormal(np.log(rng.uniform(0.017, 0.024)), 0.05, 256)
        for name in names
    }
    study = {
        "model": str(REFERENCE / "campaign" / "model.yaml"),
        "days": 180,
        "regions": {"path": "population.csv", "group": "age"},
        "contacts": {"matrix": by_names(ages, ages, contacts)},
        "mobility": {"path": "commuters.csv", "mixing": "two_way"},
        "parameters": {
            "fatality": {
                "value": dict(zip(ages, np.geomspace(1e-5, 0.09, 9).tolist(), strict=True))
            }
        },
        "scenarios": {"path": "scenarios.csv"},
        "vaccine": {"efficacy": [0.5, 0.9], "interval": [21, 42], "delay": 10},
        "budget": {
            "first": 10,
            "last": 93,
            "weekly": True,
            "daily": 300_000,
            "cap_share": 0.01,
            "uptake": 0.85,
        },
        "objective": {"of": "death", "measure": "total"},
    }
    tables = {
        "population": long_table(
            {"population": np.outer(people, shares).round()}, region=names, age=ages
        ),
        "commuters": long_table({"people": flows.round(5)}, origin=names, destination=names),
        "scenarios": scenarios,
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        (folder / f"{name}.csv").write_bytes(csv_bytes(table))
    (folder / "provinces.yaml").write_text(documents.dump(study), encoding="utf-8")


if __name__ == "__main__":
    {each.__name__: each for each in (quality, reduction, provinces)}[sys.argv[1]](*sys.argv[2:])
