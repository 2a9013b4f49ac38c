"""The ways that exports name a day, a week or a month, and which of those an export's rows are for."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from dtsim.tables import dates
from dtsim.tables.cells import Unreadable
from dtsim.tables.large.texts import Integers, numbered
from dtsim.tables.spelling import loose

HOW_TO_SETTLE = "give --date-order dmy or mdy, or write dates as 2025-03-01"
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
# Stands in for a year that the export does not give. It starts on a Monday.
_NO_YEAR = 2001
_SPREADSHEET_DAYS, _SPREADSHEET_EPOCH = range(30_000, 60_000), datetime(1899, 12, 30)
_UNITS = dict.fromkeys(("w", "wk", "week", "kw", "cw", "woche", "semaine", "semana"), "week")
_UNITS |= dict.fromkeys(("m", "month", "monat", "mois", "mes"), "month") | {"q": "quarter", "quarter": "quarter"}
_UNITS |= dict.fromkeys(("d", "day", "tag", "jour", "dia"), "day")
_YEAR, _UNIT = r"(?P<year>(?:19|20)\d\d)", rf"(?P<unit>{'|'.join(_UNITS)})[ _.-]?"
_COUNTED = [
    re.compile(each)
    for each in (
        rf"{_YEAR}[-/_ .]?(?:{_UNIT})?(?P<count>\d\d?)",
        rf"(?:{_UNIT})?(?P<count>\d\d?)[-/_ .,]+{_YEAR}",
        rf"(?:{_UNIT})?(?P<count>\d{{1,4}})",
    )
]
_FOREIGN = {"mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec", "januar": "jan", "februar": "feb"}
_FOREIGN |= {"märz": "mar", "juni": "jun", "juli": "jul", "oktober": "oct", "dezember": "dec"}


def unit_named(header: str) -> str | None:
    words = (*re.findall(r"[a-z]{2,}", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower()), loose(header))
    return next((_UNITS[word] for word in words if word in _UNITS), "year" if "year" in words else None)


@dataclass
class Labels:
    """Reads dates, and what else stands for one. It remembers which `units` they name, and whether any lacked a year.

    `unit` is what the column's header says that a plain number counts.
    """

    order: dates.DateOrder | None = None
    is_order_set: bool = False
    unit: str | None = None
    units: set[str] = field(default_factory=set)
    lacks_year: bool = False
    _months_of: dict[str, set[int]] = field(default_factory=dict, init=False)  # for each year of two digits

    @property
    def may_be_days(self) -> bool:
        """Whether `Mar-24` and the like have too many years for their months."""
        months = set[int]().union(*self._months_of.values())
        return len(self._months_of) > max(2, len(months) if len(months) < 12 else 27)

    def moment(self, text: str, year: int | None = None) -> datetime:
        try:
            found = self._period(text.lower(), year) or dates.date(text, self.order, self.is_order_set)
        except Unreadable as fault:
            raise Unreadable(fault.reason, HOW_TO_SETTLE if fault.hint == dates.HOW_TO_SETTLE else fault.hint) from None
        except (ValueError, OverflowError):
            raise Unreadable("is not a date that exists") from None
        if not found:
            raise Unreadable("is not a date")
        return found

    def _period(self, text: str, year: int | None) -> datetime | None:
        if found := re.fullmatch(rf"{_YEAR}(\d\d)(\d\d)", text):
            return datetime(*map(int, found.groups()))  # type: ignore[arg-type]
        if re.fullmatch(r"\d{5}(?:\.\d+)?", text) and int(float(text)) in _SPREADSHEET_DAYS and not year:
            return _SPREADSHEET_EPOCH + timedelta(float(text))
        if re.fullmatch(_YEAR, text) and self.unit in (None, "year"):
            return self._counted("year", 1, int(text))
        if found := re.fullmatch(r"([a-zä]{3,9})\.?(?:[-/ ']*(\d\d|\d{4}))?", text):
            month = dates.date(f"{_FOREIGN.get(found[1], found[1])} 2000", None)
            year = int(found[2]) + 2000 * (len(found[2]) == 2) if found[2] else year
            if month and len(found[2] or "") == 2:
                self._months_of.setdefault(found[2], set()).add(month.month)
            return month and self._counted("month", month.month, year)
        if found := next(filter(None, (pattern.fullmatch(text) for pattern in _COUNTED)), None):
            own = found.groupdict().get("year")
            unit = _UNITS.get(found["unit"]) or self.unit or ("month" if own else "day")
            return self._counted(unit, int(found["count"]), int(own) if own else year)
        return None

    def _counted(self, unit: str, count: int, year: int | None) -> datetime:
        if year and not 1 <= count <= {"day": 366, "week": 53}.get(unit, 12 // MONTHS_IN.get(unit, 1)):
            raise ValueError
        self.units.add(unit)
        self.lacks_year |= not year
        if unit in MONTHS_IN:
            years, month = divmod((count - 1) * MONTHS_IN[unit], 12)
            return datetime((year or _NO_YEAR) + years, month + 1, 1)
        if unit == "week":
            return datetime.fromisocalendar(year or _NO_YEAR, 1, 1) + timedelta(weeks=count - 1)
        return datetime(year or _NO_YEAR, 1, 1) + timedelta(count - 1)


@lru_cache(maxsize=4096)
def is_label(text: str) -> bool:
    """Whether it is written like a date or a period. A small plain number is not."""
    if len(text) > 60 or (text.isdigit() and len(text) < 4):
        return False
    labels = Labels("dmy", True)
    for labels.order in ("dmy", "mdy"):
        with suppress(Unreadable):
            return bool(labels.moment(text)) and not (text.isdigit() and labels.lacks_year)
    return False


@dataclass(frozen=True)
class Periods:
    """Period k runs from day `edges[k]` to day `edges[k + 1]`, counted from 1970."""

    name: str
    edges: Integers

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def days(self) -> int:
        return int(self.edges[-1] - self.edges[0])


def periods_of(days: Integers, units: Iterable[str], has_clocks: bool) -> tuple[Periods, Integers]:
    """The periods that rows on these days are the totals of, and the number of each row's."""
    rows, codes = numbered(days - days.min())
    distinct, units = days[rows], set(units)
    months = distinct.astype("M8[D]").astype("M8[M]").astype(np.int64)
    gaps, is_regular = np.diff(distinct), len(distinct) > 2 and not has_clocks
    within = distinct - _first_days(months)
    is_monthly = (within == 0).all() or (distinct + 1 == _first_days(months + 1)).all()
    is_monthly |= (np.diff(months) == 1).all() and (gaps > 24).all()
    if (named := units & MONTHS_IN.keys() if len(units) == 1 else set()) or (is_regular and is_monthly):
        step = MONTHS_IN[named.pop()] if named else int(np.gcd.reduce(np.diff(months)))
        step = step if step in MONTHS_IN.values() else 1
        # A total that is dated in a period's last month is for the months before it.
        first = months[0] - (step - 1) * (not units and months[0] % step == step - 1)
        name = next(name for name, each in MONTHS_IN.items() if each == step)
        numbers = (months - first) // step
        return Periods(name, _first_days(first + step * np.arange(numbers[-1] + 2))), numbers[codes]
    # Weeks may start again with each year, or move for a holiday.
    is_weekly = is_regular and ((gaps % 7 == 0).all() or ((gaps == 7).mean() > 0.8 and len(gaps) > 9))
    step = 7 if is_weekly or units == {"week"} else 1
    step *= 2 if step == 7 and len(gaps) > 5 and (gaps == 14).all() else 1
    numbers = np.rint((distinct - distinct[0]) / step).astype(np.int64)
    name = {1: "day", 7: "week", 14: "fortnight"}[step]
    return Periods(name, distinct[0] + step * np.arange(numbers[-1] + 2)), numbers[codes]


def _first_days(months: Integers) -> Integers:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)
