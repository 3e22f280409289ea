"""How to read a table: the options that a study file, and `raysched read`, may give."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from raysched.settings import Names, Settings


class FileOptions(Settings):
    path: Annotated[str, BeforeValidator(lambda path: path or "")] = ""
    sheet: str | None = None
    encoding: str | None = None
    separator: Annotated[str, Field(min_length=1, max_length=1)] | None = None
    decimal: Literal["point", "comma"] | None = None
    missing: Names = []  # further texts that mean "no value"
    fill: Names = []  # columns in which an empty cell repeats the one above
    where: dict[str, Names] = {}
    day_first: bool | None = None


class TableOptions(FileOptions):
    """Values by region, by date, or by both."""

    date: Names = []  # one column, or a year and a week
    time: str | None = None  # a column of days since the start, in place of dates
    region: str | None = None
    group: str | None = None
    value: str | None = None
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
    cumulative: bool = False
    per: Annotated[float, Field(gt=0)] | None = None  # the values are rates per this many people
    period: Annotated[int, Field(ge=1)] | Literal["gaps"] | None = None  # days that a count covers
    dated: Literal["end", "start"] = "end"
    absent: Literal["missing", "zero"] = "missing"
    zeros: Literal["pool", "keep"] = "pool"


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
