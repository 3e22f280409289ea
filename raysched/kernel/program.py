"""A generated kernel as plain data that can be sent to a worker, and the memory it runs in."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.kernel.cache import load_module
from raysched.kernel.lanes import VECTOR_BYTES


@dataclass(frozen=True)
class Program:
    """Source text, with the number or the names of the rows that its functions use."""

    source: str
    precision: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    varied: tuple[str, ...]
    constants: int
    forcing: int
    mixes: int
    outputs: int
    outputs_mix: bool  # the outputs use a mixed quantity
    output_state: int  # the state that is the one output as it stands, or -1
    jumps_daily: bool  # the forcing may differ on the two sides of midnight
    unrolled: bool


class Inputs(NamedTuple):
    """Where each parameter of each region comes from: a column of the scenarios, or else (-1)
    a fixed value. Both have shape (parameters, regions)."""

    column: Ints
    fixed: Floats

    def writable(self) -> "Inputs":
        """A copy: arrays that come through Ray are read-only, which numba compiles for anew."""
        return Inputs(self.column.copy(), self.fixed.copy())


class Code(NamedTuple):
    """The addresses of the generated functions; 0 for those that a program lacks."""

    start: int
    force: int
    sources: int
    stage: int
    observe: int
    start_back: int
    sources_back: int
    rates_back: int
    observe_back: int
    step: int
    coast: int
    ahead: int
    stage_back: int


class Mixing(NamedTuple):
    """A matrix [from, to], dense and padded to whole vectors, and by sparse pairs of columns."""

    dense: Floats
    starts: Ints
    origins: Ints
    weights: Floats


class Machine(NamedTuple):
    """Compiled code and its scratch rows. A row holds `lanes` scenarios for each region in turn.

    With one lane, the regions themselves fill the vectors, and the last is repeated as padding.
    """

    code: Code
    regions: int
    lanes: int
    n: int
    outputs_mix: bool
    output_state: int
    jumps_daily: bool
    unrolled: bool
    mobility: Floats
    mixing: Mixing
    mixing_back: Mixing
    p: Floats  # parameters and constants
    sources: Floats
    total: Floats
    spare: Floats
    g_slope: Floats
    g_stage: Floats
    g_mixed: Floats
    g_varied: Floats


def tile_lanes(dtype: np.dtype, unrolled: bool) -> int:
    """Scenarios solved together: enough to hide call costs, few enough to stay in cache."""
    return VECTOR_BYTES // dtype.itemsize * (8 if unrolled else 4)


def padded(count: int, dtype: np.dtype | str) -> int:
    """`count` rounded up to whole vectors."""
    width = VECTOR_BYTES // np.dtype(dtype).itemsize
    return -(-count // width) * width


def zeros(shape: Sequence[int], dtype: np.dtype | str = "float64") -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)


def build_machine(program: Program, mobility: Floats, lanes: int) -> Machine:
    module = load_module(program.source)
    dtype = np.dtype(program.precision)
    n = padded(len(mobility) * lanes, dtype)

    def rows(count: int) -> Floats:
        return zeros((count, n), dtype)

    states = len(program.states)
    return Machine(
        code=Code(
            *(getattr(module, name).address if name in vars(module) else 0 for name in Code._fields)
        ),
        regions=len(mobility),
        lanes=lanes,
        n=n,
        outputs_mix=program.outputs_mix,
        output_state=program.output_state,
        jumps_daily=program.jumps_daily,
        unrolled=program.unrolled and lanes > 1,
        mobility=np.array(mobility, dtype, order="C"),
        mixing=_mixing(mobility, dtype),
        mixing_back=_mixing(mobility.T, dtype),
        p=rows(len(program.parameters) + program.constants),
        sources=rows(program.mixes),
        total=rows(states),
        spare=rows(states),
        g_slope=rows(states),
        g_stage=rows(states),
        g_mixed=rows(program.mixes),
        g_varied=rows(len(program.varied)),
    )


def _mixing(matrix: Floats, dtype: np.dtype) -> Mixing:
    regions = len(matrix)
    dense = zeros((padded(regions, dtype),) * 2, dtype)
    dense[:regions, :regions] = matrix
    pairs = dense[:regions, : regions + regions % 2].reshape(regions, -1, 2)
    targets, origins = np.nonzero(pairs.any(axis=2).T)
    starts = np.searchsorted(targets, np.arange(pairs.shape[1] + 1))
    weights = np.ascontiguousarray(pairs[origins, targets])
    return Mixing(dense, starts.astype(np.uint32), origins.astype(np.uint32), weights)
