"""Reads the columns of a large table as arrays of numbers and of moments."""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

import numpy as np
from numpy.typing import NDArray

from dtsim.model.basic import REAL
from dtsim.support.diagnostics import Report
from dtsim.tables import cells, dates
from dtsim.tables.cells import Unreadable
from dtsim.tables.columns import MOST_ERRORS_A_COLUMN, Columns
from dtsim.tables.dates import Calendar
from dtsim.tables.large.texts import WIDEST, Coded, Flags, LazyColumn, Spans, numbered
from dtsim.tables.table import Table, Uncalculated
from dtsim.tables.units import DAY

Reals = NDArray[np.float64]
EPOCH = datetime(1970, 1, 1)
_COLON, _ZERO, _NINE, _FIVE = b":095"


@dataclass(frozen=True)
class Parsed:
    """A value is NaN where its cell has none or `is_unreadable`. `parse` raises the reason for such a cell."""

    column: int
    values: Reals
    is_unreadable: Flags
    parse: Callable[[str], object]


def parsed_by(column: int, coded: Coded, parse: Callable[[str], float]) -> Parsed:
    def checked(text: str) -> float:
        if isinstance(text, Uncalculated):
            raise Unreadable(f"cannot be read: {text.REASON}", text.HINT)
        return parse(text) if text and not cells.is_no_value(text) else math.nan

    values, is_unreadable = np.full(len(coded.texts), math.nan), np.zeros(len(coded.texts), bool)
    for code, text in enumerate(coded.texts):
        try:
            values[code] = checked(text)
        except Unreadable:
            is_unreadable[code] = True
    return Parsed(column, values[coded.codes], is_unreadable[coded.codes], checked)


