"""Reads a workbook in Excel's present format."""

import io
import itertools
import re
from datetime import datetime, timedelta
from functools import cache
from typing import Any

import openpyxl
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import to_excel

from dtsim.tables.cells import cell_text, formatted, is_time_only
from dtsim.tables.layout import Grid, Merge
from dtsim.tables.table import Uncalculated

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell [^>]*?ref=\"([A-Z]+\d+:[A-Z]+\d+)\"")
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row (?=[^>]*\bhidden=\"(?:1|true)\")[^>]*?\br=\"(\d+)\"")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ />]")


class Book:
    def __init__(self, content: bytes) -> None:
        self._open = cache(lambda saved: openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved))
        self.sheets = {each.title: each.sheet_state == "visible" for each in self._open(True).worksheets}

    def _cells(self, name: str, saved: bool) -> Any:
        sheet = self._open(saved)[name]
        # Some programs record a wrong size, and the rows past it would be lost.
        sheet.reset_dimensions()
        return sheet.iter_rows()

    def grid(self, name: str, most: int | None = None, literal: bool = False) -> Grid:
        rows = [[_text(cell, literal) for cell in row] for row in itertools.islice(self._cells(name, True), most)]
        if most:
            return Grid(list(enumerate(rows, 1)))
        # openpyxl gives the layout only if it holds the whole workbook in memory.
        with self._open(True)[name]._get_source() as file:
            source = file.read()
        if _FORMULA.search(source) and not literal:
            self._mark_uncalculated(name, rows)
        bounds = (range_boundaries(each.decode()) for each in _MERGED.findall(source))
        merges = [Merge(range(top, bottom + 1), range(left - 1, right)) for left, top, right, bottom in bounds]
        return Grid(list(enumerate(rows, 1)), ",", merges, frozenset(map(int, _HIDDEN_ROW.findall(source))))

    def _mark_uncalculated(self, name: str, rows: list[list[str]]) -> None:
        """A program that only writes formulas saves no value, or else 0 and a request to work them all out."""
        formulas = [
            (cells, column, saved.value is None and saved.data_type != "str")
            for cells, *pair in zip(rows, self._cells(name, False), self._cells(name, True), strict=True)
            for column, (cell, saved) in enumerate(zip(*pair, strict=False))
            if cell.data_type == "f"
        ]
        # openpyxl's own reading of this is true where the file says nothing.
        book = self._open(True)._archive.read("xl/workbook.xml")
        is_pending = re.search(rb'fullCalcOnLoad="(1|true)"', book)
        is_pending = is_pending if all(cells[at].strip("0") == "" for cells, at, _ in formulas) else None
        for cells, column, is_missing in formulas:
            if is_missing or (is_pending and cells[column]):
                cells[column] = Uncalculated("=...")


def _text(cell: Any, literal: bool) -> str:
    if (
        isinstance(cell.value, datetime)
        and is_time_only(cell.number_format)
        and cell.value.year <= 1904
        and not literal
    ):
        return cell_text(timedelta(milliseconds=round(to_excel(cell.value, cell.parent.parent.epoch) * 86_400_000)))
    text = cell_text(cell.value)
    return formatted(text, cell.number_format) if text and cell.data_type == "n" and not literal else text
