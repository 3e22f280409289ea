"""Plan for Italy from what was known on 7 March 2021, and score the plans in a fit to what followed.

Usage: python -m scripts.italy_hindsight DATA_DIR OUT     (a run that is cut off resumes)

docs/italy.md has the figures.
"""

import sys
from pathlib import Path

import numpy as np

import raysched
from raysched.cli import main as command
from raysched.forecasting.scores import is_covered, observed_for, tasks_of
from raysched.runs.outputs.tables import read_parquet
from raysched.tables import where

# The fit to what then happened sees the first doses that were really given.
HINDSIGHT = [
    *(f"{key}=2021-07-04" for key in ("data.last", "budget.last", "budget.locked.last")),
    "inference=auto",
    "inference.draws=400",
    "inference.held_out=0",
]


def run(out: Path, *words: str) -> raysched.Run:
    if status := command([*words, f"out={out}"]):
        sys.exit(status)
    return raysched.open_run(out)


def coverage(folder: Path) -> float:
    """The share of the next eight weeks' daily regional counts inside their 90% intervals."""
    forecast, reported = (read_parquet(folder / f"{x}.parquet") for x in ("forecast", "reported"))
    tasks, values = tasks_of(forecast)
    observed = observed_for(tasks | {"day": tasks["date"]}, reported | {"day": reported["date"]})
    kept = (tasks["date"] <= np.datetime64("2021-05-02")) & (tasks["region"] != "(all)")
    kept &= ~np.isnan(observed)
    return is_covered(values[kept], observed[kept], 90).mean()


def main(data_dir: str, out: Path) -> None:
    data = f"data_dir={data_dir}"
    runs = {
        name: run(out / name, "run", f"experiment={name}", data)
        for name in ("italy", "italy_drift")
    }
    fit = run(out / "hindsight", "infer", "experiment=italy_drift", data, *HINDSIGHT)
    judge = raysched.load_study(
        "italy_drift",
        {
            "data_dir": data_dir,
            "backend": "serial",
            "inference.held_out": 200,
            "optimizer": "gradient",
        },
        progress=False,
    )
    happened = judge.reduce(fit.table("posterior"))

    def gain(result: raysched.Comparison) -> str:
        test = result.summary["policies"]["pro_rata"]["test"]
        return "{:+.1f}% ({:+.1f} to {:+.1f})".format(test["percent"], *test["percent_range"])

    for name, own in runs.items():
        print(f"{name}: {coverage(own.folder):.0%} of the later counts are inside their intervals")
        plans = read_parquet(own.folder / "policies.parquet")
        for policy in ("stochastic", "nominal"):
            plan = where(plans, policy=policy)["doses"].reshape(len(judge.dose_days), -1)
            print(f"  {policy}: gains {gain(judge.evaluate(happened, plan))} in hindsight")
    print(f"knowing the future: {gain(judge.optimize(happened))}")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
