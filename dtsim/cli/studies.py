"""`dtsim optimize`, `dtsim sensitivity` and `dtsim calibrate`."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from dtsim.cli import options
from dtsim.cli.report import write_report
from dtsim.support.diagnostics import diagnostic
from dtsim.support.stdout import printing_aside
from dtsim.terminal.console import ending_cleanly, tell, tell_all

if TYPE_CHECKING:
    from dtsim.deciding.question import Command


def _ranges(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, object]:
    found: dict[str, object] = {}
    for name, value in (pair for each in given for pair in options.assignments(context, option, (each,)).items()):
        if found.setdefault(name, value) is not value:
            raise click.BadParameter(f"{name!r} is varied twice")
    return found


def _study(*own: Callable[[options.Command], options.Command]) -> Callable[[options.Command], options.Command]:
    return options.together(
        options.files,
        click.option(
            "--vary",
            multiple=True,
            metavar="NAME=RANGE",
            callback=_ranges,
            help="LOW..HIGH, LOW..HIGH by STEP, or a|b|c.",
        ),
        *own,
        click.option(
            "--budget", type=int, metavar="N", help="The most replications in all.  [default: suits the problem]"
        ),
        click.option("--replications", "fresh", type=options.COUNT, metavar="N", help="How often to run the answer."),
        options.model,
        click.option("--scenario", metavar="NAME", help="Start from this scenario.  [default: the first]"),
        options.machines,
        options.log("none"),
        options.results,
    )


@click.command()
@_study(
    click.option("--minimize", multiple=True, metavar="X", help="Make the mean of this as small as it can be."),
    click.option("--maximize", multiple=True, metavar="X", help="Or as large. Two objectives give their frontier."),
    click.option("--subject-to", multiple=True, metavar='"A <= B"', help="A constraint on means or parameters."),
)
def optimize(minimize: tuple[str, ...], maximize: tuple[str, ...], subject_to: tuple[str, ...], **given: Any) -> None:
    """Find the best setting of a WORLD."""
    objectives = [("minimize", each) for each in minimize] + [("maximize", each) for each in maximize]
    _carry_out("optimize", given, objectives=objectives, constraints=subject_to)


@click.command()
@_study(click.option("--of", multiple=True, metavar="NAME", help="What to explain.  [default: every output]"))
def sensitivity(of: tuple[str, ...], **given: Any) -> None:
    """Find which parameters matter to a WORLD's results."""
    _carry_out("sensitivity", given, subjects=of)


@click.command()
@_study(click.option("--match", multiple=True, metavar="NAME=VALUE|FILE", help="What was observed."))
def calibrate(match: tuple[str, ...], **given: Any) -> None:
    """Find the setting at which a WORLD gives what was observed."""
    _carry_out("calibrate", given, matches=match)


def _carry_out(command: "Command", given: dict[str, Any], **own: Any) -> None:
    request = options.request(given)
    with ending_cleanly():
        from dtsim.deciding.conductor import Conductor
        from dtsim.deciding.question import Asked
        from dtsim.experiment.planning.models import Models
        from dtsim.experiment.results.caveats import caveats
        from dtsim.terminal.progress import ProgressBar

        asked = Asked(command, given["vary"], budget=given["budget"], replications=given["fresh"], **own)
        conductor = Conductor(request, asked, Models(), {})
        tell_all(conductor.warnings)
        if given["resume"] and not (given["out"] / "study.json").exists():
            tell(diagnostic("note", None, f"there is no study to resume in '{given['out']}', so a new one starts"))
        with printing_aside(given["as_json"]), ProgressBar() as bar:
            finished = conductor.run(options.for_runner(given, bar.update))
        if given["as_json"]:
            click.echo(json.dumps(finished.summary, indent=1))
        else:
            from dtsim.terminal.summary import show_answer

            show_answer(finished, request)
        tell_all(caveats(finished.run))
        if given["report"] and finished.run.folder:
            click.echo(write_report(finished.run.folder, None)[0], err=given["as_json"])
