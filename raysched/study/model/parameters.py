"""A study's parameters, as inputs to its equations and as unknowns with priors."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import sympy as sp

from raysched.arrays import Floats, first_true
from raysched.data.files.reading import read_table
from raysched.data.series.series_tables import columns_named, series_of
from raysched.errors import InputError, Key, blame
from raysched.model.drift import Path, drifted
from raysched.model.dynamics import Input
from raysched.model.equations import POPULATION
from raysched.model.priors import Normal, Pooled, Prior, parse_value
from raysched.model.strata import REGION, Axis
from raysched.model.variables import Layout, Variable
from raysched.progress import Note
from raysched.study.config.schema import MAX_DAYS, ParameterSettings, ParameterTable
from raysched.study.model.covariates import Covariate
from raysched.study.model.drift import read_drift
from raysched.study.model.schedules import read_schedule
from raysched.study.places.coordinates import Coordinates
from raysched.study.places.regrouping import in_strata


class Parameters:
    """A study's parameters.

    `inputs` has each parameter and `N`. `unknowns` has the variables of those with priors. `drifting` has
    what stands for each parameter with `paths`, which are inputs too. The inputs of `covariates` have only
    their values on day 0.
    """

    def __init__(
        self,
        declared: Mapping[str, ParameterSettings],
        keys: Mapping[str, Key],
        coordinates: Coordinates,
        note: Note,
    ) -> None:
        """Read the declared parameters.

        `keys` says where each parameter is set, for messages.
        """
        self._coordinates, self._note, self._declared = coordinates, note, declared
        self.inputs = {POPULATION.name: Input.constant("", coordinates.strata.population)}
        self.covariates: dict[str, Covariate] = {}
        priors = {}
        for name, settings in declared.items():
            with blame(*keys[name]):
                value = self._value(settings)
                if settings.covariate:
                    value = self._add_covariate(name, value, (*keys[name], "covariate"))
                self.inputs[name] = self._input(name, settings, value)
            if isinstance(value, Prior):
                priors[name] = value
        variables, owners = [], dict[str, str]()
        for name, prior in priors.items():
            with blame(*keys[name]):
                added = self._variables(name, prior)
            variables += added
            owners |= dict.fromkeys((variable.name for variable in added), name)
        self.paths: list[Path] = []
        self.drifting: dict[sp.Symbol, sp.Expr] = {}
        for name in declared:
            with blame(*keys[name]):
                added = self._add_drift(name, priors.get(name))
            variables += added
            owners |= dict.fromkeys((variable.name for variable in added), name)
        self.unknowns = Layout(tuple(variables))
        with blame("parameters"):
            self.unknowns.parents_first()  # refuses a circle
        for variable in self.unknowns:
            with blame(*keys[owners[variable.name]]):
                self.check_parents(variable)
        with np.errstate(all="ignore"):
            medians = self.unknowns.medians()
        for variable in self.unknowns.parents_first():
            with blame(*keys[owners[variable.name]]):
                self.check_arguments(variable, medians)

    def variable(self, name: str, prior: Prior, axes: tuple[Axis, ...] = ()) -> Variable:
        """A variable whose prior has the day-0 values of the known parameters that it names."""
        known = {}
        for other in sorted(prior.names & self.inputs.keys()):
            if not np.isnan(by_stratum := self.inputs[other].known[0]).any():
                if (values := self._coordinates.along(axes, by_stratum)) is None:
                    raise self._differs(other, name)
                known[other] = values
        return Variable(name, axes, prior, known)

    def _differs(self, named: str, name: str) -> InputError:
        way = "region or group where" if self._coordinates.groups else "region;"
        return InputError(
            f"the prior of {name} names {named}, which differs by {way} {name} does not."
        )

    def check_parents(self, variable: Variable) -> None:
        for parent in variable.parents:
            if not set(self.unknowns[parent].axes) <= set(variable.axes):
                raise self._differs(parent, variable.name)

    def check_arguments(self, variable: Variable, medians: Floats) -> None:
        assert variable.prior
        try:
            variable.prior.check(self.unknowns.prior_inputs(variable, medians))
        except InputError as error:
            raise InputError(f"with what this prior names at typical values, {error}") from None

    def _add_drift(self, name: str, prior: Prior | None) -> list[Variable]:
        strata = self._coordinates.strata
        paths, variables = read_drift(name, self._declared[name].drift, strata)
        _refuse_taken(
            [path.name for path in paths] + [each.name for each in variables], self._declared
        )
        for path in paths:
            self.inputs[path.name] = Input.constant(path.name, np.zeros(len(strata)))
        if paths:
            symbol = sp.Symbol(name)
            self.drifting[symbol] = drifted(symbol, paths, prior.support if prior else None)
        self.paths += paths
        return variables

    def _add_covariate(self, name: str, value: Floats | Prior | None, key: Key) -> Floats:
        """Read a covariate, and return its values on day 0. The later ones depend on where the data end."""
        settings = self._declared[name]
        if isinstance(value, Prior) or settings.schedule:
            raise InputError(
                "a `covariate` is measured, so it has no prior and no `schedule`. To infer its effect, "
                "multiply it by another parameter."
            )
        assert settings.covariate
        with blame(*key):
            covariate = Covariate(settings.covariate, value, key, self._coordinates, self._note)
        self.covariates[name] = covariate
        return covariate.at_start

    def _value(self, settings: ParameterSettings) -> Floats | Prior | None:
        """The value by stratum, or the prior; None if a schedule or a covariate is all there is."""
        coordinates = self._coordinates
        given = [x for x in (settings.value, settings.prior, settings.table) if x is not None]
        if not given and (settings.schedule or settings.covariate):
            return None
        if len(given) != 1:
            raise InputError("give one of `value`, `prior` and `table`.")
        if isinstance(given[0], ParameterTable):
            return _tabled(given[0], coordinates, self._note)
        if isinstance(given[0], dict):
            return coordinates.by_stratum(given[0])
        value = parse_value(given[0], [*self._declared, POPULATION.name])
        return value if isinstance(value, Prior) else np.full(len(coordinates.strata), value)

    def _input(self, name: str, settings: ParameterSettings, value: Floats | Prior | None) -> Input:
        coordinates = self._coordinates
        changes = sorted(set(map(coordinates.calendar.day, settings.changes)))
        if changes and not isinstance(value, Prior):
            raise InputError(
                "`changes` needs a prior, since each new value is inferred. For known values, "
                "give a `schedule`."
            )
        if any(not 0 < day <= MAX_DAYS for day in changes):
            raise InputError("`changes` must hold days after the start.")
        if settings.pooled and not isinstance(value, Prior):
            raise InputError("`pooled` needs a prior.")
        schedule, dated = read_schedule(settings.schedule, coordinates, self._note)
        if isinstance(value, Prior) and (clash := schedule.keys() & {0, *changes}):
            when = coordinates.calendar.name(min(clash))
            raise InputError(f"on {when} this both has a `schedule` and is inferred.")
        no_value = np.full(len(coordinates.strata), np.nan)
        source = np.full(len(no_value), name)
        known = value if isinstance(value, np.ndarray) else no_value
        days, sources, values = sorted({0, *changes, *schedule}), [], []
        for day in days:
            if day in changes:
                source, known = np.full(len(no_value), f"{name}_from_{day}"), no_value
            elif day in schedule:
                is_set = ~np.isnan(schedule[day])
                source, known = np.where(is_set, "", source), np.where(is_set, schedule[day], known)
            sources.append(source)
            values.append(known)
        if value is None and (k := first_true(np.isnan(values[0]))) is not None:
            region = coordinates.strata.labels[k]
            raise InputError(
                f"the `schedule` has nothing for {region} on day 0. Give a `value` too."
            )
        dates = np.array([dated.get(day, day) for day in days])
        return Input(np.array(days), np.array(sources), np.array(values), dates)

    def _variables(self, name: str, prior: Prior) -> list[Variable]:
        """A parameter's first value and its changes, each with its mean and spread if pooled."""
        settings, variables = self._declared[name], []
        is_regional = settings.regional or (settings.pooled and not settings.by)
        axes = self._coordinates.axes([*settings.by, *([REGION] if is_regional else [])])
        for each in self.inputs[name].names:
            if not settings.pooled:
                variables.append(self.variable(each, prior, axes))
                continue
            mean = self.variable(f"{each}_mean", prior)
            spread = self.variable(f"{each}_spread", self._prior_of_spread(settings.pooled, mean))
            support = prior.support
            pooled = Pooled(sp.Symbol(mean.name), sp.Symbol(spread.name), support.low, support.high)
            _refuse_taken([mean.name, spread.name], self._declared)
            variables += [
                self.variable(each, pooled, axes),
                mean,
                replace(spread, needs_data=False),
            ]
        _refuse_taken(self.inputs[name].names[1:], self._declared)
        return variables

    def _prior_of_spread(self, pooled: bool | str, mean: Variable) -> Prior:
        """The prior of a pooled parameter's spread.

        It is by default half-normal, and as wide as the prior of the mean is on the line.
        """
        if isinstance(pooled, str):
            prior = parse_value(pooled, self._declared)
            if not isinstance(prior, Prior) or prior.support.low.is_extended_negative:
                raise InputError("`pooled` is true, or a prior of the spread that is above 0.")
            return prior
        assert mean.prior
        if normal := mean.prior.normal_on_the_line():
            return Normal(sp.S.Zero, normal[1], low=sp.S.Zero)
        if mean.parents:
            raise InputError("with this prior, give `pooled` a prior of the spread.")
        width = mean.prior.width_on_the_line(mean.known).item()
        return Normal(sp.S.Zero, sp.Float(width), low=sp.S.Zero)


