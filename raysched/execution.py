"""A command carried out in a run folder: its stages, and then its report."""

import json
from functools import partial
from pathlib import Path

from raysched.context import Backend
from raysched.errors import InputError
from raysched.files import write_atomically
from raysched.report.page import write_report
from raysched.runs.assumptions import labels_of
from raysched.runs.folder import FORMAT, WEEKS, Folder, claimed
from raysched.runs.inputs import inputs_in, inputs_of
from raysched.runs.keys import key_of
from raysched.runs.last_run import require_run
from raysched.runs.publishing import config_text
from raysched.runs.replaying import Replay
from raysched.runs.updating import Update
from raysched.runs.weeks import read_week
from raysched.runs.workflow import Workflow
from raysched.study.past_campaign import read_past_campaign
from raysched.study.reader import StudyReader
from raysched.tables import Summary

_TIMING = "timing.json"


def execute(study: StudyReader, command: str, out: Path, backend: Backend) -> Summary:
    if command == "update":
        require_run(out)
    if command == "replay" and (out / WEEKS).exists():
        raise InputError(
            f"{out} holds a campaign that is under way; give the replay another `out`."
        )
    campaign = read_past_campaign(study) if command == "replay" else None
    with claimed(out):
        week = read_week(study, out) if command == "update" else None
        settings, wording = (week.study if week else study).settings, key_of(labels_of(study))
        inputs = partial(inputs_of, settings, out)
        folder = Folder(out, config_text(settings), study.reporter, wording, inputs)
        folder.inherit(partial(inputs_in, out))
        if week:
            Update(week, backend, folder).take_forward()
        elif campaign:
            Replay(campaign, backend, folder).carry_out()
        else:
            Workflow(study, backend, folder).carry_out(command)
        folder.settle()
        write_report(folder, backend)
        if folder.has_changed and backend.timeline:
            write_atomically(
                out / _TIMING,
                json.dumps(
                    {"format": FORMAT, "command": command, **backend.timeline.summary()}, indent=2
                ).encode(),
            )
        return folder.summary
