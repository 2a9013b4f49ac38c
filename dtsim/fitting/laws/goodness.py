"""Tests whether a fitted law could have given the sample.

The statistic is Anderson and Darling's, on cells, so that ties, counts and rounding do not upset it. Its null
distribution comes from resamples of the law, and each is fitted again, as the data were: tables for a law that is known
beforehand would be far too kind. A resample is only its cells' counts, and its fit is one step of Fisher scoring, so
the time does not grow with the data.
"""

import numpy as np

from dtsim.experiment.analysis.intervals import Reals
from dtsim.fitting.laws.families import Law
from dtsim.fitting.laws.likelihood import Fitted
from dtsim.fitting.laws.sample import Sample

LEVEL = 0.01
_RESAMPLES, _MOST_CELLS, _NUDGE = 1999, 40, 1e-4


def p_value(fit: Fitted) -> float | None:
    """None if there are so few cells that any data would match them."""
    sample, law = fit.space.sample, fit.law
    if not sample.is_counts and not sample.step and len(sample.seen.values) == 2 and not len(sample.cut.values):
        # A density never repeats a value, but cells cannot see that.
        return 0.0
    edges = _edges(law, sample)
    if len(edges) <= len(fit.point):
        return None
    below = law.below(edges)
    chances = np.diff(below, prepend=0, append=1)
    # The legacy generator, because NumPy promises that its numbers will never change.
    resamples = np.random.RandomState(0).multinomial(sample.size, chances, _RESAMPLES)
    misses = np.vstack([_counts(law, sample, edges), resamples]) / sample.size - chances
    if len(fit.point):
        nudges = np.eye(len(fit.point)) * _NUDGE
        moved = [fit.space.law(fit.point + x).below(edges) - fit.space.law(fit.point - x).below(edges) for x in nudges]
        slopes = np.nan_to_num(np.diff(moved, prepend=0, append=0)) / np.sqrt(chances)
        misses -= (misses / np.sqrt(chances)) @ np.linalg.pinv(slopes, 1e-6) @ slopes * np.sqrt(chances)
    weights = (chances[:-1] + chances[1:]) / (below * (1 - below))
    statistics = np.cumsum(misses, axis=1)[:, :-1] ** 2 @ weights
    return float(np.mean(statistics >= statistics[0] * (1 - 1e-9)))


def _edges(law: Law, sample: Sample) -> Reals:
    """Of cells that are about equally likely, with smaller ones in the tails if the sample can fill them."""
    cells = min(max(sample.size // 3, 5), _MOST_CELLS)
    tails = np.array([each for each in (0.01, 0.003, 0.001) if each * sample.size >= 3])
    points = law.quantiles(np.concatenate([np.arange(1, cells) / cells, tails, 1 - tails]))
    edges = np.unique(sample.between_steps(np.append(points, points - sample.step / 2)))
    if len(sample.cut.values):
        # Nothing is known beyond the last value of either sort.
        last = max(sample.cut.values[-1], sample.seen.values[-1] + sample.step / 2)
        edges = np.append(edges[edges < last], last)
    below = law.below(edges)
    is_useful = (np.minimum(below, 1 - below) * sample.size >= 0.5) & (np.diff(below, prepend=0) > 1e-9)
    return edges[is_useful]


def _counts(law: Law, sample: Sample, edges: Reals) -> Reals:
    """A censored value is shared among the cells above it, as the law expects. That can only make the test kinder."""
    seen, cut = sample.seen, sample.cut
    counts = np.bincount(np.searchsorted(edges, seen.values), seen.weights, len(edges) + 1)
    passed = np.searchsorted(cut.values, edges)
    entered = np.append(0, np.cumsum(cut.weights))[passed]
    still_going = np.append(0, np.cumsum(cut.weights / law.above(cut.values)))[passed] * law.above(edges)
    found: Reals = counts + np.diff(entered - still_going, prepend=0, append=cut.weights.sum())
    return found


def largest_gap(law: Law, sample: Sample) -> float:
    """Between the share of the data below some point, and the law's."""
    reached, values = np.cumsum(sample.shares), sample.seen.values
    after = reached - law.below(values + sample.step / 2)
    before = reached - sample.shares - law.below(np.nextafter(values - sample.step / 2, -np.inf))
    return float(max(np.abs(after).max(), np.abs(before).max()))
