"""A head and a login node, as two network namespaces that are linked only to each other."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from raysched.cluster.environment import QUIET
from tests.cluster.processes import processes, wait_for
from tests.support import KNOWN, SMALL, summary_of

HEAD, LOGIN = "10.77.0.1", "10.77.0.2"


@pytest.fixture
def hosts():
    """For each, the words that run a command there."""
    names = [f"rs{secrets.token_hex(4)}" for _ in range(2)]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]]).returncode:
        pytest.skip("network namespaces cannot be made")
    try:
        lines = [
            f"netns add {names[1]}",
            f"-n {names[0]} link add v0 type veth peer name v1 netns {names[1]}",
        ]
        for at, (name, own, other) in enumerate(
            zip(names, (HEAD, LOGIN), (LOGIN, HEAD), strict=True)
        ):
            steps = [
                "link set lo up",
                f"addr add {own}/24 dev v{at}",
                f"link set v{at} up",
                f"route add default via {other}",
            ]
            lines += [f"-n {name} {step}" for step in steps]
        for line in lines:
            subprocess.run(["ip", *line.split()], check=True)
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


@pytest.mark.slow
def test_a_login_node_joins_by_the_heads_address_and_leaves_nothing_behind(hosts):
    with tempfile.TemporaryDirectory(prefix="rs", dir="/tmp", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # so it makes no metadata request
        cache = os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))
        both = (
            os.environ | QUIET | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        )
        both |= {"HOME": home, "RAY_TMPDIR": home, "XDG_CACHE_HOME": cache, "SPT_NOENV": "1"}
        options = f"--head --node-ip-address={HEAD} --num-cpus=1 --num-gpus=0 --include-dashboard=false --block"
        start = [sys.executable, "-u", "-m", "ray.scripts.scripts", "start", *options.split()]
        with Path("head.log").open("w") as log:
            head = subprocess.Popen(
                [*hosts[0], *start, '--resources={"TPU": 0}', "--object-store-memory=80000000"],
                env=both | {"RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S": "0"},
                stdout=log,
            )
        try:
            wait_for(lambda: "Ray runtime started" in Path("head.log").read_text())
            mark, words = secrets.token_hex(8), ["evaluate", *SMALL, "backend=ray"]
            command = [
                *hosts[1],
                sys.executable,
                "-m",
                "raysched",
                *words,
                f"ray.address={HEAD}:6379",
            ]
            for out in ("out=first", "out=o"):  # the first one's node must not be in the way
                subprocess.run(
                    [*command, out], env=both | {"RUN_MARK": mark}, check=True, timeout=240
                )
                wait_for(lambda: not processes(mark))
        finally:
            head.terminate()
            head.wait(60)
    found = summary_of("o")["policies"]["none"]["objective"]
    assert found == pytest.approx(KNOWN["seir_k3"]["no_doses"], rel=1e-4)
