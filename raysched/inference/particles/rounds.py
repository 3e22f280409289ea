"""Learning the stand-in for the filter's likelihood, in rounds.

A round draws the shared unknowns from the posterior so far, runs the filter at each draw as Ray tasks, and moves
the stand-in a part of the way toward what those runs show. So the prior narrows step by step. The particles
grow in number while their noise matters. Once the posterior has settled, a few more rounds are averaged.
"""

import math
import os
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh
from threadpoolctl import threadpool_limits

from raysched.arrays import Floats, Ints, generator
from raysched.context import Context
from raysched.inference.options import InferenceOptions
from raysched.inference.particles.effort import MOST_ROUNDS, Effort
from raysched.inference.particles.filter import Filter, Filtering, Run
from raysched.inference.particles.proposals import OwnUnknowns, Proposal
from raysched.inference.particles.surrogate import (
    Design,
    Quadratic,
    SharedUnknowns,
    fit_quadratic,
    without_outliers,
)
from raysched.inference.particles.swarm import Rows
from raysched.inference.posterior.joint import JointModel
from raysched.kernel.chance.accuracy import PROBES, StepCheck
from raysched.reuse import reusing_last

AVERAGED = 3  # rounds
_SHARE = 0.6  # of the way, at most, that one round goes
_NARROWING, _FARTHEST = (
    4.0,
    2.5,
)  # in a round: the most that a precision may grow, and the mean move in sds
_SETTLED = (
    0.5  # the move that a round may ask for, in sds for each unknown, besides that of its noise
)
_ROUGH, _FINE = (
    0.2,
    0.05,
)  # the errors of the solver's step, in draws from the prior and from the posterior
_REPEATED = 8  # draws of a round that are run twice, which shows the filter's noise
_RUNS_A_CALL = 4

_loaded = reusing_last(Filter)


@dataclass(frozen=True)
class Progress:
    likelihood: Quadratic
    proposals: list[Proposal]
    steps: int  # a day
    particles: int
    rounds: int = 0
    seconds: float = 0.0  # of work so far, as `effort` counts it
    averaged: int = 0  # rounds, since the posterior settled or the work ran out
    move: float = math.inf  # the last that a round asked for, over what counts as settled


def run_filter(
    filtering: Filtering, proposals: list[Proposal], design: Design, outbreaks: int, seeds: Ints
) -> list[Run]:
    """One task: a run at each point of a design."""
    with threadpool_limits(1):
        return [
            _loaded(filtering).run(values, np.random.default_rng(seed), outbreaks, proposals, point)
            for point, values, seed in zip(design.points, design.values, seeds, strict=True)
        ]


class Rounds:
    def __init__(self, joint: JointModel, options: InferenceOptions, context: Context) -> None:
        self._joint, self._context, self.rows = joint, context, Rows(joint)
        self.shared, self._own = SharedUnknowns(self.rows), OwnUnknowns(self.rows)
        self.effort = Effort(self.rows, self.shared.size, options)
        outputs, last = joint.observations.outputs, joint.observations.last_day
        self._check = StepCheck(joint.dynamics, outputs, joint.layout, joint.doses_given, last)
        self._filtering = Filtering(joint, 0, 0)

    def learn(self) -> Progress:
        if self.effort.is_long:
            self._context.backend.prepare(run_filter, self.effort.runs // _RUNS_A_CALL)
        with self._context.reporter.progress(
            "Learning the likelihood", MOST_ROUNDS
        ) as self._advance:
            return self._context.iterate("rounds", Progress, self._start, self._round)

    def run(
        self, progress: Progress, design: Design, outbreaks: int, rng: np.random.Generator
    ) -> tuple[list[Run], float]:
        """A run at each point, with so many whole outbreaks; and the sd of their log likelihoods' noise."""
        if (self._filtering.steps, self._filtering.particles) != (
            progress.steps,
            progress.particles,
        ):
            self._filtering = Filtering(self._joint, progress.steps, progress.particles)
        count = len(design.points)
        order = np.r_[:count, :_REPEATED]
        seeds = rng.integers(2**63, size=len(order))
        calls = [
            (self._filtering, progress.proposals, design.rows(order[at]), outbreaks, seeds[at])
            for at in np.array_split(np.arange(len(order)), len(order) // _RUNS_A_CALL)
        ]
        # A round is short, so only the progress between rounds is saved.
        unsaved = Context(self._context.backend, self._context.seed)
        runs = [run for some in unsaved.map(run_filter, calls) for run in some]
        terms = without_outliers(np.array([run.terms for run in runs]))
        by_block = [
            np.bincount(self.rows.term_blocks, x) for x in terms[count:] - terms[:_REPEATED]
        ]
        return runs[:count], math.sqrt(np.square(by_block).sum() / (2 * _REPEATED))

    def _start(self) -> Progress:
        flat = Quadratic.flat(self.shared.size)
        design = self.shared.draw(flat, PROBES, generator(self._context.seed, "prior"))
        steps = self._check.fewest_steps(design.values, _ROUGH)
        return Progress(flat, [], steps, self.effort.first_particles(steps))

    def _round(self, progress: Progress) -> Progress | None:
        if progress.averaged > AVERAGED:
            return None
        rng, effort = generator(self._context.seed, "round", progress.rounds), self.effort
        design = self.shared.draw(progress.likelihood, effort.runs, rng)
        runs, noise = self.run(progress, design, 1, rng)
        terms = without_outliers(np.array([run.terms for run in runs]))
        found = fit_quadratic(design.points, terms, self.shared.lasting)
        share, move = _share_of_move(progress.likelihood, found, design.prior)
        move /= _SETTLED + noise / math.sqrt(effort.runs)
        seconds = progress.seconds + effort.runs * effort.seconds(
            progress.steps, progress.particles
        )
        averaged, steps, spread = progress.averaged, progress.steps, terms.sum(axis=1).std()
        if os.environ.get("DBG"):
            t = terms.sum(axis=1)
            print(
                progress.rounds,
                steps,
                progress.particles,
                len(progress.proposals),
                f"ll {np.median(t):.1f} sd {t.std():.1f} res {(t - found(design.points)).std():.1f} noise {noise:.1f} share {share:.3f} move {move:.2f} s {seconds:.0f}",
                flush=True,
            )  # noqa
        is_late = effort.is_spent(progress.rounds, seconds)
        if is_late or (share == _SHARE and move < (2 if averaged else 1)):
            averaged += 1
        else:
            averaged = 0
        if averaged == 1:
            fitted = np.array([run.draws[0, : self._joint.layout.size] for run in runs])
            steps = self._check.fewest_steps(fitted, _FINE)
        positions, sds = (
            np.array(x) for x in zip(*((x.positions, x.sds) for x in runs), strict=True)
        )
        self._advance(1)
        return replace(
            progress,
            likelihood=progress.likelihood.toward(found, min(share, 1.3 / max(averaged, 1))),
            proposals=self._own.proposals(design.points, positions, sds),
            steps=steps,
            particles=effort.next_particles(steps, progress.particles, noise, spread, averaged > 0),
            rounds=progress.rounds + 1,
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
