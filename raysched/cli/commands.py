"""What each command does."""

import re
import shlex
import shutil
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from raysched.errors import InputError, listing

if TYPE_CHECKING:
    from raysched.cli.arguments import Arguments
    from raysched.study.config.composition import Composition

TEMPLATE = Path(__file__).parent / "template"
RESPONSE_TEMPLATE = Path(__file__).parent / "response_template"


def dispatch(command: str, words: Sequence[str]) -> int:
    """Carry out a command, and return its exit status.

    Each command imports what it needs, so that the light ones start quickly.
    """
    if command == "init":
        return _init(words)
    if command == "read":
        from raysched.cli.read import read

        return read(words)
    return _report(words) if command == "report" else _run(command, words)


def _init(words: Sequence[str]) -> int:
    folders = [word for word in words if word != "--response"]
    if len(folders) != 1 or folders[0].startswith("--"):
        raise InputError("give one folder: raysched init DIR, or raysched init --response DIR.")
    template = RESPONSE_TEMPLATE if "--response" in words else TEMPLATE
    folder, files = Path(folders[0]), sorted(template.iterdir())
    for file in files:
        if (folder / file.name).exists():
            raise InputError(f"{folder / file.name} exists already; choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}.") from None
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote {', '.join(file.name for file in files)} in {folder}.")
    print(f"Next: raysched run {shlex.quote(str(folder / 'study.yaml'))}")
    return 0


def _run(command: str, words: Sequence[str]) -> int:
    from raysched.cli.arguments import parse_arguments
    from raysched.cluster.backends import backend_for, open_session
    from raysched.execution import execute
    from raysched.report.printout import show_summary
    from raysched.report.terminal import Terminal
    from raysched.runs.commands.reading import read_ahead
    from raysched.runs.store.folder import WEEKS
    from raysched.runs.workflow import first_simulation
    from raysched.study.reader import StudyReader

    arguments = parse_arguments(words)
    if command == "update":
        arguments = _of_update(arguments)
    stored = Path(arguments.value("out") or "", "config.yaml").expanduser()
    if (
        arguments.value("out")
        and stored.exists()
        and not (arguments.study or arguments.value("experiment"))
    ):
        if command != "run":
            arguments = replace(arguments, study=stored)
        elif (stored.parent / WEEKS).exists() or stored.parent.parent.name == WEEKS:
            raise InputError(
                f"without a study, `run` would put the default experiment in place of the campaign in "
                f"{stored.parent}. Name its study, {stored}; or use `raysched update`."
            )
    for note in arguments.notes:
        Terminal().note(note)
    if arguments.shown is not None:
        return _show_settings(arguments)
    if arguments.multirun and command != "code":
        from raysched.cli.sweep import sweep

        return sweep(command, arguments)
    composition = arguments.compose()
    study = StudyReader(
        _with_any_budget(composition) if command == "code" else composition, Terminal()
    )
    settings = study.settings
    if arguments.multirun:
        study.note("-m has no effect, since `code` prints one kernel: that of the first job")
    elif settings.ray.jobs != "auto":
        study.note("ray.jobs has no effect without -m")
    if command == "code":
        simulation, _ = first_simulation(study)
        print(simulation.program.source, simulation.program.unrolled, sep="\n\n")
        return 0
    read_ahead(study, command)
    with (
        open_session(settings.ray.address) as session,
        closing(backend_for(settings.backend, settings.ray, session)) as backend,
    ):
        if backend.timeline:
            backend.timeline.from_the_first()
        summary = execute(study, command, settings.folder_for(command), backend)
    show_summary(summary, settings.folder_for(command), command)
    return 0


def _with_any_budget(composition: "Composition") -> "Composition":
    """The study with some budget.

    A kernel is the same for every budget, so a study that has none yet gets one.
    """
    settings = composition.settings
    if settings.budget.changed() or settings.response:
        return composition
    budget = settings.budget.model_copy(update={"first": 0, "last": 0, "daily": 1})
    return replace(composition, settings=settings.model_copy(update={"budget": budget}))


def _show_settings(arguments: "Arguments") -> int:
    """Print the settings, as a study file that gives the same run."""
    from raysched.errors import unknown
    from raysched.runs.outputs.publishing import settings_written_out
    from raysched.study.config import documents

    shown = settings_written_out(arguments.compose().settings)
    for part in filter(None, (arguments.shown or "").split(".")):
        if not isinstance(shown, dict) or part not in shown:
            raise InputError(unknown("package", part, shown if isinstance(shown, dict) else []))
        shown = shown[part]
    print(documents.dump(shown).removesuffix("...\n"), end="")
    return 0


def _of_update(arguments: "Arguments") -> "Arguments":
    """The arguments of an update.

    A folder may stand for `out`. There is no default study to take forward.
    """
    from raysched.cli.overrides import Override
    from raysched.runs.commands.last_run import require_run

    if arguments.study and arguments.study.is_dir():
        out = [Override("out", str(arguments.study))]
        arguments = replace(arguments, study=None, choices=[out, *arguments.choices])
    if not (arguments.study or arguments.value("experiment")):
        if not (folder := arguments.value("out")):
            raise InputError("name last week's run, as in `raysched update out=runs/NAME`.")
        require_run(Path(folder).expanduser())
    return arguments


def _report(words: Sequence[str]) -> int:
    from raysched.cli.arguments import parse_arguments
    from raysched.context import SerialBackend
    from raysched.report.page import write_report
    from raysched.report.sweep_page import write_sweep_page
    from raysched.report.terminal import Terminal
    from raysched.runs.store.folder import SWEEP_TABLE, Folder, claimed, read_summary

    arguments = parse_arguments([re.sub(r"^hydra\.(run|sweep)\.dir=", "out=", x) for x in words])
    if len(arguments.jobs()) > 1:
        raise InputError("`report` draws one folder. Set `out` to a run's, or to the sweep's own.")
    if (given := arguments.value("out")) and "${" not in given:
        out = Path(given).expanduser()
    elif arguments.study and arguments.study.is_dir():
        out = arguments.study
    else:
        out = arguments.compose().settings.folder
    keys = [each[0].key for each in arguments.choices]
    unused = [key for key in keys if key not in ("out", "experiment", "name")]
    if unused and "${" not in (given or ""):
        Terminal().note(f"{listing(unused)}: no effect, since `report` only draws what is there")
    if (out / SWEEP_TABLE).exists():
        write_sweep_page(out)
    elif read_summary(out):
        with claimed(out):
            write_report(Folder(out, "", Terminal()), SerialBackend(), force=True)
    else:
        raise InputError(f"{out} holds no run. Set `out` to a run's folder.")
    print(f"Wrote {out / 'report.html'}")
    return 0
