"""What is known of each value: that it is exact, that it was rounded, or only that it reached some point."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.analysis.intervals import Reals

_MOST_DISTINCT, _GROUPS_TO_A_LOGIT = 4000, 70
# Rounding changes nothing if it is this many times finer than the spread, and the distance from a bound.
_FINE = 200
# Seconds are no decimal fraction of a minute, a week or a month, but they are of these multiples.
_BASES = (1, 27 * 7, 27 * 487)


class Tally(NamedTuple):
    """Distinct values in order, and how often each came."""

    values: Reals
    weights: Reals

    @staticmethod
    def of(values: Reals) -> "Tally":
        distinct, weights = np.unique(values, return_counts=True)
        return Tally(distinct, weights.astype(float))

    def where(self, kept: NDArray[np.bool_]) -> "Tally":
        return Tally(self.values[kept], self.weights[kept])

    def thinned(self, is_whole: bool) -> "Tally":
        """Neighbours are replaced by their mean. Groups shrink towards each tail, where one value tells the most."""
        if len(self.values) <= _MOST_DISTINCT:
            return self
        rank = (np.cumsum(self.weights) - self.weights / 2) / self.weights.sum()
        groups = np.unique(np.floor(_GROUPS_TO_A_LOGIT * np.log(rank / (1 - rank))), return_inverse=True)[1]
        weights = np.bincount(groups, self.weights).astype(float)
        means = np.bincount(groups, self.weights * self.values) / weights
        return Tally(np.round(means) if is_whole else means, weights)


@dataclass(frozen=True)
class Sample:
    """`exact` and `rounded` make up `seen`. A rounded value stands for an interval of `width`, centred on it.

    All are multiples of `step` apart, unless that is 0. Each of `cut` is a point that a value is known to have passed.
    """

    seen: Tally
    exact: Tally
    rounded: Tally
    cut: Tally
    step: float
    width: float
    is_counts: bool

    @cached_property
    def size(self) -> int:
        return int(self.seen.weights.sum() + self.cut.weights.sum())

    @cached_property
    def zeros(self) -> int:
        """Those at the bottom of the data; among negative values a zero is like any other."""
        return int(self.seen.weights[0]) if self.seen.values[0] == 0 else 0

    @cached_property
    def moments(self) -> tuple[float, float]:
        """The mean and the sd, with censored values as they stand."""
        values, weights = (np.concatenate(parts) for parts in zip(self.seen, self.cut, strict=True))
        mean = float(np.average(values, weights=weights))
        return mean, math.sqrt(np.average((values - mean) ** 2, weights=weights))

    @cached_property
    def thinned(self) -> "Sample":
        """Quick to search on, and with the same best parameters to a small part of their standard error."""
        exact, rounded, cut = (each.thinned(self.is_counts) for each in (self.exact, self.rounded, self.cut))
        return replace(self, exact=exact, rounded=rounded, cut=cut)

    @cached_property
    def shares(self) -> Reals:
        """Of each value seen, by Kaplan and Meier. They add up to less than 1 if the greatest is censored."""
        lost = np.append(0, np.cumsum(self.cut.weights))[np.searchsorted(self.cut.values, self.seen.values)]
        at_risk = self.size - (np.cumsum(self.seen.weights) - self.seen.weights) - lost
        shares: Reals = -np.diff(np.cumprod(1 - self.seen.weights / at_risk), prepend=1)
        return shares

    def quantiles(self, levels: Reals) -> Reals:
        places = np.searchsorted(np.cumsum(self.shares), levels)
        return self.seen.values[np.minimum(places, len(self.shares) - 1)]

    def between_steps(self, points: Reals) -> Reals:
        """The nearest places where one recorded value ends and the next begins."""
        if not self.step:
            return points
        first = self.seen.values[0]
        snapped: Reals = first + (np.floor((points - first) / self.step) + 0.5) * self.step
        return snapped


def step_of(values: Reals) -> float:
    """The greatest number of which all the gaps between them are multiples, or 0."""
    largest = np.abs(values).max()
    # The coarser pass forgives the error of a subtraction, such as 1234.5 - 1231.2.
    for limit, tolerance in ((1e6, 1e-4), (1e11, 1e-3)) if largest > 1e-100 else ():
        for base in _BASES:
            factor = base * 10.0 ** math.floor(math.log10(limit / base / largest))
            whole = np.round(values * factor)
            if (np.abs(values * factor - whole) < tolerance).all():
                if not (np.abs(values[whole == 0]) > 1e-12 * largest).any() and len(np.unique(whole)) > 2:
                    return float(f"{np.gcd.reduce(np.diff(whole).astype(np.int64)) / factor:.15g}")
    return 0.0


def of_counts(seen: Tally, cut: Tally) -> Sample:
    """A zero is an interval, so that a law may have extra weight there. A censored count is that many or more."""
    is_zero = seen.values == 0
    return Sample(seen, seen.where(~is_zero), seen.where(is_zero), cut._replace(values=cut.values - 0.5), 1, 1, True)


def of_amounts(seen: Tally, cut: Tally, step: float, bounds: tuple[float, ...], is_one_limit: bool) -> Sample:
    """A density may be 0 or infinite at a bound, so a value there is always an interval."""
    values = seen.values
    ends = [*bounds, *([0.0] if values[0] >= 0 else [])]
    distance = np.min([np.abs(values - end) for end in ends], axis=0) if ends else np.full(len(values), np.inf)
    if step:
        low, high = values[np.searchsorted(np.cumsum(seen.weights), np.array([0.25, 0.75]) * seen.weights.sum())]
        is_rounded, width = np.minimum(distance, high - low) < _FINE * step, step
    else:
        is_rounded, width = distance == 0, float(distance[distance > 0].min(initial=values[-1] - values[0]))
        # Among values that are not rounded, several zeros are true zeros, and not small amounts.
        width *= 1e-6 if values[0] == 0 and seen.weights[0] > 2 else 1
    # What was rounded up to the limit cannot be told from what passed it.
    cut = cut._replace(values=cut.values - step / 2 * is_one_limit)
    return Sample(seen, seen.where(~is_rounded), seen.where(is_rounded), cut, step, width, False)
