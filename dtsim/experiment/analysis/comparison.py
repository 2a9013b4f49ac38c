"""Compares scenarios. Replications with the same number share their random numbers, so they are paired."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.analysis.intervals import Estimate, Reals, estimates, student

Interval = tuple[float, float]  # a mean and its half-width


def _same_infinity(first: Reals, second: Reals) -> NDArray[np.bool_]:
    same: NDArray[np.bool_] = np.isinf(first) & (first == second)
    return same


def paired(values: Reals, baseline: Reals, confidence: float) -> list[tuple[Interval, Interval]]:
    """The difference and the relative gain in each column.

    There is no gain where a baseline is 0 or infinite, and no difference where both have the same infinity. To
    leave out only those pairs would give the mean of the milder ones.
    """
    shared = min(len(values), len(baseline))
    values, baseline = values[:shared], baseline[:shared]
    with np.errstate(all="ignore"):
        differences = values - baseline
        gains = differences / baseline
    gains[:, (((baseline == 0) | np.isinf(baseline)) & ~np.isnan(values)).any(axis=0)] = math.nan
    differences[:, _same_infinity(values, baseline).any(axis=0)] = math.nan
    pairs = zip(estimates(differences, confidence), estimates(gains, confidence), strict=True)
    return [((each.mean, each.half_width), (gain.mean, gain.half_width)) for each, gain in pairs]


def _margin(first: float, second: float, batches: int, probability: float) -> float:
    return float(student(probability, batches - 1)) * math.hypot(first, second) if batches > 1 else math.nan


def unpaired(found: Estimate, baseline: Estimate, confidence: float) -> tuple[Interval, Interval]:
    """For long runs, whose batches do not line up. Shared random numbers only make this more cautious."""
    difference, batches, level = found.mean - baseline.mean, min(found.n, baseline.n), (1 + confidence) / 2
    absolute = difference, _margin(found.standard_error, baseline.standard_error, batches, level)
    if baseline.mean == 0 or math.isinf(baseline.mean):
        return absolute, (math.nan, math.nan)
    margin = _margin(found.standard_error, baseline.standard_error * found.mean / baseline.mean, batches, level)
    return absolute, (difference / baseline.mean, margin / abs(baseline.mean))


def _level(confidence: float, count: int) -> float:
    """The best is compared with each of the others, and those comparisons share the chance of an error."""
    return 1 - (1 - confidence) / max(1, count - 1)


def could_be_least(values: Sequence[Reals], confidence: float) -> list[bool]:
    """The screening rule of Nelson, Swann, Goldsman and Song (2001), in its form for common random numbers.

    A scenario is ruled out if another beats it in a one-sided paired test. Those that are left include the
    true best with at least the given confidence.
    """
    table = np.full((len(values), max(map(len, values))), math.nan)
    for row, each in zip(table, values, strict=True):
        row[: len(each)] = each
    level = _level(confidence, len(values))

    def is_beaten(row: Reals, rivals: Reals) -> bool:
        differences = row - rivals
        n = (~np.isnan(differences)).sum(axis=1)
        mean = np.nansum(differences, axis=1) / n
        error = np.sqrt(np.nansum((differences - mean[:, None]) ** 2, axis=1) / (n - 1) / n)
        sizes, which = np.unique(np.maximum(n, 2), return_inverse=True)
        is_worse = (mean > student(level, sizes - 1.0)[which] * error) | (mean == math.inf)
        return bool(((n > 1) & is_worse & ~_same_infinity(row, rivals).any(axis=1)).any())

    with np.errstate(all="ignore"):
        means = np.nansum(table, axis=1) / (~np.isnan(table)).sum(axis=1)
        # Most are beaten by the apparent best, which spares comparing every pair.
        leader = table[np.argsort(means)[:1]]
        return [not is_beaten(row, leader) and not is_beaten(row, table) for row in table]


def could_be_least_unpaired(found: Sequence[Estimate], confidence: float) -> list[bool]:
    level = _level(confidence, len(found))
    return [
        not any(a.mean - b.mean > _margin(a.standard_error, b.standard_error, min(a.n, b.n), level) for b in found)
        for a in found
    ]
