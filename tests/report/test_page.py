import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import summary_of

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
PROBE = """<iframe src="page.html" style="width: %dpx" onload="const page = contentDocument;
document.title = [page.documentElement.scrollWidth <= contentWindow.innerWidth,
page.images.length > 10, [...page.images].every(image => image.naturalWidth > 0)]"></iframe>"""


def test_the_page_is_rebuilt_the_same_and_needs_nothing_else(cli, quick):
    shutil.copytree(quick, "o", ignore=shutil.ignore_patterns("report.html", "figures", ".*"))
    cli("report", "out=o")
    page = Path("o/report.html").read_text()
    assert page == (quick / "report.html").read_text()
    assert f"{summary_of('o')['policies']['stochastic']['objective']:,.0f}" in page
    assert not re.search(r'(src|href)="(?!data:)', page)


def test_odd_names_stay_text_and_read_back(cli):
    Path("s.csv").write_text("weight,alpha,beta,gamma\n1,0.9,0.08,0.1\n")
    Path("s.yaml").write_text(
        "model: seir\nbackend: serial\nscenarios: {path: s.csv}\noptimizer: gradient\nbudget: {first: 1, last: 9, daily: 900}\n"
        "regions: {population: {'=1+1': 1e5, '<b>': 2e5, '[/red]$x$': 3e5, 01: 1e5, NO: 1e5}}"
    )
    cli("run", "s.yaml", "out=o")
    assert "<b>" not in Path("o/report.html").read_text()
    assert "1,'=1+1," in Path("o/plan.csv").read_text()
    cli("evaluate", "out=o", "backend=serial", "policy.path=o/plan.csv")
    summary = summary_of("o")
    assert list(summary["study"]["regions"]) == ["=1+1", "<b>", "[/red]$x$", "01", "NO"]
    assert (
        summary["policies"]["given"]["objective"] == summary["policies"]["stochastic"]["objective"]
    )


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [360, 1200])
def test_a_browser_shows_every_figure_within_the_width(quick, tmp_path, width):
    shutil.copy(quick / "report.html", "page.html")
    Path("probe.html").write_text(PROBE % width)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (os.geteuid() == 0)
    command = [
        BROWSER,
        *(f"--{flag}" for flag in flags.split()),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    page = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=90
    ).stdout
    assert "<title>true,true,true</title>" in page
