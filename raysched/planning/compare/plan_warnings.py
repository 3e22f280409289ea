"""What a planner must know before trusting a plan that keeps every limit."""

from collections.abc import Iterator, Mapping

import numpy as np

from raysched.arrays import Floats
from raysched.errors import listing
from raysched.phrases import joined
from raysched.planning.baselines.sharing import unrounded_pro_rata
from raysched.planning.problem import Problem

_UNLIKE = 0.05  # the share by which numbers of doses may differ without a warning


def plan_warnings(problem: Problem, plan: Floats, late: float, searched: bool) -> Iterator[str]:
    """The warnings about a plan by itself.

    `late` is the share of the plan's peaks that fall on the last day.
    """
    if problem.objective.measure == "peak" and late > 0.1:
        yield (
            f"Under this plan, {late:.0%} of the peaks fall on the last day, {problem.days}, so the "
            "true peak may be later and higher. Raise `days`."
        )
    columns = problem.columns
    idle = columns.doses(problem.pro_rata - plan).sum()
    if searched and idle > 0.01 * columns.doses(problem.pro_rata).sum():
        yield (
            f"The plan holds back {idle:,.0f} doses that pro rata gives: the search found no way "
            "to give them that does not raise the objective. Doses can do that, as by delaying "
            "one region's peak into another's. See objective.regional, objective.measure=total "
            "and budget.floor."
        )
    strata = problem.dynamics.strata
    first_doses = columns.in_strata(plan.sum(axis=0) * problem.constraints.is_first_dose)
    if len(over := np.flatnonzero(first_doses > strata.population)):
        yield (
            "The plan sends more doses than there are people to "
            f"{listing(strata.labels[k] for k in over)}. budget.uptake=1 prevents that."
        )


def postponement(problem: Problem, planned: Floats, pro_rata: Floats) -> Iterator[str]:
    """Warn of a gain that is only put off, from the mean daily infections under the plan and under pro
    rata."""
    is_left = planned[-1] > max(1.25 * pro_rata[-1], 0.2 * planned[problem.objective.first :].max())
    if is_left and problem.objective.measure != "peak":
        yield (
            f"On the last day, {problem.days}, this plan has {planned[-1]:,.0f} new infections, against "
            f"{pro_rata[-1]:,.0f} under pro rata. So a part of its gain is only put off. Raise `days`."
        )


def unlike_doses(problem: Problem, plans: Mapping[str, Floats], reference: str) -> Iterator[str]:
    """Name doses that whole vials leave unused, and rivals with many more or fewer than the reference."""

    def total(plan: Floats) -> float:
        return float(problem.columns.doses(plan)[problem.past_days :].sum())

    planned, constraints = total(plans[reference]), problem.constraints
    if constraints.vial > 1:
        possible, rounded = total(unrounded_pro_rata(constraints)), total(problem.pro_rata)
        if rounded < (1 - _UNLIKE) * possible:
            yield (
                f"In whole vials of {constraints.vial:,}, pro rata gives {rounded:,.0f} doses where the "
                f"limits allow {possible:,.0f}; rounding leaves the rest unused. A smaller budget.vial "
                "uses more"
                + (", and so does budget.weekly=false." if constraints.lengths.max() > 1 else ".")
            )
    rivals = {name: total(plan) for name, plan in plans.items() if name != "none"}
    if unlike := [
        f"{x} gives {n:,.0f}"
        for x, n in rivals.items()
        if abs(n - planned) > _UNLIKE * max(n, planned)
    ]:
        called = "The plan" if reference == "stochastic" else f"The policy {reference}"
        yield (
            f"{called} gives {planned:,.0f} doses, but {joined(unlike)}. So the gains over those are partly "
            "due to the number of doses, and not only to who gets them."
        )
