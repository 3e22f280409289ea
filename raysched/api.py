"""raysched from Python. docs/python.md describes it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from raysched import pipeline
from raysched.arrays import Floats
from raysched.cluster.backends import backend_for, open_session
from raysched.context import Audience, Context, Pool
from raysched.data.options import TableOptions
from raysched.data.table import Table, from_arrow, read_table
from raysched.errors import InputError, listing
from raysched.inference import posterior as inference
from raysched.report.terminal import Terminal
from raysched.runs import tables
from raysched.runs.folder import read_summary
from raysched.scenarios.reading import scenarios_of
from raysched.stages import evaluate, infer, optimize, reduce
from raysched.stages.reduce import ScenarioSets
from raysched.study.case import Case
from raysched.study.dose_tables import checked_plan
from raysched.study.sources import Source, study_of

PathLike = str | os.PathLike[str]


class Posterior:
    """What `Study.infer` found."""

    def __init__(self, result: inference.Posterior) -> None:
        self._result = result

    @property
    def summary(self) -> dict[str, Any]:
        """As under `inference` in summary.json, with `warnings`."""
        return self._result.summary | {"warnings": self._result.warnings}

    @property
    def draws(self) -> pa.Table:
        """`chain`, and a column for each unknown."""
        result = self._result
        return pa.table(
            {"chain": result.chain, **dict(zip(result.names, result.draws.T, strict=True))}
        )

    def to_arviz(self) -> Any:
        """An xarray DataTree with a `posterior` group, as ArviZ takes it. Needs xarray."""
        import xarray

        result = self._result
        chains = [result.draws[result.chain == chain] for chain in np.unique(result.chain)]
        cube = np.array([draws[: min(map(len, chains))] for draws in chains])
        variables = {name: (("chain", "draw"), cube[..., j]) for j, name in enumerate(result.names)}
        coordinates = {"chain": np.arange(cube.shape[0]), "draw": np.arange(cube.shape[1])}
        return xarray.DataTree.from_dict({"posterior": xarray.Dataset(variables, coordinates)})


class Scenarios:
    """What `Study.reduce` made."""

    def __init__(self, sets: ScenarioSets) -> None:
        self._sets = sets

    def __len__(self) -> int:
        """The number of scenarios, onsets included."""
        return self._sets.full.count

    @property
    def points(self) -> pa.Table:
        """`weight`, and a column for each parameter, before the product with the onsets."""
        return pa.table(self._sets.reduced.table())


@dataclass(frozen=True)
class Comparison:
    """Plans by policy, each an array (dose days, regions), and their part of summary.json."""

    plans: dict[str, Floats]
    summary: dict[str, Any]


@dataclass(frozen=True)
class Run:
    """A run folder, and the content of its summary.json."""

    folder: Path
    summary: dict[str, Any]

    def table(self, name: str) -> pa.Table:
        """NAME.parquet, such as `posterior`, `scenarios`, `policies` or `curves`."""
        if not (columns := tables.read_parquet(self.folder / f"{name}.parquet")):
            known = sorted(path.stem for path in self.folder.glob("*.parquet"))
            raise InputError(f"{self.folder} has no {name}.parquet. It has {listing(known, 16)}.")
        return pa.table(columns)


class Study:
    """A checked study. Make one with `load_study`.

    A table is a path, a mapping of columns, or a pandas, Polars or Arrow table.
    """

    def __init__(self, case: Case) -> None:
        self._case = case

    @property
    def regions(self) -> tuple[str, ...]:
        """The columns of a plan."""
        return self._case.world.dynamics.regions

    @property
    def dose_days(self) -> range:
        """The rows of a plan."""
        return self._case.problem.dose_days

    def run(self, out: PathLike | None = None) -> Run:
        """Every stage, into a run folder, as `raysched run` does."""
        folder = Path(out) if out else self._case.study.folder
        pipeline.check(self._case, "run")
        with self._working() as (context, _):
            return Run(folder, pipeline.execute(self._case, "run", folder, context.backend))

    def infer(self) -> Posterior:
        pipeline.check(self._case, "infer")
        with self._working() as (context, _):
            return Posterior(infer.infer(self._case, context))

    def reduce(self, draws: Posterior | Any) -> Scenarios:
        """Scenarios from a posterior, or from a table of equally likely draws."""
        case = self._case
        if isinstance(draws, Posterior):
            infer.require_convergence(case, posterior := draws._result)
        else:
            given = scenarios_of(self._table(draws, "draws"), case.world.dynamics, weighted=False)
            posterior = infer.from_draws(given, case.study.inference.held_out)
        with self._working() as (context, pool):
            return Scenarios(
                reduce.from_posterior(
                    case, posterior, reduce.reduce(case, posterior, pool, context)
                )
            )

    def optimize(self, scenarios: Scenarios | Any) -> Comparison:
        """Search for the `nominal` and the `stochastic` plan, and score them and the baselines."""
        case, sets = self._case, self._sets(scenarios)
        with self._working() as (context, pool):
            scorer = reduce.scorer_for(case, sets, pool)
            found = optimize.optimize(case, sets, scorer, None, context)
            result = evaluate.evaluate(
                case, sets, scorer, found["plans"], found["summary"], context
            )
        warnings = found["warnings"] + result["summary"]["warnings"]
        return Comparison(
            result["plans"], result["summary"] | {"search": found["summary"], "warnings": warnings}
        )

    def evaluate(self, scenarios: Scenarios | Any, plan: Any = None) -> Comparison:
        """Score the baselines and, as `given`, a plan: an array, or a table like plan.csv."""
        case, sets = self._case, self._sets(scenarios)
        given = {} if plan is None else {"given": self._plan(plan)}
        with self._working() as (context, pool):
            result = evaluate.evaluate(
                case, sets, reduce.scorer_for(case, sets, pool), given, None, context
            )
        return Comparison(result["plans"], result["summary"])

    @contextmanager
    def _working(self) -> Iterator[tuple[Context, Pool]]:
        study = self._case.study
        with open_session(study.ray.address) as session:
            backend = backend_for(study.backend, study.ray, session)
            with closing(backend.pool()) as pool:
                yield Context(backend, study.seed, self._case.audience), pool

    def _table(self, table: Any, name: str) -> Table:
        if isinstance(table, str | os.PathLike):
            return read_table(
                TableOptions(path=os.fspath(table)), ["weight", "doses"], self._case.note
            )
        try:
            return from_arrow(pa.table(table), TableOptions(path=name), self._case.note)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot take this as a table of {name}: {error}") from None

    def _sets(self, scenarios: Any) -> ScenarioSets:
        if isinstance(scenarios, Scenarios):
            return scenarios._sets
        table = self._table(scenarios, "scenarios")
        return reduce.from_set(
            self._case, scenarios_of(table, self._case.world.dynamics, weighted=True)
        )

    def _plan(self, plan: Any) -> Floats:
        if isinstance(plan, np.ndarray | list):
            if np.shape(plan) != (shape := (len(self.dose_days), len(self.regions))):
                raise InputError(
                    f"a plan has shape {shape} (dose days, regions), not {np.shape(plan)}."
                )
            plan = tables.grid(
                {"doses": np.asarray(plan, float)}, day=self.dose_days, region=self.regions
            )
        table = self._table(plan, "plan")
        return checked_plan(
            table,
            TableOptions(path=table.options.path),
            self._case.world,
            self._case.problem,
            clip=False,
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
    if isinstance(study, Mapping):
        source = Source()
        source.add(_plain(study), Path.cwd())
    elif isinstance(study, str) and not Path(study).suffix:
        source = Source.read(None, study)
    else:
        source = Source.read(Path(study))
    for key, value in (overrides or {}).items():
        source.overridden.append(tuple(key.split(".")))
        for part in reversed(key.split(".")):
            value = {part: value}
        source.add(_plain(value), Path.cwd())
    with source.quoting():
        case = Case(study_of(source.composed()), Terminal() if progress else Audience())
        _ = case.world
    return Study(case)


def open_run(folder: PathLike) -> Run:
    """A run folder that this or an earlier release wrote."""
    if (summary := read_summary(Path(folder))) is None:
        raise InputError(f"{folder} holds no run.")
    return Run(Path(folder), summary)


def _plain(value: Any) -> Any:
    """Arrays, paths and dates as YAML would hold them."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float) and np.isnan(value):
        return None
    return value if value is None or isinstance(value, int | float) else str(value)
