"""How to read a table: the options that a study file, and `raysched read`, may give."""

import difflib
from typing import Annotated, Literal, TypeVar
from zoneinfo import available_timezones

from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import PydanticCustomError

from raysched.settings import Names, Settings


def _known_zone(name: str) -> str:
    zones = {zone.casefold(): zone for zone in sorted(available_timezones())}
    if name.casefold() not in zones:
        cities = {key.rpartition("/")[2]: zone for key, zone in zones.items()}
        near = difflib.get_close_matches(name.casefold().rpartition("/")[2], cities, 1, 0.8)
        example = cities[near[0]] if near else "Europe/Berlin"
        raise PydanticCustomError("time_zone", f"a time zone, such as {example}")
    return zones[name.casefold()]


class FileOptions(Settings):
    path: Annotated[str, BeforeValidator(lambda path: path or "")] = ""
    member: str | None = None  # of a zip archive
    sheet: str | None = None
    records: str | None = None  # the key under which JSON has them
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal["point", "comma"] | None = None
    missing: Names = []  # further texts that mean "no value"
    fill: Names = []  # columns in which an empty cell repeats the one above
    where: dict[str, Names] = {}
    day_first: bool | None = None
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None


class TableOptions(FileOptions):
    """Values by region, by date, or by both."""

    date: Names = []  # one column, or a year and a week
    time: str | None = None  # a column of days since the start, in place of dates
    region: str | None = None
    group: str | None = None
    value: str | None = None
    scale: Annotated[float, Field(gt=0, le=1e12)] = 1  # what each value is multiplied by
    weeks: Literal["iso", "mmwr"] | None = None
    sum: bool | Names = False
    rename: dict[str, str] = {}  # the file's name for a region, and the study's
    only: Names = []
    exclude: Names = []
    keep_totals: bool = False
    skip_unlabelled: bool = False  # rows without a date or a region
    absent: Literal["missing", "zero"] = "zero"  # what no row means


class CountOptions(TableOptions):
    """A series of counts."""

    as_of: str | None = None  # the column that dates each version of a count
    increments: bool | None = None  # a version has only the cases that are new in it
    cumulative: bool = False
    per: Annotated[float, Field(gt=0)] | None = None  # the values are rates per this many people
    count: bool = False  # a row is one case, and has no value
    # The days that a count covers.
    period: Annotated[int, Field(ge=1)] | Literal["gaps", "month"] | None = None
    aggregate: Annotated[int, Field(ge=2, le=366)] | None = None  # days to add counts up over
    dated: Literal["end", "start"] = "end"
    absent: Literal["missing", "zero"] = "missing"
    zeros: Literal["pool", "keep"] = "pool"


Counting = TypeVar("Counting", bound=CountOptions)


class MobilityOptions(FileOptions):
    kind: Literal["commuters", "weights"] | None = None  # commuters, if the values can be
    rows: Literal["origin", "destination"] | None = None  # of a matrix
    origin: str | None = None
    destination: str | None = None
    value: str | None = None
    sum: bool = False
    keep_totals: bool = False
    rename: dict[str, str] = {}
    exclude: Names = []
    labels: Names = []  # of the rows and the columns of a matrix that has none
    mixing: Literal["one_way", "two_way"] = "one_way"  # of commuters


class ContactOptions(FileOptions):
    """A matrix in which each row has one person's daily contacts with each group."""

    rows: Literal["origin", "destination"] | None = None  # with the latter, each column has those
    origin: str | None = None
    destination: str | None = None
    value: str | None = None
    labels: Names = []
