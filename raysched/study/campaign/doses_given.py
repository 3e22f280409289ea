"""The doses that were really given, as an update and a replay read them."""

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError, Key, blame
from raysched.progress import Note
from raysched.study.campaign.dose_tables import without_falls
from raysched.study.campaign.plan_tables import read_plan_table
from raysched.study.config.schema import DoseTable
from raysched.study.reader import StudyReader

_REVISED = 0.8  # a total above this share of the earlier doses is taken to hold them


def check_weekly(study: StudyReader, what: str) -> None:
    """Refuse a study that cannot be planned again from new counts. `what` is "an update", say."""
    settings = study.settings
    with study.quoting():
        if settings.scenarios.path or settings.inference.path or not settings.data.series:
            raise InputError(
                f"{what} fits the model to the `series` under `data`, so it needs those, and no "
                "scenarios.path or inference.path."
            )
        if settings.levers:
            problem = f"{what} plans doses alone, since a fit cannot be told what a lever did."
            raise InputError(problem, ("levers",))
        if not study.plans.courses:
            raise InputError(
                "the model has no `vaccination`, so there is nothing to plan.", ("model",)
            )


class DoseRecord:
    """A table that is read once, and can then be seen as it stood on any day."""

    def __init__(self, study: StudyReader, options: DoseTable, key: Key) -> None:
        self._study, self.options, self.key = study, options, key
        with study.quoting(), blame(*key):
            if not options.path:
                raise InputError("give the `path` of the table.")
            self._table = read_plan_table(options, study.note)

    def before(self, day: int, note: Note) -> Floats:
        """The doses that were known when that day began: (days from day 0, columns), with NaN where the
        table has no row."""
        with self._study.quoting(), blame(*self.key):
            return self._study.plans.given_until(self._table, self.options, day - 1, note)

    def lay_over(self, doses: Floats, rows: Floats, note: Note, since: int | None = None) -> None:
        """Put the `rows` that `before` gave in place of what `doses` has for them.

        With `since`, the doses from that day on are not known but for this table.
        """
        has_row = ~np.isnan(rows)
        is_before = (has_row.cumsum(axis=0) == 0) & has_row.any(axis=0)
        if self.options.cumulative and (since is not None or doses[: len(rows)][is_before].any()):
            self._continue_totals(
                doses[: len(rows)], rows, note, len(rows) if since is None else since
            )
        else:
            doses[: len(rows)][has_row] = rows[has_row]

    def _continue_totals(self, doses: Floats, rows: Floats, note: Note, since: int) -> None:
        """Overwrite `doses` with the daily rises, `rows`, of a table of running totals.

        The table's first total holds the doses before it, and corrects those if it is lower. If it is far
        lower, `_begins_afresh` has it added to them, or refuses it. If the day `since` lies before the
        table's first, that total is spread from then on. Arrays here are (days, the columns that have a row).
        """
        has_totals, days = ~np.isnan(rows).all(axis=0), np.arange(len(rows))[:, None]
        if not has_totals.any():
            return
        rows, known = rows[:, has_totals], doses[:, has_totals]
        first_day = np.isnan(rows).argmin(axis=0)
        last_day = days.max() - np.isnan(rows)[::-1].argmin(axis=0)
        # The first total rises from `first_day` to the day on which it is dated.
        written = self._study.plans.totals_until(self._table, self.options, len(rows) - 1)[
            :, has_totals
        ]
        dated, totals = np.isnan(written).argmin(axis=0), np.nancumsum(rows, axis=0)
        if since < first_day.min():
            when = self._study.coordinates.calendar.name(since)
            note(
                f"the first running total of the doses given is spread over the days from {when} on"
            )
            first_day = np.where(first_day == first_day.min(), since, first_day)
        given_before, first_total = (
            (known * (days < first_day)).sum(axis=0),
            totals[dated, range(len(dated))],
        )
        opening, later = written[dated, range(len(dated))].sum(), rows[dated.min() + 1 :]
        if self._begins_afresh(
            given_before.sum(), opening, later, (dated - first_day).max() + 1, note
        ):
            totals, first_total = totals + given_before, first_total + given_before
        elif revised := np.maximum(given_before - first_total, 0).sum():
            note(
                f"the running totals of the doses given begin {revised:,.0f} lower than they had been, which "
                "corrects the days before"
            )
        rising = (
            given_before
            + (first_total - given_before) * (days - first_day + 1) / (dated - first_day + 1)
        ).round()
        joined = np.where(
            days < first_day, known.cumsum(axis=0), np.where(days < dated, rising, totals)
        )
        doses[:, has_totals] = np.where(
            days <= last_day, np.diff(without_falls(joined), axis=0, prepend=0), known
        )

    def _begins_afresh(
        self, earlier: float, first: float, later: Floats, days: int, note: Note
    ) -> bool:
        """Whether totals that begin at `first`, after so many `days`, leave out the `earlier` doses.

        They do if that is about as many a day as the `later` rows have.
        """
        if first >= _REVISED * earlier:
            return False
        if first > 2 * days * np.nansum(later, axis=1).max(initial=0):
            raise InputError(
                f"{self.options.path}: its running totals begin at {first:,.0f}, but {earlier:,.0f} doses had "
                "been given. They may count from their own start, or correct those. Give the totals since "
                "the first dose, from their first day on; or give each day's doses, without `cumulative`.",
                self.key,
            )
        note(
            f"the running totals of the doses given begin at {first:,.0f}, after {earlier:,.0f} earlier doses, "
            "so they are taken to count from their own start"
        )
        return True
