"""The choice-based linear program (Gallego and others, 2004; Liu and van Ryzin, 2008), by column generation.

It picks, for each stretch of time, how long to offer each set of products. Products that share no customers
are offered independently, so the sets are sought in each market apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.linear import Legs, Relief, Solution, incidence, maximise
from dtsim.support.stdout import silenced

Offers = NDArray[np.bool_]
MOST_ENUMERATED = 12
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Demand:
    """A segment: its mean units in each stretch of time, and either logit utilities or shares of rankings.

    `utilities` has one for each product, then that of no purchase. A ranking lists places in `products`.
    """

    products: Sequence[int]
    units: Reals
    utilities: Reals | None = None
    rankings: Sequence[tuple[float, Sequence[int]]] = ()

    def shares(self, offers: Offers) -> Reals:
        """For each set on offer, the share of customers that buy each product."""
        if self.utilities is not None:
            utilities = np.where(np.column_stack((offers, np.ones(len(offers), bool))), self.utilities, -np.inf)
            weights = np.exp(utilities - np.maximum(utilities.max(axis=1, keepdims=True), -1e300))
            shares: Reals = weights[:, :-1] / np.maximum(weights.sum(axis=1, keepdims=True), 1)
            return shares
        shares = np.zeros(offers.shape)
        for share, ranking in self.rankings:
            looking = np.full(len(offers), share)
            for place in ranking:
                shares[:, place] += looking * offers[:, place]
                looking = looking * ~offers[:, place]
        return shares


class _Market:
    def __init__(self, demands: list[Demand]) -> None:
        self.demands = demands
        self.products = sorted({product for each in demands for product in each.products})
        self.places = [np.searchsorted(self.products, each.products) for each in demands]
        # Stretches with the same mix of segments have the same best sets, and are taken as one.
        mixes: dict[tuple[float, ...], Reals] = {}
        for units in np.array([each.units for each in demands]).T:
            if units.sum() > 0:
                key = tuple(np.round(units / units.sum(), 9))
                mixes[key] = mixes.get(key, 0) + units
        self.mixes = list(mixes.values())
        size = len(self.products)
        self._all = (np.arange(2**size)[:, None] >> np.arange(size) & 1 == 1) if size <= MOST_ENUMERATED else None
        self._all_shares = self._shares(self._all) if self._all is not None else []

    def _shares(self, offers: Offers) -> list[Reals]:
        return [each.shares(offers[:, places]) for each, places in zip(self.demands, self.places, strict=True)]

    def best_sales(self, mix: Reals, margins: Reals) -> Reals:
        """What the set with the greatest margin sells of each product."""
        shares = self._all_shares or self._shares(self._candidates(mix, margins))
        parts = list(zip(mix, shares, self.places, strict=True))
        best = int(np.argmax(sum(units * (own @ margins[places]) for units, own, places in parts)))
        sales = np.zeros(len(self.products))
        for units, own, places in parts:
            np.add.at(sales, places, units * own[best])
        return sales

    def _candidates(self, mix: Reals, margins: Reals) -> Offers:
        if len(self.demands) == 1 and self.demands[0].utilities is not None:
            # Under one logit the best set is some number of the products with the highest margins.
            return margins[None, :] >= np.append(margins, np.inf)[:, None]
        return self._by_integer_program(mix, margins)[None, :]

    def _by_integer_program(self, mix: Reals, margins: Reals) -> Offers:
        """A 0 or 1 for each product, then a variable for each chance of buying something, or nothing."""
        size = len(self.products)
        values: list[float] = [0.0] * size
        rows: list[tuple[dict[int, float], float, float]] = []
        for units, demand, places in zip(mix, self.demands, self.places, strict=True):
            if demand.utilities is not None:
                weights = np.exp(np.clip(demand.utilities[:-1] - max(demand.utilities[-1], -1e300), -700, 14))
                nothing = len(values)
                values += [0.0, *(units * margins[places])]
                rows.append((dict.fromkeys(range(nothing, len(values)), 1.0), 1, 1))
                for buys, (place, weight) in enumerate(zip(places, weights, strict=True), nothing + 1):
                    rows.append(({buys: 1, place: -1}, -np.inf, 0))
                    rows.append(({buys: 1, nothing: -weight}, -np.inf, 0))
                    rows.append(({buys: 1, nothing: -weight, place: -weight}, -weight, np.inf))
            for share, ranking in demand.rankings:
                first = len(values)
                for place in places[list(ranking)]:
                    values.append(units * share * margins[place])
                    rows.append(({len(values) - 1: 1, place: -1}, -np.inf, 0))
                    rows.append((dict.fromkeys(range(first, len(values)), 1.0) | {place: -1}, 0, np.inf))
                rows.append((dict.fromkeys(range(first, len(values)), 1.0), 0, 1))
        matrix = sparse.lil_array((len(rows), len(values)))
        for number, (row, _, _) in enumerate(rows):
            matrix[number, list(row)] = list(row.values())
        limits = LinearConstraint(matrix.tocsr(), [row[1] for row in rows], [row[2] for row in rows])
        whole = np.arange(len(values)) < size
        options = {"mip_rel_gap": 1e-8}
        # HiGHS prints lines for its own debugging here, whatever its options say.
        with silenced():
            solved = milp(
                -np.array(values), constraints=limits, integrality=whole, bounds=Bounds(0, 1), options=options
            )
        if not solved.success:
            raise ValueError(f"the best set of products could not be found: {solved.message}")
        offered: Offers = solved.x[:size] > 0.5
        return offered


def _markets(demands: Sequence[Demand], products: int) -> list[_Market]:
    considers = incidence([each.products for each in demands], products)
    count, labels = connected_components(considers.T @ considers, directed=False)
    # When this fails it raises nothing, and with no markets the bound would be 0.
    if not np.isin(labels, np.arange(count)).all():
        raise ValueError("SciPy could not group the segments by the products that they share; upgrade it")
    return [_Market([demands[each] for each in np.flatnonzero(labels == label).tolist()]) for label in range(count)]


def solve_cdlp(
    capacities: ArrayLike,
    fares: ArrayLike,
    legs: Legs,
    demands: Sequence[Demand],
    takes: Reals | None = None,
    reliefs: Sequence[Relief] = (),
) -> Solution:
    limits, prices = np.asarray(capacities, dtype=np.float64), np.asarray(fares, dtype=np.float64)
    uses = incidence(legs, len(limits), takes)
    stretches = [
        (market, mix) for market in (_markets(demands, len(prices)) if demands else ()) for mix in market.mixes
    ]
    columns: list[Any] = []
    owners: list[list[int]] = []
    bound, duals, sales = 0.0, np.zeros(len(limits) + len(stretches)), np.zeros(len(prices))
    while True:
        margins, known = prices - uses.T @ duals[: len(limits)], len(columns)
        for number, (market, mix) in enumerate(stretches):
            sold = market.best_sales(mix, margins[market.products])
            if sold @ margins[market.products] > duals[len(limits) + number] + 1e-6 + _TOLERANCE * bound:
                columns.append(sparse.csc_array((sold, market.products, [0, len(sold)]), shape=(len(prices), 1)))
                owners.append([number])
        if len(columns) == known:
            return Solution(bound, duals[: len(limits)], sales)
        offers = sparse.hstack(columns, format="csc")
        matrix = sparse.vstack((uses @ offers, incidence(owners, len(stretches))))
        values = np.append(offers.T @ prices, [-each.cost for each in reliefs])
        if reliefs:
            matrix = sparse.hstack((matrix, -incidence([each.legs for each in reliefs], matrix.shape[0])))
        bound, duals, lengths = maximise(values, matrix, np.concatenate((limits, np.ones(len(stretches)))))
        sales = offers @ lengths[: len(columns)]
