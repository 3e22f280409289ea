import csv
import json
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import raysched

PLANNED = ["ode", "fgpgm", "nlls", "given_draws"]
KINDS = [*PLANNED, "given_scenarios", "posterior_only", "locked", "everyone"]


def keys_of(summary, path=()):
    """Every key of a summary, with those above it."""
    for key, value in summary.items():
        yield (*path, key)
        if isinstance(value, dict) and key != "stages":
            yield from keys_of(value, (*path, key))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.figures
def test_a_folder_opens_and_shows_what_it_held(cli, released, kind):
    folder = released(kind)
    held = json.loads((folder / "summary.json").read_text())
    tables = {path.stem: pq.read_table(path).to_pydict() for path in folder.glob("*.parquet")}
    cli("report", f"out={folder}")
    run = raysched.open_run(folder)
    for key in held.keys() - {"stages", "seconds", "raysched"}:
        assert run.summary[key] == held[key]
    assert {name: run.table(name).to_pydict() for name in tables} == tables
    page = (folder / "report.html").read_text()
    for policy in held.get("policies", {}).values():
        assert f"{policy['objective']:,.0f}" in page
    for name in held.get("inference", {}).get("parameters", {}):
        assert name in page


@pytest.mark.parametrize("kind", [*PLANNED, "given_scenarios"])
def test_a_folder_goes_on_from_its_posterior_and_its_plans(cli, released, kind):
    folder = released(kind)
    held = raysched.open_run(folder).summary
    cli("evaluate", f"out={folder}", "backend=serial", "objective.first=1")
    found = raysched.open_run(folder).summary
    assert found.get("inference") == held.get("inference")
    for name in held["policies"].keys() - {"by_incidence"}:
        assert found["policies"][name]["objective"] == pytest.approx(
            held["policies"][name]["objective"], rel=1e-4
        )


def test_a_posterior_alone_is_reduced_and_planned_on(cli, released):
    folder, whole = released("posterior_only"), raysched.open_run(released("ode")).summary
    cli("reduce", f"out={folder}", "backend=serial")
    cli("optimize", f"out={folder}", "backend=serial")
    assert raysched.open_run(folder).summary["policies"]["stochastic"][
        "objective"
    ] == pytest.approx(whole["policies"]["stochastic"]["objective"], rel=0.02)


@pytest.mark.parametrize("kind", PLANNED)
@pytest.mark.figures
def test_a_new_run_writes_every_released_key_file_and_column(cli, released, kind):
    old = raysched.open_run(released(kind))
    cli("run", old.folder / "config.yaml", "out=new", "backend=serial")
    new = raysched.open_run("new")
    assert set(keys_of(old.summary)) <= set(keys_of(new.summary))
    for path in old.folder.glob("*.parquet"):
        assert set(old.table(path.stem).column_names) <= set(new.table(path.stem).column_names)
    headers = [(run.folder / "plan.csv").read_text().splitlines()[0] for run in (old, new)]
    assert headers[0] == headers[1]
    assert list(Path("new/figures").glob("*.svg"))


@pytest.mark.figures
def test_a_sweep_opens_and_grows(cli, released):
    def rows():
        return list(csv.DictReader(Path("sweep/sweep.csv").read_text().splitlines()))

    released("sweep")
    held = rows()
    cli("report", "out=sweep")
    assert f"{float(held[0]['stochastic']):,.0f}" in Path("sweep/report.html").read_text()
    cli("run", "-m", "study.yaml", "out=sweep", "budget.daily=400,600,800")
    assert [row["status"] for row in rows()] == ["done"] * 3
    assert held[0].keys() <= rows()[0].keys()
    for before, after in zip(held, rows(), strict=False):
        assert float(after["pro_rata"]) == pytest.approx(float(before["pro_rata"]), rel=1e-4)


def test_a_repeated_run_computes_again_what_a_correction_changes(cli, released):
    held = raysched.open_run(released("locked")).summary
    cli("run", "locked/config.yaml", "out=locked", "backend=serial")
    cli("run", "locked/config.yaml", "out=fresh", "backend=serial")
    again, fresh = (raysched.open_run(name).summary for name in ("locked", "fresh"))
    for part in ("inference", "policies"):
        assert again[part] == fresh[part] != held[part]
    assert raysched.open_run("locked/earlier/1").summary["policies"] == held["policies"]


def test_a_repeated_run_keeps_a_posterior_that_was_right(cli, released):
    held = raysched.open_run(released("everyone")).summary
    cli("run", "everyone/config.yaml", "out=everyone", "backend=serial")
    again = raysched.open_run("everyone").summary
    assert again["inference"] == held["inference"]
    before, after = (each["policies"]["pro_rata"]["objective"] for each in (held, again))
    assert after != pytest.approx(before, rel=1e-3)  # that release had a wrong rate of doses
