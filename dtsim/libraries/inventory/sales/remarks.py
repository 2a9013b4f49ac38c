"""Says what the fit saw in the sales, and what it could not take in."""

from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from dtsim.libraries.inventory.sales.demand import FEW_SALES, Demand
from dtsim.libraries.inventory.sales.periods import Periods
from dtsim.libraries.inventory.sales.records import Records
from dtsim.libraries.inventory.sales.request import Account
from dtsim.libraries.inventory.sales.series import Series, sums
from dtsim.support.text import counted, key_name, listed
from dtsim.tables.large.arrays import EPOCH
from dtsim.tables.large.texts import Flags, Integers
from dtsim.tables.table import Table

_WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")  # from 1 January 1970
_SHOWN = 3


def date_of(day: int) -> str:
    return (EPOCH + timedelta(int(day))).date().isoformat()


@dataclass
class Remarks:
    table: Table
    records: Records
    account: Account

    def _warn(self, record: int, message: str, hint: str | None = None, column: int | None = None) -> None:
        row, own = int(self.records.rows[record]), int(self.records.columns[record])
        self.account.report.warn(self.table.at(row, own if column is None else column), message, hint)

    def on_time(self, periods: Periods, numbers: Integers, column: int | None) -> None:
        say, length = self.account.say, counted(periods.days, "day")
        if self.records.labels.lacks_year:
            say("Time", f"The periods have no year, so they are taken in their own order, and make {length}.")
        else:
            say("Time", f"From {date_of(periods.edges[0])} to {date_of(periods.edges[-1] - 1)}: {length}.")
        say("Time", "A unit of time is a day, and time 0 is the start of the first.")
        if periods.name != "day":
            say(
                "Time",
                f"Each number is taken as a {periods.name}'s total, and a replay asks for it all on its first day.",
            )
        say("Time", f"A {periods.name} with no sales counts as 0.")
        busy = np.flatnonzero(np.bincount(numbers))
        gaps = np.diff(periods.edges[busy])
        if self.records.labels.lacks_year and len(gaps) and gaps.max() > 150:
            message = "these periods have no year, and a long gap; if they run into a new year, they are out of order"
            self._warn(0, message, "add a column Year", column)
        elif len(gaps) > 9 and gaps.max() > max(30, 1.5 * np.median(gaps) * np.log(1000 * len(gaps))):
            before, after = busy[gaps.argmax()], busy[gaps.argmax() + 1]
            record = int((numbers == (before if gaps.argmax() < len(gaps) / 2 else after)).argmax())
            ends = f"{date_of(periods.edges[before])} and {date_of(periods.edges[after])}"
            self._warn(
                record,
                f"nothing at all was sold between {ends}",
                "is a date mistyped, or a part of the export missing?",
                column,
            )
        if periods.name == "day" and len(periods) >= 28:
            self._on_weekdays(periods, numbers)

    def _on_weekdays(self, periods: Periods, numbers: Integers) -> None:
        daily = sums(numbers, np.maximum(self.records.quantities, 0), len(periods))
        weekdays = periods.edges[:-1] % 7
        means = sums(weekdays, daily, 7) / sums(weekdays, None, 7)
        between, within = ((means[weekdays] - daily.mean()) ** 2).sum(), ((daily - means[weekdays]) ** 2).sum()
        if between / 6 > 5 * within / (len(daily) - 7) and np.ptp(means) > 0.3 * daily.mean():
            most, least = (
                f"{_WEEKDAYS[at]}s {means[at] / daily.mean():.0%}" for at in (means.argmax(), means.argmin())
            )
            self.account.say("Ignored", f"The day of the week: {most} of an average day's sales, and {least}.")

    def on_outliers(self) -> None:
        """A barcode in the wrong column would set a stock's whole demand."""
        records, count = self.records, len(self.records.stocks)
        sold = np.maximum(records.quantities, 0)
        others = sums(records.stock_of, sold, count)[records.stock_of] - sold
        rows = sums(records.stock_of, np.sign(sold), count)[records.stock_of] - 1
        if len(found := np.flatnonzero((rows >= 10) & (sold > others) & (sold * rows > 100 * others))):
            message = "this is more than all the stock's other sales together, and it dominates the fit"
            more = f"; so do {counted(len(found) - 1, 'other')}" * (len(found) > 1)
            self._warn(int(found[0]), message + more, "if it is a slip or will not recur, take it out of the export")

    def on_demand(self, series: Series, demand: Demand) -> dict[str, list[str]]:
        """Gives the names of the stocks that each remark is about."""
        sorts = [f"{counted(int(x.sum()), 'stock')} {how}" for how, x in demand.sorts.items() if x.any()]
        self.account.say("Demand", f"Customers come to {'; to '.join(sorts)}.")
        sells, (trends, seasons) = demand.means > 0, series.patterns()
        remarks: dict[str, tuple[Flags, str, str]] = {
            "startedLate": (sells & (series.first > 0), "Demand", "Fitted only from when sales began"),
            "stoppedEarly": (
                sells & (series.end < len(series.periods)),
                "Demand",
                "Fitted only until sales stopped, so clear the demand of any that is no longer sold",
            ),
            "littleData": (
                demand.is_scant,
                "Demand",
                f"Rough, with sales in fewer than {FEW_SALES} {series.periods.name}s",
            ),
            "noSales": (~sells, "Demand", "With no sales, and so no demand"),
            "trend": (trends, "Ignored", "A trend"),
            "season": (seasons, "Ignored", "A season, or other long swings"),
        }
        found, (place_of, item_of) = {}, self.records.stocks.T
        places = np.array([key_name((each, "")) for each in self.records.places], object)
        items = np.array([key_name(("", each))[1:] for each in self.records.items], object)
        for key, (which, topic, words) in remarks.items():
            found[key] = names = (places[place_of[which]] + items[item_of[which]]).tolist()
            if names:
                more = [f"{len(names) - _SHOWN:,} more"] * (len(names) > _SHOWN)
                self.account.say(topic, f"{words}: {listed([*(f'[{x[:60]}]' for x in names[:_SHOWN]), *more])}.")
        return found
