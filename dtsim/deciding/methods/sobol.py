"""Sobol's indices of the mean of each quantity, by the design of Saltelli and others (2010).

Each row has two points, A and B, and for each dimension A with that one taken from B. All but B share their
replications. Every point is run twice, and each square in the usual formulas is the product of the two runs, in which
the simulation's noise cancels on average, however it depends on the point.
"""

import math
from typing import NamedTuple

import numpy as np

from dtsim.deciding.methods.space import Space, points_of, sobol_rows
from dtsim.deciding.methods.trials import Trial, Trials
from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.analysis.intervals import Reals, student

FEWEST_ROWS, USUAL_ROWS = 32, 4096
_ROWS_AT_ONCE = 512


class Indices(NamedTuple):
    """For one quantity. An index is NaN if the mean varies too little to be told from the noise."""

    first: list[Interval]
    total: list[Interval]
    noise: float  # its share of all the variance
    rows: int  # those in which every point had a value


def row_cost(space: Space, is_random: bool) -> int:
    return (len(space) + 2) * (1 + is_random)


def rows_for(budget: int, cost: int) -> int:
    """A Sobol sequence is most even in a few blocks whose size is a power of two."""
    rows = budget // cost
    return rows - rows % (1 << max(0, rows.bit_length() - 3))


def indices(space: Space, trials: Trials, rows: int, confidence: float) -> list[Indices]:
    width, count = len(space), 1 + trials.is_random
    shares = sobol_rows(rows, 2 * width, trials.generator)
    a, b = space.scaled(shares[:, :width]), space.scaled(shares[:, width:])
    mixed = np.where(np.eye(width, dtype=bool), b[:, None], a[:, None])
    design = np.concatenate((a[:, None], b[:, None], mixed), axis=1)
    found = []
    for start in range(0, rows, _ROWS_AT_ONCE):
        wanted = []
        for row in design[start : start + _ROWS_AT_ONCE]:
            first = trials.reserve(2 * count)
            wanted += [Trial(x, first + count * (place == 1), count) for place, x in enumerate(points_of(row))]
        found.append(np.array(trials.run(wanted)))
    samples = np.concatenate(found).reshape(rows, width + 2, count, -1)
    return [_estimate(samples[..., each], confidence) for each in range(samples.shape[3])]


def _estimate(samples: Reals, confidence: float) -> Indices:
    """`samples` is by row, point and run."""
    samples = samples[np.isfinite(samples).all(axis=(1, 2))]
    rows, width = len(samples), samples.shape[1] - 2
    unknown = [(math.nan, math.nan)] * width
    if rows < FEWEST_ROWS // 2:
        return Indices(unknown, unknown, math.nan, rows)
    # Scaled, so that squares neither overflow nor vanish.
    samples = samples / (np.abs(samples).max() or 1)
    samples = samples - samples[:, :2].mean()
    changes = samples[:, 2:] - samples[:, :1]
    noise = float(((samples[:, :2, 0] - samples[:, :2, -1]) ** 2).mean() / 2)
    if (np.abs(changes) < 1e-13).all():
        return Indices([(0.0, 0.0)] * width, [(0.0, 0.0)] * width, float(noise > 1e-26), rows)
    variances = (samples[:, :2, 0] * samples[:, :2, -1]).mean(axis=1)
    variance, factor = variances.mean(), float(student((1 + confidence) / 2, rows - 1)) / math.sqrt(rows)
    share = noise / (noise + max(variance, 0)) if noise else 0.0
    if variance <= factor * variances.std(ddof=1):
        return Indices(unknown, unknown, share, rows)

    def shares_of(parts: Reals) -> list[Interval]:
        """With the interval of a ratio of means, by the delta method."""
        ratios = parts.mean(axis=0) / variance
        widths = factor * (parts - ratios * variances[:, None]).std(axis=0, ddof=1) / variance
        return list(zip((ratios + 0.0).tolist(), widths.tolist(), strict=True))

    first = samples[:, 1].mean(axis=1)[:, None] * changes.mean(axis=2)
    return Indices(shares_of(first), shares_of(changes[:, :, 0] * changes[:, :, -1] / 2), share, rows)
