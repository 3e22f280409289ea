"""Settings that a study gives, but that its other settings leave without effect.

They are noted and not refused, since one study is often run in several ways. Options that depend on
what a file holds are noted by the reader.
"""

from collections.abc import Iterable, Iterator

from raysched.data.options import ContactOptions, FileOptions, MobilityOptions, TableOptions
from raysched.errors import listing
from raysched.model.equations import RAMP, Model
from raysched.settings import Settings
from raysched.study.config.schema import CourseSettings, StudySettings
from raysched.study.model.dynamics import declared_parameters
from raysched.study.series.joint import why_fitted_without_chance

_OF_A_FILE = [name for name in FileOptions.model_fields if name != "path"]
_OF_A_TABLE = [name for name in TableOptions.model_fields if name != "path"]
_OF_DATES = ["day_first", "timezone"]
_OF_CHAINS = ["chains", "draws", "warmup", "acceptance", "max_rhat", "min_ess", "extensions"]
_OF_MATCHING = ["kernel", "mismatch", "correct"]
_OF_THE_GA = ["population", "generations", "mutation", "gene_mutation"]

_OF_DAILY_DOSES = ["method", "tolerance", "starts", "iterations", "literal", "warm_start"]
Unused = Iterator[tuple[list[str], str]]  # keys, and why they have no effect


def unused_settings(study: StudySettings, model: Model) -> Iterator[str]:
    groups = (_of_places(study, model), _of_the_fit(study), _of_scenarios(study), _of_plans(study))
    for group in (*groups, _of_chance(study), _of_response(study), _of_labels(study, model)):
        for keys, reason in group:
            if keys:
                yield f"{listing(keys)} {'has' if len(keys) == 1 else 'have'} no effect, since {reason}"


def _set(path: str, group: Settings, names: Iterable[str] | None = None) -> list[str]:
    return [f"{path}.{name}" for name in group.changed(names)]


def _of_places(study: StudySettings, model: Model) -> Unused:
    if not study.regions.path:
        yield _set("regions", study.regions, _OF_A_TABLE), "there is no regions.path"
    mobility = study.mobility
    of_files = [
        name for name in MobilityOptions.model_fields if name not in ("kind", "rows", "mixing")
    ]
    if mobility.path:
        keys = _set("mobility", mobility, ["matrix", "gravity", "between", "unlinked"])
        yield keys, "mobility.path is set"
        yield _set("mobility", mobility, _OF_DATES), "no dates are read"
    elif mobility.matrix:
        yield (
            _set("mobility", mobility, [*of_files, "gravity", "between", "unlinked"]),
            "mobility.matrix is set",
        )
    elif mobility.gravity:
        keys = _set("mobility", mobility, [*of_files, "kind", "rows", "between", "unlinked"])
        yield keys, "mobility.gravity is set"
    else:
        yield _set("mobility", mobility, MobilityOptions.model_fields), "there is no mobility.path"
        if not mobility.between:
            yield _set("mobility", mobility, ["unlinked"]), "mobility.between is 0"
    if not mobility.gravity:
        yield (
            _set("regions", study.regions, ["latitude", "longitude"]),
            "there is no mobility.gravity",
        )
    has_commuters = mobility.kind == "commuters" or (mobility.path and not mobility.kind)
    if (mobility.path or mobility.matrix) and not has_commuters:
        yield _set("mobility", mobility, ["mixing"]), "these are weights and not commuters"
    contacts = study.contacts
    if contacts.path:
        yield _set("contacts", contacts, ["matrix"]), "contacts.path is set"
        yield _set("contacts", contacts, _OF_DATES), "no dates are read"
    else:
        of_files = [
            name for name in ContactOptions.model_fields if name != "rows" or not contacts.matrix
        ]
        yield _set("contacts", contacts, of_files), "there is no contacts.path"
    onsets = study.onsets
    if not model.right_hand_sides.has(RAMP):
        yield _set("onsets", onsets), "no rate of the model uses `ramp`"
    elif not (onsets.values or onsets.nominal or study.scenarios.path or study.inference.path):
        yield _set("onsets", onsets), "there are no onsets"
    for name, parameter in declared_parameters(study)[0].items():
        if not parameter.prior and "(" not in str(parameter.value):
            yield _set(f"parameters.{name}", parameter, ["regional", "by"]), "it has no prior"
    if study.data_dir and not any(study.data_dir in path for path in _paths(study.model_dump())):
        yield ["data_dir"], "no path refers to ${data_dir}"


def _paths(settings: object) -> Iterator[str]:
    for key, value in settings.items() if isinstance(settings, dict) else ():
        if key in ("path", "out") and isinstance(value, str):
            yield value
        yield from _paths(value)


def _of_the_fit(study: StudySettings) -> Unused:
    inference, unwatched = study.inference, [] if study.response else ["data"]
    if study.scenarios.path:
        yield study.changed([*unwatched, "inference"]), "scenarios.path gives a finished set"
        return
    if inference.path:
        unused = ["method", "starts", "allow_unconverged", *_OF_DATES, *_OF_CHAINS, *_OF_MATCHING]
        keys = study.changed(unwatched) + _set("inference", inference, unused)
        yield keys, "inference.path gives the draws"
        return
    yield _set("inference", inference, _OF_A_FILE), "there is no inference.path"
    if inference.method != "fgpgm":
        yield _set("inference", inference, _OF_MATCHING), "the method is not fgpgm"
    if inference.method == "nlls":
        keys = _set("inference", inference, [*_OF_CHAINS, "held_out", "allow_unconverged"])
        keys += _set("scenarios", study.scenarios, ["method", "k", "tolerance"])
        yield keys, "nlls gives one point"
    for name, series in study.data.series.items():
        path = f"data.series.{name}"
        if series.path:
            yield _set(path, series, ["times", "values"]), "its `path` is set"
        else:
            yield (
                _set(
                    path,
                    series,
                    [
                        key
                        for key in (*_OF_A_TABLE, "as_of", "increments", "count")
                        if key != "absent"
                    ],
                ),
                "it has no `path`",
            )
        if series.path and not series.as_of:
            yield _set(path, series, ["increments"]), "it has no `as_of`"
        if inference.method == "nlls":
            noise = ["noise", "overdispersion", "sd", "sigma"]
            yield _set(path, series, noise), "nlls minimises the squared error"


