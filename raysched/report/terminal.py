"""Progress and results in the terminal. No name from a file is ever read as markup."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table

from raysched.progress import Advance, Reporter
from raysched.report import replay_words, update_words, words
from raysched.tables import Summary

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MOST_PARAMETERS = 12


def printable(text: str) -> str:
    return _CONTROL.sub("?", text)


def _console(stderr: bool) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


class Terminal(Reporter):
    """Writes to standard error. With a `label`, as for a sweep's job, it shows no bars."""

    def __init__(self, label: str = "") -> None:
        self._console = _console(stderr=True)
        self._label = label and f"[{label}] "

    def note(self, text: str) -> None:
        self._console.print(printable(f"{self._label}note: {text}"), style="dim", soft_wrap=True)

    def step(self, title: str) -> None:
        if not self._label:
            self._console.print(title, style="dim")

    @contextmanager
    def progress(self, title: str, total: float) -> Iterator[Advance]:
        began = time.monotonic()
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
        )
        hidden = bool(self._label) or not self._console.is_terminal
        with Progress(
            *columns, console=self._console, transient=True, disable=hidden, refresh_per_second=4
        ) as bars:
            task = bars.add_task(title, total=total if total > 1 else None)
            yield lambda amount: bars.advance(task, amount)
        if not self._label and (seconds := time.monotonic() - began) >= 0.5:
            self._console.print(f"{title}: {seconds:.1f} s", style="dim")


def show_table(header: list[str], rows: list[list[str]], left: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, title in enumerate(header):
        table.add_column(
            printable(title), justify="left" if index < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*map(printable, row))
    _console(stderr=False).print(table)


def show_summary(summary: Summary, out: Path, command: str) -> None:
    console = _console(stderr=False)

    def say(text: str, style: str | None = None) -> None:
        console.print(printable(text), style=style, soft_wrap=True)

    if (inference := summary.get("inference")) and command in (
        "run",
        "update",
        "infer",
        "forecast",
    ):
        checks = (
            f"; R-hat at most {inference['rhat_max']:.3f}, ESS at least {inference['ess_min']:,.0f}"
            if inference["rhat_max"]
            else ""
        )
        say(f"\nPosterior: {inference['draws']:,} draw(s){checks}", "bold")
        say(f"This is {words.what_was_sampled(inference)}.")
        everything = sorted(
            inference["parameters"].items(), key=lambda item: words.is_regional(item[0])
        )
        rows = [
            [name, *(f"{x[key]:.4g}" for key in ("mode", "mean", "sd"))] for name, x in everything
        ]
        show_table(["parameter", "mode", "mean", "sd"], rows[:_MOST_PARAMETERS])
        if len(rows) > _MOST_PARAMETERS:
            say(f"and {len(rows) - _MOST_PARAMETERS} more in summary.json")
    if "forecast" in summary and command == "forecast":
        say("\nForecast, over all regions; forecast.csv has each", "bold")
        show_table(["series", "for", "median", "90% interval"], words.forecast_rows(summary), 2)
    if command == "backtest":
        backtest = summary["backtest"]
        say(
            f"\nBacktest from {backtest['origins']} day(s), on the {backtest['scale']} scale",
            "bold",
        )
        show_table(words.SCORE_TITLES, words.backtest_rows(backtest))
        say("A relative WIS below 1 is better than the rival's.")
    if command == "replay":
        say(f"\n{' '.join(replay_words.verdict(summary))}\n", "bold")
        header, rows = replay_words.score_table(summary)
        show_table(header[:-1], [row[:-1] for row in rows])
        say(f"Ranges hold 90% of the fit's draws. {summary['replay']['assumes']}")
    plans = command in ("run", "update", "optimize", "evaluate")
    if (scenarios := summary.get("scenarios")) and (plans or command == "reduce"):
        error = scenarios["reduction_error_percent"]
        moved = "" if error is None else f"; the reduction moves the objective by {error:+.3f}%"
        say(
            f"\nScenarios: {scenarios['count']:,}, from {scenarios['points']:,} point(s){moved}",
            "bold",
        )
    if "policies" in summary and plans:
        if verdict := words.verdict(summary):
            say(f"\n{verdict}\n", "bold")
        reference = summary["comparison"]["reference"]
        header = [
            "policy",
            words.objective_name(summary["objective"]),
            "doses",
            f"{reference} gains",
            "in 90% of futures",
            "worse in",
            "sampling error of the mean",
        ]
        show_table(header, [list(row.values()) for row in words.comparison_rows(summary)])
        say(f"Gains are on {summary['comparison']['scenarios']}.")
        for sentence in words.campaign(summary):
            say(sentence)
        if replacement := words.replacement(summary):
            say(replacement)
        if "vss" in summary:
            say(f"\nVSS: {summary['vss']['percent']:.2f}%", "bold")
            say(summary["vss"]["words"])
    if command == "update":
        say(f"\n{update_words.shipment(summary)}", "bold")
        for subject, text in update_words.changes(summary):
            say(f"{subject}: {text}")
    for warning in summary["warnings"]:
        say(f"warning: {warning}", "yellow")
    say(f"\nResults are in {out}; open report.html there.")
