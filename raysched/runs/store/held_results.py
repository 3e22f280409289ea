"""Results that a run folder holds under another key than the one that this release would give them.

Earlier releases stored those. In 299789b, an update's fit started from last week's, and was marked as a
stand-in for that of a run.
"""

from dataclasses import dataclass

from raysched import pipeline
from raysched.inference.fit import Fit
from raysched.runs.store import format_1, format_2
from raysched.runs.store.files import Stored
from raysched.runs.store.folder import Folder
from raysched.runs.store.stages import Stages
from raysched.scenarios.futures import Futures
from raysched.study.reader import StudyReader

_CORRECTED = (
    "from an earlier release. Either this one corrects how that fitted this study, or a file other than "
    "the counts has changed since"
)


@dataclass(frozen=True)
class _StandIn:
    """Says of a stored posterior that it stands in for that of `pipeline.infer` with the key `target`."""

    target: str
    reason: str


class HeldResults:
    """The results of other keys in one folder; without a folder there are none.

    Each `arguments` are those of the stage's function.
    """

    def __init__(self, study: StudyReader, stages: Stages, folder: Folder | None) -> None:
        self._study, self._stages, self._folder = study, stages, folder

    def fit(self, arguments: tuple, afresh: bool, may_compute: bool) -> Stored[Fit] | None:
        """The posterior for these arguments. With `afresh`, no stand-in will do.

        One that a correction touches is given only if it cannot be computed anew.
        """
        if not self._folder:
            return None
        found = None if afresh else self._stand_in(self._folder, arguments, may_compute)
        if found := found or self._stages.find("infer", pipeline.infer, *arguments):
            return found
        found = format_1.find_fit(self._study, self._folder.store)
        if found and (fault := format_1.correction_to_fit(self._study)):
            if may_compute:
                return None
            self._study.note(
                f"the posterior is from release 0.1.0, which {fault}; `raysched run` fits it again"
            )
        return found

    def _stand_in(self, folder: Folder, arguments: tuple, may_compute: bool) -> Stored[Fit] | None:
        target = self._stages.key(pipeline.infer, *arguments)
        if (key := folder.key("infer") or target) == target:
            return None
        if format_2.find_shown_fit(self._study, folder):
            folder.store.put("stand_in", Stored(key, _StandIn(target, _CORRECTED), 0.0))
        found = folder.store.find("stand_in", key, _StandIn)
        if not found or found.result.target != target:
            return None
        if may_compute and found.result.reason == _CORRECTED:
            return None
        self._study.note(f"the posterior is {found.result.reason}; `raysched run` fits it afresh")
        return folder.store.find("infer", key, Fit)

    def reduction(self, arguments: tuple, fit_key: str | None) -> Stored[Futures] | None:
        """An earlier release's reduction of the posterior that is stored under `fit_key`."""
        if not self._folder:
            return None
        study, store, (fit, layout, *_) = self._study, self._folder.store, arguments
        found = format_2.find_reduction(study, store, arguments)
        return found or format_1.find_reduction(study, store, fit_key, layout, fit.day)
