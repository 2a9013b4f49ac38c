"""What the sections draw on: each scenario's revenue, its members' figures, and its network as a replay sees it."""

import math
from functools import cache

import numpy as np

from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.analysis.intervals import Reals, estimate
from dtsim.experiment.codec.decoding import Who
from dtsim.experiment.results.run import ScenarioResults
from dtsim.experiment.watching import Census, Watcher, watch_of
from dtsim.libraries.rm.report import findings
from dtsim.report.details import Details
from dtsim.report.study import Study
from dtsim.support.diagnostics import ModelError

LIBRARY = "rm"
_MOST_SCENARIOS = 14
_AT_FIRST = {
    "resource": ("capacity", "expiry", "classes", "control"),
    "product": ("resources", "classes"),
    "series": ("length", "departures"),
    "partitioned": ("limits", "products", "productClasses"),
    "standardNesting": (),
    "theftNesting": (),
    "virtualNesting": ("laterTimes",),
    "replannedNesting": ("nesting", "forecasting"),
    "bidPrice": ("bidPrice",),
    "dlp": ("forecasting",),
    "dynamic": ("forecasting",),
}
_OVER_TIME = {"resource": ("sold", "capacity")}


class Book:
    """`scenarios` are those that are shown, and `ranked` has them with the greatest revenue first.

    If there is no `watcher`, or a replay has failed, `obstacle` says why.
    """

    def __init__(self, study: Study) -> None:
        self.study, self.findings, self.obstacle = study, findings.read(study), ""
        self.noun = "method" if self.findings.is_comparison else "scenario"
        self.details, self.census, self.users = cache(Details), cache(self._take_census), cache(self._users)
        means = {each: self.interval(self.revenues(each))[0] for each in study.run.scenarios}
        self.measured = [each for each, mean in means.items() if math.isfinite(mean)]
        ranked = sorted(self.measured, key=lambda each: -means[each])
        kept = list(dict.fromkeys([*self.measured[:1], *ranked]))[:_MOST_SCENARIOS]
        self.scenarios, self.ranked = ([each for each in order if each in kept] for order in (self.measured, ranked))
        self.watcher: Watcher | None = None
        kinds = filter(None, (study.kind_called(LIBRARY, name) for name in _AT_FIRST))
        try:
            watches = [watch_of(each, _AT_FIRST[each.name], _OVER_TIME.get(each.name, ())) for each in kinds]
            self.watcher = Watcher(study.stored, watches)
        except ModelError as error:
            self.obstacle = error.diagnostics[0].message

    def groups(self, kind: str) -> list[str]:
        return self.study.groups_of(LIBRARY, kind)

    def total(self, scenario: ScenarioResults, kind: str, statistic: str) -> Reals:
        """Over that kind's groups, for each replication. It is NaN if the run's kinds had no such statistic."""
        columns = [scenario.column(f"{group}.{statistic}") for group in self.groups(kind)]
        return sum(columns[1:], columns[0]) if columns else np.full(len(scenario.replications), math.nan)

    def revenues(self, scenario: ScenarioResults) -> Reals:
        """A model's own kinds may book too, so the segments' revenue need not be all of it."""
        return self.total(scenario, "resource", "revenue")

    def interval(self, column: Reals) -> Interval:
        found = estimate(column, self.study.run.confidence)
        return found.mean, found.half_width

    def members(self, scenario: ScenarioResults, kind: str, statistic: str) -> dict[str, str]:
        """The name of each, by what its statistics start with. Those with no names are one member: their group."""
        found: dict[str, str] = {}
        for group in self.groups(kind):
            found |= dict(self.details(scenario).members([group], statistic)) or {group: group}
        return found

    def figure(self, scenario: ScenarioResults, member: str, statistic: str) -> Interval:
        own = scenario.estimates.get(name := f"{member}.{statistic}")
        return (own.mean, own.half_width) if own else self.details(scenario)[name]

    def _take_census(self, scenario: ScenarioResults) -> dict[str, Census]:
        """By kind. Each has its own instances, and those of the kinds that extend it."""
        found: dict[str, Census] = {name: {} for name in _AT_FIRST}
        try:
            found |= {kind.name: each for kind, each in self.watcher.census(scenario).items()} if self.watcher else {}
        except ModelError as error:
            self.obstacle = error.diagnostics[0].message
        return found

    def _users(self, scenario: ScenarioResults) -> dict[Who, Census]:
        """The products of each resource."""
        census = self.census(scenario)
        found: dict[Who, Census] = {who: {} for who in census["resource"]}
        for product, seen in census["product"].items():
            for resource in seen["resources"]:
                found.setdefault(resource, {})[product] = seen
        return found

    def name(self, who: Who) -> str:
        return self.watcher.name(who) if self.watcher else who.label

    def member(self, who: Who) -> str:
        """What its statistics start with, if it has any of its own."""
        return self.watcher.result(who) if self.watcher and who.name else who.label

    def sold_for(self) -> str:
        """What a total is of."""
        series = self.census(self.scenarios[0])["series"].values()
        return next((f" over {each['departures']:,} departures" for each in series if each["departures"] > 1), "")
