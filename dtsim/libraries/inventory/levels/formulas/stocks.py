"""What the formulas know of a stock, and what is asked of it. Amounts are in whole steps of the stock's `step`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.experiment.analysis.intervals import Integers, Reals
from dtsim.libraries.inventory.levels.formulas.laws import Points

Policy = Literal["rq", "sS", "baseStock", "safety"]
_FILL_OF_A_PART = 0.9


class Levels(NamedTuple):
    """The highest position, and how far it falls before an order: r + q and q, or S and S - s, or S and 1."""

    top: int
    span: int = 1


@dataclass(frozen=True, eq=False)
class Demand:
    """`sizes` has the chance of each size, from 0. Arrivals are Poisson, or evenly spaced if `is_regular`."""

    rate: float
    sizes: Reals
    is_regular: bool = False

    @cached_property
    def size(self) -> float:
        return float(self.sizes @ np.arange(len(self.sizes)))

    @cached_property
    def flow(self) -> float:
        return self.rate * self.size

    @cached_property
    def variance(self) -> float:
        """For each unit of time."""
        square = float(self.sizes @ np.arange(len(self.sizes)) ** 2)
        return self.rate * max(0.0, square - self.is_regular * self.size**2)

    @cached_property
    def telling_rate(self) -> float:
        """The rate of equal demands that would vary as much. A few large ones tell as little as they are few."""
        return self.rate * self.size**2 / float(self.sizes @ np.arange(len(self.sizes)) ** 2)

    @cached_property
    def factor(self) -> int:
        """What every size is a multiple of."""
        return int(np.gcd.reduce(np.flatnonzero(self.sizes))) or 1

    @property
    def is_unit_poisson(self) -> bool:
        return len(self.sizes) == 2 and not self.is_regular


def merged(demands: Iterable[Demand]) -> Demand:
    streams = list(demands)
    if len(streams) == 1:
        return streams[0]
    rate, sizes = sum(each.rate for each in streams), np.zeros(max(len(each.sizes) for each in streams))
    for each in streams:
        sizes[: len(each.sizes)] += each.rate / rate * each.sizes
    return Demand(rate, sizes)


class Costs(NamedTuple):
    holding: float = 0.0
    backlog: float = 0.0
    order: float = 0.0
    unit: float = 0.0
    lost_sale: float = 0.0


class Spans(NamedTuple):
    """Those that may be chosen: multiples of `pack` from `least` to `most`. If `kept` is set, that one alone.

    The formulas do not know of set-ups and trucks, so they go no lower than `start`.
    """

    least: int = 1
    pack: int = 1
    kept: int | None = None
    start: int = 0
    most: int = 2**62

    def nearest(self, span: float) -> int:
        packs = min(round(span / self.pack), self.most // self.pack)
        return self.kept or self.pack * max(math.ceil(self.least / self.pack), packs)

    def covering(self, span: float) -> int:
        return self.nearest(math.ceil(span / self.pack - 1e-9) * self.pack)


@dataclass(eq=False)
class Stock:
    """`demand` is that of its own customers, and `others` what else the formulas must count: its use as a part.

    With no `policy`, its levels are not known. It `is_plain` if nothing about it is left out of this description.
    """

    row: int
    policy: Policy | None
    lead: Points
    costs: Costs
    demand: Demand | None = None
    others: Demand | None = None
    spans: Spans = field(default_factory=Spans)
    notch: int = 1  # what its levels must be multiples of
    review: float = 0.0
    first_review: float = 0.0
    orders_cross: bool | None = True  # None if the lead time was measured, and so allows for that
    loses_sales: bool = False
    ships_whole: bool = False
    initial: int | None = None
    step: float = 1.0
    is_plain: bool = True
    is_echelon: bool = False
    has_backup: bool = False
    is_made_here: bool = False
    pays_freight: bool = False
    returns: float = 0.0  # for each unit of time; the formulas count only the purchases that they save
    lane_cost: float = 0.0  # of the goods on the lanes that are counted with it, which no level changes
    supplier: "Stock | None" = field(default=None, repr=False)
    supplied: list["Stock"] = field(default_factory=list, repr=False)
    products: list[tuple["Stock", float]] = field(default_factory=list, repr=False)  # with what a step of each takes

    @property
    def below(self) -> list[tuple["Stock", float]]:
        return [*((each, 1.0) for each in self.supplied), *self.products]

    @property
    def is_used(self) -> bool:
        return bool(self.demand or self.others or self.supplied)

    def family(self) -> list["Stock"]:
        """It and all below it, each before those that it supplies."""
        found = [self]
        for each in found:
            found += each.supplied
        return found

    @cached_property
    def direct(self) -> Demand | None:
        """All that is asked of it but the orders of the stocks that it supplies."""
        return merged(own) if (own := [each for each in (self.demand, self.others) if each]) else None

    @cached_property
    def through(self) -> Demand:
        """All the demand that reaches it in the end."""
        return merged(each.direct for each in self.family() if each.direct)

    @property
    def sales(self) -> float:
        return self.demand.flow if self.demand else 0.0

    @cached_property
    def purchases(self) -> float:
        """What it pays for goods in a unit of time, if it loses no sales."""
        return self.costs.unit * (self.through.flow - sum(each.returns for each in self.family()))

    @property
    def passes_demand_on(self) -> bool:
        """Whether it orders each demand as it comes."""
        return self.spans.kept == 1 and not self.review and not self.loses_sales

    @property
    def usual_span(self) -> int:
        """The economic order quantity, where that may be chosen."""
        holding = self.costs.holding
        economic = math.sqrt(2 * self.costs.order * self.through.flow / holding) if holding else 1
        return self.spans.nearest(max(economic, self.spans.start))

    @property
    def spread(self) -> float:
        """The standard deviation of its demand while an order comes."""
        demand = self.through
        return math.sqrt(demand.variance * (self.lead.mean + self.review) + demand.flow**2 * self.lead.variance)

    def cycle(self, span: int) -> float:
        """About the time from one order to the next."""
        return max(self.review, span / self.through.flow, 1 / self.through.rate)

    def orders(self, spans: Mapping["Stock", int]) -> float:
        """About how many it places in a unit of time. A stock that has no span there has its usual one."""
        requests = sum(each.orders(spans) for each in self.supplied) + (self.direct.rate if self.direct else 0)
        return min(requests, 1 / self.cycle(spans.get(self) or self.usual_span))


class Figures(NamedTuple):
    """Long-run means, for an array of levels. `cost` is the tables', and `short` what customers are owed or lose."""

    cost: Reals
    fill: Reals
    short: Reals


