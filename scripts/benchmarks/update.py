"""Monday's update beside a cold run on the same files, for some weeks in a row.

Usage: python -m scripts.benchmarks.update italy_drift|austria DATA_DIR NEW_FOLDER [WEEKS]

The table of counts is cut off at each Sunday, as it would have been. Otherwise the cold run would
also spend time on comparing its forecast with the later data.
"""

import datetime
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import raysched
from raysched.tables import Summary

# Each study's last day of data, its table of counts, and the series that read that table.
STUDIES = {
    "italy_drift": (datetime.date(2021, 3, 7), "dpc-covid19-ita-regioni.csv", ["cases"]),
    "austria": (datetime.date(2021, 2, 28), "cases_deaths.csv", ["cases", "deaths"]),
}


def seconds(*words: object) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "raysched", *map(str, words)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def errors(own: Summary, other: Summary) -> np.ndarray:
    """The differences of the posterior means, in Monte Carlo standard errors."""
    found = []
    for name, figures in own["parameters"].items():
        both = figures, other["parameters"][name]
        error = np.sqrt(sum(x["sd"] ** 2 / x["ess"] for x in both))
        found.append((both[0]["mean"] - both[1]["mean"]) / error)
    return np.array(found)


def main(experiment: str, data_dir: Path, out: Path, weeks: int) -> None:
    first, table, series = STUDIES[experiment]
    header, *rows = (data_dir / table).read_text(encoding="utf-8").splitlines()
    out.mkdir(parents=True)
    counts, run = out / table, out / "run"
    for week in range(weeks + 1):
        sunday = (first + datetime.timedelta(weeks=week)).isoformat()
        known = [row for row in rows if row[:10] <= sunday]
        counts.write_text("\n".join([header, *known]), encoding="utf-8")
        if not week:
            paths = [f"data.series.{name}.path={counts}" for name in series]
            seconds("run", f"experiment={experiment}", f"data_dir={data_dir}", *paths, f"out={run}")
            continue
        warm, folder = seconds("update", f"out={run}", f"data.last={sunday}"), out / sunday
        words = run / "config.yaml", f"out={folder}", "seed=1", f"policy.path={run / 'plan.csv'}"
        cold = seconds("run", *words)
        own, other = (raysched.open_run(each).summary for each in (run, folder))
        apart = errors(own["inference"], other["inference"])
        print(f"{sunday}: {warm:.0f} s against {cold:.0f} s, which is {warm / cold:.2f}")
        print(
            f"  means differ by {np.sqrt(np.mean(apart**2)):.2f} standard errors, and by {np.abs(apart).max():.1f} at most"
        )
        for name, summary in (("update", own), ("cold", other)):
            test = summary["policies"]["pro_rata"]["test"]
            print(
                "  {}: gains {:.2f}% ({:.2f} to {:.2f})".format(
                    name, test["percent"], *test["percent_interval"]
                )
            )
        behind = other["policies"]["given"]["test"]["percent"]
        print(f"  in the cold run's futures, the update's plan is {behind:.2f}% behind", flush=True)


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]), Path(sys.argv[3]), int(sys.argv[4]) if sys.argv[4:] else 1)
