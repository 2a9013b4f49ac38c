"""Reads the list of numbers that outlook.kind writes."""

import math
from collections import Counter

import numpy as np

from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.outlook import Change, Outlook, PriceList, Product, Resource, Source, Taste


class _Tape:
    def __init__(self, numbers: Reals) -> None:
        self._numbers, self._place = numbers, 0

    @property
    def has_more(self) -> bool:
        return self._place < len(self._numbers)

    def number(self) -> float:
        self._place += 1
        return float(self._numbers[self._place - 1])

    def count(self) -> range:
        return range(int(self.number()))

    def reals(self) -> Reals:
        size = int(self.number())
        self._place += size
        return self._numbers[self._place - size : self._place]

    def wholes(self) -> list[int]:
        return [int(each) for each in self.reals()]


def _resource(tape: _Tape) -> Resource:
    capacity, overbook, denied_cost, expiry, closures, classes, firm, unit_cost = tape.reals().tolist()
    told = None if overbook < 0 else int(overbook), None if denied_cost < 0 else denied_cost
    return Resource(int(capacity), *told, expiry, int(closures), int(classes), int(firm), unit_cost)


def _source(tape: _Tape) -> Source:
    products, units, weights, customers = tape.wholes(), tape.wholes(), tape.reals().tolist(), tape.reals()
    sizes, weights = dict.fromkeys(units, 0.0), weights or [1.0] * len(units)
    for size, weight in zip(units, weights, strict=True):
        sizes[size] += weight / sum(weights)
    total, variance, end, is_by_period, show_up, cancel_rate = tape.reals().tolist()
    return Source(
        products, sizes, np.maximum(customers, 0), total, variance, end, bool(is_by_period), show_up, cancel_rate
    )


def _taste(tape: _Tape) -> Taste:
    affords, first_choices, utilities, listed = tape.wholes(), tape.reals(), tape.reals(), tape.reals().tolist()
    shares, place = Counter[tuple[int, ...]](), 0
    while place < len(listed):
        share, end = listed[place], place + 2 + int(listed[place + 1])
        shares[tuple(each for each in dict.fromkeys(map(int, listed[place + 2 : end])) if affords[each])] += share
        place = end
    rankings = [(float(share), list(ranking)) for ranking, share in shares.items() if ranking and share]
    return Taste(first_choices, utilities if len(utilities) else None, rankings)


def read(numbers: Reals) -> Outlook:
    """A source whose `total` is negative does not know how many to expect."""
    tape = _Tape(numbers)
    resources = [_resource(tape) for _ in tape.count()]
    products = [
        Product(tape.wholes(), tape.wholes(), tape.reals(), tape.number(), int(tape.number())) for _ in tape.count()
    ]
    changes = [
        Change(time, int(resource), int(product), capacity, int(closures))
        for time, resource, product, capacity, closures in tape.reals().reshape(-1, 5).tolist()
    ]
    times, sources, price_lists = tape.reals(), [_source(tape) for _ in tape.count()], []
    counts = [math.prod(len(products[each].rungs) or 1 for each in source.products) for source in sources]
    while tape.has_more:
        price_lists.append(PriceList(tape.number(), tape.reals(), [[_taste(tape) for _ in range(n)] for n in counts]))
    return Outlook(resources, products, changes, times, sources, price_lists)
