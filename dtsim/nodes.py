"""What the syntax tree and the typed tree share: a way to visit their nodes."""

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
