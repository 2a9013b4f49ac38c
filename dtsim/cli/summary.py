"""The results of a run, as tables for a terminal."""

import math
import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dtsim.experiment.request import written
from dtsim.experiment.results import Comparison, Run, ScenarioResults
from dtsim.text import counted, listed, printable

_ROOM, _MOST_ROWS = 50, 150
_NOT_A_TERMINAL_WIDTH = 1000


def number(value: float, half_width: float = math.nan, sign: str = "") -> str:
    """With as many digits as the interval leaves meaning: two of the half-width's."""
    if math.isnan(value):
        return "missing"
    if math.isinf(value):
        return written(value)
    if 1e-9 * abs(value) < half_width < math.inf:
        decimals = max(0, 1 - math.floor(math.log10(half_width)))
        if decimals <= 8 and abs(value) < 1e15:
            return f"{value:{sign},.{decimals}f}"
    return f"{value:{sign},.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:{sign},.6g}"


def _margin(half_width: float, unit: str = "") -> str:
    return "" if math.isnan(half_width) else f"± {number(half_width, half_width)}{unit}"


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
        more = (_margin(half_width), *(number(end, half_width) if n > 1 else "" for end in ends), f"{n:,}")
        _add(table, name, number(mean, half_width), *(more if spread else ()))
    return table


def _against_baseline(comparison: Comparison | None) -> list[str]:
    if comparison is None or math.isnan(comparison.difference[0]):
        return [""] * 4
    (difference, margin), (gain, _) = comparison.difference, comparison.relative
    relative = "" if math.isnan(gain) else f"{100 * gain:+,.1f}%"
    return [
        number(difference, margin, "+"),
        _margin(margin),
        relative,
        "*" if abs(difference) > margin else "",
    ]


def _several_scenarios(run: Run, names: list[str], level: str) -> Table:
    table = _table("statistic", "scenario", "mean", level, "difference", level, "change", "", names=2)
    comparisons = {(each.scenario, each.statistic): each for each in run.comparisons}
    for name in names:
        having = [scenario for scenario in run.scenarios[:_MOST_ROWS] if name in scenario.estimates]
        for scenario in having:
            found = scenario.estimates[name]
            cells = number(found.mean, found.half_width), _margin(found.half_width)
            against = _against_baseline(comparisons.get((scenario.name, name)))
            _add(table, name if scenario is having[0] else "", scenario.name, *cells, *against)
    return table


def _heading(run: Run) -> str:
    counts = sorted({len(scenario.replications) for scenario in run.scenarios})
    size = counted(counts[0], "replication") if len(counts) == 1 else f"{counts[0]:,} to {counts[-1]:,} replications"
    size = "one long run" if "steadyState" in run.targets else size
    if len(run.scenarios) > 1:
        size = f"{len(run.scenarios):,} scenarios, {size} each"
    events = counted(sum(scenario.events for scenario in run.scenarios), "event")
    return f"{size}: {events} in {run.seconds['simulate']:.2f} s ({run.engine} engine)"


def _verdict(run: Run) -> str | None:
    if not run.objective:
        return None
    sense, statistic = run.objective
    candidates, level = run.candidates(sense, statistic), f"{100 * run.confidence:g}% confidence"
    extreme = f"{'least' if sense == 'minimize' else 'greatest'} {statistic}"
    if not candidates:
        return None
    if len(candidates) == 1:
        return f"The {extreme}: {candidates[0]}" + f", with {level}." * (len(run.scenarios) > 1)
    return f"The {extreme} could be that of {listed(candidates, 'or')} ({level}). This run cannot tell them apart."


def _remarks(run: Run, shown: int) -> list[str]:
    remarks, several = [], len(run.scenarios) > 1
    if several:
        how = "from" if "steadyState" in run.targets else "paired with"
        remarks.append(f"Differences are {how} '{run.scenarios[0].name}'; * marks one whose interval leaves out 0.")
    if all(len(scenario.replications) == 1 for scenario in run.scenarios) and "steadyState" not in run.targets:
        remarks.append("One replication gives no interval: add --replications 30.")
    for scenario in run.scenarios[:_MOST_ROWS]:
        which = f"{scenario.name}: " if several else ""
        if scenario.failures:
            share = f"{len(scenario.failures):,} of {len(scenario.replications):,}"
            remarks.append(f"{which}{share} replications failed and are left out.")
        finished = len(scenario.replications) - len(scenario.failures)
        if several and (gaps := [name for name, each in scenario.estimates.items() if 0 < each.n < finished]):
            remarks.append(f"{which}{listed(gaps, most=3)} had no value in some replications.")
        for verdict in run.targets_of(scenario).values():
            window = (
                f", from time {verdict['warmUp']:,.10g} to {verdict['endTime']:,.10g}" if "warmUp" in verdict else ""
            )
            outcome = "was reached" if verdict["reached"] else "was not reached"
            remarks.append(
                f"{which}The target of {100 * verdict['target']:g}% for {verdict['statistic']} {outcome}{window}."
            )
    if shown < len(run.statistics) or len(run.scenarios) > _MOST_ROWS:
        remarks.append("summary.csv has the rest.")
    return remarks


def _most_wanted(run: Run) -> list[str]:
    """What the user asked for; then, as far as there is room, the groups' statistics and named instances'."""
    statistics, room = run.statistics, _ROOM // len(run.scenarios)
    asked = [*(run.objective[1:] if run.objective else ()), *run.targets.values(), *run.outputs]
    first = [name for name in dict.fromkeys(asked) if name in statistics]
    rest = [name for name in statistics if name not in first and (len(statistics) <= room or "[" not in name)]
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
            _margin(found.half_width),
            f"{found.mean / bound:.1%}" if bound else "",
        )
        _add(table, scenario.name, *cells, *_against_baseline(comparisons.get(scenario.name)))
    console.print(_heading(run), "", sep="\n")
    console.print(table)
    lines = [
        "",
        f"The bound is {bound:,.2f}. Differences are paired with '{run.scenarios[0].name}'.",
        _verdict(run) or "",
    ]
    for line in [*lines, f"Results are in {run.folder}"]:
        console.print(printable(line), soft_wrap=True)


def show(run: Run) -> None:
    console = _console()
    names = _most_wanted(run)
    level = f"{100 * run.confidence:g}%"
    console.print(_heading(run), "", sep="\n")
    if names:
        one = len(run.scenarios) == 1
        console.print(_one_scenario(run.scenarios[0], names, level) if one else _several_scenarios(run, names, level))
        console.print()
    for remark in _remarks(run, len(names)):
        console.print(printable(remark), soft_wrap=True)
    if verdict := _verdict(run):
        console.print(printable(verdict), style="bold", soft_wrap=True)
    console.print(printable(f"Results are in {run.folder}"), soft_wrap=True)
