"""The outcomes of policies in futures, and the courses that lead to them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import sparse

from raysched.arrays import Floats, Ints
from raysched.kernel.native.rows import zeros
from raysched.kernel.program import Program, load_kernel, tile_lanes
from raysched.kernel.response.course import KNOWN, Courses, Doses, Reporting, Tile, follow
from raysched.kernel.response.rule import NOT_ORDERED
from raysched.kernel.response.rulebook import Rulebook
from raysched.kernel.solver.inputs import InputTable
from raysched.kernel.solver.measures import Horizon
from raysched.kernel.solver.outcomes import build_scratch
from raysched.model.chance import with_own_luck
from raysched.reuse import digest_of

_TOGETHER = 8  # policies, which share the loading of a tile's parameters


class Scaled(NamedTuple):
    """A number, times a column of the scenarios if it names one."""

    factor: float
    column: int | None = None

    def of(self, scenarios: Floats) -> Floats:
        return self.factor * (
            np.ones(len(scenarios)) if self.column is None else scenarios[:, self.column]
        )


@dataclass(frozen=True)
class Observer:
    """How each future's events become its reports."""

    reporting: Reporting
    share: Scaled
    dispersion: Scaled
    # The columns (times, strata) with the output before the scenarios begin, and the weight (times, rows of
    # reports) of each time in the reports to come.
    earlier: Ints
    earlier_weights: Floats


class Followed(NamedTuple):
    """One policy's course in each of some futures."""

    ordered: Ints  # (futures, regions): the decision that ordered each campaign
    reports: Floats  # (futures, decisions, regions): the latest that each decision saw
    objective: Floats  # (futures, days, regions): the objective's output


@dataclass(frozen=True)
class ResponseSimulation:
    """The `Simulation` of a response. Its decisions are the policies of its `rulebook`.

    The program's outputs are the objective and what the rules watch.
    """

    program: Program
    inputs: InputTable
    factors: list[sparse.csr_array]
    horizon: Horizon
    capacity: Floats
    luck: int | None
    doses: Doses
    observer: Observer
    rulebook: Rulebook
    dose_value: float  # what each dose that leaves the stock adds to an outcome
    charge: float  # what is added to every outcome besides

    has_gradient = False
    has_kinks = True

    @cached_property
    def key(self) -> bytes:
        return digest_of(self)

    @property
    def strata(self) -> int:
        return self.factors[0].shape[0]

    @property
    def steps(self) -> int:
        return self.horizon.steps

    @property
    def without_luck(self) -> "ResponseSimulation":
        return self

    def load(self) -> "ResponseSimulator":
        return ResponseSimulator(self)

    def pull_back(self, *_: object) -> NoReturn:
        raise TypeError("a rule has no gradient")


