"""Is one plan really better than another? Paired differences, with intervals from batch means."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from raysched.arrays import Floats, Ints
from raysched.planning.risk import Risk

CONFIDENCE = 0.95
LEAST_SHOWN = 0.005  # per cent; `two_decimals` shows less as 0.00
_FEWEST_BATCHES = 3  # the effective number that must carry an objective for it to get an interval
_LEAST_SEARCH_ERROR = 0.01  # per cent


@dataclass(frozen=True)
class Difference:
    """How much lower the reference plan's objective is than this plan's.

    The intervals are those of the mean, so they measure only the error of sampling scenarios.
    `percent_range` holds the middle 90% of the gains in single scenarios. The reference plan `wins`
    and `ties` in those shares of them.
    """

    objective: float
    gain: float
    interval: list[float] | None
    percent: float
    percent_interval: list[float] | None
    wins: float
    ties: float
    percent_range: list[float]


@dataclass(frozen=True)
class Vss:
    """The value of the stochastic solution on the full set, with a verdict from the test set."""

    percent: float
    interval: list[float] | None
    search_error_percent: float | None
    significant: bool
    words: str


def paired_differences(
    outcomes: Floats, probabilities: Floats, batches: Ints, risk: Risk
) -> list[Difference]:
    """Compare each plan against the first, for outcomes (plans, scenarios).

    Scenarios in different `batches` are taken as independent. Consecutive draws of a chain are not, and
    belong in one batch.
    """
    thresholds = risk.threshold(outcomes, probabilities)[:, None]
    # Terms whose mean is the objective, so that one formula serves the mean and the CVaR.
    terms = risk.from_excess(outcomes, thresholds, np.maximum(outcomes - thresholds, 0))
    count, differences = len(np.unique(batches)), []

    def interval(centre: float, residuals: Floats, term: Floats) -> list[float] | None:
        carried = np.bincount(batches, probabilities * np.abs(term))
        if count == 1 or carried.sum() ** 2 < _FEWEST_BATCHES * (carried @ carried):
            return None
        by_batch = np.bincount(batches, probabilities * residuals)
        error = np.sqrt(by_batch @ by_batch * count / (count - 1))
        half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error)
        return [centre - half, centre + half]

    for rival, term in zip(outcomes, terms, strict=True):
        gains, objective = term - terms[0], float(probabilities @ term)
        gain = float(probabilities @ gains)
        to_percent = 100 / abs(objective) if objective else 0.0
        # The delta method, since the objective that a gain is a share of is uncertain too.
        relative = to_percent * (gains - gain / (objective or 1) * term)
        is_tie = np.isclose(rival, outcomes[0], rtol=1e-6, atol=0)
        singly = (
            100
            * (rival - outcomes[0])
            / np.maximum(np.abs(rival), 1e-6 * np.abs(outcomes).max() or 1)
        )
        ends = np.quantile(singly, [0.05, 0.95], weights=probabilities, method="inverted_cdf")
        difference = Difference(
            objective=objective,
            gain=gain,
            interval=interval(gain, gains - gain, term),
            percent=gain * to_percent,
            percent_interval=interval(gain * to_percent, relative, term),
            wins=float(probabilities @ ((rival > outcomes[0]) & ~is_tie)),
            ties=float(probabilities @ is_tie),
            percent_range=ends.tolist(),
        )
        differences.append(difference)
    return differences


def two_decimals(percent: float) -> str:
    """A percentage with two decimals.

    Adding 0 turns a rounded -0.00 into 0.00.
    """
    return f"{round(percent, 2) + 0.0:.2f}"


def describe_vss(
    nominal: float, stochastic: float, tested: Difference, search_error: float | None
) -> Vss:
    """The value of the stochastic solution, from the two plans' objectives, their difference on the test
    set, and the search's error."""
    percent = 100 * (nominal - stochastic) / abs(nominal) if nominal else 0.0
    interval = tested.percent_interval
    error = None if search_error is None else 100 * search_error
    excludes_zero = bool(interval and (interval[0] > 0 or interval[1] < 0))
    exceeds_error = abs(percent) > max(error or 0, _LEAST_SEARCH_ERROR)
    words = (
        f"Planning for uncertainty {'lowers' if percent >= 0 else 'raises'} the objective by "
        f"{abs(percent):.2f}% against planning for the nominal scenario alone"
    )
    if interval:
        gain, low, high = map(two_decimals, (tested.percent, *interval))
        words += (
            f". On the test scenarios it gains {gain}% (sampling error of that mean, at "
            f"{CONFIDENCE:.0%}: {low}% to {high}%)"
        )
    own_error = f"the search's own error of at most {_LEAST_SEARCH_ERROR}%"
    if error and error > _LEAST_SEARCH_ERROR:
        own_error = f"the search's own error of {error:.2f}%"
    if not interval:
        words += ". Too few scenarios decide that to tell it from zero."
    elif not excludes_zero:
        words += ". That cannot be told from zero."
    elif not exceeds_error:
        words += f". That cannot be told from {own_error}."
    else:
        words += f". That is clearly not zero, and more than {own_error}."
    return Vss(percent, interval, error, excludes_zero and exceeds_error, words)
