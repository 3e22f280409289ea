"""From epidemic case counts to a vaccine plan that holds up under uncertainty.

The names in `__all__` are the Python interface. Every module below this one is private.
"""

from typing import TYPE_CHECKING, Any

from raysched.errors import InputError, RunError

if TYPE_CHECKING:
    from raysched.api import Comparison, Posterior, Run, Scenarios, Study, load_study, open_run

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "InputError",
    "Posterior",
    "Run",
    "RunError",
    "Scenarios",
    "Study",
    "load_study",
    "open_run",
]


def __getattr__(name: str) -> Any:
    """Load the interface on first use, so that workers and `--help` need not."""
    if name not in __all__:
        raise AttributeError(f"module 'raysched' has no attribute {name!r}")
    from raysched import api

    return getattr(api, name)
