"""The days of a tile of futures under several rules: the epidemic, its reports, the decisions and their doses."""

from typing import NamedTuple

from raysched.arrays import Floats, Ints
from raysched.kernel.chance.draws import clustered, luck
from raysched.kernel.chance.stepper import draw_step
from raysched.kernel.native.cache import compiled, inlined, internal
from raysched.kernel.native.lanes import (
    FLUSH,
    load,
    maximum,
    sqrt,
    store,
    swap_denormal_mode,
    width,
)
from raysched.kernel.native.rows import copy
from raysched.kernel.program import Kernel
from raysched.kernel.response.rule import NOT_ORDERED, Limits, Regions, Seen, order, score
from raysched.kernel.solver import stepper
from raysched.kernel.solver.inputs import InputTable, enter_epoch, epoch_of, start
from raysched.kernel.solver.measures import Horizon, accumulate
from raysched.kernel.solver.outcomes import Scratch, by_part

_REPORTS = 1 << 16  # the number of their draw, beyond those of any step
KNOWN = 2  # rows of reports: those that the first decision sees


class Doses(NamedTuple):
    """Controls (days, rows, strata)."""

    known: Floats  # from day 0 on, of the doses that no rule decides
    campaign: Floats  # what an order adds to those, from its day on


class Reporting(NamedTuple):
    """From the rise of the kernel's second output to what is reported."""

    counted: Floats  # by stratum: the share that its region's reports count
    windows: Floats  # (days, rows of reports): the share of a day's events that falls in each
    # The variance is the mean × (1 + dispersion × the mean, or × its root if this is set).
    is_root: bool


class Tile(NamedTuple):
    """The futures, and some of their values by lane."""

    scenarios: Floats
    luck: Floats
    share: Floats
    dispersion: Floats


class Courses(NamedTuple):
    """What differs between the rules; each array has an entry for each."""

    x: Floats
    tally: Floats
    events: Floats  # the second output, as it was a day ago
    reports: Floats  # (rows, regions × lanes); a row holds its events until they are reported
    total: Floats
    ordered: Ints
    spent: Floats
    daily: Floats  # (days, n) of the first output; no days if it is not wanted


@inlined
def _set_controls(
    kernel: Kernel, doses: Doses, limits: Limits, ordered: Ints, day: int, c: Floats
) -> None:
    lanes, groups = kernel.lanes, kernel.strata // len(limits.cost)
    for row in range(len(c)):
        for k in range(kernel.strata):
            for j in range(0, lanes, width(c)):
                store(c, row * kernel.n + k * lanes + j, doses.known[day, row, k])
    for at in range(len(ordered)):
        if ordered[at] == NOT_ORDERED:
            continue
        age = day - limits.days[ordered[at]]
        if age < len(doses.campaign):
            region, lane = divmod(at, lanes)
            for row in range(len(c)):
                for k in range(region * groups, (region + 1) * groups):
                    c[row, k * lanes + lane] += doses.campaign[age, row, k]


@inlined
def _count(
    kernel: Kernel, reporting: Reporting, day: int, now: Floats, before: Floats, reports: Floats
) -> None:
    """Add the events of a day, over which the output rose from `before` to `now`, to the reports to come."""
    lanes, groups = kernel.lanes, kernel.n // reports.shape[1]
    for row in range(len(reports)):
        for k in range(kernel.strata if reporting.windows[day, row] else 0):
            share, to = reporting.windows[day, row] * reporting.counted[k], k // groups * lanes
            for j in range(0, lanes, width(now)):
                rise = load(now, k * lanes + j) - load(before, k * lanes + j)
                store(reports[row], to + j, load(reports[row], to + j) + share * rise)


@internal
def _report(
    tile: Tile, reporting: Reporting, lanes: int, day: int, events: Floats, total: Floats
) -> None:
    """Replace a row of events by their reports, and add those to the `total`."""
    for at in range(0, len(events), width(events)):
        region, lane = divmod(at, lanes)
        mean = maximum(0.0, load(events, at) * load(tile.share, lane))
        size = 1.0 + load(tile.dispersion, lane) * (sqrt(mean) if reporting.is_root else mean)
        future = load(tile.luck, lane)
        count = clustered(mean, size, luck(future, 0.0 * future + region, day, _REPORTS))
        store(events, at, count)
        store(total, at, load(total, at) + count)


@compiled
def follow(
    kernel: Kernel,
    horizon: Horizon,
    scratch: Scratch,
    f: Floats,
    inputs: InputTable,
    doses: Doses,
    reporting: Reporting,
    limits: Limits,
    regions: Regions,
    tile: Tile,
    bases: Floats,
    weights: Floats,
    courses: Courses,
    first: int,
    stop: int,
) -> None:
    """Take the course of each rule through the days from `first` to before `stop`. f has the forcing of each step.

    A `first` below 0 starts the first course.
    """
    mode, h, c = swap_denormal_mode(FLUSH), 1.0 / horizon.steps, scratch.c
    objective, watched = scratch.output[: kernel.n], scratch.output[kernel.n :]
    if first < 0:
        start(kernel, inputs, tile.scenarios, courses.x[0])
    decision = 0
    for day in range(max(first, horizon.first), stop):
        enter_epoch(kernel, inputs, tile.scenarios, epoch_of(inputs, day))
        for part in range(horizon.steps):
            stepper.force(kernel, day + part * h, h, f[part - 1], part > 0, f[part])
        while decision < len(limits.days) - 1 and limits.days[decision] < day:
            decision += 1
        for at in range(len(bases)):
            x, reports, ordered = courses.x[at], courses.reports[at], courses.ordered[at]
            _set_controls(kernel, doses, limits, ordered, day, c)
            stepper.observe(kernel, x, f[0, 0], c, scratch.m[0], scratch.output)
            if day >= horizon.first_measured:
                values = by_part(kernel, horizon, objective, scratch.summed)
                accumulate(horizon, scratch.capacity, day, values, courses.tally[at])
            if courses.daily.shape[1]:
                copy(objective, courses.daily[at, day])
            if day > horizon.first:
                _count(kernel, reporting, day - 1, watched, courses.events[at], reports)
            copy(watched, courses.events[at])
            if day == limits.days[decision]:
                row = decision + KNOWN - 1
                if decision:
                    _report(tile, reporting, kernel.lanes, day, reports[row], courses.total[at])
                seen = Seen(reports[row], reports[row - 1], courses.total[at])
                score(regions, bases[at, decision], weights[at], seen, seen.latest)
                order(limits, regions, weights[at], decision, ordered, courses.spent[at])
                _set_controls(kernel, doses, limits, ordered, day, c)
            for part in range(horizon.steps if day < horizon.last else 0):
                if kernel.code.depart:
                    draw_step(kernel, x, f[part, 1], c, day + part * h, h, scratch.m[0])
                else:
                    stepper.step(kernel, x, f[part], c, h, scratch.y[:1], scratch.m, x)
    swap_denormal_mode(mode)
