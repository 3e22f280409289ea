"""Learning the stand-in for the filter's likelihood, in rounds.

A round draws the shared unknowns from the posterior so far, runs the filter at each draw as Ray tasks, and moves
the stand-in a part of the way toward what those runs show. So the prior narrows step by step. The particles
grow in number while their noise matters. Once the posterior has settled, a few more rounds are averaged.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from raysched.arrays import Floats, Ints, generator
from raysched.context import Context
from raysched.inference.options import InferenceOptions
from raysched.inference.particles.copies import Particles
from raysched.inference.particles.effort import MOST_ROUNDS, Effort
from raysched.inference.particles.filter import Filter, Filtering, Run
from raysched.inference.particles.proposals import Proposal, learn_proposals
from raysched.inference.particles.surrogate import (
    Design,
    Quadratic,
    SharedUnknowns,
    fit_quadratic,
    without_outliers,
)
from raysched.inference.particles.swarm import Rows
from raysched.inference.posterior.joint import JointModel
from raysched.kernel.chance.accuracy import PROBES, TOLERANCE, StepCheck
from raysched.reuse import reusing_last

_AVERAGED = 3  # rounds
_SHARE = 0.6  # of the way, at most, that one round goes
_RECENCY = 1.3  # an averaged round goes this much further than in a plain mean, so that the first ones fade
UNSETTLED = 2.0  # a move of so many times what counts as settled shows that the posterior is not
# If noise is this much of the spread of a round's log likelihoods, the particles may grow by this factor.
_NOISE_SHARE, _GROWTH = 0.25, 3
_NEAR = 0.05  # a round that can go less of the way is too far off for more particles to help
_NARROWING = 4.0  # the most that one round may multiply a precision by
_FARTHEST = 2.5  # sds that it may move the mean by, and a little more for each unknown
# The move that a round may ask for, in sds for each unknown, besides that of its noise.
_SETTLED = 0.5
# The errors of the solver's step that are allowed in draws from the prior; and in those from a posterior with
# drift, which takes such errors up.
_ROUGH, _WITH_DRIFT = 0.2, 0.05
_REPEATED = 8  # draws of a round that are run twice, which shows the filter's noise
_RUNS_A_CALL = 4

_loaded = reusing_last(Filter)


@dataclass(frozen=True)
class Progress:
    likelihood: Quadratic
    proposals: list[Proposal]
    steps: int  # a day
    hardness: Floats  # as `effort` defines it
    particles: Particles
    rounds: int = 0
    seconds: float = 0.0  # of work so far, as `effort` counts it
    averaged: int = 0  # rounds, since the posterior settled or the work ran out
    move: float = 0.0  # the last that a round asked for, over what counts as settled


def run_filter(
    filtering: Filtering, proposals: list[Proposal], design: Design, outbreaks: int, seeds: Ints
) -> list[Run]:
    """One task: a run at each point of a design."""
    runs = []
    with threadpool_limits(1):
        for point, values, seed in zip(design.points, design.values, seeds, strict=True):
            here, rng = [each.at(point) for each in proposals], np.random.default_rng(seed)
            runs.append(_loaded(filtering).run(values, rng, outbreaks, here))
    return runs


class Rounds:
    def __init__(self, joint: JointModel, options: InferenceOptions, context: Context) -> None:
        self._joint, self._context, self.rows = joint, context, Rows(joint)
        self.shared = SharedUnknowns(self.rows)
        self.effort = Effort(self.rows, self.shared.size, options)
        outputs, last = joint.observations.outputs, joint.observations.last_day
        self._check = StepCheck(joint.dynamics, outputs, joint.layout, joint.doses_given, last)

    def learn(self) -> Progress:
        if self.effort.is_long:
            self._context.backend.prepare(run_filter, self.effort.runs // _RUNS_A_CALL)
        with self._context.reporter.progress("Learning the likelihood", MOST_ROUNDS) as advance:
            self._advance = advance
            return self._context.iterate("rounds", Progress, self._start, self._round)

    def run(
        self, progress: Progress, design: Design, outbreaks: int, rng: np.random.Generator
    ) -> tuple[list[Run], Floats]:
        """A run at each point, with so many whole outbreaks; and the variance of each block's log likelihood."""
        filtering = Filtering(self.rows, progress.steps, progress.particles)
        count = len(design.points)
        order = np.r_[:count, :_REPEATED]
        seeds = rng.integers(2**63, size=len(order))
        calls = [
            (filtering, progress.proposals, design.rows(order[at]), outbreaks, seeds[at])
            for at in np.array_split(np.arange(len(order)), len(order) // _RUNS_A_CALL)
        ]
        # A round is short, so only the progress between rounds is saved.
        unsaved = Context(self._context.backend, self._context.seed)
        runs = [run for some in unsaved.map(run_filter, calls) for run in some]
        terms = without_outliers(np.array([run.terms for run in runs]))
        gaps = [np.bincount(self.rows.term_blocks, x) for x in terms[count:] - terms[:_REPEATED]]
        return runs[:count], np.square(gaps).mean(axis=0) / 2

    def _start(self) -> Progress:
        flat, hardness = Quadratic.flat(self.shared.size), self.effort.first_hardness
        design = self.shared.draw(flat, PROBES, generator(self._context.seed, "prior"))
        steps = self._check.fewest_steps(design.values, _ROUGH)
        return Progress(
            flat, [], steps, hardness, self.effort.particles(steps, hardness, 0, 0, False)
        )

    def _round(self, before: Progress) -> Progress | None:
        if before.averaged > _AVERAGED:
            return None
        rng, effort = generator(self._context.seed, "round", before.rounds), self.effort
        design = self.shared.draw(before.likelihood, effort.runs, rng)
        runs, variances = self.run(before, design, 1, rng)
        terms = without_outliers(np.array([run.terms for run in runs]))
        noise = math.sqrt(variances.sum())
        found = fit_quadratic(design.points, terms, self.shared.lasting)
        share, move = _share_of_move(before.likelihood, found, design.prior)
        move /= _SETTLED + noise / math.sqrt(effort.runs)

        steps, particles = before.steps, effort.mean(before.particles)
        seconds = before.seconds + effort.runs * effort.seconds(steps, particles)
        is_settled = share == _SHARE and move < (UNSETTLED if before.averaged else 1)
        is_last = is_settled or effort.is_spent(before.rounds, seconds)
        averaged = before.averaged + 1 if is_last else 0
        if averaged == 1:
            fitted = np.array([run.draws[0, : self._joint.layout.size] for run in runs])
            tolerance = _WITH_DRIFT if self._joint.dynamics.paths else TOLERANCE
            steps = self._check.fewest_steps(fitted, tolerance)
        hardness, most = before.hardness, particles
        if is_last or share > _NEAR:
            hardness = (hardness + variances * before.particles.by_block) / 2
            is_drowned = noise > _NOISE_SHARE * terms.sum(axis=1).std()
            most *= _GROWTH if is_last or is_drowned else 1
        positions, sds = np.array([x.positions for x in runs]), np.array([x.sds for x in runs])
        self._advance(1)
        return Progress(
            likelihood=before.likelihood.toward(found, min(share, _RECENCY / max(averaged, 1))),
            proposals=learn_proposals(self.rows, design.points, positions, sds),
            steps=steps,
            hardness=hardness,
            particles=effort.particles(steps, hardness, particles // 2, most, is_last),
            rounds=before.rounds + 1,
            seconds=seconds,
            averaged=averaged,
            move=move,
        )


def _share_of_move(present: Quadratic, found: Quadratic, prior: Floats) -> tuple[float, float]:
    """How far to go toward what a round found; and that move of the mean, in sds for each unknown, were it
    to go on the whole way."""
    if not len(prior):
        return _SHARE, 0.0
    precision, share = prior + present.curvature, _SHARE
    mean = np.linalg.solve(precision, present.slope)
    while True:
        blend = present.toward(found, share)
        move = np.linalg.solve(prior + blend.curvature, blend.slope) - mean
        length = math.sqrt(move @ precision @ move)
        narrowing = eigh(prior + blend.curvature, precision, eigvals_only=True)[-1]
        if narrowing <= _NARROWING and length <= _FARTHEST + 0.3 * math.sqrt(len(prior)):
            return share, length / share / math.sqrt(len(prior))
        share *= 0.7
