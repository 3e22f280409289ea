"""Headers of two rows, in which a title of the upper row spans several of the lower."""

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from raysched.data.cells import names
from raysched.data.cells.date_columns import heads_a_date
from raysched.data.cells.numbers import MISSING, has_figure
from raysched.data.files.formats import matches


class Header(NamedTuple):
    """A column under no spanning title has an empty `upper`. So has a header of one row."""

    lower: list[str]
    upper: Sequence[str] = ()

    @property
    def titles(self) -> list[str]:
        """A name for each column: its lower title, after the upper one where it needs that, as a month
        needs its year."""
        uses = Counter(map(names.key, self.lower))
        titles = list(self.lower)
        for column, (above, title) in enumerate(zip(self.upper, self.lower, strict=False)):
            is_date = heads_a_date(both := f"{above} {title}") and not heads_a_date(title)
            if above and (uses[names.key(title)] > 1 or is_date):
                titles[column] = both
        return titles

    def stacking(self, wanted: Collection[str]) -> dict[str, dict[str, int]]:
        """The blocks of columns that belong one below the other.

        If a wanted name stands over several columns, the other row tells those apart. This gives the
        columns by their title in that other row, and then in the row of the wanted name.
        """
        spanned = [column for column, above in enumerate(self.upper) if above]
        wanted = [name for name in wanted if names.positions([name], self.titles)[0] < 0]
        for kept, stacked in ((self.lower, self.upper), (self.upper, self.lower)):
            uses = Counter(names.key(kept[column]) for column in spanned)
            if any(uses[names.key(name)] > 1 for name in wanted):
                blocks: dict[str, dict[str, int]] = {}
                for column in spanned:
                    blocks.setdefault(stacked[column], {})[kept[column]] = column
                return blocks
        return {}


def header_at(
    rows: Sequence[Sequence[str]], at: int, wanted: Collection[str]
) -> tuple[Header, range]:
    """The header that has the row `at`, and all of its rows."""
    row_at = [names.tidy(cell) for cell in rows[at]]
    first, header = at - 1, _of_two(rows[at - 1], row_at) if at else None
    if not header and at + 1 < len(rows):
        first, header = at, _of_two(row_at, rows[at + 1])
        # The next row is data, unless it has a wanted name or a title above spans some of it.
        spans = header and max(Counter(filter(None, header.upper)).values()) > 1
        if not (spans or matches(rows[at + 1], wanted)):
            header = None
    if not header:
        return Header(row_at), range(at, at + 1)
    # pandas names the columns of labels in a third row.
    third = [names.tidy(cell) for row in rows[first + 2 : first + 3] for cell in row]
    named = [column for column, cell in enumerate(third) if cell]
    if named and matches(third, wanted) == len(named) and not any(header.upper[: named[-1] + 1]):
        lower = [*third[: named[-1] + 1], *header.lower[named[-1] + 1 :]]
        return Header(lower, header.upper), range(first, first + 3)
    return header, range(first, first + 2)


def _of_two(above: Sequence[str], below: Sequence[str]) -> Header | None:
    """These rows as one header, if the upper tells apart the titles that the lower repeats."""
    pairs = itertools.zip_longest(above, below, fillvalue="")
    upper, lower = ([names.tidy(cell) for cell in row] for row in zip(*pairs, strict=True))
    uses = Counter(map(names.key, lower))
    spread = upper[:1]  # a title holds for the empty cells to its right
    for title in upper[1:]:
        spread.append(title or spread[-1])
    repeated = [c for c, title in enumerate(lower) if title and uses[names.key(title)] > 1]
    distinct = {(names.key(spread[c]), names.key(lower[c])) for c in repeated if spread[c]}
    if not repeated or len(distinct) < len(repeated):
        return None
    spanning = {spread[column] for column in repeated}
    is_spanned = [x in spanning and bool(title) for x, title in zip(spread, lower, strict=True)]
    for title, spanned in zip(lower, is_spanned, strict=True):
        is_value = has_figure([title]) and not (
            spanned and (heads_a_date(title) or "-" in title[1:])
        )
        if is_value:
            return None
    if all(lower[column].lower() in MISSING for column in repeated):
        return None
    return Header(
        [title or above_it for title, above_it in zip(lower, upper, strict=True)],
        [x if spanned else "" for x, spanned in zip(spread, is_spanned, strict=True)],
    )
