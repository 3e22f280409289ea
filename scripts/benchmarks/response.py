"""Whole runs of a response, from the command line.

Usage: python -m scripts.benchmarks.response references [SEEDS]
       python -m scripts.benchmarks.response districts [COUNT]

The first compares each policy with the other simulator's values in tests/reference. The second fits a made-up
outbreak in so many districts, and decides for 36 weeks.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import yaml

from scripts.simulated.sparks import make_outbreak

REFERENCE = Path(__file__).parents[2] / "tests" / "reference"
_KNOWN = {
    "none": "none",
    "threshold_10": "threshold_10",
    "threshold": "best_threshold",
    "fixed": "fixed",
}
_KNOWN |= {"no_reserve": "no_reserve", "adaptive": "best_known_rule"}


def run(study: Path, *words: str) -> tuple[float, Any]:
    """The seconds that a run takes, and its summary."""
    with tempfile.TemporaryDirectory() as out:
        began = time.monotonic()
        command = [sys.executable, "-m", "raysched", "run", str(study), f"out={out}", *words]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        return time.monotonic() - began, json.loads(Path(out, "summary.json").read_text())


def references(seeds: int = 5) -> None:
    for folder in sorted(REFERENCE.glob("response_*")):
        known = json.loads((folder / "values.json").read_text())
        runs = [run(folder / "study.yaml", f"seed={seed}") for seed in range(seeds)]
        print(f"{folder.name}: {', '.join(f'{seconds:.0f}' for seconds, _ in runs)} s")
        for name, theirs in _KNOWN.items():
            ours = ", ".join(
                f"{summary['policies'][name]['objective']:,.0f}" for _, summary in runs
            )
            print(
                f"  {name}: {ours}; against {known[theirs]['infections']:,} ± {known[theirs]['standard_error']:,}"
            )


def districts(count: int = 250) -> None:
    study = make_outbreak(1, count, weeks=8, later=36).study
    response = {
        "first": 56,
        "last": 56 + 33 * 7,
        "lead": 14,
        "duration": 7,
        "coverage": 0.85,
        "starts": 4,
    }
    study |= {
        "response": response,
        "vaccine": {"efficacy": 0.8},
        "objective": {"of": "infection", "measure": "total"},
    }
    study |= {
        "budget": {"stock": sum(study["regions"]["population"].values()) // 5},
        "forecast": {},
    }
    study["inference"] = {"method": "auto", "draws": 1000}
    # The weights of so many districts are more than a study file may hold.
    weights = study["mobility"].pop("matrix")
    with tempfile.TemporaryDirectory() as name:
        rows = [",".join(map(str, [region, *row.values()])) for region, row in weights.items()]
        Path(name, "weights.csv").write_text("\n".join([",".join(["", *weights]), *rows]))
        study["mobility"]["path"] = "weights.csv"
        Path(name, "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
        seconds, summary = run(Path(name, "study.yaml"))
    print(f"{seconds:.0f} s in all, of which by stage: {summary['seconds']}")
    print(
        {name: round(each["objective"]) for name, each in summary["policies"].items()},
        summary["warnings"],
    )


if __name__ == "__main__":
    cases: dict[str, Any] = {"references": references, "districts": districts}
    cases[sys.argv[1]](*map(int, sys.argv[2:]))
