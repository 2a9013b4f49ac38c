"""What the user has said about the data."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from dtsim.experiment.planning.calendar import calendar_for, calendar_settings
from dtsim.tables.dates import Calendar

_FOR_LAWS = ("counts", "bounds", "trials", "censored", "censored_at", "rounded_to")
_FOR_ARRIVALS = ("period", "step", "start", "date_order")


class Misuse(ValueError):
    """Options that are wrong whatever the data."""


@dataclass(frozen=True)
class Request:
    """The keywords of `dtsim.fit`. Messages name them as the command line does."""

    column: str | None = None
    counts: bool | None = None
    bounds: tuple[float, float] | None = None
    trials: int | None = None
    censored: str | None = None
    censored_at: float | None = None
    rounded_to: float | None = None
    arrivals: bool = False
    period: str | float | None = None
    step: str | float | None = None
    time_unit: str | None = None
    start: object = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        for name in _FOR_LAWS if self.arrivals else _FOR_ARRIVALS:
            flag = "--amounts" if name == "counts" and not self.counts else f"--{name.replace('_', '-')}"
            _require(
                getattr(self, name) is None, f"{flag} {'does not go with' if self.arrivals else 'needs'} --arrivals"
            )
        if (bounds := self.bounds) is not None:
            is_pair = hasattr(bounds, "__len__") and len(bounds) == 2 and all(map(_is_finite, bounds))
            _require(is_pair and bounds[0] < bounds[1], "--bounds needs two finite numbers, the lower first")
        if (trials := self.trials) is not None:
            _require(isinstance(trials, Integral) and 1 <= trials <= 10**9, "--trials must be whole, from 1 to 1e9")
            _require(self.counts is not False, "--trials is for counts, and does not go with --amounts")
        if (step := self.rounded_to) is not None:
            _require(_is_finite(step) and step >= 0, "--rounded-to must be a finite number, and not negative")
            _require(not self.counts and not trials, "--rounded-to is for amounts, and not for counts")
        _require(self.censored_at is None or _is_finite(self.censored_at), "--censored-at must be a finite number")
        _require(self.censored is None or self.censored_at is None, "give --censored or --censored-at, not both")

    @property
    def calendar(self) -> Calendar:
        return calendar_for(None, calendar_settings(self.time_unit, self.start, self.date_order))


def _is_finite(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _require(condition: bool, message: str) -> None:
    if not condition:
        raise Misuse(message)
