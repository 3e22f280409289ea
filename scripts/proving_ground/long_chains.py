"""The fit by `auto` against long chains with another seed, on some of the proving ground's days.

Usage: python -m scripts.proving_ground.long_chains DATA CASE:DAY ...

DAY counts a case's days from 1. Every unknown outside the paths is compared on the scale that it is
sampled on, which is the log scale for a positive one. A width is that of the 90% interval.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

import raysched
from raysched import pipeline
from raysched.context import Context, SerialBackend
from raysched.inference.options import InferenceOptions
from raysched.inference.posterior.transform import Transform
from raysched.model.drift import without_paths
from raysched.study.series.outlook import origin_days, read_past_days
from scripts.proving_ground.cases import find_case

AUTO = InferenceOptions(method="auto", held_out=0)
LONG = InferenceOptions(draws=8000, held_out=0, warmup=400, acceptance=0.85, extensions=0)


def compared(data: str, case_and_day: str) -> str:
    case, day = case_and_day.split(":")
    study, data_dir = find_case(case, data)
    reader = raysched.load_study(study, {"data_dir": data_dir}, progress=False)._reader
    joint = read_past_days(reader, origin_days(reader))[int(day) - 1].origin.joint
    fits = [
        pipeline.infer(joint, options, Context(SerialBackend(), seed))
        for seed, options in enumerate((AUTO, LONG))
    ]
    transform, lasting = Transform(joint.layout, centred=True), without_paths(joint.layout)
    own, long = (transform.positions(fit.draws)[:, : lasting.size] for fit in fits)
    shifts = np.abs(own.mean(axis=0) - long.mean(axis=0)) / long.std(axis=0)
    widths = [np.ptp(np.quantile(x, [0.05, 0.95], axis=0), axis=0) for x in (own, long)]
    errors = np.abs(widths[0] / widths[1] - 1)
    cells = [
        case_and_day,
        f"{np.sum((shifts <= 0.2) & (errors <= 0.2))} of {lasting.size}",
        f"{shifts.max():.2f} ({lasting.labels[shifts.argmax()]})",
        f"{errors.max():.0%}",
        "; ".join(f"{fit.summary['ess_min']:.0f}" for fit in fits),
        "no" if fits[0].summary["converged"] else "yes",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    print(
        "| Day | Within 0.2 sd and 20% | Worst mean | Worst width | Least ESS: auto; long | Warned |"
    )
    with ProcessPoolExecutor() as workers:
        for row in workers.map(partial(compared, sys.argv[1]), sys.argv[2:]):
            print(row, flush=True)
