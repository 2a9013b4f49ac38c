"""Gives each stock a lead time, costs and a policy to start from: by a flag, by a column, or by an assumption."""

from dataclasses import dataclass

import numpy as np

from dtsim.libraries.inventory.sales.columns import Cells, cells_of
from dtsim.libraries.inventory.sales.demand import Demand
from dtsim.libraries.inventory.sales.records import Records
from dtsim.libraries.inventory.sales.request import Account, Request
from dtsim.libraries.inventory.sales.series import sums
from dtsim.libraries.inventory.sales.shape import Shape, quoted
from dtsim.support.text import counted
from dtsim.tables import cells, dates
from dtsim.tables.large.arrays import Arrays, Reals
from dtsim.tables.units import DAY, SECONDS, time_unit_in

LEAD_TIME, HOLDING_COST, ORDER_COST = 7.0, 0.01, 20.0
_YEARLY_HOLDING, _BACKLOG_TO_HOLDING = 0.25, 19
_SAFETY_FACTOR, _MOST_DAYS_AN_ORDER = 1.645, 90


@dataclass
class Terms:
    arrays: Arrays
    shape: Shape
    records: Records
    request: Request
    account: Account

    def _averaged(self, role: str, values: Reals) -> Reals:
        """Over a stock's sales, or else its item's. NaN if they have none."""
        records, column = self.records, self.shape.columns[role]
        own, item_of = values[records.rows], records.stocks[:, 1]
        is_sound = (own < 1e12) & ((own >= 0) if role == "leadTime" else (own > 0)) & (records.quantities > 0)
        stock_of, weights = records.stock_of[is_sound], records.quantities[is_sound]
        totals, counts = (sums(stock_of, each, len(item_of)) for each in (own[is_sound] * weights, weights))
        with np.errstate(invalid="ignore"):
            by_item = sums(item_of, totals, len(records.items)) / sums(item_of, counts, len(records.items))
            found: Reals = np.where(counts > 0, totals / counts, by_item[item_of])
        if np.isnan(found).all() or not (lacking := int(np.isnan(found).sum())):
            return found
        name = quoted(self.arrays.table, [column])
        self.account.say("Terms", f"{name} has nothing for {counted(lacking, 'stock')}, given the others' median.")
        return np.where(np.isnan(found), np.nanmedian(found), found)

    def lead_times(self) -> Reals:
        table, column, given = self.arrays.table, self.shape.columns.get("leadTime"), self.request.lead_days
        if given is None and column is not None:
            unit = time_unit_in(table.unit(column)) or "day"

            def days(text: str) -> float:
                seconds = None if cells.is_number(text) else dates.length_in_seconds(text)
                return self.arrays.number(text) * SECONDS[unit] / DAY if seconds is None else float(seconds) / DAY

            parsed, matters = self.arrays.numbers(column, days), np.zeros(len(table), bool)
            matters[self.records.rows] = True
            self.arrays.insist(parsed, matters)
            self.account.report.raise_errors()
            if np.isfinite(found := self._averaged("leadTime", parsed.values)).all():
                self.account.say(
                    "Terms", f"Lead times are the means of {quoted(table, [column])}, in {unit.removesuffix('s')}s."
                )
                return found
        return self._constant(given, LEAD_TIME, "The lead time is {} days", "--lead-time")

    def _constant(self, given: float | None, default: float, sentence: str, flag: str) -> Reals:
        value = default if given is None else given
        self.account.say(
            "Terms", sentence.format(f"{value:g}") + (f", a guess: give {flag}." if given is None else ".")
        )
        return np.full(len(self.records.stocks), float(value))

    def _values(self) -> tuple[str, Reals] | None:
        for role in ("unitCost", "price"):
            if (column := self.shape.columns.get(role)) is not None:
                if np.isfinite(found := self._averaged(role, self.arrays.numbers(column).values)).all():
                    return role, found
        return None

    def columns(self, lead_times: Reals, demand: Demand, steps: Reals) -> dict[str, Cells]:
        request, values = self.request, self._values()
        if values and request.holding_cost is None:
            holding, name = (
                values[1] * _YEARLY_HOLDING / 365,
                quoted(self.arrays.table, [self.shape.columns[values[0]]]),
            )
            self.account.say(
                "Terms", f"Holding costs {_YEARLY_HOLDING:.0%} of {name} a year, a guess: give --holding-cost."
            )
        else:
            holding = self._constant(
                request.holding_cost, HOLDING_COST, "Holding costs {} a unit a day", "--holding-cost"
            )
        ordering = self._constant(request.order_cost, ORDER_COST, "An order costs {}", "--order-cost")
        if request.backlog_cost is None:
            backlog = _BACKLOG_TO_HOLDING * holding
            self.account.say(
                "Terms",
                f"Customers wait, at {_BACKLOG_TO_HOLDING} times the cost of holding, a guess: give --backlog-cost.",
            )
        else:
            backlog = self._constant(request.backlog_cost, 0, "Customers wait, at {} a unit a day", "")
        economic = np.sqrt(2 * ordering * demand.means * steps / np.maximum(holding, 1e-12))
        batches = np.maximum(np.rint(np.minimum(economic, _MOST_DAYS_AN_ORDER * demand.means)), 1)
        points = np.ceil(demand.means * lead_times + _SAFETY_FACTOR * np.sqrt(demand.variances * lead_times) - 1e-9)
        self.account.say(
            "Terms", "Each stock starts on (r, Q), with the economic order quantity and a textbook safety stock."
        )
        return {
            "policy": np.array(["rq", "bulk"], object)[(steps > 1) * 1],
            "r": cells_of(np.where(demand.means > 0, points + 0.0, -1) / steps, digits=15),
            "q": cells_of(batches / steps, digits=15),
            "leadTime": cells_of(lead_times),
            "holdingCost": cells_of(holding),
            "backlogCost": cells_of(backlog),
            "orderCost": cells_of(ordering),
        } | ({"unitCost": cells_of(values[1])} if values and values[0] == "unitCost" else {})
