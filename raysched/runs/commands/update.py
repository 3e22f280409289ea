"""`update`, which takes a run a week forward."""

from raysched.runs.commands.coming_week import Week, read_week
from raysched.runs.commands.destination import Destination
from raysched.runs.commands.last_run import require_run
from raysched.runs.commands.response_week import read_response_week
from raysched.runs.outputs.changes import changes, changes_to_response
from raysched.runs.outputs.publishing import dose_table
from raysched.runs.outputs.tables import csv_bytes
from raysched.runs.store.folder import WEEKS
from raysched.runs.workflow import Workflow
from raysched.study.reader import StudyReader


def update(study: StudyReader, out: Destination) -> None:
    """Do a week's work, after last week's doses or campaigns.

    The folder shows last week's results until all of this week's are computed, and by then they
    have been copied to `weeks`. So an interruption leaves them whole in at least one place.
    """
    require_run(out.path)
    out.claim()
    week = (read_response_week if study.settings.response else read_week)(study, out.path)
    study, stages = week.study, out.open(week.study)
    last_plan = week.last_plan[study.problem.dose_days.start :] if isinstance(week, Week) else None
    work = Workflow(study, stages, last_plan)
    with stages.shown_together():
        fits = work.infer()
        work.forecast_for_report(fits)
        if isinstance(week, Week):
            planned = work.plan(work.reduce(fits))
            stages.show_as_is("update", changes(week, planned.evaluation), 0.0)
            work.analyse(planned)
        else:
            work.respond(work.reduce(fits))
            stages.show_as_is("update", changes_to_response(week), 0.0)
        if week.last.folder.parent != out.path / WEEKS:
            date = study.coordinates.calendar.date(week.last.week_start)
            out.folder.put_away(week.last.folder, str(date or f"day_{week.last.week_start}"))
        out.folder.lock_doses(
            _locked_doses(week) if isinstance(week, Week) and study.settings.budget.locked else None
        )


def _locked_doses(week: Week) -> bytes:
    """The table of doses from the first one on, with which config.yaml holds this week's study by itself."""
    given = week.given
    first = min(int(given.any(axis=1).argmax()), week.study.problem.dose_days.start)
    doses = given[first:] if (given % 1).any() else given[first:].astype(int)
    return csv_bytes(dose_table(week.study, range(first, len(given)), doses))
