"""Reads a table of closures, and gives the times at which each product of each departure was shut."""

from dataclasses import dataclass

import numpy as np

from dtsim.libraries.rm.estimating.bookings import MINUTE, Bookings
from dtsim.libraries.rm.estimating.request import LONGEST
from dtsim.libraries.rm.estimating.sheet import Sheet, is_whole
from dtsim.support.diagnostics import did_you_mean, failure
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Flags, Integers
from dtsim.tables.spelling import loose_code

_EVERY, _LEFT_OUT = -1, -2
_EARLIEST, _TICKS = LONGEST + 2, 864_000
_SPAN = (_EARLIEST + 2) * _TICKS


@dataclass(frozen=True)
class Closures:
    """A closure runs from one of `starts` to one of `ends`. They are in order, and apart, on the line of `_places`.

    `departures` and `products` include those that only the closures name.
    """

    departures: int
    products: list[str]
    starts: Integers
    ends: Integers

    @classmethod
    def none(cls, bookings: Bookings) -> "Closures":
        return cls(
            len(bookings.departures.names), bookings.products.names, np.zeros(0, np.int64), np.zeros(0, np.int64)
        )

    def cover(self, bookings: Bookings) -> Flags:
        """Whether the product was shut for all of the time in which a booking may have been made."""
        cells, (leads, width) = (
            bookings.departures.codes * len(self.products) + bookings.products.codes,
            bookings.booked,
        )
        slack = -MINUTE if width else MINUTE
        before = np.searchsorted(self.starts, _places(cells, leads + slack))
        is_covered: Flags = np.append(0, self.ends)[before] > _places(cells, leads - width - slack)
        return is_covered

    def days_shut(self, edges: Reals) -> tuple[Reals, Integers]:
        """For each product: the days between each two edges, over all departures, and the departures that had any."""
        cells = self.starts // _SPAN
        products, count = cells % len(self.products), len(self.products)
        so_far = np.stack([np.clip(_places(cells, np.array(x)), self.starts, self.ends) - self.starts for x in edges])
        days = np.stack([np.bincount(products, each, count) for each in np.diff(so_far, axis=0)], axis=1) / _TICKS
        return days, np.bincount(np.unique(cells[so_far[-1] > so_far[0]]) % count, minlength=count)


def _places(cells: Integers, leads: Reals) -> Integers:
    """The horizons of every product of every departure, end to end, so that one sort or search serves them all."""
    places: Integers = cells * _SPAN + np.rint((_EARLIEST - np.clip(leads, -1, _EARLIEST)) * _TICKS).astype(np.int64)
    return places


def closures_in(sheet: Sheet, bookings: Bookings) -> Closures:
    sheet.column("start")
    departure_of, count, leaves = _departures(sheet, bookings)
    product_of, products = _products(sheet, bookings)
    rows, departures = _spread(departure_of, count)
    again, product = _spread(product_of[rows], len(products))
    rows, departures = rows[again], departures[again]
    (start, first_width), (end, last_width) = (
        _leads(sheet, x, rows, departures, leaves, bookings) for x in ("start", "end")
    )
    if sheet.has_dates("start") and sheet.has_dates("end"):
        # Beside other times of day, midnight is one too.
        first_width = last_width = min(first_width, last_width)
    is_backward = np.bincount(rows, end - last_width > start - last_width * MINUTE, len(sheet)) > 0
    sheet.refuse(
        "end", is_backward, "is before the closure's start", "numbers are days before departure, as in 30 to 14"
    )
    cells = departures * len(products) + product
    starts, ends = (
        _places(cells, np.nan_to_num(start, nan=_EARLIEST)),
        _places(cells, np.nan_to_num(end - last_width, nan=-1)),
    )
    # A closure's first and last dates are whole days, unless a booking shows that it was open for a part of one.
    booked = _places(bookings.departures.codes * len(products) + bookings.products.codes, bookings.leads)
    booked = np.concatenate([[-_SPAN], np.sort(booked[bookings.units > 0]), [np.iinfo(np.int64).max]])
    last = booked[np.searchsorted(booked, starts + int(first_width * _TICKS)) - 1]
    first = booked[np.searchsorted(booked, ends - int(last_width * _TICKS))]
    return Closures(
        count, products, *_merged(np.maximum(starts, last), np.where(np.isnan(end), ends, np.minimum(ends, first)))
    )


