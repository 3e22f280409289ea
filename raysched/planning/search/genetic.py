"""pymoo's genetic algorithm, with simulated binary crossover and polynomial mutation.

The state is arrays alone, and each generation has its own seed, so a resumed search is the same search.
"""

import time
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context
from raysched.phrases import counted
from raysched.planning.options import OptimizerOptions
from raysched.planning.scorer import Scorer
from raysched.planning.search.decisions import Decisions
from raysched.progress import Advance, Note

_PATIENCE, _STALLED = 10, 0.005  # a search has stalled when so many generations gain less than this
_LONG = 30  # seconds


class _Scored(NamedTuple):
    genes: Floats  # (individuals, genes)
    values: Floats
    violations: Floats


@dataclass(frozen=True)
class _Population:
    """Ranked by violation, and then by value."""

    genes: Floats
    values: Floats
    violations: Floats
    history: list[float]  # the best value of each generation


def evolve(
    scorer: Scorer,
    decisions: Decisions,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
    until_stalled: bool = False,
) -> tuple[Floats, Floats]:
    """The last population's plans, best first, and each generation's best objective."""
    low, high = decisions.gene_bounds

    def plans_of(genes: Floats) -> Floats:
        return decisions.from_genes(genes.reshape(-1, *low.shape))

    def assess(genes: Floats, done: Advance) -> _Scored:
        plans = plans_of(genes) if options.literal else decisions.repair(plans_of(genes))
        violations = decisions.violation(plans) if options.literal else np.zeros(len(plans))
        values = scorer.score(plans, lambda scenarios: done(scenarios / scorer.futures.count))
        return _Scored(decisions.genes(plans).reshape(len(plans), -1), values, violations)

    def start() -> _Population:
        rng = generator(context.seed, context.prefix)
        genes = rng.uniform(low, high, (options.population, *low.shape))
        if not options.literal:
            genes[: len(starts)] = decisions.genes(starts)[: len(genes)]
        solves = scorer.futures.count * options.population * options.generations
        timer = _Timer(options.generations, solves, context.reporter.note, advance)
        return _ranked(assess(genes, advance if until_stalled else timer), [])

    def step(parents: _Population) -> _Population | None:
        history = parents.history
        if len(history) >= options.generations or (until_stalled and _has_stalled(history)):
            return None
        seed = int(generator(context.seed, context.prefix, len(history)).integers(2**31))
        generation = _Generation(parents, low.ravel(), high.ravel(), options, seed)
        if (children := generation.ask()) is None:  # no plan is left that differs from these
            return None
        return _ranked(generation.tell(assess(children, advance)), history)

    with context.reporter.progress(title, options.generations) as advance:
        last = context.iterate("genetic", _Population, start, step)
    return decisions.repair(plans_of(last.genes)), np.array(last.history)


def _has_stalled(history: list[float]) -> bool:
    if len(history) <= _PATIENCE:
        return False
    return history[-1 - _PATIENCE] - history[-1] < _STALLED * abs(history[-1])


def _ranked(scored: _Scored, history: list[float]) -> _Population:
    order = np.lexsort((scored.values, scored.violations))
    genes, values, violations = (each[order] for each in scored)
    return _Population(genes, values, violations, [*history, float(values[0])])


class _Timer:
    """An `Advance` for the first generation, which says early how long a long search will take."""

    def __init__(self, generations: int, solves: int, note: Note, advance: Advance) -> None:
        self._generations, self._solves = generations, solves
        self._note, self._advance = note, advance
        self._began: float | None = None
        self._done, self._has_told = 0.0, False

    def __call__(self, share: float) -> None:
        self._advance(share)
        if self._began is None:  # the first answer includes starting the workers
            self._began = time.monotonic()
            return
        self._done += share
        elapsed = time.monotonic() - self._began
        seconds = elapsed / self._done * self._generations
        if not self._has_told and (elapsed > 3 or self._done > 0.6) and seconds > _LONG:
            length = (
                f"{seconds / 3600:.1f} hours"
                if seconds > 5400
                else counted(round(seconds / 60), "minute")
            )
            self._note(
                f"This search is {self._solves:,} solves; its expected time is about {length}."
            )
            self._has_told = True


class _Generation:
    """One round of pymoo's ask and tell, from a population that has been scored."""

    def __init__(
        self, parents: _Population, low: Floats, high: Floats, options: OptimizerOptions, seed: int
    ) -> None:
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        self.problem = Problem(n_var=len(low), n_obj=1, n_ieq_constr=1, xl=low, xu=high)
        self.algorithm = GA(
            pop_size=options.population,
            sampling=parents.genes,
            crossover=SBX(prob=0.9, eta=10),
            mutation=PM(prob=options.mutation, prob_var=options.gene_mutation, eta=10),
            eliminate_duplicates=False,
        )
        self.algorithm.setup(self.problem, seed=seed, termination=NoTermination())
        self.asked = self.algorithm.ask()
        self.tell(_Scored(parents.genes, parents.values, parents.violations))

    def ask(self) -> Floats | None:
        from pymoo.core.duplicate import DefaultDuplicateElimination

        self.algorithm.mating.eliminate_duplicates = DefaultDuplicateElimination()
        self.algorithm.mating.n_max_iterations = 5
        with np.errstate(all="ignore"):  # a locked gene has no range to divide by
            self.asked = self.algorithm.ask()
        return None if self.asked is None else self.asked.get("X")

    def tell(self, children: _Scored) -> _Scored:
        """The survivors among parents and children."""
        from pymoo.problems.static import StaticProblem

        self.asked.set("X", children.genes)
        known = StaticProblem(
            self.problem, F=children.values[:, None], G=children.violations[:, None]
        )
        self.algorithm.evaluator.eval(known, self.asked)
        self.algorithm.tell(infills=self.asked)
        genes, values, violations = self.algorithm.pop.get("X", "F", "G")
        return _Scored(genes, values[:, 0], violations[:, 0])
