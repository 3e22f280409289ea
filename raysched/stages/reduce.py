"""Stage 2: the scenarios that plans are searched on, and those that they are tested on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raysched.arrays import Floats, generator
from raysched.context import Context, Pool, State
from raysched.inference.posterior import Posterior
from raysched.planning.accuracy import checked_simulation
from raysched.planning.scorer import Scorer
from raysched.scenarios.reduction import ITERATIONS, reduce_draws
from raysched.scenarios.sets import ScenarioSet
from raysched.study.case import Case

_TEST_SCENARIOS, _BATCHES = 1 << 14, 40
_MOST_DRAWS = 1 << 19  # that are solved to find the reduction's error


@dataclass(frozen=True)
class ScenarioSets:
    """The sets of a study, all with the same columns. Scenarios of `test` that are in different
    `groups` are independent."""

    full: ScenarioSet
    nominal: ScenarioSet
    test: ScenarioSet
    groups: np.ndarray
    test_words: str
    reduced: ScenarioSet  # the points, before onsets
    draws: Floats | None  # that they were reduced from
    onsets_sampled: bool

    def summary(self) -> dict[str, Any]:
        return {
            "count": self.full.count,
            "points": len(self.reduced.points),
            "onsets_sampled": self.onsets_sampled,
        }


def _of_model(case: Case, posterior: Posterior) -> list[int]:
    """The columns that the dynamics depend on, as against those of the observation process."""
    known = {*case.world.dynamics.model.parameters, "onset"}
    return [j for j, name in enumerate(posterior.names) if name.partition("[")[0] in known]


def reduce(case: Case, posterior: Posterior, pool: Pool, context: Context) -> State:
    """The reduced set's points and weights."""
    options = case.study.scenarios
    draws = posterior.draws[:, _of_model(case, posterior)]

    def reduced(k: int) -> State:
        with context.audience.progress(f"Reducing to {k:,} points", ITERATIONS) as advance:
            points, weights = reduce_draws(
                draws, k, options.method, generator(context.seed, "reduce"), advance
            )
        return {"points": points, "weights": weights}

    if options.k != "auto":
        return reduced(options.k)
    problem = case.problem
    everything = {"points": draws, "weights": np.ones(len(draws))}
    sets = from_posterior(case, posterior, everything)
    error_of = reduction_error(
        sets, scorer_for(case, sets, pool), np.array([problem.no_doses, problem.pro_rata])
    )
    # One k can meet the tolerance by luck, so the next one up must meet it too.
    k, passed = 1, None
    while k < 2 * len(draws):
        state = reduced(k)
        good = np.abs(error_of(replace(sets.reduced, **state))).max() <= options.tolerance
        if good and passed:
            return passed
        k, passed = 2 * k, state if good else None
    return passed or reduced(len(draws))


def reduction_error(
    sets: ScenarioSets, scorer: Scorer, plans: Floats
) -> Callable[[ScenarioSet], Floats]:
    """A function that gives, for each plan, by what share a reduced set's objective exceeds that
    of the draws. Both are taken at the nominal onsets, which the reduction does not touch."""
    assert sets.draws is not None
    onsets = sets.nominal.points[0, len(sets.reduced.names) :]
    grid = dict(zip(sets.nominal.names[len(sets.reduced.names) :], onsets[:, None], strict=True))
    draws = sets.draws[:: -(-len(sets.draws) // _MOST_DRAWS)]
    exact = scorer.on(ScenarioSet(sets.reduced.names, draws, np.ones(len(draws)), grid)).score(
        plans
    )
    return lambda reduced: (
        (scorer.on(replace(reduced, grid=grid)).score(plans) - exact)
        / np.maximum(np.abs(exact), 1e-300)
    )


def scorer_for(case: Case, sets: ScenarioSets, pool: Pool) -> Scorer:
    simulation = checked_simulation(case.problem, sets.full, generator(case.study.seed, "steps"))
    return Scorer(pool, simulation, sets.full, case.problem.objective.risk)


def from_posterior(case: Case, posterior: Posterior, state: State) -> ScenarioSets:
    columns = _of_model(case, posterior)
    reduced = ScenarioSet(
        tuple(posterior.names[j] for j in columns), state["points"], state["weights"]
    )
    sets = _with_onsets(case, reduced, posterior.mode[columns])
    sets = replace(sets, draws=posterior.draws[:, columns] if len(posterior.draws) > 1 else None)
    if not (count := len(posterior.held_out)):
        return sets
    spare = ScenarioSet(
        reduced.names, posterior.held_out[:, columns], np.ones(count), _grid(case, reduced)
    )
    repeats = max(min(spare.combinations, _TEST_SCENARIOS // count, 4), 1)
    return replace(
        sets,
        test=spare.paired(repeats, generator(case.study.seed, "test")),
        groups=np.repeat(np.arange(count) * _BATCHES // count, repeats),
        test_words=f"{count:,} posterior draws that the reduction and the search never saw",
    )


def from_set(case: Case, given: ScenarioSet) -> ScenarioSets:
    return _with_onsets(case, given, np.average(given.points, axis=0, weights=given.weights))


def _grid(case: Case, points: ScenarioSet) -> dict[str, Floats]:
    """The study's onsets, unless the points have their own."""
    return (
        {} if any(name.partition("[")[0] == "onset" for name in points.names) else case.world.onsets
    )


def _with_onsets(case: Case, reduced: ScenarioSet, centre: Floats) -> ScenarioSets:
    product = replace(reduced, grid=_grid(case, reduced))
    full = product.enumerable(generator(case.study.seed, "onsets"))
    if full is not product:
        case.note(
            f"the onsets have {product.combinations:.3g} combinations, too many to go through, "
            f"so {full.count:,} scenarios are sampled"
        )
    onsets = case.world.dynamics.fixed["onset"] if product.grid else np.zeros(0)
    nominal = ScenarioSet(full.columns, np.concatenate([centre, onsets])[None], np.ones(1))
    test = full.sample(_TEST_SCENARIOS, generator(case.study.seed, "test"))
    which = f"all {full.count:,}" if test.count == full.count else f"a sample of {test.count:,}"
    words = f"{which} of the set's own scenarios, as none are held out"
    # The scenarios of one point differ in their onsets alone.
    groups = np.unique(test.points[:, : len(reduced.names)], axis=0, return_inverse=True)[1].ravel()
    groups = groups if groups.any() else np.arange(test.count)
    return ScenarioSets(full, nominal, test, groups, words, reduced, None, full is not product)
