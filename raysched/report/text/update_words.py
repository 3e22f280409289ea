"""What has changed since last week, in plain words."""

import numpy as np

from raysched.errors import listing
from raysched.phrases import number, span
from raysched.planning.compare.differences import LEAST_SHOWN, two_decimals
from raysched.report.results import Results
from raysched.report.text import names
from raysched.report.text.words import when
from raysched.tables import Columns, Summary, records, where

_DOSES = ("planned", "given", "before", "after")
_NOTABLE = 0.02  # the share of a region's planned doses that is worth naming as a shortfall


def shipment(summary: Summary) -> str:
    update = summary["update"]
    days = span(summary["study"]["start"], update["first"], update["last"])
    return f"Ship {update['after']:,} doses for {days}, as in shipments.csv. Later weeks are provisional."


def changes(summary: Summary) -> list[tuple[str, str]]:
    """Each paragraph's subject and text."""
    update = summary["update"]
    paragraphs = [
        ("Last week's forecast", last_forecast(summary)),
        ("The doses given", _given(update)),
        ("The plan", _moves(summary)),
        ("The limit on moves", _limit(summary) if update["limit"] else ""),
        ("Settings that changed", update["settings"] and f"{listing(update['settings'])}."),
    ]
    return [(subject, text) for subject, text in paragraphs if text]


def last_forecast(summary: Summary) -> str:
    return " ".join(_forecast(summary, *each) for each in summary["update"]["forecast"].items())


def _final(figures: Summary) -> float:
    """The reports, with those that are still to come. An earlier release allowed for them otherwise."""
    return figures["in_the_end" if "in_the_end" in figures else "observed"]


def _side(figures: Summary) -> str:
    if _final(figures) > figures["q95"]:
        return "above"
    return "below" if _final(figures) < figures["q05"] else "inside"


def _forecast(summary: Summary, series: str, figures: Summary) -> str:
    subject = f"For {series}" + (
        f" up to {when(summary, figures['day'])}" if "day" in figures else ""
    )
    if figures["observed"] is None:
        text = f"{subject}, some reports are missing, so there is no total."
    else:
        late = ""
        if round(_final(figures)) != round(figures["observed"]):
            late = f" so far, or about {number(_final(figures))} once all are in"
        text = (
            f"{subject}, it was {number(figures['median'])} (90% interval: {number(figures['q05'])} to "
            f"{number(figures['q95'])}). The reports came to {number(figures['observed'])}{late}, which "
            f"is {_side(figures)} that interval."
        )
    if figures["regions"] > 1:
        text += f" Of the {figures['regions']} regions, {figures['inside']} lay inside their own."
        if zeros := figures.get("zeros"):
            text += f" But {zeros} of those had nothing, and nothing was forecast there."
    return text


def _given(update: Summary) -> str:
    if not (update["planned"] or update["given"]):
        return ""
    text = f"The last plan had {update['planned']:,} doses, and {update['given']:,} count as given."
    if update["assumed"]:
        text += (
            f" Of those, {update['assumed']:,} are only assumed, since neither the counts nor the table "
            "of doses cover the last days. The next table will correct them."
        )
    return text


def _range(ends: list[float]) -> str:
    return "{}% to {}% in nine futures of ten".format(*map(two_decimals, ends))


def _moves(summary: Summary) -> str:
    update, test = summary["update"], summary["policies"]["last_week"]["test"]
    added = update["after"] - update["before"] + update["moved"]
    before = f"Of the {update['before']:,} doses that the last plan had for the coming week"
    if not (update["moved"] or added):
        text = "The coming week's doses stay as they were planned."
    elif added == update["moved"]:
        text = f"{before}, {added:,} now go elsewhere."
    else:
        text = f"{before}, {update['moved']:,} no longer go where they were to go, and {added:,} are added elsewhere."
    if update["breach"]:
        text += f" The last plan could not have been kept to: {update['breach']}."
    if abs(test["percent"]) < LEAST_SHOWN:
        return text
    as_kept = ", as nearly as it can be kept" if update["breach"] else ""
    return (
        f"{text} With the new data, the changes to this and later weeks lower the "
        f"{names.objective(summary)} by {two_decimals(test['percent'])}% "
        f"against the last plan{as_kept} ({_range(test['percent_range'])})."
    )


def _limit(summary: Summary) -> str:
    limit = summary["update"]["limit"]
    text = (
        f"Unless the limits force it, no day's amount may move by more than {limit['max_move']:.0%} of "
        "what was planned or, if that is more, of its share pro rata."
    )
    if limit["percent"] < LEAST_SHOWN:
        return f"{text} That costs nothing that can be measured."
    return (
        f"{text} That raises the {names.objective(summary)} by {number(limit['cost'])}, or "
        f"{two_decimals(limit['percent'])}% ({_range(limit['percent_range'])}). Without the limit, "
        f"{limit['moved_without']:,} of the coming week's doses would move."
    )


def moves_by(results: Results, axis: str) -> list[Summary]:
    """The doses of each `region` or `group`, with its news. Those that move most come first."""
    table, review = results.table("changes"), results.table("forecast_review")
    rows = []
    for name in results.summary["study"].get(f"{axis}s", ()):
        of_place = where(table, **{axis: name})
        row: Summary = {key: round(np.sum(of_place[key])) for key in _DOSES}
        forecasts = where(review, region=name) if review and axis == "region" else {}
        rows.append(row | {"name": name, "news": _news(row, forecasts)})
    return sorted(rows, key=lambda row: -abs(row["after"] - row["before"]))


def _news(doses: Summary, forecasts: Columns) -> str:
    news = []
    for each in records(forecasts):
        if each["median"] >= 20:
            change = _final(each) / each["median"] - 1
            text = f"{each['series']} {abs(change):.0%} {'over' if change > 0 else 'under'} the forecast"
            text = f"{each['series']} as forecast" if abs(change) < 0.005 else text
            news.append(text if _side(each) == "inside" else f"{text}, outside its interval")
        elif _side(each) != "inside":
            news.append(f"{each['series']} {_side(each)} the forecast's interval")
    if abs(more := doses["given"] - doses["planned"]) > _NOTABLE * doses["planned"]:
        news.append(f"{abs(more):,} {'more' if more > 0 else 'fewer'} doses given than planned")
    return "; ".join(news)
