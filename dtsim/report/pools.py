"""Each pool's queue, and its units in use against its capacity, over time."""

from collections.abc import Iterator
from typing import Any

from matplotlib.axes import Axes

from dtsim.report.charts import Chart
from dtsim.report.series import Curves, Timelines, thinned
from dtsim.report.study import Study

_MOST_POOLS = 12
_STATISTICS = ("queue", "busy", "rostered")


def names(study: Study) -> list[str]:
    """The groups of pools that have any."""
    library, groups = study.world.pools, study.world.groups.values()
    found = [each.name for each in groups if library and each.kind.extends(library.pool)]
    return [name for name in found if f"{name}.queue" not in study.of_empty_groups]


def charted(study: Study) -> set[str]:
    """The statistics that need no other chart over time."""
    return {f"{name}.{statistic}" for name in names(study)[:_MOST_POOLS] for statistic in _STATISTICS}


def note(study: Study) -> str:
    return f"series_summary.csv has the pools after the first {_MOST_POOLS}." * (len(names(study)) > _MOST_POOLS)


def suggested_interval(study: Study) -> str:
    """Short enough to show a day's shape in a run of several days."""
    length = max((time for each in study.run.scenarios for time in each.end_times.tolist() if time > 0), default=200.0)
    return f"{float(f'{length / 200:.1g}'):.15g}"


def charts(timelines: Timelines) -> Iterator[Chart]:
    for name in names(timelines.study)[:_MOST_POOLS]:
        queue, busy, rostered = (timelines.each_interval.get(f"{name}.{x}") for x in _STATISTICS)
        if queue:
            yield _chart(timelines, f"{name}: queue", "waiting", queue, {})
        if busy:
            yield _chart(timelines, f"{name}: use", "units busy", busy, rostered or {})


def _chart(timelines: Timelines, title: str, label: str, curves: Curves, capacities: Curves) -> Chart:
    plain = timelines.banded(title, curves)
    legend = [*(plain.legend or ["busy"]), "capacity"] if capacities else plain.legend

    def draw(axes: Axes) -> list[Any]:
        artists, dashed = list(plain.draw(axes)), []
        for scenario, curve in capacities.items():
            time, mean, _ = thinned(curve)
            colour = timelines.colour(scenario) if len(capacities) > 1 else "#333333"
            # A time is the end of its interval.
            dashed += axes.step([0, *time], [mean[0], *mean], where="pre", color=colour, linestyle="--", linewidth=1)
        axes.set_ylim(bottom=0)
        return artists + dashed[:1]

    return Chart(title, plain.x_label, label, draw, legend, note=plain.note)
