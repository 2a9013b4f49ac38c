"""Describes a chain's stocks for the formulas, from its tables of items, places, stocks and demand."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from dtsim.libraries.inventory.chain import Chain
from dtsim.libraries.inventory.levels.cells import NAMES, Form
from dtsim.libraries.inventory.levels.formulas import laws
from dtsim.libraries.inventory.levels.formulas.laws import Law
from dtsim.libraries.inventory.levels.formulas.stocks import Costs, Demand, Policy, Spans, Stock, merged

DEMAND_GROUPS = ("customers", "otherCustomers")
_STEPS_A_DEMAND, _FINEST_GRID, _MOST_STEPS_A_DEMAND = 30, 4096, 10**6
_KNOWN_POLICIES: dict[str, Policy] = {"rq": "rq", "sS": "sS", "baseStock": "baseStock", "forecasting": "safety"}


class Customers(NamedTuple):
    """A stream of them. It `is_plain` if its rate and its amounts say all, and `is_unknown` if they may say nothing."""

    rate: float
    amounts: Law
    is_regular: bool = False
    waits: bool = True
    takes_part: bool = True
    is_plain: bool = False
    is_unknown: bool = False
    returned: float = 0.0


class Tables:
    """The chain's columns, each read once."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.column, self.given = chain, cache(chain.column), cache(chain.given)
        self.lineages = cache(chain.lineages)
        self.places, self.items = self.column("stocks", "place"), self.column("stocks", "item")
        self.row_at = {key: row for row, key in enumerate(zip(self.places, self.items, strict=True))}
        usual = self.column("places", "supplier")
        pairs = zip(self.column("stocks", "supplier"), self.places, strict=True)
        self.suppliers: list[int | None] = [usual[place] if own is None else own for own, place in pairs]

    def rows(self, group: str, *names: str) -> Iterable[tuple[Any, ...]]:
        return zip(*(self.column(group, name) for name in names), strict=True)

    def law(self, group: str, name: str, row: int) -> Law:
        shape, values, weights = (self.column(group, name + end)[row] for end in ("Shape", "", "Weights"))
        return Law(shape or "", tuple(values or [0.0]), tuple(weights or ()))

    def stocks_of(self, group: str) -> list[int]:
        """The stock that each row names by its place and its item."""
        named = zip(self.rows(group, "place", "item"), self.column(group, "stock"), strict=True)
        return [self.row_at[key] if stock is None else stock for key, stock in named]

    def is_source(self, place: int | None) -> bool:
        return place is not None and "source" in self.lineages("places")[place]


def forms_of(chain: Chain) -> list[tuple[Policy | None, Form]]:
    """Each stock's policy, if it has levels that are known here, and how they are written."""
    given = {name: chain.given("policies", name) for name in ("r", "q", "s", "S", "safety")}
    more = [chain.column("policies", name) for name in ("strictlyBelow", "cover", "safetyFactor")]
    places, found = chain.column("items", "decimals"), list[tuple[Policy | None, Form]]()
    rows = zip(
        chain.lineages("policies"),
        chain.column("stocks", "item"),
        chain.column("stocks", "packSize"),
        *more,
        strict=True,
    )
    for row, (lineage, item, pack, is_strict, cover, deviations) in enumerate(rows):
        policy = next((_KNOWN_POLICIES[each] for each in lineage if each in _KNOWN_POLICIES), None)
        if "bulk" in lineage:
            policy = "rq" if given["q"][row] is not None else "baseStock" if given["s"][row] is None else "sS"
        today = {name: given[name][row] for name in (NAMES[policy] if policy else ()) if given[name][row] is not None}
        decimals = (item is not None and places[item]) or 0
        written = decimals if "bulk" in lineage or policy == "safety" else 0
        form = Form(today, written, 10.0**-decimals, pack or 0.0, bool(is_strict), cover or 0.0, deviations or 0.0)
        found.append((policy, form))
    return found


def customers_of(tables: Tables) -> dict[int, list[Customers]]:
    """For each stock that has any, or may have."""
    found = defaultdict[int, list[Customers]](list)
    for group in DEMAND_GROUPS:
        terms = tables.rows(group, "rate", "gap", "waits", "takesPart", "leastShare", "returnShare", "season")
        for row, (stock, each) in enumerate(zip(tables.stocks_of(group), terms, strict=True)):
            rate, gap, waits, takes_part, least_share, returned, season = each
            lineage, is_regular = tables.lineages(group)[row], False
            is_plain = lineage[0] == "demand" and not least_share and not returned
            if gap and lineage[0]:
                gaps = laws.points(law := tables.law(group, "gap", row))
                rate, is_regular = 1 / gaps.mean, gaps.variance < gaps.mean**2 / 3
                if law.shape == "exponential":
                    rate = 1 / law.values[0]
                is_plain = is_plain and (gaps.is_constant or law.shape == "exponential")
            if not lineage[0] or (rate := rate * float(np.mean(season or 1))):
                terms_kept = (
                    is_regular,
                    waits is not False,
                    takes_part is not False,
                    is_plain,
                    not lineage[0],
                    returned or 0.0,
                )
                found[stock].append(Customers(rate or 0.0, tables.law(group, "amount", row), *terms_kept))
    rates: dict[str, float] = {}
    for order, place, item, amount, rate, waits in tables.rows(
        "orderLines", "order", "place", "item", "amount", "rate", "waits"
    ):
        if (rate := rates.setdefault(order, rate) if order else rate) and (place, item) in tables.row_at:
            found[tables.row_at[place, item]].append(Customers(rate, Law("", (amount,)), waits=waits))
    return found


