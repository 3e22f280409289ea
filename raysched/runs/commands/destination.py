"""Where a command puts its results."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from raysched.context import Backend
from raysched.errors import InputError
from raysched.runs.outputs.assumptions import labels_of
from raysched.runs.outputs.publishing import config_text
from raysched.runs.store.folder import CAMPAIGNS, Folder, claimed
from raysched.runs.store.inputs import inputs_in, inputs_of
from raysched.runs.store.keys import key_of
from raysched.runs.store.stages import Stages
from raysched.study.reader import StudyReader


class Destination(ExitStack):
    """A run folder that is not touched until a command asks for it, so that bad input leaves none behind."""

    folder: Folder  # once it is open

    def __init__(self, path: Path, backend: Backend) -> None:
        super().__init__()
        self.path, self._backend, self._is_claimed = path, backend, False

    def claim(self) -> None:
        """Keep other runs out of the folder, until this context ends."""
        if not self._is_claimed:
            self.enter_context(claimed(self.path))
            self._is_claimed = True

    def open(self, study: StudyReader) -> Stages:
        """The stages that the folder stores and shows for this study."""
        record = study.settings.response and study.settings.response.ordered.path
        if record and Path(record).resolve() == (self.path / CAMPAIGNS).resolve():
            raise InputError(
                "each run rewrites that file; keep a copy of it elsewhere.",
                ("response", "ordered", "path"),
            )
        self.claim()
        settings, wording = study.settings, key_of(labels_of(study))
        inputs = partial(inputs_of, settings, self.path)
        self.folder = Folder(self.path, config_text(settings), study.reporter, wording, inputs)
        self.folder.inherit(partial(inputs_in, self.path))
        return Stages(study, self._backend, self.folder)
