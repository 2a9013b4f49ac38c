"""Adds up, for each `use` in the model, the requests that were granted and how long they had waited."""

from dtsim.core.nodes import INT, REAL, Expr, Global, ListOf, const
from dtsim.lower.context import NOW, Code
from dtsim.lower.runtime import instances
from dtsim.model import typed

_TOTALS = Global(ListOf(REAL), "served and waited, for each use")


def _slot(b: Code, request: Expr) -> Expr:
    assert b.world.pools
    return instances.hidden(b, request, b.world.pools.request, "slot of its use", INT)


def clear(b: Code) -> None:
    """At the start, and after the warm-up, as a pool's own `wait` is."""
    if b.legend.uses:
        b.do("clear", _TOTALS)
        with b.count(2 * len(b.legend.uses)):
            b.do("append", _TOTALS, const(0.0))


def asked(b: Code, claim: typed.Claim, request: Expr) -> None:
    b.set(_slot(b, request), 2 * [each.claim for each in b.legend.uses].index(claim))


def granted(b: Code, request: Expr) -> None:
    """Before the request is marked as served."""
    assert b.world.pools
    served, since = (instances.attribute(b, request, b.world.pools.request.attributes[x]) for x in ("served", "since"))
    with b.if_(~served):
        slot = b.let(_slot(b, request))
        b.increase(_TOTALS[slot], 1.0)
        b.increase(_TOTALS[slot + 1], NOW - since)


def emit(b: Code) -> None:
    if b.legend.uses:
        with b.each(_TOTALS) as total:
            b.emit(b.channel("uses"), total)
