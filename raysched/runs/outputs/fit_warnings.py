"""The warnings of many fits to one study, as few."""

import re
from collections.abc import Mapping, Sequence

from raysched.errors import listing

_ALIKE = 5  # words with which two warnings of one kind begin, but for their figures


def of_many_fits(warnings: Mapping[str, Sequence[str]], command: str) -> list[str]:
    """Condense each fit's warnings, by the name of its day, to one of each kind, with the days that have
    it."""
    kinds: dict[str, dict[str, str]] = {}
    for day, texts in warnings.items():
        for text in texts:
            member = named[0] if (named := re.match(r"[Ii]n the member \S+: ", text)) else ""
            words = re.sub(r"\d[\d.,]*", "", text.removeprefix(member)).split()
            kind = " ".join([member, *words[:_ALIKE]])
            kinds.setdefault(kind, {}).setdefault(day, text)
    found = []
    for by_day in kinds.values():
        (day, text), *others = by_day.items()
        if not others:
            found.append(f"In the fit for {day}: {text}")
            continue
        days = (
            f"all {len(warnings)} fits"
            if len(by_day) == len(warnings)
            else f"the fits for {listing(by_day, 4)}"
        )
        found.append(f"In {days}; the first says: {text}")
    # These fits take their method from the command's own setting.
    return [text.replace(" inference=", f" {command}.inference=") for text in found]
