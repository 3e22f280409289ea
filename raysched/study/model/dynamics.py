"""A study's model, parameters and onsets, as the dynamics that every stage solves."""

from dataclasses import replace

import numpy as np

from raysched.errors import InputError, Key, blame, unknown
from raysched.model.dynamics import Dynamics, Input
from raysched.model.equations import (
    ONSET,
    POPULATION,
    STEEPNESS,
    DoseFlow,
    Flow,
    Model,
    build_model,
)
from raysched.model.expressions import NAME
from raysched.model.strata import Strata
from raysched.model.variables import Layout, Variable
from raysched.progress import Note
from raysched.scenarios.sets import Grid
from raysched.study.campaign.vaccine import efficacy_parameters
from raysched.study.config.schema import OnsetSettings, ParameterSettings, StudySettings
from raysched.study.model.chance import read_chance
from raysched.study.model.checks import likely_mistakes, refuse_negative_start, unreciprocated
from raysched.study.model.parameters import Parameters
from raysched.study.places.coordinates import Coordinates


def declared_parameters(
    study: StudySettings,
) -> tuple[dict[str, ParameterSettings], dict[str, Key]]:
    """The parameters of the model, the study, the vaccines and the levers, and where each is set."""
    declared = dict(study.model.parameters)
    keys: dict[str, Key] = {name: ("model", "parameters", name) for name in declared}
    for name, settings in study.parameters.items():
        if name in declared and settings.value is settings.prior is settings.table is None:
            # Without a value of its own, an entry adds to the model's.
            settings = declared[name].model_copy(
                update={key: getattr(settings, key) for key in settings.changed()}
            )
        declared[name], keys[name] = settings, ("parameters", name)
    for name, key, prior in efficacy_parameters(study):
        if prior and name in declared:
            problem = f"the model has a parameter {name!r}. Give that the prior, and name it here."
            raise InputError(problem, key)
        if prior:
            declared[name], keys[name] = ParameterSettings(prior=prior), key
    for name, lever in study.levers.items():
        if name not in declared:
            declared[name], keys[name] = ParameterSettings(value=lever.low), ("levers", name)
    return declared, keys


def build_parameters(study: StudySettings, coordinates: Coordinates, note: Note) -> Parameters:
    declared, keys = declared_parameters(study)
    method, is_fitted = study.inference.method, not (study.inference.path or study.scenarios.path)
    if is_fitted and method in ("fgpgm", "nlls"):
        for name in [name for name, each in declared.items() if each.drift]:
            note(f"parameters.{name}.drift has no effect, since only auto and ode can fit drift")
            declared[name] = declared[name].model_copy(update={"drift": False})
    return Parameters(declared, keys, coordinates, note)


