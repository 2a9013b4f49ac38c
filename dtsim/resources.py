"""Where the files that ship with dtsim are, and where it may keep what it can rebuild."""

import os
from pathlib import Path

import platformdirs

LIBRARIES = ("inventory", "rm")


def shipped(folder: str) -> Path:
    """One of `grammar`, `kinds`, `worlds` and `environments`, in a wheel or in a checkout."""
    package = Path(__file__).resolve().parent
    installed = package / "shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def cache_folder() -> Path | None:
    """The user's own cache, or None if it cannot be made. `DTSIM_CACHE` moves it."""
    folder = Path(os.environ.get("DTSIM_CACHE") or platformdirs.user_cache_dir("dtsim", appauthor=False))
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return None
    return folder
