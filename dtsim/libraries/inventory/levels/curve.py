"""The curve of cost against fill for a chain, from the formulas."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtsim.engines import usable_engine
from dtsim.libraries.inventory.chain import Chain
from dtsim.libraries.inventory.levels.formulas.stocks import Goal
from dtsim.libraries.inventory.levels.formulas.trees import Care
from dtsim.libraries.inventory.levels.network import Network

TARGETS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995)
_MIDDLE, _FEW = 0.95, 30


class CurvePoint(NamedTuple):
    """With that `target` at each stock, the customers' `fill` is this in all, and the tables' `cost` this."""

    target: float
    fill: float
    cost: float


def cost_curve(chain: Chain, targets: Sequence[float] = TARGETS) -> list[CurvePoint]:
    """Each stock holds the least that gives the target, even where shortages cost so much that more would be cheaper.

    Hubs and order quantities are those for a fill of 95%. It is empty unless every stock with demand has levels that
    are known, and a holding cost. For a chain with the tables of making, moving or backing up, it is only a guide.
    The chain must have run, so that its tables are known to be sound. It is simulated again only if it has those
    tables, or a user's own kind of demand.
    """
    network = Network(chain, usable_engine("native")[0], jobs=1, has_run=True)
    used = [each for each in network.stocks if each.is_used]
    if not used or not all(each.policy and each.costs.holding for each in used):
        return []
    proposals = network.proposals(Goal(_MIDDLE), 0, Care.for_chain(1000 if len(used) <= _FEW else 10**6))
    costs, filled = np.zeros((2, len(targets)))
    for stock, own in proposals.items():
        places = np.flatnonzero(np.isfinite(own.merits(stock, Goal())))
        if stock.below:
            places = np.full(len(targets), own.levels.top - own.first)
        else:
            reached = np.searchsorted(np.maximum.accumulate(own.figures.fill[places]), np.array(targets) - 1e-12)
            places = places[np.minimum(reached, len(places) - 1)]
        costs += own.figures.cost[places]
        filled += stock.sales * stock.step * own.figures.fill[places]
    fills = filled / sum(each.sales * each.step for each in used)
    return list(map(CurvePoint, targets, fills.tolist(), costs.tolist()))
