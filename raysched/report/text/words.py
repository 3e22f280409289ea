"""A run's summary in plain words, for the terminal and the page alike."""

import math

import numpy as np

from raysched import phrases
from raysched.kernel.doses.dosing import ONLY_VACCINE
from raysched.model.variables import split_label
from raysched.phrases import capitalised, number, rounded
from raysched.planning.compare.differences import two_decimals
from raysched.report.results import Results
from raysched.report.text import names
from raysched.tables import Summary, where

SCORE_TITLES = ["", "forecasts", "WIS", "relative WIS", "in 50% interval", "in 90% interval"]
_BASELINES = {
    "none": "No doses",
    "pro_rata": "Pro rata",
    "by_incidence": "By recent incidence",
    "by_susceptibles": "By susceptibles",
}
_PLANS = {
    "given": "Given plan",
    "last_week": "Last week's plan",
    "unlimited": "Without the limit on moves",
    "nominal": "Nominal plan",
    "stochastic": "Recommended plan",
}
POLICIES = _BASELINES | _PLANS
OF_A_RESPONSE = {
    "none": "No further campaigns",
    "attack_rate": "By attack rate",
    "fixed": "Best fixed schedule",
    "no_reserve": "Nothing held back",
    "one_round": "Searched rule, one round",
    "two_rounds": "Searched rule, two rounds",
    "threshold": "Best threshold",
    "adaptive": "Searched rule",
}
_OTHER_SUPPLY = 0.02  # the share by which two plans' doses may differ for a fair comparison
_MUCH_NEARER = 0.7  # of the gain over pro rata, below which that over another baseline is named


def title(policy: str) -> str:
    return POLICIES.get(policy) or capitalised(policy).replace("_", " ")


def titles(summary: Summary) -> dict[str, str]:
    """The titles of a run's policies, in the order of `POLICIES`, with a study's own after the other
    baselines."""
    policies = summary["policies"]
    if "response" in summary:
        ordered = sorted(policies, key=lambda name: name == summary["comparison"]["reference"])
        return {name: OF_A_RESPONSE.get(name) or title(name) for name in ordered}
    declared = {x: title(x) for x in policies if x not in POLICIES}
    usual = {name: title for name, title in POLICIES.items() if name in policies}
    if "cost" in policies["none"]:
        usual["none"] = "No measures"
    elif policies["none"]["doses"] or "earlier_doses" in summary["comparison"]:
        usual["none"] = "No further doses"
    plans = {name: usual.pop(name) for name in _PLANS if name in usual}
    return usual | declared | plans


def what_was_sampled(inference: Summary) -> str:
    if inference["method"] == "particles":
        return f"the posterior with chance, by a filter of {inference['particles']:,} particles"
    if inference["method"] == "fgpgm":
        if inference["corrected"]:
            return "the ODE posterior; gradient matching only seeded the search for its mode"
        return f"the gradient-matching density with λ = {inference['mismatch']:.3g}, not the ODE posterior"
    if inference.get("short_chains"):
        return "the ODE posterior, by short chains that started from last week's draws"
    if (
        inference.get("density") == "laplace"
    ):  # like short chains, only in an earlier release's folder
        return "the Laplace approximation of the ODE posterior"
    return {
        **dict.fromkeys(["auto", "laplace", "ode"], "the ODE posterior"),
        "nlls": "one least-squares fit, with no uncertainty",
        "given": "a posterior from elsewhere",
    }[inference["method"]]


def replacement(summary: Summary) -> str | None:
    """Says so if a rival was better than the search's own plan, and took its place."""
    if not (rival := summary["comparison"].get("replaced_by")):
        return None
    searched = summary["comparison"]["search_objective"]
    best = summary["policies"][rival]["objective"]
    return (
        f"The recommended plan is the policy {rival!r}, which scores {number(best)} on the full "
        f"set. The search's own plan scores {number(searched)}."
    )


def chance(share: float) -> str:
    """A share of scenarios as a chance in words.

    No sample of scenarios shows that something is impossible, or certain.
    """
    if share < 0.01:
        return "under 1%"
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def percentage(percent: float) -> str:
    """A percentage with the one or two decimals that a headline needs."""
    return f"{percent:.1f}%" if abs(percent) >= 1 else f"{two_decimals(percent)}%"


def _loses(test: Summary) -> float:
    return max(1 - test["wins"] - test["ties"], 0)


def dose_caveat(plan: Summary, rival: Summary, called: str) -> str:
    """A sentence to follow a gain, if the two policies' doses differ."""
    if abs(rival["doses"] - plan["doses"]) <= _OTHER_SUPPLY * plan["doses"]:
        return ""
    return (
        f" But {called} gives {rival['doses']:,} doses, and the plan gives {plan['doses']:,}, so the two "
        "are not alike."
    )


