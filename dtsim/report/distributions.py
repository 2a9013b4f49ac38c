"""A histogram of each `distribution`: how the values vary within a replication."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dtsim.experiment.analysis.histograms import Histogram
from dtsim.experiment.analysis.intervals import Reals
from dtsim.report.charts import COLOURS, Chart
from dtsim.report.estimates import drawable
from dtsim.report.study import Study

_MOST_CHARTS, _MOST_OVERLAID, _MOST_BINS = 12, 3, 40
# A tail is cut off where it holds this share, if it would otherwise take most of the chart.
_TAIL = 0.005


def distributions(study: Study) -> Iterator[Chart]:
    found: dict[str, dict[str, Histogram]] = {}
    for scenario in study.featured(_MOST_OVERLAID):
        for name, whole in scenario.histograms().items():
            kept = ~np.isnan(drawable(whole.low) + drawable(whole.high))
            if kept.any():
                found.setdefault(name, {})[scenario.name] = Histogram(*(part[kept] for part in whole))
    for name in [name for name in study.of_groups if name in found][:_MOST_CHARTS]:
        yield _chart(study, name, found[name])


def _range(histograms: list[Histogram]) -> tuple[float, float]:
    low, high = min(each.low[0] for each in histograms), max(each.high[-1] for each in histograms)
    ends = [np.searchsorted(np.cumsum(x.share), np.array([_TAIL, 1 - _TAIL]) * x.share.sum()) for x in histograms]
    first = min(each.low[start] for each, (start, _) in zip(histograms, ends, strict=True))
    last = max(each.high[end] for each, (_, end) in zip(histograms, ends, strict=True))
    width = (last - first) or math.inf
    return (first if first - low > width / 2 else low), (last if high - last > width / 2 else high)


def edges_for(histograms: list[Histogram]) -> Reals:
    """Whole numbers get bins of whole steps, or some bins would hold more of them than others."""
    low, high = _range(histograms)
    values = np.concatenate([part for each in histograms for part in (each.low, each.high)])
    if (values == np.round(values)).all() and np.abs(values).max() < 2**50:
        step = math.ceil((high - low + 1) / _MOST_BINS)
        return drawable(low - 0.5 + step * np.arange(math.ceil((high - low + 1) / step) + 1))
    if high - low <= max(abs(low) * 1e-9, 1e-100):
        return drawable(low + max(abs(low) / 100, 1e-100) * np.array([-0.5, 0.5]))
    return np.linspace(low, high, _MOST_BINS + 1)


def binned(histogram: Histogram, edges: Reals) -> Reals:
    """A bucket's share is taken as evenly spread from its least value to its greatest."""
    low, high, share = histogram
    is_point = low == high
    shares = np.histogram(low[is_point], edges, weights=share[is_point])[0]
    below = np.clip((edges[:, None] - low[~is_point]) / (high - low)[~is_point], 0, 1) @ share[~is_point]
    return drawable(shares + np.diff(below))


def _chart(study: Study, name: str, histograms: dict[str, Histogram]) -> Chart:
    edges = edges_for(list(histograms.values()))
    heights = [100 * binned(each, edges) for each in histograms.values()]

    def draw(axes: Axes) -> list[Any]:
        return [
            axes.stairs(each, edges, fill=True, facecolor=(colour, 0.4), edgecolor=colour, linewidth=1.2)
            for each, colour in zip(heights, COLOURS, strict=False)
        ]

    beyond = max(100 - each.sum() for each in heights)
    note = f"Up to {beyond:.2g}% is beyond the chart." * bool(beyond > 1e-6)
    what = "the time" if study.statistic(name).integrates else "the values"
    legend = list(histograms) * (len(study.run.scenarios) > 1)
    return Chart(f"Distribution of {name}", name, f"share of {what} (%)", draw, legend, note=note)
