"""Estimates demand, from a file's bytes to the table of segments."""

import itertools
import os
import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Literal

from dtsim.experiment.planning.sources import Sources
from dtsim.libraries.rm.controls import as_table
from dtsim.libraries.rm.estimating import headers, rates, summary
from dtsim.libraries.rm.estimating.request import CLOSURES, LOG, SUMMARY, Request
from dtsim.libraries.rm.estimating.segments import Demand
from dtsim.libraries.rm.estimating.sheet import Sheet
from dtsim.support.diagnostics import ModelError, ModelWarning, Report, failure
from dtsim.support.files import Files
from dtsim.support.garbage import no_collecting
from dtsim.support.writing import write_file
from dtsim.tables.reading import BOOK_ENDINGS
from dtsim.tables.table import Table

_OWN_HEADERS = (b"name,products,arrivals,start,end,", b"name,arrivals,start,end,")


def estimate(
    file: str | os.PathLike[str],
    *,
    closures: str | os.PathLike[str] | None = None,
    demand: Literal["poisson", "normal"] = "poisson",
    horizon: float | None = None,
    checkpoints: Sequence[float] = (),
    columns: Mapping[str, str | Sequence[str]] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    departure: datetime | None = None,
    out: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """Estimate demand from past bookings, and give what `dtsim rm estimate --json` prints.

    The keywords are its options, but the segments are written only if `out` is given. Raises ModelError for a fault
    in the data, and ValueError for one in the keywords.
    """
    named = {role: [each] if isinstance(each, str) else each for role, each in (columns or {}).items()}
    closing, target = (None if each is None else Path(each) for each in (closures, out))
    found = estimated(
        Request(Path(file), closing, demand, horizon, tuple(checkpoints), named, date_order, target, departure),
        Report(),
    )
    for each in found["warnings"]:
        warnings.warn(each, ModelWarning, stacklevel=2)
    return found


def estimated(request: Request, report: Report, default_name: str | None = None) -> dict[str, Any]:
    """With no `out`, a file of the default name is written beside the history."""
    try:
        sheet, closing, is_log = _sheets(request, report)
        found = rates.estimates(sheet, closing, request) if is_log else summary.estimates(sheet, request)
        segments = [each.segment() for each in found.demands]
        for segment, end in itertools.product(segments, ("start", "end")) if request.departure else ():
            segment[end] = _dated(request.departure, found.horizon, segment[end])
        if out := request.out or (sheet.table.path.with_name(default_name) if default_name else None):
            _write(out, as_table(segments), [each.table.path for each in (sheet, closing) if each is not None])
    except ModelError as error:
        report.extend(error.diagnostics)
        raise ModelError(report.diagnostics) from None
    return {
        "table": sheet.table.name,
        "form": "log" if is_log else "summary",
        "rows": len(sheet),
        "columns": _headers(sheet),
        "closureColumns": None if closing is None else _headers(closing),
        "departures": found.departures,
        "horizon": found.horizon,
        "products": {each.name: _figures(each) for each in found.demands},
        "segments": segments,
        "warnings": [str(each) for each in report.diagnostics if each.severity == "warning"],
        "file": str(out) if out else None,
    }


def _dated(departure: Any, horizon: float, time: Any) -> str:
    moment: datetime = departure - timedelta(seconds=round((horizon - time) * 86_400))
    return moment.isoformat(" ").removesuffix(" 00:00:00")


def _headers(sheet: Sheet) -> dict[str, list[str]]:
    return {role: [sheet.table.headers[each] for each in columns] for role, columns in sheet.columns.items()}


def _figures(demand: Demand) -> dict[str, object]:
    return {
        "records": demand.records,
        "censored": demand.censored,
        "sales": demand.sales,
        "demand": demand.units,
        "standardError": demand.error,
        "sd": demand.sd,
        "stretches": [
            {"start": x.start, "end": x.end, "rate": x.customers / (x.end - x.start)} for x in demand.stretches
        ],
    }


def _sheets(request: Request, report: Report) -> tuple[Sheet, Sheet | None, bool]:
    """The history, its closures, and whether it is a log."""
    sources, expected, named = Sources(Files()), headers.expected(request.columns), request.columns
    with no_collecting():
        table = sources.named(request.file, "bookings", expected, None, report)
        other = sources.named(request.closures, "closures", expected, None, report) if request.closures else None
    if not len(table):
        raise failure(table.at(None, 0), "there are no bookings in this table")
    is_log = other is not None or _is_log(table, named)
    own_roles = LOG if is_log else SUMMARY
    roles = own_roles if other is None else (*LOG, *CLOSURES)
    if unused := [role for role in named if headers.is_named(role, named) and role not in roles]:
        raise failure(
            table.at(None, 0),
            f"this is read as a {'log' if is_log else 'summary'}, which has no column for {unused[0]}",
        )
    sheet = Sheet(table, own_roles, named, request.date_order, report)
    if other is None:
        if is_log:
            report.warn(table.at(None, 0), "with no --closures, every product is taken to have been always open")
        return sheet, None, is_log
    if other.name == table.name:
        raise failure(
            other.at(None, 0),
            "the closures are the same table as the bookings",
            "in a workbook, name the sheet, as in book.xlsx#Closures",
        )
    # The closures need not have the log's headers.
    own = {
        role: each
        for role, each in named.items()
        if role not in LOG or all(x == "none" or other.find(x) is not None for x in each)
    }
    closing = Sheet(other, CLOSURES, own, request.date_order, report)
    _warn_of_missing_columns(closing, sheet)
    return sheet, closing, True


def _warn_of_missing_columns(closing: Sheet, log: Sheet) -> None:
    """Each has a meaning when it is left out, which is not what was meant if only its header is unknown."""
    meanings = {
        "departure": "is for every departure",
        "product": "is for every product",
        "end": "lasts until departure",
    }
    if sum(map(len, closing.columns.values())) < len(closing.table.headers):
        for role in (x for x in meanings if x not in closing and (x != "product" or x in log)):
            message = f"no column seems to be for {role}, so each closure {meanings[role]}"
            closing.report.warn(closing.table.at(None, 0), message, headers.how_to_name(role))


def _is_log(table: Table, named: Mapping[str, Sequence[str]]) -> bool:
    """`Booked` may be a date or a number of units, so it decides only if nothing else does."""

    def ranks(*roles: str) -> set[int | None]:
        likenesses = {headers.likeness(x, header) for x in roles if x not in named for header in table.headers}
        return likenesses - {None}

    for is_log, roles in ((True, ("booked", "lead")), (False, ("closed", "limit"))):
        if any(headers.is_named(role, named) for role in roles):
            return is_log
    if 0 in ranks("closed", "limit", "booked", "lead"):
        return 0 not in ranks("closed", "limit")
    return not ranks("closed", "limit") and "booked" in headers.columns_for(table, LOG, named)


def _write(out: Path, content: bytes, inputs: list[Path]) -> None:
    """Only an earlier estimate is replaced. Once it is called segments.csv it is the user's, who may have edited it."""
    hint = "give --out another name, or remove that file"
    if out.suffix.lower() in BOOK_ENDINGS:
        raise failure(None, f"the segments are written as CSV, and cannot be called '{out}'", "end its name with .csv")
    is_models = Path(os.path.realpath(out)).stem.casefold() == "segments"
    if os.path.isfile(out):
        if any(map(out.samefile, inputs)):
            raise failure(None, f"'{out}' is the history itself, and would be lost", "give --out another name")
        before = Files().read(out, None, 2**30)
        if before != content and (is_models or not before.startswith(_OWN_HEADERS)):
            raise failure(None, f"'{out}' is already there, and would be lost", hint)
    for book in filter(os.path.isfile, map(out.with_suffix, BOOK_ENDINGS) if is_models else ()):
        raise failure(None, f"'{out}' would be read in place of '{book}'", hint)
    write_file(out, content)
