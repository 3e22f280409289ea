"""Joining a cluster: from one of its nodes, from another machine in its network, or by Ray Client."""

import importlib.util
import logging
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from raysched.cluster.environment import LOOPBACK, QUIET, ray_with
from raysched.errors import RunError

CONNECT_SECONDS = 20
_CLIENT = "ray://"
_TEMPORARY = "raysched-driver"  # the name of a node that is started for one run
_OBJECT_STORE, _MEMORY = 256 << 20, 80 << 20  # bytes
_USE_CLIENT = "From outside the cluster's network, use ray.address=ray://HEAD:10001"


@contextmanager
def joined(address: str) -> Iterator[None]:
    host, _, port = address.removeprefix(_CLIENT).rpartition(":")
    is_client, settings = address.startswith(_CLIENT), dict(QUIET)
    if is_client and not importlib.util.find_spec("grpc"):
        raise RunError(
            "Ray Client is not installed here. Install raysched with the extra `cluster`"
        )
    if address != "auto":
        _knock(host.strip("[]"), port)
    if is_local := host in ("localhost", "[::1]") or host.startswith("127."):
        settings |= LOOPBACK
    if "RAY_AUTH_TOKEN" in os.environ:
        settings["RAY_AUTH_MODE"] = os.environ.get("RAY_AUTH_MODE", "token")
    with ExitStack() as last, ray_with(settings):
        try:
            if host and not is_client and not _is_a_node(address):
                if is_local:
                    raise RunError(f"a tunnel to the head's own port is not enough. {_USE_CLIENT}")
                last.enter_context(_own_node(address))
            _connect(address)
        except Exception as error:
            raise RunError(_explained(error)) from None
        yield


def _connect(address: str, tries: int = 3) -> None:
    """Connect to a cluster, with some retries.

    Now and then, a head fails to start the server that it gives to each client.
    """
    import ray

    try:
        ray.init(address=address, logging_level=logging.CRITICAL, log_to_driver=False)
    except Exception as error:
        if tries == 1 or "Starting Ray client server failed" not in str(error):
            raise
        ray.shutdown()
        _connect(address, tries - 1)


def _knock(host: str, port: str) -> None:
    if not (host and port.isdigit() and int(port) < 1 << 16):
        raise RunError("an address is HOST:PORT, ray://HOST:PORT or auto")
    try:
        socket.create_connection((host, int(port)), CONNECT_SECONDS).close()
    except OSError as error:
        raise RunError(
            f"nothing answers there ({error.strerror or error}). Check the address"
        ) from None


def _explained(error: Exception) -> str:
    text = " ".join(str(error).split())
    if isinstance(error, RunError):
        return text
    if any(word in f"{type(error).__name__} {text}".lower() for word in ("authenticat", "token")):
        return "it does not accept this token. RAY_AUTH_TOKEN must hold the cluster's"
    if "version" in text.lower():
        return f"Ray and Python must have the cluster's versions. {text}"
    return f"{text[:300].rstrip('.')}. The head's own port is 6379 by default, and that for ray:// is 10001"


def _is_a_node(address: str) -> bool:
    """Whether one of the cluster's living nodes has an address of this machine."""
    client, names = sys.modules["ray._raylet"].GcsClient(address=address), []
    for node in client.get_all_node_info(timeout=CONNECT_SECONDS).values():
        family = socket.AF_INET6 if ":" in node.node_manager_address else socket.AF_INET
        with suppress(OSError), socket.socket(family) as probe:
            probe.bind((node.node_manager_address, 0))
            if node.state == node.ALIVE:
                names.append(node.node_name)
    if _TEMPORARY in names:  # Ray would attach this run to it, and both would end together
        raise RunError(
            "another run has made this machine a node for as long as it lasts. Wait for it, or use "
            "ray.address=ray://HEAD:10001"
        )
    return bool(names)


@contextmanager
def _own_node(address: str) -> Iterator[None]:
    """Make this machine a node of the cluster for the length of the block.

    A driver needs a node on its machine. This one has no CPUs, so it is given no work.
    """
    options = [f"--address={address}", "--num-cpus=0", "--num-gpus=0", '--resources={"TPU": 0}']
    options += [f"--object-store-memory={_OBJECT_STORE}", "--disable-usage-stats"]
    options += [
        f"--node-name={_TEMPORARY}",
        f"--memory={_MEMORY}",
        "--dashboard-agent-listen-port=0",
    ]
    options += ["--log-color=false", "--block"]
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
        node = subprocess.Popen(
            [sys.executable, "-c", _NODE, "start", *options],
            env=os.environ
            | {"RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S": "0", "PYTHONUNBUFFERED": "1"},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
        )
        try:
            deadline = time.monotonic() + 2 * CONNECT_SECONDS
            while "Ray runtime started" not in (said := Path(log.name).read_text(errors="replace")):
                if node.poll() is not None or time.monotonic() > deadline:
                    cause = (
                        " ".join(said.split())[-250:] if node.poll() else "it did not start in time"
                    )
                    raise RunError(
                        f"this machine is no node of it, and cannot become one ({cause}). {_USE_CLIENT}"
                    )
                time.sleep(0.2)
            yield
        finally:
            try:
                node.communicate(timeout=CONNECT_SECONDS)
            except subprocess.TimeoutExpired:
                node.kill()


# `ray start`, until its input is closed. That also happens if the driver is killed.
_NODE = """
import os, signal, sys, threading
from ray._private import utils
from ray.scripts.scripts import main
utils.write_ray_address = lambda *_: None  # or a later ray.init() here would look for this cluster
threading.Thread(target=lambda: (os.read(0, 1), os.kill(os.getpid(), signal.SIGTERM)), daemon=True).start()
main()
"""
