"""Levels as the cells of a table of stocks, and that table written out again."""

import csv
import io
import math
from collections.abc import Mapping
from typing import NamedTuple

from dtsim.experiment.request import written
from dtsim.libraries.inventory.chain import Chain
from dtsim.libraries.inventory.levels.formulas.stocks import Levels, Policy, Stock
from dtsim.tables.cells import decimal_mark, is_no_value, is_number
from dtsim.tables.table import Exact

Cells = dict[str, int | float]
NAMES: dict[Policy, tuple[str, ...]] = {"rq": ("r", "q"), "sS": ("s", "S"), "baseStock": ("S",), "safety": ("safety",)}


class Form(NamedTuple):
    """How a stock's levels are written: to so many `decimals`, and with an order quantity of whole `pack`s.

    `smallest` is the least amount of its item. A forecast holds `cover` for a time, and `deviations` of its error.
    """

    today: Cells
    decimals: int = 0
    smallest: float = 1.0
    pack: float = 0.0
    is_strict: bool = False
    cover: float = 0.0
    deviations: float = 0.0

    def number(self, value: float) -> int | float:
        return round(value, self.decimals) + 0.0 if self.decimals else round(value)

    def span(self, policy: Policy | None) -> float | None:
        """Today's, if the table gives a sound one."""
        today = self.today
        if policy == "rq":
            return today["q"] if today.get("q", 0) > 0 else None
        if policy == "sS" and len(today) == 2 and today["s"] <= today["S"]:
            return max(self.smallest, today["S"] - today["s"] + self.smallest * self.is_strict)
        return None


def _held_below(stock: Stock, levels: Mapping[Stock, Levels]) -> float:
    """What an echelon level must allow for. A lone customer has just ordered when it counts, and several have not."""
    total, are_several = 0.0, len(stock.below) > 1
    for each, ratio in stock.below:
        top, span = levels.get(each, Levels(0))
        total += ratio * (top - are_several * (span - 1) / 2 + _held_below(each, levels))
    return total


def cells_of(stock: Stock, form: Form, levels: Mapping[Stock, Levels]) -> Cells:
    step, (top, span) = stock.step, levels[stock]
    highest, fall = step * (top + stock.is_echelon * _held_below(stock, levels)), step * span
    if stock.policy == "safety":
        demand = stock.through
        held = form.cover * demand.flow + form.deviations * math.sqrt(demand.variance * form.cover)
        return {"safety": form.number(highest - step * (held + span - 1))}
    if stock.policy == "baseStock":
        return {"S": form.number(highest - fall + step)}
    if stock.spans.kept == span and (today := form.span(stock.policy)) and abs(today - fall) < step:
        fall = today
    if stock.policy == "sS":
        lowest = highest - fall + form.smallest * form.is_strict
        return {"s": min(form.number(lowest), form.number(highest)), "S": form.number(highest)}
    quantity = form.number(max(fall, 10**-form.decimals))
    quantity = form.number(math.ceil(quantity / form.pack - 1e-9) * form.pack) if form.pack else quantity
    return {"r": form.number(highest - quantity), "q": quantity}


def table_with(chain: Chain, cells: Mapping[int, Cells]) -> bytes:
    """The table of stocks with those cells set, and every other as the user wrote it."""
    policies = chain.rows("policies")
    table = policies.table
    mark = "," if decimal_mark((x for each in table.columns for x in each), table.separator) == "," else "."
    # With semicolons and no number that shows the mark, 1.234 would be in doubt.
    padding = "0" if table.separator == ";" or mark == "," else ""

    def number(text: str) -> str:
        return text.replace(".", mark) + padding * (len(text.partition(".")[2]) == 3)

    headers, places = list(table.headers), {use.name: at for use, at in policies.places.items()}
    columns = [[number(x) if isinstance(x, Exact) else x for x in each] for each in table.columns]
    for row, own in cells.items():
        for name, value in own.items():
            if name not in places:
                places[name] = len(headers)
                headers.append(name)
                columns.append([""] * len(table))
            columns[places[name]][row] = number(written(value))
    units = [[*table.units, *[""] * len(headers)][: len(headers)]] * any(table.units)
    writer = csv.writer(text := io.StringIO(), delimiter=table.separator, lineterminator="\n")
    writer.writerows(map(_harmless, row) for row in (headers, *units, *zip(*columns, strict=True)))
    # Without the mark, Excel would misread other letters than English ones.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", "backslashreplace")


def _harmless(cell: str) -> str:
    """A spreadsheet would run it, but for an apostrophe, which dtsim leaves out when it reads a name."""
    is_risky = cell.startswith(("=", "+", "-", "@")) and not is_no_value(cell)
    return f"'{cell}" if is_risky and not all(is_number(each.strip()) for each in cell.split("|")) else cell
