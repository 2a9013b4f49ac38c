"""Picks a schedule's period and step, where the user has not."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from dtsim.experiment.analysis.intervals import Reals
from dtsim.fitting.arrivals.exposure import Log, log_of
from dtsim.fitting.arrivals.times import HOUR, MONDAY, WEEK, Times
from dtsim.fitting.finding import figure
from dtsim.fitting.request import Misuse, Request
from dtsim.support.diagnostics import failure
from dtsim.tables.cells import cell_text
from dtsim.tables.dates import Calendar
from dtsim.tables.units import DAY

_MOST_STEPS, _MOST_CELLS, _MOST_CHOSEN, _ENOUGH, _LEVEL = 10_080, 10_000_000, 168, 10, 0.001
_CLOCK_STEPS = [HOUR * each for each in (0.25, 0.5, 1, 2, 3, 4, 6, 12, 24)]
# The price of a parameter. At AIC's 2, chance alone would halve the hour for one short day in 25.
_CLEARLY = 3
_ROUND = (1, 1.5, 2, 2.5, 3, 5, 6)


class Plan(NamedTuple):
    """Time 0 of the schedule is at `origin`."""

    log: Log
    period: float
    steps: int
    origin: float
    repeats: bool = True


def plan_for(times: Times, request: Request) -> Plan:
    period, step = _length(request.period, "--period", times), _length(request.step, "--step", times)
    span = np.ptp(times.moments)
    if not span or np.abs(times.moments).max() > 1e12 * span:
        raise failure(times.column.at(), f"the times in '{times.column.name}' are all the same, so they have no rate")
    if not period and not times.calendar:
        return _once_through(times, step)
    _check_size(times, min(period or DAY, DAY if times.calendar else math.inf) / 96, step)
    if not period:
        weekly = log_of(times.moments, DAY, 7, times.resolution)
        period = WEEK if (step and step > DAY) or _weekdays_differ(weekly) else DAY
    is_in_days = bool(times.calendar) and period % DAY == 0
    day = DAY if is_in_days else period
    log = log_of(times.moments, day, round(period / day), times.resolution)
    start = times.calendar and times.calendar.start
    origin = (start.replace(tzinfo=None) - MONDAY).total_seconds() if start else 0.0
    if not step:
        return Plan(log, period, _steps(log, period, origin, times, is_in_days), origin)
    steps = round(period / step)
    if not 1 <= steps <= _MOST_STEPS or not math.isclose(steps * step, period, rel_tol=1e-6):
        lengths = f"{figure(period / times.unit)}, into at most {_MOST_STEPS:,} equal parts"
        raise failure(
            None, f"--step is {figure(step / times.unit)} units of time, and must divide the period, {lengths}"
        )
    return Plan(log, period, steps, origin)


def _length(given: object, flag: str, times: Times) -> float | None:
    """A number is in the model's unit."""
    if given is None:
        return None
    text = cell_text(given)
    try:
        length = float(text) * times.unit
    except ValueError:
        length = float(Calendar(text).seconds)
        if length and not times.calendar:
            message = f"{flag} is '{text}', but the unit of the numbers in '{times.column.name}' is not known"
            raise failure(times.column.at(), message, "give --time-unit") from None
    if not 1e-100 < length < 1e100:
        raise Misuse(f"{flag} must be a number above 0, or a length such as day or 30min, not '{text}'")
    if times.calendar and length < times.resolution:
        message = f"{flag} is shorter than the gaps in which the times of '{times.column.name}' were recorded"
        raise failure(times.column.at(), message, f"give a longer {flag}")
    return length


def _check_size(times: Times, *steps: float | None) -> None:
    if np.ptp(times.moments) / min(filter(None, steps)) > _MOST_CELLS:
        column = times.column
        farthest = int(np.abs(column.values - np.median(column.values)).argmax())
        message = f"the times reach as far as '{column.cell(farthest)}', which makes too many steps"
        raise failure(column.at(farthest), message, "look for a wild time, or check --time-unit, --period and --step")


