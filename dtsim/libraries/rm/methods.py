"""The optimisers. Each takes a network and gives controls: for each firm by itself, if there are several.

Beside its own options, each takes those of `Solving`.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple, TypedDict, Unpack

import numpy as np

from dtsim.libraries.rm import plans, remarks
from dtsim.libraries.rm.controls import Controls
from dtsim.libraries.rm.network import Customer, Network
from dtsim.libraries.rm.optimisers import fluid, gradient, nesting, overbooking
from dtsim.libraries.rm.optimisers.dynamic import Table
from dtsim.libraries.rm.optimisers.markets import selling
from dtsim.libraries.rm.optimisers.outlook import Outlook
from dtsim.support.diagnostics import failure

Cells = dict[str, object]
_JUDGING_SHARE, _FEWEST_JUDGING = 10, 20


class Solving(TypedDict, total=False):
    """With a `forecasting`, the seller does not know the demand. With a `firm`, its rivals keep their controls."""

    forecasting: Literal["naive", "em", "fixed"] | None
    memory: int | None
    firm: str | None


class _Found(NamedTuple):
    """For one firm. A resource's `opening` is its control at the start, which is all of it unless it is `planned`."""

    opening: dict[int, Cells]
    planned: Cells | None = None
    bound: float | None = None
    remark: str | None = None


def _controls(
    network: Network, method: str, solving: Solving, solve: Callable[[Outlook], _Found], solves: int
) -> Controls:
    if unknown := solving.keys() - Solving.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument '{unknown.pop()}'")
    if solves < 1:
        raise ValueError("solves must be 1 or more")
    views = network.views(solving.get("firm"), chooses_prices=method == "price")
    if is_forecast := bool(solving.get("forecasting")):
        views = [each.with_forecasts(network.of_products("forecast")) for each in views]
    try:
        all_found = list(map(solve, views))
    except ValueError as error:
        message, _, hint = str(error).partition("; ")
        raise failure(None, message, hint or None) from None
    in_run: Cells = {"solves": solves} | {name: x for name in ("forecasting", "memory") if (x := solving.get(name))}
    rows, opening, classes = dict[str, Cells](), dict[str, Cells](), dict[str, dict[str, int]]()
    if (firm := solving.get("firm")) is not None:
        rows = network.controls_of_rivals(firm)
    for found in all_found:
        if found.planned and not network.knows_its_arrivals:
            hint = "give each an end, and override 'expected' in your own"
            raise failure(
                None, f"{method} is solved during the run, which needs arrivals that say how many to expect", hint
            )
        for leg, cells in found.opening.items():
            opening[network.resources[leg]] = {
                name: cells[name] for name in ("limits", "bidPrice", "prices") if name in cells
            }
            columns: Any = cells.get("products", ()), cells.get("productClasses", ())
            classes[network.resources[leg]] = dict(zip(*columns, strict=True))
            rows[network.resources[leg]] = found.planned | in_run if found.planned else cells
    value = all_found[0].bound if len(network.firms) < 2 and not is_forecast else None
    said = dict.fromkeys(
        [*remarks.on(network, views, method, is_forecast), *(each.remark for each in all_found if each.remark)]
    )
    return Controls(method, rows, value, opening, tuple(said), remarks.on_the_bound(network.outlook, method), classes)


def _nothing_held(outlook: Outlook) -> tuple[int, ...]:
    return (0,) * len(outlook.resources)


def _is_replanned(solves: int, solving: Solving) -> bool:
    return solves > 1 or bool(solving.get("forecasting"))


def _limits(network: Network, kind: str, nests: list[nesting.Nest]) -> dict[int, Cells]:
    return {
        leg: {
            "kind": kind,
            "limits": nest.limits,
            "products": [network.products[each].name for each in nest.products],
            "productClasses": [each + 1 for each in nest.classes],
        }
        for leg, nest in enumerate(nests)
        if nest.products
    }


