"""The Python functions that the revenue-management kinds call."""

import itertools
from functools import lru_cache
from typing import Any

from scipy.special import betainc

from dtsim.libraries.rm.optimisers.linear import solve_dlp


def dlp_bid_prices(
    capacities: list[int], prices: list[float], demands: list[float], leg_counts: list[int], legs: list[int]
) -> list[float]:
    return _solve(tuple(capacities), tuple(prices), tuple(demands), tuple(leg_counts), tuple(legs))


# Every replication starts by solving the same program, and in a small network the later ones recur too.
@lru_cache(maxsize=128)
def _solve(capacities: Any, prices: Any, demands: Any, leg_counts: Any, legs: Any) -> list[float]:
    ends = itertools.pairwise(itertools.accumulate(leg_counts, initial=0))
    solution = solve_dlp(capacities, prices, demands, [legs[start:end] for start, end in ends])
    return [float(price) for price in solution.bid_prices]


def beta_tail(a: float, b: float, point: float) -> float:
    return float(betainc(b, a, 1 - point))


FUNCTIONS = {"dlpBidPrices": dlp_bid_prices, "betaTail": beta_tail}
