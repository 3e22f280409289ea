"""Who gets the doses, who gets little, and why."""

from typing import NamedTuple

import numpy as np

from raysched.phrases import counted, joined, rounded, span
from raysched.planning.analysis.fairness import FLOOR, gets_little
from raysched.planning.compare.differences import LEAST_SHOWN, two_decimals
from raysched.report.results import Results
from raysched.report.text import names
from raysched.tables import Summary, split_by, where

_MOST_NAMED = 60
_CLEARLY = 0.8  # the ratio below which two figures are worth telling apart
_NOTABLE_DAYS = 4


class Share(NamedTuple):
    """The doses of a region or a group, over all days."""

    name: str
    people: float
    doses: int
    pro_rata: int
    when: str

    @property
    def per_100(self) -> float:
        return 100 * self.doses / self.people

    @property
    def is_little(self) -> bool:
        return bool(gets_little(np.array(self.doses), np.array(self.pro_rata)))


def shares(results: Results, axis: str) -> list[Share]:
    """The doses of each region or of each group.

    Groups keep their order; regions with the most doses come first.
    """
    sizes = results.summary["study"].get(f"{axis}s")
    if not (sizes and results.has_doses):
        return []
    doses = results.doses(results.reference, axis)
    fair = results.doses("pro_rata", axis).sum(axis=0)
    found = [
        Share(name, people, int(daily.sum()), int(share), _when(results, daily))
        for (name, people), daily, share in zip(sizes.items(), doses.T, fair, strict=True)
    ]
    return sorted(found, key=lambda each: -each.doses) if axis == "region" else found


def _when(results: Results, doses: np.ndarray) -> str:
    days = results.plan_days[doses > 0].tolist()
    return span(results.summary["study"]["start"], days[0], days[-1]) if days else "–"


def order(results: Results) -> str:
    """What to send, and when; or nothing, if the plan has only levers."""
    summary, reference = results.summary, results.reference
    if not results.has_doses:
        return ""
    verb = {
        "given": "The given plan sends",
        "pro_rata": "No plan was searched for or given. Pro rata sends",
    }.get(reference)
    verb = verb or (
        "The plan has"
        if "update" in summary
        else "Send"
        if "search" in summary
        else "The earlier plan sends"
    )
    doses, past = summary["policies"][reference]["doses"], summary["policies"]["none"]["doses"]
    days = f", {_when(results, results.doses(reference, 'region').sum(axis=1))}" if doses else ""
    return f"{verb} {doses:,} doses{days}." + (
        f" Of those, {past:,} have been given already." if past else ""
    )


def who_gets_little(results: Results) -> list[str]:
    """A paragraph on the regions, one on the groups, and one on a floor, as far as each applies."""
    paragraphs, has_little = [], False
    for axis in ("region", "group"):
        everyone = shares(results, axis)
        little = [each for each in everyone if each.is_little]
        if 0 < len(little) < len(everyone):
            has_little |= axis == "region"
            sentences = [*_who(axis, little, everyone), *_why(results, axis, little, everyone)]
            paragraphs.append(" ".join(sentences))
    return [*paragraphs, _floor(results.summary)] if has_little else paragraphs


def _who(axis: str, little: list[Share], everyone: list[Share]) -> list[str]:
    nothing = sorted(
        (x for x in little if not x.doses), key=lambda x: -x.people * (axis == "region")
    )
    some, sentences = [each for each in little if each.doses], list[str]()
    for those, what in (
        (nothing, "nothing"),
        (some, "less than half of what sharing by population would send"),
    ):
        if those:
            people = sum(x.people for x in those) / sum(x.people for x in everyone)
            verb = "gets" if len(those) == 1 else "get"
            count = (
                f"Another {len(those)}"
                if sentences
                else f"{len(those)} of the {counted(len(everyone), axis)}"
            )
            listed = joined([each.name for each in those], _MOST_NAMED)
            sentences.append(
                f"{count}, with {rounded(100 * people, 2)}% of the people, {verb} {what}: {listed}."
            )
    return sentences


def _why(results: Results, axis: str, little: list[Share], everyone: list[Share]) -> list[str]:
    """Sentences on why some get little.

    Each figure is the mean over those who get little, and then over the others.
    """
    summary, sentences = results.summary, []
    sides = little, [each for each in everyone if each.pro_rata and not each.is_little]
    at, others = ("there", "elsewhere") if axis == "region" else ("among them", "among the others")
    if not sides[1]:
        return []
    if values := summary.get("fairness", {}).get("dose_values", {}).get(axis):
        there, elsewhere = (
            1000 * np.average([values[x.name] for x in side], weights=[x.pro_rata for x in side])
            for side in sides
        )
        if there < elsewhere:
            tail = " in the worst futures" if summary["objective"]["cvar_weight"] else ""
            effect = f"about {rounded(there, 2)} fewer" if there > 0 else "no fewer"
            sentences.append(
                f"A dose does less {at}: under pro rata, 1,000 more would mean {effect} "
                f"{names.outcome(summary)}{tail}, against {rounded(elsewhere, 2)} fewer for 1,000 {others}."
            )
    curves = where(results.by_place("curves"), policy="none", quantity="(infections)")
    by_place, first = split_by(curves, "region"), results.time_axis.first_dose or 0
    to_come = [
        sum(by_place[results.place(axis, x.name)]["mean"][int(first) : -1] for x in side)
        for side in sides
    ]
    there, elsewhere = (
        100 * np.sum(daily) / sum(x.people for x in side)
        for daily, side in zip(to_come, sides, strict=True)
    )
    if there < _CLEARLY * elsewhere:
        sentences.append(
            f"Without doses, the model expects {rounded(there, 2)} further infections per 100 people "
            f"{at}, against {rounded(elsewhere, 2)} {others}."
        )
    elif axis == "region" and there and elsewhere:
        here, away = (np.average(range(np.size(daily)), weights=daily) for daily in to_come)
        if abs(later := round(here - away)) >= _NOTABLE_DAYS:
            sentences.append(
                f"Without doses, the model expects infections there to come {abs(later)} days "
                f"{'later' if later > 0 else 'sooner'} than elsewhere, on average."
            )
    return sentences


def _floor(summary: Summary) -> str:
    how = f"(The study's setting for that is budget.floor={FLOOR}.)"
    floor = "A floor that gives every region half of its pro rata doses on every day"
    if "groups" in summary["study"]:
        floor = (
            "A floor that gives every group in every region half of its pro rata doses on every day"
        )
    if not (test := summary.get("fairness", {}).get("test")):
        return f"{floor} would prevent that. {how}"
    if test["percent"] < LEAST_SHOWN:
        return f"{floor} would cost nothing that can be measured. {how}"
    text = (
        f"{floor} would raise the {names.objective(summary)} by up to about {rounded(test['gain'])}, "
        f"or {two_decimals(100 * test['gain'] / abs(test['objective'] - test['gain'] or 1))}%."
    )
    if (gain := summary["policies"]["pro_rata"]["test"]["gain"]) > test["gain"]:
        text += f" That keeps about {1 - test['gain'] / gain:.0%} of the plan's gain over pro rata."
    return f"{text} {how}"
