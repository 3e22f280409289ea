"""From an outcome in each scenario to one number: the mean, the CVaR, or a mix of the two."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats


@dataclass(frozen=True)
class Risk:
    """An attitude to risk.

    (1 - weight) * mean + weight * the mean of the worst 1 - level of the outcomes, which is their
    conditional value at risk (Rockafellar and Uryasev 2000).

    Outcomes are (plans, scenarios), and `probabilities` add up to 1.
    """

    level: float = 0.9
    weight: float = 0.0

    def tail(self, outcomes: Floats, probabilities: Floats) -> Floats:
        """Each scenario's share of the tail; the one at its edge counts in part."""
        order = np.argsort(-outcomes, axis=-1, kind="stable")
        reached = np.minimum(probabilities[order].cumsum(axis=-1) / (1 - self.level), 1)
        shares = np.empty(outcomes.shape)
        np.put_along_axis(shares, order, np.diff(reached, prepend=0), -1)
        return shares

    def weights(self, outcomes: Floats, probabilities: Floats) -> Floats:
        """The objective is the sum of the outcomes under these, and so is its gradient."""
        return (1 - self.weight) * probabilities + self.weight * self.tail(outcomes, probabilities)

    def of(self, outcomes: Floats, probabilities: Floats) -> Floats:
        return (self.weights(outcomes, probabilities) * outcomes).sum(axis=-1)

    def threshold(self, outcomes: Floats, probabilities: Floats) -> Floats:
        """The value at risk: the least outcome in the tail."""
        return np.where(self.tail(outcomes, probabilities) > 0, outcomes, np.inf).min(axis=-1)

    def from_excess(self, mean: Floats, threshold: Floats, excess: Floats) -> Floats:
        """Rockafellar and Uryasev's form, from the mean excess over a threshold.

        It is exact at the value at risk, and too high by a second-order amount near it.
        """
        return (1 - self.weight) * mean + self.weight * (threshold + excess / (1 - self.level))
