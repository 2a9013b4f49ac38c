"""Shows diagnostics, and turns the ways a command can end into exit statuses."""

import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Literal

import click

from dtsim.support import writing
from dtsim.support.diagnostics import Diagnostic, ModelError, diagnostic, failure

FAULT, INTERRUPTED = 1, 130
_COLOURS = {"error": "red", "warning": "yellow", "note": "cyan"}
_MOST_SHOWN = 200

kinds_option = click.option(
    "--kinds",
    "folders",
    multiple=True,
    metavar="DIR",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="Another folder to look for kinds in.",
)
plugin_option = click.option(
    "--plugin",
    "plugins",
    multiple=True,
    metavar="FILE.py",
    type=click.Path(path_type=Path),
    help="Run this Python file, for its functions.",
)
engine_option = click.option(
    "--engine", type=click.Choice(["native", "interpreter"]), default="native", show_default=True
)
_CALENDAR_OPTIONS = (
    click.option("--time-unit", metavar="UNIT", help="What 1 of time is, for the dates in tables.  [default: day]"),
    click.option("--start", metavar="DATE", help="The date of time 0.  [default: the earliest in the tables]"),
    click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="Whether 01/02/2025 has the day first."),
)
jobs_option = click.option(
    "--jobs", type=click.IntRange(1, 4096), metavar="N", help="Replications at once.  [default: all cores]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
minimize_option = click.option("--minimize", metavar="NAME", help="Say which scenarios could have the least of this.")
maximize_option = click.option("--maximize", metavar="NAME", help="Say which scenarios could have the most of this.")


def calendar_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_CALENDAR_OPTIONS):
        command = option(command)
    return command


def objective_of(minimize: str | None, maximize: str | None) -> tuple[Literal["minimize", "maximize"], str] | None:
    if minimize and maximize:
        raise click.UsageError("give --minimize or --maximize, not both")
    return ("minimize", minimize) if minimize else ("maximize", maximize) if maximize else None


def write_file(path: Path, content: bytes, inside: Path | None = None) -> None:
    """A folder from a stranger may hold a link, which must not lead the file out of it."""
    if inside and not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(inside)):
        raise failure(None, f"'{path}' is a link to a place outside '{inside}'", "remove it, or give --out")
    writing.write_file(path, content)


def write_report(run: Path | None, is_aside: bool) -> None:
    """By way of `dtsim report`, which a library may not import. Its words go to standard error if `is_aside`."""
    context = click.get_current_context()
    root = context.find_root().command
    assert isinstance(root, click.Group)
    with redirect_stdout(sys.stderr) if is_aside else nullcontext():
        context.invoke(root.commands["report"], run=run)


def tell(message: Diagnostic) -> None:
    text = str(message)
    if not os.environ.get("NO_COLOR"):
        # Click drops the colours unless standard error is a terminal.
        label = f"{message.severity}:"
        text = text.replace(f" {label} ", f" {click.style(label, _COLOURS[message.severity], bold=True)} ", 1)
        text = re.sub(r"(?m)^(hint:|note:| +\^+$)", lambda found: click.style(found[0], "cyan"), text)
    click.echo(text, err=True)


def tell_all(messages: Iterable[Diagnostic]) -> None:
    found = list(messages)
    for message in found[:_MOST_SHOWN]:
        tell(message)
    if len(found) > _MOST_SHOWN:
        tell(diagnostic("note", None, f"{len(found) - _MOST_SHOWN:,} more are not shown"))


@contextmanager
def ending_cleanly() -> Iterator[None]:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        yield
    except ModelError as error:
        tell_all(error.diagnostics)
        sys.exit(FAULT)
    except MemoryError:
        tell(diagnostic("error", None, "out of memory"))
        sys.exit(FAULT)
    except KeyboardInterrupt:
        click.echo("dtsim: interrupted", err=True)
        sys.stdout.flush()
        # A thread may be deep in LLVM, which cannot be stopped and must not be unloaded under it.
        os._exit(INTERRUPTED)
