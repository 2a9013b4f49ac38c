"""Classes and protection levels for each resource, by EMSR alone or after displacement (DAVN)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dtsim.libraries.rm.optimisers import fluid
from dtsim.libraries.rm.optimisers.emsr import Reals, booking_limits, levels_by
from dtsim.libraries.rm.optimisers.linear import virtual_classes
from dtsim.libraries.rm.optimisers.outlook import Outlook

_CLASSES_IF_NONE = 8


class Nest(NamedTuple):
    """The products on one resource, the class of each from 0, and how much each class must leave of the `room`."""

    products: list[int]
    classes: list[int]
    levels: list[float]
    room: int

    @property
    def limits(self) -> list[int]:
        return booking_limits(self.levels[1:], self.room)


class _Wanted(NamedTuple):
    """Of each product, counting only the bookings that are not cancelled."""

    fares: Reals
    means: Reals
    variances: Reals
    is_poisson: bool


def _wanted(outlook: Outlook, rooms: Sequence[int]) -> _Wanted:
    survivals = np.array([outlook.survival_in(each) for each in outlook.phases])
    fares = np.array(
        [outlook.net(x.listed.prices, own) / own for x, own in zip(outlook.phases, survivals, strict=True)]
    )
    kept = outlook.wanted * survivals
    means, whole = kept.sum(axis=0), outlook.wanted.sum(axis=0)
    share = np.divide(means, whole, out=np.ones(len(means)), where=whole > 0)
    variances = share**2 * outlook.variances + share * (1 - share) * whole
    fare = fares[0] + ((fares - fares[0]) * kept).sum(axis=0) / np.maximum(means, 1e-300)
    has_room = np.array([all(rooms[leg] > 0 for leg in legs) for legs in outlook.legs])
    return _Wanted(np.maximum(fare, 0), means * has_room, variances * has_room, outlook.is_forecast)


def _nest(products: list[int], values: Reals, groups: list[int], wanted: _Wanted, room: int, variant: str) -> Nest:
    """Pool the products into their groups, order those by value, and protect each against those below."""
    which = np.unique(groups, return_inverse=True)[1]
    means, variances = (np.bincount(which, each[products]) for each in (wanted.means, wanted.variances))
    # A class with no demand takes the plain mean of its values.
    weights = np.where(means[which] > 0, wanted.means[products], 1.0)
    fares = np.bincount(which, weights * values) / np.bincount(which, weights)
    ranks = np.argsort(np.argsort(-fares, kind="stable"))
    levels = levels_by(variant, (fares, means, np.sqrt(variances)), room, wanted.is_poisson)
    return Nest(products, ranks[which].tolist(), [0.0, *levels.tolist()], room)


def nests(
    outlook: Outlook, method: str, allowances: Sequence[int], held: Sequence[int], classes: int = 0
) -> list[Nest]:
    """By "emsr-a", "emsr-b" or "davn"; "overbook" has one class. A rival's resource has no products."""
    rooms = np.maximum(0, outlook.capacities[-1] + allowances - held).tolist()
    wanted, found = _wanted(outlook, rooms), []
    duals = fluid.of_bookings(outlook, allowances, held).bid_prices if method == "davn" else np.zeros(0)
    for leg, products in enumerate(outlook.users):
        own, count = [outlook.products[each] for each in products], outlook.resources[leg].class_count
        if not products or method == "overbook":
            found.append(Nest(products, [0] * len(products), [0.0], rooms[leg]))
            continue
        if method == "davn":
            displaced = np.array([duals[each.legs].sum() - duals[leg] for each in own])
            values = np.maximum(0.0, wanted.fares[products] - displaced).round(6)
            groups = virtual_classes(
                values, wanted.means[products], classes or (count if count > 1 else _CLASSES_IF_NONE)
            )
        else:
            values = wanted.fares[products] / [len(each.legs) for each in own]
            groups = [each.classes[each.legs.index(leg)] for each in own] if count else products
        found.append(_nest(products, values, groups, wanted, rooms[leg], "a" if method == "emsr-a" else "b"))
    return found
