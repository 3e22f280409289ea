"""Each stage's result as its part of summary.json and its files."""

import hashlib
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from raysched import __version__
from raysched.arrays import Floats
from raysched.context import State
from raysched.inference.posterior import Posterior
from raysched.runs.folder import Folder
from raysched.runs.tables import csv_bytes, dated, parquet_bytes, plan_table, stacked
from raysched.stages.reduce import ScenarioSets
from raysched.study import documents
from raysched.study.case import Case
from raysched.study.schema import Study

Shown = tuple[dict[str, Any], dict[str, bytes]]


def config_text(study: Study) -> str:
    """The study with every default written out, except the options of tables."""
    own = study.model_dump(exclude_defaults=True)
    full = study.model_dump(exclude_none=True)
    table_options = {*type(study.policy).model_fields}
    for section in ("inference", "scenarios", "optimizer", "solver", "vaccine", "objective"):
        own[section] = {k: v for k, v in full[section].items() if k not in table_options} | own.get(
            section, {}
        )
    own |= {name: full[name] for name in ("format", "name", "seed", "days")}
    return documents.dump(
        {name: own[name] for name in full if name in own and name not in ("out", "backend", "ray")}
    )


def _tables(case: Case, tables: Mapping[str, dict[str, Any]]) -> dict[str, bytes]:
    return {
        f"{name}.parquet": parquet_bytes(dated(table, case.world.calendar))
        for name, table in tables.items()
        if table
    }


def _study(case: Case) -> dict[str, Any]:
    dynamics, start = case.world.dynamics, case.world.calendar.date(0)
    regions = dict(zip(dynamics.regions, dynamics.population.tolist(), strict=True))
    return {"name": case.study.name, "start": start and start.isoformat(), "regions": regions}


def posterior(case: Case, result: Posterior) -> Shown:
    position = np.arange(len(result.chain)) - np.searchsorted(result.chain, result.chain)
    draws = {
        "chain": result.chain,
        "draw": position,
        **dict(zip(result.names, result.draws.T, strict=True)),
    }
    part = {
        "study": _study(case),
        "inference": result.summary,
        "warnings": result.warnings,
        "notes": case.notes,
    }
    return part, _tables(case, {"posterior": draws, "fit": result.fit})


def scenarios(case: Case, sets: ScenarioSets, error: float | None) -> Shown:
    warnings = []
    if error is not None and abs(error) > max(0.01, case.study.scenarios.tolerance):
        other = ", or set scenarios=draws" * (case.study.scenarios.method == "kmeans")
        warnings.append(
            f"The reduction moves the objective by {error:+.1%}. Raise scenarios.k{other}."
        )
    summary = sets.summary() | {"reduction_error_percent": None if error is None else 100 * error}
    part = {"study": _study(case), "scenarios": summary, "warnings": warnings, "notes": case.notes}
    return part, _tables(case, {"scenarios": sets.reduced.table()})


def search(result: State) -> Shown:
    files = (
        {"search.parquet": parquet_bytes(stacked(result["history"], "policy"))}
        if result["history"]
        else {}
    )
    return {"search": result["summary"], "warnings": result["warnings"]}, files


def plan_rows(case: Case, plan: Floats) -> dict[str, Any]:
    return plan_table(
        plan, case.problem.first_dose, case.world.dynamics.regions, case.world.calendar
    )


def comparison(case: Case, result: State) -> Shown:
    plans = {name: plan_rows(case, plan) for name, plan in result["plans"].items()}
    files = _tables(case, {"policies": stacked(plans, "policy"), **result["tables"]})
    if "stochastic" in plans:
        files["plan.csv"] = csv_bytes(plans["stochastic"])
    study, objective = case.study, case.problem.objective
    aim = {
        "of": study.objective.of or study.model.objective,
        "measure": objective.measure,
        "regional": objective.regional,
        "first": objective.first,
        "last": study.days,
        "cvar": study.objective.cvar,
        "cvar_weight": objective.risk.weight,
        "immune": study.model.vaccination and study.model.vaccination.target,
    }
    return {"objective": aim, **result["summary"], "notes": case.notes}, files


def analysis(case: Case, result: State) -> Shown:
    plans = {
        f"front/plan_{number}.csv": csv_bytes(plan_rows(case, plan))
        for number, plan in enumerate(result["front"], 1)
    }
    return dict(result["summary"]), _tables(case, result["tables"]) | plans


def report(folder: Folder, force: bool = False) -> None:
    keys = [
        record["key"] for stage, record in folder.summary["stages"].items() if stage != "report"
    ]
    key = hashlib.sha256(repr((__version__, keys)).encode()).hexdigest()[:24]
    if force or not folder.is_current("report", key):
        from raysched.report.page import render_run

        began = time.monotonic()
        files = render_run(folder.path, folder.summary)
        folder.publish("report", key, {}, files, time.monotonic() - began)