class Arrays(Columns):
    """A cell that cannot be read is an error only once `insist` says that its row matters."""

    def __init__(self, table: Table, report: Report, calendar: Calendar) -> None:
        super().__init__(table, report, calendar)
        self.coded = cache(self._coded)
        self._clocks = cache(lambda column: _Clocks(self._spans(column)))

    def _spans(self, column: int) -> Spans:
        return x.spans if isinstance(x := self.table.columns[column], LazyColumn) else Spans.of(x)

    def _coded(self, column: int) -> Coded:
        return x.spans.coded() if isinstance(x := self.table.columns[column], LazyColumn) else Coded.of(x)

    def _cells(self, columns: Iterable[int]) -> Iterable[str]:
        return itertools.chain.from_iterable(self.coded(column).texts for column in columns)

    def number(self, text: str) -> float:
        return float(text) if text.isascii() and text.isdigit() else cells.real(text, self._mark)

    def numbers(self, column: int, parse: Callable[[str], float] | None = None) -> Parsed:
        coded = self.coded(column)
        if parse or (plain := self._plain_numbers(coded.texts, REAL)) is None:
            parsed = parsed_by(column, coded, parse or self.number)
        else:
            parsed = Parsed(column, np.array(plain, float)[coded.codes], np.zeros(len(coded.codes), bool), self.number)
        if re.search("[.,]", "".join(coded.texts)) and self._mark in (".", ","):
            rows = numbered(coded.codes)[0]
            self._note_ambiguity(column, ((row, coded.texts[coded.codes[row]]) for row in np.sort(rows).tolist()))
        return parsed

    def _plain_numbers(self, written: Sequence[str], type_: object) -> list[float | None] | None:
        """Whole numbers need no mark, and to look for one may take every column."""
        if "".join(written).replace("-", "").isdigit():
            try:
                return [float(text) if text else None for text in written]
            except ValueError:
                return None
        return super()._plain_numbers(written, REAL)

    def days(self, column: int) -> Coded:
        """Its cells without their times of day."""
        return self._clocks(column).days if self._has_clocks(column) else self.coded(column)

    def _has_clocks(self, column: int) -> bool:
        written = self.table.columns[column]
        return ":" in "".join(written[:: max(1, len(written) // 5000)])

    def order_of(self, texts: Iterable[str]) -> dates.DateOrder | None:
        """The order of day and month that was set, or else that these show."""
        shown = {self.calendar.order} if self.calendar.order else dates.orders_shown(texts)
        return next(iter(shown)) if len(shown) == 1 else None

    def moments(self, column: int, parse: Callable[[str], datetime]) -> Parsed:
        """In days since EPOCH. Those with a zone are put in the zone of the earliest."""
        read = cache(parse)
        days = self.days(column)
        found = parsed_by(column, days, lambda text: days_since_epoch(read(text)))
        values, is_unreadable = found.values, found.is_unreadable
        if self._has_clocks(column):
            clocks = self._clocks(column)
            hours = parsed_by(column, clocks.hours, lambda text: days_since_epoch(_on_epoch(text)))
            zones = parsed_by(column, clocks.hours, lambda text: _zone(_on_epoch(text))).values
            values = values + np.nan_to_num(hours.values) + clocks.seconds / DAY
            values[hours.is_unreadable], is_unreadable = math.nan, is_unreadable | hours.is_unreadable
            if np.isfinite(values + zones).any():
                values = values + np.nan_to_num(zones[np.nanargmin(values + 0 * zones)] - zones)
        return Parsed(column, values, is_unreadable, found.parse)

    def insist(self, parsed: Parsed, matters: Flags) -> None:
        """Reports the cells that cannot be read, in the rows that matter."""
        for row in np.flatnonzero(parsed.is_unreadable & matters)[:MOST_ERRORS_A_COLUMN].tolist():
            cell = self.table.columns[parsed.column][row]
            try:
                parsed.parse(cell)
                raise Unreadable("cannot be read")
            except Unreadable as fault:
                self.error(row, parsed.column, f"'{cell[:60]}' {fault.reason}", fault.hint)
                if "ambiguous" in fault.reason:
                    return


def days_since_epoch(moment: datetime) -> float:
    return (moment.replace(tzinfo=None) - EPOCH) / timedelta(days=1)


def _zone(moment: datetime) -> float:
    offset = moment.utcoffset()
    return math.nan if offset is None else offset / timedelta(days=1)


def _on_epoch(clock: str) -> datetime:
    if not (moment := dates.date(f"{EPOCH:%Y-%m-%d} {clock}", None)):
        raise Unreadable("is not a time of day")
    return moment


class _Clocks:
    """Nearly every timestamp differs, but few of their `days` and `hours` do. The rest is digits, read as `seconds`."""

    def __init__(self, spans: Spans) -> None:
        octets, starts, ends = np.frombuffer(spans.data, np.uint8), spans.starts, spans.ends
        grid = np.stack(spans.words(), axis=1).astype("<u8", copy=False).view(np.uint8)
        colons = starts + (grid == _COLON).argmax(axis=1)

        def is_digit(at: NDArray[np.int64], most: int = _NINE) -> Flags:
            return (octets[at] - np.uint8(_ZERO) <= most - _ZERO) & (at < ends)

        def sixtieths(at: NDArray[np.int64]) -> tuple[Flags, NDArray[np.int64]]:
            fits = (octets[at] == _COLON) & is_digit(at + 1, _FIVE) & is_digit(at + 2)
            return fits, (octets[at + 1].astype(np.int64) * 10 + octets[at + 2] - 11 * _ZERO) * fits

        (has_minutes, minutes), (has_seconds, seconds) = sixtieths(colons), sixtieths(colons + 3)
        hours = colons - 1 - is_digit(colons - 2)
        has_minutes &= (hours - starts > 6) & np.isin(octets[hours - 1], list(b" Tt")) & (ends - starts < WIDEST - 8)
        has_seconds &= has_minutes
        self.seconds = minutes * has_minutes * 60 + seconds * has_seconds
        rest = colons + 3 + 3 * has_seconds
        # Parts of a second are passed over.
        is_going = has_seconds & ((octets[rest] | 2) == ord(".")) & is_digit(rest + 1)
        while is_going.any():
            rest += is_going
            is_going &= is_digit(rest)
        days = Spans(spans.data, starts, np.where(has_minutes, hours - 1, ends), spans.has_quotes).coded()
        self.days = Coded([x.removesuffix(" at").rstrip(", ") for x in days.texts], days.codes)
        before = Spans(spans.data, hours * has_minutes, colons * has_minutes).coded()
        after = Spans(spans.data, rest * has_minutes, ends * has_minutes).coded()
        rows, codes = numbered(before.codes * len(after.texts) + after.codes)
        pairs = ((before.texts[before.codes[row]], after.texts[after.codes[row]]) for row in rows)
        self.hours = Coded([hour and f"{hour}:00 {tail}" for hour, tail in pairs], codes)
