"""Tables of doses by region, group, vaccine and dose, as plans."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from raysched.arrays import Bools, Floats, Ints, first_true
from raysched.data.cells import names
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.data.series.series import Series
from raysched.data.series.series_tables import columns_named, without_unnamed_rows
from raysched.errors import InputError, blame, listing, unknown
from raysched.planning.columns import PlanColumns
from raysched.planning.feasible.constraints import Constraints
from raysched.progress import Note, drop
from raysched.study.campaign.dose_tables import by_day, by_value, doses_of, rows_in
from raysched.study.campaign.vaccine import Course
from raysched.study.config.schema import MAX_DAYS, BudgetSettings, DoseTable
from raysched.study.places.coordinates import Coordinates
from raysched.study.places.regrouping import in_strata

_PLAN_COLUMNS = ["day", "date", "region", "doses"]
_Read = Callable[[Table, DoseTable, float], Series]  # a part of a table, up to an ordinal or a time


def read_plan_table(options: DoseTable, note: Note) -> Table:
    return read_table(options, [*_PLAN_COLUMNS, *columns_named(options), *options.values], note)


@dataclass(frozen=True)
class PlanReader:
    """Reads tables of doses.

    Its results are (days, columns of doses), with NaN where a table has no row.
    """

    coordinates: Coordinates
    columns: PlanColumns
    courses: list[Course]

    @property
    def eligible(self) -> Bools:
        """A matrix (strata, shots): who may have each dose."""
        return np.transpose([course.eligible for course in self.courses for _ in course.shots])

    def doses_given(self, budget: BudgetSettings, note: Note, until: int = MAX_DAYS) -> Floats:
        """The locked doses from day 0 on, as they were known on the day `until`."""
        if not (locked := budget.locked) or not self.courses:
            return np.zeros((0, self.columns.dosing.dose_columns))
        calendar = self.coordinates.calendar
        with blame("budget", "locked"):
            if locked.last is None:
                raise InputError("this is required.", ("budget", "locked", "last"))
            last = min(calendar.day(locked.last), until)
            if budget.last is not None and last > calendar.day(budget.last):
                last = calendar.day(budget.last)
                note("locked: doses after budget.last are left out")
            return self.given_until(read_plan_table(locked, note), locked, last, note)

    def given_until(self, table: Table, options: DoseTable, last: int, note: Note) -> Floats:
        """The doses of a table from day 0 on, as they were known on the day `last`."""
        parts = list(self._by_shot(table, options, last, _as_known))
        calendar = self.coordinates.calendar
        if before := sum(np.nansum(x.value[calendar.days(x) < 0]) for _, x in parts):
            note(f"locked: {before:,.0f} doses before day 0 are left out; `initial` must hold them")
        given = self._by_day(parts, range(min(last, MAX_DAYS) + 1))
        for count, what in self._implausible(np.nansum(given, axis=0)):
            if count >= 1:
                note(f"locked: {count:,.0f} doses {what}; they are taken as given")
        return given

    def totals_until(self, table: Table, options: DoseTable, last: int) -> Floats:
        """A table's running totals from day 0 on, as they are written and each on its own day."""
        return self._by_day(
            list(self._by_shot(replace(table, note=drop), options, last, _as_written)),
            range(last + 1),
        )

    def _implausible(self, doses: Floats) -> Iterator[tuple[float, str]]:
        columns = self.columns
        first = columns.in_strata(doses * (columns.number == 1))
        most = columns.strata.population * (len(columns.dosing.campaigns) + 1)
        yield np.maximum(first - most, 0).sum(), "exceed the people who are there"
        surplus = np.maximum(doses - np.roll(doses, 1), 0)
        yield surplus[columns.number > 1].sum(), "are later doses with no dose before them"
        yield doses[~self.eligible.ravel()].sum(), "went to groups that the vaccine is not for"

    def doses_in(self, table: Table, options: DoseTable, days: range, clip: bool) -> Floats:
        """The doses that a table has for some days.

        With `clip`, other days are ignored.
        """
        parts = list(self._by_shot(table, options, days.stop - 1, _in_hindsight))
        calendar = self.coordinates.calendar
        for _, series in [] if clip else parts:
            day = calendar.days(series)
            outside = ((day < days.start) | (day >= days.stop)) & (series.value != 0)
            if (row := first_true(outside)) is not None:
                when, region = calendar.name(int(day[row])), series.regions[series.region[row]]
                raise InputError(
                    f"{options.path}: on {when}, {region} gets {series.value[row]:,.0f} doses, outside "
                    f"the dose days {days.start} to {days.stop - 1}. Set `clip` to ignore such rows."
                )
        return self._by_day(parts, days)

    def breach(self, plan: Floats, constraints: Constraints, days: range) -> str | None:
        """The first constraint that a plan for the dose `days` breaks, in words."""
        calendar = self.coordinates.calendar
        return constraints.breach(plan, lambda row: calendar.name(days[row]), self.columns.labels)

    def _by_day(self, parts: list[tuple[int, Series]], days: range) -> Floats:
        strata, eligible = self.coordinates.strata, self.eligible.T
        doses = np.full((len(days), len(strata), len(eligible)), np.nan)
        for shot, whole in parts:
            series, rows = rows_in(whole, self.coordinates, days)
            # Doses that are shared out go to the eligible, if they are for any of those.
            people = strata.population * np.where(eligible[shot], 1, 1e-15)
            amounts = in_strata(series, rows, len(days), self.coordinates, people)
            if strata.groups and not (series.value % 1).any():
                so_far = np.nan_to_num(amounts).cumsum(axis=0).round()
                amounts = np.where(np.isnan(amounts), amounts, np.diff(so_far, axis=0, prepend=0))
            doses[..., shot] = amounts
        return doses.reshape(len(days), -1)

    def _by_shot(
        self, table: Table, options: DoseTable, last: int, read: _Read
    ) -> Iterator[tuple[int, Series]]:
        """What `read` makes of each shot's rows up to the day `last`."""
        coordinates, start = self.coordinates, self.coordinates.calendar.start
        options = coordinates.with_own_regions(options)
        table = _without_totals(coordinates.with_aliases(table), options)
        if table.has("day") and not (options.date or options.time):
            if start is None:
                options = options.model_copy(update={"time": "day"})
            elif table.has("date"):
                _check_days_against_dates(table, start)
        if coordinates.groups and not options.group and table.has("group"):
            options = options.model_copy(update={"group": "group"})
        is_dated = not options.time and (options.date or table.has("date") or not table.has("day"))
        until = last + ((start or 0) if is_dated else 0)
        for number, of_value in enumerate(by_value(options), 1):
            shots = self._shots_of(table, of_value, number if options.values else None)
            for shot in np.unique(shots).tolist():
                part = table.rows(shots == shot)
                series = read(part, _for_part(of_value, part, table), until)
                if coordinates.groups and series.groups:
                    coordinates.groups.require(
                        series.groups, coordinates.groups.cover(series.groups)
                    )
                regions = list(coordinates.strata.regions)
                yield shot, series.on(regions, "refuse", False, coordinates.left_out)

    def _shots_of(self, table: Table, options: DoseTable, number: int | None) -> Ints:
        """Each row's index among the shots."""
        counts = np.array([len(course.shots) for course in self.courses])
        vaccines, course = self.columns.vaccines, np.zeros(len(table), int)
        if options.vaccine or (self.columns.detailed and table.has("vaccine")):
            labels, codes = table.labels(table.find(options.vaccine or "vaccine"))
            found = np.array(names.positions(labels, vaccines))
            if (at := first_true(found < 0)) is not None:
                raise table.error(
                    f"{unknown('vaccine', labels[at], vaccines)} `where` picks rows.",
                    int(np.argmax(codes == at)),
                )
            course = found[codes]
        elif len(vaccines) > 1:
            raise table.error(f"give `vaccine`, the column that tells {listing(vaccines)} apart.")
        numbers = np.full(len(table), number or 1.0)
        usual = filter(table.has, ("dose_number", "dose number") if self.columns.detailed else ())
        if (title := options.dose_number or next(usual, None)) and number is None:
            numbers = table.complete_numbers([table.find(title)])[:, 0]
        elif number is None and counts.max() > 1:
            table.note("all of these are taken as first doses; see `dose_number` and `values`")
        is_wrong = (numbers % 1 != 0) | (numbers < 1) | (numbers > counts[course])
        if (row := first_true(is_wrong)) is not None:
            raise table.error(f"{vaccines[course[row]]} has no dose {numbers[row]:g}.", row)
        return (counts.cumsum() - counts)[course] + numbers.astype(int) - 1


