"""The levels for a tree of stocks, by formulas: try each level of a hub, and fit the shops below it to that."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from dtsim.experiment.analysis.intervals import Integers, Reals
from dtsim.libraries.inventory.levels.formulas.flows import Sample
from dtsim.libraries.inventory.levels.formulas.line import echelon_levels
from dtsim.libraries.inventory.levels.formulas.single import Delay, Owed, Single, is_exact, merits
from dtsim.libraries.inventory.levels.formulas.stocks import Figures, Goal, Levels, Stock

_WIDEST_EXACT_HUB = 3000
_NEGLIGIBLE = 1e-11


class Care(NamedTuple):
    """How closely to look: the cells of one stock's table, a hub's tops at once, and a sample's demands a stock."""

    cells: int
    tops: int
    demands: int
    rounds: int

    @staticmethod
    def for_chain(stocks: int) -> "Care":
        if stocks <= 30:
            return Care(2_000_000, 20, 60_000 // stocks + 6000, 3)
        return Care(100_000, 12, 8000, 2) if stocks <= 1000 else Care(6000, 9, 3000, 1)


class Proposal(NamedTuple):
    """`figures` are for the tops from `first` on, with the span and the supplier's levels as they are.

    `is_exact` is said of the figures. It `is_best` if, besides, no other levels could do better.
    """

    levels: Levels
    is_exact: bool
    first: int
    figures: Figures
    is_best: bool = False

    @property
    def tops(self) -> Integers:
        return self.first + np.arange(len(self.figures.cost))

    def at(self, top: float) -> tuple[float, float]:
        """The cost and the fill."""
        tops = self.tops
        return float(np.interp(top, tops, self.figures.cost)), float(np.interp(top, tops, self.figures.fill))

    def top_for(self, fill: float) -> float:
        fills, places = np.unique(np.maximum.accumulate(self.figures.fill).round(7), return_index=True)
        return self.first + float(np.interp(fill, fills, places))

    def through(self, top: int, fill: float) -> "Proposal":
        """With the figures moved sideways, so that the top gives that fill."""
        shift = top - self.top_for(fill)
        tops = self.first + np.arange(len(self.tops) + max(0, math.ceil(shift)))
        return self._replace(figures=Figures(*(np.interp(tops - shift, self.tops, each) for each in self.figures)))

    def merits(self, stock: Stock, goal: Goal) -> Reals:
        """For each top; infinite for one that may not be chosen."""
        spans, tops = np.array([self.levels.span]), self.tops
        return merits(stock, goal, tops, spans, Figures(*(each[None] for each in self.figures))).ravel()


class Hub(Protocol):
    def highest_top(self, delays: Any) -> int: ...

    def pass_on(self, tops: Integers, delays: Any) -> tuple[Figures, list[Any]]: ...


class ExactHub:
    """All below it order one for one, so it sees the customers' own demand, and their shares of it are binomial."""

    def __init__(self, stock: Stock, span: int) -> None:
        self._stock, self._spans = stock, np.array([span])

    def highest_top(self, delays: Delay | None) -> int:
        tails = np.cumsum(Single(self._stock, delays).outstanding[:, ::-1], axis=1).max(axis=0)
        return int(np.count_nonzero(tails > 1e-7) + self._spans[0])

    def pass_on(self, tops: Integers, delays: Delay | None) -> tuple[Figures, list[Owed]]:
        stock, single, span = self._stock, Single(self._stock, delays), int(self._spans[0])
        figures, weights = single.figures(self._spans), single.positions(self._spans)[0]
        rows, width = np.arange(len(tops)) % len(figures.cost), figures.cost.shape[1]
        cost, fill, backlog = (each[rows, np.minimum(tops, width - 1)] for each in figures)
        cost = cost + stock.costs.holding * np.maximum(tops - width + 1, 0)
        below_top = [
            np.convolve(x, np.full(span, 1 / span) if weights is None else weights[0]) for x in single.outstanding
        ]
        owed = np.zeros((len(tops), width))
        for number, (row, top) in enumerate(zip(rows.tolist(), tops.tolist(), strict=True)):
            beyond = below_top[row][top + 1 :]
            owed[number, 1 : 1 + len(beyond)] = beyond
        owed[:, 0] = 1 - owed.sum(axis=1)
        owed = owed[:, : np.flatnonzero(owed.max(axis=0) > _NEGLIGIBLE)[-1] + 1]
        flow = stock.through.flow
        shares = [each.through.flow / flow for each in stock.supplied] if not _is_a_link(stock) else [1.0]
        return Figures(cost, fill, backlog * stock.sales / flow), [Owed(owed, share) for share in shares]


def _is_a_link(stock: Stock) -> bool:
    return len(stock.supplied) == 1 and not stock.direct


def _is_exact_tree(root: Stock) -> bool:
    family = root.family()
    if not all(is_exact(each) and each.policy and not each.loses_sales for each in family):
        return False
    if root.review or not all(each.passes_demand_on and each.lead.is_constant for each in family[1:]):
        return False
    is_line = all(_is_a_link(each) for each in family if each.supplied) and root.lead.is_constant
    size = root.through.flow * sum(each.lead.mean for each in family if each.supplied) + root.usual_span
    is_poisson = not any(each.direct.is_regular for each in family if each.direct)
    beats = root.through.rate * np.array([each.lead.mean for each in family])
    if is_line and np.allclose(beats, np.round(beats), rtol=0, atol=1e-9):
        return True
    return is_poisson and (is_line or (root.through.is_unit_poisson and size < _WIDEST_EXACT_HUB))


def propose(root: Stock, goal: Goal, care: Care, seed: int) -> dict[Stock, Proposal]:
    """For each stock of the tree that has levels."""
    if root.supplied:
        return _Tree(root, goal, care, seed).solved()
    return {root: _fitted(root, None, goal, care, is_exact(root))} if root.policy else {}


def _fitted(stock: Stock, delay: Delay | None, goal: Goal, care: Care, exact: bool) -> Proposal:
    single = Single(stock, delay)
    levels = single.best(goal, care.cells)
    figures = Figures(*(each[0].copy() for each in single.figures(np.array([levels.span]))))
    return Proposal(levels, exact, 0, figures, exact)


class _Tree:
    def __init__(self, root: Stock, goal: Goal, care: Care, seed: int) -> None:
        self._root, self._goal, self._care, family = root, goal, care, root.family()
        self._hubs, self._is_exact = [each for each in family if each.supplied], _is_exact_tree(root)
        self._sample = None if self._is_exact else Sample(root, care.demands * len(family), seed)
        self._spans = {each: each.usual_span for each in family}
        self._tops = {
            each: round(each.through.flow * (each.lead.mean + each.review) + each.spread) + self._spans[each]
            for each in self._hubs
        }
        self._models = self._modelled()

    def _modelled(self) -> Mapping[Stock, Hub]:
        if self._sample:
            return self._sample.hubs(self._spans)
        return {each: ExactHub(each, self._spans[each]) for each in self._hubs}

    def solved(self) -> dict[Stock, Proposal]:
        family, goal = self._root.family(), self._goal
        is_line = self._is_exact and all(_is_a_link(x) and not x.costs.backlog for x in self._hubs)
        if is_line and goal == Goal() and self._root.notch == 1 and self._root.passes_demand_on:
            self._tops = dict(zip(self._hubs[::-1], np.diff(echelon_levels(family[::-1])).tolist(), strict=True))
            return self._proposals(is_best=True)
        self._fit_tops()
        for _ in range(0 if all(each.spans.kept for each in family) else self._care.rounds - 1):
            before = dict(self._spans)
            self._fit_spans()
            self._fit_tops()
            if before == self._spans:
                break
        return self._proposals(is_best=self._is_exact and len(self._hubs) == 1)

    def _fit_tops(self) -> None:
        for _ in range(self._care.rounds + 1 if len(self._hubs) > 1 else 1):
            before = dict(self._tops)
            for hub in self._hubs:
                self._scan(hub)
            if before == self._tops:
                break

    def _fit_spans(self) -> None:
        self._spans |= {stock: each.levels.span for stock, each in self._proposals().items()}
        self._models = self._modelled()
        for hub in (x for x in self._hubs if x.policy and not (x.spans.kept or x.spans.start) and self._goal.cost):
            self._scan(hub)
            step, least = max(hub.spans.pack, self._spans[hub] // 4), self._merit()
            while step >= max(hub.spans.pack, self._spans[hub] // (1000 if self._is_exact else 3 * self._care.rounds)):
                kept = self._spans[hub], dict(self._tops), self._models
                for span in {hub.spans.nearest(kept[0] + step), hub.spans.nearest(kept[0] - step)} - {kept[0]}:
                    self._spans[hub] = span
                    self._models = self._modelled()
                    self._scan(hub)
                    if (merit := self._merit()) < least:
                        least = merit
                        break
                    self._spans[hub], self._tops, self._models = kept[0], dict(kept[1]), kept[2]
                else:
                    step //= 2

    def _merit(self) -> float:
        return float(self._merits(self._root, None, {})[0])

    def _delays(self, hub: Stock) -> Any:
        """What its supplier passes on to it."""
        if hub.supplier is None:
            return None
        passed = self._models[hub.supplier].pass_on(np.array([self._tops[hub.supplier]]), self._delays(hub.supplier))[1]
        return passed[hub.supplier.supplied.index(hub)]

    def _scan(self, hub: Stock) -> None:
        """Tries a spread of its tops, and then closer ones. The hubs just below may make up for the change, or not."""
        if hub.policy is None:
            return
        delays, below = self._delays(hub), [each for each in hub.supplied if each.supplied]
        highest, start = self._models[hub].highest_top(delays), dict(self._tops)
        # A sample cannot tell tops apart that differ by a small part of the spread.
        count = self._care.tops * (3 if self._is_exact else 1)
        finest = max(hub.notch, 0 if self._is_exact else 2 * highest // (count - 1) ** 2 + 2 * (highest > 2 * count))
        lowest = self._goal.lowest_top(hub, self._spans[hub]) if hub.policy == "baseStock" or hub.loses_sales else 0
        found: list[tuple[float, list[int]]] = []
        for makes_up in (False, True) if below else (False,):
            low, high = 0, highest
            while True:
                spread = np.append(np.linspace(low, high, count), start[hub]) / hub.notch
                tops = np.unique(np.maximum(spread.round().astype(int) * hub.notch, lowest))
                trials = {hub: tops}
                for each in below:
                    moved = makes_up * (tops - start[hub]) * each.through.flow / hub.through.flow
                    trials[each] = np.maximum(start[each] - moved.round().astype(int), 0)
                best = int((totals := self._merits(hub, delays, trials)).argmin())
                found.append((float(totals[best]), [int(each[best]) for each in trials.values()]))
                if (gap := math.ceil((high - low) / (count - 1))) <= finest:
                    break
                low, high = max(0, int(tops[best]) - gap), int(tops[best]) + gap
        self._tops |= dict(zip([hub, *below], min(found)[1], strict=True))

    def _merits(self, stock: Stock, delays: Any, trials: Mapping[Stock, Integers]) -> Reals:
        """Of that stock and all below it, for each trial, with the best top for each shop."""
        goal = self._goal
        if not stock.supplied:
            if stock.policy is None:
                return np.zeros(1)
            single, spans = Single(stock, delays, self._spans[stock]), np.array([self._spans[stock]])
            return np.asarray(merits(stock, goal, None, spans, single.figures(spans)).min(axis=1))
        tops = trials.get(stock, np.full(max(map(len, trials.values()), default=1), self._tops[stock]))
        figures, passed = self._models[stock].pass_on(tops, delays)
        total = goal.merit(stock, figures, tops.astype(float))
        if stock.direct and stock.policy:
            # Finite, so that the least short of its target wins if all are.
            total = total + 1e12 * np.maximum(goal.floor_of(stock) - figures.fill, 0)
        return sum((self._merits(x, y, trials) for x, y in zip(stock.supplied, passed, strict=True)), total)

    def _at_every_top(self, hub: Stock, delays: Any) -> Figures:
        """So that a simulation can correct the fill of its own customers."""
        model, top = self._models[hub], self._tops[hub]
        tops = np.unique(np.append(np.linspace(0, model.highest_top(delays), self._care.tops).astype(int), top))
        return Figures(*(np.interp(np.arange(tops[-1] + 1), tops, each) for each in model.pass_on(tops, delays)[0]))

    def _proposals(self, is_best: bool = False) -> dict[Stock, Proposal]:
        found, delays = {}, {self._root: None}
        for stock in self._root.family():
            if stock.supplied:
                top = self._tops[stock]
                figures, passed = self._models[stock].pass_on(np.array([top]), delays[stock])
                delays |= dict(zip(stock.supplied, passed, strict=True))
                first = top
                if stock.demand and not self._is_exact:
                    first, figures = 0, self._at_every_top(stock, delays[stock])
                found[stock] = Proposal(Levels(top, self._spans[stock]), self._is_exact, first, figures)
            elif stock.policy:
                found[stock] = _fitted(stock, delays[stock], self._goal, self._care, self._is_exact)
        return {stock: each._replace(is_best=is_best) for stock, each in found.items() if stock.policy}
