"""A response's decision in plain words, for the terminal and the page alike."""

from raysched.phrases import counted, joined, number, rounded, span
from raysched.planning.response.evaluation import CLEAR_GAIN, ROUNDS
from raysched.planning.response.search import ADAPTIVE, FIXED, NO_RESERVE
from raysched.report.results import Results
from raysched.report.text import names, update_words, words
from raysched.report.text.words import chance, percentage, when
from raysched.runs.outputs.response import BARRED
from raysched.tables import Summary

Table = tuple[list[str], list[list[str]]]  # the titles and the rows
_EAGER = "ordering campaigns as fast as the limits allow"
_MOST_NAMED = 3
_WORTH_SHOWING = 0.01  # the chance of a campaign


def order(summary: Summary) -> str:
    response = summary["response"]
    day, orders = when(summary, response["day"]), response["orders"]
    if not response["orders_today"]:
        return f"Nothing is to be ordered yet. The first decision is on {day}, from reports that are still to come."
    if not orders:
        further = "further " * any(
            each["ordered"] == response["day"] for each in response["earlier"]
        )
        return f"Order no {further}campaign on {day}."
    regions, doses = (
        joined([each["region"] for each in orders]),
        sum(each["from_stock"] for each in orders),
    )
    return f"On {day}, order {counted(len(orders), 'campaign')}, with {doses:,} doses from the stock: {regions}."


def context(summary: Summary) -> list[str]:
    """Sentences on the campaigns that are ordered already, and on regions with cases that can have none."""
    response, sentences = summary["response"], []
    if earlier := [
        f"{x['region']} (from {when(summary, x['first'])})" for x in response["earlier"]
    ]:
        sentences.append(f"Campaigns were already ordered for {joined(earlier, 40)}.")
    barred = [
        x
        for x in (response["next"] or {}).get("regions", [])
        if x["latest"] and x["why_none"] in BARRED
    ]
    for each in sorted(barred, key=lambda x: -x["latest"])[:_MOST_NAMED]:
        sentences.append(
            f"{each['region']} reported {each['latest']:,}, but {each['why_none']}; its campaign would take "
            f"{each['from_stock']:,} doses."
        )
    return sentences


def order_table(summary: Summary) -> Table:
    outcome, rows = names.outcome(summary), []
    for each in summary["response"]["orders"]:
        gain, interval = each["averted"]["gain"], each["averted"]["interval"]
        ends = [rounded(1000 * x / each["doses"], 2) for x in (gain, *(interval or ()))]
        rows.append(
            [
                each["region"],
                span(summary["study"]["start"], each["first"], each["last"]),
                f"{each['doses']:,}",
                f"{each['from_stock']:,}",
                rounded(gain, 2),
                "{} ({} to {})".format(*ends) if interval else f"{ends[0]} (rough)",
            ]
        )
    return [
        "region",
        "days",
        "doses",
        "from the stock",
        f"{outcome} averted",
        "for each 1,000 doses",
    ], rows


def _gain(test: Summary) -> str:
    ends = test["percent_interval"]
    error = f" (sampling error: {percentage(ends[0])} to {percentage(ends[1])})" if ends else ""
    return percentage(test["percent"]) + error


def reserve(summary: Summary) -> str:
    """How much of the stock to hold back, and what that is worth."""
    response, test = summary["response"], summary["policies"][NO_RESERVE]["test"]
    if not response["can_order_later"]:
        return f"That leaves {response['held_back']:,} doses in stock, and no later campaign can be ordered."
    text = f"Hold back {response['held_back']:,} of the {response['stock']:,} doses in stock."
    if not response["held_back"]:
        text = "No doses stay in stock."
    elif not response["orders_today"]:
        text = f"The stock has {response['stock']:,} doses for the first decision."
    if response["to_be_delivered"]:
        text += f" Another {response['to_be_delivered']:,} are still to be delivered."
    if test["ties"] > 0.995:
        return f"{text} Waiting for reports is worth nothing here: nothing beats {_EAGER}."
    low, high = test["percent_interval"] or (0, 0)
    if high < 0:
        text += f" But {_EAGER} would do better, by {percentage(-test['percent'])}."
    elif low > 0:
        saved = (
            f"{rounded(test['gain'], 2)} {names.outcome(summary)}, or {percentage(test['percent'])}"
        )
        text += f" Against {_EAGER}, waiting for reports saves about {saved}."
    else:
        text += (
            f" Against {_EAGER}, waiting for reports has no clear worth: it gains {_gain(test)}."
        )
    return f"{text} On average, {rounded(max(response['left_at_the_end'], 0), 2)} doses are left at the end."


def verdict(summary: Summary) -> str:
    """Which policy is recommended, and why."""
    response, policies = summary["response"], summary["policies"]
    plain = (
        f"order a region once it reports {threshold_of(response['threshold'], response['every'])}"
    )
    gain, fixed = response["gain_of_rule"], _gain(policies[FIXED]["test"])
    if summary["comparison"]["reference"] == ADAPTIVE:
        return (
            f"This follows a searched rule, which lowers the {names.objective(summary)} by {_gain(gain)} against the "
            f"best plain threshold, and by {fixed} against the best fixed schedule. That threshold is to {plain}."
        )
    found = (
        "does just the same"
        if gain["ties"] > 0.995
        else f"gains {_gain(gain)}, which is not clearly above {CLEAR_GAIN:g}%"
    )
    return (
        f"This follows a plain threshold: {plain}. A searched rule {found}. Against the best fixed schedule, the "
        f"threshold gains {fixed}."
    )


