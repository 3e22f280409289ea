"""Whether the model fits the data, and whether the data say anything about each parameter."""

from typing import Any

import numpy as np
from scipy import stats

from raysched.arrays import Floats
from raysched.errors import listing
from raysched.inference.evidence import Evidence
from raysched.inference.likelihood import add_noise

BAND = 0.9


def predictive_check(
    evidence: Evidence, values: Floats, means: Floats, exact: bool, rng: np.random.Generator
) -> tuple[dict[str, Any], dict[str, float], list[str]]:
    """Compare the observations with those that the draws `values`, with their `means`, predict.

    Returns a table of the bands, each series' share inside them, and warnings. Only an `exact`
    posterior is expected to leave no pattern in its residuals.
    """
    tables, shares, warnings = [], {}, []
    regions = np.array([*evidence.dynamics.regions, "all"])
    parts = zip(evidence.series, evidence.by_series(means), evidence.spreads(values), strict=True)
    for series, mean, spread in parts:
        replicas = add_noise(series.noise, mean, spread, rng)
        low, high = np.quantile(replicas, [(1 - BAND) / 2, (1 + BAND) / 2], axis=0)
        middle = np.median(mean, axis=0)
        inside = (low <= series.value) & (series.value <= high)
        shares[series.name] = share = float(inside.mean())
        residuals = series.value - middle
        # On data without noise, the least misfit is a pattern.
        matters = middle.max() > 5 and np.sqrt(np.mean(residuals**2)) > 0.02 * series.value.std()
        pattern = _runs_score(residuals, series.region, series.end) if exact and matters else 0
        if share < 0.8 and stats.binom.cdf(inside.sum(), len(inside), BAND) < 0.001:
            warnings.append(
                f"The model does not fit {series.name}: only {share:.0%} of the observations lie "
                f"inside their {BAND:.0%} bands. Check the model, its start, the priors and the noise."
            )
        elif pattern > 0.6:
            warnings.append(
                f"The model does not fit {series.name} well: the observations stay above or below "
                "it for long stretches. A parameter may have changed; see `changes`."
            )
        tables.append(
            {
                "series": np.full(len(middle), series.name),
                "region": regions[series.region],
                "day": series.end if series.begin is None else series.begin,
                "length": series.end - (series.end if series.begin is None else series.begin),
                "observed": series.value,
                "low": low,
                "median": middle,
                "high": high,
            }
        )
    return {name: np.concatenate([t[name] for t in tables]) for name in tables[0]}, shares, warnings


def _runs_score(residuals: Floats, region: np.ndarray, time: Floats) -> float:
    """How much more often than by chance neighbouring residuals share a sign: 0 to 1, and 0
    unless that is beyond three standard errors."""
    order = np.lexsort((time, region))
    signs = np.sign(residuals[order])
    products = (signs[1:] * signs[:-1])[np.diff(region[order]) == 0]
    return float(products.mean()) if products.sum() > 3 * np.sqrt(len(products)) else 0.0


def prior_warnings(evidence: Evidence, draws: Floats) -> list[str]:
    """Name the model's unknowns whose posterior is their prior, or fights against it."""
    uninformed, conflicting = [], []
    noise = {series.spread_name for series in evidence.series}
    for (name, prior), values in zip(evidence.priors.items(), draws.T, strict=True):
        if name in noise:
            continue
        ranks = prior.distribution().cdf(values)  # uniform, if the data say nothing
        if ranks.std() > 0.9 / np.sqrt(12) and abs(ranks.mean() - 0.5) < 0.1:
            uninformed.append(name)
        bound = prior.low if ranks.mean() < 0.5 else prior.high
        tail = min(ranks.mean(), 1 - ranks.mean())
        pressed = abs(values.mean() - bound) < 1.3 * values.std()
        cut_off = prior.family == "uniform" or (prior.family == "normal" and np.isfinite(bound))
        if (tail < 0.01 and pressed) if cut_off else tail < 0.0005:
            conflicting.append(name)
    warnings = [
        f"The data do not inform {name}: its posterior is its prior." for name in uninformed
    ]
    if conflicting:
        warnings.append(
            f"The data push {listing(conflicting)} to the edge of the prior, which may exclude "
            "the true value. Widen it, or check the model."
        )
    return warnings


def data_warnings(evidence: Evidence) -> list[str]:
    """Name data that are too flat or too few to fix a model."""
    warnings = [
        f"Every observation of {series.name} is {series.value[0]:g}, which shows no outbreak to fit."
        for series in evidence.series
        if len(series.value) > 1 and not np.ptp(series.value)
    ]
    count, unknowns = sum(len(series.value) for series in evidence.series), len(evidence.parameters)
    if count <= unknowns:
        warnings.append(f"There are only {count} observation(s) for {unknowns} unknown(s).")
    return warnings


def bound_warnings(evidence: Evidence, point: Floats) -> list[str]:
    """Name the unknowns whose point estimate has run into the end of its prior."""
    pairs = zip(evidence.priors.items(), point, strict=True)
    stuck = [
        name for (name, prior), x in pairs if not 1e-6 < prior.distribution().cdf(x) < 1 - 1e-6
    ]
    if not stuck:
        return []
    return [
        f"The fit lies at the edge of the prior of {listing(stuck)}, so the data do not fix it."
    ]
