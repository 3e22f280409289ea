"""A multirun: one Ray, one store of stages, and a folder and a row for each job."""

import hashlib
import os
import re
import sys
import threading
import time
import traceback
from collections.abc import Iterable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from queue import Empty, SimpleQueue

from raysched.cli import describe
from raysched.cli.arguments import Arguments
from raysched.cli.overrides import Override
from raysched.cluster.backends import backend_for, open_session
from raysched.cluster.session import Session
from raysched.errors import InputError, RunError
from raysched.execution import execute
from raysched.files import write_atomically
from raysched.phrases import number
from raysched.planning.compare.hindsight import WEEKLY
from raysched.planning.response.search import ADAPTIVE, THRESHOLD
from raysched.planning.search.policies import LAST_WEEK, UNLIMITED
from raysched.report.sweep_page import write_sweep_page
from raysched.report.terminal import Terminal, printable, show_table
from raysched.report.text import words
from raysched.runs.commands.reading import read_ahead
from raysched.runs.outputs.tables import csv_text
from raysched.runs.store.folder import SWEEP_TABLE, claimed, keep_earlier, read_summary
from raysched.study.config import documents
from raysched.study.reader import StudyReader
from raysched.tables import Summary

_SCORES = ("wis", "relative_wis", "coverage50", "coverage90")  # of a backtest
_CPUS_A_JOB, _MOST_JOBS = 2, 8


