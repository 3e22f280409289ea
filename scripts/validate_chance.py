"""Whether the fit with chance is calibrated, on outbreaks from another simulator. docs/chance.md has the figures.

Usage: python -m scripts.validate_chance [COUNT]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from raysched import pipeline
from raysched.context import Context, SerialBackend
from raysched.forecasting.forecast import predict
from raysched.progress import Reporter
from raysched.study.config.composition import compose_study
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import read_outlook, read_questions
from scripts.simulated.sparks import make_outbreak

_BINS = [0, 0.05, 0.2, 0.5, 0.8, 1.0001]


@dataclass(frozen=True)
class Check:
    is_covered: dict[
        str, float
    ]  # by what: whether its 90% interval holds the truth, or the share that do
    first_cases: Any  # (2, districts without a case): the chance of one, and whether it came
    converged: bool


def check(seed: int, **shape: Any) -> Check:
    outbreak, rng = make_outbreak(seed, **shape), np.random.default_rng(seed)
    study = StudyReader(compose_study(outbreak.study, []), Reporter())
    fit = pipeline.infer(
        study.joint, study.settings.inference.for_a_fit(), Context(SerialBackend(), seed)
    )
    outlook, covered = read_outlook(study, None, read_questions(study)), dict[str, list[bool]]()
    for label, truth in outbreak.truth.items():
        found = fit.summary["parameters"][label]
        covered.setdefault(label.partition("[")[0], []).append(
            found["q05"] <= truth <= found["q95"]
        )
    (futures,) = predict(fit, outlook, rng).reports
    last, came = futures[..., -1], outbreak.cases[:, -1]
    for name, drawn, truth in (("district", last, came), ("total", last.sum(axis=1), came.sum())):
        rank = np.mean(drawn < truth, axis=0) + rng.random(np.shape(truth)) * np.mean(
            drawn == truth, axis=0
        )
        covered[f"the last week's count: {name}"] = np.ravel((rank > 0.05) & (rank < 0.95)).tolist()
    chances = outlook.chances([futures])
    rows = (chances["event"] == "first_case") & (chances["day"] == chances["day"].max())
    districts = [int(name[1:]) for name in chances["region"][rows] if name != "(all)"]
    first_cases = np.array(
        [chances["chance"][rows][: len(districts)], outbreak.cases[districts].any(axis=1)]
    )
    return Check(
        {x: float(np.mean(y)) for x, y in covered.items()}, first_cases, fit.summary["converged"]
    )


def main(count: int) -> None:
    with ProcessPoolExecutor() as pool:
        checks = list(pool.map(check, range(count)))
    print(f"{sum(not each.converged for each in checks)} of {count} fits warn that they are rough.")
    for name in checks[0].is_covered:
        print(f"{name}: {np.mean([each.is_covered[name] for each in checks]):.0%}")
    chance, came = np.hstack([each.first_cases for each in checks])
    for at, (low, high) in enumerate(pairwise(_BINS), 1):
        if (rows := np.digitize(chance, _BINS) == at).any():
            figures = f"{rows.sum()} districts, {chance[rows].sum():.1f} expected, {came[rows].sum():.0f} came"
            print(f"A first case, at {low:.0%} to {high:.0%}: {figures}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
