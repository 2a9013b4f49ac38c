"""Turns the bytes of a CSV or xlsx file into a Table: its encoding, its separator and its header."""

import csv
import io
import itertools
import math
import re
import warnings
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from dtsim.diagnostics import Location, Report, failure
from dtsim.tables.cells import Unreadable
from dtsim.tables.cells import number as cell_number
from dtsim.tables.table import Exact, Table
from dtsim.text import LEGACY_NOTE, MixedEncodings, counted, decode, normalised

MAX_TABLE_BYTES = 1024 * 2**20
_SEPARATORS = ",;\t"
_ROWS_ABOVE_A_HEADER = 30
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale")
Row = tuple[int, Sequence[str]]


def read_table(path: Path, content: bytes, expected: Collection[str], report: Report) -> Table:
    """`expected` are the headers that would be used, which tell the header from a title above it."""
    folded = {name.casefold() for name in expected}
    if content.startswith(b"PK\x03\x04"):
        return _table(path, _workbook_rows(path, content, folded, report), folded, ",", report)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise failure(Location(str(path)), "this is an old or a locked Excel file", "save it as .xlsx or as CSV")
    try:
        text, legacy = decode(content)
    except MixedEncodings as error:
        raise failure(Location(str(path), error.line), error.MESSAGE, error.HINT) from None
    except UnicodeError:
        raise failure(Location(str(path)), "this is not a table", "save it as CSV or as .xlsx") from None
    if legacy:
        report.note(Location(str(path)), LEGACY_NOTE)
    if declared := re.match(r'"?sep=(.)"?(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        # A bar also separates the items of a list, so it counts only if it uncovers more headers.
        separator = max(_SEPARATORS + "|", key=lambda each: _suitability(path, text[:200_000], each, folded))
    return _table(path, _csv_rows(path, text, separator, strict=True), folded, separator, report)


def _csv_rows(path: Path, text: str, separator: str, strict: bool) -> Iterator[Row]:
    # The strict reader finds a quote that is never closed, but refuses spaces after one that is.
    if '"' in text:
        spaces = " " if separator == "\t" else r" \t"
        text = re.sub(rf'(?m)((?:^|{re.escape(separator)}) *"(?:[^"]|"")*+")[{spaces}]+', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            cause = "a cell is too long" if "field limit" in str(error) else "a quote is out of place or not closed"
            hint = 'a cell that holds a quote stands in quotes, with the inner one doubled: "5"" disc"'
            raise failure(Location(str(path), line), f"row {line} cannot be read: {cause}", hint) from None


def _matches(cells: Iterable[str], expected: Collection[str]) -> int:
    return len({cell.strip().casefold() for cell in cells} & set(expected))


def _suitability(path: Path, text: str, separator: str, expected: Collection[str]) -> tuple[int, int]:
    rows = [cells for _, cells in itertools.islice(_csv_rows(path, text, separator, False), _ROWS_ABOVE_A_HEADER)]
    header = max(filter(None, rows), key=lambda cells: _matches(cells, expected), default=[""])
    return _matches(header, expected), len(header) if separator in _SEPARATORS else 0


def is_sure_of_its_header(table: Table, expected: Collection[str]) -> bool:
    return 2 * _matches(table.headers, {name.casefold() for name in expected}) > len(table.headers) > 1


def _header_row(leading: list[Row], expected: Collection[str]) -> int:
    """The row with the most known names. A lone cell above much wider rows is a title, whatever it says."""
    widths = [sum(bool(cell.strip()) for cell in cells) for _, cells in leading]
    is_title = [width == 1 and max(widths[number:]) > 2 for number, width in enumerate(widths)]
    return max(range(len(leading)), key=lambda number: (_matches(leading[number][1], expected), not is_title[number]))


def _is_totals(body: list[Row]) -> bool:
    """Whether the last row is called a total, and its numbers are those of the rows above, added up."""
    label, *rest = body[-1][1]
    if len(body) < 2 or label.strip().casefold().rstrip(":") not in _TOTALS:
        return False

    def adds_up(column: int, mark: str) -> bool:
        try:
            *parts, whole = (cell_number(row[column].strip() or "0", mark) for _, row in body if column < len(row))
            return math.isclose(sum(parts), whole, rel_tol=1e-6, abs_tol=0.005)
        except (Unreadable, ArithmeticError):
            return False

    filled = [column for column, cell in enumerate(rest, 1) if cell.strip()]
    return bool(filled) and all(adds_up(column, ".") or adds_up(column, ",") for column in filled)


def _table(path: Path, rows: Iterable[Row], expected: Collection[str], separator: str, report: Report) -> Table:
    filled = [row for row in rows if "".join(row[1]).strip()]
    if len(filled) > 1 and all(filled[end][1][0].startswith("```") for end in (0, -1)):
        # Pasted from a chat or a page of Markdown.
        filled = filled[1:-1]
    if not filled:
        raise failure(Location(str(path)), "this table is empty", "its first row names the columns")
    start = _header_row(filled[:_ROWS_ABOVE_A_HEADER], expected)
    header_line, headers = filled[start][0], [cell.strip() for cell in filled[start][1]]
    if start:
        skipped = counted(start, "row")
        report.note(Location(str(path), filled[0][0]), f"the header is row {header_line}; {skipped} above it left out")
    body = filled[start + 1 :]
    if body and _is_totals(body):
        report.warn(Location(str(path), body.pop()[0]), "this row holds the totals of those above, and is left out")
    # Stripping a workbook's number would make it a plain text.
    columns: list[Sequence[str]] = [
        [cell if type(cell) is Exact else cell.strip() for cell in column]
        if Exact in set(map(type, column))
        else list(map(str.strip, column))
        for column in itertools.zip_longest(*(cells for _, cells in body), fillvalue="")
    ]
    named = max(number for number, header in enumerate(headers) if header) + 1
    columns += [[""] * len(body)] * (len(headers) - len(columns))
    headers += [""] * (len(columns) - len(headers))
    table = Table(path, headers, columns, header_line, [line for line, _ in body], separator)
    for number in range(named, len(columns)):
        if (row := next((row for row, cell in enumerate(columns[number]) if cell), None)) is not None:
            hint = f"give the column a header, or put quotes round a cell that holds a '{separator}'"
            raise failure(table.at(row, number), f"row {table.lines[row]} has more cells than the header", hint)
    short = next((row for row, (_, cells) in enumerate(body) if len(cells) < named), None)
    if short is not None:
        message = f"row {table.lines[short]} has fewer cells than the header; the last are taken as empty"
        report.warn(table.at(short, len(body[short][1])), message)
    if len(body) > 1 and columns[0][-1].casefold().rstrip(":") in _TOTALS:
        report.warn(
            table.at(len(body) - 1, 0), "this looks like a row of totals, but is read like any other", "delete it"
        )
    table.headers, table.columns = headers[:named], columns[:named]
    return table


def cell_text(value: object) -> str:
    """A value from a workbook or from Python, as it would be written in a cell."""
    if value is None or value != value:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | float):
        return Exact(repr(value).removesuffix(".0"))
    if isinstance(value, list | tuple):
        return "|".join(map(cell_text, value))
    return normalised(str(value))


def _workbook_rows(path: Path, content: bytes, expected: Collection[str], report: Report) -> list[Row]:
    import openpyxl

    def cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
        # Some programs record a wrong size, and the rows past it would be lost.
        sheet.reset_dimensions()
        rows: Iterator[tuple[Any, ...]] = sheet.iter_rows(values_only=True)
        return rows

    def score(sheet: Any) -> int:
        leading = itertools.islice(cells(sheet), _ROWS_ABOVE_A_HEADER)
        return max((_matches(map(cell_text, row), expected) for row in leading), default=-1)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            sheet = max([each for each in book.worksheets if each.sheet_state == "visible"], key=score)
            written = values = list(cells(sheet))
            if any(map(_is_formula, itertools.chain.from_iterable(written))):
                saved = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[sheet.title]
                saved.reset_dimensions()
                # A formula whose value is the empty text is saved as a text with no value.
                values = [tuple("" if c.data_type == "str" else c.value for c in row) for row in saved.iter_rows()]
    except MemoryError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile and of its XML parser through.
        raise failure(Location(str(path)), "this workbook cannot be read", "save it again as .xlsx or CSV") from error
    if len(book.worksheets) > 1:
        report.note(Location(str(path)), f"this workbook has several sheets; '{sheet.title}' was read")
    for line, pair in enumerate(zip(written, values, strict=True) if values is not written else (), 1):
        for column, (formula, value) in enumerate(zip(*pair, strict=False), 1):
            if value is None and _is_formula(formula):
                message = f"row {line} has a formula whose value was never saved"
                raise failure(Location(str(path), line, column), message, "open the file in a spreadsheet and save it")
    width = max(map(len, values), default=0)
    return [(line, [*map(cell_text, row), *[""] * (width - len(row))]) for line, row in enumerate(values, 1)]


def _is_formula(value: object) -> bool:
    return value.startswith("=") if isinstance(value, str) else type(value).__name__.endswith("Formula")
