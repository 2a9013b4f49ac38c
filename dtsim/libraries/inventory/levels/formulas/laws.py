"""The distributions of `distribution.kind`, as the numbers that formulas need."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from dtsim.experiment.analysis.intervals import Reals

_TAIL = 1e-8
_FINE_CELLS = 2000
# Finer in the upper tail, where the shortages are.
_EDGES = np.array([0, 0.02, 0.06, *np.arange(0.12, 0.9, 0.08), 0.9, 0.94, 0.97, 0.985, 0.995, 0.999, 0.9999])
_WHOLE = ("integers", "poisson", "geometric", "negativeBinomial")


class Points(NamedTuple):
    """A random time, as a few values with their chances."""

    values: Reals
    chances: Reals

    @property
    def mean(self) -> float:
        return float(self.values @ self.chances)

    @property
    def variance(self) -> float:
        return float((self.values - self.mean) ** 2 @ self.chances)

    @property
    def is_constant(self) -> bool:
        return len(self.values) == 1

    def plus(self, other: "Points") -> "Points":
        if other.is_constant:
            return Points(self.values + other.values[0], self.chances)
        return few(np.add.outer(self.values, other.values).ravel(), np.outer(self.chances, other.chances).ravel())


def constant(value: float) -> Points:
    return Points(np.array([value], float), np.ones(1))


def few(values: Reals, chances: Reals) -> Points:
    """With the same mean, and nearly the same spread."""
    values, which = np.unique(values[chances > 0], return_inverse=True)
    chances = np.bincount(which, chances[chances > 0]).astype(float) / chances.sum()
    if len(values) <= len(_EDGES):
        return Points(values, chances)
    bins = np.searchsorted(_EDGES, np.cumsum(chances) - chances / 2)
    masses, moments = (np.bincount(bins, each).astype(float) for each in (chances, chances * values))
    return Points(moments[masses > 0] / masses[masses > 0], masses[masses > 0])


class Law(NamedTuple):
    """The three cells that give a distribution, which the model has already found sound."""

    shape: str
    values: tuple[float, ...]
    weights: tuple[float, ...] = ()

    @property
    def is_listed(self) -> bool:
        return self.shape in ("", "constant", "discrete")

    def below(self, x: Reals) -> Reals:
        """The chance of a draw at or below each x, for x of 0 or more."""
        if self.is_listed:
            values, chances = self._listed()
            order = np.argsort(values)
            return np.append(0, np.cumsum(chances[order]))[np.searchsorted(values[order], x, "right")]
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self._below(np.floor(x) if self.shape in _WHOLE else x), float)

    def _listed(self) -> Points:
        chances = np.array(self.weights or [1.0] * len(self.values))
        return Points(np.array(self.values, float), chances / chances.sum())

    def _below(self, x: Reals) -> object:
        first, last = self.values[0], self.values[-1]
        spread = last**2 / first if first else 0.0
        match self.shape:
            case "exponential" if first:
                return -np.expm1(-x / first)
            case "poisson":
                return special.pdtr(x, first)
            case "geometric":
                return 1 - (1 - 1 / first) ** x
            case "uniform" if first < last:
                return np.clip((x - first) / (last - first), 0, 1)
            case "integers":
                low, high = math.floor(first + 0.5), math.floor(last + 0.5)
                return np.clip((x - low + 1) / (high - low + 1), 0, 1)
            case "normal" if last:
                return special.ndtr((x - first) / last)
            case "lognormal" if last:
                variance = math.log1p((last / first) ** 2)
                return special.ndtr((np.log(x / first) + variance / 2) / math.sqrt(variance))
            case "gamma":
                return special.gammainc(first / spread, x / spread)
            case "weibull":
                return -np.expm1(-((x / last) ** first))
            case "negativeBinomial":
                return special.betainc(first / (spread - 1), x + 1, 1 / spread)
            case "triangular" if first < last:
                mode, x = self.values[1], np.clip(x, first, last)
                rise = (np.minimum(x, mode) - first) ** 2 / (mode - first or 1)
                fall = last - mode - (last - np.maximum(x, mode)) ** 2 / (last - mode or 1)
                return (rise + fall) / (last - first)
        return x >= first


@lru_cache(maxsize=4096)
def highest(law: Law) -> float:
    """A value that is hardly ever exceeded."""
    if law.is_listed:
        return max(law.values)
    trials = max(*law.values, 1e-9) * 1.1 ** np.arange(-60, 300)
    return float(trials[min(len(trials) - 1, int(np.searchsorted(law.below(trials), 1 - _TAIL)))])


@lru_cache(maxsize=4096)
def points(law: Law) -> Points:
    if law.is_listed:
        return few(*law._listed())
    top = highest(law)
    if law.shape in _WHOLE and top < _FINE_CELLS:
        values = np.arange(math.ceil(top) + 1.0)
        return few(values, np.diff(law.below(values), prepend=0))
    edges = np.append(0, top * np.linspace(0.005, 1, _FINE_CELLS) ** 2)
    chances = np.diff(law.below(edges), prepend=0)
    if chances.max() > 1 - _TAIL:
        return constant(law.values[0])
    return few(np.append(0, (edges[1:] + edges[:-1]) / 2), chances)


@lru_cache(maxsize=4096)
def rounded(law: Law, step: float) -> Reals:
    """The chance of each whole number of steps, from 0."""
    edges = (np.arange(math.ceil(highest(law) / step) + 1) + 0.5 - 1e-9) * step
    chances = np.maximum(np.diff(law.below(edges), prepend=0), 0)
    return np.asarray(chances[: np.flatnonzero(chances)[-1] + 1] / chances.sum())
