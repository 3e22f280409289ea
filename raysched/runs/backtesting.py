"""Running a backtest's forecasts side by side, and showing their scores."""

from collections.abc import Mapping, Sequence

from raysched import pipeline
from raysched.errors import RunError, listing
from raysched.forecasting.backtest import Origin, PastForecast, score_backtest
from raysched.runs.fit_warnings import of_many_fits
from raysched.runs.forecasts import by_date
from raysched.runs.publishing import Shown, about, parquet_files
from raysched.runs.stages import Stages
from raysched.runs.tables import parquet_bytes
from raysched.study.hub import read_others
from raysched.study.outlook import read_origins, read_truth
from raysched.study.reader import StudyReader
from raysched.tables import Columns


def run_backtest(study: StudyReader, stages: Stages) -> Shown:
    """Each origin is stored by itself, so that a longer backtest reuses it."""
    settings, origins = study.settings, read_origins(study)
    truth, others = read_truth(study, origins), read_others(study, origins[-1].known)
    options = settings.inference.for_a_fit(settings.backtest.inference)
    options = options.model_copy(update={"held_out": 0})
    calls = {
        stages.key(pipeline.forecast_from, x, options): (x, options, settings.seed) for x in origins
    }
    # The latest have the most data, and take the longest.
    latest_first = dict(reversed(calls.items()))
    done = stages.get_each(
        "origin", PastForecast, pipeline.forecast_from, latest_first, "Forecasting from {} days"
    )
    return _shown(study, origins, [done[key] for key in calls], truth, others)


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
