"""The members' forecasts from past days, each stored by itself; and the weights that are learned from them."""

from collections.abc import Mapping, Sequence

from raysched import pipeline
from raysched.forecasting.backtest import PastForecast
from raysched.forecasting.past_members import weights_from
from raysched.forecasting.reports import table_of
from raysched.runs.store.stages import Stages
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import PastDay, origin_days, read_past_days

Past = dict[int, dict[str, PastForecast]]  # by day and member


def forecast_from_each(study: StudyReader, stages: Stages, days: Sequence[PastDay]) -> Past:
    """Have each member forecast from each day, side by side."""
    fits, extrapolations = {}, {}
    # The latest have the most data and take the longest, so they go first.
    for day in reversed(days):
        for name, origin in day.models.items():
            options = study.models[name].settings.inference.for_a_fit(
                study.settings.backtest.inference
            )
            fits[origin.day, name] = origin, options.model_copy(update={"held_out": 0})
        for name, member in day.statistical.items():
            extrapolations[day.origin.day, name] = day.origin, member
    found = stages.map("origin", pipeline.forecast_from, fits, f"Forecasting from {len(days)} days")
    found |= stages.map("origin", pipeline.extrapolate_from, extrapolations, "Statistical members")
    return {
        x.origin.day: {name: found[x.origin.day, name] for name in x.models | x.statistical}
        for x in days
    }


def learns_weights(study: StudyReader) -> bool:
    return study.settings.backtest.learn_weights and len(study.weights) > 1


def days_to_learn_from(study: StudyReader) -> range:
    """The days of the backtest whose forecasts can be compared with a count that the study has."""
    return origin_days(study, int(max(each.days.max() for each in study.reports)))


def learned_weights(
    study: StudyReader, past: Mapping[int, Mapping[str, PastForecast]]
) -> dict[str, float]:
    """The weights that forecasts from earlier days have earned, by the counts that this study has."""
    days = days_to_learn_from(study)
    reported = table_of(
        [x.completed() for x in study.reports], study.observed_dynamics.strata.regions
    )
    earlier = {day: each for day, each in past.items() if day in days}
    return weights_from(earlier, reported, study.weights, study.settings.backtest.scale)


def weights_of(study: StudyReader, stages: Stages) -> dict[str, float]:
    """The members' weights: those that are given, or those that its backtest has taught by now."""
    if not learns_weights(study):
        return study.weights
    days = read_past_days(study, days_to_learn_from(study))
    return learned_weights(study, forecast_from_each(study, stages, days))
