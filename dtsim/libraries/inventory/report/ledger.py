"""Each stock of a run: its figures from details.csv, and where it stands from a replay of the first instant."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.codec.decoding import Who
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.watching import Census, Watcher, watch_of
from dtsim.libraries.inventory.chain import LIBRARY
from dtsim.libraries.inventory.report.groups import groups_of
from dtsim.libraries.inventory.report.totals import STOCK_COSTS
from dtsim.lower.legend import Watch
from dtsim.report.details import Details
from dtsim.report.study import Study
from dtsim.support.diagnostics import ModelError

# A run from an earlier version has its own copy of the library, which lacks some of these.
_AT_FIRST = {
    "stock": ("place", "item", "supplier", "echelon", "sizeOfAStep"),
    "demand": ("stock", "rate", "gaps"),
    "recordedDemand": ("stock",),
    "orderLine": ("place", "item"),
    "backup": ("place", "from"),
    "secondSupplier": ("place", "supplier"),
}
_OVER_TIME = {"stock": ("onHand", "unitsSetAside", "backlog")}


@dataclass
class Stock:
    """Its figures are means over the replications. One that the replay did not see has only its name, as its `item`."""

    item: str
    fill: Interval
    demanded: float
    on_hand: float
    backlog: float
    cost: float
    who: Who | None = None
    place: str = ""
    supplier: str = ""
    echelon: int = 0
    has_customers: bool = False
    step: float = 1.0

    @property
    def short(self) -> float:
        """The units that did not ship at once."""
        return self.demanded * max(0.0, 1 - self.fill[0]) if self.demanded else 0.0

    @property
    def name(self) -> str:
        return f"{self.item} at {self.place}" if self.place else self.item


class Ledger:
    """If there is no `watcher`, `obstacle` says why."""

    def __init__(self, study: Study) -> None:
        self.study, self.obstacle = study, ""
        self.details, self.stocks, self._census = cache(Details), cache(self._stocks), cache(self._take_census)
        self.watcher: Watcher | None = None
        try:
            self.watcher = Watcher(study.stored, list(self._watches()))
        except ModelError as error:
            self.obstacle = error.diagnostics[0].message
        self._census(study.run.scenarios[0])

    def _watches(self) -> Iterator[Watch]:
        for name, at_first in _AT_FIRST.items():
            if groups_of(self.study, name) and (kind := self.study.kind_called(LIBRARY, name)):
                yield watch_of(kind, at_first, _OVER_TIME.get(name, ()))

    def _take_census(self, scenario: ScenarioResults) -> dict[str, Census]:
        try:
            return {kind.name: each for kind, each in self.watcher.census(scenario).items()} if self.watcher else {}
        except ModelError as error:
            self.obstacle = error.diagnostics[0].message
            return {}

    def _name(self, who: Who) -> str:
        return self.watcher.name(who) if self.watcher and who.identity >= 0 else ""

    def other_links(self, scenario: ScenarioResults) -> set[tuple[str, str]]:
        """From backups and second suppliers, to the places that they serve."""
        census = self._census(scenario)
        return {
            (self._name(each[origin]), self._name(each["place"]))
            for kind, origin in (("backup", "from"), ("secondSupplier", "supplier"))
            for each in census.get(kind, {}).values()
        }

    def _stocks(self, scenario: ScenarioResults) -> list[Stock]:
        """Those that have customers come first, and of those the ones that failed the most units."""
        details, census, found = self.details(scenario), self._census(scenario), dict[str, Stock]()
        for label, name in details.members(groups_of(self.study, "stock"), "unitFill"):
            demanded, on_hand, backlog = (details[f"{label}.{x}"][0] for x in ("demanded", "onHand", "backlog"))
            cost = sum(details[f"{label}.{each}"][0] for each in STOCK_COSTS.values())
            found[label] = Stock(name, details[f"{label}.unitFill"], demanded, on_hand, backlog, cost)
        served = {each["stock"] for each in census.get("recordedDemand", {}).values()}
        served |= {x["stock"] for x in census.get("demand", {}).values() if x["rate"] or x["gaps"].identity >= 0}
        ordered = {(each["place"], each["item"]) for each in census.get("orderLine", {}).values()}
        for who, seen in census.get("stock", {}).items():
            if self.watcher and (stock := found.get(self.watcher.result(who))):
                stock.place, stock.item, stock.supplier = (self._name(seen[x]) for x in ("place", "item", "supplier"))
                stock.who, stock.echelon, stock.step = who, seen["echelon"], seen.get("sizeOfAStep", 1.0)
                # Whatever asks the lowest echelon for anything is from outside.
                is_served = stock.echelon == 1 or who in served or (seen["place"], seen["item"]) in ordered
                stock.has_customers = is_served and stock.demanded > 0
        return sorted(found.values(), key=lambda each: (not each.has_customers, -each.short, -each.cost))
