import os
import signal
import socket
import subprocess
import sys
import uuid
from contextlib import suppress
from pathlib import Path

import pytest

from raysched.cluster.capacity import Capacity
from raysched.cluster.machine import usable_cpus, usable_memory
from raysched.cluster.options import RayOptions
from raysched.cluster.session import Session
from tests.cluster.processes import processes, wait_for
from tests.support import SMALL, summary_of

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
LOOPBACK = ("0100007F", "00000000000000000000000001000000")


def addresses(mark):
    """The local address of every TCP socket of the marked processes."""
    sockets = set()
    for descriptor in (each for folder in processes(mark) for each in folder.glob("fd/*")):
        with suppress(OSError):
            sockets.add(str(descriptor.readlink()))
    rows = [
        line.split()
        for name in ("tcp", "tcp6")
        for line in Path("/proc/net", name).read_text().splitlines()
    ]
    return [row[1].partition(":")[0] for row in rows if f"socket:[{row[9]}]" in sockets]


@pytest.mark.slow
def test_a_run_that_is_stopped_in_every_way_resumes_to_the_serial_result(quick, tmp_path):
    mark, long_folder = uuid.uuid4().hex, tmp_path / ("t" * 120)
    long_folder.mkdir()
    environment = os.environ | {"RUN_MARK": mark, "TMPDIR": str(long_folder), "SPT_NOENV": "1"}
    command = [sys.executable, "-m", "raysched", "run", "experiment=quick", "out=o", "ray.actors=2"]
    for sign, status, checkpoint in [
        (signal.SIGKILL, -9, "infer-*/tuning-warm_up0"),
        (signal.SIGTERM, 143, "optimize-*/stochastic-genetic"),
        (signal.SIGINT, 130, "optimize-*"),
    ]:
        driver = subprocess.Popen(
            command,
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )
        wait_for(lambda checkpoint=checkpoint: any(Path("o/.raysched").glob(f"{checkpoint}.npz")))
        found = addresses(mark)
        driver.send_signal(sign)
        said = driver.communicate(timeout=90)[1]
        assert driver.returncode == status, said
        assert "SIGTERM received" not in said  # Ray's crash handler
        assert found and all(address.endswith(LOOPBACK) for address in found)
    subprocess.run(command, env=environment, check=True)
    wait_for(lambda: not processes(mark))
    assert Path("o/plan.csv").read_bytes() == (quick / "plan.csv").read_bytes()
    for part in ("inference", "policies"):
        assert summary_of("o")[part] == summary_of(quick)[part]


def test_a_cluster_that_is_not_there_is_never_replaced_by_this_machine(cli, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("RAY_ADDRESS", f"127.0.0.1:{unused.getsockname()[1]}")
        assert "cannot join" in cli("evaluate", *SMALL, "backend=ray", status=1).err


@pytest.mark.parametrize(
    ("allowed", "quota", "cpus"), [(1, "max", 1), (8, "max", 8), (8, "50000", 1), (8, "350000", 3)]
)
def test_cpus_follow_affinity_and_quota(tmp_path, monkeypatch, allowed, quota, cpus):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(allowed)))
    (tmp_path / "cpu.max").write_text(f"{quota} 100000\n")
    assert usable_cpus(tmp_path) == cpus


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        (
            "9:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
            "memory/slurm/job_7/memory.limit_in_bytes",
        ),
    ],
)
def test_memory_follows_the_limit_of_a_job(tmp_path, monkeypatch, groups, file):
    monkeypatch.setattr("raysched.cluster.machine._OWN_GROUPS", tmp_path / "groups")
    (tmp_path / "groups").write_text(groups)
    for name, limit in ((file, 2 << 20), ("memory/other/memory.limit_in_bytes", 1 << 20)):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(f"{limit}\n")
    assert usable_memory(tmp_path) == 2 << 20


@pytest.mark.parametrize(
    ("gigabytes", "work", "workers"), [(400, 0, 4), (400, 10, 24), (400, 1000, 96), (10, 1000, 7)]
)
def test_a_large_node_gets_the_workers_that_work_and_memory_justify(
    monkeypatch, gigabytes, work, workers
):
    monkeypatch.setattr(Session, "resources", lambda _: (96, gigabytes << 30))
    capacity = Capacity(Session(None), RayOptions())
    capacity.note_memory(1 << 30)
    assert capacity.allowed(work, 1) == workers
