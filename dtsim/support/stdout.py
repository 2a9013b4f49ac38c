"""Keeps what others print off standard output. A library in C writes to the file descriptor, past `sys.stdout`."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress

_STDOUT, _STDERR = 1, 2
# The descriptor belongs to the whole process, so two threads must not swap it at once.
_SILENCING = threading.RLock()


def _flush() -> None:
    import ctypes

    for stream in (sys.stdout, sys.__stdout__):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()  # type: ignore[union-attr]
    with suppress(AttributeError, OSError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)


@contextmanager
def _pointed_at(descriptor: int) -> Iterator[None]:
    _flush()
    with ExitStack() as undo:
        # A process need not have a standard output at all.
        with suppress(OSError):
            usual = os.dup(_STDOUT)
            undo.callback(os.close, usual)
            os.dup2(descriptor, _STDOUT)
            undo.callback(os.dup2, usual, _STDOUT)
            undo.callback(_flush)
        yield


@contextmanager
def printing_aside(wanted: bool = True) -> Iterator[None]:
    """Whatever is printed meanwhile goes to standard error, be it by Python, by C or by a child process."""
    if not wanted:
        yield
        return
    with _pointed_at(_STDERR), redirect_stdout(sys.stderr):
        yield


@contextmanager
def silenced() -> Iterator[None]:
    """Whatever reaches standard output meanwhile is dropped."""
    with _SILENCING, open(os.devnull, "wb") as nowhere, _pointed_at(nowhere.fileno()):
        yield
