"""Against a real Ray of several nodes."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

import raysched
from raysched.cluster import actors, scheduler
from raysched.cluster.calls import Calls
from raysched.cluster.environment import has_tokens
from raysched.cluster.options import RayOptions
from raysched.cluster.pool import _Broadcast
from raysched.cluster.ray_backend import RayBackend
from raysched.cluster.session import Session
from raysched.context import Context
from raysched.model.strata import Axis
from raysched.model.variables import Layout, Variable
from raysched.scenarios.futures import Futures
from scripts.simulated.drifting import drifting_outbreak
from tests.response.studies import decide
from tests.support import (
    REFERENCE,
    ROOT,
    SMALL,
    layout_of,
    reference,
    sparks_study,
    summary_of,
)

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("cluster")]
RNG = np.random.default_rng(0)
PLANS = RNG.uniform(0, 8000, (100, 25, 3))
POINTS = RNG.uniform(0.9, 1.1, (400, 3)) * [0.9, 0.08, 0.1]
ONSETS = tuple(np.arange(4.0) + day for day in (19, 29, 9))
LAYOUT = layout_of("alpha", "beta", "gamma") + Layout(
    (Variable("onset", (Axis("region", tuple("ABC")),)),)
)
SETS = Futures(LAYOUT, POINTS, np.ones(400), ONSETS)


def backend(**options):
    return RayBackend(Session(None), RayOptions(**options))


def start(cluster, *words, **environment):
    command = [
        sys.executable,
        "-m",
        "raysched",
        *words,
        "backend=ray",
        f"ray.address={cluster.address}",
    ]
    return subprocess.Popen(
        command, env=os.environ | environment, stderr=subprocess.PIPE, text=True
    )


def pid_of(actor):
    import ray

    return ray.get(actor.handle.__ray_call__.remote(lambda _: __import__("os").getpid()))


def working(scorer, count):
    """Score until `count` actors hold blocks, and return them."""
    deadline = time.monotonic() + 90
    while len(found := [m for m in scorer.pool.group.actors if m.held]) < count:
        assert time.monotonic() < deadline
        scorer.score(PLANS[:10])
    return found


def disturbed(scorer, disturb):
    """The scores, with `disturb` called after the first answer."""
    once = [disturb]
    return scorer.score(PLANS, lambda _: once and once.pop()())


def test_no_change_to_the_cluster_changes_a_result(cluster, monkeypatch):
    monkeypatch.setattr(actors, "_YIELD_EVERY", np.inf)  # no actor goes, but those ended here
    serial = reference()[1].on(SETS)
    expected = serial.score(PLANS)
    with closing(backend().pool) as pool:
        scorer = replace(serial, pool=pool)
        dying, slow = map(pid_of, working(scorer, 2))
        os.kill(slow, signal.SIGSTOP)
        try:
            assert (scorer.score(PLANS) == expected).all()
        finally:
            os.kill(slow, signal.SIGCONT)
        assert (disturbed(scorer, lambda: os.kill(dying, signal.SIGKILL)) == expected).all()
        node = cluster.add(1)
        working(scorer, 3)
        assert (
            disturbed(scorer, lambda: cluster.remove_node(node, allow_graceful=False)) == expected
        ).all()
        assert (scorer.gradient(PLANS[:2])[1] == serial.gradient(PLANS[:2])[1]).all()


def test_only_changed_blocks_move():
    with closing(backend(actors=1).pool) as pool:
        smaller = replace(SETS, points=SETS.points[:300], weights=SETS.weights[:300])
        scorer = replace(reference()[1], pool=pool)
        for sets in (smaller, SETS, smaller):
            scorer.on(sets).score(PLANS[:1])
        assert pool.blocks_sent == len(SETS.blocks)


def test_a_killed_task_is_repeated_and_our_own_error_is_not(tmp_path):
    def work(trail, fault):
        with Path(trail).open("a") as file:
            file.write("x")
        if fault == "error":
            raise ZeroDivisionError
        if Path(trail).read_text() == "x":
            os.kill(os.getpid(), signal.SIGKILL)
        return 7

    assert Context(backend(), 0).map(work, [(tmp_path / "a", "kill")]) == [7]
    with pytest.raises(ZeroDivisionError):
        Context(backend(), 0).map(work, [(tmp_path / "b", "error")])
    assert [(tmp_path / name).read_text() for name in "ab"] == ["xx", "x"]


@pytest.mark.parametrize("with_actors", [False, True])
def test_a_frozen_worker_neither_hangs_a_run_nor_keeps_its_cpu(tmp_path, monkeypatch, with_actors):
    def work(trail):
        with Path(trail).open("a") as file:
            file.write(f"{os.getpid()} ")
        if len(Path(trail).read_text().split()) == 1:
            time.sleep(1.5)
            os.kill(os.getpid(), signal.SIGSTOP)
        return 7

    monkeypatch.setattr(scheduler, "_SILENT_SECONDS", 2.0)
    with closing(backend()) as own:
        if with_actors:
            working(replace(reference()[1].on(SETS), pool=own.pool), 2)
        assert Context(own, 0).map(work, [(tmp_path / "a",), (tmp_path / "b",)]) == [7, 7]
        assert Context(own, 0).map(abs, [(-1,), (-2,)]) == [1, 2]
    deadline = time.monotonic() + 30
    while any(Path("/proc", (tmp_path / x).read_text().split()[0], "cwd").exists() for x in "ab"):
        assert time.monotonic() < deadline
        time.sleep(0.1)


def test_a_broadcast_whose_only_actor_is_frozen_is_answered_by_a_task(monkeypatch):
    monkeypatch.setattr(scheduler, "_SILENT_SECONDS", 1.0)
    serial = reference()[1].on(SETS)
    with closing(backend(actors=1).pool) as pool:
        scorer = replace(serial, pool=pool)
        (frozen,) = working(scorer, 1)
        os.kill(pid := pid_of(frozen), signal.SIGSTOP)
        try:
            assert (scorer.score(PLANS[:2]) == serial.score(PLANS[:2])).all()
            assert frozen not in pool.group.actors
        finally:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


def test_a_late_task_is_run_again_elsewhere(tmp_path, monkeypatch):
    def work(mark):
        if mark and not mark.exists():
            mark.touch()
            time.sleep(600)
        return 7

    monkeypatch.setattr(Calls, "grace", 1.0)
    assert Context(backend(), 0).map(work, [(tmp_path / "a",), (None,)]) == [7, 7]


def test_a_small_run_asks_for_no_more_than_the_cluster_has_and_a_long_one_does():
    import ray

    with closing(backend()) as own:
        scorer = replace(reference()[1].on(SETS), pool=own.pool)
        working(scorer, 2)
        assert len(own.pool.group.actors) == ray.cluster_resources()["CPU"] == 2
        own.pool.capacity.work = 1000
        scorer.score(PLANS[:1])
        assert len(own.pool.group.actors) == 3


def test_a_run_through_ray_client_gives_the_serial_result(cluster, cli):
    words = [
        "run",
        "experiment=quick",
        "inference.draws=200",
        "inference.warmup=200",
        "scenarios.k=16",
    ]
    words += ["optimizer.generations=3"]
    command = [sys.executable, "-m", "raysched", *words, "out=o"]
    subprocess.run([*command, f"ray.address={cluster.client_address}"], check=True, timeout=300)
    cli(*words, "backend=serial", "out=alone")
    assert Path("o/plan.csv").read_bytes() == Path("alone/plan.csv").read_bytes()
    assert summary_of("o")["inference"] == summary_of("alone")["inference"]


def test_an_embedded_call_leaves_the_process_free_to_use_another_ray(cluster):
    script = f"""
