import os
import shutil
import socket
import sys
import tempfile
from pathlib import Path
from unittest import mock

import pytest

from raysched.cluster.embedding import embedded_environment


@pytest.fixture(scope="module")
def cluster():
    """A head without CPUs and a node with two, on loopback, with this process as a driver.

    A head that finds ray_bootstrap_config.yaml in its home makes no metadata request.
    """
    home = tempfile.mkdtemp(prefix="rs", dir="/tmp")
    Path(home, "ray_bootstrap_config.yaml").write_text("{}")
    cache = os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache"))
    settings = {"HOME": home, "RAY_TMPDIR": home, "XDG_CACHE_HOME": cache}
    settings["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    # Ray takes half a minute to notice a dead node, unless it is told to look more often.
    settings |= {"RAY_health_check_period_ms": "1000", "RAY_health_check_failure_threshold": "3"}
    with mock.patch.dict(os.environ, embedded_environment() | settings):
        import ray
        from ray.cluster_utils import Cluster

        nodes = Cluster()

        def add(cpus, **more):
            return nodes.add_node(
                num_cpus=cpus,
                num_gpus=0,
                resources={"TPU": 0},
                object_store_memory=80 << 20,
                **more,
            )

        try:
            with socket.create_server(("127.0.0.1", 0)) as unused:
                port = unused.getsockname()[1]
            dashboard = {
                "include_dashboard": True,
                "dashboard_host": "127.0.0.1",
                "dashboard_port": 0,
            }
            add(0, ray_client_server_port=port, **dashboard)
            nodes.client_address = f"ray://127.0.0.1:{port}"
            nodes.add, nodes.first = add, add(2)
            ray.init(address=nodes.address, log_to_driver=False)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()
            shutil.rmtree(home, ignore_errors=True)
