"""`dtsim inventory optimize`."""

import json
import math
import shutil
import sys
from pathlib import Path
from typing import Any

import click

from dtsim.experiment.request import shell_line, written
from dtsim.support.stdout import printing_aside
from dtsim.support.text import printable
from dtsim.terminal import console

_PATH = click.Path(path_type=Path)
_CALENDAR = ("time_unit", "start", "date_order")


def _share(text: str) -> float:
    return round(float(text.removesuffix("%")) / 100, 12) if text.endswith("%") else float(text)


@click.command("optimize")
@click.argument("folder", type=_PATH)
@click.option("--fill", type=_share, metavar="SHARE", help="The least unit fill for each stock that has customers.")
@click.option("--overall-fill", type=_share, metavar="SHARE", help="The least unit fill of all customers together.")
@click.option("--budget", type=float, metavar="AMOUNT", help="The most that the stocks may be worth at their highest.")
@click.option("--effort", type=float, default=1.0, metavar="FACTOR", help="Simulate so many times as much.")
@click.option("--seed", type=click.IntRange(0, 2**40), metavar="N", default=0, help="The random seed.")
@console.calendar_options
@console.kinds_option
@console.plugin_option
@console.jobs_option
@click.option("--out", type=_PATH, metavar="DIR", help="The run folder.  [default: a new one under runs/]")
@click.option("--report", is_flag=True, help="Also write the report of the comparison.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def optimize_command(**given: Any) -> None:
    """Find the least-cost levels for the stocks in FOLDER, and compare them with today's."""
    from dtsim.experiment.planning.calendar import calendar_settings
    from dtsim.libraries.inventory.chain import home_of
    from dtsim.libraries.inventory.levels import answer, driver
    from dtsim.libraries.inventory.levels.aims import Aim

    aim, home = Aim(given["fill"], given["overall_fill"], given["budget"]), home_of(given["folder"])
    if fault := aim.fault():
        raise click.UsageError(fault)
    if not driver.LEAST_EFFORT <= given["effort"] <= driver.MOST_EFFORT:
        raise click.UsageError(f"--effort must be from {driver.LEAST_EFFORT} to {driver.MOST_EFFORT}")
    order = driver.Order(
        given["folder"],
        aim,
        _typed(given),
        given["seed"],
        given["effort"],
        given["folders"],
        given["plugins"],
        calendar_settings(*(given[name] for name in _CALENDAR)),
        given["jobs"],
        given["out"] or "fresh",
        console.tell_all,
        lambda doing: click.echo(f"{doing}...", err=True) if sys.stderr.isatty() else None,
        lambda path, table: console.write_file(path, table, home),
    )
    with console.ending_cleanly():
        with printing_aside(given["as_json"]):
            optimized = driver.carry_out(order)
        table, run = home / driver.TABLE, answer.folder_of(optimized)
        if given["as_json"]:
            click.echo(json.dumps(optimized.summary() | {"file": str(table), "folder": str(run)}, indent=1))
        else:
            width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
            rule = "─" if (sys.stdout.encoding or "").lower().startswith("utf") else "-"
            click.echo("\n".join(answer.words(optimized, width, rule)))
            click.echo(printable(f"The new table of stocks is {table}"))
            click.echo(printable(f"Results are in {run}"))
    if given["report"]:
        console.write_report(run, given["as_json"])


def _typed(given: dict[str, Any]) -> str:
    words = ["dtsim", "inventory", "optimize", given["folder"]]
    for flag, name in (("--kinds", "folders"), ("--plugin", "plugins")):
        words += [word for value in given[name] for word in (flag, value)]
    for name in ("fill", "overall_fill", "budget", "effort", "seed", *_CALENDAR):
        words += [] if given[name] is None else [f"--{name.replace('_', '-')}", written(given[name])]
    return shell_line(list(map(str, words)))
