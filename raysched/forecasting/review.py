"""How last week's forecast fared."""

from dataclasses import replace

import numpy as np

from raysched.inference.fit import Fit
from raysched.inference.joint import JointModel
from raysched.inference.observations import Observations, ObservedSeries
from raysched.inference.ode_fit import rough_steps
from raysched.model.strata import ALL_REGIONS, split_place
from raysched.tables import Columns, stacked

_FUTURES = 1000


def review_forecast(last: Fit, joint: JointModel, rng: np.random.Generator) -> Columns:
    """For each `series` and `region`, the sum of the counts since the `last` fit, and that fit's
    forecast of it under the doses that were really given. Of a prevalence, it is the latest value.
    The fit's paths must reach the end of the new data."""
    new = [_since(series, last.day or 0) for series in joint.observations.series]
    observations = Observations(tuple(series for series in new if len(series.value)))
    joint, regions = replace(joint, observations=observations), joint.dynamics.strata.regions
    some = last.draws[np.resize(rng.permutation(len(last.draws)), _FUTURES)]
    values = some[:, last.layout.columns_of(joint.layout)]
    means = joint.predict(values, 2 * rough_steps(joint, values[:16]))
    is_solved = np.isfinite(means).all(axis=1)
    if not is_solved.any():
        return {}
    replicates = observations.replicate(joint.layout, values[is_solved], means[is_solved], rng)
    tables = {}
    for series, own in zip(observations.series, observations.by_series(replicates), strict=True):
        places = [split_place(label, regions)[0] for label in series.labels(regions)]
        region = np.array([*places, ALL_REGIONS])[series.region]
        names = np.array([*(name for name in regions if name in region), ALL_REGIONS])
        members = 1.0 * ((region[:, None] == names) | (names == ALL_REGIONS))
        low, median, high = np.quantile(own @ members, [0.05, 0.5, 0.95], axis=0)
        forecast = {"q05": low, "median": median, "q95": high}
        tables[series.name] = {"region": names, "observed": series.middle @ members, **forecast}
    return stacked(tables, "series")


def _since(series: ObservedSeries, day: int) -> ObservedSeries:
    is_wanted = series.begin is not None or series.end == series.end.max()
    return series.rows((series.end > day) & is_wanted)
