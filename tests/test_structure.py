"""The package's imports run one way."""

import ast

import pytest

from raysched.planning.search.optimizers import OPTIMIZERS
from tests.support import ROOT

# Each may import only those after it.
ORDER = [
    *("__main__", "cli", "__init__", "api", "execution", "report", "runs", "pipeline", "study"),
    *(
        "planning",
        "forecasting",
        "inference",
        "cluster",
        "context",
        "scenarios",
        "kernel",
        "model",
        "data",
    ),
    *(
        "settings",
        "timeline",
        "tables",
        "progress",
        "reuse",
        "files",
        "phrases",
        "errors",
        "arrays",
    ),
]
# A module of another library, or of ours, and the only parts of the package that may import it.
ONLY_FOR = {
    "ray": {"cluster"},
    "hydra": {"cli", "study"},
    "raysched.cluster.backends": {"cli", "api"},
    "raysched.inference.matching.matching_fit": {"inference", "pipeline"},
    "raysched.data": {"cli", "api", "report", "runs", "study", "data"},
    "raysched.study": {"cli", "api", "execution", "runs", "study"},
}
FILES = sorted((ROOT / "raysched").rglob("*.py"))


def imports_of(path):
    """Those inside functions too. The package itself is imported only for its version."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name != "raysched")
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = [alias.name for alias in node.names if alias.name != "__version__"]
            yield from (f"{node.module}.{name}" for name in names)


def part_of(path):
    return path.relative_to(ROOT / "raysched").parts[0].removesuffix(".py")


def test_imports_run_one_way():
    upward = [
        (str(path.relative_to(ROOT)), name)
        for path in FILES
        for name in imports_of(path)
        if name.startswith("raysched.")
        and ORDER.index(name.split(".")[1]) < ORDER.index(part_of(path))
    ]
    assert upward == []


@pytest.mark.parametrize("module", ONLY_FOR)
def test_a_module_stays_in_its_place(module):
    users = {
        part_of(path)
        for path in FILES
        for name in imports_of(path)
        if f"{name}.".startswith(f"{module}.")
    }
    assert users and users <= ONLY_FOR[module]


def test_no_script_imports_a_test():
    names = {name for path in (ROOT / "scripts").rglob("*.py") for name in imports_of(path)}
    assert "numpy" in names and not any(name.startswith("tests.") for name in names)


def test_hydra_knows_each_optimizer():
    assert {path.stem for path in (ROOT / "conf/optimizer").iterdir()} == OPTIMIZERS.keys()
