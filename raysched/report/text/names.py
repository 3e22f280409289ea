"""Plain names for what a study's model calls I, death or alpha."""

import itertools
import re

import numpy as np

from raysched.model.variables import split_label
from raysched.tables import Summary

_WEEKDAYS = {
    name[:3].lower(): name
    for name in ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday")
}
# What the ending of an unknown's name adds to that of its parameter, and how late it is listed.
_ENDINGS = {
    "mean": (", typically", 0),
    "common_size": (": its step everywhere at once", 1),
    "local_size": (": its step in one region", 1),
    "group_size": (": its step in one group", 1),
    "spread": (": its spread between places", 3),
    "common_persistence": (": how much of a common change lasts", 3),
    "local_persistence": (": how much of a regional change lasts", 3),
    "group_persistence": (": how much of a group's change lasts", 3),
}
_EVENTS = ("death", "infection", "admission")  # flows whose names need no label
_BY_PLACE, _FURTHER_PLACES, _OF_NOISE = 2, 4, 5


def plain(summary: Summary, key: str) -> str:
    """The label that the study gives a name, or else the name itself."""
    return summary.get("labels", {}).get(key, {}).get("name", key.replace("_", " "))


def unit(summary: Summary, key: str) -> str | None:
    return summary.get("labels", {}).get(key, {}).get("unit")


def quantity(summary: Summary) -> str:
    """What the objective counts, as in "people in hospital"."""
    aim = summary["objective"]
    if aim["of"] in summary.get("labels", {}):
        return plain(summary, aim["of"])
    if aim["of"] in _EVENTS:
        return f"{aim['of']}s"
    if not re.fullmatch(r"[\w\s+]+", aim["of"]):
        return f"units of {aim['of']}"
    if "is_flow" not in aim:  # in a folder of an earlier release
        return f"people in {aim['of']}"
    return f"events of the flow {aim['of']}" if aim["is_flow"] else f"people in {aim['of']}"


def quantity_unit(summary: Summary) -> str:
    aim = summary["objective"]
    return (unit(summary, aim["of"]) or "people") + (" a day" if aim.get("is_flow") else "")


def outcome(summary: Summary) -> str:
    """What follows the number of one scenario's outcome, as in "people in hospital at the peak"."""
    aim, what = summary["objective"], quantity(summary)
    if aim["measure"] == "peak":
        peak = "at the regions' own peaks" if aim["regional"] else "at the peak"
        return f"{what}{' a day' if aim.get('is_flow') else ''} {peak}"
    if aim["measure"] == "excess":
        above = "above each region's capacity" if aim["regional"] else "above capacity"
        return f"{what} {above}" if aim.get("is_flow") else f"person-days of {what} {above}"
    return f"person-days of {what}" if aim.get("is_integrated") and not aim["is_flow"] else what


def objective(summary: Summary) -> str:
    """What the plan minimises, as in "expected number of deaths"."""
    aim, number = summary["objective"], f"number of {outcome(summary)}"
    if not aim["cvar_weight"]:
        return f"expected {number}"
    worst = f"the worst {100 * (1 - aim['cvar']):.3g}% of futures"
    if aim["cvar_weight"] == 1:
        return f"mean {number} in {worst}"
    return f"{number}, with a weight of {aim['cvar_weight']:.0%} on {worst}"


def _parts(summary: Summary, label: str) -> tuple[str, int, str | None]:
    """An unknown's plain name, how late it is listed, and its unit."""
    name, place = split_label(label)
    for series in summary["inference"].get("inside_bands", {}):
        ending = name.removeprefix(f"{series}_")
        if ending == "share" != name:
            return f"share that the series {series} counts", 0, None
        if ending != name and ending in ("overdispersion", "sd", "sigma", *_WEEKDAYS):
            what = f"effect of {_WEEKDAYS[ending]}" if ending in _WEEKDAYS else "noise"
            return f"{what} in {plain(summary, series)}", _OF_NOISE, None
    for ending, (text, rank) in _ENDINGS.items():
        if (base := name.removesuffix(f"_{ending}")) != name and name not in summary.get(
            "labels", {}
        ):
            return plain(summary, base) + text, rank, unit(summary, base) if rank == 0 else None
    if changed := re.fullmatch(r"(.+)_from_(\d+)", name):
        text, name = f"{plain(summary, changed[1])} from day {changed[2]}", changed[1]
    else:
        text = plain(summary, name)
    return f"{text}, {place}" if place else text, _BY_PLACE if place else 0, unit(summary, name)


def parameter(summary: Summary, label: str) -> str:
    """What an unknown is, with its unit; or nothing, if its label says it all."""
    text, _, own_unit = _parts(summary, label)
    if text.replace(" ", "_") == label and not own_unit:
        return ""
    return f"{text} ({own_unit})" if own_unit else text


def parameter_unit(summary: Summary, label: str) -> str:
    return _parts(summary, label)[2] or ""


def by_importance(summary: Summary) -> list[str]:
    """The unknowns: first those that shape the whole epidemic, then how much it drifts, then the places
    that stand out most in each parameter, and last the noise of the reports."""
    means = {
        label: figures["mean"] for label, figures in summary["inference"]["parameters"].items()
    }
    turn: dict[str, int] = {}
    for _, family in itertools.groupby(means, lambda label: split_label(label)[0]):
        labels = list(family)
        values = np.array([means[label] for label in labels])
        order = np.argsort(-np.abs(values - np.median(values)), kind="stable")
        turn |= {labels[at]: place for place, at in enumerate(order)}
    ranks = {x: _FURTHER_PLACES if turn[x] else _parts(summary, x)[1] for x in means}
    return sorted(means, key=lambda label: (ranks[label], turn[label]))


def is_noise(summary: Summary, label: str) -> bool:
    return _parts(summary, label)[1] == _OF_NOISE
