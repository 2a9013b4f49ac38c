"""What the commands of `dtsim rm` share."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dtsim.terminal.console import calendar_options, kinds_option, tell_all

if TYPE_CHECKING:
    from dtsim.libraries.rm.network import Network

PATH, COUNT = click.Path(path_type=Path), click.IntRange(1, 10**9)
CALENDAR = ("time_unit", "start", "date_order")
seed_option = click.option("--seed", type=click.IntRange(0, 2**40), metavar="N", default=0, help="The random seed.")


def on_a_folder(*options: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        shared: list[Callable[..., Any]] = [
            click.argument("folder", type=PATH),
            *options,
            calendar_options,
            kinds_option,
            click.option("--plugin", "plugins", multiple=True, type=PATH, metavar="FILE.py", help="As for dtsim run."),
            click.option("--json", "as_json", is_flag=True, help="Print the results as JSON."),
        ]
        for each in reversed(shared):
            command = each(command)
        return command

    return decorate


def network_of(given: dict[str, Any]) -> Network:
    from dtsim.libraries.rm.network import Network

    calendar = {name: given[name] for name in CALENDAR}
    network = Network(given["folder"], kinds=given["folders"], plugins=given["plugins"], **calendar)
    tell_all(network.warnings)
    return network
