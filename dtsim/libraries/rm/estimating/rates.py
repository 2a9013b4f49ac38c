"""Demand from a log: bookings over the time for which they could be made, in each stretch of the horizon."""

import math

import numpy as np
from scipy.optimize import brentq

from dtsim.libraries.rm.estimating.bookings import MINUTE, Bookings, bookings_in
from dtsim.libraries.rm.estimating.closures import Closures, closures_in
from dtsim.libraries.rm.estimating.request import Request
from dtsim.libraries.rm.estimating.segments import Demand, Estimates, Stretch, completed, rounded
from dtsim.libraries.rm.estimating.sheet import Sheet
from dtsim.support.diagnostics import failure
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Integers

_MOST_STRETCHES, _BOOKINGS_A_RATE, _FEWEST_STEPS = 8, 20, 20
_LEAST_SHARE = 0.05  # of the time open, against that of the stretch that was open most


def estimates(sheet: Sheet, closing: Sheet | None, request: Request) -> Estimates:
    if request.demand == "normal":
        message = "a normal demand needs one total for each departure, and this is a log of bookings"
        raise failure(sheet.table.at(None, 0), message, "give a summary, or use --demand poisson")
    bookings = bookings_in(sheet)
    if not (is_booking := bookings.units > 0).any():
        raise failure(sheet.at("sold"), "there are no bookings in this log")
    if closing is not None:
        closing.order, closing.zone = closing.order or sheet.order, sheet.zone
    closures = closures_in(closing, bookings) if closing is not None and len(closing) else Closures.none(bookings)
    is_covered, when = closures.cover(bookings) & is_booking, "booked" if "booked" in sheet else "lead"
    sheet.warn(when, is_covered, "this was booked while it was closed, and is left out of the rates")
    edges = _edges(bookings, request)
    message = f"this was booked more than {edges[0]:g} days before departure, and is counted in the first stretch"
    sheet.warn(when, bookings.leads > edges[0], message)

    (shut, censored), lengths = closures.days_shut(edges), -np.diff(edges)
    days_open, times = closures.departures * lengths - shut, (edges[0] - edges).round(6).tolist()
    stretch_of, demands = np.searchsorted(-edges[1:-1], -bookings.leads, "right"), []
    order = np.flatnonzero(is_booking)[np.argsort(bookings.products.codes[is_booking], kind="stable")]
    groups = np.split(order, np.searchsorted(bookings.products.codes[order], np.arange(1, len(closures.products))))
    for number, (product, rows) in enumerate(zip(closures.products, groups, strict=True)):
        counts = np.bincount(stretch_of[rows[~is_covered[rows]]], minlength=len(lengths))
        weights = _weights(lengths, days_open[number])
        figures = times[:-1], times[1:], (counts * weights).tolist(), (np.sqrt(counts) * weights).tolist()
        where = sheet.at("product", int(rows[0])) if len(rows) else (closing or sheet).at("product")
        if whole := completed(list(map(Stretch, *figures)), product, where, sheet.report):
            (stretches, error), sizes = whole, bookings.units[rows] if len(rows) else np.ones(1)
            customers, size = sum(each.customers for each in stretches), float(sizes.mean())
            error = math.hypot(size * error, customers * sizes.std() / math.sqrt(len(sizes)))
            sales, more = float(bookings.units[rows].sum()) / closures.departures, _habits(bookings, rows)
            records = closures.departures, int(censored[number])
            demands.append(Demand(product, *records, sales, customers * size, error, stretches, more=more))
    sheet.report.raise_errors()
    return Estimates(closures.departures, float(edges[0]), demands)


def _weights(lengths: Reals, days_open: Reals) -> Reals:
    """The customers that one booking stands for. NaN where a moment of being open would make a wild rate."""
    shares = days_open / lengths
    tells = (days_open > MINUTE / 60) & (shares >= min(1, _LEAST_SHARE * shares.max()))
    return 1 / np.where(tells, shares, np.nan)


def _edges(bookings: Bookings, request: Request) -> Reals:
    """Days before departure, from the horizon down to 0. By default each stretch has as many bookings as the next."""
    leads = bookings.leads[bookings.units > 0]
    horizon = request.horizon or max(1.0, math.ceil(leads.max()), *request.checkpoints)
    if not len(cuts := np.array(request.checkpoints, float)):
        count = min(_MOST_STRETCHES, len(leads) // (_BOOKINGS_A_RATE * len(bookings.products.names)))
        step = 1 if bookings.booked.width or horizon >= _FEWEST_STEPS else horizon / _FEWEST_STEPS
        cuts = np.rint(np.quantile(leads, np.linspace(0, 1, count + 1)[1:-1]) / step) * step
    return np.unique(np.clip([0, *cuts, horizon], 0, horizon).round(6))[::-1]


def _habits(bookings: Bookings, rows: Integers) -> dict[str, object]:
    """The cells that say how many units these customers take, and whether they keep them."""
    cells: dict[str, object] = {}
    sizes, counts = np.unique(bookings.units[rows].astype(np.int64), return_counts=True)
    if (sizes > 1).any():
        cells |= {"units": sizes.tolist(), "unitWeights": counts.tolist()}
    is_cancelled = np.zeros(len(rows), bool) if bookings.is_cancelled is None else bookings.is_cancelled[rows]
    if bookings.is_absent is not None and not is_cancelled.all():
        cells["showUp"] = rounded(1 - bookings.is_absent[rows][~is_cancelled].mean())
    if bookings.is_cancelled is not None and len(rows):
        held = bookings.held[rows]
        undated = np.maximum(bookings.leads[rows][np.isnan(held)], MINUTE)
        cells["cancelRate"] = rounded(_cancel_rate(int(is_cancelled.sum()), max(np.nansum(held), MINUTE), undated))
    return cells


def _cancel_rate(cancelled: int, days_held: float, undated: Reals) -> float:
    """The most likely. `undated` has the leads of those that are known only to have been cancelled at some time."""
    if not len(undated):
        return cancelled / days_held

    def surplus(rate: float) -> float:
        chances = np.minimum(rate * undated, 700)
        return float(cancelled - len(undated) + (chances / np.expm1(chances)).sum() - rate * days_held)

    return float(brentq(surplus, cancelled / (days_held + undated.sum()), 2 * cancelled / days_held))
