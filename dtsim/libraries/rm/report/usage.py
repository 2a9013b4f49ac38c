"""How full the resources are, and the customers who are lost: in all, and on each resource."""

import math
from collections.abc import Iterable

from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.results.run import ScenarioResults
from dtsim.libraries.rm.report.book import Book
from dtsim.report.answers.figures import amount, share, share_with_interval, with_interval
from dtsim.report.answers.page import Block, Choice, Note, Table
from dtsim.support.text import listed

_LOAD, _REFUSED, _DENIED = "load", "refused when booking", "denied at the gate"
_TURNED_AWAY = "turned away when booking"
_AFTER_BOOKING = {_DENIED: "denied", "cancelled": "cancelled", "no-shows": "absent"}
_MOST_ROWS, FEW_ROWS = 2000, 24

Figures = dict[str, Interval]


def _written(measure: str, figure: Interval) -> str:
    return share_with_interval(*figure) if measure == _LOAD else with_interval(*figure)


def _worth_showing(found: Iterable[Figures]) -> list[str]:
    """The measures that are known. Most models have nobody who cancels or stays away."""
    rows = list(found)
    return [
        name
        for name in rows[0]
        if any(row[name][0] > 0 if name in _AFTER_BOOKING else row[name][0] >= 0 for row in rows)
    ]


def _in_all(book: Book, scenario: ScenarioResults) -> Figures:
    groups = book.groups("resource")
    counts = {"customers": "arrived", "booked": "served", _TURNED_AWAY: "turnedAway"} | _AFTER_BOOKING
    found = {_LOAD: book.figure(scenario, groups[0], "load")} if len(groups) == 1 else {}
    return found | {name: book.interval(book.total(scenario, "segment", x)) for name, x in counts.items()}


def in_all(book: Book) -> list[Block]:
    found = {each.name: _in_all(book, each) for each in book.ranked}
    if not (measures := _worth_showing(found.values())):
        return []
    rows = [[name, *(_written(each, figures[each]) for each in measures)] for name, figures in found.items()]
    notes = ["Load is the share of capacity that is used in the end."] * (_LOAD in measures)
    if _TURNED_AWAY in measures:
        notes.append("A customer who is turned away would have bought something, but none of it was on sale.")
        notes.append(
            "Those denied at the gate had a booking and came, but found no room."
            if _DENIED in measures
            else "Nobody with a booking was denied at the gate."
        )
    if not _AFTER_BOOKING.keys().isdisjoint(measures):
        notes.append("What becomes of bookings is counted in units, such as seats or rooms.")
    notes += [f"The counts are totals{book.sold_for()}."] * bool(book.sold_for())
    return [Table([book.noun, *measures], rows), Note(" ".join(notes))]


def _by_resource(book: Book, scenario: ScenarioResults) -> dict[str, Figures]:
    """The products' refusals are added up from their means, so the sum has no interval."""
    refused = {
        book.member(resource): sum(book.figure(scenario, book.member(each), "refused")[0] for each in products)
        for resource, products in book.users(scenario).items()
    }
    return {
        member: {
            _LOAD: book.figure(scenario, member, "load"),
            _REFUSED: (refused.get(member, math.nan), math.nan),
            **{name: book.figure(scenario, member, statistic) for name, statistic in _AFTER_BOOKING.items()},
            "revenue": book.figure(scenario, member, "revenue"),
        }
        for member in book.members(scenario, "resource", "load")
    }


def by_resource(book: Book) -> list[Block]:
    found, best = {each: _by_resource(book, each) for each in book.ranked}, book.ranked[0]
    names = {member: name for each in book.ranked for member, name in book.members(each, "resource", "load").items()}
    measures = _worth_showing(figures for each in found.values() for figures in each.values())
    shown, is_long = list(names)[:_MOST_ROWS], len(names) > FEW_ROWS

    def side_by_side(measure: str) -> list[Block]:
        write = share if measure == _LOAD else amount
        rows = [[names[x], *(write(own[x][measure][0]) if x in own else "" for own in found.values())] for x in shown]
        return [Table(["resource", *(each.name for each in found)], rows, is_sortable=is_long)]

    blocks: list[Block] = []
    if len(found[best]) > 1:
        blocks.append(f"Under {best.name}: " * (len(found) > 1) + _extremes(found[best], names))
    if len(found) == 1:
        rows = [[names[x], *(_written(each, found[best][x][each]) for each in measures)] for x in shown]
        blocks.append(Table(["resource", *measures], rows, is_sortable=is_long))
    elif len(names) == 1:
        rows = [
            [names[shown[0]], each.name, *(_written(x, own[shown[0]][x]) for x in measures)]
            for each, own in found.items()
        ]
        blocks.append(Table(["resource", book.noun, *measures], rows, 2))
    else:
        blocks.append(Choice("Show", [(each, side_by_side(each)) for each in measures]))
    notes = [
        "A customer is refused on each resource of a first choice that is not on sale, and may then buy something else."
    ] * (_REFUSED in measures)
    notes += ["One who is denied counts on one resource only."] * (_DENIED in measures)
    notes.append("A product's price is shared equally between its resources.")
    notes += ["details.csv has the intervals."] * isinstance(blocks[-1], Choice)
    notes += [f"These are the first {len(shown):,} of {len(names):,}."] * (len(shown) < len(names))
    return [*blocks, Note(" ".join(notes))]


def _extremes(found: dict[str, Figures], names: dict[str, str]) -> str:
    def rising(measure: str) -> list[tuple[float, str]]:
        return sorted((each[measure][0], names[member]) for member, each in found.items() if each[measure][0] >= 0)

    loads, parts = rising(_LOAD), []
    parts += [f"{name} is the fullest ({share(load)})" for load, name in loads[-1:]]
    parts += [f"{name} is the emptiest ({share(load)})" for load, name in loads[:-1][:1]]
    parts += [f"{name} denies the most at the gate ({amount(x)})" for x, name in rising(_DENIED)[-1:] if x]
    return f"{listed(parts)}." if parts else "no load was measured."
