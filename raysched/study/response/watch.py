"""What a response's rules see: the reports so far, and how those to come arise."""

from collections.abc import Sequence

import numpy as np

from raysched.arrays import Floats
from raysched.errors import InputError, unknown
from raysched.forecasting.reports import Reports
from raysched.inference.posterior.noise import NOISES
from raysched.model.dynamics import Dynamics
from raysched.model.equations import Output
from raysched.model.strata import Strata
from raysched.model.variables import Variable
from raysched.phrases import joined
from raysched.planning.response.campaigns import Watch
from raysched.progress import Note
from raysched.study.config.schema import ResponseSettings


def watched_reports(settings: ResponseSettings, reports: Sequence[Reports]) -> Reports | None:
    """The series that the rules see; None in a study without any."""
    by_name = {each.series.name: each for each in reports}
    if not by_name:
        return None
    if settings.watch is None and len(by_name) > 1:
        raise InputError(f"name the series that a rule sees: {' or '.join(by_name)}.")
    if (name := settings.watch or next(iter(by_name))) not in by_name:
        raise InputError(
            f"a study with data watches one of its series: {unknown('series', name, by_name)}"
        )
    found = by_name[name]
    if found.series.begin is None or not NOISES[found.series.noise].is_count:
        raise InputError(
            f"a rule sees counts of events, with the noise of counts, and {name} is not that."
        )
    if found.month_ends is not None:
        raise InputError(
            f"decisions are equally many days apart, so a rule cannot watch {name}, which is by month."
        )
    if settings.every % found.period:
        raise InputError(
            f"the counts of {name} are for {found.period:g} days each, so the days between decisions must be a "
            "multiple of that.",
            ("response", "every"),
        )
    return found


def read_watch(settings: ResponseSettings, reports: Reports | None, dynamics: Dynamics) -> Watch:
    strata, model = dynamics.strata, dynamics.model
    if reports is None:
        if settings.watch is None:
            raise InputError(
                "a study without data needs an expression for its reports, such as 0.1 * a flow."
            )
        expression = model.expression(settings.watch)
        if not expression.has(*model.rates):
            raise InputError(
                f"reports count events, so this must name a flow, and {settings.watch!r} has none."
            )
        return Watch(None, Output(expression, integrated=True), np.ones(len(strata)))
    series, places = reports.series, _places(reports, strata)
    is_latest = series.end > series.end.max() - settings.every
    complete = np.ones(len(series.end)) if series.complete is None else series.complete
    counts = np.bincount(series.region[is_latest] % len(places), minlength=len(places))
    shares = np.bincount(series.region[is_latest] % len(places), complete[is_latest], len(places))
    return Watch(
        series=series.name,
        output=series.output,
        counted=np.where(counts, shares / np.maximum(counts, 1), 1) @ places,
        share=_named(series.share),
        dispersion=_named(series.dispersion),
        is_root=series.noise == "taylor",
        cells=settings.every / reports.period * len(places) / len(strata.regions),
        delay=series.delay,
    )


def _named(value: float | Variable) -> float | str:
    return value.name if isinstance(value, Variable) else value


def _places(reports: Reports, strata: Strata) -> Floats:
    """The share of each stratum that each of a series' places counts: (places, strata)."""
    places = reports.series.places_in(strata).weights[reports.regions].toarray()
    if ((places @ strata.members([strata.region_axis]).T > 0).sum(axis=1) > 1).any():
        raise InputError(
            f"a rule needs counts by region, and {reports.series.name} adds regions up."
        )
    return places


def known_reports(reports: Reports | None, every: int, strata: Strata, note: Note) -> Floats:
    """Each region's reports in the latest period of so many days, in the one before, and in all: (3, regions).

    A count that covers a part of a period gives it that part. A censored one is the least that it can be.
    """
    if reports is None:
        return np.zeros((3, len(strata.regions)))
    series, count = reports.series, len(strata.regions)
    regions = strata.positions(strata.region_axis)[_places(reports, strata).argmax(axis=1)]
    region, end = regions[np.maximum(series.region, 0)], series.end.max()

    def days_within(first: float, last: float) -> Floats:
        return np.maximum(np.minimum(series.end, last) - np.maximum(series.start, first), 0)

    covered = [
        days_within(end - every, end),
        days_within(end - 2 * every, end - every),
        series.end - series.start,
    ]
    if (
        is_short := np.bincount(region, covered[0], count)
        < min(every, end) * np.bincount(regions, minlength=count) - 1e-6
    ).any():
        lacking = joined(np.array(strata.regions)[is_short].tolist())
        note(f"some of the latest reports of {lacking} are missing; a threshold takes those for 0")
    return np.array([np.bincount(region, series.value * x / covered[-1], count) for x in covered])