def _refuse_taken(names: Collection[str], declared: Collection[str]) -> None:
    for name in names:
        if name in declared:
            raise InputError(f"this needs the name {name!r}, which another parameter has.")


def _tabled(settings: ParameterTable, coordinates: Coordinates, note: Note) -> Floats:
    calendar, regions = coordinates.calendar, list(coordinates.strata.regions)
    table = coordinates.with_aliases(read_table(settings, columns_named(settings), note))
    series = series_of(
        table, coordinates.with_own_regions(settings), whole=False, timed=settings.on is not None
    )
    if settings.on is not None:
        series = series.rows(calendar.days(series) == calendar.day(settings.on))
    elif series.time.any():
        raise InputError(
            "this table has dates. Set `on` to the one that you want, or give it as a `schedule`."
        )
    if series.regional or (len(regions) > 1 and not series.groups):
        series = series.on(regions)
    rows, strata = np.zeros(len(series.value), int), coordinates.strata
    (values,) = in_strata(replace(series, note=lambda _: None), rows, 1, coordinates)
    if (index := first_true(np.isnan(values))) is not None:
        when = "" if settings.on is None else f" on {settings.on}"
        raise InputError(f"{settings.path} has no value for {strata.labels[index]}{when}.")
    return in_strata(
        series, rows, 1, coordinates, strata.population if settings.additive else None
    )[0]
