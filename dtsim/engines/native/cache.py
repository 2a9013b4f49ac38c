"""Keeps object code between runs.

An entry is named by a hash of all that went into it, holds a hash of itself, and is written in one step, so a
stale or damaged one is never used. The cache is only ever a shortcut: if it fails, the code is compiled.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

from dtsim.engines.native import jit
from dtsim.resources import cache_folder

_MOST_ENTRIES = 500
_DIGEST_BYTES = 32


def compiled(text: str) -> bytes:
    folder = cache_folder()
    if folder is None:
        return jit.compile_object(text)
    key = hashlib.sha256((jit.identity() + text).encode()).digest()
    entry = folder / f"{key.hex()}.code"
    with suppress(OSError):
        stored = entry.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(key + stored[_DIGEST_BYTES:]).digest():
            os.utime(entry)
            return stored[_DIGEST_BYTES:]
    code = jit.compile_object(text)
    with suppress(OSError):
        _store(entry, hashlib.sha256(key + code).digest() + code)
    return code


def _store(entry: Path, content: bytes) -> None:
    with tempfile.NamedTemporaryFile(dir=entry.parent, suffix=".code", delete=False) as file:
        file.write(content)
    os.replace(file.name, entry)
    entries = sorted(entry.parent.glob("*.code"), key=os.path.getmtime)
    for old in entries[:-_MOST_ENTRIES]:
        old.unlink()
