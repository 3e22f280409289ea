"""The regions, the model and its parameters, as a study's settings give them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats
from raysched.data import names, totals
from raysched.data.mobility import read_mobility
from raysched.data.options import Note
from raysched.data.series import read_series
from raysched.errors import InputError, blame, unknown
from raysched.kernel.dynamics import Dynamics, column_name
from raysched.model.equations import Flow, Model, build_model
from raysched.model.expressions import NAME
from raysched.model.priors import Prior, parse_value
from raysched.study.calendar import Calendar, ordinal
from raysched.study.schema import MAX_DAYS, MAX_REGIONS, ParameterOptions, ParameterTable, Study


@dataclass(frozen=True)
class World:
    """`priors` and `onsets` are by column name. With onsets, `dynamics` holds the nominal ones."""

    calendar: Calendar
    dynamics: Dynamics
    priors: dict[str, Prior]
    onsets: dict[str, Floats]
    left_out: list[str]  # regions of the user's files that the study does without


def by_region(
    values: Mapping[str, float], regions: Sequence[str], default: float | None = None
) -> Floats:
    """A mapping from names as an array; without a `default`, every region must be in it."""
    result = np.full(len(regions), np.nan if default is None else default, float)
    for (name, value), index in zip(
        values.items(), names.positions(list(values), regions), strict=True
    ):
        if index < 0:
            raise InputError(unknown("region", name, regions))
        result[index] = value
    for index in np.flatnonzero(np.isnan(result))[:1]:
        raise InputError(f"the region {regions[index]!r} is missing.")
    return result


def build_world(study: Study, note: Note) -> World:
    with blame("start"):
        calendar = Calendar(ordinal(study.start) if study.start else None)
    with blame("regions"):
        regions, population, left_out = _regions(study, note)
    with blame("mobility"):
        mobility = _mobility(study, regions, population, left_out, note)
    declared = study.model.parameters | study.parameters
    model = _model(study, list(declared))
    fixed: dict[str, Floats] = {}
    priors: dict[str, Prior] = {}
    for name, options in declared.items():
        with blame(*["model"] * (name not in study.parameters), "parameters", name):
            value = _value(options, regions, calendar, note)
            later = {day: f"{name}_from_{day}" for day in map(calendar.day, options.changes)}
            if later and not isinstance(value, Prior):
                raise InputError("`changes` needs a prior, since each new value is inferred.")
            if any(not 0 < day <= MAX_DAYS or new in declared for day, new in later.items()):
                raise InputError("`changes` must hold days after the start.")
        model = model.changing(name, later) if later else model
        for each in [name, *later.values()]:
            if isinstance(value, Prior):
                columns = (
                    [column_name(each, region) for region in regions]
                    if options.regional
                    else [each]
                )
                priors |= dict.fromkeys(columns, value)
            else:
                fixed[each] = value
    onsets = {}
    if study.onsets.values or study.onsets.nominal:
        given = study.onsets.values or {name: [day] for name, day in study.onsets.nominal.items()}
        with blame("onsets", "values"):
            order = by_region({name: index for index, name in enumerate(given)}, regions).astype(
                int
            )
        grid = [np.array(list(given.values())[index], float) for index in order]
        with blame("onsets", "nominal"):
            nominal = by_region(study.onsets.nominal, regions, np.inf)
        fixed["onset"] = np.where(np.isinf(nominal), [days.mean() for days in grid], nominal)
        onsets = {
            column_name("onset", region): days for region, days in zip(regions, grid, strict=True)
        }
    dynamics = Dynamics(model, tuple(regions), population, mobility, fixed, study.onsets.steepness)
    return World(calendar, dynamics, priors, onsets, left_out)


def _model(study: Study, parameters: list[str]) -> Model:
    options = study.model
    flows = {
        name: Flow(flow.source, flow.target, flow.rate) for name, flow in options.flows.items()
    }
    vaccination = (
        Flow(options.vaccination.source, options.vaccination.target)
        if options.vaccination
        else None
    )
    try:
        initial = options.initial | study.initial
        model = build_model(
            options.compartments, parameters, flows, options.derivatives, initial, vaccination
        )
    except InputError as error:
        own = [("initial", name) for name in study.initial]
        if error.key[1:3] in own + [("parameters", name) for name in study.parameters]:
            error.key = error.key[1:]
        raise
    # A parameter of the study's that nothing uses is most likely a mistyped one of the model's.
    texts = [study.objective.of or "", *(series.observes for series in study.data.series.values())]
    equations = [*model.rates.values(), *model.derivatives.values(), *model.initial.values()]
    used = {symbol.name for equation in equations for symbol in equation.free_symbols}
    used.update(NAME.findall(" ".join(texts)), options.parameters)
    for name in [name for name in study.parameters if name not in used][:1]:
        raise InputError(unknown("parameter", name, options.parameters), ("parameters", name))
    return model


def _value(
    options: ParameterOptions, regions: list[str], calendar: Calendar, note: Note
) -> Floats | Prior:
    if sum(given is not None for given in (options.value, options.prior, options.table)) != 1:
        raise InputError("give one of `value`, `prior` and `table`.")
    if options.table:
        return _tabled(options.table, regions, calendar, note)
    if isinstance(options.value, dict):
        return by_region(options.value, regions)
    value = parse_value(options.prior or options.value or 0)
    return value if isinstance(value, Prior) else np.full(len(regions), value)


def _tabled(options: ParameterTable, regions: list[str], calendar: Calendar, note: Note) -> Floats:
    series = read_series(options, note, timed=options.on is not None)
    if options.on is not None:
        series = series.rows(calendar.days(series) == calendar.day(options.on))
    elif series.time.any():
        raise InputError("this table has dates; set `on` to the one that you want.")
    series = series.on(regions) if series.regional or len(regions) > 1 else series
    values = np.full(len(regions), np.nan)
    values[series.region] = series.value
    for index in np.flatnonzero(np.isnan(values))[:1]:
        when = f" on {options.on}" * (options.on is not None)
        raise InputError(f"{options.path} has no value for {regions[index]}{when}.")
    return values


def _regions(study: Study, note: Note) -> tuple[list[str], Floats, list[str]]:
    options = study.regions
    if bool(options.path) == bool(options.population):
        raise InputError("give either `population`, by region, or the `path` of a table.")
    regions, population = list(options.population), np.array(list(options.population.values()))
    left_out = []
    if options.path:
        options = options.model_copy(
            update={"region": options.region or "region", "value": options.value or "population"}
        )
        series = read_series(options, note, whole=True, timed=False)
        regions, population = [series.regions[k] for k in series.region], series.value
        for index in np.flatnonzero(~(population > 0))[:1]:
            raise InputError(
                f"{options.path}: the population of {regions[index]} is missing or not above 0."
            )
        total = totals.find_total(
            regions, np.arange(len(regions)), np.zeros(len(regions), int), population
        )
        if total and not options.keep_totals and (len(regions) > 3 or totals.is_named_total(total)):
            raise InputError(
                f"{options.path}: {total!r} is the total of the other regions, so its people would "
                "count twice. List it under `exclude` or, if it is a region, set `keep_totals`."
            )
        if options.only or options.exclude:
            everything = options.model_copy(
                update={"only": [], "exclude": [], "sum": True, "keep_totals": True}
            )
            left_out = sorted(
                set(read_series(everything, lambda text: None, True, False).regions) - set(regions)
            )
    if len(regions) > MAX_REGIONS:
        raise InputError(f"a study may have {MAX_REGIONS:,} regions; this has {len(regions):,}.")
    if len({names.key(name) for name in regions} - {""}) < len(regions):
        raise InputError("every region needs a name of its own, in more than case and spacing.")
    return regions, population, left_out


def _mobility(
    study: Study, regions: list[str], population: Floats, left_out: list[str], note: Note
) -> Floats:
    options = study.mobility
    if options.path:
        return read_mobility(options, regions, population, left_out, note)
    if options.matrix:
        order = by_region(
            {name: index for index, name in enumerate(options.matrix)}, regions
        ).astype(int)
        return np.array([by_region(row, regions, 0) for row in options.matrix.values()])[order].T
    mobility = np.full((len(regions), len(regions)), float(options.between))
    for pair in options.unlinked:
        if len(pair) != 2:
            raise InputError("`unlinked` is a list of pairs, as in [[A, C]].")
        inside = by_region(dict.fromkeys(pair, 1), regions, 0) > 0
        mobility[np.ix_(inside, inside)] = 0
    np.fill_diagonal(mobility, 1)
    return mobility


def one_population(world: World, size: float) -> World:
    """The model in a single population without onsets, as some studies observe it."""
    dynamics = world.dynamics
    fixed = {name: values for name, values in dynamics.fixed.items() if name != "onset"}
    if any("[" in name for name in world.priors) or any(
        np.ptp(values) for values in fixed.values()
    ):
        raise InputError("one population cannot tell about parameters that differ by region.")
    fixed = {name: values[:1] for name, values in fixed.items()}
    single = replace(
        dynamics,
        regions=("all",),
        population=np.array([size]),
        mobility=np.ones((1, 1)),
        fixed=fixed,
    )
    return replace(world, dynamics=single, onsets={})
