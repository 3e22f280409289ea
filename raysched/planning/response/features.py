"""What a rule knows of each region before any further report. Each feature is a mean over all futures."""

import numpy as np

from raysched.arrays import Floats
from raysched.forecasting import reproduction
from raysched.kernel.response.rulebook import FEATURES
from raysched.planning.response.contest import Contest
from raysched.scenarios.futures import Futures

_LEAST_R = 0.1
_LEAST_BURDEN = 0.01  # as a share of the mean region's


def features_of(contest: Contest, sample: Futures) -> Floats:
    """The features (features, decisions, regions), from some equally likely futures.

    Those of regions are logarithms, less their mean.
    """
    response = contest.response
    size = np.maximum(response.design.by_region, 1)
    burden = _burden(contest, sample) / size
    by_name = {
        "size": size,
        "reproduction": np.maximum(_reproduction(contest, sample), _LEAST_R),
        "burden": burden + _LEAST_BURDEN * burden.mean(axis=1, keepdims=True) + 1e-12,
    }
    found = {x: np.log(y) - np.log(y).mean(axis=-1, keepdims=True) for x, y in by_name.items()}
    found |= {"constant": 1.0, "time": np.linspace(0, 1, len(response.days))[:, None]}
    return np.array([np.broadcast_to(found[name], burden.shape) for name in FEATURES])


def _burden(contest: Contest, sample: Futures) -> Floats:
    """What is still to come without campaigns, once one ordered at each decision is half done: (decisions, regions)."""
    daily = contest.followed(contest.rulebook.policy(), sample).objective.mean(axis=0, dtype=float)
    to_come = np.maximum(np.nan_to_num(daily), 0)[::-1].cumsum(axis=0)[::-1]
    design = contest.response.design
    days = contest.response.days + design.lead + design.duration // 2 - contest.first_day
    return to_come[np.clip(days, 0, len(to_come) - 1)]


def _reproduction(contest: Contest, sample: Futures) -> Floats:
    """R by region at the first order, over the models that have one; or else 1."""
    day, found = np.array([float(contest.response.opens)]), []
    for problem, own in contest.problem.parts(sample):
        model = problem.dynamics, own.layout, problem.dosing
        if (
            radii := reproduction.by_region(*model, own.points, day, contest.solver.steps)
        ) is not None:
            found.append(np.nan_to_num(radii[:, 0]))
    return np.vstack(found).mean(axis=0) if found else np.ones(contest.response.design.regions)