import raysched
def score(**more):
    study = raysched.load_study("quick", more, progress=False)
    return study.evaluate({str(REFERENCE / "seir_k3.csv")!r}).summary["policies"]
assert score(ray={{"actors": 1}}) == score(ray={{"address": "{cluster.address}"}})
import ray
ray.init(address="{cluster.address}")
assert ray.get(ray.remote(lambda: 7).remote()) == 7
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=180)


def test_no_free_cpu_ends_in_a_message():
    scorer = reference()[1].on(SETS)
    with closing(backend().pool) as hog, closing(backend(timeout=1).pool) as starved:
        working(replace(scorer, pool=hog), 2)
        with pytest.raises(raysched.RunError, match="no free CPU"):
            replace(scorer, pool=starved).score(PLANS)
        with pytest.raises(raysched.RunError, match="no free CPU"):
            Context(backend(timeout=1), 0).map(abs, [(1,)])


def test_another_version_on_the_workers_ends_in_a_message(monkeypatch):
    monkeypatch.setattr(raysched, "__version__", "0.0.0")
    with pytest.raises(raysched.RunError, match="same version on every node"):
        Context(backend(), 0).map(abs, [(1,)])


def test_the_callers_ray_is_used_and_left_running():
    import ray

    plans = [
        raysched.load_study("quick", settings, progress=False)
        .optimize(REFERENCE / "two_onsets.csv")
        .plans["stochastic"]
        for settings in ({"ray.actors": 1}, {"ray.actors": 2}, {"backend": "serial"})
    ]
    assert np.ptp(plans, axis=0).max() == 0
    assert ray.is_initialized()


