"""What a study takes as given, in sentences for a reader who has not seen its file."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from raysched import phrases
from raysched.arrays import Floats
from raysched.model.equations import TIME
from raysched.model.expressions import NAME
from raysched.model.priors import Prior, parse_value
from raysched.phrases import counted, joined, number, percent, rounded
from raysched.planning.feasible.limits import NEVER_DUE
from raysched.planning.response.campaigns import Response
from raysched.study.campaign.vaccine import Course
from raysched.study.config.schema import CourseSettings, SeriesSettings
from raysched.study.model.dynamics import declared_parameters
from raysched.study.reader import StudyReader
from raysched.study.series.late_reports import delay_shares
from raysched.tables import Summary

Assumptions = dict[str, str]  # by subject
_METHODS = {
    "trend": "carries the recent trend on, for forecasts alone",
    "boosted": "learns from all earlier counts by boosted trees, for forecasts alone",
}
_PATHS = {"common": "everywhere at once", "local": "in each region", "group": "in each group"}


def labels_of(study: StudyReader) -> Summary:
    labels = study.settings.model.labels | study.settings.labels
    return {key: label.model_dump(exclude_none=True) for key, label in labels.items()}


def of_fit(study: StudyReader, inference: Summary) -> Assumptions:
    """What a study's fit assumes.

    `inference` is that part of the summary, or empty if there is none.
    """
    if study.settings.inference.path:
        return {}
    estimates = inference.get("parameters", {})
    reports = [_reported(study, *each, estimates) for each in study.settings.data.series.items()]
    assumed = {"What is reported": " ".join(reports)} | _of_model(study, estimates)
    if inference.get("method") == "nlls":
        assumed["The fit"] = (
            "It is one best guess, so no range allows for other values that would fit."
        )
    return _without_empty(assumed)


def of_ensemble(study: StudyReader, first: str = "") -> Assumptions:
    """How an ensemble's members differ. `first` is the one whose fit is shown, if any is."""
    sentences = []
    for name in study.weights if study.settings.ensemble else ():
        member = study.settings.ensemble[name]
        changes = joined(list(_changes_in(member.model_extra or {})), 6)
        what = _METHODS.get(member.method) or (
            f"sets {changes}" if changes else "is the study as it is"
        )
        sentences.append(f"The member {name} {what}.")
    if first:
        sentences.append(f"The fit, the parameters and R on this page are those of {first}.")
    return _without_empty({"The ensemble": " ".join(sentences)})


def _changes_in(changes: Mapping[str, object], within: str = "") -> Iterator[str]:
    for key, value in changes.items():
        if isinstance(value, Mapping) and key == "model" and "compartments" in value:
            yield "a model of its own"
        elif isinstance(value, Mapping):
            yield from _changes_in(value, f"{within}{key}.")
        else:
            yield f"{within}{key} to {Path(str(value)).name if key == 'path' else value}"


def of_plan(study: StudyReader) -> Assumptions:
    settings, assumed = study.settings, {} if study.is_fitted else of_ensemble(study)
    if settings.scenarios.path or settings.inference.path:
        assumed["The scenarios"] = "They come from a file, and were not fitted to data here."
        assumed |= _of_model(study, {})
    vaccines = [_vaccine(study, course) for course in study.plans.courses]
    if vaccines and settings.vaccine.reach == "susceptible":
        vaccines.append("Doses go only to people who are still susceptible.")
    elif vaccines:
        vaccines.append("Doses also go to people who are already immune, and are lost on them.")
        vaccines += _who_is_dosed(study)
    response, assumed["The vaccine"] = study.problem.response, " ".join(vaccines)
    assumed["The limits"] = " ".join(_campaigns(study, response) if response else _limits(study))
    if response:
        assumed["What a rule sees"] = _watched(study, response)
    elif study.dynamics.model.chance:
        assumed["The scores"] = (
            "Every policy meets the same luck. The worth of one more dose, wherever it is given, is from the model's "
            "equations without chance."
        )
    assumed["What the model leaves out"] = (
        "Every planned dose is given on its day, and people respond to the plan only as far as the "
        "model's rates say. "
    ) + (
        "The ranges allow for the members' models, and for no other. The vaccine above is the study's, "
        "before any member's changes."
        if settings.ensemble
        else "No range allows for a wrong model."
    )
    return _without_empty(assumed)


