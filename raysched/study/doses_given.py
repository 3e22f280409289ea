"""The doses that were really given, as an update and a replay read them."""

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError, Key, blame
from raysched.progress import Note
from raysched.study.plan_tables import read_plan_table
from raysched.study.reader import StudyReader
from raysched.study.schema import DoseTable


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
        """(days from day 0, columns), with NaN where the table has no row."""
        with self._study.quoting(), blame(*self.key):
            return self._study.plans.given_until(self._table, self.options, day - 1, note)

    def lay_over(self, doses: Floats, rows: Floats) -> None:
        """Put the `rows` that `before` gave in place of what `doses` has for them."""
        rows, has_row = rows.copy(), ~np.isnan(rows)
        if self.options.cumulative:
            # A running total that begins late holds the doses before it, unless it is less.
            columns = np.flatnonzero(has_row.any(axis=0))
            first = has_row.argmax(axis=0)[columns] if len(columns) else columns
            earlier = (doses.cumsum(axis=0) - doses)[first, columns]
            if rows[first, columns].sum() >= earlier.sum():
                rows[first, columns] = np.maximum(rows[first, columns] - earlier, 0)
        doses[: len(rows)][has_row] = rows[has_row]
