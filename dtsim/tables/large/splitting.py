"""Finds the rows and cells of a CSV file all at once. The ordinary reader sees its top, and any row that is unusual."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dtsim.support.diagnostics import Report
from dtsim.support.garbage import no_collecting
from dtsim.tables import delimited
from dtsim.tables.large.texts import PADDING, Integers, LazyColumn, Spans
from dtsim.tables.layout import ROWS_ABOVE_A_HEADER, Expected, Grid, table_in
from dtsim.tables.reading import TableFile
from dtsim.tables.table import Table

_QUOTE, _NEWLINE = b'"\n'
_TOP = 10 * ROWS_ABOVE_A_HEADER


def large_table(file: TableFile, sheet: str | None, expected: Expected, report: Report) -> Table:
    """Rows of totals are still in it, and so may be rows whose cells are all empty."""
    if not file.sheets:
        text, separator = delimited.text_and_separator(file.path, file.content, expected, report)
        if separator.isascii() and separator != " " and (records := _Records(text, separator)).is_plain:
            return records.table(file, expected, report)
    with no_collecting():
        return file.table(sheet, expected, report, keeps_totals=True)


class _Records:
    """A cell lies between two `_bounds`. A record has `_widths` cells, after the bound that `_firsts` gives."""

    def __init__(self, text: str, separator: str) -> None:
        self._data, self._separator = b"".join((b"\n", text.encode(), b"\n", PADDING)), separator
        self._has_quotes, octets = '"' in text, np.frombuffer(self._data, np.uint8)
        is_mark = (octets == _NEWLINE) | (octets == ord(separator))
        if self._has_quotes:
            is_mark |= octets == _QUOTE
        bounds = np.flatnonzero(is_mark)
        marks, self.is_plain = octets[bounds], True
        newlines = bounds[marks == _NEWLINE]
        if self._has_quotes:
            quotes = bounds[is_quote := marks == _QUOTE]
            # Counting quotes tells inside from outside only if each opens a cell, closes one, or is doubled.
            self.is_plain = len(quotes) % 2 == 0 and is_mark[quotes[::2] - 1].all() and is_mark[quotes[1::2] + 1].all()
            is_outside = ~(np.logical_xor.accumulate(is_quote) | is_quote)
            bounds, marks = bounds[is_outside], marks[is_outside]
        ends = np.flatnonzero(marks == _NEWLINE)
        is_filled = np.diff(bounds[ends]) > np.diff(ends)
        self._bounds, self._firsts, self._widths = bounds, ends[:-1][is_filled], np.diff(ends)[is_filled]
        is_one_line_each = len(ends) == len(newlines)
        self._lines = 1 + (
            np.flatnonzero(is_filled) if is_one_line_each else newlines.searchsorted(bounds[self._firsts])
        )

    def _cells(self, firsts: Integers, widths: Integers, column: int, rows: Any) -> Spans:
        firsts, widths = firsts[rows], widths[rows]
        ends = self._bounds[firsts + np.minimum(column + 1, widths)]
        starts = np.minimum(self._bounds[firsts + np.minimum(column, widths)] + 1, ends)
        return Spans(self._data, starts, ends, self._has_quotes).unquoted()

    def _read(self, records: Integers, file: TableFile, expected: Expected, report: Report) -> Table:
        starts, ends = self._bounds[self._firsts[records]] + 1, self._bounds[(self._firsts + self._widths)[records]]
        text = b"\n".join(self._data[start:end] for start, end in zip(starts, ends, strict=True)).decode()
        cells = (cells for _, cells in delimited.rows(file.path, text, self._separator))
        grid = Grid(list(zip(self._lines[records].tolist(), cells, strict=True)), self._separator)
        return table_in(grid, file.path, None, expected, report, keeps_totals=True)

    def table(self, file: TableFile, expected: Expected, report: Report) -> Table:
        firsts, widths, every = self._firsts, self._widths, np.arange(len(self._firsts))
        is_seen = (every < _TOP) | (every == len(every) - 1)
        named = len(self._read(every[is_seen], file, expected, Report()).headers)
        beyond = self._bounds[firsts + widths] - self._bounds[firsts + np.minimum(named, widths)]
        is_seen |= beyond > np.maximum(widths - named, 0)
        is_seen[np.flatnonzero(widths < named)[:_TOP]] = True
        seen = self._read(every[is_seen], file, expected, report)
        is_data = ~is_seen
        is_data[self._lines.searchsorted(seen.lines)] = True
        find, count = partial(self._cells, firsts[is_data], widths[is_data]), int(is_data.sum())
        columns = [LazyColumn(partial(find, column), count) for column in range(len(seen.headers))]
        return replace(seen, columns=list(columns), lines=self._lines[is_data].tolist())
