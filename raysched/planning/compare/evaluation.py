"""Plans scored on the full set of futures, and compared on the test set."""

import math
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats, Ints, generator
from raysched.context import Context
from raysched.forecasting.fractions import SCENARIOS, fractions_in_plan
from raysched.model.dynamics import first_day
from raysched.planning.accuracy import refuse_negative_states
from raysched.planning.baselines.rules import Expected, baselines, best_waits
from raysched.planning.compare.differences import Difference, Vss, describe_vss, paired_differences
from raysched.planning.compare.plan_warnings import plan_warnings, postponement, unlike_doses
from raysched.planning.problem import EpidemicSolver, Problem
from raysched.planning.reduction_error import reduction_error
from raysched.planning.scorer import Scorer
from raysched.planning.search.policies import LAST_WEEK, UNLIMITED
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import FutureSets
from raysched.tables import Columns, long_table, rows_of, stacked

_CURVE_VALUES = 5_000_000  # of whole epidemics, that are held at once
_BANDS = {"q05": 0.05, "median": 0.5, "q95": 0.95}
_CLEARLY_WORSE = 1e-3  # as a share of the objective


@dataclass(frozen=True)
class Candidates:
    """Plans to score beside the baselines, by policy.

    If they were searched for this very problem, `search_error` is that search's, or 0 if it was not
    measured. `literal` says that it was the paper's, whose plan only pro rata may replace.
    """

    plans: dict[str, Floats]
    search_error: float | None = None
    literal: bool = False


@dataclass(frozen=True)
class Policy:
    plan: Floats
    objective: float  # on the full set
    peak_of_mean: float  # of the objective's expression
    test: Difference  # from the reference plan


@dataclass(frozen=True)
class Evaluation:
    policies: dict[str, Policy]
    reference: str  # the policy that the others are compared with
    search_objective: float | None  # of the search's own plan
    replaced_by: str | None  # a policy that was better than that, and is recommended instead
    vss: Vss | None
    reduction_error: float | None  # under the reference plan, as a share
    curve_scenarios: int
    curves: Columns
    outcomes: Columns
    warnings: list[str]

    @property
    def plans(self) -> dict[str, Floats]:
        return {name: policy.plan for name, policy in self.policies.items()}


@dataclass(frozen=True)
class _Curves:
    table: Columns  # the mean and the bands, by day, quantity and place
    peak_of_mean: float
    late_peaks: float  # the share that fall on the last day
    infections: Floats  # the mean on each day


def evaluate(
    problem: Problem, scorer: Scorer, sets: FutureSets, candidates: Candidates, context: Context
) -> Evaluation:
    steps, warnings = scorer.simulation.steps, []
    waits = best_waits(problem, scorer, sets.nominal, context.seed)
    expected = Expected(0, problem, sets.nominal)
    plans = baselines(problem, [expected], steps, waits) | candidates.plans
    scores = _scores(scorer, plans, context)
    is_searched, own_score, replaced_by = candidates.search_error is not None, None, None
    if is_searched:
        own_score, replaced_by = scores["stochastic"], _better_rival(scores, candidates.literal)
    elif "stochastic" in plans:
        warnings.append(
            "The nominal and the recommended plan were made for other settings or files, or by an "
            "earlier release, and are only scored here. `raysched optimize` searches again."
        )
    if replaced_by:
        if scores["stochastic"] - scores[replaced_by] > _CLEARLY_WORSE * abs(scores["stochastic"]):
            warnings.append(
                f"The search found nothing as good as the plan {replaced_by!r}, so that one is recommended."
            )
        plans["stochastic"], scores["stochastic"] = plans[replaced_by], scores[replaced_by]

    reference = next(name for name in ("stochastic", "given", "pro_rata") if name in plans)
    order = [reference, *(name for name in plans if name != reference)]
    outcomes = scorer.on(sets.test).outcomes(np.array([plans[name] for name in order]))
    probabilities = sets.test.probabilities
    differences = paired_differences(outcomes, probabilities, sets.batches, scorer.risk)
    tested = dict(zip(order, differences, strict=True))

    count = int(np.clip(_scenarios_at_once(problem), 64, 1024))
    sample = sets.full.resample(count, generator(context.seed, "curves"))
    calls = [(problem, sample, plan, steps) for plan in plans.values()]
    with context.reporter.progress("Epidemic curves", len(plans)) as advance:
        found = context.map(_curves, calls, advance)
    curves = dict(zip(plans, found, strict=True))
    is_tidied = is_searched and not candidates.literal
    warnings += plan_warnings(problem, plans[reference], curves[reference].late_peaks, is_tidied)
    warnings += unlike_doses(problem, plans, reference)
    warnings += postponement(problem, curves[reference].infections, curves["pro_rata"].infections)

    warnings += fraction_warnings(problem, sample, steps)
    vss = None
    if "nominal" in plans and "stochastic" in plans:
        both = scores["nominal"], scores["stochastic"]
        vss = describe_vss(*both, tested["nominal"], candidates.search_error)
    by_scenario = {"weight": np.broadcast_to(probabilities, outcomes.shape), "outcome": outcomes}
    return Evaluation(
        policies={
            name: Policy(plan, scores[name], curves[name].peak_of_mean, tested[name])
            for name, plan in plans.items()
        },
        reference=reference,
        search_objective=own_score,
        replaced_by=replaced_by,
        vss=vss,
        reduction_error=reduction_error(scorer, sets, plans[reference]),
        curve_scenarios=sample.count,
        curves=stacked({name: each.table for name, each in curves.items()}, "policy"),
        outcomes=long_table(by_scenario, policy=order, scenario=np.arange(sets.test.count)),
        warnings=warnings,
    )


