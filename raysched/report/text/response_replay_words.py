"""What the replay of a response found, in plain words."""

from raysched.phrases import counted, joined, number, rounded
from raysched.planning.compare.hindsight import REALLY_GIVEN, WEEKLY
from raysched.planning.response.search import ADAPTIVE, FIXED, THRESHOLD
from raysched.report.text import names, words
from raysched.report.text.replay_words import against
from raysched.report.text.response_words import Table, threshold_of
from raysched.tables import Summary

_OWN = {REALLY_GIVEN: "What was really done", WEEKLY: "Decided by raysched"}


def titles(summary: Summary) -> dict[str, str]:
    known = words.OF_A_RESPONSE | _OWN
    return {name: known.get(name) or words.title(name) for name in summary["replay"]["policies"]}


def verdict(summary: Summary) -> str:
    replay = summary["replay"]
    policies, threshold = replay["policies"], threshold_of(replay["threshold"], replay["every"])
    rivals = {
        "none": "no further campaigns",
        THRESHOLD: f"the best threshold ({threshold})",
        FIXED: "the best fixed schedule",
        REALLY_GIVEN: "what was really done",
    }
    gains = [
        against(policies[name]["test"], text) for name, text in rivals.items() if name in policies
    ]
    return (
        f"With {counted(len(replay['weeks']), 'decision')} from the counts of the day, there would have been about "
        f"{rounded(policies[WEEKLY]['objective'])} {names.outcome(summary)}. That is {'; '.join(gains)}. The policies "
        "use different numbers of doses, so compare those too."
    )


def score_table(summary: Summary) -> Table:
    replay, rows = summary["replay"], []
    for name, title in titles(summary).items():
        figures = replay["policies"][name]
        regions = [each["region"] for each in replay["campaigns"] if each["policy"] == name]
        averted = (
            rounded(1000 * figures["averted"] / figures["doses"], 2) if figures["doses"] else ""
        )
        outcome = "{} ({} to {})".format(*map(number, [figures["objective"], *figures["range"]]))
        rows.append([title, joined(regions, 5), outcome, f"{figures['doses']:,}", averted])
    return [
        "policy",
        "campaigns",
        names.outcome(summary),
        "doses",
        "averted for each 1,000 doses",
    ], rows


def week_table(summary: Summary) -> Table:
    followed = {ADAPTIVE: "the searched rule", THRESHOLD: "a threshold", None: "–"}
    rows = [
        [
            words.when(summary, week["day"]),
            followed[week["followed"]],
            joined(week["orders"]),
            f"{week['stock']:,}",
        ]
        for week in summary["replay"]["weeks"]
    ]
    return ["decision", "it followed", "it ordered", "stock left"], rows
