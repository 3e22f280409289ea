"""raysched from Python. docs/python.md describes it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from raysched.arrays import Floats
from raysched.cluster.backends import backend_for, open_session
from raysched.context import Backend
from raysched.data.files.reading import from_arrow, read_table
from raysched.data.files.table import Table
from raysched.data.options import TableOptions
from raysched.errors import InputError, listing
from raysched.execution import execute
from raysched.inference.fit import fit_from_draws
from raysched.progress import Reporter
from raysched.report.terminal import Terminal
from raysched.runs.commands.reading import read_ahead
from raysched.runs.member_results import Fits, Reduced
from raysched.runs.outputs import response, summaries
from raysched.runs.outputs.publishing import fit_warnings, lever_table, plan_table, scenario_table
from raysched.runs.outputs.response import Responded
from raysched.runs.outputs.summaries import Planned
from raysched.runs.outputs.tables import read_parquet
from raysched.runs.store.folder import read_summary
from raysched.runs.store.stages import Stages
from raysched.runs.workflow import Workflow
from raysched.study.config.composition import compose_study
from raysched.study.config.documents import Document
from raysched.study.config.members import nested
from raysched.study.config.schema import PolicySettings
from raysched.study.config.sources import packaged
from raysched.study.reader import StudyReader
from raysched.tables import Summary

PathLike = str | os.PathLike[str]
TableLike = Any  # a path, a mapping of columns, or a pandas, Polars or Arrow table


class Posterior:
    """What `Study.infer` found. For an ensemble, this is the first member's, and `members` has each."""

    def __init__(self, fits: Fits) -> None:
        self._fits, self._fit = fits, fits.first

    @property
    def members(self) -> dict[str, "Posterior"]:
        """The posterior of each member of an ensemble that has one; empty without an ensemble."""
        return {x: Posterior(Fits({"": fit})) for x, fit in self._fits.by_member.items() if x}

    @property
    def summary(self) -> Summary:
        """The figures under `inference` in summary.json, with `warnings`."""
        return self._fit.summary | {
            "warnings": fit_warnings(self._fits.by_member, self._fits.failures)
        }

    @property
    def draws(self) -> pa.Table:
        """A table with the column `chain`, and a column for each unknown."""
        return pa.table(self._fit.table)

    def to_arviz(self) -> Any:
        """An xarray DataTree with a `posterior` group, as ArviZ takes it. Needs xarray."""
        import xarray

        fit = self._fit
        chains = [fit.draws[fit.chain == chain] for chain in np.unique(fit.chain)]
        cube = np.array([draws[: min(map(len, chains))] for draws in chains])
        columns = enumerate(fit.layout.labels)
        variables = {label: (("chain", "draw"), cube[..., j]) for j, label in columns}
        coordinates = {"chain": np.arange(cube.shape[0]), "draw": np.arange(cube.shape[1])}
        return xarray.DataTree.from_dict({"posterior": xarray.Dataset(variables, coordinates)})


class Scenarios:
    """What `Study.reduce` made."""

    def __init__(self, reduced: Reduced) -> None:
        self._reduced, self._sets = reduced, reduced.sets

    def __len__(self) -> int:
        """The number of scenarios, onsets included."""
        return self._sets.full.count

    @property
    def points(self) -> pa.Table:
        """A table with the column `weight`, and a column for each parameter, before the product with the
        onsets."""
        return pa.table(scenario_table(self._sets.reduced))


@dataclass(frozen=True)
class Comparison:
    """Plans by policy, each an array of doses (dose days, `Study.columns`), and their part of summary.json.

    `front` holds the plans of `analysis.front`, in the order of the summary's. `levers` holds each policy's
    table of levers, if there are any. A response has no `plans`, but `tables` of its campaigns.
    """

    plans: dict[str, Floats]
    summary: Summary
    front: list[Floats] = field(default_factory=list)
    levers: dict[str, pa.Table] = field(default_factory=dict)
    tables: dict[str, pa.Table] = field(default_factory=dict)


