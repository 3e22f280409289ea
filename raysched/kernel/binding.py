"""Joining a kernel's parameters to the columns of a set of scenarios."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.errors import InputError
from raysched.kernel.dosing import Dosing
from raysched.kernel.inputs import InputTable
from raysched.model.drift import is_path
from raysched.model.dynamics import Dynamics
from raysched.model.variables import Layout


def bind(
    dynamics: Dynamics, parameters: Sequence[str], layout: Layout, dosing: Dosing | None = None
) -> InputTable:
    """The table for `parameters`, given scenarios with this layout. Some may be the `dosing`'s."""
    if dosing:
        dynamics = replace(dynamics, inputs={**dynamics.inputs, **dosing.known_inputs})
    days, columns, known = [np.zeros(1, int)], [], []
    for name in parameters:
        own = _pieces(dynamics, name, layout)
        days.append(own[0])
        columns.append(own[1])
        known.append(own[2])
    first_days = np.unique(np.concatenate(days))
    piece = np.zeros((len(first_days), len(parameters)), np.int64)
    earlier = 0
    for row, own_days in enumerate(days[1:]):
        piece[:, row] = earlier + np.searchsorted(own_days, first_days, "right") - 1
        earlier += len(own_days)
    epoch = np.searchsorted(first_days, np.arange(first_days[-1] + 1), "right") - 1
    none = np.zeros((0, len(dynamics.strata)), np.int64)
    return InputTable(epoch, piece, np.vstack([none, *columns]), np.vstack([none * 1.0, *known]))


def _pieces(dynamics: Dynamics, name: str, layout: Layout) -> tuple[Ints, Ints, Floats]:
    """One input's first days; and by piece and stratum its columns, or -1, and its known values."""
    each, axes = dynamics.inputs[name], dynamics.strata.axes
    if name in layout and is_path(layout[name]):
        periods = layout[name].axes[0]
        column = layout.columns(name, (periods, *axes)).reshape(len(periods.labels), -1)
        return np.array(periods.labels).astype(int), column, np.zeros(column.shape)
    if missing := [variable for variable in sorted(each.required) if variable not in layout]:
        raise InputError(f"the parameter {missing[0]!r} has no value.")
    column = np.full(each.known.shape, -1)
    for variable in filter(layout.__contains__, each.names):
        column = np.where(each.variables == variable, layout.columns(variable, axes), column)
    return each.days, column, np.nan_to_num(each.known)
