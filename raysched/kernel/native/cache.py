"""Compiled code, kept on disk between runs and shared safely between workers."""

import functools
import hashlib
import importlib.util
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite.binding
import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from raysched.files import write_atomically
from raysched.kernel.native.linking import HelperCompiler

_PACKAGE = Path(__file__).parents[2]


@functools.cache
def _root() -> Path | None:
    """A writable folder for this CPU, Python and numba, or None if there is none."""
    cache_home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = os.environ.get("RAYSCHED_CACHE_DIR") or Path(cache_home, "raysched")
    # numba's cache index races when two kinds of CPU share it, so each kind has its own.
    cpu = llvmlite.binding.get_host_cpu_features().flatten()
    folder = Path(chosen).absolute() / _digest(cpu, sys.version, numba.__version__)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()[:20]


@functools.cache
def _version(package: str) -> str:
    """A digest of all compiled code that a part of the package can call.

    numba notices edits to a function's own file only; this covers the functions it calls.
    """
    files = sorted({*_PACKAGE.glob("kernel/**/*.py"), *_PACKAGE.glob(f"{package}/**/*.py")})
    texts = [path.read_text(encoding="utf-8") for path in files]
    return _digest(
        *(text for text in texts if re.search("numba|@compiled|@inlined|@internal", text))
    )


@contextmanager
def _one_at_first(folder: Path, name: str) -> Iterator[None]:
    """Let only one process at a time run a block that has yet to compile something.

    The second process waits for the first, and then loads what that has compiled. Once it is in the cache,
    nobody waits.
    """
    finished = folder / f"{name}.done"
    if not finished.exists():
        with FileLock(folder / f"{name.partition('-')[0]}.lock"):
            if not finished.exists():
                yield
                finished.touch()
                return
    yield


def start_compiler() -> None:
    """Do now what numba would do before it first loads anything, which takes half a second."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


def _folder(function: Callable[..., Any]) -> Path | None:
    root = _root()
    return root and root / _version(function.__module__.removeprefix("raysched.").partition(".")[0])


def awaits_compiling(dispatcher: Any) -> bool:
    """Whether the cache could hold a `compiled` function, but does not yet."""
    folder = _folder(dispatcher.py_func)
    return folder is not None and not any(folder.glob(f"*/*.{dispatcher.__name__}-*.nbc"))


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    with global_compiler_lock:
        before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            yield
        finally:
            numba.config.CACHE_DIR = before


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper into its callers. It must not allocate: references are not counted."""
    return numba.njit(error_model="numpy", forceinline=True, _nrt=False, **HELPER)(function)


def internal(function: Callable[..., Any]) -> Any:
    """Compile a helper that is too large to repeat in each of its callers. It must not allocate."""
    return numba.njit(error_model="numpy", _nrt=False, **HELPER)(function)


HELPER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": HelperCompiler}


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it."""
    dispatcher = numba.njit(error_model="numpy", nogil=True, no_cfunc_wrapper=True)(function)
    if (folder := _folder(function)) is None:
        return dispatcher
    name = f"{function.__module__}.{function.__name__}"
    # numba raises RuntimeError where it cannot write; the function then goes uncached.
    with _caching_in(folder), suppress(RuntimeError):
        dispatcher.enable_caching()
    compile_unlocked = dispatcher.compile

    def compile_locked(signature: Any) -> Any:
        # All signatures of a function share one index, and so one lock.
        variant = f"{name}-{_digest(str(signature))}"
        with global_compiler_lock, suppress(OSError), _one_at_first(folder, variant):
            compile_unlocked(signature)
        return compile_unlocked(signature)  # done already, unless the disk failed us

    dispatcher.compile = compile_locked
    return dispatcher


@functools.cache
def load_module(source: str) -> ModuleType:
    """Import generated source, whose functions are compiled as it loads."""
    name = f"raysched_kernel_{_digest(source, _version('kernel'))}"
    if (root := _root()) is not None:
        with suppress(OSError), _caching_in(root), _one_at_first(root / "models", name):
            return _import(source, root / "models" / f"{name}.py")
    with tempfile.TemporaryDirectory() as scratch, _caching_in(Path(scratch)):
        return _import(source, Path(scratch, f"{name}.py"))


def _import(source: str, path: Path) -> ModuleType:
    if not path.exists() or path.read_bytes() != source.encode():
        write_atomically(path, source.encode())
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
