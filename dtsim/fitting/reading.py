"""Finds the table and the column that are meant, and reads the cells."""

import itertools
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.analysis.intervals import Reals
from dtsim.experiment.planning.sources import split_sheet
from dtsim.fitting.request import Misuse, Request
from dtsim.model.basic import REAL
from dtsim.support.diagnostics import Diagnostic, Location, ModelError, Report, did_you_mean, failure
from dtsim.support.files import Files
from dtsim.support.text import counted, decode, listed, normalised
from dtsim.tables import cells, dates
from dtsim.tables.columns import Columns
from dtsim.tables.layout import Expected, Grid, table_in
from dtsim.tables.reading import TableFile
from dtsim.tables.spelling import loose
from dtsim.tables.table import Table
from dtsim.tables.units import SECONDS

Sort = Literal["number", "length", "date", "text"]
_GLANCE, _LARGEST, _FEWEST = 200, 1e100, 5


@dataclass(frozen=True)
class Column:
    """The `values` of a table's column, and the `rows` that they came from."""

    table: Table
    index: int
    values: Reals
    rows: NDArray[np.intp]

    @property
    def name(self) -> str:
        return self.table.headers[self.index]

    @property
    def time_unit(self) -> str | None:
        """The one that its header names."""
        # Alone, `y` or `s` is only a name.
        unit = (self.table.unit(self.index) or self.name * (len(self.name) > 1)).casefold()
        return unit if unit in SECONDS and not unit.endswith("ly") else None

    def at(self, position: int | None = None) -> Location:
        """Of a value, or of the header."""
        return self.table.at(None if position is None else int(self.rows[position]), self.index)

    def cell(self, position: int) -> str:
        return self.table.columns[self.index][int(self.rows[position])]


def table_of(data: Any, request: Request, report: Report) -> Table:
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), request, report)
    if isinstance(data, bytes) or not isinstance(data, Iterable):
        raise Misuse("the data must be a file's path, a sequence of values, or a table of columns")
    is_table = isinstance(data, Mapping) or hasattr(data, "columns")
    name = request.column or getattr(data, "name", None) or "values"
    given: Any = data if is_table else {name: data}
    columns: list[Any] = []
    for header, values in given.items():
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise failure(None, f"the column '{header}' is not a list of values")
        # DataFrame.to_dict() gives each column as a dict from the index to the value.
        items = values.values() if isinstance(values, Mapping) else cells.plain(values)
        columns.append([cell.strip() if type(cell) is str else cell for cell in map(cells.cell_text, items)])
    if len(lengths := set(map(len, columns))) != 1:
        raise failure(None, "the columns differ in length" if lengths else "the table has no columns")
    return Table(Path("values"), [str(each) for each in given], columns, 1, range(1, len(columns[0]) + 1))


def _from_file(wanted: Path, request: Request, report: Report) -> Table:
    files = Files()
    path, name = (wanted, None) if files.find(wanted) else split_sheet(wanted)
    if not files.find(path):
        beside = (each.name for each in files.beside(path.parent, ""))
        raise failure(None, f"cannot find the table '{path}'", did_you_mean(path.name, beside))
    file, expected = TableFile.read(files, path, None), Expected(filter(None, (request.column, request.censored)))
    sheet = file.sheet_named(name) if name else file.likeliest_sheet([], expected, report)
    if name and not sheet:
        raise failure(Location(str(path)), *file.no_such_sheet(name))
    if not name and not request.column and sum(file.sheets.values()) > 1:
        report.warn(
            Location(str(path)),
            f"only the {file.part} '{sheet}' is read",
            f"name another as in {path.name}#{file.part.upper()}",
        )
    try:
        table = file.table(sheet, expected, report)
    except ModelError:
        if file.sheets or not (grid := _one_column(file.content)):
            raise
        table = table_in(grid, path, None, expected, report)
        report.note(table.at(None, 0), "there is one header, so each row is read as one number with a comma in it")
    if not request.column and len(table.headers) == 1 and _sort(table.headers[0]) != "text":
        report.note(table.at(None, 0), "there is no header, so the first row is read as a value")
        column, lines = [table.headers[0], *table.columns[0]], [table.header_line, *table.lines]
        return replace(table, headers=["values"], columns=[column], lines=lines)
    return table


def _one_column(content: bytes) -> Grid | None:
    """A single column with decimal commas has no separator to show that a comma is none."""
    with suppress(UnicodeError):
        lines = decode(content)[0].split("\n")
        with_commas = [line.strip() for line in lines if "," in line]
        if with_commas and all(map(cells.is_number, with_commas)):
            return Grid([(number, [line]) for number, line in enumerate(lines, 1)], ";")
    return None


def _sort(cell: str) -> Sort:
    if cells.is_number(cell):
        return "number"
    with suppress(cells.Unreadable):
        if dates.length_in_seconds(cell) is not None:
            return "length"
        if not dates.date(cell, "dmy"):
            return "text"
    return "date"


def sort_of(table: Table, index: int) -> Sort:
    """What most of a column's first cells hold."""
    filled = (cell for cell in table.columns[index] if cell and not cells.is_no_value(cell))
    sorts = list(map(_sort, itertools.islice(filled, _GLANCE)))
    return max(sorts, key=sorts.count, default="text")


