"""A past campaign as a replay reads it: what was known at the start of each week, and in the end."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError
from raysched.planning.compare.hindsight import FORESIGHT, ONCE, REALLY_GIVEN, WEEKLY
from raysched.planning.problem import Problem
from raysched.progress import Note, drop
from raysched.study.campaign.doses_given import DoseRecord
from raysched.study.campaign.problem import dose_days
from raysched.study.config.schema import LockedSettings
from raysched.study.reader import StudyReader


@dataclass(frozen=True)
class PastCampaign:
    study: StudyReader  # as on the first dose day, with none of the plan's days past
    problem: Problem
    weeks: dict[int, StudyReader]  # as it stood on the day on which each begins
    whole: StudyReader  # as it stood in the end
    plans: dict[str, Floats]  # the doses really given and the study's `policy`, if there are those


def read_past_campaign(study: StudyReader) -> PastCampaign:
    settings, calendar = study.settings, study.coordinates.calendar
    with study.quoting():
        days = dose_days(settings, calendar)
        _check_settings(study)
    records = _records(study)

    def given_before(day: int, note: Note) -> Floats:
        doses = np.zeros((day, study.plans.columns.dosing.dose_columns))
        for record in records:
            record.lay_over(doses, record.before(day, note), note)
        return doses

    given = given_before(settings.days, study.note)
    whole = study.as_it_stood(settings.days, quiet=False, given=given, in_hindsight=True)
    starts = range(days.start, days.stop, settings.replay.every)
    if (end := whole.joint.observations.last_day) <= days.start:
        raise InputError(
            f"a replay needs the counts of a campaign that is past, but the data end before "
            f"{calendar.name(end)}, and the doses begin on {calendar.name(days.start)}."
        )
    weeks = {}
    for day in starts:
        try:
            weeks[day] = study.as_it_stood(day - settings.update.lag, given=given_before(day, drop))
            _ = [
                x.joint for x in weeks[day].models.values()
            ]  # read now, so that nothing fails after long work
        except InputError as error:
            raise InputError(f"for the week from {calendar.name(day)}: {error}") from None
    if any(
        each.days[-1] >= days.start - settings.update.lag
        for each in study.declared_dynamics.inputs.values()
    ):
        study.note(
            "replay: each week's plan ignores the `schedule` and the `changes` after its data"
        )
    at_start = study.after(given_before(days.start, drop), LockedSettings(strict=False))
    plans = {} if at_start.given_plan is None else {"given": at_start.given_plan}
    if records:
        plans[REALLY_GIVEN] = given[days.start : days.stop]
    return PastCampaign(at_start, at_start.problem, weeks, whole, plans)


def _check_settings(study: StudyReader) -> None:
    settings = study.settings
    for name in settings.baselines.keys() & {WEEKLY, ONCE, REALLY_GIVEN, FORESIGHT}:
        raise InputError("a replay has a plan of that name; choose another.", ("baselines", name))
    if settings.budget.weekly and settings.replay.every % 7:
        raise InputError("with budget.weekly, this must be a multiple of 7.", ("replay", "every"))
    note_on_fits(study)


def note_on_fits(study: StudyReader) -> None:
    settings = study.settings
    if settings.inference.for_a_fit().method not in (
        "ode",
        settings.inference.for_a_fit(settings.replay.inference).method,
    ):
        study.note(f"the fits are by replay.inference, which is {settings.replay.inference}")
    if settings.data.last is not None:
        study.note("data.last has no effect on a replay, whose own weeks cut the data")


def _records(study: StudyReader) -> list[DoseRecord]:
    """The tables of the doses given.

    Each prevails over those before it. All of the locked table counts, whatever its `last` is.
    """
    settings = study.settings
    tables = {
        ("budget", "locked"): settings.budget.locked,
        ("update", "doses"): settings.update.doses,
        ("replay", "doses"): settings.replay.doses,
    }
    if not any(tables.values()):
        study.note(
            "the fits assume that no doses were really given; replay.doses names a table of those "
            "that were"
        )
    return [DoseRecord(study, options, key) for key, options in tables.items() if options]