def _once_through(times: Times, step: float | None) -> Plan:
    """With no unit there is no day, so the schedule follows the log from end to end."""
    moments = times.moments
    if not step:
        wanted = max(np.ptp(moments) / min(24, max(1, len(moments) // (2 * _ENOUGH))), times.resolution)
        power = 10.0 ** math.floor(math.log10(wanted))
        step = power * next(each for each in (1, 2, 5, 10, 20) if power * each >= wanted)
    origin = math.floor(moments[0] / step) * step
    steps = math.floor((moments[-1] - origin) / step) + 1
    if steps > _MOST_STEPS:
        raise failure(None, f"--step makes more than {_MOST_STEPS:,} steps", "give a longer one, or --period")
    # The last step is not widened: the log may have ended at any point in it.
    end = min(moments[-1] + max(times.resolution, np.ptp(moments) / len(moments)), origin + steps * step)
    begin = max(origin, moments[0] - np.ptp(moments) / len(moments))
    return Plan(Log(moments, steps * step, begin, end, np.zeros(0, np.int64)), steps * step, steps, origin, False)


def _weekdays_differ(log: Log) -> bool:
    """In their totals, beyond how each differs from week to week; or in how they are spread over the day."""
    counts, watched = log.folded(DAY, 6)
    is_whole = watched.sum(axis=1) > 0.999 * DAY
    counts, weekdays = counts[is_whole], log.days[is_whole] % 7
    weeks = np.bincount(weekdays, minlength=7)
    if len(log.days) < 7 or (groups := np.count_nonzero(weeks)) < 2:
        return False
    # Anscombe's root of a Poisson count has a variance of 1.
    roots = 2 * np.sqrt(counts.sum(axis=1) + 3 / 8)
    means = np.bincount(weekdays, roots, 7) / np.maximum(weeks, 1)
    between, within, spare = (
        weeks @ (means - roots.mean()) ** 2,
        np.sum((roots - means[weekdays]) ** 2),
        len(roots) - groups,
    )
    # A few days say little of the variance, so the Poisson's own counts as several more.
    variance = max(1.0, (within + 7) / (spare + 7))
    if special.fdtrc(groups - 1, spare + 7, between / (groups - 1) / variance) < 10 * _LEVEL:
        return True
    pooled, freedom = _contingency(np.array([counts[weekdays == each].sum(axis=0) for each in range(7)]))
    noise = np.sum([_contingency(counts[weekdays == each]) for each in range(7)], axis=0)
    variance = max(1.0, noise[0] / max(noise[1], 1))
    return bool(freedom and special.chdtrc(freedom, pooled / variance) < _LEVEL)


def _contingency(counts: Reals) -> tuple[float, int]:
    """Pearson's statistic for rows that are alike but for their totals, and its degrees of freedom."""
    counts = counts[counts.sum(axis=1) > 0][:, counts.sum(axis=0) > 0]
    if not counts.size:
        return 0.0, 0
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    return float(np.sum((counts - expected) ** 2 / expected)), (counts.shape[0] - 1) * (counts.shape[1] - 1)


def _steps(log: Log, period: float, origin: float, times: Times, is_in_days: bool) -> int:
    """Hours, unless the data are too thin for them or clearly change within them. Otherwise, the best by AIC."""
    if is_in_days:
        choices = [round(period / each) for each in _CLOCK_STEPS if each >= times.resolution]
    else:
        choices = [
            x for x in range(1, _MOST_CHOSEN + 1) if _is_round(period / x / times.unit, times.resolution / times.unit)
        ]
    folds = {each: log.folded(period, each, origin) for each in {1, *choices} if each <= _MOST_STEPS}
    hours, size = round(period / HOUR), len(log.moments)
    if is_in_days and hours in folds and size >= _ENOUGH * np.count_nonzero(folds[hours].rates):
        return min(sorted(x for x in folds if x >= hours), key=lambda each: folds[each].criterion(_CLEARLY))
    # AIC cannot be trusted with only an arrival or two to a step.
    filled = [x for x in sorted(folds) if x == 1 or 2 * size >= _ENOUGH * np.count_nonzero(folds[x].rates)]
    return min(filled, key=lambda each: folds[each].criterion())


def _is_round(step: float, resolution: float) -> bool:
    is_round = any(math.isclose(step / 10.0 ** math.floor(math.log10(step) + 1e-9), each) for each in _ROUND)
    return is_round and (not resolution or abs(math.remainder(step, resolution)) < 1e-9 * step)
