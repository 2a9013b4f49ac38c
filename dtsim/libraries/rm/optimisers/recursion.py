"""Works a value back from the end of selling, through requests that come by period and as Poisson streams."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.outlook import Outlook
from dtsim.libraries.rm.optimisers.overbooking import mean_denied

Slope = Callable[[float, Reals], Reals]
MOST_CELLS, MOST_WORK = 5_000_000, 5e9


class Care(NamedTuple):
    """A step holds at most so many `events`, and there are at least so many `steps` in all."""

    events: float
    steps: int
    order: int


EXACT, QUICK = Care(0.5, 800, 4), Care(1.0, 40, 2)


class Span(NamedTuple):
    """The numbers of units that a resource can hold, the most in each stretch, and what its bookings do."""

    least: int
    most: int
    ceilings: Reals
    cancel_rate: float
    departure: float
    last_values: Reals

    @property
    def held(self) -> Reals:
        return np.arange(self.least, self.most + 1.0)


def span_of(outlook: Outlook, leg: int, allowance: int, held: int) -> Span:
    resource, capacities = outlook.resources[leg], outlook.capacities[:, leg]
    # With no cost for it, nothing would stop the selling of units that are to be taken away.
    ceilings = allowance + (np.minimum(capacities, capacities[-1]) if resource.denied_cost is None else capacities)
    least, most = 0 if outlook.is_fickle else held, max(held, int(ceilings.max()))
    if most - least > MOST_CELLS:
        raise ValueError(f"the dynamic program is too large: a resource has {most:,} units")
    last, cancel_rate = np.zeros(most + 1 - least), 0.0
    if resource.denied_cost:
        denied = mean_denied(int(capacities[-1]), outlook.on_resource(outlook.show_ups, leg), most)
        last = -resource.denied_cost * denied[least:]
    if outlook.has_cancellations:
        cancel_rate = outlook.on_resource(outlook.cancel_rates, leg)
    return Span(least, most, ceilings.astype(float), cancel_rate, outlook.departure([leg]), last)


def step_counts(outlook: Outlook, events: Reals, care: Care) -> list[int]:
    """For each stretch, from the most events that can come in it, other than by period."""
    lengths = np.append(np.diff(outlook.times), 0) * (events > 0)
    least = np.maximum(care.steps * lengths / (lengths.sum() or 1), care.steps * events / (events.sum() or 1))
    return [math.ceil(each) for each in np.maximum(events / care.events, least) * (lengths > 0)]


def backwards(values: Reals, start: float, end: float, steps: int, slope: Slope, care: Care) -> Iterator[Reals]:
    """The values after each step back, by Runge and Kutta's or Heun's rule. `slope` is for the whole stretch."""
    size, length = 1 / steps, (end - start) / steps
    for step in range(steps):
        time = end - step * length
        first = slope(time, values)
        if care.order == 2:
            values = values + size / 2 * (first + slope(time - length, values + size * first))
        else:
            second = slope(time - length / 2, values + size / 2 * first)
            third = slope(time - length / 2, values + size / 2 * second)
            values = values + size / 6 * (first + 2 * (second + third) + slope(time - length, values + size * third))
        yield values


def refuse_if_vast(states: int, rows: int, work: float, resources: int) -> None:
    if states * max(rows, 20) > MOST_CELLS or work > MOST_WORK:
        cause = (
            f"{resources} resources that share products or customers can be in {states:,} states; "
            "decomposition solves a network one resource at a time"
            if resources > 1
            else f"it has {states:,} states and would take {work:.1g} steps of work; "
            "dlp or cdlp is nearly as good for so much demand"
        )
        raise ValueError(f"the dynamic program is too large: {cause}")
