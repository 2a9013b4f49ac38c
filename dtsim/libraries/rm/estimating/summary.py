"""Demand from a summary: the units sold of each product for each departure, and whether they were cut short."""

import itertools
import math
import re

import numpy as np

from dtsim.libraries.rm.estimating.request import Request
from dtsim.libraries.rm.estimating.segments import Demand, Estimates, Stretch, called, completed
from dtsim.libraries.rm.estimating.sheet import Sheet, leaving
from dtsim.libraries.rm.optimisers import unconstraining
from dtsim.support.diagnostics import failure
from dtsim.support.text import counted
from dtsim.tables.large.arrays import Reals
from dtsim.tables.large.texts import Flags, Integers, numbered

_COUNTS_DOWN = re.compile(r"(?i)before|prior|\bout\b|lead")


def estimates(sheet: Sheet, request: Request) -> Estimates:
    if "closed" not in sheet and "limit" not in sheet:
        message = "no column says which sales were cut short, or when each booking was made"
        hint = "a summary needs 'closed' or 'limit', and a log 'booked' or 'lead'; --column closed=HEADER names one"
        raise failure(sheet.table.at(None, 0), message, hint)
    if request.checkpoints:
        raise failure(
            sheet.table.at(None, 0),
            "--checkpoints is for a log of bookings, and this is a summary",
            "its stretches are the columns 'start' and 'end'",
        )
    departures, (products, product_of) = sheet.required_names("departure"), sheet.products()
    sold = sheet.units_sold(must_be_whole=request.demand == "poisson")
    is_censored = sheet.flags("closed") | (sold >= sheet.counts("limit"))
    times, horizon = _stretches(sheet, request.horizon)
    examples, stretch_of = numbered(numbered(times[:, 0])[1] * len(sheet) + numbered(times[:, 1])[1])
    group_of = product_of * len(examples) + stretch_of
    _refuse_repeats(sheet, numbered(group_of)[1] * len(sheet) + departures.codes)
    order = np.argsort(group_of, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(group_of[order])) + 1)
    if short := [rows for rows in groups if len(rows) < len(departures.names)]:
        lacking = f"{len(departures.names) - len(short[0]):,} of the {counted(len(departures.names), 'departure')}"
        message = f"{called(products[product_of[short[0][0]]])} lacks a row for {lacking}, which are not counted for it"
        more = f", and likewise in {counted(len(short) - 1, 'other case')}" * (len(short) > 1)
        sheet.report.warn(
            sheet.at("product", int(short[0][0])), message + more, "if it was open and sold nothing, add a row with 0"
        )
    demands = [
        _demand(sheet, products[product], list(its), times, sold, is_censored, request.demand == "normal")
        for product, its in itertools.groupby(groups, lambda rows: int(product_of[rows[0]]))
    ]
    sheet.report.raise_errors()
    return Estimates(len(departures.names), horizon, list(filter(None, demands)))


def _stretches(sheet: Sheet, horizon: float | None) -> tuple[Reals, float]:
    """Each row's start and end in the model's time, and the horizon."""
    if "start" not in sheet and "end" not in sheet:
        return np.tile([0, horizon or 1.0], (len(sheet), 1)), horizon or 1.0
    written = " ".join(sheet.table.headers[sheet.column(role)] for role in ("start", "end"))
    if is_dated := sheet.has_dates("start") or sheet.has_dates("end"):
        leaves = leaving(sheet.moments("departure")) if sheet.has_dates("departure") else None
        (start, _), (end, width) = sheet.times("start", leaves), sheet.times("end", leaves)
        # The last date is a part of the stretch, unless the next one starts on it.
        end = np.maximum(end - width * (not np.isin(end[end < start], start).any()), 0)
    else:
        start, end = sheet.days("start"), sheet.days("end")
        if _COUNTS_DOWN.search(written):
            start, end = np.maximum(start, end), np.minimum(start, end)
    times = np.stack([start, end], axis=1).round(6)
    for role, values in zip(("start", "end"), times.T, strict=True):
        sheet.refuse(role, np.isnan(values), "has no time")
    counts_down = is_dated or times[0, 0] > times[0, 1]
    hint = "in every row give dates, or days before departure as in 30 to 14, or the model's time as in 0 to 16"
    sheet.refuse("end", (times[:, 1] - times[:, 0]) * (-1 if counts_down else 1) <= 0, "is not after the start", hint)
    horizon = horizon or float(times.max())
    sheet.refuse(
        "start" if counts_down else "end", times.max(axis=1) > horizon, f"is beyond the horizon of {horizon:g}"
    )
    return (horizon - times).round(6) if counts_down else times, horizon


def _refuse_repeats(sheet: Sheet, keys: Integers) -> None:
    _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
    if (is_repeat := firsts[codes] != np.arange(len(keys))).any():
        fault = f"already has a row for this product, row {sheet.table.lines[firsts[codes[is_repeat.argmax()]]]}"
        hint = "if another column tells them apart, add it, as in --column product=Class --column product=Flight"
        sheet.refuse("departure", is_repeat, fault, hint)


def _demand(
    sheet: Sheet, product: str, groups: list[Integers], times: Reals, sold: Reals, is_censored: Flags, is_normal: bool
) -> Demand | None:
    """`groups` has the rows of each stretch. None if there is no answer, which is reported."""
    where, stretches, sd = sheet.at("product", int(groups[0][0])), list[Stretch](), None
    if is_normal and len(groups) > 1:
        message = "a normal demand needs one total for each departure, and not stretches"
        raise failure(sheet.at("start"), message, "add the stretches up, or use --demand poisson")
    for rows in groups:
        (start, end), records = times[rows[0]].tolist(), (sold[rows], is_censored[rows])
        if stretches and start < stretches[-1].end:
            message = f"this stretch overlaps another of {called(product)}"
            raise failure(sheet.at("start", int(rows[0])), message, "cut every departure's horizon at the same points")
        if is_censored[rows].all():
            if sold[rows].any():
                part = " in this stretch" * (len(groups) > 1)
                message = f"every record of {called(product)}{part} is censored, so its demand has no finite estimate"
                hint = "add departures on which it stayed open, or give a log of bookings with --closures"
                sheet.report.error(sheet.at("product", int(rows[0])), message, hint)
                return None
            mean = error = math.nan
        elif is_normal:
            mean, sd = unconstraining.normal_law(*records)
            error = unconstraining.normal_error(*records, mean, sd)
        else:
            error = unconstraining.poisson_error(*records, mean := unconstraining.poisson_mean(*records))
        stretches.append(Stretch(start, end, mean, error))
    if not (whole := completed(stretches, product, where, sheet.report)):
        return None
    (stretches, error), rows = whole, np.concatenate(groups)
    sales, units = sum(float(sold[each].mean()) for each in groups), sum(each.customers for each in stretches)
    return Demand(product, len(rows), int(is_censored[rows].sum()), sales, units, error, stretches, sd)
