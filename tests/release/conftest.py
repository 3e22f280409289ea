"""The promises of the releases 8ca9ec9 and 299789b. These tests use the public interface alone, and
are only ever added to.

`format_1.tar.xz` and `format_2.tar.xz` hold a run folder of each kind, as the first and the second
release wrote it from the files in `study`, less the pages and figures. `objectives.json` and
`objectives_2.json` hold values that they gave.
"""

import shutil
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
WRITTEN_IN = "/srv/study"  # where the study's files were when the folders were written


@pytest.fixture(autouse=True)
def _study_files(_elsewhere):
    shutil.copytree(HERE / "study", ".", dirs_exist_ok=True)


@pytest.fixture
def released():
    """Unpacks the released folder of a kind, with its study's paths pointing here."""

    def unpack(kind, version=1):
        with tarfile.open(HERE / f"format_{version}.tar.xz") as archive:
            for member in archive:
                if member.isfile() and Path(member.name).parts[0] == kind:
                    content = archive.extractfile(member).read()
                    if member.name.endswith("config.yaml"):
                        content = content.replace(WRITTEN_IN.encode(), bytes(Path.cwd()))
                    Path(member.name).parent.mkdir(parents=True, exist_ok=True)
                    Path(member.name).write_bytes(content)
        return Path(kind)

    return unpack


def pytest_collection_modifyitems(items):
    """Mark the tests that open released folders as slow. Their own files stay as they were released."""
    for item in items:
        if item.path.name in ("test_released_folders.py", "test_second_release.py"):
            item.add_marker(pytest.mark.slow)
