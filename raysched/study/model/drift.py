"""A parameter's `drift`, as paths and the unknowns that govern them."""

from raysched.errors import InputError
from raysched.model.drift import Path
from raysched.model.priors import Prior, parse_value
from raysched.model.strata import Strata
from raysched.model.variables import Variable
from raysched.study.config.schema import DriftPart, DriftSettings


def read_drift(
    name: str, drift: bool | DriftSettings, strata: Strata
) -> tuple[list[Path], list[Variable]]:
    """The paths of a parameter, and the size and the persistence of each."""
    if not drift:
        return [], []
    settings = DriftSettings() if drift is True else drift
    parts = [(Path(f"{name}_common", name, settings.step, ()), settings.common)]
    # In a single region, nothing could tell the two paths apart.
    if len(strata.regions) > 1 or not settings.common:
        axes = (strata.region_axis,)
        parts.append((Path(f"{name}_local", name, settings.step, axes), settings.local))
    if settings.group and not strata.groups:
        raise InputError("`drift` has a `group` part, but the study has no groups.")
    parts.append((Path(f"{name}_group", name, settings.step, strata.axes[1:]), settings.group))
    paths, variables = [], []
    for path, part in parts:
        if part:
            paths.append(path)
            variables += _governing(path, part)
    if not paths:
        raise InputError("`drift` needs at least one of its parts `common`, `local` and `group`.")
    return paths, variables


def _governing(path: Path, part: DriftPart) -> list[Variable]:
    size, persistence = parse_value(part.size), parse_value(part.persistence)
    if not isinstance(size, Prior) or size.support.low < 0:
        raise InputError(
            f"the `size` of drift is a prior above 0, as in exponential(5), not {part.size!r}."
        )
    if (
        not isinstance(persistence, Prior)
        or persistence.support.low < -1
        or persistence.support.high > 1
    ):
        raise InputError(
            "the `persistence` of drift is a prior within -1 to 1, as in beta(2, 2), "
            f"not {part.persistence!r}."
        )
    return [
        Variable(path.size, prior=size, needs_data=False),
        Variable(path.persistence, prior=persistence, needs_data=False),
    ]