def _without_totals(table: Table, options: DoseTable) -> Table:
    """A table without the rows that have no date, or that are for all vaccines or all doses."""

    def columns(*titles: str | None) -> list[int]:
        return [table.find(title) for title in titles if title and table.has(title)]

    when = columns(*options.date, options.time) or columns("date", "day")[:1]
    table = without_unnamed_rows(table, when, [], options.skip_unlabelled)
    return table.without_totals(
        columns(options.vaccine or "vaccine", options.dose_number or "dose_number")
    )


def _as_known(table: Table, options: DoseTable, until: float) -> Series:
    """Each day's doses. A row whose days go on past `until` is not known yet."""
    series = doses_of(table, options, True, until)
    return by_day(series.rows(series.time <= until), options)


def _in_hindsight(table: Table, options: DoseTable, until: float) -> Series:
    """Each day's doses, with the row that holds those of the last days."""
    quiet = replace(table, note=drop)
    times = doses_of(quiet, options, True).time if options.cumulative else np.zeros(0)
    return by_day(
        doses_of(table, options, True, times[times >= until].min(initial=np.inf)), options
    )


def _as_written(table: Table, options: DoseTable, until: float) -> Series:
    series = doses_of(table, options.model_copy(update={"cumulative": False}), True)
    return replace(series.rows((series.time <= until) & (series.value >= 0)), unit="day")


