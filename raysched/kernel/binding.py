"""Joining a kernel's parameters to the columns of a set of scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.errors import InputError
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.solver.inputs import InputTable
from raysched.model.drift import is_path
from raysched.model.dynamics import FUTURE, Dynamics
from raysched.model.variables import Layout


class _Pieces(NamedTuple):
    """One input's part of an `InputTable`."""

    days: Ints  # on which each piece begins
    rows: Ints  # of each piece, in the other two
    column: Ints
    known: Floats


def bind(
    dynamics: Dynamics, parameters: Sequence[str], layout: Layout, dosing: Dosing | None = None
) -> InputTable:
    """The table for `parameters`, given scenarios with this layout. Some may be the `dosing`'s."""
    if dosing:
        dynamics = replace(dynamics, inputs={**dynamics.inputs, **dosing.known_inputs})
    pieces = [_pieces(dynamics, name, layout) for name in parameters]
    first_days = np.unique(np.concatenate([np.zeros(1, int), *(each.days for each in pieces)]))
    piece = np.zeros((len(first_days), len(parameters)), np.int64)
    earlier = 0
    for row, each in enumerate(pieces):
        piece[:, row] = earlier + each.rows[np.searchsorted(each.days, first_days, "right") - 1]
        earlier += len(each.known)
    columns, known = [each.column for each in pieces], [each.known for each in pieces]
    epoch = np.searchsorted(first_days, np.arange(first_days[-1] + 1), "right") - 1
    none = np.zeros((0, len(dynamics.strata)), np.int64)
    return InputTable(epoch, piece, np.vstack([none, *columns]), np.vstack([none * 1.0, *known]))


def _pieces(dynamics: Dynamics, name: str, layout: Layout) -> _Pieces:
    each, axes = dynamics.inputs[name], dynamics.strata.axes
    if name in layout and is_path(layout[name]):
        periods = layout[name].axes[0]
        column = layout.columns(name, (periods, *axes)).reshape(len(periods.labels), -1)
        days = np.array(periods.labels).astype(int)
        return _Pieces(days, np.arange(len(days)), column, np.zeros(column.shape))
    if missing := [variable for variable in sorted(each.required) if variable not in layout]:
        raise InputError(f"the parameter {missing[0]!r} has no value.")
    column = np.full(each.known.shape, -1)
    for variable in filter(layout.__contains__, each.names):
        column = np.where(each.variables == variable, layout.columns(variable, axes), column)
    pieces = _Pieces(each.days, np.arange(len(each.days)), column, np.nan_to_num(each.known))
    if each.futures is None or FUTURE.name not in layout:
        return pieces
    return _with_futures(pieces, each.futures, layout.columns(FUTURE.name)[0])


def _with_futures(pieces: _Pieces, futures: Floats, chosen_by: int) -> _Pieces:
    """Below the row of each of the last pieces, which has their mean, come the rows of its futures."""
    count, last, strata = futures.shape
    first = len(pieces.days) - last
    later = np.concatenate([pieces.known[None, first:], futures]).swapaxes(0, 1).reshape(-1, strata)
    return _Pieces(
        days=pieces.days,
        rows=np.r_[:first, first + (count + 1) * np.arange(last)],
        column=np.vstack([pieces.column[:first], np.full(later.shape, -2 - chosen_by)]),
        known=np.vstack([pieces.known[:first], later]),
    )
