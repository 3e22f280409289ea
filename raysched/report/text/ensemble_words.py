"""An ensemble's members in plain words: their forecasts, their scores, and where their plans differ."""

from collections.abc import Iterator

from raysched.phrases import joined, number
from raysched.planning.analysis.regret import EARLY
from raysched.report.text import names, words
from raysched.tables import Summary

Table = tuple[list[str], list[list[str]]]  # the titles, and the rows
_FIRST = 1.1  # times their pro rata share of a plan's earliest doses, from which a place goes first
_MOST_NAMED = 12


def regret_table(summary: Summary) -> Table:
    """For each plan and each member, how much worse the plan is than the best, if that member is right."""
    regret, weights = summary["regret"], summary["scenarios"]["weights"]
    titles = words.titles(summary)
    plans = {titles[x]: regret["policies"][x] for x in reversed(titles) if x != "none"}
    own = {f"The plan of {name} alone": row for name, row in regret["members"].items()}
    rows = []
    for title, row in (dict(list(plans.items())[:1]) | own | plans).items():
        mean = sum(weight * row[name]["regret"] for name, weight in weights.items())
        cells = [
            f"{number(row[x]['regret'])} ({words.percentage(row[x]['percent'])})" for x in weights
        ]
        rows.append([title, *cells, number(mean)])
    return ["plan", *(f"if {x} is right ({y:.0%})" for x, y in weights.items()), "on average"], rows


def regret_verdict(summary: Summary) -> str:
    regret = summary["regret"]

    def worst(row: Summary) -> tuple[float, str]:
        return max((each["percent"], name) for name, each in row.items())

    ours, under = worst(regret["policies"]["stochastic"])
    theirs, their_under, whose = max((*worst(row), x) for x, row in regret["members"].items())
    return (
        f"Whichever member is right, the recommended plan's {names.objective(summary)} is at most "
        f"{words.percentage(ours)} above that of the best plan found for that member; this is under "
        f"{under}. A plan for one member alone can be {words.percentage(theirs)} above: that of {whose}, "
        f"under {their_under}."
    )


def who_goes_first(summary: Summary) -> Iterator[str]:
    """For the groups and for the regions: whom all members' own plans put first, and whom only some do."""
    for axis, places in reversed(summary["regret"]["early"].items()):
        if len(places) < 2:
            continue
        count, by_backers = len(summary["regret"]["members"]), dict[tuple[str, ...], list[str]]()
        for place, early in places.items():
            ratios = early["members"]
            # So that 1.09 beside 1.11 is no disagreement, one member's clear choice needs only the others' assent.
            backers = tuple(
                name for name, x in ratios.items() if x > 1 and max(ratios.values()) >= _FIRST
            )
            by_backers.setdefault(backers, []).append(place)
        agreed = [x for backers, own in by_backers.items() if len(backers) == count for x in own]
        disputed = [
            f"{joined(own, _MOST_NAMED)} only under {joined(backers)}"
            for backers, own in by_backers.items()
            if 0 < len(backers) < count
        ]
        text = f"No {axis} goes first under every member."
        if agreed:
            text = f"Among the {axis}s, all members put {joined(agreed, _MOST_NAMED)} first."
        if disputed:
            yield f"{text} They differ on who else does: {'; '.join(disputed[:_MOST_NAMED])}."
        else:
            yield (
                f"{text} None puts any other first."
                if agreed
                else f"No member puts any {axis} first."
            )


def early_table(summary: Summary, axis: str) -> Table:
    members = list(summary["regret"]["members"])
    rows = [
        [place, *(f"{x:.2f}" for x in (early["recommended"], *early["members"].values()))]
        for place, early in summary["regret"]["early"][axis].items()
    ]
    return [axis, "recommended plan", *(f"plan of {name}" for name in members)], rows


def what_first_means() -> str:
    return (
        f"To go first is to get more than one's pro rata share of the earliest {EARLY:.0%} of a plan's first "
        f"doses, and under one member at least {_FIRST} times that."
    )


def forecast_table(summary: Summary) -> Table:
    """Each member's forecast of each series' total, for the last period."""
    rows = []
    for name, member in summary["forecast"]["members"].items():
        for series, total in member["total"].items():
            median, low, high = (number(total[key][-1]) for key in ("median", "q05", "q95"))
            what = f"{names.plain(summary, series)}, {words.when(summary, total['day'][-1])}"
            rows.append([name, what, f"{member['weight']:.0%}", median, f"{low} to {high}"])
    return ["member", "over all regions", "weight", "median", "90% interval"], rows
