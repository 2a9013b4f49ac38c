"""Fits a schedule to times of arrival, and says what came of it."""

import math
from collections.abc import Iterator
from datetime import timedelta
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import special

from dtsim.fitting.arrivals.choices import Plan, plan_for
from dtsim.fitting.arrivals.exposure import Folded
from dtsim.fitting.arrivals.times import HOUR, MONDAY, WEEK, Times, doubt_rows, read
from dtsim.fitting.finding import Finding, Profile, figure, literal, percent
from dtsim.fitting.reading import Column
from dtsim.fitting.request import Request
from dtsim.support.diagnostics import Report
from dtsim.support.text import counted, listed
from dtsim.tables.table import Table
from dtsim.tables.units import DAY

_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_LENGTHS = {"week": WEEK, "day": DAY, "hour": HOUR, "minute": 60.0, "second": 1.0}
_LEVEL, _NOTABLE, _FEW, _IN_A_LINE = 0.001, 1.25, 10, 12


def find(table: Table, request: Request, report: Report) -> tuple[Column, Finding]:
    times = read(table, request, report)
    doubt_rows(times, report)
    plan = plan_for(times, request)
    folded, step = plan.log.folded(plan.period, plan.steps, plan.origin), plan.period / plan.steps
    per = (DAY if step >= DAY else HOUR) if times.calendar else 1.0
    unit = ("a day" if per == DAY else "an hour") if times.calendar else "a unit of time"
    rates = folded.rates * per
    in_a_row = round(DAY / step) if times.calendar and plan.period > DAY > step and DAY % step == 0 else plan.steps
    source = _source(times, plan, [literal(each, 4) for each in rates], per, in_a_row)
    is_poisson = _warn(times, plan, folded, report)
    size, label = len(times.moments), partial(_label, times, plan)
    span = f"for {'a period of ' * plan.repeats}{_length(times, plan.period)}, in steps of {_length(times, step)}"
    answer = (
        f"The {size:,} arrivals in '{times.column.name}' came at these rates {unit}, {span}. Paste this into the world:"
    )
    peak = f"The rate peaks at {figure(rates.max())} {unit}, from {label(int(rates.argmax()))}. " * (plan.steps > 1)
    total = f"{'A period' if plan.repeats else 'It'} brings {figure(folded.rates.sum() * step)} arrivals on average."
    remarks = [peak + total, *_remarks(times, plan, folded, request)]
    schedule = {"values": rates.tolist(), "step": step / times.unit, "period": plan.period / times.unit}
    summary = {
        "n": size,
        "expression": source,
        "fitsWell": is_poisson,
        "schedule": schedule | {"per": per / times.unit, "repeats": plan.repeats},
        "fits": [
            {"family": "schedule", "expression": source, "aic": folded.criterion() - 2 * size * math.log(times.unit)}
        ],
    }
    return times.column, Finding(answer, source, remarks, summary, Profile(rates, label, in_a_row, unit))


def _source(times: Times, plan: Plan, rates: list[str], per: float, in_a_row: int) -> str:
    lines = []
    for first in range(0, plan.steps, in_a_row):
        lines += [f"// {_label(times, plan, first)}"] * (in_a_row < plan.steps)
        row = rates[first : first + in_a_row]
        lines += [", ".join(row[each : each + _IN_A_LINE]) + "," for each in range(0, len(row), _IN_A_LINE)]
    lines[-1] = lines[-1].removesuffix(",")
    settings = [f"step = {_in_units(plan.period / plan.steps, times)}", f"per = {_in_units(per, times)}"]
    settings += ["repeats = false"] * (not plan.repeats)
    values = f"[{lines[0]}]" if len(lines) == 1 else "[\n" + "".join(f"    {line}\n" for line in lines) + "  ]"
    block = f"schedule arrivals {{\n  values = {values}\n  {'; '.join(settings)}\n}}"
    return f"{block}\nevery (arrivals.gap()) [ create(customer {{}}) ]"


def _in_units(length: float, times: Times) -> str:
    """A twenty-fourth is written as a fraction, or the schedule would drift from the clock."""
    value = length / times.unit
    fraction = Fraction(value).limit_denominator(10**6)
    is_fraction = len(literal(value)) > 12 and math.isclose(fraction, value, rel_tol=1e-14)
    return f"{fraction.numerator} / {fraction.denominator}" if is_fraction else literal(value)


def _length(times: Times, length: float) -> str:
    if not times.calendar:
        return literal(length, 6)
    name, each = next((pair for pair in _LENGTHS.items() if length % pair[1] == 0), ("second", 1.0))
    return f"{literal(length / each, 6)} {name}{'s' * (length != each)}"


