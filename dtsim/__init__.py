"""A language and simulator for agents that decide by decision trees."""

import importlib.util
from typing import TYPE_CHECKING, Any

from dtsim.support.diagnostics import ModelError, ModelWarning
from dtsim.support.resources import LIBRARIES
from dtsim.version import __version__

if TYPE_CHECKING:
    from dtsim.api import Model, load, open_run
    from dtsim.deciding.answer import Answer
    from dtsim.experiment.results.run import Results
    from dtsim.fitting.driver import Fit, fit

__all__ = ["Answer", "Fit", "Model", "ModelError", "ModelWarning", "Results", "__version__", "fit", "load", "open_run"]


def __getattr__(name: str) -> Any:
    # Loaded when first used, so that `dtsim check` does not wait for NumPy.
    if name in LIBRARIES and importlib.util.find_spec(f"dtsim.{name}"):
        return importlib.import_module(f"dtsim.{name}")
    if name in ("Fit", "fit"):
        return getattr(importlib.import_module("dtsim.fitting.driver"), name)
    if name in __all__:
        from dtsim import api

        return getattr(api, name)
    raise AttributeError(f"module 'dtsim' has no attribute '{name}'")


def __dir__() -> list[str]:
    return list(__all__)
