"""One run of the block particle filter: the likelihood of some shared values, and whole outbreaks that fit the data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from raysched.arrays import Floats, Ints
from raysched.inference.particles import steps
from raysched.inference.particles.copies import Particles, Slabs
from raysched.inference.particles.proposals import Normal, OwnUnknowns
from raysched.inference.particles.swarm import SHARED, Rows
from raysched.kernel.binding import bind
from raysched.kernel.native.rows import padded, zeros
from raysched.kernel.program import Kernel, load_kernel, tile_lanes
from raysched.kernel.solver.outcomes import build_scratch
from raysched.kernel.solver.trajectory import controls_at, epochs_at, step_times
from raysched.model.chance import STRATUM, draw_luck
from raysched.model.dynamics import OWN_LUCK

_CHECKED = 2  # outbreaks of a run, whose reports are compared with the data


@dataclass(frozen=True)
class Filtering:
    """A filter, as plain data that can be sent to a worker."""

    rows: Rows
    steps: int  # a day
    particles: Particles


class Run(NamedTuple):
    terms: Floats  # of the log likelihood: one for each block at each time at which it is observed
    positions: Floats  # of one draw of the blocks' own unknowns
    sds: Floats  # of their priors
    draws: Floats  # (outbreaks, the unknowns and what is carried)
    amounts: Floats  # (some of those outbreaks, observations), before the reporting factors
    is_lost: Floats  # 1 for each observation that no particle explains


class Filter:
    """A `Filtering`, loaded."""

    def __init__(self, filtering: Filtering) -> None:
        rows = self._rows = filtering.rows
        slabs = self._slabs = Slabs(rows, filtering.particles)
        self._own, dtype = OwnUnknowns(rows, slabs), np.dtype(rows.program.precision)
        factors = list(map(slabs.factor, rows.strata.factors()))
        kernel = load_kernel(rows.program, factors, tile_lanes(dtype, unrolled=False))
        times, self._ends = step_times(rows.marks, filtering.steps)
        scratch = build_scratch(kernel, rows.program.controls, np.zeros(1))
        self._solver = kernel, scratch, _course(rows, slabs, kernel, times)
        self._reports = rows.reports._replace(rows=slabs.first[rows.reports.rows])
        self._inherited = _inherited(rows, slabs)
        self._swarm = zeros((slabs.first[-1], slabs.lanes), dtype)
        self._log_weights = zeros([slabs.starts[-1]])
        places = np.concatenate([np.arange(x, dtype=np.int32) for x in np.diff(slabs.starts)])
        self._parents = np.tile(places, (len(rows.marks), 1))

    def run(
        self,
        values: Floats,
        rng: np.random.Generator,
        outbreaks: int = 1,
        proposals: Sequence[Normal] = (),
    ) -> Run:
        """Filter with the shared `values`, in the joint model's layout, and draw so many whole `outbreaks`."""
        rows, slabs, swarm = self._rows, self._slabs, self._swarm
        shared = np.flatnonzero(rows.block_by_row[: len(values)] == SHARED)
        swarm[slabs.first[shared]] = values[shared, None]
        swarm[slabs.first[rows.layout.columns(OWN_LUCK.name)]] = draw_luck(slabs.lanes, rng)
        with np.errstate(all="ignore"):
            drawn = self._own.draw(swarm, proposals, rng)
        terms, states, best = self._go_through(values, rng)
        chosen, last_terms = self._choose(drawn.log_weights, outbreaks, rng)
        ancestry = self._ancestry(chosen, np.arange(rows.blocks))
        return Run(
            np.concatenate([*terms, last_terms]),
            self._own.positions_of(drawn, ancestry[0, :, 0]),
            drawn.sds,
            *self._outbreaks(values, ancestry, states),
            1.0 * (best <= rows.reports.floor),
        )

    def _go_through(
        self, values: Floats, rng: np.random.Generator
    ) -> tuple[list[Floats], dict[int, Floats], Floats]:
        """The terms at each mark, the states at some marks, and each observation's best log density."""
        rows, first, swarm = self._rows, self._slabs.first, self._swarm
        observations, weights = rows.joint.observations, (self._slabs.starts, self._log_weights)
        factors = observations.reporting(rows.layout, values[None])[0]
        dispersions = observations.dispersion_of_each(rows.layout, values)
        best, terms, states = np.empty(len(factors)), list[Floats](), dict[int, Floats]()
        for mark, (due, blocks) in enumerate(rows.by_mark):
            self._own.drift(swarm, mark, values, rng)
            at = first[rows.state_row], first[rows.first_output + mark * rows.outputs]
            interval = self._ends[mark - 1] if mark else -1, self._ends[mark]
            steps.propagate(*self._solver, swarm, *at, *interval)
            if rows.marks[mark] in rows.kept_states:
                states[mark] = swarm[first[rows.state_row] : first[rows.first_output]].flatten()
            if len(due):
                terms.append(np.empty(len(blocks)))
                steps.weigh(self._reports, due, factors, dispersions, swarm, *weights, best)
                arguments = blocks, mark, rng.random((len(blocks), 2)), swarm, *weights
                steps.resample(self._inherited, *arguments, self._parents[mark], terms[-1])
        return terms, states, best

    def _choose(
        self, corrections: dict[int, Floats], count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The places (blocks, count) of some final particles, and each block's last term of the likelihood.

        The `corrections` are log weights of the first particles, in the blocks that had a proposal.
        """
        lanes, sizes = self._slabs.lanes, np.diff(self._slabs.starts)
        copies = rng.integers(sizes[:, None] // lanes, size=(len(sizes), count))
        chosen = copies * lanes + np.resize(rng.permutation(lanes), count)
        terms = np.zeros(len(sizes))
        for block, of_first in corrections.items():
            first = self._ancestry(np.arange(sizes[block])[None], np.array([block]))[0, 0]
            log_weights = np.nan_to_num(of_first[first], nan=-np.inf).clip(-700)
            total = logsumexp(log_weights)
            chosen[block] = rng.choice(sizes[block], count, p=np.exp(log_weights - total))
            terms[block] = total - np.log(sizes[block])
        return chosen, terms

    def _ancestry(self, chosen: Ints, blocks: Ints) -> Ints:
        """The places (marks + 1, blocks, chosen) of some particles' ancestors, before each mark's resampling."""
        found, starts = [chosen], self._slabs.starts[blocks, None]
        for parents in self._parents[::-1]:
            found.append(parents[starts + found[-1]])
        return np.array(found[::-1])

    def _outbreaks(
        self, values: Floats, ancestry: Ints, states: dict[int, Floats]
    ) -> tuple[Floats, Floats]:
        """The `draws` and the `amounts` of a run."""
        rows, series = self._rows, self._rows.joint.observations.series
        count, strata = ancestry.shape[-1], len(rows.strata)
        offsets = self._slabs.first[:, None] * self._slabs.lanes

        def traced(wanted: Ints, count: int = count) -> Floats:
            places = ancestry[rows.lifetimes[1][wanted], rows.block_by_row[wanted], :count]
            return self._swarm.ravel()[offsets[wanted] + places].astype(float)

        unknowns, own = np.tile(values[:, None], count), rows.layout.columns_of(rows.own)
        unknowns[own] = traced(own)
        on_days = []
        for (mark, state), names in zip(states.items(), rows.kept_states.values(), strict=True):
            kept = np.array(list(map(rows.program.states.index, names)), int)
            at = offsets[rows.state_row + kept[:, None] * strata + np.arange(strata)]
            on_days.append(state[at - offsets[rows.state_row] + ancestry[mark, rows.block_of]])
        outputs = np.arange(rows.first_output, rows.count).reshape(-1, len(series), strata)
        recent = traced(outputs[np.searchsorted(rows.marks, rows.recent_times)])
        # A forecast's integrals begin again from 0.
        recent -= recent[-1] * np.array([each.output.integrated for each in series])[:, None, None]
        draws = np.vstack([x.reshape(-1, count) for x in (unknowns, *on_days, recent)])
        return draws.T, (rows.operator @ traced(outputs.ravel(), _CHECKED)).T


def _course(rows: Rows, slabs: Slabs, kernel: Kernel, times: Floats) -> steps.Course:
    joint, program, dtype = rows.joint, rows.program, kernel.p.dtype
    inputs = slabs.inputs(bind(joint.dynamics, program.parameters, rows.layout, joint.doses_given))
    numbers = inputs.piece[0, program.parameters.index(STRATUM.name)]
    inputs.known[numbers] = np.arange(kernel.strata)  # so that each copy has luck of its own
    controls = zeros((len(times), program.controls, padded(kernel.strata, dtype)), dtype)
    controls[..., : kernel.strata] = controls_at(joint.controls, 0, times)[..., slabs.stratum]
    tile = [
        zeros((x, kernel.n), dtype) for x in (len(program.states), program.forcing, program.outputs)
    ]
    return steps.Course(inputs, times, epochs_at(inputs, times), controls, *tile)


def _inherited(rows: Rows, slabs: Slabs) -> steps.Inherited:
    (since, until), blocks = rows.lifetimes, rows.block_by_row
    passed = np.flatnonzero((blocks != SHARED) & (since < until))
    passed = passed[np.argsort(blocks[passed], kind="stable")]
    starts = np.searchsorted(blocks[passed], np.arange(rows.blocks + 1))
    return steps.Inherited(starts, slabs.first[passed], since[passed], until[passed])
