"""Scenario sets and posterior draws from a table."""

import difflib

import numpy as np

from raysched.arrays import first_true
from raysched.data import names
from raysched.data.table import Table
from raysched.errors import listing, unknown
from raysched.kernel.dynamics import Dynamics, column_name
from raysched.scenarios.sets import ScenarioSet

_BOOKKEEPING = {"weight", "chain", "draw", "iteration", "scenario", "index", ""}


def scenarios_of(table: Table, dynamics: Dynamics, weighted: bool) -> ScenarioSet:
    """A column for each parameter without a fixed value: `beta`, or `beta[A]` for every region."""
    found = _parameter_columns(table, dynamics)
    if table.has("weight") and not weighted:
        raise table.error("draws have no `weight`; give a weighted set as the scenarios.")
    if weighted and not table.has("weight"):
        raise table.error("the column 'weight' is missing.")
    table = table.without_totals(table.others(found.values()))
    if fixed := {name.partition("[")[0] for name in found} & dynamics.fixed.keys() - {"onset"}:
        table.note(f"its values of {listing(sorted(fixed))} replace those that the study fixes")
    points = table.complete_numbers(list(found.values())) if found else np.zeros((len(table), 0))
    if not weighted:
        return ScenarioSet(tuple(found), np.ascontiguousarray(points), np.ones(len(table)))
    weights = table.complete_numbers([table.find("weight")])[:, 0]
    if (row := first_true(weights < 0)) is not None:
        raise table.error(f"the weight {weights[row]:g} is negative.", row)
    if not weights.any():
        raise table.error("every weight is 0.")
    return ScenarioSet(tuple(found), points[weights > 0], weights[weights > 0])


def _parameter_columns(table: Table, dynamics: Dynamics) -> dict[str, int]:
    parameters, regions = [*dynamics.model.parameters, "onset"], dynamics.regions
    regional = f"A value for each region takes a column each, as in {parameters[0]}[{regions[0]}]."
    if table.has("region") and len(table.labels(table.find("region"))[0]) > 1:
        raise table.error(f"a row must be a whole scenario, not one `region` of it. {regional}")
    found: dict[str, int] = {}
    strangers = []
    for index, title in enumerate(table.header):
        name, bracket, region = (part.strip() for part in title.removesuffix("]").partition("["))
        if (at := names.positions([name], parameters)[0]) < 0:
            if names.key(title).lstrip(".") not in _BOOKKEEPING:
                strangers.append(title)
            continue
        name = parameters[at]
        if bracket:
            if (k := names.positions([region], regions)[0]) < 0:
                raise table.error(f"in {title!r}: {unknown('region', region, regions)}")
            name = column_name(name, regions[k])
        if found.setdefault(name, index) != index:
            raise table.error(f"two columns give {name}.")

    present = {name.partition("[")[0] for name in found} | (
        {"weight"} if table.has("weight") else set()
    )
    lacking = [name for name in [*parameters, "weight"] if name not in present]
    for title in strangers:
        if difflib.get_close_matches(title.partition("[")[0].lower(), lacking, 1, 0.8):
            hint = f" {regional}" if title[-1].isdigit() else ""
            raise table.error(unknown("column", title, lacking) + hint)
    for name in parameters:
        absent = [
            column for region in regions if (column := column_name(name, region)) not in found
        ]
        partly = len(absent) < len(regions)
        if absent and name not in found and (partly or name not in [*dynamics.fixed, "onset"]):
            raise table.error(f"the column {absent[0] if partly else name!r} is missing.")
    if strangers:
        table.note(f"ignored the column(s) {listing(strangers)}, which the model does not have")
    return found
