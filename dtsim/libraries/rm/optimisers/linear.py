"""The deterministic linear program, and virtual classes from its prices."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import linprog

from dtsim.libraries.rm.optimisers.emsr import Reals

Legs = Sequence[Sequence[int]]
# Far wider than the solver's own tolerances: it is to catch a wrong answer, and not a rough one.
_SLACK = 1e-4


class Solution(NamedTuple):
    bound: float
    bid_prices: Reals
    sales: Reals


class Relief(NamedTuple):
    """A unit of each of some resources can be freed at a cost, as by denying a customer."""

    cost: float
    legs: Sequence[int]


def incidence(legs: Legs, resources: int, amounts: Reals | None = None) -> Any:
    """A sparse matrix with a row for each resource and a column for each product."""
    rows = [leg for used in legs for leg in used]
    columns = [product for product, used in enumerate(legs) for _ in used]
    cells = np.ones(len(rows)) if amounts is None else amounts[columns]
    return sparse.csr_array((cells, (rows, columns)), shape=(resources, len(legs)))


def maximise(values: Reals, matrix: Any, limits: Reals, most: Reals | None = None) -> tuple[float, Reals, Reals]:
    """The value, the duals and the solution of: max values x, with matrix x <= limits and 0 <= x <= most."""
    if not len(values):
        return 0.0, np.zeros(len(limits)), np.zeros(0)
    bounds = (0, None) if most is None else np.column_stack((np.zeros(len(most)), most))
    # SciPy takes longer to check a small sparse matrix than HiGHS does to solve the program.
    matrix = matrix.toarray() if len(values) * len(limits) < 10_000 else matrix
    solved = linprog(-values, A_ub=matrix, b_ub=limits, bounds=bounds, method="highs")
    if not solved.success:
        raise ValueError(f"the linear program could not be solved: {solved.message}")
    # SciPy minimises, so its marginals are the prices with their sign turned.
    value, duals = 0.0 - float(solved.fun), np.maximum(-solved.ineqlin.marginals, 0.0) + 0.0
    # By duality, a solution within the limits is the best if the prices show that nothing could earn more.
    gains = values - matrix.T @ duals
    gains[gains <= _SLACK * np.abs(values).max()] = 0
    rough = _SLACK * (np.abs(values).max() * (1 + solved.x.sum()))
    ceiling = limits @ duals + (gains[gains != 0] * (np.inf if most is None else most[gains != 0])).sum()
    is_within = (matrix @ solved.x <= limits + _SLACK * (1 + np.abs(limits))).all()
    if not (is_within and abs(values @ solved.x - value) <= rough and abs(ceiling - value) <= rough):
        raise ValueError("the linear program could not be solved: the solver's answer does not agree with its prices")
    return value, duals, solved.x


def solve_dlp(
    capacities: ArrayLike,
    fares: ArrayLike,
    demands: ArrayLike,
    legs: Legs,
    takes: Reals | None = None,
    reliefs: Sequence[Relief] = (),
) -> Solution:
    """`legs` has, for each product, the numbers of its resources. A sale `takes` so much of a unit of each, or all."""
    limits, values, most = (np.asarray(each, dtype=np.float64) for each in (capacities, fares, demands))
    amounts = np.append(np.ones(len(legs)) if takes is None else takes, [-1.0] * len(reliefs))
    uses = incidence([*legs, *(each.legs for each in reliefs)], len(limits), amounts)
    values, most = np.append(values, [-each.cost for each in reliefs]), np.append(most, [most.sum()] * len(reliefs))
    bound, duals, sales = maximise(values, uses, limits, most)
    return Solution(bound, duals, sales[: len(legs)])


def virtual_classes(values: Reals, weights: Reals, most: int) -> list[int]:
    """A class for each value, 0 for the highest: the cut of the sorted values with the least weighted variance."""
    levels, which = np.unique(-values, return_inverse=True)
    weight = np.bincount(which, weights) + 1e-9
    total, first, second = (np.concatenate(([0], np.cumsum(weight * levels**power))) for power in range(3))
    size = len(levels)

    def spread(begin: Any, end: int) -> Any:
        return second[end] - second[begin] - (first[end] - first[begin]) ** 2 / (total[end] - total[begin])

    best, starts = np.array([0, *(spread(0, end) for end in range(1, size + 1))]), []
    for count in range(2, min(most, size) + 1):
        options = [best[count - 1 : end] + spread(np.arange(count - 1, end), end) for end in range(count, size + 1)]
        starts.append([0] * count + [count - 1 + int(each.argmin()) for each in options])
        best = np.array([0] * count + [each.min() for each in options])
    cuts = list(itertools.accumulate(reversed(starts), lambda end, table: table[end], initial=size))[1:]
    return [sum(place >= cut for cut in cuts) for place in which.tolist()]
