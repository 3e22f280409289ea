"""Each stage's result as its part of summary.json and its files."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from raysched.arrays import Floats, generator
from raysched.data.options import TableOptions
from raysched.inference.fit import Fit
from raysched.model.drift import without_paths
from raysched.model.strata import split_place
from raysched.model.variables import Layout
from raysched.phrases import left_out, of_member
from raysched.planning.analysis.analyses import Analysis
from raysched.planning.compare.evaluation import Evaluation
from raysched.planning.problem import Solver
from raysched.planning.search.policies import Search
from raysched.runs.member_results import Reduced
from raysched.runs.outputs import assumptions, summaries
from raysched.runs.outputs.shipment_table import shipment_table
from raysched.runs.outputs.tables import csv_bytes, dated, parquet_bytes
from raysched.scenarios.ensemble import MEMBER, EnsembleLayout
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import FutureSets
from raysched.study.config import documents
from raysched.study.config.schema import StudySettings
from raysched.study.reader import StudyReader
from raysched.tables import Columns, Summary, long_table, rows_of, stacked

_WRITTEN_OUT = ("inference", "scenarios", "optimizer", "solver", "vaccine", "objective")
_OF_THIS_MACHINE = ("out", "backend", "ray")
_LARGE_REDUCTION_ERROR = 0.01
_PRIOR_LEVELS = ndtr(np.linspace(-2.6, 2.6, 41))  # from 0.5% to 99.5%, and closer in the tails


class Shown(NamedTuple):
    summary: Summary
    files: dict[str, bytes]


def config_text(settings: StudySettings) -> str:
    written = settings_written_out(settings)
    return documents.dump({key: x for key, x in written.items() if key not in _OF_THIS_MACHINE})


def settings_written_out(settings: StudySettings) -> documents.Document:
    """The study, with the defaults of the method written out."""
    full, given = settings.model_dump(exclude_none=True), settings.model_dump(exclude_defaults=True)
    for section in _WRITTEN_OUT:
        defaults = {
            key: x for key, x in full[section].items() if key not in TableOptions.model_fields
        }
        given[section] = defaults | given.get(section, {})
    given |= {name: full[name] for name in ("format", "name", "seed", "days")}
    return {name: given[name] for name in full if name in given}


def with_groups(study: StudyReader, table: Columns) -> Columns:
    """A table with its places split into regions and groups.

    If the study has groups, a `region` of places becomes a `region` and a `group`.
    """
    strata = study.dynamics.strata
    if not strata.groups or "region" not in table or "group" in table:
        return table
    labels, which = np.unique(table["region"], return_inverse=True)
    places = np.array([split_place(label, strata.regions) for label in labels.tolist()], str)
    split = dict(zip(("region", "group"), places.reshape(-1, 2)[which].T, strict=True))
    parts = [split if name == "region" else {name: column} for name, column in table.items()]
    return {name: column for part in parts for name, column in part.items()}


def parquet_files(study: StudyReader, tables: Mapping[str, Columns]) -> dict[str, bytes]:
    calendar = study.coordinates.calendar
    return {
        f"{name}.parquet": parquet_bytes(dated(with_groups(study, table), calendar))
        for name, table in tables.items()
        if table
    }


def about(study: StudyReader) -> Summary:
    strata, start = study.dynamics.strata, study.coordinates.calendar.start_text
    figures: Summary = {"name": study.settings.name, "start": start}
    for axis in strata.axes:
        people = strata.members([axis]) @ strata.population
        figures[f"{axis.name}s"] = dict(zip(axis.labels, people.tolist(), strict=True))
    return {"study": figures, "labels": assumptions.labels_of(study), "notes": study.notes}


def dose_table(study: StudyReader, days: range, doses: np.ndarray) -> Columns:
    """The table of some doses (days, columns)."""
    table = {"day": np.repeat(days, doses.shape[1])}
    table |= {name: np.tile(x, len(days)) for name, x in study.plans.columns.table.items()}
    return dated(table | {"doses": doses.ravel()}, study.coordinates.calendar)


def plan_table(study: StudyReader, plan: Floats) -> Columns:
    problem = study.problem
    return dose_table(study, problem.dose_days, problem.columns.doses(plan).astype(np.int64))


def lever_table(study: StudyReader, plan: Floats) -> Columns:
    """The table of a plan's levers, which has no columns if the study has no levers."""
    problem = study.problem
    values, costs = problem.columns.lever_values(plan), problem.columns.lever_costs(plan)
    tables = {
        x.name: long_table(
            {"value": values[x.name], "cost": costs[x.name].round(6)},
            day=problem.dose_days,
            region=x.places,
        )
        for x in problem.dosing.levers
    }
    table = with_groups(study, stacked(tables, "lever")) if tables else {}
    return dated(table, study.coordinates.calendar)


