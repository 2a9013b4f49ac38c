"""Reads whole columns as the language's types."""

import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, cached_property, partial
from typing import Any

from dtsim.model.basic import BOOLEAN, INTEGER, REAL, TEXT
from dtsim.model.symbols import ListOf, Type
from dtsim.support.diagnostics import Report
from dtsim.tables import cells, dates
from dtsim.tables.cells import NotANumber, Unreadable
from dtsim.tables.dates import Calendar
from dtsim.tables.table import Blob, Exact, Table, Uncalculated

MOST_ERRORS_A_COLUMN = 10
Parser = Callable[[str], Any]
_NOT_AN_INTEGER = re.compile(r"[^0-9\n-]")
_NOT_A_REAL = {".": re.compile(r"[^0-9\n.-]"), ",": re.compile(r"[^0-9\n,-]")}
_MINUTES_FIRST = re.compile(r"(?i)m+:s|min")
_MOST_DIGITS = {INTEGER: 18, REAL: 300}


def parser(type_: Type, mark: str | None, reference: Callable[[Type], Parser] | None = None) -> Parser:
    """Reads one cell. `reference` gives the parser of instances' names."""
    if isinstance(type_, ListOf):
        return _of_a_list(parser(type_.item, mark, reference))
    if type_ in (INTEGER, REAL):
        return partial(cells.integer if type_ is INTEGER else cells.real, mark=mark)
    if type_ in (BOOLEAN, TEXT):
        return cells.boolean if type_ is BOOLEAN else str
    assert reference
    return reference(type_)


def _of_a_list(item: Parser) -> Parser:
    return lambda cell: [item(type(cell)(part.strip())) for part in cell.split("|")] if cell else []


