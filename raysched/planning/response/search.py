"""The search for the best threshold, the best fixed schedule and the best rule.

The genetic algorithm fits the luck of its few futures. So its last policies race on more and more others.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Floats, Ints, generator
from raysched.context import Context
from raysched.kernel.response.rulebook import FEATURES, NAMES
from raysched.planning.compare.differences import paired_differences
from raysched.planning.options import OptimizerOptions
from raysched.planning.response.contest import Contest, ranked
from raysched.planning.response.features import features_of
from raysched.planning.scorer import Scorer
from raysched.planning.search.genetic import evolve
from raysched.scenarios.futures import Futures

THRESHOLD, ATTACK_RATE, FIXED, NO_RESERVE, ADAPTIVE = (
    "threshold", "attack_rate", "fixed", "no_reserve", "adaptive",
)  # fmt: skip
_THRESHOLDS = (
    0,
    0.1,
    0.3,
    0.5,
    1,
    2,
    3,
    5,
    7,
    10,
    15,
    20,
    30,
    50,
    100,
    200,
    500,
    1000,
)  # in 100,000
# For up to so many strata × steps in a future: the futures to search on, the population and the generations.
_EFFORTS = {
    2000: (512, 64, 36),
    20_000: (512, 40, 12),
    100_000: (256, 40, 12),
    math.inf: (128, 40, 12),
}
_MUTATION, _GENES_MUTATED = (
    0.9,
    3.5,
)  # counts are whole, so small changes to a rule often change no order
_FOR_FEATURES = 512  # futures
_LISTED = 32  # regions, among which the order of a fixed schedule is searched
_ALTERNATIVES = 24  # to a rule's first orders
_ALWAYS = 1000.0  # added to a rule's constant, this has it order all that it can


@dataclass(frozen=True)
class Rules:
    """The policies that a search found, by name, and the features that they use."""

    policies: dict[str, Floats]
    features: Floats
    threshold: float  # the best, in 100,000
    futures: int  # that the genetic algorithm saw
    history: dict[str, Floats]  # the best objective of each of its generations, by policy


@dataclass(frozen=True)
class _Weights:
    """The `Decisions` that differ from one policy only in some `entries`, which are the genes."""

    policy: Floats
    entries: Ints
    gene_bounds: tuple[Floats, Floats]
    convex = None

    def genes(self, decisions: Floats) -> Floats:
        return decisions[..., self.entries]

    def from_genes(self, genes: Floats) -> Floats:
        policies = np.tile(self.policy, (len(genes), 1))
        policies[:, self.entries] = genes
        return policies

    def repair(self, decisions: Floats) -> Floats:
        return self.from_genes(np.clip(self.genes(decisions), *self.gene_bounds))

    def violation(self, decisions: Floats) -> Floats:
        return np.zeros(len(decisions))  # a rule orders only what the limits allow

    def rounded(self, scorer: Scorer, decision: Floats, literal: bool) -> Floats:
        return decision


def search_rules(
    contest: Contest, futures: Futures, options: OptimizerOptions, context: Context
) -> Rules:
    problem, rng = contest.problem, generator(context.seed, "rules")
    work = len(problem.dynamics.strata) * (problem.days - contest.first_day) * contest.solver.steps
    affordable, population, generations = next(x for most, x in _EFFORTS.items() if work <= most)
    count = {"auto": affordable, "all": futures.count}.get(str(options.scenarios)) or int(
        options.scenarios
    )
    with context.reporter.progress("The outbreak without campaigns", 1):
        contest = replace(
            contest, features=features_of(contest, futures.resample(_FOR_FEATURES, rng))
        )
    scorers = [
        contest.scorer(context.backend.pool, futures.sample(count * x, rng)) for x in (1, 4, 4, 16)
    ]
    defaults = {"population": population, "generations": generations, "mutation": _MUTATION}
    sizes = {name: x for name, x in defaults.items() if name not in options.changed()}
    return _Search(
        contest, scorers, options.model_copy(update=sizes | {"literal": False}), context
    ).rules()


class _Search:
    def __init__(
        self, contest: Contest, scorers: list[Scorer], options: OptimizerOptions, context: Context
    ) -> None:
        self._book, self._response = contest.rulebook, contest.response
        self._few, self._more, *self._judges = scorers
        self._options, self._context = options, context
        self._rng, self._history = generator(context.seed, "starts"), dict[str, Floats]()

    def rules(self) -> Rules:
        book, threshold = self._book, 0.0
        policies = dict.fromkeys([THRESHOLD, FIXED, NO_RESERVE, ADAPTIVE], book.policy())
        if self._response.can_order.any():
            threshold = self._best_threshold()
            policies[THRESHOLD], policies[FIXED] = book.threshold(threshold), self._best_schedule()
            evolved = self._evolved_rules(threshold)
            eager = np.vstack([policies[FIXED], evolved[:7]]) + book.policy(constant=_ALWAYS)
            with self._context.reporter.progress("Choosing among the best rules", 1):
                policies[NO_RESERVE] = self._best(eager)
                rule = self._best(np.vstack([policies[THRESHOLD], book.by_attack_rate, evolved]))
                for name in (FIXED, NO_RESERVE):
                    rule = self._unless_clearly_beaten(rule, policies[name])
                rivals = np.array([policies[x] for x in (THRESHOLD, FIXED, NO_RESERVE)])
                policies[ADAPTIVE] = self._with_best_first_orders(rule, rivals)
        return Rules(policies, book.features, threshold, self._few.futures.count, self._history)

    def _best(self, policies: Floats) -> Floats:
        return ranked(self._judges, policies)[0]

    def _best_threshold(self) -> float:
        """Of those that are equally good, the highest."""
        grid = sorted({*_THRESHOLDS, *self._response.thresholds.values()}, reverse=True)
        policies = np.array(list(map(self._book.threshold, grid)))
        with self._context.reporter.progress("Thresholds", 1):
            best = ranked([self._few, *self._judges], policies)[0]
        return float(grid[(policies == best).all(axis=1).argmax()])

    def _best_schedule(self) -> Floats:
        """The best order of regions, each of which is served as soon as the limits allow."""
        book, can_order = self._book, self._response.can_order
        burden, size, reproduction = (
            book.features[FEATURES.index(name), np.argmax(book.limits.starts > 0)]
            for name in ("burden", "size", "reproduction")
        )
        likely = np.argsort(-np.where(can_order, burden + size / 2, -np.inf), kind="stable")
        likely = likely[: min(_LISTED, can_order.sum())]
        alone = np.array(
            [book.policy(), *(book.policy(1.0 * (np.arange(len(size)) == k)) for k in likely)]
        )
        nothing, *scores = self._few.score(alone)
        gains = nothing - np.array(scores)
        merits = [gains / np.exp(x * size[likely]) for x in (0, 0.5, 1)]
        merits += [
            (burden + x * size + y * reproduction)[likely] for x in (0, 0.5, 1) for y in (0, 2)
        ]
        ranks = (np.argsort(np.argsort(merits, kind="stable"), kind="stable") + 1) / len(likely)
        ranks[:3] *= gains > 0
        bounds = np.full(len(likely), -0.2), np.ones(len(likely))
        weights = _Weights(book.policy(), book.priorities.start + likely, bounds)
        spread = self._rng.normal(0, 0.1, (self._options.population, len(likely)))
        starts = np.vstack([ranks, np.resize(ranks, spread.shape) + spread])
        evolved = self._evolve(
            FIXED, weights, weights.from_genes(starts), "The fixed schedule", 2 / 3
        )
        return self._best(np.vstack([book.policy(), weights.from_genes(ranks[:3]), evolved[:8]]))

    def _evolved_rules(self, threshold: float) -> Floats:
        """Rules, the best first. They start around that threshold."""
        book = self._book
        # The logarithm of the count at which a typical region passes it.
        count = np.log(max(threshold * float(np.median(book.people)) / 1e5, 0.5))
        genes = {  # the least, a likely value, and the most
            "neighbours": (-3, 0, 4),
            "floor": (count - 8, count - 3, count + 1),
            "memory": (0, 0.3, 1.5),
            "saturation": (-4, -0.5, 1),
            "saturated": (2, 6, 9),
            "cases": (-1, 0, 1),
            "spent": (-6, 0, 2),
            "constant": (-count - 5, -count, -count + 6),
            "size": (-2, -0.7, 0.5),
            "time": (-4, 0, 6),
            "reproduction": (-2, 3, 14),
            "burden": (-0.5, 0.3, 2),
        }
        low, likely, high = np.transpose(list(genes.values()))
        weights = _Weights(
            book.policy(pressure=1), np.array(list(map(NAMES.index, genes))), (low, high)
        )
        spread = self._rng.normal(0, 0.15, (self._options.population, len(genes))) * (high - low)
        starts = weights.from_genes(np.vstack([likely, likely + spread[1:]]))
        return self._evolve(ADAPTIVE, weights, starts, "The rule", 1)[:12]

    def _evolve(
        self, name: str, weights: _Weights, starts: Floats, title: str, share: float
    ) -> Floats:
        """The policies after the genetic algorithm, with this `share` of the generations; and after a shorter run
        with more futures, if the share is 1."""
        mutated = self._options.gene_mutation or min(_GENES_MUTATED / len(weights.entries), 1)
        options, histories = self._options.model_copy(update={"gene_mutation": mutated}), []
        stages = [(self._few, options.population, round(share * options.generations))]
        if share == 1:
            stages.append((self._more, max(options.population // 3, 4), options.generations // 2))
        for at, (scorer, population, generations) in enumerate(stages):
            sized = options.model_copy(
                update={"population": population, "generations": max(generations, 1)}
            )
            context = self._context.within(f"{name}{at}")
            starts, history = evolve(
                scorer, weights, starts, sized, title + ", refined" * at, context
            )
            histories.append(history)
        self._history[name] = np.concatenate(histories)
        return starts

    def _with_best_first_orders(self, rule: Floats, rivals: Floats) -> Floats:
        """The rule with other orders today, if some are clearly better when it takes over afterwards.

        Today's reports are known, so these need not follow from the few numbers that a rule sees.
        """
        book = self._book
        if not self._response.orders_today:
            return rule
        own, burden = book.first_orders(rule), book.features[FEATURES.index("burden"), 0]
        others = [k for policy in rivals for k in book.first_orders(policy)]
        others += np.argsort(-burden, kind="stable").tolist()
        others = [k for k in dict.fromkeys(others) if k not in own and self._response.can_order[k]][
            :6
        ]
        fewer = [[k for k in own if k != left_out] for left_out in own]
        choices = [*map(book.first_orders, rivals), [], *([*own, k] for k in others), *fewer]
        choices += [[*kept, k] for k, kept in itertools.product(others, fewer)]
        valid = dict.fromkeys(
            tuple(book.first_orders(book.beginning_with(rule, x))) for x in choices
        )
        policies = [book.beginning_with(rule, x) for x in valid if list(x) != own][:_ALTERNATIVES]
        if not policies:
            return rule
        return self._unless_clearly_beaten(
            rule, ranked([self._few, self._judges[0]], np.array(policies))[0]
        )

    def _unless_clearly_beaten(self, rule: Floats, other: Floats) -> Floats:
        """The rule or, if it is better beyond sampling error, the other policy."""
        judge = self._judges[-1]
        outcomes, futures = judge.outcomes(np.array([other, rule])), judge.futures
        gain = paired_differences(
            outcomes, futures.probabilities, np.arange(futures.count), judge.risk
        )[1]
        return other if gain.interval and gain.interval[0] > 0 else rule
