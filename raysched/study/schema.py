"""Every setting of a study, with its type, its range and its default."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from raysched.cluster.options import RayOptions
from raysched.data.options import CountOptions, MobilityOptions, Names, Settings, TableOptions
from raysched.errors import InputError, unknown
from raysched.inference.options import InferenceOptions
from raysched.planning.options import AnalysisOptions, OptimizerOptions, SolverOptions
from raysched.scenarios.options import ScenarioOptions

FORMAT = 1
MAX_DAYS = 3660
MAX_REGIONS = 1000

Day = int | str  # counted from day 0, or a date
Formula = float | str
Amount = Annotated[float, Field(ge=0, le=1e13)]
Positive = Annotated[float, Field(gt=0, le=1e13)]
Share = Annotated[float, Field(ge=0, le=1)]


class ParameterTable(TableOptions):
    on: Day | None = None  # the date to take, from a table with dates


class ParameterOptions(Settings):
    value: Formula | dict[str, float] | None = None
    prior: str | None = None
    table: ParameterTable | None = None
    regional: bool = False
    changes: Names = []


def _parameter(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    return {"prior" if isinstance(value, str) and "(" in value else "value": value}


Parameters = dict[str, Annotated[ParameterOptions, BeforeValidator(_parameter)]]


class FlowOptions(Settings):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: Formula


class VaccinationOptions(Settings):
    source: str = Field(alias="from")
    target: str | None = Field(None, alias="to")


class ModelOptions(Settings):
    compartments: Names
    parameters: Parameters = {}
    flows: dict[str, FlowOptions] = {}
    derivatives: dict[str, Formula] = {}
    vaccination: VaccinationOptions | None = None
    initial: dict[str, Formula] = {}
    objective: str | None = None


class RegionOptions(TableOptions):
    population: dict[str, Positive] = {}


class StudyMobility(MobilityOptions):
    between: Amount = 0
    unlinked: list[Names] = []
    matrix: dict[str, dict[str, Amount]] = {}


class OnsetOptions(Settings):
    values: dict[str, Annotated[list[float], Field(min_length=1, max_length=1000)]] = {}
    nominal: dict[str, float] = {}
    steepness: float = Field(default=0.6, gt=0)


class SeriesOptions(CountOptions):
    observes: str
    noise: Literal["negative_binomial", "poisson", "normal", "lognormal"] = "negative_binomial"
    share: Formula = 1.0
    overdispersion: Formula | None = None
    sd: Formula | None = None
    sigma: Formula | None = None
    weekday: bool = False
    times: list[float | str] = []
    values: list[float | None] | dict[str, list[float | None]] = []


class SimulateOptions(Settings):
    parameters: dict[str, float]
    times: Annotated[list[Annotated[float, Field(ge=0, le=MAX_DAYS)]], Field(min_length=1)]
    sd: Positive


class DataOptions(Settings):
    series: dict[str, SeriesOptions] = {}
    simulate: SimulateOptions | None = None
    population: Positive | None = None
    last: Day | None = None


class VaccineOptions(Settings):
    efficacy: Share = 1.0
    reach: Literal["susceptible", "everyone"] = "everyone"


class LockedOptions(TableOptions):
    last: Day


class BudgetOptions(Settings):
    first: Day | None = None
    last: Day | None = None
    daily: Amount | None = None
    daily_table: TableOptions | None = None
    supply: TableOptions | None = None
    stock: Amount | None = None
    cap: Amount | dict[str, Amount] | None = None
    cap_share: Share | None = None
    cap_table: TableOptions | None = None
    uptake: Share | dict[str, Share] | None = None
    floor: Share = 0
    vial: int = Field(default=1, ge=1, le=10**9)
    weekly: bool = False
    locked: LockedOptions | None = None


class ObjectiveOptions(Settings):
    of: str | None = None
    measure: Literal["peak", "total", "excess"] = "peak"
    first: Day = 0
    regional: bool = False
    capacity: Amount | dict[str, Amount] | None = None
    capacity_share: Share | None = None
    cvar: Annotated[float, Field(ge=0, lt=1)] | None = None
    cvar_weight: Share = 1.0


class PolicyOptions(TableOptions):
    clip: bool = False  # leave out doses on other days than the study's


class Study(Settings):
    format: int = FORMAT
    name: str = "study"
    out: str | None = None
    data_dir: str | None = None
    data_help: str | None = None  # said when a file is missing
    seed: int = Field(default=0, ge=0)
    backend: Literal["ray", "serial"] = "ray"
    ray: RayOptions = Field(default_factory=RayOptions)
    model: ModelOptions
    parameters: Parameters = {}
    initial: dict[str, Formula] = {}
    start: str | None = None
    days: int = Field(default=120, ge=1, le=MAX_DAYS)
    regions: RegionOptions = Field(default_factory=RegionOptions)
    mobility: StudyMobility = Field(default_factory=StudyMobility)
    onsets: OnsetOptions = Field(default_factory=OnsetOptions)
    data: DataOptions = Field(default_factory=DataOptions)
    inference: InferenceOptions = Field(default_factory=InferenceOptions)
    scenarios: ScenarioOptions = Field(default_factory=ScenarioOptions)
    vaccine: VaccineOptions = Field(default_factory=VaccineOptions)
    budget: BudgetOptions = Field(default_factory=BudgetOptions)
    objective: ObjectiveOptions = Field(default_factory=ObjectiveOptions)
    solver: SolverOptions = Field(default_factory=SolverOptions)
    optimizer: OptimizerOptions = Field(default_factory=OptimizerOptions)
    policy: PolicyOptions = Field(default_factory=PolicyOptions)
    analysis: AnalysisOptions = Field(default_factory=AnalysisOptions)

    @property
    def folder(self) -> Path:
        return Path(self.out) if self.out else Path("runs", Path(self.name).name)


def validate(kind: type[BaseModel], settings: Mapping[str, Any]) -> Any:
    """`settings` as a `kind`, or one error that names the first wrong key."""
    try:
        return kind.model_validate(settings)
    except ValidationError as failure:
        errors = failure.errors()
    # A mistyped key also leaves its right form missing; the typing is the cause.
    error = next((e for e in errors if e["type"] == "extra_forbidden"), errors[0])
    key, keys = _follow(kind, settings, error["loc"])
    if error["type"] == "extra_forbidden":
        if str(key[-1]).endswith(")"):
            raise InputError("inside { }, put quotes around a value that has a comma.", key[:-1])
        raise InputError(
            unknown("key", key[-1], [*keys, *["experiment"] * (kind is Study and len(key) == 1)]),
            key,
        )
    if error["type"] == "missing":
        raise InputError("this is required.", (*key, error["loc"][-1]))
    # A setting with several forms fails once for each.
    forms = [e for e in errors if _follow(kind, settings, e["loc"])[0][: len(key)] == key]
    near = [e for e in forms if not e["type"].endswith("_type")] or forms
    key, found = _follow(kind, settings, near[0]["loc"])[0], near[0]["input"]
    wanted = dict.fromkeys(
        "a group of keys"
        if e["type"] == "model_type"
        else e["msg"].removeprefix("Input should be ").split(", unable")[0]
        for e in near
        if e["input"] is found
    )
    raise InputError(f"expected {' or '.join(wanted)}, but found {repr(found)[:80]}.", key)


def _follow(kind: Any, settings: Any, location: tuple) -> tuple[tuple, list[str]]:
    """The part of pydantic's location that is in the settings, and the keys allowed at its end."""
    key, keys = [], []
    for part in location:
        inside = isinstance(settings, list) and isinstance(part, int)
        if inside or (isinstance(settings, Mapping) and part in settings):
            key.append(part)
            settings = settings[part]
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                fields = {field.alias or name: field for name, field in kind.model_fields.items()}
                keys, kind = list(fields), fields[part].annotation if part in fields else None
                # The keys of a mapping are the user's own: its group is entered one step later.
                kind = [_group(kind)] if getattr(kind, "__origin__", None) is dict else _group(kind)
            elif isinstance(kind, list):
                kind = kind[0]
    return tuple(key), keys


def _group(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_group, get_args(annotation))), None)
