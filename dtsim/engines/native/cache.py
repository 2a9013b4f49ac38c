"""Keeps object code between runs.

An entry is named by a hash of all that went into it, holds a hash of itself, and is written in one step, so a
stale or damaged one is never used. The cache is only ever a shortcut: if it fails, the code is compiled.
"""

import hashlib
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from dtsim.core.fingerprint import fingerprint
from dtsim.core.nodes import Program
from dtsim.engines.native import jit
from dtsim.resources import cache_folder
from dtsim.version import __version__

_MOST_ENTRIES = 500
_DIGEST_BYTES, _LENGTH_BYTES = 32, 8


@cache
def _compiler() -> bytes:
    """Everything but the program that object code depends on: this machine, LLVM, and the source of the engine."""
    package = Path(__file__).parents[2]
    sources = sorted([*package.glob("engines/**/*.py"), *package.glob("core/*.py")])
    return hashlib.sha256(b"".join([jit.identity().encode(), *(path.read_bytes() for path in sources)])).digest()


def compiled(program: Program) -> list[bytes]:
    """The objects of the run-time and of the model."""

    def compile_both() -> bytes:
        from dtsim.engines.native.codegen import Generator

        runtime, model = Generator(program).texts()
        shared = _kept(runtime.encode(), lambda: jit.compile_object(runtime))
        return len(shared).to_bytes(_LENGTH_BYTES) + shared + jit.compile_object(model)

    both = _kept(fingerprint(program), compile_both)
    split = _LENGTH_BYTES + int.from_bytes(both[:_LENGTH_BYTES])
    return [both[_LENGTH_BYTES:split], both[split:]]


def _kept(source: bytes, make: Callable[[], bytes]) -> bytes:
    folder = cache_folder()
    if folder is None:
        return make()
    key = hashlib.sha256(_compiler() + __version__.encode() + source).digest()
    entry = folder / f"{key.hex()}.code"
    with suppress(OSError):
        stored = entry.read_bytes()
        if stored[:_DIGEST_BYTES] == hashlib.sha256(key + stored[_DIGEST_BYTES:]).digest():
            os.utime(entry)
            return stored[_DIGEST_BYTES:]
    code = make()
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
