"""One target or one budget for all the stocks. It comes to a price, on unfilled demand or on money, that all pay."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dtsim.libraries.inventory.levels.aims import Aim
from dtsim.libraries.inventory.levels.formulas.allocation import Options, allocate
from dtsim.libraries.inventory.levels.formulas.stocks import Goal, Stock
from dtsim.libraries.inventory.levels.formulas.trees import Proposal
from dtsim.libraries.inventory.levels.network import Network
from dtsim.support.diagnostics import failure

_USUAL_FILL, _FULL = 0.9, 1 - 1e-7
_PASSES, _PASSES_IF_MANY, _MOST_PASSES, _MANY = 4, 1, 14, 300


class Shared(NamedTuple):
    proposals: dict[Stock, Proposal]
    merit: float
    price: float


def _options(stock: Stock, own: Proposal, aim: Aim, goal: Goal) -> tuple[Options, list[int]]:
    """With the top of each."""
    merits = own.merits(stock, goal)
    kept = np.flatnonzero(np.isfinite(merits))
    if stock.below or not len(kept):
        kept = np.array([np.abs(own.tops - own.levels.top).argmin()])
        merits, tops = goal.merit(stock, own.figures, own.tops.astype(float)), np.array([own.levels.top])
    else:
        kept = kept[: np.count_nonzero(own.figures.fill[kept] < _FULL) + 1]
        tops = own.tops[kept]
    unfilled = stock.sales * stock.step * (1 - own.figures.fill[kept])
    return Options(merits[kept], unfilled if aim.overall_fill else stock.costs.unit * tops), tops.tolist()


def share(
    proposals: Mapping[Stock, Proposal],
    aim: Aim,
    goal: Goal,
    lacking: float = 0.0,
    others: Sequence[Mapping[Stock, Proposal]] = (),
) -> Shared | None:
    """Chooses the tops of the stocks that supply no other. Their customers get `lacking` less than is promised.

    A stock that stands alone may take its order quantity from any of the `others`.
    """
    all_options, all_choices = [], []
    for stock, own in proposals.items():
        rivals = () if stock.below or stock.supplier else (each[stock] for each in others)
        by_span = {each.levels.span: each for each in (*rivals, own)}.values()
        options, tops = zip(*(_options(stock, each, aim, goal) for each in by_span), strict=True)
        all_options.append(Options(*map(np.concatenate, zip(*options, strict=True))))
        all_choices.append([(each, top) for each, its in zip(by_span, tops, strict=True) for top in its])
    sales = sum(each.sales * each.step for each in proposals)
    limit = (1 - aim.overall_fill) * sales - lacking if aim.overall_fill else (aim.budget or 0) * (1 + 1e-12)
    if (found := allocate(all_options, limit)) is None:
        return None
    picks = (choices[number] for choices, number in zip(all_choices, found.choices, strict=True))
    chosen = {
        stock: own._replace(levels=own.levels._replace(top=top))
        for stock, (own, top) in zip(proposals, picks, strict=True)
    }
    return Shared(chosen, sum(float(x.costs[n]) for x, n in zip(all_options, found.choices, strict=True)), found.price)


def priced(goal: Goal, aim: Aim, price: float) -> Goal:
    if aim.overall_fill:
        return goal._replace(unfilled=price)
    # With no price at all, nothing would speak against more stock.
    return goal._replace(invested=price or (0.0 if goal.cost else 1e-9))


def _within_budget(
    network: Network, aim: Aim, goal: Goal, seed: int, best: Shared | None, passes: int
) -> Shared | None:
    """Seeks the price of money at which the stocks spend just the budget. Order quantities shrink as it rises."""
    assert aim.budget
    rates = [each.costs.holding / each.costs.unit for each in network.stocks if each.costs.holding * each.costs.unit]
    price, too_low, too_high = best.price if best else float(np.median(rates or [1.0])), 0.0, math.inf
    tried = [best.proposals] if best else []
    for turn in range(_MOST_PASSES):
        proposals = network.proposals(priced(goal, aim, price), seed)
        found = share(proposals, aim, goal, others=tried)
        tried.append(proposals)
        best = found._replace(price=price) if found and (best is None or found.merit < best.merit) else best
        spent = sum(stock.costs.unit * each.levels.top for stock, each in proposals.items()) / aim.budget
        too_low, too_high = (price, too_high) if spent > 1 else (too_low, price)
        if best and (turn + 1 >= passes or too_high < 1.02 * too_low):
            break
        if too_low and too_high < math.inf:
            price = math.sqrt(too_low * too_high)
        else:
            # An economic order quantity goes as one over the root of the price.
            price *= max(spent**2, 2.0 + turn) if spent > 1 else min(max(spent**2, 0.1), 0.5)
    return best


def propose_shared(network: Network, aim: Aim, goal: Goal, seed: int) -> Shared:
    """Hubs and order quantities are fitted to the price, which is then worked out again."""
    start = goal._replace(floor=max(goal.floor, aim.overall_fill or _USUAL_FILL))
    cheapest = Goal(goal.floor, cost=0.0, invested=1.0, least_reorder_point=-1)
    proposals = network.proposals(cheapest._replace(floor=start.floor) if goal.short else start, seed)
    best = share(proposals, aim, goal)
    can_refit = any(each.below or not each.spans.kept for each in proposals)
    passes = _PASSES if len(proposals) < _MANY else _PASSES_IF_MANY
    if aim.budget and goal.cost and can_refit and (best is None or best.price):
        best = _within_budget(network, aim, goal, seed, best, 3 * passes)
        if best:
            return best
    if best is None and aim.budget is not None:
        for stock in proposals:
            stock.spans = stock.spans._replace(kept=stock.spans.kept or stock.spans.nearest(stock.spans.start))
        best = share(proposals := network.proposals(cheapest, seed), aim, goal)
    if best is None and aim.budget is not None:
        least = sum(stock.costs.unit * each.levels.top for stock, each in proposals.items())
        hint = "raise it, or lower --fill" if goal.floor else "raise it, or lower the order quantities"
        raise failure(None, f"the budget is too small: the least that will do is about {least:,.2f}", hint)
    if best is None:
        raise failure(None, "no levels were found that give so high a fill", "ask for a lower one")
    price = best.price
    if can_refit:
        for _ in range(passes):
            found = share(network.proposals(priced(goal, aim, price), seed), aim, goal)
            best = found if found and found.merit < best.merit else best
            price, before = math.sqrt(price * found.price) if found else 3 * price, price
            if math.isclose(price, before, rel_tol=0.02):
                break
    return best
