"""Improves a piece's levels by simulation, on common random numbers.

A search is a generator that yields levels and is sent what they gave, so that those of many pieces can share each run.
"""

import math
from collections.abc import Generator, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from dtsim.experiment.analysis.intervals import Reals, student
from dtsim.libraries.inventory.levels.formulas.stocks import Figures, Goal, Levels, Stock
from dtsim.libraries.inventory.levels.formulas.trees import Proposal
from dtsim.libraries.inventory.levels.lab import Length, Measured
from dtsim.libraries.inventory.levels.linking import Piece

T = TypeVar("T")
Point = dict[Stock, Levels]
Move = dict[Stock, tuple[int, int]]  # the change in each top and span
Steps = Generator[tuple[Point, Length], Measured | None, T]
_MOST_SWEEPS, _MOST_SETTLING, _FEWEST_AT_ONCE, _LAST_LOOK = 4, 14, 3, 3
_SURE = 0.995

_CYCLES_TO_LOWER = 200


class Found(NamedTuple):
    """`promised` has the cost and the fill of each stock whose figures are no longer the formulas'."""

    proposals: dict[Stock, Proposal]
    promised: dict[Stock, tuple[float, float]]


def pooled_fill(measured: Measured) -> tuple[Reals, Reals]:
    """Each stock's, over all replications, and its standard error. With no demand, it is 1."""
    sales, count = np.maximum(measured.sales.mean(axis=0), 1e-300), len(measured.sales)
    unfilled = measured.sales - measured.filled
    share = unfilled.mean(axis=0) / sales
    return 1 - share, (unfilled - share * measured.sales).std(axis=0, ddof=1) / sales / math.sqrt(count)


def least_error(stock: Stock, fill: float, length: Length) -> float:
    """Replications that saw no shortage agree, but show no more than so many demands can."""
    demands = max(1.0, stock.demand.telling_rate * length.time * length.replications) if stock.demand else 1.0
    return math.sqrt(max(fill * (1 - fill), 1 / demands) / demands)


def _longest_cycle(stock: Stock, proposals: Mapping[Stock, Proposal]) -> float:
    own = max(stock.lead.mean, stock.cycle(proposals[stock].levels.span))
    return max(own, _longest_cycle(above, proposals)) if (above := stock.supplier) and above in proposals else own


def corrected(piece: Piece, proposals: Mapping[Stock, Proposal], goal: Goal, lengths: list[Length]) -> Steps[Found]:
    """Moves a stock only if its fill is surely not what was promised. Each length is a fresh look."""
    found = Found(dict(proposals), {})
    for length in lengths:
        measured = yield {stock: each.levels for stock, each in found.proposals.items()}, length
        if measured is None:
            break
        before, sure = dict(found.proposals), float(student(_SURE, length.replications - 1))
        for stock, fill, error in zip(piece.stocks, *(each.tolist() for each in pooled_fill(measured)), strict=True):
            if stock.demand and stock in proposals and not stock.has_backup:
                own = found.proposals[stock]
                promised = own.at(own.levels.top)[1]
                # Shortages come in rare spells, so a short look often sees too few, and seldom too many.
                cycles = length.time * length.replications / _longest_cycle(stock, found.proposals)
                is_telling = fill < promised or cycles >= _CYCLES_TO_LOWER
                if is_telling and abs(fill - promised) > sure * max(error, least_error(stock, promised, length)):
                    own = own.through(own.levels.top, min(fill, 1 - least_error(stock, 1, length)))
                    merits = own.merits(stock, goal)
                    # A hub's own figures do not show what its stock is worth to those below.
                    merits[own.tops < own.levels.top * bool(stock.below)] = math.inf
                    if np.isfinite(merits).any():
                        own = own._replace(levels=own.levels._replace(top=int(own.tops[merits.argmin()])))
                    found.proposals[stock], found.promised[stock] = own, own.at(own.levels.top)
        if all(before[stock].levels == each.levels for stock, each in found.proposals.items()):
            break
    return found


