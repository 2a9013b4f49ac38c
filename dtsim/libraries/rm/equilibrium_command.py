"""`dtsim rm equilibrium`."""

import json
from typing import Any

import click

from dtsim.experiment.request import written
from dtsim.libraries.rm.options import COUNT, network_of, on_a_folder, seed_option
from dtsim.support.stdout import printing_aside
from dtsim.support.text import printable
from dtsim.terminal import console

_OUTCOMES = {
    "settled": "No firm is shown to gain by changing one of these alone.",
    "cycles": "The replies go round in a cycle, and do not settle from this start.",
    "unfinished": "The firms are still moving: give more --rounds.",
}


def _show_round(count: int, setting: dict[str, Any]) -> None:
    cells = "  ".join(f"{cell}={written(value)}" for cell, value in setting.items())
    click.echo(printable(f"{f'round {count}' if count else 'today'}: {cells}"))


@click.command("equilibrium")
@on_a_folder(seed_option, console.jobs_option)
@click.option("--replications", type=click.IntRange(2, 10**7), metavar="N", help="[default: for 300,000 customers]")
@click.option("--rounds", type=COUNT, metavar="N", default=20, show_default=True, help="The most rounds of replies.")
def equilibrium_command(**given: Any) -> None:
    """Let each firm reply to its rivals with its best limits and prices, until none moves."""
    from dtsim.experiment.results.wording import number, plus_minus
    from dtsim.libraries.rm.rivalry import replies

    with console.ending_cleanly(), printing_aside(given["as_json"]):
        options = (given[name] for name in ("replications", "rounds", "seed", "jobs"))
        found = replies(network_of(given), (lambda *_: None) if given["as_json"] else _show_round, *options)
    if given["as_json"]:
        profits = {firm: {"mean": each.mean, "halfWidth": each.half_width} for firm, each in found.profits.items()}
        click.echo(json.dumps(vars(found) | {"profits": profits}, indent=1))
        return
    click.echo(_OUTCOMES[found.outcome])
    for firm, each in found.profits.items():
        click.echo(printable(f"{firm}: profit {number(each.mean, each.half_width)} {plus_minus(each.half_width)}"))
