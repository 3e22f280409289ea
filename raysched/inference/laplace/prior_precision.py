"""The curvature of the log prior in centred coordinates, as Gauss and Newton approximate it.

A normal prior is the square of a residual, (value − mean) / sd, which depends on a few unknowns.
The precision is the sum of the outer products of those residuals' gradients. That is exact for
paths and for pooled values. A prior that is not normal on the line counts as the normal one that
has the same central 68% interval.
"""

from typing import NamedTuple

import numpy as np
import sympy as sp

from raysched.arrays import Floats, Ints
from raysched.inference.laplace.blocks import Blocks
from raysched.model.drift import Autoregressive, is_path, without_paths
from raysched.model.functions import evaluate
from raysched.model.variables import Layout, Variable


class _Residuals(NamedTuple):
    """Some residuals of one variable, with their derivatives by each of the columns."""

    variable: Variable
    columns: list[Ints]
    derivatives: list[sp.Expr]


def prior_widths(layout: Layout) -> Floats:
    """Each unknown's sd on the line under its prior, with its parents at their medians.

    The values of a path, which has no units, count as 1.
    """
    lasting = without_paths(layout)
    widths, medians = np.ones(layout.size), lasting.medians()
    for variable in lasting:
        assert variable.prior
        inputs = lasting.prior_inputs(variable, medians)
        widths[layout.columns(variable.name)] = variable.prior.width_on_the_line(inputs)
    return widths


class PriorPrecision:
    def __init__(self, layout: Layout, blocks: Blocks, widths: Floats) -> None:
        self._layout, self._widths = layout, widths
        self._shape = (*blocks.slots.shape, blocks.slots.shape[1])
        self._residuals = [each for variable in layout for each in _residuals(layout, variable)]
        places = [
            blocks.places(layout.size, left, right)
            for each in self._residuals
            for left in each.columns
            for right in each.columns
        ]
        self._is_held = np.concatenate(places) >= 0
        self._places = np.concatenate(places)[self._is_held]

    def __call__(self, position: Floats, values: Floats) -> Floats:
        """The prior's precision (blocks, slots, slots), as `Arrowhead` takes it."""
        entries = []
        for variable, columns, derivatives in self._residuals:
            inputs = variable.known | {"_width": self._widths[columns[0]]}
            for name in variable.parents:
                at = self._layout.columns(name, None if is_path(variable) else variable.axes)
                inputs |= {name: values[at], f"_u_{name}": position[at]}
            found = [np.broadcast_to(evaluate(x, inputs), columns[0].shape) for x in derivatives]
            entries += [left * right for left in found for right in found]
        held = np.concatenate(entries)[self._is_held]
        return np.bincount(self._places, held, np.prod(self._shape)).reshape(self._shape)


def _residuals(layout: Layout, variable: Variable) -> list[_Residuals]:
    prior, elements = variable.prior, layout.columns(variable.name)
    assert prior
    if isinstance(prior, Autoregressive):
        path = elements.reshape(len(variable.axes[0].labels), -1)
        steps = [1 / prior.size, -prior.persistence / prior.size]
        return [
            _Residuals(variable, [path[0]], [1 / prior.stationary_sd]),
            _Residuals(variable, [path[1:].ravel(), path[:-1].ravel()], steps),
        ]
    if (normal := prior.normal_on_the_line()) is None:
        return [_Residuals(variable, [elements], [1 / sp.Symbol("_width")])]
    (mean, sd), columns = normal, [elements]
    derivatives = [1 / sd]
    for name in variable.parents:
        parent = layout[name].prior
        assert parent
        if mean.has(sp.Symbol(name)) and not sp.Tuple(*vars(parent.support).values()).free_symbols:
            u = sp.Symbol(f"_u_{name}")
            columns.append(layout.columns(name, variable.axes))
            derivatives.append(-mean.diff(name) * parent.support.from_line(u).diff(u) / sd)
    return [_Residuals(variable, columns, derivatives)]
