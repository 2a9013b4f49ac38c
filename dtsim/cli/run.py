"""`dtsim run`."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import click

from dtsim.cli.report import write_report
from dtsim.experiment.request import FLAGS, Request, Written
from dtsim.support.diagnostics import diagnostic
from dtsim.support.stdout import printing_aside
from dtsim.support.text import counted
from dtsim.terminal import console
from dtsim.terminal.console import FAULT, ending_cleanly, objective_of, tell, tell_all

_FILE = click.Path(path_type=Path)
_COUNT = click.IntRange(1, 10**9)
_FAILURES_SHOWN = 3


def split_assignment(text: str) -> tuple[str, str, str]:
    """As `partition` at the `=`, but one in the brackets of a cell's name is part of that."""
    found = re.fullmatch(r"([^=\[]*\[.*?\]\s*\.[^=]*)(=)(.*)", text, re.S)
    return (found[1], found[2], found[3]) if found else text.partition("=")


def _assignments(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, object]:
    pairs = list(map(split_assignment, given))
    for name, equals, _ in pairs:
        if not equals or not name.strip():
            raise click.BadParameter(f"expected NAME=VALUE, but found {name + equals!r}")
    return {name.strip(): Written(value) for name, _, value in pairs}


@click.command()
@click.argument("world", type=_FILE)
@click.argument("environment", type=_FILE, required=False)
@click.option("--seed", type=int, metavar="N", help="The seed of all random numbers.")
@click.option("--replications", type=_COUNT, metavar="N", help="How often to run each scenario.")
@click.option("--max-time", type=click.FloatRange(0), metavar="T", help="When a replication ends.")
@click.option("--warm-up", type=click.FloatRange(0), metavar="T", help="When statistics start.")
@console.calendar_options
@click.option(
    "--set",
    "parameters",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_assignments,
    help="Set a parameter, or a cell or column of a table.",
)
@console.kinds_option
@console.plugin_option
@console.minimize_option
@console.maximize_option
@console.engine_option
@click.option("--jobs", type=click.IntRange(1, 4096), metavar="N", help="Replications at once.  [default: all cores]")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster.")
@click.option(
    "--log",
    type=click.Choice(["none", "first", "all"]),
    default="first",
    show_default=True,
    help="Which replications to log.",
)
@click.option("--scenario", metavar="NAME", help="Run this scenario alone.")
@click.option("--only", type=_COUNT, metavar="REPLICATION", help="Run this replication alone.")
@click.option("--keep-going", is_flag=True, help="Go on after a replication fails, and count the failures.")
@click.option("--out", type=_FILE, metavar="DIR", help="The run folder.  [default: a new one under runs/]")
@click.option("--resume", is_flag=True, help="Finish the run that was begun in --out.")
@click.option("--report", is_flag=True, help="Also write report.html in the run folder.")
@click.option("--json", "as_json", is_flag=True, help="Print the results as JSON.")
def run(world: Path, environment: Path | None, folders: tuple[Path, ...], **given: Any) -> None:
    """Run a WORLD, in an ENVIRONMENT if one is given."""
    given["objective"] = objective_of(given["minimize"], given["maximize"])
    if given["resume"] and not given["out"]:
        raise click.UsageError("--resume needs --out, the folder of the run")
    flags = {name: flag[2:].replace("-", "_") for name, flag in FLAGS.items()}
    settings = {name: given[flag] for name, flag in flags.items() if given[flag] is not None}
    request = Request(
        world,
        environment,
        folders,
        settings,
        given["parameters"],
        given["log"],
        given["only"],
        given["scenario"],
        given["plugins"],
    )
    with ending_cleanly():
        _run(request, given)


def _run(request: Request, given: dict[str, Any]) -> None:
    from dtsim.experiment.planning.models import Models
    from dtsim.experiment.planning.planner import plan

    planned = plan(request, Models())
    tell_all(planned.warnings)

    from dtsim.engines import usable_engine
    from dtsim.experiment.results.caveats import caveats
    from dtsim.experiment.running import runner
    from dtsim.terminal.progress import ProgressBar

    engine, notices = usable_engine(given["engine"])
    tell_all(notices)
    if given["resume"] and not (given["out"] / "run.json").exists():
        tell(diagnostic("note", None, f"there is no run to resume in '{given['out']}', so a new one starts"))
    with printing_aside(given["as_json"]), ProgressBar() as bar:
        options = runner.Options(
            engine,
            given["jobs"],
            given["scheduler"],
            given["out"] or "fresh",
            given["resume"],
            given["keep_going"],
            given["objective"],
            bar.update,
            tell,
        )
        finished = runner.run(planned, options)
    if given["as_json"]:
        click.echo(json.dumps(finished.summary(), indent=1))
    else:
        from dtsim.experiment.planning.empty_groups import statistics_of_empty_groups
        from dtsim.terminal.summary import show

        automatic = {name for name, group in planned.world.groups.items() if not group.kind.declares_statistics}
        show(finished, automatic, statistics_of_empty_groups(planned))
    tell_all(caveats(finished))
    if given["report"] and finished.folder:
        click.echo(write_report(finished.folder, given["objective"])[0], err=given["as_json"])
    if failures := [failure for scenario in finished.scenarios for failure in scenario.failures]:
        tell_all(failure.diagnostic for failure in failures[:_FAILURES_SHOWN])
        message = f"{counted(len(failures), 'replication')} failed; the results are those of the others"
        tell(diagnostic("error", None, message, "run.json lists every failure"))
        sys.exit(FAULT)