def _plan_files(study: StudyReader, plan: Floats, doses: str, levers: str) -> dict[str, bytes]:
    files = {doses: csv_bytes(plan_table(study, plan))} if study.problem.dosing.shots else {}
    return files | ({levers: csv_bytes(table)} if (table := lever_table(study, plan)) else {})


def fits(study: StudyReader, by_member: Mapping[str, Fit], failures: Mapping[str, str]) -> Shown:
    """The first model's posterior; and each member's of an ensemble, in a folder of its own."""
    models, (name, first) = study.models, next(iter(by_member.items()))
    summary = about(study) | {
        "inference": first.summary,
        "warnings": fit_warnings(by_member, failures),
    }
    summary["assumptions"] = assumptions.of_fit(models[name], first.summary)
    tables = _tables_of_fit(models[name], first)
    if name:
        members = {x: fit.summary for x, fit in by_member.items()}
        summary["inference"] = first.summary | {"member": name, "members": members}
        summary["assumptions"] = assumptions.of_ensemble(study, name) | summary["assumptions"]
        for member, fit in by_member.items():
            tables |= {
                f"members/{member}/{x}": y for x, y in _tables_of_fit(models[member], fit).items()
            }
    return Shown(summary, parquet_files(study, tables))


def fit_warnings(by_member: Mapping[str, Fit], failures: Mapping[str, str]) -> list[str]:
    """The warnings of each model's fit. Members that have the same one are named together."""
    members: dict[str, list[str]] = {}
    for name, fit in by_member.items():
        for text in fit.warnings:
            members.setdefault(text, []).append(name)
    found = [of_member(name, text, *others) for text, (name, *others) in members.items()]
    return [left_out(name, "ensemble", cause) for name, cause in failures.items()] + found


def _tables_of_fit(study: StudyReader, fit: Fit) -> dict[str, Columns]:
    position = np.arange(len(fit.chain)) - np.searchsorted(fit.chain, fit.chain)
    draws = {"chain": fit.chain, "draw": position} | fit.table
    tables = {"posterior": draws, **band_tables(fit.bands, "fit")}
    if not study.settings.inference.path and study.joint.layout.size:
        tables["prior"] = _prior_quantiles(without_paths(study.joint.layout))
    return tables


def band_tables(bands: Columns, name: str) -> dict[str, Columns]:
    """The observations, and apart from them their sums. An earlier release stored no sums."""
    if "summed" not in bands:
        return {name: bands}
    table = {key: column for key, column in bands.items() if key != "summed"}
    sums = {f"{name}_sums": rows_of(table, bands["summed"])} if bands["summed"].any() else {}
    return {name: rows_of(table, ~bands["summed"])} | sums


def _prior_quantiles(layout: Layout) -> Columns:
    """The quantiles of each unknown's marginal prior, from a Latin hypercube of draws."""
    count, rng = int(np.clip(1e6 / layout.size, 500, 8000)), generator(0, "prior")
    shares = rng.permuted(np.tile((np.arange(count) + 0.5) / count, (layout.size, 1)), axis=1)
    with np.errstate(all="ignore"):
        quantiles = np.quantile(layout.quantiles(shares.T), _PRIOR_LEVELS, axis=0)
    return long_table({"value": quantiles.T}, parameter=layout.labels, quantile=_PRIOR_LEVELS)


def scenario_table(futures: Futures) -> Columns:
    """The points of a set, with the name of each one's member if it is an ensemble's."""
    table = futures.table
    if isinstance(futures.layout, EnsembleLayout):
        table[MEMBER] = np.array(list(futures.layout.members))[table[MEMBER].astype(int)]
    return table


