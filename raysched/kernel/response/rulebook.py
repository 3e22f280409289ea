"""Policies as vectors, and what all rules of a response know beforehand.

A policy is the `WEIGHTS` of what its rule sees; the weights of the `FEATURES`, which are known beforehand; and
for each region a priority, which is added to its score. Then follows each region's order for the first
decision: 1 to order it, -1 not to, and 0 to leave that to the score.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.kernel.native.rows import padded, zeros
from raysched.kernel.response.rule import NOT_ORDERED, WEIGHTS, Limits, Regions, Seen, decide_once
from raysched.kernel.solver.mixing import build_mixing

FEATURES = ("constant", "size", "time", "reproduction", "burden")
NAMES = (*WEIGHTS, *FEATURES)
_DECISIVE = 1e12  # beyond any score


@dataclass(frozen=True)
class Rulebook:
    limits: Limits
    people: Floats  # by region
    links: (
        sparse.csr_array
    )  # [from, to]: the weight of another region's cases in what a region meets
    reported: Floats  # (3, regions), for the first decision, in the order of `Seen`
    features: Floats  # (features, decisions, regions)

    @property
    def priorities(self) -> slice:
        """Where those lie in a policy."""
        return slice(len(NAMES), len(NAMES) + len(self.people))

    def policy(self, priorities: Floats | float = 0.0, **weights: float) -> Floats:
        policy = np.zeros(len(NAMES) + 2 * len(self.people))
        policy[list(map(NAMES.index, weights))] = list(weights.values())
        policy[self.priorities] = priorities
        return policy

    def threshold(self, incidence: float) -> Floats:
        """The policy that orders a region once its latest reports reach so many in 100,000, and are not 0."""
        return self.policy(
            incidence=1, constant=-incidence * (1 - 1e-6)
        )  # which rounding cannot pass

    @property
    def by_attack_rate(self) -> Floats:
        return self.policy(attack_rate=1)

    def beginning_with(self, policy: Floats, regions: Sequence[int]) -> Floats:
        """The policy whose first decision orders these regions, and no others."""
        today = np.where(np.isin(np.arange(len(self.people)), regions), 1, -1)
        return np.r_[policy[: self.priorities.stop], today]

    def bases(self, policies: Floats) -> Floats:
        """The part of the scores that no report changes: (policies, decisions, regions)."""
        weights = policies[:, len(WEIGHTS) : len(NAMES)]
        # Not a matrix product: BLAS adds in an order that depends on its threads.
        bases = (weights[:, :, None, None] * self.features).sum(axis=1)
        bases += policies[:, None, self.priorities]
        bases[:, 0] += _DECISIVE * policies[:, self.priorities.stop :]
        return bases

    def loaded(self, lanes: int, dtype: np.dtype) -> tuple[Limits, Regions]:
        """The arguments of a rule for so many futures at once."""
        n, (*arrays, busy) = len(self.people) * lanes, self.limits
        scratch = [zeros((1, n), dtype), zeros((1, n), dtype), zeros([n], dtype)]
        links = build_mixing([self.links], lanes, n, dtype)
        limits = Limits._make([*map(np.array, arrays), busy])
        return limits, Regions(1e5 / self.people, links, lanes, *scratch)

    def first_orders(self, policy: Floats) -> list[int]:
        """The regions that a policy orders at the first decision, for which the reports are known."""
        _, ordered = self._decide(policy, 0, Seen(*self.reported[:, None]), self.reported[:1], 0.0)
        return np.flatnonzero(ordered != NOT_ORDERED).tolist()

    def margins(
        self, policy: Floats, decision: int, seen: Seen, around: Floats, spent: float
    ) -> Floats:
        """How far each region's score is above what an order needs, in some cases (cases, regions) of reports.

        `around` are the latest reports as the other regions' scores see them.
        """
        return self._decide(policy, decision, seen, around, spent)[0]

    def _decide(
        self, policy: Floats, decision: int, seen: Seen, around: Floats, spent: float
    ) -> tuple[Floats, Ints]:
        """The margins, and the first case's orders."""
        cases, dtype = len(seen.latest), np.dtype("float64")
        limits, regions = self.loaded(lanes := padded(cases, dtype, 2), dtype)

        def in_lanes(values: Floats) -> Floats:
            found = zeros((len(self.people), lanes), dtype)
            found[:, :cases] = np.transpose(np.atleast_2d(values))
            return found.ravel()

        ordered = np.full(len(regions.scores), NOT_ORDERED, np.int32)
        least = decide_once(
            limits,
            regions,
            self.bases(policy[None])[0, decision],
            np.array(policy),
            decision,
            Seen(*map(in_lanes, seen)),
            in_lanes(around),
            ordered,
            np.full(lanes, float(spent)),
        )
        scores = regions.scores.reshape(-1, lanes)[:, :cases].T
        return scores - least, ordered[::lanes]
