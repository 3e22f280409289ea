"""The futures of several models as one set, and the simulation that solves each by its own model."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from raysched.arrays import Floats, Ints, generator
from raysched.model.variables import Layout, Variable
from raysched.reuse import reusing_last
from raysched.scenarios.futures import Futures
from raysched.scenarios.sets import FutureSets
from raysched.scenarios.simulation import Simulation, Simulator

MEMBER = "ensemble_member"
MOST_OF_A_MEMBER = 1 << 15  # scenarios, since they are written out


@dataclass(frozen=True)
class EnsembleLayout(Layout):
    """The columns of several members' scenarios.

    The first is the index of a scenario's member. Each label of any member's own layout then has one, which
    is NaN in the scenarios of members that lack it.
    """

    members: dict[str, Layout] = field(default_factory=dict)

    @classmethod
    def of(cls, members: dict[str, Layout]) -> "EnsembleLayout":
        labels = dict.fromkeys([MEMBER, *(x for each in members.values() for x in each.labels)])
        return cls(tuple(map(Variable, labels)), members)

    @cached_property
    def member_columns(self) -> list[Ints]:
        """Where each member's own layout lies in this one."""
        column = {label: at for at, label in enumerate(self.labels)}
        return [np.array([column[x] for x in own.labels], int) for own in self.members.values()]


def mixed(
    by_member: Mapping[str, FutureSets], weights: Mapping[str, float], seed: int
) -> FutureSets:
    """The members' futures as one set, in which each has its share of the `weights`.

    The nominal scenario is that of the first member. Each batch of the test set has a part of every
    member's, so that what divides the members is not taken for an error of sampling.
    """
    members, first = list(by_member.values()), next(iter(by_member.values()))
    layout = EnsembleLayout.of({name: each.full.layout for name, each in by_member.items()})
    shares = np.array([weights[name] for name in by_member], float)
    shares /= shares.sum()
    day = max((x.full.day for x in members if x.full.day is not None), default=None)

    def joined(parts: list[Futures]) -> Futures:
        points = []
        for index, (part, columns) in enumerate(zip(parts, layout.member_columns, strict=False)):
            points.append(np.full((part.count, layout.size), np.nan))
            points[-1][:, 0], points[-1][:, columns] = index, part.written_out.points
        probabilities = [share * x.probabilities for share, x in zip(shares, parts, strict=False)]
        return Futures(layout, np.vstack(points), np.concatenate(probabilities), day=day)

    def sample(futures: Futures) -> Futures:
        return futures.sample(MOST_OF_A_MEMBER, generator(seed, "members"))

    counts = [int(each.batches.max()) + 1 for each in members]
    batches = min((count for count in counts if count > 1), default=1)
    descriptions = dict.fromkeys(each.test_description for each in members)
    is_sampled = any(x.is_sampled or x.full.count > MOST_OF_A_MEMBER for x in members)
    has_draws = any(each.draws for each in members)
    return FutureSets(
        full=joined([sample(each.full) for each in members]),
        nominal=joined([first.nominal]),
        test=joined([each.test for each in members]),
        batches=np.concatenate(
            [x.batches * batches // n for x, n in zip(members, counts, strict=True)]
        ),
        test_description=f"{' or '.join(descriptions)}, for each member",
        reduced=joined([each.reduced for each in members]),
        draws=joined([sample(each.draws or each.reduced) for each in members])
        if has_draws
        else None,
        combinations=max(each.combinations for each in members) if is_sampled else 1,
    )


def by_member(futures: Futures) -> dict[str, Futures]:
    """The scenarios of each member that has some, in its own layout.

    Those of a study without an ensemble are one member's, which has no name.
    """
    if not isinstance(layout := futures.layout, EnsembleLayout):
        return {"": futures}
    found = {}
    for index, (name, own) in enumerate(layout.members.items()):
        if (rows := futures.points[:, 0] == index).any():
            points = futures.points[rows][:, layout.member_columns[index]]
            found[name] = replace(futures, layout=own, points=points, weights=futures.weights[rows])
    return found


@dataclass(frozen=True)
class EnsembleSimulation:
    """A `Simulation` of scenarios in an `EnsembleLayout`.

    Members turn decisions into controls in their own ways, so its own controls are the decisions.
    """

    members: tuple[Simulation, ...]
    columns: list[Ints]  # of each member's layout

    @cached_property
    def key(self) -> bytes:
        parts = [x.key + y.tobytes() for x, y in zip(self.members, self.columns, strict=True)]
        return hashlib.sha256(b"|".join(parts)).digest()

    @property
    def strata(self) -> int:
        return self.members[0].strata

    @property
    def steps(self) -> int:
        return max(each.steps for each in self.members)

    @property
    def has_gradient(self) -> bool:
        return all(each.has_gradient for each in self.members)

    @cached_property
    def without_luck(self) -> "EnsembleSimulation":
        if all(each.without_luck is each for each in self.members):
            return self
        return replace(self, members=tuple(each.without_luck for each in self.members))

    @property
    def has_kinks(self) -> bool:
        return any(each.has_kinks for each in self.members)

    def load(self) -> "_EnsembleSimulator":
        return _EnsembleSimulator(self)

    def pull_back(self, decisions: Floats, gradient: Floats) -> Floats:
        return gradient


class _EnsembleSimulator:
    def __init__(self, simulation: EnsembleSimulation) -> None:
        self._simulation = simulation
        self._simulators: list[Simulator] = [each.load() for each in simulation.members]
        self._controls: list[Callable[[Floats], Floats]] = [
            reusing_last(each.controls) for each in self._simulators
        ]

    def controls(self, decisions: Floats) -> Floats:
        return decisions.copy()  # each member's controls are kept for this very array

    def outcomes(self, controls: Floats, scenarios: Floats) -> Floats:
        found = np.empty((len(controls), len(scenarios)))
        for at, rows, own in self._parts(scenarios):
            found[:, rows] = self._simulators[at].outcomes(self._controls[at](controls), own)
        return found

    def gradients(
        self, controls: Floats, scenarios: Floats, weights: Floats, softness: float
    ) -> tuple[Floats, Floats]:
        found, total = np.empty((len(controls), len(scenarios))), np.zeros(controls.shape)
        for at, rows, own in self._parts(scenarios):
            found[:, rows], gradient = self._simulators[at].gradients(
                self._controls[at](controls), own, weights[:, rows], softness
            )
            total += self._simulation.members[at].pull_back(controls, gradient)
        return found, total

    def _parts(self, scenarios: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """The index of each member that has some of the scenarios, their rows, and them in its layout."""
        for at, columns in enumerate(self._simulation.columns):
            if len(rows := np.flatnonzero(scenarios[:, 0] == at)):
                yield at, rows, scenarios[np.ix_(rows, columns)]