def scenarios(study: StudyReader, reduced: Reduced, errors: Mapping[str, float | None]) -> Shown:
    """The futures to plan on. `errors` are those of each model's reduction."""
    sets, warnings = reduced.sets, [left_out(x, "plan", y) for x, y in reduced.failures.items()]
    for name, own in reduced.by_member.items():
        of_model = [*own.warnings, *_large_error(study.models[name], errors[name])]
        warnings += [of_member(name, text) for text in of_model]
    error = max((each for each in errors.values() if each is not None), key=abs, default=None)
    figures: Summary = {
        "count": sets.full.count,
        "points": len(sets.reduced.points),
        "data_until": sets.full.day,
        "onsets_sampled": sets.is_sampled,
        "reduction_error_percent": None if error is None else 100 * error,
    }
    if study.settings.ensemble:
        figures["weights"] = reduced.shares
    summary = about(study) | {"scenarios": figures, "warnings": warnings}
    tables = {
        f"members/{x}/scenarios": y.sets.reduced.table for x, y in reduced.by_member.items() if x
    }
    return Shown(
        summary, parquet_files(study, {"scenarios": scenario_table(sets.reduced)} | tables)
    )


def _large_error(study: StudyReader, error: float | None) -> list[str]:
    settings = study.settings.scenarios
    # Futures that drift differ so much that chance alone moves their mean by a few per cent.
    large = _LARGE_REDUCTION_ERROR * (5 if study.dynamics.paths else 1)
    if error is None or abs(error) <= max(large, settings.tolerance):
        return []
    other_way = ", or set scenarios=draws" if settings.method == "kmeans" else ""
    return [f"The reduction moves the objective by {error:+.1%}. Raise scenarios.k{other_way}."]


def search(result: Search) -> Shown:
    files = {}
    if result.method:
        histories = {name: each.history for name, each in result.results.items()}
        files["search.parquet"] = parquet_bytes(stacked(histories, "policy"))
    return Shown(summaries.of_search(result), files)


def evaluation(study: StudyReader, sets: FutureSets, solver: Solver, result: Evaluation) -> Shown:
    plans = {name: plan_table(study, plan) for name, plan in result.plans.items()}
    tables = {
        "policies": stacked(plans, "policy"),
        "curves": result.curves,
        "outcomes": result.outcomes,
    }
    if study.problem.dosing.levers:
        levers = {name: lever_table(study, plan) for name, plan in result.plans.items()}
        tables["levers"] = stacked(levers, "policy")
    files = parquet_files(study, tables)
    if "stochastic" in plans:
        files |= _plan_files(study, result.plans["stochastic"], "plan.csv", "levers.csv")
        if shipments := shipment_table(study, result.plans["stochastic"]):
            files["shipments.csv"] = csv_bytes(shipments)
    summary = summaries.of_objective(study)
    summary |= summaries.of_evaluation(study.problem, sets, solver, result)
    if "shipments.csv" in files:
        summary["shipments"] = {"first": study.problem.dose_days[study.problem.past_days]}
    summary = summaries.with_assumptions(study, summary | {"notes": study.notes})
    return Shown(summary | {"assumptions": assumptions.of_plan(study)}, files)


def analysis(study: StudyReader, result: Analysis) -> Shown:
    problem, tables, files = study.problem, {}, dict[str, bytes]()
    if result.prices and (by_day := result.prices.by_day):
        days, regions = np.array(problem.dose_days), np.array(study.dynamics.strata.regions)
        by_vaccine = {name: {"day": days, "value": values} for name, values in by_day.items()}
        tables["dose_values"] = (
            stacked(by_vaccine, "vaccine") if problem.columns.detailed else by_vaccine.popitem()[1]
        )
        tables["cap_values"] = {"region": regions, "value": result.prices.by_region}
    if result.information:
        tables["information"] = result.information.drivers
    if result.front:
        tables["front"] = result.front.table
        for number, plan in enumerate(result.front.plans, 1):
            files |= _plan_files(
                study, plan, f"front/plan_{number}.csv", f"front/levers_{number}.csv"
            )
    for name, plan in result.regret.plans.items() if result.regret else ():
        files |= _plan_files(study, plan, f"members/{name}/plan.csv", f"members/{name}/levers.csv")
    return Shown(summaries.of_analysis(problem, result), parquet_files(study, tables) | files)
