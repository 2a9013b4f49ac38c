"""How long orders wait at a hub, from one long sample of the demands and orders in its tree.

With a backlog, the orders do not depend on how high the levels are. So the hub's n-th unit of demand always gets the
(n - top)-th unit to arrive, and one sample gives the waits at every top.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dtsim.experiment.analysis.intervals import Integers, Reals
from dtsim.libraries.inventory.levels.formulas.single import Waits
from dtsim.libraries.inventory.levels.formulas.stocks import Demand, Figures, Stock

_WAIT_GRID = np.linspace(0, 1, 14) ** 1.5
_CYCLES_NEEDED, _MOST_CYCLES, _REQUESTS_TO_TRUST = 60, 20_000, 10
_ROUNDING = 1e-9


class Stream(NamedTuple):
    times: Reals
    sizes: Integers


def _draw(chances: Reals, count: int, random: np.random.Generator) -> Integers:
    return np.minimum(np.searchsorted(np.cumsum(chances), random.random(count), "right"), len(chances) - 1)


def _demands(demand: Demand, horizon: float, random: np.random.Generator) -> Stream:
    count = max(1, round(demand.rate * horizon))
    times = np.arange(1.0, count + 1) / demand.rate
    if not demand.is_regular:
        times = np.cumsum(random.standard_exponential(count + 1))
        times = times[:-1] * (horizon / times[-1])
    sizes = _draw(demand.sizes, count, random)
    return Stream(times[sizes > 0], sizes[sizes > 0])


def _start(span: int, asked: Stream, phase: float) -> int:
    """How far below its top a stock starts. It can only ever be there by what is asked of it."""
    factor = int(np.gcd.reduce(asked.sizes)) or 1
    return int(phase * span) // factor * factor


def _orders(stock: Stock, span: int, asked: Stream, start: int) -> Stream:
    times, total = asked.times, np.cumsum(asked.sizes)
    if stock.review and len(times):
        turns = np.maximum(np.ceil((times - stock.first_review) / stock.review - _ROUNDING), 0)
        is_last = np.append(turns[1:] > turns[:-1], True)
        times, total = stock.first_review + turns[is_last] * stock.review, total[is_last]
    if stock.policy == "sS" and span > 1:
        following, placed = np.searchsorted(total, total + span), []
        look = int(np.searchsorted(total, span - start))
        while look < len(total):
            placed.append(look)
            look = following.item(look)
        return Stream(times[placed], np.diff(total[placed] + start, prepend=0))
    sizes = np.diff((total + start) // span * span, prepend=0)
    return Stream(times[sizes > 0], sizes[sizes > 0])


def _weighted(values: Reals, weights: Reals) -> Reals:
    """Not by BLAS, whose threads would spin between such short calls."""
    return np.asarray(np.einsum("ij,j", values, weights))


class Sample:
    """The customers of a tree, for as long as about `demands` of them take."""

    def __init__(self, root: Stock, demands: int, seed: int) -> None:
        self.root, self.seed, family = root, seed, root.family()
        hubs = [each for each in family if each.supplied]
        self.margin = sum(float(each.lead.values[-1]) + each.review for each in hubs if each.supplied)
        cycle = max(each.cycle(each.usual_span) + each.lead.mean for each in hubs)
        self.horizon = min(max(demands / root.through.rate, _CYCLES_NEEDED * cycle), _MOST_CYCLES * cycle)
        self.horizon = max(min(self.horizon, 20 * demands / root.through.rate), 5 * cycle) + self.margin
        random = np.random.default_rng([seed, root.row])
        self.direct = {each: _demands(each.direct, self.horizon, random) for each in family if each.direct}
        self.phases = dict(zip(family, random.random(len(family)).tolist(), strict=True))

    def hubs(self, spans: Mapping[Stock, int]) -> dict[Stock, "SampledHub"]:
        found, orders = {}, dict[Stock, Stream]()
        for stock in reversed(self.root.family()):
            asked = self.direct.get(stock)
            if stock.supplied:
                streams = [*(orders[each] for each in stock.supplied), *([asked] if asked else [])]
                found[stock] = hub = SampledHub(stock, spans[stock], streams, self)
                orders[stock] = hub.orders
            elif asked:
                orders[stock] = _orders(stock, spans[stock], asked, _start(spans[stock], asked, self.phases[stock]))
        return found


class SampledHub:
    """`streams` are the orders of each stock that it supplies, and then its own customers' demands."""

    def __init__(self, stock: Stock, span: int, streams: list[Stream], sample: Sample) -> None:
        self._stock, random = stock, np.random.default_rng([sample.seed, stock.row, 1])
        times, sizes = map(np.concatenate, zip(*streams, strict=True))
        owners = np.repeat(np.arange(len(streams)), [len(each.times) for each in streams])
        # At one instant, customers come before reviews.
        order = np.lexsort((owners != len(stock.supplied), times))
        self._times, sizes, self._owners = times[order], sizes[order], owners[order]
        start = _start(span, asked := Stream(self._times, sizes), sample.phases[stock])
        self.orders = _orders(stock, span, asked, start)
        # One unit, picked at random, stands for each request.
        self._units = start + np.cumsum(sizes) - (random.random(len(sizes)) * sizes).astype(np.int64)
        self._due = self.orders.times + stock.lead.values[_draw(stock.lead.chances, len(self.orders.times), random)]
        counted = sizes * (self._times > sample.margin)
        self._weights = counted * (stock.through.flow / max(1, counted.sum()))
        self._requests = np.bincount(self._owners, counted > 0, len(streams))
        self._ordering = stock.costs.order * len(self._due) / sample.horizon + stock.purchases

    def _arrivals(self, tops: Integers, delays: Reals | None) -> Reals:
        """For each top, when each request's unit is there. Beyond the sample's ends, units come evenly."""
        stock, found = self._stock, np.empty((len(tops), len(self._units)))
        for row, top in enumerate(tops.tolist()):
            if not row or (delays is not None and len(delays) > 1):
                due = self._due + (0 if delays is None else delays[row])
                due = np.maximum.accumulate(due) if stock.orders_cross is False else due
                order = np.argsort(due, kind="stable")
                due, arrived = np.append(due[order], math.nan), np.cumsum(self.orders.sizes[order])
            wanted = self._units - top
            found[row] = due[np.searchsorted(arrived, wanted)]
            is_outside = (wanted <= 0) | np.isnan(found[row])
            found[row, is_outside] = wanted[is_outside] / stock.through.flow + stock.lead.mean
        return found

    def highest_top(self, delays: Reals | None) -> int:
        """One at which hardly anything waits."""
        due = self._due + (0 if delays is None else delays.max(axis=0))
        order = np.argsort(due, kind="stable")
        arrived = np.append(0, np.cumsum(self.orders.sizes[order]))[np.searchsorted(due[order], self._times)]
        return int((self._units - arrived).max(initial=0)) + 1

    def pass_on(self, tops: Integers, delays: Reals | None) -> tuple[Figures, list[Waits | Reals]]:
        """Its own figures, and for each stock below the waits: in sum for a shop, and order by order for a hub."""
        stock, costs = self._stock, self._stock.costs
        late = self._arrivals(tops, delays) - self._times
        if stock.policy is None:
            late[:] = 0
        waits = np.where(late > _ROUNDING, late, 0)
        backlog = _weighted(waits, self._weights)
        on_hand = backlog - _weighted(late, self._weights)
        is_own = self._owners == len(stock.supplied)
        own, own_late = self._weights[is_own], late[:, is_own]
        # An order that a demand sets off comes too late for it, even with no lead time.
        is_unfilled = own_late > _ROUNDING if stock.direct and stock.direct.is_regular else own_late >= 0
        unfilled = _weighted(is_unfilled * 1.0, own) / max(own.sum(), _ROUNDING)
        owed = _weighted(np.maximum(own_late, 0), own) * (stock.sales / stock.direct.flow if stock.direct else 0)
        cost = costs.holding * on_hand + costs.backlog * backlog + self._ordering
        summed = self._summed(waits)
        passed = [waits[:, self._owners == n] if x.supplied else summed[n] for n, x in enumerate(stock.supplied)]
        return Figures(cost, 1 - unfilled, owed), passed

    def _summed(self, waits: Reals) -> list[Waits]:
        """Each wait is shared between the two nearest of a few times. A shop with few orders leans on the others."""
        supplied, count, rows = self._stock.supplied, len(_WAIT_GRID), len(waits)
        row, request = np.nonzero(waits * self._weights)
        owners, lengths = self._owners[request], waits[row, request]
        beats = np.array([*(x.through.rate * x.through.is_regular for x in supplied), 0])[owners]
        if beats.any():
            # For evenly spaced demands, what counts is how many of them an order misses.
            lengths = np.divide(np.ceil(lengths * beats - _ROUNDING), beats, out=lengths, where=beats > 0)
        grid = _WAIT_GRID * lengths.max(initial=_ROUNDING)
        places = np.interp(lengths, grid, np.arange(count))
        lower = np.minimum(places.astype(np.int64), count - 2)
        cells, size = (owners * rows + row) * count + lower, len(self._requests) * rows * count
        upper = self._weights[request] * (places - lower)
        masses = np.bincount(cells, self._weights[request] - upper, size) + np.bincount(cells + 1, upper, size)
        masses = masses.reshape(-1, rows, count)
        totals = np.maximum(np.bincount(self._owners, self._weights, len(masses)), _ROUNDING)[:, None, None]
        trust = (self._requests / (self._requests + _REQUESTS_TO_TRUST))[:, None, None]
        chances = trust * masses / totals + (1 - trust) * masses.sum(axis=0) / totals.sum()
        chances[:, :, 0] += 1 - chances.sum(axis=2)
        return [Waits(grid, each) for each in chances]