def _nested(network: Network, method: str, rule: str, classes: int | None, solves: int, solving: Solving) -> Controls:
    def solve(outlook: Outlook) -> _Found:
        outlook = outlook.as_counts if _is_replanned(solves, solving) else outlook
        nests = nesting.nests(outlook, method, overbooking.allowances(outlook), _nothing_held(outlook), classes or 0)
        planned: Cells = {"kind": "replannedNesting", "method": method, "nesting": rule}
        planned |= {"classCount": classes} if classes else {}
        opening = _limits(network, "virtualNesting" if rule == "theft" else "standardNesting", nests)
        wastes = rule == "theft" and solves < 5 and remarks.theft_wastes(outlook, nests)
        return _Found(
            opening, planned if _is_replanned(solves, solving) else None, None, remarks.THEFT if wastes else None
        )

    return _controls(network, method, solving, solve, solves)


def emsr(network: Network, variant: Literal["a", "b"] = "b", solves: int = 1, **solving: Unpack[Solving]) -> Controls:
    """Each resource by itself, over its booking classes. A fare is shared equally between its resources."""
    return _nested(network, {"a": "emsr-a", "b": "emsr-b"}[variant], "standard", None, solves, solving)


def davn(
    network: Network,
    classes: int | None = None,
    solves: int = 1,
    nesting: Literal["theft", "standard"] = "theft",
    **solving: Unpack[Solving],
) -> Controls:
    """Displacement-adjusted virtual nesting. By default a resource has as many classes as it has booking classes."""
    if nesting not in ("theft", "standard"):
        raise ValueError("nesting must be 'theft' or 'standard'")
    return _nested(network, "davn", nesting, classes, solves, solving)


def _bid_prices(network: Network, method: str, solves: int, solving: Solving) -> Controls:
    def solve(outlook: Outlook) -> _Found:
        held, by_choice = _nothing_held(outlook), method == "cdlp"
        solution = fluid.of_bookings(outlook, overbooking.allowances(outlook), held, by_choice)
        is_plain = not any(outlook.may_deny(leg) or x.unit_cost for leg, x in enumerate(outlook.resources))
        bound = (solution if is_plain else fluid.of_boardings(outlook, held, by_choice)).bound
        prices = solution.bid_prices.tolist()
        opening: dict[int, Cells] = {x: {"kind": "bidPrice", "bidPrice": prices[x]} for x in outlook.own_resources}
        if is_plain and not _is_replanned(solves, solving):
            return _Found(opening, None, bound)
        if is_plain and not by_choice and not solving.get("forecasting"):
            return _Found({leg: x | {"kind": "dlp", "solves": solves} for leg, x in opening.items()}, None, bound)
        return _Found(opening, {"kind": "dlp", "method": method}, bound)

    return _controls(network, method, solving, solve, solves)


def dlp(network: Network, solves: int = 1, **solving: Unpack[Solving]) -> Controls:
    """Bid prices from the deterministic linear program."""
    return _bid_prices(network, "dlp", solves, solving)


def cdlp(network: Network, solves: int = 1, **solving: Unpack[Solving]) -> Controls:
    """The choice-based linear program: a bound on the mean revenue of any control, and its bid prices."""
    return _bid_prices(network, "cdlp", solves, solving)


