"""Every setting of a study, with its type, its range and its default."""

from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    StrictStr,
    Tag,
    model_validator,
)

from raysched.cluster.options import RayOptions
from raysched.data.options import (
    ContactOptions,
    CountOptions,
    FileOptions,
    MobilityOptions,
    TableOptions,
)
from raysched.forecasting.forecast import MAX_SAMPLES
from raysched.forecasting.statistical.methods import STATISTICAL
from raysched.inference.options import InferenceOptions
from raysched.inference.posterior.noise import NOISES
from raysched.kernel.doses.dosing import Reach
from raysched.kernel.solver.measures import MEASURES
from raysched.model.strata import ALL_REGIONS
from raysched.planning.options import AnalysisOptions, OptimizerOptions, SolverOptions
from raysched.planning.search.optimizers import OPTIMIZERS
from raysched.scenarios.options import ReductionOptions
from raysched.settings import Names, Settings, listed, one_of

FORMAT = 1
MAX_DAYS = 3660
MAX_REGIONS = 1000
MAX_GROUPS, MAX_STRATA = 131, 10_000
MAX_UNKNOWNS = 2000  # besides the paths of drift
MAX_PATH_VALUES = 10_000

Day = int | str  # counted from day 0, or a date
Formula = float | str
Amount = Annotated[float, Field(ge=0, le=1e13)]
Positive = Annotated[float, Field(gt=0, le=1e13)]
Share = Annotated[float, Field(ge=0, le=1)]
Number = TypeVar("Number")
# By region or by group, or by one and then the other.
ByStratum = dict[str, Number | dict[str, Number]]
Axes = Annotated[list[Literal["region", "group"]], BeforeValidator(listed)]


class ParameterTable(TableOptions):
    absent: Literal["missing", "zero"] = "missing"
    on: Day | None = None  # the date to take, from a table with dates
    additive: bool = False  # the values are numbers of people, and not rates or shares


class AmountTable(TableOptions):
    """Doses by day."""

    cumulative: bool = False
    period: Annotated[int, Field(ge=1, le=366)] | Literal["month"] | None = (
        None  # that a row covers
    )
    dated: Literal["end", "start"] = "end"
    values: Names = []  # in place of `value`: a column for each dose number


class DoseTable(AmountTable):
    """Doses by day and by column of a plan."""

    vaccine: str | None = None
    dose_number: str | None = None


def _form_of_schedule(value: object) -> str:
    is_table = isinstance(value, TableOptions) or (isinstance(value, dict) and "path" in value)
    return "(table)" if is_table else "(days)"


Schedule = Annotated[
    Annotated[dict[str, Formula | ByStratum[float]], Tag("(days)")]
    | Annotated[TableOptions, Tag("(table)")],
    Discriminator(_form_of_schedule),
]


class ForecastTable(TableOptions):
    """Forecasts of a covariate."""

    as_of: str | None = None  # the column with the day on which each was issued
    scenario: str | None = None  # the column that tells the members of an ensemble apart


def _form_of_future(value: object) -> str:
    return "(table)" if isinstance(value, dict | ForecastTable) else "(rule)"


class CovariateSettings(TableOptions):
    future: Annotated[
        Annotated[Literal["season", "recent"] | None, Tag("(rule)")]
        | Annotated[ForecastTable, Tag("(table)")],
        Discriminator(_form_of_future),
    ] = None


class DriftPart(Settings):
    """The priors of one path."""

    size: Formula = "normal(0, 0.2, low=0)"
    persistence: Formula = "beta(2, 2)"


def _switchable(value: object) -> object:
    """Expand a switch into a group of settings.

    `true` stands for a group of settings at their defaults, and `false` for none.
    """
    if isinstance(value, bool):
        return {} if value else None
    return value


