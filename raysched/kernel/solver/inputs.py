"""Where a kernel finds its parameters on each day: in a column of the scenarios, or in a table."""

from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.kernel.native.cache import inlined, internal
from raysched.kernel.native.lanes import call
from raysched.kernel.program import Kernel


class InputTable(NamedTuple):
    """An epoch is a run of days in which no parameter changes.

    In it, each parameter is given by one piece: a row of `column`, which is -1 where the value is that in
    `known`. Below that, it is -2 - c, and a scenario's column c says how many rows further down in `known`
    its value lies.
    """

    epoch: Ints  # of each day; the last entry holds for all later days
    piece: Ints  # (epochs, parameters)
    column: Ints  # (pieces, strata)
    known: Floats  # (pieces, strata)

    def writable(self) -> "InputTable":
        """A copy: arrays that come through Ray are read-only, which numba compiles for anew."""
        return InputTable(*(array.copy() for array in self))  # type: ignore[arg-type]

    def values(self, scenarios: Floats, epoch: int) -> Floats:
        """The parameters (parameters, scenarios, strata) in an epoch. A covariate has its mean future."""
        column, known = self.column[self.piece[epoch]], self.known[self.piece[epoch]]
        values = np.tile(known, (len(scenarios), 1, 1))
        values[:, column >= 0] = scenarios[:, column[column >= 0]]
        return values.swapaxes(0, 1)


@inlined
def epoch_of(inputs: InputTable, day: int) -> int:
    return inputs.epoch[min(day, len(inputs.epoch) - 1)]


@inlined
def enter_epoch(kernel: Kernel, inputs: InputTable, scenarios: Floats, epoch: int) -> bool:
    """Bring the kernel's parameters to an epoch. Returns whether it was in another.

    Each lane takes one of the scenarios (count, columns); the last is repeated if they run out.
    """
    before = kernel.epoch[0]
    if epoch != before:
        _load(kernel.p, kernel.lanes, inputs, scenarios, before, epoch)
        kernel.epoch[0] = epoch
        call(kernel.code.constants, kernel.n, kernel.p)
    return epoch != before


@internal
def _load(
    p: Floats, lanes: int, inputs: InputTable, scenarios: Floats, before: int, epoch: int
) -> None:
    """Set the rows of p that differ from those of the epoch `before`; all, if that is -1."""
    last_stratum, last_scenario = inputs.column.shape[1] - 1, len(scenarios) - 1
    for row in range(inputs.piece.shape[1]):
        piece = inputs.piece[epoch, row]
        if before >= 0 and piece == inputs.piece[before, row]:
            continue
        for k in range(p.shape[1] // lanes):
            stratum = min(k, last_stratum)
            column, known = inputs.column[piece, stratum], inputs.known[piece, stratum]
            for lane in range(lanes):
                scenario, value = min(lane, last_scenario), known
                if column >= 0:
                    value = scenarios[scenario, column]
                elif column < -1:
                    value = inputs.known[piece + int(scenarios[scenario, -2 - column]), stratum]
                p[row, k * lanes + lane] = value


@inlined
def start(kernel: Kernel, inputs: InputTable, scenarios: Floats, x: Floats) -> None:
    """Load new scenarios, and set x to their first state."""
    kernel.epoch[0] = -1
    enter_epoch(kernel, inputs, scenarios, 0)
    call(kernel.code.start, kernel.n, kernel.p, x)
