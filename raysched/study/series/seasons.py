"""`drift.seasons`: the parameter whose future may follow earlier years, and those years."""

from raysched.errors import InputError
from raysched.forecasting.history import History
from raysched.forecasting.seasons import Seasons
from raysched.inference.posterior.joint import JointModel
from raysched.model.dynamics import Dynamics
from raysched.phrases import counted
from raysched.progress import Note
from raysched.study.config.schema import DriftSettings, StudySettings
from raysched.study.model.dynamics import declared_parameters


def seasonal_parameter(study: StudySettings, dynamics: Dynamics) -> str | None:
    """The name of the parameter that has `drift.seasons`, if one has."""
    declared, keys = declared_parameters(study)
    drifts = {x: y.drift for x, y in declared.items() if isinstance(y.drift, DriftSettings)}
    names = [name for name, drift in drifts.items() if drift.seasons]
    for name in names:
        key = (*keys[name], "drift", "seasons")
        if name != names[0]:
            raise InputError(
                f"only one parameter can follow earlier seasons, and {names[0]} does.", key
            )
        if not drifts[name].common:
            raise InputError(
                "seasons act through the `common` part of the drift, which is off.", key
            )
    return next((x for x in names if any(path.parameter == x for path in dynamics.paths)), None)


def read_seasons(parameter: str, joint: JointModel, history: History, note: Note) -> Seasons | None:
    weekly = history.weekly()
    seasons = Seasons(
        f"{parameter}_common", joint, weekly.days, weekly.growth_of_total(), weekly.period
    )
    if not len(years := seasons.years):
        note(
            f"parameters.{parameter}.drift.seasons has no effect, since the first series does not reach "
            "back to this time of an earlier year"
        )
        return None
    note(
        f"the future of {parameter} may follow {counted(len(years), 'earlier year')} of the first series"
    )
    return seasons
