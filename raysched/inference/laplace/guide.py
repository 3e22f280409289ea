"""The guide: a change of coordinates under which a large posterior is nearly a standard normal.

The unknowns are taken one after another. Given those before it, each has a normal approximation of its
posterior, which is the product of two factors:

- its prior, exactly: a value of a path follows the one before, and a pooled value its mean, with an sd
  that the present size or spread sets;
- all that the data and the later unknowns say of it, which a Laplace approximation has fixed beforehand
  as `information` and a `pull` that is linear in the earlier unknowns.

    precision = information + 1 / sd²
    value     = (pull + prior mean / sd²) / precision + coordinate / √precision

So a value that the data fix stays where it is when a size changes, and one that they leave open shrinks
with it. That removes the funnels of a hierarchical model. The map is triangular, so its Jacobian is
the product of the 1 / √precision, and chains in these coordinates sample the exact posterior however
poor the approximation is. See Osmundsen, Kleppe and Liesenfeld (2021), "Importance sampling-based
transport map Hamiltonian Monte Carlo for Bayesian hierarchical models".
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from raysched.arrays import Floats, Ints
from raysched.kernel.native.cache import HELPER, compiled, internal

NO_LAW = 0  # of an unknown whose prior is a part of its `information`
FIRST, FOLLOWING, POOLED = range(1, 4)  # kinds of law: in a path's first period, in its later ones


class Laws(NamedTuple):
    """The priors that depend on other unknowns. Arrays are by law, and the first is `NO_LAW`."""

    kind: Ints
    governors: Ints  # (laws, 2): the size or the spread, and any persistence
    bounds: Floats  # (laws, 2, 2): the lowest and the highest value of each governor
    # (laws, 2): 1 / sd², and the prior mean as a multiple of the unknown that it follows
    terms: Floats
    g_terms: Floats


class Guide(NamedTuple):
    """The terms of the map from coordinates to positions.

    Arrays are by unknown, in the order in which those are taken. First come the `singles`, which are the
    scales and the structural unknowns; then the other `shared` ones; and then block after block. An empty
    guide stands for none.
    """

    columns: Ints  # of each in a position
    singles: int
    shared: int
    block_start: Ints
    information: Floats
    pull: Floats
    links: Floats  # (unknowns, shared + a block): what each earlier one takes from the pull
    law: Ints
    follows: Ints
    laws: Laws
    values: Floats  # the rest is scratch memory
    means: Floats
    g_values: Floats
    position: Floats
    g_position: Floats


def no_guide() -> Guide:
    whole, real = np.zeros(0, int), np.zeros(0)
    laws = Laws(whole, np.zeros((0, 2), int), np.zeros((0, 2, 2)), *np.zeros((2, 0, 2)))
    links = np.zeros((0, 0), np.float32)
    return Guide(whole, 0, 0, whole, real, real, links, whole, whole, laws, *np.zeros((5, 0)))


_in_any_order = numba.njit(fastmath={"reassoc", "contract"}, _nrt=False, **HELPER)


@_in_any_order
def _dot(links: Floats, values: Floats) -> float:
    total = 0.0
    for j in range(len(values)):
        total += links[j] * values[j]
    return total


@_in_any_order
def _subtract(factor: float, links: Floats, out: Floats) -> None:
    for j in range(len(out)):
        out[j] -= factor * links[j]


@internal
def _governor(guide: Guide, law: int, which: int) -> tuple[float, float]:
    """The value of a law's size or persistence, and the derivative of that by its position on the line."""
    u = guide.values[guide.laws.governors[law, which]]
    low, high = guide.laws.bounds[law, which, 0], guide.laws.bounds[law, which, 1]
    if high == math.inf:
        return low + math.exp(u), math.exp(u)
    share = 1 / (1 + math.exp(-u))
    return low + (high - low) * share, (high - low) * share * (1 - share)


@internal
def _set_terms(guide: Guide) -> None:
    laws = guide.laws
    for law in range(1, len(laws.kind)):
        size, persistence = _governor(guide, law, 0)[0], _governor(guide, law, 1)[0]
        if laws.kind[law] == FIRST:
            laws.terms[law, 0], laws.terms[law, 1] = (1 - persistence**2) / size**2, 0.0
        else:
            laws.terms[law, 0] = 1 / size**2
            laws.terms[law, 1] = persistence if laws.kind[law] == FOLLOWING else 1.0


