"""The proving ground: backtest every study in this folder, and print one table of how they fared.

Usage: python -m scripts.proving_ground DATA OUT [CASE ...] [key=value ...]

Each study's `data_dir` is a folder in DATA. A CASE is the name of a study, and by default all are run.
docs/proving_ground.md lists the files, explains the columns and has the figures.
"""

import subprocess
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import raysched
from raysched.tables import Summary
from scripts.proving_ground.cases import CASES, find_case

TITLES = (
    "Case",
    "Days; failed; not converged",
    "WIS over flat: logs; counts",
    "Over the model alone",
    "Over the hub's ensemble",
    "In the 90% intervals: regions; totals",
    "Worst ratio: ours; flat",
    "Seconds",
)


@dataclass(frozen=True)
class Result:
    case: str
    backtest: Summary | None  # None if the command gave no result
    seconds: float


def run_case(case: str, data: str, out: str, overrides: Sequence[str] = ()) -> Result:
    (study, data_dir), folder = find_case(case, data), Path(out, case)
    command = [sys.executable, "-m", "raysched", "backtest", str(study)]
    began = time.perf_counter()
    ended = subprocess.run(
        [*command, f"data_dir='{data_dir}'", f"out='{folder}'", *overrides], stdout=sys.stderr
    )
    seconds = time.perf_counter() - began
    backtest = None if ended.returncode else raysched.open_run(folder).summary["backtest"]
    return Result(case, backtest, seconds)


def row_of(result: Result) -> list[str]:
    if not (backtest := result.backtest):
        return [result.case, "no result", "", "", "", "", "", f"{result.seconds:,.0f}"]
    scales, totals, failed = (
        backtest["scales"].values(),
        backtest["totals"],
        len(backtest["failed"]),
    )
    alone = [own["members"]["model"] for own in scales if "model" in own.get("members", ())]
    ensembles = [x for own in scales for name, x in own["others"].items() if "ensemble" in name]
    return [
        result.case,
        f"{backtest['origins'] + failed}; {failed}; {len(backtest['unconverged'])}",
        "; ".join(f"{own['relative_wis']:,.2f}" for own in scales),
        "; ".join(f"{own['relative_wis']:,.2f}" for own in alone),
        "; ".join(f"{own['relative_wis']:,.2f}" for own in ensembles if own["tasks"]),
        f"{backtest['coverage90_untied']:.0%}; {totals['coverage90_untied']:.0%}",
        f"{totals['worst_ratio']:,.2f}; {totals['baseline_worst_ratio']:,.2f}",
        f"{result.seconds:,.0f}",
    ]


def row_of_all(results: Sequence[Result]) -> list[str]:
    """Each case counts alike."""
    own = [each.backtest for each in results if each.backtest]
    regions = sum(x["coverage90_untied"] for x in own) / max(len(own), 1)
    totals = sum(x["totals"]["coverage90_untied"] for x in own) / max(len(own), 1)
    seconds = sum(each.seconds for each in results)
    return ["all", "", "", "", "", f"{regions:.0%}; {totals:.0%}", "", f"{seconds:,.0f}"]


def main(data: str, out: str, *words: str) -> int:
    """The status is 1 if a day or a case gave no forecast."""
    cases, overrides = [x for x in words if "=" not in x], [x for x in words if "=" in x]
    for case in cases:
        find_case(case, data)
    results = [run_case(case, data, out, overrides) for case in cases or CASES]
    rule = ["---", *["--:"] * (len(TITLES) - 1)]
    for row in (TITLES, rule, *map(row_of, results), row_of_all(results)):
        print(f"| {' | '.join(row)} |")
    return int(any(not each.backtest or each.backtest["failed"] for each in results))


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    sys.exit(main(*sys.argv[1:]))
