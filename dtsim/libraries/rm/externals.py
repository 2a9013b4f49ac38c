"""The Python functions that the revenue-management kinds call."""

import itertools
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import betainc

from dtsim.libraries.rm.optimisers import unconstraining
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.linear import solve_dlp
from dtsim.libraries.rm.plans import plan_of
from dtsim.support.diagnostics import failure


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


def plan(*arguments: Any) -> Reals:
    try:
        return plan_of(*arguments)
    except ValueError as error:
        raise failure(None, str(error)) from None


def unconstrained(is_by_em: bool, forecasts: list[float], sales: list[float], was_shut: list[float]) -> Reals:
    """While every record of a product is censored there is no estimate, and its forecast takes one step of EM."""
    found, shape = [], (-1, len(forecasts))
    for last, sold, flags in zip(forecasts, np.reshape(sales, shape).T, np.reshape(was_shut, shape).T, strict=True):
        if not is_by_em:
            found.append(sold.mean())
        elif not flags.all():
            found.append(unconstraining.poisson_mean(sold, flags))
        else:
            found.append(unconstraining.filled_in(last, sold[sold > 0]).mean() if sold.any() else last)
    return np.array(found, np.float64)


FUNCTIONS = {"dlpBidPrices": dlp_bid_prices, "betaTail": beta_tail, "planOf": plan, "unconstrained": unconstrained}