class DriftSettings(Settings):
    step: int = Field(default=7, ge=1, le=MAX_DAYS)
    common: DriftPart | None = Field(default_factory=DriftPart)
    local: DriftPart | None = Field(default_factory=DriftPart)
    group: DriftPart | None = None
    seasons: bool = False  # the future of the common path may follow earlier years' counts

    @model_validator(mode="before")
    @classmethod
    def _parts(cls, value: object) -> object:
        if not isinstance(value, dict):
            return value
        return value | {key: _switchable(value[key]) for key in value.keys() - {"step", "seasons"}}


class ParameterSettings(Settings):
    value: Formula | ByStratum[float] | None = None
    prior: str | None = None
    table: ParameterTable | None = None
    regional: bool = False
    by: Axes = []
    changes: Names = []
    schedule: Schedule = {}
    covariate: CovariateSettings | None = None
    pooled: bool | StrictStr = False  # or the prior of the spread
    drift: Annotated[
        Annotated[bool, Tag("(switch)")] | Annotated[DriftSettings, Tag("(settings)")],
        Discriminator(lambda value: "(switch)" if isinstance(value, bool) else "(settings)"),
    ] = False


def _parameter(value: object) -> object:
    """A number or a prior may stand alone, and `changes` with values is a schedule."""
    if not isinstance(value, dict):
        return {"prior" if isinstance(value, str) and "(" in value else "value": value}
    if isinstance(value.get("changes"), dict) and "schedule" not in value:
        return value | {"changes": [], "schedule": value["changes"]}
    return value


Parameters = dict[str, Annotated[ParameterSettings, BeforeValidator(_parameter)]]


class FlowSettings(Settings):
    source: str | None = Field(None, alias="from")
    target: str | None = Field(None, alias="to")
    rate: Formula
    cluster: Formula | None = None  # with chance: the mean size of the cluster that a person is in


class VaccinationSettings(Settings):
    source: str = Field(alias="from")
    target: str | None = Field(None, alias="to")


class DoseFlowSettings(VaccinationSettings):
    dose: int = Field(default=1, ge=1, le=10)
    vaccine: str | None = None


Vaccination = Annotated[
    Annotated[VaccinationSettings, Tag("(one)")] | Annotated[list[DoseFlowSettings], Tag("(list)")],
    Discriminator(lambda value: "(list)" if isinstance(value, list) else "(one)"),
]


class LabelSettings(Settings):
    """What the report calls a compartment, a flow, a parameter or a series."""

    name: str = Field(min_length=1, max_length=80)
    unit: str | None = Field(default=None, max_length=40)


def _label(value: object) -> object:
    return value if isinstance(value, dict) else {"name": value}


Labels = dict[str, Annotated[LabelSettings, BeforeValidator(_label)]]


class ModelSettings(Settings):
    compartments: Names
    parameters: Parameters = {}
    flows: dict[str, FlowSettings] = {}
    derivatives: dict[str, Formula] = {}
    vaccination: Vaccination | None = None
    infections: Names = []
    dead: Names = []
    continuous: Names | None = None  # with chance: the compartments that do not hold whole people
    initial: dict[str, Formula] = {}
    objective: str | None = None
    labels: Labels = {}


class AliasTable(FileOptions):
    """A row has the names of one region. Without a `path`, this is the table of populations."""

    columns: Names = []  # those that hold names; by default all
    region: str | None = None  # the one whose names the study takes, in place of its populations'


def _form_of_aliases(value: object) -> str:
    is_table = isinstance(value, dict) and ("path" in value or "columns" in value)
    return "(table)" if is_table or isinstance(value, AliasTable) else "(names)"


class RegionSettings(TableOptions):
    aliases: Annotated[
        Annotated[dict[str, Names], Tag("(names)")] | Annotated[AliasTable, Tag("(table)")],
        Discriminator(_form_of_aliases),
    ] = {}
    population: ByStratum[Positive] = {}
    groups: Names = []  # the study's, if they are not those of the populations
    # In degrees: a column of the table, or a value for each region.
    latitude: str | dict[str, float] | None = None
    longitude: str | dict[str, float] | None = None
    absent: Literal["missing", "zero"] = "missing"


class GravitySettings(Settings):
    share: Share = 0.01  # of each region's people, who are in other regions
    power: float = Field(default=2.0, ge=0, le=10)  # of the distance


