"""A study's budget, as the constraints on its doses."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from raysched.arrays import Bools, Floats, Ints, first_true
from raysched.errors import InputError, blame
from raysched.model.dynamics import Dynamics
from raysched.planning.baselines.sharing import pro_rata, with_floor
from raysched.planning.feasible.constraints import CAP, Constraints
from raysched.planning.feasible.limits import Bound, Limit
from raysched.progress import Note
from raysched.study.campaign.dose_tables import caps_by_day, doses_by_day
from raysched.study.campaign.dosing import birth_rates
from raysched.study.campaign.follow_ups import with_follow_ups
from raysched.study.campaign.plan_tables import PlanReader
from raysched.study.config.schema import BudgetSettings, ProductSettings, StudySettings
from raysched.study.places.coordinates import Coordinates


def build_constraints(
    study: StudySettings,
    plans: PlanReader,
    dynamics: Dynamics,
    days: range,
    given: Floats,
    note: Note,
) -> Constraints:
    """The constraints on the doses alone.

    `given` holds the locked doses from day 0 on, with NaN where their table has no row.
    """
    budget, coordinates, columns = study.budget, plans.coordinates, plans.columns
    strata, vial = coordinates.strata, budget.vial
    given = _in_this_campaign(given, columns.dosing.campaign_start(days.start))
    daily, caps = _daily(budget, coordinates, days, note), _caps(budget, coordinates, days, note)
    supplies = _supplies(study, plans, days, note)
    largest = {"the daily budget": daily.max()}
    largest |= {limit.name: limit.most.max() for limit in supplies}
    for name, cap in zip(strata.regions, caps.max(axis=0), strict=True):
        largest[f"the cap of {name}"] = cap
    for name, doses in largest.items():
        if 0 < doses < vial and vial > 1:
            raise InputError(f"a `vial` of {vial:,} doses is more than {name} allows.")
    daily, caps = (
        _in_vials(x, name, vial, note) for x, name in ((daily, "daily budget"), (caps, "caps"))
    )

    past = _past(given[days.start :], note)
    period: Ints = np.arange(len(days))
    if budget.weekly:
        period = _weeks(np.minimum(daily[:, None], caps) > 0, len(past))
    # What is past is held by its own bound, and by no cap or budget of its day.
    daily[: len(past)], caps[: len(past)] = np.inf, np.inf
    bounds = _bounds(plans, past, len(days))
    everywhere = sparse.csr_array(np.ones((1, len(columns.stratum))))
    limits = [Limit("the daily budget", everywhere, daily[:, None], is_supply=True), *supplies]
    limits += [_reserve(x, plans, given[: days.start]) for x in supplies]
    limits.append(_uptake(study, plans, dynamics, given[: days.start], days))
    if len(columns.region) == len(strata.regions):
        bounds.append(Bound(CAP, most=caps))
    else:
        limits.append(Limit(CAP, _sums(columns.region, len(strata.regions)), caps))
    constraints = Constraints(
        bounds=tuple(bounds),
        limits=tuple(x for x in limits if np.isfinite(x.most).any() and x.rows.nnz),
        period=period,
        vial=vial,
        population=strata.population[columns.stratum],
        region=columns.region,
    )
    is_strict = not budget.locked or budget.locked.strict
    if not is_strict:
        limits = [_stretched(limit, constraints.low, note) for limit in constraints.limits]
        constraints = replace(constraints, limits=tuple(limits))
    if breach := plans.breach(constraints.low, constraints, days):
        raise InputError(f"the locked days contradict the limits: {breach}.")
    if any(course.intervals for course in plans.courses):
        delays = [0] if is_strict else range(0, len(days) + 7, 7)
        constraints = with_follow_ups(constraints, plans, budget, days, given, delays, note)
    elif budget.weekly and plans.courses:
        _note_weekly_cost(constraints, note)
    return with_floor(constraints, budget.floor) if budget.floor and plans.courses else constraints


def _in_vials(most: Floats, name: str, vial: int, note: Note) -> Floats:
    whole, is_limited = np.floor(most / vial + 1e-9) * vial, np.isfinite(most)
    if vial > 1 and (kept := whole[is_limited].sum()) < 0.95 * (given := most[is_limited].sum()):
        note(f"whole vials of {vial:,} doses can use only {kept / given:.0%} of the {name}")
    return whole


def _in_this_campaign(given: Floats, begun: int) -> Floats:
    """The doses given, without those the doses of earlier campaigns, which use up no uptake and leave no
    dose due."""
    return np.where(np.arange(len(given))[:, None] < begun, 0, given)


def _stretched(limit: Limit, past: Floats, note: Note) -> Limit:
    """A limit that is raised so that the doses that are past keep it."""
    used = limit.used(past)
    if (over := np.maximum(used - limit.most, 0).max(axis=0).sum()) >= 1:
        note(f"locked: {over:,.0f} doses were given beyond {limit.name}; they are taken as given")
    return replace(limit, most=np.maximum(limit.most, used))


def _sums(row: Ints, rows: int, chosen: Bools | bool = True) -> sparse.csr_array:
    """The rows of a limit.

    Each row adds up those of the `chosen` columns that are for it.
    """
    columns = np.flatnonzero(np.broadcast_to(chosen, len(row)))
    return sparse.csr_array((np.ones(len(columns)), (row[columns], columns)), (rows, len(row)))


def _bounds(plans: PlanReader, past: Floats, days: int) -> list[Bound]:
    shape = days, past.shape[1]
    least, most = np.zeros(shape), np.full(shape, np.inf)
    least[: len(past)] = most[: len(past)] = past
    bounds = [Bound("the locked amount", least, most)]
    if not (eligible := plans.eligible).all():
        is_allowed = eligible.ravel() | (np.arange(days) < len(past))[:, None]
        bounds.append(
            Bound("the limit for an ineligible group", most=np.where(is_allowed, np.inf, 0))
        )
    return bounds


def _supplies(study: StudySettings, plans: PlanReader, days: range, note: Note) -> list[Limit]:
    """The supply of all vaccines together, and each one's own."""
    budget, vaccine, limits = study.budget, plans.columns.vaccine, []
    for course in plans.courses:
        product = study.vaccines.get(course.name)
        if not (budget.limits_doses or (product and product.changed(["supply", "stock"]))):
            problem = "give `daily`, `daily_table`, `supply` or `stock`, or doses have no limit."
            if product:
                problem = "give its `supply` or `stock`, or budget.daily; or doses have no limit."
            raise InputError(problem, course.key if product else ())
    owners: list[tuple[str | None, BudgetSettings | ProductSettings]] = [(None, budget)]
    for name, settings in [*owners, *study.vaccines.items()]:
        with blame(*(("vaccines", name) if name else ("budget",)), "supply"):
            most = supply_by_day(settings, name, plans.coordinates, days, note)
        rows = _sums(np.zeros(len(vaccine), int), 1, name is None or vaccine == name)
        title = f"the supply of {name}" if name else "the supply"
        limits.append(Limit(title, rows, most[:, None], cumulative=True, is_supply=True, of=name))
    return limits


