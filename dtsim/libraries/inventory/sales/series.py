"""Each stock's sales, period by period: when it was on sale, its mean and variance, and whether it had a pattern.

Only the periods with a sale are held, so the work does not grow with the zeros between them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dtsim.libraries.inventory.sales.periods import MONTHS_IN, Periods
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Flags, Integers, distinct

# A silence is no chance if it would come about less often than this, and lasts so many days.
_RARE, _SHORTEST_SILENCE = 1e-4, 14
_BLOCKS, _SWING, _SURE = 12, 0.2, 3.3


def sums(groups: Integers, values: Reals | Integers | None, count: int) -> Reals:
    return np.bincount(groups, values, count).astype(float)


def added_up(groups: Integers, keys: Integers, values: Reals) -> tuple[Integers, Integers, Reals]:
    """The distinct pairs of a group and a key, in order, with the sum of the values of each."""
    width = int(keys.max(initial=0)) + 1
    pairs, bits = groups * width + keys, len(keys).bit_length()
    if not 4 * len(keys) < int(pairs.max(initial=0)) < 1 << 63 - bits:
        pairs, codes = distinct(pairs)
        return *np.divmod(pairs, width), sums(codes, values, len(pairs))
    # With each row's number below its key, a sort does the work of the far slower argsort.
    packed = np.sort(pairs << bits | np.arange(len(keys)))
    starts = np.flatnonzero(np.diff(pairs := packed >> bits, prepend=-1))
    return *np.divmod(pairs[starts], width), np.add.reduceat(values[packed & (1 << bits) - 1], starts)


def _on_sale(groups: Integers, numbers: Integers, first: Integers, end: Integers, least: float) -> None:
    """Draws in `first` and `end`, where a group's sales begin too late or end too early to be chance.

    A group's `numbers` are those of its periods with a sale, in order.
    """
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    counts, own = np.diff(starts, append=len(groups)), groups[starts]
    early, late = numbers[starts], numbers[starts + counts - 1] + 1
    gaps = np.diff(numbers, prepend=0)
    gaps[starts] = 0
    # Sales that come in bursts have long silences between them too.
    least_silence = np.maximum(least, 1.5 * np.maximum.reduceat(gaps, starts))
    # To start at a sale would make the rate too high, so a usual gap is allowed before it.
    usual = np.rint((late - early - counts) / np.maximum(counts - 1, 1)).astype(np.int64)
    low, high, busy = first[own], end[own], late - early

    def is_no_chance(silence: Integers) -> Flags:
        chance = (busy / (busy + silence)) ** (counts - 1)
        return np.asarray((chance < _RARE) & (silence >= least_silence) & (counts > 2))

    first[own] = np.where(is_no_chance(early - low), early - usual, low)
    end[own] = np.where(is_no_chance(high - late), late + usual, high)


@dataclass(frozen=True)
class Series:
    """A stock was on sale from its period `first` until `end`. `totals` are those of its periods `numbers`."""

    periods: Periods
    stocks: Integers
    numbers: Integers
    totals: Reals
    first: Integers
    end: Integers

    @classmethod
    def of(cls, periods: Periods, stock_of: Integers, numbers: Integers, sizes: Reals, place_of: Integers) -> "Series":
        stocks, numbers, totals = added_up(stock_of, numbers, sizes)
        least = max(2, _SHORTEST_SILENCE * len(periods) / periods.days)
        first, end = np.zeros(place_of.max() + 1, np.int64), np.full(place_of.max() + 1, len(periods))
        # A slow item cannot show that its shop is new, but the shop's other items can.
        _on_sale(*added_up(place_of[stocks], numbers, totals)[:2], first, end, least)
        first, end = first[place_of], end[place_of]
        _on_sale(stocks, numbers, first, end, least)
        return cls(periods, stocks, numbers, totals, first, end)

    def summed(self, values: Reals | None) -> Reals:
        return sums(self.stocks, values, len(self.first))

    @property
    def lengths(self) -> Integers:
        return self.end - self.first

    @property
    def days(self) -> Integers:
        return self.periods.edges[self.end] - self.periods.edges[self.first]

    @cached_property
    def _evened(self) -> Reals:
        """As if every month were as long."""
        if self.periods.name not in MONTHS_IN:
            return self.totals
        return self.totals * (self.days / self.lengths)[self.stocks] / np.diff(self.periods.edges)[self.numbers]

    def windows(self, lead_times: Reals) -> Integers:
        """The periods in a lead time, but few enough that the data have four of them."""
        wanted = np.rint(lead_times * self.lengths / self.days)
        return np.maximum(1, np.minimum(wanted, self.lengths // 4)).astype(np.int64)

    def variances(self, windows: Integers) -> Reals:
        """Of the sales in every run of so many periods. Runs wrap round, so that each sale counts as often."""
        stocks, lengths, whole = self.stocks, self.lengths, self.summed(self._evened)
        # As shares, so that a large stock takes no digits from the running sums of a small one.
        shares, numbers = self._evened / whole[stocks], self.numbers
        keys, reach = stocks * (2 * len(self.periods)) + numbers, windows[stocks]
        running, weighted = np.zeros((2, len(keys) + 1))
        np.cumsum(shares, out=running[1:])
        np.cumsum(shares * numbers, out=weighted[1:])

        def shared(rows: Any, since: Any, ahead: Integers) -> Reals:
            """The later sales that are in a run with each of these, each times the number of such runs."""
            until = keys.searchsorted(keys[rows] + ahead)
            near, far = running[until] - running[since], weighted[until] - weighted[since]
            return np.asarray((numbers[rows] + ahead) * near - far)

        overlaps = 2 * shared(slice(None), slice(1, None), reach) + shares * reach
        wraps = np.flatnonzero(numbers + reach > self.end[stocks])
        starts = stocks.searchsorted(stocks[wraps])
        overlaps[wraps] += 2 * shared(wraps, starts, reach[wraps] - lengths[stocks[wraps]])
        squares = np.maximum(self.summed(shares * overlaps) - windows**2 / lengths, 0)
        return np.asarray(squares * whole**2 / np.maximum(lengths - windows, 1))

    def patterns(self) -> tuple[Flags, Flags]:
        """Which stocks have a trend, and which rise and fall, by an F test among blocks of their periods."""
        lengths, totals, count = self.lengths, self._evened, len(self.first)
        tested = np.flatnonzero((lengths >= 12) & (self.summed(None) >= 8))
        squares, blocks = self.summed(totals**2)[tested], np.clip(lengths // 3, 1, _BLOCKS)
        block_of = (self.numbers - self.first[self.stocks]) * blocks[self.stocks] // lengths[self.stocks]
        found = sums(self.stocks * _BLOCKS + block_of, totals, count * _BLOCKS).reshape(count, _BLOCKS)[tested]
        length, parts = lengths[tested], blocks[tested]
        edges = np.minimum(-(-np.arange(_BLOCKS + 1) * length[:, None] // parts[:, None]), length[:, None])
        sizes, mean = np.diff(edges), found.sum(axis=1) / length
        between = (found**2 / np.maximum(sizes, 1)).sum(axis=1) - length * mean**2
        within = np.maximum(squares - length * mean**2 - between, 1e-9 * squares)
        # Paulson's normal approximation to F.
        root = np.cbrt(between / (parts - 1) / (within / (length - parts)))
        upper, lower = 2 / (9 * (parts - 1)), 2 / (9 * (length - parts))
        is_real = ((1 - lower) * root - (1 - upper)) / np.sqrt(lower * root**2 + upper) > _SURE
        is_real &= between > length * (_SWING * mean) ** 2 / 2
        middles = (edges[:, 1:] + edges[:, :-1] - length[:, None]) / 2
        is_straight = (found * middles).sum(axis=1) ** 2 > 0.7 * between * (sizes * middles**2).sum(axis=1)
        trends, seasons = np.zeros((2, count), bool)
        trends[tested], seasons[tested] = is_real & is_straight, is_real & ~is_straight
        return trends, seasons
