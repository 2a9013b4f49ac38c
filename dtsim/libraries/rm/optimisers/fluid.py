"""The linear programs of an outlook. A product counts anew in each phase, since its price and its rivals differ."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dtsim.libraries.rm.optimisers.choice_based import solve_cdlp
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.linear import Relief, Solution, solve_dlp
from dtsim.libraries.rm.optimisers.outlook import Outlook


def _solved(outlook: Outlook, room: Reals, by_choice: bool, shares: Reals, reliefs: Sequence[Relief] = ()) -> Solution:
    """A sale takes `shares` of a unit of room, if it is not cancelled."""
    count, phases = len(outlook.products), outlook.phases
    survivals = [outlook.survival_in(each) for each in phases]
    values = np.concatenate([outlook.net(x.listed.prices, own) for x, own in zip(phases, survivals, strict=True)])
    legs, takes = outlook.legs * len(phases), (np.array(survivals) * shares).ravel()
    if not by_choice:
        return solve_dlp(room, values, outlook.wanted.ravel(), legs, takes, reliefs)
    demands = [
        replace(demand, products=[place * count + each for each in demand.products])
        for place, phase in enumerate(phases)
        for number in range(len(outlook.sources))
        if (demand := outlook.demand(phase, number)).products
    ]
    return solve_cdlp(room, values, legs, demands, takes, reliefs)


def survivors(outlook: Outlook, held: Sequence[int], of: Reals | float = 1.0) -> Reals:
    """Of the bookings on each resource, those that are expected to be there at departure."""
    if not outlook.is_fickle:
        return np.array(held, float)
    return np.array([count * outlook.on_resource(of * outlook.survival(0), leg) for leg, count in enumerate(held)])


def of_bookings(outlook: Outlook, allowances: Sequence[int], held: Sequence[int], by_choice: bool = False) -> Solution:
    """For controls: the prices are of a booking that is held at departure, when so many may be overbooked."""
    room = np.maximum(0, outlook.capacities[-1] + allowances - survivors(outlook, held))
    return _solved(outlook, room, by_choice, np.ones(len(outlook.products)))


def of_boardings(outlook: Outlook, held: Sequence[int], by_choice: bool = False) -> Solution:
    """For a bound: the prices are of a unit that is boarded, and anyone may be denied where that has a cost."""
    costs = [each.denied_cost for each in outlook.resources]
    free = [(each.overbook or 0) * (each.denied_cost is None) for each in outlook.resources]
    reliefs = [
        Relief(min(own), legs)
        for legs in dict.fromkeys(map(tuple, outlook.legs))
        if (own := [cost for leg in legs if (cost := costs[leg]) is not None]) and any(map(outlook.may_deny, legs))
    ]
    room = np.maximum(0, outlook.capacities[-1] + free - survivors(outlook, held, outlook.show_ups))
    return _solved(outlook, room, by_choice, outlook.show_ups, reliefs)
