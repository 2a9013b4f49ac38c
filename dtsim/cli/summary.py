"""The results of a run, as tables for a terminal."""

import sys
from collections.abc import Container

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dtsim.experiment.results import Run, ScenarioResults
from dtsim.experiment.wording import against_baseline, heading, number, plus_minus, remarks_on, verdict
from dtsim.text import printable

_ROOM, _MOST_ROWS = 50, 150
_NOT_A_TERMINAL_WIDTH = 1000


def _table(*headers: str, names: int) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        is_name = position < names
        table.add_column(header, justify="left" if is_name else "right", overflow="fold", no_wrap=not is_name)
    return table


def _add(table: Table, *cells: str, style: str = "") -> None:
    # As Text, a name in square brackets is not taken for markup.
    table.add_row(*(Text(printable(cell)) for cell in cells), style=style)


def _one_scenario(scenario: ScenarioResults, names: list[str], level: str) -> Table:
    spread = any(each.n > 1 for each in scenario.estimates.values())
    table = _table("statistic", *(("mean", level, "min", "max", "n") if spread else ("value",)), names=1)
    for name in names:
        n, mean, _, half_width, *ends = scenario.estimates[name]
        more = (plus_minus(half_width), *(number(end, half_width) if n > 1 else "" for end in ends), f"{n:,}")
        _add(table, name, number(mean, half_width), *(more if spread else ()))
    return table


def _several_scenarios(run: Run, names: list[str], level: str) -> Table:
    table = _table("statistic", "scenario", "mean", level, "difference", level, "change", "", names=2)
    comparisons = {(each.scenario, each.statistic): each for each in run.comparisons}
    for name in names:
        having = [scenario for scenario in run.scenarios[:_MOST_ROWS] if name in scenario.estimates]
        for scenario in having:
            found = scenario.estimates[name]
            cells = number(found.mean, found.half_width), plus_minus(found.half_width)
            against = against_baseline(comparisons.get((scenario.name, name)))
            _add(table, name if scenario is having[0] else "", scenario.name, *cells, *against)
    return table


def _most_wanted(run: Run, automatic: Container[str]) -> list[str]:
    """What the user asked for; then, as far as there is room, the groups' statistics and named instances'."""
    statistics, room = run.statistics, _ROOM // len(run.scenarios)
    asked = [*(run.objective[1:] if run.objective else ()), *run.targets.values(), *run.outputs]
    first = [name for name in dict.fromkeys(asked) if name in statistics]
    rest = [name for name in statistics if name not in first and (len(statistics) <= room or "[" not in name)]
    if len(first) + len(rest) > room:
        rest.sort(key=lambda name: name.partition(".")[0] in automatic)
    return (first + rest[: max(0 if first else 1, room - len(first))])[: max(1, _MOST_ROWS // len(run.scenarios))]


def _console() -> Console:
    width = None if sys.stdout.isatty() else _NOT_A_TERMINAL_WIDTH
    return Console(width=width, markup=False, highlight=False, emoji=False)


def show_against_bound(run: Run, statistic: str, bound: float) -> None:
    console, level = _console(), f"{100 * run.confidence:g}%"
    table = _table("method", statistic, level, "of bound", "difference", level, "change", "", names=1)
    comparisons = {each.scenario: each for each in run.comparisons if each.statistic == statistic}
    for scenario in run.scenarios:
        found = scenario.estimates[statistic]
        cells = (
            number(found.mean, found.half_width),
            plus_minus(found.half_width),
            f"{found.mean / bound:.1%}" if bound else "",
        )
        _add(table, scenario.name, *cells, *against_baseline(comparisons.get(scenario.name)))
    console.print(heading(run), "", sep="\n")
    console.print(table)
    lines = [
        "",
        f"The bound is {bound:,.2f}. Differences are paired with '{run.scenarios[0].name}'.",
        verdict(run) or "",
    ]
    for line in [*lines, f"Results are in {run.folder}"]:
        console.print(printable(line), soft_wrap=True)


def show(run: Run, automatic: Container[str]) -> None:
    """`automatic` are the groups that declare no statistics, whose results are the first to be left out."""
    console = _console()
    names = _most_wanted(run, automatic)
    level = f"{100 * run.confidence:g}%"
    console.print(heading(run), "", sep="\n")
    if names:
        one = len(run.scenarios) == 1
        console.print(_one_scenario(run.scenarios[0], names, level) if one else _several_scenarios(run, names, level))
        console.print()
    is_cut = len(names) < len(run.statistics) or len(run.scenarios) > _MOST_ROWS
    for remark in remarks_on(run) + ["summary.csv has the rest."] * is_cut:
        console.print(printable(remark), soft_wrap=True)
    if best := verdict(run):
        console.print(printable(best), style="bold", soft_wrap=True)
    console.print(printable(f"Results are in {run.folder}"), soft_wrap=True)
