"""The searched plans that a run folder already holds, from its tables of policies and levers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raysched.arrays import Floats
from raysched.runs.outputs.publishing import lever_table, plan_table
from raysched.runs.outputs.tables import read_parquet
from raysched.study.reader import StudyReader
from raysched.tables import Columns, where

_SEARCHED = ("nominal", "stochastic")
_LABELS = {"day", "region", "group", "vaccine", "dose_number", "lever"}


@dataclass(frozen=True)
class EarlierPlans:
    policies: Columns
    levers: Columns

    @classmethod
    def of(cls, folder: Path | None) -> "EarlierPlans":
        names = ("policies.parquet", "levers.parquet")
        return cls(*(read_parquet(folder / name) if folder else {} for name in names))

    def matching(self, study: StudyReader) -> dict[str, Floats]:
        """The plans that are for this study's days and columns."""
        problem, plans = study.problem, {}
        wanted = plan_table(study, problem.no_doses), lever_table(study, problem.no_doses)
        for name in _SEARCHED:
            doses, levers = (
                where(x, policy=name) if x else {} for x in (self.policies, self.levers)
            )
            if not any(len(x.get("day", ())) for x in (doses, levers)):
                continue
            if not all(map(_has_same_rows, (doses, levers), wanted)):
                study.note(
                    f"the {name} plan in the folder is for other days or regions, and is not used"
                )
                continue
            days, values = len(problem.dose_days), levers.get("value", np.zeros(0))
            parts = [doses["doses"].reshape(days, problem.dosing.dose_columns)]
            for lever in problem.dosing.levers:
                of_lever = values[levers["lever"] == lever.name].reshape(days, -1)
                parts.append(
                    ((of_lever - lever.rest) / np.where(lever.step, lever.step, 1)).round(6)
                )
            plans[name] = np.hstack(parts).astype(float)
        return plans

    def valid(self, study: StudyReader) -> dict[str, Floats]:
        """The plans that match this study, and also keep this study's constraints."""
        kept = {}
        for name, plan in self.matching(study).items():
            if breach := study.breach(plan):
                study.note(
                    f"the {name} plan in the folder breaks a limit, and is not scored: {breach}"
                )
            else:
                kept[name] = plan
        return kept


def _has_same_rows(table: Columns, other: Columns) -> bool:
    return all(np.array_equal(table.get(x, ()), other.get(x, ())) for x in _LABELS)
