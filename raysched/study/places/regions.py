"""The regions and their groups, their people, and who meets whom."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, first_true
from raysched.data.cells import names
from raysched.data.cells.names import Aliases
from raysched.data.files.reading import read_table
from raysched.data.mobility import from_commuters, no_own_weight, read_mobility, too_many_commuters
from raysched.data.series import totals
from raysched.data.series.age_columns import AGE, has_ages_across
from raysched.data.series.series import Series
from raysched.data.series.series_tables import columns_named, series_of
from raysched.errors import InputError, blame
from raysched.model.strata import ALL_REGIONS, Strata
from raysched.progress import Note
from raysched.study.config.schema import (
    MAX_REGIONS,
    MAX_STRATA,
    RegionSettings,
    StudySettings,
)
from raysched.study.places.aliases import Synonyms, read_synonyms
from raysched.study.places.calendar import Calendar, ordinal
from raysched.study.places.contacts import build_contacts
from raysched.study.places.coordinates import Coordinates, in_order
from raysched.study.places.gravity import gravity_trips, read_centres
from raysched.study.places.groups import build_groups

_ONLY_REGION = "all"  # the name of one whose table has only groups
_IN_THOUSANDS = re.compile(
    r"thousand|million|tausend|tsd|millier|migliaia|(?<!\d)1?[,. ]?000s?\b", re.I
)


class _Populations(NamedTuple):
    regions: list[str]
    groups: list[str]
    people: Floats  # (regions, groups), with one column if there are no groups
    left_out: list[str]  # regions of their table


def build_coordinates(study: StudySettings, note: Note) -> Coordinates:
    with blame("start"):
        calendar = Calendar(ordinal(study.start) if study.start else None)
    with blame("regions"):
        synonyms = read_synonyms(study.regions, note)
        regions, labels, people, left_out = _populations(study.regions, synonyms, note)
        aliases = _aliases(synonyms, regions, left_out, study.regions.rename, note)
        groups = None
        if labels:
            groups, people = build_groups(labels, people, study.regions.groups, note)
            _check_strata(regions, groups.names, people)
        elif study.regions.groups:
            raise InputError("`groups` needs populations by group; set `group` to their column.")
    with blame("mobility"):
        mobility = _mobility(study, regions, people.sum(axis=1), left_out, aliases, note)
    strata = Strata.of_regions(regions, people.sum(axis=1), mobility)
    with blame("contacts"):
        if groups:
            contacts = build_contacts(study.contacts, groups, people.sum(axis=0), note)
            strata = strata.with_groups(groups.names, people, contacts)
        elif study.contacts.path or study.contacts.matrix:
            raise InputError("these are between groups, and the study has none; see regions.group.")
    return Coordinates(calendar, strata, left_out, groups, aliases)


def _aliases(
    synonyms: Synonyms, regions: list[str], left_out: list[str], rename: dict[str, str], note: Note
) -> Aliases:
    """The other names of the study's regions.

    A region that its table renames keeps the aliases of its old name.
    """
    sets = [[*spellings, *names.renamed(spellings, rename)] for spellings in synonyms.sets]
    aliases = Synonyms(sets).of([*regions, *left_out])
    if sets and not set(regions) & set(aliases.regions.values()):
        note("regions.aliases has no effect, since it names none of the study's regions")
    # A spreadsheet, or a column of numbers, drops the zero of a code such as 08001.
    known = {names.key(name): name for name in [*regions, *left_out]} | dict(aliases.regions)
    short = [
        (code.lstrip("0"), name)
        for code, name in known.items()
        if re.fullmatch(r"0+[1-9]\d*", code)
    ]
    uses = Counter(code for code, _ in short)
    unique = {code: name for code, name in short if uses[code] == 1 and code not in known}
    return Aliases(unique | dict(aliases.regions))


def _check_strata(regions: list[str], groups: tuple[str, ...], people: Floats) -> None:
    if people.size > MAX_STRATA:
        raise InputError(
            f"a study may have {MAX_STRATA:,} regions times groups; this has {people.size:,}. "
            "`groups` can name wider age bands."
        )
    for region, group in np.argwhere(people <= 0):
        raise InputError(
            f"{regions[region]} has nobody in the group {groups[group]}. `groups` can name wider "
            "age bands."
        )


def _populations(settings: RegionSettings, synonyms: Synonyms, note: Note) -> _Populations:
    if bool(settings.path) == bool(settings.population):
        raise InputError("give either `population`, by region, or the `path` of a table.")
    found = _read_populations(settings, synonyms, note) if settings.path else _written_out(settings)
    regions = found.regions
    if ALL_REGIONS in regions:
        raise InputError(f"results use the name {ALL_REGIONS!r} for the sum; rename that region.")
    if len(regions) > MAX_REGIONS:
        raise InputError(f"a study may have {MAX_REGIONS:,} regions; this has {len(regions):,}.")
    if len({names.key(name) for name in regions} - {""}) < len(regions):
        raise InputError("every region needs a name of its own, in more than case and spacing.")
    return found


def _written_out(settings: RegionSettings) -> _Populations:
    rows = [x if isinstance(x, Mapping) else {"": x} for x in settings.population.values()]
    for region, row in zip(settings.population, rows, strict=True):
        if row.keys() != rows[0].keys() or not row:
            raise InputError(f"every region needs the same groups, and {region!r} has others.")
    people = np.array([[row[group] for group in rows[0]] for row in rows])
    return _Populations(list(settings.population), list(filter(None, rows[0])), people, [])


def _read_populations(settings: RegionSettings, synonyms: Synonyms, note: Note) -> _Populations:
    columns = {"region": settings.region or "region", "value": settings.value or "population"}
    table = read_table(settings, columns_named(settings.model_copy(update=columns)), note)
    if (
        has_ages_across(table)
        and not settings.group
        and (settings.groups or not table.has(columns["value"]))
    ):
        settings = settings.model_copy(update={"group": AGE})
    if settings.group and not (settings.region or table.has("region")):
        del columns["region"]
    settings = settings.model_copy(update=columns)
    if settings.region:
        labels = names.renamed(table.labels(table.find(settings.region))[0], settings.rename)
        table = replace(table, aliases=synonyms.for_populations(labels))
    series = series_of(table, settings, whole=True, timed=False)
    is_total = np.array([totals.is_named_total(name) for name in series.regions])
    if is_total.any() and len(is_total) > 2 and not settings.keep_totals:
        series.note(f"left out {series.regions[is_total.argmax()]!r}, which is a total")
        series = series.rows(~is_total[series.region])
    series, people = _summed_by_region(series)
    regions = [series.regions[k] or _ONLY_REGION for k in series.region]
    if (index := first_true(~(series.value > 0) | (people < 0).any(axis=1))) is not None:
        problem = f"the population of {regions[index]} is missing or not above 0."
        for group in np.flatnonzero(~(people[index] >= 0)) if series.groups else ():
            problem = f"{regions[index]} has no population for {series.groups[group]}."
        raise InputError(f"{settings.path}: {problem} To do without it, list it under `exclude`.")
    _doubt_scale(series, people, settings)
    listed, left_out = series, []
    if settings.only or settings.exclude:
        unfiltered = {"only": [], "exclude": [], "sum": True, "keep_totals": True}
        quiet = replace(table, note=lambda _: None)
        listed = series_of(quiet, settings.model_copy(update=unfiltered), True, False)
        listed, left_out = _summed_by_region(listed)[0], sorted(set(listed.regions) - set(regions))
    if not settings.keep_totals and len(regions) > 1:
        _check_total(series, regions)
        _check_total(listed, regions)
    return _Populations(regions, list(series.groups), people, left_out)


def _doubt_scale(series: Series, people: Floats, settings: RegionSettings) -> None:
    advice = "if they are in thousands, set regions.scale to 1000"
    if settings.scale != 1:
        series.note(f"the populations, times {settings.scale:,g}, add up to {people.sum():,.0f}")
    elif len(fractions := people[people % 1 > 0]):
        series.note(f"populations such as {fractions[0]:.10g} are not whole numbers; {advice}")
    elif _IN_THOUSANDS.search(settings.value or ""):
        series.note(f"the populations in {settings.value!r} are taken as people; {advice}")


def _summed_by_region(series: Series) -> tuple[Series, Floats]:
    """A series with an entry for each region that has any; and their people by group."""
    if series.group is None:
        return series, series.value[:, None]
    _, first, region = np.unique(series.region, return_index=True, return_inverse=True)
    people = np.full((len(first), len(series.groups)), np.nan)
    people[region, series.group] = series.value
    return replace(series.rows(first), value=people.sum(axis=1), group=None), people


def _check_total(table: Series, regions: list[str]) -> None:
    found = totals.total_among([table.regions[k] for k in table.region], np.nan_to_num(table.value))
    if not found or found.label not in regions:
        return
    advice = "List it under `exclude` or, if it is a region, set `keep_totals`."
    if found.sure:
        raise InputError(
            f"{table.path}: {found.label!r} is the total of other regions, so its people would "
            f"count twice. {advice}"
        )
    table.note(totals.may_be_total(repr(found.label), advice))


def _mobility(
    study: StudySettings,
    regions: list[str],
    population: Floats,
    left_out: list[str],
    aliases: Aliases,
    note: Note,
) -> Floats:
    """mobility[r, k], the weight of region r in what region k meets."""
    settings = study.mobility
    if settings.path:
        return read_mobility(settings, regions, population, left_out, aliases, note)
    if settings.matrix:
        rows = in_order(settings.matrix, regions)
        matrix = np.array([in_order(row, regions, 0.0) for row in rows])
        by_home = matrix.T if settings.rows == "destination" else matrix
        if settings.kind == "commuters":
            if problem := too_many_commuters(by_home, regions, population):
                raise InputError(problem)
            return from_commuters(by_home, population, settings.mixing)
        for name, row in settings.matrix.items():
            if names.positions([name], list(row))[0] < 0:
                raise InputError(no_own_weight(name))
        return by_home.T
    if settings.gravity:
        with blame("regions"):
            centres = read_centres(study.regions, regions, aliases, note)
        trips = gravity_trips(settings.gravity, centres, population)
        return from_commuters(trips, population, settings.mixing)
    mobility = np.full((len(regions), len(regions)), float(settings.between))
    for pair in settings.unlinked:
        if len(pair) != 2:
            raise InputError("`unlinked` is a list of pairs, as in [[A, C]].")
        in_pair = np.array(in_order(dict.fromkeys(pair, True), regions, False))
        mobility[np.ix_(in_pair, in_pair)] = 0
    np.fill_diagonal(mobility, 1)
    return mobility
