"""The optimisers that a study can choose. Each is an entry of `OPTIMIZERS`."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.planning.constraints import Constraints
from raysched.planning.genetic import evolve
from raysched.planning.options import OptimizerOptions
from raysched.planning.projection import repair
from raysched.planning.scorer import Scorer


class Optimizer(NamedTuple):
    """`explore` has the arguments and the results of `genetic.evolve`."""

    explore: Callable[..., tuple[Floats, Floats]]
    descends: bool  # whether gradient descent then refines what it found
    first_sample: int  # of scenarios


def _random_plans(
    scorer: Scorer,
    constraints: Constraints,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> tuple[Floats, Floats]:
    """Each favours some columns over others."""
    rng, count = generator(context.seed, context.prefix), options.starts
    uniform = rng.uniform(constraints.low, constraints.high, (count, *constraints.shape))
    favour = rng.exponential(size=(count, 1, constraints.shape[1]))
    return repair(constraints, uniform * favour), np.zeros(0)


def _briefly_evolved(
    scorer: Scorer,
    constraints: Constraints,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> tuple[Floats, Floats]:
    """With later doses, the repair of every child would take longer than the descent."""
    explore = _random_plans if constraints.follow_ups else partial(evolve, until_stalled=True)
    return explore(scorer, constraints, starts, options, title, context)


OPTIMIZERS = {
    "hybrid": Optimizer(_briefly_evolved, descends=True, first_sample=128),
    "gradient": Optimizer(_random_plans, descends=True, first_sample=128),
    "ga": Optimizer(evolve, descends=False, first_sample=256),
}
