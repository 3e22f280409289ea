"""What people ask of a young outbreak: whether a region gets a first case, whether its cases reach some
number, and whether it is over. All three are about reported counts, so that a backtest can score them."""

from dataclasses import dataclass

import numpy as np

from raysched.arrays import Bools, Floats
from raysched.forecasting.history import History
from raysched.forecasting.reports import Reports, scored_tasks
from raysched.inference.posterior.noise import NOISES
from raysched.model.strata import ALL_REGIONS
from raysched.phrases import counted
from raysched.tables import Columns, Summary, long_table, matching_rows, rows_of, split_by, stacked

FIRST_CASE, REACHES, OVER = "first_case", "reaches", "over"
# Events are surprising if they are so many times as many as were expected, and so many more; or the reverse.
_TIMES, _MORE = 2, 5


@dataclass(frozen=True)
class Questions:
    known: tuple[Reports, ...]  # the reports so far
    histories: tuple[
        History, ...
    ]  # with those of the first days too, which a fit with a delay leaves out
    thresholds: tuple[int, ...]  # of the cases since the start
    quiet_days: int  # without a case, after which an outbreak is over

    def chances(
        self, coming: tuple[Reports, ...], futures: list[Floats], regions: tuple[str, ...]
    ) -> Columns:
        """The chance of each open event by each day, from each series' futures (futures, places, days).

        The table has `series`, `event`, `cases`, `region`, `day` and `chance`; `cases` tells the events
        apart, and is 1 for a first case and 0 for an end. A chance is NaN if the futures
        lack a report that could change it. Only series that count events have any.
        """
        tables = {}
        for known, history, later, drawn in zip(
            self.known, self.histories, coming, futures, strict=True
        ):
            if known.series.begin is not None and NOISES[known.series.noise].is_count:
                tables[known.series.name] = self._of_series(known, history, later, drawn, regions)
        return stacked(tables, "series") if tables else {}

    def _of_series(
        self,
        known: Reports,
        history: History,
        later: Reports,
        drawn: Floats,
        regions: tuple[str, ...],
    ) -> Columns:
        (names, members), days = later.whole_regions(regions), np.unique(later.days)
        place = np.maximum(known.series.region, 0)

        def reported_after(day: float) -> Floats:
            fitted = np.bincount(place, known.series.value * (known.days > day), members.shape[1])
            is_early = (history.days > day) & (history.days < known.days.min())
            return members @ (fitted + np.nansum(history.values[:, is_early], axis=1))

        so_far = reported_after(-known.shift)
        is_current = (
            members @ np.isin(np.arange(members.shape[1]), place[known.days == known.days.max()])
            > 0
        )
        counts, gaps = members @ np.nan_to_num(drawn), members @ np.isnan(drawn)

        def table(cases: int, is_open: Bools, is_reached: Bools, unknown: Floats) -> Columns:
            chance = np.where(is_reached, 1.0, np.where(unknown > 0, np.nan, 0.0)).mean(axis=0)
            rows = long_table(
                {"chance": chance[is_open]}, region=np.array(names)[is_open], day=days
            )
            return {"cases": np.full(len(rows["day"]), cases), **rows}

        totals, missing = so_far[:, None] + counts.cumsum(axis=-1), gaps.cumsum(axis=-1)
        reaching = [table(x, so_far < x, totals >= x, missing) for x in (1, *self.thresholds)]
        window = 1.0 * (days[:, None] <= days) * (days[:, None] > days - self.quiet_days)
        earlier = np.column_stack([reported_after(day - self.quiet_days) for day in days])
        over = table(0, (so_far > 0) & is_current, earlier + counts @ window > 0, gaps @ window)
        events = {FIRST_CASE: reaching[0]}
        if reaching[1:]:
            events[REACHES] = {key: np.concatenate([x[key] for x in reaching[1:]]) for key in over}
        return stacked(events | {OVER: over | {"chance": 1 - over["chance"]}}, "event")

    def outcomes(
        self, coming: tuple[Reports, ...], reported: Columns, regions: tuple[str, ...]
    ) -> Floats:
        """For each row of `chances`: 1 if it happened by the table of what was `reported`, else 0, or NaN."""
        futures = []
        for later in coming:
            labels = np.array([*later.series.labels(regions), ALL_REGIONS])
            tasks = {"region": labels[later.series.region], "day": later.days}
            tasks["series"] = np.full(len(later.days), later.series.name)
            rows = matching_rows(tasks, reported, list(tasks))
            futures.append(
                np.r_[reported["observed"], np.nan][rows].reshape(1, len(later.regions), -1)
            )
        return self.chances(coming, futures, regions)["chance"]


def at_the_last_day(chances: Columns) -> Columns:
    """The rows for each series' last day, or for that of each `origin`'s forecast of it."""
    forecast = np.char.add(chances.get("origin", chances["series"]).astype(str), chances["series"])
    which = np.unique(forecast, return_inverse=True)[1]
    last = np.full(len(which), -np.inf)
    np.maximum.at(last, which, chances["day"])
    return rows_of(chances, chances["day"] == last[which])


def score_events(chances: Columns) -> tuple[list[Summary], list[str]]:
    """The scores of each kind of event, from a table that says what `happened`; and any warnings.

    Only each forecast's last day counts, since the events of its earlier days are part of those. The Brier score
    is the mean squared error of the chances. Its rival is the share that happened, which is known only afterwards.
    """
    last, scores, warnings = at_the_last_day(chances), [], []
    last = rows_of(last, scored_tasks(last, "happened"))
    for name, of_series in split_by(last, "series").items():
        for cases, rows in split_by(of_series, "cases").items():
            chance, happened, event = rows["chance"], rows["happened"], str(rows["event"][0])
            expected, seen = float(chance.sum()), int(happened.sum())
            figures = {"series": name, "event": event, "cases": cases, "tasks": len(chance)}
            figures |= {
                "expected": expected,
                "happened": seen,
                "brier": float(np.mean((chance - happened) ** 2)),
            }
            scores.append(figures | {"brier_of_share": float(happened.var())})
            if max(expected, seen) > _TIMES * min(expected, seen) + _MORE:
                warnings.append(
                    f"By the forecast chances, {in_words(figures)} should have come about "
                    f"{counted(round(expected), 'time')}; it came {counted(seen, 'time')}."
                )
    return scores, warnings


def in_words(row: Summary) -> str:
    if row["event"] == REACHES:
        return f"a total of {row['cases']:,} {row['series']}"
    return (
        f"a first report of {row['series']}"
        if row["event"] == FIRST_CASE
        else f"an end of {row['series']}"
    )
