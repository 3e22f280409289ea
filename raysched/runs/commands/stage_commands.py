"""`run`, which computes every stage, and the commands that each compute one.

Those rest on what the folder holds of the stages before their own.
"""

from raysched.runs.commands.destination import Destination
from raysched.runs.member_results import Fits
from raysched.runs.workflow import Workflow
from raysched.study.hub.submission import read_submission
from raysched.study.reader import StudyReader


def run(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    work.compile_ahead()
    work.decide(work.reduce(_new_fits(work)))


def infer(study: StudyReader, out: Destination) -> None:
    _new_fits(Workflow(study, out.open(study)))


def forecast(study: StudyReader, out: Destination) -> None:
    to_hub = read_submission(study)
    work = Workflow(study, out.open(study))
    work.forecast(work.infer(afresh=False), to_hub=to_hub)


def reduce(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    work.check_solver(work.reduce(_held_fits(work, out)))


def optimize(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    if not study.is_fitted:
        work.compile_ahead()
    work.decide(work.reduce(_held_fits(work, out), may_compute=False))


def evaluate(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    reduced = work.reduce(_held_fits(work, out), may_compute=False)
    # Most rivals of a response are searched for.
    (work.respond if study.settings.response else work.evaluate)(reduced)


def _new_fits(work: Workflow) -> Fits:
    fits = work.infer()
    work.forecast_for_report(fits)
    return fits


def _held_fits(work: Workflow, out: Destination) -> Fits:
    is_outdated = out.folder.changes_to("forecast")  # asked first, since another fit withdraws it
    fits = work.infer(afresh=False, may_compute=False)
    if is_outdated:
        work.forecast_for_report(fits)
    return fits
