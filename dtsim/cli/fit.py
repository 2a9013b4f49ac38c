"""`dtsim fit`."""

import json
import math
import os
import shutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dtsim.support.diagnostics import failure
from dtsim.support.text import printable
from dtsim.terminal.console import ending_cleanly, tell_all, write_file

if TYPE_CHECKING:
    from dtsim.fitting.driver import Outcome

_WIDEST_PROSE = 100


def _bounds(context: click.Context, option: click.Parameter, given: str | None) -> tuple[float, float] | None:
    if given is None:
        return None
    low, _, high = given.partition("..")
    try:
        if "..." not in given:
            return float(low), float(high)
    except ValueError:
        pass
    raise click.BadParameter(f"expected LOW..HIGH, but found {given!r}")


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--column", metavar="NAME", help="The column to fit.  [default: the only one that could be meant]")
@click.option("--counts/--amounts", default=None, help="What whole numbers are.  [default: what they seem]")
@click.option("--bounds", metavar="LOW..HIGH", callback=_bounds, help="Also try the uniform, triangular and beta.")
@click.option("--trials", type=int, metavar="N", help="Also try the binomial, with this n.")
@click.option("--censored", metavar="COLUMN", help="The column that says yes where a value was cut off.")
@click.option("--censored-at", type=float, metavar="X", help="Values of X or more were cut off.")
@click.option("--rounded-to", type=float, metavar="STEP", help="0 for exact values.  [default: what they show]")
@click.option("--arrivals", is_flag=True, help="The column holds times of arrival: fit a schedule of rates.")
@click.option("--period", metavar="LENGTH", help="After which the schedule repeats.  [default: a day or a week]")
@click.option("--step", metavar="LENGTH", help="How long each rate lasts, such as 30min.  [default: suits the data]")
@click.option("--time-unit", metavar="UNIT", help="What 1 of time is in the model.  [default: day]")
@click.option("--start", metavar="DATE", help="The model's time 0.  [default: a Monday at midnight]")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="Whether 01/02/2025 has the day first.")
@click.option("--report", is_flag=True, help="Also write an HTML page, with charts.")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="FILE", help="Write the page there.  [default: fit.html]"
)
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def fit(file: Path, report: bool, out: Path | None, as_json: bool, **given: Any) -> None:
    """Fit a sampler, or a schedule of arrivals, to a column of a CSV FILE or a workbook."""
    with ending_cleanly():
        from dtsim.fitting.driver import study
        from dtsim.fitting.request import Misuse, Request

        try:
            outcome = study(file, Request(**given))
        except Misuse as error:
            raise click.UsageError(printable(str(error))) from None
        click.echo(json.dumps(outcome.summary(), indent=1) if as_json else "\n".join(_lines(outcome)))
        tell_all(outcome.diagnostics)
        if report or out:
            path = out / "fit.html" if out and os.path.isdir(out) else out or Path("fit.html")
            _write_page(outcome, path)
            click.echo(printable(f"The report is {path}"), err=as_json)


def _lines(outcome: "Outcome") -> list[str]:
    from dtsim.fitting.sketches import sketch
    from dtsim.terminal.layout import Table, lines

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else math.inf
    is_plain = not (sys.stdout.encoding or "").lower().startswith("utf")
    finding, found = outcome.finding, outcome.words(int(min(width, _WIDEST_PROSE)))
    if finding.rows:
        table = Table(finding.headers, 2, finding.rows)
        found += ["", *lines(table, width, "-" if is_plain else "─"), finding.table_note]
    if finding.picture and (drawn := sketch(finding.picture, width, is_plain)):
        found += ["", *drawn]
    return found


def _write_page(outcome: "Outcome", path: Path) -> None:
    from dtsim.report.plotting import load_matplotlib

    if os.path.exists(path) and path.suffix.lower() not in (".html", ".htm"):
        raise failure(None, f"'{path}' is not an HTML page, so it is not overwritten", "give --out another name")
    load_matplotlib()

    from dtsim.report.answers.fit import page_of

    write_file(path, page_of(outcome).html())
