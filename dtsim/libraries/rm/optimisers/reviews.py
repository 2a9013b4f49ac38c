"""The best price to post at each of some times, when it must then be kept until the next."""

import math
from collections.abc import Sequence

import numpy as np

from dtsim.libraries.rm.optimisers import recursion
from dtsim.libraries.rm.optimisers.dynamic import Columns, Table
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.markets import Market, selling
from dtsim.libraries.rm.optimisers.outlook import Outlook
from dtsim.libraries.rm.optimisers.recursion import Slope, Span

_REVIEWS_IF_ANY_TIME = 200


def _slope(outlook: Outlook, market: Market, span: Span, stretch: int, customers: Reals, length: float) -> Slope:
    """Of values with a row for each price, and a column for each number held."""
    (product,), sizes = market.products, selling(outlook).sizes
    rungs, rates = outlook.products[product].rungs, list[tuple[int, Reals]]()
    for place, phase in enumerate(outlook.phases):
        if phase.stretches.start <= stretch < phase.stretches.stop and phase.is_open[product]:
            rates = [(size, market.menu(place, own).sales[:-1]) for size, own in zip(sizes, customers, strict=True)]
    leaving = span.cancel_rate * span.held * length * (outlook.times[stretch] < span.departure)

    def slope(time: float, values: Reals) -> Reals:
        found = leaving * (np.roll(values, 1, axis=1) - values)
        net = outlook.net(rungs[:, None], outlook.survival(time), [product])
        for size, rate in rates:
            if (count := int(span.ceilings[stretch]) - span.least + 1 - size) > 0:
                found[:, :count] += rate * (size * net + values[:, size : size + count] - values[:, :count])
        return np.asarray(found)

    return slope


def _prices(outlook: Outlook, market: Market, span: Span, reviews: Reals, only_down: bool) -> tuple[Reals, Reals]:
    """For each review and number held; and the values now."""
    times, all_customers, care = outlook.times, selling(outlook).customers, recursion.EXACT._replace(steps=200)
    is_by_period = np.array([each.is_by_period for each in outlook.sources], bool)
    rungs, lengths = outlook.products[market.products[0]].rungs, np.append(np.diff(times), 0)
    events = (all_customers * ~is_by_period)[:, :, market.sources].sum(axis=(1, 2))
    counts = recursion.step_counts(outlook, events + span.cancel_rate * span.most * lengths, care)
    if len(rungs) * len(span.held) * (sum(counts) + len(times)) > recursion.MOST_WORK / 20:
        raise ValueError(
            f"the dynamic program is too large: it has {len(rungs):,} prices for {span.most:,} units; "
            "give a ladder of fewer prices, or quote to each customer"
        )
    values, order, found = np.tile(span.last_values, (len(rungs), 1)), np.argsort(rungs), []
    is_review = np.isin(np.arange(len(times)), np.abs(times - reviews[:, None]).argmin(axis=1))
    for stretch, customers in reversed(list(enumerate(all_customers))):
        if counts[stretch]:
            slope = _slope(outlook, market, span, stretch, customers * ~is_by_period, lengths[stretch])
            for earlier in recursion.backwards(
                values, times[stretch], times[stretch + 1], counts[stretch], slope, care
            ):
                values = earlier
        values = values + _slope(outlook, market, span, stretch, customers * is_by_period, 0)(times[stretch], values)
        if is_review[stretch]:
            # Of prices that are as good, as when nothing is left, the highest keeps every other within reach.
            found.append(rungs[order][::-1][values[order][::-1].argmax(axis=0)])
            values[order] = np.maximum.accumulate(values[order]) if only_down else values.max(axis=0)
    return np.array(found[::-1]), values.max(axis=0)


def at_reviews(
    outlook: Outlook, allowances: Sequence[int], held: Sequence[int], review: float, only_down: bool
) -> Table:
    """The table holds prices, and has no value unless all products are priced."""
    first = float(outlook.times[selling(outlook).customers.any(axis=(1, 2)).argmax()])
    gap = review or (outlook.selling_ends - first) / _REVIEWS_IF_ANY_TIME or 1.0
    if (count := math.ceil((outlook.selling_ends - first) / gap - 1e-9)) > 10 * _REVIEWS_IF_ANY_TIME:
        raise ValueError(
            f"the dynamic program is too large: it has {count:,} reviews; a review of 0 quotes to each customer"
        )
    reviews = first + gap * np.arange(max(1, count), dtype=float)
    outlook = outlook.cut_at(reviews)
    columns, tables, value = dict.fromkeys(outlook.own_resources, Columns(-1, 1, 0, 0)), list[Reals](), 0.0
    for market in (
        each for each in selling(outlook).markets if any(len(outlook.products[x].rungs) for x in each.products)
    ):
        leg, *others = outlook.legs[market.products[0]]
        if others or len(market.products) > 1 or outlook.users[leg] != market.products:
            raise ValueError(
                "to keep a price between reviews, each product needs one resource and customers of its own"
            )
        if len({each.prices[market.products[0]] for each in outlook.price_lists}) > 1:
            raise ValueError("a price that is set at reviews cannot also be in the table of changes; take it out there")
        span = recursion.span_of(outlook, leg, allowances[leg], held[leg])
        prices, values = _prices(outlook, market, span, reviews, only_down)
        columns[leg] = Columns(sum(each.shape[1] for each in tables), 1, span.least, span.most)
        tables.append(prices)
        value += float(values[held[leg] - span.least])
    if len(tables) < outlook.is_own.sum():
        value = math.nan
    return Table(reviews, np.hstack([np.zeros((len(reviews), 0)), *tables]), columns, value)
