"""Is one plan really better than another? Paired differences, with intervals."""

from typing import Any

import numpy as np
from scipy import stats

from raysched.arrays import Floats, Ints
from raysched.planning.risk import Risk

CONFIDENCE = 0.95
_FEWEST_GROUPS = 3  # that must carry an objective for its spread to be judged


def compare(
    outcomes: Floats, probabilities: Floats, groups: Ints, risk: Risk
) -> list[dict[str, Any]]:
    """How much higher each plan's objective is than the first's, for outcomes (plans, scenarios).

    Scenarios in different `groups` are taken as independent. Consecutive draws of a chain are
    not, and belong in one group.
    """
    thresholds = risk.threshold(outcomes, probabilities)[:, None]
    # Terms whose mean is the objective, so that one formula serves the mean and the CVaR.
    terms = risk.from_excess(outcomes, thresholds, np.maximum(outcomes - thresholds, 0))
    count, results = len(np.unique(groups)), []

    def interval(centre: float, residuals: Floats, term: Floats) -> list[float] | None:
        carried = np.bincount(groups, probabilities * np.abs(term))
        if count == 1 or carried.sum() ** 2 < _FEWEST_GROUPS * (carried @ carried):
            return None
        by_group = np.bincount(groups, probabilities * residuals)
        error = np.sqrt(by_group @ by_group * count / (count - 1))
        half = float(stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * error)
        return [centre - half, centre + half]

    for own, term in zip(outcomes, terms, strict=True):
        gains, objective = term - terms[0], float(probabilities @ term)
        gain, scale = float(probabilities @ gains), 100 / abs(objective) if objective else 0.0
        # The delta method, since the objective that a gain is a share of is uncertain too.
        relative = scale * (gains - gain / (objective or 1) * term)
        tie = np.isclose(own, outcomes[0], rtol=1e-6, atol=0)
        results.append(
            {
                "objective": objective,
                "gain": gain,
                "interval": interval(gain, gains - gain, term),
                "percent": gain * scale,
                "percent_interval": interval(gain * scale, relative, term),
                "wins": float(probabilities @ ((own > outcomes[0]) & ~tie)),
                "ties": float(probabilities @ tie),
            }
        )
    return results


def describe_vss(
    nominal: float, stochastic: float, tested: dict[str, Any], search_error: float | None
) -> dict[str, Any]:
    """The value of the stochastic solution on the full set, with a verdict from the test scenarios."""
    percent = 100 * (nominal - stochastic) / abs(nominal) if nominal else 0.0
    interval = tested["percent_interval"]
    error = None if search_error is None else 100 * search_error
    from_zero = bool(interval and (interval[0] > 0 or interval[1] < 0))
    from_search = abs(percent) > max(error or 0, 0.01)
    words = (
        f"Planning for uncertainty {'lowers' if percent >= 0 else 'raises'} the objective by "
        f"{abs(percent):.2f}% against planning for the nominal scenario alone"
    )
    if interval:
        gain, low, high = (round(x, 2) + 0.0 for x in (tested["percent"], *interval))
        words += (
            f". On the test scenarios it gains {gain:.2f}% "
            f"({CONFIDENCE:.0%} interval: {low:.2f}% to {high:.2f}%)"
        )
    own_error = "the search's own error of " + (
        f"{error:.2f}%" if error and error > 0.01 else "at most 0.01%"
    )
    if not interval:
        words += ". Too few scenarios decide that to tell it from zero."
    elif not from_zero:
        words += ". That cannot be told from zero."
    elif not from_search:
        words += f". That cannot be told from {own_error}."
    else:
        words += f". That is clearly not zero, and more than {own_error}."
    return {
        "percent": percent,
        "interval": interval,
        "search_error_percent": error,
        "significant": from_zero and from_search,
        "words": words,
    }
