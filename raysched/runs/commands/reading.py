"""Reading a study's inputs before the work on it begins."""

from raysched import pipeline
from raysched.errors import InputError
from raysched.runs.past_forecasts import days_to_learn_from, learns_weights
from raysched.study.campaign.doses_given import check_weekly
from raysched.study.hub.submission import read_submission
from raysched.study.hub.tables import read_locations
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import extrapolations, read_outlook, why_no_forecast


def read_ahead(study: StudyReader, command: str) -> None:
    """Read and check every input that `command` needs, so that none fails after long work."""
    settings = study.settings
    for model in study.models.values() if settings.ensemble and study.is_fitted else ():
        _check_same_reports(model, study)
    if learns_weights(study):
        if reason := why_no_forecast(study):
            raise InputError(
                f"weights are learned from forecasts, but {reason}.", ("backtest", "learn_weights")
            )
        days_to_learn_from(study)
    if command in ("update", "replay"):
        check_weekly(study, "an update" if command == "update" else "a replay")
        return  # which doses are past is found out as their first step
    if command == "backtest":
        if not settings.data.series:
            raise InputError(f"{why_no_forecast(study)}.")
        return  # its inputs are read as its first step
    if command == "forecast":
        if reason := why_no_forecast(study):
            raise InputError(f"{reason}.")
        outlooks = [read_outlook(each) for each in study.models.values()]
        extrapolations(study, outlooks[0])
        read_locations(study)
        read_submission(study)
    if not study.is_fitted and command in ("infer", "reduce"):
        problem = f"this gives a finished set, so there is nothing to {command}."
        raise InputError(problem, ("scenarios", "path"))
    if command not in ("infer", "forecast"):
        _ = study.problem, study.given_plan  # a reader keeps each part that it has read
    for model in study.models.values():
        _read_source_of_scenarios(model)


def _check_same_reports(model: StudyReader, study: StudyReader) -> None:
    for own, usual in zip(model.series_readers, study.series_readers, strict=True):
        if own.counts_events != usual.counts_events:
            with model.quoting():
                raise InputError(
                    "a series counts events in all members, or is a prevalence in all.",
                    ("data", "series", own.name, "observes"),
                )


def _read_source_of_scenarios(model: StudyReader) -> None:
    if model.settings.scenarios.path:
        _ = model.given_scenarios
    elif model.settings.inference.path:
        _ = model.given_draws
    else:
        with model.quoting():
            pipeline.check_inference(model.joint, model.settings.inference)
        _ = model.seasons
