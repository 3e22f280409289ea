"""Unknown quantities, and the one map between their labels and flat vectors."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.errors import InputError
from raysched.model.priors import Prior
from raysched.model.strata import Axis, broadcast_index, labels_of, size_of


@dataclass(frozen=True)
class Variable:
    """A number, or an array over named axes, that is inferred or differs between scenarios.

    Its prior may name other variables, which are its parents, and known parameters, whose values
    by element are in `known`. The prior's support gives the transform that samplers use.
    """

    name: str
    axes: tuple[Axis, ...] = ()
    prior: Prior | None = None
    known: dict[str, Floats] = field(default_factory=dict)
    needs_data: bool = True  # whether to warn if the data say nothing about it

    @property
    def size(self) -> int:
        return size_of(self.axes)

    @property
    def labels(self) -> list[str]:
        """What its elements are called in tables: `beta`, or `alpha[North]` and so on."""
        if not self.axes:
            return [self.name]
        return [f"{self.name}[{label}]" for label in labels_of(self.axes)]

    @cached_property
    def parents(self) -> list[str]:
        return sorted(self.prior.names - self.known.keys()) if self.prior else []


def split_label(label: str) -> tuple[str, str | None]:
    """The variable's name in a label from a user's table, and the text in brackets, if any."""
    name, bracket, element = label.strip().removesuffix("]").partition("[")
    return name.strip(), element.strip() if bracket else None


@dataclass(frozen=True)
class Layout:
    """Variables side by side in a flat vector. Arrays of values are (..., size)."""

    variables: tuple[Variable, ...] = ()

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.variables)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Variable:
        return next(variable for variable in self if variable.name == name)

    def __add__(self, other: "Layout") -> "Layout":
        return Layout(self.variables + other.variables)

    @cached_property
    def _columns(self) -> dict[str, Ints]:
        columns, first = dict[str, Ints](), 0
        for variable in self:
            columns[variable.name] = np.arange(first, first + variable.size)
            first += variable.size
        return columns

    @property
    def size(self) -> int:
        return sum(variable.size for variable in self)

    @property
    def labels(self) -> list[str]:
        return [label for variable in self for label in variable.labels]

    def columns(self, name: str, over: Sequence[Axis] | None = None) -> Ints:
        """Where a variable's elements lie; with `over`, the one for each element of those axes."""
        columns = self._columns[name]
        return columns if over is None else columns[broadcast_index(self[name].axes, over)]

    def select(self, names: Collection[str]) -> "Layout":
        return Layout(tuple(variable for variable in self if variable.name in names))

    def columns_of(self, part: "Layout") -> Ints:
        """Where the elements of a layout of some of these variables lie in this one."""
        return np.concatenate([np.zeros(0, int), *(self.columns(each.name) for each in part)])

    def without_priors(self) -> "Layout":
        return Layout(tuple(Variable(variable.name, variable.axes) for variable in self))

    def parents_first(self) -> list[Variable]:
        try:
            order = TopologicalSorter({each.name: each.parents for each in self}).static_order()
            return [self[name] for name in order]
        except CycleError as error:
            circle = " → ".join(reversed(error.args[1]))
            raise InputError(f"priors name each other in a circle: {circle}.") from None

    def prior_inputs(self, variable: Variable, values: Floats) -> dict[str, Floats]:
        """The value (..., the variable's elements) of each name in a variable's prior."""
        parents = {
            name: values[..., self.columns(name, variable.axes)] for name in variable.parents
        }
        return variable.known | parents

    def quantiles(self, shares: Floats) -> Floats:
        """Values whose ranks in their priors, given their parents, are `shares` (..., size).

        Uniform shares thus give draws from the joint prior.
        """
        values = np.empty(shares.shape)
        for variable in self.parents_first():
            assert variable.prior
            columns, inputs = self.columns(variable.name), self.prior_inputs(variable, values)
            values[..., columns] = variable.prior.quantile(shares[..., columns], inputs)
        return values

    def medians(self) -> Floats:
        """Each prior's median, with its parents at theirs."""
        return self.quantiles(np.full(self.size, 0.5))

    def with_parents_fixed(self) -> "Layout":
        """The same variables with independent priors, in which parents stand at their medians."""
        medians = self.medians()
        return Layout(tuple(replace(each, known=self.prior_inputs(each, medians)) for each in self))