def named(table: Table, name: str) -> int:
    if (index := table.find(normalised(name).strip())) is None:
        hint = did_you_mean(name, table.headers) or f"there are {_quoted(table, range(len(table.headers)))}"
        raise failure(table.at(None, 0), f"there is no column '{name}'", hint)
    return index


def meant(table: Table, request: Request, *choices: tuple[Sort, ...]) -> int:
    """The column that was named, or else the only one of the first choice of sorts that there is."""
    if request.column:
        return named(table, request.column)
    if len(table.headers) == 1:
        return 0
    taken = named(table, request.censored) if request.censored else None
    sorts = {x: sort_of(table, x) for x in range(len(table.headers)) if x != taken and not _labels_rows(table, x)}
    found = next(filter(None, ([x for x in sorts if sorts[x] in choice] for choice in choices)), [])
    if len(found) != 1:
        message = "more than one column could be meant" if found else "no column seems to hold numbers or times"
        hint = f"give --column, with {_quoted(table, found or range(len(table.headers)), 'or')}"
        raise failure(table.at(None, found[1] if found else 0), message, hint)
    return found[0]


def _labels_rows(table: Table, index: int) -> bool:
    header, first = table.headers[index], list(table.columns[index][:_GLANCE])
    is_counter = any(first == [str(start + row) for row in range(len(first))] for start in (0, 1))
    return is_counter or loose(header) == "id" or header.casefold().endswith((" id", "_id"))


def _quoted(table: Table, indexes: Iterable[int], conjunction: str = "and") -> str:
    return listed((f"'{table.headers[each]}'" for each in indexes), conjunction)


def numbers(columns: Columns, index: int, report: Report) -> Reals:
    """With NaN where a cell has no value."""
    if sort_of(columns.table, index) == "length":
        # Lengths are slow to read and often repeat, so each is read only in the first row that has it.
        seen: dict[tuple[type, str], int] = {}
        firsts = np.array([seen.setdefault((type(x), x), row) for row, x in enumerate(columns.table.columns[index])])
        is_first = (firsts == np.arange(len(firsts))).tolist()
        values: Reals = np.array(columns.read(index, REAL, only=is_first), float)[firsts]
    else:
        values = np.array(columns.read(index, REAL), float)
    for row in np.flatnonzero(np.abs(values) > _LARGEST)[:1]:
        columns.error(int(row), index, f"'{columns.table.columns[index][row][:60]}' is too large to fit")
    if report.failed:
        first = columns.table.lines[int(np.isfinite(values).argmax())]
        raise ModelError(_with_hint(each, first) for each in report.diagnostics)
    return values


def _with_hint(told: Diagnostic, first_value_line: int) -> Diagnostic:
    # The reader's own speaks of an environment, and there is none here.
    if told.hint == dates.HOW_TO_SETTLE:
        return replace(told, hint="give --date-order dmy or mdy, or write dates as 2025-03-01")
    if told.severity == "error" and not told.hint and told.location and told.location.line < first_value_line:
        return replace(told, hint="if this is the header, give it as --column")
    return told


def filled(table: Table, index: int, values: Reals, report: Report) -> Column:
    """The column without the cells that have no value, which are reported."""
    blank = np.flatnonzero(np.isnan(values))
    column = Column(table, index, np.delete(values, blank), np.delete(np.arange(len(values)), blank))
    if len(column.values) < _FEWEST:
        message = f"the column '{column.name}' has {counted(len(column.values), 'value')}, which is too few to fit"
        raise failure(column.at(), message, f"at least {_FEWEST} are needed")
    # The reader passes over an empty row, but with one column that is how a blank cell looks.
    gaps = np.diff(table.lines) - 1 if len(table.headers) == 1 else np.zeros(0)
    places = [table.at(int(row), index) for row in blank[:1]]
    places += [Location(table.name, table.lines[row] + 1) for row in np.flatnonzero(gaps)[:1]]
    if places:
        rows = counted(len(blank) + int(gaps.sum()), "row")
        message = f"'{column.name}' is blank in {rows}, left out of the fit; this is the first"
        report.warn(min(places, key=lambda each: each.line), message, "write 0 where a blank means zero")
    return column


def check_units(column: Column, request: Request, report: Report) -> None:
    """A plain number is never converted, which a user who gives a unit may not expect."""
    if column.index in column.table.lengths | column.table.dates:
        written = column.table.columns[column.index]
        for position, row in enumerate(column.rows.tolist()):
            if ":" not in (cell := written[row]) and column.values[position] and cells.is_number(cell):
                message = f"'{cell}' is a plain number among times, so its unit is in doubt"
                raise failure(column.at(position), message, "write it as the others are written")
    elif request.time_unit and column.time_unit and SECONDS[column.time_unit] != request.calendar.seconds:
        message = f"'{column.name}' seems to be in another unit than --time-unit, but plain numbers are not converted"
        report.warn(column.at(), message, "convert the column, or write the unit in each cell, as in 4.5 min")
