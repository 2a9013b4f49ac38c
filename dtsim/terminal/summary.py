"""The results of a run, as tables for a terminal."""

import math
import sys
from collections.abc import Container

from rich.console import Console

from dtsim.deciding import words
from dtsim.deciding.answer import Finished
from dtsim.deciding.folder import ENVIRONMENT
from dtsim.experiment.request import Request
from dtsim.experiment.results.run import Run, ScenarioResults
from dtsim.experiment.results.wording import against_baseline, heading, number, plus_minus, remarks_on, verdict
from dtsim.experiment.store.tablefiles import file_names
from dtsim.support.text import counted, printable
from dtsim.terminal.layout import Table, lines

_ROOM, _MOST_ROWS = 50, 150


def _one_scenario(scenario: ScenarioResults, names: list[str], level: str) -> Table:
    spread, rows = any(each.n > 1 for each in scenario.estimates.values()), []
    for name in names:
        n, mean, _, half_width, *ends = scenario.estimates[name]
        more = (plus_minus(half_width), *(number(end, half_width) if n > 1 else "" for end in ends), f"{n:,}")
        rows.append([name, number(mean, half_width), *(more if spread else ())])
    return Table(["statistic", *(("mean", level, "min", "max", "n") if spread else ("value",))], 1, rows)


def _several_scenarios(run: Run, names: list[str], level: str) -> Table:
    comparisons, rows = {(each.scenario, each.statistic): each for each in run.comparisons}, []
    for name in names:
        having = [scenario for scenario in run.scenarios[:_MOST_ROWS] if name in scenario.estimates]
        for scenario in having:
            found = scenario.estimates[name]
            cells = number(found.mean, found.half_width), plus_minus(found.half_width)
            against = against_baseline(comparisons.get((scenario.name, name)))
            rows.append([name if scenario is having[0] else "", scenario.name, *cells, *against])
    return Table(["statistic", "scenario", "mean", level, "difference", level, "change", ""], 2, rows)


def _most_wanted(run: Run, automatic: Container[str], vacant: Container[str]) -> list[str]:
    """What the user asked for; then, as far as there is room, the groups' statistics and named instances'."""
    asked = [*(run.objective[1:] if run.objective else ()), *run.targets.values(), *run.outputs]
    statistics = [name for name in run.statistics if name not in vacant or name in asked]
    room = _ROOM // len(run.scenarios)
    first = [name for name in dict.fromkeys(asked) if name in statistics]
    rest = [name for name in statistics if name not in first and (len(statistics) <= room or "[" not in name)]
    if len(first) + len(rest) > room:
        rest.sort(key=lambda name: name.partition(".")[0] in automatic)
    return (first + rest[: max(0 if first else 1, room - len(first))])[: max(1, _MOST_ROWS // len(run.scenarios))]


def _console() -> Console:
    """It leaves long lines to the terminal, which loses nothing."""
    return Console(markup=False, highlight=False, emoji=False, soft_wrap=True)


def _print_table(console: Console, table: Table) -> None:
    width = console.width if sys.stdout.isatty() else math.inf
    first, *rest = lines(table, width, "-" if console.options.ascii_only else "─")
    console.print(first, style="bold" if table.headers[table.names - 1] in first.split() else "")
    console.print(*rest, "", sep="\n")


def show_answer(finished: Finished, request: Request) -> None:
    console, (first, *rest, effort) = _console(), finished.summary["answer"]
    is_list = finished.summary["study"] == "sensitivity"
    console.print(printable(first), style="bold")
    for line in rest:
        console.print(printable(line if is_list else f"  {line}"), style="bold" * is_list)
    console.print()
    for table in words.tables(finished.summary):
        # The words have all of a few figures, and the report has all of many.
        if finished.summary["study"] != "calibrate" or 3 < len(table.rows) <= _ROOM // 2:
            _print_table(console, Table(table.headers, table.names, table.rows))
    console.print(effort)
    console.print(printable(f"Results are in {finished.run.folder}"))
    if finished.environment and finished.run.folder:
        again = Request(request.world, finished.run.folder / ENVIRONMENT, request.folders, plugins=request.plugins)
        console.print(printable(f"To run the answer: {again.command()}"))


def show_against_bound(run: Run, statistic: str, bound: float | None) -> None:
    console, level, rows = _console(), f"{100 * run.confidence:g}%", []
    comparisons = {each.scenario: each for each in run.comparisons if each.statistic == statistic}
    for scenario in run.scenarios:
        found = scenario.estimates[statistic]
        cells = (
            number(found.mean, found.half_width),
            plus_minus(found.half_width),
            f"{found.mean / bound:.1%}" if bound else "",
        )
        rows.append([scenario.name, *cells, *against_baseline(comparisons.get(scenario.name))])
    console.print(heading(run), "", sep="\n")
    headers = ["method", statistic, level, "" if bound is None else "of bound", "difference", level, "change", ""]
    _print_table(console, Table(headers, 1, rows))
    remark = "" if bound is None else f"The bound is {bound:,.2f}. "
    remark += f"Differences are paired with '{run.scenarios[0].name}'."
    for line in (remark, verdict(run) or "", f"Results are in {run.folder}"):
        console.print(printable(line))


def show(run: Run, automatic: Container[str], vacant: Container[str]) -> None:
    """`automatic` are the groups that declare no statistics, whose results are the first to be left out.

    `vacant` are the statistics of groups with no instances, which are shown only if they were asked for.
    """
    console = _console()
    names = _most_wanted(run, automatic, vacant)
    level = f"{100 * run.confidence:g}%"
    console.print(heading(run), "", sep="\n")
    if names:
        one = len(run.scenarios) == 1
        table = _one_scenario(run.scenarios[0], names, level) if one else _several_scenarios(run, names, level)
        _print_table(console, table)
    is_cut = any(name not in names and name not in vacant for name in run.statistics) or len(run.scenarios) > _MOST_ROWS
    tables = [f"{file} has {counted(run.tables[name].rows, 'row')}." for name, file in file_names(run.tables).items()]
    for remark in remarks_on(run) + ["summary.csv has the rest."] * is_cut + tables:
        console.print(printable(remark))
    if best := verdict(run):
        console.print(printable(best), style="bold")
    console.print(printable(f"Results are in {run.folder}"))
