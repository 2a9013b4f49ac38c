"""Reads a column as counts or amounts, and holds it to what the user has said of it."""

import re

import numpy as np
from numpy.typing import NDArray

from dtsim.fitting import reading
from dtsim.fitting.finding import literal
from dtsim.fitting.laws import sample
from dtsim.fitting.laws.sample import Sample, Tally
from dtsim.fitting.reading import Column
from dtsim.fitting.request import Request
from dtsim.model.basic import BOOLEAN
from dtsim.support.diagnostics import Report, failure
from dtsim.tables.columns import Columns
from dtsim.tables.table import Table

_LARGEST_COUNT = 1e9
_MEASURES = re.compile(
    r"\b(?:secs?|seconds|mins|minutes|hrs|hours|days|weeks|time|duration|price|cost|weight|length|distance|kg|km)\b"
)


def read(table: Table, request: Request, report: Report) -> tuple[Column, NDArray[np.bool_]]:
    """The column, and which of its values are censored."""
    index = reading.meant(table, request, ("number", "length"), ("date",))
    if reading.sort_of(table, index) == "date":
        hint = "if they are times of arrival, give --arrivals"
        raise failure(table.at(None, index), f"the column '{table.headers[index]}' holds dates", hint)
    columns = Columns(table, report, request.calendar)
    columns.numeric.add(index)
    column = reading.filled(table, index, reading.numbers(columns, index, report), report)
    reading.check_units(column, request, report)
    values = column.values
    if request.bounds:
        low, high = request.bounds
        _refuse(column, (values < low) | (values > high), f"is outside the bounds {literal(low)}..{literal(high)}")
    if request.counts or request.trials:
        _refuse(column, ~_may_be_counts(values), "is not a count: a whole number from 0 to 1e9")
    if request.trials:
        _refuse(column, values > request.trials, f"is more than the {request.trials:,} trials")
    if request.censored:
        flags = reading.named(table, request.censored)
        said = np.array(columns.read(flags, BOOLEAN), float)[column.rows]
        report.raise_errors()
        if (blank := np.isnan(said)).any() and (said == 0).any():
            message = f"'{table.headers[flags]}' is blank here, which is taken as not censored"
            report.warn(table.at(int(column.rows[blank][0]), flags), message)
        return column, said == 1
    return column, values >= (np.inf if request.censored_at is None else request.censored_at)


def _refuse(column: Column, is_wrong: NDArray[np.bool_], reason: str) -> None:
    for position in np.flatnonzero(is_wrong)[:1]:
        where = column.table.describe(column.rows[position], column.index)
        raise failure(column.at(position), f"{where}: '{column.cell(position)}' {reason}")


def _may_be_counts(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    found: NDArray[np.bool_] = (values >= 0) & (values <= _LARGEST_COUNT) & (values == np.round(values))
    return found


def are_counts(column: Column, request: Request) -> bool:
    if request.counts is not None or request.trials or request.rounded_to is not None:
        return bool(request.counts or request.trials)
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", column.name).casefold()
    is_rate = re.search(r"\bper\b|/", words)
    is_measured = column.index in column.table.lengths or (
        not is_rate and (column.time_unit or _MEASURES.search(words))
    )
    return not is_measured and bool(_may_be_counts(column.values).all())


def sample_of(column: Column, is_censored: NDArray[np.bool_], request: Request, as_counts: bool) -> Sample:
    seen, cut = Tally.of(column.values[~is_censored]), Tally.of(column.values[is_censored])
    if len(seen.values) < 2:
        message = f"'{column.name}' has too few different values that are not censored"
        raise failure(column.at(), message, "a censored value is one whose end was not seen")
    if as_counts:
        return sample.of_counts(seen, cut)
    step = sample.step_of(seen.values) if request.rounded_to is None else request.rounded_to
    if step and np.ptp(seen.values) < 1.5 * step:
        message = f"the values of '{column.name}' are too close together to have been rounded to {literal(step)}"
        raise failure(column.at(), message, "give a smaller --rounded-to, or 0 to take them as exact")
    return sample.of_amounts(seen, cut, step, tuple(request.bounds or ()), request.censored_at is not None)
