"""Checks what waits: `wait`, `waitUntil`, `abort`, and the head of a `use`."""

from dtsim.check.code import expressions
from dtsim.check.code.scope import Scope
from dtsim.check.names.namespace import Namespace, dotted
from dtsim.model import typed
from dtsim.model.basic import BOOLEAN, INTEGER, REAL, UNKNOWN
from dtsim.model.symbols import FLOW, Kind, ListOf, Pools
from dtsim.model.types import described
from dtsim.support.diagnostics import Span
from dtsim.syntax import ast

ACTIONS = ("wait", "waitUntil", "abort", "grant", "preempt")


def may_wait(scope: Scope, span: Span) -> bool:
    if not scope.acts:
        scope.error(span, f"{scope.place.value} cannot wait", "only a handler, a procedure, 'at' and 'every' can")
    return scope.acts


def action(scope: Scope, node: ast.Call, word: str) -> typed.Step | None:
    argument = node.arguments[0]
    if word == "wait":
        return typed.Wait(node.span, expressions.expect(scope, argument, REAL, "the time to wait"))
    if word == "waitUntil":
        return typed.WaitUntil(node.span, expressions.expect(scope, argument, BOOLEAN, "the condition of waitUntil"))
    if word == "abort":
        name = dotted(argument)
        if name is None:
            scope.error(argument.span, "expected the name of an event, with no braces")
        event = scope.names.event(name, scope.unit) if name else None
        return typed.Abort(node.span, event) if event else None
    library = pools_of(scope.names)
    if not library or not scope.kind or not scope.kind.extends(library.pool):
        scope.error(node.span, f"only a pool can use '{word}'", "to take units, write: use (POOL) for (TIME)")
        return None
    return typed.Allot(node.span, word, expressions.expect(scope, argument, library.request, "the request"))


def pools_of(names: Namespace) -> Pools | None:
    """None unless the library's pool is part of the model."""
    kinds = [names.kinds.get((FLOW, name)) for name in ("pool", "request")]
    events = [names.events.get((FLOW, name)) for name in ("CLAIM", "RELEASE", "WITHDRAW", "SET_CAPACITY")]
    return Pools(*kinds, *events) if all(kinds) and all(events) else None  # type: ignore[arg-type]


def claim(scope: Scope, node: ast.Claim) -> typed.Claim:
    may_wait(scope, node.span)
    units = expressions.expect(scope, node.units, INTEGER, "the number of units") if node.units else None
    pool, library = expressions.infer(scope, node.pool), pools_of(scope.names)
    if pool.type is not UNKNOWN and not (library and isinstance(pool.type, Kind) and pool.type.extends(library.pool)):
        hint = "make one in the world, as in: pool tellers { capacity = 3 }"
        if isinstance(pool.type, ListOf):
            hint = f"pick one of them, as in: {pool.span.text}[0]"
        elif isinstance(pool.type, Kind):
            hint = f"write: Kind {pool.type.name} extends flow.pool"
        pool = scope.error(pool.span, f"'use' needs a pool, but this is {described(pool.type)}", hint)
    priority = expressions.expect(scope, node.priority, REAL, "the priority") if node.priority else None
    return typed.Claim(node.span, units, pool, priority)
