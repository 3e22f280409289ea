"""A run folder: one run at a time, and no result overwritten in silence."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from raysched import __version__
from raysched.errors import InputError
from raysched.files import PARTIAL, write_atomically
from raysched.phrases import joined
from raysched.progress import Reporter
from raysched.runs.store.files import Store
from raysched.tables import Summary

FORMAT = 1
_PLANNING = ("reduce", "optimize", "evaluate", "update", "analyse")  # each rests on those before it
STAGES = ("infer", "forecast", *_PLANNING, "backtest", "replay", "report")
SWEEP_TABLE = "sweep.csv"
EARLIER = "earlier"  # holds results that were replaced
WEEKS = "weeks"  # holds the run of each earlier week
LOCKED = "locked_doses.csv"  # the doses that an update took as given, which config.yaml names
CAMPAIGNS = "campaigns.csv"
_HIDDEN = ".raysched"
# Entries of the summary that no one stage owns.
_SHARED = ("study", "labels", "notes", "warnings", "assumptions")
# What a folder may show: the stages behind each, its own being last, and the command that makes it.
_PRODUCTS = {
    "posterior": (("infer",), "infer"),
    "forecast": (("forecast",), "forecast"),
    "set of scenarios": (("infer", "reduce"), "reduce"),
    "plan": (("infer", "reduce", "optimize", "update", "analyse", "evaluate"), "run"),
    "backtest": (("backtest",), "backtest"),
    "replay": (("replay",), "replay"),
}

# By stage: a digest of each part of the settings that it rests on.
Inputs = dict[str, dict[str, str]]


def read_summary(path: Path) -> Summary | None:
    """The folder's summary.json, or None if it has none of ours."""
    try:
        summary = json.loads((path / "summary.json").read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(summary, dict) or not isinstance(summary.get("format"), int):
        return None
    if summary["format"] > FORMAT:
        raise InputError(
            f"{path} is in format {summary['format']}, from a newer raysched; this one reads {FORMAT}."
        )
    return summary if isinstance(summary.get("stages"), dict) else None


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. The claim ends with the process."""
    lock = FileLock(path / _HIDDEN / "lock")
    try:
        (path / _HIDDEN).mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another run is using {path}. Wait for it, or choose another `out`."
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {path}: {error.strerror}.", ("out",)) from None
    try:
        for leftover in path.glob(f".*{PARTIAL}"):
            leftover.unlink()
        yield
    finally:
        lock.release()


def _is_own_file(path: Path, name: str) -> bool:
    """Whether a name is that of a file inside the folder.

    A summary that came from elsewhere must not make us touch files outside its folder.
    """
    return (path / name).is_file() and (path / name).resolve().is_relative_to(path.resolve())


def _copy(path: Path, names: Iterable[str], target: Path) -> None:
    for name in names:
        if _is_own_file(path, name):
            write_atomically(target / name, (path / name).read_bytes())


def keep_earlier(path: Path, names: Iterable[str], reporter: Reporter) -> Path:
    """Copy files that are about to be replaced into a new folder under `earlier`."""
    target = _next_earlier(path)
    _copy(path, names, target)
    reporter.note(f"{path} held other results; they are kept in {target}")
    return target


def _next_earlier(path: Path) -> Path:
    return next(p for n in itertools.count(1) if not (p := path / EARLIER / str(n)).exists())


def _outdated(stages: Summary) -> dict[str, list[str]]:
    """Each product that is on show though settings have changed since, with those settings."""
    found = {
        name: sorted({x for stage in behind for x in stages.get(stage, {}).get("changes", [])})
        for name, (behind, _) in _PRODUCTS.items()
        if behind[-1] in stages and not (behind[-1] == "reduce" and "evaluate" in stages)
    }
    return {name: changes for name, changes in found.items() if changes}


def _resting_on(stage: str) -> list[str]:
    """A stage, and those that cannot stand without it or, as with two plan.csv, beside it."""
    if stage == "replay":
        return ["replay", *_PLANNING[1:], "report"]
    if stage == "evaluate":
        return [*_PLANNING[2:], "replay", "report"]
    if stage == "infer":
        return ["infer", "forecast", *_PLANNING, "report"]
    if stage in _PLANNING:
        return [*_PLANNING[_PLANNING.index(stage) :], "report"]
    return list(dict.fromkeys([stage, "report"]))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


class Folder:
    """The results that a run folder shows.

    `summary["stages"]` records each stage's key, its part of the summary, its files, and the `inputs` that
    it was shown for. `wording` is a digest of the study's labels. Under other labels or inputs, the same
    result is shown anew; and one that stays on show without that gets a warning.
    """

    def __init__(
        self,
        path: Path,
        config: str,
        reporter: Reporter,
        wording: str = "",
        read_inputs: Callable[[], Inputs] = dict,
    ) -> None:
        self.path, self._config, self._reporter, self._wording = path, config, reporter, wording
        self.summary = read_summary(path) or {"stages": {}}
        in_sweep = (path.parent / SWEEP_TABLE).exists() and (path.parent / _HIDDEN).is_dir()
        is_week = path.parent.name == WEEKS and (path.parent.parent / _HIDDEN).is_dir()
        owner = path.parent if in_sweep else path.parent.parent if is_week else path
        self.store, self.has_changed = Store(owner / _HIDDEN), False
        self._read_inputs, self._was_outdated = read_inputs, _outdated(self.summary["stages"])
        # These two change with every stage, so a copy of the results takes them as they were.
        self._unsaved = {name: self._content(name) for name in ("config.yaml", "summary.json")}

    @cached_property
    def _inputs(self) -> Inputs:
        return self._read_inputs()

    def inherit(self, read_inputs: Callable[[], Inputs]) -> None:
        """Give inputs to the stages that have none.

        An earlier release recorded no inputs, so its stages are taken to have these.
        """
        stages = self.summary["stages"]
        if bare := [name for name in stages if name != "report" and "inputs" not in stages[name]]:
            inputs = read_inputs()
            for name in bare:
                stages[name] |= {"inputs": inputs.get(name, {}), "inherited": True}

    def is_inherited(self, stage: str) -> bool:
        return self.summary["stages"].get(stage, {}).get("inherited", False)

    def changes_to(self, stage: str) -> list[str]:
        """The parts of the settings that are not those for which a stage is on show."""
        if stage not in self.summary["stages"] or stage not in self._inputs:
            return []
        then, now = self.summary["stages"][stage].get("inputs", {}), self._inputs[stage]
        return [part for part in then | now if then.get(part) != now.get(part)]

    def settle(self) -> None:
        """After a command, make its study the folder's, and name what is on show for another one."""
        held = read_summary(self.path) or {}
        self._mark_changes()
        outdated = _outdated(self.summary["stages"])
        if (
            config := self._unsaved.get("config.yaml")
        ) and outdated.keys() - self._was_outdated.keys():
            target = _next_earlier(self.path) / "config.yaml"
            write_atomically(target, config)
            self._reporter.note(f"the settings that {self.path} had are kept in {target}")
        if self._content("config.yaml") != self._config.encode():
            write_atomically(self.path / "config.yaml", self._config.encode())
        if held != self.summary:
            self.write_summary()

    def _mark_changes(self) -> None:
        for name, record in self.summary["stages"].items():
            if name in self._inputs:
                record["changes"] = self.changes_to(name)

    def key(self, stage: str) -> str | None:
        return self.summary["stages"].get(stage, {}).get("key")

    def is_current(self, stage: str, key: str) -> bool:
        """Whether the folder shows this result, with its files as they were written."""
        record = self.summary["stages"].get(stage, {})
        return (
            (record.get("key"), record.get("wording")) == (key, self._wording)
            and not self.changes_to(stage)
            and all(self._on_disk(name) == digest for name, digest in record["files"].items())
        )

    def publish(
        self,
        stage: str,
        key: str,
        part: Summary,
        files: Mapping[str, bytes],
        seconds: float,
    ) -> None:
        """Show a stage's result. If it replaces another, the stages after it are withdrawn."""
        stages, self.has_changed = self.summary["stages"], True
        digests = {name: _digest(content) for name, content in files.items()}
        ours = {
            name: digest for record in stages.values() for name, digest in record["files"].items()
        }
        expected = dict(digests)
        if not stages:  # the first stage also writes these two, which may be someone else's
            expected["config.yaml"] = _digest(self._config.encode())
            if not read_summary(self.path):
                expected["summary.json"] = ""
        foreign = [
            name
            for name, digest in expected.items()
            if self._on_disk(name) not in (None, digest, ours.get(name))
        ]
        if self.key(stage) != key:
            self.withdraw(stage, foreign)
        elif foreign:
            self._archive(foreign)
        for name, content in files.items():
            write_atomically(self.path / name, content)
        stages[stage] = {
            "key": key,
            "entries": [name for name in part if name not in _SHARED],
            "files": digests,
            "wording": self._wording,
            "inputs": self._inputs.get(stage, {}),
            "warnings": part.get("warnings", []),
            "assumptions": part.get("assumptions", {}),
        }
        self.summary |= part
        self.summary.setdefault("seconds", {})[stage] = round(seconds, 2)
        if stage != "report":
            write_atomically(self.path / "config.yaml", self._config.encode())
            self._mark_changes()
        self.write_summary()

    def withdraw(self, stage: str, others: Sequence[str] = ()) -> None:
        """Remove a stage and those that rest on it, keeping a copy of all, and of `others`."""
        later = self._resting_on(stage)
        if others or set(later) - {"report"}:
            self._archive(others)
        self._remove(later)

    def _resting_on(self, stage: str) -> list[str]:
        return [name for name in _resting_on(stage) if name in self.summary["stages"]]

    def _remove(self, later: list[str]) -> None:
        records = [self.summary["stages"].pop(name) for name in later]
        for name, record in zip(later, records, strict=True):
            for entry in record["entries"]:
                self.summary.pop(entry, None)
            self.summary["seconds"].pop(name, None)
        if later:  # the summary first, so that it never names a file that is gone
            self.write_summary()
        for name in itertools.chain(*(record["files"] for record in records)):
            if _is_own_file(self.path, name):
                (self.path / name).unlink()

    def write_summary(self) -> None:
        stages = self.summary["stages"]
        warnings = [
            f"The {name} in this folder is out of date: {joined(changes)} changed after it was made, in "
            f"the settings or in their files. `raysched {_PRODUCTS[name][1]}` makes it anew."
            for name, changes in _outdated(stages).items()
        ]
        warnings += [text for stage in STAGES for text in stages.get(stage, {}).get("warnings", [])]
        assumed = [stages.get(stage, {}).get("assumptions", {}) for stage in STAGES]
        rest = {name: value for name, value in self.summary.items() if name != "stages"}
        self.summary = {
            "format": FORMAT,
            **rest,
            "raysched": __version__,
            "warnings": warnings,
            "assumptions": {
                subject: text for of_stage in assumed for subject, text in of_stage.items()
            },
            "stages": stages,
        }
        text = json.dumps(self.summary, indent=2, ensure_ascii=False, allow_nan=False)
        write_atomically(self.path / "summary.json", f"{text}\n".encode())

    def _content(self, name: str) -> bytes | None:
        return (self.path / name).read_bytes() if _is_own_file(self.path, name) else None

    def _on_disk(self, name: str) -> str | None:
        return None if (content := self._content(name)) is None else _digest(content)

    def _files(self) -> list[str]:
        """The files of the folder's results.

        The summary is last, so that a copy that has it is whole.
        """
        published = [name for record in self.summary["stages"].values() for name in record["files"]]
        return [*published, LOCKED, "config.yaml", "summary.json"]

    def _archive(self, incoming: Sequence[str] = ()) -> None:
        """Keep a copy of the results before they are replaced.

        One copy serves a whole command, unless it meets files that are not ours.
        """
        if self._unsaved or incoming:
            target = keep_earlier(
                self.path, dict.fromkeys([*incoming, *self._files()]), self._reporter
            )
            for name, content in self._unsaved.items():
                if content is not None:
                    write_atomically(target / name, content)
        self._unsaved = {}

    def put_away(self, source: Path, week: str) -> None:
        """Make the results in `source`, which is this folder or one within it, the run of a week.

        This folder is then ready for the next.
        """
        target, results = self.path / WEEKS / week, Folder(source, "", self._reporter)
        if (held := read_summary(target)) != results.summary:
            if held:
                Folder(target, "", self._reporter)._archive()
            _copy(source, results._files(), target)
        if source == self.path:
            self._unsaved = {}
            self._remove(self._resting_on("infer"))

    def lock_doses(self, table: bytes | None) -> None:
        """Write the study of an update, with the table of doses that it names."""
        if self.key("infer") and self._on_disk(LOCKED) not in (None, table and _digest(table)):
            self.withdraw("infer")
        if table:
            write_atomically(self.path / LOCKED, table)
        vars(self).pop("_inputs", None)  # they rest on that table
        if not self.key("infer"):
            write_atomically(self.path / "config.yaml", self._config.encode())
