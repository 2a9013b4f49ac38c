"""Protection levels on one resource, by expected marginal seat revenue (Belobaba's EMSR-a and EMSR-b).

Classes are taken by falling fare, in whatever order they are given. Level j is protected for the j + 1 dearest,
against all that are cheaper. Levels never fall, and lie between 0 and the capacity.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri, pdtrik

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


def _poisson_littlewood(mean: float, sd: float, fare: float, lower_fare: float) -> float:
    """The same for Poisson demand, whose small means the normal curve fits badly."""
    if lower_fare >= fare * (1 - 1e-12) or mean == 0:
        return 0.0
    return float(math.ceil(pdtrik(1 - lower_fare / fare, mean) - 1e-9)) if lower_fare else math.inf


def levels_by(variant: str, classes: Sequence[ArrayLike], capacity: float, is_poisson: bool = False) -> Reals:
    """`classes` are the fares, the means and the standard deviations."""
    (fare, mean, sd), levels = _by_fare(*classes), list[float]()
    protected = _poisson_littlewood if is_poisson else _littlewood
    for j in range(1, len(fare)):
        if variant == "a":
            levels.append(sum(protected(mean[k], sd[k], fare[k], fare[j]) for k in range(j)))
        else:
            total = mean[:j].sum()
            pooled_fare = fare[:j] @ mean[:j] / total if total else 0.0
            levels.append(protected(total, math.sqrt(sd[:j] @ sd[:j]), pooled_fare, fare[j]))
    return np.minimum(np.maximum.accumulate(np.array(levels, dtype=np.float64)), capacity)


def emsr_a(fares: ArrayLike, means: ArrayLike, sds: ArrayLike, capacity: float = math.inf) -> Reals:
    """Adds up what each dearer class would protect by itself."""
    return levels_by("a", (fares, means, sds), capacity)


def emsr_b(fares: ArrayLike, means: ArrayLike, sds: ArrayLike, capacity: float = math.inf) -> Reals:
    """Pools the dearer classes into one, at their mean fare."""
    return levels_by("b", (fares, means, sds), capacity)


def booking_limits(levels: ArrayLike, capacity: int) -> list[int]:
    """Nested limits, the dearest class first. Each level is rounded to the nearest unit, halves up."""
    return [capacity, *(capacity - math.floor(min(level, capacity) + 0.5) for level in np.asarray(levels).tolist())]
