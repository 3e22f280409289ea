"""A study's series of data, as observations of its model."""

from dataclasses import replace

import numpy as np

from raysched.arrays import Floats
from raysched.data.cells.numbers import censored_limit
from raysched.data.series.completeness import comparable_versions, learn_completeness
from raysched.data.series.count_files import CountFile, with_zeros_implied
from raysched.data.series.counts import (
    Periods,
    as_counts,
    as_periods,
    end_after_date,
    increments,
    look_back,
    period_of,
)
from raysched.data.series.resampling import after_resampling, resampled
from raysched.data.series.series import Series
from raysched.errors import InputError, blame
from raysched.forecasting.history import History
from raysched.forecasting.reports import Reports
from raysched.inference.posterior.noise import NOISES
from raysched.inference.posterior.observations import ALL, ObservedSeries
from raysched.model.equations import VACCINATION, Model, Output
from raysched.model.expressions import NAME
from raysched.model.priors import Prior, parse_value
from raysched.model.strata import Places
from raysched.model.variables import Variable
from raysched.progress import Note, drop
from raysched.study.config.schema import MAX_DAYS, SeriesSettings
from raysched.study.model.parameters import Parameters
from raysched.study.places.calendar import Calendar
from raysched.study.places.coordinates import Coordinates
from raysched.study.places.regrouping import by_place
from raysched.study.series.late_reports import delay_shares, with_completeness, with_delay
from raysched.study.series.line_lists import regions_of, with_places_without_cases

_COMPLETE = 0.97  # the share of a count from which it is good enough to compare a forecast with
_STILL_GROWING = 0.01  # in a week


