"""Checking settings against their schema, with one message for the first that is wrong."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from raysched.errors import InputError, unknown
from raysched.study.config.schema import StudySettings

Model = TypeVar("Model", bound=BaseModel)


def validate(kind: type[Model], settings: object) -> Model:
    """Check `settings` as a `kind`, or one error that names the first wrong key."""
    try:
        return kind.model_validate(settings)
    except ValidationError as failure:
        errors = failure.errors()
    # A mistyped key also leaves its right form missing; the typing is the cause.
    error = next((e for e in errors if e["type"] == "extra_forbidden"), errors[0])
    key, keys = _follow(kind, settings, error["loc"])
    if error["type"] == "extra_forbidden":
        if str(key[-1]).endswith(")"):
            raise InputError("inside { }, put quotes around a value that has a comma.", key[:-1])
        if kind is StudySettings and len(key) == 1:
            keys.append("experiment")
        raise InputError(unknown("key", key[-1], keys), key)
    if error["type"] == "missing":
        raise InputError("this is required.", (*key, error["loc"][-1]))
    # A setting with several forms fails once for each.
    forms = [e for e in errors if _follow(kind, settings, e["loc"])[0][: len(key)] == key]
    near = [e for e in forms if not e["type"].endswith("_type")] or forms
    key = _follow(kind, settings, near[0]["loc"])[0]
    found = near[0]["input"]
    wanted = dict.fromkeys(_expected(e) for e in near if e["input"] is found)
    is_file = isinstance(found, str) and found.lower().endswith(
        (".csv", ".parquet", ".xlsx", ".json")
    )
    hint = f" Give a file as {'.'.join(map(str, key))}.path." if is_file else ""
    if key == ("regions", "population") and isinstance(found, str):
        hint = " Give a file as regions.path, and its column as regions.value."
    raise InputError(f"expected {' or '.join(wanted)}, but found {repr(found)[:80]}.{hint}", key)


def _expected(error: ErrorDetails) -> str:
    if error["type"] == "model_type":
        return "a group of keys"
    text = error["msg"].removeprefix("Input should be ").split(", unable")[0]
    return text.replace("valid dictionary", "value for each name")


def _follow(kind: Any, settings: Any, location: tuple) -> tuple[tuple, list[str]]:
    """The part of pydantic's location that is in the settings, and the keys allowed at its end."""
    key, keys = [], []
    for part in location:
        inside = isinstance(settings, list) and isinstance(part, int)
        if inside or (isinstance(settings, Mapping) and part in settings):
            key.append(part)
            settings = settings[part]
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                fields = {field.alias or name: field for name, field in kind.model_fields.items()}
                keys = list(fields)
                kind = fields[part].annotation if part in fields else None
                # The keys of a mapping are the user's own: its group is entered one step later.
                kind = [_group(kind)] if getattr(kind, "__origin__", None) is dict else _group(kind)
            elif isinstance(kind, list):
                kind = kind[0]
    return tuple(key), keys


def _group(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_group, get_args(annotation))), None)
