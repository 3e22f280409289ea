"""Small campaigns, and a check of their limits that counts doses in a plan's table."""

from collections import defaultdict
from pathlib import Path

import numpy as np

import raysched
from tests.support import SIR

PEOPLE = {"A": {"young": 60_000, "old": 20_000}, "B": {"young": 30_000, "old": 15_000}}
CONTACTS = {"young": {"young": 3, "old": 0.4}, "old": {"young": 1.0, "old": 1.5}}
TWO_DOSES = {"efficacy": [0.5, 0.9], "interval": [14, 28], "delay": 5}


def campaign(overrides=None, **settings):
    """SIR in two regions of two groups."""
    usual = {
        "backend": "serial",
        "model": SIR,
        "days": 90,
        "regions": {"population": PEOPLE},
        "contacts": {"matrix": CONTACTS},
        "mobility": {"between": 0.02},
        "budget": {"first": 5, "last": 46, "daily": 1500},
    }
    return raysched.load_study(usual | settings, overrides, progress=False)


def write_doses(name, rows):
    lines = ["day,region,group,vaccine,dose_number,doses", *(",".join(map(str, x)) for x in rows)]
    Path(name).write_text("\n".join(lines))


def broken_limits(rows, days, people, vaccines, deliveries, cap, uptake, spare=0):
    """Each limit that rows (day, region, group, vaccine, dose, doses) break on the `days`. Earlier
    rows are past. `deliveries` are by vaccine and day, and `spare` people may go without a dose."""
    given = defaultdict(lambda: np.zeros(days.stop))
    for day, *key, doses in rows:
        given[tuple(key)][day] += doses

    def total(**wanted):
        names = ("region", "group", "vaccine", "dose")
        own = [
            x
            for key, x in given.items()
            if wanted.items() <= dict(zip(names, key, strict=True)).items()
        ]
        return sum(own, np.zeros(days.stop))

    found = []
    for name in vaccines:
        if (total(vaccine=name)[days].cumsum() > deliveries[name][days].cumsum()).any():
            found.append(f"supply of {name}")
    for region, groups in people.items():
        if total(region=region)[days].max() > cap[region]:
            found.append(f"cap of {region}")
        for group, size in groups.items():
            place = {"region": region, "group": group}
            if total(**place, dose=1).sum() > uptake[group] * size + 1e-6:
                found.append(f"uptake of {place}")
            for name, vaccine in vaccines.items():
                if (
                    group not in vaccine.get("groups", groups)
                    and total(**place, vaccine=name).any()
                ):
                    found.append(f"{place} is not eligible for {name}")
                for dose in range(2, len(vaccine["efficacy"]) + 1):
                    before, after = (total(**place, vaccine=name, dose=x) for x in (dose - 1, dose))
                    soonest, latest = vaccine["interval"]
                    for day in days:
                        due, ready = (
                            before[: max(day + 1 - x, 0)].sum() for x in (latest, soonest)
                        )
                        if not due - spare <= after[: day + 1].sum() <= ready:
                            found.append(f"interval of {name} in {place} on day {day}")
    return found


def rows_of(study, plan):
    columns = list(zip(*study.columns.to_pydict().values(), strict=True))
    return [
        (day, *column, doses)
        for day, row in zip(study.dose_days, plan, strict=True)
        for column, doses in zip(columns, row, strict=False)
    ]
