"""Tools for a supply chain's folder of tables. docs/planning.md describes them."""

from dtsim.libraries.inventory.sales.driver import import_sales

__all__ = ["import_sales"]
