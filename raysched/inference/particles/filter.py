"""One run of the block particle filter: the likelihood of some shared values, and whole outbreaks that fit the data."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from raysched.arrays import Floats, Ints
from raysched.inference.particles import steps
from raysched.inference.particles.proposals import OwnUnknowns, Proposal
from raysched.inference.particles.swarm import Rows
from raysched.inference.posterior.joint import JointModel
from raysched.kernel.binding import bind
from raysched.kernel.chance.accuracy import precision_for
from raysched.kernel.native.rows import padded, zeros
from raysched.kernel.program import load_kernel, tile_lanes
from raysched.kernel.solver.outcomes import build_scratch
from raysched.kernel.solver.trajectory import controls_at, epochs_at, step_times
from raysched.model.chance import draw_luck
from raysched.model.dynamics import OWN_LUCK

TILE = tile_lanes(np.dtype("float32"), unrolled=False)


@dataclass(frozen=True)
class Filtering:
    """A filter, as plain data that can be sent to a worker."""

    joint: JointModel
    steps: int  # a day
    particles: int


class Run(NamedTuple):
    terms: Floats  # of the log likelihood: one for each block at each time at which it is observed
    positions: Floats  # of one draw of the blocks' own unknowns
    sds: Floats  # of their priors
    draws: Floats  # (outbreaks, the unknowns and what is carried)
    amounts: Floats  # (up to 2 of those outbreaks, observations), before the reporting factors
    is_lost: Floats  # 1 for each observation that no particle explains


class Filter:
    """A `Filtering`, loaded."""

    def __init__(self, filtering: Filtering) -> None:
        joint = self._joint = filtering.joint
        rows = self.rows = Rows(joint)
        self.own = OwnUnknowns(rows)
        program = joint.program_in(precision_for(joint.dynamics))
        dtype, strata = np.dtype(program.precision), len(rows.strata)
        kernel = self._kernel = load_kernel(
            program, rows.strata.factors(), tile_lanes(dtype, False)
        )
        self._scratch = build_scratch(kernel, program.controls, np.zeros(1))
        inputs = bind(joint.dynamics, program.parameters, rows.layout, joint.doses_given).writable()
        times, self._ends = step_times(rows.marks, filtering.steps)
        controls = zeros((len(times), program.controls, padded(strata, dtype)), dtype)
        controls[..., :strata] = controls_at(joint.controls, 0, times)
        tile = [
            zeros((x, kernel.n), dtype)
            for x in (len(program.states), program.forcing, program.outputs)
        ]
        self._course = steps.Course(inputs, times, epochs_at(inputs, times), controls, *tile)
        # With an odd number of tiles, the rows do not all compete for one set of the CPU's cache.
        count = (-(-filtering.particles // TILE) | 1) * TILE
        self._swarm = zeros((rows.count, count), dtype)
        self._log_weights = zeros((rows.blocks, count))
        self._parents = np.tile(np.arange(count, dtype=np.int32), (len(rows.marks), rows.blocks, 1))
        self._paths = [
            (x, rows.drawn_at(rows.own[x.name])) for x in joint.dynamics.paths if x.name in rows.own
        ]
        self._states = np.array([program.states.index(name) for name in rows.states])

    def run(
        self,
        values: Floats,
        rng: np.random.Generator,
        outbreaks: int = 0,
        proposals: list[Proposal] = [],  # noqa: B006
        point: Floats = np.zeros(0),  # noqa: B008
    ) -> Run:
        """Filter with the shared `values`, in the joint model's layout, and draw so many whole `outbreaks`.

        `point` is the one that the `proposals` depend on.
        """
        rows, swarm, observations = self.rows, self._swarm, self._joint.observations
        swarm[: len(values)] = values[:, None]
        swarm[rows.layout.columns(OWN_LUCK.name)] = draw_luck(swarm.shape[1], rng)
        with np.errstate(all="ignore"):
            positions, sds, corrections = self.own.draw(swarm, proposals, point, rng)
        factors = observations.reporting(rows.layout, values[None])[0]
        dispersions = observations.dispersion_of_each(rows.layout, values)
        best, terms, states = np.empty(len(factors)), [], {}
        for mark, (due, blocks) in enumerate(rows.by_mark):
            self._drift(mark, values, rng)
            interval = self._ends[mark - 1] if mark else -1, self._ends[mark]
            outputs = rows.first_output + mark * rows.outputs
            steps.propagate(
                self._kernel, self._scratch, self._course, swarm, rows.state_row, outputs, *interval
            )
            if rows.marks[mark] in rows.state_days:
                states[mark] = swarm[rows.state_row : rows.first_output].copy()
            if len(due):
                terms.append(np.empty(len(blocks)))
                steps.weigh(rows.reports, due, factors, dispersions, swarm, self._log_weights, best)
                weights = rng.random(len(blocks)), self._log_weights
                steps.resample(
                    rows.inherited, blocks, mark, *weights, swarm, self._parents[mark], terms[-1]
                )
        chosen, last_terms = self._choose(proposals, corrections, max(outbreaks, 1), rng)
        ancestry = self._ancestry(chosen, slice(None))
        first = positions[np.arange(len(positions)), ancestry[0, self.own.block_of, 0]]
        draws, amounts = (
            self._outbreaks(values, ancestry, states) if outbreaks else (np.zeros(0),) * 2
        )
        return Run(
            np.concatenate([*terms, last_terms]),
            first,
            sds,
            draws,
            amounts,
            1.0 * (best <= rows.reports.floor),
        )

    def _drift(self, mark: int, values: Floats, rng: np.random.Generator) -> None:
        """Draw the blocks' own paths for the periods that begin on the way to a mark."""
        layout, swarm = self.rows.layout, self._swarm
        for path, drawn_at in self._paths:
            for period in np.flatnonzero(drawn_at == mark):
                by_period = layout.columns(path.name).reshape(len(drawn_at), -1)
                size, persistence = (
                    float(values[layout.columns(x)[0]]) for x in (path.size, path.persistence)
                )
                moves = size * rng.standard_normal(
                    (by_period.shape[1], swarm.shape[1]), swarm.dtype
                )
                swarm[by_period[period]] = (
                    persistence * swarm[by_period[period - 1]] + moves
                    if period
                    else moves / np.sqrt(1 - persistence**2)
                )

    def _choose(
        self, proposals: list[Proposal], corrections: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Ints, Floats]:
        """The places (blocks, count) of some final particles, and each block's last term of the likelihood."""
        blocks, particles = self._log_weights.shape
        chosen, terms = (
            np.tile(np.resize(rng.permutation(particles), count), (blocks, 1)),
            np.zeros(blocks),
        )
        if proposals:
            own = np.array([each.block for each in proposals])
            first = self._ancestry(np.tile(np.arange(particles), (len(own), 1)), own)[0]
            log_weights = np.nan_to_num(np.take_along_axis(corrections, first, 1), nan=-700).clip(
                -700
            )
            terms[own] = logsumexp(log_weights, axis=1) - np.log(particles)
            for block, weights in zip(own, np.exp(log_weights), strict=True):
                chosen[block] = rng.choice(particles, count, p=weights / weights.sum())
        return chosen, terms

    def _ancestry(self, chosen: Ints, blocks: Ints | slice) -> Ints:
        """The places (marks + 1, blocks, chosen) of some particles' ancestors, before each mark's resampling."""
        found, index = [chosen], np.arange(self.rows.blocks)[blocks, None]
        for parents in self._parents[::-1]:
            found.append(parents[index, found[-1]])
        return np.array(found[::-1])

    def _outbreaks(
        self, values: Floats, ancestry: Ints, states: dict[int, Floats]
    ) -> tuple[Floats, Floats]:
        rows, series = self.rows, self._joint.observations.series
        count, strata = ancestry.shape[-1], len(rows.strata)

        def traced(wanted: Ints, count: int = count) -> Floats:
            places = ancestry[rows.inherited.until[wanted], rows.block_by_row[wanted], :count]
            return self._swarm[wanted[..., None], places].astype(float)

        unknowns, own = np.tile(values[:, None], count), rows.layout.columns_of(rows.own)
        unknowns[own] = traced(own)
        state_rows = self._states[:, None, None] * strata + np.arange(strata)[:, None]
        on_days = [x[state_rows, ancestry[mark, rows.block_of]] for mark, x in states.items()]
        outputs = rows.first_output + np.arange(len(rows.marks) * rows.outputs).reshape(
            -1, len(series), strata
        )
        recent = traced(outputs[np.searchsorted(rows.marks, rows.recent_times)])
        # A forecast's integrals begin again from 0.
        recent -= recent[-1] * np.array([each.output.integrated for each in series])[:, None, None]
        draws = np.vstack([x.reshape(-1, count) for x in (unknowns, *on_days, recent)])
        return draws.T, (rows.operator @ traced(outputs.ravel(), 2)).T
