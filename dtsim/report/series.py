"""Charts over time: for each interval, cumulative, and smoothed for choosing a warm-up."""

import itertools
import math
import warnings
from collections.abc import Container, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, num2date

from dtsim.experiment.analysis.intervals import Moments, Reals
from dtsim.experiment.request import written
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.store import csvfiles
from dtsim.report.charts import COLOURS, Chart
from dtsim.report.estimates import drawable
from dtsim.report.study import Study
from dtsim.tables.dates import Calendar

_MOST_SERIES, _MOST_WARM_UPS, _MOST_LINES = 6, 2, 4
_MOST_POINTS, _FEWEST_FOR_A_WARM_UP, _ROWS_AT_ONCE = 400, 8, 1 << 16


class Curve(NamedTuple):
    time: Reals
    mean: Reals
    margin: Reals


Curves = dict[str, Curve]  # by scenario


def time_label(calendar: Calendar) -> str:
    return "date" if calendar.start else f"time ({calendar.unit})" if calendar.is_unit_given else "time"


def time_axis(axes: Axes, calendar: Calendar, start: float = 0) -> None:
    first, last = map(calendar.moment_at, axes.set_xlim(left=start))
    if first and last and first < last:
        with warnings.catch_warnings(action="ignore"):
            ticks = AutoDateLocator(minticks=2, maxticks=5).tick_values(first, last)
        moments = (each.replace(tzinfo=None) for each in num2date(ticks))
        times = [calendar.time_of(each) for each in moments if first <= each <= last]
        # A date takes the room of three numbers.
        times = times[:: math.ceil(len(times) / 4) or 1]
        axes.set_xticks(times, [str(calendar.label(time)).replace(" ", "\n") for time in times])


