"""Tools for a supply chain's folder of tables. docs/planning.md describes them."""

from dtsim.libraries.inventory.levels.answer import Optimized
from dtsim.libraries.inventory.levels.driver import optimize

__all__ = ["Optimized", "optimize"]
