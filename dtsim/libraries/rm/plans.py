"""Solves during a run, for planner.kind. A plan is one list of numbers.

It has, for each resource, its allowance and the place of its own part; then, for each product, what the seller takes
its showUp, cancelRate and time to departure to be. The rest depends on the method, and the kinds that read it say how.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dtsim.libraries.rm import tape
from dtsim.libraries.rm.optimisers import dynamic, fluid, nesting, overbooking, reviews
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.markets import selling
from dtsim.libraries.rm.optimisers.outlook import Outlook

BID_PRICES, DYNAMIC = ("dlp", "cdlp"), ("dp", "decomposition", "price")


class Question(NamedTuple):
    """`settings` are the classes, a service level, or the time between reviews and whether prices only fall."""

    method: str
    settings: tuple[float, ...]
    lasts: float
    held: tuple[int, ...]


def allowances_for(outlook: Outlook, question: Question) -> list[int]:
    method, settings, lasts, _ = question
    if method == "overbook":
        return overbooking.allowances(outlook, lasts, overbooking.Service(*settings))
    return overbooking.allowances(outlook, top_fare=method in DYNAMIC and not any(settings))


def table_for(outlook: Outlook, question: Question, allowances: Sequence[int]) -> dynamic.Table:
    method, settings, lasts, held = question
    if any(settings):
        return reviews.at_reviews(outlook, allowances, held, settings[0], bool(settings[1]))
    return (dynamic.by_decomposition if method == "decomposition" else dynamic.exactly)(
        outlook, allowances, held, lasts
    )


class _Plan:
    def __init__(self) -> None:
        self._parts: list[Reals] = []
        self._size = 0

    def add(self, numbers: ArrayLike) -> int:
        """Gives their place."""
        self._parts.append(np.asarray(numbers, np.float64).ravel())
        self._size += len(self._parts[-1])
        return self._size - len(self._parts[-1])

    def reserve(self, *shape: int) -> Reals:
        self.add(found := np.zeros(shape))
        return found

    def whole(self) -> Reals:
        return np.concatenate(self._parts)


def _add_markets(plan: _Plan, outlook: Outlook, places: Reals, lasts: float) -> None:
    """Requests that come by period have menus of their own, under the negative of their size."""
    sold, is_by_period = selling(outlook), np.array([each.is_by_period for each in outlook.sources], bool)
    sizes = [*sold.sizes, *(-size for size in sold.sizes)]
    requests = np.concatenate((sold.customers * ~is_by_period, sold.customers * is_by_period), axis=1)
    for market in sold.markets:
        entries, known, last = list[float](), dict[bytes, int](), dict[int, int]()
        for place, phase in enumerate(outlook.phases):
            for time, all_customers in zip(outlook.times[phase.stretches], requests[phase.stretches], strict=True):
                for size, customers in zip(sizes, all_customers, strict=True):
                    if time <= lasts and (total := customers[market.sources].sum()):
                        options = np.hstack(market.menu(place, np.round(customers / total, 12)))
                        if (key := options.tobytes()) not in known:
                            known[key] = plan.add(np.append(len(options), options))
                        entries += [time, size, known[key]] * (last.get(size) != known[key])
                        last[size] = known[key]
        places[market.products] = plan.add([len(market.products), *market.products, len(entries) // 3, *entries])


def _parts(plan: _Plan, outlook: Outlook, question: Question, allowances: Sequence[int]) -> Iterable[ArrayLike]:
    method, settings, lasts, held = question
    if method in BID_PRICES:
        return fluid.of_bookings(outlook, allowances, held, method == "cdlp").bid_prices.tolist()  # type: ignore[no-any-return]
    if method not in DYNAMIC:
        return [
            [len(x.levels), *x.limits, 2 * len(x.products), *np.array([x.products, x.classes]).T.ravel()]
            for x in nesting.nests(outlook.as_counts, method, allowances, held, int(settings[0]))
        ]
    table = table_for(outlook, question, allowances)
    plan.add([*table.rows.shape, *table.times])
    places = plan.reserve(len(outlook.products))
    places[:] = -1
    plan.add(table.rows)
    if not any(settings):
        _add_markets(plan, outlook, places, lasts)
    return [table.columns.get(leg, ()) for leg in range(len(outlook.resources))]


def _planned(outlook: Outlook, question: Question) -> Reals:
    plan, allowances = _Plan(), allowances_for(outlook, question)
    heads = plan.reserve(len(outlook.resources), 2)
    plan.add(np.column_stack((outlook.show_ups, outlook.cancel_rates, outlook.departures)))
    heads[:, 0], heads[:, 1] = allowances, [plan.add(each) for each in _parts(plan, outlook, question, allowances)]
    return plan.whole()


# Every replication starts from the same state, and in a small network the later ones recur too. Tables are large.
_small_plan, _large_plan = lru_cache(maxsize=512)(_planned), lru_cache(maxsize=32)(_planned)


@lru_cache(maxsize=64)
def _outlook(numbers: bytes, firm: int, rivals_offer: tuple[bool, ...], forecasts: tuple[float, ...]) -> Outlook:
    if forecasts:
        return _outlook(numbers, firm, rivals_offer, ()).with_forecasts(forecasts)
    return replace(tape.read(np.frombuffer(numbers)), firm=firm, rivals_offer=rivals_offer).finely_cut()


def plan_of(
    method: str,
    firm: int,
    settings: list[float],
    lasts: float,
    numbers: list[float],
    held: list[int],
    rivals_offer: list[int],
    forecasts: list[float],
) -> Reals:
    outlook = _outlook(np.array(numbers).tobytes(), firm, tuple(map(bool, rivals_offer)), tuple(forecasts))
    question = Question(method, tuple(settings), lasts, tuple(held))
    return (_large_plan if method in DYNAMIC else _small_plan)(outlook, question)
