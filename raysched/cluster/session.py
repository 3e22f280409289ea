"""Ray, from when it is first needed to the end of a command."""

import os
import socket
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from types import ModuleType

from raysched.cluster.embedding import embedded
from raysched.cluster.joining import CONNECT_SECONDS, joined
from raysched.cluster.machine import usable_cpus, usable_memory
from raysched.errors import InputError, RunError


class Session:
    """Ray, started when first needed. A Ray that the caller has running is used, and left running."""

    def __init__(self, address: str | None) -> None:
        address = address or os.environ.get("RAY_ADDRESS")
        self.address = None if address == "local" else address
        self.borrowed = "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())
        self.closing = threading.Event()
        self.jobs = 1  # that run side by side, and share the CPUs
        self.holds_cpus: dict[object, bool] = {}  # by each job's group of actors
        self.batches: set[object] = set()  # of tasks, that jobs are waiting for
        self.start_seconds = 0.0
        self._started: Future[None] = Future()
        self._owner = threading.Thread(target=self._own, daemon=True)
        self._lock = threading.Lock()

    @property
    def shared(self) -> bool:
        """Whether other drivers may want the same CPUs."""
        return self.borrowed or self.address is not None

    @property
    def is_wanted(self) -> bool:
        """Whether Ray is running or starting, or was asked for by its address."""
        return self.shared or self._owner.ident is not None

    @property
    def has_started(self) -> bool:
        """Whether Ray has started, or has failed to. Either way, `ray` will not wait."""
        return self._started.done()

    def require_address(self, address: str) -> None:
        """Refuse to use the caller's Ray in place of another cluster that was asked for."""
        if not self.borrowed or address == "auto" or address.startswith("ray://"):
            return
        running = sys.modules["ray"].get_runtime_context().gcs_address
        own_host = sys.modules["ray"].util.get_node_ip_address()
        if _endpoint(address, own_host) != _endpoint(running, own_host):
            raise InputError(
                f"this asks for {address}, but the process is already connected to the Ray at "
                f"{running}. Call ray.shutdown() first, or leave the setting out.",
                ("ray", "address"),
            )

    def prepare(self) -> None:
        """Begin to start Ray, without waiting for it."""
        with self._lock:
            if not self.borrowed and self._owner.ident is None:
                self._owner.start()

    def ray(self) -> ModuleType:
        """The `ray` module, connected."""
        if self.closing.is_set():
            raise KeyboardInterrupt
        self.prepare()
        if not self.borrowed:
            try:
                self._started.result(8 * CONNECT_SECONDS if self.address else 300)
            except TimeoutError:
                raise self._failure("it did not answer in time") from None
        return sys.modules["ray"]

    def once_started(self, action: Callable[[ModuleType], object]) -> None:
        """Call `action` with the `ray` module when our own Ray is up, without waiting for that."""

        def act(start: Future[None]) -> None:
            if start.exception() is None:
                action(sys.modules["ray"])

        self._started.add_done_callback(act)

    def resources(self) -> tuple[int, int]:
        """The CPUs, and the bytes of memory."""
        if not self.shared:
            return usable_cpus(), usable_memory()
        found = self.ray().cluster_resources()
        return int(found.get("CPU", 0)), int(found.get("memory", 0))

    def close(self) -> None:
        self.closing.set()
        if self._owner.is_alive() and (self._started.done() or not self.address):
            self._owner.join(60)

    def _own(self) -> None:
        # Linux ends Ray's processes when the thread that started them ends, however that comes
        # about. So one thread lives as long as the session.
        began = time.monotonic()
        try:
            with joined(self.address) if self.address else embedded():
                self.start_seconds = time.monotonic() - began
                self._started.set_result(None)
                self.closing.wait()
        except Exception as error:
            if not self._started.done():
                self._started.set_exception(self._failure(str(error)))

    def _failure(self, cause: str) -> RunError:
        cause = " ".join(cause.split())[:500].rstrip(".")
        if not self.address:
            return RunError(f"cannot start Ray: {cause}. backend=serial runs without it.")
        return RunError(f"cannot join the Ray cluster at {self.address}: {cause}.")


def _endpoint(address: str, own_host: str) -> tuple[str, str]:
    """A host and a port, in one spelling."""
    host, _, port = address.rpartition(":")
    with suppress(OSError):
        host = socket.gethostbyname(host)
    return own_host if host.startswith("127.") else host, port
