"""The `dtsim` command. Each subcommand imports what it needs when it runs, so that starting up is quick."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from dtsim.cli.check import check
from dtsim.cli.explain import explain
from dtsim.cli.fit import fit
from dtsim.cli.new import new
from dtsim.cli.report import report
from dtsim.cli.run import run
from dtsim.cli.studies import calibrate, optimize, sensitivity
from dtsim.cli.tree import tree
from dtsim.support import windows
from dtsim.support.resources import LIBRARIES, of_library
from dtsim.version import __version__


class _Commands(click.Group):
    def main(self, args: Sequence[str] | None = None, *more: Any, **options: Any) -> Any:
        # On Windows, Click would also replace %NAME% and $NAME, however they were quoted.
        if args is None and os.name == "nt":
            args = windows.expanded(sys.argv[1:])
        return super().main(args, *more, **options)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="dtsim", message="%(prog)s %(version)s")
def main() -> None:
    """Simulate agents that decide by decision trees."""
    # NumPy's linear algebra would start a thread for each core, and they spin while the first replications run.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Starting up makes many objects and frees few.
    gc.set_threshold(50_000)


for command in (
    run,
    check,
    report,
    tree,
    explain,
    optimize,
    sensitivity,
    calibrate,
    fit,
    new,
    *filter(None, (of_library(x, "command", "command") for x in LIBRARIES)),
):
    main.add_command(command)
