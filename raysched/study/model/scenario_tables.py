"""Sets of scenarios, and posterior draws, from a table."""

import difflib
import functools
from collections.abc import Collection, Iterator

import numpy as np

from raysched.arrays import Bools, first_true
from raysched.data.cells import names
from raysched.data.files.table import Table
from raysched.errors import listing, unknown
from raysched.model.dynamics import OWN_LUCK, RECENT, Dynamics, split_state, state_variable
from raysched.model.equations import ONSET
from raysched.model.strata import Axis, Strata, broadcast_index, labels_of, size_of
from raysched.model.variables import Layout, Variable, split_label
from raysched.scenarios.futures import Futures

_BOOKKEEPING = {"weight", "chain", "draw", "iteration", "scenario", "index", ""}

_Found = dict[str, dict[int, Bools]]  # a variable's columns, and the strata that each is for


def strata_of(element: str | None, strata: Strata) -> Bools:
    """The strata that the text in a label's brackets names: a region, a group or both. None is all."""
    if element is None:
        return np.ones(len(strata), bool)
    axes, at = _elements(strata.axes).get(_key(element), ((), -1))
    return broadcast_index(axes, strata.axes) == at


def _key(element: str) -> str:
    return names.key(element).replace(", ", ",")


@functools.lru_cache(4)
def _elements(whole: tuple[Axis, ...]) -> dict[str, tuple[tuple[Axis, ...], int]]:
    """The axes and the index that each label in brackets stands for.

    Where a region and a group have one name, it is the region's.
    """
    parts = [whole, *zip(reversed(whole))]
    return {_key(label): (axes, at) for axes in parts for at, label in enumerate(labels_of(axes))}


def futures_of(
    table: Table,
    dynamics: Dynamics,
    weighted: bool,
    optional: Collection[str],
    days: int,
    further: Collection[str] = (),
) -> Futures:
    """The scenarios or the draws in a table.

    Each variable without a known value needs a column, unless it is `optional`. That is either one for all,
    such as `beta`, or one for each region or group, such as `beta[A]`. The paths of drift must reach
    through `days` days, unless draws have the sizes and persistences to carry them on. `further` names columns
    that are needed besides.
    """
    layout, columns = _layout_of(table, dynamics, optional, further)
    own = layout
    for variable, of_it in [
        *_paths_in(table, dynamics, days, may_go_on=not weighted),
        *_states_in(table, dynamics),
        *((Variable(name), [table.find(name)]) for name in further if name != RECENT),
        *(_recent_in(table, dynamics.strata) if RECENT in further else ()),
    ]:
        layout, columns = layout + Layout((variable,)), columns + of_it
    if table.has("weight") and not weighted:
        raise table.error("draws have no `weight`; give a weighted set as the scenarios.")
    if weighted and not table.has("weight"):
        raise table.error("the column 'weight' is missing.")
    table = table.without_totals(table.others(columns))
    required = _required(dynamics)
    fixed = [x.name for x in own if x.name not in (*required, ONSET.name, OWN_LUCK.name)]
    if fixed:
        table.note(f"its values of {listing(sorted(fixed))} replace those that the study fixes")
    points = table.complete_numbers(columns) if columns else np.zeros((len(table), 0))
    if not weighted:
        return Futures(layout, np.ascontiguousarray(points), np.ones(len(table)))
    weights = table.complete_numbers([table.find("weight")])[:, 0]
    if (row := first_true(weights < 0)) is not None:
        raise table.error(f"the weight {weights[row]:g} is negative.", row)
    if not weights.any():
        raise table.error("every weight is 0.")
    return Futures(layout, points[weights > 0], weights[weights > 0])


def _of_drift(dynamics: Dynamics) -> list[str]:
    return [name for path in dynamics.paths for name in (path.name, path.size, path.persistence)]


def _paths_in(
    table: Table, dynamics: Dynamics, days: int, may_go_on: bool
) -> Iterator[tuple[Variable, list[int]]]:
    """The variables of drift, and their columns."""
    for path in dynamics.paths:
        whole = path.variable(days)
        columns, width = names.positions(whole.labels, table.header), size_of(path.axes)
        if -1 in columns:
            periods = columns.index(-1) // width
            if not (may_go_on and periods and table.has(path.size) and table.has(path.persistence)):
                label = whole.labels[columns.index(-1)]
                raise table.error(f"{path.parameter} drifts, but the column {label!r} is missing.")
            whole, columns = path.variable(periods * path.step), columns[: periods * width]
            for name in (path.size, path.persistence):
                yield Variable(name), [table.find(name)]
        yield Variable(whole.name, whole.axes), columns


