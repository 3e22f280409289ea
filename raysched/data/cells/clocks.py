"""Timestamps, whose date depends on the time zone that they are read in."""

import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from raysched.arrays import Ints
from raysched.data.cells.dates import CLOCK, readings
from raysched.data.cells.numbers import CellError
from raysched.progress import Note

_EPOCH = datetime.datetime(1970, 1, 1)
_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_HOUR = 3600
_ADVICE = "set `timezone` to that of the data, such as Europe/Berlin"


class _Clock(NamedTuple):
    seconds: int  # since midnight
    offset: int | None  # seconds ahead of UTC, if the text says


def from_epochs(texts: Sequence[str], note: Note) -> Sequence[str]:
    """A column of times since 1970 as ISO timestamps; any other as it is."""
    if not all(re.fullmatch(r"\d{9,19}(\.\d*)?", text) for text in texts):
        return texts
    if all(text[:2] in ("19", "20") and any(readings(text[:8])) for text in texts):
        return texts  # such as 202103081700
    for unit, size in _UNITS.items():
        seconds = [round(float(text) / size) for text in texts]
        if all(1e8 <= each < 1e10 for each in seconds):
            note(f"read numbers such as {texts[0]} as {unit} since 1970, in UTC")
            return [f"{_EPOCH + datetime.timedelta(seconds=x):%Y-%m-%dT%H:%M:%S}Z" for x in seconds]
    return texts


def local_days(days: Ints, texts: Sequence[str], timezone: str | None, note: Note) -> Ints:
    """The day that each timestamp falls on.

    `days` are the dates that `texts` show. With a `timezone`, they become its dates.
    """
    clocks = {at: clock for at, text in enumerate(texts) if (clock := _clock(text))}
    if not timezone:
        _doubt_dates(days, texts, clocks, note)
        return days
    if all(clock == (0, None) for clock in clocks.values()):
        note("`timezone` has no effect on dates without a time of day")
        return days
    if naive := [at for at, clock in clocks.items() if clock.offset is None]:
        note(f"took times such as {texts[naive[0]]} to be in UTC, since `timezone` is set")
    local, zone, hours = days.copy(), ZoneInfo(timezone), set()
    for at, (seconds, offset) in clocks.items():
        midnight = datetime.datetime.fromordinal(days[at]).replace(tzinfo=datetime.UTC)
        try:
            moment = midnight + datetime.timedelta(seconds=seconds - (offset or 0))
            moment = moment.astimezone(zone)
        except OverflowError:
            raise CellError(at, "lies beyond the calendar.") from None
        local[at] = moment.toordinal()
        hours.add(f"{moment:%H:%M}")
    if (local != days).any() and not any(clock.seconds for clock in clocks.values()):
        note("these times are all midnights; if they stand for plain dates, leave out `timezone`")
    elif len(hours) <= 2 and max(hours) >= "10:00":
        note(
            f"in {timezone} these times are {max(hours)}; if they are midnights, it is the wrong zone"
        )
    return local


def times_of_day(texts: Sequence[str], days: Ints, timezone: str | None) -> Ints:
    """The seconds since each text's local day began, which `days` has. A plain date has 0."""
    found = np.zeros(len(texts), int)
    for at, text in enumerate(texts):
        found[at], offset = _clock(text) or (0, None)
        if timezone:
            ahead = ZoneInfo(timezone).utcoffset(datetime.datetime.fromordinal(days[at]))
            found[at] += (ahead or datetime.timedelta()).total_seconds() - (offset or 0)
    return found % (24 * _HOUR)


def _clock(text: str) -> _Clock | None:
    if not (found := CLOCK.search(text.lower()[:64])):
        return None
    hour, offset = int(found["hour"]), None
    if found["half"]:
        hour = hour % 12 + (12 if found["half"] == "pm" else 0)
    if zone := found["offset"]:
        digits = re.sub(r"\D", "", zone).ljust(4, "0")
        offset = (int(digits[:2]) * _HOUR + int(digits[2:]) * 60) * (-1 if zone[0] == "-" else 1)
    return _Clock(hour * _HOUR + int(found["minute"]) * 60 + int(found["second"] or 0), offset)


def _doubt_dates(days: Ints, texts: Sequence[str], clocks: dict[int, _Clock], note: Note) -> None:
    """Note or refuse times that may be local midnights stored in UTC.

    Midnight in a place east of Greenwich falls on the day before in UTC. Over a year it has at most two
    times of day, an hour apart.
    """
    times = {clock.seconds or 24 * _HOUR for clock in clocks.values()}
    offsets = {clock.offset for clock in clocks.values()}
    late = [at for at, clock in clocks.items() if clock.seconds]
    if not late or offsets - {0, None}:
        return
    are_midnights = len(times) <= 2 and max(times) - min(times) in (0, _HOUR)
    if not (are_midnights and max(times) % 900 == 0):
        if offsets == {0}:
            note(f"times such as {texts[late[0]]} are dated in UTC; for local dates, {_ADVICE}")
        return
    # A time without a zone is most often the local hour of a report.
    if min(times) < (10 if offsets == {0} else 22) * _HOUR:
        return
    midnights = days[[at for at, clock in clocks.items() if not clock.seconds]]
    doubled = np.isin(days[late], midnights)
    if doubled.any() and (offsets == {0} or not doubled.all()):
        raise CellError(
            late[int(doubled.argmax())],
            f"seems to be the next day's midnight, stored in UTC. To date it so, {_ADVICE}.",
        )
    note(
        f"times such as {texts[late[0]]} may be local midnights stored in UTC, which are dated a "
        f"day early here; if so, {_ADVICE}"
    )
