"""The gradient-matching density of FGPGM (Wenk et al. 2019, "Fast Gaussian process based gradient
matching for parameter identification in systems of nonlinear ODEs").

    p(θ, x | y) ∝ p(θ) p(y | x) Π_k N(x_k | 0, C_k) N(f_k(x, θ) | D_k x_k, A_k + λ I)

Here x_k is one standardised state in one stratum, called a block, at the matching times. C_k is its
Gaussian process's covariance; D_k x_k and A_k are the mean and the covariance of its derivative;
f_k is the model's derivative. No equation is solved, and the kernel's lanes run over the times.
A position holds the unknowns, and then for each block the whitened values z, where x_k = L_k z.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.inference.matching.gaussian_process import Process
from raysched.inference.mcmc import nuts
from raysched.inference.posterior import graph
from raysched.inference.posterior.density import CompiledDensity
from raysched.inference.posterior.graph import Graph
from raysched.inference.posterior.likelihood import Likelihood, log_likelihood
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import call, pointer
from raysched.kernel.native.rows import fill, multiply, zeros
from raysched.kernel.program import Kernel, Program, load_kernel, tile_lanes
from raysched.kernel.solver import stepper, trajectory
from raysched.kernel.solver.inputs import InputTable

# A block's matrices: from z to the state, and to its derivative; the inverse of A + λ I; and the
# transposes of the first two.
_STATE, _SLOPE, _PRECISION, _STATE_BACK, _SLOPE_BACK = range(5)
_ANCHOR_SD = 0.01  # how far a standardised state may lie from the model's own start


class MatchingTarget(NamedTuple):
    """The arrays of the compiled density.

    Besides those described, the arrays are scratch, with the names of `stepper`.
    """

    graph: Graph
    likelihood: Likelihood
    kernel: Kernel
    unknown: Ints  # (entries, 3): an entry of kernel.p, that of kernel.g_varied, and their node
    points: int  # in time
    anchor: float  # the precision that ties the first time to the initial state, or 0
    mean: Floats  # by block
    sd: Floats
    matrices: Floats  # (blocks, 5, lanes, lanes)
    z: Floats
    work: Floats
    f: Floats
    c: Floats
    m: Floats
    x: Floats
    initial: Floats
    zero_state: Floats
    slopes: Floats
    errors: Floats
    outputs: Floats
    g_outputs: Floats
    g: Floats


@inlined
def _set_states(target: MatchingTarget, position: Floats) -> float:
    """Set the parameters and the states from a position. Returns the log density of z."""
    kernel, count, state = target.kernel, target.points, target.work[0]
    parameters, nodes = pointer(kernel.p), pointer(target.graph.nodes)
    for i in range(len(target.unknown)):
        parameters[target.unknown[i, 0]] = nodes[target.unknown[i, 2]]
    call(kernel.code.start, kernel.n, kernel.p, target.initial)
    total = 0.0
    for block in range(len(target.mean)):
        row, at = block // kernel.strata, block % kernel.strata * kernel.lanes
        z = target.z[block]
        for j in range(count):
            z[j] = position[target.graph.inputs + block * count + j]
            total -= 0.5 * z[j] * z[j]
        multiply(z, target.matrices[block, _STATE], state)
        for j in range(kernel.lanes):
            target.x[row, at + j] = target.mean[block] + target.sd[block] * state[min(j, count - 1)]
    return total


@inlined
def _match_derivatives(target: MatchingTarget) -> float:
    """The log density of the model's derivatives. Its gradient by the states is left in g."""
    kernel, x, f, gap = target.kernel, target.x, target.f, target.work[0]
    stepper.mix_states(kernel, x, f, target.c, target.m)
    inputs = (kernel.n, x, target.m, kernel.p, f, target.c)
    # A Runge-Kutta stage of length 1 from the state 0 gives the derivatives themselves.
    unused = (target.zero_state, 0.0, kernel.spare, f, kernel.sources)
    call(kernel.code.stage, *(inputs + (target.zero_state, 1.0, target.slopes) + unused))
    total = 0.0
    for block in range(len(target.mean)):
        row, at = block // kernel.strata, block % kernel.strata * kernel.lanes
        errors, scale = target.errors[block], 1 / target.sd[block]
        multiply(target.z[block], target.matrices[block, _SLOPE], gap)
        for j in range(target.points):
            gap[j] = target.slopes[row, at + j] * scale - gap[j]
        multiply(gap, target.matrices[block, _PRECISION], errors)
        for j in range(target.points):
            total -= 0.5 * gap[j] * errors[j]
            kernel.g_slope[row, at + j] = -errors[j] * scale
    fill(kernel.g_varied, 0.0)
    gradients = (kernel.g_slope, target.g, kernel.g_mixed, kernel.g_varied)
    call(kernel.code.rates_back, *(inputs + gradients))
    stepper.mix_states_back(kernel, x, f, target.c, target.g)
    return total


