"""What turns decisions and scenarios into outcomes.

Workers, scorers and searches know a model only through these two protocols. `kernel.simulator` implements
them for generated kernels. Whatever else decides an outcome, such as a scenario's luck or its choice
among several models, is a column of the scenarios.
"""

from typing import Protocol

from raysched.arrays import Floats


class Simulator(Protocol):
    """A simulation that has been loaded in one process. Scenarios are (count, columns)."""

    def controls(self, decisions: Floats) -> Floats:
        """Convert a batch of decisions, once for all blocks, to the form that the other methods take."""

    def outcomes(self, controls: Floats, scenarios: Floats) -> Floats:
        """The outcome of each decision in each scenario: (decisions, scenarios)."""

    def gradients(
        self, controls: Floats, scenarios: Floats, weights: Floats, softness: float
    ) -> tuple[Floats, Floats]:
        """The outcomes, and the gradient by the controls of their sum under `weights`.

        `softness`, in the outcome's units, rounds any kinks off.
        """


class Simulation(Protocol):
    """Plain data that can be sent to a worker, and loaded there."""

    @property
    def key(self) -> bytes:
        """A digest that differs between simulations, so that a worker is sent each only once."""

    @property
    def strata(self) -> int:
        """The number of strata, which the cost of a scenario goes by."""

    @property
    def steps(self) -> int:
        """The solver's steps a day."""

    @property
    def has_gradient(self) -> bool:
        """Whether `without_luck` has a `pull_back`, and its simulator has `gradients`."""

    @property
    def without_luck(self) -> "Simulation":
        """The smooth stand-in that gives the gradient, if outcomes are random; and otherwise this very one."""

    @property
    def has_kinks(self) -> bool:
        """Whether the gradient jumps, as it does where a peak moves to another day."""

    def load(self) -> Simulator: ...

    def pull_back(self, decisions: Floats, gradient: Floats) -> Floats:
        """Convert a gradient by the controls to one by the decisions."""
