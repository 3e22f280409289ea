"""What the columns of a plan stand for."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysched.arrays import Floats, Ints
from raysched.kernel.doses.dosing import Dosing
from raysched.model.strata import ALL_REGIONS, Strata
from raysched.tables import Columns


def budget_name(lever: str) -> str:
    return f"the budget of {lever}"


@dataclass(frozen=True)
class PlanColumns:
    """The meaning of a plan's columns, which are in the order of `Dosing`.

    Arrays here have an entry for each column of doses. The tables of a `detailed` plan name the group, the
    vaccine and the dose.
    """

    strata: Strata
    dosing: Dosing
    detailed: bool

    @property
    def vaccines(self) -> list[str]:
        return list(dict.fromkeys(shot.vaccine for shot in self.dosing.shots))

    @cached_property
    def stratum(self) -> Ints:
        return np.arange(len(self.strata)).repeat(len(self.dosing.shots))

    @property
    def region(self) -> Ints:
        return self.strata.positions(self.strata.region_axis)[self.stratum]

    @property
    def vaccine(self) -> np.ndarray:
        return np.tile(np.array([x.vaccine for x in self.dosing.shots], str), len(self.strata))

    @property
    def number(self) -> Ints:
        return np.tile(np.array([x.number for x in self.dosing.shots], int), len(self.strata))

    @property
    def table(self) -> Columns:
        regions = {"region": np.array(self.strata.regions)[self.region]}
        if not self.detailed:
            return regions
        groups = np.array(self.strata.groups or [ALL_REGIONS])
        shots = {"vaccine": self.vaccine, "dose_number": self.number}
        return regions | {"group": groups[self.stratum % len(groups)]} | shots

    @cached_property
    def labels(self) -> list[str]:
        """The names of all columns, for messages."""
        shots, levers = self.dosing.shots, self.dosing.levers
        doses = [f" (dose {x.number} of {x.vaccine})" * (len(shots) > 1) for x in shots]
        labels = [stratum + dose for stratum in self.strata.labels for dose in doses]
        return labels + [f"{lever.name} in {place}" for lever in levers for place in lever.places]

    def doses(self, plans: Floats) -> Floats:
        return plans[..., : self.dosing.dose_columns]

    def by_column(self, by_stratum: Floats) -> Floats:
        """Values (..., strata) for all columns, with 0 for those of the levers."""
        found = np.zeros((*by_stratum.shape[:-1], self.dosing.no_plan.shape[1]))
        found[..., : self.dosing.dose_columns] = by_stratum[..., self.stratum]
        return found

    def in_strata(self, by_column: Floats) -> Floats:
        """Doses (..., columns) added up by stratum."""
        doses = self.doses(by_column)
        return doses.reshape(*doses.shape[:-1], len(self.strata), len(self.dosing.shots)).sum(-1)

    def lever_values(self, plan: Floats) -> dict[str, Floats]:
        """Each lever's value (days, its places)."""
        levers = zip(self.dosing.levers, self.dosing.lever_columns, strict=True)
        return {x.name: (x.rest + x.step * plan[:, columns]).round(12) for x, columns in levers}

    def lever_costs(self, plan: Floats) -> dict[str, Floats]:
        levers = zip(self.dosing.levers, self.dosing.lever_columns, strict=True)
        return {lever.name: lever.cost * plan[:, columns] for lever, columns in levers}
