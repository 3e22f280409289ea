"""Pooling late reports and corrections with the periods that they belong to."""

import numpy as np

from raysched.arrays import Floats, Ints

LONGEST_SILENCE = 4  # days of zeros that may be a pause in reporting
_REACH_BACK = 14  # periods over which a negative correction may be spread
_IMPLAUSIBLE_ZERO = 10  # a daily mean at which a true zero has a chance below 1 in 20,000


class Pooling:
    """Counts in order of region and time. Those in `keep` are what is left to fit."""

    def __init__(
        self, region: Ints, begin: Floats, end: Floats, value: Floats, slack: Floats
    ) -> None:
        self._region, self.slack = region, slack.copy()
        self.begin, self.end, self.value = begin.copy(), end, value.copy()
        self.keep = np.ones(len(value), bool)
        # Whether a period adjoins the one before it; there is an entry past the last.
        self._joined = np.zeros(len(value) + 1, bool)
        self._joined[1:-1] = (np.diff(region) == 0) & np.isclose(begin[1:], end[:-1], rtol=0)

    def pool_zeros(self) -> tuple[Ints, Ints]:
        """The region of each daily zero that was pooled with a catch-up, and of each that still awaits one."""
        value, joined, pooled, waiting = self.value, self._joined, list[int](), list[int]()
        zero = np.r_[(value == 0) & (self.slack == 0), False]
        firsts = np.flatnonzero(zero & ~(np.roll(zero, 1) & joined))
        ends = np.flatnonzero(zero & ~np.roll(zero & joined, -1)) + 1
        for first, end in zip(firsts.tolist(), ends.tolist(), strict=True):
            if (days := end - first) > LONGEST_SILENCE:
                continue
            if joined[end] and value[end] / (days + 1) >= _IMPLAUSIBLE_ZERO:
                pooled += range(first, end)
                self._pool(first, end)
            elif not joined[end] and joined[first] and value[first - 1] >= 2 * _IMPLAUSIBLE_ZERO:
                waiting += range(first, end)
                self.keep[first:end] = False
        return self._region[pooled], self._region[waiting]

    def pool_negatives(self) -> tuple[Ints, Ints]:
        """The region of each negative count that was pooled with those before, and of each that was left
        out."""
        pooled, dropped = [], []
        for last in np.flatnonzero(self.value < 0).tolist():
            first, total = last, self.value[last]
            while total < 0 and self._joined[first] and last - first < _REACH_BACK:
                first -= 1
                total += self.value[first] * self.keep[first]
            if total < 0:
                dropped.append(last)
                self.keep[last] = self._joined[last] = self._joined[last + 1] = False
            else:
                pooled.append(last)
                self._pool(first, last)
        return self._region[pooled], self._region[dropped]

    def _pool(self, first: int, last: int) -> None:
        for amounts in (self.value, self.slack):
            amounts[last] = amounts[first : last + 1][self.keep[first : last + 1]].sum()
        self.begin[last] = self.begin[first]
        self.keep[first:last] = False
