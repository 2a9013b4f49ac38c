"""`dtsim run`."""

import json
import sys
from typing import Any

import click

from dtsim.cli import options
from dtsim.cli.report import write_report
from dtsim.experiment.request import Request
from dtsim.support.diagnostics import diagnostic
from dtsim.support.stdout import printing_aside
from dtsim.support.text import counted
from dtsim.terminal import console
from dtsim.terminal.console import FAULT, ending_cleanly, objective_of, tell, tell_all

_FAILURES_SHOWN = 3


@click.command()
@options.files
@click.option("--replications", type=options.COUNT, metavar="N", help="How often to run each scenario.")
@options.model
@console.minimize_option
@console.maximize_option
@options.machines
@options.log("first")
@click.option("--scenario", metavar="NAME", help="Run this scenario alone.")
@click.option("--only", type=options.COUNT, metavar="REPLICATION", help="Run this replication alone.")
@click.option("--keep-going", is_flag=True, help="Go on after a replication fails, and count the failures.")
@options.results
def run(**given: Any) -> None:
    """Run a WORLD, in an ENVIRONMENT if one is given."""
    given["objective"] = objective_of(given["minimize"], given["maximize"])
    request = options.request(given)
    with ending_cleanly():
        _run(request, given)


def _run(request: Request, given: dict[str, Any]) -> None:
    from dtsim.experiment.planning.models import Models
    from dtsim.experiment.planning.planner import plan

    planned = plan(request, Models())
    tell_all(planned.warnings)

    from dtsim.experiment.results.caveats import caveats
    from dtsim.experiment.running import runner
    from dtsim.terminal.progress import ProgressBar

    if given["resume"] and not (given["out"] / "run.json").exists():
        tell(diagnostic("note", None, f"there is no run to resume in '{given['out']}', so a new one starts"))
    with printing_aside(given["as_json"]), ProgressBar() as bar:
        finished = runner.run(planned, options.for_runner(given, bar.update))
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
