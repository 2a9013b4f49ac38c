"""When arrivals could have been seen. A rate is a count over that time, and not over all time."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.analysis.intervals import Reals

# A stretch in which more arrivals than this were to be expected, and none came, was not watched.
_PLAUSIBLE = 5.0
_STEPS_A_DAY = 24


class Folded(NamedTuple):
    """A row for each period and a column for each step: the arrivals, and the time for which it was watched."""

    counts: Reals
    watched: Reals

    @property
    def rates(self) -> Reals:
        watched = self.watched.sum(axis=0)
        rates: Reals = np.divide(self.counts.sum(axis=0), watched, out=np.zeros(len(watched)), where=watched > 0)
        return rates

    def criterion(self, penalty: float = 2) -> float:
        """The AIC of a Poisson process at these rates. A run of steps with no arrivals is one parameter."""
        counts = self.counts.sum(axis=0)
        logs = counts[counts > 0] @ np.log(self.rates[counts > 0])
        parameters = 1 + np.count_nonzero(counts[1:] + counts[:-1])
        return float(penalty * parameters - 2 * (logs - counts.sum()))


@dataclass(frozen=True)
class Log:
    """It was kept from `begin` to `end`, but for the days that are `closed`, which are numbered from time 0."""

    moments: Reals
    day: float
    begin: float
    end: float
    closed: NDArray[np.int64]

    @property
    def days(self) -> NDArray[np.int64]:
        return np.arange(math.floor(self.begin / self.day), math.ceil(self.end / self.day))

    def watched_until(self, times: Reals) -> Reals:
        knots = np.clip(np.append(self.days, self.days[-1] + 1) * self.day, self.begin, self.end)
        watched = np.append(0, np.cumsum(np.diff(knots) * ~np.isin(self.days, self.closed)))
        return np.asarray(np.interp(times, knots, watched))

    def folded(self, period: float, steps: int, origin: float = 0) -> Folded:
        first, last = math.floor((self.begin - origin) / period), math.ceil((self.end - origin) / period)
        edges = origin + np.arange(first * steps, last * steps + 1) * period / steps
        # An arrival on an edge belongs to the step that begins there, whatever rounding has done to either.
        counts = np.diff(
            np.searchsorted(self.moments, edges[1:-1] - 1e-9 * period / steps), prepend=0, append=len(self.moments)
        )
        watched = np.diff(self.watched_until(edges))
        return Folded(
            counts.reshape(-1, steps).astype(float),
            np.where(watched > 1e-9 * period / steps, watched, 0).reshape(-1, steps),
        )


def log_of(moments: Reals, day: float, days_a_period: int, resolution: float) -> Log:
    """The log is taken to cover its first and last days whole, unless too many arrivals would then be missing."""
    end = moments[-1] + (resolution or (moments[-1] - moments[0]) / len(moments) * 1e-3)
    log = Log(moments, day, moments[0], end, np.zeros(0, np.int64))
    log = replace(log, closed=_closed(log, days_a_period))
    period, steps, step = day * days_a_period, _STEPS_A_DAY * days_a_period, day / _STEPS_A_DAY
    if resolution > step:
        return log
    # An hour of the week that was never watched is expected to be like that hour of other days.
    folded, daily = log.folded(period, steps), np.tile(log.folded(day, _STEPS_A_DAY).rates, days_a_period)
    totals = np.append(0, np.cumsum(np.where(folded.watched.any(axis=0), folded.rates, daily) * step))

    def expected_by(time: float) -> float:
        return float(time // period * totals[-1] + np.interp(time % period, np.arange(steps + 1) * step, totals))

    def widened(time: float, direction: int) -> float:
        rounded = (direction * math.ceil(direction * time / each) * each for each in (day, step))
        return next((each for each in rounded if abs(expected_by(each) - expected_by(time)) < _PLAUSIBLE), time)

    return replace(log, begin=widened(log.begin, -1), end=widened(log.end, 1))


def _closed(log: Log, days_a_period: int) -> NDArray[np.int64]:
    """Days with no arrivals, where days like them have too many for that to be chance."""
    days = log.days
    counts = np.diff(np.searchsorted(log.moments, np.append(days, days[-1] + 1) * log.day))
    places = days % days_a_period
    busy = np.bincount(places, counts > 0, days_a_period)
    usual = np.bincount(places, counts, days_a_period) / np.maximum(busy, 1)
    found: NDArray[np.int64] = days[(counts == 0) & (usual[places] > _PLAUSIBLE + math.log(busy.sum()))]
    return found
