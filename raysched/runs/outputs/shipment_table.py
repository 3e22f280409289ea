"""A plan as a warehouse needs it: by week, region and vaccine."""

import numpy as np

from raysched.arrays import Floats
from raysched.runs.outputs.tables import dates_of
from raysched.study.reader import StudyReader
from raysched.tables import Columns, long_table


def shipment_table(study: StudyReader, plan: Floats) -> Columns:
    """The table of a plan's shipments.

    The first week is firm, and the others are provisional. No columns if no doses lie ahead.
    """
    problem, calendar = study.problem, study.coordinates.calendar
    columns, days = problem.columns, problem.dose_days[problem.past_days :]
    if not (days and problem.dosing.shots):
        return {}
    firsts = np.array(days[:: study.settings.update.every])
    by_week = np.add.reduceat(columns.doses(plan)[problem.past_days :], firsts - days.start)
    regions, vaccines = columns.strata.regions, columns.vaccines
    vaccine = np.array(list(map(vaccines.index, columns.vaccine.tolist())))
    members = np.eye(len(regions) * len(vaccines))[columns.region * len(vaccines) + vaccine]
    doses = (by_week @ members).astype(np.int64)
    rows = long_table({"doses": doses}, week=range(len(firsts)), region=regions, vaccine=vaccines)
    week, vial = rows.pop("week"), problem.constraints.vial
    ends = {"first": firsts[week], "last": np.append(firsts[1:], days.stop)[week] - 1}
    if calendar.start is None:
        table = {f"{name}_day": x for name, x in ends.items()}
    else:
        table = {f"{name}_date": dates_of(x, calendar) for name, x in ends.items()}
    if not study.settings.vaccines:
        del rows["vaccine"]
    if vial > 1:
        rows["vials"] = rows["doses"] // vial
    return table | rows | {"status": np.where(week == 0, "firm", "provisional")}
