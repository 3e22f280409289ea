"""Studies as nodes of Hydra's config store, with their defaults lists in Hydra's own terms.

Hydra never opens a user's file. It is read as plain data by `documents`, so that it can name no
code and no resolver, and so that its paths can be made relative to it.
"""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.config_store import ConfigStore

from raysched.errors import InputError, Key
from raysched.settings import listed
from raysched.study.config import documents, hydra_keys
from raysched.study.config.documents import Document
from raysched.study.config.members import nested
from raysched.study.config.provenance import Layer, Provenance
from raysched.study.config.schema import FORMAT
from raysched.study.config.sources import CONF, GROUPS, PATH_KEYS, Sources

_MAX_DEPTH, _MAX_NODES = 8, 2000


class Nodes:
    """Stores nodes in the group `experiment`, and returns their names.

    They must be added from the last to the first, since what a later one replaces is left out.
    """

    def __init__(self, sources: Sources) -> None:
        self.layers: list[Layer] = []  # in the order in which they prevail
        self.model_layer: Layer | None = None
        self._sources, self._numbers = sources, itertools.count()
        self._picked: set[str] = set()  # groups

    def add_list(self, names: Sequence[str]) -> str:
        """A node that applies others in order."""
        return self._store({"defaults": [*names, "_self_"]})

    def add_file(self, path: Path, within: tuple[Path, ...] = ()) -> str:
        """A study. `within` are the files that build on this one."""
        settings = _load(path, within)
        with Provenance([Layer(settings, path)]).quoting():
            # A study has the name of its own file, whatever its bases are called.
            name = self._store({"name": settings.get("name", documents.literal(path.stem))})
            return self.add_list([self.add(settings, (*within, path)), name])

    def add(
        self,
        given: Document,
        files: tuple[Path, ...] = (),
        package: Key = (),
        group: str = "experiment",
    ) -> str:
        """Settings from the last of `files` or, if there are none, from a program.

        The file is an option of `group`, and lacks the `package` at the start of their keys.
        """
        file = files[-1] if files else None
        folder = file.absolute().parent if file else Path.cwd()
        settings = _anchored(_with_plain_members(self._with_out(given), folder), folder)
        _check_format(settings)
        entries = settings.pop("defaults", [])
        entries = entries if isinstance(entries, list) else [entries]
        choices = _take_choices(settings)
        if self.model_layer:  # changes to a model lapse when a later study picks another
            settings.pop("model", None)
        defaults = []
        for entry in reversed(entries if "_self_" in entries else [*entries, "_self_"]):
            if entry != "_self_":
                if group != "experiment" and isinstance(entry, str) and entry[:1] != "/":
                    defaults.append(self._add_choice(group, entry, folder, files))  # as its base
                else:
                    defaults.append(self._add_entry(entry, folder, files))
            elif "_self_" not in defaults:
                for later in self.layers:
                    settings = _without_replaced(settings, later.settings)
                self.layers.append(Layer(settings, file, package))
                defaults.append("_self_")
                defaults += [self._add_choice(*x, folder, files, package) for x in choices.items()]
        return self._store({**settings, "defaults": defaults[::-1]})

    def _with_out(self, given: Document) -> Document:
        settings = dict(given)
        if "hydra" in settings and (
            out := hydra_keys.folder_in(settings.pop("hydra"), self._sources.multirun)
        ):
            settings["out"] = out
        if isinstance(settings.get("out"), str):
            settings["out"] = self._sources.with_time(settings["out"])
        return settings

    def _add_entry(self, entry: object, folder: Path, files: tuple[Path, ...]) -> str:
        if isinstance(entry, Mapping) and len(entry) == 1:
            ((key, option),) = entry.items()
            *keywords, group = key.split() or [""]
            group = group.strip("/")
            if "optional" in keywords and option not in self._sources.options(group):
                return self.add_list([])
            if not {"optional", "override"}.issuperset(keywords) or not self._sources.is_group(
                group
            ):
                raise InputError(self._sources.why_no_group(group), ("defaults",))
            return self._add_pick(group, [] if option is None else listed(option), folder, files)
        name = str(entry).removesuffix(".yaml")
        group, _, option = name.strip("/").rpartition("/")
        name = name.removeprefix("/experiment/")
        beside = folder / f"{name}.yaml"
        is_option = any(
            beside.is_relative_to(x) for x in self._sources.folders
        ) and self._sources.is_group(group)
        if beside.exists() and not is_option and not any(map(beside.samefile, files)):
            return self.add_file(beside, files)
        if self._sources.is_group(group):
            return self._add_pick(group, [option], folder, files)
        return self.add_file(self._sources.find("experiment", name, files), files)

    def _add_pick(
        self, group: str, options: Sequence[object], folder: Path, files: tuple[Path, ...]
    ) -> str:
        """A node that picks options of a group.

        An option of the user's own gives way, whole, to one that is picked later.
        """
        nodes, is_replaced = [], group in self._picked
        for option in map(str, reversed(options)):
            if group == "experiment":
                nodes.append(self.add_file(self._sources.find(group, option, files), files))
            elif (
                not is_replaced
                or _is_model_file(group, option)
                or self._sources.find(group, option, files).is_relative_to(CONF)
            ):
                nodes.append(self._add_choice(group, option, folder, files))
        self._picked.add(group)
        return self.add_list(nodes[::-1])

    def _add_choice(
        self, group: str, option: object, folder: Path, files: tuple[Path, ...], package: Key = ()
    ) -> str:
        """A node that picks a group's option, or a model in a file or written out."""
        if group == "model" and isinstance(option, dict):
            content, layer = option, Layer({group: option}, files[-1] if files else None, package)
        else:
            is_file = _is_model_file(group, option)
            path = folder / str(option) if is_file else self._sources.find(group, option, files)
            if not (is_file or path.is_relative_to(CONF)):
                return self._add_own_option(group, path, files)
            content = _anchored(documents.load(path), path.absolute().parent)
            layer = Layer({group: content}, path, (group,))
        if group == "model" and self.model_layer is None:
            self.model_layer = layer
        return self._store({"defaults": [{f"override /{group}": self._store(content, group)}]})

    def _add_own_option(self, group: str, path: Path, within: tuple[Path, ...]) -> str:
        """A node for an option of one of the user's own groups.

        As in Hydra, its settings go under its group's name, unless a header names another package.
        """
        package = documents.package_of(path, tuple(group.split("/")))
        settings = _load(path, within, package)
        defaults = {"defaults": settings.pop("defaults", [])}
        for part in reversed(package):
            settings = {str(part): settings}
        return self.add(settings | defaults, (*within, path), package, group)

    def _store(self, node: Document, group: str = "experiment") -> str:
        if (number := next(self._numbers)) > _MAX_NODES:
            raise InputError("`defaults` names too many files.")
        package = "_global_" if group == "experiment" else group
        ConfigStore.instance().store(f"_node{number}", node, group=group, package=package)
        return f"_node{number}"


