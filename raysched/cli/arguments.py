"""From the command line to a study, with Hydra's options."""

import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from raysched.cli.overrides import MAX_JOBS, Override, values_of
from raysched.errors import InputError
from raysched.study.config import hydra_keys
from raysched.study.config.composition import Composition, compose_study
from raysched.study.config.sources import GROUPS, Sources

DEFAULT_EXPERIMENT = "seir_k3"
_FLAGS = {"-m": "--multirun", "-r": "--run", "--resolve": "--resolve"}
_VALUED = {
    "-c": "--cfg",
    "-p": "--package",
    "-cd": "--config-dir",
    "-cp": "--config-path",
    "-cn": "--config-name",
}
_NOT_TAKEN = ("--info", "-i", "--hydra-help", "--shell-completion", "-sc", "--experimental-rerun")
_AS_IT_IS = (
    "hydra/launcher=basic",
    "hydra/sweeper=basic",
    "hydra.job.chdir=false",
    "hydra.mode=run",
)


@dataclass(frozen=True)
class Arguments:
    """A parsed command line.

    `choices` has, for each override, its one value or those that it sweeps over. `shown` is the part of the
    settings to print in place of running; "" is all of them.
    """

    study: Path | None
    sources: Sources
    choices: list[list[Override]]
    shown: str | None = None
    notes: Sequence[str] = ()

    @property
    def multirun(self) -> bool:
        return self.sources.multirun

    def value(self, key: str) -> str | None:
        return next((each[0].value for each in reversed(self.choices) if each[0].key == key), None)

    def jobs(self) -> list[tuple[Override, ...]]:
        jobs = list(itertools.islice(itertools.product(*self.choices), MAX_JOBS + 1))
        if len(jobs) > MAX_JOBS:
            raise InputError(f"a sweep may have {MAX_JOBS:,} jobs.")
        return jobs

    def compose(self, job: Sequence[Override] | None = None) -> Composition:
        """The settings of a job, by default the first."""
        return compose_job(self.study, self.jobs()[0] if job is None else job, self.sources)


def parse_arguments(words: Sequence[str]) -> Arguments:
    options, rest = _options(words)
    folders = [
        Path(x).expanduser().absolute() for x in options["--config-dir"] + options["--config-path"]
    ]
    for folder in folders:
        if not os.path.isdir(folder):  # noqa: PTH112
            raise InputError(f"--config-dir names {folder}, which is no folder.")
    sources = Sources(folders, bool(options["--multirun"]))
    studies = [_named(name, folders) for name in options["--config-name"]]
    choices, notes = [], []
    folder_key, other = (hydra_keys.RUN_DIR, hydra_keys.SWEEP_DIR)[:: -1 if sources.multirun else 1]
    for word in rest:
        key, equals, value = word.partition("=")
        name = key.lstrip("+~")
        if _is_study(word) or not (equals or re.fullmatch(r"~[\w.]+", word)):
            if studies:
                raise InputError(f"{word!r} is neither key=value nor the one study file.")
            studies.append(Path(word))
        elif name == other:
            notes.append(f"{other} has no effect {'with' if sources.multirun else 'without'} -m")
        elif word.lstrip("+").lower() not in _AS_IT_IS:
            name = _checked("out" if name == folder_key else name, key, sources)
            if key.startswith("~"):
                choices.append([Override(name, None, value if equals else None)])
            else:
                choices.append(values_of(name, sources.with_time(value), sources))
    return Arguments(studies[-1] if studies else None, sources, choices, _shown(options), notes)


def _is_study(word: str) -> bool:
    return word.endswith((".yaml", ".yml")) and os.path.isfile(word)  # noqa: PTH113


