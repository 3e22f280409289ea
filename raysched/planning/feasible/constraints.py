"""What a plan may do. A plan is an array (dose days, columns) of doses, and then of levers' units.

Constraints are named bounds on single entries, named linear limits, and the intervals between
doses. Projection, rounding, the baselines, prices and messages all work from these alone, so a new
limit is only declared.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysched.arrays import Bools, Floats, Ints
from raysched.planning.feasible.limits import Bound, FollowUp, Limit

SLACK = 1e-6  # of a dose
CAP, FLOOR = "the cap", "the fairness floor"  # the bounds that analyses vary


@dataclass(frozen=True)
class Constraints:
    """The bounds, the limits and the intervals that a plan must keep.

    Every limit is a ceiling. So without follow-ups `low` is a valid plan, as is any between it and another.
    With them, `fallback` is one.
    """

    bounds: tuple[Bound, ...]
    limits: tuple[Limit, ...]
    period: Ints  # of each day, counted from 0; a period's days all get the same doses
    vial: int  # doses come in multiples of this, except where the bounds fix them
    population: Floats  # by column
    follow_ups: tuple[FollowUp, ...] = ()  # each after any that it rests on
    fallback: Floats | None = None
    levers: int = 0  # the number of columns at the end that are no doses
    region: Ints | None = None  # of each column of doses; by default each is its own

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.period), len(self.population)

    @cached_property
    def is_dose(self) -> Bools:
        return np.arange(self.shape[1]) < self.shape[1] - self.levers

    @cached_property
    def first_dose(self) -> Ints:
        """For each column, that in which its course begins."""
        first = np.arange(self.shape[1])
        for each in self.follow_ups:
            first[each.after] = first[each.before]
        return first

    @property
    def is_first_dose(self) -> Bools:
        return self.is_dose & (self.first_dose == np.arange(self.shape[1]))

    @property
    def is_later_dose(self) -> Bools:
        return self.is_dose & ~self.is_first_dose

    @property
    def vials(self) -> Ints:
        """What each column's entries are multiples of."""
        return np.where(self.is_dose, self.vial, 1)

    @cached_property
    def low(self) -> Floats:
        return np.max(np.broadcast_arrays(np.zeros(self.shape), *(b.least for b in self.bounds)), 0)

    @cached_property
    def cap(self) -> Floats:
        unbounded = np.full(self.shape, np.inf)
        return np.min(np.broadcast_arrays(unbounded, *(bound.most for bound in self.bounds)), 0)

    @cached_property
    def high(self) -> Floats:
        """The most that an entry could be, under the bounds and each limit. It is finite."""
        high = self.cap
        for limit in self.limits:
            most = np.minimum.accumulate(limit.most[::-1])[::-1] if limit.cumulative else limit.most
            high = np.minimum(high, limit.least_by_column(most, weighted=True))
        return high

    @property
    def typical_dose(self) -> float:
        return max(float(self.high.mean()), 1.0)

    @cached_property
    def scale(self) -> Floats:
        """Each column's natural share of any change."""
        return self.population / self.population.mean()

    def bound(self, name: str) -> Bound:
        return next((bound for bound in self.bounds if bound.name == name), Bound(name))

    def with_bound(self, new: Bound) -> "Constraints":
        """These constraints with this bound in place of any that has its name."""
        return replace(self, bounds=(*(b for b in self.bounds if b.name != new.name), new))

    @cached_property
    def starts(self) -> Ints:
        """The first day of each period."""
        return np.flatnonzero(np.diff(self.period, prepend=-1))

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.starts, append=len(self.period))

    @cached_property
    def period_bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest daily doses (periods, columns)."""
        return np.maximum.reduceat(self.low, self.starts), self.tightest(self.high)

    def tightest(self, by_day: Floats) -> Floats:
        """The least value in each period."""
        return np.minimum.reduceat(by_day, self.starts)

    def days_elapsed(self, days: Ints) -> Ints:
        """How many days of each period have passed by the end of each of `days`."""
        return np.clip(days[:, None] + 1 - self.starts, 0, self.lengths)

    def compress(self, plans: Floats) -> Floats:
        """Plans as the mean daily doses of each period."""
        return np.add.reduceat(plans, self.starts, axis=-2) / self.lengths[:, None]

    def expand(self, rates: Floats) -> Floats:
        return np.repeat(rates, self.lengths, axis=-2)

    @cached_property
    def rows(self) -> Floats:
        """The rows of all limits, one below another."""
        return np.vstack([np.zeros((0, self.shape[1])), *(x.rows.toarray() for x in self.limits)])

    def room(self, plan: Floats, period: int) -> tuple[Floats, Floats]:
        """How many more doses a day a period can take: in each of `rows`, and in each column."""
        first, length = self.starts[period], self.lengths[period]
        by_row = [np.zeros(0)]
        for limit in self.limits:
            left = (limit.most - limit.used(plan))[first:]
            days_drawing = np.minimum(np.arange(1, len(left) + 1), length)[:, None]
            by_row.append((left / days_drawing if limit.cumulative else left[:length]).min(axis=0))
        by_column = self.period_bounds[1][period] - plan[first]
        return np.maximum(np.concatenate(by_row), 0), np.maximum(by_column, 0)

    def violation(self, plans: Floats) -> Floats:
        """By how many doses each plan passes the limits."""
        total = np.zeros(plans.shape[:-2])
        for limit in self.limits:
            over = (limit.used(plans) - limit.most)[..., limit.binding_days, :]
            total += np.maximum(over, 0).sum(axis=(-2, -1))
        for each in self.follow_ups:
            total += np.maximum(-np.minimum(*each.slack(plans)), 0).max(axis=-2).sum(axis=-1)
        return total

    def breach(
        self, plan: Floats, day_name: Callable[[int], str], columns: Sequence[str]
    ) -> str | None:
        """The first constraint that a plan breaks, in words. `day_name` names a row of the plan."""
        usual = self.expand(plan[self.starts])
        entries = [(plan < 0, "but doses cannot be negative", plan)]
        for bound in self.bounds:
            least, most = (np.broadcast_to(x, self.shape) for x in (bound.least, bound.most))
            entries.append((plan > most + SLACK, f"above {bound.name} of {{:,.0f}}", most))
            entries.append((plan < least - SLACK, f"below {bound.name} of {{:,.0f}}", least))
        is_split = (plan % self.vial != 0) & (self.low < self.cap) & self.is_dose
        entries.append((is_split, f"which is no whole multiple of {self.vial}", plan))
        entries.append(
            (plan != usual, "but {:,.0f} earlier in a week that must be constant", usual)
        )
        for broken, problem, allowed in entries:
            if broken.any():
                d, k = np.argwhere(broken)[0]
                if not self.is_dose[k]:
                    return f"on {day_name(d)}, {columns[k]} has a value that it may not have"
                gets = f"{columns[k]} gets {plan[d, k]:,.10g} doses"
                return f"on {day_name(d)}, {gets}, {problem.format(allowed[d, k])}"
        for limit in self.limits:
            used = limit.used(plan)
            if (broken := used > limit.most + SLACK).any():
                d, row = np.argwhere(broken)[0]
                members = limit.rows[[row]].indices
                if not self.is_dose[members].any():
                    return f"it costs more than {limit.name}"
                largest = columns[members[plan[d, members].argmax()]]
                when = f"{'by' if limit.cumulative else 'on'} {day_name(d)}"
                over = f"above {limit.name} of {limit.most[d, row]:,.0f}"
                if len(members) == 1:
                    return f"{when}, {largest} gets {used[d, row]:,.0f} doses, {over}"
                given = f"{used[d, row]:,.0f} doses are given"
                return f"{when}, {given}, {over} ({largest} gets the most that day)"
        for each in self.follow_ups:
            problems = (
                f"is {{}} doses short of those due within {each.latest} days of the dose before",
                f"has had {{}} doses sooner than {each.soonest} days after the dose before",
            )
            for slack, problem in zip(each.slack(plan), problems, strict=True):
                for d, pair in np.argwhere(slack < -SLACK)[:1]:
                    doses = f"{-slack[d, pair]:,.0f}"
                    return f"by {day_name(d)}, {columns[each.after[pair]]} {problem.format(doses)}"
        return None
