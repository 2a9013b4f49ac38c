"""`dtsim inventory`: from a sales export to better levels of stock."""

import click

from dtsim.libraries.inventory.levels.command import optimize_command
from dtsim.libraries.inventory.sales.command import import_command


@click.group("inventory")
def command() -> None:
    """Import sales, and optimise the levels of stock, for a folder of tables."""


command.add_command(optimize_command)
command.add_command(import_command)