class SeriesReader:
    """One series of a study. Its file is read once, and can be seen as it stood on any day."""

    def __init__(
        self,
        name: str,
        settings: SeriesSettings,
        coordinates: Coordinates,
        model: Model,
        parameters: Parameters,
        note: Note,
    ) -> None:
        if not NAME.fullmatch(name):
            raise InputError("name a series with ASCII letters, digits and underscores.")
        with blame("data", "series", name, "observes"):
            expression = model.expression(settings.observes)
        with blame("data", "series", name, "delay"):
            self._delay = None if settings.delay is None else delay_shares(settings.delay)
        is_count = NOISES[settings.noise].is_count
        if is_count and (limits := [x for x in settings.missing if censored_limit(x) is not None]):
            note(f"{name}: {limits[0]} is not taken as missing, since that would bias the fit")
            others = [text for text in settings.missing if text not in limits]
            settings = settings.model_copy(update={"missing": others})
        settings = self._as_written = with_zeros_implied(coordinates.with_own_regions(settings))
        self.name, self._settings, self._note = name, after_resampling(settings), note
        self._coordinates, self._parameters = coordinates, parameters
        self._output = Output(expression, integrated=expression.has(*model.rates, VACCINATION))
        self.counts_events = self._output.integrated or settings.cumulative
        whole = is_count and not settings.per
        self._file = None
        if settings.path:
            self._file = CountFile(
                settings, lambda text: note(f"{name} in {text}"), whole, aliases=coordinates.aliases
            )
        if self._file and settings.count and not self.counts_events:
            raise InputError(f"`count` counts events, but {settings.observes} is no flow.")
        if settings.aggregate and not self.counts_events:
            raise InputError(f"`aggregate` adds up events, but {settings.observes} is no flow.")
        if self._file and settings.as_of and coordinates.calendar.start is None:
            raise InputError("to use `as_of`, set `start`, the date of day 0.")

    def until(self, last: int | None) -> Reports:
        """The reports that are dated from the start to the day `last`, in their versions of that day."""
        known_on = np.inf if last is None else last
        reports = self._as_known(self._series(known_on, quiet=False), known_on, known_on, False)
        if last is not None:
            days_past = reports.series.end.max() - 1 - last
            _note_end_of_data(self.name, days_past, reports.period, self._note)
        return reports

    def before(self, day: int, quiet: bool, last: int | None) -> Reports:
        """The reports that were known when that day began, and are dated no later than any day `last`.

        A count is known once its period has ended, and a prevalence once its day has.
        """
        whole, length = self._series(day - 1, quiet), 1.0
        if self.counts_events:
            origin = self._coordinates.calendar.origin_of(whole)
            so_far = whole.during(lambda times: times - origin <= day)
            length = end_after_date(so_far, self._settings)
        return self._as_known(
            whole, day - 1, min(day - length, day if last is None else last), quiet
        )

    def _as_known(self, whole: Series, known_on: float, last: float, quiet: bool) -> Reports:
        calendar, reports = self._coordinates.calendar, self._reports(whole, last)
        observed, note = reports.series, drop if quiet else self._note
        if self._delay is not None:
            observed = with_delay(observed, self._delay, note)
        if len(shares := self._completeness(known_on, note)):
            times = whole.rows(~np.isnan(whole.value)).report_times
            latest = times[-1] - calendar.origin_of(whole) + reports.shift
            observed = with_completeness(observed, shares, latest, reports.period)
        return replace(reports, series=observed)

    def final(self, last: float) -> Reports:
        """The reports from the start to the day `last`, in the latest version, less what is still
        incomplete."""
        whole = self._series(np.inf, quiet=True)
        shares = self._completeness(np.inf, drop)
        if len(shares) and len(ages := np.flatnonzero(shares.mean(axis=0) < _COMPLETE)):
            unfinished = (ages[-1] + 1) * period_of(whole, self._settings)
            last = min(last, self._coordinates.calendar.days(whole).max() - unfinished)
        return self._reports(whole, last)

    def history(self, reports: Reports, known_on: float) -> History:
        """The reports of a fit, after those that the version of that day has from before the start.

        A censored count is taken at the middle of its range.
        """
        fitted, calendar = reports.series, self._coordinates.calendar
        exact = replace(reports, series=replace(fitted, value=fitted.middle, slack=None))
        days, values = exact.completed().grid()
        earlier = self._on_places(known_on)
        if earlier.slack is not None:
            earlier = replace(earlier, value=earlier.value + earlier.slack / 2)
        times = earlier.time - calendar.origin_of(earlier)
        is_earlier = (times < days[0]) & (times >= -MAX_DAYS)

        def step(dated: Floats) -> Floats:
            return (dated - days[-1]) / reports.period

        count = 1 - round(float(step(np.r_[times[is_earlier], days]).min()))
        grid = np.full((len(values), count), np.nan)
        # Months differ a little in length. A report that is far from the rhythm of the others is left out.
        is_earlier &= np.abs(step(times) - step(times).round()) < 0.12
        at = step(times[is_earlier]).round().astype(int) - 1
        grid[earlier.region[is_earlier], at] = earlier.value[is_earlier]
        if self._settings.cumulative:  # the rise after a gap is that of several periods
            grid[:, 1:][np.isnan(grid[:, :-1])] = np.nan
        grid[:, step(days).round().astype(int) - 1] = values
        strata = self._coordinates.strata
        people = (fitted.places_in(strata).weights @ strata.population)[reports.regions]
        steps = days[-1] + reports.period * np.arange(1 - count, 1)
        return History(steps, grid, people, reports.period, NOISES[fitted.noise].is_count)

    def _series(self, known_on: float, quiet: bool) -> Series:
        """The series in its version of that day, and in periods that do not overlap."""
        calendar, settings = self._coordinates.calendar, self._as_written
        if self._file:
            read = self._file.quietly if quiet else self._file.as_of
            series = read(known_on + (calendar.start or 0))
        else:
            series = _inline(self.name, settings, self._coordinates, drop if quiet else self._note)
        origin = calendar.origin_of(series)
        return (
            resampled(series, settings, origin, origin + known_on) if self.counts_events else series
        )

    def _on_places(self, known_on: float) -> Series:
        """The counts of that day's version, on the study's regions and groups."""
        series = self._series(known_on, quiet=True)
        series = _in_people(series, self._settings, self._coordinates, every_region=False)[0]
        series = increments(series)[0] if self._settings.cumulative else series
        return series.rows(series.value >= 0)

    def _completeness(self, known_on: float, note: Note) -> Floats:
        """The share of each count that has come in: (places, ages); no rows if every count is complete."""
        settings, start = self._settings, self._coordinates.calendar.start or 0
        if isinstance(settings.complete, list):
            return np.tile(settings.complete[::-1], (len(self._on_places(known_on).regions), 1))
        if not (self._file and self._file.versions):
            return np.zeros(0)
        days = self._file.versions.days - start
        any_day = settings.count or bool(settings.increments)
        now, latest = self._on_places(known_on), days[days <= known_on][-1]
        period = period_of(now, settings)
        present = known_on if any_day and known_on < np.inf else latest

        def as_of(day: float) -> Series:
            try:
                return self._on_places(day)
            except InputError:
                # So early a version may have no whole period, or none of these regions.
                return now.rows(np.zeros(0, int))

        learned = learn_completeness(
            now, comparable_versions(days, period, any_day, present), as_of, period
        )
        # Also in a backtest, whose first days are the ones that this befalls.
        warn = self._note if known_on < np.inf else note
        if learned is None:
            warn(
                f"{self.name}: a fit that has no version from a whole period earlier cannot learn how much "
                "of the latest counts is still to come, and takes them as complete; see `complete`"
            )
            return np.zeros(0)
        if learned.growth > _STILL_GROWING:
            warn(
                f"{self.name}: even the oldest counts were still growing in their last versions, so a fit may "
                "take all counts for more complete than they are; see `complete`"
            )
        note(
            f"{self.name}: by the earlier versions, the latest count is {learned.shares[:, 0].mean():.0%} "
            "complete in the average region; the fit allows for that, unless `complete` is []"
        )
        return learned.shares

    def _reports(self, series: Series, last: float) -> Reports:
        settings, calendar = self._settings, self._coordinates.calendar
        # The window comes first, so that what is noted is about the rows that are used.
        origin = calendar.origin_of(series)
        first = -look_back(series, settings) * self.counts_events
        series = series.during(lambda times: (times - origin >= first) & (times - origin <= last))
        if not np.isfinite(series.value).any():
            raise InputError(
                "there are no values from the start to data.last, or to the day of the forecast."
            )
        series, places = _in_people(series, settings, self._coordinates)
        periods = _periods(series, settings, calendar, self.counts_events)
        _check_periods(periods, settings, calendar)
        day_0 = calendar.date(0)
        observed = ObservedSeries(
            name=self.name,
            output=self._output,
            share=_positive(self.name, "share", settings.share, self._parameters),
            first_weekday=day_0.weekday() if settings.weekday and day_0 else None,
            noise=settings.noise,
            dispersion=dispersion_of(self.name, settings, periods.value, self._parameters),
            region=periods.region if series.regional else np.full(len(periods.value), ALL),
            begin=periods.begin if self.counts_events else None,
            end=periods.end,
            value=periods.value,
            slack=periods.slack if periods.slack.any() else None,
            places=places,
        )
        shift = end_after_date(series, settings) if self.counts_events else 0.0
        return Reports(
            observed,
            period_of(series, settings),
            shift,
            len(series.regions) * series.regional,
            calendar.month_ends if series.unit == "month" else None,
        )


