"""Whether the model fits the data, and whether the data say anything about each parameter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import bdtr

from raysched.arrays import Bools, Floats, repeated
from raysched.errors import RunError, listing
from raysched.inference.misfit import Replicates, misfit_warnings
from raysched.inference.posterior.joint import JointModel
from raysched.inference.posterior.observations import ALL, ObservedSeries
from raysched.model.strata import ALL_REGIONS, sums_of_places
from raysched.model.variables import Layout
from raysched.tables import Columns, stacked

REPLICATES = 400  # of the observations, in a predictive check
_BAND = 0.9
_MOST_DRAWS = 20_000  # that are ranked in their priors


@dataclass(frozen=True)
class PredictiveCheck:
    bands: Columns  # each observation with its predictive interval, and those that are `summed`
    inside: dict[str, float]  # each series' share within those, less zeros in a band of 0 to 0
    warnings: list[str]


def predictive_check(
    joint: JointModel, values: Floats, means: Floats, is_ode: bool, rng: np.random.Generator
) -> PredictiveCheck:
    """The posterior predictive check, for draws `values` and the observations' `means` under them.

    Only a fit of the ODE's own solution is expected to leave no pattern in its residuals.
    """
    observations, is_solved = joint.observations, np.isfinite(means).all(axis=1)
    if not is_solved.any():  # which only gradient matching allows
        raise RunError("the model has no finite solution for the draws. Use inference=ode.")
    values, means = values[is_solved], means[is_solved]
    replicates = observations.by_series(observations.replicate(joint.layout, values, means, rng))
    tables, shares, warnings = {}, {}, []
    parts = zip(observations.series, observations.by_series(means), replicates, strict=True)
    for series, mean, replicated in parts:
        regions = np.array([*series.labels(joint.dynamics.strata.regions), "all"])
        low, high = np.quantile(replicated, [(1 - _BAND) / 2, (1 + _BAND) / 2], axis=0)
        middle = np.median(mean, axis=0)
        inside = (low <= series.highest) & (series.value <= high)
        is_quiet = (low == 0) & (high == 0)  # the many zeros in those bands would hide any misfit
        is_zero = is_quiet & inside
        shares[series.name] = share = 1.0 if is_zero.all() else float(inside[~is_zero].mean())
        if _are_too_few(inside[is_quiet]) or _are_too_few(inside[~is_quiet]):
            warnings.append(
                f"The model does not fit {series.name}: only {share:.0%} of the observations lie "
                f"inside their {_BAND:.0%} bands. Check the model, its start, the priors and the noise."
            )
        if is_ode:
            draws, drifts = Replicates(mean, replicated), bool(joint.dynamics.paths)
            warnings += misfit_warnings(series, draws, regions.tolist(), drifts, rng)
        bands = {
            "region": regions[series.region],
            "day": series.start,
            "length": series.end - series.start,
            "observed": series.middle,
            "low": low,
            "median": middle,
            "high": high,
        }
        sums = _sums(series, joint.dynamics.strata.regions, mean, replicated)
        tables[series.name] = stacked({False: bands} | ({True: sums} if sums else {}), "summed")
    return PredictiveCheck(stacked(tables, "series"), shares, warnings)


def _are_too_few(inside: Bools) -> bool:
    return inside.sum() < 0.8 * len(inside) and bdtr(inside.sum(), len(inside), _BAND) < 0.001


def _sums(
    series: ObservedSeries, regions: Sequence[str], means: Floats, replicated: Floats
) -> Columns:
    """The bands of the total and, with groups, of each region and each group.

    A sum is over the places that have a count; one that covers several periods is shared evenly among them.
    """
    if (series.region == ALL).any() or len(labels := series.labels(regions)) < 2:
        return {}
    edges = np.unique(np.r_[series.start, series.end])
    first, last = np.searchsorted(edges, series.start), np.searchsorted(edges, series.end)
    row, later = repeated(np.maximum(last - first, 1))
    period = first[row] + later
    lengths, shares = np.zeros(len(edges)), np.ones(len(row))
    if series.begin is not None:
        lengths[:-1] = np.diff(edges)
        shares = lengths[period] / (series.end - series.start)[row]
    names, members = sums_of_places(labels, regions)
    tables = {}
    for name, is_member in zip(
        [ALL_REGIONS, *names], [np.ones(len(labels)), *members], strict=True
    ):
        if not (kept := is_member[series.region[row]] > 0).any():
            continue
        periods, column = np.unique(period[kept], return_inverse=True)
        weights = sparse.csr_array((shares[kept], (row[kept], column)), (len(first), len(periods)))
        low, high = np.quantile(replicated @ weights, [(1 - _BAND) / 2, (1 + _BAND) / 2], axis=0)
        tables[name] = {
            "day": edges[periods],
            "length": lengths[periods],
            "observed": series.middle @ weights,
            "low": low,
            "median": np.median(means @ weights, axis=0),
            "high": high,
        }
    return stacked(tables, "region")


def prior_warnings(layout: Layout, draws: Floats) -> list[str]:
    """Name the unknowns whose posterior is their prior, or fights against it."""
    draws = draws[:: max(len(draws) // _MOST_DRAWS, 1)]
    warnings, conflicting = [], []
    for variable in layout:
        prior = variable.prior
        if not prior or variable.parents or not variable.needs_data:
            continue
        values = draws[:, layout.columns(variable.name)]
        ranks = prior.cdf(values, variable.known)  # uniform, if the data say nothing
        is_uniform = (ranks.std(axis=0) > 0.9 / np.sqrt(12)) & (abs(ranks.mean(axis=0) - 0.5) < 0.1)
        nearer_end = (ranks.mean(axis=0) > 0.5).astype(float)
        tail = abs(ranks.mean(axis=0) - nearer_end)
        bound = prior.quantile(nearer_end, variable.known)
        is_pressed = (tail < 0.01) & (abs(values.mean(axis=0) - bound) < 1.3 * values.std(axis=0))
        conflicts = np.where(prior.is_cut_off & np.isfinite(bound), is_pressed, tail < 0.0005)
        labels = np.array(variable.labels)
        for label in labels[is_uniform]:
            warnings.append(f"The data do not inform {label}: its posterior is its prior.")
        conflicting += labels[conflicts].tolist()
    if conflicting:
        warnings.append(
            f"The data push {listing(conflicting)} to the edge of the prior, which may exclude "
            "the true value. Widen it, or check the model."
        )
    return warnings


def data_warnings(joint: JointModel) -> list[str]:
    """Name data that are too flat or too few to fix a model."""
    series = joint.observations.series
    warnings = [
        f"Every observation of {each.name} is {each.value[0]:g}, which shows no outbreak to fit."
        for each in series
        if len(each.value) > 1 and not np.ptp(each.middle)
    ]
    count, unknowns = sum(len(each.value) for each in series), joint.dynamics.unknowns.size
    if count <= unknowns:
        warnings.append(f"There are only {count} observation(s) for {unknowns} unknown(s).")
    return warnings


def bound_warnings(layout: Layout, point: Floats) -> list[str]:
    """Name the unknowns whose point estimate has run into the end of its prior."""
    stuck = []
    for variable in layout:
        assert variable.prior
        ranks = variable.prior.cdf(point[layout.columns(variable.name)], variable.known)
        stuck += np.array(variable.labels)[np.minimum(ranks, 1 - ranks) < 1e-6].tolist()
    if not stuck:
        return []
    return [
        f"The fit lies at the edge of the prior of {listing(stuck)}, so the data do not fix it."
    ]