def _is_model_file(group: str, option: object) -> bool:
    return group == "model" and str(option).lower().endswith((".yaml", ".yml"))


def _load(path: Path, within: tuple[Path, ...], package: Key = ()) -> Document:
    if len(within) > _MAX_DEPTH:
        raise InputError(f"{path}: `defaults` leads in a circle, or over {_MAX_DEPTH} files deep.")
    return documents.load(path, package)


def _with_plain_members(settings: Document, folder: Path) -> Document:
    """The settings with an ensemble's dotted keys nested, and its files of models found from `folder`."""
    if not isinstance(members := settings.get("ensemble"), dict):
        return settings
    members = {name: nested(x) if isinstance(x, dict) else x for name, x in members.items()}
    for member in members.values():
        if isinstance(member, dict) and _is_model_file("model", member.get("model")):
            member["model"] = str(folder / member["model"])
    return settings | {"ensemble": members}


def _check_format(settings: Document) -> None:
    if isinstance(version := settings.get("format"), int) and version > FORMAT:
        problem = f"this is format {version}, from a newer raysched; this one reads {FORMAT}."
        raise InputError(problem, ("format",))


def _take_choices(settings: Document) -> dict[str, object]:
    """Remove what picks an option of a group: its name, its `method`, or a whole model."""
    choices = {}
    for group in GROUPS:
        value = settings.get(group)
        if isinstance(value, str) or (
            isinstance(value, dict) and group == "model" and "compartments" in value
        ):
            choices[group] = settings.pop(group)
        elif isinstance(value, dict) and group != "model" and "method" in value:
            choices[group] = value.pop("method")
    return choices


def _without_replaced(settings: Document, later: Mapping[str, object]) -> Document:
    """The settings without those that later ones replace whole.

    Hydra cannot lay a list over a mapping, or the reverse, so the earlier one is left out.
    """
    kept = {}
    for key, value in settings.items():
        over = later.get(key)
        if isinstance(value, dict) and isinstance(over, dict):
            kept[key] = _without_replaced(value, over)
        elif {type(value), type(over)} != {dict, list}:
            kept[key] = value
    return kept


def _anchored(settings: Mapping[str, Any], folder: Path) -> Document:
    """A copy whose paths are absolute. Those of packaged files are relative to the current folder."""
    anchor = documents.literal(str(Path.cwd() if folder.is_relative_to(CONF) else folder))
    result = {}
    for key, value in settings.items():
        if isinstance(value, Mapping):
            value = _anchored(value, folder)
        elif key in PATH_KEYS and isinstance(value, str) and value and not value.startswith("${"):
            value = str(anchor / Path(value).expanduser())
        result[key] = value
    return result
