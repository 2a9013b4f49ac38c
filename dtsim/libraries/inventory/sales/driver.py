"""Imports an export, from its bytes to the folder's files."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dtsim.experiment.planning.sources import Sources
from dtsim.experiment.request import shell_line
from dtsim.libraries.inventory.sales.columns import Cells, cells_of, joined, names_of, table_of
from dtsim.libraries.inventory.sales.demand import FEW_SALES, fitted
from dtsim.libraries.inventory.sales.headers import SalesHeaders
from dtsim.libraries.inventory.sales.periods import periods_of
from dtsim.libraries.inventory.sales.records import Reader, Records
from dtsim.libraries.inventory.sales.remarks import Remarks, date_of
from dtsim.libraries.inventory.sales.request import ROLES, Account, Request
from dtsim.libraries.inventory.sales.series import Series, sums
from dtsim.libraries.inventory.sales.shape import Chooser
from dtsim.libraries.inventory.sales.terms import Terms
from dtsim.support.diagnostics import Location, ModelError, ModelWarning, failure
from dtsim.support.files import Files
from dtsim.support.resources import shipped
from dtsim.support.text import counted
from dtsim.support.writing import write_file
from dtsim.tables.dates import Calendar
from dtsim.tables.large.arrays import Arrays, Reals
from dtsim.tables.large.splitting import large_table
from dtsim.tables.large.texts import Integers, numbered
from dtsim.tables.table import Table

_WORLD, _MOST_DECIMALS, _TICKS_A_DAY = "supply-chain.world", 6, 10**5


def import_sales(
    sales: str | os.PathLike[str],
    folder: str | os.PathLike[str],
    *,
    date: str | None = None,
    item: str | None = None,
    quantity: str | None = None,
    place: str | None = None,
    lead_time: float | str | None = None,
    holding_cost: float | None = None,
    order_cost: float | None = None,
    backlog_cost: float | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    force: bool = False,
) -> dict[str, Any]:
    """Write a supply chain's tables from an export of sales, and give what `dtsim inventory import --json` prints.

    The keywords are its options. Raises ModelError for a fault in the data, and ValueError for one in the keywords.
    """
    terms = lead_time, holding_cost, order_cost, backlog_cost
    request = Request(Path(sales), Path(folder), date, item, quantity, place, *terms, date_order, force)
    summary = imported(request, account := Account())
    for each in account.report.diagnostics:
        if each.severity == "warning":
            warnings.warn(str(each), ModelWarning, stacklevel=2)
    return summary


def imported(request: Request, account: Account) -> dict[str, Any]:
    try:
        table = _table(request, account)
        contents, summary = _converted(table, request, account)
        _write(contents, request, table.path)
    except ModelError as error:
        account.report.extend(error.diagnostics)
        raise ModelError(account.report.diagnostics) from None
    if (other := request.folder / "demand.csv").is_file():
        account.report.warn(Location(str(other)), "this was here before, and a run adds its demand to the imported")
    run = ["dtsim", "run", str(request.folder / _WORLD)]
    commands = (
        [*run, "--max-time", "365", "--replications", "10"],
        [*run, "--max-time", str(summary["days"]), "--set", "replay=true"],
        ["dtsim", "inventory", "optimize", str(request.folder), "--fill", "0.95"],
    )
    return summary | {
        "leftOut": account.left_out,
        "assumed": account.assumed,
        "warnings": [str(each) for each in account.report.diagnostics if each.severity == "warning"],
        "files": [str(request.folder / name) for name in contents],
        "next": list(map(shell_line, commands)),
    }


def _table(request: Request, account: Account) -> Table:
    expected = SalesHeaders(str(name) for role in ROLES if (name := getattr(request, role)) is not None)
    file, sheet = Sources(Files()).sheet(request.sales, "sales", expected, None, account.report)
    if len(file.sheets) > 1:
        account.say("Columns", f"They are those of the {file.part} '{sheet}'; {file.path.name}#NAME reads another.")
    table = large_table(file, sheet, expected, account.report)
    if not len(table):
        raise failure(table.at(None, 0), "there are no sales in this table")
    return table


def _converted(table: Table, request: Request, account: Account) -> tuple[dict[str, bytes], dict[str, Any]]:
    shape = Chooser(table, request, account).shape()
    arrays = Arrays(table, account.report, Calendar(order=request.date_order))
    records = _with_sales_positive(Reader(arrays, shape, account).records(), table, account)
    days = np.floor(records.times).astype(np.int64)
    has_clocks = bool((records.times != days).any())
    periods, numbers = periods_of(np.concatenate([days, records.days]), records.labels.units, has_clocks)
    numbers, (place_of, item_of) = numbers[: len(days)], records.stocks.T
    remarks, terms = Remarks(table, records, account), Terms(arrays, shape, records, request, account)
    remarks.on_time(periods, numbers, shape.columns.get("date"))
    remarks.on_outliers()

    decimals = _decimals(records, account)
    steps = 10.0 ** decimals[item_of]
    sizes = np.rint(records.quantities * steps[records.stock_of])
    is_sale = sizes > 0
    stock_of, sold = records.stock_of[is_sale], sizes[is_sale]
    if not len(sold):
        raise failure(table.at(None, shape.quantities[0]), "every quantity is too small to count", "use a smaller unit")
    series, lead_times = Series.of(periods, stock_of, numbers[is_sale], sold, place_of), terms.lead_times()
    demand = fitted(series, stock_of, sold, lead_times, steps)
    flagged = remarks.on_demand(series, demand)

    places, items = names_of(records.places), names_of(records.items)
    stocks = {"place": places[place_of], "item": items[item_of], **terms.columns(lead_times, demand, steps)}
    stocks |= demand.columns | {"returnShare": _return_shares(records, sizes, table, account)}
    times = (records.times if periods.name == "day" else periods.edges[numbers]) - periods.edges[0]
    contents = {
        "items.csv": table_of({"name": items, "decimals": cells_of(decimals.astype(float), decimals > 0)}),
        "places.csv": _places(records.places, account),
        "stocks.csv": table_of(stocks),
        "history.csv": _history(times, records, sizes, steps),
        _WORLD: (shipped("worlds") / _WORLD).read_bytes().replace(b'= "supply-chain"', b'= "."'),
    }
    is_dated = not records.labels.lacks_year
    return contents, {
        "table": table.name,
        "rows": len(table),
        "columns": {role: table.headers[column] for role, column in shape.columns.items()},
        "across": shape.across,
        "period": periods.name,
        "start": date_of(periods.edges[0]) if is_dated else None,
        "end": date_of(periods.edges[-1] - 1) if is_dated else None,
        "days": periods.days,
        "items": len(items),
        "places": len(places),
        "stocks": len(steps),
        "sold": float(records.quantities[is_sale].sum()),
        "returned": float(abs(records.quantities[sizes < 0].sum())),
        "flagged": flagged,
    }


def _with_sales_positive(records: Records, table: Table, account: Account) -> Records:
    if (records.quantities > 0).any():
        return records
    where = table.at(int(records.rows[0]), int(records.columns[0]))
    account.report.warn(
        where, "every quantity is negative, so they are taken as goods that went out, and not as returns"
    )
    return replace(records, quantities=-records.quantities)


def _decimals(records: Records, account: Account) -> Integers:
    """For each item, the fewest that hold all of its quantities."""
    found = np.zeros(len(records.items), np.int64)
    item_of, left = records.stocks[records.stock_of, 1], abs(records.quantities)
    for decimals in range(1, _MOST_DECIMALS + 1):
        # A spreadsheet's arithmetic leaves crumbs.
        is_broken = abs(left - np.rint(left)) > 1e-12 * left
        item_of, left = item_of[is_broken], left[is_broken] * 10
        found[item_of] = decimals
    if count := np.count_nonzero(found):
        rounded = f"; any beyond {_MOST_DECIMALS} are rounded" * bool((abs(left - np.rint(left)) > 1e-12 * left).any())
        account.say(
            "Demand", f"Quantities of {counted(int(count), 'item')} are not whole, and keep their decimals{rounded}."
        )
    return found


def _return_shares(records: Records, sizes: Reals, table: Table, account: Account) -> Cells:
    sold, returned = (sums(records.stock_of, np.maximum(x, 0), len(records.stocks)) for x in (sizes, -sizes))
    if rows := int((sizes < 0).sum()):
        account.say("Demand", f"{counted(rows, 'negative number')} taken as returns, and fitted as a share of sales.")
    # A slow item may well have a return of something that was sold before the export began.
    is_odd = (returned > sold) & (sums(records.stock_of, (sizes < 0) * 1, len(sold)) >= FEW_SALES)
    for record in np.flatnonzero(is_odd[records.stock_of] & (sizes < 0))[:1]:
        where = table.at(int(records.rows[record]), int(records.columns[record]))
        message = f"more came back than was sold, for {counted(int(is_odd.sum()), 'stock')}"
        account.report.warn(where, message, "sales are above 0, and returns below; leave out receipts and write-offs")
    return cells_of(np.minimum(returned / np.maximum(sold, 1), 1), (returned > 0) & (sold > 0))


def _places(names: list[str], account: Account) -> bytes:
    source, taken = "Supplier", {name.casefold().replace(" ", "") for name in names}
    while source.casefold().replace(" ", "") in taken:
        source = f"Outside {source.lower()}"
    account.say("Terms", f"Every place orders from '{source}', which never runs out.")
    return "".join([f"name,supplier,kind\n{source},,source\n", *(names_of(names) + f",{source},\n")]).encode()


def _history(times: Reals, records: Records, sizes: Reals, steps: Reals) -> bytes:
    ticks = np.rint(times * _TICKS_A_DAY).astype(np.int64)
    order = np.argsort(ticks, kind="stable")
    order = order[sizes[order] != 0]
    days, ticks = np.divmod(ticks[order], _TICKS_A_DAY)
    pieces = [cells_of(days.astype(float), digits=9)]
    if ticks.any():
        rows, codes = numbered(ticks)
        pieces.append(np.array([f".{each:05}".rstrip("0").rstrip(".") for each in ticks[rows].tolist()], object)[codes])
    place_of, item_of = records.stocks[stock_of := records.stock_of[order]].T
    pieces += [("," + names_of(records.places))[place_of], ("," + names_of(records.items) + ",")[item_of]]
    pieces.append(cells_of(sizes[order] / steps[stock_of], digits=15, ending="\n"))
    return f"time,place,item,{'units' if (steps == 1).all() else 'amount'}\n{joined(pieces)}".encode()


def _write(contents: Mapping[str, bytes], request: Request, export: Path) -> None:
    paths = {request.folder / name: content for name, content in contents.items()}
    for path in filter(os.path.lexists, paths):
        if path.is_symlink() or not path.is_file():
            raise failure(None, f"'{path}' is already there, and is not an ordinary file", "choose another folder")
        if path.samefile(export):
            raise failure(None, f"'{path}' is the export itself, and would be lost", "choose another folder")
        if not request.force and (
            path.stat().st_size != len(paths[path]) or Files().read(path, None, len(paths[path])) != paths[path]
        ):
            hint = "choose another folder, or give --force to replace it"
            raise failure(None, f"'{path}' is already there, and would be lost", hint)
    for path, content in paths.items():
        write_file(path, content)
