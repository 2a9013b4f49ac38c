"""A table whose columns are read by their roles, with every fault at its cell."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from dtsim.libraries.rm.estimating import headers
from dtsim.libraries.rm.estimating.request import LONGEST
from dtsim.support.diagnostics import Location, Report, failure
from dtsim.support.text import counted
from dtsim.tables import cells, dates
from dtsim.tables.cells import Unreadable
from dtsim.tables.large.arrays import Arrays, Parsed, Reals
from dtsim.tables.large.texts import Flags, Integers, numbered
from dtsim.tables.spelling import loose, loose_code
from dtsim.tables.table import Table
from dtsim.tables.units import DAY, SECONDS, scale_in, time_unit_in

_MOST_UNITS = 10**9
_WORDS = {"closed": True, "soldout": True, "shut": True, "x": True, "open": False}


class Times(NamedTuple):
    """Days before departure, or NaN for an empty cell. Each stands for the `width` that follows it: a day, or 0."""

    leads: Reals
    width: float


class Names(NamedTuple):
    """In the order of the table, with each row's place among them, or -1 for an empty cell."""

    names: list[str]
    codes: Integers


class Sheet:
    """`zone` is that in which dates with zones are compared."""

    def __init__(
        self,
        table: Table,
        roles: Sequence[str],
        named: Mapping[str, Sequence[str]],
        order: dates.DateOrder | None,
        report: Report,
    ) -> None:
        self.table, self.report, self.columns = table, report, headers.columns_for(table, roles, named)
        self._arrays = Arrays(table, report, dates.Calendar(order=order))
        self._arrays.numeric.update(self.column(x) for x in ("sold", "limit", "lead", "start", "end") if x in self)
        timed = (self.column(x) for x in ("departure", "booked", "cancelled", "start", "end") if x in self)
        self.order = self._arrays.order_of(text for column in timed for text in self._arrays.days(column).texts)
        self.zone: timedelta | None = None

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __len__(self) -> int:
        return len(self.table)

    def column(self, role: str) -> int:
        if role not in self:
            raise failure(self.table.at(None, 0), f"no column seems to be for {role}", headers.how_to_name(role))
        return self.columns[role][0]

    def at(self, role: str, row: int | None = None) -> Location:
        return self.table.at(row, self.column(role if role in self else next(iter(self.columns))))

    def refuse(self, role: str, which: Flags, fault: str, hint: str | None = None) -> None:
        """Stops at the first such row."""
        if len(rows := np.flatnonzero(which)):
            cell = self.table.columns[self.column(role)][rows[0]]
            more = f" (and {counted(len(rows) - 1, 'more row')})" * (len(rows) > 1)
            self._arrays.error(
                int(rows[0]), self.column(role), f"{repr(cell[:60]) if cell else 'the cell'} {fault}{more}", hint
            )
            self.report.raise_errors()

    def warn(self, role: str, which: Flags, message: str, hint: str | None = None) -> None:
        if len(rows := np.flatnonzero(which)):
            more = f" (and {counted(len(rows) - 1, 'more row')})" * (len(rows) > 1)
            self.report.warn(self.at(role, int(rows[0])), message + more, hint)

    def _insisted(self, parsed: Parsed) -> Reals:
        self._arrays.insist(parsed, np.ones(len(self), bool))
        self.report.raise_errors()
        return parsed.values

    def numbers(self, role: str, parse: Callable[[str], float] | None = None) -> Reals:
        """NaN where there is none."""
        if role not in self:
            return np.full(len(self), np.nan)
        return self._insisted(self._arrays.numbers(self.column(role), parse))

    def counts(self, role: str) -> Reals:
        values = self.numbers(role)
        if role in self and (scale := scale_in(self.table.unit(self.column(role)))):
            raise failure(self.at(role), f"this column is in {scale}", "give the number of units itself")
        self.refuse(role, values < 0, "is negative")
        return values

    def units_sold(self, must_be_whole: bool = True) -> Reals:
        self.column("sold")
        sold = self.counts("sold")
        self.refuse("sold", np.isnan(sold), "has no number", "write 0 if nothing was sold, or else delete the row")
        self.refuse("sold", sold > _MOST_UNITS, "is too large")
        self.refuse(
            "sold", (sold % 1 != 0) & must_be_whole, "is not a whole number", "units are needed here, not money"
        )
        return sold

    def flags(self, role: str) -> Flags:
        """An empty cell is no."""
        return np.nan_to_num(self.numbers(role, _flag)).astype(bool)

    def has_flags(self, role: str) -> bool:
        return all(map(_is_flag, self._arrays.coded(self.column(role)).texts))

    def says(self, role: str, pattern: re.Pattern[str]) -> Flags:
        if role not in self:
            return np.zeros(len(self), bool)
        return self._arrays.coded(self.column(role)).each(lambda text: bool(pattern.search(text)))

    def names(self, role: str) -> Names:
        """Those that differ only in letter case or spacing are one. The cells of several columns are joined."""
        self.column(role)
        if not all(map(self._arrays.is_calculated, self.columns[role])):
            self.report.raise_errors()
        parts, keys = [self._arrays.coded(column) for column in self.columns[role]], np.zeros(len(self), np.int64)
        for part in parts:
            rows, keys = numbered(keys * len(part.texts) + part.codes)
        names: dict[str, tuple[int, str]] = {}
        codes = np.full(len(rows), -1)
        for key, row in enumerate(rows.tolist()):
            texts = [" ".join(part.texts[part.codes[row]].split()) for part in parts]
            if all(text and (text == "NA" or not cells.is_no_value(text)) for text in texts):
                codes[key] = names.setdefault(loose_code(name := "-".join(texts)), (len(names), name))[0]
        return Names([name for _, name in names.values()], codes[keys])

    def required_names(self, role: str) -> Names:
        found = self.names(role)
        self.refuse(role, found.codes < 0, f"names no {role}")
        return found

    def products(self) -> Names:
        """With no column there is one, which has no name."""
        if "product" not in self:
            return Names([""], np.zeros(len(self), np.int64))
        found, seen = self.required_names("product"), dict[str, str]()
        for code, name in enumerate(found.names):
            if (
                other := seen.setdefault(loose_code(unicodedata.normalize("NFKC", name).rstrip(".,;:*")), name)
            ) != name:
                message = f"'{name}' looks like '{other}', but is kept apart"
                self.warn("product", found.codes == code, message, "if they are one, spell them alike")
        self.refuse(
            "product", np.array(["|" in x for x in found.names])[found.codes], "has a |, which would make it a list"
        )
        return found

    def has_dates(self, role: str) -> bool:
        return role in self and any(map(_is_date, self._arrays.days(self.column(role)).texts))

    def _date(self, text: str) -> datetime:
        try:
            moment = dates.date(text, self.order, bool(self._arrays.calendar.order))
        except Unreadable as fault:
            hint = "give --date-order dmy or mdy" if fault.hint == dates.HOW_TO_SETTLE else fault.hint
            raise Unreadable(fault.reason, hint) from None
        if moment is None:
            raise Unreadable("is not a date", "write it as 2025-03-01, or as 2025-03-01 08:00")
        return moment

    def moments(self, role: str) -> Reals:
        """Days since 1970."""
        values = self._insisted(self._arrays.moments(self.column(role), self._date))
        if not np.isnan(values).all():
            # The column comes in the zone of its earliest, which need not be that of the other columns.
            earliest = self.table.columns[self.column(role)][int(np.nanargmin(values))]
            if (zone := self._date(earliest).utcoffset()) is not None:
                self.zone = zone if self.zone is None else self.zone
                return values + (self.zone - zone) / timedelta(days=1)
        return values

    def days(self, role: str) -> Reals:
        """Numbers of days, from the unit that the header gives."""
        unit = time_unit_in(self.table.unit(self.column(role))) if role in self else None
        values = self.numbers(role) * SECONDS[unit or "day"] / DAY
        self.refuse(role, values < 0, "is negative", "give the days before departure")
        self.refuse(role, values > LONGEST, "is over ten years", "if it is a date, write it as 2025-03-01")
        return values

    def times(self, role: str, leaves: Reals | None, are_days_whole: bool = True) -> Times:
        """`leaves` is each row's departure, if that is a date. A whole number may stand for all of its day."""
        if not self.has_dates(role):
            width = float(is_whole(days := self.days(role)) and are_days_whole)
            return Times(days + width, width)
        if leaves is None:
            message = "this column has dates, so the departures must be dates too"
            raise failure(
                self.at(role),
                message,
                "give days before departure here, or name a column of dates with --column departure=HEADER",
            )
        moments = self.moments(role)
        return Times(leaves - moments, float(is_whole(moments)))


def is_whole(values: Reals) -> bool:
    return not (values % 1 > 0).any()


def leaving(departures: Reals) -> Reals:
    """With no time of day, a departure sells until the end of its date."""
    return departures + is_whole(departures)


def _flag(text: str) -> bool:
    return _WORDS[loose(text)] if loose(text) in _WORDS else cells.boolean(text)


def _is_flag(text: str) -> bool:
    try:
        _flag(text)
    except Unreadable:
        return not text or cells.is_no_value(text)
    return True


def _is_date(text: str) -> bool:
    try:
        return bool(dates.MAY_BE_A_DATE.search(text) and dates.date(text, "dmy"))
    except Unreadable:
        return True
