"""The optimized levels, with their figures: for Python, as JSON, as a table for the run folder, and in words."""

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dtsim.experiment.codec.decoding import jsonable
from dtsim.experiment.request import written
from dtsim.experiment.results.run import Results, Run
from dtsim.experiment.results.wording import against_baseline, number, plus_minus
from dtsim.experiment.store import csvfiles
from dtsim.libraries.inventory.levels.aims import Aim
from dtsim.libraries.inventory.levels.cells import Cells
from dtsim.libraries.inventory.levels.formulas.stocks import Goal, Stock
from dtsim.libraries.inventory.levels.network import Network
from dtsim.libraries.inventory.levels.solving import CONFIDENCE, Interval, Outcome
from dtsim.support.text import counted, listed, printable
from dtsim.support.writing import write_file
from dtsim.terminal.layout import Table, lines

FIGURES = "levels.csv"
_COMPARED = ("cost", "fill", "onHand")
_MOST_SHOWN, _TOO_WIDE = 30, 0.05
_REMARKS = {
    "unknown policy": "left as {it} {is}, as {its} policy has no levels that dtsim knows",
    "no demand": "left as {it} {is}, as nothing is asked of {it2}",
    "quantity kept": "with {its} order quantity kept; add an orderCost to have that chosen too",
    "few demands": "with too few demands in the simulation to tell {its} fill within 5 points",
    "below target": "below the target in the simulation, by more than {its} interval",
}


class Optimized:
    """What `dtsim.inventory.optimize` gives."""

    def __init__(
        self,
        network: Network,
        aim: Aim,
        goal: Goal,
        outcomes: Mapping[Stock, Outcome],
        cells: Mapping[int, Cells],
        table: bytes,
        run: Run,
    ) -> None:
        self._aim, self._goal, self._table, self._run = aim, goal, table, run
        self._stocks = [_described(network, aim, x, each, cells.get(x.row)) for x, each in outcomes.items()]
        self._value = sum(stock.costs.unit * each.levels.top for stock, each in outcomes.items() if each.levels)
        self._purchases = sum(stock.purchases for stock in outcomes if stock.is_used)
        self.levels: dict[str, Cells] = {each["name"]: each["levels"] for each in self._stocks}
        self.results = Results(run)

    def write(self, path: str | os.PathLike[str]) -> None:
        """The whole table of stocks, with the new levels."""
        write_file(Path(path), self._table)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        aim = dict(zip(("fill", "overallFill", "budget"), self._aim, strict=True))
        found = {"aim": aim, "stockValue": self._value, "stocks": self._stocks}
        summary: dict[str, Any] = self._run.summary() | jsonable(found)
        return summary

    def __str__(self) -> str:
        return "\n".join(words(self, math.inf, "-"))

    def __repr__(self) -> str:
        return f"<dtsim.inventory.Optimized: {counted(len(self._stocks), 'stock')}>"


def _described(network: Network, aim: Aim, stock: Stock, outcome: Outcome, cells: Cells | None) -> dict[str, Any]:
    def figures(promised: float, simulated: Interval) -> dict[str, float]:
        return {"promised": promised, "simulated": simulated.mean, "halfWidth": simulated.half_width}

    fill, today = outcome.fill, network.forms[stock.row].today
    is_kept = stock.policy in ("rq", "sS") and network.tables.given("stocks", "orderCost")[stock.row] is None
    remarks = {
        "unknown policy": stock.is_used and not stock.policy,
        "no demand": not stock.is_used,
        "quantity kept": outcome.levels and stock.spans.kept and is_kept,
        "few demands": stock.demand and not fill.half_width <= _TOO_WIDE,
        "below target": fill.mean + fill.half_width < (aim.fill or 0),
    }
    return {
        "name": network.name(stock),
        "method": outcome.method,
        "today": today,
        "levels": cells or today,
        "fill": figures(outcome.promised_fill, fill),
        "cost": figures(outcome.promised_cost, outcome.cost),
        "remarks": [remark for remark, holds in remarks.items() if holds],
    }


def _in_a_cell(cells: Cells) -> str:
    return " ".join(f"{name}={written(value)}" for name, value in cells.items())


def figures_table(optimized: Optimized) -> bytes:
    rows = [
        "stock,method,today,optimized,fill_promised,fill_simulated,fill_half_width,cost_promised,cost_simulated,cost_half_width,remarks"
    ]
    for each in optimized._stocks:
        texts = each["name"], each["method"], _in_a_cell(each["today"]), _in_a_cell(each["levels"])
        numbers = ("" if math.isnan(x) else repr(x) for name in ("fill", "cost") for x in each[name].values())
        rows.append(",".join([*map(csvfiles.text, texts), *numbers, "|".join(each["remarks"])]))
    return "\n".join([*rows, ""]).encode(errors="backslashreplace")


