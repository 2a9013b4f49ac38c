"""What the syntax tree and the typed tree share: a way to visit their nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

from dtsim.support.diagnostics import Span

MAX_NESTING = 500
T = TypeVar("T")


@dataclass_transform(eq_default=False, frozen_default=True)
def node(cls: type[T]) -> type[T]:
    """A dataclass that only the type checker holds frozen: freezing, and a made-up docstring, slow every start."""
    cls.__doc__ = cls.__doc__ or cls.__name__
    return dataclass(eq=False, repr=False)(cls)


@node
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
