"""What a replay found, in plain words."""

from raysched.phrases import number, rounded
from raysched.planning.compare.differences import two_decimals
from raysched.planning.compare.hindsight import FORESIGHT, ONCE, REALLY_GIVEN, WEEKLY
from raysched.report.text import names
from raysched.report.text.words import dose_caveat, title, when
from raysched.tables import Summary

_PLANS = {
    REALLY_GIVEN: "What was really done",
    "nominal": "Nominal plan, made once",
    ONCE: "Plan made once",
    WEEKLY: "Weekly plan",
    FORESIGHT: "Knowing the future",
}


def titles(summary: Summary) -> dict[str, str]:
    """The baselines, and then the plans."""
    policies = summary["replay"]["policies"]
    rules = {name: title(name) for name in policies if name not in _PLANS}
    return rules | {name: text for name, text in _PLANS.items() if name in policies}


def _gain(figures: Summary) -> str:
    return "{}% ({} to {})".format(
        *map(two_decimals, [figures["percent"], *figures["percent_range"]])
    )


def against(test: Summary, rival: str) -> str:
    (low, high), percent = test["percent_range"], test["percent"]
    if test["ties"] > 0.995:
        return f"the same as under {rival}"
    doubt = ", which the fit cannot tell from a tie" if low < 0 < high else ""
    return f"{abs(percent):.2f}% {'lower' if percent >= 0 else 'higher'} than under {rival}{doubt}"


def verdict(summary: Summary) -> list[str]:
    policies = summary["replay"]["policies"]
    weekly, best = policies[WEEKLY], policies[FORESIGHT]
    sentences = [
        f"With a new plan every {summary['replay']['every']} days, there would have been about "
        f"{rounded(weekly['objective'])} {names.outcome(summary)}. "
        f"That is {against(policies['pro_rata']['test'], 'pro rata')}, "
        f"and {against(policies[ONCE]['test'], 'the plan made once')}."
        + dose_caveat(weekly, policies["pro_rata"], "pro rata"),
    ]
    rules = [name for name in policies if name not in (*_PLANS, "none")]
    if (rule := min(rules, key=lambda name: policies[name]["objective"])) != "pro_rata":
        than = against(policies[rule]["test"], f"the best baseline, {title(rule).lower()}")
        sentences.append(f"It is {than}.{dose_caveat(weekly, policies[rule], 'that')}")
    if real := policies.get(REALLY_GIVEN):
        than = against(real["test"], "what was really done")
        sentences.append(f"It is {than}.{dose_caveat(weekly, real, 'that')}")
    return [
        *sentences,
        f"A plan that knew the future gains {two_decimals(best['percent'])}% over pro rata, which is "
        "the most that the search could win.",
    ]


def score_table(summary: Summary) -> tuple[list[str], list[list[str]]]:
    """The titles and the rows."""
    header = [
        "policy",
        names.outcome(summary),
        "doses",
        "gain over pro rata",
        "the weekly plan gains",
    ]
    rows = []
    for name, text in titles(summary).items():
        figures = summary["replay"]["policies"][name]
        outcome = "{} ({} to {})".format(*map(number, [figures["objective"], *figures["range"]]))
        gains = [
            "" if name == "pro_rata" else _gain(figures),
            "" if name == WEEKLY else _gain(figures["test"]),
        ]
        rows.append([text, outcome, f"{figures['doses']:,}", *gains])
    return header, rows


def week_table(summary: Summary) -> tuple[list[str], list[list[str]]]:
    header = [
        "week from",
        "doses",
        "moved from the plan before",
        "gain over pro rata that it expected",
    ]
    rows = [
        [
            when(summary, week["day"]),
            f"{week['doses']:,}",
            f"{week['moved']:,}" if at else "",
            _gain({"percent": week["percent"], "percent_range": [week["q05"], week["q95"]]}),
        ]
        for at, week in enumerate(summary["replay"]["weeks"])
    ]
    return header, rows
