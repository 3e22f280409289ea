"""One `key=value` of the command line, in Hydra's override grammar, and the values that it sweeps over."""

import itertools
import os
import re
from dataclasses import dataclass

from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from raysched.errors import InputError, listing
from raysched.study.config import documents
from raysched.study.config.sources import PATH_KEYS, Sources

MAX_JOBS = 10_000
_SWEEP = re.compile(r"\s*(choice|glob|range|interval|sort|shuffle|tag)\s*\(.*\)\s*")


@dataclass(frozen=True)
class Override:
    """One setting of the command line.

    `value` is as typed. None deletes the key, if it has the `expected` value or there is none.
    """

    key: str
    value: str | None
    expected: str | None = None

    @property
    def is_path(self) -> bool:
        is_member_model = re.fullmatch(r"ensemble\.[^.]+\.model", self.key)
        if is_member_model and str(self.value).lower().endswith((".yaml", ".yml")):
            return True
        return self.key.rpartition(".")[2] in PATH_KEYS or self.key == "model"

    def for_hydra(self) -> str:
        if self.value is None:
            return f"~{self.key}" + (
                "" if self.expected is None else f"={self._written(self.expected)}"
            )
        return f"++{self.key}={self._written(self.value)}"

    def _written(self, value: str) -> str:
        if self.is_path and value not in ("", "null"):
            return _quoted(self._absolute(os.path.expanduser(value)))  # noqa: PTH111
        # Anything outside Hydra's grammar, such as `uniform(0, 3)`, is text.
        return value if _parse(value) else _quoted(value)

    def _absolute(self, path: str) -> str:
        """An input whose name has ${ in it is taken as it is."""
        is_there = self.key != "out" and os.path.exists(path)  # noqa: PTH110
        if is_there or "${" not in path:
            return documents.literal(os.path.abspath(path))  # noqa: PTH100
        here = "" if path.startswith("${") else documents.literal(os.getcwd())  # noqa: PTH109
        return os.path.join(here, path)  # noqa: PTH118


def _parse(value: str) -> types.Override | None:
    try:
        return OverridesParser.create().parse_override(f"key={value}")
    except HydraException:
        return None


def _quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def unquoted(value: str) -> str:
    quoted = re.fullmatch(r"'([^']*)'|\"([^\"]*)\"", value)
    return value[1:-1] if quoted else value


def values_of(key: str, value: str, sources: Sources) -> list[Override]:
    """An override's one value or, with -m, those that it sweeps over."""
    multirun, parsed = sources.multirun, _parse(value)
    is_name = Override(key, value).is_path or sources.is_group(key)
    if is_name and (key == "out" or os.path.exists(value)):  # noqa: PTH110
        values = [value]
    elif is_name and not (parsed and _SWEEP.fullmatch(value)):
        values = (
            re.findall(r"'[^']*'|\"[^\"]*\"|\[[^\]]*\](?=,|$)|[^,]+", value) if multirun else []
        )
    elif parsed is None and multirun:  # values that are text to Hydra, parted outside brackets
        values = re.split(r",(?![^(\[{]*[)\]}])", value)
    else:
        values = (
            _swept(key, value, parsed, sources) if parsed and parsed.is_sweep_override() else []
        )
    return [Override(key, unquoted(each) if is_name else each) for each in values or [value]]


def _swept(key: str, value: str, parsed: types.Override, sources: Sources) -> list[str]:
    def refusal(problem: str) -> InputError:
        return InputError(f"{value!r} {problem}.", (key,))

    sweep = parsed.value()
    if parsed.is_interval_sweep():
        raise refusal(
            "is for Hydra's sweeper plugins, which raysched does not take. List "
            "the values, or write range(START,STOP,STEP)"
        )
    if isinstance(sweep, types.Glob):
        if not sources.is_group(key):
            raise refusal("picks options of a group, such as `experiment`, and this is none")
        if not (values := sweep.filter(sources.options(key))):
            raise refusal(f"matches none of {listing(sources.options(key), 30)}")
    elif isinstance(sweep, types.RangeSweep) and not sweep.step:
        raise refusal("has a step of 0")
    elif not (values := list(itertools.islice(parsed.sweep_string_iterator(), MAX_JOBS + 1))):
        raise refusal("has no values, since a range stops short of its end")
    elif Override(key, value).is_path:  # whose spaces Hydra would escape
        values = [
            str(getattr(x, "text", x))
            for x in itertools.islice(parsed.sweep_iterator(), len(values))
        ]
    if not sources.multirun:
        raise refusal("is several values. Add -m to sweep over a list of them")
    return values
