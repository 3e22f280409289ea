"""Which of Ray's errors are worth another try, and what to say about the others."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from raysched.cluster.session import Session
from raysched.errors import RunError

RETRIES = 4  # losses in a row, for each worker, before giving up


def raise_unless_lost(ray: ModuleType, error: Exception) -> None:
    """Return if `error` means that a process, a node or an object was lost."""
    kinds = ray.exceptions
    cause = error.cause if isinstance(error, kinds.RayTaskError) else error
    if "No module named 'raysched" in str(error):
        raise RunError("a worker cannot import raysched. Install it on every node.") from None
    lost = (
        kinds.RayActorError,
        kinds.OutOfMemoryError,
        kinds.NodeDiedError,
        kinds.WorkerCrashedError,
        kinds.LocalRayletDiedError,
        kinds.ObjectLostError,
    )
    if isinstance(cause, lost) and not getattr(cause, "actor_init_failed", False):
        return
    if isinstance(cause, RunError):
        raise cause from None
    raise error


def keeps_dying(error: Exception) -> RunError:
    cause = " ".join(str(error).split())[:300]
    return RunError(f"workers keep dying ({cause}). If memory is short, lower ray.actors.")


def no_cpu(seconds: float) -> RunError:
    return RunError(
        f"Ray had no free CPU for {seconds:g} seconds. Free one or add a node, or raise "
        "ray.timeout to wait longer. The same command resumes."
    )


@contextmanager
def link_to(session: Session) -> Iterator[None]:
    """Turn a lost link into a `RunError`.

    Ray Client raises an ordinary ConnectionError when it has given up on its link.
    """
    try:
        yield
    except ConnectionError as error:
        raise RunError(
            f"the link to {session.address or 'Ray'} is lost ({' '.join(str(error).split())[:200]}). "
            "The same command resumes."
        ) from None
