import errno
import os
import shutil
import time
from pathlib import Path

import numpy as np
import pytest

import raysched
from raysched import pipeline
from raysched.context import Context, SerialBackend
from raysched.runs.store.files import Store
from raysched.runs.store.folder import claimed
from tests.support import SMALL, summary_of


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("raysched.report.page.render_run", lambda *_: {"report.html": b""})


def test_single_stages_give_what_a_run_gives(cli, quick):
    cli("infer", "experiment=quick", "backend=serial", "out=o")
    assert "raysched reduce" in cli("optimize", "out=o", "backend=serial", status=2).err
    assert "other settings" in cli("reduce", "out=o", "backend=serial", "seed=1", status=2).err
    cli("reduce", "out=o", "backend=serial")
    cli("optimize", "out=o", "backend=serial")
    assert Path("o/plan.csv").read_bytes() == (quick / "plan.csv").read_bytes()
    cli("evaluate", "out=o", "backend=serial", f"policy.path={quick / 'plan.csv'}")
    policies = summary_of("o")["policies"]
    assert policies["given"]["objective"] == policies["stochastic"]["objective"]
    assert Path("o/plan.csv").exists()


def test_more_scenarios_reuse_the_posterior_and_can_start_from_the_last_plan(
    cli, quick, monkeypatch
):
    shutil.copytree(quick, "o")
    monkeypatch.setattr("raysched.pipeline.sample_posterior", None)
    cli(
        "run",
        "o/config.yaml",
        "out=o",
        "backend=serial",
        "scenarios.k=300",
        "optimizer.warm_start=true",
    )
    assert summary_of("o")["scenarios"]["points"] == 300
    first = raysched.open_run("o").table("search")["objective"][0].as_py()
    assert first < 0.99 * raysched.open_run(quick).table("search")["objective"][0].as_py()


def test_a_changed_file_is_computed_anew_and_the_old_results_are_kept(cli):
    words = [*SMALL, "scenarios.path=a b/é=1,[2].csv", "out=o, (1)"]
    file = Path("a b/é=1,[2].csv")
    file.parent.mkdir()
    file.write_text("weight,alpha,beta,gamma\n1,0.9,0.08,0.1\n")
    cli("evaluate", *words)
    first = summary_of("o, (1)")
    assert "kept" not in cli("evaluate", *words).err
    file.write_text("weight,alpha,beta,gamma\n1,0.5,0.08,0.1\n")
    assert "kept in" in cli("evaluate", *words).err
    assert (
        summary_of("o, (1)")["policies"]["none"]["objective"]
        < first["policies"]["none"]["objective"]
    )
    assert summary_of("o, (1)/earlier/1") == first


def test_the_seconds_include_the_solver_check(cli, quick, monkeypatch):
    shutil.copytree(quick, "o")
    check, clock, delay = pipeline.choose_solver, time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: clock() + sum(delay))
    monkeypatch.setattr(pipeline, "choose_solver", lambda *x: delay.append(500) or check(*x))
    cli("reduce", "out=o", "backend=serial", "scenarios.k=20")
    assert summary_of("o")["seconds"]["reduce"] > 500


def test_someone_elses_files_are_kept(cli):
    Path("config.yaml").write_text("mine")
    cli("evaluate", *SMALL, "out=.")
    assert Path("earlier/1/config.yaml").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(cli):
    with claimed(Path("o")):
        assert "another run is using" in cli("run", *SMALL, "out=o", status=2).err


@pytest.mark.parametrize("writes", [1, 5, 14])
def test_a_full_disk_loses_nothing(cli, monkeypatch, writes):
    cli("run", *SMALL, "out=whole")
    left = iter(range(writes))

    def fsync(descriptor):
        if next(left, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        assert "No space left" in cli("run", *SMALL, "out=o", status=1).err
    cli("run", *SMALL, "out=o")
    assert summary_of("o")["policies"] == summary_of("whole")["policies"]
    assert sorted(os.listdir("o")) == sorted(os.listdir("whole"))  # noqa: PTH208


def test_a_pickle_in_a_folder_is_never_loaded():
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    np.savez("stage-key.npz", json=np.array([Trap()]))
    assert Store(Path()).get("stage", "key", str, lambda checkpoints: "fresh").result == "fresh"
    assert not Path("sprung").exists()


def test_a_newer_format_is_refused(cli):
    Path("summary.json").write_text('{"format": 99}')
    assert "newer raysched" in cli("report", "out=.", status=2).err


def test_calls_that_were_finished_are_not_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr("raysched.context.Checkpoints.worth_saving", -1)
    made = []

    def square(x):
        made.append(x)
        if made == [0, 1, 2]:
            raise KeyboardInterrupt
        return np.array([x * x])

    def compute(checkpoints):
        context = Context(SerialBackend(), 0, checkpoints=checkpoints)
        return np.concatenate(context.map(square, [(x,) for x in range(4)]))

    with pytest.raises(KeyboardInterrupt):
        Store(tmp_path).get("stage", "key", object, compute)
    assert Store(tmp_path).get("stage", "key", object, compute).result.tolist() == [0, 1, 4, 9]
    assert made == [0, 1, 2, 2, 3]