def overbook(
    network: Network,
    risk: float | None = None,
    denied_share: float | None = None,
    solves: int = 1,
    **solving: Unpack[Solving],
) -> Controls:
    """One limit on each resource's bookings: the most profitable, or the highest that keeps to a service level."""
    if not all(0 < each < 1 for each in (risk, denied_share) if each is not None):
        raise ValueError("risk and denied_share must be above 0 and below 1")
    service = overbooking.Service(risk or 0.0, denied_share or 0.0)

    def solve(outlook: Outlook) -> _Found:
        if not outlook.is_fickle:
            raise ValueError(
                "every booking shows up, so there is no reason to overbook; give the segments a showUp or a cancelRate"
            )
        if not any(service) and all(outlook.resources[leg].denied_cost is None for leg in outlook.own_resources):
            raise ValueError(
                "nothing says how much to overbook; give the resources a deniedCost, or give --risk or --denied-share"
            )
        lasts = outlook.selling_ends / solves if solves > 1 else math.inf
        limits = (outlook.capacities[-1] + overbooking.allowances(outlook, lasts, service)).tolist()
        opening: dict[int, Cells] = {
            leg: {"kind": "theftNesting", "limits": [limits[leg]] * max(1, outlook.resources[leg].class_count)}
            for leg in outlook.own_resources
        }
        planned: Cells = {
            "kind": "replannedNesting",
            "method": "overbook",
            "risk": service.risk,
            "deniedShare": service[1],
        }
        return _Found(opening, planned if _is_replanned(solves, solving) else None)

    return _controls(network, "overbook", solving, solve, solves)


def _opening(network: Network, outlook: Outlook, table: Table, has_reviews: bool) -> dict[int, Cells]:
    """The value of each resource's first unit, and the prices that the first customer is quoted."""
    sold, first, found = selling(outlook), table.rows[0], dict[int, Cells]()
    if has_reviews:
        return {
            leg: {"prices": {network.products[outlook.users[leg][0]].name: float(first[columns.first])}}
            for leg, columns in table.columns.items()
            if columns.first >= 0
        }

    def cost(legs: list[int]) -> float:
        start, columns = table.columns[legs[0]].first, [table.columns[each] for each in legs]
        has_room = all(each.most > each.least for each in columns)
        return float(first[start] - first[start + sum(each.stride for each in columns)]) if has_room else 0.0

    for leg in table.columns:
        found[leg] = {"bidPrice": cost([leg])}
    for market in (each for each in sold.markets if any(len(outlook.products[x].rungs) for x in each.products)):
        comes = [
            (place, customers[size])
            for place, phase in enumerate(outlook.phases)
            for customers in sold.customers[phase.stretches]
            for size in range(len(sold.sizes))
            if customers[size][market.sources].any()
        ]
        for prices, sales in (market.menu(*each) for each in comes[:1]):
            net = outlook.net(np.nan_to_num(prices, posinf=0), outlook.survival(0), market.products)
            best = prices[(sales * (net - [cost(outlook.legs[x]) for x in market.products])).sum(axis=1).argmax()]
            for product, price in zip(market.products, best.tolist(), strict=True):
                own: Any = found[outlook.legs[product][0]].setdefault("prices", {})
                own |= {network.products[product].name: price} if price < math.inf else {}
    return found


def _dynamic(network: Network, method: str, solves: int, solving: Solving, **settings: float) -> Controls:
    def solve(outlook: Outlook) -> _Found:
        question = plans.Question(method, tuple(settings.values()), math.inf, _nothing_held(outlook))
        if method == "price" and not any(len(each.rungs) for each in outlook.products):
            if len(network.firms) > 1 and not solving.get("firm"):
                return _Found({})
            raise ValueError("no product has prices to choose from; give it a ladder, or a leastPrice and a mostPrice")
        table = plans.table_for(outlook, question, plans.allowances_for(outlook, question))
        planned: Cells = {"kind": "dynamic", "method": method} | {name: x for name, x in settings.items() if x}
        return _Found(
            _opening(network, outlook, table, any(question.settings)),
            planned,
            None if math.isnan(table.value) else table.value,
        )

    return _controls(network, method, solving, solve, solves)


def dp(network: Network, solves: int = 1, **solving: Unpack[Solving]) -> Controls:
    """The best control of one resource, or of a very small network. `bound` is its mean revenue."""
    return _dynamic(network, "dp", solves, solving)


def decomposition(network: Network, solves: int = 1, **solving: Unpack[Solving]) -> Controls:
    """A dynamic program for each resource, with the others at the linear program's prices."""
    return _dynamic(network, "decomposition", solves, solving)


