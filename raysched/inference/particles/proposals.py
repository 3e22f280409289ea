"""Drawing each block's own lasting unknowns, such as its reproduction number.

Particles draw them once, at the start. Where a block's data pin them down, hardly any draw from the prior would
be near the truth. So most of its particles draw from a normal distribution around what earlier runs of the filter
found, and a weight at the end corrects for that. The likelihood stays unbiased.

A `position` is a value on the real line if its prior is normal there, and otherwise its normal score.
"""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.special import ndtr

from raysched.arrays import Floats, Ints
from raysched.inference.particles.swarm import Rows
from raysched.model.drift import without_paths
from raysched.model.functions import evaluate
from raysched.model.variables import Variable

_FROM_PRIOR = 0.125  # the share of particles, which bounds the weights
_WIDER = 2.0  # the variance of a proposal, over that of the earlier draws
_INFORMED = 0.5  # a block has a proposal if that has less than this share of the prior's volume
_SCORES = np.linspace(-6, 6, 601)
_POSITION = sp.Symbol("_position")


@dataclass(frozen=True)
class Proposal:
    """The positions of one block: normal, with a mean that is linear in the shared unknowns' point."""

    block: int
    elements: Ints
    coefficients: Floats  # (1 + the point's size, elements)
    root: Floats  # of the covariance, lower triangular


class OwnUnknowns:
    def __init__(self, rows: Rows) -> None:
        self._all, self.layout = rows.layout, without_paths(rows.own)
        self._order = [x for x in rows.joint.layout.parents_first() if x.name in self.layout]
        self.block_of = rows.block_by_row[rows.layout.columns_of(self.layout)]
        # Some quantile functions take longer than a particle's whole outbreak.
        self._tables = {
            x.name: x.prior.quantile(ndtr(_SCORES), {})
            for x in self.layout
            if x.prior and not x.prior.names and not x.prior.normal_on_the_line()
        }

    def draw(
        self, swarm: Floats, proposals: list[Proposal], point: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats, Floats]:
        """Fill in their rows of a swarm that has the shared values.

        Returns the positions (elements, particles), the typical sd of each one's prior, and the log weights
        (proposals, particles).
        """
        count = swarm.shape[1]
        scores = rng.standard_normal((self.layout.size, count), swarm.dtype)
        positions, sds = np.full_like(scores, np.nan), np.ones_like(scores)
        proposed, means = slice(int(_FROM_PRIOR * count), None), []
        for each in proposals:
            means.append((np.r_[1, point] @ each.coefficients)[:, None])
            positions[each.elements, proposed] = (
                means[-1] + each.root @ scores[each.elements, proposed]
            )
        for variable in self._order:
            at = self.layout.columns(variable.name)
            inputs = self._all.prior_inputs(variable, swarm.T)
            mean, sd = (np.atleast_2d(x).T for x in self._normal(variable, inputs))
            positions[at] = np.where(np.isnan(positions[at]), mean + sd * scores[at], positions[at])
            scores[at], sds[at] = (positions[at] - mean) / sd, sd
            swarm[self._all.columns(variable.name)] = self._values(
                variable, positions[at].T, inputs
            ).T
        log_weights = np.empty((len(proposals), count))
        for out, each, mean in zip(log_weights, proposals, means, strict=True):
            own = np.linalg.solve(each.root, positions[each.elements] - mean)
            of_prior = -(scores[each.elements] ** 2 / 2 + np.log(sds[each.elements])).sum(axis=0)
            of_proposal = -(own**2).sum(axis=0) / 2 - np.log(each.root.diagonal()).sum()
            out[:] = -np.logaddexp(
                np.log(_FROM_PRIOR), np.log1p(-_FROM_PRIOR) + of_proposal - of_prior
            )
        return positions, sds[:, 0], log_weights

    def _normal(self, variable: Variable, inputs: dict[str, Floats]) -> list[Floats]:
        assert variable.prior
        return [
            evaluate(x, inputs)
            for x in variable.prior.normal_on_the_line() or (sp.S.Zero, sp.S.One)
        ]

    def _values(self, variable: Variable, positions: Floats, inputs: dict[str, Floats]) -> Floats:
        assert variable.prior
        if variable.name in self._tables:
            return np.interp(positions, _SCORES, self._tables[variable.name])
        if variable.prior.normal_on_the_line():
            return evaluate(
                variable.prior.support.from_line(_POSITION), inputs | {_POSITION.name: positions}
            )
        return variable.prior.quantile(ndtr(np.clip(positions, -6, 6, dtype=float)), inputs)

    def proposals(self, points: Floats, positions: Floats, sds: Floats) -> list[Proposal]:
        """The proposals that follow from a draw of the positions, and the priors' sds (runs, elements), at each
        of the shared points (runs, size)."""
        found, typical = [], np.log(sds).mean(axis=0)
        fits = [_regression(x, positions) for x in (points[:, :0], points)]
        for block in np.unique(self.block_of).tolist():
            elements, options = np.flatnonzero(self.block_of == block), []
            for coefficients, errors in fits:
                covariance = errors[:, elements].T @ errors[:, elements] / len(errors)
                shrunk = min(len(elements) / len(errors), 1)
                covariance += np.diag(shrunk * covariance.diagonal() + 1e-12)
                root = np.linalg.cholesky(_WIDER * covariance)
                padded = np.pad(
                    coefficients[:, elements],
                    [(0, points.shape[1] + 1 - len(coefficients)), (0, 0)],
                )
                options.append(
                    (np.log(root.diagonal()).sum(), Proposal(block, elements, padded, root))
                )
            log_volume, best = min(options, key=lambda option: option[0])
            if (
                log_volume - typical[elements].sum()
                < np.log(_INFORMED) + len(elements) * np.log(_WIDER) / 2
            ):
                found.append(best)
        return found


def _regression(points: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Least-squares coefficients, and the error of predicting each run from the others."""
    design = np.column_stack([np.ones(len(points)), points])
    inverse = np.linalg.pinv(design)
    coefficients, leverage = inverse @ values, (design * inverse.T).sum(axis=1)
    return coefficients, (values - design @ coefficients) / np.maximum(1 - leverage, 1e-3)[:, None]
