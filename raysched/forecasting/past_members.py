"""The forecasts that an ensemble's members made on past days: their pool, and the weights that they earn."""

from collections.abc import Mapping

import numpy as np

from raysched.forecasting.backtest import PastForecast
from raysched.forecasting.pooling import learn_weights, pooled_quantiles, shares_of
from raysched.forecasting.reports import scored_tasks
from raysched.forecasting.scores import observed_for, tasks_of
from raysched.phrases import left_out, of_member
from raysched.tables import Columns, stacked

ByMember = Mapping[str, PastForecast]  # on one day


def pooled(members: ByMember, weights: Mapping[str, float]) -> PastForecast:
    """One day's forecast of all members together, without those that failed."""
    made = {name: each for name, each in members.items() if each.quantiles}
    if len(members) == 1 or not made:
        return next(iter(members.values()))
    first = next(iter(made.values()))
    values = pooled_quantiles({x: tasks_of(y.quantiles)[1] for x, y in made.items()}, weights)
    warnings = [of_member(name, text) for name, each in made.items() for text in each.warnings]
    warnings += [
        left_out(x, "forecast", y.failure or "") for x, y in members.items() if x not in made
    ]
    is_converged = all(each.converged and not each.failure for each in made.values())
    quantiles = first.quantiles | {"value": values.ravel()}
    if chances := first.chances:
        each_chance = [each.chances["chance"] for each in made.values()]
        chances = chances | {"chance": np.average(each_chance, 0, [weights[name] for name in made])}
    return PastForecast(quantiles, first.baseline, None, warnings, is_converged, chances)


def weights_from(
    past: Mapping[int, ByMember], reported: Columns, given: Mapping[str, float], scale: str
) -> dict[str, float]:
    """The members' weights, learned from their forecasts of what has been `reported` since.

    Members are compared on the days on which all of them made a forecast. One that failed on the latest
    day is not among them, and keeps its given share.
    """
    shares = shares_of(given, given)
    names = [name for name, each in past[max(past)].items() if each.quantiles] if past else []
    days = [day for day, each in past.items() if all(each[name].quantiles for name in names)]
    if len(names) < 2:
        return shares
    tables = {
        x: tasks_of(stacked({day: past[day][x].quantiles for day in days}, "origin")) for x in names
    }
    tasks = tables[names[0]][0]
    observed = observed_for(tasks, reported)
    if not (is_scored := scored_tasks(tasks | {"observed": observed})).any():
        return shares
    values = {name: table[1][is_scored] for name, table in tables.items()}
    count = len(np.unique(tasks["origin"][is_scored]))
    learned = learn_weights(values, observed[is_scored], count, given, scale)
    return shares | {x: y * sum(shares[name] for name in names) for x, y in learned.items()}
