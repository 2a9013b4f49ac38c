"""Loads Matplotlib whatever its user has set it up for. The charts need no backend, and none of the user's style."""

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dtsim.support.diagnostics import failure


@contextmanager
def unlogged() -> Iterator[None]:
    """Matplotlib logs remarks on its settings, its cache and its fonts, and a report needs none of them."""
    logger = logging.getLogger("matplotlib")
    usual = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(usual)


def load_matplotlib() -> None:
    """A notebook hands its backend down to commands, and the import fails if that is not installed with dtsim."""
    if "matplotlib" in sys.modules:
        return
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        with unlogged(), warnings.catch_warnings(action="ignore"):
            import matplotlib.figure
    except UnicodeDecodeError:
        hint = "save it as UTF-8; it is in this folder, at $MATPLOTLIBRC, or among Matplotlib's settings"
        raise failure(None, "Matplotlib cannot read your 'matplotlibrc'", hint) from None
    except (ImportError, OSError, ValueError) as error:
        raise failure(None, f"Matplotlib cannot be loaded: {error}") from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    # As the import would have done, for whoever else draws in this process.
    if backend:
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
