"""Reads a workbook in the format of Excel 97 to 2003."""

import io
from datetime import timedelta
from typing import Any

import xlrd

from dtsim.tables.cells import cell_text, formatted, is_time_only
from dtsim.tables.layout import Grid, Merge


class Book:
    def __init__(self, content: bytes) -> None:
        self._book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
        self.sheets = {each.name: each.visibility == 0 for each in self._book.sheets()}

    def grid(self, name: str, most: int | None = None, literal: bool = False) -> Grid:
        sheet = self._book.sheet_by_name(name)
        rows = [(row + 1, list(map(self._text, sheet.row(row)))) for row in range(sheet.nrows)[:most]]
        merges = [Merge(range(top + 1, end + 1), range(left, right)) for top, end, left, right in sheet.merged_cells]
        return Grid(rows, ",", merges, frozenset(row + 1 for row, info in sheet.rowinfo_map.items() if info.hidden))

    def _text(self, cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code.get(cell.value, "#ERROR!"))
        if cell.ctype not in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
            return cell_text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)
        shown = self._book.format_map[self._book.xf_list[cell.xf_index].format_key].format_str or ""
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return formatted(cell_text(cell.value), shown)
        if cell.value < 1 or (is_time_only(shown) and cell.value < 1000):
            return cell_text(timedelta(milliseconds=round(cell.value * 86_400_000)))
        return cell_text(xlrd.xldate_as_datetime(cell.value, self._book.datemode))
