"""The fits of a replay: one to what was known in each week, and one to the whole period."""

from collections.abc import Callable, Mapping

from raysched import pipeline
from raysched.errors import RunError, listing
from raysched.inference.options import InferenceOptions
from raysched.inference.posterior.joint import JointModel
from raysched.phrases import left_out, of_member
from raysched.planning.problem import Solver
from raysched.runs.member_results import Fits
from raysched.runs.outputs.fit_warnings import of_many_fits
from raysched.runs.store.stages import Stages
from raysched.runs.workflow import Workflow
from raysched.scenarios.options import ReductionOptions
from raysched.scenarios.sets import FutureSets
from raysched.study.reader import StudyReader

_WHOLE = -1  # in place of the day on which a week begins
_DRAWS = 1000  # of each fit, where scenarios.k is not a number


class PastFits:
    """The fits rest on the doses really given and not on the plans, so they all run side by side.

    `weeks` has the study as it stood on the day on which each begins. `branching` prepares a joint model for
    plans that differ from what was done.
    """

    def __init__(
        self,
        whole: StudyReader,
        weeks: Mapping[int, StudyReader],
        branching: Callable[[JointModel], JointModel],
        stages: Stages,
    ) -> None:
        k, self._name = whole.settings.scenarios.k, whole.coordinates.calendar.name
        self._scenarios = _DRAWS if k == "auto" else k
        self._of_futures: dict[int | None, list[str]] = {}  # their warnings, by week
        # Those with the most data take the longest, so they go first.
        studies = {_WHOLE: whole} | dict(reversed(list(weeks.items())))
        calls = {
            (day, name): (branching(model.joint), self._options(model))
            for day, study in studies.items()
            for name, model in study.models.items()
        }
        found = stages.map("week", pipeline.try_infer, calls, f"Making {len(calls)} fits")
        fits = {day: Fits({}) for day in reversed(studies)}
        for (day, name), each in found.items():
            if each.fit:
                fits[day].by_member[name] = each.fit
            else:
                fits[day].failures[name] = each.failure or ""
        self.whole, first = fits.pop(_WHOLE), next(iter(weeks))
        for what, needed in (
            ("the whole period", self.whole),
            (f"the data before {self._name(first)}", fits[first]),
        ):
            if not needed.by_member:
                raise RunError(f"the fit to {what} failed: {_cause(needed)}")
        self.weeks = {day: x for day, x in fits.items() if x.by_member}
        self._failed = {self._name(day): _cause(x) for day, x in fits.items() if not x.by_member}

    def _options(self, model: StudyReader) -> InferenceOptions:
        options = model.settings.inference.for_a_fit(model.settings.replay.inference)
        draws = (
            min(options.draws, max(self._scenarios, 16)) if options.is_bounded else options.draws
        )
        return options.model_copy(update={"draws": draws, "held_out": 0})

    def futures(
        self, work: Workflow, fits: Fits, day: int | None = None
    ) -> tuple[FutureSets, Solver]:
        """Some of the draws of a week's fits, or of the whole period's, as futures; and the solver for those."""
        reduced, solver = work.check_solver(
            work.reduce(fits, options=ReductionOptions(k=self._scenarios))
        )
        warnings = [
            of_member(name, text)
            for name, own in reduced.by_member.items()
            for text in own.warnings
        ]
        warnings += [left_out(x, "plan", y) for x, y in reduced.failures.items()]
        self._of_futures[day] = warnings
        return reduced.sets, solver

    def warnings(self, if_failed: str) -> list[str]:
        """The warnings of all fits and futures. `if_failed` says what a week with no fit does."""

        def of(day: int | None, fits: Fits) -> list[str]:
            found = [
                of_member(name, text)
                for name, fit in fits.by_member.items()
                for text in fit.warnings
            ]
            return (
                found
                + self._of_futures.get(day, [])
                + [left_out(x, "plan", y) for x, y in fits.failures.items()]
            )

        warnings = [f"In hindsight: {text}" for text in of(None, self.whole)]
        if failed := self._failed:
            warnings.append(
                f"The fit failed for the weeks from {listing(failed)}; a week "
                f"with no fit {if_failed}. The first: {next(iter(failed.values()))}"
            )
        return warnings + of_many_fits(
            {self._name(day): of(day, x) for day, x in self.weeks.items()}, "replay"
        )


def _cause(failed: Fits) -> str:
    return of_member(*next(iter(failed.failures.items())))