class MobilitySettings(MobilityOptions):
    gravity: GravitySettings | None = None
    between: Amount = 0
    unlinked: list[Names] = []
    matrix: dict[str, dict[str, Amount]] = {}

    @model_validator(mode="before")
    @classmethod
    def _gravity(cls, value: object) -> object:
        if isinstance(value, dict) and "gravity" in value:
            return value | {"gravity": _switchable(value["gravity"])}
        return value


class ContactSettings(ContactOptions):
    matrix: dict[str, dict[str, Amount]] = {}


class OnsetSettings(Settings):
    values: dict[str, Annotated[list[float], Field(min_length=1, max_length=1000)]] = {}
    nominal: dict[str, float] = {}
    steepness: float = Field(default=0.6, gt=0)


class SeriesSettings(CountOptions):
    observes: str
    noise: Annotated[str, one_of(NOISES)] = "negative_binomial"
    share: Formula = 1.0
    overdispersion: Formula | None = None
    sd: Formula | None = None
    sigma: Formula | None = None
    weekday: bool = False
    delay: Formula | list[Amount] | None = None
    complete: (
        Literal["auto"]
        | Annotated[list[Annotated[float, Field(gt=0, le=1)]], BeforeValidator(listed)]
    ) = "auto"
    times: list[float | str] = []
    values: list[float | None] | ByStratum[list[float | None]] = []


class SimulateSettings(Settings):
    parameters: dict[str, float]
    times: Annotated[list[Annotated[float, Field(ge=0, le=MAX_DAYS)]], Field(min_length=1)]
    sd: Positive


class DataSettings(Settings):
    series: dict[str, SeriesSettings] = {}
    simulate: SimulateSettings | None = None
    population: Positive | None = None
    last: Day | None = None


class InferenceSettings(InferenceOptions, FileOptions):
    """A `path` gives draws from elsewhere, in place of inference."""

    allow_unconverged: bool = False


class ScenarioSettings(ReductionOptions, FileOptions):
    """A `path` gives a finished set, in place of inference and reduction."""

    # With chance: the fewest, each with its own luck.
    futures: int = Field(default=8192, ge=1, le=1 << 16)


class OptimizerSettings(OptimizerOptions):
    method: Annotated[str, one_of(OPTIMIZERS)] = "hybrid"


# A text is a prior, or the name of a parameter.
Efficacy = Annotated[Share | ByStratum[Share] | StrictStr, Field(union_mode="left_to_right")]
Days = Annotated[int, Field(ge=0, le=MAX_DAYS)]


class CourseSettings(Settings):
    """A list has an entry for each dose; or for `interval`, for each dose after the first."""

    efficacy: Efficacy | Annotated[list[Efficacy], Field(min_length=1, max_length=10)] = Field(
        default=1.0, union_mode="left_to_right"
    )
    doses: Annotated[int, Field(ge=1, le=10)] | None = None
    interval: Days | list[Days | None] | list[list[Days | None]] = []
    delay: Days | list[Days] = 0
    groups: Names = []
    reserve: bool = False


class VaccineSettings(CourseSettings):
    reach: Reach = "everyone"
    campaigns: Annotated[Names, Field(max_length=20)] = []  # the days on which new ones begin


class ProductSettings(CourseSettings):
    supply: AmountTable | None = None
    stock: Amount | None = None


class LeverSettings(Settings):
    low: float | ByStratum[float] = 0.0
    high: float | ByStratum[float]
    by: Axes = ["region"]
    cost: Positive | ByStratum[Positive] = 1.0  # of a change by 1, for a day
    per: Literal["person", "place"] = "person"
    budget: Annotated[float, Field(ge=0)] | None = None
    daily: Annotated[float, Field(ge=0)] | None = None


class CampaignSettings(Settings):
    """One campaign. It needs one of the two days; all else is by default as `response` says."""

    ordered: Day | None = None
    first: Day | None = None  # of its doses
    rounds: Annotated[int, Field(ge=1, le=10)] | None = None
    doses: Positive | None = None  # in all rounds together


