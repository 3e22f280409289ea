"""What a search varies.

A decision is an array of numbers, such as daily doses, and a batch of them has a leading axis. The genetic
algorithm needs only what `Decisions` has. Gradient descent also needs any blend of two valid decisions to
be valid, which is so only where there is a `convex` set.
"""

from dataclasses import dataclass
from typing import Protocol

from raysched.arrays import Floats
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.projection import repair
from raysched.planning.feasible.rounding import in_whole_vials
from raysched.planning.feasible.small_amounts import round_for_shipping
from raysched.planning.scorer import Scorer
from raysched.planning.search.smoothing import smoothed


class Decisions(Protocol):
    """One kind of decision, with its own repair and rounding."""

    @property
    def convex(self) -> Constraints | None:
        """The linear constraints that the valid decisions are the solutions of, if they are."""

    @property
    def gene_bounds(self) -> tuple[Floats, Floats]:
        """The least and the most of each gene, in the shape of one decision's genes."""

    def genes(self, decisions: Floats) -> Floats: ...

    def from_genes(self, genes: Floats) -> Floats: ...

    def repair(self, decisions: Floats) -> Floats:
        """Valid decisions near these."""

    def violation(self, decisions: Floats) -> Floats:
        """How far each decision is from being valid."""

    def rounded(self, scorer: Scorer, decision: Floats, literal: bool) -> Floats:
        """A valid decision as it can be carried out. A `literal` one is changed as little as possible."""


@dataclass(frozen=True)
class DailyDoses:
    """Plans (dose days, columns). A gene is the daily doses of one period in one column."""

    convex: Constraints

    @property
    def gene_bounds(self) -> tuple[Floats, Floats]:
        return self.convex.period_bounds

    def genes(self, decisions: Floats) -> Floats:
        return self.convex.compress(decisions)

    def from_genes(self, genes: Floats) -> Floats:
        return self.convex.expand(genes)

    def repair(self, decisions: Floats) -> Floats:
        return repair(self.convex, decisions)

    def violation(self, decisions: Floats) -> Floats:
        return self.convex.violation(decisions)

    def rounded(self, scorer: Scorer, decision: Floats, literal: bool = False) -> Floats:
        if literal:
            return in_whole_vials(self.convex, decision)
        # With chance, the gradient cannot tell which changes are harmless.
        smooth = decision if scorer.has_luck else smoothed(scorer, self.convex, decision)
        return round_for_shipping(self.convex, smooth)
