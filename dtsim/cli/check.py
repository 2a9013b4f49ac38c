"""`dtsim check`."""

import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import click

from dtsim.support.diagnostics import ModelError, Report
from dtsim.support.files import Files
from dtsim.support.text import counted
from dtsim.terminal.console import FAULT, ending_cleanly, kinds_option, tell_all


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@kinds_option
def check(files: tuple[Path, ...], folders: tuple[Path, ...]) -> None:
    """Report every error and warning in kinds, worlds and environments."""
    with ending_cleanly():
        report = _check(files, folders)
        tell_all(report.diagnostics)
        errors, warnings = (sum(each.severity == sort for each in report.diagnostics) for sort in ("error", "warning"))
        click.echo(f"{counted(len(files), 'file')} checked: {counted(errors, 'error')}, {counted(warnings, 'warning')}")
        sys.exit(FAULT if errors else 0)


def _check(paths: Sequence[Path], folders: tuple[Path, ...]) -> Report:
    """A kind that a world uses is checked as part of that world, and an environment with its world."""
    from dtsim.experiment.planning.models import Models, check_alone, world_that_completes
    from dtsim.experiment.planning.planner import plan
    from dtsim.experiment.request import Request

    report, covered = Report(), set[str]()
    files = Files()
    for world, environment in _pairs(paths, files):
        models = Models(files.fresh())
        try:
            report.extend(plan(Request(world, environment, folders), models).warnings)
        except ModelError as error:
            report.extend(error.diagnostics)
        covered |= {os.path.realpath(path) for path in (world, *models.paths_read)}
    for path in paths:
        try:
            if os.path.realpath(path) not in covered:
                found = check_alone(files.fresh(), path, [each for each in paths if each.suffix == ".kind"], folders)
                whole = world_that_completes(path, files.fresh(), folders) if Report(found).failed else None
                report.extend(_check([whole], folders).diagnostics if whole else found)
        except ModelError as error:
            report.extend(error.diagnostics)
    return report


def _pairs(paths: Sequence[Path], files: Files) -> Iterator[tuple[Path, Path | None]]:
    from dtsim.experiment.planning.models import holds_a_world

    worlds = [path for path in paths if holds_a_world(path, files.fresh())]
    environments = [path for path in paths if path.suffix == ".environment" and path not in worlds]
    owners = {environment: _world_of(environment, worlds) for environment in environments}
    yield from ((world, None) for world in worlds if world not in owners.values())
    yield from ((world, environment) for environment, world in owners.items() if world)


def _world_of(environment: Path, given: list[Path]) -> Path | None:
    """The only world given, or else the one whose name the environment's starts with."""
    if len(given) == 1:
        return given[0]
    nearby = [
        *environment.parent.glob("*.world"),
        *Path(os.path.normpath(environment.parent / "../worlds")).glob("*.world"),
    ]
    fitting = [world for world in given or nearby if f"{environment.stem}-".startswith(f"{world.stem}-")]
    return max(fitting, key=lambda world: len(world.stem), default=None)
