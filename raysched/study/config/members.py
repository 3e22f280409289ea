"""What the members of an ensemble may change in their study."""

import re
from collections.abc import Mapping

from raysched.errors import InputError, Key, listing, unknown
from raysched.study.config.documents import Document
from raysched.study.config.schema import MemberSettings, StudySettings

MAX_MEMBERS = 64
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}")  # it names a folder too
_ANY = "*"  # stands for the name of a series or of a vaccine
_OF_REPORTING = ("observes", "noise", "share", "overdispersion", "sd", "sigma", "weekday", "delay")
# The keys that a member may set, each with those within it; or with None, if all within it may be set.
_FREE: Document = {
    **dict.fromkeys(["model", "parameters", "initial", "labels", "mobility", "contacts", "onsets"]),
    **dict.fromkeys(["dynamics", "inference", "scenarios", "solver"]),
    "vaccine": dict.fromkeys(["efficacy", "delay", "reach"]),
    "vaccines": {_ANY: dict.fromkeys(["efficacy", "delay"])},
    "objective": {"of": None},
    "response": {"watch": None},
    "data": {"series": {_ANY: dict.fromkeys(_OF_REPORTING)}},
}


def nested(settings: Mapping[str, object]) -> Document:
    """Settings with each key such as `vaccine.efficacy` written as nested keys."""

    def merged(first: object, second: object) -> object:
        if not (isinstance(first, dict) and isinstance(second, dict)):
            return second
        return first | {key: merged(first.get(key), x) for key, x in second.items()}

    found: Document = {}
    for key, value in settings.items():
        first, *others = key.split(".")
        for part in reversed(others):
            value = {part: value}
        found[first] = merged(found.get(first), value)
    return found


def check_members(settings: StudySettings) -> None:
    members = settings.ensemble
    if len(members) > MAX_MEMBERS:
        raise InputError(f"an ensemble may have {MAX_MEMBERS} members.", ("ensemble",))
    for name, member in members.items():
        key, changes = ("ensemble", name), member.model_extra or {}
        if not _NAME.fullmatch(name):
            raise InputError("name a member with up to 40 ASCII letters, digits, _ and -.", key)
        if member.method != "model" and changes:
            raise InputError(
                f"the method {member.method!r} has no model, and takes nothing but a `weight`.",
                (*key, next(iter(changes))),
            )
        _check_changes(changes, _FREE, settings.model_dump(), key)
    if members and not any(x.weight and x.method == "model" for x in members.values()):
        raise InputError(
            "at least one member must be a model, with a weight above 0. The study as it is would be "
            "`ensemble.model: {}`.",
            ("ensemble",),
        )


def _check_changes(
    changes: Mapping[str, object], free: Document, study: Document, key: Key
) -> None:
    for name, value in changes.items():
        if name not in study:
            known = [*MemberSettings.model_fields, *free] if free is _FREE else list(study)
            raise InputError(unknown("name" if _ANY in free else "key", name, known), (*key, name))
        if name not in free and _ANY not in free:
            raise InputError(
                "all members have the same regions, counts, campaign and search. Here a member may set "
                f"{listing(free, 16)}.",
                (*key, name),
            )
        if (within := free.get(name, free.get(_ANY))) is not None:
            if not isinstance(value, dict):
                raise InputError(f"expected a group of keys, but found {value!r}.", (*key, name))
            _check_changes(value, within, study[name] or {}, (*key, name))
