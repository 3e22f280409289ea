"""Is one plan really better than another? Paired differences, with intervals."""

from typing import Any

import numpy as np
from scipy import stats

from raysched.arrays import Floats, Ints
from raysched.planning.risk import Risk

CONFIDENCE = 0.95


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
    for own, term in zip(outcomes, terms, strict=True):
        gain = float(probabilities @ (term - terms[0]))
        by_group = np.bincount(groups, probabilities * (term - terms[0] - gain))
        interval = None
        if count > 1:
            half = stats.t.ppf((1 + CONFIDENCE) / 2, count - 1) * np.sqrt(
                by_group @ by_group * count / (count - 1)
            )
            interval = [gain - float(half), gain + float(half)]
        tie = np.isclose(own, outcomes[0], rtol=1e-6, atol=0)
        results.append(
            {
                "objective": float(probabilities @ term),
                "gain": gain,
                "interval": interval,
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
    scale = 100 / abs(tested["objective"]) if tested["objective"] else 0.0
    interval = tested["interval"] and [end * scale for end in tested["interval"]]
    error = None if search_error is None else 100 * search_error
    from_zero = bool(interval and (interval[0] > 0 or interval[1] < 0))
    from_search = abs(percent) > max(error or 0, 0.01)
    words = f"Planning for uncertainty {'lowers' if percent >= 0 else 'raises'} the objective by {abs(percent):.2f}%"
    words += " against planning for the nominal scenario alone"
    if interval:
        low, high = (round(end, 2) + 0.0 for end in interval)
        words += f" ({CONFIDENCE:.0%} interval on the test scenarios: {low:.2f}% to {high:.2f}%)"
    own_error = f"the search's own error of {max(error or 0, 0.01):.2f}%"
    if not from_zero:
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
