"""`dtsim inventory`: from a sales export to better levels of stock."""

import click


@click.group("inventory")
def command() -> None:
    """Import sales, and optimise the levels of stock, for a folder of tables."""
