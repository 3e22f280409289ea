"""Taking a run a week forward."""

from raysched import pipeline
from raysched.context import Backend
from raysched.inference.fit import Fit
from raysched.planning.policies import Search
from raysched.planning.problem import Solver
from raysched.runs.changes import changes
from raysched.runs.folder import WEEKS, Folder
from raysched.runs.publishing import dose_table
from raysched.runs.store import Stored
from raysched.runs.tables import csv_bytes
from raysched.runs.weeks import Week
from raysched.runs.workflow import StandIn, Workflow
from raysched.scenarios.sets import FutureSets


class Update(Workflow):
    """The stages of a run, each from where last week's ended.

    The folder shows last week's results until all of this week's are computed, and by then they
    have been copied to `weeks`. So an interruption leaves them whole in at least one place.
    """

    def __init__(self, week: Week, backend: Backend, folder: Folder) -> None:
        super().__init__(week.study, backend, folder)
        self._week, self._own_folder = week, folder

    def take_forward(self) -> None:
        week, folder = self._week, self._own_folder
        with self._stages.shown_together():
            fit = self._infer_again()
            self._forecast_for_report(fit)
            planned = self.plan(self.reduce(fit))
            self._stages.show_as_is("update", changes(week, planned.evaluation), 0.0)
            self.analyse(planned)
            if week.last.folder.parent != folder.path / WEEKS:
                date = self._study.coordinates.calendar.date(week.last.week)
                folder.put_away(week.last.folder, str(date or f"day_{week.last.week}"))
            folder.lock_doses(self._locked_doses() if self._settings.budget.locked else None)

    def _locked_doses(self) -> bytes:
        """From the first dose on, so that config.yaml holds this week's study by itself."""
        given = self._week.given
        first = min(int(given.any(axis=1).argmax()), self._study.problem.dose_days.start)
        doses = given[first:] if (given % 1).any() else given[first:].astype(int)
        return csv_bytes(dose_table(self._study, range(first, len(given)), doses))

    def _infer_again(self) -> Fit:
        """Other commands then take this posterior for the one that a run would make."""
        arguments = self._study.joint, self._settings.inference.for_a_fit()
        stored = self._stages.get("infer", pipeline.infer_again, *arguments, self._week.last_fit)
        reason = "that of the update, which started from the week before"
        stand_in = StandIn(self._stages.key(pipeline.infer, *arguments), reason)
        self._own_folder.store.put("stand_in", Stored(stored.key, stand_in, 0.0))
        return self._show_fit(stored)

    def _search(self, sets: FutureSets, solver: Solver) -> Stored[Search]:
        problem, settings = self._study.problem, self._settings
        last_plan = self._week.last_plan[problem.dose_days.start :]
        arguments = problem, sets, solver, settings.optimizer, last_plan, settings.update.max_move
        return self._stages.get("optimize", pipeline.revise, *arguments)
