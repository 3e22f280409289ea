"""Reading a study's inputs before the work on it begins."""

from raysched import pipeline
from raysched.errors import InputError
from raysched.study.campaign.doses_given import check_weekly
from raysched.study.reader import StudyReader
from raysched.study.series.hub import read_locations
from raysched.study.series.outlook import read_outlook, why_no_forecast


def read_ahead(study: StudyReader, command: str) -> None:
    """Read and check every input that `command` needs, so that none fails after long work."""
    settings = study.settings
    if command in ("update", "replay"):
        check_weekly(study, "an update" if command == "update" else "a replay")
        return  # which doses are past is found out as their first step
    if command == "backtest":
        if not settings.data.series:
            raise InputError(f"{why_no_forecast(settings)}.")
        return  # its inputs are read as its first step
    if command == "forecast":
        if reason := why_no_forecast(settings):
            raise InputError(f"{reason}.")
        read_outlook(study)
        read_locations(study)
    if settings.scenarios.path and command in ("infer", "reduce"):
        problem = f"this gives a finished set, so there is nothing to {command}."
        raise InputError(problem, ("scenarios", "path"))
    parts = [] if command in ("infer", "forecast") else ["problem", "given_plan"]
    if settings.scenarios.path:
        parts.append("given_scenarios")
    elif settings.inference.path:
        parts.append("given_draws")
    for part in parts:
        getattr(study, part)  # a reader keeps each part that it has read
    if not (settings.scenarios.path or settings.inference.path):
        with study.quoting():
            pipeline.check_inference(study.joint, settings.inference)
