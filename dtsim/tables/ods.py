"""Reads an OpenDocument spreadsheet, as LibreOffice saves it."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element, fromstring

from dtsim.tables.cells import cell_text
from dtsim.tables.layout import Grid, Merge
from dtsim.tables.table import Exact, Percentage, Row, Uncalculated

_OFFICE, _TABLE, _TEXT, _STYLE = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{each}:1.0}}" for each in ("office", "table", "text", "style")
)
_IS_ERROR = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type", "error"
_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14


class Book:
    def __init__(self, content: bytes) -> None:
        root = fromstring(zipfile.ZipFile(io.BytesIO(content)).read("content.xml"))
        hiding = {
            style.get(f"{_STYLE}name")
            for style in root.iter(f"{_STYLE}style")
            if any(each.get(f"{_TABLE}display") == "false" for each in style)
        }
        self._tables = {each.get(f"{_TABLE}name", ""): each for each in root.iter(f"{_TABLE}table")}
        self.sheets = {name: each.get(f"{_TABLE}style-name", "") not in hiding for name, each in self._tables.items()}

    def grid(self, name: str, most: int | None = None, literal: bool = False) -> Grid:
        rows: list[Row] = []
        merges, hidden, line = [], set[int](), 1
        for row in self._tables[name].iter(f"{_TABLE}table-row"):
            cells: list[str] = []
            column = 0
            for cell in row:
                height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                merges += [Merge(range(line, line + height), range(column, column + width))] * (height * width > 1)
                # The empty end of a row, or of a sheet, is saved as one that repeats to the edge.
                start, column = column, min(column + _count(cell, "columns-repeated"), _MOST_COLUMNS)
                if text := _text(cell):
                    cells += [""] * (start - len(cells)) + [text] * (column - start)
            lines = range(line, min(line + _count(row, "rows-repeated"), _MOST_ROWS + 1))
            if cells:
                rows += [(each, cells) for each in lines]
                hidden.update(lines if row.get(f"{_TABLE}visibility") in ("collapse", "filter") else ())
            line = lines.stop
            if most and line > most:
                break
        return Grid(rows, ",", merges, frozenset(hidden))


def _count(element: Element, what: str) -> int:
    return max(1, int(element.get(f"{_TABLE}number-{what}", 1)))


def _text(cell: Element) -> str:
    shown = cell_text("\n".join("".join(_pieces(each)) for each in cell.findall(f"{_TEXT}p")))
    sort = "string" if _IS_ERROR in cell.items() else cell.get(f"{_OFFICE}value-type")
    value = cell.get(f"{_OFFICE}{sort}-value") or cell.get(f"{_OFFICE}value")
    if sort is None and not len(cell) and cell.get(f"{_TABLE}formula"):
        return Uncalculated("=...")
    if value is None or sort in (None, "string"):
        return shown or (value if sort == "string" and value else "")
    if sort == "time" and (found := re.fullmatch(r"(-?)PT(\d+)H(\d+)M([\d.]+)S", value)):
        length = timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float(found[4]))
        return cell_text(-length if found[1] else length)
    if sort in ("date", "time", "boolean"):
        return cell_text(datetime.fromisoformat(value)) if sort == "date" else value
    number = cell_text(float(value))
    return Percentage(number) if sort == "percentage" else Exact(shown) if shown.lstrip("0") == number else number


def _pieces(element: Element) -> Iterator[str]:
    yield element.text or ""
    for child in element:
        is_space = child.tag in (f"{_TEXT}s", f"{_TEXT}tab", f"{_TEXT}line-break")
        yield from [" " * min(int(child.get(f"{_TEXT}c", 1)), 1000)] if is_space else _pieces(child)
        yield child.tail or ""
