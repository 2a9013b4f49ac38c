"""Keeps what is slow to make between runs: the parser's tables, the library's syntax, and object code.

An entry is named by a hash of all that went into it, holds a hash of itself, and is written in one step, so a
stale or damaged one is never used. The cache is only ever a shortcut: if it fails, the thing is made again.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dtsim.support.resources import cache_folder

_MOST_ENTRIES = 500
_DIGEST_BYTES = 32


def kept(suffix: str, source: bytes, make: Callable[[], bytes]) -> bytes:
    """What `make` gives. That must depend on nothing but `source`."""
    folder = cache_folder()
    if folder is None:
        return make()
    key = hashlib.sha256(source).digest()
    entry = folder / f"{key.hex()}{suffix}"
    with suppress(OSError):
        stored = entry.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(key + stored[_DIGEST_BYTES:]).digest():
            # A cache that can only be read is still of use.
            with suppress(OSError):
                os.utime(entry)
            return stored[_DIGEST_BYTES:]
    made = make()
    with suppress(OSError):
        _store(entry, hashlib.sha256(key + made).digest() + made)
    return made


def _store(entry: Path, content: bytes) -> None:
    # Not by `tempfile`, which on Windows can take a refusal for a name in use, and try name after name.
    draft = entry.with_stem(os.urandom(16).hex())
    draft.touch(0o644, exist_ok=False)
    try:
        draft.write_bytes(content)
        os.replace(draft, entry)
    finally:
        draft.unlink(missing_ok=True)
    entries = sorted(entry.parent.glob(f"*{entry.suffix}"), key=os.path.getmtime)
    for old in entries[:-_MOST_ENTRIES]:
        old.unlink()
