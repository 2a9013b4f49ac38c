"""From an aim to levels: formulas propose, simulation corrects where they are not exact, and fresh runs confirm."""

import math
from collections.abc import Callable, Mapping
from typing import Literal, NamedTuple

from dtsim.experiment.analysis.intervals import student
from dtsim.libraries.inventory.levels import search
from dtsim.libraries.inventory.levels.aims import Aim, goal_for
from dtsim.libraries.inventory.levels.formulas.stocks import Goal, Levels, Stock
from dtsim.libraries.inventory.levels.formulas.trees import Proposal
from dtsim.libraries.inventory.levels.lab import Length, Measured, Trial
from dtsim.libraries.inventory.levels.lengths import length_for, paces_of, shares
from dtsim.libraries.inventory.levels.linking import Piece
from dtsim.libraries.inventory.levels.network import Network, used_in
from dtsim.libraries.inventory.levels.search import Found, Search, Steps
from dtsim.libraries.inventory.levels.sharing import priced, propose_shared, share

Method = Literal["exact", "formula", "corrected", "search", "kept"]
CONFIDENCE = 0.95
# In events, at an effort of 1: for all pieces, and for one trial of one.
_SEARCHING, _CONFIRMING, _LONGEST_TRIAL, _LONGEST_CONFIRMATION = 24e6, 10e6, 6e5, 2e6
_SEARCH, _BALANCE, _CONFIRMATION = 200_000_001, 300_000_001, 400_000_001
_MEMORIES_TO_SEARCH, _SHORTER, _BALANCING = 1000, 6, 4


class Interval(NamedTuple):
    mean: float
    half_width: float


class Outcome(NamedTuple):
    """For one stock. A figure that it does not have is NaN."""

    method: Method
    levels: Levels | None = None
    promised_cost: float = math.nan
    promised_fill: float = math.nan
    cost: Interval = Interval(math.nan, math.nan)
    fill: Interval = Interval(math.nan, math.nan)


