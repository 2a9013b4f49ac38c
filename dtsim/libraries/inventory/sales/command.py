"""`dtsim inventory import`."""

import json
import textwrap
from pathlib import Path
from typing import Any

import click

from dtsim.support.text import counted, listed, printable
from dtsim.terminal.console import ending_cleanly, tell_all

_PATH = click.Path(path_type=Path)
_TOPICS = ("Columns", "Left out", "Time", "Demand", "Ignored", "Terms")
_MARGIN, _WIDTH = 10, 110


@click.command("import")
@click.argument("sales", type=_PATH)
@click.argument("folder", type=_PATH)
@click.option("--date", metavar="COLUMN", help="The column of dates.  [default: by its header]")
@click.option("--item", metavar="COLUMN", help="The column of items.")
@click.option("--quantity", metavar="COLUMN", help="The column of units sold.")
@click.option("--place", metavar="COLUMN", help="The column of places, or none to make them all one.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="Whether 01/02/2025 has the day first.")
@click.option("--lead-time", metavar="DAYS", help="From an order to its delivery.  [default: a column, or 7]")
@click.option("--holding-cost", type=float, metavar="X", help="A unit for a day.  [default: by its value, or 0.01]")
@click.option("--order-cost", type=float, metavar="X", help="An order.  [default: 20]")
@click.option("--backlog-cost", type=float, metavar="X", help="A unit owed for a day.  [default: 19 times holding]")
@click.option("--force", is_flag=True, help="Replace files that are already in FOLDER.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def import_command(as_json: bool, **given: Any) -> None:
    """Turn an export of SALES into a supply chain's tables in FOLDER, with demand fitted for each stock."""
    with ending_cleanly():
        from dtsim.libraries.inventory.sales.driver import imported
        from dtsim.libraries.inventory.sales.request import Account, Misuse, Request

        try:
            request = Request(**given)
        except Misuse as error:
            raise click.UsageError(printable(str(error))) from None
        summary = imported(request, account := Account())
        tell_all(account.report.diagnostics)
        click.echo(json.dumps(summary, indent=1) if as_json else "\n".join(map(printable, _lines(summary))))


def _lines(summary: dict[str, Any]) -> list[str]:
    rows, items, places, stocks = (counted(summary[f"{x}s"], x) for x in ("row", "item", "place", "stock"))
    lines = [f"{summary['table']}: {rows} give {stocks}, of {items} at {places}.", ""]
    for topic in _TOPICS:
        for number, sentence in enumerate(summary["assumed"].get(topic, ())):
            label = ("" if number else topic).ljust(_MARGIN)
            lines += textwrap.wrap(
                sentence, _WIDTH, initial_indent=label, subsequent_indent=" " * (_MARGIN + 2), break_on_hyphens=False
            )
    files = [Path(each) for each in summary["files"]]
    lines += ["", f"Wrote {listed(each.name for each in files)} in {files[0].parent}."]
    purposes = ("To simulate a year:", "To replay the history:", "To find better levels:")
    return lines + [f"{purpose:23}{command}" for purpose, command in zip(purposes, summary["next"], strict=True)]
