"""The map between a sampler's position, which is any real vector, and the unknowns' values.

A value is first mapped from its prior's support to the real line. If its prior is normal there and
names other unknowns, as with `pooled`, it is also standardised by a Gaussian approximation of its
posterior given those parents (Kleppe 2019, "Dynamically rescaled Hamiltonian Monte Carlo for
Bayesian hierarchical models"). That is the non-centred form where the data say nothing and the
centred form where they say much, so neither leaves a funnel. The joint mode then lies near the
parents' marginal mode, and not at a spread of zero.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from raysched.arrays import Floats, Ints
from raysched.inference.posterior.graph_builder import GraphBuilder
from raysched.inference.posterior.modes import Mode
from raysched.model import functions
from raysched.model.drift import Autoregressive
from raysched.model.functions import evaluate, log
from raysched.model.variables import Layout, Variable

# An element's position and its value on the line; and the log likelihood of the latter, taken as
# _PULL * u - _INFORMATION * u^2 / 2.
_Q, _U, _INFORMATION, _PULL = sp.symbols("_q _u _information _pull")
_VALUE = sp.Symbol("_value")
_FARTHEST = 40.0  # on the log or the logit scale


class _Formulas(NamedTuple):
    """The formulas of one variable's transform. On the line it is `offset + slope * position`."""

    offset: sp.Expr
    slope: sp.Expr
    value: sp.Expr
    log_prior: sp.Expr
    log_jacobian: sp.Expr


def _formulas(variable: Variable, centred: bool) -> _Formulas:
    prior = variable.prior
    assert prior
    support, normal = prior.support, prior.normal_on_the_line()
    offset, slope = sp.S.Zero, sp.S.One
    if normal and variable.parents and not centred:
        mean, sd = normal
        precision = _INFORMATION + sd**-2
        offset, slope = (_PULL + mean * sd**-2) / precision, 1 / functions.sqrt(precision)
    elif normal and support.from_line(_U) == _U and not centred:
        offset, slope = normal
    u = offset + slope * _Q
    value = support.from_line(u)
    if isinstance(prior, Autoregressive):
        log_prior = sp.S.Zero  # `_path_terms` has it
    elif normal:
        mean, sd = normal
        log_prior = -(((u - mean) / sd) ** 2) / 2 - log(sd) - support.log_slope(u)
    else:
        log_prior = prior.log_density(value).xreplace({log(functions.exp(u)): u})
    return _Formulas(offset, slope, value, log_prior, support.log_slope(u) + log(slope))


