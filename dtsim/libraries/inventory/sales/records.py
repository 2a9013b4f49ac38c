"""Turns an export of any shape into records: so many of an item were sold at a place, at a time."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from dtsim.libraries.inventory.sales import periods
from dtsim.libraries.inventory.sales.request import Account
from dtsim.libraries.inventory.sales.shape import Shape, quoted
from dtsim.support.diagnostics import Location, failure
from dtsim.support.text import counted
from dtsim.tables import cells, totals
from dtsim.tables.cells import Unreadable
from dtsim.tables.large.arrays import Arrays, Parsed, Reals, days_since_epoch, parsed_by
from dtsim.tables.large.texts import Coded, Flags, Integers, numbered
from dtsim.tables.spelling import loose_code
from dtsim.tables.table import Uncalculated
from dtsim.tables.units import scale_in

ONE_PLACE = "Store"
_LARGEST = 1e12
_UNDONE = re.compile(r"(?i)return|refund|cancel|void|credit (?:note|memo)|retoure|storno|gutschrift")


@dataclass(frozen=True)
class Records:
    """`times` are days since 1970. `rows` and `columns` say which cell each quantity came from, and none is 0.

    `days` has each day that the export speaks of, even if only to say that nothing was sold. Likewise `stocks` has
    the place and the item of each stock, as a row that `stock_of` gives.
    """

    times: Reals
    quantities: Reals
    stock_of: Integers
    rows: Integers
    columns: Integers
    stocks: Integers
    places: list[str]
    items: list[str]
    days: Integers
    labels: periods.Labels


class Reader:
    def __init__(self, arrays: Arrays, shape: Shape, account: Account) -> None:
        self._arrays, self._table, self._shape, self._account = arrays, arrays.table, shape, account
        self._is_kept = np.ones(len(self._table), bool)
        self._labels = periods.Labels(is_order_set=bool(arrays.calendar.order))

    def _leave_out(self, which: Flags, reason: str, column: int, is_a_loss: bool = True) -> None:
        if len(rows := np.flatnonzero(which & self._is_kept)):
            self._is_kept[rows] = False
            self._account.left_out[reason] = len(rows)
            first = f"row {self._table.lines[rows[0]]}"
            self._account.say("Left out", f"{counted(len(rows), 'row')} {reason} ({'from ' * (len(rows) > 1)}{first}).")
            if is_a_loss:
                message = f"{counted(len(rows), 'row')} {reason} left out; this is the first"
                self._account.report.warn(self._table.at(int(rows[0]), column), message)

    def records(self) -> Records:
        arrays, shape, columns = self._arrays, self._shape, self._shape.columns
        arrays.numeric.update(shape.quantities, (columns[x] for x in ("unitCost", "price") if x in columns))
        parsed = [arrays.numbers(column) for column in shape.quantities]
        quantities = np.stack([each.values for each in parsed], axis=1)
        is_unreadable = np.any([each.is_unreadable for each in parsed], axis=0)
        when = self._dates() if "date" in columns else None
        self._sift(quantities, is_unreadable, when)
        for each in (*parsed, *filter(None, [when])):
            arrays.insist(each, self._is_kept)
        self._account.report.raise_errors()
        rows = np.flatnonzero(self._is_kept)
        quantities = np.nan_to_num(quantities[rows], posinf=2 * _LARGEST, neginf=2 * _LARGEST)
        self._check(quantities, rows)
        times = when.values[rows, None] if when else self._dates_across(rows)
        if self._labels.may_be_days:
            where = self._table.at(None, columns.get("date", shape.quantities[0]))
            raise failure(where, "these could be months with years, or with days", "write the years with four digits")
        places, place_of = self._names("place", rows, ONE_PLACE)
        items, item_of = self._names("item", rows, self._table.path.stem)
        keys = place_of[:, None] * len(items) + item_of
        examples, stock_of = numbered(keys.ravel())
        stocks = np.stack(np.divmod(keys.ravel()[examples], len(items)), axis=1)
        stock_of = stock_of.reshape(keys.shape)
        if shape.across:
            self._check_repeats(rows, stock_of[:, 0], times[:, 0])
        # A date with no number under it may be yet to come.
        is_given = np.isfinite(np.stack([each.values[rows] for each in parsed], axis=1))
        days = np.floor(np.broadcast_to(times, is_given.shape)[is_given]).astype(np.int64)
        at = np.nonzero(quantities)
        times, stock_of = np.broadcast_to(times, quantities.shape)[at], np.broadcast_to(stock_of, quantities.shape)[at]
        cell = rows[at[0]], np.array(shape.quantities)[at[1]]
        return Records(times, quantities[at], stock_of, *cell, stocks, places, items, days, self._labels)

    def _sift(self, quantities: Reals, is_unreadable: Flags, when: Parsed | None) -> None:
        arrays, table, columns, first = self._arrays, self._table, self._shape.columns, self._shape.quantities[0]
        has_none = np.isnan(quantities).all(axis=1)
        named = {role: arrays.coded(columns[role]) for role in ("item", "place") if role in columns}
        is_blank = {role: coded.each(_is_blank) for role, coded in named.items()}
        is_undated = np.isnan(when.values) if when else np.zeros(len(table), bool)
        lacks_a_key = np.any([is_undated, *is_blank.values()], axis=0)
        if is_unreadable.any():
            is_header = arrays.coded(first).each(table.headers[first].__eq__)
            self._leave_out(is_header & is_unreadable, "repeating the header", first, is_a_loss=False)
        self._leave_out(has_none & ~is_unreadable & lacks_a_key, "of text or of nothing", first, is_a_loss=False)
        self._leave_out(self._totals(np.nansum(quantities, axis=1), lacks_a_key), "of totals", first, is_a_loss=False)
        for role, which in is_blank.items():
            self._leave_out(which & ~(has_none & is_unreadable & ~is_undated), f"with no {role}", columns[role])
        if when:
            self._leave_out(is_undated & ~when.is_unreadable, "with no date", when.column)
        if not self._shape.across:
            self._leave_out(has_none & ~is_unreadable, "with no quantity", first)

    def _totals(self, sums: Reals, lacks_a_key: Flags) -> Flags:
        """A row that is called a total is one if it lacks what a sale has, or if it adds up other rows."""
        arrays, columns = self._arrays, self._shape.columns
        is_total, is_called = np.zeros(len(sums), bool), np.zeros(len(sums), bool)
        keys = [columns[role] for role in ("date", "year", "item", "place") if role in columns]
        for column in dict.fromkeys([*keys, *[0] * bool((lacks_a_key & self._is_kept).any())]):
            coded = arrays.days(column) if column == columns.get("date") else arrays.coded(column)
            subjects = {text: x for text in coded.texts if (x := totals.subject_of(text)) is not None}
            if subjects:
                known = {"", *(text.casefold() for text in coded.texts)}
                is_total |= coded.each(subjects.__contains__) & lacks_a_key
                is_called |= coded.each({text for text, subject in subjects.items() if subject in known}.__contains__)
        is_sale = self._is_kept & ~is_total & ~is_called
        running = np.concatenate([[0], np.cumsum(sums * is_sale)])
        called = np.flatnonzero((is_total | is_called) & self._is_kept)
        # It adds up the rows since an earlier total, or those until a later one.
        edges = np.concatenate([[0], called, [len(sums)]])
        for step in (*range(-50, 0), *range(1, 51), -len(edges), len(edges)) if is_called.any() else ():
            others = edges[np.clip(np.arange(len(called)) + 1 + step, 0, len(edges) - 1)]
            is_total[called] |= np.isclose(abs(running[called] - running[others]), abs(sums[called]), 1e-6, 0.005)
        # Totals for each date may also stand together, as if they were an item's.
        if len(called) and np.isclose(sums[is_called].sum(), running[-1]):
            is_total |= is_called
        if len(rows := np.flatnonzero(is_called & ~is_total & self._is_kept)):
            message = "this looks like a row of totals that does not add up, and is read like any other"
            self._account.report.warn(self._table.at(int(rows[0]), 0), message, "delete what is not data")
        is_total[-1] |= lacks_a_key[-1] and len(sums) > 2 and np.isclose(2 * sums[-1], running[-1])
        return is_total

    def _dates(self) -> Parsed:
        arrays, columns, labels = self._arrays, self._shape.columns, self._labels
        column = columns["date"]
        labels.order, labels.unit = (
            arrays.order_of(arrays.days(column).texts),
            periods.unit_named(self._table.headers[column]),
        )
        if "year" not in columns:
            return arrays.moments(column, labels.moment)
        parts = [arrays.coded(columns[role]) for role in ("year", "month", "date") if role in columns]
        keys = np.zeros(len(self._table), np.int64)
        for part in parts:
            rows, keys = numbered(keys * len(part.texts) + part.codes)
        joined = Coded(["\n".join(part.texts[part.codes[row]] for part in parts).strip() for row in rows], keys)

        def parse(text: str) -> float:
            year, _, rest = text.partition("\n")
            is_a_day = "month" in columns
            return days_since_epoch(
                labels.moment(text.replace("\n", "-")) if is_a_day else labels.moment(rest, _year(year))
            )

        def refuse(_: str) -> None:
            raise Unreadable(f"makes no date with {quoted(self._table, [columns['year']])}", "a year has four digits")

        return replace(parsed_by(column, joined, parse), parse=refuse)

    def _dates_across(self, rows: Integers) -> Reals:
        """A row of times for each row of the table, or one for all."""
        table, labels, across = self._table, self._labels, self._shape.quantities
        labels.order = self._arrays.order_of(table.headers[column] for column in across)

        @cache
        def times(year: str | None) -> list[float]:
            found: list[float] = []
            for column in across:
                try:
                    moment = labels.moment(table.headers[column], None if year is None else _year(year))
                    # Months or weeks with no year go on into the next.
                    while (
                        labels.lacks_year
                        and labels.units != {"day"}
                        and found
                        and days_since_epoch(moment) <= found[-1]
                    ):
                        moment = labels.moment(table.headers[column], moment.year + 1)
                except Unreadable as fault:
                    message = f"'{table.headers[column]}'{f' of {year[:20]!r}' if year else ''} {fault.reason}"
                    raise failure(table.at(None, column), message, fault.hint) from None
                if days_since_epoch(moment) in found:
                    message = f"'{table.headers[column]}' is the same date as an earlier column"
                    raise failure(table.at(None, column), message, "keep only the columns of units sold")
                found.append(days_since_epoch(moment))
            return found

        if "year" not in self._shape.columns:
            return np.array([times(None)])
        years = self._arrays.coded(self._shape.columns["year"])
        return np.array([times(years.texts[code]) for code in years.codes[rows].tolist()])

    def _names(self, role: str, rows: Integers, otherwise: str) -> tuple[list[str], Integers]:
        """In order, with each row's number in that list. Names that differ only in letter case or spacing are one."""
        table, column = self._table, self._shape.columns.get(role)
        if role == self._shape.across:
            coded = Coded(
                [table.headers[each] for each in self._shape.quantities], np.arange(len(self._shape.quantities))
            )
        elif column is None:
            return [otherwise], np.zeros((len(rows), 1) if role == "item" else len(rows), np.int64)
        else:
            coded = Coded(self._arrays.coded(column).texts, self._arrays.coded(column).codes[rows])

        def at(code: int) -> Location:
            if column is None:
                return table.at(None, self._shape.quantities[code])
            return table.at(int(rows[(coded.codes == code).argmax()]), column)

        counts, names = np.bincount(coded.codes, minlength=len(coded.texts)), dict[str, str]()
        spelt, variants = [""] * len(counts), list[int]()
        # The commonest spelling wins, and then the earliest.
        earliest = np.zeros(len(counts), np.int64)
        earliest[coded.codes[::-1]] = np.arange(len(coded.codes))[::-1]
        for code in np.lexsort((earliest, -counts))[: np.count_nonzero(counts)].tolist():
            if isinstance(text := coded.texts[code], Uncalculated):
                raise failure(at(code), text.REASON, text.HINT)
            name = " ".join(text.split())
            spelt[code] = names.setdefault(name.casefold(), name)
            variants += [code] * (spelt[code] != name)
        if variants:
            message = f"'{coded.texts[variants[0]][:60]}' is taken as the {role} '{spelt[variants[0]][:60]}'"
            more = f", and likewise {counted(len(variants) - 1, 'other spelling')}" * (len(variants) > 1)
            self._account.report.warn(at(variants[0]), message + more, "if they are two, give one another name")
        self._tell_lookalikes(role, sorted(names.values()))
        numbers = {name: number for number, name in enumerate(sorted(names.values()))}
        found = np.array([numbers.get(name, 0) for name in spelt])[coded.codes]
        return list(numbers), found[None, :] if column is None else found[:, None] if role == "item" else found

    def _tell_lookalikes(self, role: str, names: list[str]) -> None:
        seen: dict[str, str] = {}
        firsts = (seen.setdefault(loose_code(unicodedata.normalize("NFKC", x).rstrip(".,;:*")), x) for x in names)
        pairs = [
            f"'{first[:60]}' and '{name[:60]}'" for first, name in zip(firsts, names, strict=True) if first != name
        ]
        if pairs and role == "place":
            message = f"the places {pairs[0]} look alike, but are kept apart"
            self._account.report.warn(
                self._table.at(None, self._shape.columns[role]), message, "if they are one, spell them alike"
            )
        elif pairs:
            more = f", and so are {counted(len(pairs) - 1, 'other pair')}" * (len(pairs) > 1)
            self._account.say("Columns", f"The items {pairs[0]} look alike, but are kept apart{more}.")

    def _check(self, quantities: Reals, rows: Integers) -> None:
        table, shape, report = self._table, self._shape, self._account.report
        if not quantities.any():
            raise failure(table.at(None, shape.quantities[0]), "there are no sales in this table")
        for row, at in np.argwhere(abs(quantities) > _LARGEST)[:1].tolist():
            cell = table.columns[shape.quantities[at]][int(rows[row])]
            self._arrays.error(int(rows[row]), shape.quantities[at], f"'{cell[:60]}' is too large for a quantity")
            report.raise_errors()
        if not shape.across and (scale := scale_in(table.unit(shape.quantities[0]))):
            message = f"{quoted(table, shape.quantities)} is in {scale}, but its numbers are read as they are"
            report.warn(table.at(None, shape.quantities[0]), message, "convert them")
        for row, at in np.argwhere(quantities % 1)[:1].tolist() if shape.across else ():
            message = "the numbers are taken as units, but some are not whole, and no header says they are not money"
            report.warn(table.at(int(rows[row]), shape.quantities[at]), message)
        if (status := shape.columns.get("status")) is not None:
            is_undone = self._arrays.coded(status).each(lambda text: bool(_UNDONE.search(text)))
            if len(found := rows[is_undone[rows] & (quantities > 0).any(axis=1)]):
                message = f"{counted(len(found), 'row')} like this, with a quantity above 0, taken as sold"
                hint = "make a return's quantity negative, and delete what was cancelled"
                report.warn(table.at(int(found[0]), status), message, hint)

    def _check_repeats(self, rows: Integers, stocks: Integers, times: Reals) -> None:
        """A wide table has one row for each thing. More may be a forecast, or money."""
        moments = numbered(np.broadcast_to(times, len(rows)))[1]
        examples, codes = numbered(np.broadcast_to(stocks, len(rows)) * len(rows) + moments)
        if len(repeats := np.flatnonzero(examples[codes] != np.arange(len(rows)))):
            what = "item" if self._shape.across == "date" else "date"
            row, other = int(rows[repeats[0]]), self._table.lines[rows[examples[codes[repeats[0]]]]]
            message = f"row {other} is for the same {what} and place as this one, and their numbers are added"
            hint = "keep only the rows of units sold; if the columns were misread, give --item, --quantity or --place"
            self._account.report.warn(self._table.at(row, self._shape.columns.get(what, 0)), message, hint)


def _is_blank(name: str) -> bool:
    # `NA` may be North America, or sodium.
    return not name or (cells.is_no_value(name) and name != "NA")


def _year(text: str) -> int:
    if not re.fullmatch(r"(?:19|20)\d\d", text):
        raise Unreadable("has no year", "write the year with four digits")
    return int(text)