def threshold_of(threshold: float, every: int) -> str:
    cases = f"{number(threshold)} in 100,000 people" if threshold else "any case"
    return f"{cases} within {counted(every, 'day')}"


def expectation(results: Results) -> str:
    summary, reference = results.summary, results.reference
    low, middle, high = map(rounded, results.outcome_range(reference, [0.05, 0.5, 0.95]))
    without = rounded(results.outcome_range("none", [0.5])[0])
    text = (
        f"From {words.period(summary)}, the middle future has {middle} {names.outcome(summary)} ({low} to {high} "
        f"in nine futures of ten), against {without} with no further campaigns."
    )
    if value := summary["response"]["stock_value"]:
        text += f" All outcomes include {number(value)} for each 1,000 doses that leave the stock."
    return text


def rounds(summary: Summary) -> list[str]:
    """A sentence on each other number of rounds."""
    sentences = []
    for count, name in ROUNDS.items():
        if other := summary["policies"].get(name):
            own, test = summary["policies"][ADAPTIVE], other["test"]
            text = (
                f"With {counted(count, 'round')} in place of {summary['response']['rounds']}, a searched rule holds "
                f"{other['campaigns']:.1f} campaigns on average, against {own['campaigns']:.1f}. "
                f"Its {names.objective(summary)} is {rounded(other['objective'])}, against {rounded(own['objective'])}."
            )
            is_better = (
                test["interval"]
                and test["interval"][1] < 0
                and other["objective"] < own["objective"]
            )
            advice = (
                f" So that is better within these days, and response.rounds={count} plans for it."
                if is_better
                else ""
            )
            sentences.append(text + advice + " Protection after the last day is not counted.")
    return sentences


def next_decision(summary: Summary) -> str:
    if not (coming := summary["response"]["next"]):
        return "This is the last decision."
    if all(each["trigger"] is None for each in coming["regions"]):
        return f"No count sets off a campaign on {when(summary, coming['day'])}; triggers.csv says why."
    text = (
        f"On {when(summary, coming['day'])}, order a campaign where the reports for "
        f"{span(summary['study']['start'], *coming['reports'])} reach the trigger."
    )
    if any(each["trigger"] == 0 for each in coming["regions"]):
        text += " A trigger of 0 means that a region is next in line, whatever it reports."
    if coming["room"] < len(coming["regions"]):
        text += f" There is room for at most {counted(coming['room'], 'campaign')} then."
    return text


def trigger_table(summary: Summary, most: int | None = None) -> Table:
    """The regions with a trigger or a chance of a campaign; or all, without a limit."""
    regions = (summary["response"]["next"] or {}).get("regions", [])
    if most:
        regions = [
            x for x in regions if x["trigger"] is not None or x["chance_ever"] >= _WORTH_SHOWING
        ][:most]
    rows = [
        [
            each["region"],
            "none" if each["trigger"] is None else f"{each['trigger']:,}",
            *(f"{each[key]:,}" for key in ("latest", "expected", "from_stock")),
            *(chance(each[key]) for key in ("chance_then", "chance_ever")),
        ]
        for each in regions
    ]
    return [
        "region",
        "trigger",
        "latest reports",
        "expected",
        "from the stock",
        "chance of an order then",
        "or ever",
    ], rows


def policy_table(summary: Summary) -> Table:
    titles, policies = words.titles(summary), summary["policies"]
    rows = [
        [
            titles[row["name"]],
            row["objective"],
            row["doses"],
            f"{policies[row['name']]['campaigns']:.1f}",
            row["gain"],
            row["worse"],
            row["interval"],
        ]
        for row in words.comparison_rows(summary)
    ]
    header = [
        "policy",
        names.objective(summary),
        "doses",
        "campaigns",
        "the recommended one lowers that by",
    ]
    return [*header, "chance that it is worse", "sampling error"], rows


def member_table(summary: Summary) -> Table:
    members, titles = summary["response"]["members"], words.titles(summary)
    rows = [
        [title, *(number(each[name]) for each in members.values())]
        for name, title in titles.items()
    ]
    return ["policy", *members], rows


def news(summary: Summary) -> list[tuple[str, str]]:
    """What an update found: each paragraph's subject and text."""
    update, now = summary["update"], [each["region"] for each in summary["response"]["orders"]]
    passed = ""
    if update["passed"] is not None:
        passed = (
            f"They were reached in {joined(update['passed'])}."
            if update["passed"]
            else "No region reached its own."
        )
        if set(update["passed"]) - {x["region"] for x in summary["response"]["earlier"]} != set(
            now
        ):
            passed += " Today's orders differ, since they come from a new fit to all the counts."
    skipped = joined([when(summary, day) for day in update["skipped"]])
    paragraphs = [
        ("The last forecast", update_words.last_forecast(summary)),
        ("The last triggers", passed),
        ("Decisions that were passed over", skipped and f"{skipped}."),
        ("Settings that changed", update["settings"] and f"{joined(update['settings'])}."),
    ]
    return [(subject, str(text)) for subject, text in paragraphs if text]
