"""What the syntax tree and the typed tree share: a way to visit their nodes."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

from dtsim.diagnostics import Span

MAX_NESTING = 500


@dataclass(frozen=True, eq=False, repr=False)
class Node:
    span: Span


def walk(root: object) -> Iterator[Node]:
    """Every node in `root`, a node or nested tuples of nodes, parents first and left to right."""
    pending = [root]
    while pending:
        item = pending.pop()
        if isinstance(item, Node):
            yield item
            pending += reversed(vars(item).values())
        elif type(item) is tuple:
            pending += reversed(item)


def allow_recursion(frames: int = 40 * MAX_NESTING) -> None:
    """Make room for passes that recurse over deep trees. It is never lowered: other threads may need it."""
    sys.setrecursionlimit(max(sys.getrecursionlimit(), min(frames, 2**31 - 1)))
