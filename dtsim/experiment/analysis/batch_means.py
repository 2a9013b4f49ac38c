"""The statistics of one long run: where its transient ends, and whether its batches are independent."""

import math

import numpy as np

from dtsim.experiment.analysis.intervals import Reals

BATCHES = 32
_MSER_BATCH = 5
# Batches a quarter as long as the final ones must be nearly uncorrelated.
_TEST_BATCHES, _MOST_CORRELATION = 4 * BATCHES, 0.2


def batch_means(values: Reals, count: int) -> Reals:
    parts = [part[~np.isnan(part)] for part in np.array_split(values, count)]
    return np.array([part.mean() if len(part) else math.nan for part in parts])


def transient(values: Reals) -> int | None:
    """How many values to drop, by MSER-5 (White, 1997): as many as make the rest's mean most precise.

    None if that is nearly half of them, which means that the run has not settled.
    """
    means = batch_means(values, len(values) // _MSER_BATCH)
    there = np.flatnonzero(np.isfinite(means))
    if len(there) < BATCHES:
        return None
    errors = [means[there[drop:]].var() / (len(there) - drop) for drop in range(len(there) // 2)]
    drop = int(there[np.argmin(errors)])
    return drop * _MSER_BATCH if drop < 0.4 * len(means) else None


def are_independent(values: Reals) -> bool:
    means = batch_means(values, _TEST_BATCHES)
    if not np.isfinite(means).all():
        return False
    centred = means - means.mean()
    level = np.abs(centred).max() <= 1e-9 * abs(means.mean())
    return bool(level or centred[1:] @ centred[:-1] <= _MOST_CORRELATION * (centred @ centred))
