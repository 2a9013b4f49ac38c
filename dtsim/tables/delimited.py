"""Reads the rows of a CSV file, whatever its encoding and its separator."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from dtsim.support.diagnostics import Location, Report, failure
from dtsim.support.text import LEGACY_NOTE, MixedEncodings, decode
from dtsim.tables.layout import ROWS_ABOVE_A_HEADER, Expected, Grid
from dtsim.tables.table import Row

_SEPARATORS = ",;\t"


def grid(path: Path, content: bytes, expected: Expected, report: Report) -> Grid:
    text, separator = text_and_separator(path, content, expected, report)
    return Grid(rows(path, text, separator), separator)


def text_and_separator(path: Path, content: bytes, expected: Expected, report: Report) -> tuple[str, str]:
    try:
        text, legacy = decode(content)
    except MixedEncodings as error:
        raise failure(Location(str(path), error.line), error.MESSAGE, error.HINT) from None
    except UnicodeError:
        raise failure(Location(str(path)), "this is not a table", "save it as CSV or as .xlsx") from None
    if legacy:
        report.note(Location(str(path)), LEGACY_NOTE)
    # The limit is the whole process's, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text), 2**31 - 1)))
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text):
        separator, text = declared[1], text[declared.end() :]
        if separator == '"':
            raise failure(Location(str(path)), "a quote cannot separate cells", "write sep=, or sep=; or nothing")
    else:
        # A bar also separates the items of a list, so it counts only if it uncovers more headers.
        separator = max(_SEPARATORS + "|", key=lambda each: _suitability(path, text[:200_000], each, expected))
    return text, separator


def rows(path: Path, text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    # The strict reader finds a quote that is never closed, but refuses spaces after one that is.
    if '"' in text and separator != " ":
        spaces = " " if separator == "\t" else r" \t"
        text = re.sub(rf'(?m)((?:^|{re.escape(separator)}) *"(?:[^"]|"")*+")[{spaces}]+', r"\1", text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            message = f"row {line} cannot be read: a quote is out of place or not closed"
            hint = 'a cell that holds a quote stands in quotes, with the inner one doubled: "5"" disc"'
            raise failure(Location(str(path), line), message, hint) from None


def _suitability(path: Path, text: str, separator: str, expected: Expected) -> tuple[int, int]:
    leading = [cells for _, cells in itertools.islice(rows(path, text, separator, False), ROWS_ABOVE_A_HEADER)]
    header = max(filter(None, leading), key=expected.matches, default=[""])
    return expected.matches(header), len(header) if separator in _SEPARATORS else 0
