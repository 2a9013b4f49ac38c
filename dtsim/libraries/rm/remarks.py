"""Where a method does not fit a network, in words for its user."""

from collections.abc import Iterator

import numpy as np

from dtsim.libraries.rm.network import Network
from dtsim.libraries.rm.optimisers.markets import MOST_PRODUCTS, selling
from dtsim.libraries.rm.optimisers.nesting import Nest
from dtsim.libraries.rm.optimisers.outlook import Outlook
from dtsim.libraries.rm.plans import DYNAMIC
from dtsim.support.text import listed

THEFT = (
    "higher fares book early here, and under DAVN's theft nesting each such sale also shuts out a lower fare, "
    "so units go unsold; use --nesting standard, or --solves 5 or more"
)
_MUCH_OF_CAPACITY, _FEW_SHOW_UP = 0.03, 0.3


def _named(network: Network, legs: list[int]) -> str:
    return listed([f"'{network.resources[each]}'" for each in legs], most=3)


def on(network: Network, views: list[Outlook], method: str, is_forecast: bool) -> Iterator[str]:
    outlook = network.outlook
    if is_forecast and not any(network.of_products("forecast")):
        yield (
            "no product has a forecast, so the first departure is first come, first served, and a fare that is sold "
            "out before its customers come may never be learnt; give the products a column 'forecast'"
        )
    if any(each.show_up < _FEW_SHOW_UP for each in outlook.sources):
        yield "most bookings of some segment never show up; showUp is the chance of coming, and not of a no-show"
    is_cut = outlook.capacities[-1] < outlook.capacities.max(axis=0)
    if cut := [leg for leg, each in enumerate(outlook.resources) if is_cut[leg] and each.denied_cost is None]:
        yield (
            f"the capacity of {_named(network, cut)} falls, and the plan is for what is left; with no deniedCost, a "
            "control that sells more before then loses nothing by it, and may pass the bound"
        )
    fares = outlook.net(network.fares, np.ones(len(network.fares))) / list(map(len, outlook.legs))
    cheap = [
        leg
        for leg, each in enumerate(outlook.resources)
        if outlook.is_fickle and each.overbook is None and each.denied_cost is not None
        if each.denied_cost * outlook.on_resource(outlook.show_ups, leg) <= outlook.on_resource(fares, leg)
    ]
    if cheap:
        yield (
            f"on {_named(network, cheap)}, denying a customer costs less than the fare that is kept, so it pays to "
            "overbook without end; deniedCost should count any fare that is given back"
        )
    if method in DYNAMIC and any(selling(each).too_large for each in views):
        yield f"more than {MOST_PRODUCTS} products share customers, whom {method} counts at their first choice"


def on_the_bound(outlook: Outlook, method: str) -> str | None:
    """Why it is only approximate."""
    if method not in DYNAMIC:
        return None
    if any(not x.is_by_period and not np.isclose(x.variance, x.total) for x in outlook.sources):
        return "arrivals are taken to be Poisson, though some vary otherwise"
    is_mixed = len({(each.show_up, each.cancel_rate) for each in outlook.sources}) > 1
    has_groups = any(max(each.sizes) > 1 for each in outlook.sources)
    if outlook.is_fickle and (is_mixed or has_groups or any(len(legs) > 1 for legs in outlook.legs)):
        return "a resource's bookings are taken to cancel and show up alike, and singly"
    return None


def theft_wastes(outlook: Outlook, nests: list[Nest]) -> bool:
    """Whether units are still protected, when a class's customers come, for higher ones who have already come."""
    wanted = np.zeros((len(outlook.times), len(outlook.products)))
    for phase, all_shares in zip(outlook.phases, outlook.first_choices, strict=True):
        for source, shares in zip(outlook.sources, all_shares, strict=True):
            wanted[phase.stretches, source.products] += (
                np.outer(source.customers[phase.stretches], shares) * source.size()
            )
    for nest in nests:
        own, classes = wanted[:, nest.products], np.array(nest.classes)
        for class_, level in enumerate(nest.levels):
            higher, lower = own[:, classes < class_].sum(axis=1), own[:, classes == class_].sum(axis=1)
            if higher.any() and lower.any() and own.sum() > nest.room - level:
                come = np.average(higher.cumsum() - higher / 2, weights=lower)
                if min(come, level) > max(1, _MUCH_OF_CAPACITY * nest.room):
                    return True
    return False
