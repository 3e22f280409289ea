"""Drawing each block's own unknowns: the lasting ones, such as its reproduction number, and its drift.

Particles draw the lasting ones once, at the start. Where a block's data pin one down, hardly any draw from the prior
would be near the truth. So most particles draw it from a normal distribution around what earlier runs of the filter
found, and a weight at the end corrects for that. The likelihood stays unbiased.

An unknown's `position` is its value on the real line if its prior is normal there, and otherwise its normal score.
Elements are counted in the layout of the lasting ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.special import ndtr

from raysched.arrays import Floats, Ints
from raysched.inference.particles.copies import Slabs
from raysched.inference.particles.swarm import Rows
from raysched.model.drift import without_paths
from raysched.model.functions import evaluate
from raysched.model.variables import Variable

_FROM_PRIOR = 0.125  # the share of particles, which bounds the weights
_WIDER = 2.0  # the variance of a proposal, over that of the earlier draws
# An element is proposed if its draws have less than this share of the prior's variance.
_INFORMED = 0.3
_SCORES = np.linspace(-6, 6, 601)
_POSITION = sp.Symbol("_position")


class Normal(NamedTuple):
    """The proposal for some elements of one block."""

    block: int
    elements: Ints
    mean: Floats
    root: Floats  # of the covariance, lower triangular


@dataclass(frozen=True)
class Proposal:
    """A `Normal` whose mean is linear in the point of the shared unknowns."""

    block: int
    elements: Ints
    coefficients: Floats  # (1 + the point's size, elements)
    root: Floats

    def at(self, point: Floats) -> Normal:
        return Normal(self.block, self.elements, np.r_[1, point] @ self.coefficients, self.root)


class Drawn(NamedTuple):
    positions: Floats  # (the elements' slabs, lanes)
    sds: Floats  # of each element's prior, in one particle
    log_weights: dict[int, Floats]  # of the particles of each block that has a proposal


def blocks_of_elements(rows: Rows) -> Ints:
    return rows.block_by_row[rows.layout.columns_of(without_paths(rows.own))]


class OwnUnknowns:
    """Fills in their slabs of a swarm that has the shared values."""

    def __init__(self, rows: Rows, slabs: Slabs) -> None:
        self._rows, self._slabs, self._lasting = rows, slabs, without_paths(rows.own)
        self._order = [x for x in rows.joint.layout.parents_first() if x.name in self._lasting]
        self._slab, self._element, self._copy = slabs.of_rows(rows.layout.columns_of(self._lasting))
        self._first = np.searchsorted(self._element, np.arange(self._lasting.size + 1))
        # Some quantile functions take longer than a particle's whole outbreak.
        self._tables = {
            x.name: x.prior.quantile(ndtr(_SCORES), {})
            for x in self._lasting
            if x.prior and not x.prior.names and not x.prior.normal_on_the_line()
        }
        self._paths = []
        for path in [path for path in rows.joint.dynamics.paths if path.name in rows.own]:
            drawn_at = rows.drawn_at(rows.own[path.name])
            by_period = slabs.of_rows(rows.layout.columns(path.name))[0].reshape(len(drawn_at), -1)
            self._paths.append((path, drawn_at, by_period))

    def drift(self, swarm: Floats, mark: int, values: Floats, rng: np.random.Generator) -> None:
        """Draw the paths for the periods that begin on the way to a mark."""
        for path, drawn_at, by_period in self._paths:
            for period in np.flatnonzero(drawn_at == mark):
                columns = map(self._rows.layout.columns, (path.size, path.persistence))
                size, persistence = (values[column].item() for column in columns)
                moves = size * rng.standard_normal(
                    (by_period.shape[1], swarm.shape[1]), swarm.dtype
                )
                if period:
                    swarm[by_period[period]] = persistence * swarm[by_period[period - 1]] + moves
                else:
                    swarm[by_period[0]] = moves / (1 - persistence**2) ** 0.5

    def draw(self, swarm: Floats, proposals: Sequence[Normal], rng: np.random.Generator) -> Drawn:
        """Draw the lasting unknowns."""
        scores = rng.standard_normal((len(self._slab), swarm.shape[1]), swarm.dtype)
        positions, sds = np.full_like(scores, np.nan), np.ones_like(scores)
        proposed = slice(int(_FROM_PRIOR * swarm.shape[1]), None)
        for each in proposals:
            at = self._slabs_of(each.elements)
            moves = np.tensordot(each.root, scores[at, proposed], 1)
            positions[at, proposed] = each.mean[:, None, None] + moves
        for variable in self._order:
            own = slice(
                *self._first[self._lasting.columns(variable.name)[0] + np.array([0, variable.size])]
            )
            inputs = self._inputs(variable, swarm, own)
            assert variable.prior
            normal = variable.prior.normal_on_the_line() or (sp.S.Zero, sp.S.One)
            mean, sd = (evaluate(each, inputs) for each in normal)
            np.copyto(positions[own], mean + sd * scores[own], where=np.isnan(positions[own]))
            scores[own], sds[own] = (positions[own] - mean) / sd, sd
            swarm[self._slab[own]] = self._values(variable, positions[own], inputs)
        log_weights = {}
        for each in proposals:
            at = self._slabs_of(each.elements)
            found, of_prior = (
                x.reshape(len(at), -1)
                for x in (positions[at], scores[at] ** 2 / 2 + np.log(sds[at]))
            )
            of_proposal = np.linalg.solve(each.root, found - each.mean[:, None]) ** 2 / 2
            log_ratio = (of_prior - of_proposal).sum(axis=0) - np.log(each.root.diagonal()).sum()
            log_weights[each.block] = -np.logaddexp(
                np.log(_FROM_PRIOR), np.log1p(-_FROM_PRIOR) + log_ratio
            )
        return Drawn(positions, sds[self._first[:-1], 0], log_weights)

    def positions_of(self, drawn: Drawn, places: Ints) -> Floats:
        """The positions of the first particles that have these places in their blocks."""
        at = self._first[:-1] * self._slabs.lanes + places[blocks_of_elements(self._rows)]
        return drawn.positions.ravel()[at]

    def _slabs_of(self, elements: Ints) -> Ints:
        """The slabs (elements, copies) of some elements of one block."""
        return self._first[elements, None] + np.arange(np.diff(self._first)[elements[0]])

    def _inputs(self, variable: Variable, swarm: Floats, own: slice) -> dict[str, Floats]:
        """The value (slabs, lanes or 1) of each name in a variable's prior."""
        element = self._element[own] - self._element[own][0]
        inputs = {x: np.resize(y, variable.size)[element, None] for x, y in variable.known.items()}
        for name in variable.parents:
            rows = self._rows.layout.columns(name, variable.axes)[element]
            lanes = slice(None if name in self._lasting else 1)
            inputs[name] = swarm[self._slabs.seen_by(rows, self._copy[own]), lanes]
        return inputs

    def _values(self, variable: Variable, positions: Floats, inputs: dict[str, Floats]) -> Floats:
        assert variable.prior
        if variable.name in self._tables:
            return np.interp(positions, _SCORES, self._tables[variable.name])
        if variable.prior.normal_on_the_line():
            value = variable.prior.support.from_line(_POSITION)
            return evaluate(value, inputs | {_POSITION.name: positions})
        return variable.prior.quantile(ndtr(np.clip(positions, -6, 6, dtype=float)), inputs)