def _for_part(options: DoseTable, part: Table, whole: Table) -> DoseTable:
    """The options without the names of regions that only other parts of the table have."""
    if len(part) == len(whole) or not part.has(title := options.region or "region"):
        return options
    here, everywhere = (each.labels(each.find(title))[0] for each in (part, whole))
    elsewhere = [
        x for x, at in zip(everywhere, names.positions(everywhere, here), strict=True) if at < 0
    ]
    elsewhere += [
        options.rename[x] for x in options.rename if names.positions([x], elsewhere)[0] >= 0
    ]

    def is_kept(name: str) -> bool:
        return (
            names.positions(whole.aliases.resolve([name]), whole.aliases.resolve(elsewhere))[0] < 0
        )

    rename = {old: new for old, new in options.rename.items() if is_kept(old)}
    return options.model_copy(
        update={"rename": rename, "exclude": list(filter(is_kept, options.exclude))}
    )


def _check_days_against_dates(table: Table, start: int) -> None:
    day, date = table.find("day"), table.find("date")
    # A weekday's name, or a row of totals, is nothing to compare.
    labels, codes = table.labels(day)
    table = table.rows(np.array([label.isdecimal() for label in labels])[codes])
    if not len(table):
        return
    days, dated = table.numbers([day])[:, 0], table.dates([date])[0] - start
    if (row := first_true(days != dated)) is not None:
        raise table.error(
            f"`day` is {days[row]:g}, but `date` is day {dated[row]}. Mend one, or say which "
            "counts, with `date: date` or `time: day`.",
            row,
        )
