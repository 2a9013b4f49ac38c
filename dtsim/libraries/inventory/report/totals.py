"""The customers' fill rate and the cost of the whole chain, worked out for each replication."""

import math
from collections.abc import Iterable

import numpy as np

from dtsim.experiment.analysis.comparison import Interval
from dtsim.experiment.analysis.intervals import Reals, estimate
from dtsim.experiment.results.run import ScenarioResults
from dtsim.libraries.inventory.report.groups import groups_of
from dtsim.report.answers.figures import amount, share, share_with_interval, with_interval
from dtsim.report.answers.page import Block, Note, Table
from dtsim.report.study import Study
from dtsim.support.text import listed

STOCK_COSTS = {
    "holding": "holdingCost",
    "backlog": "backlogCost",
    "orders and purchases": "orderingCost",
    "lost sales": "lostSaleCost",
}
_COSTS = {
    **{part: ("stock", statistic) for part, statistic in STOCK_COSTS.items()},
    "freight": ("lane", "freight"),
    "holding in transit": ("lane", "holdingCost"),
    "waiting at docks": ("lane", "dockCost"),
    "backups": ("backup", "cost"),
    "second suppliers": ("secondSupplier", "cost"),
}
_MOST_IN_WORDS, _MOST_SCENARIOS = 3, 30


class Totals:
    """Of one scenario. `fills`, `costs` and each of the `parts` of the cost have a value for each replication."""

    def __init__(self, study: Study, scenario: ScenarioResults) -> None:
        self._study, self.scenario = study, scenario
        self.parts = {
            part: self._added(scenario.column(f"{group}.{statistic}") for group in groups)
            for part, (kind, statistic) in _COSTS.items()
            if (groups := groups_of(study, kind))
        }
        self.costs = self._added(self.parts.values())
        customers = groups_of(study, "customer", "customerOrder")
        demands = [scenario.column(f"{group}.demanded") for group in customers]
        fills = [np.nan_to_num(scenario.column(f"{group}.unitFill")) for group in customers]
        with np.errstate(all="ignore"):
            self.fills = self._added(map(np.multiply, demands, fills)) / self._added(demands)
        self.fill, self.cost = self.interval(self.fills), self.interval(self.costs)

    def _added(self, columns: Iterable[Reals]) -> Reals:
        return sum(columns, np.zeros(len(self.scenario.replications)))

    def interval(self, column: Reals) -> Interval:
        """One long run has intervals only for what it measured, so the column must be one of those."""
        scenario, found = self.scenario, estimate(column, self._study.run.confidence)
        if scenario.steady:
            same = np.flatnonzero(np.isclose(scenario.values, column[:, None], rtol=1e-12, atol=0).all(axis=0))
            found = scenario.estimates[scenario.statistics[same[0]]] if len(same) else found
        return found.mean, found.half_width

    def gains_on(self, baseline: "Totals") -> tuple[str, str]:
        """Of the fill rate, in points, and of the cost."""
        shared, level = min(len(self.costs), len(baseline.costs)), self._study.run.confidence
        with np.errstate(all="ignore"):
            fill = estimate(100 * (self.fills[:shared] - baseline.fills[:shared]), level)
            cost = estimate(self.costs[:shared] - baseline.costs[:shared], level)
        return with_interval(fill.mean, fill.half_width, "+"), with_interval(cost.mean, cost.half_width, "+")


def period(study: Study) -> str:
    calendar = study.stored.plan.calendar
    return f"per {calendar.unit.removesuffix('s')}" if calendar.is_unit_given or calendar.start else "per unit of time"


def _in_words(study: Study, totals: Totals) -> str:
    if math.isnan(totals.cost[0]):
        return "Nothing was measured."
    fill, cost = share_with_interval(*totals.fill), with_interval(*totals.cost)
    service = (
        f"Customers get {fill} of the units that they ask for at once."
        if fill
        else "No customer of the library's kinds asked for anything, so there is no fill rate."
    )
    return f"{service} The cost is {cost} {period(study)}." if totals.cost[0] else f"{service} Nothing has a cost."


def answer(study: Study) -> list[Block]:
    first, *rest = (Totals(study, each) for each in study.featured(_MOST_IN_WORDS))
    if not rest:
        means = {part: first.interval(column)[0] for part, column in first.parts.items()}
        parts = [
            f"{part} {means[part] / first.cost[0]:.0%}"
            for part in sorted(means, key=lambda x: -means[x])
            if means[part] > 0
        ]
        return [_in_words(study, first), *[f"Its parts are {listed(parts)}."] * (len(parts) > 1)]
    lines: list[Block] = [f"{first.scenario.name}: {_in_words(study, first)}"]
    for each in rest:
        fill, cost = share_with_interval(*each.fill), with_interval(*each.cost) if each.cost[0] else ""
        figures = ", ".join(f"{name} {text}" for name, text in (("fill rate", fill), ("cost", cost)) if text)
        lines += [f"{each.scenario.name}: {figures}."] * bool(figures)
    return lines


def tables(study: Study) -> list[Block]:
    """The scenarios side by side, and then the parts of their costs."""
    run, found = study.run, [Totals(study, each) for each in study.featured(_MOST_SCENARIOS)]
    first, blocks = found[0], list[Block]()
    parts = [part for part in first.parts if any(each.interval(each.parts[part])[0] > 0 for each in found)]
    if len(found) > 1:
        headers, rows = ["scenario", "fill rate", "difference, in points", f"cost {period(study)}", "difference"], []
        for each in found:
            fill, cost = ("", "") if each is first else each.gains_on(first)
            rows.append([each.scenario.name, share_with_interval(*each.fill), fill, with_interval(*each.cost), cost])
        width = None if parts else 3
        blocks.append(Table(headers[:width], [row[:width] for row in rows]))
    if len(found) > 1 and parts:
        rows = [[x.scenario.name, *(with_interval(*x.interval(x.parts[part])) for part in parts)] for x in found]
        blocks.append(Table(["cost of", *parts], rows))
    elif parts:
        intervals = {part: first.interval(first.parts[part]) for part in parts}
        rows = [[part, with_interval(*each), share(each[0] / first.cost[0])] for part, each in intervals.items()]
        blocks.append(Table(["cost of", period(study), "share"], rows))
    notes = ["The fill rate is of all customers from outside together, weighted by units."]
    if any(each.cost[1] > 0 or each.fill[1] > 0 for each in found) and not run.is_certain:
        notes.append(f"± gives a {study.level} interval.")
    elif run.is_certain or not first.scenario.steady:
        notes += (
            ["Nothing in this run was random."]
            if run.is_certain
            else ["One replication gives no interval."] * (len(first.costs) == 1)
        )
    notes += [f"Differences are from '{first.scenario.name}', on the same random numbers."] * (len(found) > 1)
    notes += [f"{len(found)} of the {len(run.scenarios):,} scenarios are shown."] * (len(found) < len(run.scenarios))
    own = first.scenario.estimates.get("cost")
    if own and own.n and not math.isclose(own.mean, first.cost[0], rel_tol=1e-9):
        notes.append(f"The model's own output 'cost' counts otherwise, and is {amount(own.mean)}.")
    return [*blocks, Note(" ".join(notes))]
