"""Lays a table out for a terminal of any width. A name or a number is moved, but never cut or broken."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from rich.cells import cell_len

from dtsim.support.text import printable

_GAP = "  "


class Table(NamedTuple):
    """The first so many columns hold `names`. An empty cell in the first column repeats the one above."""

    headers: Sequence[str]
    names: int
    rows: Sequence[Sequence[str]]


def lines(table: Table, width: float, rule: str) -> list[str]:
    """The first layout that fits: columns, columns under headings from the first, or a paragraph for each row."""
    table = table._replace(rows=[list(map(printable, row)) for row in table.rows])
    grid = _grid(table, rule)
    if cell_len(grid[1]) <= width:
        return grid
    if table.names > 1:
        indented = Table(["", *table.headers[1:]], table.names, [["", *row[1:]] for row in table.rows])
        grid = _grid(indented, rule)
        if cell_len(grid[1]) <= width:
            pairs = zip((row[0] for row in table.rows), grid[2:], strict=True)
            return [*grid[:2], *filter(None, itertools.chain.from_iterable(pairs))]
    return [line for row in table.rows for line in _paragraph(table, row, width)]


def _grid(table: Table, rule: str) -> list[str]:
    widths = [max(map(cell_len, column)) for column in zip(table.headers, *table.rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        spaces = (" " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        pairs = enumerate(zip(cells, spaces, strict=True))
        return _GAP.join(cell + pad if column < table.names else pad + cell for column, (cell, pad) in pairs).rstrip()

    head, *body = map(line, (table.headers, *table.rows))
    return [head, rule * max(map(cell_len, (head, *body))), *body]


def _paragraph(table: Table, row: Sequence[str], width: float) -> Iterator[str]:
    yield from (_GAP * depth + name for depth, name in enumerate(row[: table.names]) if name)
    phrases: list[list[str]] = []
    for header, cell in zip(table.headers[table.names :], row[table.names :], strict=True):
        if cell.startswith("±"):
            phrases[-1] += [cell, f"({header})"]
        elif cell and header:
            phrases.append([header, cell])
        elif cell:
            phrases[-1].append(cell)
    margin = _GAP * table.names
    room = width - len(margin)
    pieces = (piece for phrase in phrases for piece in _filled(phrase, " ", room))
    yield from (margin + line for line in _filled(pieces, _GAP, room))


def _filled(pieces: Iterable[str], gap: str, width: float) -> list[str]:
    found: list[str] = []
    for piece in pieces:
        if found and cell_len(found[-1] + gap + piece) <= width:
            found[-1] += gap + piece
        else:
            found.append(piece)
    return found