def fraction_warnings(problem: Problem, sample: Futures, steps: int) -> list[str]:
    """The first warning that a model without chance rests on fractions of a person."""
    for own, futures in problem.parts(sample):
        if not own.dynamics.model.chance:
            probes = futures.points[:: math.ceil(futures.count / SCENARIOS)]
            states = EpidemicSolver(own, futures.layout)(own.no_doses, probes, steps).states
            if found := fractions_in_plan(
                own.dynamics, states[:, min(futures.day or 0, own.days) :]
            ):
                return found
    return []


def _scores(scorer: Scorer, plans: dict[str, Floats], context: Context) -> dict[str, float]:
    distinct, which = np.unique(list(plans.values()), axis=0, return_inverse=True)
    count = scorer.futures.count
    with context.reporter.progress(f"Scoring on {count:,} scenarios", count) as advance:
        scores = scorer.score(distinct, advance)[which.ravel()]
    return dict(zip(plans, scores.tolist(), strict=True))


def _better_rival(scores: dict[str, float], literal: bool) -> str | None:
    """The name of a policy that beats the searched plan, if there is one.

    The search saw a sample, so another plan may be better on the full set.
    """
    rivals = ["pro_rata"] if literal else [name for name in scores if name not in ("none", "given")]
    if UNLIMITED in scores:  # no other plan is known to keep the limit on moves
        rivals = [LAST_WEEK]
    best = min(rivals, key=scores.__getitem__)
    return best if scores[best] < scores["stochastic"] else None


def _scenarios_at_once(problem: Problem) -> int:
    dynamics = problem.dynamics
    quantities = len(["objective", "infections", *dynamics.model.compartments])
    return max(_CURVE_VALUES // ((problem.days + 1) * quantities * (len(dynamics.strata) + 1)), 1)


def _by_place(
    problem: Problem, sample: Futures, compartments: list[str], plan: Floats, steps: int
) -> Floats:
    """One model's objective, infections and `compartments`: (scenarios, days, quantities, places)."""
    solve, strata = EpidemicSolver(problem, sample.layout), problem.dynamics.strata
    shown = list(map(problem.dynamics.model.compartments.index, compartments))
    places = strata.places(by_group=True)

    def solve_some(indices: Ints) -> Floats:
        epidemic = solve(plan, sample.points[indices], steps)
        refuse_negative_states(problem, sample, indices, plan, epidemic.states)
        flows = np.stack([epidemic.objective, epidemic.infections], axis=2)
        by_stratum = np.concatenate([flows, epidemic.states[:, :, shown]], axis=2)
        summed = by_stratum.reshape(-1, len(strata)) @ places.weights.T
        return summed.reshape(*by_stratum.shape[:-1], -1)

    pieces = math.ceil(sample.count / _scenarios_at_once(problem))
    return np.concatenate(list(map(solve_some, np.array_split(np.arange(sample.count), pieces))))


def bands_of(values: Floats) -> dict[str, Floats]:
    """The mean and the bands of values (equally likely scenarios, ...)."""
    ranked = np.sort(np.ascontiguousarray(np.moveaxis(values, 0, -1), np.float32))
    bands = {name: ranked[..., int(share * len(values))] for name, share in _BANDS.items()}
    return {"mean": values.mean(axis=0, dtype=float), **bands}


def _curves(problem: Problem, sample: Futures, plan: Floats, steps: int) -> _Curves:
    strata, compartments = problem.dynamics.strata, problem.compartments
    values = np.concatenate(
        [_by_place(*x, compartments, plan, steps) for x in problem.parts(sample)]
    )
    table = long_table(
        bands_of(values),
        day=np.arange(problem.days + 1),
        quantity=["(objective)", "(infections)", *compartments],
        region=strata.places(by_group=True).labels,
    )
    # Futures that go on from a state have no curves before it.
    table = rows_of(
        table, table["day"] >= max(first_day(x.layout) for _, x in problem.parts(sample))
    )
    measured = values[:, problem.objective.first :, 0, : len(strata.regions)]
    summed = measured.sum(axis=-1, keepdims=True)
    peak_days = (measured if problem.objective.regional else summed).argmax(axis=1)
    late_peaks = float(np.mean(peak_days == measured.shape[1] - 1))
    return _Curves(
        table, float(summed.mean(axis=0).max()), late_peaks, values[:, :, 1, -1].mean(axis=0)
    )
