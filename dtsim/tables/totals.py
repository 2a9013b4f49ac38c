"""Tells totals and subtotals from data: such a row says that it is one, and its numbers add up other rows'."""

import math
import re
from collections.abc import Sequence

from dtsim.support.diagnostics import Location, Report
from dtsim.support.text import listed
from dtsim.tables.cells import Unreadable, is_no_value, is_number, number
from dtsim.tables.table import Row

_WORD = (
    r"(?:grand |sub[- ]?|sous[- ])?(?:totals?|totale|totaal)|sum|(?:zwischen|gesamt)?summe|gesamt(?:ergebnis)?"
    r"|小計|合計|小计|合计"
)
_LABEL = re.compile(rf"(?:{_WORD})(?:[\s:-]+(?:for |of )?(?P<after>.*))?|(?P<before>.*?)[\s:-]+(?:{_WORD}):?", re.I)
_TELLTALE = re.compile("tota|sum|gesamt|計|计")
_FOOTER = re.compile(r"(?i)|(?:all|overall)\b.*|(?P<mean>average|mean):?")
_LITERAL = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale")
_LONGEST_LABEL = 200


def without_totals(body: list[Row], name: str, literal: bool, report: Report) -> list[Row]:
    if literal:
        label = body[-1][1][0].strip().casefold().rstrip(":") if body else ""
        return body[:-1] if label in _LITERAL and _adds_up(body[-1][1], body[:-1]) else body
    data: list[Row] = []
    starts, left_out, kept = [0], [], []
    if len(body) > 2 and _label(body[0][1], ()) and _adds_up(body[0][1], body[1:]):
        left_out, body = [body[0][0]], body[1:]
    if len(body) > 2 and (footer := _FOOTER.fullmatch(body[-1][1][0].strip())) and body[-2][1][0].strip():
        if _adds_up(body[-1][1], body[:-1], len(body) - 1 if footer["mean"] else 1):
            left_out, body = [*left_out, body[-1][0]], body[:-1]
    if not _TELLTALE.search("\n".join(["\n".join(cells) for _, cells in body]).lower()):
        data, body = body, []
    for line, cells in body:
        above = data[-1][1] if data else ()
        if (is_sure := _label(cells, above)) is not None:
            # A subtotal starts after an earlier one: the last, or one further up if it is of a higher level.
            if any(_adds_up(cells, data[start:]) for start in _tried(starts) if len(data) - start > (not is_sure)):
                left_out.append(line)
                starts += [len(data)] * (starts[-1] < len(data))
                continue
            kept += [line] * (is_sure and len(body) > 1)
        data.append((line, cells))
    if left_out := sorted(left_out):
        message = f"{_these(left_out, 'holds', 'hold')} the totals or subtotals of others, and "
        report.warn(Location(name, left_out[0]), message + ("is left out" if len(left_out) == 1 else "are left out"))
    if kept:
        message = f"{_these(kept, 'looks', 'look')} like a row of totals or subtotals that does not add up, and "
        message += f"{'is' if len(kept) == 1 else 'are'} read like any other"
        report.warn(Location(name, kept[0]), message, "delete what is not data")
    return data


def _tried(starts: list[int]) -> list[int]:
    return list(dict.fromkeys([*starts[:-50:-1], 0]))


def _these(lines: list[int], one: str, many: str) -> str:
    return f"this row {one}" if len(lines) == 1 else f"rows {listed(map(str, lines), most=4)} {many}"


def subject_of(cell: str) -> str | None:
    """What a cell is the total of: `leeds` for `Leeds total`, nothing for `Total`, and None if it is no total."""
    match = _LABEL.fullmatch(cell.strip()) if len(cell) < _LONGEST_LABEL and _TELLTALE.search(cell.lower()) else None
    return (match["after"] or match["before"] or "").strip(" :").casefold() if match else None


def _label(cells: Sequence[str], above: Sequence[str]) -> bool | None:
    """True for `Subtotal`, or `Leeds total` under a row of Leeds; False for what may be a name, as `Total Foods`."""
    found = None
    for column, cell in enumerate(cells):
        if (subject := subject_of(cell)) is not None:
            is_repeated = column < len(above) and above[column] == cell
            # Further along, a cell of data may well say `total`.
            is_early = not any(map(is_number, cells[:column])) and not is_repeated
            found = found or (is_early and (not subject or subject in (each.strip().casefold() for each in above)))
            found = found if found or is_early else None
    return found


def _adds_up(cells: Sequence[str], rows: list[Row], divisor: int = 1) -> bool:
    def value(row: Sequence[str], column: int, mark: str) -> float:
        cell = row[column] if column < len(row) else ""
        cell = cell.strip() if type(cell) is str else cell
        return float(number(cell, mark)) if cell and not is_no_value(cell) else 0.0

    def column_adds_up(column: int, mark: str) -> bool:
        try:
            parts = math.fsum(value(row, column, mark) for _, row in rows)
            return math.isclose(parts / divisor, value(cells, column, mark), rel_tol=1e-6, abs_tol=0.005)
        except (Unreadable, ArithmeticError, ValueError):
            return False

    numbers = [column for column, cell in enumerate(cells) if is_number(cell.strip())]
    return bool(rows and numbers) and all(column_adds_up(each, ".") or column_adds_up(each, ",") for each in numbers)
