"""A Ray of raysched's own. Every Ray that raysched starts for itself is started here.

Ray's defaults listen on every interface and ask the cloud metadata addresses where they are. This
one does neither: it is on loopback alone, behind a random token.
"""

import logging
import os
import secrets
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from raysched.cluster.environment import LOOPBACK, QUIET, has_tokens, ray_with
from raysched.cluster.machine import usable_cpus

_LONGEST_TEMP_DIR = 39  # bytes: Ray's sockets lie below it, and a socket's path is short
_OBJECT_STORE = 256 << 20
_THREADS = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_PRIORITY = {"RAY_worker_niceness": "0"}  # at Ray's 15, any other program starves the workers
_NO_TOKEN = (
    "Ray before 2.52 has no tokens, so this machine's other users can reach the one that raysched "
    "starts. On a shared machine, install a newer Ray or use backend=serial."
)


def embedded_environment() -> dict[str, str]:
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    return QUIET | LOOPBACK | _THREADS | _PRIORITY | token


@contextmanager
def embedded() -> Iterator[None]:
    short = len(os.fsencode(tempfile.gettempdir())) + 12 <= _LONGEST_TEMP_DIR
    # On Windows, Ray puts no sockets there, and there is no /tmp.
    folder = tempfile.mkdtemp(prefix="rs-", dir=None if short or os.name == "nt" else "/tmp")
    try:
        with ray_with(embedded_environment()):
            if not has_tokens():
                warnings.warn(_NO_TOKEN, stacklevel=1)
            _start(folder)
            yield
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _start(folder: str) -> None:
    import ray
    from ray._private.node import Node

    # No setting turns off the API server, which makes the metadata request; nor the monitors, which
    # only cost seconds here. The patch fails loudly if Ray renames what it replaces.
    unwanted = dict.fromkeys(
        ["start_api_server", "start_monitor", "start_log_monitor"], mock.DEFAULT
    )
    with mock.patch.multiple(Node, **unwanted):
        ray.init(
            address="local",
            include_dashboard=False,
            num_cpus=usable_cpus(),
            num_gpus=0,
            resources={"TPU": 0},
            object_store_memory=_OBJECT_STORE,
            logging_level=logging.CRITICAL,
            log_to_driver=False,
            _temp_dir=folder,
        )