def _states_in(table: Table, dynamics: Dynamics) -> Iterator[tuple[Variable, list[int]]]:
    """The variables of the state from which the scenarios go on, if they have one, and their columns."""
    found = [state for title in table.header if (state := split_state(split_label(title)[0]))]
    first, compartments = min((day for _, day in found), default=0), dynamics.model.compartments
    # Further states keep count of the doses, and have names that no compartment can have.
    further = [name for name, day in found if day == first and name not in compartments]
    for name in dict.fromkeys([*compartments, *further]) if found else ():
        if name in further and not name.startswith("_"):
            raise table.error(
                f"in the state {name}@{first}: {unknown('compartment', name, compartments)}"
            )
        variable = state_variable(name, first, dynamics.strata)
        if missing := [label for label in variable.labels if label not in table.header]:
            raise table.error(
                f"the scenarios go on from a state, but the column {missing[0]!r} is missing."
            )
        yield variable, list(map(table.header.index, variable.labels))


def _recent_in(table: Table, strata: Strata) -> Iterator[tuple[Variable, list[int]]]:
    """The variable with the outputs before the scenarios' state, as a fit with chance writes it, and its columns."""
    titles = [split_label(title) for title in table.header]
    labels = [(element or "").split(",")[:2] for name, element in titles if name == RECENT]
    if labels:
        axes = [
            Axis(x, tuple(dict.fromkeys(y)))
            for x, y in zip(("time", "series"), zip(*labels, strict=False), strict=False)
        ]
        variable = Variable(RECENT, (*axes, *strata.axes))
        yield variable, list(map(table.find, variable.labels))
    elif any(split_state(name) for name, _ in titles):
        table.note(
            "it has no events from before its state, so the first reports to come are too few"
        )


def _required(dynamics: Dynamics) -> set[str]:
    return {name for each in dynamics.inputs.values() for name in each.required} - {ONSET.name}


def _layout_of(
    table: Table, dynamics: Dynamics, optional: Collection[str], further: Collection[str]
) -> tuple[Layout, list[int]]:
    """The variables that a table has, and its column for each of their elements."""
    found, strangers = _find_columns(table, dynamics)
    for name in dynamics.variable_names:
        if name in _required(dynamics) and name not in (*found, *optional):
            raise table.error(f"the column {name!r} is missing.")
    variables, columns = [], []
    for name, strata_by_column in found.items():
        strata, by_stratum = dynamics.strata, np.full(len(dynamics.strata), -1)
        for column in sorted(strata_by_column, key=lambda column: -strata_by_column[column].sum()):
            by_stratum[strata_by_column[column]] = column
        is_single = all(split_label(table.header[column])[1] is None for column in strata_by_column)
        for axes in [()] if is_single else [*zip(strata.axes), strata.axes]:
            index = broadcast_index(axes, strata.axes)
            by_element = by_stratum[np.unique(index, return_index=True)[1]]
            if (by_element[index] == by_stratum).all():
                break
        variables.append(Variable(name, axes))
        if (missing := first_true(by_element < 0)) is not None:
            raise table.error(f"the column {variables[-1].labels[missing]!r} is missing.")
        columns += by_element.tolist()
    if strangers := [title for title in strangers if title not in further]:
        table.note(f"ignored the column(s) {listing(strangers)}, which the equations do not use")
    return Layout(tuple(variables)), columns


def _find_columns(table: Table, dynamics: Dynamics) -> tuple[_Found, list[str]]:
    """The columns of variables, and the titles of those that are neither that nor bookkeeping."""
    known, strata = dynamics.variable_names, dynamics.strata
    example = Variable(known[0], (dynamics.strata.region_axis,)).labels[0]
    by_region = f"A value for each region takes a column each, as in {example}."
    if table.has("region") and len(table.labels(table.find("region"))[0]) > 1:
        raise table.error(f"a row must be a whole scenario, not one `region` of it. {by_region}")
    found: _Found = {}
    strangers, seen = [], set()
    for column, title in enumerate(table.header):
        name, element = split_label(title)
        if name in (*_of_drift(dynamics), RECENT) or split_state(name):
            continue
        if (at := names.positions([name], known)[0]) < 0:
            if names.key(title).lstrip(".") not in _BOOKKEEPING:
                strangers.append(title)
            continue
        if not (chosen := strata_of(element, strata)).any():
            kind = "region or group" if strata.groups else "region"
            raise table.error(
                f"in {title!r}: {unknown(kind, element, strata.regions + strata.groups)}"
            )
        strata_by_column = found.setdefault(known[at], {})
        if (label := (at, element and _key(element))) in seen:
            raise table.error(f"two columns give {title}.")
        seen.add(label)
        strata_by_column[column] = chosen
    lacking = [name for name in known if name not in (*found, *_of_drift(dynamics))]
    if not table.has("weight"):
        lacking.append("weight")
    for title in strangers:
        name = split_label(title)[0]
        if name not in dynamics.unknowns and difflib.get_close_matches(
            name.lower(), lacking, 1, 0.8
        ):
            hint = f" {by_region}" if title[-1].isdigit() else ""
            raise table.error(unknown("column", title, lacking) + hint)
    return found, strangers
