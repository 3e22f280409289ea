"""The posterior predictive distribution of the reports to come."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from raysched.arrays import Floats
from raysched.errors import RunError
from raysched.forecasting.events import Questions
from raysched.forecasting.reports import Reports
from raysched.forecasting.seasons import Seasons, with_future
from raysched.inference.fit import MOST_DROPPED, Fit, dropped
from raysched.inference.mcmc.effort import seconds_of_a_gradient
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.ode_fit import rough_steps
from raysched.kernel.negatives import has_valid_start
from raysched.model.chance import draw_luck
from raysched.model.dynamics import FUTURE, OWN_LUCK
from raysched.model.strata import sums_of_places
from raysched.model.variables import Layout
from raysched.tables import Columns, long_table, stacked

# Those of the forecast hubs.
QUANTILES = np.array([0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99])
BANDS = {"q05": 0.05, "median": 0.5, "q95": 0.95}
MAX_SAMPLES = 500  # whole futures that can be published
_MOST_FUTURES, _FEWEST_FUTURES, _VALUES = 4000, 500, 5_000_000
_SECONDS = 12  # of work, as `inference.mcmc.effort` counts it


@dataclass(frozen=True)
class Outlook:
    """What to forecast. The observations of `joint` are the series of `coming`."""

    joint: JointModel
    coming: tuple[Reports, ...]
    seasons: Seasons | None = None
    questions: Questions | None = None

    def chances(self, reports: list[Floats]) -> Columns:
        """The answers to any questions, from each series' futures."""
        regions = self.joint.dynamics.strata.regions
        return self.questions.chances(self.coming, reports, regions) if self.questions else {}


@dataclass(frozen=True)
class Forecast:
    quantiles: Columns  # series, region, day, quantile, value
    reproduction: Columns  # R by region and day, where the model has one
    sums: Columns  # with groups: the quantiles of each region and group
    totals: Columns  # the `BANDS` of each whole region's reports, added up to each day
    warnings: list[str] = field(default_factory=list)
    samples: list[Floats] = field(default_factory=list)  # for each series, (futures, places, days)
    members: Columns = field(
        default_factory=dict
    )  # of an ensemble: the `BANDS` of each one's totals
    left_out: dict[str, str] = field(default_factory=dict)  # why, for each member that failed
    chances: Columns = field(default_factory=dict)  # of events


@dataclass(frozen=True)
class Predicted:
    joint: JointModel  # the outlook's, with what the futures carry from the fit
    values: Floats  # of each future, in its layout
    steps: int  # of the solver, a day
    reports: list[Floats]  # for each series, (futures, places, days)
    warnings: list[str]


def count_of_futures(coming: Sequence[Reports], affordable: float = np.inf) -> int:
    """How many futures of these reports to draw, if there is time for only so many."""
    reports = sum(len(each.series.value) for each in coming)
    return int(np.clip(min(_VALUES / reports, affordable), _FEWEST_FUTURES, _MOST_FUTURES))


def futures_of(fit: Fit, outlook: Outlook, rng: np.random.Generator) -> tuple[JointModel, Floats]:
    """The model of the futures, and draws in its layout, each with a future of its own."""
    joint = outlook.joint.going_on_from(fit.layout)
    # A future costs about as much as a gradient; or far less, if it starts where the data end.
    affordable = np.inf if joint.carried.size else _SECONDS / seconds_of_a_gradient(joint, 1)
    count = count_of_futures(outlook.coming, affordable)
    some = fit.draws[np.resize(rng.permutation(len(fit.draws)), count)]
    fit = replace(fit, draws=some, held_out=some[:0])
    fit = with_future(fit, joint.dynamics.paths, outlook.seasons, joint.observations.last_day, rng)
    future = np.arange(count) % max(joint.dynamics.futures, 1) + 1
    luck = draw_luck(count, rng) if joint.carried.size else np.zeros(count)
    columns = (fit.layout + Layout((FUTURE, OWN_LUCK))).columns_of(joint.layout)
    return joint, np.column_stack([fit.draws, 1.0 * future, luck])[:, columns]


def predict(fit: Fit, outlook: Outlook, rng: np.random.Generator) -> Predicted:
    """The rare futures that have no finite solution, or no valid start, are left out."""
    joint, values = futures_of(fit, outlook, rng)
    means = joint.predict(values, steps := 2 * rough_steps(joint, values[:16]))
    is_solved, warnings = np.isfinite(means).all(axis=1), []
    is_solved &= has_valid_start(joint.dynamics, joint.layout, values)
    if (lost := np.mean(~is_solved)) > MOST_DROPPED:
        raise RunError(
            f"the model has no finite solution in {lost:.1%} of the futures, or a negative start. "
            "Forecast fewer periods, or bound its rates and its initial state with tighter priors."
        )
    if lost:
        warnings.append(dropped(int((~is_solved).sum()), len(values), "forecast"))
    values, means = values[is_solved], means[is_solved]
    replicates = joint.observations.replicate(joint.layout, values, means, rng)
    by_series = zip(outlook.coming, joint.observations.by_series(replicates), strict=True)
    reports = [drawn.reshape(len(drawn), len(coming.regions), -1) for coming, drawn in by_series]
    return Predicted(joint, values, steps, reports, warnings)


def quantiles_of(outlook: Outlook, reports: list[Floats]) -> Columns:
    """The quantiles of the reports in each place, and of their total."""
    regions, tables = outlook.joint.dynamics.strata.regions, {}
    for coming, drawn in zip(outlook.coming, reports, strict=True):
        tables[coming.series.name] = _quantiles(coming, *coming.with_total(drawn, regions))
    return stacked(tables, "series")


def quantiles_of_sums(outlook: Outlook, reports: list[Floats]) -> Columns:
    """The quantiles of each region and each group, for the series that are by both."""
    regions, tables = outlook.joint.dynamics.strata.regions, {}
    for coming, drawn in zip(outlook.coming, reports, strict=True):
        names, members = sums_of_places(coming.series.labels(regions), regions)
        if names and coming.places:
            tables[coming.series.name] = _quantiles(coming, names, members @ drawn)
    return stacked(tables, "series") if tables else {}


def quantiles_of_totals(outlook: Outlook, reports: list[Floats]) -> Columns:
    """The bands of the sum of all reports up to each day, in each whole region.

    A prevalence is not added up.
    """
    regions, tables = outlook.joint.dynamics.strata.regions, {}
    for coming, drawn in zip(outlook.coming, reports, strict=True):
        names, members = coming.whole_regions(regions)
        so_far = members @ (drawn if coming.series.begin is None else drawn.cumsum(axis=-1))
        values = np.quantile(so_far, list(BANDS.values()), axis=0, method="inverted_cdf")
        bands = dict(zip(BANDS, values, strict=True))
        tables[coming.series.name] = long_table(bands, region=names, day=np.unique(coming.days))
    return stacked(tables, "series")


def _quantiles(coming: Reports, places: list[str], reports: Floats) -> Columns:
    quantiles = np.moveaxis(np.quantile(reports, QUANTILES, axis=0, method="inverted_cdf"), 0, -1)
    days = np.unique(coming.days)
    return long_table({"value": quantiles}, region=places, day=days, quantile=QUANTILES)
