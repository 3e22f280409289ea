import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from filelock import FileLock

from raysched.kernel.native import lanes

SCRIPT = """
from raysched.kernel.native.cache import load_module
from raysched.kernel.codegen.generate import generate
from raysched.kernel.codegen.system import build_system
from raysched.model.equations import Flow, Output, build_model
model = build_model(["X"], [], {"decay": Flow("X", None, "X")}, {}, {}, None)
system = build_system(model, [Output(model.expression("X"))], None, False)
print(load_module(generate(system, adjoint=False).source).stage.cache_hits)
"""
FORKS = """
from multiprocessing import get_context
from raysched.kernel.native.cache import compiled
@compiled
def double(x):
    return 2 * x
def in_child(x):
    return double(x)
print(double(2), get_context("fork").Pool(1).apply(in_child, [2.5]))
"""


def load_in_process(cache):
    environment = os.environ | {"RAYSCHED_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
    )


@pytest.mark.slow
def test_concurrent_workers_compile_once_and_an_unwritable_cache_is_no_obstacle(tmp_path):
    (tmp_path / "file").touch()
    workers = [
        load_in_process(tmp_path / folder) for folder in ("cache", "cache", "cache", "file/cache")
    ]
    hits = [int(worker.communicate()[0]) for worker in workers]
    assert sorted(hits[:3]) == [0, 1, 1]
    assert hits[3] == 0
    with FileLock(next(tmp_path.glob("cache/*/models/*.done")).with_suffix(".lock")):
        assert load_in_process(tmp_path / "cache").communicate(timeout=60)[0] == "1\n"


def test_a_forked_process_can_compile(tmp_path):
    script = tmp_path / "forks.py"
    script.write_text(FORKS)
    environment = os.environ | {"RAYSCHED_CACHE_DIR": str(tmp_path)}
    assert subprocess.check_output([sys.executable, script], env=environment) == b"4 5.0\n"


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-7), (np.float64, 1e-15)])
def test_the_vector_exponential(dtype, tolerance):
    @numba.njit
    def exponentials(x, out):
        for j in range(0, len(x), lanes.width(x)):
            lanes.store(out, j, lanes.exp(lanes.load(x, j)))

    x = np.r_[np.linspace(-80, 80, 799), np.nan].astype(dtype)
    exponentials(x, out := np.empty_like(x))
    np.testing.assert_allclose(out, np.exp(x.astype(float)), rtol=tolerance)
