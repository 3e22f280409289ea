"""`run`, which computes every stage, and the commands that each compute one.

Those rest on what the folder holds of the stages before their own.
"""

from raysched.inference.fit import Fit
from raysched.runs.commands.destination import Destination
from raysched.runs.workflow import Reduced, Workflow
from raysched.study.reader import StudyReader
from raysched.study.series.outlook import read_outlook


def run(study: StudyReader, out: Destination) -> None:
    if study.settings.scenarios.path:
        optimize(study, out)
        return
    work = Workflow(study, out.open(study))
    work.compile_ahead()
    work.analyse(work.plan(work.reduce(_new_fit(work))))


def infer(study: StudyReader, out: Destination) -> None:
    _new_fit(Workflow(study, out.open(study)))


def forecast(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    work.forecast(work.infer(afresh=False), read_outlook(study))


def reduce(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    work.check_solver(work.reduce(_held_fit(work, out)))


def optimize(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    if study.settings.scenarios.path:
        work.compile_ahead(study.given_scenarios.layout)
    work.analyse(work.plan(_held_futures(work, out)))


def evaluate(study: StudyReader, out: Destination) -> None:
    work = Workflow(study, out.open(study))
    work.evaluate(_held_futures(work, out))


def _new_fit(work: Workflow) -> Fit:
    fit = work.infer()
    work.forecast_for_report(fit)
    return fit


def _held_fit(work: Workflow, out: Destination) -> Fit:
    fit = work.infer(afresh=False, may_compute=False)
    if out.folder.changes_to("forecast"):
        work.forecast_for_report(fit)
    return fit


def _held_futures(work: Workflow, out: Destination) -> Reduced:
    if not work.study.settings.scenarios.path:
        return work.reduce(_held_fit(work, out), may_compute=False)
    work.stages.withdraw("infer")
    return work.with_grids(work.study.given_scenarios)