def _reserve(supply: Limit, plans: PlanReader, earlier: Floats) -> Limit:
    """A supply as it is used when each first dose of some vaccines reserves its whole course."""
    columns, owed = plans.columns, 0.0
    weights, so_far = supply.rows.toarray()[0], np.nansum(earlier, axis=0)
    for course in plans.courses:
        columns_of_course = (columns.vaccine == course.name) & (weights > 0)
        if course.reserves and columns_of_course.any():
            weights[columns_of_course] = len(course.shots) * (
                columns.number[columns_of_course] == 1
            )
            owed += max(
                so_far[columns_of_course] @ weights[columns_of_course]
                - so_far[columns_of_course].sum(),
                0,
            )
    most = supply.most[-1, 0] if (weights > 1).any() else np.inf
    return replace(
        supply,
        name=f"{supply.name}, with the doses that it must `reserve`,",
        rows=sparse.csr_array(weights[None]),
        most=np.full(supply.most.shape, max(most - owed, 0)),
    )


def _weeks(is_open: Bools, past_days: int) -> Ints:
    """Each day's period. A week is cut where a region closes or opens, or it would get nothing."""
    row = np.arange(1, len(is_open))
    cuts = (row % 7 == 0) | (row <= past_days) | np.diff(is_open, axis=0).any(axis=1)
    return np.r_[0, cuts.cumsum()]


def _note_weekly_cost(weekly: Constraints, note: Note) -> None:
    daily = replace(weekly, period=np.arange(len(weekly.period)))
    held, free = (pro_rata(each).sum(axis=1).cumsum() for each in (weekly, daily))
    ends = weekly.starts + weekly.lengths - 1
    if (behind := (free - held)[ends].max()) > 0.02 * free[-1]:
        note(
            f"`weekly` delays or loses up to {behind:,.0f} of pro rata's doses, since a week's "
            "tightest day sets its rate. Weeks begin on budget.first; a delivery day suits best"
        )


