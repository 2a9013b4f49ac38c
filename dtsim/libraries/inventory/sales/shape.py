"""Decides how an export is laid out, and which column is which."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from dtsim.libraries.inventory.sales import headers, periods
from dtsim.libraries.inventory.sales.request import ROLES, Account, Request
from dtsim.support.diagnostics import ModelError, did_you_mean, failure
from dtsim.support.text import counted, listed, normalised
from dtsim.tables import cells, totals
from dtsim.tables.table import Table

_GLANCE = 100


@dataclass(frozen=True)
class Shape:
    """`columns` are by role. Each of `quantities` is for one of what lies `across` the top, if anything does."""

    columns: dict[str, int]
    quantities: list[int]
    across: Literal["date", "item"] | None = None


def quoted(table: Table, columns: Sequence[int], conjunction: str = "and") -> str:
    return listed((f"'{table.headers[each][:60]}'" for each in columns), conjunction)


class Chooser:
    def __init__(self, table: Table, request: Request, account: Account) -> None:
        self._table, self._account = table, account
        self._given = {role: name for role in ROLES if (name := getattr(request, role)) is not None}
        self._is_pooled = self._given.get("place") == "none" and "none" not in table.headers
        self._columns = {
            role: self._named(x) for role, x in self._given.items() if (role, self._is_pooled) != ("place", True)
        }
        if len(set(self._columns.values())) < len(self._columns):
            raise failure(table.at(None, 0), "one column is named for two purposes")
        self._reasons: list[str] = []

    def _named(self, name: str) -> int:
        table = self._table
        if (column := table.find(normalised(str(name)).strip())) is None:
            hint = did_you_mean(str(name), table.headers) or f"there are {quoted(table, range(len(table.headers)))}"
            raise failure(table.at(None, 0), f"there is no column '{name}'", hint)
        return column

    def _free(self) -> list[int]:
        return [column for column in range(len(self._table.headers)) if column not in self._columns.values()]

    def _glance(self, column: int) -> list[str]:
        written = self._table.columns[column]
        return [cell for cell in written[:: len(written) // _GLANCE + 1] if cell and not cells.is_no_value(cell)]

    def _holds(self, column: int, test: Callable[[str], bool]) -> bool:
        seen = self._glance(column)
        return 2 * sum(map(test, seen)) > len(seen)

    def _suggested(self, role: str) -> list[int]:
        """The likeliest first. A column with nothing in it comes last."""
        ranks = {x: rank for x in self._free() if (rank := headers.rank(role, self._table.headers[x])) is not None}
        return sorted(ranks, key=lambda column: (not self._glance(column), ranks[column]))

    def _take(self, role: str, found: Sequence[int]) -> bool:
        if role not in self._columns and found:
            self._columns[role], names = found[0], self._table.headers
            if twins := [each for each in found[1:] if names[each] == names[found[0]]]:
                message = f"there is more than one column '{names[found[0]]}'"
                raise failure(self._table.at(None, twins[0]), message, "remove or rename one")
            if len(found) > 1 and role in ROLES:
                others = quoted(self._table, found[1:], "or")
                self._reasons.append(f"The {role} could also be {others}: --{role} chooses.")
        return role in self._columns

    def _lacking(self, role: str, why: str = "") -> ModelError:
        hint = f"name it with --{role}; there are {quoted(self._table, range(len(self._table.headers)))}"
        return failure(self._table.at(None, 0), f"no column seems to hold the {role}{why}", hint)

    def shape(self) -> Shape:
        table, columns = self._table, self._columns
        dated = [column for column in self._free() if periods.is_label(table.headers[column])]
        # Among a date's own column, numbers across the top are the codes of items.
        is_coded = all(table.headers[each].isdigit() for each in dated) and self._dates()
        is_wide = len(dated) > 1 and not is_coded and not {"date", "quantity"} & columns.keys()
        self._take("item", self._suggested("item"))
        self._take("place", [each for each in self._suggested("place") if self._glance(each) and not self._is_pooled])
        if is_wide:
            self._take("year", self._suggested("year"))
            unknown = [each for each in self._free() if each < dated[0] and not headers.role_of(table.headers[each])]
            if not self._take("item", unknown if len(unknown) == 1 else []) and (unknown or not dated[0]):
                raise self._lacking("item")
            self._check_between(dated)
            return self._finished(dated, "date")
        if not self._take("date", self._dates()):
            raise self._lacking("date", ", and no dates such as 2025-03-01, Mar-25 or Week 9 lie across the top")
        if not self._holds(columns["date"], _has_a_year):
            self._take("year", self._suggested("year"))
            if periods.unit_named(table.headers[columns["date"]]) == "day":
                self._take("month", self._suggested("month"))
        if self._take("quantity", self._quantities()):
            texts = [each for each in self._free() if self._holds(each, lambda cell: not cells.is_number(cell))]
            if "item" not in columns and (texts or any(not headers.role_of(table.headers[x]) for x in self._free())):
                raise self._lacking("item")
            return self._finished([columns["quantity"]], None)
        items = [each for each in self._free() if table.headers[each] and not self._is_beside_items(each)]
        if "item" in columns or not items or any(headers.may_be_money(table.headers[each]) for each in items):
            money = [each for each in self._free() if headers.may_be_money(table.headers[each])]
            raise self._lacking("quantity", f": {quoted(table, money)} may be money" if money else "")
        if any(self._glance(each) and not self._holds(each, cells.is_number) for each in items):
            raise self._lacking("item")
        return self._finished(items, "item")

    def _check_between(self, dated: list[int]) -> None:
        for column in sorted(set(self._free()).intersection(range(dated[0], dated[-1])) - set(dated)):
            header = self._table.headers[column]
            if totals.subject_of(header) is None and self._holds(column, cells.is_number):
                message = f"'{header[:60]}' stands among dates but is none, so its column is left out"
                self._account.report.warn(self._table.at(None, column), message)

    def _is_beside_items(self, column: int) -> bool:
        header = self._table.headers[column]
        is_calendar = headers.role_of(header) in ("date", "year", "month") or header.lower() == "weekday"
        return is_calendar or totals.subject_of(header) == "" or headers.rank("doubtful", header) is not None

    def _dates(self) -> list[int]:
        """Whole dates before the numbers of weeks, and a column with a known header before any other."""
        known = self._suggested("date")
        whole = [each for each in known if self._holds(each, _has_a_year)]
        parts = [each for each in known if self._holds(each, lambda cell: cell.isdigit() or periods.is_label(cell))]
        if whole or parts:
            return whole or parts
        unnamed = (each for each in self._free()[:30] if headers.role_of(self._table.headers[each]) in (None, "year"))
        found = [
            x for x in unnamed if self._holds(x, lambda cell: not cells.is_number(cell) and periods.is_label(cell))
        ]
        return found or known or self._suggested("year")

    def _quantities(self) -> list[int]:
        if "quantity" in self._columns:
            return []
        # `Units` may hold the unit of measure.
        known = self._suggested("quantity")
        if found := [each for each in known if self._holds(each, cells.is_number)]:
            return found
        doubtful = [each for each in self._suggested("doubtful") if self._holds(each, cells.is_number)]
        if len(doubtful) != 1 or ("item" not in self._columns and len(self._free()) > 1):
            return known
        if not all(cell.lstrip("-").isdigit() for cell in self._glance(doubtful[0]) if cells.is_number(cell)):
            return []
        message = f"{quoted(self._table, doubtful)} is taken as units, as its numbers are whole, but it could be money"
        self._account.report.warn(self._table.at(None, doubtful[0]), message, "if it is units, say so with --quantity")
        return doubtful

    def _finished(self, quantities: list[int], across: Literal["date", "item"] | None) -> Shape:
        table, columns = self._table, self._columns
        for role in ("unitCost", "price", "leadTime", "status"):
            self._take(role, [each for each in self._suggested(role) if each not in quantities and self._glance(each)])
        for column in quantities:
            if signed := next((cell for cell in self._glance(column) if set(cell) & set("$€£¥")), None):
                message = f"{quoted(table, [column])} holds money, such as '{signed[:60]}'"
                if "quantity" not in self._given:
                    raise failure(
                        table.at(None, column), message, "export the units sold, or name them with --quantity"
                    )
                self._account.report.warn(table.at(None, column), f"{message}, but is taken as units")
        said = [f"the {x} is {quoted(table, [columns[x]])}" for x in (*ROLES, "year", "month") if x in columns]
        if across:
            first, last = (quoted(table, [each]) for each in (quantities[0], quantities[-1]))
            said.append(f"{counted(len(quantities), across)} lie across the top, from {first} to {last}")
        self._account.say("Columns", f"T{listed(said)[1:]}.")
        for reason in self._reasons:
            self._account.say("Columns", reason)
        if "place" not in columns:
            self._account.say("Columns", "All sales are taken as at one place; --place names a column of places.")
        if unused := [each for each in self._free() if each not in quantities and table.headers[each]]:
            self._account.say("Columns", f"Not used: {quoted(table, unused)}.")
        return Shape(columns, quantities, across)


def _has_a_year(cell: str) -> bool:
    return periods.is_label(cell) and sum(map(str.isdigit, cell)) > 2 - cell[:3].isalpha() * (cell[3:4] == "-")
