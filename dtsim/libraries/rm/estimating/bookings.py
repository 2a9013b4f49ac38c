"""Reads a log: a row for each booking, and what became of it."""

import re
from dataclasses import dataclass

import numpy as np

from dtsim.libraries.rm.estimating import headers
from dtsim.libraries.rm.estimating.request import LONGEST
from dtsim.libraries.rm.estimating.sheet import Names, Sheet, Times, leaving
from dtsim.support.diagnostics import failure
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Coded, Flags, numbered

MINUTE = 1 / 1440  # times in two tables may be rounded differently
_CANCELLED, _NO_SHOW = re.compile(r"(?i)cancel|^(?:cxl|cx|xx)$"), re.compile(r"(?i)no[\s_-]?show|^ns$")
_KEPT = re.compile(
    r"(?i)^(?:|ok|hk|confirmed|booked|ticketed|flown|boarded|show(?:ed)?|stayed|check(?:ed)?.?(?:in|out))$"
)


@dataclass(frozen=True)
class Bookings:
    """`dates` has each departure's, in days since 1970, if they are dates. A row with no `units` is no booking.

    `held` is for how long each was, or NaN if it was cancelled at an unknown time. What the log lacks is None.
    """

    departures: Names
    dates: Reals | None
    products: Names
    units: Reals
    booked: Times
    held: Reals
    is_cancelled: Flags | None
    is_absent: Flags | None

    @property
    def leads(self) -> Reals:
        return _middle(self.booked)


def _middle(times: Times) -> Reals:
    return (times.leads + np.maximum(times.leads - times.width, 0)) / 2


def bookings_in(sheet: Sheet) -> Bookings:
    departures, dates, leaves = sheet.required_names("departure"), None, None
    if sheet.has_dates("departure"):
        rows, codes = numbered(moments := sheet.moments("departure"))
        departures = Names([departures.names[each] for each in departures.codes[rows]], codes)
        dates, leaves = moments[rows], leaving(moments)
    units = sheet.units_sold() if "sold" in sheet else np.ones(len(sheet))
    booked = _when_booked(sheet, leaves, units > 0)
    products = sheet.products()
    _warn_of_mixed_flights(sheet, departures, products)
    if dates is not None:
        _warn_of_those_still_selling(sheet, departures, leaving(dates), booked, units)
    is_cancelled, is_absent = sheet.says("status", _CANCELLED), sheet.says("status", _NO_SHOW) | sheet.flags("noShow")
    if "status" in sheet:
        is_known = sheet.says("status", _KEPT) | is_cancelled | is_absent
        sheet.warn("status", ~is_known, "this status is taken as a booking that was kept", "delete what is no booking")
    ended = np.full(len(sheet), np.nan)
    if "cancelled" in sheet and sheet.has_flags("cancelled"):
        is_cancelled |= sheet.flags("cancelled")
    elif "cancelled" in sheet:
        cancelled = _when_cancelled(sheet, leaves, booked, is_absent)
        # A system may cancel a booking because it did not show up.
        ended = np.where(is_absent, np.nan, _middle(cancelled))
        is_cancelled |= ~np.isnan(ended)
    is_cancelled &= ~is_absent
    # Two moments of one day are a third of it apart, on average.
    held = np.where(is_cancelled, np.maximum(_middle(booked) - ended, max(booked.width / 3, MINUTE)), _middle(booked))
    return Bookings(
        *(departures, dates, products, units, booked, held),
        is_cancelled if "cancelled" in sheet or "status" in sheet else None,
        is_absent if "noShow" in sheet or "status" in sheet else None,
    )


def _when_booked(sheet: Sheet, leaves: Reals | None, is_booking: Flags) -> Times:
    role = "lead" if "lead" in sheet and (leaves is None or not sheet.has_dates("booked")) else "booked"
    if role == "booked" and not sheet.has_dates(role):
        message = "no date can be read in this column"
        hint = "write dates as 2025-03-01; if these are days before departure, give --column lead=HEADER"
        raise failure(sheet.at(role) if role in sheet else sheet.table.at(None, sheet.column(role)), message, hint)
    booked = sheet.times(role, leaves)
    sheet.refuse(role, np.isnan(booked.leads) & is_booking, "does not say when it was booked")
    sheet.refuse(role, (booked.leads < booked.width * MINUTE) & is_booking, "is after the departure")
    sheet.refuse(role, booked.leads > LONGEST + 1, "is over ten years before the departure")
    return booked._replace(leads=np.where(is_booking, booked.leads, 0))


def _when_cancelled(sheet: Sheet, leaves: Reals | None, booked: Times, is_absent: Flags) -> Times:
    if not sheet.has_dates("cancelled") and "lead" not in sheet:
        sheet.flags("cancelled")
    cancelled = sheet.times("cancelled", leaves, bool(booked.width))
    sheet.refuse(
        "cancelled",
        cancelled.leads - cancelled.width > booked.leads + MINUTE - cancelled.width * 2 * MINUTE,
        "is before it was booked",
    )
    sheet.refuse(
        "cancelled",
        (cancelled.leads < cancelled.width * MINUTE) & ~is_absent,
        "is after the departure",
        "mark it as a no-show, or clear the cell",
    )
    return cancelled


def _warn_of_mixed_flights(sheet: Sheet, departures: Names, products: Names) -> None:
    used = {column for columns in sheet.columns.values() for column in columns}
    for column, header in enumerate(sheet.table.headers):
        if column not in used and headers.likeness("departure", header) == headers.likeness("departure", "flight"):
            cells = numbered(departures.codes * len(products.names) + products.codes)[1]
            if len(np.unique(Coded.of(sheet.table.columns[column]).codes * len(sheet) + cells)) > cells.max() + 1:
                message = f"bookings that differ in '{header}' are added together as one departure"
                hint = "to keep them apart, name it and the product's own column, each with --column product=HEADER"
                sheet.report.warn(sheet.table.at(None, column), message, hint)


def _warn_of_those_still_selling(sheet: Sheet, departures: Names, leaves: Reals, booked: Times, units: Reals) -> None:
    """The last departure is always after the last booking, so it takes several, and with low sales."""
    is_later = leaves > np.max(leaves[departures.codes] - booked.leads, where=units > 0, initial=-np.inf) + 1
    sold = np.bincount(departures.codes, units)
    if 1 < is_later.sum() < len(leaves) and sold[is_later].mean() < 0.8 * sold[~is_later].mean():
        message = f"{is_later.sum():,} departures after the last booking may still be on sale, which would lower demand"
        sheet.report.warn(
            sheet.at("departure", int(is_later[departures.codes].argmax())), message, "keep only those that have left"
        )
