"""A compiled interpreter of arithmetic, with reverse-mode differentiation.

Priors, transforms and reporting factors are formulas that differ from study to study. As a list of
elementary steps they need no compiling of their own. `graph_builder` writes such lists.
"""

import math
from typing import NamedTuple

from raysched.arrays import Floats, Ints
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import pointer

(ADD, MULTIPLY, RECIPROCAL, EXP, LOG, LOGISTIC, SOFTPLUS, POWER) = range(8)
(SQRT, SIN, COS, MINIMUM, MAXIMUM, LOG_GAMMA, NORMAL_CDF) = range(8, 15)


class Graph(NamedTuple):
    """A formula, as a list of elementary steps.

    Each step sets one node from one or two earlier ones. The first nodes are the inputs, and the nodes that
    no step sets are constants. The result is the sum of the nodes `terms`.
    """

    inputs: int
    steps: Ints  # (steps, 4): the operation, the node that it sets, and the two that it reads
    terms: Ints
    nodes: Floats  # (1, nodes), so that a kernel can take them as one scenario
    g_nodes: Floats
    partials: Floats  # (steps, 2): the derivatives of each step by the nodes that it reads


@inlined
def log_gamma(x: float) -> tuple[float, float]:
    """Log-gamma up to a constant, and its derivative: Stirling's series, from 8 upwards."""
    if not x > 0:
        return math.nan, math.nan
    product, reciprocals = 1.0, 0.0
    while x < 8:
        product, reciprocals, x = product * x, reciprocals + 1 / x, x + 1
    log, inverse = math.log(x), 1 / x
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    slope = square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    shift = 0.0 if reciprocals == 0 else math.log(product)
    return (x - 0.5) * log - x + series - shift, log - inverse / 2 - slope - reciprocals


@inlined
def _apply(operation: int, a: float, b: float) -> tuple[float, float, float]:
    """The result, and its derivatives by a and by b."""
    if operation == ADD:
        return a + b, 1.0, 1.0
    if operation == MULTIPLY:
        return a * b, b, a
    if operation == RECIPROCAL:
        return 1 / a, -1 / (a * a), 0.0
    if operation == EXP:
        value = math.exp(a)
        return value, value, 0.0
    if operation == LOG:
        return math.log(a), 1 / a, 0.0
    if operation in (LOGISTIC, SOFTPLUS):
        tail = math.exp(-abs(a))
        share = (1.0 if a > 0 else tail) / (1 + tail)
        if operation == LOGISTIC:
            return share, tail / (1 + tail) ** 2, 0.0
        return max(a, 0.0) + math.log1p(tail), share, 0.0
    if operation == POWER:
        value = a**b
        return value, b * a ** (b - 1), value * math.log(a) if a > 0 else 0.0
    if operation == SQRT:
        value = math.sqrt(a)
        return value, 0.5 / value, 0.0
    if operation == SIN:
        return math.sin(a), math.cos(a), 0.0
    if operation == COS:
        return math.cos(a), -math.sin(a), 0.0
    if operation in (MINIMUM, MAXIMUM):
        return (a, 1.0, 0.0) if (a < b) == (operation == MINIMUM) else (b, 0.0, 1.0)
    if operation == LOG_GAMMA:
        value, slope = log_gamma(a)
        return value, slope, 0.0
    return math.erfc(-a / math.sqrt(2)) / 2, math.exp(-a * a / 2) / math.sqrt(2 * math.pi), 0.0


@internal
def forward(graph: Graph, position: Floats) -> float:
    """Set the nodes from the inputs, and return the result. `g_nodes` is begun for `backward`."""
    nodes, g_nodes, steps = pointer(graph.nodes), graph.g_nodes, graph.steps
    for j in range(graph.inputs):
        nodes[j] = position[j]
    for i in range(len(steps)):
        value, by_left, by_right = _apply(steps[i, 0], nodes[steps[i, 2]], nodes[steps[i, 3]])
        nodes[steps[i, 1]], graph.partials[i, 0], graph.partials[i, 1] = value, by_left, by_right
    for j in range(len(g_nodes)):
        g_nodes[j] = 0.0
    total = 0.0
    for j in range(len(graph.terms)):
        total += nodes[graph.terms[j]]
        g_nodes[graph.terms[j]] += 1.0
    return total


@internal
def backward(graph: Graph, gradient: Floats) -> None:
    """Add the gradient by the inputs of the result, and of all else that was added to `g_nodes`."""
    g_nodes, steps = pointer(graph.g_nodes), graph.steps
    for i in range(len(steps) - 1, -1, -1):
        g = g_nodes[steps[i, 1]]
        if g != 0:
            g_nodes[steps[i, 2]] += g * graph.partials[i, 0]
            g_nodes[steps[i, 3]] += g * graph.partials[i, 1]
    for j in range(graph.inputs):
        gradient[j] += g_nodes[j]


@compiled
def differentiate(graph: Graph, position: Floats, gradient: Floats) -> float:
    """The result, with its gradient added to `gradient`."""
    total = forward(graph, position)
    backward(graph, gradient)
    return total
