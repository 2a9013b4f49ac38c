"""Finds the queries whose answers can be kept up to date, so that they need not scan.

Only an instance changes its own attributes. So a condition on those alone can change only where that instance is
assigned to. It must also have no effect and be unable to fail, or working it out at other times would show.
"""

import math
from collections.abc import Collection, Hashable, Iterator
from typing import NamedTuple

from dtsim.model import typed
from dtsim.model.basic import INTEGER, REAL
from dtsim.model.signatures import ORDERINGS
from dtsim.model.symbols import Kind, Routine, Variable
from dtsim.model.types import item_of
from dtsim.support.nodes import walk

_NEVER_FAIL = ("and", "or", "not", "If", "==", "!=", *ORDERINGS, "Min", "Max", "Size", "Contains", "IndexOf", "MaxTime")


class Incremental(NamedTuple):
    """A query's condition as terms that must all hold. `but_self` stands for one more: `it != self`."""

    terms: tuple[typed.Expression, ...]
    but_self: bool


def incremental(query: typed.Query) -> Incremental | None:
    if query.name not in ("HowMany", "Exists", "TheOne") or not isinstance(query.over, typed.Population):
        return None
    terms = list(_terms(query.condition))
    own = tuple(each for each in terms if not _is_not_self(each, query))
    if all(_is_safe(each, query.candidate, (), ()) for each in own):
        return Incremental(own, len(own) < len(terms))
    return None


def _terms(condition: typed.Expression) -> Iterator[typed.Expression]:
    if isinstance(condition, typed.Apply) and condition.name == "and":
        for operand in condition.operands:
            yield from _terms(operand)
    elif not (isinstance(condition, typed.Literal) and condition.value is True):
        yield condition


def _is_not_self(term: typed.Expression, query: typed.Query) -> bool:
    match term:
        case typed.Apply(name="!=", operands=(typed.Self() as me, other) | (other, typed.Self() as me)):
            related = isinstance(me.type, Kind) and isinstance(other.type, Kind) and me.type.root is other.type.root
            return related and isinstance(other, typed.Local) and other.variable is query.candidate
    return False


def _is_safe(
    node: typed.Expression, candidate: Variable | None, arguments: Collection[Variable], within: tuple[Routine, ...]
) -> bool:
    """Inside one of the candidate's functions, the candidate is `self`."""

    def is_candidate(instance: typed.Expression) -> bool:
        if within:
            return isinstance(instance, typed.Self)
        return isinstance(instance, typed.Local) and instance.variable is candidate

    def all_safe(*nodes: typed.Expression) -> bool:
        return all(_is_safe(each, candidate, arguments, within) for each in nodes)

    def is_safe_formula(routine: Routine) -> bool:
        match routine.tree:
            case (typed.Return(value=typed.Expression() as value),) if routine not in within:
                return _is_safe(value, None, routine.arguments, (*within, routine))
        return False

    match node:
        case typed.Literal() | typed.Parameter() | typed.TreeLiteral():
            return True
        case typed.Local() | typed.Self():
            return is_candidate(node) or (isinstance(node, typed.Local) and node.variable in arguments)
        case typed.AttributeOf(owner=instance) | typed.Is(instance=instance):
            return is_candidate(instance)
        case typed.NewList():
            return all_safe(*node.items)
        case typed.Convert():
            return REAL in (node.type, item_of(node.type)) and all_safe(node.value)
        case typed.Apply():
            return _cannot_fail(node) and all_safe(*node.operands)
        case typed.Call():
            return is_candidate(node.owner) and all_safe(*node.arguments) and all(map(is_safe_formula, node.targets()))
    return False


def _cannot_fail(node: typed.Apply) -> bool:
    """Integers can overflow, and two infinities can give NaN."""
    plain = [each.value if isinstance(each, typed.Convert) else each for each in node.operands]
    fixed = [x.value if isinstance(x, typed.Literal) and isinstance(x.value, int | float) else 0 for x in plain]
    is_ordinary = [bool(each) and math.isfinite(each) for each in fixed]
    if node.type is REAL and node.name in ("+", "-", "*", "/", "negative", "Abs"):
        return len(fixed) == 1 or (is_ordinary[1] if node.name == "/" else any(is_ordinary))
    return node.name in _NEVER_FAIL or (node.type is INTEGER and node.name in ("div", "%") and fixed[1] > 0)


def shape(terms: tuple[typed.Expression, ...]) -> Hashable:
    """Equal for two conditions that are written alike."""
    parts = ("name", "attribute", "routine", "parameter", "kind", "part")
    return tuple(
        (type(node), *(getattr(node, part, None) for part in ("type", *parts)), *_sizes(node)) for node in walk(terms)
    )


def _sizes(node: object) -> tuple[object, ...]:
    if isinstance(node, typed.Literal):
        return (repr(node.value),)
    return tuple(len(each) for each in vars(node).values() if type(each) is tuple)
