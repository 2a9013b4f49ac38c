"""Room for deep recursion, lent only while it is needed: Python's limit belongs to the whole process."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from dtsim.support.nodes import MAX_NESTING


class _Limit:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._borrowers = 0
        self._original = 0

    @contextmanager
    def raised(self, frames: int = 40 * MAX_NESTING) -> Iterator[None]:
        with self._lock:
            if not self._borrowers:
                self._original = sys.getrecursionlimit()
            self._borrowers += 1
            sys.setrecursionlimit(max(sys.getrecursionlimit(), frames))
        try:
            yield
        finally:
            with self._lock:
                self._borrowers -= 1
                if not self._borrowers:
                    sys.setrecursionlimit(self._original)


deep_recursion = _Limit().raised
