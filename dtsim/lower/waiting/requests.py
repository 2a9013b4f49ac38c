"""How a request for a pool's units is laid out."""

from dtsim.core.nodes import BOOL, REF, Expr, Type
from dtsim.lower.context import Code
from dtsim.lower.runtime import instances


def field_of(b: Code, request: Expr, name: str, type_: Type = REF) -> Expr:
    """An attribute of the kind `request`, or else a field of that type which only lowering sees."""
    assert b.world.pools
    kind = b.world.pools.request
    if name in kind.attributes:
        return instances.attribute(b, request, kind.attributes[name])
    return instances.hidden(b, request, kind, name, type_)


def is_held(b: Code, request: Expr) -> Expr:
    return field_of(b, request, "held", BOOL)
