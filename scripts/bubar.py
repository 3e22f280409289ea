"""Compare our priority rules with those of Bubar et al. (2021), and our plan with all five.

Usage: python -m scripts.bubar DATA_DIR OUT

DATA_DIR has three tables from the authors' repository: ages_USA.csv (age, population,
susceptibility, ifr), contacts_USA.csv, and best_strategy_USA.csv (R0, outcome, supply_pct, best).
docs/validation.md has the figures.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import raysched
from raysched.runs.outputs.tables import csv_text
from scripts.get_italy import rows_of

RULES = {"kids": "0-19", "adults": "20-49", "twentyplus": "20+", "elderly": "60+", "all": "0+"}
DAILY_SHARE, INFECTIOUS_DAYS = 0.002, 5


def study(data: Path, supply: int, outcome: str) -> dict[str, Any]:
    """Their model, for doses for `supply` per cent of the people."""
    ages = {"path": str(data / "ages_USA.csv"), "group": "age"}
    people = sum(float(row["population"]) for row in rows_of(data / "ages_USA.csv"))
    model = {
        "compartments": ["S", "E", "I", "R", "M"],
        "parameters": {
            "scale": "uniform(0, 1)",
            **{name: {"table": ages | {"value": name}} for name in ("susceptibility", "ifr")},
        },
        "flows": {
            "infection": {
                "from": "S",
                "to": "E",
                "rate": "scale * susceptibility * S * mix(I) / N",
            },
            "progression": {"from": "E", "to": "I", "rate": "E / 3"},
            "removal": {"from": "I", "to": "R", "rate": f"I / {INFECTIOUS_DAYS}"},
        },
        "vaccination": {"from": "S", "to": "M"},
        "initial": {"E": "0.0025 * N", "I": "0.0025 * N", "S": "rest"},
    }
    last = round(supply / 100 / DAILY_SHARE) - 1
    return {
        "backend": "serial",
        "model": model,
        "days": 365,
        "regions": ages,
        "contacts": {"path": str(data / "contacts_USA.csv")},
        "vaccine": {"efficacy": 0.9},
        "budget": {"first": 0, "last": last, "daily": DAILY_SHARE * people, "uptake": 0.7},
        "baselines": {name: {"priority": [[band]]} for name, band in RULES.items()},
        "objective": {"of": "ifr * R" if outcome == "deaths" else "R", "measure": "total"},
    }


def scale_for(data: Path, reproduction: float) -> float:
    contacts = np.loadtxt(
        data / "contacts_USA.csv", delimiter=",", skiprows=1, usecols=range(1, 10)
    )
    susceptibility = [[float(row["susceptibility"])] for row in rows_of(data / "ages_USA.csv")]
    radius = np.abs(np.linalg.eigvals(INFECTIOUS_DAYS * contacts * susceptibility)).max()
    return float(reproduction / radius)


def agreement(data: Path, out: Path, supply: int, outcome: str) -> list[bool]:
    """For each of their values of R0, whether the same rule wins."""
    winners = [
        row
        for row in rows_of(data / "best_strategy_USA.csv")
        if row["outcome"] == outcome and float(row["supply_pct"]) == supply
    ]
    scales = [[1, scale_for(data, float(row["R0"]))] for row in winners]
    out.mkdir(parents=True, exist_ok=True)
    (out / "scales.csv").write_text(csv_text(["weight", "scale"], scales))
    settings = study(data, supply, outcome) | {"scenarios": {"path": str(out / "scales.csv")}}
    # Only the outcomes of the baselines are wanted, so the search is cut short.
    settings["optimizer"] = {"method": "gradient", "starts": 1, "iterations": 1}
    run = raysched.load_study(settings, progress=False).run(out / f"{outcome}-{supply}")
    table = {name: np.array(x) for name, x in run.table("outcomes").to_pydict().items()}
    best = np.argmin([table["outcome"][table["policy"] == name] for name in RULES], axis=0)
    return [list(RULES)[at] == row["best"] for at, row in zip(best, winners, strict=True)]


def main(data: Path, out: Path) -> None:
    outcomes, supplies = ("deaths", "infections"), range(10, 51, 10)
    cells = [
        x for each in outcomes for supply in supplies for x in agreement(data, out, supply, each)
    ]
    print(f"The authors' rule wins in {sum(cells)} of {len(cells)} cells.")
    ours = raysched.load_study(study(data, 30, "deaths"), progress=False)
    for reproduction in (1.15, 1.5):
        summary = ours.optimize({"weight": [1], "scale": [scale_for(data, reproduction)]}).summary
        deaths = {name: summary["policies"][name]["objective"] for name in RULES}
        own = summary["comparison"]["search_objective"]
        rules = ", ".join(f"{name} {value:,.0f}" for name, value in deaths.items())
        print(
            f"R0 {reproduction}: {rules}; our plan {own:,.0f}, {1 - own / min(deaths.values()):.1%} fewer"
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
