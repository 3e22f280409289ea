"""What a response may order, what it has ordered, and what it sees."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.kernel.response.rule import Limits
from raysched.model.equations import Output


@dataclass(frozen=True)
class Campaign:
    region: int
    ordered: int  # the day on which its doses leave the stock
    first: int  # the day of its first dose
    rounds: int
    doses: float  # in each round

    @property
    def all_doses(self) -> float:
        return self.rounds * self.doses


@dataclass(frozen=True)
class Design:
    """How a campaign goes."""

    doses: Floats  # by stratum, in each round
    regions: int
    lead: int
    duration: int
    offsets: tuple[
        int, ...
    ]  # of each dose of the vaccine's course: the days from the first round to its own
    rounds: int
    wastage: float

    @cached_property
    def by_region(self) -> Floats:
        return self.doses.reshape(self.regions, -1).sum(axis=1)

    def campaign(self, region: int, day: int) -> Campaign:
        """The campaign that an order on that day brings."""
        return Campaign(region, day, day + self.lead, self.rounds, float(self.by_region[region]))

    def everywhere(self, day: int) -> list[Campaign]:
        return [self.campaign(region, day) for region in range(self.regions)]

    def end(self, campaign: Campaign) -> int:
        """The day after its last dose."""
        return campaign.first + self.offsets[campaign.rounds - 1] + self.duration

    def cost(self, campaign: Campaign) -> float:
        """The doses that it takes from the stock."""
        return campaign.all_doses / (1 - self.wastage)

    def daily_doses(self, campaigns: Iterable[Campaign], days: int) -> Floats:
        """Their doses (so many days from day 0, columns of a plan)."""
        shares = self.doses.reshape(self.regions, -1) / np.maximum(self.by_region, 1e-9)[:, None]
        doses = np.zeros((days, *shares.shape, len(self.offsets)))
        for each in campaigns:
            for shot, offset in enumerate(self.offsets[: each.rounds]):
                first = each.first + offset
                during = slice(max(first, 0), max(first + self.duration, 0))
                doses[during, each.region, :, shot] += (
                    each.doses / self.duration * shares[each.region]
                )
        return doses.reshape(days, self.doses.size * len(self.offsets))


@dataclass(frozen=True)
class Watch:
    """How one model's events are reported. A text names a variable of the scenarios."""

    series: str | None
    output: Output
    counted: Floats  # by stratum: the share that its region's latest reports count
    share: float | str = 1.0
    dispersion: float | str = 0.0
    is_root: bool = False  # the extra variance grows as the mean to the power 1.5, and not 2
    cells: float = 1.0  # the counts that add up to what a decision sees of a region
    delay: Floats | None = None  # the share of events that are reported 0, 1, ... days later

    @property
    def variables(self) -> list[str]:
        return [x for x in (self.share, self.dispersion) if isinstance(x, str)]


@dataclass(frozen=True)
class Response:
    """The decisions to come.

    Reports are read on each of the `days`, and cover the `every` days that end `lag` days before it. Those of the
    first are known. Campaigns may be ordered from the day `opens` on.
    """

    design: Design
    days: Ints
    every: int
    lag: int
    opens: int
    known_until: int  # the day before which the known reports end
    reported: Floats  # (3, regions): the latest reports, those before them, and all
    supply: Floats  # by each of the days
    stocked_from: int  # the first day whose orders come out of the supply
    starts: int
    teams: int
    is_reachable: Bools
    dose_value: float  # of a dose that stays in stock, in the objective's units
    given: Floats  # (days from day 0, columns): the doses outside campaigns
    ordered: tuple[Campaign, ...] = ()
    listed: tuple[Campaign, ...] = ()  # those of them that are a policy's own
    thresholds: dict[str, float] = field(
        default_factory=dict
    )  # the study's own baselines, like the next
    schedules: dict[str, tuple[Campaign, ...]] = field(default_factory=dict)

    @property
    def orders_today(self) -> bool:
        """Whether the first decision is that for which the reports are known."""
        return self.opens == self.days[0]

    def after(self, campaigns: Iterable[Campaign]) -> "Response":
        """The response once these have been ordered too."""
        return replace(self, ordered=(*self.ordered, *campaigns))

    def following(self, campaigns: Sequence[Campaign]) -> "Response":
        """The response under a policy that is a list of campaigns."""
        return replace(self.after(campaigns), listed=tuple(campaigns))

    def still_to_order(self, campaigns: Iterable[Campaign]) -> tuple[Campaign, ...]:
        """Some campaigns, but for those in regions that have one, and those that would have begun already."""
        served = {each.region for each in self.ordered}
        return tuple(x for x in campaigns if x.region not in served and x.first >= self.opens)

    @property
    def charge(self) -> float:
        """What the `listed` campaigns add to every outcome, for the doses that they take from the stock."""
        return self.dose_value * sum(map(self.design.cost, self.listed))

    def in_rounds(self, rounds: int) -> "Response":
        return replace(self, design=replace(self.design, rounds=rounds))

    def known_doses(self, days: int) -> Floats:
        """The doses (so many days from day 0, columns) that no rule decides."""
        doses = self.design.daily_doses(self.ordered, days)
        doses[: len(self.given)] += self.given[:days]
        return doses

    @cached_property
    def limits(self) -> Limits:
        design, days = self.design, self.days
        starts, teams = self.starts * (days >= self.opens), np.full(len(days), self.teams)
        cost = np.array(list(map(design.cost, design.everywhere(0))))
        cost[~self.is_reachable | (cost <= 0)] = np.inf
        stock = self.supply + 1e-6  # so that rounding cannot refuse a campaign that just fits
        for each in self.ordered:
            cost[each.region] = np.inf
            starts = starts - (days == each.ordered)
            teams = teams - ((days >= each.ordered) & (days < design.end(each)))
            stock = stock - design.cost(each) * (each.ordered >= self.stocked_from)
        return Limits(days, starts, teams, stock, cost, design.end(design.campaign(0, 0)))

    @property
    def can_order(self) -> Bools:
        """Whether each region could ever get a campaign."""
        return self.limits.cost <= self.limits.stock[-1]
