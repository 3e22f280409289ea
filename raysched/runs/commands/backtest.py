"""`backtest`, which forecasts from past days side by side, and shows the scores."""

import time
from collections.abc import Mapping, Sequence

from raysched import pipeline
from raysched.errors import RunError, listing
from raysched.forecasting.backtest import Origin, PastForecast, score_backtest
from raysched.runs.commands.destination import Destination
from raysched.runs.outputs.fit_warnings import of_many_fits
from raysched.runs.outputs.forecasts import by_date
from raysched.runs.outputs.publishing import Shown, about, parquet_files
from raysched.runs.outputs.tables import parquet_bytes
from raysched.study.reader import StudyReader
from raysched.study.series.hub import read_others
from raysched.study.series.outlook import origin_days, read_origins, read_truth
from raysched.tables import Columns


def backtest(study: StudyReader, out: Destination) -> None:
    """Forecast from each past day. Each is stored by itself, so that a longer backtest reuses it."""
    began, settings, stages = time.monotonic(), study.settings, out.open(study)
    if not out.folder.key("backtest"):  # workers start while the days are read
        stages.context.backend.prepare(pipeline.forecast_from, len(origin_days(study)))
    origins = read_origins(study)
    truth, others = read_truth(study, origins), read_others(study, origins[-1].known)
    options = settings.inference.for_a_fit(settings.backtest.inference)
    options = options.model_copy(update={"held_out": 0})
    # The latest have the most data and take the longest, so they go first.
    calls = [(x, options) for x in reversed(origins)]
    title = f"Forecasting from {len(origins)} days"
    results = stages.map("origin", pipeline.forecast_from, calls, title)[::-1]
    shown = _shown(study, origins, results, truth, others)
    stages.show_as_is("backtest", shown, time.monotonic() - began)


def _shown(
    study: StudyReader,
    origins: Sequence[Origin],
    results: Sequence[PastForecast],
    truth: Columns,
    others: Mapping[str, Columns],
) -> Shown:
    name = study.coordinates.calendar.name
    by_day = {name(origin.day): result for origin, result in zip(origins, results, strict=True)}
    failed = {day: each.failure for day, each in by_day.items() if not each.quantiles}
    if not any(each.quantiles for each in results):
        raise RunError(f"no forecast could be made: {results[-1].failure}")
    scored = score_backtest(origins, results, truth, others, study.settings.backtest.scale)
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
    return Shown(about(study) | {"backtest": summary, "warnings": warnings}, files)