class Solver:
    def __init__(self, network: Network, aim: Aim, seed: int, effort: float, tell: Callable[[str], None]) -> None:
        self._network, self._aim, self._seed, self._effort, self._tell = network, aim, seed, effort, tell
        self._proposals: dict[Stock, Proposal] = {}
        self._promised: dict[Stock, tuple[float, float]] = {}
        self._searched: set[Stock] = set()
        self.goal = goal_for(aim, network)

    def solve(self) -> dict[Stock, Outcome]:
        network, aim, goal = self._network, self._aim, self.goal
        self._tell("working out the formulas")
        if aim.is_shared:
            self._proposals, _, price = propose_shared(network, aim, goal, self._seed)
            goal = priced(goal, aim, price)
        else:
            self._proposals = network.proposals(goal, self._seed)
        inexact = [
            piece
            for piece in network.pieces
            if not piece.is_plain or not all(self._proposals[each].is_exact for each in used_in(piece))
        ]
        if inexact:
            self._tell("correcting them by simulation")
            self._improve(inexact, goal)
            if aim.is_shared:
                self._balance(inexact)
        self._tell("confirming on fresh demand")
        return self._confirmed()

    def _spans(self) -> dict[Stock, int]:
        return {stock: each.levels.span for stock, each in self._proposals.items()}

    def _improve(self, pieces: list[Piece], goal: Goal) -> None:
        """A piece is searched if its share of the work allows, and else only checked."""
        paces, searches = paces_of(pieces, self._spans()), dict[Piece, Steps[Found]]()
        trials = {each: _trials_needed(each) for each in pieces}
        trials |= dict.fromkeys(
            entangled := [x for x in pieces if x.is_entangled], max(map(trials.__getitem__, entangled), default=0)
        )
        for piece, work in shares(paces, self._effort * _SEARCHING).items():
            own, pace = {each: self._proposals[each] for each in used_in(piece)}, paces[piece]
            each_trial = min(work / trials[piece], self._effort * _LONGEST_TRIAL)
            memories = each_trial / pace.work / pace.memory
            # The formulas know too little of the other tables to be trusted over even a short search.
            if memories >= _MEMORIES_TO_SEARCH / (20 if piece.is_entangled else 1):
                short = (
                    length_for(pace, each_trial / _SHORTER, _SEARCH + 100)
                    if piece.is_entangled and memories > 300
                    else None
                )
                searches[piece] = Search(piece, own, goal, 2 * trials[piece]).run(
                    short, length_for(pace, each_trial, _SEARCH)
                )
                self._searched.update(own)
            elif (length := length_for(pace, work / 2, _SEARCH)).time > length.warm_up or piece.is_entangled:
                looks = [length._replace(first=_SEARCH + 100 * look) for look in range(2 + 2 * piece.is_entangled)]
                searches[piece] = search.corrected(piece, own, goal, looks)
        answers: Mapping[Piece, Measured | None] = dict.fromkeys(searches)
        while answers:
            asked = []
            for piece, answer in answers.items():
                try:
                    point, length = searches[piece].send(answer)
                    asked.append(Trial(piece, self._network.cells(point), length))
                except StopIteration as end:
                    self._proposals |= end.value.proposals
                    self._promised |= end.value.promised
            pairs = zip(asked, self._network.lab.measure(asked), strict=True)
            answers = {trial.piece: found if isinstance(found, Measured) else None for trial, found in pairs}

    def _measured(self, pieces: list[Piece], work: float, first: int) -> dict[Piece, tuple[Measured, Length]]:
        paces, trials = paces_of(pieces, self._spans()), []
        for piece, own in shares(paces, self._effort * work).items():
            cells = self._network.cells({each: self._proposals[each].levels for each in used_in(piece)})
            length = length_for(paces[piece], min(own, self._effort * _LONGEST_CONFIRMATION), first)
            trials.append(Trial(piece, cells, length))
        return {x.piece: (found, x.length) for x, found in zip(trials, self._network.measure(trials), strict=True)}

    def _balance(self, pieces: list[Piece]) -> None:
        """The corrections have moved the total, so it is shared out again, allowing for what the promises overstate."""
        lacking = -math.inf
        for turn in range(_BALANCING):
            if self._aim.overall_fill:
                over = 0.0
                for piece, (measured, _) in self._measured(pieces, _CONFIRMING / 2, _BALANCE).items():
                    for stock, fill in zip(piece.stocks, search.pooled_fill(measured)[0].tolist(), strict=True):
                        if stock.demand and (own := self._proposals.get(stock)):
                            over += stock.sales * stock.step * (own.at(own.levels.top)[1] - fill)
                            if stock in self._searched:
                                self._promised[stock] = float(measured.cost[:, piece.stocks.index(stock)].mean()), fill
                # Only upwards after the first turns, so that it does not end on the wrong side.
                lacking = over if turn < 2 else max(lacking, over)
            if (found := share(self._proposals, self._aim, self.goal, lacking)) is None:
                return
            moved = [stock for stock, each in found.proposals.items() if each.levels != self._proposals[stock].levels]
            for stock in (each for each in moved if each in self._promised):
                old, new = (found.proposals[stock].at(x[stock].levels.top) for x in (self._proposals, found.proposals))
                cost, fill = self._promised[stock]
                self._promised[stock] = cost + new[0] - old[0], min(1, max(0, fill + new[1] - old[1]))
            self._proposals = found.proposals
            if not moved or len(self._proposals) > 300:
                return

    def _confirmed(self) -> dict[Stock, Outcome]:
        found = dict.fromkeys(self._network.stocks, Outcome("kept"))
        for piece, (measured, length) in self._measured(self._network.pieces, _CONFIRMING, _CONFIRMATION).items():
            reach = float(student((1 + CONFIDENCE) / 2, length.replications - 1))
            costs = (
                measured.cost.mean(axis=0),
                reach * measured.cost.std(axis=0, ddof=1) / math.sqrt(length.replications),
            )
            columns = (each.tolist() for each in (*costs, *search.pooled_fill(measured), measured.sales.sum(axis=0)))
            for stock, cost, margin, fill, error, sales in zip(piece.stocks, *columns, strict=True):
                found[stock] = self._promise(stock, piece)._replace(
                    cost=Interval(cost, margin * (margin > 1e-12 * cost))
                )
                if stock.demand and sales:
                    error = max(error, search.least_error(stock, fill, length))
                    found[stock] = found[stock]._replace(fill=Interval(fill, reach * error))
        return found

    def _promise(self, stock: Stock, piece: Piece) -> Outcome:
        if (own := self._proposals.get(stock)) is None:
            return Outcome("kept")
        cost, fill = self._promised.get(stock) or own.at(own.levels.top)
        method: Method = "exact" if own.is_best and piece.is_plain else "formula"
        if stock in self._promised:
            method = "search" if stock in self._searched else "corrected"
        # The formulas only guess at a stock's share of the freight.
        cost += 0 if method == "search" else math.nan if stock.pays_freight else stock.lane_cost
        return Outcome(method, own.levels, cost, fill if stock.demand else math.nan)


def _trials_needed(piece: Piece) -> int:
    """About how many a search takes. Shops all move at once."""
    stocks = used_in(piece)
    shops = [each for each in stocks if not each.below and not each.has_backup]
    moves = sum(2 + 2 * (not each.spans.kept) for each in [*(x for x in stocks if x not in shops), *shops[:2]])
    return 4 + 4 * moves
