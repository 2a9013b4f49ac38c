"""One stock by itself: its cost and its fill at every level, and the best of those.

Net stock is the position less the demand that is still to be made good, and the two are independent. So each figure
is one for a fixed position, averaged over the positions that the policy visits. The demand's distribution comes from
its transform, in which a random lead time, a review period and a wait at the supplier are each one factor.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dtsim.experiment.analysis.intervals import Integers, Reals
from dtsim.libraries.inventory.levels.formulas.laws import Points, few
from dtsim.libraries.inventory.levels.formulas.stocks import Demand, Figures, Goal, Levels, Stock
from dtsim.support.diagnostics import failure

Complexes = NDArray[np.complex128]
_DEVIATIONS, _LONGEST_GRID, _FEWEST_SPANS = 8, 2**23, 12
_ROUNDING = 1e-9


class Delay(Protocol):
    """What a supplier's shortages add to the demand that is outstanding: a row for each of its levels."""

    def most(self, demand: Demand) -> float: ...

    def transform(self, demand: Demand, sizes: Complexes, length: int) -> Complexes: ...


class Waits(NamedTuple):
    """Orders wait for one of these times, with a row of chances for each of the supplier's levels."""

    times: Reals
    chances: Reals

    def most(self, demand: Demand) -> float:
        return demand.flow * float(self.times[-1])

    def transform(self, demand: Demand, sizes: Complexes, length: int) -> Complexes:
        return _mixed(self.chances, _during(demand, sizes, self.times))


class Owed(NamedTuple):
    """The chances of the supplier's backlog. Each unit of it is this stock's with the chance `share`."""

    chances: Reals
    share: float

    def most(self, demand: Demand) -> float:
        return self.share * len(self.chances[0])

    def transform(self, demand: Demand, sizes: Complexes, length: int) -> Complexes:
        if self.share == 1:
            return np.asarray(fft.rfft(self.chances, length))
        unit = 1 - self.share + self.share * np.exp(-2j * np.pi * np.arange(len(sizes)) / length)
        powers = np.vander(unit, self.chances.shape[1], increasing=True).T
        return _mixed(self.chances, np.ascontiguousarray(powers, np.complex128))


def _mixed(chances: Reals, transforms: Complexes) -> Complexes:
    """As pairs of reals, and not by BLAS, whose threads would spin between such short calls."""
    return np.asarray(np.einsum("...j,jk", chances, transforms.view(np.float64))).view(np.complex128)


def _during(demand: Demand, sizes: Complexes, times: Reals) -> Complexes:
    """The transform of the demand in each of those times."""
    counts = demand.rate * times[:, None]
    if not demand.is_regular:
        return np.exp(counts * (sizes - 1))
    whole = np.floor(counts + _ROUNDING)
    powers, which = np.unique(whole.ravel(), return_inverse=True)
    return np.asarray((sizes ** powers[:, None])[which] * (1 + (counts - whole) * (sizes - 1)))


def _beats(stock: Stock, demand: Demand) -> int:
    """How many evenly spaced demands there are from one look at the position to the next."""
    return max(1, round(stock.review * demand.rate))


def is_exact(stock: Stock) -> bool:
    """Whether the figures here are exact, for a stock whose supplier is never short."""
    demand = stock.through
    one_for_one = stock.passes_demand_on and not demand.is_regular
    if not stock.is_plain or (not stock.lead.is_constant and not (one_for_one and stock.orders_cross)):
        return False
    if stock.loses_sales:
        return stock.policy == "baseStock" and stock.spans.kept == 1 and not stock.review and demand.is_unit_poisson
    if demand.is_regular and stock.review:
        beats = np.array([stock.review, stock.first_review]) * demand.rate
        if not np.allclose(beats, np.round(beats), rtol=0, atol=_ROUNDING):
            return False
    return not stock.ships_whole or len(demand.sizes) == 2


def _effective_lead(stock: Stock, demand: Demand, span: int) -> Points:
    """Orders that cross even out their lead times, and those that may not are held up by earlier ones."""
    lead, cycle = stock.lead, stock.cycle(span)
    if lead.is_constant or stock.orders_cross is None:
        return lead
    if not stock.orders_cross:
        earlier = np.arange(min(1000, math.ceil(np.ptp(lead.values) / cycle)) + 1) * cycle
        below = np.append(0, np.cumsum(lead.chances))[
            np.searchsorted(lead.values, lead.values + earlier[:, None], "right")
        ]
        return few(lead.values, np.diff(below.prod(axis=0), prepend=0))
    # One for one, only the mean matters (Palm). Far apart, orders never cross.
    apart = float(lead.chances @ np.abs(np.subtract.outer(lead.values, lead.values)) @ lead.chances) / 2
    batched = apart * (cycle - (0 if demand.is_regular else 1 / demand.rate))
    kept = batched / math.hypot(batched, lead.variance)
    return Points(lead.mean + math.sqrt(kept) * (lead.values - lead.mean), lead.chances)


