"""Backtest `experiment=flusight` on every date of three seasons, against the hubs' own ensembles.

Usage: python -m scripts.proving_ground.hubs DATA OUT [CASE ...] [key=value ...]

The files are those of the proving ground. docs/forecasting.md has the figures.
"""

import sys

import numpy as np

import raysched
from raysched.tables import Summary
from scripts.proving_ground.__main__ import run_case

# The first and the last of each hub's dates.
SEASONS = {
    "influenza_us_2023": ("2023-10-14", "2024-05-04"),
    "influenza_us_2024": ("2024-11-23", "2025-05-31"),
    "covid_us_2024": ("2024-11-23", "2025-06-28"),
}


def against_the_hub(
    case: str, data: str, out: str, dates: tuple, overrides: list[str]
) -> list[Summary]:
    """Our scores against the hub's ensemble, on logs and on counts."""
    days = [f"backtest.first={dates[0]}", f"backtest.last={dates[1]}", "backtest.every=7"]
    if not (backtest := run_case(case, data, out, days + overrides).backtest):
        sys.exit(f"{case} gave no result.")
    return [
        y
        for x in backtest["scales"].values()
        for name, y in x["others"].items()
        if "ensemble" in name
    ]


def row_of(case: str, data: str, out: str, overrides: list[str]) -> list[str]:
    season = against_the_hub(case, data, out, SEASONS[case], overrides)
    truth = raysched.open_run(f"{out}/{case}").table("backtest_truth").to_pydict()
    totals = np.where(np.array(truth["region"]) == "(all)", truth["observed"], 0)
    peak = np.datetime64(truth["date"][totals.argmax()])
    around = against_the_hub(case, data, out, (peak - 7, peak + 7), overrides)
    return [
        case,
        f"{season[0]['tasks']:,}",
        *("{:.2f} ({:.2f} to {:.2f})".format(x["relative_wis"], *x["interval"]) for x in season),
        "; ".join(f"{x['relative_wis']:.2f}" for x in around),
        *(
            f"{season[0][whose + 'coverage50']:.0%}; {season[0][whose + 'coverage90']:.0%}"
            for whose in ("", "their_")
        ),
    ]


def main(data: str, out: str, *words: str) -> None:
    cases, overrides = [x for x in words if "=" not in x], [x for x in words if "=" in x]
    rows = [row_of(case, data, out, overrides) for case in cases or SEASONS]
    print(
        "| Season | Forecasts | On logs | On counts | Around the peak | In our intervals | In theirs |"
    )
    for row in rows:
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
