"""The places and who supplies whom: a drawing that folds as the chain grows, and a table of them all."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean

from dtsim.drawing import canvas, palette
from dtsim.drawing.canvas import Font, Picture
from dtsim.experiment.results.run import ScenarioResults
from dtsim.libraries.inventory.report.ledger import Ledger, Stock
from dtsim.libraries.inventory.report.tables import for_scenarios
from dtsim.report.answers.figures import amount, share
from dtsim.report.answers.page import Block, Note, Table
from dtsim.report.traffic import as_drawn
from dtsim.support.graphs import prerequisites_first
from dtsim.support.text import counted, listed, printable

_MOST_COLUMNS, _MOST_BOXES, _MOST_PLACES, _LONGEST_NAME = 6, 12, 5000, 50
_ROOM, _ACROSS, _DOWN = 170, 64, 12
_TITLE, _DETAIL = Font(13, bold=True), Font(12, palette.QUIET)
_POOR, _FAIR = 0.8, 0.95
_RED, _AMBER = ("#fdf0ee", palette.UNUSED), palette.BOXES["question"]

Link = tuple[str, str]


def _fill(stocks: Iterable[Stock]) -> float:
    asked = [each for each in stocks if each.demanded > 0]
    return 1 - sum(each.short for each in asked) / sum(each.demanded for each in asked) if asked else math.nan


@dataclass(eq=False)
class _Box:
    """One with no places keeps a way clear for the links that pass its column."""

    places: list[str]
    picture: Picture = field(default_factory=lambda: Picture(0, 4))
    above: dict["_Box", bool] = field(default_factory=dict)  # with whether it is a usual supplier
    x: float = 0
    y: float = 0


class _Map:
    def __init__(self, stocks: list[Stock], others: set[Link]) -> None:
        self.usual = {(each.supplier, each.place) for each in stocks if each.supplier not in ("", each.place)}
        self.others = others - self.usual
        self.stocks: dict[str, list[Stock]] = {place: [] for link in sorted(self.usual | others) for place in link}
        for stock in stocks:
            self.stocks.setdefault(stock.place, []).append(stock)
        self.fills = {place: _fill(own) for place, own in self.stocks.items()}
        self.suppliers: dict[str, list[str]] = {place: [] for place in sorted(self.stocks)}
        for supplier, place in sorted(self.usual):
            self.suppliers[place].append(supplier)

    def worst_first(self, places: Iterable[str]) -> list[str]:
        return sorted(places, key=lambda place: 2 if math.isnan(self.fills[place]) else self.fills[place])

    def _columns(self) -> list[list[str]]:
        """A place stands to the right of its suppliers, and the middle of a very long chain shares one column."""
        depths: dict[str, int] = {}
        for place in prerequisites_first(self.suppliers)[0]:
            depths[place] = 1 + max((depths.get(each, -1) for each in self.suppliers[place]), default=-1)
        excess, columns = max(0, max(depths.values()) + 1 - _MOST_COLUMNS), defaultdict[int, list[str]](list)
        for place, depth in depths.items():
            columns[max(min(depth, _MOST_COLUMNS // 2), depth - excess)].append(place)
        return [columns[number] for number in sorted(columns)]

    def _folded(self, column: list[str], homes: dict[str, _Box]) -> list[_Box]:
        """In a crowded column, places with the same suppliers share a box. If need be, so do the best of those."""
        if len(column) <= _MOST_BOXES:
            return [_Box([place]) for place in column]
        alike = defaultdict[frozenset[_Box | None], list[str]](list)
        for place in self.worst_first(column):
            alike[frozenset(map(homes.get, self.suppliers[place]))].append(place)
        sets = list(alike.values())
        if len(sets) > _MOST_BOXES:
            sets[_MOST_BOXES - 1 :] = [self.worst_first(place for each in sets[_MOST_BOXES - 1 :] for place in each)]
        return list(map(_Box, sets))

    def _label(self, places: list[str]) -> Picture:
        stocks = [stock for place in places for stock in self.stocks[place]]
        fill, first = _fill(stocks), printable(places[0])
        first = first if len(first) <= _LONGEST_NAME else f"{first[:_LONGEST_NAME]}..."
        details = [counted(len(stocks), "stock") + f", fill {share(fill)}" * (fill >= 0) if stocks else "source"]
        if len(places) > 1 and self.fills[places[0]] < 1:
            details.append(f"worst: {first}, {share(self.fills[places[0]])}")
        lines = [*canvas.wrapped(first if len(places) == 1 else counted(len(places), "place"), _TITLE, _ROOM)]
        lines += [line for each in details for line in canvas.wrapped(each, _DETAIL, _ROOM)]
        plain = palette.BOXES["actions" if stocks else "start"]
        return canvas.box(lines, _RED if fill < _POOR else _AMBER if fill < _FAIR else plain)

    def _boxes(self) -> list[list[_Box]]:
        homes, columns = dict[str, _Box](), list[list[_Box]]()
        for places in self._columns():
            columns.append(self._folded(places, homes))
            for box in columns[-1]:
                box.picture = self._label(box.places)
                homes |= dict.fromkeys(box.places, box)
        numbers, ways = (
            {box: n for n, column in enumerate(columns) for box in column},
            dict[tuple[_Box, int, bool], _Box](),
        )
        for link in (*sorted(self.others), *sorted(self.usual)):
            (start, end), is_usual = (homes[place] for place in link), link in self.usual
            last = start
            for number in range(numbers[start] + 1, numbers[end]):
                if (start, number, is_usual) not in ways:
                    columns[number].append(ways.setdefault((start, number, is_usual), _Box([], above={last: is_usual})))
                last = ways[start, number, is_usual]
            if start is not end:
                end.above[last] = is_usual
        return columns

    def picture(self) -> Picture:
        columns, whole, x = self._boxes(), Picture(), 0.0
        height = max(sum(box.picture.height + _DOWN for box in column) for column in columns)
        for column in columns:
            column.sort(key=lambda box: fmean([each.y for each in box.above if each.picture.width or each.y] or [0]))
            width = max(box.picture.width for box in column)
            gap = (height - sum(box.picture.height for box in column)) / len(column)
            y = gap / 2
            for box in column:
                box.x, box.y = x, y + box.picture.height / 2
                box.picture.width = box.picture.width if box.places else width
                whole.place(box.picture, x, y)
                y += box.picture.height + gap
            x += width + _ACROSS
        for box in (box for column in columns for box in column):
            for start, is_usual in box.above.items():
                _join(whole, start, box, is_usual)
        return whole


def _join(whole: Picture, start: _Box, end: _Box, is_usual: bool) -> None:
    """Within a column, or against the flow, a link comes in from the right."""
    x1, is_onward = start.x + start.picture.width, end.x > start.x
    x2, heading = (end.x, 1) if is_onward else (end.x + end.picture.width, -1)
    if end.x < start.x:
        x1 = start.x
    bend = x2 - heading * _ACROSS / 2 if end.x != start.x else max(x1, x2) + _ACROSS / 2
    course = f"M{x1:.1f} {start.y:.1f}C{bend:.1f} {start.y:.1f} {bend:.1f} {end.y:.1f} {x2:.1f} {end.y:.1f}"
    whole.path(course + f"h{end.picture.width:.1f}" * (not end.places), 1.6, not is_usual)
    if end.places:
        colour = palette.TRAFFIC if is_usual else palette.UNUSED
        whole.behind.append(f'<path d="M{x2:.1f} {end.y:.1f}l{-8 * heading} -4v8z" fill="{colour}"/>')
    whole.width = max(whole.width, bend)


def blocks(ledger: Ledger) -> list[Block]:
    found = for_scenarios(ledger, lambda scenario: _network(ledger, scenario))
    return found or [Note(f"The network is not drawn, because {ledger.obstacle or 'no stock is there at the start'}.")]


def _network(ledger: Ledger, scenario: ScenarioResults) -> list[Block]:
    if not (stocks := [each for each in ledger.stocks(scenario) if each.who]):
        return []
    chain = _Map(stocks, ledger.other_links(scenario))
    note = f"Goods go from left to right. A place's fill is amber under {_FAIR:.0%}, and red under {_POOR:.0%}."
    note += " Dashed lines are from backups and second suppliers." * bool(chain.others)
    found: list[Block] = [as_drawn("The places, and who supplies whom", chain.picture()), Note(note)]
    if len(chain.stocks) > _MOST_COLUMNS:
        rows = []
        for place in chain.worst_first(place for place, own in chain.stocks.items() if own)[:_MOST_PLACES]:
            own, suppliers = (
                chain.stocks[place],
                listed(chain.suppliers[place], most=3) if chain.suppliers[place] else "",
            )
            figures = (sum(getattr(each, name) for each in own) for name in ("short", "on_hand", "cost"))
            rows.append([place, suppliers, f"{len(own):,}", share(chain.fills[place]), *map(amount, figures)])
        headers = ["place", "supplied by", "stocks", "fill rate", "units short", "on hand", "cost"]
        found.append(Table(headers, rows, 2, is_sortable=True))
    return found
