"""How bookings build up on each resource, from replays; and how revenue goes from one departure to the next."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.codec.decoding import Who
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.watching import Course, Replay
from dtsim.libraries.rm.report.book import Book
from dtsim.report.answers.figures import share
from dtsim.report.answers.page import Block, Choice, Note
from dtsim.report.charts import COLOURS, Chart
from dtsim.report.estimates import drawable
from dtsim.report.series import time_axis, time_label
from dtsim.support.diagnostics import ModelError
from dtsim.support.text import counted, listed

_MOST_RESOURCES, _DEPARTURES, _POINTS, _LINES_A_CHART = 20, 20, 100, 4
_DASHES = ("-", (0, (5, 1.5)), (0, (5, 1.5, 1, 1.5)), (0, (1.5, 1)))
_GREY = "#9aa5b1"
# So that a curve ends with the bookings that are held as the gate opens, and not with those that are left after it.
_JUST_BEFORE = 1 - 1e-9


class _Line(NamedTuple):
    name: str
    values: Reals
    style: dict[str, Any]


def _panels(book: Book, found: dict[ScenarioResults, Reals]) -> list[list[_Line]]:
    """A few to a chart, the best first, each chart with the first scenario. Those that coincide share a line."""
    alike: dict[bytes, list[ScenarioResults]] = {}
    for scenario, values in found.items():
        alike.setdefault(values.tobytes(), []).append(scenario)
    lines, baseline = list[_Line](), []
    for same in alike.values():
        name, place = listed((each.name for each in same), most=3), len(lines) % _LINES_A_CHART
        if book.scenarios[0] in same and len(book.scenarios) > 1:
            baseline.append(_Line(name, found[same[0]], {"color": _GREY, "linewidth": 2.5, "zorder": 1.9}))
        else:
            lines.append(_Line(name, found[same[0]], {"color": COLOURS[place], "linestyle": _DASHES[place]}))
    return [lines[n : n + _LINES_A_CHART] + baseline for n in range(0, len(lines) or 1, _LINES_A_CHART)]


def _title(book: Book, subject: str, place: int, count: int) -> str:
    return subject + f": the {book.noun}s that earn {'less' if place else 'most'}" * (count > 1)


def _mean(courses: list[Course], attribute: str, times: Reals) -> Reals:
    """`times` has a row for each departure."""
    found = [x.values[attribute][np.maximum(0, np.searchsorted(x.times, times, "right") - 1)] for x in courses]
    mean: Reals = np.mean(found, axis=(0, 1))
    return mean


def _charts(
    book: Book, name: str, courses: dict[ScenarioResults, list[Course]], starts: Reals, end: float
) -> list[Block]:
    times = np.linspace(0, end, _POINTS + 1)
    # Each departure's own clock starts just after the one before has been cleared.
    moments = np.nextafter(starts, math.inf)[:, None] + times
    held = {scenario: _mean(own, "sold", moments) for scenario, own in courses.items()}
    capacities = {x.tobytes(): x for own in courses.values() for x in [_mean(own, "capacity", moments)]}.values()
    top = max(each.max() for each in (*held.values(), *capacities))
    calendar, panels = book.study.stored.plan.calendar, _panels(book, held)

    def chart(place: int, lines: list[_Line]) -> Chart:
        def draw(axes: Axes) -> list[Any]:
            artists = [axes.plot(times, line.values, **line.style)[0] for line in lines]
            full = [axes.step(times, each, where="post", color=COLOURS[-1], linewidth=0.9)[0] for each in capacities]
            axes.set(xlim=(0, end), ylim=(0, 1.05 * top or 1))
            time_axis(axes, calendar)
            return [*artists, full[0]]

        names = [each.name for each in lines] if len(book.study.run.scenarios) > 1 else ["bookings"]
        title = _title(book, name, place, len(panels))
        return Chart(title, time_label(calendar), "units held", draw, [*names, "capacity"])

    return [chart(place, lines) for place, lines in enumerate(panels)]


def _last_change(course: Course) -> float:
    return float(course.times[1:][np.diff(course.values["sold"]) != 0].max(initial=0))


def _replays(book: Book, followed: list[Who], count: int) -> dict[ScenarioResults, tuple[list[Replay], dict[str, Who]]]:
    """With the resources by their labels, since the scenarios need not have the same ones."""
    found, labels = {}, {each.label for each in followed}
    for scenario in book.ranked:
        own = {who.label: who for who in book.census(scenario)["resource"] if who.label in labels}
        if book.watcher and own:
            found[scenario] = book.watcher.replays(scenario, own.values(), count), own
    return found


def bookings(book: Book) -> list[Block]:
    best = book.ranked[0]
    if not (resources := (census := book.census(best))["resource"]):
        return [Note(f"These are not shown, because {book.obstacle or 'no resource is there at the start'}.")]
    loads = {who: book.figure(best, book.member(who), "load")[0] for who in resources}
    fullest = sorted(resources, key=lambda who: -np.nan_to_num(loads[who]))[:_MOST_RESOURCES]
    length, departures = next(((x["length"], x["departures"]) for x in census["series"].values()), (math.inf, 1))
    try:
        found = _replays(book, fullest, math.ceil(_DEPARTURES / departures))
    except ModelError as error:
        return [Note(f"These are not shown, because {error.diagnostics[0].message}.")]
    # The same replications for all, so that they have the same customers.
    count, options = min(len(replays) for replays, _ in found.values()), []
    ends = [each.end for replays, _ in found.values() for each in replays if not each.is_whole or departures > 1]
    seen_until = min(ends, default=math.inf)
    departures = max(1, min(departures, int(seen_until / length / _JUST_BEFORE))) if departures > 1 else 1
    starts = np.arange(departures, dtype=np.float64) * (length if departures > 1 else 0)
    for who in fullest:
        courses = {
            scenario: [each.courses[own[who.label]] for each in replays[:count]]
            for scenario, (replays, own) in found.items()
            if who.label in own
        }
        end = min(resources[who]["expiry"], length) * _JUST_BEFORE
        if math.isinf(end) or (book.scenarios[0].settings["maxTime"] < end):
            end = max(_last_change(course) for own in courses.values() for course in own)
        end, name = min(end, seen_until), book.name(who)
        charts = _charts(book, name, courses, starts, end) if end > 0 else [f"{name} has no bookings after time 0."]
        options.append((name + f" (load {share(loads[who])})" * (loads[who] >= 0), charts))
    notes = ["A curve is the units that are booked and not cancelled, up to the resource's departure."]
    paths = counted(count, "replication") + f" of {counted(departures, 'departure')}" * (departures > 1)
    notes.append(f"It is the mean of {paths}, replayed." if count * departures > 1 else "It is of one replication.")
    notes += ["The replay stops early, as the run is long."] * any(not x.is_whole for x in found[best][0])
    notes += [f"The fullest {len(fullest)} of {len(resources):,} resources are here."] * (len(fullest) < len(resources))
    return [*([Choice("Resource", options)] if len(options) > 1 else options[0][1]), Note(" ".join(notes))]


def by_departure(book: Book) -> list[Block]:
    tables = (book.study.run.tables.get(f"{group}.departures") for group in book.groups("series"))
    if not (table := next((each for each in tables if each and each.rows), None)):
        return []
    try:
        columns = table.read()
    except ModelError as error:
        return [Note(f"This is not shown, because {error.diagnostics[0].message}.")]
    numbers, places = np.unique(columns["departure"], return_inverse=True)
    means = {}
    for scenario in book.ranked:
        is_own = columns["scenario"] == scenario.name
        totals, counts = (np.bincount(places[is_own], x, len(numbers)) for x in (columns["revenue"][is_own], None))
        means[scenario] = drawable(totals / np.where(counts, counts, math.nan))
    known = np.concatenate([each[~np.isnan(each)] for each in means.values()])
    if len(numbers) < 2 or not len(known):
        return []
    bound, panels = [each / len(numbers) for each in [book.findings.bound] if each], _panels(book, means)

    def chart(place: int, lines: list[_Line]) -> Chart:
        def draw(axes: Axes) -> list[Any]:
            artists = [axes.plot(numbers, line.values, **line.style)[0] for line in lines]
            # All the charts have one scale.
            axes.update_datalim([(numbers[0], known.min()), (numbers[0], known.max())])
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
            return [*artists, *(axes.axhline(each, color=COLOURS[-1], linewidth=0.9) for each in bound)]

        legend = [*(each.name for each in lines), *["bound"] * len(bound)] * (len(book.scenarios) > 1)
        return Chart(_title(book, "Mean revenue", place, len(panels)), "departure", "revenue", draw, legend)

    return [chart(place, lines) for place, lines in enumerate(panels)]
