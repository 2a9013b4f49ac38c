"""How many bookings to hold on a resource, when each shows up with some chance."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.outlook import Outlook


class Service(NamedTuple):
    """The most chance that anyone is denied, and the most of those who show up that are. 0 is no such rule."""

    risk: float = 0.0
    denied_share: float = 0.0


_BY_COST, _MOST_BOOKINGS = Service(), 5_000_000


def _chance_of_more_than(count: int, held: ArrayLike, show_up: float) -> Reals:
    bookings = np.asarray(held, np.int64)
    return np.where(bookings > count, bdtrc(count, np.maximum(bookings, count + 1), show_up), 0.0)


def mean_denied(capacity: int, show_up: float, most: int) -> Reals:
    """For each number held, from 0. One more booking is denied if it shows up and the others fill the resource."""
    return np.append(0, np.cumsum(show_up * _chance_of_more_than(capacity - 1, np.arange(most), show_up)))


def limit(capacity: int, show_up: float, fare: float, denied_cost: float | None, service: Service, most: int) -> int:
    """The most bookings, up to `most`, at which the last still pays for its denials and the service is kept."""
    denied, held = mean_denied(capacity, show_up, most), np.arange(1, most + 1)
    is_too_many = np.zeros(most, bool)
    if service.risk:
        is_too_many |= _chance_of_more_than(capacity, held, show_up) > service.risk
    if service.denied_share:
        is_too_many |= denied[1:] > service.denied_share * show_up * held
    if not any(service):
        is_too_many |= True if denied_cost is None else denied_cost * np.diff(denied) >= fare
    is_too_many[:capacity] = False
    return int(is_too_many.argmax()) if is_too_many.any() else most


def allowances(
    outlook: Outlook, lasts: float = math.inf, service: Service = _BY_COST, top_fare: bool = False
) -> list[int]:
    """The units above its last capacity that each resource may sell, until `lasts`, when they are worked out again.

    A booking is taken to bring the resource's mean fare. With `top_fare` it brings the highest, as if sold now, which
    gives a number that no control has reason to pass.
    """
    found = [each.overbook or 0 for each in outlook.resources]
    for leg in outlook.own_resources:
        resource, users = outlook.resources[leg], outlook.users[leg]
        is_free = any(service) or (resource.overbook is None and resource.denied_cost is not None)
        if not users or not is_free or not outlook.is_fickle:
            continue
        survival = outlook.survival(0.0 if top_fare else lasts)
        if top_fare:
            fare = max(max([*outlook.products[x].rungs, *(y.prices[x] for y in outlook.price_lists)]) for x in users)
        else:
            fares = outlook.net(outlook.phases[-1].listed.prices, survival) / list(map(len, outlook.legs))
            fare = outlook.on_resource(fares, leg)
        capacity = int(outlook.capacities[-1, leg])
        show_up = outlook.on_resource(outlook.show_ups * survival, leg)
        # Past this, only a denial that costs less than a fare would let the selling go on.
        most = math.ceil((2 * capacity + 20) / max(show_up, 1e-9))
        if top_fare:
            sources = [each for each in outlook.sources if not set(each.products).isdisjoint(users)]
            mean, variance = (sum(x.customers.sum() * x.size(power) for x in sources) for power in (1, 2))
            most = min(most, 2 * capacity + math.ceil(mean + 8 * math.sqrt(variance)))
        if most > _MOST_BOOKINGS:
            raise ValueError(f"the problem is too large: a resource could hold over {_MOST_BOOKINGS:,} bookings")
        found[leg] = limit(capacity, show_up, fare, resource.denied_cost, service, most) - capacity
    return found
