"""Tools for a supply chain's folder of tables. docs/importing.md and docs/planning.md describe them."""

from dtsim.libraries.inventory.levels.answer import Optimized
from dtsim.libraries.inventory.levels.driver import optimize
from dtsim.libraries.inventory.sales.driver import import_sales

__all__ = ["Optimized", "import_sales", "optimize"]
