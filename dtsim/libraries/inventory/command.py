"""`dtsim inventory`: from a sales export to better levels of stock."""

import click

from dtsim.libraries.inventory.levels.command import optimize_command


@click.group("inventory")
def command() -> None:
    """Import sales, and optimise the levels of stock, for a folder of tables."""


command.add_command(optimize_command)
