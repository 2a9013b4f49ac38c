"""The options that `run` shares with the studies, and what is made of them."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dtsim.experiment.request import FLAGS, Request, Written
from dtsim.terminal import console
from dtsim.terminal.console import tell, tell_all

if TYPE_CHECKING:
    from dtsim.experiment.running.runner import Options

Command = Callable[..., None]
FILE, COUNT = click.Path(path_type=Path), click.IntRange(1, 10**9)


def _split(text: str) -> tuple[str, str, str]:
    """As `partition` at the `=`, but one in the brackets of a cell's name is part of that."""
    found = re.fullmatch(r"([^=\[]*\[.*?\]\s*\.[^=]*)(=)(.*)", text, re.S)
    return (found[1], found[2], found[3]) if found else text.partition("=")


def assignments(context: click.Context, option: click.Parameter, given: tuple[str, ...]) -> dict[str, object]:
    pairs = list(map(_split, given))
    for name, equals, _ in pairs:
        if not equals or not name.strip():
            raise click.BadParameter(f"expected {option.metavar}, but found {name + equals!r}")
    return {name.strip(): Written(value) for name, _, value in pairs}


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


files = together(click.argument("world", type=FILE), click.argument("environment", type=FILE, required=False))
model = together(
    click.option("--seed", type=int, metavar="N", help="The seed of all random numbers."),
    click.option("--max-time", type=click.FloatRange(0), metavar="T", help="When a replication ends."),
    click.option("--warm-up", type=click.FloatRange(0), metavar="T", help="When statistics start."),
    console.calendar_options,
    click.option(
        "--set",
        "parameters",
        multiple=True,
        metavar="NAME=VALUE",
        callback=assignments,
        help="Set a parameter, or a cell or column of a table.",
    ),
    console.kinds_option,
    console.plugin_option,
)
machines = together(console.engine_option, console.jobs_option, console.scheduler_option)
results = together(
    click.option("--out", type=FILE, metavar="DIR", help="The run folder.  [default: a new one under runs/]"),
    click.option("--resume", is_flag=True, help="Finish the run that was begun in --out."),
    click.option("--report", is_flag=True, help="Also write report.html in the run folder."),
    click.option("--json", "as_json", is_flag=True, help="Print the results as JSON."),
)


def log(default: str) -> Callable[[Command], Command]:
    choices = click.Choice(["none", "first", "all"])
    return click.option("--log", type=choices, default=default, show_default=True, help="Which replications to log.")


def request(given: Mapping[str, Any]) -> Request:
    if given["resume"] and not given["out"]:
        raise click.UsageError("--resume needs --out, the folder of the run")
    flags = {name: flag[2:].replace("-", "_") for name, flag in FLAGS.items()}
    settings = {name: given[flag] for name, flag in flags.items() if given.get(flag) is not None}
    return Request(
        given["world"],
        given["environment"],
        given["folders"],
        settings,
        given["parameters"],
        given["log"],
        given.get("only"),
        given["scenario"],
        given["plugins"],
    )


def for_runner(given: Mapping[str, Any], progress: Callable[[float, int], None]) -> "Options":
    from dtsim.engines import usable_engine
    from dtsim.experiment.running.runner import Options

    engine, notices = usable_engine(given["engine"])
    tell_all(notices)
    out: Any = given["out"] or "fresh"
    keep_going = given.get("keep_going", False)
    return Options(
        engine,
        given["jobs"],
        given["scheduler"],
        out,
        given["resume"],
        keep_going,
        given.get("objective"),
        progress,
        tell,
    )
