"""`dtsim rm estimate`."""

import json
from collections.abc import Iterator
from typing import Any

import click

from dtsim.libraries.rm.options import PATH
from dtsim.support.diagnostics import Report
from dtsim.support.text import counted, listed, printable
from dtsim.terminal.console import ending_cleanly, tell_all

_DEFAULT_NAME = "segments-estimated.csv"


def _days(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.replace("|", ",").split(",")))
    except ValueError:
        raise ValueError(f"{text!r} is not a list of days, such as 30,14,7") from None


def _role_and_header(text: str) -> tuple[str, str]:
    role, _, header = text.partition("=")
    if not header.strip():
        raise ValueError(f"{text!r} is not written as in sold=Pax")
    return role.strip(), header.strip()


@click.command("estimate")
@click.argument("file", type=PATH)
@click.option("--closures", type=PATH, metavar="FILE", help="When products were shut, for a log of bookings.")
@click.option("--demand", type=click.Choice(["poisson", "normal"]), default="poisson", show_default=True)
@click.option("--horizon", type=float, metavar="DAYS", help="How long selling lasts.  [default: as in FILE, or 1]")
@click.option(
    "--checkpoints", type=_days, metavar="DAYS,...", help="The days before departure when a log's rates change."
)
@click.option(
    "--column",
    "named",
    type=_role_and_header,
    multiple=True,
    metavar="ROLE=HEADER",
    help="Name a column, as in sold=Pax.",
)
@click.option(
    "--departure",
    type=click.DateTime(["%Y-%m-%d", "%Y-%m-%d %H:%M"]),
    metavar="DATE",
    help="Write the segments with dates, for a departure then.",
)
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="Whether 01/02/2025 has the day first.")
@click.option("--out", type=PATH, metavar="FILE", help=f"[default: {_DEFAULT_NAME}, beside FILE]")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def estimate_command(
    as_json: bool, named: list[tuple[str, str]], checkpoints: tuple[float, ...] | None, **given: Any
) -> None:
    """Make a table of segments from a FILE of past bookings, allowing for the demand that closures hid."""
    with ending_cleanly():
        from dtsim.libraries.rm.estimating.driver import estimated
        from dtsim.libraries.rm.estimating.request import Misuse, Request

        columns = {role: [header for each, header in named if each == role] for role, _ in named}
        try:
            request = Request(columns=columns, checkpoints=checkpoints or (), **given)
        except Misuse as error:
            raise click.UsageError(printable(str(error))) from None
        found = estimated(request, report := Report(), _DEFAULT_NAME)
        tell_all(report.diagnostics)
        click.echo(json.dumps(found, indent=1) if as_json else "\n".join(map(printable, _lines(found))))


def _lines(found: dict[str, Any]) -> Iterator[str]:
    departures, rows = (counted(found[f"{each}s"], each) for each in ("departure", "row"))
    yield f"{found['table']}: a {found['form']} of {departures}, in {rows}."
    for label, columns in (("Columns", found["columns"]), ("Closures", found["closureColumns"])):
        if columns:
            yield (
                f"{label}: " + ", ".join(f"{role} is {listed(map(repr, each))}" for role, each in columns.items()) + "."
            )
    yield ""
    yield from _table([_row(x, each) for x, each in zip(found["products"].values(), found["segments"], strict=True)])
    yield ""
    yield f"Sales and demand are units for one departure. Selling runs {_when(found)}."
    edges = {x[end] for each in found["products"].values() for x in each["stretches"] for end in ("start", "end")}
    if cuts := sorted(edges - {0, found["horizon"]}):
        days = listed(f"{found['horizon'] - each:g}" for each in cuts)
        yield f"Rates change at {days} days before departure."
    yield f"The segments are in {found['file']}"


def _when(found: dict[str, Any]) -> str:
    if isinstance(found["segments"][0]["start"], str):
        return f"from {min(x['start'] for x in found['segments'])} to {max(x['end'] for x in found['segments'])}"
    return f"from time 0 to {found['horizon']:g}; if your other tables have dates, give --departure"


def _row(figures: dict[str, Any], segment: dict[str, Any]) -> dict[str, str]:
    amounts = {"sales": "sales", "demand": "demand", "standard error": "standardError", "sd": "sd"}
    cells = {"product": printable(segment["name"])}
    cells |= {label: f"{figures[key]:,.2f}" for label, key in amounts.items() if figures[key] is not None}
    cells["censored"] = f"{figures['censored']:,} of {figures['records']:,}"
    return cells | {name: f"{segment[name]:.3g}" for name in ("showUp", "cancelRate") if name in segment}


def _table(rows: list[dict[str, str]]) -> Iterator[str]:
    labels = {label: label for row in rows for label in row}
    widths = {label: max(len(row.get(label, "")) for row in (labels, *rows)) for label in labels}
    for row in (labels, *rows):
        yield "  ".join(f"{row.get(x, ''):{'<' if x == 'product' else '>'}{width}}" for x, width in widths.items())