@internal
def _log_density(target: MatchingTarget, position: Floats, gradient: Floats) -> float:
    kernel, x, f, c, m, g = target.kernel, target.x, target.f, target.c, target.m, target.g
    total = graph.forward(target.graph, position)
    total += _set_states(target, position)
    total += _match_derivatives(target)

    stepper.observe(kernel, x, f, c, m, target.outputs)
    fill(target.g_outputs, 0.0)
    total += log_likelihood(target.likelihood, target.graph, target.outputs, target.g_outputs)
    stepper.observe_back(kernel, x, f, c, m, target.g_outputs, g)

    g_initial, via_state, via_slope = kernel.g_stage, target.work[0], target.work[1]
    for block in range(len(target.mean)):
        row, at = block // kernel.strata, block % kernel.strata * kernel.lanes
        miss = (x[row, at] - target.initial[row, at]) / target.sd[block]
        total -= 0.5 * target.anchor * miss * miss
        g_initial[row, at] = target.anchor * miss / target.sd[block]
        g[row, at] -= g_initial[row, at]
        multiply(g[row, at:], target.matrices[block, _STATE_BACK], via_state)
        multiply(target.errors[block], target.matrices[block, _SLOPE_BACK], via_slope)
        first = target.graph.inputs + block * target.points
        for j in range(target.points):
            gradient[first + j] += (
                target.sd[block] * via_state[j] + via_slope[j] - target.z[block, j]
            )
    trajectory.start_back(kernel, g_initial)
    g_parameters, g_nodes = pointer(kernel.g_varied), pointer(target.graph.g_nodes)
    for i in range(len(target.unknown)):
        g_nodes[target.unknown[i, 2]] += g_parameters[target.unknown[i, 1]]
    graph.backward(target.graph, gradient)
    return total


nuts.register(MatchingTarget, _log_density)


@compiled
def _evaluate(target: MatchingTarget, position: Floats, gradient: Floats) -> float:
    return _log_density(target, position, gradient)


@compiled
def _run(target: MatchingTarget, arguments: tuple) -> tuple[float, int, int]:
    space, step, acceptance, rng, positions, gradients = arguments
    return nuts.run(target, space, step, acceptance, rng, positions, gradients)


@compiled
def _set_constants_and_forcing(kernel: Kernel, times: Floats, scratch: Floats, f: Floats) -> None:
    call(kernel.code.constants, kernel.n, kernel.p)
    for lane in range(kernel.lanes):
        call(kernel.code.force, kernel.n, times[lane], kernel.p, scratch)
        for row in range(len(scratch)):
            for j in range(lane, kernel.n, kernel.lanes):
                f[row, j] = scratch[row, j]


def lanes_for(times: Floats) -> int:
    tile = tile_lanes(np.dtype("float64"), unrolled=False)
    return math.ceil(len(times) / tile) * tile


