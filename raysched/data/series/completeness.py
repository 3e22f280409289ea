"""How much of each recent count has come in, learned from how earlier counts grew.

This is the chain-ladder method of insurers. Counts are compared at the same age in days: an earlier version
is used if it lies a whole number of periods before the present one. In it, the latest count was as young
as today's latest is, the one before it as young as the one before today's, and so on. So

    share(age) = Σ the counts when they had that age / Σ what they will be in the end,

where the end is estimated from today's values and the shares of the greater ages.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.data.series.series import Series

VERSIONS = 12  # the most earlier ones that are compared with the present
_SOONEST, _LATEST = 21, 182  # days, between which counts are taken to settle
_SETTLED = 0.0025  # the growth in a week below which they have
_MOST_EXCESS = 1.2  # a count that was revised down by more was an error, which does not recur
_CREDIBILITY = 4  # the number of versions at which a region's own record counts for half
_USUAL_COUNTS = (
    20  # that are added to a region's at the usual ratio, so that a handful decide nothing
)


class Completeness(NamedTuple):
    shares: Floats  # (regions, ages): of the latest count, of the one before, and so on
    growth: float  # in a week, of the oldest counts that show any, if they had not settled; else 0


def comparable_versions(
    days: Ints, period: float, any_day: bool, present: float
) -> dict[int, float]:
    """Earlier days on which the counts had today's ages, by how many periods before the `present` they lie.

    The versions are of these `days`. With `any_day`, counts are dated by their own reports, so the file
    can be seen as it stood on any day. Where no version is on some weekday, daily counts are compared on
    the same weekday.
    """
    days = days[days < present]
    if not len(days):
        return {}
    has_pauses = np.ptp(days) >= 14 and len(np.unique(days[days > present - 28] % 7)) < 7
    step = 7 if period == 1 and has_pauses else 1
    back = np.arange(step, (present - days[0]) / period + 1, step)
    wanted = np.round(present - back * period)
    nearest = wanted if any_day else days[np.abs(days - wanted[:, None]).argmin(axis=1)]
    miss = np.where(nearest < days[0], np.inf, np.abs(nearest - wanted))
    is_near = miss < period / 2
    is_used = miss == 0 if np.sum(miss == 0) >= min(3, is_near.sum()) else is_near
    return dict(
        list(zip(back[is_used].astype(int).tolist(), nearest[is_used], strict=True))[:VERSIONS]
    )


def learn_completeness(
    now: Series, earlier: dict[int, float], as_of: Callable[[float], Series], period: float
) -> Completeness | None:
    """Estimate the share of each recent count that has come in.

    `earlier` is as `comparable_versions` gives it, and `as_of` gives those versions. None if no count can
    be compared.
    """
    if not earlier or not len(now.value):
        return None
    latest, ages = now.time.max(), math.ceil(_LATEST / period)

    def by_age(series: Series, back: int) -> Floats:
        """A version's counts (regions, ages), for a version in which the latest count was `back` periods
        before today's."""
        row_of = {name: row for row, name in enumerate(now.regions)}
        row = np.array([row_of.get(name, -1) for name in series.regions])[series.region]
        age = ((latest - series.time) / period).round().astype(int) - back
        kept = (row >= 0) & (age >= 0) & (age < ages)
        values = np.full((len(now.regions), ages), np.nan)
        values[row[kept], age[kept]] = series.value[kept]
        return values

    # (versions, regions, ages): the same counts, then and now.
    then = np.array([by_age(as_of(day), back) for back, day in earlier.items()])
    later = np.array([by_age(now, back) for back in earlier])
    is_pair = ~np.isnan(then + later)
    then = np.where(is_pair, then, 0)
    later = np.where(is_pair, later, 0)
    back = np.array(list(earlier))
    then = np.minimum(then, _MOST_EXCESS * later)
    if not later.any():
        return None
    usual = _shares(then.sum(axis=1), later.sum(axis=1), back, ages)
    week, oldest = max(round(7 / period), 1), np.flatnonzero(later.any(axis=(0, 1)))[-1]
    growth = (usual[week:] / usual[:-week] - 1)[: oldest + 1] * 7 / (week * period)
    is_settled = (np.abs(growth) < _SETTLED) & (np.arange(len(growth)) * period >= _SOONEST)
    settled = int(is_settled.argmax()) if is_settled.any() else len(growth)
    usual = _shares(then.sum(axis=1), later.sum(axis=1), back, settled)
    regional = _shares(then, later, back, settled, usual, is_pair.sum(axis=0))
    last_growth = growth[max(len(growth) - week, 0)]
    return Completeness(regional[:, :settled], 0.0 if is_settled.any() else float(last_growth))


def _shares(
    then: Floats,
    later: Floats,
    back: Ints,
    settled: int,
    usual: Floats | None = None,
    pairs: Ints | None = None,
) -> Floats:
    """The shares (..., ages), from the oldest age down; 1 from the age `settled` on.

    With the `usual` shares of all regions, each one's own are drawn toward those, the more so the fewer
    `pairs` it has.
    """
    shares = np.ones((*then.shape[1:-1], then.shape[-1] + back.max()))
    for age in reversed(range(settled)):
        early = then[..., age].sum(axis=0)
        final = (later[..., age] / np.moveaxis(shares[..., age + back], -1, 0)).sum(axis=0)
        prior = shares[age + 1] if usual is None else usual[age]
        ratio = np.maximum((early + _USUAL_COUNTS * prior) / (final + _USUAL_COUNTS), 1e-4)
        trust = 1 if pairs is None else pairs[:, age] / (pairs[:, age] + _CREDIBILITY)
        shares[..., age] = trust * ratio + (1 - trust) * prior
    return shares
