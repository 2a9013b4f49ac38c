"""Protection levels on one resource, by expected marginal seat revenue (Belobaba's EMSR-a and EMSR-b).

Classes are taken by falling fare, in whatever order they are given. Level j is protected for the j + 1 dearest,
against all that are cheaper. Levels never fall, and lie between 0 and the capacity.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

Reals = NDArray[np.float64]


def _by_fare(fares: ArrayLike, means: ArrayLike, sds: ArrayLike) -> Reals:
    table = np.array([fares, means, sds], dtype=np.float64)
    if table.ndim != 2 or not np.isfinite(table).all() or (table < 0).any():
        raise ValueError("fares, means and sds must be lists of one length, finite and not negative")
    return table[:, np.argsort(-table[0], kind="stable")]


def _littlewood(mean: float, sd: float, fare: float, lower_fare: float) -> float:
    """Protect a seat while the chance of selling it at the higher fare makes that worth more."""
    if lower_fare >= fare * (1 - 1e-12) or mean == 0:
        return 0.0
    return mean if sd == 0 else max(0.0, mean + sd * float(ndtri(1 - lower_fare / fare)))


def _ordered(levels: Sequence[float], capacity: float) -> Reals:
    return np.minimum(np.maximum.accumulate(np.array(levels, dtype=np.float64)), capacity)


def emsr_a(fares: ArrayLike, means: ArrayLike, sds: ArrayLike, capacity: float = math.inf) -> Reals:
    """Adds up what each dearer class would protect by itself."""
    fare, mean, sd = _by_fare(fares, means, sds)
    levels = [sum(_littlewood(mean[k], sd[k], fare[k], fare[j]) for k in range(j)) for j in range(1, len(fare))]
    return _ordered(levels, capacity)


def emsr_b(fares: ArrayLike, means: ArrayLike, sds: ArrayLike, capacity: float = math.inf) -> Reals:
    """Pools the dearer classes into one, at their mean fare."""
    fare, mean, sd = _by_fare(fares, means, sds)
    levels = []
    for j in range(1, len(fare)):
        total = mean[:j].sum()
        pooled_fare = fare[:j] @ mean[:j] / total if total else 0.0
        levels.append(_littlewood(total, math.sqrt(sd[:j] @ sd[:j]), pooled_fare, fare[j]))
    return _ordered(levels, capacity)


def booking_limits(levels: ArrayLike, capacity: int) -> list[int]:
    """Nested limits, the dearest class first. Each level is rounded to the nearest unit, halves up."""
    return [capacity, *(capacity - math.floor(min(level, capacity) + 0.5) for level in np.asarray(levels).tolist())]
