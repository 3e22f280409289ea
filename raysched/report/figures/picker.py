"""What the page shows of each region and group, as data for templates/picker.js to draw."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raysched.arrays import Floats
from raysched.phrases import capitalised, rounded
from raysched.report.figures import series
from raysched.report.figures.colours import BLUE, GREY, ORANGE, RED
from raysched.report.results import Results
from raysched.report.text import allocation, names, words
from raysched.tables import Columns, Summary, rows_of, split_by, where

_POINTS = 40_000  # in one kind of layer, over all places
_FEWEST_POINTS = 60  # in one layer


def places_of(results: Results) -> list[Summary]:
    """The places that the page's picker offers.

    Each has a `name`, a `kind`, a sentence and its `charts`. None if there is only one place.
    """
    study, places = results.summary["study"], []
    axes = [axis for axis in ("region", "group") if len(study.get(f"{axis}s", ())) > 1]
    count = sum(len(study[f"{axis}s"]) for axis in axes)
    if not count:
        return []
    charts = _Charts(results, max(_POINTS // count, _FEWEST_POINTS))
    by_place: dict[str, list[Summary]] = {}
    for place, chart in (*charts.of_series(), *charts.of_reproduction(), *charts.of_curves()):
        by_place.setdefault(place, []).append(chart)
    for axis in axes:
        shares, doses = {}, {}
        if "policies" in results.summary or "replay" in results.summary:
            shares = {each.name: each for each in allocation.shares(results, axis)}
            doses = dict(charts.of_doses(axis)) if shares else {}
        sizes = study[f"{axis}s"]
        for name in sorted(sizes, key=str.casefold) if axis == "region" else sizes:
            text = f"It has {rounded(sizes[name])} people."
            if share := shares.get(name):
                text += (
                    f" It gets {share.doses:,} doses, where pro rata would send {share.pro_rata:,}."
                )
            of_place = by_place.get(results.place(axis, name), []) + (
                [doses[name]] if doses else []
            )
            places.append(
                {"name": name, "kind": f"{axis.capitalize()}s", "text": text, "charts": of_place}
            )
    return places if any(each["charts"] for each in places) else []


@dataclass(frozen=True)
class _Charts:
    """The charts of a run.

    Each method yields the names of places, with a chart for each.
    """

    results: Results
    most_points: int

    def of_series(self) -> Iterator[tuple[str, Summary]]:
        forecasts = {each.name: each.places for each in series.predicted(self.results)}
        reported = series.reported(self.results)
        for each in series.fitted(self.results) or series.fitted(self.results, "hindsight_fit"):
            for place, fit in each.places.items():
                layers = [
                    self._layer(
                        "band", BLUE, fit["day"], fit["low"], fit["high"], key="90% interval"
                    ),
                    self._layer("line", BLUE, fit["day"], fit["median"], key="Model"),
                    self._layer("dots", "black", fit["day"], fit["observed"], key="Reported"),
                ]
                if ahead := forecasts.get(each.name, {}).get(place):
                    layers += [
                        self._layer("band", BLUE, ahead["day"], ahead["q05"], ahead["q95"]),
                        self._layer("line", BLUE, ahead["day"], ahead["median"]),
                    ]
                    seen = reported.get(each.name, {}).get(place)
                    if seen and len(
                        (later := rows_of(seen, seen["day"] >= ahead["day"][0]))["day"]
                    ):
                        layers.append(
                            self._layer(
                                "dots", RED, later["day"], later["observed"], key="Reported later"
                            )
                        )
                title = capitalised(names.plain(self.results.summary, each.name))
                yield (
                    place,
                    self._chart(
                        f"{title}: data{' and forecast' if ahead else ''}", each.unit, layers
                    ),
                )

    def of_reproduction(self) -> Iterator[tuple[str, Summary]]:
        table = self.results.table("reproduction")
        for place, rows in split_by(table, "region").items() if table else ():
            layers = [
                self._layer(
                    "band", BLUE, rows["day"], rows["q05"], rows["q95"], key="90% interval"
                ),
                self._layer("line", GREY, rows["day"][[0, -1]], np.ones(2)),
                self._layer("line", BLUE, rows["day"], rows["median"], key="Median"),
            ]
            yield place, self._chart("R over time", "R", layers)

    def of_curves(self) -> Iterator[tuple[str, Summary]]:
        summary = self.results.summary
        if "policies" not in summary:
            return
        table = where(self.results.by_place("curves"), quantity="(objective)")
        titles = words.titles(summary)
        styles = {
            "none": ("line", GREY),
            self.results.rival: ("dashes", ORANGE),
            self.results.reference: ("line", BLUE),
        }
        for place, rows in split_by(table, "region").items():
            curves: dict[str, Columns] = split_by(rows, "policy")
            plan = curves[self.results.reference]
            layers = [self._layer("band", BLUE, plan["day"], plan["q05"], plan["q95"])] + [
                self._layer(
                    kind, colour, curves[name]["day"], curves[name]["mean"], key=titles[name]
                )
                for name, (kind, colour) in styles.items()
            ]
            yield (
                place,
                self._chart(
                    capitalised(names.quantity(summary)), names.quantity_unit(summary), layers
                ),
            )

    def of_doses(self, axis: str) -> Iterator[tuple[str, Summary]]:
        results, days = self.results, self.results.plan_days
        plan, fair = (results.doses(policy, axis).T for policy in (results.reference, "pro_rata"))
        for name, planned, share in zip(
            results.summary["study"][f"{axis}s"], plan, fair, strict=True
        ):
            layers = [
                self._steps("area", BLUE, days, planned, "This plan"),
                self._steps("dashes", ORANGE, days, share, "Pro rata"),
            ]
            yield name, self._chart("Doses", "doses a day", layers)

    def _layer(
        self, kind: str, colour: str, days: Floats, *values: Floats, key: str = ""
    ) -> Summary:
        """A layer of a chart.

        A band has two arrays of values, and any other kind has one.
        """
        kept = np.unique(np.linspace(0, len(days) - 1, self.most_points).round().astype(int))
        columns = [
            [float(f"{x:.4g}") for x in np.nan_to_num(array[kept]).tolist()] for array in values
        ]
        return {"kind": kind, "colour": colour, "key": key, "x": days[kept].tolist(), "y": columns}

    def _steps(self, kind: str, colour: str, days: np.ndarray, doses: Floats, key: str) -> Summary:
        """A layer of steps.

        Each day's value holds to the end of that day.
        """
        changes = np.flatnonzero(np.diff(doses, prepend=np.nan))
        x = np.r_[days[changes], days[-1] + 1].repeat(2)[1:-1]
        return {
            "kind": kind,
            "colour": colour,
            "key": key,
            "x": x.tolist(),
            "y": [doses[changes].repeat(2).tolist()],
        }

    def _chart(self, title: str, unit: str, layers: list[Summary]) -> Summary:
        axis = self.results.time_axis
        low, high = min(x["x"][0] for x in layers), max(x["x"][-1] for x in layers)
        high = max(high, low + 1)
        scale = {"from": low, "to": high, "ticks": axis.ticks(low, high, 5), "axis": axis.title}
        return {
            "title": title,
            "unit": unit,
            "layers": layers,
            "marks": axis.marks(low, high),
            **scale,
        }
