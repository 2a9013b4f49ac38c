"""The data as they are: to draw beside a law, or to draw from in place of one."""

import math

import numpy as np

from dtsim.experiment.analysis.intervals import Reals
from dtsim.fitting.finding import Shape, literal
from dtsim.fitting.laws.likelihood import Fitted
from dtsim.fitting.laws.sample import Sample

MOST_LISTED = 100
_MOST_POINTS, _FEWEST_BINS, _MOST_BINS, _TAIL = 200, 6, 36, 0.005


def shape_of(fit: Fitted, name: str) -> Shape:
    sample = fit.space.sample
    edges = _edges(sample)
    observed = np.histogram(sample.seen.values, edges, weights=sample.shares)[0]
    # A bin holds its lower edge, which matters where a law has weight at 0.
    expected = np.diff(fit.law.below(np.nextafter(edges, -np.inf)))
    points = min(sample.size, _MOST_POINTS)
    levels = (np.arange(points) + 0.5) / points
    levels = levels[levels < sample.shares.sum()] if levels[0] < sample.shares.sum() else sample.shares[:1] / 2
    return Shape(name, edges, observed, expected, sample.quantiles(levels), fit.law.quantiles(levels), sample.is_counts)


def _edges(sample: Sample) -> Reals:
    """Round numbers, or whole steps of the data. A long tail is left off, or it would take most of the chart."""
    low, high = sample.seen.values[[0, -1]]
    first, last = sample.quantiles(np.array([_TAIL, 1 - _TAIL]))
    if last > first:
        low, high = (
            first if first - low > (last - first) / 4 else low,
            last if high - last > (last - first) / 4 else high,
        )
    wanted = max(high - low, sample.step, abs(low) * 1e-12) / min(max(math.sqrt(sample.size), _FEWEST_BINS), _MOST_BINS)
    if sample.step > wanted / 20:
        width, start = math.ceil(wanted / sample.step) * sample.step, low - sample.step / 2
    else:
        power = 10.0 ** math.floor(math.log10(wanted))
        width = power * next(each for each in (1, 2, 2.5, 5, 10) if power * each >= wanted * (1 - 1e-9))
        start = math.floor(low / width) * width
    edges: Reals = start + width * np.arange(math.floor((high - start) / width) + 2, dtype=float)
    return edges


def listed_values(sample: Sample) -> list[str]:
    """Every value of a short sample. Of a long one, that nearest the mean of each equal slice, to keep the mean."""
    values, shares = sample.seen.values, sample.shares
    if len(sample.cut.values) and shares.sum() < 1 - 1e-9:
        last = max(values[-1], sample.cut.values[-1] + 0.5 * sample.is_counts)
        values, shares = np.append(values, last), np.append(shares, 1 - shares.sum())
    count = min(sample.size, MOST_LISTED)
    reached, totals = np.append(0, np.cumsum(shares)), np.append(0, np.cumsum(shares * (values - values[0])))
    means = values[0] + np.diff(np.interp(np.arange(count + 1) / count, reached, totals)) * count
    chosen = values[np.searchsorted((values[:-1] + values[1:]) / 2, means)]
    spread = max(1.0, float(np.abs(chosen).max() / (np.ptp(values) or 1)))
    digits = 15 if sample.step >= 1 else 5 + math.ceil(math.log10(spread))
    return [literal(each, digits) for each in chosen]
