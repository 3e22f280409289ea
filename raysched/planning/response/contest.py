"""Policies side by side in the same futures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysched.arrays import Floats
from raysched.kernel.response.rulebook import Rulebook
from raysched.kernel.response.simulator import Followed
from raysched.model.dynamics import first_day
from raysched.model.variables import Layout
from raysched.planning.problem import Problem, Solver
from raysched.planning.response.campaigns import Response
from raysched.planning.response.simulation import own_simulation, rulebook_of, simulation_of
from raysched.planning.scorer import Scorer
from raysched.scenarios.ensemble import EnsembleLayout
from raysched.scenarios.futures import Futures
from raysched.scenarios.shard import Pool
from raysched.scenarios.simulation import Simulation


@dataclass(frozen=True)
class Contest:
    """A problem with a response, and the `features` that its rules may use."""

    problem: Problem
    solver: Solver
    layout: Layout
    features: Floats | None = None

    @property
    def response(self) -> Response:
        assert self.problem.response
        return self.problem.response

    def of(self, response: Response) -> "Contest":
        return replace(self, problem=replace(self.problem, response=response))

    @cached_property
    def rulebook(self) -> Rulebook:
        return rulebook_of(self.response, self.problem.dynamics.strata, self.features)

    @cached_property
    def _simulation(self) -> Simulation:
        return simulation_of(self.problem, self.rulebook, self.layout, self.solver)

    def scorer(self, pool: Pool, futures: Futures) -> Scorer:
        return Scorer(pool, self._simulation, futures, self.problem.objective.risk)

    def followed(self, policy: Floats, sample: Futures) -> Followed:
        """A policy's course in each of some equally likely futures. Where the objective is a total, its output
        is each day's part of that."""
        parts = [
            own_simulation(problem, self.rulebook, own.layout, self.solver)
            .load()
            .followed(policy, own.points)
            for problem, own in self.problem.parts(sample)
        ]
        found = Followed(*map(np.concatenate, zip(*parts, strict=True)))
        daily = found.objective[:, self.first_day :]
        if self.problem.objective.measure == "total":
            daily = np.diff(daily, axis=1)
        return found._replace(objective=daily)

    @property
    def first_day(self) -> int:
        """That of the objective's output in what `followed` gives."""
        members = self.layout.members.values() if isinstance(self.layout, EnsembleLayout) else ()
        return max(map(first_day, [*members] or [self.layout]))


def ranked(scorers: Sequence[Scorer], policies: Floats) -> Floats:
    """The best of some policies, in order. Each scorer has more futures than the last, and sees the best quarter."""
    policies = policies[np.sort(np.unique(policies, axis=0, return_index=True)[1])]
    for at, scorer in enumerate(scorers):
        policies = policies[: max(len(policies) // 4, 2) if at else None]
        if len(policies) > 1:
            policies = policies[np.argsort(scorer.score(policies), kind="stable")]
    return policies
