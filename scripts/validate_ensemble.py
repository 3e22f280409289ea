"""Plan for campaigns whose true model is none of the members. docs/ensembles.md has the figures.

Usage: python -m scripts.validate_ensemble COUNT
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

import raysched
from scripts.simulated.wrong_models import MEMBERS, wrong_model_campaign


def campaign(seed: int) -> list[list[float]]:
    """For the ensemble, and for each member alone: the regret of its plan in per cent, whether its 90% range
    of the gain over pro rata holds the true gain, and the width of that range."""
    settings, truth = wrong_model_campaign(seed)

    def load(study: dict) -> raysched.Study:
        return raysched.load_study(study, progress=False)

    with threadpool_limits(1):
        ensemble = load(settings | {"ensemble": MEMBERS})
        posterior = ensemble.infer()
        results = [ensemble.optimize(ensemble.reduce(posterior))]
        for name, changes in MEMBERS.items():
            alone = load(settings | {"ensemble": {name: changes}})
            results.append(alone.optimize(alone.reduce(posterior.members[name])))
        knowing = load(truth.as_study(settings)).optimize(
            {"weight": [1], "transmission": [truth.transmission]}
        )
    *deaths, foresight = (truth.deaths(x.plans["stochastic"]) for x in (*results, knowing))
    best, fair, rows = min(*deaths, foresight), truth.deaths(knowing.plans["pro_rata"]), []
    for result, own in zip(results, deaths, strict=True):
        low, high = result.summary["policies"]["pro_rata"]["test"]["percent_range"]
        rows.append([100 * (own / best - 1), low <= 100 * (1 - own / fair) <= high, high - low])
    return rows


def main(count: str) -> None:
    with ProcessPoolExecutor() as workers:
        found = np.array(list(workers.map(campaign, range(int(count)))))
    print("| Plan | Mean regret | Worst regret | Range holds the gain | Its mean width |")
    for name, (regret, holds, width) in zip(
        ["ensemble", *MEMBERS], found.transpose(1, 2, 0), strict=True
    ):
        print(
            f"| {name} | {regret.mean():.1f}% | {regret.max():.0f}% | {holds.sum():.0f} of {count} | "
            f"{width.mean():.0f} points |"
        )
    gains = found[:, 1:, 0].mean(axis=1) - found[:, 0, 0]
    error = gains.std(ddof=1) / np.sqrt(len(gains))
    print(
        f"The ensemble's regret is {gains.mean():.2f} ± {error:.2f} points below the average member's."
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