class Search:
    """A pattern search, first on short runs and then on long ones.

    A floor makes cost jagged. So while the other levels move, each floor is a price on unfilled demand, and afterwards
    the tops are settled to meet it.
    """

    def __init__(self, piece: Piece, proposals: Mapping[Stock, Proposal], goal: Goal, trials: int) -> None:
        self._piece, self._proposals, self._goal, self._most_trials = piece, proposals, goal, trials
        self._column = {stock: column for column, stock in enumerate(piece.stocks)}
        self._floored = [each for each in proposals if each.demand and goal.floor]
        self._length, self._seen = Length(0, 0, 0, 0), dict[tuple[Levels, ...], Measured | None]()
        self._prices: Reals | None = None  # for each unit of fill; None while the floors are hard
        self._inputs: dict[Stock, list[tuple[Stock, float]]] = {each: [] for each in proposals}
        for stock in proposals:
            for each, ratio in stock.below:
                self._inputs.get(each, []).append((stock, ratio))
        self._shops = [each for each in proposals if not each.below and not each.has_backup]
        self._shops *= len(self._shops) >= _FEWEST_AT_ONCE

    def run(self, short: Length | None, long: Length) -> Steps[Found]:
        point = start = {stock: each.levels for stock, each in self._proposals.items()}
        for length, scales in ((short, (1, 0.4, 0.15)), (long, (0.15, 0.05) if short else (0.5, 0.15))):
            if length:
                self._length, self._seen, self._prices = length, {}, None
                point = yield from self._better((yield from self._settled(start)), (yield from self._settled(point)))
                if self._floored:
                    self._prices = yield from self._measured_prices(point)
                    moved = yield from self._settled((yield from self._descended(point, scales)))
                    self._prices = None
                    point = yield from self._better(point, moved)
                if length is long or not self._floored:
                    point = yield from self._descended(point, scales[-1:] if self._floored else scales)
        # The search chose what was lucky on its demand, so the floors are met, and the figures taken, on other demand.
        self._length, self._seen = (
            long._replace(first=long.first + 200, replications=_LAST_LOOK * long.replications),
            {},
        )
        point = yield from self._settled(point)
        found = Found({stock: each._replace(levels=point[stock]) for stock, each in self._proposals.items()}, {})
        if measured := (yield from self._measured(point)):
            costs, fills = measured.cost.mean(axis=0), pooled_fill(measured)[0]
            for stock, own in found.proposals.items():
                found.promised[stock] = float(costs[self._column[stock]]), float(fills[self._column[stock]])
                found.proposals[stock] = own.through(own.levels.top, found.promised[stock][1])
        return found

    def _measured(self, point: Point) -> Steps[Measured | None]:
        if (key := tuple(point.values())) not in self._seen:
            self._seen[key] = None if self._piece.overloads(point) else (yield point, self._length)
        return self._seen[key]

    def _merits(self, point: Point, measured: Measured) -> Reals:
        """For each replication and stock."""
        goal, unfilled = (
            self._goal,
            (measured.sales - measured.filled) / np.maximum(measured.sales.mean(axis=0), 1e-300),
        )
        columns = [
            goal.merit(stock, Figures(cost, 1 - share, short / stock.step), point.get(stock, Levels(0)).top)
            for stock, cost, share, short in zip(
                self._piece.stocks, measured.cost.T, unfilled.T, measured.short.T, strict=True
            )
        ]
        return np.array(columns).T + (0 if self._prices is None else self._prices * unfilled)

    def _shortfalls(self, measured: Measured) -> Reals:
        missing = np.zeros(len(self._column))
        if self._prices is None:
            columns = [self._column[each] for each in self._floored]
            missing[columns] = np.maximum(self._goal.floor - pooled_fill(measured)[0][columns], 0)
        return missing

    def _gains(self, old: Point, new: Point, each_alone: bool = False) -> Steps[Reals]:
        """Above 0 if the new is better by more than a standard error, for each stock or for all."""
        before, after = (yield from self._measured(old)), (yield from self._measured(new))
        if before is None or after is None:
            return np.full(len(self._column), -1.0 if after is None else 1.0)
        saved, nearer = (
            self._merits(old, before) - self._merits(new, after),
            self._shortfalls(before) - self._shortfalls(after),
        )
        if not each_alone:
            saved, nearer = saved.sum(axis=1, keepdims=True), nearer.sum(keepdims=True)
        sure = saved.mean(axis=0) - saved.std(axis=0, ddof=1) / math.sqrt(len(saved))
        return np.where(nearer != 0, nearer, sure - 1e-12)

    def _better(self, old: Point, new: Point) -> Steps[Point]:
        return new if (yield from self._gains(old, new))[0] > 0 else old

    def _moved(self, point: Point, move: Move, times: int = 1) -> Point:
        moved = dict(point)
        for stock, (higher, wider) in move.items():
            span = stock.spans.nearest(point[stock].span + times * wider) if wider else point[stock].span
            is_free = stock.below and not stock.loses_sales and stock.policy in ("rq", "sS")
            lowest = 0 if is_free else self._goal.lowest_top(stock, span)
            top = point[stock].top + times * higher
            moved[stock] = Levels(top + max(0, math.ceil((lowest - top) / stock.notch)) * stock.notch, span)
        return moved

    def _step(self, stock: Stock, point: Point, scale: float) -> int:
        notch = stock.notch
        if stock.policy == "rq":
            notch = math.lcm(notch, math.gcd(stock.through.factor, point[stock].span))
        reach = max(stock.spread, (point[stock].top - point[stock].span) / 4, point[stock].span / 8)
        return notch * max(1, round(scale * reach / notch))

    def _own_moves(self, stock: Stock, point: Point, scale: float) -> list[tuple[int, int]]:
        """Its top; its span, with the same reorder point; and its span about the middle."""
        moves = [(self._step(stock, point, scale), 0)]
        if not stock.spans.kept and self._piece.is_whole and self._goal.cost:
            wider = stock.spans.pack * max(1, round(scale * point[stock].span / 2 / stock.spans.pack))
            moves += [(wider, wider), (wider // 2 // stock.notch * stock.notch, wider)]
        return moves

    def _moves(self, point: Point, scale: float) -> Iterator[Move]:
        """Besides each stock's own: stock passes between levels of the chain, and parts are of use only together."""

        def by(stock: Stock, amount: float) -> tuple[int, int]:
            return stock.notch * int(math.copysign(max(1, round(abs(amount) / stock.notch)), amount)), 0

        for stock, inputs in self._inputs.items():
            step, below = self._step(stock, point, scale), [each for each in stock.below if each[0] in point]
            if stock not in self._shops:
                yield from ({stock: each} for each in self._own_moves(stock, point, scale))
            if below:
                flow = sum(ratio * each.through.flow for each, ratio in below)
                lower = {each: by(each, step * each.through.flow / flow) for each, _ in below}
                yield lower | {stock: by(stock, -sum(ratio * lower[each][0] for each, ratio in below))}
            if len(inputs) > 1:
                yield {each: by(each, step * ratio) for each, ratio in inputs}
                yield {each: by(each, -step * ratio) for each, ratio in inputs} | {stock: (step, 0)}

    def _descended(self, point: Point, scales: tuple[float, ...]) -> Steps[Point]:
        for scale in scales:
            for _ in range(_MOST_SWEEPS):
                before = point
                for move in list(self._moves(point, scale)):
                    point = yield from self._along(point, move)
                point = yield from self._shops_moved(point, scale)
                if point == before:
                    break
        return point

    def _along(self, point: Point, move: Move) -> Steps[Point]:
        """Either way, in strides that grow for as long as they gain."""
        for times in (1, -1):
            start = point
            while len(self._seen) < self._most_trials:
                if (better := (yield from self._better(point, self._moved(point, move, times)))) is point:
                    break
                point, times = better, 2 * times
            if point is not start:
                break
        return point

    def _shops_moved(self, point: Point, scale: float) -> Steps[Point]:
        """Shops hardly bear on each other, so all try a move in one run, and each keeps it if it gains."""
        for number, times in ((number, times) for number in range(3) for times in (1, -1)):
            own = {each: self._own_moves(each, point, scale) for each in self._shops}
            move = {each: moves[number] for each, moves in own.items() if number < len(moves)}
            if move and len(self._seen) < self._most_trials:
                gains = yield from self._gains(point, self._moved(point, move, times), each_alone=True)
                kept = {each: change for each, change in move.items() if gains[self._column[each]] > 0}
                point = yield from self._better(point, self._moved(point, kept, times))
        return point

    def _measured_prices(self, point: Point) -> Steps[Reals]:
        """What fill costs each stock where it stands: nothing, if it would not be cheaper to hold less."""
        move, prices = {each: (self._step(each, point, 0.1), 0) for each in self._floored}, np.zeros(len(self._column))
        costs, fills = [], []
        for each in (self._moved(point, move, -1), point, self._moved(point, move)):
            if (measured := (yield from self._measured(each))) is None:
                return prices
            costs.append(self._merits(each, measured).mean(axis=0))
            fills.append(pooled_fill(measured)[0])
        for column in map(self._column.__getitem__, self._floored):
            if costs[0][column] < costs[1][column] and (gain := fills[2][column] - fills[0][column]) > 0:
                prices[column] = max(0, costs[2][column] - costs[0][column]) / gain
        return prices

    def _settled(self, point: Point) -> Steps[Point]:
        """Each top at the least that meets its floor, by Newton's steps on the formulas' curve, within a bracket."""
        floor, missed, met = self._goal.floor, dict[Stock, int](), dict[Stock, int]()
        for turn in range(_MOST_SETTLING if self._floored else 0):
            if (measured := (yield from self._measured(point))) is None:
                break
            fills, move = pooled_fill(measured)[0], Move()
            for stock in self._floored:
                own, top, fill = self._proposals[stock], point[stock].top, float(fills[self._column[stock]])
                notch = self._step(stock, point, 0)
                steps = math.ceil((own.top_for(floor) - own.top_for(fill)) / notch)
                if fill < floor:
                    missed[stock] = top
                    if met.get(stock, math.inf) <= top:
                        del met[stock]
                    steps = max(steps, 1 if stock in met else 2 ** max(0, turn - 1))
                    move[stock] = min(steps * notch, met.get(stock, 2**62) - top), 0
                elif self._is_bound(stock) and turn < _MOST_SETTLING // 2:
                    met[stock] = top
                    move[stock] = min(0, max(steps * notch, missed.get(stock, -(2**62)) + notch - top)), 0
            point, before = self._moved(point, move), point
            if point == before:
                break
        return point

    def _is_bound(self, stock: Stock) -> bool:
        """Whether it is the floor that keeps its top up, and not the cost of shortages."""
        if self._prices is not None:
            return bool(self._prices[self._column[stock]] > 0)
        own = self._proposals[stock]
        return not stock.has_backup and own.at(own.levels.top - stock.notch)[1] < self._goal.floor
