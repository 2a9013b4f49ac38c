"""Reads the figures that a calibration is to match."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from dtsim.check.declarations import study as checking
from dtsim.deciding import question
from dtsim.deciding.inquiry import Inquiry
from dtsim.deciding.question import Quantity, quantity
from dtsim.experiment.planning.sources import Sources
from dtsim.experiment.request import written
from dtsim.model import sampling, typed
from dtsim.model.basic import REAL
from dtsim.model.study import Relation
from dtsim.model.symbols import Form, World
from dtsim.support.diagnostics import ModelError, Report, Span, Where, failure
from dtsim.support.files import Files
from dtsim.support.nodes import walk
from dtsim.support.text import counted, listed
from dtsim.tables.cells import is_number
from dtsim.tables.columns import Columns
from dtsim.tables.layout import Expected
from dtsim.tables.spelling import only_match
from dtsim.tables.table import Table

_COLUMNS = ("statistic", "value", "time", "error")


class Target(NamedTuple):
    quantity: Quantity
    value: float
    error: float  # NaN if none is given
    time: float | None
    where: Where


def read(inquiry: Inquiry) -> list[Target]:
    report, found = Report(), list[Target]()
    for each in inquiry.study.matches:
        found += [_figure(inquiry, each)] if isinstance(each, Relation) else _from_table(inquiry, *each, report)
    for target in found:
        if not target.quantity.column:
            report.error(target.where, f"'{target.quantity.name}' is fixed by parameters, so there is nothing to match")
        elif not math.isfinite(target.value):
            report.error(target.where, "a figure to match must be finite")
    if at_start := [each for each in found if each.time == 0]:
        report.note(at_start[0].where, "a series has no value at time 0, so the figures for that time are left out")
    found = [each for each in found if each.time != 0]
    _check_series(inquiry, [each for each in found if each.time is not None], report)
    report.raise_errors()
    if not found:
        raise failure(None, "there is nothing to match", "add --match NAME=VALUE, or --match FILE")
    inquiry.warnings += report.diagnostics
    return found


def _figure(inquiry: Inquiry, relation: Relation) -> Target:
    numbers = [relation.right, *filter(None, [relation.error])]
    if relation.sign != "==" or any(quantity(each).column for each in numbers):
        raise failure(relation.span, "a figure to match is a result and a number", "write NAME=VALUE")
    value, error, *_ = *inquiry.fixed(numbers, {}), math.nan
    if relation.error and not 0 < error < math.inf:
        raise failure(relation.error.span, "an error must be above 0")
    return Target(quantity(relation.left), value, error, None, relation.span)


def _from_table(inquiry: Inquiry, path: Path, where: Span | None, report: Report) -> Iterator[Target]:
    """A row for each figure or, with no column `statistic`, a row for each time and a column for each series."""
    results, files = _results(inquiry.plan.world), Files()
    for each, content in inquiry.asked.tables.items():
        files.provide(each, content)
    table = Sources(files).named(path, "targets", Expected([*_COLUMNS, *results]), where, report)
    names, values, times, errors = (table.find(each, _COLUMNS) for each in _COLUMNS)
    is_long = names is not None and values is not None
    others = [column for column, header in enumerate(table.headers) if header and column not in table.used]
    if not is_long and (names is not None or values is not None or times is None or not others):
        hint = "or 'time', and a column named for each series"
        raise failure(table.at(None, 0), "a table to match needs the columns 'statistic' and 'value'", hint)
    figures = (
        [values] if is_long and values is not None else [x for x in others if any(map(is_number, table.columns[x]))]
    )
    for column in (each for each in others if each not in figures):
        hint = f"there are {listed(_COLUMNS)}" if is_long else "it has no numbers"
        report.warn(table.at(None, column), f"the column '{table.headers[column]}' is not read", hint)
    reader = Columns(table, report, inquiry.plan.calendar)
    reader.numeric.update(each for each in (*figures, times, errors) if each is not None)
    if reader.dates() and not inquiry.plan.calendar.start:
        raise failure(table.at(None, times or 0), "this table has dates, but time 0 has none", "give --start DATE")
    time, error = (reader.read(each, REAL) if each is not None else [None] * len(table) for each in (times, errors))
    known: dict[str, Quantity | None] = {}
    for column in figures:
        cells = reader.read(column, REAL)
        if None in cells and not report.failed:
            message = (
                f"'{table.headers[column]}' is blank in {counted(cells.count(None), 'row')}, left out of the match"
            )
            (report.warn if is_long else report.note)(table.at(cells.index(None), column), message)
        for row, value in enumerate(cells):
            name_at = (row, names) if names is not None else (None, column)
            name = str(table.columns[names][row]) if names is not None else table.headers[column]
            if value is None:
                continue
            if name not in known:
                known[name] = _quantity(inquiry, name, table, name_at, report)
            if (own := error[row]) is not None and errors is not None and not 0 < own < math.inf:
                reader.error(row, errors, "an error must be above 0", "leave it empty if it is not known")
            if subject := known[name]:
                place = table.at(row, times if times is not None and time[row] is not None else column)
                yield Target(subject, value, error[row] or math.nan, time[row], place)


def _results(world: World) -> list[str]:
    return [*world.outputs, *(f"{group.name}.{name}" for group in world.groups.values() for name in group.statistics)]


def _quantity(inquiry: Inquiry, name: str, table: Table, at: tuple[int | None, int], report: Report) -> Quantity | None:
    results = _results(inquiry.plan.world)
    name = name if name in results else only_match(name, results) or name
    try:
        return quantity(question.checked(inquiry.plan, "'statistic'", name, checking.quantity))
    except ModelError as error:
        whole = [each for each in results if each.casefold().endswith(f".{name.casefold()}")]
        hint = f"write {listed(whole, 'or', most=4)}" if whole else None
        report.extend(replace(each, location=table.at(*at), hint=hint or each.hint) for each in error.diagnostics)
        return None


def _check_series(inquiry: Inquiry, targets: list[Target], report: Report) -> None:
    world, settings = inquiry.plan.world, inquiry.plan.scenarios[0].settings
    step, end, have_series = settings["sampleEvery"], settings["maxTime"], sampling.with_series(world)
    times = sorted({each.time or 0.0 for each in targets})
    gap = min((later - time for time, later in zip([0.0, *times], times, strict=False)), default=0)
    for target in targets:
        time, column = target.time or 0.0, target.quantity.column
        if step == math.inf:
            message, hint = "the run has no series to match", f"add to the environment: sampleEvery = {gap:.10g}"
        elif not 0 < time <= end:
            message, hint = f"the time {written(time)} is outside the run", f"it lasts from 0 to {written(end)}"
        elif time != end and abs(time / step - round(time / step)) > 1e-9 * time / step:
            message = f"no interval of the run's series ends at time {written(time)}"
            hint = f"they end every {written(step)}: change 'sampleEvery' to suit the data"
        elif column in world.outputs and world.outputs[column] not in have_series:
            message, hint = f"'{column}' has no series", "an output has one if it is made of statistics or queries"
        else:
            continue
        report.error(target.where, message, hint)
        return
    if len(times) > 1 and gap > 1.5 * step and (total := next((x for x in targets if _adds_up(x.quantity)), None)):
        message = (
            f"the times are {gap:.10g} apart, but '{total.quantity.name}' is the total of only the last {step:.10g}"
        )
        report.warn(
            total.where, message, f"if each figure covers all the time since the last: sampleEvery = {gap:.10g}"
        )


def _adds_up(subject: Quantity) -> bool:
    node = subject.node.output.value if isinstance(subject.node, typed.Output) else subject.node
    return any(isinstance(each, typed.Result) and each.statistic.form in (Form.COUNT, Form.SUM) for each in walk(node))
