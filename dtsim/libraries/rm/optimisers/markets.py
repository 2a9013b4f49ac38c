"""What a seller can offer. Products that share customers form a market, whose offers are chosen together."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.linear import incidence
from dtsim.libraries.rm.optimisers.outlook import Outlook, Phase

MOST_PRODUCTS, _MOST_OPTIONS = 10, 20_000


class Menu(NamedTuple):
    """A row for each option, and a column for each product: its price, infinite if it is closed, and its sales."""

    prices: Reals
    sales: Reals


@dataclass(eq=False)
class Market:
    """For each phase, `prices` has the options, and `shares` what each of the sources would buy under each."""

    products: list[int]
    sources: list[int]
    prices: list[Reals]
    shares: list[Reals]

    def menu(self, phase: int, customers: Reals) -> Menu:
        """With so many customers from each of all the sources."""
        return Menu(self.prices[phase], np.tensordot(customers[self.sources], self.shares[phase], 1))


class Selling(NamedTuple):
    """`customers` are by stretch, size of request and source; `alone` has, by phase, source and product, the share of
    them who ask for a product that is in no market. Some markets were `too_large`, and are taken as such products.
    """

    sizes: list[int]
    customers: Reals
    markets: list[Market]
    alone: Reals
    too_large: list[list[int]]


def groups(members: list[list[int]], count: int) -> list[list[int]]:
    """The numbers below `count`, grouped where they are members of the same thing."""
    belongs = incidence(members, count)
    number, labels = connected_components(belongs @ belongs.T, directed=False)
    return [np.flatnonzero(labels == label).tolist() for label in range(number)]


def _substitutes(outlook: Outlook, number: int) -> bool:
    """Whether what a source buys of one product depends on what else the seller does."""
    source = outlook.sources[number]
    if any(len(outlook.products[each].rungs) for each in source.products):
        return True
    tastes = (listed.tastes[number][0] for listed in outlook.price_lists)
    has_seconds = any(x.utilities is not None or any(len(order) > 1 for _, order in x.rankings) for x in tastes)
    return has_seconds and outlook.is_own[source.products].sum() > 1


def _options(outlook: Outlook, products: list[int], sources: list[int], phase: Phase) -> tuple[Reals, Reals]:
    rungs = [
        np.append(own if len(own := outlook.products[x].rungs) else phase.listed.prices[x], np.inf)
        if phase.is_open[x]
        else np.array([np.inf])
        for x in products
    ]
    if (count := math.prod(map(len, rungs))) > _MOST_OPTIONS:
        raise ValueError(
            f"the dynamic program is too large: {len(products)} products that share customers can be offered in "
            f"{count:,} ways, and the most is {_MOST_OPTIONS:,}; give them shorter ladders of prices"
        )
    picks = np.indices(list(map(len, rungs))).reshape(len(rungs), count)
    prices = np.array([own[pick] for own, pick in zip(rungs, picks, strict=True)]).T
    shares = np.zeros((len(sources), *prices.shape))
    for own, number in zip(shares, sources, strict=True):
        combinations = np.zeros(count, np.int64)
        for product in outlook.sources[number].products:
            if steps := len(outlook.products[product].rungs):
                combinations = steps * combinations + picks[products.index(product)] % steps
        for combination in np.unique(combinations).tolist():
            if (demand := outlook.demand(phase, number, combination)).products:
                rows = np.flatnonzero(combinations == combination)
                cells = np.ix_(rows, np.array([products.index(each) for each in demand.products]))
                np.add.at(own, cells, demand.shares(np.isfinite(prices[cells])))
    return prices, shares


@lru_cache(maxsize=16)
def selling(outlook: Outlook) -> Selling:
    sources, count = outlook.sources, len(outlook.products)
    sizes = sorted({size for each in sources for size, chance in each.sizes.items() if chance})
    customers = np.zeros((len(outlook.times), len(sizes), len(sources)))
    for number, source in enumerate(sources):
        customers[:, :, number] = np.outer(source.customers, [source.sizes.get(size, 0) for size in sizes])
    own = [[x for x in each.products if outlook.is_own[x]] for each in sources]
    linking = [products for number, products in enumerate(own) if _substitutes(outlook, number)]
    linked, markets, too_large = {each for products in linking for each in products}, [], []
    alone = np.zeros((len(outlook.phases), len(sources), count))
    for place, all_shares in enumerate(outlook.first_choices):
        for number, shares in enumerate(all_shares):
            np.add.at(alone[place, number], sources[number].products, shares)
    for products in (each for each in groups(linking, count) if each[0] in linked):
        if len(products) > MOST_PRODUCTS and not any(len(outlook.products[x].rungs) for x in products):
            too_large.append(products)
            continue
        # A source that does not substitute may want products of several markets, and is counted in each.
        members = [number for number, its in enumerate(own) if not set(its).isdisjoint(products)]
        joint = [number for number in members if set(own[number]) <= set(products)]
        all_prices, all_options = [], []
        for place, phase in enumerate(outlook.phases):
            prices, shares = _options(outlook, products, joint, phase)
            apart = alone[place][np.ix_([x for x in members if x not in joint], products)]
            all_prices.append(prices)
            all_options.append(np.concatenate((shares, apart[:, None, :] * np.isfinite(prices))))
        markets.append(Market(products, joint + [x for x in members if x not in joint], all_prices, all_options))
        alone[:, :, products] = 0
    return Selling(sizes, customers, markets, alone, too_large)
