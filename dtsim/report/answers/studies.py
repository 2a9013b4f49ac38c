"""What a study's report has before that of its run: the answer, and the charts that show it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dtsim.deciding import folder, words
from dtsim.deciding.words import Summary, real
from dtsim.drawing import palette
from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.request import written
from dtsim.experiment.store import csvfiles
from dtsim.report.answers.page import AnswerPage, Block, Note, Section, Source, Table
from dtsim.report.charts import COLOURS, Chart, wrapped

_MOST_CHARTS, _MOST_DOTS, _MOST_BARS, _MOST_ROWS = 12, 600, 20, 200
_ENOUGH = 10  # replications


def lead(path: Path, summary: Summary) -> AnswerPage:
    with csvfiles.reading(path / folder.STUDY):
        *answer, effort = summary["answer"]
        sections = {"optimize": _optimize, "sensitivity": _sensitivity, "calibrate": _calibrate}[summary["study"]]
        found = [Section("", [Note(effort)]), *sections(path, summary)]
    if (path / folder.ENVIRONMENT).is_file():
        text = (path / folder.ENVIRONMENT).read_text("utf-8", errors="replace")
        found.append(Section("To run the answer", [Note(f"This is {folder.ENVIRONMENT}."), Source(text)]))
    return AnswerPage("", "", answer, found)


def _table(found: words.Table) -> Table:
    return Table(found.headers, found.rows[:_MOST_ROWS], found.names)


def _settings(summary: Summary) -> Table:
    best, today = summary["best"]["parameters"], (summary["today"] or {}).get("parameters", {})
    if (ranges := summary.get("ranges", {})).keys() - best.keys():
        best, today = words.by_item(best), words.by_item(today)
    rows = [
        [name, words.value(each), "" if today.get(name) is None else words.value(today[name])]
        + [words.span(ranges[name]) if name in ranges else ""] * bool(ranges)
        for name, each in best.items()
    ]
    return Table(["parameter", "answer", "today", *["fits about as well"] * bool(ranges)], rows[:_MOST_ROWS])


class _Points:
    """points.csv, or those of its rows that had most replications."""

    def __init__(self, path: Path) -> None:
        with csvfiles.reading(path):
            header, *rows = csvfiles.read_rows(path)
            self._header = list(map(csvfiles.read_text, header))
            self.varied = self._header[: self._header.index("replications")]
            rows.sort(key=lambda row: -int(row[len(self.varied)]))
            ahead = _MOST_DOTS // 2
            self._rows = rows[:ahead] + rows[ahead :: math.ceil(len(rows) / ahead)]

    def __contains__(self, name: str) -> bool:
        return name in self._header

    def texts(self, name: str) -> list[str]:
        return [csvfiles.read_text(row[self._header.index(name)]) for row in self._rows]

    def numbers(self, name: str) -> Reals | None:
        try:
            return np.array([float(each or "nan") for each in self.texts(name)])
        except ValueError:
            return None


def _dots(axes: Axes, points: _Points, x: Any, y: Any) -> Any:
    """Those of few replications, which luck has scattered, are faint."""
    counts = np.array(points.texts("replications"), float)
    x, y, is_sure = np.asarray(x), np.asarray(y), counts >= min(_ENOUGH, np.median(counts[: _MOST_DOTS // 10]))
    axes.plot(x[~is_sure], y[~is_sure], "o", color=palette.QUIET, alpha=0.15, markersize=2, markeredgewidth=0)
    return axes.plot(x[is_sure], y[is_sure], "o", color=palette.QUIET, alpha=0.7, markersize=3.5, markeredgewidth=0)[0]


def _marks(axes: Axes, x: Any, figures: list[Summary], colour: str, marker: str, line: Any = "") -> Any:
    means, widths = ([real(each[key]) for each in figures] for key in ("mean", "halfWidth"))
    return axes.errorbar(x, means, np.nan_to_num(widths), color=colour, marker=marker, linestyle=line, markersize=5)


def _present(measured: Summary, name: str) -> Any:
    return (measured["parameters"] | words.by_item(measured["parameters"]))[name]


def _against(points: _Points, summary: Summary, name: str, subject: str, limit: float | None) -> Chart:
    shown = [(label, summary[key]) for label, key in (("the answer", "best"), ("today", "today")) if summary[key]]
    shown = [(label, each) for label, each in shown[: 2 - summary["isToday"]] if _present(each, name) is not None]

    def draw(axes: Axes) -> list[Any]:
        x, y = points.numbers(name), points.numbers(subject)
        places: list[Any] = [_present(each, name) for _, each in shown]
        if x is None:
            places, choices = list(map(written, places)), sorted(set(points.texts(name)))
            choices += [each for each in places if each not in choices]
            axes.set_xticks(range(len(choices)), [wrapped(each, 10) for each in choices])
            x, places = np.array(list(map(choices.index, points.texts(name)))), list(map(choices.index, places))
        elif (x == np.round(x)).all():
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        artists = [_dots(axes, points, x, y)]
        for (_, each), place, colour, marker in zip(shown, places, COLOURS, "Ds", strict=False):
            figure = next(one for one in words.all_figures(each) if one["name"] == subject)
            artists.append(_marks(axes, [real(place)], [figure], colour, marker))
        return artists + ([] if limit is None else [axes.axhline(limit, color=COLOURS[2], linestyle="--", linewidth=1)])

    legend = ["tried", *(label for label, _ in shown), *["the limit"] * (limit is not None)]
    return Chart(f"{subject} by {name}", name, subject, draw, legend)


def _frontier(points: _Points, summary: Summary) -> Chart:
    across, up = (each["name"] for each in summary["objectives"])

    def draw(axes: Axes) -> list[Any]:
        blank = np.full(len(points.texts("replications")), math.nan)
        artists = [_dots(axes, points, *(points.numbers(each) if each in points else blank for each in (across, up)))]
        groups = [(summary["frontier"], "o", "-"), ([summary["today"]] if summary["today"] else [], "s", "")]
        for (group, marker, line), colour in zip(groups, COLOURS, strict=False):
            x = [real(each["objectives"][0]["mean"]) for each in group]
            figures = [each["objectives"][1] for each in group]
            artists += [_marks(axes, x, figures, colour, marker, line)] if group else []
        return artists

    return Chart("The frontier", across, up, draw, ["tried", "the frontier", *["today"] * bool(summary["today"])])


def _optimize(path: Path, summary: Summary) -> Iterator[Section]:
    points = _Points(path / folder.POINTS)
    note = Note("Grey dots are the search's own means, and faint ones are mostly luck. Only marked figures are fresh.")
    if summary["best"] is None:
        yield Section("The frontier", [_frontier(points, summary), note, _table(words.tables(summary)[0])])
        return
    limits: dict[str, float | None] = {each["name"]: None for each in summary["objectives"]}
    for left, right in (each["sides"] for each in summary["best"]["constraints"]):
        for own, other in ((left, right), (right, left)):
            if not own["isFixed"]:
                limits[own["name"]] = real(other["mean"]) if other["name"] not in points else None
    subjects = [each for each in limits if each in points and each not in points.varied]
    pairs = [(name, subject) for subject in subjects for name in points.varied][:_MOST_CHARTS]
    charts: list[Block] = [_against(points, summary, name, subject, limits[subject]) for name, subject in pairs]
    yield Section("The setting", [_settings(summary)])
    yield Section("What was tried", charts + [note] * bool(charts))
    rivals = [list(map(words.value, each["parameters"].values())) for each in summary["rivals"]]
    yield Section("Not shown to be worse", [Table(list(summary["best"]["parameters"]), rivals, 0)] if rivals else [])


def _index_bars(subject: str, indices: Summary) -> Chart:
    names = words.by_total(indices)[:_MOST_BARS]

    def draw(axes: Axes) -> list[Any]:
        axes.set_yticks(range(len(names)), [wrapped(each, 20, 2) for each in names])
        axes.set_ylim(len(names) - 0.5, -0.5)
        bars = []
        for order, offset, colour in (("first", -0.19, COLOURS[5]), ("total", 0.19, COLOURS[0])):
            means, widths = np.nan_to_num(
                [[real(indices[x][order][key]) for x in names] for key in ("mean", "halfWidth")]
            )
            bars.append(axes.barh(np.arange(len(names)) + offset, means, 0.36, xerr=widths, color=colour))
        return bars

    legend = ["alone (first order)", "with others (total)"]
    return Chart("Sobol indices", f"share of the variance of mean {subject}", "", draw, legend, rows=2 * len(names) + 1)


def _tornado(subject: str, summary: Summary) -> Chart:
    today, bars = real(summary["today"]["subjects"][subject]["mean"]), {}
    for name, ends in summary["tornado"][subject].items():
        ends = ends if len(ends) == 2 else sorted(ends, key=lambda each: real(each["mean"]))
        label = f"{name}: {words.value(ends[0]['value'])} to {words.value(ends[-1]['value'])}"
        bars[label] = np.array([real(ends[0]["mean"]), real(ends[-1]["mean"])])
    centre = today if math.isfinite(today) else float(np.nan_to_num(np.median(list(bars.values()))))
    changes = {label: np.nan_to_num(ends - centre, posinf=0, neginf=0) for label, ends in bars.items()}
    order = sorted(changes, key=lambda label: -np.ptp([0, *changes[label]]))[:_MOST_BARS]

    def draw(axes: Axes) -> list[Any]:
        axes.set_yticks(range(len(order)), [wrapped(each, 22, 2) for each in order])
        axes.set_ylim(len(order) - 0.5, -0.5)
        axes.use_sticky_edges = False
        found = []
        # Both ends may lie on one side of today, so each has half of the row.
        for end, offset in enumerate((-0.19, 0.19)):
            widths = [changes[label][end] for label in order]
            found.append(axes.barh(np.arange(len(order)) + offset, widths, 0.36, centre, color=COLOURS[end]))
        return [*found, axes.axvline(centre, color=palette.INK, linewidth=1)]

    note = "Each parameter is moved alone, with the others as they are today."
    return Chart("Tornado", subject, "", draw, ["from", "to", "today"], rows=2 * len(order) + 1, note=note)


def _sensitivity(path: Path, summary: Summary) -> Iterator[Section]:
    for (subject, indices), table in zip(summary["indices"].items(), words.tables(summary), strict=True):
        yield Section(subject, [_index_bars(subject, indices), _tornado(subject, summary), _table(table)])


def _over_time(name: str, targets: list[Summary]) -> Chart:
    targets = sorted(targets, key=lambda each: each["time"])
    time, seen, error, mean, spread, today = (
        np.array([real(each[key]) for each in targets]) for key in ("time", "value", "error", "mean", "stdev", "today")
    )

    def draw(axes: Axes) -> list[Any]:
        band = axes.fill_between(time, mean - 2 * spread, mean + 2 * spread, color=COLOURS[0], alpha=0.18, linewidth=0)
        line = axes.plot(time, mean, color=COLOURS[0])[0]
        before = axes.plot(time, today, "--", color=palette.QUIET, linewidth=1)[0]
        return [
            axes.errorbar(time, seen, np.nan_to_num(error), fmt="o", color=COLOURS[1], markersize=3),
            line,
            band,
            before,
        ]

    return Chart(name, "time", name, draw, ["observed", "the model's mean", "2 sd of a replication", "today"])


def _figures(targets: list[Summary]) -> Chart:
    targets = targets[:_MOST_BARS]
    sizes = np.array([abs(each["value"]) or abs(real(each["mean"])) or 1 for each in targets]) / 100

    def draw(axes: Axes) -> list[Any]:
        axes.set_yticks(range(len(targets)), [wrapped(each["statistic"], 20, 2) for each in targets])
        axes.set_ylim(len(targets) - 0.5, -0.5)
        misses = np.array([real(each["mean"]) - each["value"] for each in targets]) / sizes
        widths = np.nan_to_num([real(each["halfWidth"]) for each in targets]) / sizes
        line = axes.axvline(0, color=COLOURS[1], linewidth=1.5)
        return [line, axes.errorbar(misses, range(len(targets)), xerr=widths, fmt="o", color=COLOURS[0])]

    return Chart("Figures", "% above the observed", "", draw, ["observed", "the model"], rows=2 * len(targets) + 1)


def _calibrate(path: Path, summary: Summary) -> Iterator[Section]:
    series: dict[str, list[Summary]] = {}
    for each in summary["targets"]:
        if each["time"] is not None:
            series.setdefault(each["statistic"], []).append(each)
    charts = [_over_time(name, targets) for name, targets in series.items()][:_MOST_CHARTS]
    figures = [each for each in summary["targets"] if each["time"] is None]
    yield Section("The model over the data", [*charts, *([_figures(figures)] if figures else [])])
    yield Section("The setting", [_settings(summary)])
    yield Section("The figures", [_table(words.tables(summary)[0])])
