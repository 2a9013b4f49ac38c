"""A chain, described for the formulas and ready to simulate. What its tables do not tell is measured in short runs."""

from collections.abc import Mapping, Sequence

import numpy as np

from dtsim.libraries.inventory.chain import Chain
from dtsim.libraries.inventory.levels import describing
from dtsim.libraries.inventory.levels.cells import Cells, cells_of
from dtsim.libraries.inventory.levels.formulas import laws
from dtsim.libraries.inventory.levels.formulas.laws import Law
from dtsim.libraries.inventory.levels.formulas.stocks import Demand, Goal, Levels, Stock
from dtsim.libraries.inventory.levels.formulas.trees import Care, Proposal, propose
from dtsim.libraries.inventory.levels.lab import Bench, Lab, Length, Measured, Trial
from dtsim.libraries.inventory.levels.lengths import length_for, pace_of
from dtsim.libraries.inventory.levels.linking import Links, Piece
from dtsim.support.diagnostics import Diagnostic, ModelError, failure

_SURVEY, _SURVEY_WORK, _AMPLE = 100_000_001, 300_000, 100
_YEAR, _SAMPLES_OF_DEMAND, _ENOUGH_DEMAND = 364.0, 40, 200


class Network:
    """Raises ModelError for all that a run would refuse at its start, except that an order quantity may be missing.

    A chain that `has_run` is known to be sound.
    """

    def __init__(self, chain: Chain, engine: str, jobs: int, has_run: bool = False) -> None:
        self.chain, described = chain, describing.forms_of(chain)
        self.forms = [form for _, form in described]
        lineages = chain.lineages("policies")
        self._lacking: dict[int, Cells] = {
            row: {"q": 1} if policy == "rq" else {"s": 0, "S": 0}
            for row, (policy, form) in enumerate(described)
            if policy in lineages[row] and not form.today.get("q" if policy == "rq" else "S", policy == "baseStock")
            if policy == "rq" or ("S" not in form.today and form.today.get("s", 0) > 0)
        }
        self.has_levels_today = not self._lacking
        bench = Bench(chain, engine, jobs)
        if not has_run:
            bench.check(self._lacking)
        self.tables = tables = describing.Tables(chain)
        customers = describing.customers_of(tables)
        self.stocks = describing.describe(tables, described, customers)
        self.links = Links(tables, self.stocks)
        self.pieces = self.links.pieces()
        self.lab = Lab(bench, tables, self.links, self.pieces, {self.stocks[n]: x for n, x in self._lacking.items()})
        self._survey_demand({self.stocks[row] for row, each in customers.items() if any(x.is_unknown for x in each)})
        self.links.settle_demand()
        self.pieces = [each for each in self.pieces if any(stock.is_used for stock in each.stocks)]
        self._survey_lead_times()

    def name(self, stock: Stock) -> str:
        return self.chain.rows("stocks").names[stock.row]

    def cells(self, levels: Mapping[Stock, Levels]) -> dict[Stock, Cells]:
        return {stock: cells_of(stock, self.forms[stock.row], levels) for stock in levels}

    def idle_cells(self) -> dict[int, Cells]:
        """For the stocks that nothing is asked of, and that could not run as they are."""
        return {
            row: {"r": -1, **x} if "q" in x else x for row, x in self._lacking.items() if not self.stocks[row].is_used
        }

    def measure(self, trials: Sequence[Trial]) -> list[Measured]:
        found = self.lab.measure(trials)
        if fault := next((each for each in found if isinstance(each, Diagnostic)), None):
            raise ModelError([fault])
        return [each for each in found if isinstance(each, Measured)]

    def proposals(self, goal: Goal, seed: int, care: Care | None = None) -> dict[Stock, Proposal]:
        roots = [each for each in self.stocks if each.is_used and not each.supplier]
        in_trees, found = sum(len(each.family()) for each in roots if each.supplied), dict[Stock, Proposal]()
        for root in roots:
            try:
                found |= propose(root, goal, care or Care.for_chain(in_trees if root.supplied else len(roots)), seed)
            except ModelError as error:
                told = error.diagnostics[0]
                raise failure(self.chain.at("stocks", root.row, "item"), told.message, told.hint) from None
        return found

    def _survey_demand(self, unknown: set[Stock]) -> None:
        """A user's own kind of demand is taken for Poisson arrivals of geometric sizes, with its mean and variance."""
        for time in (_YEAR, 20 * _YEAR, 400 * _YEAR):
            length = Length(0, time, _SURVEY, _SAMPLES_OF_DEMAND)
            trials = [Trial(each, {}, length) for each in self.pieces if not unknown.isdisjoint(each.stocks)]
            for trial, measured in zip(trials, self.measure(trials), strict=True):
                for stock, sales in zip(trial.piece.stocks, measured.sales.T, strict=True):
                    if stock in unknown:
                        totals = sales * time / stock.step
                        size = max(1.0, (float(totals.var(ddof=1) / max(totals.mean(), 1e-9)) + 1) / 2)
                        sizes = laws.rounded(Law("geometric", (size if size > 1.2 else 1.0,)), 1)
                        rate = float(totals.mean() / time / (sizes @ np.arange(len(sizes))))
                        stock.demand = Demand(rate, sizes) if rate else None
                        if totals.sum() >= _ENOUGH_DEMAND:
                            unknown.remove(stock)

    def _survey_lead_times(self) -> None:
        """With no supplier ever short, what is on order shows the time lost to queues, departures and outages."""
        if not (pieces := [each for each in self.pieces if each.is_entangled]):
            return
        length, trials = length_for(pace_of(pieces, {}), _SURVEY_WORK, _SURVEY), []
        for piece in pieces:
            stocks = [each for each in piece.stocks if each.is_used and each.policy]
            needs = (x.through.flow * (x.lead.mean + x.review) + x.usual_span + x.through.size for x in stocks)
            ample = {x: Levels(round(_AMPLE * need), x.usual_span) for x, need in zip(stocks, needs, strict=True)}
            trials.append(Trial(piece, self.cells(ample), length))
        for piece, measured in zip(pieces, self.measure(trials), strict=True):
            on_order, received = measured.on_order.mean(axis=0), measured.received.mean(axis=0)
            for stock, units, flow in zip(piece.stocks, on_order.tolist(), received.tolist(), strict=True):
                if stock in self.links.entangled and flow and units / flow > 1.03 * stock.lead.mean:
                    stock.lead = stock.lead.plus(laws.points(Law("exponential", (units / flow - stock.lead.mean,))))
                    stock.orders_cross = None


def used_in(piece: Piece) -> list[Stock]:
    """Those that have levels to choose."""
    return [each for each in piece.stocks if each.is_used and each.policy]
