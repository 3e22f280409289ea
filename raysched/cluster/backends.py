"""Choosing a backend, and sharing one Ray between the runs that want it."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from raysched.cluster.options import RayOptions
from raysched.cluster.ray_backend import RayBackend
from raysched.cluster.session import Session
from raysched.context import Backend, SerialBackend


def backend_for(name: str, options: RayOptions, session: Session) -> Backend:
    return SerialBackend() if name == "serial" else RayBackend(session, options)


@contextmanager
def open_session(address: str | None) -> Iterator[Session]:
    """A session, in which Ray is imported only if it is used.

    The driver's BLAS is held to one thread, like the workers', so that both round alike.
    """
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    session = Session(address)
    try:
        with threadpool_limits(1):
            yield session
    finally:
        session.close()
