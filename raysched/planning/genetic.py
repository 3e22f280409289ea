"""pymoo's genetic algorithm, by ask and tell."""

import time
from typing import Any

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context, State
from raysched.planning.limits import Limits
from raysched.planning.options import OptimizerOptions
from raysched.planning.projection import repair
from raysched.planning.scorer import Scorer

_PATIENCE, _STALLED = 10, 0.005  # exploring ends when this many generations gain less than this
_LONG = 30  # seconds


def evolve(
    scorer: Scorer,
    limits: Limits,
    starts: Floats,
    options: OptimizerOptions,
    title: str,
    context: Context,
) -> tuple[Floats, Floats]:
    """The last population, best first, and each generation's best objective.

    The state is arrays alone, and each generation has its own seed, so a resumed search is the
    same search.
    """
    low, high, _ = limits.by_period

    def plans_of(genes: Floats) -> Floats:
        return limits.expand(genes.reshape(-1, *low.shape))

    def assess(genes: Floats, advance: Any = lambda _: None) -> tuple[Floats, Floats, Floats]:
        plans = plans_of(genes) if options.literal else repair(limits, plans_of(genes))
        excess = limits.excess(plans) if options.literal else np.zeros(len(plans))
        return limits.compress(plans).reshape(len(plans), -1), scorer.score(plans, advance), excess

    def start() -> State:
        genes = generator(context.seed, context.prefix).uniform(
            low, high, (options.population, *low.shape)
        )
        if not options.literal:
            genes[: len(starts)] = limits.compress(starts)[: len(genes)]
        return _survivors(*assess(genes, _forecast(scorer, options, advance, context)), [])

    def step(state: State) -> State | None:
        history = list(state["history"])
        stalled = len(history) > _PATIENCE and history[-1] > history[
            -1 - _PATIENCE
        ] - _STALLED * abs(history[-1])
        if len(history) >= options.generations or (stalled and options.method == "hybrid"):
            return None
        seed = int(generator(context.seed, context.prefix, len(history)).integers(2**31))
        algorithm = _Generation(state, low.ravel(), high.ravel(), options, seed)
        if (children := algorithm.ask()) is None:  # no plan is left that differs from these
            return None
        assessed = assess(children, lambda count: advance(count / scorer.scenarios.count))
        return _survivors(*algorithm.tell(*assessed), history)

    with context.audience.progress(title, options.generations) as advance:
        state = context.iterate("genetic", start, step)
    return repair(limits, plans_of(state["genes"])), np.array(state["history"])


def _survivors(genes: Floats, values: Floats, excess: Floats, history: list[float]) -> State:
    order = np.lexsort((values, excess))
    best = float(values[order[0]])
    return {
        "genes": genes[order],
        "values": values[order],
        "excess": excess[order],
        "history": [*history, best],
    }


def _forecast(scorer: Scorer, options: OptimizerOptions, advance: Any, context: Context) -> Any:
    """Follows the first generation, and says early how long a long search will take."""
    began, done, told = 0.0, 0.0, options.method != "ga"

    def follow(count: float) -> None:
        nonlocal began, done, told
        advance(count / scorer.scenarios.count)
        if not began:  # the first answer includes starting the workers
            began = time.monotonic()
            return
        done += count / scorer.scenarios.count
        elapsed = time.monotonic() - began
        if (
            not told
            and (elapsed > 3 or done > 0.6)
            and (seconds := elapsed / done * options.generations) > _LONG
        ):
            solves = scorer.scenarios.count * options.population * options.generations
            length = (
                f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
            )
            context.audience.note(
                f"This search is {solves:,} solves; its expected time is about {length}."
            )
            told = True

    return follow


class _Generation:
    """One round of ask and tell, from a population that has been scored."""

    def __init__(
        self, state: State, low: Floats, high: Floats, options: OptimizerOptions, seed: int
    ) -> None:
        from pymoo.algorithms.soo.nonconvex.ga import GA
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination
        from pymoo.operators.crossover.sbx import SBX
        from pymoo.operators.mutation.pm import PM

        self.problem = Problem(n_var=len(low), n_obj=1, n_ieq_constr=1, xl=low, xu=high)
        self.algorithm = GA(
            pop_size=options.population,
            sampling=state["genes"],
            crossover=SBX(prob=0.9, eta=10),
            mutation=PM(prob=options.mutation, prob_var=options.gene_mutation, eta=10),
            eliminate_duplicates=False,
        )
        self.algorithm.setup(self.problem, seed=seed, termination=NoTermination())
        self.asked = self.algorithm.ask()
        self.tell(state["genes"], state["values"], state["excess"])

    def ask(self) -> Floats | None:
        from pymoo.core.duplicate import DefaultDuplicateElimination

        self.algorithm.mating.eliminate_duplicates = DefaultDuplicateElimination()
        self.algorithm.mating.n_max_iterations = 5
        with np.errstate(all="ignore"):  # a locked gene has no range to divide by
            self.asked = self.algorithm.ask()
        return None if self.asked is None else self.asked.get("X")

    def tell(self, genes: Floats, values: Floats, excess: Floats) -> tuple[Floats, Floats, Floats]:
        from pymoo.problems.static import StaticProblem

        self.asked.set("X", genes)
        scored = StaticProblem(self.problem, F=values[:, None], G=excess[:, None])
        self.algorithm.evaluator.eval(scored, self.asked)
        self.algorithm.tell(infills=self.asked)
        genes, values, excess = self.algorithm.pop.get("X", "F", "G")
        return genes, values[:, 0], excess[:, 0]