@dataclass
class _Job:
    overrides: tuple[Override, ...]
    swept: dict[str, str]
    study: StudyReader | None = None
    folder: str | None = None  # relative to the sweep's, if it is not the job's name
    status: str = "waiting"
    error: str = ""
    seconds: float | None = None
    summary: Summary = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The same for the same overrides, so that a longer sweep finds the folders of a shorter."""
        text = "_".join(f"{key}={value}" for key, value in self.swept.items()) or "job"
        safe = re.sub(r"[^\w=.\-]", "-", text)[:100]
        return safe if safe == text else f"{safe}-{hashlib.sha256(text.encode()).hexdigest()[:8]}"

    @property
    def policies(self) -> Summary:
        return self.summary.get("replay", self.summary).get("policies", {})

    @property
    def orders(self) -> str:
        """The regions in which a response orders a campaign today."""
        return "; ".join(
            each["region"] for each in self.summary.get("response", {}).get("orders", [])
        )

    def fail(self, error: Exception) -> None:
        self.status, self.error = "failed", describe(error)
        if not isinstance(error, InputError | RunError | OSError | MemoryError):
            traceback.print_exception(error)
        print(printable(f"[{self.name}] error: {self.error}"), file=sys.stderr)

    def row(
        self, policy_names: Iterable[str], score_names: Iterable[str], has_orders: bool
    ) -> Summary:
        policies, scores = self.policies, self.summary.get("backtest", {})
        return {
            "job": self.name,
            **{key: _as_written(value) for key, value in self.swept.items()},
            "status": self.status,
            **{name: policies.get(name, {}).get("objective") for name in policy_names},
            **{name: scores.get(name) for name in score_names},
            **({"order_now": self.orders} if has_orders else {}),
            "vss_percent": self.summary.get("vss", {}).get("percent"),
            "seconds": self.seconds,
            "error": " ".join(self.error.split()),
        }


def _as_written(value: str) -> object:
    """A number as one, so that -5 gets no guard against being taken for a formula."""
    number = documents.scalar(value)
    return number if type(number) in (int, float) and str(number) == value else value


def sweep(command: str, arguments: Arguments) -> int:
    swept = [each[0].key for each in arguments.choices if len(each) > 1]
    if "ray.address" in swept:
        raise InputError("a sweep uses one Ray, so it cannot sweep over ray.address.")
    jobs = [
        _Job(each, {o.key: str(o.value) for o in each if o.key in swept})
        for each in arguments.jobs()
    ]
    jobs = list({job.name: job for job in jobs}.values())
    for job in jobs:
        try:
            study = StudyReader(arguments.compose(job.overrides), Terminal(job.name))
            read_ahead(study, command)
            job.study = study
        except InputError as error:
            job.fail(error)
    studies = [job.study.settings for job in jobs if job.study]
    if not studies and "${" in (arguments.value("out") or "${"):
        return 2
    out = _place(jobs) if studies else Path(arguments.value("out") or "").expanduser()
    if read_summary(out):
        raise InputError(f"{out} holds a single run; give the sweep another `out`.")
    with claimed(out), open_session(studies[0].ray.address if studies else None) as session:
        _keep_other_sweep(out, jobs)
        _write_table(out, jobs)
        if on_ray := [each.ray for each in studies if each.backend == "ray"]:
            room = (
                on_ray[0].jobs
                if on_ray[0].jobs != "auto"
                else min(session.resources()[0] // _CPUS_A_JOB, _MOST_JOBS)
            )
            session.jobs = max(min(room, len(studies)), 1)
        _run_all(command, out, jobs, session)
        write_sweep_page(out)
    rows = _rows(jobs)
    figures = [
        key
        for key in (
            "pro_rata",
            "stochastic",
            THRESHOLD,
            ADAPTIVE,
            WEEKLY,
            "vss_percent",
            *_SCORES,
            "seconds",
        )
        if any(row.get(key) is not None for row in rows)
    ]
    cells = [
        [
            row["job"],
            row["status"],
            *("" if row[key] is None else number(row[key]) for key in figures),
        ]
        for row in rows
    ]
    show_table(["job", "status", *figures], cells, left=2)
    print(f"\nResults are in {out}; open report.html there.")
    if all(job.status == "done" for job in jobs):
        return 0
    return 1 if studies else 2


def _place(jobs: list[_Job]) -> Path:
    """Give each job a folder, and return the sweep's.

    If `out` differs between the jobs, they are runs of their own, and the sweep's folder lies beside them.
    """
    settings = {job.name: job.study.settings for job in jobs if job.study}
    first, outs = next(iter(settings.values())), [each.out for each in settings.values()]
    if len(set(outs)) == 1 or not all(outs):
        return Path(first.out or f"{first.folder}-sweep")
    folders = {name: each.folder.absolute() for name, each in settings.items()}
    out = Path(
        os.path.commonpath([x.parent for x in folders.values()]), f"{Path(first.name).name}-sweep"
    )
    for job in jobs:
        if job.study:
            is_alone = outs.count(settings[job.name].out) == 1
            job.folder = os.path.relpath(folders[job.name] / ("" if is_alone else job.name), out)
    return out


def _keep_other_sweep(out: Path, jobs: list[_Job]) -> None:
    """A table with rows that this sweep will not write again is kept."""
    if (out / SWEEP_TABLE).exists():
        lines = (out / SWEEP_TABLE).read_text(encoding="utf-8", errors="replace").splitlines()[1:]
        if {line.partition(",")[0] for line in lines} - {job.name for job in jobs}:
            keep_earlier(out, [SWEEP_TABLE, "report.html"], Terminal())


def _rows(jobs: list[_Job]) -> list[Summary]:
    """The rows of a sweep's table.

    Each has the columns that any of the jobs needs.
    """
    scored = [name for job in jobs for name in job.policies]
    policies = dict.fromkeys(
        [*(x for x in words.POLICIES if x not in (LAST_WEEK, UNLIMITED)), *scored]
    )
    scores = _SCORES if any("backtest" in job.summary for job in jobs) else ()
    has_orders = any("response" in job.summary for job in jobs)
    has_folders = any(job.folder for job in jobs)
    return [
        job.row(policies, scores, has_orders) | ({"folder": job.folder} if has_folders else {})
        for job in jobs
    ]


def _write_table(out: Path, jobs: list[_Job]) -> None:
    rows = _rows(jobs)
    write_atomically(
        out / SWEEP_TABLE, csv_text(list(rows[0]), (row.values() for row in rows)).encode()
    )


def _run_all(command: str, out: Path, jobs: list[_Job], session: Session) -> None:
    waiting, finished = SimpleQueue[_Job](), SimpleQueue[_Job]()
    for job in filter(lambda job: job.study, jobs):
        waiting.put(job)
    count = waiting.qsize()

    def work() -> None:
        with suppress(Empty, KeyboardInterrupt):
            while not session.closing.is_set():
                job = waiting.get_nowait()
                _run_one(command, out, job, session)
                finished.put(job)

    # Daemons, so that an interruption need not wait for a job's next checkpoint.
    for _ in range(session.jobs):
        threading.Thread(target=work, daemon=True).start()
    for done in range(1, count + 1):
        job = finished.get()
        session.jobs = max(min(session.jobs, count - done), 1)
        _write_table(out, jobs)
        print(
            printable(f"[{job.name}] {job.status} in {job.seconds:.1f} s ({done} of {count})"),
            file=sys.stderr,
        )


def _run_one(command: str, out: Path, job: _Job, session: Session) -> None:
    assert job.study
    began, settings = time.monotonic(), job.study.settings
    try:
        with closing(backend_for(settings.backend, settings.ray, session)) as backend:
            job.summary = execute(
                job.study, command, Path(os.path.normpath(out / (job.folder or job.name))), backend
            )
        job.status = "done"
    except Exception as error:
        job.fail(error)
    job.seconds, job.study = round(time.monotonic() - began, 2), None
