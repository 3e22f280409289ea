"""Symbolic formulas as the steps of a `Graph`."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from raysched.arrays import Floats, Ints
from raysched.inference.posterior import graph
from raysched.inference.posterior.graph import Graph
from raysched.model import functions

_OPERATIONS = {
    sp.Pow: graph.POWER,
    functions.power: graph.POWER,
    functions.exp: graph.EXP,
    functions.log: graph.LOG,
    functions.logistic: graph.LOGISTIC,
    functions.softplus: graph.SOFTPLUS,
    functions.sqrt: graph.SQRT,
    functions.sin: graph.SIN,
    functions.cos: graph.COS,
    functions.minimum: graph.MINIMUM,
    functions.maximum: graph.MAXIMUM,
    functions.log_gamma: graph.LOG_GAMMA,
    functions.normal_cdf: graph.NORMAL_CDF,
}


class GraphBuilder:
    """Collects steps. A formula is applied to whole arrays of nodes, element by element."""

    def __init__(self, inputs: int) -> None:
        self._inputs = inputs
        self._values = [0.0] * inputs
        self._steps = [np.zeros((0, 4), int)]

    def add(
        self, formulas: Sequence[sp.Expr], nodes: Mapping[str, Ints], known: Mapping[str, Floats]
    ) -> list[Ints]:
        """The nodes that hold each formula. Its names stand for `nodes` or for `known` values."""
        unknown = [sp.Symbol(name) for name in nodes]

        @functools.cache
        def build(formula: sp.Expr) -> Ints:
            if not formula.has(*unknown):
                return self._new_nodes(functions.evaluate(formula, known))
            if formula.is_Symbol:
                return nodes[formula.name]
            if formula.is_Add or formula.is_Mul:
                fixed, rest = formula.as_independent(*unknown, as_Add=formula.is_Add)
                parts = list(formula.func.make_args(rest))
                if fixed != formula.func.identity:
                    parts.append(fixed)
                operation = graph.ADD if formula.is_Add else graph.MULTIPLY
                return functools.reduce(functools.partial(self._step, operation), map(build, parts))
            if formula.is_Pow and formula.exp.is_Integer and formula.exp < 0:
                base = build(formula.base**-formula.exp)
                return self._step(graph.RECIPROCAL, base, base)
            if formula.is_Pow and formula.exp == 2:
                return self._step(graph.MULTIPLY, build(formula.base), build(formula.base))
            return self._step(
                _OPERATIONS[formula.func], build(formula.args[0]), build(formula.args[-1])
            )

        return [build(sp.sympify(formula)) for formula in formulas]

    def finish(self, terms: Sequence[Ints]) -> Graph:
        steps = np.concatenate(self._steps).astype(np.uint32)
        return Graph(
            inputs=self._inputs,
            steps=steps,
            terms=np.concatenate([np.zeros(0, int), *terms]).astype(np.uint32),
            nodes=np.array([self._values]),
            g_nodes=np.zeros(len(self._values)),
            partials=np.zeros((len(steps), 2)),
        )

    def _new_nodes(self, values: Floats) -> Ints:
        first = len(self._values)
        self._values += np.ravel(values).astype(float).tolist()
        return np.arange(first, len(self._values))

    def _step(self, operation: int, left: Ints, right: Ints) -> Ints:
        left, right = np.broadcast_arrays(left, right)
        result = self._new_nodes(np.zeros(len(left)))
        self._steps.append(np.column_stack([np.full(len(left), operation), result, left, right]))
        return result
