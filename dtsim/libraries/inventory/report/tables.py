"""The tables of stocks, of echelons, and of facilities and fleets."""

import math
import re
from collections.abc import Callable

from dtsim.experiment.results.run import ScenarioResults
from dtsim.libraries.inventory.report.groups import groups_of
from dtsim.libraries.inventory.report.ledger import Ledger
from dtsim.libraries.inventory.report.totals import STOCK_COSTS, period
from dtsim.report.answers.figures import amount, share, share_with_interval, with_interval
from dtsim.report.answers.page import Block, Choice, Note, Table
from dtsim.support.text import counted

_MOST_ROWS, _MOST_SCENARIOS, _FEW_POOLS = 20_000, 6, 20
_GOOD_FILL = 0.9


def for_scenarios(ledger: Ledger, blocks_of: Callable[[ScenarioResults], list[Block]]) -> list[Block]:
    """For the reader to choose from. A large chain has room for fewer."""
    study, size = ledger.study, len(ledger.stocks(ledger.study.run.scenarios[0]))
    scenarios = study.featured(max(2, min(_MOST_SCENARIOS, _MOST_ROWS // max(1, size))))
    options = [(each.name, blocks) for each in scenarios if (blocks := blocks_of(each))]
    if len(study.run.scenarios) == 1 or not options:
        return options[0][1] if options else []
    left_out = f"details.csv has all {len(study.run.scenarios):,} scenarios."
    return [Choice("Scenario", options), *[Note(left_out)] * (len(scenarios) < len(study.run.scenarios))]


def worst_items(ledger: Ledger) -> list[Block]:
    if not (blocks := for_scenarios(ledger, lambda scenario: _stocks(ledger, scenario))):
        return []
    note = (
        "Units short are those asked for after the warm-up that did not ship at once. On hand and backlog "
        f"are means over time, and the cost is {period(ledger.study)}. A stock's figures count the orders of other "
        "stocks too."
    )
    return [*blocks, Note(note)]


def _stocks(ledger: Ledger, scenario: ScenarioResults) -> list[Block]:
    if not (stocks := ledger.stocks(scenario)):
        return []
    is_placed, has_cost = any(each.who for each in stocks), any(each.cost > 0 for each in stocks)
    names = ["item", "place", "serves"] if is_placed else ["stock"]
    headers = [*names, "fill rate", "units short", "units asked", "on hand", "backlog", *["cost"] * has_cost]
    rows = []
    for each in stocks[:_MOST_ROWS]:
        serves = "" if not each.who else "customers" if each.has_customers else "stocks" if each.demanded else "nobody"
        figures = (each.short, each.demanded, each.on_hand, each.backlog, *[each.cost] * has_cost)
        rows.append(
            [*(each.item, each.place, serves)[: len(names)], share_with_interval(*each.fill), *map(amount, figures)]
        )
    blocks: list[Block] = []
    if serving := [each for each in stocks if each.has_customers]:
        worst, poor = serving[0], sum(each.fill[0] < _GOOD_FILL for each in serving)
        part = worst.short and worst.short / sum(each.short for each in serving)
        blocks.append(
            f"The worst is {worst.name}, with {amount(worst.short)} units short: {100 * part:.3g}% of all. "
            f"Of {counted(len(serving), 'stock')} with customers, {poor:,} fell under a fill of {_GOOD_FILL:.0%}."
            if part
            else "No customer was ever short."
        )
    blocks.append(Table(headers, rows, len(names), is_sortable=len(rows) > 1))
    if len(rows) < len(stocks):
        blocks.append(
            Note(f"These are the worst {len(rows):,} of {counted(len(stocks), 'stock')}; details.csv has all.")
        )
    return blocks


def echelons(ledger: Ledger) -> list[Block]:
    note = (
        "Echelon 1 is the lowest. A fill rate here is of all that the echelon is asked for, by customers or by stocks."
    )
    blocks = for_scenarios(ledger, lambda scenario: _echelons(ledger, scenario))
    return blocks and [*blocks, Note(note)]


def _echelons(ledger: Ledger, scenario: ScenarioResults) -> list[Block]:
    details, groups = ledger.details(scenario), groups_of(ledger.study, "stock")
    keys = (re.fullmatch(r"([^.\[]+)\.onHand\[echelon=(\d+)\]", name) for name in details.intervals if name[-1] == "]")
    found = sorted((int(key[2]), key[1]) for key in keys if key and key[1] in groups)
    rows, has_cost = [], False
    for echelon, group in found:
        names = ("unitFill", "onHand", "onOrder", "backlog", "wait", *STOCK_COSTS.values())
        fill, *figures = (details[f"{group}.{name}[echelon={echelon}]"] for name in names)
        cost = sum(mean for mean, _ in figures[-len(STOCK_COSTS) :] if not math.isnan(mean))
        name = f"{echelon} ({group})" if len(groups) > 1 else str(echelon)
        intervals = (with_interval(*each) for each in figures[: -len(STOCK_COSTS)])
        rows.append([name, share_with_interval(*fill), *intervals, amount(cost)])
        has_cost |= cost > 0
    headers, width = (
        ["echelon", "fill rate", "on hand", "on order", "backlog", "wait", "cost"],
        None if has_cost else -1,
    )
    return [Table(headers[:width], [row[:width] for row in rows])] if rows else []


def busy_pools(ledger: Ledger) -> list[Block]:
    if not groups_of(ledger.study, "facility", "fleet"):
        return []
    note = "The queue and the wait are those of orders for a machine, or of lanes for a truck."
    blocks = for_scenarios(ledger, lambda scenario: _pools(ledger, scenario))
    return blocks and [*blocks, Note(note)]


def _pools(ledger: Ledger, scenario: ScenarioResults) -> list[Block]:
    details, found = ledger.details(scenario), []
    for kind in ("facility", "fleet"):
        for group in groups_of(ledger.study, kind):
            for label, name in list(details.members([group], "utilisation")) or [(group, group)]:
                names = (f"{label}.{each}" for each in ("utilisation", "queue", "wait"))
                figures = [
                    (own.mean, own.half_width) if (own := scenario.estimates.get(x)) else details[x] for x in names
                ]
                found += [(figures, name, kind)] * (not math.isnan(figures[0][0]))
    if not found:
        return []
    found.sort(key=lambda each: -each[0][0][0])
    rows = [
        [name, kind, share_with_interval(*use), *(with_interval(*x) for x in rest)]
        for (use, *rest), name, kind in found
    ]
    words = f"The busiest is {rows[0][0]}, which is {share(found[0][0][0][0])} used."
    return [words, Table(["name", "is a", "in use", "queue", "wait"], rows, 2, is_sortable=len(rows) > _FEW_POOLS)]
