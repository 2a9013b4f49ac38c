"""Demand from sales, some of which were cut short: the maximum likelihood that EM tends to."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import erfcx, gammainc, gammaln

from dtsim.libraries.rm.optimisers.emsr import Reals

_NO_ANSWER = "every record is cut short, so demand could be any amount"
_MOST_STEPS = 100_000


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


def normal_law(sales: ArrayLike, is_censored: ArrayLike) -> tuple[float, float]:
    """The mean and the standard deviation."""
    exact, censored = _split(sales, is_censored)
    if not len(exact):
        raise ValueError(_NO_ANSWER)
    mean, sd = float(np.mean([*exact, *censored])), float(np.std([*exact, *censored]))
    for _ in range(_MOST_STEPS):
        if sd < 1e-9 * (1 + abs(mean)):
            return mean, 0.0
        z = (censored - mean) / sd
        hazard = math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))
        whole, hidden = np.append(exact, mean + sd * hazard), sd**2 * np.maximum(1 + z * hazard - hazard**2, 0).sum()
        before, (mean, sd) = (mean, sd), (float(whole.mean()), math.sqrt(whole.var() + hidden / len(whole)))
        if math.dist(before, (mean, sd)) < 1e-11 * sd:
            break
    return mean, sd