def _who_is_dosed(study: StudyReader) -> Iterator[str]:
    dosing, start = study.problem.dosing, study.coordinates.calendar.start_text
    if dosing.campaigns:
        days = joined([phrases.when(start, day) for day in dosing.campaigns], 4)
        yield f"On {days}, a new campaign begins, which is open to those who were dosed before."
    elif dosing.tracks_people and len(dosing.earlier):
        yield (
            "First doses go only to those who have never had one, and so to nobody in whom an earlier "
            "dose failed or has waned; vaccine.campaigns changes that."
        )


def _without_empty(assumptions: Assumptions) -> Assumptions:
    return {subject: text for subject, text in assumptions.items() if text}


def _called(study: StudyReader, name: str, article: str = "") -> str:
    label = labels_of(study).get(name)
    return f"{article}{label['name']} ({name})" if label and label["name"] != name else name


def _values(values: object, form: str = "") -> str:
    """One number, or the range of those that are keyed by place."""

    def flat(value: object) -> list[float]:
        if isinstance(value, Mapping):
            return [x for part in value.values() for x in flat(part)]
        return np.ravel(np.asarray(value, float)).tolist()

    ends = dict.fromkeys([min(flat(values), default=0), max(flat(values), default=0)])
    return " to ".join(map(percent if form == "%" else number, ends))


def _by_place(values: float | Mapping[str, object], form: str = "") -> str:
    """Values by place in words, as in "80% in 15-64 and 90% in 65+"."""
    if not isinstance(values, Mapping):
        return _values(values, form)
    return joined([f"{_values(x, form)} in {place}" for place, x in values.items() if x != {}], 4)


def _reported(study: StudyReader, name: str, series: SeriesSettings, estimates: Summary) -> str:
    known, counts = _known_values(study), series.observes.strip()
    share = parse_value(series.share, study.dynamics.inputs)
    factors = [factor.strip() for factor in counts.split("*")]
    is_product = len(factors) == 2 and all(map(NAME.fullmatch, factors))
    if estimate := estimates.get(f"{name}_share"):
        ends = f"{percent(estimate['q05'])} to {percent(estimate['q95'])}"
        part = f"an inferred {percent(estimate['mean'])} (90% interval: {ends}) of "
    elif isinstance(share, Prior):
        part = "an inferred share of "
    elif is_product and (factors[0] in known) != (factors[1] in known):
        factor, counts = factors if factors[0] in known else factors[::-1]
        fixed = _values(share * known[factor], "%")
        part = (
            f"a changing share, set at {fixed}, of "
            if factor in _changing(study)
            else f"{fixed} of "
        )
    else:
        part = "" if share == 1 and not NAME.fullmatch(counts) else f"{percent(share)} of "
    text = f"The series {_called(study, name)} counts {part}{_called(study, counts)}"
    if series.delay is not None:
        shares = delay_shares(series.delay)
        text += (
            f", on average {rounded(np.average(range(len(shares)), weights=shares), 2)} days late"
        )
    return f"{text}."


def _known_values(study: StudyReader) -> dict[str, Floats]:
    """The values of the parameters that are not inferred, on day 0."""
    inputs, known = study.dynamics.inputs, {}
    for name in declared_parameters(study.settings)[0]:
        if name in inputs and name not in study.settings.levers and not inputs[name].required:
            known[name] = inputs[name].known[0]
    return known


def _changing(study: StudyReader) -> set[str]:
    scheduled = {name for name, each in study.dynamics.inputs.items() if len(each.days) > 1}
    return scheduled | {path.parameter for path in study.dynamics.paths}


