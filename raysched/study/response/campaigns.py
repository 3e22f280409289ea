"""How a study's campaigns go, and those that it lists."""

import itertools
from collections.abc import Iterator

import numpy as np

from raysched.arrays import first_true
from raysched.data.cells import names
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.errors import InputError, blame, unknown
from raysched.planning.response.campaigns import Campaign, Design
from raysched.progress import Note
from raysched.study.campaign.plan_tables import PlanReader
from raysched.study.config.schema import CampaignSettings, CampaignTable, ResponseSettings
from raysched.study.places.calendar import Calendar
from raysched.study.places.coordinates import Coordinates

_DAYS = ("ordered", "first")


def read_design(settings: ResponseSettings, plans: PlanReader) -> Design:
    if not plans.courses:
        raise InputError("the model has no `vaccination`, so there is nothing to plan.", ("model",))
    if len(plans.courses) > 1:
        raise InputError("a response has one vaccine.", ("vaccines",))
    (course,), strata = plans.courses, plans.coordinates.strata
    if (rounds := settings.rounds or len(course.shots)) > len(course.shots):
        raise InputError(
            f"for {rounds} rounds, give the vaccine as many efficacies, and an `interval`.",
            ("response", "rounds"),
        )
    with blame("response", "coverage"):
        coverage = plans.coordinates.by_stratum(settings.coverage, np.nan)
        if np.isnan(coverage[course.eligible]).any():
            coverage = plans.coordinates.by_stratum(settings.coverage)  # which says what is missing
    return Design(
        doses=np.nan_to_num(coverage) * course.eligible * strata.population,
        regions=len(strata.regions),
        lead=settings.lead,
        duration=settings.duration,
        offsets=tuple(itertools.accumulate([0, *(soonest for soonest, _ in course.intervals)])),
        rounds=rounds,
        wastage=settings.wastage,
    )


def read_campaigns(
    options: CampaignTable, design: Design, coordinates: Coordinates, note: Note
) -> tuple[Campaign, ...]:
    """The campaigns of a table or, without one, those that the settings list."""
    if not options.path:
        return tuple(_campaign(*each, design, coordinates) for each in options.regions.items())
    table = read_table(options, ["region", *CampaignSettings.model_fields], note, may_be_empty=True)
    if not any(map(table.has, _DAYS)):
        raise table.error(
            "it needs the column `ordered`, with the day of each order, or `first`, with that of its first doses."
        )
    campaigns = list[Campaign]()
    table = table.without_totals([table.find("region")]) if len(table) else table
    for row, (region, settings) in enumerate(_rows(table, coordinates.calendar)):
        try:
            campaign = _campaign(region, settings, design, coordinates)
            there = [x for x in campaigns if x.region == campaign.region]
            people = coordinates.strata.regional_population[campaign.region]
            if (
                any(x.first == campaign.first for x in there)
                or sum(x.doses for x in (campaign, *there)) > people + 1
            ):
                raise InputError(
                    f"{region} is listed twice, for the same day or for more first doses than it has people. "
                    "All rounds of a campaign take one row."
                )
        except InputError as error:
            raise table.error(error.args[0], row) from None
        campaigns.append(campaign)
    return tuple(campaigns)


def _rows(table: Table, calendar: Calendar) -> Iterator[tuple[str, CampaignSettings]]:
    if not len(table):
        return
    columns = {name: _days(table, table.find(name), calendar) for name in filter(table.has, _DAYS)}
    for name in filter(table.has, ("rounds", "doses")):
        columns[name] = table.numbers([table.find(name)], whole=True)[:, 0]
        is_wrong = (columns[name] <= 0) | ((columns[name] % 1 > 0) & (name == "rounds"))
        if (row := first_true(is_wrong)) is not None:
            raise table.error(f"a campaign cannot have {columns[name][row]:g} {name}.", row)
    for row, region in enumerate(table.cells(table.find("region")).tolist()):
        given = {name: x[row] for name, x in columns.items() if not np.isnan(x[row])}
        values = {name: float(x) if name == "doses" else int(x) for name, x in given.items()}
        yield region, CampaignSettings().model_copy(update=values)


def _days(table: Table, column: int, calendar: Calendar) -> np.ndarray:
    """A column of dates, or of days since the start; NaN where it is empty."""
    cells = table.cells(column).tolist()
    is_given, days = np.array([not table.is_no_date(x) for x in cells]), np.full(len(cells), np.nan)
    given = table.rows(is_given)
    if all(len(x) < 5 and x.lstrip("-").isdecimal() for x in itertools.compress(cells, is_given)):
        days[is_given] = list(map(int, itertools.compress(cells, is_given)))
    else:
        days[is_given] = calendar.days_of(given.dates([column])[0], table.options.path)
    return days


def _campaign(
    name: str, settings: CampaignSettings, design: Design, coordinates: Coordinates
) -> Campaign:
    regions, day = coordinates.strata.regions, coordinates.calendar.day
    if (region := names.positions(coordinates.aliases.resolve([name]), regions)[0]) < 0:
        raise InputError(unknown("region", name, regions))
    ordered, first = (None if x is None else day(x) for x in (settings.ordered, settings.first))
    if ordered is None:
        if first is None:
            raise InputError(
                f"the campaign in {name} has neither the day on which it was `ordered`, nor its `first`."
            )
        ordered = first - design.lead
    first, rounds = (
        ordered + design.lead if first is None else first,
        settings.rounds or design.rounds,
    )
    if first < max(ordered, 0):
        cause = "it was ordered" if first < ordered else "day 0; `initial` must hold such doses"
        raise InputError(f"the campaign in {name} begins before {cause}.")
    if rounds > len(design.offsets):
        raise InputError(
            f"the campaign in {name} has {rounds} rounds, and the vaccine {len(design.offsets)} dose(s)."
        )
    doses = design.by_region[region] if settings.doses is None else settings.doses / rounds
    if not (
        design.by_region[region] and doses <= coordinates.strata.regional_population[region] + 1
    ):
        raise InputError(f"a round in {name} has more doses than there are people to get them.")
    return Campaign(region, ordered, first, rounds, float(doses))
