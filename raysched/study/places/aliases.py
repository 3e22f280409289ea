"""The several names that one region has in a study's files."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from raysched.data.cells import names
from raysched.data.cells.names import Aliases
from raysched.data.cells.numbers import MISSING
from raysched.data.files.reading import read_table
from raysched.data.files.table import Table
from raysched.data.options import FileOptions
from raysched.errors import InputError, blame, listing
from raysched.progress import Note, drop
from raysched.study.config.schema import AliasTable, RegionSettings


@dataclass(frozen=True)
class Synonyms:
    """The names that regions go by.

    Each set has the names of one region.
    """

    sets: list[list[str]]
    first_is_preferred: bool = False

    def for_populations(self, labels: Sequence[str]) -> Aliases:
        """The aliases under which the table of populations is read, if its regions have these labels."""
        if self.first_is_preferred:
            return self.of([synonyms[0] for synonyms in self.sets])
        return self.of(labels)

    def of(self, regions: Sequence[str]) -> Aliases:
        """The aliases of these regions.

        A set that holds none of the `regions` goes by its first name.
        """
        known = {names.key(region): region for region in regions}
        found: dict[str, str] = {}
        for synonyms in self.sets:
            keys = list(map(names.key, synonyms))
            matching = list(dict.fromkeys(known[key] for key in keys if key in known))
            if len(matching) > 1:
                raise InputError(
                    f"{listing(matching)} are regions of their own, but are listed as one. To add "
                    "them up, use `rename` and `sum`.",
                    ("regions", "aliases"),
                )
            found |= dict.fromkeys(keys, (matching or synonyms)[0])
        return Aliases(found)


def read_synonyms(settings: RegionSettings, note: Note) -> Synonyms:
    given = settings.aliases
    with blame("regions", "aliases"):
        if not isinstance(given, AliasTable):
            return Synonyms(_merged([[name, *others] for name, others in given.items()]))
        if not given.path and not settings.path:
            raise InputError("give the `path` of a table, since there is no regions.path.")
        file = given if given.path else FileOptions.part_of(settings)
        first = given.region or (None if given.path else settings.region or "region")
        titles = list(filter(None, [first, *given.columns]))
        table = read_table(file, titles, note if given.path else drop)
        columns = list(map(table.find, titles))
        if not given.columns:  # R and pandas put row numbers in a column without a title
            columns += [column for column in table.others(columns) if table.header[column]]
        cells = [_names_in(table, column) for column in columns]
        rows = list(dict.fromkeys(zip(*cells, strict=True)))
        owners: dict[str, tuple[str, ...]] = {}
        for row in rows:
            for name in filter(None, row):
                other = owners.setdefault(names.key(name), row)
                # A region may have a row for each of its aliases.
                is_same = other[0] == row[0] if first else other == row or len(columns) == 2
                if not is_same:
                    raise table.error(
                        f"{name!r} stands for both {listing(other, 3)} and {listing(row, 3)}. Set "
                        "`columns` to those that name one region each."
                    )
        return Synonyms(_merged(rows), bool(given.region))


def _names_in(table: Table, column: int) -> list[str]:
    """The names in a column, by row.

    A cell that says that it has no value is empty. But among codes of two letters, NA is Namibia.
    """
    labels, codes = table.labels(column)
    others = [label for label in labels if label not in ("", "NA")]
    are_codes = bool(others) and all(len(label) == 2 and label.isalpha() for label in others)
    missing = {*MISSING, *map(str.lower, table.options.missing)} - ({"na"} if are_codes else set())
    return ["" if labels[code].lower() in missing else labels[code] for code in codes]


def _merged(sets: Sequence[Sequence[str]]) -> list[list[str]]:
    """Sets that share a name become one."""
    by_key: dict[str, list[str]] = {}
    for synonyms in sets:
        earlier = [by_key[key] for key in map(names.key, synonyms) if key in by_key]
        whole = list(dict.fromkeys(filter(None, [*itertools.chain(*earlier), *synonyms])))
        by_key |= dict.fromkeys(map(names.key, whole), whole)
    return list({id(synonyms): synonyms for synonyms in by_key.values()}.values())
