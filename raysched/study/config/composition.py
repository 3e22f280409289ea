"""A study's settings, composed by Hydra from a file, an experiment or a mapping, and overrides."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException
from hydra.version import VersionBase
from omegaconf import DictConfig, OmegaConf
from pydantic import BaseModel

from raysched.errors import InputError
from raysched.study.config import documents, hydra_keys
from raysched.study.config.documents import Document
from raysched.study.config.members import check_members
from raysched.study.config.nodes import Nodes
from raysched.study.config.provenance import Provenance
from raysched.study.config.schema import StudySettings
from raysched.study.config.sources import CONF, Sources
from raysched.study.config.validation import validate

_HYDRA = threading.Lock()


@dataclass(frozen=True)
class Composition:
    settings: StudySettings
    provenance: Provenance
    members: dict[str, "Composition"] = field(default_factory=dict)  # those that change the study


def compose_study(
    study: Path | Document,
    layers: Sequence[Document] = (),
    overrides: Sequence[str] = (),
    sources: Sources | None = None,
) -> Composition:
    """Apply `layers` of settings to a study in turn, then `overrides` in Hydra's grammar."""
    typed = [tuple(text.lstrip("+~").partition("=")[0].split(".")) for text in overrides]
    for key in typed:
        if key[0] == "hydra":
            raise hydra_keys.refusal(".".join(key))
        if key[0] == "defaults":
            raise InputError("this belongs in a study file; here, write GROUP=OPTION.", key)
    with _hydra_of_our_own():
        nodes = Nodes(sources or Sources())
        with Provenance([]).quoting():
            names = [nodes.add(layer) for layer in reversed(layers)]
            names.append(nodes.add_file(study) if isinstance(study, Path) else nodes.add(study))
        model = [nodes.model_layer] if nodes.model_layer else []
        provenance = Provenance([*nodes.layers, *model], typed)
        try:
            config = compose("raysched", [f"experiment={nodes.add_list(names[::-1])}", *overrides])
        except HydraException as error:
            raise InputError(str(error.__cause__ or error).splitlines()[0]) from None
    with provenance.quoting():
        settings = settings_of(config)
        check_members(settings)
    return _with_members(settings, provenance, config, sources)


def _with_members(
    settings: StudySettings, provenance: Provenance, config: DictConfig, sources: Sources | None
) -> Composition:
    """Compose each member's study: its changes prevail over all else, and references follow them."""
    if not settings.ensemble:
        return Composition(settings, provenance)
    study: Any = OmegaConf.to_container(config)
    written, composed, ensemble = study.pop("ensemble"), {}, dict(settings.ensemble)
    study.get("backtest", {}).pop("learn_weights", None)  # which is the ensemble's own
    for name, member in settings.ensemble.items():
        if not (member.weight and member.model_extra):
            continue
        changes = {key: written[name][key] for key in member.model_extra}
        of_member = provenance.of_member(name, changes)
        with of_member.quoting():
            found = compose_study(study, [changes], sources=sources).settings
        composed[name] = Composition(found, of_member)
        if isinstance(changes.get("model"), str):  # written out, so that config.yaml stands alone
            model = found.model.model_dump(exclude_defaults=True)
            ensemble[name] = member.model_copy(update={"model": model})
    return Composition(settings.model_copy(update={"ensemble": ensemble}), provenance, composed)


@contextmanager
def _hydra_of_our_own() -> Iterator[None]:
    """Give the block a Hydra of its own.

    Hydra keeps its state in singletons, which may belong to the caller's own Hydra application. Those that
    composing changes are set aside, and put back as they were.
    """
    with _HYDRA:
        Plugins.instance()  # its first use adds Hydra's own nodes to the store
        theirs, built_in = Singleton._instances, ConfigStore.instance().repo["hydra"]
        changed = (ConfigStore, GlobalHydra, JobRuntime, VersionBase)
        Singleton._instances = {kind: one for kind, one in theirs.items() if kind not in changed}
        try:
            ConfigStore.instance().repo["hydra"] = built_in
            with initialize_config_dir(str(CONF), version_base="1.3"):
                yield
        finally:
            Singleton._instances = theirs


def settings_of(config: DictConfig) -> StudySettings:
    """Resolve references between settings, and check the result."""
    unresolved = OmegaConf.to_container(config)
    for name in dict.fromkeys(_references(unresolved)):
        if _at(unresolved, name) == {} and (default := _default(name)) is not None:
            OmegaConf.update(config, name, default, force_add=True)
    unresolved = OmegaConf.to_container(config)
    _check_references(unresolved, unresolved)
    return validate(StudySettings, OmegaConf.to_container(config, resolve=True))


def _references(value: object) -> list[str]:
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [name for item in items for name in _references(item)]
    return re.findall(documents.REFERENCE + r"([^}]*)\}", value) if isinstance(value, str) else []


def _at(settings: object, name: str) -> object:
    """The setting with a dotted name, or {} if there is none."""
    for part in name.split("."):
        settings = settings.get(part, {}) if isinstance(settings, dict) else {}
    return settings


def _default(name: str) -> object:
    """The default of a setting with a single value; otherwise None."""
    value: object = StudySettings.model_construct()
    for part in name.split("."):
        is_known = isinstance(value, BaseModel) and part in type(value).model_fields
        value = getattr(value, part, None) if is_known else None
    return value if isinstance(value, str | int | float) else None


def _check_references(value: object, settings: object, depth: int = 0) -> None:
    """Refuse references that could multiply, or call a resolver.

    References may only name single values, and not far: else a few could multiply without end. That also
    rules out resolvers, such as the one that reads the environment.
    """
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_references(item, settings)
        return
    for name in (names := _references(value)):
        target = _at(settings, name)
        is_name = re.fullmatch(r"[\w.]+", name)
        if not is_name or isinstance(target, dict) or depth > 2 or len(names) > (4 if depth else 8):
            advice = " Of Hydra's resolvers, only `now` is taken." if ":" in name else ""
            raise InputError(
                f"${{{name}}} must name a setting that has a value of its own.{advice}"
            )
        _check_references(target, settings, depth + 1)
