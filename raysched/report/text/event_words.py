"""The chances of a first case, of a total and of an end, and their scores, as tables."""

from raysched.forecasting.events import FIRST_CASE, OVER
from raysched.phrases import number, when
from raysched.report.text import names
from raysched.tables import Summary

Table = tuple[list[str], list[list[str]]]


def chance(share: float | None) -> str:
    """No sample of futures shows that something is certain."""
    if share is None:
        return ""
    return "under 1%" if share < 0.005 else "over 99%" if share > 0.995 else f"{share:.0%}"


def _event(summary: Summary, row: Summary, quiet_days: int) -> str:
    series = names.plain(summary, row["series"])
    if row["event"] == OVER:
        return f"Over: no {series} for {quiet_days} days"
    return (
        f"A first report of {series}"
        if row["event"] == FIRST_CASE
        else f"{row['cases']:,} {series} in all"
    )


def forecast_table(summary: Summary) -> Table:
    forecast, has_regions, rows = summary["forecast"], len(summary["study"]["regions"]) > 1, []
    for each in forecast["events"]:
        row = [
            _event(summary, each, forecast["quiet_days"]),
            when(summary["study"]["start"], each["day"]),
        ]
        if has_regions:
            likeliest = ", ".join(
                f"{x} ({chance(y)})" for x, y in each["likeliest"].items() if y >= 0.005
            )
            row += [
                likeliest,
                f"{each['expected']:,.1f} of {each['open']:,}" if each["open"] else "",
            ]
        rows.append([*row, chance(each["overall"])])
    of_regions = ["likeliest regions", "regions expected", "chance for all together"]
    return ["event", "by", *(of_regions if has_regions else ["chance"])], rows


def backtest_table(summary: Summary) -> Table:
    backtest = summary["backtest"]
    rows = [
        [
            _event(summary, each, backtest["quiet_days"]),
            f"{each['tasks']:,}",
            number(each["expected"]),
            f"{each['happened']:,}",
            *(f"{each[key]:.4f}" for key in ("brier", "brier_of_share")),
        ]
        for each in backtest["events"]
    ]
    return [
        "event",
        "forecasts",
        "expected",
        "happened",
        "Brier score",
        "of one chance for all",
    ], rows


WHAT_SCORES_MEAN = (
    "These are the chances for each forecast's last day. The Brier score is their mean squared error, so lower is "
    "better. Its rival gives every region the share that happened, which only hindsight knows."
)
