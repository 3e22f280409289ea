"""A hub's tasks.json (hubverse, schemas 3 to 5): what may and what must be submitted in each round."""

import json
from dataclasses import dataclass
from typing import Any

from raysched.data.files.formats import read_bytes
from raysched.errors import InputError, listing

_MAX_BYTES = 32 << 20
DATE_IDS = ("reference_date", "origin_date", "forecast_date")


@dataclass(frozen=True)
class Choices:
    """The values of one column that must be there, and all that may. With none, the column is NA."""

    required: list[Any]
    allowed: list[Any]

    @classmethod
    def of(cls, entry: dict[str, Any]) -> "Choices":
        keys = "required", "optional"
        required, optional = (
            [x for x in entry.get(key) or [] if x not in (None, "NA")] for key in keys
        )
        return cls(required, [*required, *optional])


@dataclass(frozen=True)
class OutputType:
    """What a hub takes of one kind of output: the quantiles' levels or the categories, or so many samples."""

    is_required: bool = False
    ids: Choices | None = None
    samples: int = 0
    has_text_ids: bool = False
    sample_keys: tuple[str, ...] = (
        "location",
        "group",
        "target",
    )  # within which a sample is one future
    is_integer: bool = False
    low: float = -float("inf")
    high: float = float("inf")


@dataclass(frozen=True)
class ModelTask:
    """Targets that have the same columns and kinds of output."""

    columns: dict[str, Choices]
    outputs: dict[str, OutputType]
    time_units: list[str]  # such as "week", of the targets that are so many steps ahead

    @property
    def targets(self) -> Choices:
        return self.columns.get("target", Choices([], []))


def read_round(path: str, date: str) -> list[ModelTask]:
    """The tasks of the round that has this reference date."""
    try:
        text = read_bytes(path, _MAX_BYTES)
        rounds = [
            list(map(_model_task, each["model_tasks"])) for each in json.loads(text)["rounds"]
        ]
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    except (KeyError, TypeError, AttributeError) as error:
        lacks = f" It lacks {error}." if isinstance(error, KeyError) else ""
        raise InputError(f"{path} is not a hub's tasks.json.{lacks}") from None
    for tasks in rounds:
        if open_tasks := [task for task in tasks if date in _dates_of(task)]:
            return open_tasks
    dates = sorted({x for tasks in rounds for task in tasks for x in _dates_of(task)})
    near = [x for x in dates if x < date][-1:] + [x for x in dates if x > date][:1]
    advice = f" Its nearest: {listing(near)}." if near else f" It has none of {listing(DATE_IDS)}."
    raise InputError(
        f"this forecast's reference date is {date}, that of its first report to come on or after data.last; "
        f"but {path} has no round for that date.{advice}"
    )


def _dates_of(task: ModelTask) -> list[str]:
    return [str(x) for name in DATE_IDS if name in task.columns for x in task.columns[name].allowed]


def _model_task(entry: dict[str, Any]) -> ModelTask:
    columns = {name: Choices.of(each) for name, each in entry["task_ids"].items()}
    outputs = {name: _output_type(each) for name, each in entry["output_type"].items()}
    levels = outputs["quantile"].ids if "quantile" in outputs else None
    if levels and not all(isinstance(x, int | float) and 0 <= x <= 1 for x in levels.allowed):
        raise InputError(
            f"a quantile's level is a number from 0 to 1; these are {listing(levels.allowed)}."
        )
    units = [
        each["time_unit"] for each in entry.get("target_metadata", ()) if each.get("time_unit")
    ]
    return ModelTask(columns, outputs, units)


def _output_type(entry: dict[str, Any]) -> OutputType:
    value, samples = entry.get("value", {}), entry.get("output_type_id_params", {})
    ids = Choices.of(entry.get("output_type_id") or {})
    # Before schema 4, a kind of output is required if any of its ids is, and samples say so themselves.
    is_required = entry.get("is_required", samples.get("is_required", bool(ids.required)))
    least, most = samples.get("min_samples_per_task", 0), samples.get("max_samples_per_task", 0)
    return OutputType(
        is_required=bool(is_required),
        ids=ids,
        samples=int(max(least, min(most, 100))),
        has_text_ids=samples.get("type") == "character",
        sample_keys=tuple(samples.get("compound_taskid_set") or OutputType.sample_keys),
        is_integer=value.get("type") == "integer",
        low=float(value.get("minimum", "-inf")),
        high=float(value.get("maximum", "inf")),
    )
