"""Which of the things that we forecast a hub takes, and whether it requires others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from raysched.errors import InputError, listing
from raysched.progress import Note
from raysched.study.hub.tasks_file import DATE_IDS, ModelTask

# Our name for each column that hubs also call otherwise.
_OURS = dict.fromkeys(DATE_IDS, "reference_date") | {
    "target_date": "target_end_date",
    "age_group": "group",
}
_ADVICE = {
    "location": " See forecast.hub.locations and forecast.hub.total.",
    "horizon": " See forecast.periods and data.last.",
}


@dataclass(frozen=True)
class Task:
    """One thing to forecast: its cells by column, and the indices of its place and its day."""

    cells: dict[str, Any]
    place: int
    day: int


def accepted(
    tasks: list[Task], of_hub: Sequence[ModelTask], target: str, note: Note
) -> list[list[Task]]:
    """For each of a hub's entries for a target, the tasks that it takes, with cells by its own columns.

    Ours have cells by our names of the columns. One entry at least must take some.
    """
    found = [_taken(tasks, each, target) for each in of_hub]
    for column in dict.fromkeys(name for each in of_hub for name in each.columns):
        ours = _values(tasks, _OURS.get(column, column))
        allowed = [
            x for each in of_hub if column in each.columns for x in each.columns[column].allowed
        ]
        if not allowed or (not ours and len(set(allowed)) == 1):
            continue
        refused, lacking = (
            [x for x in ours if x not in allowed],
            [x for x in allowed if x not in ours],
        )
        if len(refused) == len(ours):
            raise InputError(
                f"for {target!r} the hub takes as {column} {listing(allowed, 4)}, and this study has "
                f"{listing(ours, 4) or 'none'}.{_ADVICE.get(column, '')}"
            )
        if refused:
            note(
                f"the submission leaves out the {column} {listing(refused)}, which the hub does not take"
            )
        if column == "horizon" and (later := [x for x in lacking if x > max(ours)]):
            note(f"the hub also takes the horizon {listing(later)}; see forecast.periods")
        if column == "location" and lacking:
            note(
                f"the hub also has the location {listing(lacking)}; any total is that of the study's regions alone"
            )
    if not any(found):
        raise InputError(
            f"for {target!r} the hub takes no combination of this study's places and dates."
        )
    return found


def _values(tasks: list[Task], column: str) -> list[Any]:
    return [x for x in dict.fromkeys(task.cells.get(column) for task in tasks) if x is not None]


def _taken(tasks: list[Task], of_hub: ModelTask, target: str) -> list[Task]:
    tasks = [
        replace(x, cells={name: x.cells.get(_OURS.get(name, name)) for name in of_hub.columns})
        for x in tasks
    ]
    for column, choices in of_hub.columns.items():
        ours = _values(tasks, column)
        if not choices.allowed or (not ours and len(choices.allowed) == 1):
            only = next(iter(choices.allowed), None)
            tasks = [replace(task, cells=task.cells | {column: only}) for task in tasks]
            continue
        lacking = [x for x in choices.required if x not in ours]
        if lacking and column not in (*DATE_IDS, "target"):
            advice = _ADVICE.get(column, "")
            raise InputError(
                f"for {target!r} the hub requires the {column} {listing(lacking)}.{advice}"
            )
        tasks = [task for task in tasks if task.cells[column] in choices.allowed]
    if len({tuple(task.cells.values()) for task in tasks}) < len(tasks):
        raise InputError(
            f"for {target!r} the hub has no column that tells this series' groups, or its dates, apart. "
            "Give it a series that is summed over those."
        )
    return tasks