@lru_cache(maxsize=256)
def _transform_of(demand: Demand, length: int) -> Complexes:
    return np.asarray(fft.rfft(demand.sizes, length))


class Single:
    """Figures have a column for each top, from 0, and a row for each span, or else for each row of the delay."""

    def __init__(self, stock: Stock, delay: Delay | None = None, span: int | None = None) -> None:
        self.stock, self._demand = stock, (demand := stock.through)
        lead = _effective_lead(stock, demand, span or stock.usual_span)
        most = demand.flow * (float(lead.values[-1]) + stock.review) + (delay.most(demand) if delay else 0)
        most += _DEVIATIONS * math.sqrt(most * demand.variance / demand.flow) + 1.3 * len(demand.sizes) + 8
        _refuse_if_vast(most)
        self._length = length = 2 * fft.next_fast_len(math.ceil(most / 2), real=True)
        sizes = _transform_of(demand, length)
        shared = self._since_review(sizes) * (delay.transform(demand, sizes, length) if delay else np.ones((1, 1)))
        held = seen = shared * _mixed(lead.chances, _during(demand, sizes, lead.values))
        if demand.is_regular:
            # A delivery comes before the demand of the same instant.
            before = np.maximum(np.ceil(lead.values * demand.rate - _ROUNDING) - 1, 0)
            seen = shared * _mixed(lead.chances, _during(demand, sizes, before / demand.rate))
        # How much of its own demand must be there for a unit to ship.
        reach = demand.sizes * np.arange(len(demand.sizes))
        if not stock.ships_whole:
            reach = np.append(0, np.cumsum(demand.sizes[:0:-1])[::-1])
        self.outstanding: Reals = np.maximum(fft.irfft(held, length), 0)
        self._filled = np.cumsum(fft.irfft(seen * fft.rfft(reach / demand.size, length), length), axis=1)
        self._mean = (self.outstanding * np.arange(length)).sum(axis=1, keepdims=True)

    def _since_review(self, sizes: Complexes) -> Complexes | float:
        demand, review = self._demand, self.stock.review
        if not review:
            return 1.0
        if demand.is_regular:
            beats = _beats(self.stock, demand)
            whole, part = 1 - sizes**beats, beats * (1 - sizes)
        else:
            part = demand.rate * review * (sizes - 1)
            whole = np.expm1(part)
        return np.asarray(np.divide(whole, part, out=np.ones_like(part), where=np.abs(part) > _ROUNDING))

    @cached_property
    def _between_looks(self) -> tuple[float, Reals]:
        """How often the policy looks at the position, and the chances of the demand since it last did."""
        demand, review = self._demand, self.stock.review
        if not review or (demand.is_regular and _beats(self.stock, demand) == 1):
            return demand.rate, demand.sizes
        period = _beats(self.stock, demand) / demand.rate if demand.is_regular else review
        transform = _during(demand, _transform_of(demand, self._length), np.array([period]))[0]
        return 1 / period, np.maximum(fft.irfft(transform, self._length), 0)

    def positions(self, spans: Integers) -> tuple[Reals | None, Reals]:
        """For each span, the chance of each distance below the top, or None if they are even; and the orders' rate."""
        looks, falls = self._between_looks
        distances = np.arange(spans.max())
        if self.stock.policy == "sS" and len(distances) > 1 and len(falls) > 2:
            # The renewal density, from a transform that is damped so that it does not wrap round.
            length = fft.next_fast_len(4 * len(distances), real=True)
            damping, near = 1e-12 ** (distances / length), falls[: len(distances)]
            visits = fft.irfft(1 / (1 - fft.rfft(near * damping[: len(near)], length)), length)[: len(distances)]
            weights = np.maximum(visits / damping, 0) * (distances < spans[:, None])
            return weights / weights.sum(axis=1, keepdims=True), looks / weights.sum(axis=1)
        ordered = np.cumsum(1 - np.cumsum(falls))
        orders = looks * ordered[np.minimum(spans, len(ordered)) - 1] / spans
        if self._demand.factor == 1:
            return None, orders
        weights = (distances % np.gcd(spans, self._demand.factor)[:, None] == 0) & (distances < spans[:, None])
        return weights / weights.sum(axis=1, keepdims=True), orders

    def figures(self, spans: Integers) -> Figures:
        stock, costs, flow = self.stock, self.stock.costs, self._demand.flow
        widest, length = int(spans.max()), self._length
        _refuse_if_vast(width := length + widest + stock.notch + self._demand.factor)
        # Sums from the left, with room there for the positions below 0.
        at_position = np.zeros((2, len(self._filled), widest + width))
        at_position[0, :, widest + 1 : widest + length] = np.cumsum(self.outstanding[:, :-1], axis=1)
        at_position[1, :, widest : widest + length] = self._filled
        at_position[:, :, widest + length :] = 1
        at_position[0] = np.cumsum(at_position[0], axis=1)
        weights, orders = self.positions(spans)
        if weights is None:
            sums = np.cumsum(at_position, axis=2)
            shifted = np.concatenate([sums[:, :, widest - span : widest - span + width] for span in spans.tolist()], 1)
            on_hand, fill = (sums[:, :, widest:] - shifted) / spans[:, None]
            below = (spans - 1) / 2
        else:
            size = fft.next_fast_len(widest + width, real=True)
            product = fft.rfft(at_position, size) * fft.rfft(weights, size)
            on_hand, fill = fft.irfft(product, size)[:, :, widest : widest + width]
            below = (weights * np.arange(widest)).sum(axis=1)
        position = np.arange(width) - below[:, None]
        fill, ordering = np.clip(fill, 0, 1), (costs.order * orders + stock.purchases)[:, None]
        if not stock.loses_sales:
            backlog = np.maximum(on_hand - position + self._mean, 0)
            return Figures(costs.holding * on_hand + costs.backlog * backlog + ordering, fill, backlog)
        # As with a backlog, given that it is less than one order. One for one, that is Erlang's loss formula.
        owed = np.maximum(np.round(flow / orders - self._demand.size), 0).astype(int)[:, None]
        ahead = np.broadcast_to(np.minimum(np.arange(width) + owed, width - 2), fill.shape)
        given = np.take_along_axis(np.diff(on_hand, axis=1), ahead, axis=1)
        rough = np.clip(position / (self._mean + 1), 0, 1)
        fill = np.clip(np.divide(fill, given, out=rough, where=given > _ROUNDING), 0, 1)
        on_hand, lost = np.maximum(position - fill * self._mean, on_hand), flow * (1 - fill)
        return Figures(costs.holding * on_hand + costs.lost_sale * lost + ordering * fill, fill, lost)

    def best(self, goal: Goal, most_cells: int) -> Levels:
        """Every span is tried if there is room. Otherwise a spread of them is, and then those around the best."""
        stock, pack = self.stock, self.stock.spans.pack
        low = high = stock.usual_span
        if not stock.spans.kept and goal.cost:
            low, high = (
                stock.spans.nearest(stock.spans.start),
                stock.spans.nearest(2 * low + 2 * stock.spread + 4 * pack),
            )
        found: tuple[float, Levels] = math.inf, Levels(0, low)
        is_open = low < high
        while True:
            count = max(_FEWEST_SPANS, most_cells // (self._length + high))
            spans = np.arange(low, high + 1, pack)
            if not (is_all := len(spans) <= count):
                spans = np.unique(spans[np.linspace(0, len(spans) - 1, count).astype(int)])
            table = merits(stock, goal, None, spans, self.figures(spans))
            row, top = divmod(int(table.argmin()), table.shape[1])
            found = min(found, (float(table[row, top]), Levels(top, int(spans[row]))))
            if is_open and found[1].span > 0.75 * high and stock.spans.nearest(2 * high) > high:
                low, high = int(spans[len(spans) // 2]), stock.spans.nearest(2 * high)
            elif is_all:
                return found[1]
            else:
                row = int(np.abs(spans - found[1].span).argmin())
                low, high, is_open = int(spans[max(0, row - 1)]), int(spans[min(len(spans) - 1, row + 1)]), False


def merits(stock: Stock, goal: Goal, tops: Integers | None, spans: Integers, figures: Figures) -> Reals:
    """Infinite for the levels that may not be chosen. With no `tops`, they count from 0."""
    tops = np.arange(figures.fill.shape[1]) if tops is None else tops
    is_allowed = goal.allows(stock, tops, spans)
    if floor := goal.floor_of(stock):
        is_allowed = is_allowed & (figures.fill >= min(floor, 1 - _ROUNDING) - 1e-12)
    return np.where(is_allowed, goal.merit(stock, figures, tops.astype(float)), math.inf)


def _refuse_if_vast(length: float) -> None:
    if not length < _LONGEST_GRID:
        raise failure(None, "its lead-time demand or its orders run to millions of units", "count it in larger units")
