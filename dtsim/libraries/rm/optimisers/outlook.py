"""What a seller knows of the selling that remains: the network, its coming changes, and its customers.

Time runs from now, and is cut into stretches in which nothing changes. `tape.py` reads this from the simulator.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.libraries.rm.optimisers.choice_based import Demand
from dtsim.libraries.rm.optimisers.emsr import Reals

Flags = NDArray[np.bool_]
_PIECES_IF_BOOKINGS_CANCEL = 10


class Resource(NamedTuple):
    capacity: int
    overbook: int | None
    denied_cost: float | None
    expiry: float
    closures: int
    class_count: int
    firm: int
    unit_cost: float


class Product(NamedTuple):
    """It has `rungs` if its price is to be chosen."""

    legs: list[int]
    classes: list[int]
    rungs: Reals
    refund: float
    closures: int


class Change(NamedTuple):
    """Of a resource or a product; the other is -1."""

    time: float
    resource: int
    product: int
    capacity: float
    closures: int


class Taste(NamedTuple):
    """How a segment chooses at some prices, as in a Demand. `first_choices` may be empty."""

    first_choices: Reals
    utilities: Reals | None
    rankings: list[tuple[float, list[int]]]


class Source(NamedTuple):
    """`customers` come in each stretch. `total` and `variance` are of the whole season, with what has passed."""

    products: list[int]
    sizes: dict[int, float]
    customers: Reals
    total: float
    variance: float
    end: float
    is_by_period: bool
    show_up: float
    cancel_rate: float

    def size(self, power: int = 1) -> float:
        return sum(chance * size**power for size, chance in self.sizes.items())


class PriceList(NamedTuple):
    """From its time on. Each source has a taste for each combination of its products' rungs."""

    time: float
    prices: Reals
    tastes: list[list[Taste]]


class Phase(NamedTuple):
    """Stretches with the same prices and closures. `is_open` is only of the seller's own products."""

    stretches: slice
    listed: PriceList
    is_open: Flags
    is_rival: Flags  # on offer


