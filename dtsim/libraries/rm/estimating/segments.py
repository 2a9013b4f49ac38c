"""A product's estimated demand, and its row in a table of segments."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtsim.support.diagnostics import Location, Report
from dtsim.tables.large.arrays import Reals

_TICKS, _MOST_RATES = 10**6, 1000


class Stretch(NamedTuple):
    """In the model's time. `customers` is their mean number, or NaN if it was never open."""

    start: float
    end: float
    customers: float
    error: float


@dataclass(frozen=True)
class Demand:
    """`sales`, `units` and `error` are for one departure. `more` has its segment's other cells."""

    product: str
    records: int
    censored: int
    sales: float
    units: float
    error: float
    stretches: list[Stretch]
    sd: float | None = None
    more: dict[str, object] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.product or "all"

    def segment(self) -> dict[str, object]:
        cells: dict[str, object] = {"name": self.name} | ({"products": self.product} if self.product else {})
        cells["arrivals"] = "poisson" if self.sd is None else "normalCount"
        cells |= {"start": self.stretches[0].start, "end": self.stretches[-1].end} | self.more
        if self.sd is None:
            return cells | {"rate": list(map(rounded, _rates(self.stretches)))}
        return cells | {"customers": rounded(self.units), "sd": rounded(self.sd)}


class Estimates(NamedTuple):
    """The model's time runs from 0 to the `horizon`, when the departure leaves."""

    departures: int
    horizon: float
    demands: list[Demand]


def rounded(value: float) -> float:
    return float(f"{value:.6g}")


def called(product: str) -> str:
    return f"'{product}'" if product else "the product"


def completed(
    stretches: list[Stretch], product: str, where: Location, report: Report
) -> tuple[list[Stretch], float] | None:
    """One that was never open takes the rate of the nearest that was. Also gives the standard error of their sum.

    None if none was ever open, which is reported.
    """
    known = [each for each in stretches if not math.isnan(each.customers)]
    if not known:
        message = f"{called(product)} was closed throughout, which tells nothing of its demand"
        report.error(where, message, "take its rows out, and write its segment yourself")
        return None
    weights, found = dict.fromkeys(known, 0.0), []
    for each in stretches:
        nearest = min(known, key=lambda x: max(x.start - each.end, each.start - x.end))
        weights[nearest] += (ratio := (each.end - each.start) / (nearest.end - nearest.start))
        found.append(each._replace(customers=nearest.customers * ratio, error=nearest.error * ratio))
    if unknown := [each for each in stretches if each not in weights]:
        when = ", ".join(f"from time {each.start:g} to {each.end:g}" for each in unknown)
        message = f"{called(product)} was never or hardly ever open {when}, so it is given the nearest known rate"
        report.warn(where, message, "if it is never to be sold then, make those rates 0")
    return found, math.hypot(*(weight * each.error for each, weight in weights.items()))


def _rates(stretches: list[Stretch]) -> list[float]:
    """A segment's rates share its time equally, so a long stretch repeats its rate."""
    times = np.array([(each.start, each.end) for each in stretches]).ravel()
    ticks = np.rint((times - times[0]) * _TICKS).astype(np.int64)
    count = min(int(ticks[-1] // max(1, np.gcd.reduce(ticks))), _MOST_RATES) or 1
    so_far: Reals = np.cumsum([(0, each.customers) for each in stretches])
    edges = np.linspace(times[0], times[-1], count + 1)
    rates: list[float] = (np.diff(np.interp(edges, times, so_far)).round(12) / np.diff(edges)).tolist()
    return rates
