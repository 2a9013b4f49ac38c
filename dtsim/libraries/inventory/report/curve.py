"""The least cost of each fill rate, with the run's scenarios as points beside it."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dtsim.libraries.inventory.chain import Chain
from dtsim.libraries.inventory.levels.curve import CurvePoint, cost_curve
from dtsim.libraries.inventory.report.groups import groups_of
from dtsim.libraries.inventory.report.totals import STOCK_COSTS, Totals, period
from dtsim.report.answers.figures import amount, share
from dtsim.report.answers.page import Block, Note
from dtsim.report.charts import COLOURS, MARKERS, Chart
from dtsim.report.study import Study
from dtsim.support.diagnostics import ModelError

_MOST_POINTS = 4
# The formulas read the tables of groups with these names, and know nothing of what a world sets besides.
_KINDS = {
    "items": "item",
    "places": "place",
    "stocks": "stock",
    "policies": "policy",
    "customers": "demand",
    "otherCustomers": "demand",
    "orderLines": "orderLine",
    "routings": "routing",
    "facilities": "facility",
    "parts": "part",
    "lanes": "lane",
    "fleets": "fleet",
    "backups": "backup",
    "secondSuppliers": "secondSupplier",
    "outages": "outage",
}
_BINDINGS = {"policy": "policies[Index()]", "backlogOrder": "backlogOrders[Index()]", "isReplacedByHistory": "replay"}


class _Chain(Chain):
    """Of a world that may leave its stocks the usual backlog order."""

    def lineages(self, group: str) -> list[tuple[str, ...]]:
        found = super().lineages(group)
        return found or [("backlogOrder",)] * self.count("stocks") if group == "backlogOrders" else found


def _is_all_in_tables(study: Study) -> bool:
    groups, population = study.world.groups, study.stored.plan.populations[0]
    present = {name: kind for kind in set(_KINDS.values()) for name in groups_of(study, kind)}
    return (
        present.items() <= _KINDS.items()
        and present.keys() >= {"items", "places", "stocks", "policies"}
        and all(group.name in present for group, rows in population.items() if rows.kinds and group.name in _KINDS)
        and all(groups[name].from_table for name in present)
        and all(_BINDINGS.get(x.name) == value.span.text for name in present for x, value in groups[name].bindings)
        and population[groups["stocks"]].table is population[groups["policies"]].table
    )


def _points(study: Study) -> list[CurvePoint] | str:
    """Or why there are none."""
    if not _is_all_in_tables(study):
        return "it needs a chain that is read from tables, as supply-chain.world reads one"
    if groups_of(study, "routing"):
        return "its formulas do not hold for a chain that makes things"
    try:
        points = cost_curve(_Chain(study.stored.plan))
    except ModelError as error:
        return error.diagnostics[0].message
    return points or "it needs random demand, and a holding cost and a policy with levels for each stock that has any"


def blocks(study: Study) -> list[Block]:
    if isinstance(points := _points(study), str):
        return [Note(f"There is no curve, because {points}.")]
    _, fills, costs = np.array(points).T
    marks = {}
    for scenario in study.featured(_MOST_POINTS):
        totals = Totals(study, scenario)
        cost = totals.interval(np.sum([totals.parts[part] for part in STOCK_COSTS], axis=0))
        if math.isfinite(totals.fill[0] + cost[0]):
            marks["today" if len(study.run.scenarios) == 1 else scenario.name] = totals.fill, cost

    def draw(axes: Axes) -> list[Any]:
        artists: list[Any] = [*axes.plot(100 * fills, costs, color=COLOURS[0], marker=".")]
        for (fill, cost), colour, marker in zip(marks.values(), COLOURS[1:], MARKERS, strict=False):
            across, up = np.nan_to_num([100 * fill[1], cost[1]])
            artists.append(axes.errorbar(100 * fill[0], cost[0], up, across, marker, color=colour, markersize=7))
        # Purchases can be most of the cost, and would flatten the curve.
        axes.set_ylim(bottom=0 if costs.min() < costs.max() / 2 else None)
        return artists

    legend = ["levels set for a fill rate", *marks]
    chart = Chart("Cost against fill rate", "customers' fill rate (%)", f"stocks' cost {period(study)}", draw, legend)
    words = [_verdict(points, name, fill[0], cost[0]) for name, (fill, cost) in list(marks.items())[:1]]
    notes = [
        "Each point gives every stock with customers the least that reaches one target, from 50% to 99.5%. "
        "The curve comes from formulas, for the long run; dtsim inventory optimize finds such levels and tests them."
    ]
    notes += [f"It is for the tables of '{study.run.scenarios[0].name}'."] * (len(study.run.scenarios) > 1)
    if groups_of(study, "recordedDemand"):
        notes.append("It is for the demand in the tables, and not for the history that was replayed.")
    if groups_of(study, "lane", "backup", "secondSupplier", "outage"):
        notes.append("With lanes, backups or outages it is only a guide, and leaves out their costs.")
    return [*words, chart, Note(" ".join(notes))]


def _verdict(points: list[CurvePoint], name: str, fill: float, cost: float) -> str:
    today = f"{share(fill)} for {amount(cost)} ({name})"
    if better := [each for each in points if each.fill >= fill and each.cost < cost]:
        best = min(better, key=lambda each: each.cost)
        return f"Other levels could fill about {share(best.fill)} for a cost of {amount(best.cost)}, against {today}."
    return f"No point of the curve both fills more and costs less than {today}."
