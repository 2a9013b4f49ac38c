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
from dtsim.model import sampling
from dtsim.model.basic import REAL
from dtsim.model.study import Relation
from dtsim.support.diagnostics import ModelError, Report, Span, Where, failure
from dtsim.support.files import Files
from dtsim.support.text import listed
from dtsim.tables.columns import Columns
from dtsim.tables.layout import Expected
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
    expected = Expected([*_COLUMNS, *inquiry.plan.world.outputs])
    table = Sources(Files()).named(path, "targets", expected, where, report)
    names, values, times, errors = (table.find(each, _COLUMNS) for each in _COLUMNS)
    is_long = names is not None and values is not None
    others = [column for column, header in enumerate(table.headers) if header and column not in table.used]
    if not is_long and (names is not None or values is not None or times is None or not others):
        hint = "or 'time', and a column named for each series"
        raise failure(table.at(None, 0), "a table to match needs the columns 'statistic' and 'value'", hint)
    if is_long and others:
        report.warn(
            table.at(None, others[0]),
            f"the column '{table.headers[others[0]]}' is not read",
            f"there are {listed(_COLUMNS)}",
        )
    reader = Columns(table, report, inquiry.plan.calendar)
    figures = [values] if is_long and values is not None else others
    reader.numeric.update(each for each in (*figures, times, errors) if each is not None)
    if reader.dates() and not inquiry.plan.calendar.start:
        raise failure(table.at(None, times or 0), "this table has dates, but time 0 has none", "give --start DATE")
    time, error = (reader.read(each, REAL) if each is not None else [None] * len(table) for each in (times, errors))
    known: dict[str, Quantity | None] = {}
    for column in figures:
        for row, value in enumerate(reader.read(column, REAL)):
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


def _quantity(inquiry: Inquiry, name: str, table: Table, at: tuple[int | None, int], report: Report) -> Quantity | None:
    try:
        return quantity(question.checked(inquiry.plan, "'statistic'", name, checking.quantity))
    except ModelError as error:
        report.extend(replace(each, location=table.at(*at)) for each in error.diagnostics)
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