def _leads(
    sheet: Sheet, role: str, rows: Integers, departures: Integers, leaves: Reals | None, bookings: Bookings
) -> tuple[Reals, float]:
    """A row may be for many departures, so a date is first taken as the time before day 0."""
    leads, width = sheet.times(role, None if leaves is None else np.zeros(len(sheet)), bool(bookings.booked.width))
    return leads[rows] + (leaves[departures] if leaves is not None and sheet.has_dates(role) else 0), width


def _spread(codes: Integers, count: int) -> tuple[Integers, Integers]:
    """Each row as often as it counts, with what it is for each time."""
    one, every = np.flatnonzero(codes >= 0), np.flatnonzero(codes == _EVERY)
    return np.append(one, np.repeat(every, count)), np.append(codes[one], np.tile(np.arange(count), len(every)))


def _merged(starts: Integers, ends: Integers) -> tuple[Integers, Integers]:
    starts, ends = np.sort(starts[ends > starts]), np.sort(ends[ends > starts])
    gaps = np.flatnonzero(starts[1:] > ends[:-1])
    return np.append(starts[:1], starts[gaps + 1]), np.append(ends[gaps], ends[-1:])


def _matched(sheet: Sheet, role: str, known: list[str]) -> tuple[Integers, list[str]]:
    """Each row's place among the known names, to which the others are added."""
    names, codes = sheet.names(role)
    places = {loose_code(name): place for place, name in enumerate(known)}
    new = [name for name in names if loose_code(name) not in places]
    places |= {loose_code(name): place for place, name in enumerate(new, len(known))}
    found = np.array([*(places[loose_code(name)] for name in names), _EVERY])[codes]
    if new:
        message = f"the log has no booking of the {role} '{new[0]}', so its demand was 0 whenever it was open"
        sheet.warn(role, found >= len(known), message, did_you_mean(new[0], known))
    return found, known + new


def _products(sheet: Sheet, bookings: Bookings) -> tuple[Integers, list[str]]:
    known = bookings.products.names
    if "product" in sheet and known != [""]:
        return _matched(sheet, "product", known)
    if "product" in sheet and len(sheet.names("product").names) > 1:
        raise failure(
            sheet.at("product"),
            "these are several products, but the log names none",
            "name its column with --column product=HEADER",
        )
    return np.full(len(sheet), _EVERY), known


def _departures(sheet: Sheet, bookings: Bookings) -> tuple[Integers, int, Reals | None]:
    """Each row's departure, how many there are, and when each leaves."""
    known, dates = bookings.departures.names, bookings.dates
    if "departure" not in sheet:
        found, count = np.full(len(sheet), _EVERY), len(known)
    elif dates is None:
        found, names = _matched(sheet, "departure", known)
        count = len(names)
    else:
        found, dates = _matched_dates(sheet, dates)
        count = len(dates)
    if (found != _EVERY).any() and not ((found >= 0) & (found < len(known))).any():
        sheet.refuse(
            "departure",
            found != _EVERY,
            "is not a departure in the log, and nor is any other here",
            f"the log has such as '{known[0]}'",
        )
    return found, count, None if dates is None or bookings.dates is None else dates + is_whole(bookings.dates)


def _matched_dates(sheet: Sheet, known: Reals) -> tuple[Integers, Reals]:
    moments = sheet.moments("departure")
    minutes, known_minutes = np.rint(moments / MINUTE), np.rint(known / MINUTE)
    is_new = ~np.isin(minutes, known_minutes) & ~np.isnan(moments)
    if is_whole(moments) != is_whole(known):
        is_unlike = is_new & np.isin(np.floor(moments), np.floor(known))
        sheet.refuse(
            "departure",
            is_unlike,
            "is not written as in the log",
            "give departures a time of day in both tables, or in neither",
        )
    is_outside = is_new & ((moments < known[0]) | (moments > known[-1]))
    sheet.warn("departure", is_outside, "this is before or after all of the log's departures, and is left out")
    sheet.warn(
        "departure",
        is_new & ~is_outside,
        "the log has no booking of this departure, so its demand was 0 whenever it was open",
    )
    new = np.unique(minutes[is_new & ~is_outside])
    places = np.where(is_new, len(known) + np.searchsorted(new, minutes), np.searchsorted(known_minutes, minutes))
    return np.select([np.isnan(moments), is_outside], [_EVERY, _LEFT_OUT], places), np.append(known, new * MINUTE)