class ResponseSimulator:
    def __init__(self, simulation: ResponseSimulation) -> None:
        self._simulation, program = simulation, simulation.program
        dtype = self._dtype = np.dtype(program.precision)
        kernel = self._kernel = load_kernel(program, simulation.factors, tile_lanes(dtype, False))
        scratch = build_scratch(kernel, program.controls, simulation.capacity)
        self._scratch = scratch._replace(output=zeros([2 * kernel.n], dtype))
        counted, windows, is_root = simulation.observer.reporting
        # Arrays that come through Ray are read-only, which numba compiles for anew.
        self._shared = (
            kernel,
            simulation.horizon,
            self._scratch,
            zeros((simulation.steps, 3, program.forcing, kernel.n), dtype),
            simulation.inputs.writable(),
            Doses(*(np.array(x, dtype, order="C") for x in simulation.doses)),
            Reporting(np.array(counted), np.array(windows, order="C"), is_root),
            *simulation.rulebook.loaded(kernel.lanes, dtype),
        )

    def controls(self, policies: Floats) -> Floats:
        return np.array(policies, order="C")

    def outcomes(self, controls: Floats, scenarios: Floats) -> Floats:
        simulation, lanes = self._simulation, self._kernel.lanes
        out, parts = np.empty((len(controls), len(scenarios))), simulation.horizon.parts
        for policies, futures, courses in self._follow(controls, scenarios, False):
            some = out[policies, futures]
            tallies = courses.tally[:, : parts * lanes].reshape(-1, parts, lanes)
            by_lane = tallies.sum(axis=1, dtype=float) + simulation.dose_value * courses.spent
            some[:] = by_lane[: len(some), : some.shape[1]] + simulation.charge
        return out

    def gradients(self, *_: object) -> NoReturn:
        self._simulation.pull_back()

    def followed(self, policy: Floats, scenarios: Floats) -> Followed:
        regions, lanes = len(self._simulation.rulebook.people), self._kernel.lanes

        def by_future(rows: np.ndarray) -> np.ndarray:
            summed = rows.reshape(*rows.shape[:-1], regions, -1, lanes).sum(axis=-2)
            return np.moveaxis(summed, -1, 0)

        tiles = [
            [by_future(x[0]) for x in (each.ordered, each.reports[:, KNOWN - 1 :], each.daily)]
            for _, _, each in self._follow(self.controls(policy[None]), scenarios, True)
        ]
        return Followed(*(np.concatenate(x)[: len(scenarios)] for x in zip(*tiles, strict=True)))

    def _follow(
        self, policies: Floats, scenarios: Floats, keeps_days: bool
    ) -> Iterator[tuple[slice, slice, Courses]]:
        """Some policies, a tile of futures, and their finished courses; until all are done.

        The days before the first order are solved once for all policies.
        """
        simulation, lanes = self._simulation, self._kernel.lanes
        limits, stop = simulation.rulebook.limits, simulation.horizon.last + 1
        bases, scenarios = (
            simulation.rulebook.bases(policies),
            with_own_luck(scenarios, simulation.luck),
        )
        parting = int(
            np.clip(limits.days[np.argmax(limits.starts > 0)], simulation.horizon.first, stop)
        )
        trunk, courses = (
            self._courses(x, stop * keeps_days) for x in (1, min(len(policies), _TOGETHER))
        )
        for first in range(0, len(scenarios), lanes):
            futures = slice(first, first + lanes)
            tile = self._begin(scenarios[futures], trunk)
            follow(*self._shared, tile, bases[:1], policies[:1], trunk, -1, parting)
            for at in range(0, len(policies), _TOGETHER):
                group = slice(at, at + _TOGETHER)
                for array, common in zip(courses, trunk, strict=True):
                    array[:] = common
                follow(*self._shared, tile, bases[group], policies[group], courses, parting, stop)
                yield group, futures, courses

    def _courses(self, count: int, days: int) -> Courses:
        kernel, rulebook = self._kernel, self._simulation.rulebook
        places, rows = len(rulebook.people) * kernel.lanes, len(rulebook.limits.days) + KNOWN - 1

        def each(*shape: int) -> Floats:
            return zeros((count, *shape), self._dtype)

        return Courses(
            x=each(*kernel.total.shape),
            tally=each(len(self._scratch.summed)),
            events=each(kernel.n),
            reports=each(rows, places),
            total=each(places),
            ordered=np.full((count, places), NOT_ORDERED, np.int32),
            spent=np.zeros((count, kernel.lanes)),
            daily=each(days, kernel.n),
        )

    def _begin(self, scenarios: Floats, trunk: Courses) -> Tile:
        """The tile of some scenarios. The `trunk` gets the known reports, and the events not yet reported."""
        simulation, lanes = self._simulation, self._kernel.lanes
        observer, (latest, before, total) = simulation.observer, simulation.rulebook.reported
        scenarios = np.array(
            scenarios[np.minimum(np.arange(lanes), len(scenarios) - 1)], float, order="C"
        )
        earlier = scenarios[:, observer.earlier] * observer.reporting.counted
        by_region = earlier.reshape(
            *earlier.shape[:2], len(total), simulation.strata // len(total)
        ).sum(axis=-1)
        reports = np.einsum("tr,ltk->rkl", observer.earlier_weights, by_region)
        reports[:KNOWN] = np.array([before, latest])[..., None]
        trunk.reports[0], trunk.total[0] = reports.reshape(len(reports), -1), total.repeat(lanes)
        by_lane = (
            Scaled(simulation.luck is not None, simulation.luck),
            observer.share,
            observer.dispersion,
        )
        return Tile(scenarios, *(x.of(scenarios).astype(self._dtype) for x in by_lane))
