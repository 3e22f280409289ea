"""A command carried out in a run folder: its stages, and then its report."""

import json
from pathlib import Path

from raysched.context import Backend
from raysched.files import write_atomically
from raysched.report.page import write_report
from raysched.runs.commands import stage_commands
from raysched.runs.commands.backtest import backtest
from raysched.runs.commands.destination import Destination
from raysched.runs.commands.replay import replay
from raysched.runs.commands.update import update
from raysched.runs.store.folder import FORMAT
from raysched.study.reader import StudyReader
from raysched.tables import Summary

_COMMANDS = {
    "run": stage_commands.run,
    "infer": stage_commands.infer,
    "forecast": stage_commands.forecast,
    "reduce": stage_commands.reduce,
    "optimize": stage_commands.optimize,
    "evaluate": stage_commands.evaluate,
    "backtest": backtest,
    "update": update,
    "replay": replay,
}


def execute(study: StudyReader, command: str, out: Path, backend: Backend) -> Summary:
    with Destination(out, backend) as destination:
        _COMMANDS[command](study, destination)
        folder = destination.folder
        folder.settle()
        write_report(folder, backend)
        if folder.has_changed and backend.timeline:
            timing = {"format": FORMAT, "command": command, **backend.timeline.summary()}
            write_atomically(out / "timing.json", json.dumps(timing, indent=2).encode())
        return folder.summary