def _heading(aim: Aim, goal: Goal, value: float) -> str:
    least = "The least cost" if goal.cost else "The least shortage" if goal.short else "The least value of stock"
    terms = [f"a fill of {100 * aim.overall_fill:g}% over all"] if aim.overall_fill else []
    terms += [f"a budget of {aim.budget:,.2f}, of which this takes {value:,.2f}"] if aim.budget is not None else []
    terms += [f"a fill of {100 * aim.fill:g}% at each stock that has customers"] if aim.fill else []
    return f"{least} for {', and '.join(terms)}" if terms else least


def _row(stock: Mapping[str, Any]) -> list[str]:
    fill, cost = stock["fill"], stock["cost"]
    shares = ["" if math.isnan(x) else f"{sign}{x:.1%}" for sign, x in zip(("", "", "± "), fill.values(), strict=True)]
    costs = [
        "" if math.isnan(cost[each]) else number(cost[each], max(cost["halfWidth"], abs(cost[each]) / 1000))
        for each in ("promised", "simulated")
    ]
    levels = _in_a_cell(stock["today"]), _in_a_cell(stock["levels"])
    return [stock["name"], stock["method"], *levels, *shares, *costs, plus_minus(cost["halfWidth"])]


def words(optimized: Optimized, width: float, rule: str) -> Iterator[str]:
    stocks, run, level = optimized._stocks, optimized._run, f"{CONFIDENCE:.0%}"
    methods = ", ".join(f"{count:,} {name}" for name, count in Counter(x["method"] for x in stocks).most_common())
    yield f"{_heading(optimized._aim, optimized._goal, optimized._value)}: {counted(len(stocks), 'stock')} ({methods})"
    yield ""
    shown = stocks
    if len(stocks) > _MOST_SHOWN:
        shown = sorted(stocks, key=lambda x: 0 if math.isnan(x["cost"]["simulated"]) else -x["cost"]["simulated"])[
            :_MOST_SHOWN
        ]
    headers = [
        "stock",
        "method",
        "today",
        "optimized",
        "fill promised",
        "simulated",
        level,
        "cost promised",
        "simulated",
        level,
    ]
    yield from lines(Table(headers, 4, list(map(_row, shown))), width, rule)
    if len(shown) < len(stocks):
        yield f"These are the {len(shown)} that cost most" + f"; {FIGURES} has them all" * bool(run.folder) + "."
    for remark, text in _REMARKS.items():
        if names := [f"'{each['name']}'" for each in stocks if remark in each["remarks"]]:
            forms = ("it", "is", "its", "it") if len(names) == 1 else ("they", "are", "their", "them")
            text = text.format(**dict(zip(("it", "is", "its", "it2"), forms, strict=True)))
            yield printable(f"{counted(len(names), 'stock')} {text}: {listed(names, most=3)}.")
    yield ""
    comparisons, rows = {each.statistic: each for each in run.comparisons}, []
    for name in _COMPARED:
        for scenario in run.scenarios:
            found, is_first = scenario.estimates[name], scenario is run.scenarios[0]
            against = against_baseline(None if is_first else comparisons.get(name))
            rows.append(
                [
                    name * is_first,
                    scenario.name,
                    number(found.mean, found.half_width),
                    plus_minus(found.half_width),
                    *against,
                ]
            )
    yield from lines(
        Table(["in all", "scenario", "mean", level, "difference", level, "change", ""], 2, rows), width, rule
    )
    if optimized._purchases > run.scenarios[-1].estimates["cost"].mean / 2:
        purchases = number(optimized._purchases, optimized._purchases / 10)
        yield f"About {purchases} of the cost is the price of the goods, which other levels do not save."
    settings = run.scenarios[0].settings
    length = counted(int(settings["replications"]), "replication")
    length += f" from time {settings['warmUp']:,.0f} to {settings['maxTime']:,.0f}"
    if len(run.scenarios) > 1:
        yield f"Both had the same fresh demand, in {length}; * marks a difference whose interval leaves out 0."
    else:
        yield f"That is from {length}. Today's table lacks an order quantity or an S, so it cannot be compared."


def folder_of(optimized: Optimized) -> Path | None:
    return optimized._run.folder
