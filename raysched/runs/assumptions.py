"""What a study takes as given, in sentences for a reader who has not seen its file."""

from collections.abc import Iterator, Mapping

import numpy as np

from raysched import phrases
from raysched.arrays import Floats
from raysched.model.priors import Prior, parse_value
from raysched.phrases import counted, joined, number, percent
from raysched.study.dynamics import declared_parameters
from raysched.study.reader import StudyReader
from raysched.study.schema import MAX_DAYS, CourseSettings, SeriesSettings
from raysched.study.vaccine import Course
from raysched.tables import Summary

Assumptions = dict[str, str]  # by subject
_PATHS = {"common": "everywhere at once", "local": "in each region", "group": "in each group"}


def labels_of(study: StudyReader) -> Summary:
    labels = study.settings.model.labels | study.settings.labels
    return {key: label.model_dump(exclude_none=True) for key, label in labels.items()}


def of_fit(study: StudyReader, inference: Summary) -> Assumptions:
    """`inference` is that part of the summary, or empty if there is none."""
    estimates = inference.get("parameters", {})
    series = {} if study.settings.inference.path else study.settings.data.series
    reports = [_reported(study, *each, estimates) for each in series.items()]
    return _without_empty({"What is reported": " ".join(reports)}) | _of_model(study, estimates)


def of_plan(study: StudyReader) -> Assumptions:
    settings = study.settings
    vaccines = [_vaccine(study, course) for course in study.plans.courses]
    if vaccines and settings.vaccine.reach == "susceptible":
        vaccines.append("Doses go only to people who are still susceptible.")
    elif vaccines:
        vaccines.append("Doses also go to people who are already immune, and are lost on them.")
    return _without_empty(
        {
            "The vaccine": " ".join(vaccines),
            "The limits": " ".join(_limits(study)),
            "What the model leaves out": (
                "People behave the same whatever the plan, and every planned dose is given on its "
                "day. The ranges allow for what the model does not know, but not for a wrong model."
            ),
        }
    )


def of_given_scenarios(study: StudyReader) -> Assumptions:
    given = {"The scenarios": "They come from a file, and were not fitted to data here."}
    return given | _of_model(study, {})


def _without_empty(assumptions: Assumptions) -> Assumptions:
    return {subject: text for subject, text in assumptions.items() if text}


def _called(study: StudyReader, name: str, article: str = "") -> str:
    label = labels_of(study).get(name)
    return f"{article}{label['name']} ({name})" if label and label["name"] != name else name


def _values(values: object, form: str = "") -> str:
    """One number, or the range of those that are keyed by place."""

    def flat(value: object) -> list[float]:
        if isinstance(value, Mapping):
            return [x for own in value.values() for x in flat(own)]
        return np.ravel(np.asarray(value, float)).tolist()

    ends = dict.fromkeys([min(flat(values)), max(flat(values))])
    return " to ".join(map(percent if form == "%" else number, ends))


def _reported(study: StudyReader, name: str, series: SeriesSettings, estimates: Summary) -> str:
    known, counts = _known_values(study), series.observes
    share = parse_value(series.share, study.dynamics.inputs)
    factors = [factor.strip() for factor in counts.split("*")]
    if own := estimates.get(f"{name}_share"):
        part = f"an inferred {percent(own['mean'])} (90% interval: {percent(own['q05'])} to {percent(own['q95'])})"
    elif isinstance(share, Prior):
        part = "an inferred share"
    elif len(factors) == 2 and (factors[0] in known) != (factors[1] in known):
        factor, counts = factors if factors[0] in known else factors[::-1]
        part = _values(share * known[factor], "%")
    else:
        part = percent(share)
    text = f"The series {_called(study, name)} counts {part} of {_called(study, counts)}"
    if isinstance(series.delay, list):
        text += f", up to {counted(len(series.delay) - 1, 'day')} late"
    elif series.delay is not None:
        text += f", {str(series.delay).removesuffix('.0')} days late"
    return f"{text}."


def _known_values(study: StudyReader) -> dict[str, Floats]:
    """Those of the parameters that are not inferred, on day 0."""
    inputs, known = study.dynamics.inputs, {}
    for name in declared_parameters(study.settings)[0]:
        if name in inputs and name not in study.settings.levers and not inputs[name].required:
            known[name] = inputs[name].known[0]
    return known


