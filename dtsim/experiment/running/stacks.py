"""Threads with stacks large enough for deep models."""

import sys
import threading
from collections.abc import Callable
from typing import TypeVar

from dtsim.support.diagnostics import failure

T = TypeVar("T")
BASE, MARGIN = 8 * 2**20, 2 * 2**20
_A_CALL, _LARGEST = 2048, 2**30
# Python on Windows refuses 256 MiB or more.
_LARGEST_ON_WINDOWS = 255 * 2**20
_STACK_SIZE, _THIS_THREAD = threading.Lock(), threading.local()


def for_depth(depth: int) -> int:
    largest = _LARGEST_ON_WINDOWS if sys.platform == "win32" else _LARGEST
    return min(largest, BASE + _A_CALL * depth) // 2**20 * 2**20


def start(work: Callable[[], None], stack_bytes: int) -> threading.Thread:
    def run() -> None:
        _THIS_THREAD.stack_bytes = stack_bytes
        work()

    thread = threading.Thread(target=run, daemon=True)
    with _STACK_SIZE:
        usual = threading.stack_size(stack_bytes)
        try:
            thread.start()
        except RuntimeError:
            raise failure(None, "out of memory: cannot start a thread", "lower --jobs or 'maxDepth'") from None
        finally:
            threading.stack_size(usual)
    return thread


def call(work: Callable[[], T], stack_bytes: int) -> T:
    """On a new thread, which leaves the caller free to take Ctrl-C, unless this is such a thread already."""
    if getattr(_THIS_THREAD, "stack_bytes", 0) >= stack_bytes:
        return work()
    results: list[T] = []
    errors: list[BaseException] = []

    def run() -> None:
        try:
            results.append(work())
        except BaseException as error:
            errors.append(error)

    thread = start(run, stack_bytes)
    while thread.is_alive():
        thread.join(0.1)
    if errors:
        raise errors[0]
    return results[0]