@internal
def _terms_back(guide: Guide) -> None:
    laws = guide.laws
    for law in range(1, len(laws.kind)):
        (size, of_size) = _governor(guide, law, 0)
        (persistence, of_persistence) = _governor(guide, law, 1)
        g_precision, g_persistence = laws.g_terms[law, 0], 0.0
        if laws.kind[law] == FIRST:
            g_persistence = -2 * persistence / size**2 * g_precision
        elif laws.kind[law] == FOLLOWING:
            g_persistence = laws.g_terms[law, 1]
        g_size = -2 * laws.terms[law, 0] / size * g_precision
        guide.g_values[laws.governors[law, 0]] += g_size * of_size
        guide.g_values[laws.governors[law, 1]] += g_persistence * of_persistence


@internal
def _conditional(guide: Guide, i: int) -> tuple[float, float]:
    """The mean and the precision of unknown i, given the `values` before it."""
    if i == guide.singles:
        _set_terms(guide)
    values, links, terms = guide.values, guide.links[i], guide.laws.terms[guide.law[i]]
    pull = guide.pull[i] - _dot(links, values[: min(i, guide.shared)])
    pull -= _dot(links[guide.shared :], values[guide.block_start[i] : i])
    if guide.law[i] != NO_LAW:
        pull += terms[0] * terms[1] * values[guide.follows[i]]
    precision = guide.information[i] + terms[0]
    return pull / precision, precision


@internal
def forward(guide: Guide, coordinates: Floats) -> float:
    """Set `guide.position`, and return the log of the map's Jacobian."""
    log_jacobian = 0.0
    for i in range(len(guide.columns)):
        guide.means[i], precision = _conditional(guide, i)
        guide.values[i] = guide.means[i] + coordinates[i] / math.sqrt(precision)
        guide.position[guide.columns[i]], guide.g_position[i] = guide.values[i], 0.0
        log_jacobian -= math.log(precision) / 2
    return log_jacobian


@internal
def backward(guide: Guide, gradient: Floats) -> None:
    """After `forward`, add the gradient by the coordinates of the log Jacobian, and of whatever has the
    gradient `guide.g_position`."""
    values, g_values, laws = guide.values, guide.g_values, guide.laws
    for i in range(len(guide.columns)):
        g_values[i] = guide.g_position[guide.columns[i]]
    for law in range(len(laws.kind)):
        laws.g_terms[law, 0] = laws.g_terms[law, 1] = 0.0
    for i in range(len(guide.columns) - 1, -1, -1):
        law, links = guide.law[i], guide.links[i]
        precision = guide.information[i] + laws.terms[law, 0]
        gradient[i] += g_values[i] / math.sqrt(precision)
        g_pull = g_values[i] / precision
        _subtract(g_pull, links, g_values[: min(i, guide.shared)])
        _subtract(g_pull, links[guide.shared :], g_values[guide.block_start[i] : i])
        if law != NO_LAW:
            followed, factor = values[guide.follows[i]], laws.terms[law, 1]
            g_values[guide.follows[i]] += g_pull * laws.terms[law, 0] * factor
            laws.g_terms[law, 1] += g_pull * laws.terms[law, 0] * followed
            midway = (guide.means[i] + values[i]) / 2
            laws.g_terms[law, 0] += g_pull * (factor * followed - midway) - 0.5 / precision
        if i == guide.singles:
            _terms_back(guide)


@compiled
def _convert(guide: Guide, points: Floats, are_positions: bool, out: Floats) -> None:
    for row in range(len(points)):
        for i in range(len(guide.columns)):
            (mean, precision), column = _conditional(guide, i), guide.columns[i]
            if are_positions:
                guide.values[i] = points[row, column]
                out[row, i] = (guide.values[i] - mean) * math.sqrt(precision)
            else:
                out[row, column] = guide.values[i] = mean + points[row, i] / math.sqrt(precision)


def _converted(guide: Guide, points: Floats, are_positions: bool) -> Floats:
    out = np.array(points, float, order="C")
    if len(guide.columns):
        _convert(guide, out.copy(), are_positions, out)
    return out


def to_positions(guide: Guide, coordinates: Floats) -> Floats:
    """The positions that belong to some coordinates; both are (count, unknowns)."""
    return _converted(guide, coordinates, False)


def to_coordinates(guide: Guide, positions: Floats) -> Floats:
    """The inverse of `to_positions`."""
    return _converted(guide, positions, True)
