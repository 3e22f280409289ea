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
    parameters = [*dynamics.model.parameters, "onset"]
    found: dict[str, int] = {}
    ignored = []
    for index, title in enumerate(table.header):
        name, bracket, region = (part.strip() for part in title.removesuffix("]").partition("["))
        if (at := names.positions([name], parameters)[0]) < 0:
            if (
                difflib.get_close_matches(name.lower(), [*parameters, "weight"], 1, 0.8)
                and name.lower() != "weight"
            ):
                raise table.error(unknown("column", title, [*parameters, "weight"]))
            ignored += [title] * (names.key(title).lstrip(".") not in _BOOKKEEPING)
            continue
        name = parameters[at]
        if bracket:
            if (k := names.positions([region], dynamics.regions)[0]) < 0:
                raise table.error(f"in {title!r}: {unknown('region', region, dynamics.regions)}")
            name = column_name(name, dynamics.regions[k])
        if found.setdefault(name, index) != index:
            raise table.error(f"two columns give {name}.")
    for name in parameters:
        absent = [c for region in dynamics.regions if (c := column_name(name, region)) not in found]
        partly = len(absent) < len(dynamics.regions)
        if absent and name not in found and (partly or name not in [*dynamics.fixed, "onset"]):
            raise table.error(f"the column {absent[0] if partly else name!r} is missing.")
    if ignored:
        table.note(
            f"ignored the column(s) {listing(ignored)}, which are no parameters of the model"
        )
    points = table.complete_numbers(list(found.values())) if found else np.zeros((len(table), 0))
    if not weighted:
        return ScenarioSet(tuple(found), np.ascontiguousarray(points), np.ones(len(table)))
    weights = table.complete_numbers([table.find("weight")])[:, 0]
    if (row := first_true(weights < 0)) is not None:
        raise table.error(f"the weight {weights[row]:g} is negative.", row)
    if not weights.any():
        raise table.error("every weight is 0.")
    return ScenarioSet(tuple(found), points[weights > 0], weights[weights > 0])
