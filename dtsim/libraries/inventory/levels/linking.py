"""Joins the stocks: by their suppliers, and by the tables of making, moving and backing up.

Those tables give the formulas a rough demand, lead time and cost to start from. Simulation does the rest.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dtsim.libraries.inventory.levels.describing import Tables
from dtsim.libraries.inventory.levels.formulas import laws
from dtsim.libraries.inventory.levels.formulas.stocks import Demand, Levels, Stock, merged
from dtsim.support.diagnostics import failure
from dtsim.support.graphs import components

# Of the time that a facility has left for set-ups, the share that a first proposal may take.
_ROOM_FOR_SET_UPS, _HIGHEST_LOAD = 0.7, 0.99
_MOST_SEARCHED_AS_ONE = 24
_RULES_OF_A_LANE = ("fleet", "every", "leastLoad", "longestWait", "picksAtDeparture", "truckCost", "partLoadCost")


class Job(NamedTuple):
    """A stock that a routing makes, with the mean time for an order and for each good step of it."""

    stock: Stock
    setup: float
    run: float


@dataclass
class Facility:
    row: int
    capacity: float
    jobs: list[Job] = field(default_factory=list)

    def load(self, spans: Mapping[Stock, int] | None) -> float:
        """As a share of its capacity. With no spans, the set-ups are left out."""
        jobs = [each for each in self.jobs if each.stock.is_used]
        setups = sum(each.setup * each.stock.orders(spans) for each in jobs) if spans is not None else 0
        return (setups + sum(each.run * each.stock.through.flow for each in jobs)) / self.capacity


@dataclass(eq=False)
class Piece:
    """Stocks whose levels bear on each other. Those that the other tables touch can only be simulated together."""

    stocks: list[Stock]
    is_entangled: bool
    facilities: list[Facility]
    is_plain: bool  # those tables add nothing that the formulas do not know
    is_whole: bool = True  # or it shares a lane or a facility with others, which its order quantities would disturb

    def overloads(self, levels: Mapping[Stock, Levels]) -> bool:
        spans = {stock: each.span for stock, each in levels.items()}
        return any(each.load(spans) > _HIGHEST_LOAD for each in self.facilities)


class Links:
    """`bearers` has, for each row of a table with costs of its own, a stock that those are counted with.

    The `disturbed` stocks are those that the other tables give more than a lead time and a fixed cost.
    """

    def __init__(self, tables: Tables, stocks: list[Stock]) -> None:
        self._tables, self._stocks = tables, stocks
        self.bearers: dict[str, dict[int, Stock]] = defaultdict(dict)
        self.disturbed: set[Stock] = set()
        machines = zip(tables.given("facilities", "capacity"), tables.column("facilities", "machines"), strict=True)
        self.facilities = [Facility(row, pool or own) for row, (pool, own) in enumerate(machines)]
        self._lanes: dict[Stock, int] = {}
        self._tight: list[list[Stock]] = []
        self._shared = defaultdict[tuple[str, int], list[Stock]](list)
        self._at, self._buying = defaultdict[int, list[Stock]](list), defaultdict[int | None, list[Stock]](list)
        for stock in stocks:
            self._at[tables.places[stock.row]].append(stock)
            self._buying[tables.suppliers[stock.row]].append(stock)
        self._made = self._read_routings()
        for stock in stocks:
            row = tables.row_at.get((tables.suppliers[stock.row], tables.items[stock.row]))
            if row is not None and stock not in self._made:
                stock.supplier = stocks[row]
                stocks[row].supplied.append(stock)
                self._tight.append([stock, stocks[row]])
        self._read_lanes()
        self._read_fallbacks()
        self._read_outages_and_orders()
        for stock in self.disturbed:
            stock.is_plain = False

    def _find(self, place: int | None, item: int | None) -> list[Stock]:
        row = self._tables.row_at.get((place, item))
        return [] if row is None else [self._stocks[row]]

    def _read_routings(self) -> dict[Stock, Job]:
        tables, made, bills = self._tables, dict[Stock, Job](), defaultdict[int, list[tuple[int, float]]](list)
        for product, part, amount in tables.rows("parts", "product", "part", "amount"):
            bills[product].append((part, amount))
        routings = list(enumerate(tables.rows("routings", "place", "item", "facility", "yield")))
        # A place's own routing comes before its source's.
        for row, (place, item, facility, good) in sorted(routings, key=lambda each: tables.is_source(each[1][0])):
            setup, run = (laws.points(tables.law("routings", name, row)).mean for name in ("setupTime", "unitTime"))
            buyers = [each for each in self._buying[place] if tables.items[each.row] == item and each not in made]
            for stock in buyers if tables.is_source(place) else self._find(place, item):
                made[stock] = job = Job(stock, setup, run * stock.step / good)
                stock.lead = laws.points(tables.law("stocks", "leadTime", stock.row))
                stock.is_made_here = not tables.is_source(place)
                if facility is not None:
                    self.facilities[facility].jobs.append(job)
                    self._shared["facility", facility].append(stock)
                    if setup:
                        self._free_span(stock)
                for part, amount in () if tables.is_source(place) else bills[item]:
                    for used in self._find(place, part):
                        used.products.append((stock, amount * stock.step / used.step / good))
                        self._tight.append([stock, used])
        self.disturbed.update(made)
        return made

    @staticmethod
    def _free_span(stock: Stock) -> None:
        """Something else than an order cost speaks against small orders. Today's may still be the place to start."""
        if stock.policy in ("rq", "sS") and stock.costs.holding:
            stock.spans = stock.spans._replace(kept=None, start=stock.spans.kept or 0)

    def _read_lanes(self) -> None:
        tables, failing = self._tables, set(self._tables.column("outages", "lane"))
        lanes = tables.rows("lanes", "from", "to", "fleet", "truckCost", "truckSize", "splits")
        for row, (start, end, fleet, truck_cost, truck_size, splits) in enumerate(lanes):
            carried = [each for each in self._at[end] if tables.suppliers[each.row] == start and not each.is_made_here]
            for stock in carried:
                self.bearers["lanes"].setdefault(row, stock)
                self._lanes[stock], item = row, tables.items[stock.row]
                if tables.given("lanes", "time")[row]:
                    stock.lead = laws.points(tables.law("lanes", "time", row))
                    if tables.is_source(start) and stock not in self._made:
                        stock.lead = stock.lead.plus(laws.points(tables.law("items", "productionTime", item)))
                if truck_cost or fleet is not None:
                    self._free_span(stock)
                    stock.costs = stock.costs._replace(order=stock.costs.order + truck_cost / len(carried))
                load = stock.step * tables.column("items", "unitLoad")[item]
                if not splits and load and math.isfinite(truck_size):
                    stock.spans = stock.spans._replace(most=math.floor(truck_size / load + 1e-9))
            has_rules = any(tables.given("lanes", name)[row] is not None for name in _RULES_OF_A_LANE)
            if has_rules or row in failing or math.isfinite(truck_size) or not all(x.lead.is_constant for x in carried):
                self._shared[("lane", row) if fleet is None else ("fleet", fleet)] += carried
                self.disturbed.update(carried)

    def _cost_on_the_way(self, stock: Stock, row: int) -> float:
        tables, flow = self._tables, stock.through.flow * stock.step
        if (holding := tables.given("lanes", "holdingCost")[row]) is None:
            holding = stock.supplier.costs.holding / stock.supplier.step if stock.supplier else 0
        time = tables.law(
            *(("lanes", "time", row) if tables.given("lanes", "time")[row] else ("stocks", "leadTime", stock.row))
        )
        load = tables.column("items", "unitLoad")[tables.items[stock.row]]
        return float(flow * (holding * laws.points(time).mean + load * tables.column("lanes", "loadCost")[row]))

    def _read_fallbacks(self) -> None:
        tables = self._tables
        for group, source in (("backups", "from"), ("secondSuppliers", "supplier")):
            for row, (place, item, other) in enumerate(tables.rows(group, "place", "item", source)):
                helped = self._at[place] if item is None else self._find(place, item)
                helped = [x for x in helped if tables.is_source(other) or self._find(other, tables.items[x.row])]
                for stock in helped:
                    self.bearers[group].setdefault(row, stock)
                    self._tight.append([helped[0], stock, *self._find(other, tables.items[stock.row])])
                    stock.has_backup |= group == "backups"
                    if group == "backups" and stock.demand and tables.is_source(other):
                        # To its own shelf, a demand that a source meets is a lost sale.
                        order, unit = (tables.column(group, name)[row] for name in ("orderCost", "unitCost"))
                        wait = laws.points(tables.law(group, "leadTime", row)).mean
                        price = order / stock.demand.size + unit * stock.step + wait * stock.costs.backlog
                        stock.loses_sales, stock.costs = True, stock.costs._replace(lost_sale=price)
                self.disturbed.update(helped)

    def _read_outages_and_orders(self) -> None:
        tables = self._tables
        for place, facility, up, down in tables.rows("outages", "place", "facility", "meanUp", "meanDown"):
            self.disturbed.update(self._buying[place] if place is not None else ())
            if facility is not None and up:
                self.facilities[facility].capacity *= up / (up + down)
        orders = defaultdict[object, list[Stock]](list)
        for row, (order, place, item) in enumerate(tables.rows("orderLines", "order", "place", "item")):
            orders[order or row] += self._find(place, item)
        self._tight += orders.values()
        self.ordered = {stock for each in orders.values() for stock in each}
        self.disturbed |= self.ordered

    def settle_demand(self) -> None:
        """Once the customers' demand is known: what products need of their parts, and the time that making takes."""
        done: set[Stock] = set()

        def settle(stock: Stock) -> None:
            if stock not in done:
                done.add(stock)
                for each, _ in stock.below:
                    settle(each)
                needs = [_need(product, ratio) for product, ratio in stock.products if product.is_used]
                stock.others = merged(needs) if needs else None
                stock.supplied = [each for each in stock.supplied if each.is_used]
                stock.products = [(each, ratio) for each, ratio in stock.products if each.is_used]

        for stock in self._stocks:
            settle(stock)
        for stock, row in self._lanes.items():
            self.bearers["lanes"][row].lane_cost += self._cost_on_the_way(stock, row) if stock.is_used else 0
            stock.pays_freight = any(self._tables.column("lanes", name)[row] for name in ("truckCost", "loadCost"))
        for facility in self.facilities:
            self._make_room(facility)
        for stock, job in self._made.items():
            if stock.is_used:
                batch = max(stock.usual_span, stock.through.flow * stock.cycle(1))
                stock.lead = stock.lead.plus(laws.constant(job.setup + job.run * batch))

    def _make_room(self, facility: Facility) -> None:
        """Raises the order quantities that the formulas start from, until the set-ups fit."""
        stocks = [each.stock for each in facility.jobs if each.stock.is_used]
        if (running := facility.load(None)) >= 1 and not any(x.loses_sales for each in stocks for x in each.family()):
            where, name = (self._tables.chain.at("facilities", facility.row, "machines"), self._name(facility))
            message = (
                f"the facility '{name}' cannot keep up, whatever the levels: its load is {running:.0%} before set-ups"
            )
            raise failure(where, message, "give it more machines, or less work")
        spans = {each: each.usual_span for each in stocks}
        free = [each for each in stocks if each.policy in ("rq", "sS") and not each.spans.kept]
        for _ in range(100 * bool(free) * (running < 1)):
            if facility.load(spans) <= running + _ROOM_FOR_SET_UPS * (1 - running):
                break
            shortest = min(each.cycle(spans[each]) for each in free)
            for each in (each for each in free if each.cycle(spans[each]) < 1.2 * shortest):
                spans[each] = each.spans.covering(1.15 * max(spans[each], each.through.flow * shortest))
            fixed = facility.load(spans | dict.fromkeys(free, 10**15))
            running = max(running, min(fixed, 1))
        for each in free:
            each.spans = each.spans._replace(start=spans[each])

    def _name(self, facility: Facility) -> str:
        return self._tables.chain.rows("facilities").names[facility.row]

    def pieces(self) -> list[Piece]:
        """Every stock is in one. A lane or a facility joins its stocks only if they are few enough to search as one."""
        parts, wholes = self._joined(self._tight), self._joined([*self._tight, *self._shared.values()])
        part_of = {stock: number for number, each in enumerate(parts) for stock in each}
        facilities = {job.stock: each for each in self.facilities for job in each.jobs}
        found = []
        for whole in wholes:
            numbers = dict.fromkeys(part_of[each] for each in whole)
            if len(whole) <= _MOST_SEARCHED_AS_ONE or len(numbers) == 1:
                used = {facilities[each].row: facilities[each] for each in whole if each in facilities}
                is_plain = self.disturbed.isdisjoint(whole)
                is_entangled = not (is_plain and self._lanes.keys().isdisjoint(whole))
                found.append(Piece(whole, is_entangled, list(used.values()), is_plain))
            else:
                found += [Piece(parts[number], True, [], False, is_whole=False) for number in numbers]
        return found

    def _joined(self, links: Iterable[list[Stock]]) -> list[list[Stock]]:
        neighbours: dict[Stock, list[Stock]] = {each: [] for each in self._stocks}
        for link in links:
            for each in link[1:]:
                neighbours[each].append(link[0])
                neighbours[link[0]].append(each)
        numbers, found = components(neighbours), defaultdict[Stock, list[Stock]](list)
        for stock in self._stocks:
            found[numbers[stock]].append(stock)
        return list(found.values())


def _need(product: Stock, ratio: float) -> Demand:
    """The product's orders, as a demand for one of its parts."""
    rate = product.orders({})
    size = ratio * product.through.flow / rate
    sizes = np.zeros(math.floor(size) + 2)
    sizes[-2:] = 1 - size % 1, size % 1
    return Demand(rate, np.trim_zeros(sizes, "b"), is_regular=product.usual_span > 3 * product.through.size)
