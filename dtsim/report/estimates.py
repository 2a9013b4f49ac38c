"""Charts of what the replications gave: intervals, and histograms."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dtsim.experiment.analysis.intervals import Reals, estimate
from dtsim.experiment.request import written
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.results.wording import number, plus_minus
from dtsim.report.charts import COLOURS, MARKERS, Chart, wrapped
from dtsim.report.study import Study

_MOST_CHARTED, _MOST_HISTOGRAMS = 6, 4
_MOST_ROWS, _MOST_OVERLAID, _FEWEST_FOR_A_HISTOGRAM = 20, 3, 5
# Beyond this, the arithmetic of an axis overflows.
_LARGEST_DRAWN = 1e150


def drawable(values: Any) -> Reals:
    found = np.asarray(values, float)
    return np.where(np.abs(found) < _LARGEST_DRAWN, found, math.nan)


def _means(scenarios: list[ScenarioResults], statistic: str) -> tuple[Reals, Reals]:
    found = [each.comparable(statistic) for each in scenarios]
    return drawable([each.mean for each in found]), np.nan_to_num(drawable([each.half_width for each in found]))


def intervals(study: Study) -> Iterator[Chart]:
    for statistic in study.headlines[:_MOST_CHARTED] if len(study.run.scenarios) > 1 else ():
        if not np.isnan(_means(study.run.scenarios, statistic)[0]).all():
            yield _across_sweep(study, statistic, study.swept) if study.swept else _by_scenario(study, statistic)


def draw_in_rows(axes: Axes, names: list[str], means: Reals, margins: Reals) -> Any:
    artist = axes.errorbar(means, range(len(names)), xerr=margins, fmt="o", capsize=4, color=COLOURS[0])
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.margins(x=0.12)
    return artist


def _by_scenario(study: Study, statistic: str) -> Chart:
    scenarios = study.featured(_MOST_ROWS)
    names = [wrapped(each.name, 20) for each in scenarios]

    def draw(axes: Axes) -> list[Any]:
        draw_in_rows(axes, names, *_means(scenarios, statistic))
        return []

    rows = max(6, len(names) * (max(name.count("\n") for name in names) + 2))
    note = _left_out(len(scenarios), len(study.run.scenarios), "scenarios")
    return Chart(
        f"{statistic} by scenario", f"{statistic}: mean and {study.level} interval", "scenario", draw, (), rows, note
    )


def _left_out(shown: int, there: int, what: str) -> str:
    return f"{shown} of the {there:,} {what} are shown." if shown < there else ""


def _across_sweep(study: Study, statistic: str, parameter: str) -> Chart:
    """A line for each combination of what else varies."""
    lines: dict[str, list[ScenarioResults]] = {}
    for each in study.run.scenarios:
        own = f",{parameter}={written(each.parameters[parameter])},"
        lines.setdefault(f",{each.name},".replace(own, ",", 1).strip(","), []).append(each)
    is_objective = study.run.objective is not None and study.run.objective[1] == statistic
    best = set(study.candidates if is_objective else ())
    first = sorted(lines, key=lambda name: best.isdisjoint(each.name for each in lines[name]))[: len(COLOURS)]
    shown = {name: line for name, line in lines.items() if name in first}

    def draw(axes: Axes) -> list[Any]:
        artists: list[Any] = []
        for line, colour, marker in zip(shown.values(), COLOURS, MARKERS, strict=False):
            x = drawable([each.parameters[parameter] for each in line])
            order, (means, margins) = np.argsort(x), _means(line, statistic)
            size = 4 if len(line) <= 30 else 0
            style: Any = {"color": colour, "marker": marker, "markersize": size, "capsize": size, "linewidth": 1.2}
            artists.append(axes.errorbar(x[order], means[order], margins[order], **style))
        if all(isinstance(each.parameters[parameter], int) for each in study.run.scenarios):
            widest = max(len(f"{each.parameters[parameter]:,}") for each in study.run.scenarios)
            axes.xaxis.set_major_locator(MaxNLocator(10 if widest <= 3 else 5, integer=True, steps=[1, 2, 5, 10]))
        artists *= len(shown) > 1
        if ringed := [each for line in shown.values() for each in line if each.name in best]:
            points = drawable([each.parameters[parameter] for each in ringed]), _means(ringed, statistic)[0]
            artists += axes.plot(*points, "o", markersize=13, fillstyle="none", color="#333333")
        return artists

    legend = [*shown] * (len(shown) > 1) + ["could be the best"] * bool(best)
    label, note = f"{statistic}: mean and {study.level} interval", _left_out(len(shown), len(lines), "lines")
    return Chart(f"{statistic} against {parameter}", parameter, label, draw, legend, note=note)


def _known(values: Reals) -> Reals:
    found = drawable(values)
    return found[~np.isnan(found)]


def _edges(samples: list[Reals]) -> Reals:
    """Values on a grid, such as counts, get bins of whole steps, or some bins would hold more of them than others."""
    values = np.unique(np.concatenate(samples))
    low, high = float(values[0]), float(values[-1])
    margin = max(abs(low), abs(high)) * 1e-6 + 1e-12
    if high - low <= margin:
        return drawable(low + (max(abs(low) / 100, margin) if low else 1) * np.array([-1.5, -0.5, 0.5, 1.5]))
    # Rice's rule, for the widest sample.
    widest = max(margin, *(float(np.ptp(each)) for each in samples))
    count = int(np.clip(2 * max(map(len, samples)) ** (1 / 3) * ((high - low) / widest), 6, 40))
    gaps = np.diff(values)
    step = float(gaps[gaps > margin / 100].min(initial=high - low))
    places = (values - low) / step
    if np.abs(places - np.round(places)).max() > 1e-3:
        return np.linspace(low, high, count + 1)
    width = math.ceil((places[-1] + 0.5) / count)
    return drawable(low + step * (width * np.arange(math.ceil((places[-1] + 0.5) / width) + 1) - 0.5))


def _histogram(axes: Axes, samples: list[Reals]) -> list[Any]:
    edges, artists = _edges(samples), []
    for values, colour in zip(samples, COLOURS, strict=False):
        counts = np.histogram(values, edges)[0]
        artists.append(axes.stairs(counts, edges, fill=True, facecolor=(colour, 0.4), edgecolor=colour, linewidth=1.2))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    return artists


def spreads(study: Study) -> Iterator[Chart]:
    scenarios = study.featured(_MOST_OVERLAID)
    for statistic in () if study.run.is_certain else study.headlines[:_MOST_HISTOGRAMS]:
        samples = {each.name: _known(each.column(statistic)) for each in scenarios}
        if samples := {name: values for name, values in samples.items() if len(values) >= _FEWEST_FOR_A_HISTOGRAM}:
            yield _spread(study, statistic, samples)
        for rival in scenarios[1:] if statistic == study.headlines[0] or len(scenarios) == 2 else ():
            yield from _gain(study, statistic, rival, scenarios[0])


def _spread(study: Study, statistic: str, samples: dict[str, Reals]) -> Chart:
    return Chart(
        f"{statistic} over the replications",
        statistic,
        "replications",
        lambda axes: _histogram(axes, list(samples.values())),
        list(samples) * (len(study.run.scenarios) > 1),
        note=_left_out(len(samples), len(study.run.scenarios), "scenarios"),
    )


def _gain(study: Study, statistic: str, rival: ScenarioResults, baseline: ScenarioResults) -> Iterator[Chart]:
    """As a share of the baseline where that is above 0 throughout, and else as a difference."""
    shared = min(len(rival.replications), len(baseline.replications))
    theirs, base = (each.column(statistic)[:shared] for each in (rival, baseline))
    # The mean of the pairs that can be drawn is not the mean gain.
    if (np.abs([theirs, base]) >= _LARGEST_DRAWN).any():
        return
    is_relative = bool((_known(base) > 1 / _LARGEST_DRAWN).all())
    gains = _known(100 * (theirs - base) / base if is_relative else theirs - base)
    if len(gains) < _FEWEST_FOR_A_HISTOGRAM:
        return
    mean, unit = estimate(gains, study.run.confidence), "%" * is_relative

    def draw(axes: Axes) -> list[Any]:
        _histogram(axes, [gains])
        return [axes.axvline(mean.mean, color=COLOURS[1]), axes.axvline(0, color="#333333", linestyle=":")]

    yield Chart(
        f"Paired gain in {statistic}: {rival.name} against {baseline.name}",
        f"change in {statistic}" + " (%)" * is_relative,
        "replications",
        draw,
        [f"mean {number(mean.mean, mean.half_width, '+')}{unit} {plus_minus(mean.half_width)}", "no change"],
        note=f"Higher in {(gains > 0).sum():,} of {len(gains):,} pairs, and lower in {(gains < 0).sum():,}.",
    )