def build_dynamics(
    study: StudySettings, parameters: Parameters, onsets: Grid | None, strata: Strata, note: Note
) -> Dynamics:
    declared = [name for name in parameters.inputs if name != POPULATION.name]
    model, efficacies = _model(study, declared), [name for name, *_ in efficacy_parameters(study)]
    if parameters.drifting:
        model = model.with_drift(parameters.drifting)
    equations = [*model.right_hand_sides, *model.initial.values(), model.infections]
    in_equations = {symbol.name for equation in equations for symbol in equation.free_symbols}
    texts = [study.objective.of or study.model.objective or "", *efficacies]
    texts += [series.observes for series in study.data.series.values()]
    texts += [str(flow.cluster) for flow in study.model.flows.values() if flow.cluster]
    in_equations.update(NAME.findall(" ".join(texts)), [POPULATION.name])
    in_priors = {name for each in parameters.unknowns if each.prior for name in each.prior.names}
    for series in study.data.series.values():
        in_priors.update(
            NAME.findall(f"{series.share} {series.overdispersion} {series.sd} {series.sigma}")
        )
    for name in study.levers:
        if name not in in_equations:
            problem = f"no rate of the model names {name}, so this lever would do nothing."
            raise InputError(problem, ("levers", name))
    for name in study.parameters:
        # One that nothing uses is most likely a mistyped parameter of the model's.
        if name not in {*in_equations, *in_priors, *study.model.parameters}:
            raise InputError(
                unknown("parameter", name, study.model.parameters), ("parameters", name)
            )

    only_in_priors = in_priors - in_equations
    inputs = {name: each for name, each in parameters.inputs.items() if name not in only_in_priors}
    nominal = onsets.nominal if onsets else np.full(len(strata.regions), np.nan)
    inputs[ONSET.name] = Input.constant(ONSET.name, nominal[strata.positions(strata.region_axis)])
    inputs[STEEPNESS.name] = Input.constant("", np.full(len(strata), study.onsets.steepness))
    # Counts tell nothing about the efficacy unless doses were given, and that is no cause for alarm.
    of_efficacy = [*efficacies, *(f"{name}_mean" for name in efficacies)]
    unknowns = [
        replace(x, needs_data=False) if x.name in of_efficacy else x for x in parameters.unknowns
    ]
    dynamics = Dynamics(model, strata, inputs, Layout(tuple(unknowns)), tuple(parameters.paths))
    for path in dynamics.paths:
        if path.parameter not in in_equations or path.parameter in efficacies:
            problem = "only a parameter of the equations, or of what is observed, can drift."
            raise InputError(problem, declared_parameters(study)[1][path.parameter])
    refuse_negative_start(dynamics)
    for text in [*likely_mistakes(dynamics), *unreciprocated(dynamics, study)]:
        note(text)
    return dynamics.with_chance(read_chance(study, dynamics, note))


def onset_grid(settings: OnsetSettings, coordinates: Coordinates) -> Grid | None:
    if not (given := settings.values or {name: [day] for name, day in settings.nominal.items()}):
        return None
    with blame("onsets", "values"):
        values = tuple(np.array(days, float) for days in coordinates.in_region_order(given))
    with blame("onsets", "nominal"):
        nominal = coordinates.by_region(settings.nominal, np.nan)
    nominal = np.where(np.isnan(nominal), [days.mean() for days in values], nominal)
    return Grid(Variable(ONSET.name, (coordinates.strata.region_axis,)), values, nominal)


def _model(study: StudySettings, parameters: list[str]) -> Model:
    settings = study.model
    flows = {
        name: Flow(flow.source, flow.target, flow.rate) for name, flow in settings.flows.items()
    }
    vaccination, doses = None, []
    if isinstance(settings.vaccination, list):
        doses = [DoseFlow(x.source, x.target, x.dose, x.vaccine) for x in settings.vaccination]
    elif settings.vaccination:
        vaccination = Flow(settings.vaccination.source, settings.vaccination.target)
    try:
        return build_model(
            settings.compartments,
            parameters,
            flows,
            settings.derivatives,
            settings.initial | study.initial,
            vaccination,
            settings.infections,
            doses,
        )
    except InputError as error:
        of_study = [("initial", name) for name in study.initial]
        of_study += [("parameters", name) for name in study.parameters]
        if error.key[1:3] in of_study:
            error.key = error.key[1:]
        raise


def in_one_population(dynamics: Dynamics, size: float) -> Dynamics:
    """The model in a single population without onsets, as some studies observe it."""
    if dynamics.strata.groups:
        raise InputError("this cannot be used with groups. A series without regions is their sum.")
    inputs = {
        POPULATION.name: Input.constant("", np.array([size])),
        ONSET.name: Input.constant(ONSET.name, np.array([np.nan])),
    }
    differs = any(variable.axes for variable in dynamics.unknowns)
    differs |= any(path.axes for path in dynamics.paths)
    for name, each in dynamics.inputs.items():
        if name not in inputs:
            futures = None if each.futures is None else each.futures[..., :1]
            inputs[name] = Input(
                each.days, each.variables[:, :1], each.known[:, :1], futures=futures
            )
            differs |= not np.allclose(each.known, each.known[:, :1], 0, 0, equal_nan=True)
    if differs:
        raise InputError("one population cannot tell about parameters that differ by region.")
    strata = Strata.of_regions(["all"], np.array([size]), np.ones((1, 1)))
    return replace(dynamics, strata=strata, inputs=inputs)