class Timelines:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.scenarios = study.featured(_MOST_LINES)
        self.each_interval: dict[str, Curves] = {}
        for scenario in self.scenarios:
            for name, curve in _curves(scenario, {*study.of_groups, *study.run.outputs}):
                self.each_interval.setdefault(name, {})[scenario.name] = curve
        ordered = dict.fromkeys(name for name in (*study.headlines, *study.of_groups) if name in self.each_interval)
        # A statistic that never moves makes a poor picture.
        moving = sorted(ordered, key=self._is_flat)
        self.outputs = [name for name in moving if name in study.run.outputs][:_MOST_SERIES]
        # A distribution's percentiles would crowd out the other statistics.
        of_groups = (name for name in moving if name not in study.run.outputs)
        self.statistics = sorted(of_groups, key=self._is_an_extra)[:_MOST_SERIES]

    def _is_an_extra(self, name: str) -> bool:
        return self.study.statistic(name).source is not None and name not in self.study.headlines

    def _is_flat(self, name: str) -> bool:
        return all(np.nanmin(curve.mean) == np.nanmax(curve.mean) for curve in self.each_interval[name].values())

    @cached_property
    def _cumulative(self) -> dict[str, Curves]:
        """A running total's interval needs each replication's own total, which only series.csv has."""
        totals = {
            (scenario, name): _RunningTotal(curve.time)
            for name in self.statistics
            if self.study.statistic(name).form.grows
            for scenario, curve in self.each_interval[name].items()
        }
        path = self.study.stored.folder / "series.csv"
        if not totals or not path.exists():
            return {}
        with csvfiles.reading(path):
            for scenario, replication, time, name, value in itertools.islice(csvfiles.read_rows(path), 1, None):
                if value and (total := totals.get((csvfiles.read_text(scenario), name))):
                    total.add(replication, float(time), float(value))
        found: dict[str, Curves] = {}
        for (scenario, name), total in totals.items():
            found.setdefault(name, {})[scenario] = total.curve(self.study.run.confidence)
        return found

    def charts(self, charted_elsewhere: Container[str] = ()) -> Iterator[Chart]:
        for name in self.outputs:
            yield self.banded(f"{name} for each interval", self.each_interval[name])
        for name in (each for each in self.statistics if each not in charted_elsewhere):
            is_final = self.study.statistic(name).form.is_final
            how = "at the end of each interval" if is_final else "in each interval"
            yield self.banded(f"{name} {how}", self.each_interval[name])
            if name in self._cumulative:
                yield self.banded(f"{name}, cumulative", self._cumulative[name])

    def _legend(self, curves: Curves) -> list[str]:
        return list(curves) * (len(self.study.run.scenarios) > 1)

    def colour(self, scenario: str) -> str:
        return COLOURS[[each.name for each in self.scenarios].index(scenario)]

    @property
    def _calendar(self) -> Calendar:
        return self.study.stored.plan.calendar

    def banded(self, title: str, curves: Curves) -> Chart:
        def draw(axes: Axes) -> list[Any]:
            artists = []
            for scenario, curve in curves.items():
                (time, mean, margin), colour = thinned(curve), self.colour(scenario)
                axes.fill_between(time, mean - margin, mean + margin, color=colour, alpha=0.22, linewidth=0)
                artists += axes.plot(time, mean, color=colour, linewidth=1.5, marker="." * (len(time) <= 25))
            time_axis(axes, self._calendar)
            return artists

        is_long = any(len(curve.time) > _MOST_POINTS for curve in curves.values())
        note = "Neighbouring intervals are averaged, to fit the chart." * is_long
        return Chart(title, time_label(self._calendar), title, draw, self._legend(curves), note=note)

    def warm_ups(self) -> Iterator[Chart]:
        def suits(name: str) -> bool:
            longest = max(len(curve.time) for curve in self.each_interval[name].values())
            return self.study.statistic(name).form.has_steady_state and longest >= _FEWEST_FOR_A_WARM_UP

        return map(self._welch, list(filter(suits, self.statistics))[:_MOST_WARM_UPS])

    def _welch(self, name: str) -> Chart:
        curves, first = self.each_interval[name], self.scenarios[0]
        warm_up = first.steady["warmUp"] if first.steady else first.settings["warmUp"]
        reach = max(1, max(len(curve.time) for curve in curves.values()) // 10)

        def draw(axes: Axes) -> list[Any]:
            artists = []
            for scenario, curve in curves.items():
                colour, whole = self.colour(scenario), _whole_intervals(curve)
                smooth = moving_average(whole.mean, reach)
                axes.plot(*thinned(whole)[:2], color=colour, alpha=0.25, linewidth=0.8)
                artists += axes.plot(*thinned(Curve(whole.time[: len(smooth)], smooth, smooth))[:2], color=colour)
                if len(later := _known(whole.mean[len(whole.mean) // 2 :])):
                    axes.axhline(later.mean(), color=colour, linestyle=":", linewidth=1)
            time_axis(axes, self._calendar)
            marked = [axes.axvline(warm_up, color="#333333", linestyle="--")] if warm_up else []
            return artists[: len(self._legend(curves))] + marked

        legend = self._legend(curves) + [f"warmUp = {written(float(warm_up))}"] * bool(warm_up)
        note = f"A moving average of {2 * reach + 1:,} intervals."
        return Chart(f"Warm-up of {name}", time_label(self._calendar), f"{name}, smoothed", draw, legend, note=note)


def _known(values: Reals) -> Reals:
    return values[~np.isnan(values)]


def _curves(scenario: ScenarioResults, wanted: set[str]) -> Iterator[tuple[str, Curve]]:
    series, rows = scenario.series(), dict[str, list[int]]()
    for row, name in enumerate(series.names):
        if name in wanted:
            rows.setdefault(name, []).append(row)
    for name, own in rows.items():
        curve = Curve(drawable(series.times[own]), drawable(series.table[own, 1]), drawable(series.table[own, 3]))
        if not np.isnan(curve.mean).all():
            yield name, curve


def _whole_intervals(curve: Curve) -> Curve:
    """The end of the run may cut the last one short, and its total would then look like a fall."""
    lengths = np.diff(curve.time, prepend=0.0)
    is_cut = len(lengths) > 1 and lengths[-1] < 0.999 * lengths[0]
    return Curve(*(part[:-1] for part in curve)) if is_cut else curve


def moving_average(values: Reals, reach: int) -> Reals:
    """Welch's: centred, over a window that is narrower near the start. The last `reach` values get none."""
    there = ~np.isnan(values)
    sums, counts = (np.concatenate(([0], np.cumsum(each))) for each in (np.where(there, values, 0), there))
    middles = np.arange(max(0, len(values) - reach))
    first, last = middles - np.minimum(middles, reach), middles + np.minimum(middles, reach) + 1
    with np.errstate(invalid="ignore"):
        averages: Reals = (sums[last] - sums[first]) / (counts[last] - counts[first])
    return averages


def thinned(curve: Curve) -> Curve:
    if len(curve.time) <= _MOST_POINTS:
        return curve
    starts = np.arange(0, len(curve.time), math.ceil(len(curve.time) / _MOST_POINTS))
    with np.errstate(invalid="ignore"):
        sums = ((np.add.reduceat(np.nan_to_num(x), starts), np.add.reduceat(~np.isnan(x) * 1.0, starts)) for x in curve)
        return Curve(*(total / count for total, count in sums))


class _RunningTotal:
    """Takes one statistic's rows in the order of series.csv: by replication, then by time."""

    def __init__(self, times: Reals) -> None:
        self._times, self._places = times, {time: place for place, time in enumerate(times.tolist())}
        self._moments, self._held = Moments(), list[tuple[int, float]]()
        self._moments.grow(len(times))
        self._replication, self._total = "", 0.0

    def add(self, replication: str, time: float, value: float) -> None:
        self._total = value + (self._total if replication == self._replication else 0.0)
        self._replication = replication
        if time in self._places:
            self._held.append((self._places[time], self._total))
        if len(self._held) >= _ROWS_AT_ONCE:
            self._take_in()

    def _take_in(self) -> None:
        held, self._held = np.array(self._held).reshape(-1, 2), []
        self._moments.add(held[:, 0].astype(np.int64), held[:, 1])

    def curve(self, confidence: float) -> Curve:
        self._take_in()
        table = self._moments.table(confidence)
        return Curve(self._times, drawable(table[:, 1]), drawable(table[:, 3]))