def _campaign(value: object) -> object:
    return value if isinstance(value, dict | CampaignSettings) else {"ordered": value}


class CampaignTable(FileOptions):
    """Campaigns: a table with a `region` and the keys of `CampaignSettings` as columns, or else `regions`."""

    regions: dict[str, Annotated[CampaignSettings, BeforeValidator(_campaign)]] = {}


class ResponseSettings(Settings):
    first: Day
    last: Day
    every: int = Field(default=7, ge=1, le=MAX_DAYS)
    watch: str | None = None
    lead: Days
    duration: int = Field(ge=1, le=MAX_DAYS)
    coverage: Share | ByStratum[Share]
    wastage: float = Field(default=0.0, ge=0, lt=1)
    starts: Annotated[int, Field(ge=1)] | None = None
    teams: Annotated[int, Field(ge=1)] | None = None
    rounds: Annotated[int, Field(ge=1, le=10)] | None = None
    unreachable: Names = []
    stock_value: Amount = 0  # of 1,000 doses that are left, in the objective's units
    ordered: CampaignTable = Field(default_factory=CampaignTable)


class BaselineSettings(Settings):
    priority: list[Names] = []
    wait: Days | None = None  # with later doses, after the soonest day; by default the best
    doses: DoseTable | None = None
    threshold: Amount | None = None  # with a response, like the next: reports in 100,000 people
    campaigns: CampaignTable | None = None


class LockedSettings(DoseTable):
    last: Day | None = None  # an update and a replay set it themselves
    strict: bool = True  # whether doses that contradict the limits are refused


class BudgetSettings(Settings):
    first: Day | None = None
    last: Day | None = None
    daily: Amount | None = None
    daily_table: AmountTable | None = None
    supply: AmountTable | None = None
    stock: Amount | None = None
    cap: Amount | dict[str, Amount] | None = None
    cap_share: Share | None = None
    cap_table: TableOptions | None = None
    uptake: Share | ByStratum[Share] | None = None
    floor: Share = 0
    vial: int = Field(default=1, ge=1, le=10**9)
    weekly: bool = False
    locked: LockedSettings | None = None

    @property
    def limits_doses(self) -> bool:
        return bool(self.changed(["daily", "daily_table", "supply", "stock"]))


class ObjectiveSettings(Settings):
    of: str | None = None
    measure: Annotated[str, one_of(MEASURES)] = "peak"
    first: Day = 0
    regional: bool = False
    capacity: Amount | dict[str, Amount] | None = None
    capacity_share: Share | None = None
    cvar: Annotated[float, Field(ge=0, lt=1)] | None = None
    cvar_weight: Share = 1.0


class PolicySettings(DoseTable):
    clip: bool = False  # leave out doses on other days than the study's
    levers: FileOptions = Field(default_factory=FileOptions)


class HubTasks(Settings):
    path: str | None = None  # of a hub's tasks.json


class PeakTargets(Settings):
    """A hub's targets for the highest count of a season, and for its date."""

    size: str | None = None
    week: str | None = None


class HubSettings(Settings):
    """How a forecast hub calls what the study has, and what it is sent."""

    targets: dict[str, str] = {}  # by series
    locations: str | None = None  # the column of codes in the table of regions
    total: str = ALL_REGIONS
    model_id: str | None = None  # as in "team-model"; with it, a submission is written
    tasks: HubTasks = Field(default_factory=HubTasks)
    samples: int = Field(default=100, ge=0, le=MAX_SAMPLES)  # without `tasks`
    peak: dict[str, PeakTargets] = {}  # by series


class ForecastSettings(Settings):
    periods: int = Field(default=4, ge=1, le=MAX_DAYS)
    # Of cases so far, for which the chance of reaching them is given.
    thresholds: Annotated[
        list[Annotated[int, Field(ge=2)]], BeforeValidator(listed), Field(max_length=10)
    ] = [10, 100]
    quiet_days: int = Field(default=28, ge=1, le=MAX_DAYS)  # without a case, after which it is over
    hub: HubSettings = Field(default_factory=HubSettings)


