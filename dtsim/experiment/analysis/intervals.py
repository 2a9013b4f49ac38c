"""Means with Student intervals, of arrays and of values that stream past. NaN is a missing value."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Integers = NDArray[np.int64]


def student(probability: float, freedom: float | Reals) -> Reals:
    from scipy.special import stdtrit

    quantile: Reals = stdtrit(freedom, probability)
    return quantile


class Estimate(NamedTuple):
    """A mean over `n` replications, or over the batches of one long run. What cannot be told is NaN."""

    n: int
    mean: float
    stdev: float
    half_width: float
    min: float
    max: float

    @property
    def standard_error(self) -> float:
        return self.stdev / math.sqrt(self.n) if self.n else math.nan


class Moments:
    """Running sums for many values at once.

    They are sums of differences from each value's first observation, which keeps the variance accurate, and
    they are added strictly in order, so that how the observations are cut into batches changes no bit.
    """

    def __init__(self) -> None:
        self.size = 0
        self._sums = np.zeros((6, 0))

    def grow(self, size: int) -> None:
        room = self._sums.shape[1]
        if size > room:
            fresh = np.zeros((6, max(size, 2 * room) - room))
            fresh[4], fresh[5] = math.inf, -math.inf
            self._sums = np.concatenate((self._sums, fresh), axis=1)
        self.size = max(self.size, size)

    def add(self, which: Integers, values: Reals) -> None:
        count, origin, total, squares, least, most = self._sums
        there = ~np.isnan(values)
        which, values = which[there], values[there]
        unseen = np.flatnonzero(count[which] == 0)
        fresh, first = np.unique(which[unseen], return_index=True)
        origin[fresh] = np.nan_to_num(values[unseen[first]], posinf=0.0, neginf=0.0)
        with np.errstate(all="ignore"):
            differences = values - origin[which]
            np.add.at(count, which, 1.0)
            np.add.at(total, which, differences)
            np.add.at(squares, which, differences * differences)
        np.minimum.at(least, which, values)
        np.maximum.at(most, which, values)

    def add_rows(self, which: Integers, rows: Reals) -> None:
        """The same to the bit, but faster, for rows that each have a value for every one of `which`, all different."""
        if len(rows) < 8 or len(which) < 2 or np.isnan(rows).any():
            self.add(np.tile(which, len(rows)), rows.ravel())
            return
        self.add(which, rows[0])
        count, origin, total, squares, least, most = self._sums
        with np.errstate(all="ignore"):
            differences = rows - origin[which]
            for sums, terms in ((squares, differences * differences), (total, differences)):
                terms[0] = sums[which]
                sums[which] = np.add.accumulate(terms, out=terms)[-1]
        count[which] += len(rows) - 1
        least[which], most[which] = np.minimum(least[which], rows.min(0)), np.maximum(most[which], rows.max(0))

    def table(self, confidence: float, zeros_up_to: int | Integers = 0) -> Reals:
        """A row for each value, with the fields of an Estimate. Those seen less often are made up with zeros."""
        count, origin, total, squares, least, most = self._sums[:, : self.size]
        zeros = np.maximum(zeros_up_to - count, 0)
        n = count + zeros
        with np.errstate(all="ignore"):
            total, squares = (total - zeros * origin, np.where(zeros > 0, squares + zeros * origin * origin, squares))
            stdev = np.sqrt(np.maximum(squares - total * (total / n), 0) / (n - 1))
            stdev[(n < 2) | ~np.isfinite(stdev)] = math.nan
            half_width = np.full(len(n), math.nan)
            for size in np.unique(n[n > 1]):
                factor = student((1 + confidence) / 2, size - 1) / math.sqrt(size)
                half_width[n == size] = factor * stdev[n == size]
            least, most = (
                np.where(zeros > 0, pick(each, 0), each) for pick, each in ((np.minimum, least), (np.maximum, most))
            )
            ends = np.where(n > 0, (least, most), math.nan)
            return np.column_stack((n, origin + total / n, stdev, half_width, *ends))


def estimates(values: Reals, confidence: float) -> list[Estimate]:
    """One for each column."""
    moments, width = Moments(), values.shape[1]
    moments.grow(width)
    for start in range(0, len(values), 1 << 14):
        moments.add_rows(np.arange(width), values[start : start + (1 << 14)])
    return [Estimate(int(n), *rest) for n, *rest in moments.table(confidence).tolist()]


def estimate(values: Reals, confidence: float) -> Estimate:
    return estimates(values.reshape(-1, 1), confidence)[0]


def shortfall(found: Estimate, share: float) -> float:
    """The half-width over the one that the target allows: at most 1 if it is met, and infinite if nothing is known.

    Aiming at share / (1 + share) of the estimate keeps the error within `share` of the true value (Law, 2015).
    """
    allowed = abs(found.mean) * share / (1 + share)
    return found.half_width / allowed if 0 < allowed < math.inf and found.half_width >= 0 else math.inf
