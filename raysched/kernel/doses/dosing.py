"""How a plan becomes the controls of a kernel. `dose_terms` is the kernel's side."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.kernel.doses import hazards
from raysched.kernel.doses.hazards import pad_days
from raysched.model.dynamics import Input

Reach = Literal["susceptible", "everyone"]
ONLY_VACCINE = "vaccine"  # the name of one that has no other


@dataclass(frozen=True)
class Shot:
    """One dose of a vaccine's course.

    Its `efficacy` is that of the course so far, by stratum or as the name of a parameter, and begins
    `delay` days after the dose.
    """

    efficacy: Floats | str
    vaccine: str = ONLY_VACCINE
    number: int = 1
    delay: int = 0


@dataclass(frozen=True)
class Lever:
    """A parameter that a plan moves from its value at `rest`, by `step` for each unit in the plan.

    It has some columns of the plan, and the arrays of floats have an entry for each. The units are
    about as many as a day's doses, so that one search can treat both alike.
    """

    name: str
    places: tuple[str, ...]  # what its columns are called
    column: Ints  # that applies in each stratum
    rest: Floats
    step: Floats
    cost: Floats  # of a unit for a day


@dataclass(frozen=True)
class Dosing:
    """Turns plans (..., dose days, columns) into controls (..., days, rows, strata), and back.

    A plan has a column for each shot in each stratum in turn, and then those of the levers. It begins
    on `first_day`, and the doses `earlier` (days, columns of shots) were given just before. The
    controls begin with those earlier days, and end when the last dose has taken effect.

    Where the efficacies are known, all shots make one control: the people immunised or, with the
    reach `everyone`, the hazard. Otherwise the kernel applies them. Each shot's control is then its
    doses or, where there are hazards, the difference and the sum of the shares without that dose at
    the start and at the end of the day. Where the kernel `has_pools`, each campaign has its own control
    for each shot. Each lever's change follows as a further row.
    """

    reach: Reach
    shots: tuple[Shot, ...]
    population: Floats
    first_day: int
    earlier: Floats
    own_compartments: bool = False
    levers: tuple[Lever, ...] = ()
    tracks_people: bool = False  # the compartments and the doses so far do not say who has had one
    deaths: tuple[str, ...] = ()  # the flows after which people get no doses
    campaigns: tuple[int, ...] = ()  # the days from which earlier doses no longer count

    @property
    def first_control(self) -> int:
        return self.first_day - len(self.earlier)

    @property
    def dose_columns(self) -> int:
        return len(self.population) * len(self.shots)

    @cached_property
    def lever_columns(self) -> list[slice]:
        ends = np.cumsum([self.dose_columns, *(len(lever.rest) for lever in self.levers)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def no_plan(self) -> Floats:
        """A plan of no days, so that only the earlier doses act."""
        return np.zeros((0, self.dose_columns + sum(len(lever.rest) for lever in self.levers)))

    @property
    def has_pools(self) -> bool:
        """Whether the kernel counts those who have had each dose, as `dose_pools` describes."""
        return self.own_compartments or self.tracks_people

    @property
    def efficacy_names(self) -> list[str]:
        """The parameter of the pools' equations that is each shot's efficacy."""
        efficacies = enumerate(shot.efficacy for shot in self.shots)
        return [x if isinstance(x, str) else f"_efficacy{at}" for at, x in efficacies]

    @property
    def known_inputs(self) -> dict[str, Input]:
        """The inputs for those efficacies that are none of the model's."""
        named = zip(self.efficacy_names, (shot.efficacy for shot in self.shots), strict=True)
        return {name: Input.constant("", x) for name, x in named if not isinstance(x, str)}

    @property
    def is_summed(self) -> bool:
        """Whether all shots make one control."""
        return not (self.has_pools or any(isinstance(x.efficacy, str) for x in self.shots))

    @property
    def has_hazards(self) -> bool:
        return self.reach == "everyone" and bool(self.shots) and not self.has_pools

    def from_day(self, first: int, given: Floats) -> "Dosing":
        """This dosing for plans from that day on, after the doses `given` (days from day 0, columns) before
        it."""
        earlier = np.zeros((first, self.dose_columns))
        earlier[: len(given)] = np.nan_to_num(given[:first])
        return replace(self, first_day=first, earlier=earlier[earlier.any(axis=1).cumsum() > 0])

    @property
    def from_day_0(self) -> "Dosing":
        """This dosing for plans that hold all doses, from day 0 on."""
        return self.from_day(0, self.earlier)

    def controls(self, plans: Floats) -> Floats:
        rows = self._acting(plans)
        if self.has_hazards:
            applied = hazards.cumulative(rows / self.population, self._most_protected)
            rows = np.diff(applied, axis=-2)
            if not self.is_summed:
                undosed = np.exp(-applied)
                at_start, at_end = undosed[..., :-1, :], undosed[..., 1:, :]
                rows = np.concatenate([at_start - at_end, at_start + at_end], axis=-3)
        changes = [
            pad_days(
                (lever.step * plans[..., columns])[..., None, :, :], len(self.earlier), self._tail
            )
            for lever, columns in zip(self.levers, self.lever_columns, strict=True)
        ]
        by_stratum = [x[..., each.column] for x, each in zip(changes, self.levers, strict=True)]
        return np.concatenate([rows, *by_stratum], axis=-3).swapaxes(-3, -2)

    def pull_back(self, plans: Floats, gradient: Floats) -> Floats:
        """A gradient with respect to the controls, as one with respect to the plans."""
        first, days = len(self.earlier), plans.shape[-2]
        gradient, found = gradient.swapaxes(-3, -2), np.zeros(plans.shape)
        g_rows, g_levers = np.split(gradient, [gradient.shape[-3] - len(self.levers)], axis=-3)
        if self.has_hazards:
            g_rows = self._through_hazards(self._acting(plans) / self.population, g_rows)
        for at, shot in enumerate(self.shots):
            columns, acting = slice(at, self.dose_columns, len(self.shots)), first + shot.delay
            for row, is_on in self._rows_of(at, first + days):
                g_doses = g_rows[..., row, acting : acting + days, :] * is_on[first:]
                found[..., columns] += self._gains[at] * g_doses
        for at, (lever, of_lever) in enumerate(zip(self.levers, self.lever_columns, strict=True)):
            members = lever.column[:, None] == np.arange(len(lever.rest))
            found[..., of_lever] = lever.step * (
                g_levers[..., at, first : first + days, :] @ members
            )
        return found

    def _through_hazards(self, protected: Floats, g_rows: Floats) -> Floats:
        if self.is_summed:
            g_applied = -np.diff(pad_days(g_rows, 1, 1), axis=-2)
        else:
            g_difference, g_sum = np.split(g_rows, 2, axis=-3)
            g_undosed = pad_days(g_sum + g_difference, 0, 1) + pad_days(g_sum - g_difference, 1, 0)
            g_applied = -g_undosed * np.exp(-hazards.cumulative(protected, self._most_protected))
        return hazards.pull_back(protected, self._most_protected, g_applied) / self.population

    @cached_property
    def _efficacies(self) -> Floats:
        """The efficacies (shots, strata); 1 where the kernel applies them."""
        known = np.ones((len(self.shots), len(self.population)))
        for row, shot in zip(known, self.shots, strict=True):
            row[:] = shot.efficacy if self.is_summed else 1
        return known

    @cached_property
    def _gains(self) -> Floats:
        """The share of those who get each shot whom it protects for the first time."""
        is_later = np.array([shot.number > 1 and self.is_summed for shot in self.shots], bool)
        return self._efficacies - is_later[:, None] * np.roll(self._efficacies, 1, axis=0)

    @property
    def _most_protected(self) -> Floats:
        return self._efficacies.max(axis=0, initial=0)

    @cached_property
    def _tail(self) -> int:
        carried = hazards.days_carried(self._most_protected) if self.has_hazards else 0
        return max((shot.delay for shot in self.shots), default=0) + carried

    def campaign_start(self, day: int) -> int:
        """The first day of the campaign that this day lies in."""
        return max((first for first in self.campaigns if first <= day), default=0)

    def _rows_of(self, shot: int, days: int) -> list[tuple[int, Bools]]:
        """The controls that a shot's doses go into, each with the days (days, 1) on which they do."""
        campaign = np.searchsorted(self.campaigns, self.first_control + np.arange(days), "right")
        return [
            (0 if self.is_summed else each * len(self.shots) + shot, (campaign == each)[:, None])
            for each in range(len(self.campaigns) + 1)
        ]

    def _acting(self, plans: Floats) -> Floats:
        """An array (..., rows, days, strata): the people for whom a dose takes effect on each day."""
        earlier = np.broadcast_to(self.earlier, (*plans.shape[:-2], *self.earlier.shape))
        doses = np.concatenate([earlier, plans[..., : self.dose_columns]], axis=-2)
        *leading, days, _ = doses.shape
        rows = min(len(self.shots), 1) if self.is_summed else len(self.shots)
        rows *= len(self.campaigns) + 1
        acting = np.zeros((*leading, rows, days + self._tail, len(self.population)))
        for at, shot in enumerate(self.shots):
            protected = self._gains[at] * doses[..., at :: len(self.shots)]
            for row, is_on in self._rows_of(at, days):
                acting[..., row, shot.delay : shot.delay + days, :] += protected * is_on
        return acting
