"""The long checks of drift and of the misfit warning. docs/validation.md has their figures.

Usage: python -m scripts.validate_drift coverage COUNT ode|auto
       python -m scripts.validate_drift misfit COUNT
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import raysched
from raysched.arrays import generator
from raysched.forecasting.forecast import predict, quantiles_of
from raysched.forecasting.scores import is_covered, tasks_of
from raysched.study.series.outlook import read_outlook
from scripts.simulated.drifting import FAULTS, KNOWN_DAYS, drifting_outbreak, misfit_warnings

QUICK = {"chains": 1, "draws": 800, "held_out": 200, "warmup": 400, "extensions": 0, "starts": 2}


def covered(method: str, seed: int) -> Counter[str]:
    """Which of one outbreak's 90% intervals hold the truth."""
    settings, outbreak, counts = drifting_outbreak(seed)
    settings["inference"] = QUICK | {"method": method, "allow_unconverged": True}
    settings |= {"optimizer": {"method": "gradient", "starts": 1}, "scenarios": {"k": 128}}
    study = raysched.load_study(settings, progress=False)
    with threadpool_limits(1):
        posterior = study.infer()
        result = study.optimize(study.reduce(posterior))
    found = posterior.summary["parameters"]
    hits = {
        name: found[name]["q05"] <= x <= found[name]["q95"] for name, x in outbreak.truth.items()
    }

    outlook, rng = read_outlook(study._reader), generator(seed, "forecast")
    tasks, values = tasks_of(quantiles_of(outlook, predict(posterior._fit, outlook, rng).reports))
    fourth = counts[KNOWN_DAYS // 7 + 3]
    inside = is_covered(values[tasks["day"] == KNOWN_DAYS + 28], np.r_[fourth, fourth.sum()], 90)
    hits |= {
        f"count in {name}": hit for name, hit in zip([*study.regions, "all"], inside, strict=True)
    }

    own, fair = (outbreak.infections(result.plans[name]) for name in ("stochastic", "pro_rata"))
    low, high = result.summary["policies"]["pro_rata"]["test"]["percent_range"]
    hits["gain"] = low <= 100 * (1 - own / fair) <= high
    hits["misfit warning"] = any(
        "not fit" in x or "below the fit" in x for x in posterior.summary["warnings"]
    )
    return Counter({name: int(hit) for name, hit in hits.items()})


def coverage(count: str, method: str) -> None:
    with ProcessPoolExecutor() as workers:
        hits = sum(workers.map(partial(covered, method), range(int(count))), Counter())
    print(f"{method}, of {count}:", dict(hits))


def warns(period: int, seed: int) -> list[bool]:
    with threadpool_limits(1):
        return [bool(misfit_warnings(seed, fault, period)) for fault in FAULTS]


def misfit(count: str) -> None:
    for period in (1, 7):
        with ProcessPoolExecutor() as workers:
            warned = np.sum(list(workers.map(partial(warns, period), range(int(count)))), axis=0)
        print(
            f"every {period} day(s), of {count}:", dict(zip(FAULTS, warned.tolist(), strict=True))
        )


if __name__ == "__main__":
    {check.__name__: check for check in (coverage, misfit)}[sys.argv[1]](*sys.argv[2:])