def learn_proposals(rows: Rows, points: Floats, positions: Floats, sds: Floats) -> list[Proposal]:
    """The proposals that follow from a draw of the positions, and the priors' sds (runs, elements), at each of
    the shared points (runs, size)."""
    blocks = blocks_of_elements(rows)
    fits = [_regression(x, positions) for x in (points[:, :0], points)]
    least = np.min([np.mean(errors**2, axis=0) for _, errors in fits], axis=0)
    is_informed, found = least < _INFORMED * np.mean(sds**2, axis=0), []
    for block in np.unique(blocks[is_informed]).tolist():
        elements = np.flatnonzero(is_informed & (blocks == block))
        volumes = [np.log(errors[:, elements].var(axis=0) + 1e-12).sum() for _, errors in fits]
        coefficients, errors = (x[:, elements] for x in fits[np.argmin(volumes)])
        covariance = errors.T @ errors / len(errors)
        covariance += np.diag(min(len(elements) / len(errors), 1) * covariance.diagonal() + 1e-12)
        coefficients = np.pad(coefficients, [(0, points.shape[1] + 1 - len(coefficients)), (0, 0)])
        found.append(
            Proposal(block, elements, coefficients, np.linalg.cholesky(_WIDER * covariance))
        )
    return found


def _regression(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Least-squares coefficients, and the error of predicting each run from the others."""
    design = np.column_stack([np.ones(len(points)), points])
    inverse = np.linalg.pinv(design)
    coefficients, leverage = inverse @ values, (design * inverse.T).sum(axis=1)
    return coefficients, (values - design @ coefficients) / np.maximum(1 - leverage, 1e-3)[:, None]
