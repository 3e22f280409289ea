"""Hydra's own settings. Those that choose a folder stand for `out`, and the others are refused."""

from raysched.errors import InputError

RUN_DIR, SWEEP_DIR = "hydra.run.dir", "hydra.sweep.dir"
_ADVICE = {
    "launcher": "raysched runs a sweep's jobs itself, on one Ray, and takes no launcher. ray.jobs=N sets how many "
    "run side by side, and ray.address=HOST:PORT joins a cluster",
    "sweeper": "raysched takes no sweeper. With -m it runs every combination of the values, such as a=1,2 or "
    "a=range(0,1,0.25)",
    "sweep": "to name each job's folder, put its settings in `out`, as in 'out=sweep/${seed}'",
    "mode": "add -m for a sweep",
}


def refusal(key: str) -> InputError:
    """The error for a key such as hydra.job.chdir or hydra/launcher."""
    part = [*key.replace("/", ".").split("."), ""][1]
    usual = f"of Hydra's own settings, only {RUN_DIR} and {SWEEP_DIR} are"
    return InputError(f"{key} is not used; {_ADVICE.get(part, usual)}.")


def folder_in(settings: object, multirun: bool) -> str | None:
    """The `out` that a file's `hydra` gives."""
    found = {}
    for part, group in settings.items() if isinstance(settings, dict) else [("", None)]:
        for name, value in group.items() if isinstance(group, dict) else [("", None)]:
            if (key := f"hydra.{part}.{name}".rstrip(".")) not in (RUN_DIR, SWEEP_DIR):
                raise InputError(refusal(key).args[0], ("hydra", *filter(None, [part, name])))
            if isinstance(value, dict | list):
                raise InputError("expected a folder.", ("hydra", part, name))
            found[key] = None if value is None else str(value)
    return found.get(SWEEP_DIR if multirun else RUN_DIR)
