"""A study with a `response`, as a planning problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from raysched.arrays import Floats
from raysched.errors import InputError, blame
from raysched.forecasting.reports import Reports
from raysched.model.dynamics import Dynamics
from raysched.phrases import joined
from raysched.planning.compare.hindsight import REALLY_GIVEN, WEEKLY
from raysched.planning.feasible.constraints import Constraints
from raysched.planning.feasible.limits import Bound, Limit
from raysched.planning.problem import Problem
from raysched.planning.response.campaigns import Campaign, Design, Response
from raysched.planning.response.evaluation import BUILT_IN
from raysched.progress import Note
from raysched.study.campaign.baselines import check_name
from raysched.study.campaign.budget import supply_by_day
from raysched.study.campaign.plan_tables import PlanReader
from raysched.study.campaign.problem import read_objective
from raysched.study.config.schema import BudgetSettings, ProductSettings, StudySettings
from raysched.study.places.calendar import Calendar
from raysched.study.response.campaigns import read_campaigns
from raysched.study.response.watch import known_reports, read_watch, watched_reports


@dataclass(frozen=True)
class Situation:
    """What is known as a decision is due."""

    design: Design
    reports: list[Reports]
    until: int  # the day before which the data end, or on which the futures begin
    given: Floats  # the locked doses
    ordered: tuple[Campaign, ...]
    today: int | None  # the day of the decision, if that does not follow from the data


def decision_days(study: StudySettings, calendar: Calendar) -> range:
    settings = study.response
    assert settings
    with blame("response"):
        first, last = calendar.day(settings.first), calendar.day(settings.last)
        if not 0 <= first <= last < study.days - settings.lead:
            raise InputError(
                f"decisions run from day {first} to day {last}, which must be in order and from day 0 on. The last "
                f"one's doses, {settings.lead} days later, must come before the end on day {study.days} (`days`)."
            )
    return range(first, last + 1, settings.every)


def build_response_problem(
    study: StudySettings, plans: PlanReader, dynamics: Dynamics, situation: Situation, note: Note
) -> Problem:
    settings = study.response
    assert settings
    _refuse_what_does_not_fit(study)
    coordinates, design, strata = plans.coordinates, situation.design, dynamics.strata
    with blame("response", "watch"):
        reports = watched_reports(settings, situation.reports)
        watch = read_watch(settings, reports, dynamics)
    if isinstance(watch.dispersion, str) and not study.inference.fits_the_noise:
        raise InputError(
            "a rule sees reports with their noise, which this does not infer; use auto.",
            ("inference", "method"),
        )
    allowed = decision_days(study, coordinates.calendar)
    days, lag, today = _rhythm(study, allowed, situation, reports, coordinates.calendar, note)
    known_until = reports.first_unknown_day if reports else situation.until
    lag += situation.until - known_until  # where another series reaches further
    if any(day > today for day in plans.columns.dosing.campaigns):
        raise InputError(
            "with a response, these lie before the first decision.", ("vaccine", "campaigns")
        )
    with blame("response", "unreachable"):
        is_cut_off = (
            coordinates.selected(coordinates.aliases.resolve(settings.unreachable))
            if settings.unreachable
            else np.zeros(len(strata), bool)
        )
        if np.ptp(1.0 * is_cut_off.reshape(design.regions, -1), axis=1).any():
            raise InputError(
                "name whole regions; vaccine.groups says which ages a campaign is for."
            )
    if later := [strata.regions[x.region] for x in situation.ordered if x.ordered > today]:
        note(
            f"the campaigns in {joined(later)} are ordered after {coordinates.calendar.name(today)}, so this "
            "decision does not know of them"
        )
    if np.nansum(situation.given[today:]):
        note(
            "locked: doses from the day of the decision on are left out; response.ordered lists campaigns to come"
        )
    response = Response(
        design=design,
        days=days,
        every=settings.every,
        lag=lag,
        opens=today,
        known_until=known_until,
        reported=known_reports(reports, settings.every, strata, note),
        supply=_supply(study, plans, allowed, note)[np.maximum(days - allowed.start, 0)],
        stocked_from=allowed.start,
        starts=settings.starts or design.regions,
        teams=settings.teams or design.regions + len(situation.ordered),
        is_reachable=~is_cut_off.reshape(design.regions, -1)[:, 0],
        dose_value=settings.stock_value / 1000,
        given=np.nan_to_num(situation.given[:today]),
        ordered=tuple(x for x in situation.ordered if x.ordered <= today),
    )
    response = _with_baselines(response, study, plans, note)
    with blame("objective"):
        objective = read_objective(study, coordinates, dynamics.model, note)
    objective = replace(objective, first=max(objective.first, situation.until))
    columns = replace(plans.columns, dosing=plans.columns.dosing.from_day(today, response.given))
    constraints = _as_daily_doses(response, strata.population[columns.stratum], study.days)
    return Problem(
        dynamics, columns, constraints, objective, study.days, 0, 0, response=response, watch=watch
    )


def _refuse_what_does_not_fit(study: StudySettings) -> None:
    tables = "a response takes the campaigns that were really ordered from response.ordered."
    for key, is_set, problem in (
        (("levers",), study.levers, "a response decides campaigns alone."),
        (
            ("policy", "path"),
            study.policy.path,
            "a response scores given campaigns as baselines.NAME.campaigns.",
        ),
        (("update", "doses"), study.update.doses, tables),
        (("replay", "doses"), study.replay.doses, tables),
    ):
        if is_set:
            raise InputError(problem, key)


def _rhythm(
    study: StudySettings,
    allowed: range,
    situation: Situation,
    reports: Reports | None,
    calendar: Calendar,
    note: Note,
) -> tuple[np.ndarray, int, int]:
    """The days on which reports are read, the days by which those lag, and the day of the first order.

    That is the first decision after the data. If it comes less than a period after them, their end is as recent as
    reports are, and every later decision has the same lag.
    """
    until, every, lag = situation.until, allowed.step, study.update.lag if reports else 0
    today = situation.today or next((day for day in allowed if day >= until + lag), None)
    if today is None:
        raise InputError(
            f"the data reach {calendar.name(until - 1)}, so no decision is left. Set a later day here, or an earlier "
            "data.last; or see what the rule would have been worth with `raysched replay`.",
            ("response", "last"),
        )
    if reports and (today - until < every + lag or situation.today):
        lag = today - until
    elif reports:
        lag += int((today - until - lag) % reports.period)
        note(
            f"the first decision is on {calendar.name(today)}, and will see reports that are still to come. If it is "
            "due now and the counts are late, set update.lag to their delay in days"
        )
    earlier = max(math.ceil((today - lag - until) / every), 0)
    return np.arange(today - earlier * every, allowed.stop, every), lag, today


def _supply(study: StudySettings, plans: PlanReader, decisions: range, note: Note) -> Floats:
    """What has come into the stock by each day from the first decision on."""
    days, supplies = range(decisions.start, study.days), []
    owners: list[tuple[str | None, BudgetSettings | ProductSettings]] = [(None, study.budget)]
    for name, settings in [*owners, *study.vaccines.items()]:
        with blame(*(("vaccines", name) if name else ("budget",)), "supply"):
            supplies.append(supply_by_day(settings, name, plans.coordinates, days, note))
    if np.isinf(supply := np.min(supplies, axis=0)).any():
        raise InputError("a response needs a `stock` or a `supply`.", ("budget",))
    if late := supply[-1] - supply[decisions[-1] - days.start]:
        note(f"supply: {late:,.0f} doses come after the last decision, and are not used")
    return supply


def _with_baselines(
    response: Response, study: StudySettings, plans: PlanReader, note: Note
) -> Response:
    thresholds, schedules = {}, {}
    for name, settings in study.baselines.items():
        with blame("baselines", name):
            check_name(name, (*BUILT_IN, WEEKLY, REALLY_GIVEN))
            if settings.changed() not in (["threshold"], ["campaigns"]):
                raise InputError("with a response, give either `threshold` or `campaigns`.")
            if settings.campaigns:
                schedules[name] = read_campaigns(
                    settings.campaigns, response.design, plans.coordinates, note
                )
                _note_on_list(
                    name, schedules[name], response, plans.coordinates.strata.regions, note
                )
            else:
                thresholds[name] = settings.threshold or 0.0
    return replace(response, thresholds=thresholds, schedules=schedules)


def _note_on_list(
    name: str,
    campaigns: tuple[Campaign, ...],
    response: Response,
    regions: Sequence[str],
    note: Note,
) -> None:
    kept = response.still_to_order(campaigns)
    if past := [
        regions[x.region]
        for x in campaigns
        if x.first < response.opens and x not in response.ordered
    ]:
        note(
            f"the baseline {name} goes without its campaigns in {joined(past)}, which begin before this decision"
        )
    if (over := -response.after(kept).limits.stock[-1]) >= 1:
        note(f"the baseline {name} takes {over:,.0f} doses more than the stock has")


def _as_daily_doses(response: Response, people: Floats, days: int) -> Constraints:
    """Limits under which a plan is a part of a campaign in every region at once. The solver is checked on those."""
    design = response.design
    span = min(response.limits.busy, days - response.opens)
    most = np.ceil(design.daily_doses(design.everywhere(0), span))
    supply = np.full((span, 1), np.floor(response.supply[-1]))
    limit = Limit(
        "the supply", sparse.csr_array(np.ones((1, len(people)))), supply, cumulative=True
    )
    return Constraints((Bound("a campaign", most=most),), (limit,), np.arange(span), 1, people)
