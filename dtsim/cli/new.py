"""`dtsim new`."""

import os
from pathlib import Path

import click

from dtsim.support.diagnostics import did_you_mean, failure
from dtsim.support.resources import shipped
from dtsim.support.text import listed, printable
from dtsim.terminal.console import ending_cleanly, write_file


def _examples() -> list[str]:
    return sorted(path.stem for path in shipped("worlds").glob("*.world"))


@click.command(epilog=f"The examples: {listed(_examples(), most=99)}.")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option("--from", "example", default="bookstore", show_default=True, metavar="EXAMPLE")
def new(folder: Path, example: str) -> None:
    """Copy an example to DIR, to start a model from."""
    with ending_cleanly():
        from dtsim.experiment.request import shell_line

        example = example.removesuffix(".world")
        if example not in _examples():
            hint = did_you_mean(example, _examples()) or f"there are {listed(_examples(), most=99)}"
            raise failure(None, f"there is no example '{example}'", hint)
        home = shipped("worlds").parent
        files = {folder / path.relative_to(home): path for path in _files_of(example)}
        if taken := [path for path in files if os.path.lexists(path)]:
            raise failure(None, f"'{taken[0]}' is already there, and nothing is overwritten", "choose another folder")
        for copy, original in files.items():
            write_file(copy, original.read_bytes())
            click.echo(printable(str(copy)))
        to_run = [str(path) for path in files if path.stem == example and path.suffix in (".world", ".environment")]
        click.echo(printable(f"Run it with: {shell_line(['dtsim', 'run', *to_run, '--report'])}"))


def _files_of(example: str) -> list[Path]:
    """Its data, and all that it reads but the standard library, which stays where an upgrade can reach it."""
    from dtsim.experiment.planning.models import Models
    from dtsim.experiment.planning.planner import plan
    from dtsim.experiment.request import Request

    world, folder = shipped("worlds") / f"{example}.world", shipped("environments")
    environments = [*folder.glob(f"{example}.environment"), *sorted(folder.glob(f"{example}-*.environment"))]
    found = dict.fromkeys((world, *environments, *sorted(world.with_suffix("").glob("*.csv"))))
    for environment in environments or (None,):
        planned = plan(Request(world, environment), Models())
        found |= dict.fromkeys(path for path in planned.files.contents if path not in planned.checked.library_files)
    return list(found)
