"""Where the options of Hydra's groups are found: in the user's own folders, and then in the package."""

import datetime
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from raysched.errors import InputError, unknown
from raysched.study.config import hydra_keys

_PACKAGE = Path(__file__).resolve().parents[2]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
GROUPS = ("model", "inference", "scenarios", "optimizer")
PATH_KEYS = ("path", "out", "data_dir")
NOW = re.compile(r"(?<!\\)\$\{now:([^${}]*)\}")


@dataclass(frozen=True)
class Sources:
    """What a command says of how studies are composed, besides its overrides."""

    folders: Sequence[Path] = ()  # of --config-dir
    multirun: bool = False
    now: datetime.datetime = field(default_factory=datetime.datetime.now)  # for all of its jobs

    def options(self, group: str) -> list[str]:
        """The names of a group's options.

        Those whose names begin with _ are only for others to build on.
        """
        if not _is_relative(group):
            return []
        found = {
            x.stem for folder in (*self.folders, CONF) for x in (folder / group).glob("*.yaml")
        }
        return sorted(name for name in found if not name.startswith("_"))

    def is_group(self, name: str) -> bool:
        """Whether a key picks an option of a group.

        A run folder holds a YAML file too, but is no group.
        """
        is_own = name not in (*PATH_KEYS, "name") and self.options(name)
        return name in ("experiment", *GROUPS) or bool(is_own)

    def why_no_group(self, name: str) -> str:
        if name.startswith("hydra/"):
            return hydra_keys.refusal(name).args[0]
        if "@" in name:
            return f"{name!r} is not taken. Give the option's file a header such as `# @package budget`."
        of_user = {
            x.parent.relative_to(folder).as_posix()
            for folder in self.folders
            for x in folder.glob("*/*.yaml")
        }
        advice = (
            "" if self.folders else " A folder with groups of your own is named by --config-dir."
        )
        return unknown("group", name, list(dict.fromkeys([*GROUPS, *sorted(of_user)]))) + advice

    def find(self, group: str, name: object, within: Collection[Path] = ()) -> Path:
        """An option's file.

        One of the user's may build on the packaged one of its own name, so the files `within` which it is
        named are passed over.
        """
        for folder in (*self.folders, CONF) if _is_relative(f"{group}/{name}") else ():
            path = folder / group / f"{name}.yaml"
            if os.path.isfile(path) and (folder == CONF or not any(map(path.samefile, within))):  # noqa: PTH113
                return path
        raise InputError(unknown(group, name, self.options(group)))

    def with_time(self, text: str) -> str:
        """A text with each ${now:FORMAT} filled in."""
        return NOW.sub(lambda found: self.now.strftime(found[1]), text)


def _is_relative(name: str) -> bool:
    return bool(re.fullmatch(r"[\w\-][\w\-.]*(/[\w\-][\w\-.]*)*", name))


def packaged(group: str, name: object) -> Path:
    return Sources().find(group, name)
