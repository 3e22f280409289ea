"""The studies in this folder."""

import sys
from pathlib import Path

import yaml

from raysched.errors import unknown

CASES = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.yaml"))}


def find_case(case: str, data: str) -> tuple[Path, Path]:
    """A case's study, and the folder in `data` that is its `data_dir`."""
    if case not in CASES:
        sys.exit(unknown("case", case, CASES))
    return CASES[case], Path(data, yaml.safe_load(CASES[case].read_text())["data_dir"]).resolve()
