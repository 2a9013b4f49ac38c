"""Each stock's sales, period by period: when it was on sale, its mean and variance, and whether it had a pattern.

Only the periods with a sale are held, so the work does not grow with the zeros between them.
"""

from dataclasses import dataclass

import numpy as np

from dtsim.libraries.inventory.sales.periods import Periods
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Flags, Integers

# A silence is no chance if it would come about less often than this, and lasts so many days.
_RARE, _SHORTEST_SILENCE = 1e-4, 14
_BLOCKS, _SWING, _SURE = 12, 0.2, 3.3


def sums(groups: Integers, values: Reals | Integers | None, count: int) -> Reals:
    return np.bincount(groups, values, count).astype(float)


def added_up(groups: Integers, keys: Integers, values: Reals) -> tuple[Integers, Integers, Reals]:
    """The distinct pairs of a group and a key, in order, with the sum of the values of each."""
    width = int(keys.max(initial=0)) + 1
    pairs, codes = np.unique(groups * width + keys, return_inverse=True)
    return pairs // width, pairs % width, sums(codes, values, len(pairs))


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
        return np.logical_and(chance < _RARE, (silence >= least_silence) & (counts > 2))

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

    def _evened(self) -> Reals:
        """As if every month were as long."""
        return self.totals * (self.days / self.lengths)[self.stocks] / np.diff(self.periods.edges)[self.numbers]

    def windows(self, lead_times: Reals) -> Integers:
        """The periods in a lead time, but few enough that the data have four of them."""
        wanted = np.rint(lead_times * self.lengths / self.days)
        return np.maximum(1, np.minimum(wanted, self.lengths // 4)).astype(np.int64)

    def variances(self, windows: Integers) -> Reals:
        """Of the sales in every run of so many periods. Runs wrap round, so that each sale counts as often."""
        stocks, totals, lengths = self.stocks, self._evened(), self.lengths
        offsets = np.cumsum(lengths + 1) - lengths - 1
        enters = self.numbers - self.first[stocks]
        leaves, length, offset = enters + windows[stocks], lengths[stocks], offsets[stocks]
        wraps = leaves > length
        # A run's sum changes only where a sale enters or leaves it.
        places = [
            offset + enters,
            offset + np.minimum(leaves, length),
            offset[wraps],
            (offset + leaves - length)[wraps],
        ]
        changes = np.concatenate([totals, -totals, totals[wraps], -totals[wraps]])
        at = np.concatenate([*places, offsets, offsets + lengths])
        means = self.summed(totals) * windows / lengths
        order = np.argsort(at, kind="stable")
        owners = np.concatenate([stocks, stocks, stocks[wraps], stocks[wraps], *[np.arange(len(lengths))] * 2])[order]
        deviations = np.cumsum(np.concatenate([changes, -means, means])[order])
        squares = sums(owners[:-1], deviations[:-1] ** 2 * np.diff(at[order]), len(lengths))
        variances: Reals = squares / np.maximum(lengths - windows, 1)
        return variances

    def patterns(self) -> tuple[Flags, Flags]:
        """Which stocks have a trend, and which rise and fall, by an F test among blocks of their periods."""
        lengths, totals, count = self.lengths, self._evened(), len(self.first)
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
