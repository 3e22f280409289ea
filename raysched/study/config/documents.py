"""YAML files as plain data. Nothing in them can name code, and names stay as they are written."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from raysched.data.files.formats import STRAY_BYTES, find_encoding, read_bytes
from raysched.errors import InputError, Key
from raysched.study.config.sources import NOW

Document = dict[str, Any]  # plain data, as YAML holds it
MAX_BYTES = 8 << 20
_MAX_VALUES, _MAX_DEPTH = 500_000, 24
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "map", "seq")}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9_]{0,24})")
_DECIMAL = re.compile(r"[-+]?((0|[1-9][0-9_]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
# An even number of backslashes escape each other, and not the reference.
REFERENCE = r"(?<!\\)(?:\\\\)*\$\{"
# Settings that count people or doses, in which 4.000 is surely not meant as 4.
_COUNTS = {
    ("regions", "population"),
    ("data", "population"),
    ("objective", "capacity"),
    *(("budget", name) for name in ("daily", "cap", "stock", "vial")),
}
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def scalar(text: str) -> str | float | None:
    """The value of a plain scalar.

    Unlike YAML 1.1, this keeps `01`, `NO` and dates as text, and takes `1e-4` as a number.
    """
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    return float(text.replace("_", "")) if _DECIMAL.fullmatch(text) else text


def _compose(path: Path) -> tuple[yaml.Node | None, list[str]]:
    content = read_bytes(path, MAX_BYTES)
    try:
        text = content.decode(find_encoding(content, None, lambda note: None), STRAY_BYTES)
        text = text.replace(":\xa0", ": ")  # as in text that was copied from a web page
        return yaml.compose(text, yaml.BaseLoader), text.splitlines()
    except InputError:
        raise InputError(f"{path} is not a YAML file.") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", "it has a control character")
        place = _quote(path, text.splitlines(), mark.line) if mark else str(path)
        raise InputError(f"this is not valid YAML: {problem}.\n  {place}") from None


def _quote(path: Path, lines: Sequence[str], line: int) -> str:
    return f"{path}, line {line + 1}: {lines[line].strip()[:200] if line < len(lines) else ''}"


def _counts_people(key: Key) -> bool:
    return key[:2] in _COUNTS or (key[:1] == ("vaccines",) and key[2:] == ("stock",))


def package_of(path: Path, default: Key) -> Key:
    """The key that a header such as `# @package budget` puts a file's settings under."""
    comments = itertools.takewhile(lambda line: line.lstrip()[:1] in ("#", ""), _compose(path)[1])
    for line in comments:
        if found := re.fullmatch(r"#\s*@package\s+([\w.]+)", line.strip()):
            parts = [
                default if x == "_group_" else (x,) for x in found[1].split(".") if x != "_global_"
            ]
            return tuple(itertools.chain(*parts))
    return default


def load(path: Path, package: Key = ()) -> Document:
    """The settings of a file, which belong under the key `package`."""
    root, lines = _compose(path)
    count = 0

    def refuse(node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{problem}\n  {_quote(path, lines, node.start_mark.line)}")

    def plain(node: yaml.Node, key: Key) -> Any:
        nonlocal count
        count += 1  # aliases can make a small file stand for a huge one
        if count > _MAX_VALUES or len(key) > _MAX_DEPTH:
            raise refuse(node, f"a file may hold {_MAX_VALUES:,} values, nested {_MAX_DEPTH} deep.")
        if node.tag not in _PLAIN_TAGS:
            raise refuse(node, "YAML tags are not allowed.")
        if isinstance(node, yaml.ScalarNode):
            text = (
                NOW.sub("", node.value) if key == ("out",) or key[:1] == ("hydra",) else node.value
            )
            if re.search(REFERENCE + r"(?![\w.]+\})", text):
                raise refuse(node, "only a setting's name may stand inside ${ }.")
            if _counts_people(key) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", node.value):
                raise refuse(node, f"write {node.value} without a thousands mark.")
            return node.value if node.style else scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [plain(item, (*key, index)) for index, item in enumerate(node.value)]
        result: Document = {}
        inherited: Document = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode) or name.value in result:
                raise refuse(name, "each key must be a name, and be given once.")
            if name.value == "<<" and isinstance(value, yaml.MappingNode):
                inherited = plain(value, (*key, "<<"))
            else:
                result[name.value] = plain(value, (*key, name.value))
        return inherited | result

    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path} must hold settings, one `key: value` a line.")
    return plain(root, package)


def quote_key(path: Path, key: Key) -> str:
    """The line of a file that holds `key`, or as much of it as the file has."""
    node, lines = _compose(path)
    line = 0
    for part in key:
        children = {}  # where each begins, and its value
        if isinstance(node, yaml.MappingNode):
            children = {name.value: (name, value) for name, value in node.value}
        elif isinstance(node, yaml.SequenceNode):
            children = {index: (item, item) for index, item in enumerate(node.value)}
        if part not in children:
            break
        first, node = children[part]
        line = first.start_mark.line
    return _quote(path, lines, line)


class _Dumper(yaml.SafeDumper):
    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if scalar(data) is data else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", literal(data), style)


_Dumper.add_representer(str, _Dumper.represent_str)


def literal(text: str) -> str:
    """A text in such a form that `${` in it is not taken for a reference to a setting."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def dump(settings: Document) -> str:
    return yaml.dump(
        settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True, default_flow_style=None
    )
