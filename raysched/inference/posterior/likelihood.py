"""The compiled form of `Observations`: their log likelihood given a model's outputs."""

from typing import NamedTuple

from raysched.arrays import Floats, Ints
from raysched.inference.posterior.graph import Graph
from raysched.inference.posterior.noise import log_normaliser, log_probability
from raysched.kernel.native.cache import internal
from raysched.kernel.native.lanes import pointer


class Likelihood(NamedTuple):
    """An observation's mean is its reporting factor times a weighted sum of outputs.

    The factors and the dispersions are nodes of a `Graph`. The sums are the rows of a sparse
    matrix over the flat outputs, in compressed-row form.
    """

    series_starts: Ints  # the first observation of each series, and then their number
    noise: Ints  # by series
    dispersion: Ints  # by series
    value: Floats  # by observation
    slack: Floats  # by observation; above 0 for a censored count
    reporting: Ints  # by observation
    row_starts: Ints
    outputs: Ints
    weights: Floats


@internal
def log_likelihood(data: Likelihood, graph: Graph, outputs: Floats, g_outputs: Floats) -> float:
    """The log likelihood of the outputs.

    Adds the gradient to `g_outputs` and to `graph.g_nodes`.
    """
    flat, g_flat = pointer(outputs), pointer(g_outputs)
    nodes, g_nodes = pointer(graph.nodes), pointer(graph.g_nodes)
    total = 0.0
    for series in range(len(data.noise)):
        first, end = data.series_starts[series], data.series_starts[series + 1]
        noise, dispersion = data.noise[series], nodes[data.dispersion[series]]
        normaliser, g_normaliser = log_normaliser(noise, dispersion)
        total += normaliser * (end - first)
        g_dispersion = g_normaliser * (end - first)
        for i in range(first, end):
            entries = range(data.row_starts[i], data.row_starts[i + 1])
            amount, factor = 0.0, nodes[data.reporting[i]]
            for entry in entries:
                amount += data.weights[entry] * flat[data.outputs[entry]]
            y, slack, mean = data.value[i], data.slack[i], factor * amount
            value, g_mean, g_own = log_probability(noise, y, slack, mean, dispersion)
            total += value
            g_dispersion += g_own
            g_nodes[data.reporting[i]] += g_mean * amount
            for entry in entries:
                g_flat[data.outputs[entry]] += g_mean * factor * data.weights[entry]
        g_nodes[data.dispersion[series]] += g_dispersion
    return total