class Columns:
    """`numeric` are the columns that will be read as numbers, which together show the marks and the order of dates."""

    def __init__(self, table: Table, report: Report, calendar: Calendar) -> None:
        self.table, self.calendar = table, calendar
        self.numeric: set[int] = set()
        self._report = report
        self._date = cache(lambda cell: dates.date(cell, self._date_order, bool(calendar.order)))

    def _cells(self, columns: Iterable[int]) -> Iterable[str]:
        return itertools.chain.from_iterable(self.table.columns[number] for number in columns)

    @cached_property
    def _mark(self) -> str | None:
        """The other columns may hold anything, so they only settle what would else be refused."""
        mark = cells.decimal_mark(self._cells(self.numeric), self.table.separator)
        if mark is None or (mark == "plain" and any("," in cell for cell in self._cells(self.numeric))):
            wider = cells.decimal_mark(self._cells(range(len(self.table.columns))), self.table.separator)
            has_points = mark == "plain" and any(
                "." in x and not isinstance(x, Exact) for x in self._cells(self.numeric)
            )
            return mark if wider is None or (wider == "," and has_points) else wider
        return mark

    @cached_property
    def _date_order(self) -> dates.DateOrder | None:
        shown = dates.orders_shown(set(self._cells(range(len(self.table.columns)))))
        return self.calendar.order or (shown.pop() if len(shown) == 1 else None)

    def dates(self) -> list[datetime]:
        found = []
        for column in (self.table.columns[number] for number in self.numeric):
            if dates.MAY_BE_A_DATE.search("\n".join(column)):
                for item in dict.fromkeys(part.strip() for cell in dict.fromkeys(column) for part in cell.split("|")):
                    with suppress(Unreadable):
                        found.append(self._date(item))
        return list(filter(None, found))

    def _number(self, column: int, type_: Type, cell: str) -> int | float:
        try:
            return cells.integer(cell, self._mark) if type_ is INTEGER else cells.real(cell, self._mark)
        except NotANumber:
            if (seconds := dates.length_in_seconds(cell)) is not None:
                is_in_minutes = cell.count(":") == 1 and _MINUTES_FIRST.match(self.table.unit(column))
                time = float(seconds / (60 if is_in_minutes else 1) / self.calendar.seconds)
                self.table.lengths.add(column)
            elif moment := self._date(cell):
                time = self.calendar.time_of(moment)
                self.table.dates.add(column)
            else:
                raise
        if type_ is INTEGER and not time.is_integer():
            raise Unreadable(f"is {time:.6g} as a time, which is not a whole number", str(self.calendar))
        return int(time) if type_ is INTEGER else time

    def read(
        self,
        column: int,
        type_: Type,
        reference: Callable[[Type], Parser] | None = None,
        only: list[bool] | None = None,
    ) -> list[Any]:
        """None stands for a cell with no value, one that has been reported, or one that `only` leaves out."""
        written = self.table.columns[column]
        if only:
            written = [cell if wanted else "" for cell, wanted in zip(written, only, strict=True)]
        if (plain := self._plain_numbers(written, type_)) is not None:
            if type_ is REAL and self._mark == ",":
                self._note_ambiguity(column, enumerate(written))
            return plain
        if not self.is_calculated(column):
            return [None] * len(written)
        if type_ is TEXT:
            return [str(cell) or None for cell in written]
        if is_numeric(type_):
            if self._mark in (".", ","):
                self._note_ambiguity(column, enumerate(written))
            item = partial(self._number, column, type_.item if isinstance(type_, ListOf) else type_)
            return self._parsed(column, written, _of_a_list(item) if isinstance(type_, ListOf) else item)
        parse = parser(type_, None, reference)
        return self._parsed(column, written, cache(parse) if type_ is BOOLEAN else parse)

    def _parsed(self, column: int, written: Sequence[str], parse: Parser) -> list[Any]:
        values: list[Any] = []
        faults: list[Unreadable] = []
        for row, cell in enumerate(written):
            try:
                values.append(parse(cell) if cell else None)
            except Unreadable as fault:
                values.append(None)
                # `NA` may be a name, so it is no value only where it is nothing else.
                if cell == "#N/A":
                    message = f"{self.table.describe(row, column)}: #N/A is taken as no value, here and below"
                    if written.index(cell) == row:
                        self._report.warn(self.table.at(row, column), message, "a lookup that found nothing gives it")
                elif not cells.is_no_value(cell) and not any(
                    x.hint == fault.hint == dates.HOW_TO_SETTLE for x in faults
                ):
                    self.error(row, column, f"'{cell[:60]}' {fault.reason}", fault.hint)
                    faults.append(fault)
                if len(faults) >= MOST_ERRORS_A_COLUMN:
                    break
        return values + [None] * (len(written) - len(values))

    def is_calculated(self, column: int) -> bool:
        """If it is not, that is reported."""
        sorts = list(map(type, self.table.columns[column]))
        lacking = [sort for sort in (Uncalculated, Blob) if sort in sorts]
        for sort in lacking:
            self.error(sorts.index(sort), column, sort.REASON, sort.HINT)
        return not lacking

    def _plain_numbers(self, written: Sequence[str], type_: Type) -> list[Any] | None:
        """The quick way, for a column that has only digits, signs and the table's decimal mark."""
        if type_ not in _MOST_DIGITS or max(map(len, written), default=0) > _MOST_DIGITS[type_]:
            return None
        unusual = (
            _NOT_AN_INTEGER if type_ is INTEGER else _NOT_A_REAL.get("." if self._mark == "plain" else self._mark or "")
        )
        if unusual and not unusual.search("\n".join(written)):
            with suppress(ValueError):
                if type_ is INTEGER:
                    return [int(cell) if cell else None for cell in written]
                return [float(cell.replace(",", ".")) if cell else None for cell in written]
        return None

    def _note_ambiguity(self, column: int, written: Iterable[tuple[int, str]]) -> None:
        """Once for a column. A point as the decimal mark needs no remark."""
        doubtful = re.compile(rf"(?<![0-9.,])[0-9]{{1,3}}{',' if self._mark == '.' else '[.,]'}[0-9]{{3}}(?![0-9.,])")
        for row, cell in written:
            for item in (
                map(str.strip, cell.split("|")) if not isinstance(cell, Exact) and doubtful.search(cell) else ()
            ):
                if cells.is_ambiguous(item):
                    read = f"'{item}' is read as {cells.number(item, self._mark):f}"
                    cause = f"other numbers in this table have '{self._mark}' as their decimal mark"
                    self._report.note(
                        self.table.at(row, column), f"{self.table.describe(row, column)}: {read}, as {cause}"
                    )
                    return

    def error(self, row: int, column: int, message: str, hint: str | None = None) -> None:
        self._report.error(self.table.at(row, column), f"{self.table.describe(row, column)}: {message}", hint)


def is_numeric(type_: Type) -> bool:
    return (type_.item if isinstance(type_, ListOf) else type_) in (INTEGER, REAL)