def _label(times: Times, plan: Plan, step: int) -> str:
    since = step * plan.period / plan.steps
    if not times.calendar or plan.period % DAY:
        return f"time {literal(since / times.unit, 6)}"
    day, seconds = divmod(round(plan.origin + since), int(DAY))
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}"
    if plan.period == DAY:
        return clock
    name = _WEEKDAYS[day % 7] if times.has_dates and plan.period == WEEK else f"day {int(since // DAY) + 1}"
    return name if plan.period / plan.steps >= DAY and not seconds else f"{name} {clock}"


def _moment(times: Times, time: float) -> str:
    if not times.has_dates:
        return f"time {figure(time / times.unit, 6)}"
    return (MONDAY + timedelta(seconds=time)).isoformat(" ", "minutes").removesuffix(" 00:00")


def _remarks(times: Times, plan: Plan, folded: Folded, request: Request) -> Iterator[str]:
    log = plan.log
    if times.calendar:
        unit = str(times.calendar).partition(", and")[0]
        zero = _label(times, plan, 0) if plan.period in (DAY, WEEK) else _moment(times, plan.origin)
        start = f", and time 0 is {zero}" if times.has_dates or plan.period == DAY else ""
        yield f"A{unit[1:]}{start}." + " If the model has another unit, give --time-unit." * (
            not times.calendar.is_unit_given
        )
    elif not plan.repeats:
        start = f" Its time 0 is {figure(plan.origin)} in the data." * bool(plan.origin)
        yield f"The schedule runs once.{start} For one that repeats, give --period, or --time-unit for a day or a week."
    if times.remark:
        yield times.remark
    if times.has_dates and request.period is None and request.step is None and len(log.days) >= 7:
        verdict = "differ" if plan.period == WEEK else "are not shown to differ"
        yield f"The days of the week {verdict}. To choose the period yourself, give --period."
    covered = f"The log is taken to run from {_moment(times, log.begin)} until {_moment(times, log.end)}."
    counts = folded.counts.sum(axis=0)
    error = percent(1 / math.sqrt(np.median(counts[counts > 0])))
    yield f"{covered} A typical rate has a standard error of {error}."
    if plan.repeats and np.ptp(times.moments) < plan.period:
        yield "It covers one period at most, so the rate is taken to be 0 before the first arrival and after the last."
    yield "In place of 'customer', write the kind that arrives."


def _warn(times: Times, plan: Plan, folded: Folded, report: Report) -> bool:
    """Gives whether the counts vary as those of a Poisson process do."""
    where, log, step = times.column.at(), plan.log, plan.period / plan.steps
    if len(log.closed):
        days = listed((_moment(times, each * log.day) for each in log.closed), most=4)
        what = counted(len(log.closed), "day" if times.calendar and log.day == DAY else "period")
        message = f"nothing arrived in {what}, taken as closed and left out of the rates: {days}"
        report.warn(where, message, "the schedule is that of the open days")
    if unseen := int(np.count_nonzero(folded.watched.sum(axis=0) == 0)):
        message = f"the log does not cover {unseen:,} of the {plan.steps:,} steps, whose rates are given as 0"
        report.warn(where, message, "give a shorter --period, or more data")
    if len(log.moments) < _FEW * np.count_nonzero(folded.rates):
        message = f"there are fewer than {_FEW} arrivals to a step, so the rates are rough"
        report.warn(where, message, "give a longer --step, or more data")
    expected = folded.watched * folded.rates
    is_usable = (folded.watched > 0.999 * step) & (expected >= 0.5)
    freedom = int(is_usable.sum() - is_usable.any(axis=0).sum())
    if freedom < _FEW:
        return True
    ratio = float(np.sum((folded.counts - expected)[is_usable] ** 2 / expected[is_usable])) / freedom
    # Small counts give the statistic more variance than a chi-squared has.
    freedom_left = freedom / (1 + float(np.mean(0.5 / expected[is_usable])))
    tail = special.chdtrc(freedom_left, ratio * freedom_left)
    if min(tail, 1 - tail) > _LEVEL / 2 or 1 / _NOTABLE < ratio < _NOTABLE:
        return True
    message = f"the arrivals are not a Poisson process: a step's count has {ratio:.2g} times the variance of one"
    more = "they may come in groups, or some days be busier than others; a model will understate the queues"
    report.warn(where, message, more if ratio > 1 else "they may be booked; a model will overstate the queues")
    return False
