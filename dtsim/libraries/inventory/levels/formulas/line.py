"""The best base stocks for a line, by Clark and Scarf's recursion in the form that Chen and Zheng gave it."""

from collections.abc import Sequence

import numpy as np

from dtsim.libraries.inventory.levels.formulas.single import Single
from dtsim.libraries.inventory.levels.formulas.stocks import Stock


def echelon_levels(line: Sequence[Stock]) -> list[int]:
    """The line starts at the customers' end, which alone has demand and a backlog cost."""
    demands = [np.trim_zeros(np.where(x > 1e-14, x, 0), "b") for x in (Single(each).outstanding[0] for each in line)]
    reach = sum(map(len, demands))
    stock_levels = np.arange(-reach, reach + 1)
    holding = [*(each.costs.holding for each in line), 0.0]
    cost, levels = (line[0].costs.backlog + holding[0]) * np.maximum(-stock_levels, 0), []
    for stage, demand in enumerate(demands):
        cost = cost + (holding[stage] - holding[stage + 1]) * stock_levels
        cost, stock_levels = np.convolve(cost, demand, "valid"), stock_levels[len(demand) - 1 :]
        least = int(np.where(stock_levels < 0, np.inf, cost).argmin())
        cost[least:] = cost[least]
        levels.append(int(stock_levels[least]))
    # A stage can never have more than the one above it lets through.
    return [int(each) for each in np.minimum.accumulate(levels[::-1])[::-1]]
