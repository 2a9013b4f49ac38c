"""What the user asks for, and whether the tables say enough to decide it."""

import math
from typing import NamedTuple

from dtsim.libraries.inventory.levels.formulas.stocks import Goal, Stock
from dtsim.libraries.inventory.levels.network import Network
from dtsim.support.diagnostics import Diagnostic, ModelError, diagnostic, failure
from dtsim.support.text import counted


class Aim(NamedTuple):
    """`fill` is for each stock that has customers. With `overall_fill` or `budget`, it is the floor for each."""

    fill: float | None = None
    overall_fill: float | None = None
    budget: float | None = None

    @property
    def is_shared(self) -> bool:
        return self.overall_fill is not None or self.budget is not None

    def fault(self) -> str | None:
        if not all(each is None or 0 < each < 1 for each in (self.fill, self.overall_fill)):
            return "a fill must be above 0 and below 1, such as 0.95"
        if self.budget is not None and not 0 <= self.budget < math.inf:
            return "a budget must be finite, and not negative"
        if self.budget is not None and self.overall_fill is not None:
            return "give an overall fill or a budget, not both"
        return None


def _prices_shortage(stock: Stock) -> bool:
    """A sale that is lost also saves buying the unit."""
    costs = stock.costs
    return stock.has_backup or (costs.lost_sale > costs.unit if stock.loses_sales else costs.backlog > 0)


def goal_for(aim: Aim, network: Network) -> Goal:
    """With no price yet on what is shared. Raises ModelError with what must be added, if anything must."""
    stocks = [each for each in network.stocks if each.is_used and each.policy]
    if not any(each.is_used for each in network.stocks):
        hint = "give a stock a rate or a gap; 'dtsim inventory import' fits them to a history of sales"
        raise failure(network.chain.rows("stocks").table.at(None, 0), "no stock has any demand", hint)
    if not stocks:
        hint = "it sets the levels of rq, sS, baseStock, bulk, echelonStock, the forecasts, and kinds that extend them"
        raise failure(
            network.chain.rows("stocks").table.at(None, 0), "no stock that has demand has levels to set", hint
        )
    goal, selling = Goal(aim.fill or 0.0), [each for each in stocks if each.demand]
    has_holding_costs = any(each.costs.holding for each in stocks)
    if aim.is_shared:
        goal = goal._replace(least_reorder_point=-1)
    if aim.budget is not None and not (has_holding_costs and all(map(_prices_shortage, selling))):
        goal = goal._replace(cost=0.0, short=1.0)
    elif aim.overall_fill and not has_holding_costs and all(each.costs.unit for each in stocks):
        goal = goal._replace(cost=0.0, invested=1.0)
    free = [each for each in stocks if goal.cost and not each.costs.holding]
    errors = _lack(
        network,
        free,
        "holdingCost",
        "so more stock is always better",
        "add what a unit costs to hold for a unit of time",
    )
    if aim.budget is not None:
        unpriced = [each for each in stocks if not each.costs.unit]
        errors += _lack(
            network, unpriced, "unitCost", "so it would take none of the budget", "add what a unit costs to buy"
        )
    if aim == Aim():
        hint = "add that cost, or give a target such as --fill 0.95"
        free = [each for each in selling if not _prices_shortage(each)]
        errors += _lack(
            network, [x for x in free if not x.loses_sales], "backlogCost", "so it is cheapest to hold nothing", hint
        )
        why = "above its unitCost, so it is cheapest to sell nothing"
        errors += _lack(network, [x for x in free if x.loses_sales], "lostSaleCost", why, hint)
    if errors:
        raise ModelError(errors)
    return goal


def _lack(network: Network, stocks: list[Stock], column: str, why: str, hint: str) -> list[Diagnostic]:
    if not stocks:
        return []
    more = f"; likewise {counted(len(stocks) - 1, 'other stock')}" * (len(stocks) > 1)
    message = f"the stock '{network.name(stocks[0])}' has no {column}{',' * why.startswith('so')} {why}{more}"
    return [diagnostic("error", network.chain.at("stocks", stocks[0].row, column), message, hint)]