def _note_end_of_data(name: str, days_past: float, period: float, note: Note) -> None:
    """Note data that reach beyond `data.last`, or end long before it.

    `days_past` is how far the last count reaches beyond `data.last`, and is negative if it ends earlier.
    """
    if days_past > 0:
        note(
            f"{name}: the last count is dated on or before data.last, but covers {days_past:g} day(s) after it, "
            "so the fit knows more than was known on that day"
        )
    elif -days_past > max(4 * period, 28):
        note(f"{name}: the data end {-days_past:g} days before data.last")


def _check_periods(periods: Periods, settings: SeriesSettings, calendar: Calendar) -> None:
    noise, at = NOISES[settings.noise], int(np.argmin(periods.value))
    if periods.slack.any() and not noise.is_count:
        raise InputError(
            f"{settings.noise} noise cannot give a censored count such as <5. Set `noise` to "
            "negative_binomial, or list those values under `missing`."
        )
    if not noise.can_give(periods.value[at]):
        raise InputError(
            f"{settings.noise} noise cannot give the value {periods.value[at]:g} of day "
            f"{periods.end[at]:g}. Set `noise`."
        )
    if settings.weekday and (calendar.start is None or np.min(periods.end - periods.begin) >= 7):
        raise InputError(
            "a weekday effect needs `start`, and counts for periods shorter than a week."
        )