def _of_model(study: StudyReader, estimates: Summary) -> Assumptions:
    units = {name: label.get("unit", "") for name, label in labels_of(study).items()}
    known = [
        f"{_called(study, name, 'the ')} is {_values(values)} {units.get(name, '')}".strip()
        for name, values in _known_values(study).items()
        if name not in _changing(study)
    ]
    return {
        "How transmission may change": " ".join(_changes(study, estimates)),
        "Chance": _chance(study),
        "Fixed values": f"These are taken as certain: {joined(known, 16)}." if known else "",
    }


def _chance(study: StudyReader) -> str:
    if not (chance := study.dynamics.model.chance):
        return ""
    text = "People are whole, and infections come by chance, so an outbreak may die out or pass a region by."
    if chance.clusters:
        text += f" People move in clusters by {joined([_called(study, flow.name) for flow in chance.clusters])}."
    return text


def _changes(study: StudyReader, estimates: Summary) -> Iterator[str]:
    dynamics, start = study.dynamics, study.coordinates.calendar.start_text
    for name in dict.fromkeys(path.parameter for path in dynamics.paths):
        paths = [path for path in dynamics.paths if path.parameter == name]
        sizes = [
            f"about {estimates[path.size]['mean']:.0%} {_PATHS[path.name.rpartition('_')[2]]}"
            for path in paths
            if path.size in estimates
        ]
        by = f", by {joined(sizes)}" if sizes else ""
        yield (
            f"Every {counted(paths[0].step, 'day')}, {_called(study, name, 'the ')} changes at random{by}, "
            "and it goes on doing so after the data end."
        )
    if seasons := study.settings.scenarios.path is None and study.seasons:
        years = counted(len(seasons.years), "earlier year")
        yield f"In some futures it also follows the counts of {years}, shifted in time and scaled."
    for name, each in dynamics.inputs.items():
        if name in study.covariates:
            yield f"The measured {_called(study, name)} {study.covariates[name]}."
        elif len(each.days) > 1:
            later = each.known[1:][~np.isnan(each.known[1:])]
            value = f" ({_values(later)})" if later.size else ", which is inferred"
            dates = joined([phrases.when(start, day) for day in each.days[1:]], 4)
            yield f"On {dates}, {_called(study, name, 'the ')} takes a new value{value}."
    if is_timed := dynamics.model.right_hand_sides.has(TIME):
        yield "The model's rates follow a fixed course in time."
    if any(len(set(days)) > 1 for days in study.settings.onsets.values.values()):
        yield "It is uncertain on which day transmission starts in each region."
    if not dynamics.paths:
        yield (
            f"Nothing {'else ' if is_timed or _changing(study) else ''}changes over time, so the "
            "future has no surprises such as new rules, holidays or variants."
        )


def _vaccine(study: StudyReader, course: Course) -> str:
    settings: CourseSettings = study.settings.vaccines.get(course.name, study.settings.vaccine)
    known, model = _known_values(study), study.dynamics.model

    def share(value: object) -> str:
        if isinstance(value, str) and value not in known:
            return f"an uncertain share ({value})"
        return _values(known[value] if isinstance(value, str) else value, "%")

    given = settings.efficacy if isinstance(settings.efficacy, list) else [settings.efficacy]
    shares = joined([f"{share(x)} after dose {n}" for n, x in enumerate(given, 1)])
    shares = shares if len(given) > 1 else f"{share(given[0])} of those who get it"
    is_for_good = model.immune is None or model.immune in map(str, model.absorbing)
    text = f"The vaccine {course.name}" if study.settings.vaccines else "The vaccine"
    if model.doses:
        text += " protects as the model's own parameters say"
    else:
        text += f" {'fully protects' if is_for_good else 'takes effect in'} {shares}"
    delay = (
        f"from {_values(settings.delay)} days after a dose" if np.any(settings.delay) else "at once"
    )
    text += f", {delay}."
    if not (model.doses or is_for_good):
        text += " That protection is partial or wanes, as the model's own parameters say."
    for dose, (soonest, latest) in enumerate(course.intervals, 2):
        days = f"at least {soonest}" if latest == NEVER_DUE else _values([soonest, latest])
        text += f" Dose {dose} comes {days} days after the one before."
    return f"{text} It is for {joined(settings.groups)}." if settings.groups else text