def verdict(summary: Summary) -> str | None:
    """What the plan may gain over pro rata, what it risks, and what that rests on."""
    test, comparison = summary["policies"]["pro_rata"]["test"], summary["comparison"]
    if comparison["reference"] == "pro_rata" or "percent_range" not in test:
        return None
    rival = "sharing the doses by population"
    if "cost" in (fair := summary["policies"]["pro_rata"]):
        rival = f"{rival} and " * bool(fair["doses"]) + "spending evenly on the levers"
    text = f"This plan does just as well as {rival}."
    if test["ties"] <= 0.995:
        low, high = map(percentage, test["percent_range"])
        text = f"Against {rival}, this plan lowers the {names.objective(summary)} by {percentage(test['percent'])}"
        if summary["scenarios"]["count"] == 1:
            text += " in the study's only scenario, which allows for no uncertainty."
        else:
            text += (
                f". In nine futures of ten, the gain is between {low} and {high}, and the chance that "
                f"the plan does worse is {chance(_loses(test))}."
            )
    policies = summary["policies"]
    text += dose_caveat(policies[comparison["reference"]], policies["pro_rata"], "pro rata")
    rules = [x for x in policies if x not in ("none", *_PLANS)]
    best = min(rules, key=lambda name: policies[name]["objective"])
    if policies[best]["test"]["percent"] < _MUCH_NEARER * test["percent"] > 0:
        gain = percentage(policies[best]["test"]["percent"])
        text += f" Against the best baseline, {title(best).lower()}, it gains {gain}."
        text += dose_caveat(policies[comparison["reference"]], policies[best], "that")
    if assumes := comparison.get("assumes"):
        text += f" {capitalised(assumes)}."
    return text


def campaign(summary: Summary) -> list[str]:
    """What the reference plan does about later doses, and what its levers cost."""
    figures, sentences = summary["policies"][summary["comparison"]["reference"]], []
    for each in figures.get("later_doses", []):
        product = "" if each["vaccine"] == ONLY_VACCINE else f" of {each['vaccine']}"
        text = f"Dose {each['dose_number']}{product} is given {each['doses']:,} times"
        if each["doses"]:
            text += (
                f", on average {each['mean_interval']:.0f} days after the one before, where the "
                f"soonest allowed is {each['soonest']}"
            )
        owed = f" After the last day, {each['owed']:,} are still owed." if each["owed"] else ""
        sentences.append(f"{text}.{owed}")
    costs = figures.get("cost", {}).items()
    return sentences + [f"The lever {name} costs {number(cost)} in all." for name, cost in costs]


def when(summary: Summary, day: float) -> str:
    return phrases.when(summary["study"]["start"], day)


def period(summary: Summary) -> str:
    """The days that the objective counts. A total ends as its last day begins."""
    aim = summary["objective"]
    last = aim["last"] - 1 if aim["measure"] == "total" else aim["last"]
    return phrases.span(summary["study"]["start"], aim["first"], last)


def expectation(results: Results) -> str:
    """What the reference plan leads to, beside pro rata and no doses."""
    summary, reference = results.summary, results.reference
    policies = summary["policies"]

    def mean(policy: str) -> str:
        rows = where(results.outcomes, policy=policy)
        is_mean = not summary["objective"]["cvar_weight"]
        return rounded(
            policies[policy]["objective"] if is_mean else np.sum(rows["outcome"] * rows["weight"])
        )

    low, high = map(rounded, results.outcome_range(reference))
    text = f"Expect about {mean(reference)} {names.outcome(summary)}"
    if summary["objective"]["measure"] != "peak":
        text += f" from {period(summary)}"
    if low != high:
        text += f" ({low} to {high} in nine futures of ten)"
    rivals = [f"{mean('none')} with {titles(summary)['none'].lower()}"]
    if reference != "pro_rata":
        what = "everything goes" if "cost" in policies["none"] else "the doses go"
        rivals.insert(0, f"{mean('pro_rata')} if {what} by population")
    return f"{text}, against {', and '.join(rivals)}."


def parameter_rows(summary: Summary, most: int = 12) -> tuple[list[list[str]], int]:
    """The unknowns that matter most, with one row for all places of each; and how many others there are."""
    parameters, families = summary["inference"]["parameters"], dict[str, list[str]]()
    for label in names.by_importance(summary):
        families.setdefault(split_label(label)[0], []).append(label)
    shown = [family for family in families.values() if not names.is_noise(summary, family[0])]
    shown = list(families.values()) if len(families) <= most / 2 else shown[:most]
    rows = []
    for family in shown:
        if len(family) == 1:
            x = parameters[family[0]]
            ends = f"{number(x['q05'])} to {number(x['q95'])}"
            rows.append([family[0], names.parameter(summary, family[0]), number(x["mean"]), ends])
            continue
        ranked = sorted(family, key=lambda label: parameters[label]["mean"])
        low, high = (
            f"{number(parameters[x]['mean'])} in {split_label(x)[1]}"
            for x in (ranked[0], ranked[-1])
        )
        name = split_label(family[0])[0]
        rows.append([f"{name}[…]", f"{names.plain(summary, name)}: from {low} to {high}", "", ""])
    return rows, len(parameters) - sum(map(len, shown))