class Goal(NamedTuple):
    """What each stock is to minimise, with at least a fill of `floor` for its customers.

    It is the tables' cost times `cost`, with a price on each unit that customers do not get at once, on what they are
    short of, and on the value of the stock at its highest.
    """

    floor: float = 0.0
    cost: float = 1.0
    unfilled: float = 0.0
    short: float = 0.0
    invested: float = 0.0
    least_reorder_point: float = -math.inf

    def floor_of(self, stock: Stock) -> float:
        """The formulas cannot see what a missing part costs its products, so a part starts from a fill."""
        return max(self.floor * bool(stock.demand), _FILL_OF_A_PART * bool(stock.others))

    def merit(self, stock: Stock, figures: Figures, tops: Reals | float) -> Reals:
        """Less is better. The floor is not looked at."""
        total = self.cost * figures.cost
        if stock.demand and (self.unfilled or self.short):
            total = total + stock.step * (self.unfilled * stock.sales * (1 - figures.fill) + self.short * figures.short)
        return total + self.invested * stock.costs.unit * tops if self.invested else total

    def allows(self, stock: Stock, tops: Integers, spans: Integers) -> NDArray[np.bool_]:
        """A row for each span. A base stock that is ordered in packs is written as the top less a pack."""
        lowest = np.array([self.lowest_top(stock, span) for span in spans.tolist()])[:, None]
        is_allowed = tops >= lowest
        if stock.notch > 1:
            is_allowed &= (tops - (stock.policy == "baseStock") * lowest) % stock.notch == 0
        if stock.policy == "rq" and stock.initial is not None and stock.through.factor > 1:
            # The position then keeps the remainder that it starts with.
            is_allowed &= (tops - stock.initial) % np.gcd(spans, stock.through.factor)[:, None] == 0
        return is_allowed

    def lowest_top(self, stock: Stock, span: int) -> int:
        """A stock that loses sales never falls below 0, so it would never order at a lower reorder point."""
        if stock.policy in ("baseStock", "safety"):
            return span - 1
        return int(max(0, span + (0 if stock.loses_sales else self.least_reorder_point)))
