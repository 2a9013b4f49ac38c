"""Pools the buckets of a distribution over replications, each of which counts alike."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dtsim.experiment.analysis.intervals import Integers, Reals

# Shares are added as whole numbers of this many parts, so that the order of adding changes no bit.
_PARTS = 2.0**32


class Histogram(NamedTuple):
    """Narrow buckets in rising order: the least and greatest value seen in each, and its share of all."""

    low: Reals
    high: Reals
    share: Reals


@dataclass(eq=False)
class Buckets:
    """Sorted by key, with each key once."""

    keys: Integers
    parts: Integers
    low: Reals
    high: Reals

    @staticmethod
    def of(keys: Integers, shares: Reals, low: Reals, high: Reals) -> "Buckets":
        return _pooled(keys, np.ceil(shares * _PARTS).astype(np.int64), low + 0.0, high + 0.0)

    def __add__(self, other: "Buckets") -> "Buckets":
        return _pooled(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def histogram(self) -> Histogram:
        return Histogram(self.low, self.high, self.parts / self.parts.sum(dtype=np.float64))


def _pooled(keys: Integers, parts: Integers, low: Reals, high: Reals) -> Buckets:
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=keys.min() - 1))
    return Buckets(
        keys[order[starts]],
        np.add.reduceat(parts[order], starts),
        np.minimum.reduceat(low[order], starts),
        np.maximum.reduceat(high[order], starts),
    )
