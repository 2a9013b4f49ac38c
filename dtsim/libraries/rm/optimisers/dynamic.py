"""Dynamic programs: the revenue still to come, for each number of units held (Lee and Hersh; Talluri and van Ryzin).

Several programs are worked as one array of states, since the time goes on calls to NumPy and not on their size.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dtsim.libraries.rm.optimisers import fluid, recursion
from dtsim.libraries.rm.optimisers.emsr import Reals
from dtsim.libraries.rm.optimisers.markets import MOST_PRODUCTS, Market, groups, selling
from dtsim.libraries.rm.optimisers.outlook import Outlook
from dtsim.libraries.rm.optimisers.recursion import Care, Slope, Span

Places = NDArray[np.int64]
# The value of a state that cannot be reached. It is finite, so that a sale with no chance adds nothing.
_FORBIDDEN = -1e30
_MOST_ROWS, _USUAL_CELLS = 400, 1_000_000


class Columns(NamedTuple):
    """Where a resource is in a table: the first column of its program, and how far one more unit moves along it."""

    first: int
    stride: int
    least: int
    most: int


class Table(NamedTuple):
    """A row for each of the `times`, to be used until the next. `value` is that of the state it was solved from."""

    times: Reals
    rows: Reals
    columns: dict[int, Columns]
    value: float


class _Program(NamedTuple):
    legs: list[int]
    first: int
    held: dict[int, Places]  # on each leg, in each state
    strides: dict[int, int]

    @property
    def states(self) -> Places:
        return self.first + np.arange(len(self.held[self.legs[0]]))


class _Solver:
    """`duals` are charged for a product's resources that are not in the program."""

    def __init__(self, outlook: Outlook, parts: list[list[int]], spans: dict[int, Span], duals: Reals) -> None:
        self._outlook, self._selling, self._spans, self._duals = outlook, selling(outlook), spans, duals
        self._is_by_period = np.array([each.is_by_period for each in outlook.sources], bool)
        self._phases = {
            x: n for n, phase in enumerate(outlook.phases) for x in range(len(outlook.times))[phase.stretches]
        }
        sizes = [math.prod(len(spans[leg].held) for leg in legs) for legs in parts]
        self._widest, self.size, self.programs = max(map(len, parts), default=0), sum(sizes), list[_Program]()
        recursion.refuse_if_vast(self.size, 0, 0, self._widest)
        for legs, size, end in zip(parts, sizes, np.cumsum(sizes).tolist(), strict=True):
            shape = [len(spans[leg].held) for leg in legs]
            counts = np.indices(shape).reshape(len(legs), size)
            held = {leg: spans[leg].least + own for leg, own in zip(legs, counts, strict=True)}
            strides = {leg: math.prod(shape[place + 1 :]) for place, leg in enumerate(legs)}
            self.programs.append(_Program(legs, end - size, held, strides))
        is_alone = np.asarray(self._selling.alone.any(axis=(0, 1)))
        self._alone: list[tuple[_Program, int]] = []
        self._markets: list[tuple[_Program, Market]] = []
        for program in self.programs:
            users = {each for leg in program.legs for each in outlook.users[leg]}
            self._alone += [(program, each) for each in sorted(users) if is_alone[each]]
            self._markets += [(program, x) for x in self._selling.markets if not users.isdisjoint(x.products)]
        self._ceilings = np.array([each.ceilings for each in spans.values()]).reshape(-1, len(outlook.times)).T
        self._takings: dict[int, tuple[Reals, list[Reals]]] = {}
        self._moves: dict[bytes, tuple[Places, list[Places]]] = {}
        # For each request for a product that is alone, in each state: the state, and the size and the product as one.
        requests = [(n, program, x) for n in range(len(self._selling.sizes)) for program, x in self._alone]
        lengths = [len(program.held[program.legs[0]]) for _, program, _ in requests]
        recursion.refuse_if_vast(self.size, 0, 200.0 * sum(lengths), self._widest)
        self._states = np.concatenate([np.zeros(0, np.int64), *(program.states for _, program, _ in requests)])
        self._requests = np.repeat(np.array([n * len(is_alone) + x for n, _, x in requests], np.int64), lengths)
        charges = [self._selling.sizes[n] * self._charge(program, x) for n, program, x in requests]
        self._charges = np.repeat(np.array(charges, float), lengths)

    def _charge(self, program: _Program, product: int) -> float:
        return float(sum(self._duals[leg] for leg in self._outlook.legs[product] if leg not in program.held))

    def _after(self, program: _Program, product: int, size: int, stretch: int) -> Places:
        """The state that a sale leads to from each, or the last of all if there is no room."""
        found = program.states
        for leg in (each for each in self._outlook.legs[product] if each in program.held):
            has_room = program.held[leg] + size <= self._spans[leg].ceilings[stretch]
            found = np.where(has_room, np.minimum(found + size * program.strides[leg], self.size), self.size)
        return found

    def _moves_in(self, stretch: int) -> tuple[Places, list[Places]]:
        if (key := self._ceilings[stretch].tobytes()) not in self._moves:
            sizes = self._selling.sizes
            alone = [self._after(program, x, size, stretch) for size in sizes for program, x in self._alone]
            in_markets = [
                np.array([[self._after(program, x, size, stretch) for x in market.products] for size in sizes])
                for program, market in self._markets
            ]
            self._moves[key] = np.concatenate([np.zeros(0, np.int64), *alone]), in_markets
        return self._moves[key]

    def _gain(self, stretch: int, customers: Reals) -> Slope:
        """From the best answers to so many requests, of each size and from each source."""
        outlook, sizes, phase = self._outlook, np.array(self._selling.sizes), self._phases[stretch]
        after, afters = self._moves_in(stretch)
        rates = (customers @ self._selling.alone[phase]).ravel()[self._requests]
        menus = [
            (program, market, size, moves[n], menu)
            for (program, market), moves in zip(self._markets, afters, strict=True)
            for n, size in enumerate(sizes.tolist())
            if (menu := market.menu(phase, customers[n])).sales.any()
        ]

        def takings(time: float) -> tuple[Reals, list[Reals]]:
            survival = outlook.survival(time)
            boarding, found = outlook.show_ups * survival, []
            fares = np.outer(sizes, outlook.net(outlook.phases[phase].listed.prices, survival)).ravel()[self._requests]
            fares -= self._charges * (np.tile(boarding, len(sizes))[self._requests] if outlook.is_fickle else 1)
            for program, market, size, _, menu in menus:
                net = outlook.net(np.nan_to_num(menu.prices, posinf=0), survival, market.products)
                net -= [boarding[each] * self._charge(program, each) for each in market.products]
                found.append(size * (menu.sales * net).sum(axis=1, keepdims=True))
            return fares, found

        fixed = None if outlook.has_cancellations else self._takings.get(phase) or takings(0.0)
        if fixed and not self._markets:
            self._takings[phase] = fixed

        def gain(time: float, values: Reals) -> Reals:
            (fares, revenues), ended = fixed or takings(time), np.append(values, _FORBIDDEN)
            margins = np.maximum(fares + ended[after] - values[self._states], 0)
            found = np.bincount(self._states, rates * margins, self.size).astype(float, copy=False)
            for (program, _, _, moves, menu), revenue in zip(menus, revenues, strict=True):
                own = slice(program.first, program.first + moves.shape[1])
                found[own] += (revenue + np.einsum("op,ps", menu.sales, ended[moves] - values[own])).max(axis=0)
            return found

        return gain

    def _leaving(self, stretch: int) -> Reals:
        """The cancellations in each state. Only a program of one resource has any."""
        times, found = self._outlook.times, np.zeros(self.size)
        for program in self.programs if self._outlook.has_cancellations else ():
            span = self._spans[program.legs[0]]
            if times[stretch] < min(span.departure, times[-1]):
                found[program.states] = span.cancel_rate * span.held * (times[stretch + 1] - times[stretch])
        return found

    def _slope(self, stretch: int, customers: Reals) -> Slope:
        gain, leaving = self._gain(stretch, customers) if customers.any() else None, self._leaving(stretch)
        if gain and not leaving.any():
            return gain
        return lambda time, values: leaving * (np.roll(values, 1) - values) + (gain(time, values) if gain else 0)

    def _step_counts(self, care: Care) -> list[int]:
        outlook, streams = self._outlook, self._selling.customers.sum(axis=1) * ~self._is_by_period
        events = np.zeros(len(outlook.times))
        for program in self.programs if streams.any() else ():
            users = {each for leg in program.legs for each in outlook.users[leg]}
            events = np.maximum(events, streams @ [not users.isdisjoint(x.products) for x in outlook.sources])
        if outlook.has_cancellations:
            events += [self._leaving(stretch).max(initial=0) for stretch in range(len(events))]
        return recursion.step_counts(outlook, events, care)

    def solve(self, lasts: float, care: Care) -> tuple[Reals, Reals, Reals]:
        """The times and the rows of a table, and the values now."""
        times, counts = self._outlook.times, self._step_counts(care)
        options = sum(len(x.states) * max(each.size for each in market.prices) for x, market in self._markets)
        work = (care.order * sum(counts) + len(times)) * (len(self._states) + options * len(self._selling.sizes) / 4)
        recursion.refuse_if_vast(self.size, len(times), work, self._widest)
        stride = math.ceil((sum(counts) or 1) / max(20, min(_MOST_ROWS, _USUAL_CELLS // max(1, self.size))))
        values, rows = np.zeros(self.size), dict[float, Reals]()
        for program in self.programs:
            for leg, held in program.held.items():
                values[program.states] += self._spans[leg].last_values[held - self._spans[leg].least]
        for stretch, start in reversed(list(enumerate(times.tolist()))):
            customers, later = self._selling.customers[stretch], values
            if count := counts[stretch]:
                end, slope = times[stretch + 1], self._slope(stretch, customers * ~self._is_by_period)
                for step, values in enumerate(recursion.backwards(later, start, end, count, slope, care), 1):
                    if step % stride == 0 or step == count:
                        time = start + (end - start) * (count - step) / count
                        rows[time], later = (values + later) / 2, values
            if (by_period := customers * self._is_by_period).any():
                rows[start] = values
                values = values + self._gain(stretch, by_period)(start, values)
        rows.setdefault(0.0, values)
        kept = sorted(time for time in rows if time <= lasts)
        return np.array(kept), np.array([rows[time] for time in kept]), values


def _solved(
    outlook: Outlook, parts: list[list[int]], allowances: Sequence[int], held: Sequence[int], lasts: float, duals: Reals
) -> tuple[Table, list[float]]:
    """With the value of each part."""
    spans = {leg: recursion.span_of(outlook, leg, allowances[leg], held[leg]) for legs in parts for leg in legs}
    solver = _Solver(outlook, parts, spans, duals)
    # Only the first solve on known demand is shared between replications.
    times, rows, values = solver.solve(lasts, recursion.QUICK if any(held) or outlook.is_forecast else recursion.EXACT)
    columns, worth = dict[int, Columns](), list[float]()
    for program in solver.programs:
        columns |= {leg: Columns(program.first, x, *spans[leg][:2]) for leg, x in program.strides.items()}
        state = program.first + sum(x * (held[leg] - spans[leg].least) for leg, x in program.strides.items())
        worth.append(float(values[state]))
    return Table(times, rows, columns, sum(worth)), worth


@lru_cache(maxsize=64)
def _networks(outlook: Outlook) -> list[list[int]]:
    """The seller's resources, grouped where they share products or customers."""
    sold = selling(outlook)
    markets = [*(each.products for each in sold.markets), *([x] for x in np.flatnonzero(outlook.is_own).tolist())]
    used = [sorted({leg for each in products for leg in outlook.legs[each]}) for products in markets]
    return [legs for legs in groups(used, len(outlook.resources)) if legs[0] in outlook.own_resources]


def exactly(outlook: Outlook, allowances: Sequence[int], held: Sequence[int], lasts: float) -> Table:
    parts = _networks(outlook)
    if too_large := selling(outlook).too_large:
        raise ValueError(
            f"the dynamic program is too large: {len(too_large[0])} products share customers, and the most is "
            f"{MOST_PRODUCTS}; decomposition takes such customers at their first choice"
        )
    if outlook.is_fickle and any(len(legs) > 1 for legs in parts):
        raise ValueError(
            "with cancellations or no-shows, the dynamic program is exact only for one resource; "
            "decomposition solves a network one resource at a time"
        )
    return _solved(outlook, parts, allowances, held, lasts, np.zeros(len(outlook.resources)))[0]


def by_decomposition(outlook: Outlook, allowances: Sequence[int], held: Sequence[int], lasts: float) -> Table:
    """Each resource by itself, with the others at the linear program's prices. From the start, `value` is a bound."""
    sold, networks, legs = selling(outlook), _networks(outlook), outlook.own_resources
    duals = np.zeros(len(outlook.resources))
    if len(networks) < len(legs):
        duals = fluid.of_boardings(outlook, held, by_choice=bool(sold.markets)).bid_prices
    table, worth = _solved(outlook, [[leg] for leg in legs], allowances, held, lasts, duals)
    if any(held):
        return table
    # A leg's bound adds what the other legs are worth at their prices, and what is gained over those elsewhere.
    surpluses = _surpluses(outlook, duals)
    bound, rents = 0.0, duals * outlook.capacities[-1]
    for network in networks:
        rest = [(used, surplus) for used, surplus in surpluses if not used.isdisjoint(network)]
        bound += min(
            worth[legs.index(leg)] + rents[network].sum() - rents[leg] + sum(x for used, x in rest if leg not in used)
            for leg in network
        )
    return table._replace(value=float(bound))


def _surpluses(outlook: Outlook, duals: Reals) -> list[tuple[set[int], float]]:
    """For each market, and each product that is alone: its resources, and the most that it gains over their prices."""
    sold, charges = selling(outlook), np.array([duals[legs].sum() for legs in outlook.legs])
    alone, in_markets = np.zeros(len(charges)), np.zeros(len(sold.markets))
    for place, phase in enumerate(outlook.phases):
        survival, units = outlook.survival_in(phase), sold.customers[phase.stretches] * np.array(sold.sizes)[:, None]
        margins = outlook.net(phase.listed.prices, survival) - outlook.show_ups * survival * charges
        alone += units.sum(axis=(0, 1)) @ sold.alone[place] * np.maximum(margins, 0)
        for number, market in enumerate(sold.markets):
            gains = market.shares[place] @ margins[market.products]
            in_markets[number] += (units[:, :, market.sources] @ gains).max(axis=2).sum()
    used = [
        *map(set, outlook.legs),
        *({leg for x in each.products for leg in outlook.legs[x]} for each in sold.markets),
    ]
    return list(zip(used, [*alone.tolist(), *in_markets.tolist()], strict=True))