def _or_unlimited(value: float | dict[str, float] | None, coordinates: Coordinates) -> Floats:
    return coordinates.by_region(np.inf if value is None else value, np.inf)


def _daily(budget: BudgetSettings, coordinates: Coordinates, days: range, note: Note) -> Floats:
    if not budget.daily_table:
        return np.full(len(days), np.inf if budget.daily is None else budget.daily)
    with blame("budget", "daily_table"):
        tabled, _ = doses_by_day(budget.daily_table, coordinates, days, note)
    return np.nan_to_num(tabled, nan=budget.daily or 0)


def _caps(budget: BudgetSettings, coordinates: Coordinates, days: range, note: Note) -> Floats:
    with blame("budget", "cap"):
        by_share = (
            _or_unlimited(budget.cap_share, coordinates) * coordinates.strata.regional_population
        )
        caps = np.tile(np.minimum(_or_unlimited(budget.cap, coordinates), by_share), (len(days), 1))
    if not budget.cap_table:
        return caps
    with blame("budget", "cap_table"):
        tabled = caps_by_day(budget.cap_table, coordinates, days, note)
    return np.where(np.isnan(tabled), caps, tabled)


def _uptake(
    study: StudySettings, plans: PlanReader, dynamics: Dynamics, earlier: Floats, days: range
) -> Limit:
    """The limit on each stratum's first doses.

    Where a rule serves one group after another, it must at least stop when all have had a dose.
    """
    columns, uptake = plans.columns, study.budget.uptake
    everybody = 1.0 if columns.detailed or study.baselines else np.inf
    with blame("budget", "uptake"):
        shares = plans.coordinates.by_stratum(everybody if uptake is None else uptake, everybody)
    within = [day for day in columns.dosing.campaigns if day in days[1:]]
    if within and (np.isfinite(shares).any() or any(x.intervals for x in plans.courses)):
        raise InputError(
            f"a campaign begins on {plans.coordinates.calendar.name(within[0])}, among the dose days, "
            "where the uptake and the intervals between doses cannot begin afresh. Plan one campaign "
            "at a time, with the earlier ones under budget.locked.",
            ("vaccine", "campaigns"),
        )
    rows = _sums(columns.stratum, len(shares), columns.number == 1)
    used = rows @ np.nansum(earlier, axis=0)
    if columns.dosing.tracks_people and used.any():
        # The newborn have had no dose, and take the places of some of those who have.
        so_far = np.minimum(
            rows @ np.nan_to_num(earlier).cumsum(axis=0).T, columns.strata.population[:, None]
        )
        since = days.start - np.arange(len(earlier))
        still_there = np.exp(-birth_rates(dynamics)[:, None] * since)
        used = (np.diff(so_far, prepend=0) * still_there).sum(axis=1).round()
    left = np.maximum(np.floor(shares * columns.strata.population + 1e-6) - used, 0)
    return Limit("its uptake", rows, np.tile(left, (len(days), 1)), cumulative=True)


def _past(past: Floats, note: Note) -> Floats:
    if absent := np.isnan(past).sum():
        note(
            f"locked: {absent:,} of {past.size:,} days and regions have no row, and count as no doses"
        )
    return np.nan_to_num(past)


def supply_by_day(
    settings: BudgetSettings | ProductSettings,
    vaccine: str | None,
    coordinates: Coordinates,
    days: range,
    note: Note,
) -> Floats:
    """The most that can have been given by each day, so that later returns can still be made."""
    if not settings.supply:
        return np.full(len(days), np.inf if settings.stock is None else np.floor(settings.stock))
    deliveries, has_earlier = doses_by_day(
        settings.supply, coordinates, days, note, signed=True, vaccine=vaccine
    )
    if has_earlier and settings.stock is None:
        stock = "a vaccine's `stock`" if vaccine else "budget.stock"
        note(
            f"supply: deliveries before the first dose day are taken as used; {stock} sets an "
            "opening stock"
        )
    elif has_earlier:
        first = coordinates.calendar.name(days.start)
        note(
            f"supply: deliveries before {first} are not added, since `stock` says what is in hand on that day"
        )
    net = np.floor((settings.stock or 0) + np.nancumsum(deliveries))
    if (d := first_true(net < 0)) is not None:
        day = coordinates.calendar.name(days[d])
        raise InputError(
            f"by {day}, {-net[d]:,.0f} more doses are returned than came or were in `stock`."
        )
    return np.minimum.accumulate(net[::-1])[::-1]
