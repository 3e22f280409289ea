"""The settings under which raysched runs Ray, and undoing them for the caller's own later use of it."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    "RAY_ENABLE_AUTO_CONNECT": "0",  # or a late call would start a Ray with the defaults
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # about which some versions warn
    # Ray's crash handler takes SIGTERM for a crash, and aborts a driver 3 s into its clean-up.
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",
}


@contextmanager
def ray_with(settings: Mapping[str, str]) -> Iterator[None]:
    """Import Ray with these environment variables.

    Afterwards it is shut down, and is as it would have been without them, except that only `ray.init`
    starts it.
    """
    before = {name: os.environ.get(name) for name in settings}
    os.environ.update(settings)
    try:
        import ray

        _read_environment_again()
        sys.modules["ray._private.auto_init_hook"].enable_auto_connect = False  # type: ignore[attr-defined]
        try:
            yield
        finally:
            ray.shutdown()
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            if value is not None:
                os.environ[name] = value
        if "ray" in sys.modules:
            _read_environment_again()


def _read_environment_again() -> None:
    """Make Ray take up the present environment.

    Ray reads some variables as it is imported, and its token only once in a process.
    """
    from ray._private import ray_constants

    core = sys.modules["ray._raylet"]
    flag, is_linux = ray_constants.env_bool, sys.platform == "linux"
    ray_constants.ENABLE_RAY_CLUSTER = flag("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", is_linux)
    ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = flag("RAY_ENABLE_UV_RUN_RUNTIME_ENV", True)
    core.Config.initialize("")
    if has_tokens():
        core.AuthenticationTokenLoader.instance().reset_cache()


def has_tokens() -> bool:
    """Whether this Ray has authentication tokens.

    Ray has them from 2.52 on.
    """
    return hasattr(sys.modules["ray._raylet"], "AuthenticationTokenLoader")
