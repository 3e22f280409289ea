"""`backtest`, which forecasts from past days side by side, and shows the scores."""

import time
from collections.abc import Mapping, Sequence

from raysched import pipeline
from raysched.errors import RunError, listing
from raysched.forecasting.backtest import Origin, score_backtest
from raysched.forecasting.past_members import pooled
from raysched.forecasting.pooling import shares_of
from raysched.runs.commands.destination import Destination
from raysched.runs.outputs.fit_warnings import of_many_fits
from raysched.runs.outputs.forecasts import by_date
from raysched.runs.outputs.publishing import Shown, about, parquet_files
from raysched.runs.outputs.tables import parquet_bytes
from raysched.runs.past_forecasts import Past, forecast_from_each, learned_weights, learns_weights
from raysched.study.hub.tables import read_others
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import origin_days, read_past_days, read_truth
from raysched.tables import Columns, stacked


def backtest(study: StudyReader, out: Destination) -> None:
    """Forecast from each past day. Each is stored by itself, so that a longer backtest reuses it."""
    began, stages, wanted = time.monotonic(), out.open(study), origin_days(study)
    if not out.folder.key("backtest"):  # workers start while the days are read
        stages.context.backend.prepare(pipeline.forecast_from, len(wanted))
    if study.settings.data.last is not None:
        study.note("data.last has no effect on a backtest, whose own days cut the data")
    days = read_past_days(study, wanted)
    origins = [day.origin for day in days]
    truth, others = read_truth(study, origins[-1]), read_others(study, origins[-1].known)
    past = forecast_from_each(study, stages, days)
    shown = _shown(study, origins, past, truth, others)
    stages.show_as_is("backtest", shown, time.monotonic() - began)


def _weights_on(study: StudyReader, day: int, past: Past) -> dict[str, float]:
    """The share of each member that made a forecast on that day."""
    weights = study.weights
    if learns_weights(study):
        weights = learned_weights(study.as_it_stood(day + 1, last=day), past)
    return shares_of(weights, {name: x for name, x in past[day].items() if x.quantiles})


def _of_members(past: Past) -> dict[str, Columns]:
    """The quantiles of each member of an ensemble, by origin."""
    found: dict[str, dict[int, Columns]] = {}
    for day, members in past.items():
        for name in [name for name, each in members.items() if name and each.quantiles]:
            found.setdefault(name, {})[day] = members[name].quantiles
    return {name: stacked(by_day, "origin") for name, by_day in found.items()}


def _shown(
    study: StudyReader,
    origins: Sequence[Origin],
    past: Past,
    truth: Columns,
    others: Mapping[str, Columns],
) -> Shown:
    name, weights = study.coordinates.calendar.name, {x: _weights_on(study, x, past) for x in past}
    by_day = {name(day): pooled(members, weights[day]) for day, members in past.items()}
    failed = {day: each.failure for day, each in by_day.items() if not each.quantiles}
    if len(failed) == len(by_day):
        raise RunError(f"no forecast could be made: {failed[name(origins[-1].day)]}")
    results, scale = list(by_day.values()), study.settings.backtest.scale
    scored = score_backtest(origins, results, truth, others, scale, _of_members(past))
    warnings = list(scored.warnings)
    if failed:
        warnings.append(
            f"The fit failed for {listing(failed)}; a day with no forecast is not scored. The first: "
            f"{next(iter(failed.values()))}"
        )
    made = {day: each for day, each in by_day.items() if each.quantiles}
    # An earlier release told of chains that had not converged in `failure` alone.
    of_fits = {day: x.warnings or list(filter(None, [x.failure])) for day, x in made.items()}
    warnings += of_many_fits(of_fits, "backtest")
    files = {
        "backtest.parquet": parquet_bytes(by_date(study, scored.quantiles)),
        "backtest_scores.parquet": parquet_bytes(by_date(study, scored.scores)),
    }
    files |= parquet_files(study, {"backtest_truth": truth})
    summary = scored.summary | {
        "inference": study.settings.backtest.inference,
        "failed": list(failed),
        "unconverged": [day for day, x in made.items() if x.failure or not x.converged],
    }
    if scored.chances:
        files["backtest_chances.parquet"] = parquet_bytes(by_date(study, scored.chances))
        summary["quiet_days"] = study.settings.forecast.quiet_days
    if study.settings.ensemble:
        summary["weights"] = {name(day): shares for day, shares in weights.items()}
    return Shown(about(study) | {"backtest": summary, "warnings": warnings}, files)