def _options(words: Sequence[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The values of each option, by its long name; and the other words."""
    options: dict[str, list[str]] = {name: [] for name in (*_FLAGS.values(), *_VALUED.values())}
    rest, left = [], iter(words)
    for word in left:
        name, equals, value = word.partition("=")
        name = (_FLAGS | _VALUED).get(name, name)
        if not word.startswith("-") or _is_study(word):
            rest.append(word)
        elif name in _FLAGS.values() and not equals:
            options[name].append(word)
        elif name in _VALUED.values():
            if not (value := value if equals else next(left, "")):
                raise InputError(f"{name} needs a value.")
            options[name].append(value)
        elif name in _NOT_TAKEN:
            raise InputError(
                f"raysched does not take Hydra's {name}. --cfg job prints the settings."
            )
        else:
            raise InputError(
                f"unknown option {word!r}. Settings are written key=value; see --help."
            )
    if any(word.lstrip("+").lower() == "hydra.mode=multirun" for word in rest):
        options["--multirun"].append("-m")
    return options, [x for x in rest if x.lstrip("+").lower() != "hydra.mode=multirun"]


def _named(name: str, folders: Sequence[Path]) -> Path:
    file = name if name.endswith((".yaml", ".yml")) else f"{name}.yaml"
    paths = [folder / file for folder in folders or [Path()]]
    return next(filter(os.path.isfile, paths), paths[0])


def _checked(name: str, typed: str, sources: Sources) -> str:
    if re.match(r"hydra($|[./])", name):
        raise hydra_keys.refusal(name)
    if "@" in name or ("/" in name and not sources.is_group(name)):
        raise InputError(sources.why_no_group(name))
    is_key = re.fullmatch(r"[A-Za-z_][\w\-]*(\.[\w\-]+)*", name, re.ASCII)
    if not (is_key or sources.is_group(name)) or not re.match(r"(~|\+{0,2})[^+~]", typed):
        raise InputError(
            f"{typed!r} is no key that the command line can take; set it in a study file."
        )
    return name


def _shown(options: dict[str, list[str]]) -> str | None:
    if not options["--cfg"]:
        if options["--package"] or options["--resolve"]:
            raise InputError("--package and --resolve go with --cfg job.")
        return None
    if options["--cfg"][-1] not in ("job", "all"):
        raise InputError(
            "write --cfg job. Hydra's own settings are not used, so there are none to print."
        )
    if options["--multirun"]:
        raise InputError("--cfg prints the settings of one job, so leave out -m.")
    return "".join(options["--package"][-1:]).removeprefix("_global_").lstrip(".")


def _options_in(choice: Override) -> list[str]:
    """The options that an override picks: one; or, in a group of the user's own, a list such as [a,b], or
    null."""
    value = str(choice.value)
    if choice.key not in GROUPS and (found := re.fullmatch(r"null|\[([\w\-., ]*)\]", value)):
        return re.findall(r"[^, ]+", found[1] or "")
    return [value]


def compose_job(
    file: Path | None, overrides: Sequence[Override], sources: Sources | None = None
) -> Composition:
    """The settings of one job: a study file or an experiment, with its overrides."""
    sources = sources or Sources()
    picked, values = [], []
    for each in overrides:
        is_option = each.value is not None and not each.value.startswith("{")
        if each.key == "experiment" or (is_option and sources.is_group(each.key)):
            picked.append(each)
        elif each.value is None and sources.is_group(each.key):
            raise InputError(
                "an option cannot be deleted. Pick another, or delete single settings.", (each.key,)
            )
        else:
            values.append(each.for_hydra())
    experiments = [each.value for each in picked if each.key == "experiment" and each.value]
    layers = [{"defaults": [{x.key: _options_in(x)}]} for x in picked if x.key != "experiment"]
    if file and experiments:
        if not sources.folders:
            raise InputError("give a study file or `experiment`, not both.")
        layers.insert(0, {"defaults": [{"experiment": experiments[-1:]}]})
    study = file or sources.find(
        "experiment", experiments[-1] if experiments else DEFAULT_EXPERIMENT
    )
    return compose_study(study, layers, values, sources)
