"""Stock over time, for the worst stocks, from a replay of one replication."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.request import written
from dtsim.experiment.watching import Course
from dtsim.libraries.inventory.report.groups import groups_of
from dtsim.libraries.inventory.report.ledger import Ledger, Stock
from dtsim.report.answers.figures import share
from dtsim.report.answers.page import Block, Choice, Note
from dtsim.report.charts import COLOURS, Chart
from dtsim.report.series import time_axis, time_label
from dtsim.support.diagnostics import ModelError
from dtsim.support.text import counted
from dtsim.tables.dates import Calendar

_MOST_STOCKS, _MOST_SUPPLIERS, _MOST_SCENARIOS, _MOST_DELIVERIES, _MOST_STEPS = 24, 4, 2, 30, 400


class Level(NamedTuple):
    """What is on hand and what is owed, from each time on."""

    times: Reals
    on_hand: Reals
    backlog: Reals

    @staticmethod
    def of(course: Course, step: float) -> "Level":
        values = course.values
        return Level(course.times, step * (values["onHand"] + values.get("unitsSetAside", 0)), step * values["backlog"])

    def between(self, start: float, end: float) -> "Level":
        """With a last entry for the end. If there are many, each short stretch keeps only its lowest and highest."""
        first, last = np.searchsorted(self.times, [start, end], "right")
        kept = np.arange(max(0, first - 1), last)
        if len(kept) > _MOST_STEPS:
            net = self.on_hand - self.backlog
            parts = np.array_split(kept, _MOST_STEPS // 2)
            kept = np.unique([kept[0], kept[-1], *(x[pick(net[x])] for x in parts for pick in (np.argmin, np.argmax))])
        kept = np.append(kept, kept[-1])
        return Level(np.append(np.maximum(self.times[kept[:-1]], start), end), self.on_hand[kept], self.backlog[kept])

    def telling_stretch(self, start: float, end: float) -> tuple[float, float]:
        """More deliveries than this would blur, so it keeps those around the lowest stock."""
        net, is_within = self.on_hand - self.backlog, (start <= self.times) & (self.times <= end)
        rises = self.times[1:][(np.diff(net) > 0) & is_within[1:]]
        if len(rises) <= 2 * _MOST_DELIVERIES:
            return start, end
        lowest = self.times[np.where(is_within, net, np.inf).argmin()]
        first = int(
            np.clip(np.searchsorted(rises, lowest) - _MOST_DELIVERIES // 2, 0, len(rises) - _MOST_DELIVERIES - 1)
        )
        return min(lowest, rises[first]), max(lowest, rises[first + _MOST_DELIVERIES])


def _chosen(stocks: list[Stock]) -> list[Stock]:
    """The worst, with a little room kept for those that supply others, since they are often the cause."""
    above = [each for each in stocks if not each.has_customers and each.short][:_MOST_SUPPLIERS]
    kept = set(list(dict.fromkeys(each.who for each in (*above, *stocks)))[:_MOST_STOCKS])
    return [each for each in stocks if each.who in kept]


def _chart(title: str, level: Level, top: float, bottom: float, calendar: Calendar) -> Chart:
    def draw(axes: Axes) -> list[Any]:
        artists = [
            axes.stairs(values[:-1], level.times, fill=True, facecolor=(colour, 0.35), edgecolor=colour, linewidth=0.9)
            for values, colour in zip((level.on_hand, -level.backlog), COLOURS[: 1 + (bottom < 0)], strict=False)
        ]
        margin = (top - bottom) / 20 or 1
        axes.set(xlim=(None, level.times[-1]), ylim=(bottom - margin * (bottom < 0), top + margin))
        time_axis(axes, calendar, level.times[0])
        return artists

    return Chart(title, time_label(calendar), "units", draw, ["on hand", "backlog"][: 1 + (bottom < 0)])


def blocks(ledger: Ledger) -> list[Block]:
    study = ledger.study
    scenarios, calendar = study.featured(_MOST_SCENARIOS), study.stored.plan.calendar
    everyone = [each for each in ledger.stocks(scenarios[0]) if each.who]
    if not ledger.watcher or not (stocks := _chosen(everyone)):
        return [Note(f"This is not shown, because {ledger.obstacle or 'no stock is there at the start'}.")]
    names, levels, replays = {each.name for each in stocks}, [], []
    for scenario in scenarios:
        own = {each.who: each for each in ledger.stocks(scenario) if each.who and each.name in names}
        try:
            replays.append(replay := ledger.watcher.replay(scenario, own))
        except ModelError as error:
            return [Note(f"This is not shown, because {error.diagnostics[0].message}.")]
        levels.append({own[who].name: Level.of(course, own[who].step) for who, course in replay.courses.items()})
    end, warm_up = min(each.end for each in replays), scenarios[0].settings["warmUp"]
    if end <= 0:
        return []
    options, is_cut, whole = list[tuple[str, list[Block]]](), False, (warm_up if warm_up < end else 0.0, end)
    for stock in stocks:
        start, stop = levels[0][stock.name].telling_stretch(*whole)
        is_cut |= (start, stop) != whole
        shown = {
            x.name: each[stock.name].between(start, stop)
            for x, each in zip(scenarios, levels, strict=True)
            if stock.name in each
        }
        top, bottom = max(x.on_hand.max() for x in shown.values()), -max(x.backlog.max() for x in shown.values())
        titles = (stock.name + f": {name}" * (len(study.run.scenarios) > 1) for name in shown)
        charts = (
            _chart(title, each, top, bottom, calendar) for title, each in zip(titles, shown.values(), strict=True)
        )
        options.append((stock.name + f" (fill {share(stock.fill[0])})" * (stock.fill[0] >= 0), list(charts)))
    notes = [] if study.run.is_certain else [f"This is replication {replays[0].replication} alone, replayed."]
    notes += ["A stock with many deliveries is shown only around its lowest point."] * is_cut
    notes += [f"The replay stops at time {written(float(f'{end:.4g}'))}, as the run is long."] * any(
        not x.is_whole for x in replays
    )
    notes += ["The other scenarios are not shown."] * (len(scenarios) < len(study.run.scenarios))
    if len(stocks) < len(everyone):
        notes.append(
            f"The worst {len(stocks)} of {counted(len(everyone), 'stock')} are here. For the story of any other: "
            f"dtsim explain RUN --instance '{groups_of(study, 'stock')[0]}[PLACE,ITEM]'"
        )
    return [*([Choice("Item", options)] if len(options) > 1 else options[0][1]), *[Note(" ".join(notes))] * bool(notes)]
