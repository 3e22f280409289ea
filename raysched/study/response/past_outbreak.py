"""A past outbreak as the replay of a response reads it: what was known at each decision, and in the end."""

from dataclasses import dataclass

from raysched.errors import InputError
from raysched.planning.response.campaigns import Campaign
from raysched.study.campaign.past_campaign import note_on_fits
from raysched.study.reader import StudyReader
from raysched.study.response.problem import decision_days


@dataclass(frozen=True)
class PastOutbreak:
    weeks: dict[int, StudyReader]  # as it stood for each decision
    whole: StudyReader  # as it stood in the end
    earlier: tuple[Campaign, ...]  # ordered before the first decision, and so under every policy
    really: tuple[Campaign, ...]  # ordered from then on


def read_past_outbreak(study: StudyReader) -> PastOutbreak:
    settings, name = study.settings, study.coordinates.calendar.name
    with study.quoting():
        days = decision_days(settings, study.coordinates.calendar)
    note_on_fits(study)
    whole = study.as_it_stood(settings.days, quiet=False, in_hindsight=True)
    if not (past := [day for day in days if day + study.campaigns[0].lead < whole.data_until]):
        raise InputError(
            f"a replay needs the counts of an outbreak that is past, but the data end before {name(whole.data_until)}, "
            f"and no dose of the first decision, on {name(days.start)}, comes by then."
        )
    if len(past) < len(days):
        study.note(
            f"replay: the decisions after {name(past[-1])} are left out, since their doses come after the data"
        )
    weeks = {}
    for day in past:
        try:
            weeks[day] = study.as_it_stood(day - settings.update.lag)
            # These are read now, so that nothing fails after long work.
            _ = weeks[day].problem, [each.joint for each in weeks[day].models.values()]
        except InputError as error:
            raise InputError(f"for the decision on {name(day)}: {error}") from None
    for text in weeks[days.start].notes:
        study.note(f"replay: at the first decision, {text}")
    ordered = study.campaigns[1]
    earlier = tuple(x for x in ordered if x.ordered < days.start)
    return PastOutbreak(weeks, whole, earlier, tuple(x for x in ordered if x not in earlier))
