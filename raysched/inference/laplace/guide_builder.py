"""The guide that belongs to a Laplace approximation."""

import math

import numpy as np
import sympy as sp

from raysched.arrays import Floats, Ints
from raysched.inference.laplace import guide
from raysched.inference.laplace.arrowhead import Arrowhead
from raysched.inference.laplace.blocks import Blocks
from raysched.inference.laplace.guide import Guide, Laws
from raysched.model.drift import Autoregressive
from raysched.model.priors import Pooled
from raysched.model.variables import Layout


def build_guide(
    layout: Layout, blocks: Blocks, factor: Arrowhead, centre: Floats, singles: int
) -> Guide:
    """The guide for the normal distribution around the position `centre` whose precision, over the unknowns
    in `blocks`, has this `factor`.

    The other unknowns, which are single numbers, are taken first; with the blocks' leading ones, they are
    the `singles`.

    A row of the factor's transpose gives one unknown's precision and mean, given those after it. So the
    guide takes them in reverse, and divides out the priors as they are at the centre.
    """
    others = np.setdiff1d(np.arange(layout.size), blocks.columns)
    columns = np.concatenate([others, blocks.columns[::-1]])
    size, block_size = len(columns), blocks.own.shape[1]
    shared, index = len(others) + len(blocks.shared), np.argsort(columns)
    block_start = np.minimum(np.arange(size), shared)
    block_start[shared:] = np.arange(shared, size, max(block_size, 1)).repeat(block_size)
    precision, links = np.ones(size), np.zeros((size, shared + block_size), np.float32)
    precision[len(others) :], links[len(others) :, len(others) :] = factor.conditionals()

    laws, law, follows = _laws(layout, index, singles)
    zeros, scratch = np.zeros(size), np.zeros((5, size))
    found = Guide(
        columns, singles, shared, block_start, precision, zeros, links, law, follows, laws, *scratch
    )
    guide.to_coordinates(found, centre[None])  # which sets the terms of the laws
    of_prior, multiple = laws.terms[law].T
    (rows,) = np.nonzero(multiple)
    slots = np.where(follows < shared, follows, shared + follows - block_start)
    links[rows, slots[rows]] += (of_prior * multiple)[rows]
    found = found._replace(information=np.maximum(precision - of_prior, 0))
    offsets = guide.to_coordinates(found, centre[None])[0]
    return found._replace(pull=offsets * np.sqrt(found.information + of_prior))


def _laws(layout: Layout, index: Ints, singles: int) -> tuple[Laws, Ints, Ints]:
    """The laws; and each unknown's law, and the unknown that it follows.

    `index` has the place of each column of the layout in the guide's order.
    """
    kinds, governors, bounds = [guide.NO_LAW], [[0, 0]], [[(0.0, math.inf)] * 2]
    law, follows = np.zeros((2, layout.size), int)

    def add(kind: int, names: tuple[sp.Expr, sp.Expr], members: Ints, followed: Ints) -> None:
        priors = [layout[str(name)].prior for name in names]
        ends = [(x.support.low, x.support.high) for x in priors if x]
        places = [index[layout.columns(str(name))[0]] for name in names]
        if max(places) < singles and not sp.Tuple(*ends).free_symbols:
            law[members], follows[members] = len(kinds), followed
            kinds.append(kind)
            governors.append(places)
            bounds.append([(float(low), float(high)) for low, high in ends])

    for variable in layout:
        prior, elements = variable.prior, index[layout.columns(variable.name)]
        if isinstance(prior, Autoregressive):
            path = elements.reshape(len(variable.axes[0].labels), -1)
            names = (prior.size, prior.persistence)
            add(guide.FIRST, names, path[0], np.zeros(1, int))
            add(guide.FOLLOWING, names, path[1:], path[:-1])
        elif isinstance(prior, Pooled) and not sp.Tuple(prior.low, prior.high).free_symbols:
            add(
                guide.POOLED,
                (prior.spread, prior.spread),
                elements,
                index[layout.columns(str(prior.centre))],
            )
    terms = np.zeros((2, len(kinds), 2))
    return Laws(np.array(kinds), np.array(governors), np.array(bounds), *terms), law, follows
