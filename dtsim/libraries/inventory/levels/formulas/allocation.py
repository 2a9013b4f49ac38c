"""Shares one limit among many stocks: a choice for each, with the least total cost and a total use within the limit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtsim.experiment.analysis.intervals import Integers, Reals

_MOST_KEPT, _MOST_WORK = 20_000, 20_000_000


class Options(NamedTuple):
    costs: Reals
    uses: Reals


class Allocation(NamedTuple):
    """`price` is the cost of using one less, and no choice costs less than `bound`."""

    choices: list[int]
    price: float
    bound: float


def _efficient(costs: Reals, uses: Reals) -> Integers:
    """Those that no other beats in both, from the cheapest."""
    order = np.lexsort((uses, costs))
    least = np.minimum.accumulate(uses[order])
    return np.asarray(order[np.append(True, least[1:] < least[:-1])])


def _hull(options: Options) -> Integers:
    """Fill is S-shaped in stock, so a step may have to pass over several levels."""
    kept = _efficient(*options)
    while len(kept) > 2:
        prices = np.diff(options.costs[kept]) / -np.diff(options.uses[kept])
        if not (is_inside := prices[:-1] > prices[1:]).any():
            break
        kept = kept[np.concatenate(([True], ~is_inside, [True]))]
    return kept


def _total(all_options: Sequence[Options], choices: Sequence[int]) -> tuple[float, float]:
    pairs = list(zip(all_options, choices, strict=True))
    return sum(float(x.costs[n]) for x, n in pairs), sum(float(x.uses[n]) for x, n in pairs)


def marginal_analysis(all_options: Sequence[Options], limit: float) -> Allocation | None:
    """Takes the step that saves most for its cost, until the limit is kept. None if it cannot be."""
    hulls = [_hull(each) for each in all_options]
    cost, use = _total(all_options, [int(each[0]) for each in hulls])
    if use <= limit:
        return Allocation([int(each[0]) for each in hulls], 0.0, cost)
    added = np.concatenate([np.diff(x.costs[hull]) for x, hull in zip(all_options, hulls, strict=True)])
    saved = np.concatenate([-np.diff(x.uses[hull]) for x, hull in zip(all_options, hulls, strict=True)])
    order = np.argsort(added / saved, kind="stable")
    left = use - np.cumsum(saved[order])
    if not len(left) or left[-1] > limit:
        return None
    taken = order[: int(np.argmax(left <= limit)) + 1]
    owners = np.repeat(np.arange(len(hulls)), [len(each) - 1 for each in hulls])
    steps, price = np.bincount(owners[taken], minlength=len(hulls)), float(added[taken[-1]] / saved[taken[-1]])
    bound = cost + float(added[taken].sum()) - price * (limit - float(left[len(taken) - 1]))
    return Allocation([int(hull[step]) for hull, step in zip(hulls, steps, strict=True)], price, bound)


def allocate(all_options: Sequence[Options], limit: float) -> Allocation | None:
    """Marginal analysis overshoots with its last step, so the choices that are nearly as good are then combined.

    The result is the best there is, unless there are too many of those to keep.
    """
    first = marginal_analysis(all_options, limit)
    if first is None or not first.price:
        return first
    cost, use = _total(all_options, first.choices)
    gap, doubtful = cost - first.bound, []
    for number, ((costs, uses), chosen) in enumerate(zip(all_options, first.choices, strict=True)):
        more, further = costs - costs[chosen], uses - uses[chosen]
        if len(near := np.flatnonzero(more + first.price * further <= gap)) > 1:
            doubtful.append((number, near, more[near], further[near]))
    room = _MOST_WORK // max(1, sum(len(near) for _, near, _, _ in doubtful))
    totals, trail = Options(np.zeros(1), np.zeros(1)), []
    for _, _, more, further in doubtful:
        costs, uses = np.add.outer(totals.costs, more).ravel(), np.add.outer(totals.uses, further).ravel()
        kept = np.flatnonzero(costs + first.price * uses <= gap)
        kept = kept[_efficient(costs[kept], uses[kept])]
        if len(kept) > (most := max(2, min(room, _MOST_KEPT))):
            # Those that lose least, and end nearest to the limit.
            loss = costs[kept] + first.price * (uses[kept] + 0.02 * np.abs(use + uses[kept] - limit))
            kept = kept[np.argsort(loss, kind="stable")[:most]]
        totals = Options(costs[kept], uses[kept])
        trail.append(kept)
    gains = np.where(use + totals.uses <= limit, totals.costs, 0.0)
    if gains.min() >= 0:
        return first
    choices, state = list(first.choices), int(gains.argmin())
    for (number, near, _, _), kept in zip(reversed(doubtful), reversed(trail), strict=True):
        state, option = divmod(int(kept[state]), len(near))
        choices[number] = int(near[option])
    return first._replace(choices=choices)
