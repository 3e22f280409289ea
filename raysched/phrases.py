"""Numbers, dates and lists as they stand in a sentence."""

import datetime
from collections.abc import Sequence


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def rounded(value: float, figures: int = 3) -> str:
    """A number to so many significant figures, as in 13,400 or 10.9 million."""
    value = float(f"{value:.{figures}g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if abs(value) >= size:
            return f"{number(value / size)} {word}"
    return number(value)


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def joined(texts: Sequence[str], most: int = 8) -> str:
    """Texts as a list in a sentence, as in "A, B and C", cut short if there are many."""
    if len(texts) > most:
        texts = [*texts[:most], f"{len(texts) - most:,} more"]
    return f"{', '.join(texts[:-1])} and {texts[-1]}" if len(texts) > 1 else "".join(texts)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def of_member(name: str, text: str, *others: str) -> str:
    """A message about a member of an ensemble, and any `others`. The only model of a study has no name."""
    if not name:
        return text
    who = f"members {joined([name, *others])}" if others else f"member {name}"
    return f"{'in' if text[:1].islower() else 'In'} the {who}: {text}"


def left_out(name: str, product: str, cause: str) -> str:
    return (
        f"The member {name} is left out of the {product}, and the others share its weight: {cause}"
    )


def date_of(start: str, day: float) -> datetime.date:
    return datetime.date.fromisoformat(start) + datetime.timedelta(int(day))


def when(start: str | None, day: float) -> str:
    """A day in words, as in "8 Mar 2021", or "day 112" for a study whose day 0 has no date."""
    if not start:
        return f"day {day:g}"
    date = date_of(start, day)
    return f"{date.day} {date:%b %Y}"


def span(start: str | None, first: float, last: float) -> str:
    """A range of days in words, as in "8 Mar to 2 May 2021"."""
    ends = when(start, first), when(start, last)
    if first == last:
        return ends[0]
    return f"{ends[0].removesuffix(ends[1][-5:]) if start else ends[0]} to {ends[1]}"
