"""The forecast of a study: each member's futures, pooled. A study without an ensemble is one member."""

from dataclasses import dataclass, field

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.errors import RunError
from raysched.forecasting.forecast import (
    BANDS,
    Forecast,
    Outlook,
    predict,
    quantiles_of,
    quantiles_of_sums,
    quantiles_of_totals,
)
from raysched.forecasting.fractions import fractions_in_forecast
from raysched.forecasting.pooling import pooled_futures
from raysched.forecasting.reproduction import reproduction_numbers
from raysched.forecasting.statistical.methods import Extrapolation
from raysched.inference.fit import Fit
from raysched.phrases import of_member
from raysched.tables import Columns, long_table, stacked


@dataclass(frozen=True)
class FittedModel:
    fit: Fit
    outlook: Outlook


Members = dict[str, FittedModel | Extrapolation]  # the first is a model


@dataclass(frozen=True)
class Drawn:
    """One member's futures, or why it has none."""

    reports: list[Floats]  # for each series, (futures, places, days)
    failure: str | None = None
    warnings: list[str] = field(default_factory=list)
    reproduction: Columns = field(default_factory=dict)


def outlook_of(members: Members) -> Outlook:
    """The series, places and days that all members forecast."""
    return next(each.outlook for each in members.values() if isinstance(each, FittedModel))


def draw_futures(members: Members, with_r: bool, context: Context) -> dict[str, Drawn]:
    """Each member's futures; and `with_r`, the reproduction number of the first. One at least must succeed."""
    calls = [(each, with_r and not at, context.seed) for at, each in enumerate(members.values())]
    with context.reporter.progress("Forecasting", len(calls)) as advance:
        drawn = dict(zip(members, context.map(_draw, calls, advance), strict=True))
    if all(each.failure for each in drawn.values()):
        name, first = next(iter(drawn.items()))
        raise RunError(of_member(name, first.failure or ""))
    return drawn


def _draw(member: FittedModel | Extrapolation, with_r: bool, seed: int) -> Drawn:
    try:
        if isinstance(member, Extrapolation):
            return Drawn(member.futures(generator(seed, member.method)))
        predicted = predict(member.fit, member.outlook, generator(seed, "forecast"))
    except RunError as error:
        return Drawn([], str(error))
    futures = predicted.joint, predicted.values, predicted.steps
    reproduction = reproduction_numbers(*futures) if with_r else {}
    warnings = predicted.warnings + fractions_in_forecast(*futures, member.fit.day or 0)
    return Drawn(predicted.reports, None, warnings, reproduction)


def pool_of(drawn: dict[str, Drawn], weights: dict[str, float], seed: int) -> list[Floats]:
    """For each series, the pooled futures of the members that have some."""
    futures = {name: each.reports for name, each in drawn.items() if not each.failure}
    return pooled_futures(futures, weights, generator(seed, "pool"))


def forecast_together(
    members: Members, weights: dict[str, float], samples: int, context: Context
) -> Forecast:
    drawn, outlook = draw_futures(members, True, context), outlook_of(members)
    reports = pool_of(drawn, weights, context.seed)
    totals = {x: _totals(outlook, y.reports) for x, y in drawn.items() if x and not y.failure}
    return Forecast(
        quantiles=quantiles_of(outlook, reports),
        reproduction=next(iter(drawn.values())).reproduction,
        sums=quantiles_of_sums(outlook, reports),
        totals=quantiles_of_totals(outlook, reports),
        warnings=[of_member(name, text) for name, each in drawn.items() for text in each.warnings],
        samples=[each[np.arange(samples) % len(each)] for each in reports] if samples else [],
        members=stacked(totals, "member") if totals else {},
        left_out={name: each.failure for name, each in drawn.items() if each.failure},
        chances=outlook.chances(reports),
    )


def _totals(outlook: Outlook, reports: list[Floats]) -> Columns:
    """The `BANDS` of each series' sum over its places, by day."""
    tables = {}
    for coming, drawn in zip(outlook.coming, reports, strict=True):
        bands = np.quantile(drawn.sum(axis=1), list(BANDS.values()), axis=0, method="inverted_cdf")
        by_name = dict(zip(BANDS, bands, strict=True))
        tables[coming.series.name] = long_table(by_name, day=np.unique(coming.days))
    return stacked(tables, "series")
