"""Reads dates, times of day or plain numbers as moments on one clock."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from dtsim.experiment.analysis.intervals import Reals
from dtsim.fitting import reading
from dtsim.fitting.reading import Column
from dtsim.fitting.request import Request
from dtsim.support.diagnostics import Report, failure
from dtsim.tables.columns import Columns
from dtsim.tables.dates import Calendar
from dtsim.tables.table import Table
from dtsim.tables.units import DAY

HOUR, WEEK = DAY / 24, 7 * DAY
MONDAY = datetime(2001, 1, 1)
_GAPS = re.compile(r"inter\W?arrival|\bgaps?\b|between", re.I)
_SERIALS = 36_526, 51_136  # the years 2000 to 2039
_ISO = re.compile(r"2\d{3}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?|")


@dataclass(frozen=True)
class Times:
    """`moments` are in order. With a `calendar` they are seconds from a midnight, which `has_dates` is a Monday's.

    With none, nobody has said what their unit is, and they are as written.
    """

    column: Column
    moments: Reals
    calendar: Calendar | None
    has_dates: bool = False
    remark: str = ""

    @property
    def unit(self) -> float:
        """The model's unit of time, on the clock of the moments."""
        return float(self.calendar.seconds) if self.calendar else 1.0

    @property
    def resolution(self) -> float:
        """To what they were recorded, if that is coarse enough to limit the step."""
        coarse = (DAY, HOUR, HOUR / 2, HOUR / 4, 60.0) if self.calendar else (1.0,)
        return next((each for each in coarse if not (self.moments % each).any()), 0.0)


def read(table: Table, request: Request, report: Report) -> Times:
    dated = [index for index in range(len(table.headers)) if reading.sort_of(table, index) == "date"]
    # A column with no time in its dates may have one with the times of day beside it.
    days = [
        index for index in dated if not any(re.search(r"[1-9]\d?:|:\d?[1-9]", x) for x in table.columns[index][:200])
    ]
    likeliest: reading.Sort = "length" if len(days) == len(dated) == 1 else "date"
    index = reading.meant(table, request, (likeliest,), ("date",), ("length",), ("number",))
    calendar, sort = request.calendar, reading.sort_of(table, index)
    values = _seconds(table, index, calendar, report)
    is_joined = sort == "length" and len(days) == 1
    if is_joined:
        values += _seconds(table, days[0], calendar, report)
    column = reading.filled(table, index, values, report)
    reading.check_units(column, request, report)
    if index in table.dates and index in table.lengths:
        raise failure(column.at(), f"'{column.name}' mixes dates with times of day", "give each row its date")
    if is_joined or index in table.dates:
        remark = f"The dates are those of '{table.headers[days[0]]}'." if is_joined else ""
        return Times(column, np.sort(column.values), calendar, True, remark)
    if request.start is not None:
        raise failure(column.at(), f"--start needs dates, and '{column.name}' has none")
    if index in table.lengths:
        return _without_dates(column, calendar, report)
    _doubt_numbers(column, report)
    if not request.time_unit and not column.time_unit:
        return Times(column, np.sort(column.values), None)
    calendar = calendar if request.time_unit else replace(calendar, unit=column.time_unit or "", is_unit_given=True)
    # To the microsecond, so that 0.3 hours is not a hair short of 18 minutes.
    return Times(column, np.sort(np.round(column.values * float(calendar.seconds), 6)), calendar)


def _doubt_numbers(column: Column, report: Report) -> None:
    values = column.values
    # A log may be in any order, but it is seldom both shuffled and piled up at its start.
    is_piled = np.mean(np.diff(values) < 0) > 1 / 3 and 0 <= values.min() <= np.median(values) < values.max() / 4
    if is_piled or _GAPS.search(column.name):
        message = f"'{column.name}' seems to hold the gaps between arrivals, but is read as their times"
        report.warn(column.at(), message, "to fit a sampler of the gaps, leave out --arrivals")
    elif _SERIALS[0] < values.min() and values.max() < _SERIALS[1] and not column.time_unit:
        message = f"'{column.name}' seems to hold a spreadsheet's numbers for dates, but is read as plain numbers"
        report.warn(column.at(), message, "format the column as dates and times, and save it again")


def doubt_rows(times: Times, report: Report) -> None:
    """Rows that come like clockwork, each with a whole number beside it, are most likely counts."""
    table, gaps = times.column.table, np.diff(times.moments)
    if gaps.min() > 0 and np.mean(np.isclose(gaps, gaps.min())) > 2 / 3:
        for index, cells in enumerate(table.columns):
            if index != times.column.index and all(map(str.isdigit, cells)) and not reading.labels_rows(table, index):
                message = f"each row is read as one arrival, but '{table.headers[index]}' seems to count them"
                hint = "the mean count of each step is its rate, and can go into a schedule as it is"
                report.warn(table.at(None, index), message, hint)
                return


def _seconds(table: Table, index: int, calendar: Calendar, report: Report) -> Reals:
    written = table.columns[index]
    if any(written) and all(map(_ISO.fullmatch, written)):
        # The quick way. If a date does not exist, the usual way says which.
        with suppress(ValueError):
            found: Reals = (np.array(written, "datetime64[us]") - np.datetime64(MONDAY)) / np.timedelta64(1, "s")
            table.dates.add(index)
            return found
    columns = Columns(table, report, Calendar("second", MONDAY, calendar.order))
    columns.numeric.add(index)
    zoned = [each for each in columns.dates() if each.tzinfo]
    offsets = {each.utcoffset() or timedelta() for each in zoned}
    # People keep to the clock through summer time, so it is read as written unless the zones differ by more.
    if offsets and max(offsets) - min(offsets) > timedelta(hours=1):
        columns.calendar = replace(columns.calendar, start=MONDAY.replace(tzinfo=zoned[0].tzinfo))
        report.note(table.at(None, index), f"the times are in several zones, and are all read in {zoned[0].tzinfo}")
    return reading.numbers(columns, index, report)


def _without_dates(column: Column, calendar: Calendar, report: Report) -> Times:
    """In a log that is in order, a new day shows as a long step back."""
    values, steps = column.values, np.diff(column.values)
    if values.max() > DAY:
        return Times(column, np.sort(values), calendar)
    is_new_day = steps < -np.ptp(values) / 4
    if np.mean(steps < 0) < 0.2 and is_new_day.any():
        days = np.append(0, np.cumsum(is_new_day))
        remark = "There are no dates, so a new day is taken to begin wherever the times start again."
        return Times(column, np.sort(values + DAY * days), calendar, remark=remark)
    message = f"'{column.name}' has times of day but no dates, so all are taken to be of one day"
    report.warn(column.at(), message, "if they are of several days, the rates are too high: add a column of dates")
    return Times(column, np.sort(values), calendar)
