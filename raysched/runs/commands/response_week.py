"""This week's study with a response, after the campaigns that last week's run ordered."""

from dataclasses import dataclass
from pathlib import Path

from raysched.errors import InputError
from raysched.phrases import joined
from raysched.runs.commands.last_run import LastRun, find_week
from raysched.runs.commands.reading import read_ahead
from raysched.study.config.schema import CampaignSettings, CampaignTable
from raysched.study.reader import StudyReader
from raysched.tables import Summary


@dataclass(frozen=True)
class ResponseWeek:
    study: StudyReader
    last: LastRun
    warnings: list[str]


def read_response_week(study: StudyReader, out: Path) -> ResponseWeek:
    """A table of the user's is the whole record of campaigns. Without one, the last run's are taken as ordered."""
    assert study.settings.response
    last, record = find_week(study, out, study.data_until)[1], study.settings.response.ordered
    regions, before = study.dynamics.strata.regions, last.summary["response"]
    if list(last.summary["study"]["regions"]) != list(regions):
        raise InputError(
            f"the run in {last.folder} is for other regions. Use `raysched run`, with response.ordered."
        )
    listed = {regions[each.region] for each in study.campaigns[1]}
    unlisted = {
        x["region"]: x for x in before["earlier"] + before["orders"] if x["region"] not in listed
    }
    warnings, recommended = [], [x["region"] for x in before["orders"] if x["region"] in unlisted]
    if record.path:
        study = study.with_campaigns(record.model_copy(update={"regions": {}}))
        if unlisted:
            warnings.append(
                f"The last run had campaigns in {joined(list(unlisted))}, but {Path(record.path).name} has no row "
                "for them. So they count as not ordered."
            )
    else:
        campaigns = record.regions | {name: _as_settings(study, x) for name, x in unlisted.items()}
        study = study.with_campaigns(CampaignTable(regions=campaigns))
        if recommended:
            warnings.append(
                f"The campaigns in {joined(recommended)} are taken to have been ordered as recommended. Name a table "
                "of all that were really ordered with response.ordered.path."
            )
    read_ahead(study, "run")
    return ResponseWeek(study, last, warnings)


def _as_settings(study: StudyReader, campaign: Summary) -> CampaignSettings:
    date = study.coordinates.calendar.date
    ordered, first = (str(date(campaign[x]) or "") or campaign[x] for x in ("ordered", "first"))
    return CampaignSettings(
        ordered=ordered, first=first, rounds=campaign["rounds"], doses=campaign["doses"]
    )
