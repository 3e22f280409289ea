"""A generated kernel as plain data that can be sent to a worker, and the same loaded into memory."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.kernel.native.cache import load_module
from raysched.kernel.native.lanes import WIDEST_BYTES
from raysched.kernel.native.rows import padded, zeros
from raysched.kernel.solver.mixing import Mixing, build_mixing

BETWEEN_PARTS = "\n\n\n"  # of a source, which are its header and its functions


@dataclass(frozen=True)
class Program:
    """Source text, with the number or the names of the rows that its functions use."""

    source: str
    precision: str
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    varied: tuple[str, ...]  # the controls or the parameters that the adjoint differentiates by
    constants: int
    controls: int
    forcing: int
    mixes: int
    outputs: int
    outputs_mix: bool  # the outputs use a mixed quantity
    output_state: int  # the state that is the one output as it stands, or -1
    unrolled: (
        str  # the source of any unrolled steps, which is compiled only for a tile of scenarios
    )
    held: int  # the intensities that a step with chance may keep
    has_chance: bool


class Code(NamedTuple):
    """The addresses of the generated functions; 0 for those that a program lacks."""

    constants: int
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
    next_stage: int
    stage_back: int
    approach: int
    onward: int
    depart: int  # only a program with chance has this


class Kernel(NamedTuple):
    """A loaded program with its scratch arrays, each (rows, n).

    A row holds `lanes` scenarios for each stratum in turn. With one lane, the strata themselves
    fill the vectors, and the last is repeated as padding. Names that begin with g_ are gradients.
    """

    code: Code
    strata: int
    lanes: int
    n: int
    outputs_mix: bool
    output_state: int
    unrolled: bool
    mobility: Floats  # the one mixing matrix, for unrolled code
    mixing: Mixing
    mixing_back: Mixing  # its transpose
    epoch: Ints  # one entry: the epoch whose values are in p
    p: Floats  # parameters, then constants
    sources: Floats
    total: Floats
    spare: Floats
    held: Floats
    g_slope: Floats
    g_stage: Floats
    g_mixed: Floats
    g_varied: Floats


def tile_lanes(dtype: np.dtype, unrolled: bool) -> int:
    """Scenarios solved together: enough to hide call costs, few enough to stay in cache."""
    return WIDEST_BYTES // dtype.itemsize * (4 if unrolled else 2)


def _functions(source: str) -> dict[str, Any]:
    """Each function is compiled as a module of its own, since programs have a third of theirs in common."""
    header, *parts = source.rstrip().split(BETWEEN_PARTS)
    modules = [load_module(f"{header}{BETWEEN_PARTS}{part}\n") for part in parts]
    return {name: each for module in modules for name, each in vars(module).items()}


def load_kernel(program: Program, factors: Sequence[sparse.csr_array], lanes: int) -> Kernel:
    """Load a program's code, and allocate its arrays.

    `factors` are the mixing matrices, as `Strata.factors` gives them.
    """
    is_unrolled = bool(program.unrolled) and lanes > 1
    functions = _functions(program.source) | (_functions(program.unrolled) if is_unrolled else {})
    addresses = [functions[name].address if name in functions else 0 for name in Code._fields]
    dtype, strata = np.dtype(program.precision), factors[0].shape[0]
    # Code with chance takes two vectors at a time.
    n, states = padded(strata * lanes, dtype, 2 if program.has_chance else 1), len(program.states)

    def rows(count: int) -> Floats:
        return zeros((count, n), dtype)

    mobility = factors[0].toarray() if is_unrolled else np.zeros((0, 0))
    return Kernel(
        code=Code(*addresses),
        strata=strata,
        lanes=lanes,
        n=n,
        outputs_mix=program.outputs_mix,
        output_state=program.output_state,
        unrolled=is_unrolled,
        mobility=np.array(mobility, dtype, order="C"),
        mixing=build_mixing(factors, lanes, n, dtype),
        mixing_back=build_mixing([factor.T for factor in reversed(factors)], lanes, n, dtype),
        epoch=np.full(1, -1),
        p=rows(len(program.parameters) + program.constants),
        sources=rows(program.mixes),
        total=rows(states),
        spare=rows(states),
        held=rows(program.held),
        g_slope=rows(states),
        g_stage=rows(states),
        g_mixed=rows(program.mixes),
        g_varied=rows(len(program.varied)),
    )