@dataclass(frozen=True)
class Run:
    """A run folder, and the content of its summary.json."""

    folder: Path
    summary: Summary

    def table(self, name: str) -> pa.Table:
        """NAME.parquet, such as `posterior`, `scenarios`, `policies` or `curves`."""
        if not (columns := read_parquet(self.folder / f"{name}.parquet")):
            known = sorted(path.stem for path in self.folder.glob("*.parquet"))
            raise InputError(f"{self.folder} has no {name}.parquet. It has {listing(known, 16)}.")
        return pa.table(columns)


class Study:
    """A checked study. Make one with `load_study`."""

    def __init__(self, reader: StudyReader) -> None:
        self._reader = reader

    @property
    def regions(self) -> tuple[str, ...]:
        return self._reader.dynamics.strata.regions

    @property
    def groups(self) -> tuple[str, ...]:
        return self._reader.dynamics.strata.groups

    @property
    def columns(self) -> pa.Table:
        """A row for each column of a plan. Without groups or several doses, those are the regions."""
        return pa.table(self._reader.problem.columns.table)

    @property
    def dose_days(self) -> range:
        """The rows of a plan."""
        return self._reader.problem.dose_days

    def run(self, out: PathLike | None = None) -> Run:
        """Compute every stage into a run folder, as `raysched run` does."""
        return self._execute("run", out)

    def infer(self) -> Posterior:
        read_ahead(self._reader, "infer")
        with self._workflow() as work:
            return Posterior(work.infer())

    def forecast(self, out: PathLike | None = None) -> Run:
        """Fit and forecast, into a run folder, as `raysched forecast` does."""
        return self._execute("forecast", out)

    def backtest(self, out: PathLike | None = None) -> Run:
        """Forecast from past days and score that, into a run folder, as `raysched backtest` does."""
        return self._execute("backtest", out)

    def update(self, out: PathLike | None = None) -> Run:
        """Take the run in a folder a week forward, as `raysched update` does."""
        return self._execute("update", out)

    def replay(self, out: PathLike | None = None) -> Run:
        """Plan a past campaign week by week, and score that in hindsight, as `raysched replay` does."""
        return self._execute("replay", out)

    def reduce(self, draws: Posterior | TableLike) -> Scenarios:
        """Scenarios from a posterior, or from a table of equally likely draws."""
        if isinstance(draws, Posterior):
            fits = draws._fits
        else:
            table, fits = self._table(draws, "draws"), Fits({})
            self._reader.note_shared(table.options.path)
            for name, model in self._reader.models.items():
                given, held_out = (
                    model.futures_in(table, weighted=False),
                    model.settings.inference.held_out,
                )
                fits.by_member[name] = fit_from_draws(given.layout, given.points, held_out)
        with self._workflow() as work:
            return Scenarios(
                work.reduce(Fits(work.adopted(fits.by_member, fits.failures), fits.failures))
            )

    def optimize(self, scenarios: Scenarios | TableLike) -> Comparison:
        """Search for the `nominal` and the `stochastic` plan, score them and the baselines, and make the
        analyses that the study asks for. With a `response`, search for its rule and compare that."""
        with self._workflow() as work:
            if self._reader.settings.response:
                return self._of_response(work.respond(self._futures(work, scenarios)))
            return self._comparison(work.analyse(work.plan(self._futures(work, scenarios))))

    def evaluate(
        self, scenarios: Scenarios | TableLike, plan: TableLike = None, levers: TableLike = None
    ) -> Comparison:
        """Score the baselines and, as `given`, a plan: an array, or a table like plan.csv, with perhaps a
        table like levers.csv."""
        if self._reader.settings.response:
            if plan is not None or levers is not None:
                raise InputError("a response scores given campaigns as baselines.NAME.campaigns.")
            return self.optimize(scenarios)
        given = None if plan is None and levers is None else self._plan(plan, levers)
        with self._workflow() as work:
            return self._comparison(work.evaluate(self._futures(work, scenarios), given))

    def _execute(self, command: str, out: PathLike | None) -> Run:
        folder = Path(out) if out else self._reader.settings.folder_for(command)
        read_ahead(self._reader, command)
        with self._backend() as backend:
            return Run(folder, execute(self._reader, command, folder, backend))

    @contextmanager
    def _backend(self) -> Iterator[Backend]:
        settings = self._reader.settings
        with (
            open_session(settings.ray.address) as session,
            closing(backend_for(settings.backend, settings.ray, session)) as backend,
        ):
            yield backend

    @contextmanager
    def _workflow(self) -> Iterator[Workflow]:
        with self._backend() as backend:
            yield Workflow(self._reader, Stages(self._reader, backend, None))

    def _comparison(self, planned: Planned) -> Comparison:
        front = planned.analysis.front
        summary = summaries.of_planning(self._reader.problem, planned)
        summary = summaries.with_assumptions(
            self._reader, summary | {"notes": list(self._reader.notes)}
        )
        plans, doses = planned.evaluation.plans, self._reader.problem.columns.doses
        levers = {name: lever_table(self._reader, plan) for name, plan in plans.items()}
        return Comparison(
            plans={name: doses(plan) for name, plan in plans.items()},
            summary=summary,
            front=list(doses(front.plans)) if front else [],
            levers={name: pa.table(table) for name, table in levers.items() if table},
        )

    def _of_response(self, responded: Responded) -> Comparison:
        summary = response.search(responded.rules).summary | response.of_decision(
            self._reader, responded
        )
        tables = response.answer_tables(self._reader, responded.assessment)
        tables["campaign_chances"] = response.chance_table(self._reader, responded.assessment)
        return Comparison({}, summary, tables={name: pa.table(x) for name, x in tables.items()})

    def _table(self, table: TableLike, name: str) -> Table:
        note = self._reader.note
        if isinstance(table, str | os.PathLike):
            return read_table(TableOptions(path=os.fspath(table)), ["weight", "doses"], note)
        try:
            return from_arrow(pa.table(table), TableOptions(path=name), note)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot take this as a table of {name}: {error}") from None

    def _futures(self, work: Workflow, scenarios: Scenarios | TableLike) -> Reduced:
        if isinstance(scenarios, Scenarios):
            made = scenarios._reduced
            own = work.adopted(made.by_member, made.failures)
            return replace(made, by_member=own, weights=work.weights)
        table = self._table(scenarios, "scenarios")
        self._reader.note_shared(table.options.path)
        return work.with_grids(
            {x: y.futures_in(table, weighted=True) for x, y in self._reader.models.items()}
        )

    def _plan(self, plan: TableLike, levers: TableLike) -> Floats:
        if isinstance(plan, np.ndarray | list):
            problem = self._reader.problem
            if np.shape(plan) != (shape := (len(self.dose_days), problem.dosing.dose_columns)):
                across = "columns" if problem.columns.detailed else "regions"
                raise InputError(
                    f"a plan has shape {shape} (dose days, {across}), not {np.shape(plan)}."
                )
            doses = {"doses": np.asarray(plan, float).ravel()}
            plan = plan_table(self._reader, problem.no_doses) | doses if shape[1] else None
        table = None if plan is None else self._table(plan, "plan")
        options = PolicySettings(path=table.options.path if table else "")
        return self._reader.checked_plan(
            table, None if levers is None else self._table(levers, "levers"), options
        )


def load_study(
    study: PathLike | Mapping[str, Any],
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: bool = True,
) -> Study:
    """A study from a file, from the name of a packaged experiment, or from a mapping of settings.

    `overrides` are as on the command line: {"budget.daily": 12000, "inference": "ode"}.
    """
    source: Path | Document
    if isinstance(study, Mapping):
        source = _plain(study)
    elif isinstance(study, str) and not Path(study).suffix:
        source = packaged("experiment", study)
    else:
        source = Path(study)
    layers = [_plain(nested({key: value})) for key, value in (overrides or {}).items()]
    return Study(StudyReader(compose_study(source, layers), Terminal() if progress else Reporter()))


def open_run(folder: PathLike) -> Run:
    """A run folder that this or an earlier release wrote."""
    if (summary := read_summary(Path(folder))) is None:
        raise InputError(f"{folder} holds no run.")
    return Run(Path(folder), summary)


def _plain(value: Any) -> Any:
    """Convert arrays, paths, dates and the containers of a caller's Hydra config, as YAML would hold them."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Sequence) and not isinstance(value, str):
        return [_plain(item) for item in value]
    if isinstance(value, float) and np.isnan(value):
        return None
    return value if value is None or isinstance(value, int | float) else str(value)
