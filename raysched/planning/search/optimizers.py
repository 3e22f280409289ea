"""The optimisers that a study can choose. Each is an entry of `OPTIMIZERS`."""

from typing import NamedTuple


class Optimizer(NamedTuple):
    explores: bool  # whether the genetic algorithm looks for the starts of a descent
    descends: bool  # whether gradient descent refines those; if not, the genetic algorithm runs to its end
    first_sample: int  # of scenarios


OPTIMIZERS = {
    "hybrid": Optimizer(explores=True, descends=True, first_sample=128),
    "gradient": Optimizer(explores=False, descends=True, first_sample=128),
    "ga": Optimizer(explores=True, descends=False, first_sample=256),
}
