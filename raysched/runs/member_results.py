"""The results that each model of a study has of its own, by the name of its member."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from raysched.forecasting.pooling import shares_of
from raysched.inference.fit import Fit
from raysched.scenarios.ensemble import mixed
from raysched.scenarios.sets import FutureSets


@dataclass(frozen=True)
class Fits:
    """The posterior of each model that has one, and why any other that should have one has not."""

    by_member: dict[str, Fit]
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def first(self) -> Fit:
        return next(iter(self.by_member.values()))


@dataclass(frozen=True)
class OwnFutures:
    """One model's futures, the seconds that their reduction took, and any warnings about it."""

    sets: FutureSets
    seconds: float = 0.0
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Reduced:
    """The futures to plan on: those of each model that has some, and why any other has none."""

    by_member: dict[str, OwnFutures]
    weights: Mapping[str, float]
    seed: int
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def shares(self) -> dict[str, float]:
        return shares_of(self.weights, self.by_member)

    @cached_property
    def sets(self) -> FutureSets:
        sets = {name: each.sets for name, each in self.by_member.items()}
        return sets.get("") or mixed(sets, self.weights, self.seed)
