"""Reads whole columns as the language's types."""

import itertools
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any

from dtsim.check.symbols import BOOLEAN, INTEGER, REAL, TEXT, ListOf, Type
from dtsim.diagnostics import Report
from dtsim.tables import cells
from dtsim.tables.cells import Unreadable
from dtsim.tables.table import Exact, Table

MOST_ERRORS_A_COLUMN = 10
Parser = Callable[[str], Any]
_NOT_AN_INTEGER = re.compile(r"[^0-9\n-]")
_NOT_A_REAL = {".": re.compile(r"[^0-9\n.-]"), ",": re.compile(r"[^0-9\n,-]")}
_MOST_DIGITS = {INTEGER: 18, REAL: 300}


def parser(type_: Type, mark: str | None, reference: Callable[[Type], Parser] | None = None) -> Parser:
    """Reads one cell. `reference` gives the parser of instances' names."""
    if isinstance(type_, ListOf):
        item = parser(type_.item, mark, reference)
        return lambda cell: [item(type(cell)(part.strip())) for part in cell.split("|")] if cell else []
    if type_ in (INTEGER, REAL):
        return partial(cells.integer if type_ is INTEGER else cells.real, mark=mark)
    if type_ in (BOOLEAN, TEXT):
        return cells.boolean if type_ is BOOLEAN else str
    assert reference
    return reference(type_)


class Columns:
    """`numeric` are the columns that will be read as numbers, which together show the decimal mark."""

    def __init__(self, table: Table, numeric: list[int], report: Report) -> None:
        self.table = table
        self._numeric = numeric
        self._report = report

    @cached_property
    def _mark(self) -> str | None:
        written = itertools.chain.from_iterable(self.table.columns[number] for number in self._numeric)
        return cells.decimal_mark(written, self.table.separator)

    def read(
        self,
        column: int,
        type_: Type,
        reference: Callable[[Type], Parser] | None = None,
        only: list[bool] | None = None,
    ) -> list[Any]:
        """None stands for an empty cell, one that has been reported, or one that `only` leaves out."""
        written = self.table.columns[column]
        if only:
            written = [cell if wanted else "" for cell, wanted in zip(written, only, strict=True)]
        if (plain := self._plain_numbers(written, type_)) is not None:
            if type_ is REAL and self._mark == ",":
                self._note_ambiguity(column, written)
            return plain
        if is_numeric(type_) and self._mark in (".", ","):
            self._note_ambiguity(column, written)
        parse, values, errors = parser(type_, self._mark, reference), [], 0
        if type_ is TEXT:
            return [str(cell) or None for cell in written]
        if type_ is BOOLEAN:
            parse = cache(parse)
        for row, cell in enumerate(written):
            try:
                values.append(parse(cell) if cell else None)
            except Unreadable as fault:
                values.append(None)
                if (errors := errors + 1) <= MOST_ERRORS_A_COLUMN:
                    self.error(row, column, f"'{cell[:60]}' {fault.reason}", fault.hint)
                else:
                    return values + [None] * (len(written) - len(values))
        return values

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

    def _note_ambiguity(self, column: int, written: Sequence[str]) -> None:
        """Once for a column. A point as the decimal mark needs no remark."""
        doubtful = re.compile(rf"(?<![0-9.,])[0-9]{{1,3}}{',' if self._mark == '.' else '[.,]'}[0-9]{{3}}(?![0-9.,])")
        for row, cell in enumerate(written):
            for item in map(str.strip, cell.split("|")) if type(cell) is not Exact and doubtful.search(cell) else ():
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