def forecast_rows(summary: Summary, most: int = 8) -> list[list[str]]:
    """Each series' total over the regions, in at most so many of its periods."""
    rows = []
    for name, series in summary["forecast"]["series"].items():
        total = series["total"]
        for at in range(0, len(total["day"]), math.ceil(len(total["day"]) / most)):
            band = f"{number(total['q05'][at])} to {number(total['q95'][at])}"
            rows.append(
                [
                    names.plain(summary, name),
                    when(summary, total["day"][at]),
                    number(total["median"][at]),
                    band,
                ]
            )
    return rows


def score_row(label: str, scores: Summary) -> list[str]:
    relative = "" if scores["relative_wis"] is None else f"{scores['relative_wis']:.3f}"
    covered = [f"{scores[key]:.0%}" for key in ("coverage50", "coverage90")]
    return [label, f"{scores['tasks']:,}", f"{scores['wis']:.4g}", relative, *covered]


def backtest_rows(backtest: Summary) -> list[list[str]]:
    """A backtest's scores against the flat baseline, in all and by horizon; then against each of the
    others."""
    if not backtest["tasks"]:
        return []
    rows = [score_row("all, against flat", backtest)]
    rows += [score_row(f"horizon {h}", x) for h, x in backtest["by_horizon"].items()]
    others = backtest["others"].items()
    return rows + [score_row(f"against {name}", x) for name, x in others if x["tasks"]]


def ratio_table(backtest: Summary) -> tuple[list[str], list[list[str]]]:
    """A backtest's WIS over each rival's and each member's, on both scales, with intervals.

    An earlier release's folder has no rows.
    """

    def rivals(scale: Summary) -> dict[str, Summary]:
        members = {f"its member {name}": x for name, x in scale.get("members", {}).items()}
        return {"flat": scale, **scale["others"], **members}

    def cell(scores: Summary) -> str:
        if scores.get("relative_wis") is None:
            return ""
        interval = " ({:.2f} to {:.2f})".format(*ends) if (ends := scores.get("interval")) else ""
        return f"{scores['relative_wis']:.2f}{interval}"

    by_scale = [rivals(scale) for scale in backtest.get("scales", {}).values()]
    rows = [[name, *(cell(x[name]) for x in by_scale)] for name in next(iter(by_scale), ())]
    return ["WIS over that of", "on logs", "on counts"], [row for row in rows if any(row[1:])]


def what_ratios_mean(backtest: Summary) -> str:
    if any(scale.get("interval") for scale in backtest.get("scales", {}).values()):
        return (
            "In brackets is a 95% interval, which allows for forecasts that overlap. If it holds 1, the "
            "difference may be chance."
        )
    return "These days are too few to give the ratios an interval, so any difference may be chance."


def backtest_totals(backtest: Summary) -> str:
    """How a backtest's totals fared. An earlier release's folder does not say."""
    if not (totals := backtest.get("totals", {})).get("tasks"):
        return ""
    return (
        f"Of the totals over all regions, the 90% intervals held {totals['coverage90_untied']:.0%}. At "
        f"worst, the median of the next total was off by a factor of {totals['worst_ratio']:,.2f}, and "
        f"the flat rival's by {totals['baseline_worst_ratio']:,.2f}."
    )


def comparison_rows(summary: Summary) -> list[dict[str, str]]:
    """Each policy's figures as text. A gain is that of the reference plan over this one."""
    rows = []
    for name in titles(summary):
        policy = summary["policies"][name]
        test = policy["test"]
        row = {
            "name": name,
            "objective": number(policy["objective"]),
            "doses": f"{policy['doses']:,}",
        }
        row |= dict.fromkeys(["gain", "range", "worse", "interval"], "")
        if name != summary["comparison"]["reference"] and test["objective"]:
            row["gain"] = f"{two_decimals(test['percent'])}%"
            if interval := test["percent_interval"]:
                row["interval"] = "{} to {}%".format(*map(two_decimals, interval))
            if ends := test.get("percent_range"):
                row["range"] = "{} to {}%".format(*map(two_decimals, ends))
            row["worse"] = "tie" if test["ties"] > 0.995 else chance(_loses(test))
        rows.append(row)
    return rows
