"""Finds the table among a file's rows: its header, its units, and the rows that are data."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dtsim.support.diagnostics import Location, Report, failure
from dtsim.support.text import counted, listed
from dtsim.tables import totals
from dtsim.tables.cells import is_no_value, is_number
from dtsim.tables.spelling import spellings
from dtsim.tables.table import Row, Table, name_of
from dtsim.tables.units import is_unit

ROWS_ABOVE_A_HEADER = 30


class Merge(NamedTuple):
    """Rows count from 1, as lines do, and columns from 0."""

    rows: range
    columns: range


@dataclass(frozen=True)
class Grid:
    """What a format gives. `hidden` has the lines of rows that are."""

    rows: Iterable[Row]
    separator: str = ","
    merges: Sequence[Merge] = ()
    hidden: frozenset[int] = frozenset()
    starts_with_header: bool = False


class Expected:
    """The headers that would be used, which tell the header from a title above it."""

    def __init__(self, names: Iterable[str], literal: bool = False) -> None:
        self.literal = literal
        self._names = {spellings(name)[1 if literal else 2] for name in names}

    def matches(self, cells: Iterable[str]) -> int:
        forms = (spellings(cell.strip())[1:2] if self.literal else spellings(cell.strip())[2:] for cell in cells)
        return len({next((form for form in each if form in self._names), "") for each in forms} - {""})

    def is_sure_of(self, table: Table) -> bool:
        return 2 * self.matches(table.headers) > len(table.headers) > 1


def table_in(
    grid: Grid, path: Path, sheet: str | None, expected: Expected, report: Report, keeps_totals: bool = False
) -> Table:
    """A caller that `keeps_totals` sorts them from the data itself, and likewise any line of remarks."""
    name, merges = name_of(path, sheet), () if expected.literal else grid.merges
    filled = [
        row for row in grid.rows if "".join(row[1]).strip(None if expected.literal or len(row[1]) == 1 else " \t\n-=")
    ]
    if len(filled) > 1 and all(filled[end][1][0].startswith("```") for end in (0, -1)):
        # Pasted from a chat or a page of Markdown.
        filled = filled[1:-1]
    if not filled:
        raise failure(Location(name), "this table is empty", "its first row names the columns")
    _spread(filled, [Merge(rows, columns[:1]) for rows, columns in merges])
    start = 0 if grid.starts_with_header else _header_row(filled[:ROWS_ABOVE_A_HEADER], expected)
    header_line, headers = filled[start][0], [cell.strip() for cell in filled[start][1]]
    if start:
        report.note(
            Location(name, filled[0][0]), f"the header is row {header_line}; {counted(start, 'row')} above it left out"
        )
    body = filled[start + 1 :]
    _spread(body, merges)
    units = [] if expected.literal or grid.starts_with_header else _units(headers, body)
    if units:
        report.note(Location(name, body.pop(0)[0]), "this row holds the columns' units, and is not data")
    if not body:
        report.note(Location(name, header_line), "this table has no rows")
    body = body if keeps_totals else totals.without_totals(body, name, expected.literal, report)
    if hidden := [line for line, _ in body if line in grid.hidden] if grid.hidden else []:
        which = f"row {hidden[0]} is" if len(hidden) == 1 else f"rows {listed(map(str, hidden), most=4)} are"
        hint = "delete a row to leave it out; unhide it, or clear the filter, to keep it"
        report.warn(Location(name, hidden[0]), f"{which} hidden, but read like any other", hint)
    columns = _columns(body)
    named = max(number for number, header in enumerate(headers) if header) + 1
    columns += [[""] * len(body)] * (len(headers) - len(columns))
    headers += [""] * (len(columns) - len(headers))
    lines = [line for line, _ in body]
    table = Table(path, headers, columns, header_line, lines, grid.separator, sheet, units, expected.literal)
    _check_widths(table, body, named, report, keeps_totals)
    table.headers, table.columns = headers[:named], columns[:named]
    return table


def _spread(rows: list[Row], merges: Sequence[Merge]) -> None:
    """A merged cell holds for each of its rows and columns. A row with nothing else in it stays empty."""
    places = {line: number for number, (line, _) in enumerate(rows)} if merges else {}
    for lines, columns in merges:
        if lines[0] in places and columns[0] < len(source := rows[places[lines[0]]][1]):
            for line in filter(places.__contains__, range(lines.start, min(lines.stop, rows[-1][0] + 1))):
                cells = list(rows[places[line]][1])
                cells[columns.start : columns.stop] = [source[columns[0]]] * len(cells[columns.start : columns.stop])
                rows[places[line]] = line, cells


def _header_row(leading: list[Row], expected: Expected) -> int:
    """The row with the most known names. A lone cell above much wider rows is a title, whatever it says."""
    widths = [sum(bool(cell.strip()) for cell in cells) for _, cells in leading]
    is_title = [width == 1 and max(widths[number:]) > 2 for number, width in enumerate(widths)]
    return max(range(len(leading)), key=lambda number: (expected.matches(leading[number][1]), not is_title[number]))


def _units(headers: list[str], body: list[Row]) -> list[str]:
    """The first row's cells, if it has only units, and words that stand above numbers."""
    if len(body) < 2:
        return []
    first = ["" if cell.strip() == header else cell.strip() for cell, header in zip(body[0][1], headers, strict=False)]
    filled = {column: cell for column, cell in enumerate(first) if cell and not is_no_value(cell)}

    def is_above_numbers(column: int) -> bool:
        below = (cells[column].strip() for _, cells in body[1:ROWS_ABOVE_A_HEADER] if column < len(cells))
        return is_number(next((cell for cell in below if cell and not is_no_value(cell)), "").partition("|")[0])

    if any(re.match(r"\W*\d", cell) and not is_unit(cell) for cell in filled.values()):
        return []
    kinds = [(is_unit(cell), is_above_numbers(column)) for column, cell in filled.items()]
    return [cell.strip("()[]") for cell in first] if any(map(all, kinds)) and all(map(any, kinds)) else []


def _columns(body: list[Row]) -> list[Sequence[str]]:
    # Stripping a workbook's number would make it a plain text.
    return [
        list(map(str.strip, column))
        if set(map(type, column)) == {str}
        else [cell.strip() if type(cell) is str else cell for cell in column]
        for column in itertools.zip_longest(*(cells for _, cells in body), fillvalue="")
    ]


def _check_widths(table: Table, body: list[Row], named: int, report: Report, allows_remarks: bool) -> None:
    for number in range(named, len(table.columns)):
        if (row := next((row for row, cell in enumerate(table.columns[number]) if cell), None)) is not None:
            hint = f"give the column a header, or put quotes round a cell that holds a '{table.separator}'"
            raise failure(table.at(row, number), f"row {table.lines[row]} has more cells than the header", hint)
    short = next((row for row, (_, cells) in enumerate(body) if allows_remarks < len(cells) < named), None)
    if short is not None:
        message = f"row {table.lines[short]} has fewer cells than the header; the last are taken as empty"
        report.warn(table.at(short, len(body[short][1])), message)