def _campaigns(study: StudyReader, response: Response) -> Iterator[str]:
    settings = study.settings.response
    assert settings
    design, start = response.design, study.coordinates.calendar.start_text
    days = phrases.span(start, response.opens, response.days[-1])
    yield f"Campaigns can be ordered every {counted(response.every, 'day')}, from {days}, and once in each region."
    rounds = f"{design.rounds} rounds that each last" if design.rounds > 1 else "one round of"
    yield (
        f"A campaign begins {counted(design.lead, 'day')} after its order, and has {rounds} "
        f"{counted(design.duration, 'day')}. Of those whom the vaccine is for, it covers "
        f"{_by_place(settings.coverage, '%')}."
    )
    yield f"Its doses leave the stock when it is ordered, and {percent(design.wastage)} of those are wasted."
    yield f"By the last decision, {number(response.supply[-1])} doses have come into the stock."
    if settings.starts:
        yield f"One decision orders at most {counted(settings.starts, 'campaign')}."
    if settings.teams:
        yield f"A campaign keeps a team from its order to its last dose; the number of teams is {settings.teams}."
    if settings.unreachable:
        yield f"No campaign can reach {joined(settings.unreachable)}."
    if not settings.stock_value:
        yield "Doses that are left at the end have no value."
    if earlier := response.given.sum():
        yield f"The {number(earlier)} doses that were given outside campaigns act under every policy."


def _watched(study: StudyReader, response: Response) -> str:
    assert study.problem.watch and study.settings.response
    what = f"the series {study.problem.watch.series}, with the share, the delay and the noise that it has so far"
    if not study.problem.watch.series:
        what = f"Poisson counts whose mean is {study.settings.response.watch}"
    return (
        f"In each future it sees only that future's reports: {what}. They end "
        f"{counted(response.lag + 1, 'day')} before each decision. Every policy meets the same luck."
    )


def _limits(study: StudyReader) -> Iterator[str]:
    settings, problem = study.settings, study.problem
    budget, days = settings.budget, problem.dose_days
    start = study.coordinates.calendar.start_text
    yield f"The plan runs from {phrases.span(start, days[0], days[-1])}."
    if earlier := problem.dosing.earlier.sum():
        yield f"The {number(earlier)} doses that were given earlier act under every policy."
    if problem.past_days:
        yield f"The doses up to {phrases.when(start, days[problem.past_days - 1])} are past."
    if budget.daily_table:
        yield "A table says how many doses can be given on each day."
    elif budget.daily is not None:
        yield f"At most {number(budget.daily)} doses can be given a day."
    for limit in problem.constraints.limits:
        if limit.is_supply and limit.cumulative and "reserve" not in limit.name:
            yield f"By the last day, {limit.name} comes to {_values(limit.most[-1])} doses."
    if budget.cap is not None and budget.cap != {}:
        yield f"The cap on a region's doses a day is {_by_place(budget.cap)}."
    if budget.cap_share is not None:
        yield f"A region can give a dose to at most {percent(budget.cap_share)} of its people a day."
    if budget.cap_table:
        yield "A table gives caps on the regions' doses a day."
    if budget.uptake is not None and budget.uptake != {}:
        yield f"The share of people who will take a first dose is at most {_by_place(budget.uptake, '%')}."
    if budget.floor:
        yield f"Each region gets at least {percent(budget.floor)} of what pro rata would send it."
    elif len(problem.dynamics.strata) > 1 and study.plans.courses:
        yield "There is no floor, so a region may get nothing."
    if budget.vial > 1:
        yield f"Doses come in vials of {budget.vial:,}."
    for name, lever in settings.levers.items():
        cost = "" if lever.budget is None else f", and may cost {number(lever.budget)} in all"
        yield f"The lever {_called(study, name)} lies from {_values(lever.low)} to {_values(lever.high)}{cost}."