@dataclass(frozen=True)
class MatchingDensity:
    """The gradient-matching density, as data that a worker can load.

    `mismatch` is λ: the variance allowed between the model's and the process's derivative.
    """

    graph: Graph
    likelihood: Likelihood
    inputs: InputTable
    program: Program
    factors: list[sparse.csr_array]
    controls: Floats
    times: Floats
    processes: Sequence[Process]  # by block: by state, then by stratum
    anchored: bool
    mismatch: float

    def load(self) -> CompiledDensity:
        lanes, count, blocks = lanes_for(self.times), len(self.times), len(self.processes)
        kernel = load_kernel(self.program, self.factors, lanes)
        lane_times = self.times[np.minimum(np.arange(lanes), count - 1)]
        unknown = self._set_parameters(kernel, lane_times)
        f = zeros((self.program.forcing, kernel.n))
        _set_constants_and_forcing(kernel, lane_times, zeros(f.shape), f)
        matrices = zeros((blocks, 5, lanes, lanes))
        for block, process in enumerate(self.processes):
            root, slope, residual = process.whitened(self.times)
            variances, axes = self._variances(residual)
            precision = axes / variances @ axes.T
            matrices[block, :, :count, :count] = root.T, slope.T, precision, root, slope
        states, outputs = kernel.total.shape, (self.program.outputs, kernel.n)
        target = MatchingTarget(
            graph=copy.deepcopy(self.graph),  # arrays that come through Ray are read-only
            likelihood=copy.deepcopy(self.likelihood),
            kernel=kernel,
            unknown=unknown,
            points=count,
            anchor=1 / _ANCHOR_SD**2 if self.anchored else 0.0,
            mean=np.array([process.mean for process in self.processes]),
            sd=np.array([process.sd for process in self.processes]),
            matrices=matrices,
            z=zeros((blocks, lanes)),
            work=zeros((2, lanes)),
            f=f,
            c=self._controls_by_lane(kernel, lane_times),
            m=zeros(kernel.sources.shape),
            x=zeros(states),
            initial=zeros(states),
            zero_state=zeros(states),
            slopes=zeros(states),
            errors=zeros((blocks, lanes)),
            outputs=zeros(outputs),
            g_outputs=zeros(outputs),
            g=zeros(states),
        )
        return CompiledDensity(target, _evaluate, _run)

    def log_normaliser(self) -> float:
        """The part of the log density that depends on λ alone, which `load` leaves out."""
        residuals = [process.whitened(self.times)[2] for process in self.processes]
        return -0.5 * float(np.log([self._variances(each)[0] for each in residuals]).sum())

    def _variances(self, residual: Floats) -> tuple[Floats, Floats]:
        variances, axes = np.linalg.eigh(residual)
        return np.maximum(variances, 0) + self.mismatch, axes

    def _set_parameters(self, kernel: Kernel, lane_times: Floats) -> Ints:
        """Give each lane the known parameters of its time, and list the entries of the others."""
        pieces = self.inputs.piece[trajectory.epochs_at(self.inputs, lane_times)].T
        known, nodes = (
            table[pieces].swapaxes(1, 2).reshape(len(pieces), kernel.n)
            for table in (self.inputs.known, self.inputs.column)
        )
        kernel.p[: len(known)] = known
        row, entry = np.nonzero(nodes >= 0)
        varied_row = np.searchsorted(trajectory.varied_rows(self.program), row)
        places = [row * kernel.n + entry, varied_row * kernel.n + entry, nodes[row, entry]]
        return np.column_stack(places)

    def _controls_by_lane(self, kernel: Kernel, lane_times: Floats) -> Floats:
        """The controls at each lane's time.

        Doses jump at midnight, where a smooth curve has the mean of the slopes on both sides.
        """
        before = np.maximum(lane_times - 1e-6, self.times[0])
        after = np.minimum(lane_times + 1e-6, self.times[-1] - 1e-6)
        sides = [trajectory.controls_at(self.controls, 0, times) for times in (before, after)]
        controls = zeros((self.program.controls, kernel.n))
        controls[:] = np.mean(sides, axis=0).transpose(1, 2, 0).reshape(controls.shape)
        return controls
