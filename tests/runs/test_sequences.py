"""After any commands and changes, a folder shows what a new one would, or says why not."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched import pipeline
from raysched.cli import main
from raysched.runs.outputs.changes import _of_review
from raysched.study.config import documents
from tests.support import SIR, sir_cases, summary_of

STUDY = {
    "model": SIR | {"parameters": {"b": "lognormal(0.3, 0.3)", "g": 0.2}},
    "days": 60,
    "regions": {"population": {"A": 60_000, "B": 40_000}},
    "data": {
        "last": 28,
        "series": {
            "c": {
                "path": "cases.csv",
                "time": "day",
                "value": "n",
                "observes": "inf",
                "noise": "poisson",
            }
        },
    },
    "inference": {"method": "laplace", "draws": 32, "held_out": 16},
    "scenarios": {"k": 4},
    "optimizer": {"method": "gradient", "starts": 1, "iterations": 5},
    "budget": {"first": 28, "last": 48, "daily": 500, "weekly": True},
    "backtest": {"first": 21, "last": 21},
}
CHANGES = [
    "parameters.g={schedule:{31:0.5}}",
    "budget.daily=900",
    "data.last=21",
    "forecast.periods=2",
    "vaccine.efficacy=0.5",
    "optimizer.iterations=1",
    "analysis.prices=true",
    "seed=3",
    "another count",
    "",
]
# Each product's part of the summary, and the commands that a new folder gets it from.
PRODUCTS = {
    "posterior": ("inference", ["run"]),
    "forecast": ("forecast", ["run", "forecast"]),
    "plan": ("policies", ["run"]),
    "backtest": ("backtest", ["backtest"]),
}


@pytest.fixture(autouse=True)
def _study(monkeypatch):
    monkeypatch.setattr("raysched.report.printout.show_summary", lambda *_: None)
    Path("study.yaml").write_text(documents.dump(STUDY))
    write_counts(1)


def write_counts(factor):
    counts = np.round(factor * sir_cases(0.3, 35).reshape(-1, 7).sum(axis=1))
    rows = [f"{7 * week},{count:.0f}" for week, count in enumerate(counts, 1)]
    Path("cases.csv").write_text("\n".join(["day,n", *rows]))


def run(command, out, *words):
    return main([command, *words, f"out={out}", "backend=serial"])


def fresh(command):
    shutil.rmtree("new", ignore_errors=True)
    assert run(command, "new", "o/config.yaml") == 0
    return summary_of("new")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_whatever_a_folder_shows_is_what_a_new_one_would_or_has_a_warning(seed):
    rng = np.random.default_rng(seed)
    assert run("run", "o", "study.yaml") == run("backtest", "o") == 0
    for step in range(4):
        command = rng.choice(
            ["run", "infer", "forecast", "reduce", "optimize", "evaluate", "backtest"]
        )
        change = str(rng.choice(CHANGES))
        if change == "another count":
            write_counts(1.1 + step / 10)
        if run(command, "o", "o/config.yaml", *[change] * ("=" in change)):
            continue  # a stage that it rests on is missing, and it has said so
        shown = summary_of("o")
        warnings = " ".join(shown["warnings"])
        for name, (part, commands) in PRODUCTS.items():
            is_excused = f"The {name} in this folder is out of date" in warnings
            is_excused |= name == "plan" and "only scored here" in warnings
            if part in shown and not is_excused and (name != "plan" or "stochastic" in shown[part]):
                assert any(fresh(x)[part] == shown[part] for x in commands), (command, change, name)


def test_a_new_plan_gets_a_new_forecast_and_a_new_forecast_names_the_old_plan():
    lockdown, warned = CHANGES[0], "The plan in this folder is out of date: parameters changed"
    assert run("run", "o", "study.yaml", "data.last=35", "budget.first=35") == 0
    before = summary_of("o")
    assert run("forecast", "o", "parameters.g={schedule:{36:0.5}}") == 0
    assert summary_of("o")["policies"] == before["policies"]
    assert warned in summary_of("o")["warnings"][0]
    assert "schedule" not in Path("o/earlier/1/config.yaml").read_text()
    assert run("run", "o", "study.yaml", "data.last=35", "budget.first=35") == 0
    assert {x: summary_of("o")[x] for x in ("forecast", "warnings")} == {
        x: before[x] for x in ("forecast", "warnings")
    }
    assert run("run", "o", "study.yaml") == run("optimize", "o", lockdown) == 0
    shown = summary_of("o")
    assert "takes a new value" in shown["assumptions"]["How transmission may change"]
    assert shown["forecast"] == fresh("run")["forecast"]


@pytest.mark.slow
def test_an_update_checks_the_solver_as_a_run_does(monkeypatch):
    checked, choose = [], pipeline.choose_solver
    monkeypatch.setattr(
        pipeline, "choose_solver", lambda *x: checked.append(x[1].count) or choose(*x)
    )
    assert (
        run(
            "run",
            "o",
            "study.yaml",
            "inference.draws=100",
            "scenarios.k=100",
            "parameters.b.drift=true",
        )
        == 0
    )
    assert run("update", "o", "data.last=35") == 0
    assert checked == [100, 100]
    assert raysched.open_run("o").summary["update"]["forecast"]["c"]["day"] == 35


def test_last_weeks_review_counts_the_quiet_regions_apart():
    columns = {
        "series": ["c"] * 4,
        "region": ["(all)", "A", "B", "C"],
        "day": [35] * 4,
        "q05": [50, 50, 0, 0],
        "q95": [90, 90, 0, 0],
        "in_the_end": [4, 3, 0, 1],
    }
    found = _of_review({name: np.array(values) for name, values in columns.items()})["c"]
    assert (found["regions"], found["inside"], found["zeros"]) == (3, 1, 1)
