"""Where the files that ship with dtsim are, which code this is, and where it may keep what it can rebuild."""

import hashlib
import os
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import platformdirs

_PACKAGE = Path(__file__).resolve().parent.parent
LIBRARIES = tuple(sorted(path.parent.name for path in _PACKAGE.glob("libraries/*/__init__.py")))


def of_library(library: str, module: str, name: str) -> Any:
    """What a library's module has under that name, or None if it has no such module."""
    has_it = any((_PACKAGE / "libraries" / library / (module + end)).exists() for end in (".py", "/__init__.py"))
    return getattr(import_module(f"dtsim.libraries.{library}.{module}"), name) if has_it else None


def shipped(folder: str) -> Path:
    """One of `grammar`, `kinds`, `worlds` and `environments`, in a wheel or in a checkout."""
    installed = _PACKAGE / "shipped" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


@cache
def code_fingerprint() -> str:
    """Tells two commits of one version apart, by the Python, the samplers and the grammar.

    The libraries and examples are left out, as a run keeps a hash of each that it reads.
    """
    paths = list(shipped("grammar").glob("[!.]*.lark"))
    for top, folders, names in os.walk(_PACKAGE):
        # Editors keep their copies under names that start with a dot.
        folders[:] = [name for name in folders if name not in ("shipped", "__pycache__") and name[0] != "."]
        paths += [Path(top, name) for name in names if name.endswith((".py", ".kind")) and name[0] != "."]
    digests = sorted(hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in paths)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def cache_folder() -> Path | None:
    """The user's own cache, or None if it cannot be made. `DTSIM_CACHE` moves it."""
    try:
        folder = Path(os.environ.get("DTSIM_CACHE") or platformdirs.user_cache_dir("dtsim", appauthor=False))
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return None
    return folder
