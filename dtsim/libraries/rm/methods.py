"""The optimisers. Each takes a network and gives controls."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from dtsim.libraries.rm.controls import Controls
from dtsim.libraries.rm.network import Network
from dtsim.libraries.rm.optimisers import gradient
from dtsim.libraries.rm.optimisers.choice_based import solve_cdlp
from dtsim.libraries.rm.optimisers.emsr import Reals, booking_limits, emsr_a, emsr_b
from dtsim.libraries.rm.optimisers.linear import Solution, solve_dlp, virtual_classes
from dtsim.support.diagnostics import failure

_CLASSES_IF_NONE = 8
_JUDGING_SHARE, _FEWEST_JUDGING = 10, 20


class _Nest(NamedTuple):
    """The products on one resource, the class of each from 0, and the level that each class must leave."""

    products: list[int]
    classes: list[int]
    levels: list[float]


def _users(network: Network) -> list[list[int]]:
    users: list[list[int]] = [[] for _ in network.resources]
    for number, legs in enumerate(network.legs):
        for leg in legs:
            users[leg].append(number)
    return users


def _nest(
    products: list[int],
    values: Reals,
    groups: list[int],
    demand: tuple[Reals, Reals],
    capacity: int,
    rule: Callable[..., Reals],
) -> _Nest:
    """Pool the products into their groups, order those by value, and protect each against those below."""
    if not products:
        return _Nest([], [], [0.0])
    which = np.unique(groups, return_inverse=True)[1]
    means, variances = (np.bincount(which, each[products]) for each in demand)
    # A class with no demand takes the plain mean of its values.
    weights = np.where(means[which] > 0, demand[0][products], 1.0)
    fares = np.bincount(which, weights * values) / np.bincount(which, weights)
    ranks = np.argsort(np.argsort(-fares, kind="stable"))
    return _Nest(products, ranks[which].tolist(), [0.0, *rule(fares, means, np.sqrt(variances), capacity).tolist()])


def _nested(network: Network, method: str, kind: str, nests: list[_Nest]) -> Controls:
    rows: dict[str, dict[str, object]] = {}
    for name, capacity, nest in zip(network.resources, network.capacities, nests, strict=True):
        if nest.products:
            rows[name] = {
                "kind": kind,
                "limits": booking_limits(nest.levels[1:], capacity),
                "products": [network.products[each].name for each in nest.products],
                "productClasses": [each + 1 for each in nest.classes],
            }
    return Controls(method, rows)


def emsr(network: Network, variant: Literal["a", "b"] = "b") -> Controls:
    """Each resource by itself, over its booking classes. A fare is shared equally between its resources."""
    rule, demand, nests = {"a": emsr_a, "b": emsr_b}[variant], network.demand(), []
    for leg, products in enumerate(_users(network)):
        own = [network.products[each] for each in products]
        values = np.array([each.price / len(each.resources) for each in own])
        groups = [each.classes[each.resources.index(leg)] for each in own] if network.class_counts[leg] else products
        nests.append(_nest(products, values, groups, demand, network.capacities[leg], rule))
    return _nested(network, f"emsr-{variant}", "standardNesting", nests)


def _solved(solve: Callable[[], Solution]) -> Solution:
    try:
        return solve()
    except ValueError as error:
        raise failure(None, str(error)) from None


def _dlp(network: Network) -> Solution:
    return _solved(lambda: solve_dlp(network.capacities, network.fares, network.demand()[0], network.legs))


def _priced(network: Network, method: str, solution: Solution, **more: object) -> Controls:
    prices = zip(network.resources, solution.bid_prices.tolist(), strict=True)
    return Controls(
        method, {name: {"kind": "bidPrice", "bidPrice": price} | more for name, price in prices}, solution.bound
    )


def dlp(network: Network, solves: int = 1) -> Controls:
    """Bid prices from the deterministic linear program; with `solves` above 1, solved again during the run."""
    return _priced(network, "dlp", _dlp(network), **({"kind": "dlp", "solves": solves} if solves > 1 else {}))


def cdlp(network: Network) -> Controls:
    """The choice-based linear program: a bound on the mean revenue of any control, and its bid prices."""
    demands = network.choice_demands()
    return _priced(
        network, "cdlp", _solved(lambda: solve_cdlp(network.capacities, network.fares, network.legs, demands))
    )


def _davn(network: Network, classes: int | None) -> list[_Nest]:
    duals, demand, nests = _dlp(network).bid_prices, network.demand(), []
    for leg, products in enumerate(_users(network)):
        own = [network.products[each] for each in products]
        values = np.array([max(0.0, each.price - duals[each.resources].sum() + duals[leg]) for each in own]).round(6)
        count = classes or (network.class_counts[leg] if network.class_counts[leg] > 1 else _CLASSES_IF_NONE)
        groups = virtual_classes(values, demand[0][products], count) if products else []
        nests.append(_nest(products, values, groups, demand, network.capacities[leg], emsr_b))
    return nests


def davn(network: Network, classes: int | None = None) -> Controls:
    """Displacement-adjusted virtual nesting. By default a resource has as many classes as it has booking classes."""
    return _nested(network, "davn", "virtualNesting", _davn(network, classes))


def stochastic_gradient(network: Network, classes: int | None = None, paths: int = 2000, seed: int = 0) -> Controls:
    """DAVN's classes, with its levels tuned on so many sample paths from the simulator."""
    nests = _davn(network, classes)
    places: list[list[tuple[int, int]]] = [[] for _ in network.products]
    for leg, nest in enumerate(nests):
        for product, class_ in zip(nest.products, nest.classes, strict=True):
            places[product].append((leg, class_))
    judging = list(network.sample_paths(max(_FEWEST_JUDGING, paths // _JUDGING_SHARE), 2 * seed))
    training = network.sample_paths(paths, 2 * seed + 1)
    levels = gradient.tune([nest.levels for nest in nests], network.capacities, places, training, paths, judging)
    tuned = [nest._replace(levels=own) for nest, own in zip(nests, levels, strict=True)]
    return _nested(network, "sg", "virtualNesting", tuned)