def test_two_drivers_both_finish_and_a_wrong_token_is_named(cluster):
    drivers = [
        start(cluster, "evaluate", *SMALL, "out=a"),
        start(cluster, "evaluate", "-m", *SMALL, "out=b", "budget.daily=9000,24000", "ray.jobs=2"),
    ]
    stranger = start(cluster, "evaluate", *SMALL, "out=c", RAY_AUTH_TOKEN="wrong")
    assert [driver.wait(180) for driver in drivers] == [0, 0]
    assert summary_of("a")["policies"] == summary_of("b/budget.daily=24000")["policies"]
    said = stranger.communicate(timeout=90)[1]
    if has_tokens():
        assert "RAY_AUTH_TOKEN" in said and stranger.returncode == 1


def test_a_submitted_job(cluster, tmp_path):
    (tmp_path / "study").mkdir()
    (tmp_path / "study/s.yaml").write_text("defaults: [quick]\nscenarios: {path: s.csv}\n")
    (tmp_path / "study/s.csv").write_bytes((REFERENCE / "seir_k3.csv").read_bytes())
    environment = os.environ | {"RAY_API_SERVER_ADDRESS": f"http://{cluster.webui_url}"}
    subprocess.run(
        [ROOT / "scripts/submit", "study", tmp_path / "o", "s.yaml"],
        env=environment,
        check=True,
        timeout=180,
    )
    assert summary_of("o")["scenarios"]["count"] == 128


def test_the_launchers_config_is_valid_and_closed():
    if not has_tokens():
        pytest.skip("the launcher is for the Ray of constraints.txt")
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(yaml.safe_load((ROOT / "cluster.yaml").read_text()))
    validate_config(config)
    commands = str([value for key, value in config.items() if key.endswith("commands")])
    assert config["auth_mode"] == "token"
    assert "--dashboard-host=127.0.0.1" in commands
    assert "resolve:ssm" not in str(config["available_node_types"])  # which the head may not read
    assert "0.0.0.0" not in commands and "ray-wheels" not in commands


def test_the_callers_ray_does_not_stand_in_for_another_cluster(cluster):
    def evaluate(address):
        study = raysched.load_study("quick", {"ray.address": address}, progress=False)
        return study.evaluate(REFERENCE / "seir_k3.csv")

    assert "pro_rata" in evaluate(cluster.address).plans
    with pytest.raises(raysched.InputError, match="already connected"):
        evaluate("127.0.0.1:1")


def test_a_backtest_on_ray_gives_what_one_process_does():
    settings = drifting_outbreak(0)[0] | {"backtest": {"first": 49, "last": 56}}
    found = [
        raysched.load_study(
            settings, {"backend": x, "inference.draws": 50}, progress=False
        ).backtest(x)
        for x in ("serial", "ray")
    ]
    assert found[0].summary["backtest"]["tasks"] == 15
    assert found[0].summary["backtest"] == found[1].summary["backtest"]


def test_the_results_of_tasks_do_not_hold_on_to_the_object_store():
    with closing(backend()) as own:
        (result,) = Context(own, 0).map(lambda size: np.ones(size), [(1 << 18,)])
    assert result.flags.owndata and result.sum() == 1 << 18


def test_an_ensemble_on_ray_gives_what_one_process_does():
    settings = drifting_outbreak(0)[0] | {"optimizer": {"method": "gradient", "starts": 1}}
    settings["inference"] = {"method": "auto", "chains": 1, "draws": 100, "starts": 1}
    slow = {"model.flows.falling_ill.rate": "E / 5", "vaccine.delay": 3}
    settings["ensemble"] = {"usual": {}, "slow": slow, "trend": {"method": "trend"}}
    on_ray, alone = (
        raysched.load_study(settings | {"backend": x}, progress=False).run(x)
        for x in ("ray", "serial")
    )
    for part in ("inference", "forecast", "policies", "regret"):
        assert on_ray.summary[part] == alone.summary[part]


def test_a_fit_with_chance_and_its_scores_on_ray_are_what_one_process_gives():
    on_ray, alone = (sparks_study(backend=x) for x in ("ray", "serial"))
    posterior = on_ray.infer()
    assert posterior.draws == alone.infer().draws
    first, second = (x.evaluate(x.reduce(posterior)).summary["policies"] for x in (on_ray, alone))
    assert first == second and first["pro_rata"]["objective"] < first["none"]["objective"]


def test_a_response_on_actors_is_what_one_process_gives(monkeypatch):
    sent, send = [], _Broadcast.send
    monkeypatch.setattr(_Broadcast, "send", lambda *given: sent.append(1) or send(*given))
    on_ray, alone = decide({}, backend="ray", ray={"actors": 2}), decide({})
    assert sent and on_ray.tables["triggers"] == alone.tables["triggers"]
    assert on_ray.summary["policies"] == alone.summary["policies"]
