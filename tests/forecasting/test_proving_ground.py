"""The short form of the proving ground: every case is read, and the days that once went wrong are scored."""

import subprocess
import sys

import pytest
import yaml

import raysched
from raysched.study.series.outlook import origin_days
from tests.support import ROOT, SHARED, needs_shared, read_origins

CASES = sorted((ROOT / "scripts" / "proving_ground").glob("*.yaml"))
pytestmark = needs_shared


def load(path, **settings):
    data_dir = SHARED / yaml.safe_load(path.read_text())["data_dir"]
    return raysched.load_study(path, {"data_dir": data_dir} | settings, progress=False)


@pytest.mark.parametrize("path", CASES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_each_case_has_eight_days_and_its_files_are_read_as_published(path):
    days = origin_days(load(path)._reader)
    (first,) = read_origins(load(path, **{"backtest.last": days[0]})._reader)
    assert len(days) >= 8 and first.joint.observations.series[0].value.sum() > 0


# All of Texas takes too long. Most of these counties had cases later, which lowers the coverage.
COUNTIES = "regions.only=[48165,48445,48501,48303,48115,48003,48305,48079]"
ALONE = "ensemble.trend.weight=0"  # since a trend could hide a model that blows up


@pytest.mark.parametrize(
    ("case", "settings", "ratio", "coverage"),
    [
        ("covid_us_2024", "backtest.last=2024-11-30", 1.5, 0.7),
        (
            "cholera_haiti_2010",
            f"backtest.last=2010-11-06 {ALONE} dynamics=deterministic",
            2.5,
            0.7,
        ),
        (
            "measles_texas_2025",
            f"backtest.last=2025-02-15 {COUNTIES} {ALONE} inference.draws=200 inference.particles=256",
            4,
            0.55,
        ),
    ],
    ids=["covid", "cholera", "measles"],
)
@pytest.mark.slow
def test_the_first_day_of_a_wave_does_not_blow_up(case, settings, ratio, coverage, tmp_path):
    """The limits leave some room around today's scores, and are no targets."""
    words = [SHARED, tmp_path, case, "backend=serial", "inference.extensions=0", *settings.split()]
    command = [sys.executable, "-m", "scripts.proving_ground", *words]
    table = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    backtest = raysched.open_run(tmp_path / case).summary["backtest"]
    assert f"| {case} | 1; 0;" in table and f"| {backtest['relative_wis']:.2f};" in table
    assert backtest["totals"]["worst_ratio"] < ratio
    assert backtest["coverage90_untied"] > coverage
