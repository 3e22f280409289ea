import gc

import pytest
from hypothesis import settings

from raysched.cli import main

gc.set_threshold(
    100_000, 50, 100
)  # the default spends a tenth of the time on the compiler's objects
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)


@pytest.fixture(autouse=True)
def _figures_where_they_are_tested(request, monkeypatch):
    """Drawing takes longer than most runs. It is done in the report's and the cluster's tests, in those
    that are marked `figures`, and in fixtures that several tests share."""
    if not ({"report", "cluster", "figures"} & set(request.keywords)):
        monkeypatch.setattr(
            "raysched.report.figures.catalogue._draw",
            lambda _, wanted: {part: [] for part in wanted.parts},
        )


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, checks its status, and returns what it printed."""

    def run(*words, status=0):
        found = main([str(word) for word in words])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


@pytest.fixture(scope="session")
def quick(tmp_path_factory):
    """The folder of a whole serial run of the quick experiment. Copy it before changing it."""
    out = tmp_path_factory.mktemp("quick")
    assert main(["run", "experiment=quick", "backend=serial", f"out={out}"]) == 0
    return out
