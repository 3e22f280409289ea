"""The outcomes of plans in scenarios, and their gradients, from a generated kernel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.kernel.doses.dosing import Dosing
from raysched.kernel.native.rows import padded, zeros
from raysched.kernel.program import Kernel, Program, load_kernel, tile_lanes
from raysched.kernel.solver.gradients import Tape, differentiate
from raysched.kernel.solver.inputs import InputTable
from raysched.kernel.solver.measures import MEASURES, Horizon
from raysched.kernel.solver.outcomes import Scratch, build_scratch, solve
from raysched.model.chance import with_own_luck
from raysched.reuse import digest_of

_PLAN_BYTES = 1 << 21  # of states, for the plans that are solved together
# Fewer are solved one by one, with the strata as lanes. For one scenario of 21 regions, that is ten times as fast.
_FEWEST_FOR_A_TILE = 4  # scenarios


@dataclass(frozen=True)
class KernelSimulation:
    """One program, as the `Simulation` that `scenarios.simulation` describes."""

    program: Program
    inputs: InputTable
    factors: list[sparse.csr_array]
    dosing: Dosing
    horizon: Horizon
    capacity: Floats  # one for each of the horizon's parts
    # With chance: the same model's differential equations, and the scenarios' column of luck.
    equations: "KernelSimulation | None" = None
    luck: int | None = None

    has_gradient = True

    @property
    def without_luck(self) -> "KernelSimulation":
        return self.equations or self

    @cached_property
    def key(self) -> bytes:
        return digest_of(self)

    @property
    def strata(self) -> int:
        return len(self.dosing.population)

    @property
    def steps(self) -> int:
        return self.horizon.steps

    @property
    def has_kinks(self) -> bool:
        return self.horizon.measure == MEASURES["peak"].code

    def load(self) -> "KernelSimulator":
        return KernelSimulator(self)

    def pull_back(self, decisions: Floats, gradient: Floats) -> Floats:
        return self.dosing.pull_back(decisions, gradient)

    def with_steps(self, steps: int) -> "KernelSimulation":
        return replace(self, horizon=self.horizon._replace(steps=steps))


class KernelSimulator:
    """A simulation, loaded. Plans are (plans, dose days, columns); scenarios (count, columns)."""

    def __init__(self, simulation: KernelSimulation) -> None:
        self.simulation = simulation
        self._inputs = simulation.inputs.writable()
        self._dtype = np.dtype(simulation.program.precision)
        self._kernels: dict[int, tuple[Kernel, Scratch]] = {}  # by the number of lanes
        self._tapes: dict[int, Tape] = {}

    def controls(self, plans: Floats) -> Floats:
        unpadded = self.simulation.dosing.controls(plans)
        strata = unpadded.shape[-1]
        controls = np.zeros((*unpadded.shape[:-1], padded(strata, self._dtype)), self._dtype)
        controls[..., :strata] = unpadded
        return controls

    def outcomes(self, controls: Floats, scenarios: Floats) -> Floats:
        kernel, scratch = self._kernel(len(scenarios))
        scenarios = with_own_luck(scenarios, self.simulation.luck)
        together = min(len(controls), max(8, _PLAN_BYTES // kernel.total.nbytes))
        x = self._zeros(together, *kernel.total.shape)
        f = self._zeros(3, self.simulation.program.forcing, kernel.n)
        tallies = self._zeros(together, len(scratch.summed))
        shared = kernel, self.simulation.horizon, scratch, self._inputs, _writable(scenarios)
        out = np.empty((len(controls), len(scenarios)))
        for first in range(0, len(controls), together):
            group = slice(first, first + together)
            solve(*shared, controls[group], x, f, tallies, out[group])
        return out

    def gradients(
        self, controls: Floats, scenarios: Floats, weights: Floats, softness: float = 0.0
    ) -> tuple[Floats, Floats]:
        kernel, scratch = self._kernel(len(scenarios))
        out = np.empty((len(controls), len(scenarios)))
        gradients = np.zeros((*controls.shape[:-1], kernel.strata))
        shared = kernel, self.simulation.horizon, scratch, self._inputs, _writable(scenarios)
        tape = self._tape(kernel, scratch)
        differentiate(*shared, controls, tape, _writable(weights), float(softness), out, gradients)
        return out, gradients

    def _zeros(self, *shape: int) -> Floats:
        return zeros(shape, self._dtype)

    def _kernel(self, scenarios: int) -> tuple[Kernel, Scratch]:
        simulation, program = self.simulation, self.simulation.program
        lanes = (
            tile_lanes(self._dtype, bool(program.unrolled))
            if scenarios >= _FEWEST_FOR_A_TILE or program.has_chance
            else 1
        )
        if lanes not in self._kernels:
            kernel = load_kernel(program, simulation.factors, lanes)
            self._kernels[lanes] = (
                kernel,
                build_scratch(kernel, program.controls, simulation.capacity),
            )
        return self._kernels[lanes]

    def _tape(self, kernel: Kernel, scratch: Scratch) -> Tape:
        if kernel.lanes not in self._tapes:
            horizon, measured = self.simulation.horizon, len(scratch.summed)
            points = horizon.last * horizon.steps + 1
            self._tapes[kernel.lanes] = Tape(
                x=self._zeros(points, *kernel.total.shape),
                f=self._zeros(points, 3, self.simulation.program.forcing, kernel.n),
                daily=self._zeros(horizon.last + 1, measured),
                tally=self._zeros(measured),
                weights=self._zeros(measured),
                g=self._zeros(*kernel.total.shape),
            )
        return self._tapes[kernel.lanes]


def compile_ahead(simulation: KernelSimulation, columns: int) -> None:
    """Fill the compile cache with what a search will need, by solving one arbitrary scenario."""
    simulator = KernelSimulator(simulation)
    controls = simulator.controls(np.zeros((1, 1, simulation.dosing.no_plan.shape[1])))
    simulator.gradients(controls, np.ones((1, columns)), np.ones((1, 1)))
    simulator.outcomes(controls, np.ones((1, columns)))  # last, since the driver needs it first


def _writable(array: Floats) -> Floats:
    """A writable float64 array in C order: any other kind would be compiled for separately."""
    return np.require(array, np.float64, ["C", "W"])
