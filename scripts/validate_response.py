"""Whether deciding week by week beats plain rules, in outbreaks that the model gets somewhat wrong.

Usage: python -m scripts.validate_response [COUNT]

Each week, the study of `raysched init --response` is fitted to what another simulator has reported, and that
simulator then gets the campaigns that the study orders. docs/response.md has the figures.
"""

import json
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import raysched
from raysched.cli.commands import RESPONSE_TEMPLATE
from scripts.simulated.individuals import NAMES, Outbreak

DAYS = range(28, 99, 7)  # of the study's decisions, whose other limits follow
STOCK, STARTS, DOSES_A_PERSON = 120_000, 2, 0.85 / 0.9
THRESHOLDS = (1, 3, 5, 10, 20, 50)
# About a quarter of the usual effort, since there are hundreds of decisions.
LIGHTER = {
    "inference": {"draws": 400, "held_out": 400, "particles": 128},
    "scenarios.futures": 2048,
    "optimizer": {"scenarios": 128, "population": 20, "generations": 6},
}

Orders = dict[int, int]  # the day of each district's


def decide(outbreak: Outbreak, orders: Orders, day: int, seed: int) -> Any:
    with tempfile.TemporaryDirectory() as name:
        outbreak.write(folder := Path(name), orders, day // 7)
        settings = {
            "regions.path": folder / "districts.csv",
            "data.series.cases.path": folder / "cases.csv",
            "data.last": day - 1,
            "response.ordered.regions": {NAMES[k]: x for k, x in orders.items()},
            "backend": "serial",
            "seed": seed,
        }
        study = raysched.load_study(
            RESPONSE_TEMPLATE / "study.yaml", LIGHTER | settings, progress=False
        )
        return study.optimize(study.reduce(study.infer()))


def left(outbreak: Outbreak, orders: Orders) -> float:
    return STOCK - DOSES_A_PERSON * outbreak.people[list(orders)].sum()


def by_threshold(outbreak: Outbreak, threshold: float) -> Orders:
    orders: Orders = {}
    for day in DAYS:
        incidence, room = 1e5 * outbreak.reports(orders, day // 7)[-1] / outbreak.people, STARTS
        for k in np.argsort(-incidence, kind="stable").tolist():
            is_due = incidence[k] > 0 and incidence[k] >= threshold and k not in orders
            if room and is_due and left(outbreak, orders | {k: day}) >= 0:
                orders[k], room = day, room - 1
    return orders


def check(seed: int) -> dict[str, Any]:
    """Each policy's infections from the first decision on, and its doses from the stock."""
    outbreak, weekly, followed = Outbreak(seed), Orders(), list[str]()
    policies = {"none": Orders()} | {
        f"threshold {x}": by_threshold(outbreak, x) for x in THRESHOLDS
    }
    for day in DAYS:
        if all(k in weekly or left(outbreak, weekly | {k: day}) < 0 for k in range(len(NAMES))):
            break
        found = decide(outbreak, weekly, day, seed)
        if day == DAYS[0]:
            rows = [
                x
                for x in found.tables["campaign_chances"].to_pylist()
                if x["policy"] == "fixed" and x["chance"]
            ]
            policies["fixed"] = {NAMES.index(x["region"]): round(x["mean_day"]) for x in rows}
            policies["best threshold"] = by_threshold(
                outbreak, found.summary["response"]["threshold"]
            )
        weekly |= {NAMES.index(x["region"]): day for x in found.summary["response"]["orders"]}
        followed.append(found.summary["comparison"]["reference"])
    scores = {
        name: (outbreak.infections(orders, DAYS[0]), STOCK - left(outbreak, orders))
        for name, orders in (policies | {"weekly": weekly}).items()
    }
    print(json.dumps({"seed": seed, "scores": scores, "followed": followed}), file=sys.stderr)
    return {"scores": scores, "followed": followed}


def main(count: int) -> None:
    with ProcessPoolExecutor() as pool:
        checks = list(pool.map(check, range(count)))
    weekly = np.array([each["scores"]["weekly"][0] for each in checks])
    for name in checks[0]["scores"]:
        infections, doses = np.transpose([each["scores"][name] for each in checks])
        more = infections - weekly
        half = stats.t.ppf(0.975, count - 1) * stats.sem(more)
        print(
            f"{name}: {infections.mean():,.0f} infections, {doses.mean():,.0f} doses; {more.mean():,.0f} ± {half:,.0f} "
            f"more than weekly, which wins {np.sum(more > 0)} and loses {np.sum(more < 0)}"
        )
    followed = [name for each in checks for name in each["followed"]]
    print(
        f"The searched rule was followed in {followed.count('adaptive')} of {len(followed)} decisions."
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
