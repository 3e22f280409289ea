"""Replays of simulated campaigns, against the simulator's truth. docs/validation.md has the figures.

Usage: python -m scripts.validate_replay COUNT
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import raysched
from raysched.runs.outputs.tables import read_parquet
from raysched.tables import where
from scripts.simulated.past_campaigns import PEOPLE, past_campaign

PLANS = ("weekly", "once", "nominal", "really_given", "foresight")


def replayed(seed: int) -> list[list[float]]:
    """For each plan, its gain over pro rata and then its infections: each as the truth, the score
    in hindsight, and the ends of that score's range."""
    with tempfile.TemporaryDirectory() as folder:
        campaign = past_campaign(seed, folder=Path(folder))
        run = raysched.load_study(campaign.study, progress=False).replay(Path(folder, "replay"))
        plans = read_parquet(run.folder / "policies.parquet")
    true = {
        name: campaign.infections(where(plans, policy=name)["doses"].reshape(-1, len(PEOPLE)))
        for name in (*PLANS, "pro_rata")
    }
    rows = []
    for name in PLANS:
        own, gain = (
            run.summary["replay"]["policies"][name],
            100 * (1 - true[name] / true["pro_rata"]),
        )
        rows.append(
            [
                gain,
                own["percent"],
                *own["percent_range"],
                true[name],
                own["objective"],
                *own["range"],
            ]
        )
    return rows


def mean_of(values: np.ndarray) -> str:
    return f"{values.mean():+.2f} ± {values.std(ddof=1) / np.sqrt(len(values)):.2f}"


def main(count: int) -> None:
    with ProcessPoolExecutor() as workers:
        results = np.array(list(workers.map(replayed, range(count)))).transpose(1, 2, 0)
    for name, (gain, score, low, high, total, estimate, least, most) in zip(
        PLANS, results, strict=True
    ):
        print(
            f"{name}: gains {mean_of(gain)}% (median {np.median(gain):.2f}; worse than pro rata in {(gain < 0).sum()}), "
            f"and {mean_of(score)}% in hindsight, which errs by {np.abs(score - gain).mean():.2f} "
            f"points and covers in {((low <= gain) & (gain <= high)).sum()}. Its infections err by "
            f"{np.abs(estimate / total - 1).mean():.1%}, and are covered in "
            f"{((least <= total) & (total <= most)).sum()}."
        )
    ahead = results[0, 0] - results[1, 0]
    print(f"weekly over once: {mean_of(ahead)} points; better in {(ahead > 0).sum()} of {count}")


if __name__ == "__main__":
    main(int(sys.argv[1]))
