import re
import shutil
from pathlib import Path

from tests.support import summary_of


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