def _inline(name: str, settings: SeriesSettings, coordinates: Coordinates, note: Note) -> Series:
    given = settings.values if isinstance(settings.values, dict) else {"": settings.values}
    columns = {
        (key, group): values
        for key, of_key in given.items()
        for group, values in (of_key.items() if isinstance(of_key, dict) else [("", of_key)])
    }
    if coordinates.groups and coordinates.groups.cover(list(given)).any(axis=1).all():
        columns = {(second, first): values for (first, second), values in columns.items()}
    regions, groups = (list(dict.fromkeys(key[side] for key in columns)) for side in (0, 1))
    calendar = coordinates.calendar
    if not settings.times or {len(each) for each in columns.values()} != {len(settings.times)}:
        raise InputError("give the `path` of a table, or `times` and as many `values`.")
    if settings.period == "month":
        raise InputError("months are read from a table; give its `path`.")
    dated = isinstance(settings.times[0], str)
    if any(isinstance(time, str) != dated for time in settings.times):
        raise InputError("`times` must be all days or all dates.")
    origin = calendar.start or 0
    times = np.array(
        [calendar.day(t) + origin if isinstance(t, str) else t for t in settings.times], float
    )
    if (np.diff(times) <= 0).any():
        raise InputError("`times` must increase.")
    values = np.array(list(columns.values()), float).T
    at, column = np.indices(values.shape).reshape(2, -1)
    region, group = np.array([(regions.index(x), groups.index(y)) for x, y in columns])[column].T
    return Series(
        path=name,
        regions=regions,
        region=region,
        time=times[at],
        value=values.ravel(),
        dated=dated,
        unit="day",
        note=lambda text: note(f"{name}: {text}"),
        groups=tuple(groups) if any(groups) else (),
        group=group if any(groups) else None,
    )


def _in_people(
    series: Series, settings: SeriesSettings, coordinates: Coordinates, every_region: bool = True
) -> tuple[Series, Places | None]:
    """A series on the study's regions, or on places if it has groups; and as people rather than rates."""
    strata = coordinates.strata
    people = strata.population.sum(keepdims=True)
    if len(strata.regions) == 1 == len(series.regions) and series.regional:
        series = replace(series, regions=list(strata.regions))
    if settings.count and settings.path:
        series = with_places_without_cases(series, settings, coordinates)
    elif settings.absent == "zero" and series.regional and every_region:
        regions_of(series, settings, coordinates)
        every_region = False
    if series.regional:
        series = series.on(
            list(strata.regions), complete=every_region, expected=coordinates.left_out
        )
        people = strata.regional_population
    if series.groups:
        return by_place(series, settings, coordinates)
    return as_counts(series, settings, people), None


def _periods(
    series: Series, settings: SeriesSettings, calendar: Calendar, counts_events: bool
) -> Periods:
    """The observations from day 0 on, in days since then. A prevalence has a period of no length."""
    if counts_events:
        periods = as_periods(series, settings)
    else:
        unused = ["dated", "zeros"] if settings.absent == "zero" else ["dated", "zeros", "period"]
        for key in settings.changed(x for x in unused if getattr(settings, x) != "month"):
            series.note(f"`{key}` has no effect, since {settings.observes} is a prevalence")
        if len(gaps := series.region[np.isnan(series.value)]):
            series.note(
                f"{len(gaps):,} missing value(s){series.named(gaps)}, which are not taken for zeros"
            )
        slack = np.zeros(len(series.value)) if series.slack is None else series.slack
        periods = Periods(series.region, series.time, series.time, series.value, slack)
    origin = calendar.origin_of(series)
    begin, end = (periods.begin - origin).round(9), (periods.end - origin).round(9)
    if not (kept := (begin >= 0) & ~np.isnan(periods.value)).any():
        raise InputError("no count covers a period that lies after the start.")
    if (latest := end[kept].max()) > MAX_DAYS:
        raise InputError(
            f"the data reach day {latest:,.0f}; the limit is {MAX_DAYS:,}. Set data.last."
        )
    return replace(periods, begin=begin, end=end).rows(kept)


def dispersion_of(
    name: str, settings: SeriesSettings, values: Floats, parameters: Parameters
) -> float | Variable:
    noise = NOISES[settings.noise]
    others = [
        str(each.dispersion)
        for each in NOISES.values()
        if each.dispersion not in (None, noise.dispersion)
    ]
    if stray := settings.changed(others):
        raise InputError(f"`{stray[0]}` does not apply to {settings.noise} noise; set `noise`.")
    if noise.dispersion is None:
        return 0.0
    given = getattr(settings, noise.dispersion)
    text = noise.default_prior(values) if given is None else given
    found = _positive(name, noise.dispersion, text, parameters)
    return replace(found, needs_data=False) if isinstance(found, Variable) else found


def _positive(series: str, key: str, text: float | str, parameters: Parameters) -> float | Variable:
    value = parse_value(text, parameters.inputs)
    is_positive = (
        not value.support.low.is_extended_negative if isinstance(value, Prior) else value > 0
    )
    if not is_positive:
        raise InputError(f"`{key}` must be above 0, or have a prior that is.")
    if not isinstance(value, Prior):
        return value
    variable = parameters.variable(f"{series}_{key}", value)
    if value.names:
        parameters.check_parents(variable)
        parameters.check_arguments(variable, parameters.unknowns.medians())
    return variable