def _of_model(study: StudyReader, estimates: Summary) -> Assumptions:
    known = [
        f"{_called(study, name, 'the ')} is {_values(x)}"
        for name, x in _known_values(study).items()
    ]
    fixed = f"These are taken as certain: {joined(known, 16)}." if known else ""
    changes = " ".join(_changes(study, estimates))
    return _without_empty({"How transmission may change": changes, "Fixed values": fixed})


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
    changing = {name: each.days[1:] for name, each in dynamics.inputs.items() if len(each.days) > 1}
    for name, days in changing.items():
        dates = joined([phrases.when(start, day) for day in days], 4)
        yield f"On {dates}, {_called(study, name, 'the ')} takes a new value."
    if study.settings.onsets.values:
        yield "It is uncertain on which day transmission starts in each region."
    if not dynamics.paths:
        yield (
            f"No {'other ' if changing else ''}parameter changes over time, so the future has no "
            "surprises such as new rules, holidays or variants."
        )


def _efficacy(value: object) -> str:
    return f"an uncertain share ({value})" if isinstance(value, str) else _values(value, "%")


def _vaccine(study: StudyReader, course: Course) -> str:
    settings: CourseSettings = study.settings.vaccines.get(course.name, study.settings.vaccine)
    efficacies = settings.efficacy if isinstance(settings.efficacy, list) else [settings.efficacy]
    text = f"The vaccine {course.name}" if study.settings.vaccines else "The vaccine"
    if study.dynamics.model.doses:
        text += " protects as the model's own parameters say"
    elif len(efficacies) == 1:
        text += f" fully protects {_efficacy(efficacies[0])} of those who get it"
    else:
        shares = [f"{_efficacy(x)} after dose {n}" for n, x in enumerate(efficacies, 1)]
        text += f" fully protects {joined(shares)}"
    text += (
        f", from {_values(settings.delay)} days after a dose."
        if np.any(settings.delay)
        else ", at once."
    )
    for dose, (soonest, latest) in enumerate(course.intervals, 2):
        days = f"at least {soonest}" if latest == MAX_DAYS else _values([soonest, latest])
        text += f" Dose {dose} comes {days} days after the one before."
    return f"{text} It is for {joined(settings.groups)}." if settings.groups else text


def _limits(study: StudyReader) -> Iterator[str]:
    settings, problem = study.settings, study.problem
    budget, days = settings.budget, problem.dose_days
    start = study.coordinates.calendar.start_text
    yield f"The plan runs from {phrases.span(start, days[0], days[-1])}."
    if problem.past_days:
        yield f"The doses up to {phrases.when(start, days[problem.past_days - 1])} are past."
    if budget.daily_table:
        yield "A table says how many doses can be given on each day."
    elif budget.daily is not None:
        yield f"At most {number(budget.daily)} doses can be given a day."
    for limit in problem.constraints.limits:
        if limit.is_supply and limit.cumulative:
            yield f"By the last day, {limit.name} comes to {_values(limit.most[-1])} doses."
    caps = [f"{_values(budget.cap)} doses"] if budget.cap is not None else []
    caps += [f"doses for {percent(budget.cap_share)} of its people"] if budget.cap_share else []
    caps += ["what a table says"] if budget.cap_table else []
    if caps:
        yield f"On any day, a region is limited to {joined(caps)}."
    if budget.uptake is not None:
        yield f"At most {_values(budget.uptake, '%')} of the people will take a first dose."
    if budget.floor:
        yield f"Each region gets at least {percent(budget.floor)} of its share by population."
    elif len(problem.dynamics.strata) > 1 and study.plans.courses:
        yield "There is no floor, so a region may get nothing."
    if budget.vial > 1:
        yield f"Doses come in vials of {budget.vial:,}."
    for name, lever in settings.levers.items():
        cost = "" if lever.budget is None else f", and may cost {number(lever.budget)} in all"
        yield f"The lever {_called(study, name)} lies from {_values(lever.low)} to {_values(lever.high)}{cost}."