class OthersSettings(FileOptions):
    """A table of others' forecasts."""

    offset: int = 0  # days from an origin to the reference date that goes with it


class BacktestSettings(Settings):
    first: Day | None = None
    last: Day | None = None
    every: int = Field(default=7, ge=1)
    inference: Literal["auto", "laplace", "ode"] = "laplace"
    scale: Literal["log", "linear"] = "log"
    learn_weights: bool = False  # of an ensemble's members, from the days before each forecast
    truth: FileOptions = Field(default_factory=FileOptions)
    others: OthersSettings = Field(default_factory=OthersSettings)


class UpdateSettings(Settings):
    every: int = Field(default=7, ge=1, le=MAX_DAYS)
    lag: Days = 0
    doses: DoseTable | None = None
    max_move: Annotated[float, Field(ge=0, le=1)] | None = None


class ReplaySettings(Settings):
    every: int = Field(default=7, ge=1, le=MAX_DAYS)
    inference: Literal["auto", "laplace", "ode"] = "laplace"
    doses: DoseTable | None = None


class MemberSettings(Settings):
    """A member of an ensemble. Its further keys are changes to the study, which `members` checks."""

    model_config = ConfigDict(extra="allow")

    weight: Amount = 1.0  # 0 leaves the member out
    method: Annotated[str, one_of(("model", *STATISTICAL))] = "model"


class StudySettings(Settings):
    format: int = FORMAT
    name: str = "study"
    out: str | None = None
    data_dir: str | None = None
    data_help: str | None = None  # said when a file is missing
    seed: int = Field(default=0, ge=0)
    backend: Literal["ray", "serial"] = "ray"
    ray: RayOptions = Field(default_factory=RayOptions)
    dynamics: Literal["deterministic", "stochastic"] = "deterministic"
    model: ModelSettings
    parameters: Parameters = {}
    initial: dict[str, Formula] = {}
    labels: Labels = {}
    start: str | None = None
    days: int = Field(default=120, ge=1, le=MAX_DAYS)
    regions: RegionSettings = Field(default_factory=RegionSettings)
    mobility: MobilitySettings = Field(default_factory=MobilitySettings)
    contacts: ContactSettings = Field(default_factory=ContactSettings)
    onsets: OnsetSettings = Field(default_factory=OnsetSettings)
    data: DataSettings = Field(default_factory=DataSettings)
    inference: InferenceSettings = Field(default_factory=InferenceSettings)
    scenarios: ScenarioSettings = Field(default_factory=ScenarioSettings)
    vaccine: VaccineSettings = Field(default_factory=VaccineSettings)
    vaccines: dict[str, ProductSettings] = {}
    levers: dict[str, LeverSettings] = {}
    baselines: dict[str, BaselineSettings] = {}
    budget: BudgetSettings = Field(default_factory=BudgetSettings)
    response: ResponseSettings | None = None
    objective: ObjectiveSettings = Field(default_factory=ObjectiveSettings)
    solver: SolverOptions = Field(default_factory=SolverOptions)
    optimizer: OptimizerSettings = Field(default_factory=OptimizerSettings)
    policy: PolicySettings = Field(default_factory=PolicySettings)
    analysis: AnalysisOptions = Field(default_factory=AnalysisOptions)
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    backtest: BacktestSettings = Field(default_factory=BacktestSettings)
    update: UpdateSettings = Field(default_factory=UpdateSettings)
    replay: ReplaySettings = Field(default_factory=ReplaySettings)
    ensemble: dict[str, MemberSettings] = {}

    @property
    def folder(self) -> Path:
        return Path(self.out) if self.out else Path("runs", Path(self.name).name)

    def folder_for(self, command: str) -> Path:
        """The folder of a command.

        A replay has a plan.csv of its own, so by default it keeps out of the run's folder.
        """
        return (
            Path(f"{self.folder}-replay") if command == "replay" and not self.out else self.folder
        )