def price(
    network: Network, review: float = 0, only_down: bool = False, solves: int = 1, **solving: Unpack[Solving]
) -> Controls:
    """The best prices, quoted to each customer or posted at each `review`. `bound` is their mean revenue."""
    if not 0 <= review < math.inf:
        raise ValueError("review must be finite, and cannot be negative")
    if solving.get("forecasting"):
        raise failure(None, "prices cannot be set from a forecast, which knows nothing of what customers will pay")
    return _dynamic(network, "price", solves, solving, review=review, onlyDown=only_down)


def _as_fluid(outlook: Outlook, customers: list[Customer], turns: list[float]) -> gradient.Path:
    """Each stretch has products of its own. A booking is counted by its chance of being held at departure."""
    path, count, is_plain = [], len(outlook.products), not outlook.is_fickle and outlook.is_own.all()
    if is_plain and not turns and not any(each.unit_cost for each in outlook.resources):
        return [(each.units, each.preferences) for each in customers]
    for _, units, time, preferences in customers:
        survival, first = np.maximum(outlook.survival(time), 1e-9), count * sum(each <= time for each in turns)
        own = preferences[: next((n for n, (x, _) in enumerate(preferences) if not outlook.is_own[x]), None)]
        if own:
            products, fares = [x for x, _ in own], np.array([fare for _, fare in own])
            net = outlook.net(fares, survival, products) / survival[products]
            path.append(
                (
                    units * float(survival[products[0]]),
                    [(first + x, y) for x, y in zip(products, net.tolist(), strict=True)],
                )
            )
    return path


def bound(network: Network) -> float:
    """On the mean revenue of all the firms together, at the products' own prices."""
    return fluid.of_boardings(network.outlook, _nothing_held(network.outlook), by_choice=True).bound


def stochastic_gradient(
    network: Network,
    classes: int | None = None,
    paths: int = 2000,
    seed: int = 0,
    solves: int = 1,
    **solving: Unpack[Solving],
) -> Controls:
    """DAVN's classes, with its levels tuned on so many sample paths: other levels for each of `solves` stretches."""
    if solving.get("forecasting"):
        raise failure(None, "sg learns from the true demand, so it cannot work from a forecast")

    def solve(outlook: Outlook) -> _Found:
        nests = nesting.nests(outlook, "davn", overbooking.allowances(outlook), _nothing_held(outlook), classes or 0)
        start = outlook.times[selling(outlook).customers.any(axis=(1, 2)).argmax()] if solves > 1 else 0
        turns = np.linspace(start, outlook.selling_ends, solves + 1)[1:-1].tolist()
        places: list[list[tuple[int, int]]] = [[] for _ in network.products * solves]
        for row, nest in enumerate(nests * solves):
            for product, class_ in zip(nest.products, nest.classes, strict=True):
                places[row // len(nests) * len(network.products) + product].append((row, class_))

        def sampled(count: int, seed: int) -> Iterator[gradient.Path]:
            return (_as_fluid(outlook, each, turns) for each in network.sample_paths(count, seed))

        judging = list(sampled(max(_FEWEST_JUDGING, paths // _JUDGING_SHARE), 2 * seed))
        first, rooms = [each.levels for each in nests * solves], [each.room for each in nests]
        levels = gradient.tune(first, rooms, places, sampled(paths, 2 * seed + 1), paths, judging)
        tuned = [nest._replace(levels=own) for nest, own in zip(nests * solves, levels, strict=True)]
        opening = _limits(network, "virtualNesting", tuned[: len(nests)])
        for leg, cells in opening.items() if turns else ():
            later = [limit for each in tuned[leg :: len(nests)][1:] for limit in each.limits]
            cells |= {"laterTimes": turns, "laterLimits": later}
        return _Found(opening)

    return _controls(network, "sg", solving, solve, solves)
