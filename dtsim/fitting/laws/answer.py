"""Fits the laws to a column, and says what came of it."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from dtsim.fitting.finding import Finding, figure, literal, percent
from dtsim.fitting.laws import doubts, values
from dtsim.fitting.laws.goodness import LEVEL, largest_gap
from dtsim.fitting.laws.ranking import TIE, Entry, ranked
from dtsim.fitting.laws.sample import Sample
from dtsim.fitting.laws.shape import MOST_LISTED, listed_values, shape_of
from dtsim.fitting.reading import Column
from dtsim.fitting.request import Request
from dtsim.support.diagnostics import Report, failure
from dtsim.support.text import counted, listed
from dtsim.tables.table import Table

_PEOPLE = ("weibull", "gumbel", "poisson")
# Whole numbers this large that no law of counts fits are more likely to be rounded amounts.
_LARGE = 20
_RARE = 1e-9


def find(table: Table, request: Request, report: Report) -> tuple[Column, Finding]:
    column, is_censored = values.read(table, request, report)
    if not np.ptp(column.values) and not is_censored.any():
        return column, _constant(column, request)
    sample = values.sample_of(column, is_censored, request, values.are_counts(column, request))
    entries, is_guessed = ranked(sample, request), request.counts is None and not request.trials
    if sample.is_counts and is_guessed and (not entries or entries[0].is_rejected):
        if request.bounds or np.median(column.values) >= _LARGE:
            amounts = values.sample_of(column, is_censored, request, as_counts=False)
            if (others := ranked(amounts, request)) and not others[0].is_rejected:
                sample, entries = amounts, others
    if not entries:
        hint = "look for a wild value, or change the unit"
        raise failure(column.at(), f"no law can be fitted to '{column.name}'", hint)
    doubts.of_size(column, sample, report)
    doubts.of_signs(column, report)
    doubts.of_order(column, report)
    doubts.of_extremes(column, sample, entries[0], report)
    return column, _finding(column, sample, entries, request, report)


def _constant(column: Column, request: Request) -> Finding:
    source, size = literal(column.values[0]), len(column.values)
    fit: dict[str, Any] = {"family": "constant", "expression": source, "aic": None, "parameters": {}, "pValue": None}
    summary = {"n": size, "expression": source, "fitsWell": True, "counts": values.are_counts(column, request)}
    summary |= {"censored": 0, "roundedTo": None, "fits": [fit | {"mean": float(column.values[0]), "sd": 0.0}]}
    answer = f"All {size:,} values of '{column.name}' are the same, so there is nothing to draw. Use the constant:"
    return Finding(answer, source, list(_of_time(column, request)), summary)


def _finding(column: Column, sample: Sample, entries: list[Entry], request: Request, report: Report) -> Finding:
    best, least = entries[0], min(each.fit.aic for each in entries)
    subject = f"the {sample.size:,} values of '{column.name}'"
    if best.is_rejected:
        expression = f"RandomFrom([{', '.join(listed_values(sample))}])"
        answer = f"No law fits {subject} well. Draw from the data themselves:"
        remarks = list(_of_misfit(sample, best))
        message = f"no law fits '{column.name}' well: even the best, the {_named(best)}, fails the test of fit"
        hint = "use RandomFrom, or split a column that mixes different cases"
        more = "; for successes in so many tries, give --trials" if sample.is_counts and not request.trials else ""
        more += "; if the values have known limits, give --bounds" * (not request.bounds)
        report.warn(column.at(), message, hint + more)
    else:
        expression = best.fit.expression
        answer = f"The {_named(best)} fits {subject} best. Draw from it with:"
        remarks = [*_of_merit(sample, entries, least), *_of_range(sample, best, request)]
    remarks += [*_of_reading(column, sample, best, request), *_of_time(column, request)]
    summary = {
        "n": sample.size,
        "expression": expression,
        "fitsWell": not best.is_rejected,
        "counts": sample.is_counts,
        "censored": int(sample.cut.weights.sum()),
        "roundedTo": sample.step if _is_rounded(sample) else None,
        "fits": list(map(_as_json, entries)),
    }
    rows = [
        [x.fit.family.name, x.fit.expression, f"{x.fit.aic:,.1f}", f"{x.fit.aic - least:,.1f}", _p(x)] for x in entries
    ]
    note = f"A lower AIC is better, and a gap under {TIE} is a tie. A p of {LEVEL} or less fails the test of fit."
    source = textwrap.fill(expression, 90, subsequent_indent="  ", break_on_hyphens=False)
    headers = ["family", "expression", "AIC", "behind", "p"]
    return Finding(answer, source, remarks, summary, shape_of(best.fit, _named(best)), headers, rows, note)


def _named(entry: Entry) -> str:
    name = entry.fit.family.name
    return name.capitalize() if name.startswith(_PEOPLE) else name


def _p(entry: Entry) -> str:
    return "" if entry.p is None else "< 0.001" if entry.p < 0.001 else f"{entry.p:.{3 if entry.p < 0.1 else 2}f}"


def _as_json(entry: Entry) -> dict[str, Any]:
    fit = entry.fit
    mean, sd = (each if math.isfinite(each) else None for each in fit.law.moments())
    parameters = dict(zip(fit.family.parameters, fit.space.parameters(fit.point), strict=True))
    found = {"family": fit.family.name, "expression": fit.expression, "aic": fit.aic, "parameters": parameters}
    return found | {"pValue": entry.p, "mean": mean, "sd": sd}


def _is_rounded(sample: Sample) -> bool:
    return not sample.is_counts and sample.step > 0 and not len(sample.exact.values)


def _of_merit(sample: Sample, entries: list[Entry], least: float) -> Iterator[str]:
    best, *others = entries
    moments = "Its mean is {} and its sd {}".format(*map(figure, best.fit.law.moments()))
    moments += "." if len(sample.cut.values) else "; the data's are {} and {}.".format(*map(figure, sample.moments))
    yield moments
    yield f"It passes the test of fit (p = {_p(best)})." if best.p else "Too few values differ to test the fit."
    if tied := [each for each in others if each.fit.aic - least < TIE and not each.is_rejected]:
        is_simplest = all(len(each.fit.point) > len(best.fit.point) for each in tied)
        yield f"It ties with the {listed(map(_named, tied))}{', and has fewer parameters' * is_simplest}."


def _of_misfit(sample: Sample, best: Entry) -> Iterator[str]:
    if sample.size > MOST_LISTED:
        yield f"Each of these stands for 1 in {MOST_LISTED} of the data."
    if sample.shares.sum() < 1 - _RARE:
        yield "Censored values beyond the last one seen are listed where they were cut off, so the list is too low."
    gap = percent(largest_gap(best.fit.law, sample))
    yield (
        f"The nearest law is {best.fit.expression}, which fails the test of fit. "
        f"Its share below a value differs from the data's by up to {gap} of all values."
    )


def _of_range(sample: Sample, best: Entry, request: Request) -> Iterator[str]:
    law, call = best.fit.law, best.fit.expression
    if request.bounds:
        low, high = request.bounds
        if (share := float(law.below(np.nextafter(low, -np.inf)) + law.above(high))) > _RARE:
            kept = f"Min(Max({call}, {literal(low)}), {literal(high)})"
            yield f"About 1 draw in {_one_in(share)} is outside the bounds. To prevent that, write {kept}."
    elif sample.seen.values[0] >= 0 and (share := float(law.below(-1e-300))) > _RARE:
        yield f"About 1 draw in {_one_in(share)} is negative, which no value was. For a delay, write Max(0, {call})."


def _one_in(share: float) -> str:
    return figure(float(literal(1 / share, 2)))


def _of_reading(column: Column, sample: Sample, best: Entry, request: Request) -> Iterator[str]:
    is_guessed = request.counts is None and not request.trials and request.rounded_to is None
    if sample.is_counts and is_guessed:
        yield "The values are whole, so they are taken as counts. If they were measured and rounded, give --amounts."
    if _is_rounded(sample):
        remark = f"The values are taken as rounded to the nearest {literal(sample.step, 4)}, and fitted as intervals."
        may_be_counts = sample.step % 1 == 0 and sample.seen.values[0] >= 0 and column.index not in column.table.lengths
        yield remark + " If they are counts, give --counts." * bool(is_guessed and may_be_counts)
    if sample.zeros and not sample.is_counts:
        how = f"taken as less than {literal(sample.width / 2, 3)}"
        how = "given a chance of their own" if best.fit.family.has_zeros else how
        yield f"The zeros ({sample.zeros:,} of them) are kept, and {how}."
    if sample.seen.values[0] < 0:
        yield "Some values are negative, so the laws that start at 0 were not tried."
    if request.censored or request.censored_at is not None:
        censored = counted(int(sample.cut.weights.sum()), "censored value")
        yield f"The fit allows for {censored}, known only to be at least as great as written."


def _of_time(column: Column, request: Request) -> Iterator[str]:
    if column.index in column.table.lengths:
        first = int(np.abs(np.sign(column.values)).argmax())
        calendar = str(request.calendar)
        remark = f"A{calendar[1:]}, so '{column.cell(first)}' is {figure(column.values[first])}."
        yield remark + " If the model has another, give --time-unit." * (not request.time_unit)