@dataclass(frozen=True)
class Transform:
    """The map from positions to values.

    Positions and values are (..., layout.size). A position may have further entries after those.

    `likelihoods` holds the information and the pull of each element of a variable with parents.
    If `centred`, nothing is standardised: a position holds the values on the line as they are.
    """

    layout: Layout
    likelihoods: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    centred: bool = False

    @cached_property
    def _formulas(self) -> list[tuple[Variable, _Formulas]]:
        return [(each, _formulas(each, self.centred)) for each in self.layout.parents_first()]

    def _known(self, variable: Variable) -> dict[str, Floats]:
        information, pull = self.likelihoods.get(variable.name, (np.zeros(1), np.zeros(1)))
        return variable.known | {_INFORMATION.name: information, _PULL.name: pull}

    def _inputs(self, variable: Variable, values: Floats) -> dict[str, Floats]:
        return self._known(variable) | self.layout.prior_inputs(variable, values)

    def values(self, positions: Floats) -> Floats:
        values = np.empty((*positions.shape[:-1], self.layout.size))
        for variable, formulas in self._formulas:
            columns = self.layout.columns(variable.name)
            if formulas.value == _Q:
                values[..., columns] = positions[..., columns]
                continue
            inputs = self._inputs(variable, values) | {_Q.name: positions[..., columns]}
            values[..., columns] = evaluate(formulas.value, inputs)
        return values

    def positions(self, values: Floats) -> Floats:
        """The inverse of `values`. A value outside its prior's support is moved inside."""
        positions = np.empty(values.shape)
        for variable, formulas in self._formulas:
            assert variable.prior
            columns = self.layout.columns(variable.name)
            inputs = self._inputs(variable, values) | {_VALUE.name: values[..., columns]}
            on_the_line = variable.prior.support.to_line(_VALUE)
            u = evaluate(on_the_line, inputs)
            if on_the_line != _VALUE:
                u = np.clip(np.nan_to_num(u), -_FARTHEST, _FARTHEST)
            offset, slope = evaluate(formulas.offset, inputs), evaluate(formulas.slope, inputs)
            positions[..., columns] = (u - offset) / slope
        return positions

    def refitted(self, layout: Layout, mode: Mode) -> "Transform":
        """A transform of `layout`, which has the same variables, for the likelihood that a mode in this
        transform shows: what is left of its curvature once the prior's is taken out."""
        values = self.values(mode.position)
        curvature = (np.linalg.inv(mode.whitening) ** 2).sum(axis=1)
        likelihoods = {}
        for variable, formulas in self._formulas:
            normal = variable.prior and variable.prior.normal_on_the_line()
            if normal and layout[variable.name].parents:
                columns, inputs = self.layout.columns(variable.name), self._inputs(variable, values)
                mean, sd, offset, slope = (
                    evaluate(each, inputs) for each in (*normal, formulas.offset, formulas.slope)
                )
                u = offset + slope * mode.position[columns]
                information = np.maximum(curvature[columns] / slope**2 - 1 / sd**2, 0)
                likelihoods[variable.name] = information, information * u + (u - mean) / sd**2
        return Transform(layout, likelihoods)

    def add_to(self, builder: GraphBuilder, prior: bool, jacobian: bool) -> tuple[Ints, list[Ints]]:
        """Write the transform into a graph whose inputs are the position.

        Returns the node of each value, and the terms of the log prior and of the log Jacobian, as far as
        they are wanted.
        """
        value_nodes, terms = np.zeros(self.layout.size, int), []
        for variable, formulas in self._formulas:
            columns = self.layout.columns(variable.name)
            nodes = {_Q.name: columns}
            for name in variable.parents:
                nodes[name] = value_nodes[self.layout.columns(name, variable.axes)]
            density = formulas.log_prior if prior else sp.S.Zero
            if jacobian:
                density += formulas.log_jacobian
            elif variable.parents and variable.prior and variable.prior.normal_on_the_line():
                # A wide log-normal has its mode next to 0, so such a mode is taken on the line.
                density += formulas.log_jacobian - log(formulas.slope)
            _, density = density.as_independent(*map(sp.Symbol, nodes), as_Add=True)
            built = builder.add([formulas.value, density], nodes, self._known(variable))
            value_nodes[columns] = built[0]
            if density != 0:
                terms.append(np.broadcast_to(built[1], columns.shape))
            if isinstance(variable.prior, Autoregressive):
                by_period = built[0].reshape(len(variable.axes[0].labels), -1)
                parents = {name: nodes[name][:1] for name in variable.parents}
                terms += _path_terms(builder, variable.prior, by_period, parents)
        return value_nodes, terms


def _path_terms(
    builder: GraphBuilder, prior: Autoregressive, path: Ints, parents: dict[str, Ints]
) -> list[Ints]:
    """The terms of the log prior of a path whose nodes are (periods, elements)."""
    now, before = sp.symbols("_now _before")
    periods, elements = path.shape
    squares = builder.add(
        [(now - prior.persistence * before) ** 2 * (-1 / (2 * prior.size**2))],
        parents | {now.name: path[1:].ravel(), before.name: path[:-1].ravel()},
        {},
    )
    normaliser = -elements * (log(prior.stationary_sd) + (periods - 1) * log(prior.size))
    first = -((now / prior.stationary_sd) ** 2) / 2
    return squares + builder.add([first, normaliser], parents | {now.name: path[0]}, {})
