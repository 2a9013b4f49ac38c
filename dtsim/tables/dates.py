"""Dates, times of day and lengths of time, in their usual spellings, and the calendar that turns them into time."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from fractions import Fraction
from functools import cached_property
from typing import Literal

from dtsim.tables.cells import Unreadable
from dtsim.tables.units import DAY, MONTH, SECONDS

DateOrder = Literal["dmy", "mdy"]
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_CLOCK = (
    r"(?P<hour>\d{1,4})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_TIME_OF_DAY = re.compile(rf"(?:(?P<days>\d+) days?,? )?{_CLOCK}")
_AFTER_A_DATE = rf"(?:(?:t|,? |,? at ){_CLOCK} ?(?P<zone>z|utc|gmt|[+-][01]\d(?::?[0-5]\d)?)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY, _NAME, _YEAR = r"(?P<day>\d{1,2})(?:st|nd|rd|th|\.)?", r"(?P<name>[a-z]{3,9})\.?", r"(?P<year>\d{4}|\d\d)"
_DATES = [
    re.compile(_WEEKDAY + each + _AFTER_A_DATE)
    for each in (
        r"(?P<year>\d{4})[-/.年] ?(?P<month>\d{1,2})[-/.月] ?(?P<day>\d{1,2})[日.]?",
        rf"(?P<first>\d{{1,2}})(?P<gap>[-/.])(?P<next>\d{{1,2}})(?P=gap){_YEAR}",
        rf"{_DAY}[-/ ]?(?:of )?{_NAME}[-/,]? ?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ]){_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_NAME}[-/ ](?P<year>\d{{4}})",
        r"(?P<year>\d{4})-(?P<month>\d\d)",
    )
]
_LENGTH = re.compile(r"(\d+(?:\.\d+)?(?:e-?\d{1,2})?|\.\d+) ?([a-z]+),? ?")
_LONGEST = 60
# Every date has one of these, and no plain number does.
MAY_BE_A_DATE = re.compile(r"\d[-/年]|\d\.\d+\.|[A-Za-z]{3}")
HOW_TO_SETTLE = 'set dateOrder = "dmy" or "mdy" in the environment, or write dates as 2025-03-01'


def _tidy(cell: str) -> str:
    return " ".join(cell.lower().split()) if len(cell) < _LONGEST else ""


def _seconds_of(found: re.Match[str]) -> Fraction:
    hour = int(found["hour"] or 0)
    if found["half"]:
        if not 1 <= hour <= 12:
            raise Unreadable("is not a time of day")
        hour = hour % 12 + 12 * (found["half"] == "p")
    return 3600 * hour + 60 * int(found["minute"] or 0) + Fraction((found["second"] or "0").replace(",", "."))


def length_in_seconds(cell: str) -> Fraction | None:
    """Of `8:30`, `2:30 pm`, `36 h` or `1 week 2 days`. None if it is no such thing."""
    text = _tidy(cell)
    sign, text = (-1, text[1:]) if text.startswith("-") else (1, text)
    if (found := _TIME_OF_DAY.fullmatch(text)) and (found["minute"] or found["half"]):
        return sign * (int(found["days"] or 0) * int(DAY) + _seconds_of(found))
    parts = _LENGTH.findall(text)
    if parts and not _LENGTH.sub("", text) and all(unit in SECONDS for _, unit in parts):
        return sign * sum((Fraction(count) * int(SECONDS[unit]) for count, unit in parts), Fraction(0))
    return None


def _match(cell: str) -> re.Match[str] | None:
    text = _tidy(cell)
    return next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)


def orders_shown(cells: Iterable[str]) -> set[DateOrder]:
    """The order of day and month in each cell that has a day above 12."""
    shown = set[DateOrder]()
    for cell in cells:
        if found := re.search(r"(?<![\d/.-])(\d{1,2})([-/])(\d{1,2})\2\d\d", cell[:_LONGEST]):
            if (int(found[1]) > 12) != (int(found[3]) > 12):
                shown.add("dmy" if int(found[1]) > 12 else "mdy")
    return shown


def date(cell: str, order: DateOrder | None, is_set: bool = True) -> datetime | None:
    """None if the cell is not written like a date. The order `is_set` by the user, or else shown by other cells."""
    if not (found := _match(cell)):
        return None
    parts = found.groupdict()
    if name := parts.get("name"):
        month = next((number for number, each in enumerate(_MONTHS, 1) if each.startswith(name)), 0)
        if not month:
            return None
        day = int(parts.get("day") or 1)
    elif parts.get("first"):
        if found["gap"] == "-" and len(found["year"]) == len(found["first"]) == 2 and not is_set:
            raise Unreadable("is ambiguous: the year could be first or last", HOW_TO_SETTLE)
        day, month = _day_and_month(
            int(found["first"]), int(found["next"]), order or ("dmy" if found["gap"] == "." else None)
        )
    else:
        day, month = int(parts.get("day") or 1), int(found["month"])
    # As spreadsheets take a year of two digits.
    year = int(found["year"]) + (0 if len(found["year"]) > 2 else 2000 if int(found["year"]) < 50 else 1900)
    if year == 1900:
        raise Unreadable("is a small number that a spreadsheet has taken for a date", "give the cell a number's format")
    try:
        if (seconds := _seconds_of(found)) > DAY or not 1000 <= year <= 9000:
            raise ValueError
        return datetime(year, month, day, tzinfo=_zone(found["zone"])) + timedelta(seconds=float(seconds))
    except ValueError:
        hint = f'it was read in the order "{order}"' if order and parts.get("first") else None
        raise Unreadable("is not a date that exists", hint) from None


def _day_and_month(first: int, second: int, order: DateOrder | None) -> tuple[int, int]:
    if order is None and first != second and 1 <= min(first, second) <= max(first, second) <= 12:
        one, other = (f"{day} {_MONTHS[month - 1].title()}" for day, month in ((first, second), (second, first)))
        raise Unreadable(f"is ambiguous: with the day or the month first, it is {one} or {other}", HOW_TO_SETTLE)
    return (first, second) if order == "dmy" or (order is None and first > 12) else (second, first)


def _zone(written: str | None) -> timezone | None:
    if not written or written[0] not in "+-":
        return UTC if written else None
    digits = written[1:].replace(":", "")
    return timezone(int(written[0] + "1") * timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0)))


@dataclass(frozen=True)
class Calendar:
    """`unit` is as the user wrote it. `start` is time 0; it is None in a model with no dates."""

    unit: str = "day"
    start: datetime | None = None
    order: DateOrder | None = None
    is_unit_given: bool = False

    @cached_property
    def seconds(self) -> Fraction:
        """In one unit of time, or 0 if `unit` is none."""
        return length_in_seconds(self.unit) or length_in_seconds(f"1 {self.unit}") or Fraction(0)

    @cached_property
    def _months(self) -> int:
        """In one unit. Months differ in length, but the first of each should be a whole time."""
        return int(self.seconds / int(MONTH)) if self.seconds % int(MONTH) == 0 else 0

    def time_of(self, moment: datetime) -> float:
        if self.start is None:
            raise Unreadable("is a date, and there is no telling which date is time 0", 'set start = "2025-01-01"')
        if moment.tzinfo and self.start.tzinfo:
            moment = moment.astimezone(self.start.tzinfo)
        moment, start = moment.replace(tzinfo=None), self.start.replace(tzinfo=None)
        if self._months:
            return float((_in_months(moment) - _in_months(start)) / self._months)
        return (moment - start) / timedelta(seconds=float(self.seconds))

    def moment_at(self, time: float) -> datetime | None:
        """To the second. None with no start, or beyond the years that a date can have."""
        if self.start is None:
            return None
        try:
            start = self.start.replace(tzinfo=None)
            if self._months:
                months, share = divmod(_in_months(start) + Fraction(time) * self._months, 1)
                first, following = _first_of(int(months)), _first_of(int(months) + 1)
                exact = first + (following - first) * float(share)
            else:
                exact = start + timedelta(seconds=time * float(self.seconds))
            return (exact + timedelta(seconds=0.5)).replace(microsecond=0)
        except (OverflowError, ValueError):
            return None

    def label(self, time: float) -> str | None:
        moment = self.moment_at(time)
        return moment.isoformat(" ").removesuffix(":00").removesuffix(" 00:00") if moment else None

    def __str__(self) -> str:
        unit = self.unit if self.unit[0].isdigit() else f"1 {self.unit.removesuffix('s') or self.unit}"
        return f"a unit of time is {unit}" + f", and time 0 is {self.label(0)}" * bool(self.start)


def _first_of(month: int) -> datetime:
    return datetime(month // 12, month % 12 + 1, 1)


def _in_months(moment: datetime) -> Fraction:
    month, tick = 12 * moment.year + moment.month - 1, timedelta(microseconds=1)
    return month + Fraction((moment - _first_of(month)) // tick, (_first_of(month + 1) - _first_of(month)) // tick)