@lru_cache(maxsize=4096)
def _mean(law: Law) -> float:
    return laws.points(law).mean


def _steps(
    tables: Tables, forms: list[tuple[Policy | None, Form]], customers: dict[int, list[Customers]]
) -> list[float]:
    """What each stock is counted in: its item's smallest amount, unless every demand is hundreds of those."""
    steps, longest = [form.smallest for _, form in forms], defaultdict[int, float](float)
    smallest_size, largest_size = defaultdict[int, float](lambda: math.inf), defaultdict[int, float](float)
    for row, streams in customers.items():
        item, lead = tables.items[row], _mean(tables.law("stocks", "leadTime", row))
        for each in (each for each in streams if _mean(each.amounts)):
            size, most = _mean(each.amounts) / steps[row], laws.highest(each.amounts) / steps[row]
            smallest_size[item], largest_size[item] = min(smallest_size[item], size), max(largest_size[item], most)
            longest[item] = max(longest[item], most + size * each.rate * lead)
    for row, item in enumerate(tables.items):
        if longest[item] > _FINEST_GRID:
            grain = min(smallest_size[item] / _STEPS_A_DEMAND, 10 * longest[item] / _FINEST_GRID)
            steps[row] *= 10 ** math.floor(math.log10(max(1, grain, 10 * largest_size[item] / _MOST_STEPS_A_DEMAND)))
    return steps


def _demand(streams: list[Customers], step: float) -> Demand | None:
    demands = (Demand(each.rate, laws.rounded(each.amounts, step), each.is_regular) for each in streams)
    return merged(found) if (found := [each for each in demands if each.flow]) else None


def _spans(policy: Policy | None, form: Form, least: float, step: float, is_free: bool) -> Spans:
    pack = max(1, round(form.pack / step))
    if policy in ("rq", "sS"):
        spans = Spans(max(1, math.ceil(least / step - 1e-9)), math.lcm(pack, _notch(form, step)))
        today = form.span(policy)
        return spans if is_free else spans._replace(kept=spans.covering((today or step) / step))
    return Spans(kept=Spans(max(1, round(least / step)), pack).nearest(0))


def _notch(form: Form, step: float) -> int:
    return max(1, round(10**-form.decimals / step))


def describe(
    tables: Tables, forms: list[tuple[Policy | None, Form]], customers: dict[int, list[Customers]]
) -> list[Stock]:
    stocks, steps, column = [], _steps(tables, forms, customers), tables.column
    terms = ("leastOrder", "backlogs", "shipsPart", "waitsForSupplier", "takesPartFromSupplier", "ordersCross")
    costs = tables.rows("stocks", "holdingCost", "backlogCost", "orderCost", "unitCost", "lostSaleCost")
    for row, ((policy, form), own, prices) in enumerate(zip(forms, tables.rows("stocks", *terms), costs, strict=True)):
        least, backlogs, ships_part, waits, takes_part, crosses = own
        step, streams, item, initial = (
            steps[row],
            customers.get(row, []),
            tables.items[row],
            tables.given("stocks", "initial")[row],
        )
        holding, backlog, order, unit, lost_sale = (each or 0.0 for each in prices)
        lead = laws.points(tables.law("stocks", "leadTime", row))
        if tables.is_source(tables.suppliers[row]):
            lead = lead.plus(laws.points(tables.law("items", "productionTime", item)))
        kinds = [tables.lineages(group)[row][0] for group in ("stocks", "policies", "backlogOrders")]
        kinds += [tables.lineages("items")[item][0], tables.lineages("places")[tables.suppliers[row] or 0][0]]
        is_free = tables.given("stocks", "orderCost")[row] is not None and holding > 0
        spans = _spans(policy, form, least or 0.0, step, is_free)
        stock = Stock(
            row,
            policy,
            lead,
            Costs(holding * step, backlog * step, order, unit * step, lost_sale * step),
            _demand(streams, step),
            spans=spans,
            notch=_notch(form, step),
            review=column("policies", "review")[row] or 0.0,
            first_review=column("policies", "firstReview")[row] or 0.0,
            orders_cross=crosses is not False,
            loses_sales=bool(streams) and (backlogs is False or not any(each.waits for each in streams)),
            ships_whole=ships_part is False or not all(each.takes_part for each in streams),
            initial=None if initial is None or initial < 0 else round(initial / step),
            step=step,
            is_echelon="echelonStock" in tables.lineages("policies")[row],
            returns=sum(each.rate * each.returned * _mean(each.amounts) for each in streams if each.returned) / step,
        )
        is_rounded = policy != "rq" and bool(least or form.pack) and spans != Spans(kept=1)
        is_mixed = len({each.waits for each in streams}) > 1 or (
            len(streams) > 1 and any(x.is_regular for x in streams)
        )
        stock.is_plain = (
            all(kinds)
            and all(each.is_plain for each in streams)
            and not (is_rounded or is_mixed or policy == "safety")
            and bool(waits and takes_part and (backlogs or streams))
        )
        stocks.append(stock)
    return stocks
