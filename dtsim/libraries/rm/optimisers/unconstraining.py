"""Demand from sales, some of which were cut short: the maximum likelihood that EM tends to."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import erfcx, gammainc, gammaln, log_ndtr

from dtsim.libraries.rm.optimisers.emsr import Reals

_NO_ANSWER = "every record is cut short, so demand could be any amount"
_MOST_STEPS = 200


def _split(sales: ArrayLike, is_censored: ArrayLike) -> tuple[Reals, Reals]:
    """A class that was closed before it sold anything tells nothing."""
    amounts, flags = np.asarray(sales, np.float64), np.asarray(is_censored, bool)
    return amounts[~flags], amounts[flags & (amounts > 0)]


def filled_in(mean: float, least: Reals) -> Reals:
    """The mean of a Poisson demand that is known to be at least so much."""
    if not mean:
        return least
    tail = gammainc(least, mean)
    density = np.exp(least * math.log(mean) - mean - gammaln(least))
    return np.where(tail > 1e-280, mean + density / np.maximum(tail, 1e-280), least)


def poisson_mean(sales: ArrayLike, is_censored: ArrayLike) -> float:
    """Each record is demand itself or, if it is censored, the least that demand was."""
    exact, censored = _split(sales, is_censored)
    if not len(exact):
        raise ValueError(_NO_ANSWER)
    least, counts = np.unique(censored, return_counts=True)
    total, size = float(exact.sum()), len(exact) + len(censored)

    def change(mean: float) -> float:
        """That one step of EM makes. Finding where it is 0 takes far fewer steps than following it."""
        return float(total + counts @ filled_in(mean, least)) / size - mean

    low, high = (total + censored.sum()) / size, (total + censored.sum()) / len(exact)
    return float(low if change(low) <= 0 else high if change(high) >= 0 else brentq(change, low, high, xtol=1e-10))


def poisson_error(sales: ArrayLike, is_censored: ArrayLike, mean: float) -> float:
    """The standard error of `poisson_mean`, from the observed information."""
    exact, censored = _split(sales, is_censored)
    if not mean:
        return 0.0
    hazard = filled_in(mean, censored) / mean - 1
    return 1 / math.sqrt(exact.sum() / mean**2 + hazard @ (hazard + 1 - (censored - 1) / mean))


class _NormalLikelihood:
    """Of (mean / sd, 1 / sd), in which its logarithm is concave. Amounts are in units of `scale` from `centre`."""

    def __init__(self, exact: Reals, censored: Reals, centre: float, scale: float) -> None:
        least, self._counts = np.unique(censored, return_counts=True)
        known, self._bounds = (np.stack([np.ones(len(x)), (centre - x) / scale]) for x in (exact, least))
        self._squares, self._size = known @ known.T, len(exact)

    def value(self, at: Reals) -> float:
        if at[1] <= 0:
            return -math.inf
        return float(
            self._size * math.log(at[1]) - at @ self._squares @ at / 2 + self._counts @ log_ndtr(at @ self._bounds)
        )

    def slope_and_information(self, at: Reals) -> tuple[Reals, Reals]:
        z = at @ self._bounds
        hazard = math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))
        slope = self._bounds @ (self._counts * hazard) - self._squares @ at + [0, self._size / at[1]]
        hidden = (self._bounds * self._counts * hazard * (hazard + z)) @ self._bounds.T
        return slope, self._squares + hidden + np.diag([0, self._size / at[1] ** 2])


def normal_law(sales: ArrayLike, is_censored: ArrayLike) -> tuple[float, float]:
    """The mean and the standard deviation. By Newton's method, as EM crawls when most records are censored."""
    exact, censored = _split(sales, is_censored)
    if not len(exact):
        raise ValueError(_NO_ANSWER)
    every = np.append(exact, censored)
    if exact.min() == every.max():
        return float(exact[0]), 0.0
    centre, scale, at = float(every.mean()), float(every.std()), np.array([0.0, 1.0])
    likelihood = _NormalLikelihood(exact, censored, centre, scale)
    for _ in range(_MOST_STEPS):
        slope, information = likelihood.slope_and_information(at)
        step, before = np.linalg.solve(information, slope), likelihood.value(at)
        while likelihood.value(at + step) < before:
            step /= 2
        at = at + step
        if abs(step).max() < 1e-10 * at[1]:
            break
    return float(centre + scale * at[0] / at[1]), float(scale / at[1])


def normal_error(sales: ArrayLike, is_censored: ArrayLike, mean: float, sd: float) -> float:
    """The standard error of the mean that `normal_law` gives, from the observed information."""
    if not sd:
        return 0.0
    likelihood = _NormalLikelihood(*_split(sales, is_censored), mean, sd)
    return sd * math.sqrt(np.linalg.inv(likelihood.slope_and_information(np.array([0.0, 1.0]))[1])[0, 0])
