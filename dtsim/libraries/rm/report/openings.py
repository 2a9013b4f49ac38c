"""Each resource's limits, bid price or prices, as the first customer finds them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from dtsim.experiment.codec.decoding import Who
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.watching import Census
from dtsim.libraries.rm.comparing import FCFS
from dtsim.libraries.rm.report.book import Book
from dtsim.libraries.rm.report.findings import UNKNOWN, Opening
from dtsim.libraries.rm.report.usage import FEW_ROWS
from dtsim.report.answers.page import Block, Choice, Note, Table
from dtsim.support.text import listed

_MOST_ROWS, _MOST_PRODUCTS = 2000, 8
_PLANNED = ("replannedNesting", "dlp", "dynamic")
_RULES = {
    "theft": "The limits are nested by theft: a class is open while all bookings together are below its limit.",
    "standard": "The limits are nested: each covers the bookings of its own class and of the classes below it.",
    "partitioned": "Each limit covers the bookings of its own class alone.",
}


def _rule(census: dict[str, Census], control: Who) -> str:
    if replanned := census["replannedNesting"].get(control):
        return _RULES[replanned["nesting"]]
    is_theft, is_nested = (control in census[each] for each in ("theftNesting", "standardNesting"))
    return _RULES["theft" if is_theft else "standard" if is_nested else "partitioned"]


def _as_replayed(book: Book, census: dict[str, Census], control: Who) -> Opening:
    """A control that is solved during the run may not have been solved yet, so nothing is told of it."""
    if any(control in census[each] for each in _PLANNED):
        return UNKNOWN
    nest, bid_price = (census[kind].get(control, {}) for kind in ("partitioned", "bidPrice"))
    classes = dict(zip(map(book.name, nest.get("products", ())), nest.get("productClasses", ()), strict=True))
    return Opening(nest.get("limits", []), bid_price.get("bidPrice"), {}, classes)


def _booking_class(product: dict[str, Any], resource: Who | None) -> str:
    classes = product["classes"]
    return str(classes[min(product["resources"].index(resource), len(classes) - 1)]) if classes else ""


def _classes(book: Book, scenario: ScenarioResults, resource: Who | None, opening: Opening) -> list[tuple[str, str]]:
    """The name of each limit's class and, unless those are the booking classes, its products."""
    numbers = range(1, len(opening.limits) + 1)
    if not opening.classes:
        names = (book.census(scenario)["resource"][resource]["classes"] or ["all"]) if resource else []
        return [(str(name), "") for name in (names if len(names) == len(numbers) else numbers)]
    members = [[product for product, own in opening.classes.items() if own == number] for number in numbers]
    users = book.users(scenario)[resource] if resource else {}
    booked_in = {book.name(who): _booking_class(each, resource) for who, each in users.items()}
    booking = [{booked_in.get(product, "") for product in each} for each in members]
    if all(len(each) == 1 and "" not in each for each in booking) and len(set().union(*booking)) == len(numbers):
        return [(each.pop(), "") for each in booking]
    return [(f"virtual {number}", listed(each, most=_MOST_PRODUCTS)) for number, each in enumerate(members, 1)]


def _table(headers: list[str], rows: list[list[str]], names: int) -> Iterator[Block]:
    """A column with nothing in it is left out."""
    if kept := [number for number in range(len(headers)) if any(row[number] for row in rows)]:
        shown = [[row[number] for number in kept] for row in rows[:_MOST_ROWS]]
        words = sum(number < names for number in kept)
        yield Table([headers[number] for number in kept], shown, words, is_sortable=len(rows) > FEW_ROWS)
    if len(rows) > _MOST_ROWS:
        yield Note(f"These are the first {_MOST_ROWS:,} of {len(rows):,} rows.")


def _notes(census: dict[str, Census], control: Who, opening: Opening) -> Iterator[str]:
    if opening.limits:
        yield _rule(census, control)
    planned = next((census[each][control] for each in _PLANNED if control in census[each]), None)
    if planned is not None and opening == UNKNOWN:
        yield "What is solved during the run is not shown."
    elif planned is not None and planned.get("forecasting"):
        yield "These are for the first departure. For each later one, the seller works them out from its sales so far."
    elif planned is not None or census["virtualNesting"].get(control, {}).get("laterTimes"):
        yield "These are for the first customer, and may change as the selling goes on."


def _of_scenario(book: Book, scenario: ScenarioResults) -> list[Block]:
    census, told = book.census(scenario), book.findings.openings.get(scenario.name, {})
    # Two groups may each have a resource of one name.
    counts = Counter(map(book.name, census["resource"]))
    resources = {book.name(who) if counts[book.name(who)] == 1 else who.label: who for who in census["resource"]}
    limits, bid_prices, prices, notes = [], [], [], list[str]()
    for name in dict.fromkeys([*resources, *told]):
        opening, capacity = told.get(name, UNKNOWN), ""
        if who := resources.get(name):
            control, capacity = census["resource"][who]["control"], f"{census['resource'][who]['capacity']:,}"
            opening = told.get(name) or _as_replayed(book, census, control)
            notes += _notes(census, control, opening)
        classes = _classes(book, scenario, who, opening)
        limits += [[name, *each, f"{x:,.0f}", capacity] for each, x in zip(classes, opening.limits, strict=True)]
        bid_prices += [[name, f"{x:z,.2f}", capacity] for x in [opening.bid_price] if x is not None]
        prices += [[name, product, f"{price:,.2f}"] for product, price in opening.prices.items()]
    if bid_prices and not prices:
        notes.insert(0, "A bid price is the worth of a resource's next unit. A sale must cover those of its resources.")
    return [
        *_table(["resource", "class", "products", "limit", "capacity"], limits, 3),
        *_table(["resource", "product", "price"], prices, 2),
        *_table(["resource", "bid price", "capacity"], bid_prices, 1),
        *[Note(" ".join(dict.fromkeys(notes)))] * bool(notes),
    ]


def blocks(book: Book) -> list[Block]:
    found = {each.name: _of_scenario(book, each) for each in book.ranked}
    options = [(name, each) for name, each in found.items() if each]
    bare = [name for name, each in found.items() if not each and not (name == FCFS and book.findings.is_comparison)]
    notes: list[Block] = []
    if book.obstacle:
        notes.append(Note(f"{'Some of these' if options else 'These'} are not shown, because {book.obstacle}."))
    elif bare and options:
        notes.append(Note(f"There are no limits or bid prices under {listed(bare)}."))
    if len(found) > 1 and options:
        return [Choice(book.noun.capitalize(), options), *notes]
    return [*(block for _, each in options for block in each), *notes]