@dataclass(frozen=True, eq=False)
class Outlook:
    """With a `firm`, the other firms' products are there only to draw customers away, if `rivals_offer` them."""

    resources: list[Resource]
    products: list[Product]
    changes: list[Change]
    times: Reals
    sources: list[Source]
    price_lists: list[PriceList]
    firm: int | None = None
    rivals_offer: tuple[bool, ...] = ()
    is_forecast: bool = False

    def cut_at(self, more: Iterable[float]) -> "Outlook":
        """With more stretches. A request that comes by period comes at the start of its own."""
        extra = [each for each in more if 0 < each < self.times[-1] and not np.isclose(self.times, each).any()]
        times = np.unique([*self.times, *extra])
        old = np.searchsorted(self.times, times, "right") - 1
        shares = np.append(np.diff(times) / np.diff(self.times)[old[:-1]], 1)
        sources = [
            x._replace(customers=x.customers[old] * (times == self.times[old] if x.is_by_period else shares))
            for x in self.sources
        ]
        return replace(self, times=times, sources=sources)

    def finely_cut(self) -> "Outlook":
        """What a booking is worth changes all the time, if it may be cancelled."""
        pieces = _PIECES_IF_BOOKINGS_CANCEL
        return self.cut_at(np.arange(pieces) * self.selling_ends / pieces) if self.has_cancellations else self

    def with_forecasts(self, forecasts: Sequence[float]) -> "Outlook":
        """Each product has so much demand of its own in a season, which comes when its segments do."""
        sources = []
        for number, forecast in enumerate(forecasts):
            if own := [each for each in self.sources if number in each.products and each.total]:
                shape = np.sum([each.customers for each in own], axis=0) / sum(each.total for each in own)
                behaviour = self.show_ups[number], self.cancel_rates[number]
                end = max(each.end for each in own)
                sources.append(Source([number], {1: 1.0}, forecast * shape, forecast, forecast, end, False, *behaviour))
        tastes = [[Taste(np.ones(1), None, [(1.0, [0])])]] * len(sources)
        price_lists = [each._replace(tastes=tastes) for each in self.price_lists]
        return replace(self, sources=sources, price_lists=price_lists, is_forecast=True)

    @cached_property
    def as_counts(self) -> "Outlook":
        """Requests by period vary as Poisson counts do, as nested limits assume when they are solved again."""
        return replace(self, sources=[x._replace(variance=x.total) if x.is_by_period else x for x in self.sources])

    @cached_property
    def legs(self) -> list[list[int]]:
        return [each.legs for each in self.products]

    @cached_property
    def own_resources(self) -> list[int]:
        return [number for number, each in enumerate(self.resources) if self.firm in (None, each.firm)]

    @cached_property
    def is_own(self) -> Flags:
        return np.array([self.firm in (None, self.resources[legs[0]].firm) for legs in self.legs], bool)

    @cached_property
    def users(self) -> list[list[int]]:
        """The seller's products on each resource."""
        users: list[list[int]] = [[] for _ in self.resources]
        for number in np.flatnonzero(self.is_own).tolist():
            for leg in self.legs[number]:
                users[leg].append(number)
        return users

    @cached_property
    def selling_ends(self) -> float:
        return min(float(self.times[-1]), max((each.end for each in self.sources), default=0.0))

    def departure(self, legs: Iterable[int]) -> float:
        first = min(self.resources[leg].expiry for leg in legs)
        return first if first < math.inf else self.selling_ends

    @cached_property
    def departures(self) -> Reals:
        return np.array([self.departure(legs) for legs in self.legs])

    @cached_property
    def capacities(self) -> NDArray[np.int64]:
        """A row for each stretch."""
        found = np.tile([each.capacity for each in self.resources], (len(self.times), 1))
        for change in sorted(self.changes, key=lambda each: each.time):
            if change.capacity < math.inf and change.time <= self.departure([change.resource]):
                found[self.times >= change.time, change.resource] = change.capacity
        return found

    @cached_property
    def _is_on_sale(self) -> Flags:
        """A row for each stretch, and a column for each product."""
        count = len(self.resources)
        closures = np.tile(
            [x.closures for x in self.resources] + [x.closures for x in self.products], (len(self.times), 1)
        )
        for change in sorted(self.changes, key=lambda each: each.time):
            column = change.resource if change.product < 0 else count + change.product
            if change.closures and (is_later := self.times >= change.time).any():
                closures[is_later, column] = max(0, closures[-1, column] + change.closures)
        is_shut = closures > 0
        is_shut[:, :count] |= self.times[:, None] >= [each.expiry for each in self.resources]
        shut = [is_shut[:, [*legs, count + number]].any(axis=1) for number, legs in enumerate(self.legs)]
        return ~np.array(shut, bool).reshape(len(self.products), len(self.times)).T

    @cached_property
    def has_cancellations(self) -> bool:
        return any(each.cancel_rate for each in self.sources)

    @cached_property
    def is_fickle(self) -> bool:
        return self.has_cancellations or any(each.show_up < 1 for each in self.sources)

    def may_deny(self, leg: int) -> bool:
        resource, capacities = self.resources[leg], self.capacities[:, leg]
        is_cut = resource.denied_cost is not None and capacities[-1] < capacities.max()
        return bool(self.is_fickle or resource.overbook or is_cut)

    @cached_property
    def phases(self) -> list[Phase]:
        """Only those in which customers come, unless none do."""
        lists = np.searchsorted([each.time for each in self.price_lists], self.times, "right") - 1
        is_new = (np.diff(lists) != 0) | (self._is_on_sale[1:] != self._is_on_sale[:-1]).any(axis=1)
        starts = [0, *(np.flatnonzero(is_new | self.has_cancellations) + 1).tolist(), len(self.times)]
        rivals, found = ~self.is_own & np.array(self.rivals_offer or True), []
        for start, end in itertools.pairwise(starts):
            on_sale = self._is_on_sale[start]
            listed = self.price_lists[lists[start]]
            found.append(Phase(slice(start, end), listed, on_sale & self.is_own, on_sale & rivals))
        return [x for x in found if any(each.customers[x.stretches].any() for each in self.sources)] or found[:1]

    def demand(self, phase: Phase, number: int, combination: int = 0) -> Demand:
        """A source's, among the seller's open products. One who would rather buy from a rival buys nothing."""
        source, taste = self.sources[number], phase.listed.tastes[number][combination]
        is_open, is_rival = phase.is_open[source.products], phase.is_rival[source.products]
        products, units = np.array(source.products)[is_open].tolist(), source.customers[phase.stretches] * source.size()
        if taste.utilities is not None:
            nothing = np.logaddexp.reduce(taste.utilities[np.append(is_rival, True)])
            return Demand(products, units, np.append(taste.utilities[:-1][is_open], nothing))
        places, rankings = (np.cumsum(is_open) - 1).tolist(), []
        for share, ranking in taste.rankings:
            before_a_rival = itertools.takewhile(lambda place: not is_rival[place], ranking)
            rankings.append((share, [places[place] for place in before_a_rival if is_open[place]]))
        return Demand(products, units, rankings=rankings)

    @cached_property
    def first_choices(self) -> list[list[Reals]]:
        """For each phase and source, the chance that each of its products is the first choice of what is open."""
        found: list[list[Reals]] = []
        for phase in self.phases:
            found.append([])
            for number, source in enumerate(self.sources):
                shares, is_open = phase.listed.tastes[number][0].first_choices, phase.is_open[source.products]
                if not len(shares) or not is_open.all():
                    shares = np.zeros(len(is_open))
                    shares[is_open] = self.demand(phase, number).shares(np.ones((1, is_open.sum()), bool))[0]
                found[-1].append(shares)
        return found

    def _added_up(self, weights: Sequence[float]) -> Reals:
        """The customers who want each product first, in each phase, with a weight for each source."""
        found = np.zeros((len(self.phases), len(self.products)))
        for row, phase, all_shares in zip(found, self.phases, self.first_choices, strict=True):
            for source, shares, weight in zip(self.sources, all_shares, weights, strict=True):
                np.add.at(row, source.products, source.customers[phase.stretches].sum() * (shares * weight))
        return found

    @cached_property
    def wanted(self) -> Reals:
        """The mean units of each product, in each phase, with every customer at their first choice."""
        return self._added_up([each.size() for each in self.sources])

    @cached_property
    def variances(self) -> Reals:
        """Of all the units that are wanted of each product."""
        found: Reals = self._added_up([each.size(2) for each in self.sources]).sum(axis=0)
        for number, source in enumerate(self.sources):
            parts = zip(self.phases, self.first_choices, strict=True)
            means = sum(source.customers[x.stretches].sum() * source.size() * shares[number] for x, shares in parts)
            excess = (source.variance - source.total) / source.total**2 if source.total else 0.0
            np.add.at(found, source.products, excess * np.square(means))
        return np.maximum(found, 0)

    def _by_product(self, values: Sequence[float]) -> Reals:
        """The seller cannot tell one segment from another, and so takes the mean of each product's customers."""
        if len(set(values)) <= 1:
            return np.full(len(self.products), values[0] if values else 0.0)
        total, weight = (self._added_up(x).sum(axis=0) for x in (values, [1.0] * len(values)))
        for source, value in zip(self.sources, values, strict=True):
            total[source.products] += 1e-12 * value
            weight[source.products] += 1e-12
        return np.asarray(np.divide(total, weight, out=np.full(len(total), max(values)), where=weight > 0))

    @cached_property
    def show_ups(self) -> Reals:
        return self._by_product([each.show_up for each in self.sources] or [1.0])

    @cached_property
    def cancel_rates(self) -> Reals:
        return self._by_product([each.cancel_rate for each in self.sources])

    def on_resource(self, values: Reals, leg: int) -> float:
        """The mean over its products, by their demand."""
        users = self.users[leg]
        return float(np.average(values[users], weights=self.wanted[:, users].sum(axis=0) + 1e-12)) if users else 0.0

    def survival(self, time: float) -> Reals:
        """The chance that a booking of each product is still held at departure."""
        return np.exp(-self.cancel_rates * np.maximum(0, self.departures - time))

    def survival_in(self, phase: Phase) -> Reals:
        start, end = self.times[np.minimum([phase.stretches.start, phase.stretches.stop], len(self.times) - 1)]
        return np.maximum(
            self.survival(start if all(x.is_by_period for x in self.sources) else (start + end) / 2), 1e-9
        )

    @cached_property
    def _terms(self) -> Reals:
        """With no firm in view, costs are left out: a bound is on revenue."""
        costs = [self.resources[legs[0]].unit_cost * (self.firm is not None) for legs in self.legs]
        return np.array([[each.refund for each in self.products], costs])

    def net(self, prices: Reals, survival: Reals, products: Sequence[int] | slice = slice(None)) -> Reals:
        """What the seller expects to keep of the prices of those products. `survival` is of all."""
        refunds, costs = self._terms[:, products]
        return np.asarray(prices - np.minimum(refunds, prices) * (1 - (self.show_ups * survival)[products]) - costs)