def _of_scenarios(study: StudySettings) -> Unused:
    scenarios = study.scenarios
    if scenarios.path:
        keys = _set("scenarios", scenarios, ["method", "k", "tolerance", *_OF_DATES])
        yield keys, "scenarios.path gives a finished set"
        return
    yield _set("scenarios", scenarios, _OF_A_FILE), "there is no scenarios.path"
    if (
        study.dynamics == "stochastic"
        and scenarios.method == "kmeans"
        and not why_fitted_without_chance(study)
    ):
        yield (
            ["scenarios.method"],
            "a mean of whole outbreaks is none, so some of the draws are kept",
        )
    if scenarios.k != "auto" and scenarios.tolerance <= 0.01:  # a larger one eases a warning
        yield _set("scenarios", scenarios, ["tolerance"]), "scenarios.k is not auto"


def _of_plans(study: StudySettings) -> Unused:
    optimizer = study.optimizer
    if study.response:
        yield _set("optimizer", optimizer, _OF_DAILY_DOSES), "a response has its own genetic search"
    elif optimizer.method == "gradient" and study.dynamics == "deterministic":
        yield _set("optimizer", optimizer, _OF_THE_GA), "the optimizer is gradient"
    elif optimizer.method == "ga":
        yield _set("optimizer", optimizer, ["starts"]), "the optimizer is ga"
        if optimizer.literal:
            yield _set("optimizer", optimizer, ["warm_start"]), "the literal GA starts at random"
    if study.objective.cvar is None:
        yield _set("objective", study.objective, ["cvar_weight"]), "there is no objective.cvar"
    if not study.analysis.information:
        yield _set("analysis", study.analysis, ["scenarios"]), "analysis.information is off"
    if not study.policy.path:
        keys = [key for key in _set("policy", study.policy) if key != "policy.levers"]
        yield keys, "there is no policy.path"
    if study.vaccines:
        yield _set("vaccine", study.vaccine, CourseSettings.model_fields), "`vaccines` is set"
    for name, table in (("truth", study.backtest.truth), ("others", study.backtest.others)):
        if not table.path:
            yield _set(f"backtest.{name}", table), f"there is no backtest.{name}.path"
    if sum(bool(each.weight) for each in study.ensemble.values()) < 2:
        yield (
            _set("backtest", study.backtest, ["learn_weights"]),
            "there is no ensemble of several members",
        )
    hub = study.forecast.hub
    if not (hub.model_id or hub.tasks.path):
        yield _set("forecast.hub", hub, ["samples"]), "there is no forecast.hub.model_id"
    elif hub.tasks.path:
        yield _set("forecast.hub", hub, ["samples"]), "the hub's tasks say how many it takes"
    if study.backend == "serial":
        yield _set("ray", study.ray), "the backend is serial"


def _of_chance(study: StudySettings) -> Unused:
    if study.dynamics == "deterministic":
        keys = [f"model.flows.{x}.cluster" for x, flow in study.model.flows.items() if flow.cluster]
        keys += _set("model", study.model, ["continuous"]) + _set(
            "inference", study.inference, ["particles"]
        )
        keys += [] if study.response else _set("scenarios", study.scenarios, ["futures"])
        yield keys, "the dynamics are deterministic"
    elif why_fitted_without_chance(study) or study.scenarios.path or study.inference.path:
        yield _set("inference", study.inference, ["particles"]), "no particle filter is run"
    else:
        of_chains = [key for key in (*_OF_CHAINS, "starts", "allow_unconverged") if key != "draws"]
        yield _set("inference", study.inference, of_chains), "a fit with chance has no chains"


def _of_response(study: StudySettings) -> Unused:
    if not study.response:
        return
    keys = [
        x
        for x in _set("budget", study.budget)
        if x.partition(".")[2] not in ("stock", "supply", "locked")
    ]
    keys += _set("analysis", study.analysis) + _set("update", study.update, ["every", "max_move"])
    keys += _set("replay", study.replay, ["every"]) + _set("vaccine", study.vaccine, ["reserve"])
    yield keys, "the decision is the campaigns of a `response`"
    tables = {
        f"baselines.{name}.campaigns": each.campaigns for name, each in study.baselines.items()
    }
    for path, table in ({"response.ordered": study.response.ordered} | tables).items():
        if table and table.path:
            yield _set(path, table, ["regions"]), "its `path` is set"
        elif table:
            yield _set(path, table, _OF_A_FILE), "it has no `path`"


def _of_labels(study: StudySettings, model: Model) -> Unused:
    known = {*model.compartments, *map(str, model.rates), *declared_parameters(study)[0]}
    known |= {*study.data.series, str(study.objective.of), str(study.model.objective)}
    for path, labels in (("model.labels", study.model.labels), ("labels", study.labels)):
        yield (
            [f"{path}.{x}" for x in labels if x not in known],
            "nothing in the study has that name",
        )
