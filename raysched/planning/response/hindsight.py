"""Campaigns scored in a fit to what then happened."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.inference.fit import Fit
from raysched.inference.particles.counterfactual import Counterfactual
from raysched.model.dynamics import states_in
from raysched.planning.problem import Problem, Solver
from raysched.planning.response.campaigns import Campaign
from raysched.planning.response.contest import Contest
from raysched.scenarios.futures import Futures
from raysched.scenarios.shard import SerialPool


def _counterfactual(
    fit: Fit, problem: Problem, really: Sequence[Campaign]
) -> Counterfactual | None:
    """None for a fit that has no chance to keep, or has seen nothing since the first decision."""
    if len(states_in(fit.layout)) < 2:
        return None
    return Counterfactual(fit, problem.dynamics, problem.dosing, _doses(problem, really))


def _doses(problem: Problem, ordered: Sequence[Campaign]) -> Floats:
    assert problem.response
    return replace(problem.response, ordered=tuple(ordered)).known_doses(problem.days)


def fit_after_own_campaigns(fit: Fit, problem: Problem, really: Sequence[Campaign]) -> Fit:
    """A fit to the outbreak with the campaigns `really` ordered, as it would stand after the problem's own."""
    assert problem.response
    other = _counterfactual(fit, problem, really)
    return other.fit_under(_doses(problem, problem.response.ordered)) if other else fit


def score_campaigns(
    fit: Fit,
    problem: Problem,
    really: Sequence[Campaign],
    policies: Mapping[str, Sequence[Campaign]],
    steps: int,
) -> dict[str, Floats]:
    """The outcome of each policy's campaigns, after the problem's own, by draw and up to the problem's last day."""
    response, other, outcomes = problem.response, _counterfactual(fit, problem, really), {}
    assert response and problem.watch
    layout = other.layout if other else problem.dynamics.of_scenarios(fit.layout)
    # No rule acts, so the reports do not matter.
    unwatched = replace(problem.watch, share=0.0, dispersion=0.0, delay=None)
    own = replace(problem, dynamics=other.dynamics if other else problem.dynamics, watch=unwatched)
    contest = Contest(own, Solver("float64", steps), layout)
    for name, campaigns in policies.items():
        fixed = contest.of(response.following(campaigns))
        if other:
            points = other.under(fixed.response.known_doses(problem.days))
        else:
            points = fit.draws[:, fit.layout.columns_of(layout)]
        scorer = fixed.scorer(SerialPool(), Futures(layout, points, np.ones(len(points))))
        outcomes[name] = scorer.outcomes(fixed.rulebook.policy()[None])[0]
    return outcomes
