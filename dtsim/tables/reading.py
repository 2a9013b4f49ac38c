"""Turns the bytes of a file into a Table: picks the format and, in a workbook, the sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from dtsim.support.diagnostics import Location, ModelError, Report, Where, did_you_mean, failure
from dtsim.support.files import Files
from dtsim.support.text import listed
from dtsim.tables import delimited
from dtsim.tables.layout import ROWS_ABOVE_A_HEADER, Expected, Grid, table_in
from dtsim.tables.spelling import loose, singular
from dtsim.tables.table import Table

MAX_TABLE_BYTES = 1024 * 2**20
WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".xls", ".ods")
DATABASE_ENDINGS = (".sqlite", ".sqlite3", ".db")
BOOK_ENDINGS = (*WORKBOOK_ENDINGS, *DATABASE_ENDINGS)
_DATABASE = b"SQLite format 3\0"


class Book(Protocol):
    """What each format of workbook has, in a module named after it."""

    sheets: dict[str, bool]  # whether each is visible

    def grid(self, name: str, most: int | None = None, literal: bool = False) -> Grid: ...


def _workbook_format(content: bytes) -> str | None:
    if content.startswith(b"PK\x03\x04"):
        return "ods" if "content.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist() else "xlsx"
    return "xls" if content.startswith(b"\xd0\xcf\x11\xe0") else None


class TableFile:
    """A CSV file, which has no `sheets`, or a workbook, or a database, whose sheets are its tables and views."""

    def __init__(self, path: Path, content: bytes) -> None:
        self.path, self.content = path, content
        self.is_database = content.startswith(_DATABASE)
        self.part = "table" if self.is_database else "sheet"
        self.extracts = set[bytes]()

    @classmethod
    def read(cls, files: Files, path: Path, named_at: Where) -> "TableFile":
        is_new = path not in files.contents
        file = cls(path, files.read(path, named_at, MAX_TABLE_BYTES))
        if file.is_database:
            # Where `files` has only an extract, as in a study, the database that it came from may still be open.
            if not is_new and (whole := files.parsed.get((path, _DATABASE))) and file.content in whole.extracts:
                return cast(TableFile, whole)
            if is_new:
                file.content = import_module(f"{__package__}.sqlite").committed(path, file.content)
            files.parsed[path, _DATABASE] = file
        elif path.suffix.lower() in DATABASE_ENDINGS and not re.match(rb"[^\0\n]*[,;\t][^\0]*\Z", file.content):
            hint = "it may be empty, encrypted, or another program's; export the table as CSV"
            raise failure(Location(str(path)), "this is not a SQLite database", hint)
        return file

    def keep_in(self, files: Files) -> None:
        """Of a database, a run keeps only what has been read."""
        if self.is_database:
            files.contents[self.path] = extract = cast(Any, self._book).extract()
            self.extracts.add(extract)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except (MemoryError, ImportError, ModelError):
            raise
        except Exception as error:  # The libraries let the errors of zipfile and of their parsers through.
            message = "this workbook cannot be read: it is damaged, or locked with a password"
            raise failure(Location(str(self.path)), message, "save it again as .xlsx or CSV") from error

    @cached_property
    def _book(self) -> Book | None:
        if self.is_database:
            return cast(Book, import_module(f"{__package__}.sqlite").Book(self.path, self.content))
        with self._reading():
            sort = _workbook_format(self.content)
            book: Book | None = import_module(f"{__package__}.{sort}").Book(self.content) if sort else None
            if book and not any(book.sheets.values()):
                raise ValueError("no sheet is visible")
        return book

    @property
    def sheets(self) -> dict[str, bool]:
        return self._book.sheets if self._book else {}

    def sheet_named(self, name: str) -> str | None:
        """In any letter case or spacing, and singular or plural. A table may be named like the file that it was."""
        for form in (str, loose, singular, lambda each: singular(each.removesuffix(".csv"))):
            if len(found := [each for each in self.sheets if form(each) == form(name)]) == 1:
                return found[0]
        return None

    def no_such_sheet(self, name: str) -> tuple[str, str]:
        """A message and its hint."""
        if not self.sheets:
            return f"'{self.path}' is not a workbook, so it has no sheet '{name}'", "name the file alone"
        return f"'{self.path}' has no {self.part} '{name}'", did_you_mean(
            name, self.sheets
        ) or f"it has {listed(self.sheets)}"

    def likeliest_sheet(self, names: Sequence[str], expected: Expected, report: Report) -> str | None:
        """The sheet with the first of the names that any has, or else the one with the most known headers."""
        visible = [name for name, is_visible in self.sheets.items() if is_visible]
        if len(self.sheets) < 2 or not self._book:
            return next(iter(visible), None)
        with self._reading():
            leading = {name: self._book.grid(name, ROWS_ABOVE_A_HEADER).rows for name in self.sheets}
        scores = {name: max((expected.matches(row) for _, row in rows), default=-1) for name, rows in leading.items()}
        for name in () if expected.literal else filter(None, map(self.sheet_named, names)):
            if scores[name] > 0:
                if name not in visible:
                    report.warn(Location(str(self.path)), f"the sheet '{name}' is hidden, but is read for its name")
                return name
        best, *tied = [name for name in visible if scores[name] == max(map(scores.__getitem__, visible))]
        if tied and scores[best] > 0:
            message = f"the {self.part}s {listed(map(repr, (best, *tied)))} fit equally well; '{best}' was read"
            report.warn(
                Location(str(self.path)), message, f"name the one that you mean, as in {self.path.name}#{tied[0]}"
            )
        return best

    def table(self, sheet: str | None, expected: Expected, report: Report, keeps_totals: bool = False) -> Table:
        if not self._book or sheet is None:
            grid = delimited.grid(self.path, self.content, expected, report)
            return table_in(grid, self.path, None, expected, report, keeps_totals)
        with self._reading():
            grid = self._book.grid(sheet, literal=expected.literal)
        width = max((len(cells) for _, cells in grid.rows), default=0)
        grid = replace(grid, rows=[(line, [*cells, *[""] * (width - len(cells))]) for line, cells in grid.rows])
        return table_in(grid, self.path, sheet if len(self.sheets) > 1 else None, expected, report, keeps_totals)
